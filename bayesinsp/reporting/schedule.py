"""The schedule's chapter and pictures."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.text import counted, near_one
from bayesinsp.planning.schedule import Achievement, Schedule
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.life import light, survival_band

Plans = Mapping[str, Schedule]
Judged = Mapping[str, Achievement]

MOST_ROWS, MOST_MARKS = 20, 200
POLICY_NAMES = {
    "barlow": "Barlow's schedule of least cost",
    "munford_shahani": "the reliability index of least cost",
    "nakagawa_yasui": "Nakagawa and Yasui's schedule",
    "kaio_osaki": "Kaio and Osaki's schedule",
    "periodic": "the best constant period",
}


def schedule_chapter(plans: Plans, judged: Judged, standard: float, labels: Labels) -> Chapter:
    leading = next(iter(plans.values()))
    terms = leading.terms
    blocks: list[Block] = [_times(plans, judged, labels), _totals(plans, judged, standard)]
    if judged:
        blocks.append(
            Text(
                "The plug-in method takes the best estimate for the truth. The Bayesian and "
                "pivotal methods allow for how little a few tests reveal; under the reference "
                "prior they agree, but for Monte Carlo error."
            )
        )
    blocks.append(
        Plot(
            "The probability that the whole fleet is free of cracks, with each method's "
            "inspections marked on the curve that it believes."
            + f" The first {MOST_MARKS} are shown."
            * (len(leading.times) > MOST_MARKS),
            lambda axes: _draw_survival(plans, axes, labels),
        )
    )
    if leading.expected_cost:
        blocks.append(
            Plot(
                "Expected cost against the reliability index, as each method reckons it. "
                "A dot, or a level line for another policy, marks its plan.",
                lambda axes: _draw_costs(plans, standard, axes),
            )
        )
    assumptions = [
        f"The fleet is {counted(terms.fleet_size, 'unit')}, new at age 0 and inspected together.",
        "An inspection finds any unit that has reached the end of its life, and changes no other.",
    ]
    if terms.inspection_cost is not None:
        assumptions.append(
            f"An inspection costs {terms.inspection_cost:g}, and each unit of time that a crack "
            f"lies unfound {terms.downtime_cost:g}. Costs end when the first crack is found."
        )
    return Chapter("Schedule", blocks, _headline(plans, judged, labels), assumptions)


def _digits(times: np.ndarray) -> int:
    """Return the digits needed to show the shortest interval to about a tenth."""
    if not len(times):
        return 3
    closeness = np.max(times / np.maximum(np.diff(times, prepend=0.0), 1e-9 * times))
    return int(np.clip(np.ceil(np.log10(closeness) + 1.7), 3, 10))


def _headline(plans: Plans, judged: Judged, labels: Labels) -> str:
    plan = next(iter(plans.values()))
    terms, digits = plan.terms, _digits(plan.times[:3])
    if not len(plan.times):
        end = style.with_unit(style.due(terms.end), labels.time_unit)
        return (
            f"No inspection is needed before {end}."
            if terms.horizon
            else "No inspection is needed."
        )
    first, *later = (style.due(time, digits) for time in plan.times[:3])
    words = f"Inspect first at {style.with_unit(first, labels.time_unit)}"
    words += f", then at {' and '.join(later)}." if later else "."
    if plan.policy in POLICY_NAMES:
        words += f" This is {POLICY_NAMES[plan.policy]}."
    fleet = "the unit" if terms.fleet_size == 1 else f"all {terms.fleet_size:,} units"
    opening = plan.interval_reliability[0]
    if plan.reliability is not None:
        which = "later " if terms.first else ""
        words += f" In each {which}interval, {fleet} stay{'s' * (terms.fleet_size == 1)} free of"
        words += f" cracks with probability {style.percent(plan.reliability)}."
    if terms.first or plan.reliability is None:
        words += f" The first interval has a reliability of {style.percent(opening)}."
    usual = plans.get("plugin")
    if usual is not None and "plugin" in judged and len(usual.times) and not terms.first:
        words += (
            f" The usual practice, plugging in the best estimate, would inspect first at "
            f"{style.due(usual.times[0], digits)}: it promises "
            f"{style.percent(usual.interval_reliability[0])} for that interval and delivers "
            f"{style.percent(judged['plugin'].reliability[0])}."
        )
    return words


def _times(plans: Plans, judged: Judged, labels: Labels) -> Grid:
    longest = max(len(plan.times) for plan in plans.values())
    shown = min(longest, MOST_ROWS)
    digits = max(_digits(plan.times[:shown]) for plan in plans.values())
    header, columns = ["Inspection"], [[str(index + 1) for index in range(shown)]]
    for method, plan in plans.items():
        achieved = judged[method].reliability if method in judged else plan.interval_reliability
        header += [style.METHOD_NAMES[method], "achieves"]
        for cells in (
            [style.due(time, digits) for time in plan.times[:shown]],
            [style.percent(value) for value in achieved[:shown]],
        ):
            columns.append(cells + [""] * (shown - len(cells)))
    leading = next(iter(plans.values()))
    caption = f"Inspection times{f' in {labels.time_unit}' if labels.time_unit else ''}, rounded "
    caption += "down, and the reliability that each interval achieves"
    caption += " under the posterior." if judged else "."
    if leading.relative_error:
        error = style.number(100 * leading.relative_error, 2)
        caption += f" The Bayesian times have a Monte Carlo error of at most {error}%."
    if longest > shown:
        caption += f" schedule.csv has all {longest:,}."
    if (horizon := leading.terms.horizon) is not None:
        more = any(len(plan.times) == plan.terms.count for plan in plans.values())
        caption += (
            f" {'More may follow; a' if more else 'A'} last inspection falls at {horizon:,g}."
        )
    return Grid(caption, header, list(zip(*columns, strict=True)), brief=True)


def _totals(plans: Plans, judged: Judged, standard: float) -> Grid:
    costed = next(iter(plans.values())).expected_cost is not None
    header = ["Method", "Index", "Expected inspections"]
    header += ["Expected cost", f"Saving on index {standard:g}"] * costed
    header += ["Cost under the posterior"] * (costed and bool(judged))
    rows = []
    for method, plan in plans.items():
        achieved = judged.get(method)
        row = [
            style.METHOD_NAMES[method],
            "–" if plan.reliability is None else near_one(plan.reliability),
            style.number(plan.expected_inspections),
            style.with_error(plan.expected_cost, plan.expected_cost_error, 4),
            f"{round(plan.improvement_percent or 0.0, 1) + 0.0:.1f}%",
            style.with_error(achieved.expected_cost, achieved.expected_cost_error, 4)
            if achieved
            else "–",
        ]
        rows.append(row[: len(header)])
    caption = "What each method expects, up to the inspection that finds the first crack."
    return Grid(caption, header, rows, brief=costed)


def _draw_survival(plans: Plans, axes: Axes, labels: Labels) -> None:
    leading = next(iter(plans.values()))
    terms, marked = leading.terms, [plan.times[:MOST_MARKS] for plan in plans.values()]
    end = 1.12 * float(max(times.max(initial=0.0) for times in marked))
    end = min(end, 30 * leading.times[:MOST_MARKS].max(initial=end)) or terms.horizon or 1.0
    ages = np.linspace(0, end, 160)
    for (method, plan), times in zip(plans.items(), marked, strict=True):
        law, pen = light(plan.law), style.line(method or "known")
        if not law.exact:
            band = survival_band(law, ages, terms.fleet_size)
            axes.fill_between(ages, *band, label="90% credible band", **style.BAND)
        curve = law if law.width > 1 else plan.law.at_most(20_000)
        name = style.METHOD_NAMES.get(method, "Predictive")
        axes.plot(ages, curve.survival(ages, terms.fleet_size), label=name, **pen)
        marker = "x" if method == "pivotal" else "o"
        dot = layout.marker_size(len(times), crowd=20)
        axes.plot(times, plan.survival[: len(times)], marker, color=pen["color"], markersize=dot)
    lowest = min(plan.survival[:MOST_MARKS].min(initial=0.9999) for plan in plans.values())
    floor = max(0.0, 1 - 2.2 * (1 - lowest))
    axes.set(xlim=(0, end), ylim=(floor, 1 + 0.02 * (1 - floor)), ylabel="Probability of no crack")
    axes.set_xlabel(style.axis_label("Age", labels.time_unit))
    axes.legend(frameon=False, loc="lower left")


def _draw_costs(plans: Plans, standard: float, axes: Axes) -> None:
    marks = [1 - standard]
    for plan in plans.values():  # a plan without an index is placed by its mean count
        marks.append(1 - plan.reliability if plan.reliability else 1 / plan.expected_inspections)
    risks = np.geomspace(max(min(marks) / 6, 1e-12), min(0.9, max(marks) * 6), 50)
    for method, plan in plans.items():
        pen = style.line(method)
        axes.plot(risks, plan.cost_at(1 - risks), label=style.METHOD_NAMES[method], **pen)
        if plan.reliability is None:
            axes.axhline(plan.expected_cost or 0.0, color=pen["color"], linewidth=0.8, alpha=0.6)
        else:
            axes.plot(1 - plan.reliability, plan.expected_cost or 0.0, "o", color=pen["color"])
    axes.axvline(1 - standard, color="#999999", linewidth=0.8, label="Standard index")
    axes.set(xscale="log", xlim=risks[[-1, 0]], xlabel="Reliability index", ylabel="Expected cost")
    steps = (1, 2, 5) if risks[-1] < 1e3 * risks[0] else (1,)
    ticks = [t for n in range(1, 13) for s in steps if risks[0] <= (t := s * 10.0**-n) <= risks[-1]]
    ticks = sorted(ticks)[:: -(-len(ticks) // 8) or 1]
    axes.set_xticks(ticks, [f"{1 - tick:.12g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)


@draw.register(Schedule)
def _draw_schedule(plan: Schedule, axes: Axes, labels: Labels) -> None:
    _draw_survival({"": plan}, axes, labels)
