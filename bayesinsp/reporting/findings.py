"""The chapter on the units in service, and its pictures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesinsp.core.text import counted, quoted
from bayesinsp.inference.fitting import Fit
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.bends import BENDS
from bayesinsp.likelihoods.service.histories import CRACKED, FAILED, IN_SERVICE
from bayesinsp.planning.in_service import ServicePlan
from bayesinsp.planning.in_service.surprise import SIGNIFICANCE, Surprise
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import (
    Axes,
    Block,
    Chapter,
    Figure,
    Grid,
    Labels,
    Panels,
    Plot,
    Text,
)
from bayesinsp.reporting.dispatch import draw, size_of
from bayesinsp.reporting.forecasts import draw_unit
from bayesinsp.reporting.maintenance.names import short_name

MOST_ROWS, MOST_NAMED, MOST_DRAWN = 15, 5, 5
BEFORE, AFTER = "Before the findings", "With the findings"


@dataclass(frozen=True)
class Change:
    """A section's plan for new units, from the tests alone and with the findings."""

    section: str
    before: Any
    after: Any


def findings_chapter(
    plans: Mapping[str, ServicePlan],
    earlier: ServicePlan | None,
    fits: tuple[Fit | None, Fit | None],
    changes: Sequence[Change],
    check: Surprise | None,
    labels: Labels,
) -> Chapter:
    leading = next(iter(plans.values()))
    blocks: list[Block] = [_units(leading, labels)]
    if np.isfinite(leading.figures["next_interval"]).any():
        blocks.append(
            Plot(
                "The units most at risk: when each is due, and its remaining life (median, and 5% "
                "to 95%), counted from its last record.",
                lambda axes: _draw_units(leading, axes, labels),
                _units_size(leading, labels),
            )
        )
    cracked = [leading.units[at] for at in leading.ranking if leading.statuses[at] == CRACKED]
    for unit in cracked[: MOST_DRAWN * isinstance(leading.law, CrackLaw)]:
        caption = f"The crack in unit {quoted(unit)}, if it is not repaired."
        blocks.append(Plot(caption, partial(draw_unit, leading, unit, labels=labels)))
    if len(plans) > 1:
        rows = [[style.METHOD_NAMES[method], _interval(plan)] for method, plan in plans.items()]
        blocks.append(
            Grid("The fleet's next interval by each method", ["Method", "Interval"], rows)
        )
    before, after = fits
    if before is not None and after is not None:
        blocks.append(_comparison(before, after, earlier, leading, changes))
        blocks.append(
            Panels(
                "The posterior before and after the findings.",
                lambda figure: _draw_posteriors(before, after, figure),
                (7.0, 0.5 + 2.2 * math.ceil(len(_named_parameters(before, after)) / 3)),
            )
        )
    if check is not None:
        blocks.append(Text(_agreement(check)))
    assumptions = [
        "Each unit in service runs on from its own last record, and a repair renews the detail.",
        "Units were not chosen for the table because of what was found in them.",
    ]
    return Chapter("Units in service", blocks, _headline(leading, labels), assumptions)


def cautions(plan: ServicePlan, check: Surprise | None, *, tested: bool) -> list[str]:
    """Return what a planner must not overlook. `tested` tells whether the law rests on tests."""
    lines = list(plan.notes)
    if check is not None and check.contradicts:
        basis = "the tests" if tested else "the law as stated"
        lines.append(
            f"The findings contradict {basis}: {_contradiction(check)} The model itself is in "
            "doubt, and not only its parameters. Check the records, the loading and the inspection "
            "before relying on this plan."
        )
    if check is not None and check.astray:
        lines.append(
            f"The measured sizes of {_named(check.astray)} do not follow the growth law to within "
            "size_sd, so the results there are in doubt. Check the sizes, or raise size_sd."
        )
    if cracked := [plan.units[at] for at in plan.ranking if plan.statuses[at] == CRACKED]:
        lines.append(
            f"Cracked and not repaired: {_named(cracked)}. Such a unit is "
            "taken to leave service, and the fleet's interval does not cover it."
        )
    serving = np.array(plan.statuses) != FAILED
    if late := int(np.sum(serving & (plan.times >= (plan.service_life or np.inf)))):
        lines.append(
            f"At or past the service life: {counted(late, 'unit')}. The failure probability by its "
            "end is 0 for them, and says nothing of running on."
        )
    return lines


