"""The chapter on how far the decision moves under other families and priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesinsp.core.text import counted
from bayesinsp.experiments.leave_one_out import Score
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.maintenance.names import short_name

Scores = Mapping[str, Mapping[str, Score]]  # by the table that was varied, then by refit

STATED = "as stated"
HEADINGS = {
    "first_inspection": "First inspection",
    "plan_reliability": "Your first interval's reliability",
    "expected_cost": "Expected cost",
    "inspections": "Inspections",
    "plan_failure_rate": "Your plan's failure rate",
    "plan_served_failure_rate": "Your plan's served failure rate",
    "plan_failure_probability": "Your plan's failure probability",
    "plan_peak_hazard": "Your plan's peak hazard",
    "strategy": "Best strategy",
    "life_cycle_cost": "Its cost",
    "plan_life_cycle_cost": "Your strategy's cost",
    "next_interval": "Next interval",
    "life_p01": "1% life",
    "a90_95": "a90/95",
}
DECISIONS = {
    "first_inspection": "the first inspection",
    "inspections": "the number of inspections",
    "next_interval": "the next interval",
    "life_p01": "the age by which 1% of units fail",
    "a90_95": "a90/95",
}
TIMES = ("first_inspection", "next_interval", "life_p01")
SUBJECTS = {"model": "tests", "detection": "detection trials"}


@dataclass(frozen=True, kw_only=True)
class Refit:
    """The decisions under one family and prior. `plan_` results judge the study's own plan."""

    results: Mapping[str, Any]
    doubts: tuple[str, ...]
    assumed: str


def verdict(scores: Scores) -> str:
    """Say plainly which of the models the data can tell apart."""
    sentences = []
    for table, found in scores.items():
        data = SUBJECTS[table]
        out = [name for name, score in found.items() if score.ruled_out]
        if not found:
            sentences.append(
                f"Leave-one-out cannot be worked out, so the {data} cannot tell these models apart."
            )
        elif not out:
            sentences.append(f"The {data} cannot tell these models apart.")
        else:
            names = ", ".join("YOUR OWN MODEL" if name == STATED else name for name in out)
            rest = ", but cannot tell the others apart" if len(found) - len(out) > 1 else ""
            sentences.append(f"The {data} speak against {names}{rest}.")
    return " ".join(sentences)


def sensitivity_chapter(refits: Mapping[str, Refit], scores: Scores, labels: Labels) -> Chapter:
    out = {name for found in scores.values() for name, score in found.items() if score.ruled_out}
    stated = refits[STATED].results
    blocks: list[Block] = [_decisions(refits, out, labels)]
    if shown := next((key for key in DECISIONS if key in stated), None):
        blocks.append(
            Plot(
                "The decision under each model. The data speak against those with an open dot.",
                lambda axes: _draw(refits, out, shown, axes, labels),
                (7.0, 1.0 + 0.3 * len(refits)),
            )
        )
    blocks += [scores_grid(SUBJECTS[table], found) for table, found in scores.items() if found]
    if any(scores.values()):
        blocks.append(
            Text(
                "Leave-one-out scores how well a model predicts each observation from the others; "
                "a higher elpd is better. The data speak against a model that lies over 4, and "
                "over two standard errors, behind the best. An estimate is rough for an "
                "observation whose Pareto k is over 0.7, which is usual with few tests. The score "
                "judges the middle of the data, while a plan rests on the tail."
            )
        )
    assumed = [(name, refit.assumed) for name, refit in refits.items()]
    blocks.append(Grid("What each refit assumes.", ("Model", "Priors and known values"), assumed))
    blocks += [Text(f"{name}: {' '.join(r.doubts)}") for name, r in refits.items() if r.doubts]
    kept = {k: r for k, r in refits.items() if k == STATED or not (k in out or r.doubts)}
    headline = f"{_movement(kept, labels)} {verdict(scores)}"
    return Chapter("Sensitivity to the family and the prior", blocks, headline)


def _unit(key: str, labels: Labels) -> str:
    return labels.time_unit if key in TIMES else labels.size_unit if key == "a90_95" else ""


def _shown(key: str, value: Any) -> str:
    if key == "strategy" and value is not None:
        return short_name(value)
    if isinstance(value, str | int):
        return str(value)
    if value is not None and key == "plan_reliability":
        return style.percent(value)
    return style.due(value) if value is not None and key in TIMES else style.number(value)


def _movement(refits: Mapping[str, Refit], labels: Labels) -> str:
    if len(refits) == 1:
        return "No other family or prior gave a sound fit that the data allow."
    stated, parts = refits[STATED].results, []
    keys = [key for key in DECISIONS if key in stated]
    planned = [key for key in keys if key not in ("life_p01", "a90_95")]
    for key in planned or ([] if "strategy" in stated else keys):
        values = [r.results[key] for r in refits.values() if key in r.results]
        low, high, own = (_shown(key, v) for v in (min(values), max(values), stated[key]))
        unit = _unit(key, labels)
        moves = f"ranges from {low} to {style.with_unit(high, unit)} (yours: {own})"
        parts.append(
            f"{DECISIONS[key]} {moves if low != high else f'stays at {style.with_unit(low, unit)}'}"
        )
    if "strategy" in stated:
        names = list(dict.fromkeys(f'"{refit.results["strategy"]}"' for refit in refits.values()))
        parts.append(f"the best strategy {'is' if names[1:] else 'stays'} {' or '.join(names)}")
    others = counted(len(refits) - 1, "other model")
    return f"Under {others} that the data allow, {' and '.join(parts)}."


def _decisions(refits: Mapping[str, Refit], out: set[str], labels: Labels) -> Grid:
    keys = [key for key in HEADINGS if key in refits[STATED].results]
    rows = []
    for name, refit in refits.items():
        marks = ["data against"] * (name in out) + ["fit in doubt"] * bool(refit.doubts)
        marks += ["limit not met"] * (refit.results.get("meets_limit") is False)
        label = f"{name} ({', '.join(marks)})" if marks else name
        rows.append([label, *(_shown(key, refit.results.get(key)) for key in keys)])
    header = ["Model", *(style.heading(HEADINGS[key], _unit(key, labels)) for key in keys)]
    return Grid("The decision under each family and prior.", header, rows, brief=True)


def scores_grid(subject: str, found: Mapping[str, Score]) -> Grid:
    rows = [
        (
            name,
            f"{score.elpd:,.1f} ± {score.elpd_error:.1f}",
            f"{score.gap:,.1f} ± {score.gap_error:.1f}" if score.gap else "best",
            f"{score.unreliable:,}",
        )
        for name, score in sorted(found.items(), key=lambda item: item[1].gap)
    ]
    header = ("Model", "elpd", "Behind the best", "Pareto k over 0.7")
    return Grid(f"Leave-one-out comparison on the {subject}.", header, rows)


def _draw(refits: Mapping[str, Refit], out: set[str], key: str, axes: Axes, labels: Labels) -> None:
    colour = style.PALETTE[0]
    for row, (name, refit) in enumerate(refits.items()):
        value = refit.results.get(key, math.nan)
        axes.plot(value, row, "o", color=colour, markerfacecolor="white" if name in out else colour)
    axes.axvline(refits[STATED].results[key], color=colour, linewidth=0.8)
    layout.name_rows(axes, list(refits))
    axes.update_datalim([(0.0, 0.0)])
    axes.autoscale_view(scaley=False)
    axes.set_xlabel(style.axis_label(HEADINGS[key], _unit(key, labels)))
