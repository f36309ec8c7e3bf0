"""Progress of slow work. Silent unless a listener is set, as the command line does."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Advance = Callable[[float], None]
Item = TypeVar("Item")


class Listener(Protocol):
    def task(self, description: str, total: int | None) -> AbstractContextManager[Advance]: ...

    def say(self, message: str) -> None: ...


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Advance]:
    """Announce slow work. Call what this yields with the number of steps just finished.

    Give the `total` of the steps, or for a search the most that it may take. Tasks may nest.
    """
    listener = _listener.get()
    if listener is None:
        yield lambda steps: None
    else:
        with listener.task(description, total) as advance:
            yield advance


def each(description: str, items: Collection[Item]) -> Iterator[Item]:
    """Go through `items` as a task with a step for each."""
    with task(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


def watched() -> bool:
    """Whether anyone sees progress, for work that must pay to count it."""
    return _listener.get() is not None


def say(message: str) -> None:
    """Tell the user what was read or decided on the way."""
    if (listener := _listener.get()) is not None:
        listener.say(message)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener` inside the block; None silences it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