def _named(units: Sequence[str]) -> str:
    names = ", ".join(map(quoted, units[:MOST_NAMED])) + ", …" * (len(units) > MOST_NAMED)
    return f"{counted(len(units), 'unit')} ({names})"


def _chance(probability: float) -> str:
    return "under 1e-06" if probability < 1e-6 else style.number(probability, 2)


def _contradiction(check: Surprise) -> str:
    if check.earliest < SIGNIFICANCE and check.unit is not None:
        cause, chance = f"a crack as early as that of unit {quoted(check.unit)}", check.earliest
    else:
        side = "many" if check.as_many < check.as_few else "few"
        cause, chance = f"as {side} cracks as {check.events:,}", check.p_value
    return f"the predicted probability of {cause} was {_chance(chance)}."


def _agreement(check: Surprise) -> str:
    early = f", and of one as early as the earliest {_chance(check.earliest)}" * bool(check.events)
    return (
        f"Cracked or failed in service: {counted(check.events, 'detail')}. Before the findings, "
        f"the probability of so many or more was {_chance(check.as_many)}, of so few or fewer "
        f"{_chance(check.as_few)}{early}. A value under {SIGNIFICANCE} puts the model in doubt."
    )


def _headline(plan: ServicePlan, labels: Labels) -> str:
    if plan.next_interval is None:
        return plan.describe()
    fleet, reliability = counted(plan.in_service, "unit"), style.percent(plan.reliability)
    if math.isinf(plan.next_interval):
        return (
            f"A reliability of {reliability} holds for the {fleet} in service without inspection."
        )
    serving = (at for at in plan.ranking if plan.statuses[at] == IN_SERVICE)
    first = min(serving, key=plan.figures["next_interval"].__getitem__)
    interval = style.with_unit(style.due(plan.next_interval), labels.time_unit)
    urgent = f" The first due on its own is {quoted(plan.units[first])}." * (plan.in_service > 1)
    return (
        f"Inspect the {fleet} in service within {interval} of the last records, for a reliability "
        f"of {reliability}.{urgent}"
    )


def _interval(plan: ServicePlan) -> str:
    if plan.next_interval is None:
        return "–"
    error = f" ± {style.number(plan.next_interval_error, 2)}" if plan.next_interval_error else ""
    return style.due(plan.next_interval) + error


def _units(plan: ServicePlan, labels: Labels) -> Grid:
    header = ["Unit", "Status", "Last record", "Due at", "Remaining life (5% to 95%)"]
    header += ["Risk by end of life"] * (plan.service_life is not None)
    rows, table = [], plan.to_frame().head(MOST_ROWS)
    for unit in table.itertuples():
        lives = (unit.remaining_life, unit.remaining_life_lower, unit.remaining_life_upper)
        life = "–" if math.isnan(lives[0]) else "{} ({} to {})".format(*map(style.number, lives))
        cells = [unit.unit, unit.status, f"{unit.time:,.6g}", style.due(unit.due, 4), life]
        rows.append([*cells, style.number(unit.failure_probability)][: len(header)])
    if "severity" in table:
        for row, cell in zip(
            [header, *rows], ["Severity", *map("{:.3g}".format, table.severity)], strict=True
        ):
            row.insert(1, cell)
    extent = f", the first {MOST_ROWS} of {len(plan.units):,}" * (len(plan.units) > MOST_ROWS)
    times = f"; times in {labels.time_unit}" if labels.time_unit else ""
    caption = f"Units by risk{extent}, each due at its own {style.percent(plan.reliability)}"
    return Grid(caption + times, header, rows, brief=True)


