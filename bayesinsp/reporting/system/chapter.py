"""The chapter on a whole structure."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayesinsp.core.text import counted, listed
from bayesinsp.planning.system.advice import Advice
from bayesinsp.planning.system.plan import SystemPlan
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.system.plots import draw_failure, first_finds, work_plot

COLUMNS = {
    "life_cycle_cost": "Life-cycle cost",
    "failure_probability": "Failure probability",
    "inspections": "Inspections",
    "repairs": "Repairs",
    "campaigns": "Campaigns",
}
MOST_ROWS = 20
ASSUMPTIONS = (
    "A failed detail goes unnoticed until it is inspected, is then always found, and puts no more "
    "load on the others.",
    "A repair gives a detail a new initial size, rate and stress, unrelated to the other details'.",
)


def chapter(plans: Mapping[str, SystemPlan], labels: Labels) -> Chapter:
    plan = next(iter(plans.values()))
    work, count = plan.timetable(), len(plan.structure.labels)
    blocks: list[Block] = [_policies(plans, labels)]
    if (advice := plan.next) is not None:
        caption = "The work from here on, as long as every inspection is clear."
        blocks += [*_advice(advice, labels), work_plot(caption, plan, advice.timetable, labels)]
    if work.any():
        blocks += [
            _rules(plan, work, labels),
            work_plot("A new structure's plan, while nothing is found.", plan, work, labels),
        ]
    order = np.argsort(
        np.where(work % 2 == 1, np.arange(work.shape[1]), np.inf).min(axis=1), kind="stable"
    )
    for cracked in dict.fromkeys([1, -(-count // 3)]):
        if (finds := first_finds(plan, order[:cracked], again=True)).any():
            caption = (
                f"What changes if {counted(cracked, 'detail')} show{'s' * (cracked == 1)} a crack "
                "from the first inspection until repaired."
            )
            blocks.append(work_plot(caption, plan, plan.timetable(finds), labels, finds, work))
    caption = "The risk of a new structure under each policy."
    blocks.append(Plot(caption, partial(draw_failure, plan, labels=labels)))
    return Chapter("The whole structure", blocks, _headline(plan, labels), ASSUMPTIONS)


def cautions(plan: SystemPlan) -> list[str]:
    adaptive, periodic, found = plan.adaptive, plan.periodic, []
    chance = style.with_error(adaptive.failure_probability, adaptive.failure_probability_error, 2)
    if (limit := plan.structure.max_failure_probability) is None:
        if adaptive.failure_probability > 1.25 * periodic.failure_probability:
            found.append(
                f"The adaptive policy is cheaper but riskier: it fails with probability {chance}, "
                f"and the periodic rule with {style.number(periodic.failure_probability, 2)}. Give "
                "system.max_failure_probability to limit that."
            )
    elif not adaptive.limit_met:
        found.append(
            f"The best policy found fails with probability {chance}, over the limit of {limit:g}. "
            "Give a shorter step, or a better inspection."
        )
    if adaptive.failure_probability_error > 0.1 * adaptive.failure_probability:
        found.append(f"The structure's failure probability is known only roughly: {chance}.")
    if not adaptive.failure_probability:
        found.append("No simulated structure could fail: the probability is too small to estimate.")
    return found


def _names(names: Sequence[str], most: int = 8) -> str:
    more = [f"{len(names) - most + 1} more"] if len(names) > most else []
    return listed([*names[: most - len(more)], *more])


def _runs(names: Sequence[str], details: Sequence[int]) -> list[str]:
    """Name these details, and four or more in a row by the first and the last.

    >>> _runs("abcdefgh", [0, 1, 3, 4, 5, 6])
    ['a', 'b', 'd to g']
    """
    named = []
    for run in np.split(details, np.flatnonzero(np.diff(details) > 1) + 1):
        named += (
            [f"{names[run[0]]} to {names[run[-1]]}"] if len(run) > 3 else [names[d] for d in run]
        )
    return named


def _at(time: float, labels: Labels) -> str:
    return style.with_unit(f"{time:,.6g}", labels.time_unit)


def _headline(plan: SystemPlan, labels: Labels) -> str:
    if (advice := plan.next) is None:
        cost, saving = plan.adaptive.life_cycle_cost, plan.value_of_adapting
        limit = "" if plan.adaptive.limit_met else ", which is over the limit"
        return (
            f"Adapting the inspections to what they find costs {style.number(cost)}, with a "
            f"failure probability of {style.number(plan.adaptive.failure_probability, 2)}{limit}. "
            f"The best periodic rule, all details every {_at(plan.interval, labels)}, costs "
            f"{style.number(abs(saving))} {'less' if saving < 0 else 'more'}."
        )
    due = advice.details["next_inspection"]
    first = plan.structure.times[(advice.timetable >= 2).argmax(axis=1)]
    at_once = [name for name in advice.repair if first[due.index.get_loc(name)] <= advice.now]
    repair = f"Repair {_names(at_once)} now." if at_once else "Repair nothing now."
    if later := [name for name in advice.repair if name not in at_once]:
        repair += f" Renew {_names(later)} at {_at(first[due.index.get_loc(later[0])], labels)}."
    if due.isna().all():
        return f"{repair} No further inspection pays."
    names = _names(list(due.index[due == due.min()]))
    when = "at once" if due.min() == advice.now else f"at {_at(due.min(), labels)}"
    return f"{repair} Next, inspect {names} {when}."


def _policies(plans: Mapping[str, SystemPlan], labels: Labels) -> Grid:
    rows = []
    for method, plan in plans.items():
        titles = ("None", f"Periodic, every {_at(plan.interval, labels)}", "Adaptive")
        for title, one in zip(titles, plan.policies.values(), strict=True):
            values = one.figures()
            cells = [style.with_error(values[name], values[f"{name}_error"]) for name in COLUMNS]
            cells[2:] = [style.number(values[name]) for name in list(COLUMNS)[2:]]
            title += "" if one.limit_met else " (over the limit)"
            rows.append([f"{style.METHOD_NAMES[method]}: " * (len(plans) > 1) + title, *cells])
    return Grid("Policies for a new structure", ["Policy", *COLUMNS.values()], rows, brief=True)


def _rules(plan: SystemPlan, work: np.ndarray, labels: Labels) -> Grid:
    """Tell the policy in words, for each set of details that share a timetable."""
    structure, alike, rows = plan.structure, defaultdict(list), []
    for detail, row in enumerate(work):
        alike[structure.kind_of[detail], row.tobytes()].append(detail)
    for details in alike.values():
        own = work[details[0]]
        finds = first_finds(plan, details[0], again=True)
        after = plan.timetable(finds)[details[0]]
        found, repaired = structure.times[:-1][finds[details[0]]], structure.times[:-1][after >= 2]
        response = "–"
        if len(found):
            again = (
                f"inspect again at {listed([f'{t:g}' for t in found[1:]])}"
                if found[1:].size
                else ""
            )
            mend = "repair" if found[-1] in repaired else "leave it"
            response = f"{again}; if still found, {mend}" if again else mend
        times = [
            f"{structure.times[s]:g}{' (replace)' * int(own[s] > 1)}" for s in np.flatnonzero(own)
        ]
        rows.append(
            [
                _names(_runs(structure.labels, details), 30),
                ", ".join(times) or "never",
                response,
            ]
        )
    header = [
        "Details",
        style.heading("Inspect at", labels.time_unit),
        "If the first finds a crack",
    ]
    return Grid("The adaptive policy, while the other inspections are clear", header, rows)


def _advice(advice: Advice, labels: Labels) -> list[Block]:
    table, by = advice.details, "the end" if advice.time is None else _at(advice.time, labels)
    order = (table["failure_probability"] * table["criticality"]).sort_values(
        ascending=False, kind="stable"
    )
    rows = [
        [
            str(name),
            " and ".join(word for word in ("repair", "inspect") if row[word]) or "–",
            "never" if np.isnan(row["next_inspection"]) else f"{row['next_inspection']:,.6g}",
            style.with_error(row["failure_probability"], row["failure_probability_error"], 2),
            style.number(row["criticality"], 2),
            style.number(row["failure_probability_at_end"], 2),
        ]
        for name, row in table.loc[order.index[:MOST_ROWS]].iterrows()
    ]
    header = [
        "Detail",
        "Next step",
        "Next inspection",
        f"Failed by {by}",
        "Criticality",
        "Failed by the end",
    ]
    soon = style.with_error(advice.failure_probability, advice.failure_probability_error, 2)
    shown = f" (the {MOST_ROWS} that matter most)" * (len(table) > MOST_ROWS)
    text = (
        f"If nothing more is done, the structure fails by {by} with probability {soon}, and within "
        f"its service life with {style.number(advice.failure_probability_at_end, 2)}. A detail's "
        "criticality is the probability that, if it has failed by the next step, so has the "
        "structure."
    )
    caption = f"Each detail's risk after the records up to {_at(advice.now, labels)}{shown}"
    return [Grid(caption, header, rows, brief=True), Text(text)]
