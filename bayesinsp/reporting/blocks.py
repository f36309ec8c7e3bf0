"""The pieces of a report. All text in them is plain: each output escapes it for itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # Matplotlib is slow to import, and a plan that is only printed never needs it
    Axes = Figure = Any

SIZE = (7.0, 3.8)  # of a picture, in inches


@dataclass(frozen=True)
class Labels:
    """The user's units, which only label the output."""

    time_unit: str = ""
    size_unit: str = ""

    def unit(self, kind: str) -> str:
        """Return the name of the unit of "time", "size" or "cycles"; of anything else, none."""
        return {"time": self.time_unit, "size": self.size_unit, "cycles": "cycles"}.get(kind, "")


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Grid:
    """A table of formatted cells. `brief` ones are also printed in the terminal."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    brief: bool = False


@dataclass(frozen=True)
class Plot:
    """A picture, drawn when the report is written. `draw` is given the axes."""

    caption: str
    draw: Callable[[Axes], object]
    size: tuple[float, float] = SIZE


@dataclass(frozen=True)
class Panels:
    """A picture of several axes. `draw` is given an empty figure."""

    caption: str
    draw: Callable[[Figure], object]
    size: tuple[float, float] = SIZE


Block = Text | Grid | Plot | Panels


@dataclass(frozen=True)
class Chapter:
    """`headline` is the decision in an engineer's words; the report leads with it."""

    title: str
    blocks: Sequence[Block]
    headline: str = ""
    assumptions: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Report:
    title: str
    chapters: Sequence[Chapter]
    opening: Sequence[str] = ()  # the study in plain words
    doubts: Sequence[str] = ()  # reasons not to trust the results
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    settings: str = ""

    @property
    def headlines(self) -> list[str]:
        return [chapter.headline for chapter in self.chapters if chapter.headline]
