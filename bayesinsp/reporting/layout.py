"""Legends, ticks, names and marks that stay readable however many there are."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.reporting.blocks import Axes, Figure
from bayesinsp.reporting.style import literal

LETTER, ROW = 0.072, 0.17  # inches that a letter of small text takes, and a line of it
LONGEST_NAME = 26
MOST_LINES = 24  # across a plot; more become ticks along its top
DECADE_STEPS = ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,))


def room(axes: Axes) -> tuple[float, float]:
    """Return the width and the height of the axes, in inches."""
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def shortened(names: Sequence[str], most: int = LONGEST_NAME) -> list[str]:
    """Cut long names in the middle; or at both ends, if it is the middle that tells them apart.

    >>> shortened(["port wing, rear spar, rib 1", "port wing, rear spar, rib 2"], 16)
    ['port win…, rib 1', 'port win…, rib 2']
    >>> shortened(["port wing, rib 1, rear spar", "port wing, rib 2, rear spar"], 16)
    ['…g, rib 1, rear…', '…g, rib 2, rear…']
    """

    def cut(name: str, start: int | None) -> str:
        if len(name) <= most:
            return name
        if start is None:
            return f"{name[: most // 2]}…{name[most // 2 + 1 - most :]}"
        return (
            "…" * (start > 0)
            + name[start : start + most - 2]
            + "…" * (start + most - 2 < len(name))
        )

    starts = (None, *range(0, max(map(len, names), default=0), most // 2))
    return max(
        ([cut(name, start) for name in names] for start in starts), key=lambda c: len(set(c))
    )


def name_rows(axes: Axes, names: Sequence[str], notes: Sequence[str] = ()) -> None:
    """Name the rows 0, 1, … from the top, or as many as fit. Each of `notes` follows its name."""
    texts = [
        literal(name + note) for name, note in zip_longest(shortened(names), notes, fillvalue="")
    ]
    step = math.ceil(len(names) * ROW / (1.1 * room(axes)[1])) or 1
    axes.set_yticks(range(0, len(names), step), texts[::step], fontsize="small")
    margin = max(0.6, 0.015 * len(names))
    axes.set_ylim(max(len(names) - 1, 0) + margin, -margin)


def _legend(axes: Axes, handles: Sequence[Any], width: float) -> dict[str, Any]:
    """Return the options of a legend in the fewest rows that fit in `width` inches."""
    handles = handles or axes.get_legend_handles_labels()[0]
    names = shortened([str(handle.get_label()) for handle in handles], 2 * LONGEST_NAME)
    sizes = np.array([0.5 + LETTER * len(name) for name in names])
    columns = len(names)
    while columns > 1 and sum(map(max, np.array_split(sizes, columns))) > width:
        columns -= 1
    columns = math.ceil(len(names) / math.ceil(len(names) / columns)) if names else 1
    look = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "borderpad": 0}
    return {"handles": handles, "labels": names, "ncols": columns, **look}


def legend_above(axes: Axes, handles: Sequence[Any] = ()) -> None:
    """Put the legend over the axes, where it hides nothing."""
    options = _legend(axes, handles, 1.1 * room(axes)[0])
    if options["handles"]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), **options)


def shared_legend(figure: Figure, axes: Axes) -> None:
    """Put the legend of these axes over all of the figure's."""
    figure.legend(loc="outside upper center", **_legend(axes, (), figure.get_figwidth()))


def log_ticks(axis: Any) -> None:
    """Tick a logarithmic axis, whose limits are settled, with as many plain numbers as fit."""
    from matplotlib.ticker import MaxNLocator

    low, high = sorted(axis.get_view_interval())
    if not 1e-5 < low < high < min(1e7, 1e6 * low):  # powers of ten read better
        return
    width, height = room(axis.axes)
    length, need = height, 1.6 * ROW
    if axis.axis_name == "x":
        length, need = width, 0.1 + 0.085 * max(len(_plain(float(f"{v:.1g}"))) for v in (low, high))
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    choices = [np.outer(decades, steps).ravel() for steps in DECADE_STEPS]
    if high < 4 * low:
        choices.insert(0, np.array(MaxNLocator(6, steps=[1, 2, 2.5, 5]).tick_values(low, high)))
    for choice in choices:
        ticks = choice[(choice >= low) & (choice <= high)]
        gap = np.diff(np.log(ticks)).min(initial=np.inf) / math.log(high / low)
        if len(ticks) <= 9 and gap * length >= need:
            break
    axis.set_ticks(ticks, [_plain(tick) for tick in ticks])
    axis.set_ticks([], minor=True)


def _plain(value: float) -> str:
    return f"{value:,.10f}".rstrip("0").rstrip(".")


def ticks_at(axes: Axes, places: ArrayLike) -> None:
    """Tick the x axis at these rising places, leaving out any that is too near the last."""
    values = np.asarray(places, dtype=float)
    scaled, ends = map(axes.xaxis.get_transform().transform, (values, np.array(axes.get_xlim())))
    texts, kept = [f"{value:g}" for value in values], [0]
    need = (0.1 + 0.085 * max(map(len, texts))) * np.ptp(ends) / room(axes)[0]
    for at in range(1, len(values)):
        if scaled[at] - scaled[kept[-1]] >= need:
            kept.append(at)
    axes.set_xticks(values[kept], [texts[at] for at in kept])
    axes.set_xticks([], minor=True)


def mark_times(axes: Axes, times: ArrayLike) -> None:
    """Mark the times of work: by a line each, or if they are many by ticks along the top."""
    few = np.size(times) <= MOST_LINES
    look: dict[str, Any] = {"color": "#888888", "linewidth": 0.6, "linestyle": ":" if few else "-"}
    low, high = (0, 1) if few else (0.97, 1)
    axes.vlines(times, low, high, transform=axes.get_xaxis_transform(), zorder=1, **look)
    axes.grid(visible=False, axis="x")


def marker_size(count: int, usual: float = 5.0, crowd: int = 40) -> float:
    """Return the size of markers, in points, which shrink once there are more than `crowd`."""
    return usual * float(np.clip(crowd / max(count, 1), 0.25, 1)) ** 0.5
