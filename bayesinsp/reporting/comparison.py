"""The comparison's chapter, and its table and plots for print."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayesinsp.core.text import counted
from bayesinsp.experiments.campaigns import Truth
from bayesinsp.experiments.result import Comparison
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
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.latex import as_latex
from bayesinsp.reporting.page import save

NAMES = {
    "achieved_reliability": "Reliability",
    "reliability_sd": "Its spread (sd)",
    "reliability_p05": "Its worst 5%",
    "achieved_failure_rate": "Failure rate",
    "achieved_served_failure_rate": "Served failure rate",
    "achieved_failure_probability": "Failure probability",
    "achieved_peak_hazard": "Peak hazard",
    "shortfall_share": "Share falling short",
    "redesign_share": "Share rejected",
    "median_first_inspection": "Median first inspection",
    "mean_inspections": "Mean inspections",
    "median_inspections": "Median inspections",
    "mean_cost": "Cost",
    "mean_gain": "Gain",
    "mean_regret": "Regret",
    "regret_p95": "Worst 5% of regret",
}
MAIN = {  # the columns of the main table, after the leading estimate
    "schedule": ("achieved_reliability", "reliability_sd", "median_inspections", "mean_cost"),
    "fleet": ("mean_inspections", "mean_gain", "redesign_share"),
    "maintenance": ("mean_cost", "achieved_failure_probability"),
}
SUBJECTS = {"schedule": "schedules", "fleet": "fleet programmes", "maintenance": "maintenance"}
MEANINGS = {
    "schedule": "Reliability is the true probability that the fleet reaches its first inspection "
    "free of cracks. A method keeps its promise if the mean over campaigns does; a single campaign "
    "may still fall short. Inspections are counted up to the one that finds the first crack.",
    "fleet": "A rejected design never flies, so it counts as no failures; inspections and gain are "
    "those of the approved designs. A campaign falls short if its design is approved and is truly "
    "over the limit.",
    "maintenance": "Regret is the true life-cycle cost of the strategy chosen, less that of the "
    "strategy chosen with the true parameters in hand.",
}
SWEPT = ("tests", "censored_share", "truth")
MARKERS = "os^Dv<>PX"
MOST_ROWS = 5  # of panels
PRINT = {"pdf.fonttype": 42, "font.size": 8}


def comparison_chapter(result: Comparison, labels: Labels) -> Chapter:
    main = _main(result)
    others = [name for name in result.figures if name not in main]
    blocks: list[Block] = [
        _table(result, main, labels, brief=True),
        Text(MEANINGS[result.plan]),
        *_pictures(result, labels).values(),
        _table(result, others, labels, caption="Further results, with their standard errors."),
    ]
    if result.failures:
        rows = [
            (_name(method), f"{count:,}", reason)
            for method, reasons in result.failures.items()
            for reason, count in list(reasons.items())[:5]
        ]
        blocks.append(Grid("Why a method gave no plan.", ("Method", "Campaigns", "Reason"), rows))
    assumptions = [f"Truth {i}: {_truth(t)}." for i, t in enumerate(result.truths, start=1)]
    assumptions.append(
        f"Every method planned from the same simulated campaigns (seed {result.seed})."
    )
    title = f"Methods compared: {SUBJECTS[result.plan]}"
    return Chapter(title, blocks, _headline(result), assumptions)


def print_files(result: Comparison, labels: Labels) -> dict[str, Callable[[Path], object]]:
    """Return the writers of the LaTeX table and of the plots, by the ending of their names."""
    grid = _table(result, _main(result), labels)
    text = as_latex(grid, labels=len(_case_columns(result)) + 1)
    files: dict[str, Callable[[Path], object]] = {
        ".tex": lambda path: path.write_text(text, encoding="utf-8")
    }
    pictures = _pictures(result, labels)
    return files | {f"{end}.pdf": partial(_save, block) for end, block in pictures.items()}


def _save(block: Plot | Panels, path: Path) -> None:
    from matplotlib import rc_context

    with rc_context(PRINT):  # type: ignore[arg-type]
        save(block, path, format="pdf", metadata={"CreationDate": None})


def _name(method: str) -> str:
    return "Truth known" if method == "known" else style.METHOD_NAMES.get(method, method)


def _truth(truth: Truth, without: Sequence[str] = ()) -> str:
    shown = [f"{name} {value:g}" for name, value in truth.parameters.items() if name not in without]
    return ", ".join([truth.family, *shown])


def _varied(result: Comparison) -> list[str]:
    """Return the parameters in which truths of one family differ."""
    first, *others = result.truths
    if any(truth.parameters.keys() != first.parameters.keys() for truth in others):
        return []
    return [k for k, v in first.parameters.items() if any(t.parameters[k] != v for t in others)]


def _main(result: Comparison) -> list[str]:
    return [n for n in dict.fromkeys((result.leading, *MAIN[result.plan])) if n in result.figures]


def _case_columns(result: Comparison) -> dict[str, tuple[str, Callable[[Any], str]]]:
    """Return the heading and the format of each column that tells the cases apart."""
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {}
    if len(varied := _varied(result)) == 1:
        key = f"truth_{varied[0]}"
        columns["truth"] = f"True {varied[0].replace('_', ' ')}", lambda row: f"{row[key]:g}"
    elif len(result.truths) > 1:
        columns["truth"] = "Truth", lambda row: str(row["truth"])
    if any(result.censored_shares):
        columns["censored_share"] = "Censored", lambda row: style.percent(row["censored_share"])
    return columns | {"tests": ("Tests", lambda row: str(row["tests"]))}


def _truths(result: Comparison) -> str:
    if len(varied := _varied(result)) == 1 or len(result.truths) == 1:
        return f"The truth: {_truth(result.truths[0], varied)}."
    numbered = enumerate(result.truths, start=1)
    return " ".join(f"Truth {number}: {_truth(truth)}." for number, truth in numbered)


def _worst(result: Comparison, method: str | None = None) -> Any:
    """Return the row, among those with the fewest tests, whose leading estimate is the worst."""
    frame = result.to_frame()
    rows = frame[
        (frame["tests"] == min(result.tests)) & ((frame["method"] == method) | (not method))
    ]
    return rows.sort_values(
        result.leading, ascending=result.leading == "achieved_reliability"
    ).iloc[0]


def _estimate(value: float, error: float) -> str:
    """Format an estimate to the digits that its error supports."""
    if not (error > 1e-9 * abs(value) and value):
        return style.number(value, 4)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return style.with_error(value, error, min(max(digits, 2), 7))


def _heading(name: str, labels: Labels) -> str:
    return style.heading(NAMES[name], style.unit_of(name, labels))


def _table(
    result: Comparison, names: Sequence[str], labels: Labels, caption: str = "", brief: bool = False
) -> Grid:
    frame = result.to_frame().sort_values(["truth", "censored_share", "tests"], kind="stable")
    cases, counts = _case_columns(result), [] if caption else ["failed_fits"]
    rows = [
        [
            *(show(row) for _, show in cases.values()),
            _name(row["method"]),
            *(_estimate(row[name], row[f"{name}_error"]) for name in names),
            *(f"{row[name]:,}" for name in counts),
        ]
        for row in frame.to_dict("records")
    ]
    caption = caption or (
        f"What each method achieves over {counted(result.replications, 'simulated campaign')}, "
        f"with standard errors. {_truths(result)}"
    )
    header = [heading for heading, _ in cases.values()]
    header += ["Method", *(_heading(name, labels) for name in names), *(["Failed"] * len(counts))]
    return Grid(caption, header, rows, brief)


def _headline(result: Comparison) -> str:
    fewest, name, parts = min(result.tests), result.leading, []
    for method in (method for method in result.methods if method != "known"):
        found = _worst(result, method)
        parts.append(f"{_name(method)} {_estimate(found[name], found[f'{name}_error'])}")
    cases = len(result.truths) * len(result.censored_shares)
    among = f", in each method's worst of {cases} cases" if cases > 1 else ""
    promise = f", where {result.promise:g} is promised" if result.promise else ""
    return (
        f"Mean {NAMES[name].lower()} of {SUBJECTS[result.plan]} planned from "
        f"{counted(fewest, 'test')}{among}{promise}: {'; '.join(parts)}."
    )


def _pictures(result: Comparison, labels: Labels) -> dict[str, Plot | Panels]:
    rows = len(_sweep(result)[1])
    legend = 0.2 * (len(result.methods) // 5)
    more = f" The first {MOST_ROWS} of {rows} cases are shown." if rows > MOST_ROWS else ""
    return {
        "": Panels(
            f"What each method achieves. Bars reach two standard errors to each side.{more}",
            lambda figure: _draw_sweeps(result, figure, labels),
            (7.0, 0.6 + legend + 2.4 * min(rows, MOST_ROWS)),
        ),
        "_spread": Plot(
            "How the outcome varies between campaigns, in the worst case with the fewest tests.",
            lambda axes: _draw_spread(result, axes, labels),
            (7.0, 3.2 + legend),
        ),
    }


def _sweep(result: Comparison) -> tuple[str, list[tuple[str, Any]]]:
    """Return the column with the most values, and the title and rows of each case of the rest."""
    frame = result.to_frame()
    along = max(SWEPT, key=lambda name: frame[name].nunique())
    groups = []
    for _, rows in frame.groupby([key for key in SWEPT if key != along]):
        groups.append((_title(result, rows.iloc[0], without=along), rows))
    if along == "truth" and len(varied := _varied(result)) == 1:
        along = f"truth_{varied[0]}"
    return along, groups


def _title(result: Comparison, row: Any, without: str = "") -> str:
    columns = [column for key, column in _case_columns(result).items() if key != without]
    return "; ".join(f"{heading}: {show(row)}" for heading, show in columns)


def _pen(result: Comparison, method: str) -> dict[str, Any]:
    index = result.methods.index(method)
    if method == "known":
        return {"color": style.PALETTE[-1], "linestyle": (0, (1, 3)), "marker": "x"}
    own = [name for name in result.methods if name not in style.COLOURS]
    colours = (*style.PALETTE[4:6], "black")
    colour = colours[own.index(method) % len(colours)] if method in own else style.COLOURS[method]
    line = style.LINES.get(method, (0, (5, 1, 1, 1, 1, 1)))
    return {"color": colour, "linestyle": line, "marker": MARKERS[index % len(MARKERS)]}


def _draw_sweeps(result: Comparison, figure: Figure, labels: Labels) -> None:
    along, groups = _sweep(result)
    second = ["mean_cost", "median_inspections", "mean_inspections", "reliability_sd"]
    if result.leading == "mean_regret":  # the cost would only repeat it
        second[0] = "achieved_failure_probability"
    names = [result.leading, next((n for n in second if n in result.figures), result.figures[-1])]
    grid = figure.subplots(min(len(groups), MOST_ROWS), 2, squeeze=False)
    for (title, rows), pair in zip(groups, grid, strict=False):
        for name, axes in zip(names, pair, strict=True):
            _draw_sweep(result, rows, along, name, style.prepared(axes), labels)
        pair[0].set_title(style.literal(title), loc="left", fontsize="medium")
    layout.shared_legend(figure, grid[0, 0])


def _draw_sweep(
    result: Comparison, rows: Any, along: str, name: str, axes: Axes, labels: Labels
) -> None:
    places = np.unique(rows[along])
    wide = along == "tests" and places[-1] > 12 * places[0]
    scale, unscale = (np.log, np.exp) if wide else (np.asarray, np.asarray)
    axes.set_xscale("log" if wide else "linear")
    # A nudge keeps the bars of equal values apart.
    nudge = min(0.012, 0.06 / len(result.methods)) * (np.ptp(scale(places)) or 4.0)
    for index, method in enumerate(result.methods):
        own = rows[rows["method"] == method].sort_values(along)
        axes.errorbar(
            unscale(scale(own[along]) + nudge * (index - (len(result.methods) - 1) / 2)),
            own[name],
            2 * own[f"{name}_error"].fillna(0),
            label=style.literal(_name(method)).lstrip("_"),
            markersize=4,
            linewidth=1.1,
            capsize=2,
            **_pen(result, method),
        )
    if name == result.leading and result.promise:
        axes.axhline(result.promise, color="black", linewidth=0.7, label="Promised", zorder=1)
    values = rows[name][rows[name] > 0]
    if len(values) and values.max() > 30 * values.min() and name != "mean_regret":
        axes.set_yscale("log", nonpositive="mask")
        top = min(axes.get_ylim()[1], 10 * values.max())
        axes.set_ylim(max(values.min() / 3, values.max() * 1e-6), top)
    elif len(values):  # one very long bar must not flatten the rest
        reach, (low, high) = 2 * rows[name].abs().max(), axes.get_ylim()
        axes.set_ylim(max(low, rows[name].min() - reach / 2), min(high, values.max() + reach))
    if len(places) == 1:
        axes.set_xlim(places[0] - 0.2, places[0] + 0.2)
    layout.ticks_at(axes, places)
    axes.set_xlabel(along.replace("truth_", "true ").replace("_", " ").capitalize())
    axes.set_ylabel(style.axis_label(NAMES[name], style.unit_of(name, labels)))


def _draw_spread(result: Comparison, axes: Axes, labels: Labels) -> None:
    row = _worst(result)
    share = result.censored_shares.index(row["censored_share"])
    values = result.values(result.leading)[
        :, row["truth"] - 1, share, result.tests.index(row["tests"])
    ]
    for method, own in zip(result.methods, values, strict=True):
        if method != "known" and np.isfinite(own).any():
            pen: dict[str, Any] = _pen(result, method) | {"marker": ""}
            axes.ecdf(own[np.isfinite(own)], label=style.literal(_name(method)).lstrip("_"), **pen)
    if result.promise:
        axes.axvline(result.promise, color="black", linewidth=0.7, label="Promised")
    if result.plan == "fleet" and (values > 0).any():
        least = (result.promise or float(np.nanmax(values))) / 1_000
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(least)))
        axes.set_xlim(left=0)
    axes.set_xlabel(style.literal(f"{_heading(result.leading, labels)}. {_title(result, row)}"))
    axes.set_ylabel("Share of campaigns\nat or under it")
    layout.legend_above(axes)


@draw.register(Comparison)
def _draw(result: Comparison, axes: Axes, labels: Labels) -> None:
    along, [(title, rows), *_] = _sweep(result)
    _draw_sweep(result, rows, along, result.leading, axes, labels)
    axes.set_xlabel(axes.get_xlabel() + style.literal(f". {title}" * bool(title)))
    layout.legend_above(axes)
