"""Pictures of a structure's plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesinsp.planning.system.plan import SystemPlan
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Labels, Plot
from bayesinsp.reporting.dispatch import draw, size_of

BLUE, RED, GREEN, *_, GREY = style.PALETTE
MOST_ROWS = 25


def first_finds(plan: SystemPlan, details: Any, again: bool) -> np.ndarray:
    """Return finds at these details' first inspections; `again`, also until each is repaired."""
    finds = np.zeros((len(plan.structure.labels), plan.structure.steps), bool)
    finds[details] = True
    work = plan.timetable(finds)
    done = work >= 2 if again else work > 0
    return finds & (np.cumsum(done, axis=1) - done == 0) & (work % 2 == 1)


def _rows(plan: SystemPlan, *tables: Any) -> np.ndarray:
    """Return each row's first detail. Of many details, neighbours that are alike share a row."""
    marks = np.column_stack([plan.structure.kind_of, *(t for t in tables if t is not None)])
    changed = (marks[1:] != marks[:-1]).any(axis=1) | (len(marks) <= MOST_ROWS)
    return np.flatnonzero(np.append(True, changed))


def work_plot(
    caption: str, plan: SystemPlan, work: Any, labels: Labels, finds: Any = None, was: Any = None
) -> Plot:
    size = 7.0, float(np.clip(1.5 + 0.2 * len(_rows(plan, work, finds, was)), 2.4, 6.5))
    return Plot(caption, lambda axes: _draw_work(plan, work, axes, labels, finds, was), size)


def _draw_work(
    plan: SystemPlan, work: Any, axes: Axes, labels: Labels, finds: Any, was: Any
) -> None:
    """Draw work as details against time, and how it differs from the work that `was` planned."""
    names, times, firsts = (
        plan.structure.labels,
        plan.structure.times,
        _rows(plan, work, finds, was),
    )
    notes = [f" and {n - 1} more" * (n > 1) for n in np.diff(firsts, append=len(names)).tolist()]
    names = tuple(names[at] for at in firsts)
    size = float(np.clip(min(260 / len(names), 420 / len(times)), 1.5, 7)) ** 2
    inspected = work % 2 == 1
    planned = inspected if was is None else was % 2 == 1
    clear = inspected if finds is None else inspected & ~finds
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        ("Inspection", clear & planned, {"color": BLUE}),
        ("Added", clear & ~planned, {"color": GREEN, "marker": "D"}),
        ("Dropped", planned & ~inspected, {"facecolor": "none", "edgecolor": GREY, "lw": 0.6}),
        ("Find", finds, {"color": RED, "marker": "X", "s": 1.6 * size + 12}),
        ("Repair", work >= 2, {"fc": "none", "ec": "black", "marker": "s", "s": 2.6 * size + 25}),
    ]
    for name, where, look in marks:
        if np.any(where):
            details, steps = np.nonzero(where[firsts])
            look.setdefault("s", size)
            axes.scatter(times[steps], details, label=name, **look)
    layout.name_rows(axes, names, notes)
    axes.set(xlim=(0, times[-1]), ylabel="Detail")
    axes.set_xlabel(style.axis_label("Time in service", labels.time_unit))
    layout.legend_above(axes)


def draw_failure(plan: SystemPlan, axes: Axes, labels: Labels) -> None:
    dot = layout.marker_size(plan.structure.steps, 6)
    for (name, one), colour in zip(plan.policies.items(), (GREY, RED, BLUE), strict=True):
        shown = np.where(one.failed > 0, one.failed, np.nan)
        axes.plot(
            plan.structure.times[1:],
            shown,
            ".-",
            color=colour,
            markersize=dot,
            label=name.capitalize(),
        )
    if (limit := plan.structure.max_failure_probability) is not None:
        axes.axhline(limit, color="black", linestyle=":", label="Limit")
    if (least := plan.adaptive.failure_probability) > 0:
        axes.set_yscale("log")
        axes.set_ylim(least / 300, 2 * max(plan.none.failure_probability, limit or 0, least))
    axes.set(xlim=(0, plan.structure.service_life), ylabel="Probability that it has failed")
    axes.set_xlabel(style.axis_label("Time in service", labels.time_unit))
    layout.legend_above(axes)


def _main_plot(plan: SystemPlan, labels: Labels) -> Plot:
    return work_plot(
        "", plan, plan.timetable() if plan.next is None else plan.next.timetable, labels
    )


@size_of.register(SystemPlan)
def _plan_size(plan: SystemPlan, labels: Labels) -> tuple[float, float]:
    return _main_plot(plan, labels).size


@draw.register(SystemPlan)
def _draw_plan(plan: SystemPlan, axes: Axes, labels: Labels) -> None:
    _main_plot(plan, labels).draw(axes)
