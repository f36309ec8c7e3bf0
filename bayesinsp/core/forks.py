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
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from bayesinsp.core import cores, process, progress

Item = TypeVar("Item")
Found = TypeVar("Found")

MOST_COPIES = 4
PATIENCE = 60.0  # seconds to wait for one job, since a copy can inherit a lock that nobody frees
DEATH_SIGNAL = 1  # the option of `prctl` that ends a copy with its parent

_job: Any = None  # in a copy: the work, and its items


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

    `work` must change nothing, and give what can be pickled. A job that fails, warns or stalls in a
    copy is done again here, so the outcome is always that of a plain loop.
    """
    count = min(len(items), cores.available(), MOST_COPIES) if process.may_fork() else 1
    passed = 0
    with ExitStack() as copies:
        for future in _started(copies, count, work, items) if count > 1 else ():
            if not wait([future], PATIENCE).done:
                break
            yield work(items[passed]) if future.exception() else future.result()
            passed += 1
    yield from otherwise(work, items[passed:])


def _started(stack: ExitStack, count: int, work: Any, items: Sequence[Any]) -> list[Any]:
    """Return a future for each item; none if the system has no room for copies."""
    with (
        suppress(OSError, RuntimeError),
        warnings.catch_warnings(action="ignore", category=DeprecationWarning),  # of the display
    ):
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(count, context, _begin, (work, items))
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(_end_all_but, multiprocessing.active_children())
        return [pool.submit(_done, at) for at in range(len(items))]
    return []


def _end_all_but(others: list[Any]) -> None:
    for child in set(multiprocessing.active_children()) - set(others):
        child.kill()


def _begin(*job: Any) -> None:
    from threadpoolctl import threadpool_limits

    global _job
    _job = job
    threadpool_limits(1)
    sys.stdout = sys.stderr = io.StringIO()  # the display's thread may have held their locks
    ctypes.CDLL(None).prctl(DEATH_SIGNAL, signal.SIGKILL)
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, signal.SIG_DFL)


def _done(at: int) -> Any:
    work, items = _job
    with cores.alone(), warnings.catch_warnings(record=True) as caught:
        found = work(items[at])
    if caught:
        raise RuntimeError(caught[0].message)
    return found
