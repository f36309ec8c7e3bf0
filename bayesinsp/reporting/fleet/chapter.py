"""The report's chapter on a fleet programme."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from bayesinsp.baselines.minimax.rule import ApprovalTest
from bayesinsp.core.text import counted, listed
from bayesinsp.planning.fleet import FleetChain, FleetProgramme
from bayesinsp.planning.fleet.criteria import CRITERIA
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Block, Chapter, Grid, Labels, Panels, Plot, Text
from bayesinsp.reporting.fleet import plots
from bayesinsp.reporting.fleet.plots import Plans, criterion_name
from bayesinsp.reporting.style import METHOD_NAMES, due, number, percent, with_error, with_unit

_DIGITS = 4  # of a due time; an optimised one can sit on the edge of a crack's window
_MOST_NAMED = 6  # times in the headline
_MOST_MATRIX = 8  # intervals in a matrix that is printed in full
_MOST_ROWS = 60


@dataclass(frozen=True)
class Verdicts:
    """An approval test, the rules whose worst case it gives, and why each plan is rejected."""

    approval: ApprovalTest
    rules: tuple[str, ...]
    rejections: Mapping[str, str | None]


def fleet_chapter(
    plans: Plans, judged: Mapping[str, FleetChain], verdicts: Verdicts | None, labels: Labels
) -> Chapter:
    """Return the chapter; `judged` holds each method's programme under the posterior."""
    method, lead = next(iter(plans.items()))
    blocks: list[Block] = [
        _methods_grid(plans, judged),
        Plot(
            "Each method's inspections. The square is retirement.",
            lambda axes: plots.draw_time_line(axes, plans, labels),
            (7.0, 1.0 + 0.4 * len(plans)),
        ),
        _intervals_grid(lead, labels),
        _criteria_grid(lead),
        *_count_blocks(plans, labels),
        Plot(
            "The hazard of a unit still in service. It drops at each inspection (grey).",
            lambda axes: plots.draw_hazard(lead, axes, labels),
        ),
    ]
    if verdicts is not None:
        blocks += _approval_blocks(verdicts, labels)
    blocks += _chain_blocks(lead, labels)
    headline = _headline(lead, labels)
    if verdicts is not None and (reason := verdicts.rejections[method]):
        headline = f"Redesign: {reason}. Were the design to enter service all the same: {headline}"
    assumptions = [
        "A unit is replaced by a new one when a crack is found, when it fails, and at the end of "
        "its service life.",
        "Time in service is counted to the end of the interval in which a unit leaves it.",
    ]
    return Chapter("Fleet inspection programme", blocks, headline, assumptions)


def _when(plan: FleetProgramme, labels: Labels) -> str:
    times, count = plan.times, plan.inspections

    def age(time: float) -> str:
        return with_unit(due(time, _DIGITS), labels.time_unit)

    if count == 0:
        return f"no inspection before retirement at {age(plan.service_life)}"
    step, words = (plan.service_life - times[0]) / count, counted(count, "inspection")
    if count > 1 and all(math.isclose(t, times[0] + i * step) for i, t in enumerate(times)):
        start = "" if math.isclose(step, times[0]) else f"the first at {age(times[0])}, then "
        return f"{words}, {start}one every {age(step)}"
    if count > _MOST_NAMED:
        return f"{words}, from {due(times[0], _DIGITS)} to {age(times[-1])} as listed"
    return f"{words}, at {listed([*(due(time, _DIGITS) for time in times[:-1]), age(times[-1])])}"


def _headline(plan: FleetProgramme, labels: Labels) -> str:
    planner, when = plan.planner, _when(plan, labels)
    name, value = criterion_name(planner.figure), number(getattr(plan, planner.figure))
    if planner.figure != "failure_probability" and labels.time_unit:
        value += f" per unit of time ({labels.time_unit})"
    if planner.limit is None:
        return f"With {when}, the {name} is {value}."
    limit, ratio = number(planner.limit), plan.limit_ratio or 0.0
    if plan.meets_limit:
        text = f"With {when}, the {name} is {value}, within the limit of {limit}."
    else:
        standing = f"{number(ratio)} times the limit of {limit}"
        if ratio <= 1:
            standing = f"within two standard errors of the limit of {limit}"
        text = f"The limit is not met. With {when}, the {name} is {value}, {standing}."
        if planner.times is None and planner.inspections is None:
            text = (
                f"No programme of up to {counted(planner.search_to, 'inspection')} meets the "
                f"limit. The closest has {when}; its {name} is {value}, {standing}."
            )
        elif plan.inspections_for_safety is not None:
            text += f" It takes {counted(plan.inspections_for_safety, 'inspection')}"
            text += " at equal intervals." if planner.times is not None else "."
    if plan.uncertain:
        chance = percent(round(plan.exceedance_probability or 0.0, 4))
        text += (
            f" That is the posterior mean; the probability that the true {name} is over the limit "
            f"is {chance}."
        )
    return text


def _shown(chain: FleetChain, criterion: str) -> str:
    estimate = chain.estimate(criterion)
    return with_error(estimate.mean, estimate.error)


def _methods_grid(plans: Plans, judged: Mapping[str, FleetChain]) -> Grid:
    planner = next(iter(plans.values())).planner
    criterion = planner.figure
    header = ["Method", "Inspections", f"{criterion_name(criterion).capitalize()}, by its own law"]
    header += ["Under the posterior"] * bool(judged)
    header += [criterion_name(planner.objective).capitalize()] * (planner.rewards is not None)
    rows = []
    for method, plan in plans.items():
        row = [METHOD_NAMES[method], str(plan.inspections), _shown(plan, criterion)]
        row += [_shown(judged[method], criterion)] if judged else []
        row += [_shown(plan, planner.objective)] if planner.rewards is not None else []
        rows.append(row)
    return Grid("Fleet programmes, with standard errors", header, rows, brief=True)


