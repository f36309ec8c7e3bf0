"""How many processor cores the work in hand may use."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from bayesinsp.core import progress

Item = TypeVar("Item")
Found = TypeVar("Found")

MOST_THREADS = 4  # more would mostly wait for Python's lock

_most: ContextVar[int | None] = ContextVar("most_cores", default=None)


def available() -> int:
    """Return the cores that affinity, a container's quota and `limited` all allow."""
    from loky import cpu_count

    return min(usable := cpu_count(), _most.get() or usable)


def mapped(work: Callable[[Item], Found], items: Iterable[Item]) -> Iterator[Found]:
    """Yield `work` of each item in order, done on threads. It pays for NumPy on large arrays.

    Only a few items are taken ahead, so the memory stays bounded.
    """
    if (count := min(available(), MOST_THREADS)) == 1:
        yield from map(work, items)
        return

    def alone(item: Item) -> Found:
        _most.set(1)
        with progress.listening(None):
            return work(item)

    waiting: deque[Future[Found]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            waiting.append(pool.submit(copy_context().run, alone, item))
            if len(waiting) > count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def limited(most: int | None) -> Iterator[None]:
    """Use at most this many cores inside the block; None sets no limit."""
    from threadpoolctl import threadpool_limits

    token = _most.set(most)
    try:
        with threadpool_limits(most):
            yield
    finally:
        _most.reset(token)
