"""One plotting call for every result."""

from functools import singledispatch
from importlib import import_module
from pkgutil import walk_packages
from typing import Any

from bayesinsp import reporting
from bayesinsp.core.errors import InputError
from bayesinsp.reporting.blocks import SIZE, Axes, Labels
from bayesinsp.reporting.style import add_fonts, prepared


@singledispatch
def draw(result: Any, axes: Axes, labels: Labels) -> None:
    """Draw a result's main picture. Each reporting module registers its own result types."""
    raise InputError(f"There is no plot of a {type(result).__name__}. Give a plan, a fit or a law.")


@singledispatch
def size_of(result: Any, labels: Labels) -> tuple[float, float]:
    """Return the inches that a result's main picture needs. One that grows registers its own."""
    return SIZE


def plot(result: Any, ax: Axes | None = None, *, time_unit: str = "", size_unit: str = "") -> Axes:
    """Draw a result's main picture, and return the axes.

    Parameters
    ----------
    result
        A plan, a fit or a law.
    ax
        Matplotlib's axes; new ones unless given.
    time_unit, size_unit
        They label the axes.
    """
    for module in walk_packages(reporting.__path__, f"{reporting.__name__}."):
        import_module(module.name)
    labels = Labels(time_unit, size_unit)
    axes = prepared(ax, size_of(result, labels))
    draw(result, axes, labels)
    add_fonts(axes)
    return axes
