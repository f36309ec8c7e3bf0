"""Sharing small jobs between copies of the command's process, where threads would only queue.

A copy has all that was imported and worked out, so it starts at once and is sent no job. Only Linux
makes copies safely, and only a process of our own may be copied: see `process.tune`.
"""

import ctypes
import io
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

from bayesinsp.core import cores, process, progress

Item = TypeVar("Item")
Found = TypeVar("Found")

MOST_COPIES = 4
PATIENCE = 60.0  # seconds to wait for one job, since a copy can inherit a lock that nobody frees
DEATH_SIGNAL = 1  # the option of `prctl` that ends a copy with its parent


def each(description: str, work: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """Return `mapped` as a list, worked out as a task with a step for each item."""
    found = []
    with progress.task(description, len(items)) as advance, progress.listening(None):
        for one in mapped(work, items):
            found.append(one)
            advance(1)
    return found


def mapped(
    work: Callable[[Item], Found], items: Sequence[Item], otherwise: Any = map
) -> Iterator[Found]:
    """Yield `work` of each item in order. Where there can be no copies, `otherwise` does that.

    `work` must change nothing in memory, and give what can be pickled. A job that fails, warns or
    stalls in a copy is done again here, so the outcome is always that of a plain loop.
    """
    count = min(len(items), _most())
    found: dict[int, list[Found]] = {}  # empty for a job that is to be done again
    passed = 0
    with ExitStack() as copies:
        pipes = _started(copies, count, work, items) if count > 1 else []
        while passed < len(items) and (passed in found or pipes):
            if passed in found:
                yield from found.pop(passed) or [work(items[passed])]
                passed += 1
            else:
                pipes = _received(pipes, found)
    yield from otherwise(work, items[passed:])


@contextmanager
def meanwhile(work: Callable[[], Found]) -> Iterator[Callable[[], Found]]:
    """Begin `work` in a copy, and give the function that returns its outcome, as `mapped` would."""

    def outcome() -> Found:
        found: dict[int, list[Found]] = {}
        if pipes:
            _received(pipes, found)
        copy.close()
        return (found.get(0) or [work()])[0]

    with ExitStack() as copy:
        pipes = _started(copy, 1, lambda _: work(), [None]) if _most() > 1 else []
        yield outcome


def _most() -> int:
    return min(cores.available(), MOST_COPIES) if process.may_fork() else 1


def _started(stack: ExitStack, count: int, work: Any, items: Sequence[Any]) -> list[Any]:
    """Return a pipe from each copy; fewer if the system has no room for them."""
    context, pipes = multiprocessing.get_context("fork"), []
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        taken = context.Value("q", 0)
        stack.callback(id, taken)  # which keeps it, or the next copies would be given its memory
        for _ in range(count):
            ours, theirs = context.Pipe(duplex=False)
            stack.enter_context(ours)
            with theirs:
                (copy := context.Process(target=_serve, args=(work, items, taken, theirs))).start()
            stack.callback(copy.join)
            stack.callback(copy.kill)
            pipes.append(ours)
    return pipes


def _received(pipes: list[Any], found: dict[int, Any]) -> list[Any]:
    """Enter what has come, and return the pipes from which more may."""
    ready: list[Any] = wait(pipes, PATIENCE)
    for pipe in ready:
        try:
            found.update(pipe.recv())
        except (EOFError, OSError):
            pipes.remove(pipe)
    return pipes if ready else []


def _serve(work: Any, items: Sequence[Any], taken: Any, pipe: Any) -> None:
    """In a copy, do each job that no other has taken."""
    sys.stdout = sys.stderr = io.StringIO()  # the display's thread may have held their locks
    ctypes.CDLL(None).prctl(DEATH_SIGNAL, signal.SIGKILL)
    with cores.limited(1), progress.listening(None):
        while True:
            with taken.get_lock():
                at, taken.value = taken.value, taken.value + 1
            if at >= len(items):
                return
            result = []
            with suppress(Exception), warnings.catch_warnings(record=True) as caught:
                result.append(work(items[at]))
            pipe.send({at: [] if caught else result})
