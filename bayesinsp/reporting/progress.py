"""Progress and notes on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from bayesinsp.core.progress import Advance
from bayesinsp.core.text import printable

QUIET_SECONDS, REPEAT_SECONDS = 1.5, 15.0


class ConsoleProgress:
    """Live bars in a terminal. In a log, a line for each task that turns out to be slow."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._bars = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
        )

    def say(self, message: str) -> None:
        self._console.print(
            printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        show = self._bar if self._console.is_terminal else self._lines
        yield from show(printable(description), total)

    def _bar(self, description: str, total: int | None) -> Iterator[Advance]:
        identity = self._bars.add_task(description, total=total)
        self._bars.start()
        try:
            yield lambda steps: self._bars.advance(identity, steps)
        finally:
            self._bars.remove_task(identity)
            if not self._bars.tasks:
                self._bars.stop()

    def _lines(self, description: str, total: int | None) -> Iterator[Advance]:
        done, shown = 0, time.monotonic()

        def report() -> None:
            count = f" ({done:,} of {total:,})" if total else ""
            print(f"{description}{count} ...", file=sys.stderr, flush=True)

        def advance(steps: int) -> None:
            nonlocal done, shown
            done += steps
            if time.monotonic() - shown > REPEAT_SECONDS:
                shown = time.monotonic()
                report()

        timer = threading.Timer(QUIET_SECONDS, report)
        timer.start()
        try:
            yield advance
        finally:
            timer.cancel()
