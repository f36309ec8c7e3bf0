"""Pictures of a structure's plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesinsp.planning.system.plan import SystemPlan
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Axes, Labels
from bayesinsp.reporting.dispatch import draw

BLUE, RED, GREEN, *_, GREY = style.PALETTE
MOST_LABELS = 25


def first_finds(plan: SystemPlan, details: Any, again: bool) -> np.ndarray:
    """Return finds at these details' first inspections; `again`, also until each is repaired."""
    finds = np.zeros((len(plan.structure.labels), plan.structure.steps), bool)
    finds[details] = True
    work = plan.timetable(finds)
    done = work >= 2 if again else work > 0
    return finds & (np.cumsum(done, axis=1) - done == 0) & (work % 2 == 1)


def draw_work(
    plan: SystemPlan, work: Any, axes: Axes, labels: Labels, finds: Any = None, was: Any = None
) -> None:
    """Draw work as details against time, and how it differs from the work that `was` planned."""
    names, times = plan.structure.labels, plan.structure.times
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
            details, steps = np.nonzero(where)
            look.setdefault("s", size)
            axes.scatter(times[steps], details, label=name, **look)
    ticks = range(0, len(names), -(-len(names) // MOST_LABELS))
    axes.set_yticks(ticks, [style.literal(names[at][:24]) for at in ticks], fontsize=8)
    axes.set(xlim=(0, times[-1]), ylim=(len(names) - 0.3, -0.7), ylabel="Detail")
    axes.set_xlabel(style.axis_label("Time in service", labels.time_unit))
    if work.any():
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=5, frameon=False)


def draw_failure(plan: SystemPlan, axes: Axes, labels: Labels) -> None:
    for (name, one), colour in zip(plan.policies.items(), (GREY, RED, BLUE), strict=True):
        shown = np.where(one.failed > 0, one.failed, np.nan)
        axes.plot(plan.structure.times[1:], shown, ".-", color=colour, label=name.capitalize())
    if (limit := plan.structure.max_failure_probability) is not None:
        axes.axhline(limit, color="black", linestyle=":", label="Limit")
    if (least := plan.adaptive.failure_probability) > 0:
        axes.set_yscale("log")
        axes.set_ylim(least / 300, 2 * max(plan.none.failure_probability, limit or 0, least))
    axes.set(xlim=(0, plan.structure.service_life), ylabel="Probability that it has failed")
    axes.set_xlabel(style.axis_label("Time in service", labels.time_unit))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4, frameon=False)


@draw.register(SystemPlan)
def _draw_plan(plan: SystemPlan, axes: Axes, labels: Labels) -> None:
    draw_work(plan, plan.timetable() if plan.next is None else plan.next.timetable, axes, labels)
