"""Progress and notes on standard error."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from rich.console import Console
from rich.live import Live
from rich.text import Text

from bayesinsp.core.progress import Advance
from bayesinsp.core.text import printable

QUIET_SECONDS = 1.5  # before a task is shown
TICK_SECONDS, LOG_SECONDS = 0.25, 4.0  # between refreshes in a terminal, and lines in a log


@dataclass(eq=False)
class Task:
    description: str
    total: int | None
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)
    moved: float = 0.0  # when the count last rose

    def advance(self, steps: float) -> None:
        self.done, self.moved = self.done + steps, time.monotonic()

    def line(self, now: float) -> str:
        """Return the count and the time left, at the rate so far.

        >>> Task("Sampling", 4000, done=1000, began=0.0, moved=30.0).line(now=30.0)
        'Sampling: 1,000 of 4,000, about 90 s left'
        """
        if not self.total or self.total == 1:
            return f"{self.description}: {_span(now - self.began)} so far"
        done = min(self.done, self.total)
        count = f"{self.description}: {int(done):,} of {self.total:,}"
        if not done:
            return f"{count}, {_span(now - self.began)} so far"
        step = max(self.moved - self.began, 0.0) / done
        left = step * (self.total - done) - min(now - self.moved, step)
        return f"{count}, about {_span(left)} left"


def _span(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6_000 else f"{seconds / 3_600:.1f} h"


class ConsoleProgress:
    """Shows the tasks that turn out to be slow: live in a terminal, and as lines in a log."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._tasks: list[Task] = []

    def say(self, message: str) -> None:
        self._console.print(
            printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        with ExitStack() as stack:
            if not self._tasks:
                stack.enter_context(self._showing())
            self._tasks.append(task := Task(printable(description), total))
            stack.callback(self._tasks.remove, task)
            yield task.advance

    @contextmanager
    def _showing(self) -> Iterator[None]:
        ended = threading.Event()
        show = self._live if self._console.is_terminal else self._log
        (thread := threading.Thread(target=show, args=[ended], daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _lines(self) -> list[str]:
        """Return the slow tasks, the outermost first, and the count that moves within them."""
        now, tasks = time.monotonic(), list(self._tasks)
        slow = [task for task in tasks if now - task.began >= QUIET_SECONDS]
        return [task.line(now) for task in slow + [t for t in tasks[len(slow) :] if t.total][:1]]

    def _live(self, ended: threading.Event) -> None:
        if not ended.wait(QUIET_SECONDS):
            with Live(console=self._console, transient=True, auto_refresh=False) as live:
                while not ended.is_set():
                    lines = ("  " * depth + line for depth, line in enumerate(self._lines()))
                    live.update(Text("\n".join(lines)), refresh=True)
                    ended.wait(TICK_SECONDS)

    def _log(self, ended: threading.Event) -> None:
        began, pause = time.monotonic(), QUIET_SECONDS
        while not ended.wait(pause):
            if lines := self._lines():
                self.say("; ".join(lines))
            pause = max(LOG_SECONDS, (time.monotonic() - began) / 30)  # fewer in a long run
