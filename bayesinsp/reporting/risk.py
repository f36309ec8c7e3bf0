"""The chapter on the single-flight probability of failure."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.text import counted
from bayesinsp.planning.risk import FlightRisk
from bayesinsp.planning.risk.result import FIGURES, LEAST
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw

GREY = style.PALETTE[-1]
MOST_LISTED = 8
INPUTS = {
    "initial_size": "the scatter of the initial flaw",
    "rate": "the scatter of the growth rate",
    "stress": "the scatter of the stress",
    "toughness": "the scatter of the toughness",
    "overload": "the peak stress",
}
ASSUMPTIONS = (
    "A flight is one unit of time. A part keeps one toughness for life, and the peak stresses of "
    "its flights are independent.",
    "Whatever an inspection reports is repaired, false calls too. The repaired part has a new "
    "toughness, a new rate of growth and the repair's flaw.",
)
Plans = Mapping[str, FlightRisk]


def risk_chapter(plans: Plans, judged: Plans, labels: Labels) -> Chapter:
    """`judged` holds other methods' times under the posterior."""
    lead = next(iter(plans.values()))
    blocks: list[Block] = [
        Plot(
            "The hazard (SFPOF): the chance that a flight fails, given that none before it did. "
            "Lincoln's figure, which older reports give, counts a failed part in every flight.",
            lambda axes: draw_hazards(plans, axes, labels),
        ),
        _figures(plans),
    ]
    rows = [
        [style.METHOD_NAMES[method], f"{time:,.6g}", style.percent(chance)]
        for method, plan in plans.items()
        for time, chance in zip(plan.times, plan.detection_probability, strict=True)
    ]
    blocks += [Grid("Inspections", ["Method", "After flight", "Chance of a find"], rows)] * bool(
        rows
    )
    blocks += [
        Text(f"Under the posterior, the plug-in times let the hazard reach {plan.peak_hazard:.2g}.")
        for plan in judged.values()
    ]
    if lead.importances:
        named = {INPUTS.get(k, f"the doubt about {k}"): v for k, v in lead.importances.items()}
        caption = (
            f"The risk comes most from {next(iter(named))}. The table shows how far each input is "
            "from its median, in standard deviations, in the parts that fail before an inspection."
        )
        rows = [[name[0].upper() + name[1:], f"{shift:.1f}"] for name, shift in named.items()]
        blocks += [Text(caption), Grid("What drives the risk", ["Input", "Distance"], rows)]
    return Chapter("Single-flight probability of failure", blocks, _headline(lead), ASSUMPTIONS)


def _headline(plan: FlightRisk) -> str:
    if not (plan.meets_limit and plan.times):
        return plan.describe()
    shown = ", ".join(f"{time:,.6g}" for time in plan.times[:MOST_LISTED])
    more = len(plan.times) - MOST_LISTED
    rest = f", and {counted(more, 'more time')}" if more > 0 else ""
    return (
        f"Inspect after flight{'s' * (len(plan.times) > 1)} {shown}"
        f"{rest}. "
        f"That keeps the hazard of each flight within {plan.max_hazard:.2g}."
    )


def _figures(plans: Plans) -> Grid:
    rows = [
        [style.METHOD_NAMES[method], f"{age:,.6g}"]
        + [
            style.with_error(getattr(plan, name)[at], getattr(plan, f"{name}_error")[at])
            for name in FIGURES
        ]
        for method, plan in plans.items()
        for at, age in enumerate(plan.ages)
    ]
    header = ["Method", "Flight", "Hazard", "Lincoln's figure", "Failure by then"]
    return Grid("The risk; at an inspection, just before it", header, rows, brief=len(rows) <= 24)


@draw.register(FlightRisk)
def draw_risk(plan: FlightRisk, axes: Axes, labels: Labels) -> None:
    draw_hazards({"bayes" if plan.law.draws > 1 else "known": plan}, axes, labels)


def draw_hazards(plans: Plans, axes: Axes, labels: Labels) -> None:
    curves = {method: plan.curve().clip(lower=1e-30) for method, plan in plans.items()}
    first, lead = next(iter(curves.values())), next(iter(plans.values()))
    for method, curve in curves.items():
        label = f"Hazard, {style.METHOD_NAMES[method]}" if len(plans) > 1 else "Hazard"
        axes.plot(curve["age"], curve["hazard"], label=label, **style.line(method))
    axes.plot(first["age"], first["lincoln"], color=GREY, linewidth=0.8, label="Lincoln's figure")
    if lead.max_hazard is not None:
        axes.axhline(lead.max_hazard, color="black", linestyle=":", label="Limit")
    top = max(float(first[["hazard", "lincoln"]].max().max()), lead.max_hazard or 0, 100 * LEAST)
    least = np.min([curve["hazard"].min() for curve in curves.values()])
    axes.set(yscale="log", ylim=(max(LEAST, least / 3, top * 1e-11), min(5 * top, 2)))
    axes.set(xlim=(0, lead.service_life), ylabel="Probability of failure in one flight")
    axes.set_xlabel(style.axis_label("Age", labels.time_unit or "flights"))
    layout.legend_above(axes)