def _comparison(
    before: Fit,
    after: Fit,
    earlier: ServicePlan | None,
    plan: ServicePlan,
    changes: Sequence[Change],
) -> Grid:
    summaries = before.summary(), after.summary()
    rows = [
        [name, *(_spread(summary[name]) for summary in summaries)]
        for name in _named_parameters(before, after)
    ]
    if earlier is not None:
        rows.append(["The fleet's next interval", _interval(earlier), _interval(plan)])
    for change in changes:
        label, show = _DECISIONS[change.section]
        rows.append([label, show(change.before), show(change.after)])
    caption = "Before and after: each parameter's median and central 95%, and the plans"
    return Grid(caption, ["", BEFORE, AFTER], rows, brief=True)


def _named_parameters(before: Fit, after: Fit) -> list[str]:
    """The bends of a learned curve mean little one by one."""
    return [k for k in after.specification.free if k in before.chains and k not in BENDS]


def _spread(summary: Mapping[str, float]) -> str:
    return "{} ({} to {})".format(
        *(style.number(summary[k], 4) for k in ("median", "lower", "upper"))
    )


_DECISIONS = {
    "schedule": (
        "First inspections of a new fleet",
        lambda plan: "; ".join(map(style.due, plan.times[:3])) or "none",
    ),
    "fleet": ("Inspections of a new unit", lambda plan: str(plan.inspections)),
    "maintenance": (
        "Cheapest maintenance strategy, and its cost",
        lambda plan: f"{short_name(plan.recommended)} ({style.number(plan.life_cycle_cost)})",
    ),
}


def _draw_posteriors(before: Fit, after: Fit, figure: Figure) -> None:
    names = _named_parameters(before, after)
    columns = min(len(names), 3)
    for place, name in enumerate(names, 1):
        axes = style.prepared(figure.add_subplot(math.ceil(len(names) / columns), columns, place))
        samples = [fit.values[name] for fit in (before, after)]
        ends = np.quantile(samples[0], [0.02, 0.98]), np.quantile(samples[1], [0.001, 0.999])
        for values, label, colour in zip(samples, (BEFORE, AFTER), (6, 0), strict=True):
            low, high = np.clip(np.quantile(values, [0.0005, 0.9995]), np.min(ends), np.max(ends))
            counts, edges = np.histogram(values, 40, (low, high))
            density = counts / len(values) / np.diff(edges)
            pen: dict[str, Any] = {"color": style.PALETTE[colour], "alpha": 0.45, "fill": True}
            axes.stairs(density, edges, label=label, **pen)
        axes.set(xlabel=name, yticks=[])
        axes.locator_params(axis="x", nbins=4)
    layout.shared_legend(figure, axes)


@size_of.register(ServicePlan)
def _units_size(plan: ServicePlan, labels: Labels) -> tuple[float, float]:
    return 7.0, 1.6 + 0.22 * min(len(plan.units), MOST_ROWS)


@draw.register(ServicePlan)
def _draw_units(plan: ServicePlan, axes: Axes, labels: Labels) -> None:
    units = plan.to_frame().dropna(subset="next_interval").head(MOST_ROWS)
    places, blue, orange = np.arange(len(units)), *style.PALETTE[:2]
    keys = ["next_interval", "remaining_life_lower", "remaining_life", "remaining_life_upper"]
    values = units[keys].to_numpy()
    largest = np.max(values[np.isfinite(values)], initial=1e-300)
    axes.hlines(
        places, *np.minimum(values[:, 1::2], 3 * largest).T, color=blue, linewidth=2, alpha=0.5
    )
    axes.plot(values[:, 2], places, "o", color=blue, markersize=4, label="Remaining life")
    axes.plot(values[:, 0], places, "D", color=orange, markersize=4, label="Due, on its own")
    if plan.next_interval and math.isfinite(plan.next_interval):
        axes.axvline(plan.next_interval, color="#555555", linestyle="--", label="Due, as a fleet")
    notes = [" (cracked)" * (status == CRACKED) for status in units["status"]]
    layout.name_rows(axes, [str(unit) for unit in units["unit"]], notes)
    axes.set_xscale("log")
    axes.set_xlabel(style.axis_label("Time from the last record", labels.time_unit))
    layout.log_ticks(axes.xaxis)
    layout.legend_above(axes)
