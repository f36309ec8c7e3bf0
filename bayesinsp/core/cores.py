"""How many processor cores the work in hand may use."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_most: ContextVar[int | None] = ContextVar("most_cores", default=None)


def available() -> int:
    """Return the cores that affinity, a container's quota and `limited` all allow."""
    from loky import cpu_count

    return min(usable := cpu_count(), _most.get() or usable)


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