def _intervals_grid(plan: FleetProgramme, labels: Labels) -> Grid:
    frame = plan.to_frame()
    rows = [
        [
            str(row.Index) if row.Index <= plan.inspections else "Retirement",
            due(row.end, _DIGITS),
            *(number(chance) for chance in (row.failed, row.found, row.passed)),
        ]
        for row in frame.head(_MOST_ROWS).itertuples()
    ]
    caption = "When each inspection is due, with the probabilities for a new unit"
    if len(frame) > _MOST_ROWS:
        caption += f" (the first {_MOST_ROWS}; fleet.csv has all)"
    age = style.heading("Age", labels.time_unit)
    header = ["Inspection", age, "Fails in the interval before", "Crack found", "Passes"]
    return Grid(caption, header, rows, brief=len(rows) <= 21)


def _criteria_grid(plan: FleetProgramme) -> Grid:
    rows = []
    for name in CRITERIA:
        if plan.rewards is not None or not name.startswith("gain"):
            estimate = plan.estimate(name)
            band = [f"{number(estimate.lower)} to {number(estimate.upper)}"] * plan.uncertain
            rows.append([criterion_name(name).capitalize(), _shown(plan, name), *band])
    header = ["Posterior mean", "95% credible interval"] if plan.uncertain else ["Value"]
    return Grid("What the programme achieves", ["Criterion", *header], rows)


def _count_blocks(plans: Plans, labels: Labels) -> list[Block]:
    lead = next(iter(plans.values()))
    planner = lead.planner
    shown = {
        method: plan for method, plan in plans.items() if method in ("bayes", "plugin", "known")
    }
    band = " The band is the 95% credible interval." * lead.uncertain
    blocks: list[Block] = [
        Plot(
            f"The {criterion_name(planner.figure)} against the number of inspections. A dot is a "
            f"method's programme.{band}",
            lambda axes: plots.draw_by_inspections(axes, shown, planner.figure, labels),
        )
    ]
    if planner.rewards is not None:
        caption = f"The gain is greatest with {counted(lead.inspections_for_gain, 'inspection')}"
        if lead.inspections_for_safety is not None:
            caption += f", and the limit takes {lead.inspections_for_safety}"
        blocks.append(
            Plot(
                f"{caption}.{band}",
                lambda axes: plots.draw_by_inspections(axes, shown, planner.objective, labels),
            )
        )
    return blocks


def _approval_blocks(verdicts: Verdicts, labels: Labels) -> list[Block]:
    approval = verdicts.approval
    criteria = list(approval.worst("minimax"))
    rows = [
        [
            METHOD_NAMES[rule],
            number(approval.design_limit if rule == "minimax" else approval.requirement),
            *(number(approval.worst(rule)[name]) for name in criteria),
            "Redesign" if verdicts.rejections[rule] else "Approved",
        ]
        for rule in verdicts.rules
    ]
    header = ["Rule", "Plans for", *(f"Worst {criterion_name(n)}" for n in criteria), "This design"]
    text = (
        "Each rule is judged over repeated approval tests, at whichever true means are worst for "
        "it. A rejected design counts as no failures, and inspections are at equal intervals. The "
        "minimax rule plans from the estimate, at the largest limit that keeps its worst case "
        "within the requirement."
    )
    for name, (low, high) in approval.searched.items():
        text += f" The search took {name} from {number(low)} to {number(high)}."
    return [
        Text(text),
        Grid("Worst cases over the unknown means", header, rows, brief=True),
        Panels(
            "What each rule gives on average, against the true life. Short lives are mostly "
            "rejected, and long ones seldom fail.",
            lambda figure: plots.draw_rules(figure, approval, verdicts.rules, labels),
            (7.0, 5.6),
        ),
    ]


def _chain_blocks(plan: FleetProgramme, labels: Labels) -> list[Block]:
    mean = " Probabilities are posterior means." * plan.uncertain
    moments = [
        [str(ending).capitalize(), number(chance), number(life), number(math.sqrt(variance))]
        for ending, chance, life, variance in plan.life_moments().itertuples()
    ]
    return [
        Plot(f"The chain's states.{mean}", lambda axes: plots.draw_states(axes, plan), (7.0, 3.2)),
        _matrix_grid(plan),
        Grid(
            style.heading("A new unit's time in service", labels.time_unit) + ", by how it ends",
            ["Ending", "Probability", "Mean", "Standard deviation"],
            moments,
        ),
    ]


def _matrix_grid(plan: FleetProgramme) -> Grid:
    matrix, count = plan.fleet_matrix, plan.inspections + 1
    names = [state.removeprefix("interval ").capitalize() for state in plan.states]
    caption = "The fleet's transition matrix, with its stationary distribution and return times"
    columns, cells = names, matrix.tolist()
    if count > _MOST_MATRIX:
        columns = ["Next state", "Failed", "Found"]
        cells = [[row[(i + 1) * (i < count)], *row[-2:]] for i, row in enumerate(matrix)]
        caption += ". An interval leads to the next, or to retirement; an ending to interval 1"
    rows = [
        [name, *map(number, [*row, share, time])]
        for name, row, share, time in zip(
            names, cells, plan.stationary, plan.return_times, strict=True
        )
    ]
    if count > _MOST_ROWS:
        rows[_MOST_ROWS:count] = [["…"] * len(rows[0])]
    return Grid(caption, ["From", *columns, "Stationary", "Return time"], rows)
