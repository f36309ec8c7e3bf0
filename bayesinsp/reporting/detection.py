"""The detection curve with its band, its trials, and a50, a90 and a90/95."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesinsp.baselines.detection import HandbookSizes
from bayesinsp.core.arrays import Array
from bayesinsp.data import Detections
from bayesinsp.laws.inspection.detection import DetectionLaw, ThresholdDetection
from bayesinsp.likelihoods.trials import DetectionForm, Trials
from bayesinsp.planning.detection import FIGURES, DetectionSizes, detection_sizes
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw

Sizes = Mapping[str, DetectionSizes]  # by method, the leading one first

_NAMES = style.METHOD_NAMES | {"plugin": "Maximum likelihood", "known": "Stated"}
_MOST_DRAWS = 8_000
_MOST_POINTS = 2_000
_GREY = "#444444"


def detection_chapter(
    sizes: Sizes,
    trials: Trials | None,
    other_forms: Mapping[DetectionForm, HandbookSizes],
    labels: Labels,
) -> Chapter:
    lead = next(iter(sizes.values()))
    caption = "The probability that one inspection finds a crack."
    if trials:
        caption += " The band holds the central 90% of the posterior, so it meets 90% at a90/95."
    blocks: list[Block] = [
        _sizes_grid(sizes, labels),
        Plot(caption, lambda axes: draw_curves(axes, sizes, trials, labels)),
    ]
    if trials and trials.form.has_signal and isinstance(line := sizes.get("plugin"), HandbookSizes):
        caption = (
            "The signals, with the maximum-likelihood line and the range that should hold 90% of "
            "them. A bend or a widening scatter calls for another size_scale or signal_scale."
        )
        blocks.append(Plot(caption, lambda axes: draw_signals(axes, line, trials, labels)))
    if trials and len(other_forms) > 1:
        blocks.append(_forms_grid(other_forms, trials.form))
    assumptions = ["Inspections are independent, given the size of the crack."]
    if trials:
        assumptions.append("Cracks in service are as easy to find as those in the trials.")
        if trials.groups:
            assumptions.append("The curve is that of a new inspector on a new crack.")
        if any(blanks := trials.blanks):
            text = f"Of {sum(blanks):,} trials with no crack, {blanks[0]:,} gave a false call."
            blocks.append(Text(f"{text} The plans allow for that rate; the curve leaves it out."))
    return Chapter("Probability of detection", blocks, _headline(lead, labels), assumptions)


def _headline(sizes: DetectionSizes, labels: Labels) -> str:
    a50, a90, bound = (
        style.with_unit(style.number(getattr(sizes, key)), labels.size_unit) for key in FIGURES
    )
    if isinstance(sizes.law, ThresholdDetection):
        return f"An inspection finds every crack of size {a90} or more, and no smaller one."
    if sizes.law.exact:
        return f"An inspection finds half of the cracks of size {a50}, and 90% of those of {a90}."
    return (
        f"With 95% probability, an inspection finds at least 90% of the cracks of size {bound} "
        "(a90/95)."
    )


def _sizes_grid(sizes: Sizes, labels: Labels) -> Grid:
    caption = "Crack sizes found 50% and 90% of the time, and the upper bound on the second"
    return Grid(
        style.heading(caption, labels.size_unit),
        ["Method", "a50", "a90", "a90/95"],
        [
            [_NAMES[method], *(style.number(getattr(result, key)) for key in FIGURES)]
            for method, result in sizes.items()
        ],
        brief=True,
    )


def _forms_grid(fits: Mapping[DetectionForm, HandbookSizes], chosen: DetectionForm) -> Grid:
    best = max(fit.log_likelihood for fit in fits.values())
    rows = [
        [
            form.size_scale,
            (form.signal_scale if form.has_signal else form.curve_link)
            + " (used)" * (form == chosen),
            f"{best - fit.log_likelihood:.1f}",
            style.number(fit.a90),
            style.number(fit.a90_95),
        ]
        for form, fit in sorted(fits.items(), key=lambda item: -item[1].log_likelihood)
    ]
    choice = "Signal scale" if chosen.has_signal else "Link"
    return Grid(
        "Other shapes of curve, by maximum likelihood. The trials hardly tell apart those within "
        "2 of the best",
        ["Size scale", choice, "Log likelihood below the best", "a90", "a90/95"],
        rows,
    )


def _size_grid(sizes: Sizes, trials: Trials | None) -> Array:
    lead = next(iter(sizes.values()))
    end = 1.6 * (lead.a90_95 if 0 < lead.a90_95 < 4 * lead.a90 else 4 * lead.a90)
    if trials:
        largest = float(trials.data.size.max())
        end = min(max(largest, end), 2 * end, 5 * largest) or largest
    return np.linspace(0, end if 0 < end < math.inf else 1.0, 201)


def _curve(law: DetectionLaw, grid: Array) -> tuple[Array, Array]:
    """Return the mean probability of detection and its central 90% band."""
    law = law.thinned(_MOST_DRAWS)
    probability = law.probability(grid)
    return law.mean(probability), law.interval(probability, 0.9)


def curve_table(sizes: Sizes, trials: Trials | None) -> pd.DataFrame:
    """Return each method's probability of detection against size."""
    grid = _size_grid(sizes, trials)
    columns = {"size": grid}
    for method, result in sizes.items():
        columns[method], band = _curve(result.law, grid)
        if not result.law.exact:
            columns[f"{method}_p05"], columns[f"{method}_p95"] = band
    return pd.DataFrame(columns)


def draw_curves(axes: Axes, sizes: Sizes, trials: Trials | None, labels: Labels) -> None:
    grid = _size_grid(sizes, trials)
    for method, result in sizes.items():
        mean, band = _curve(result.law, grid)
        axes.plot(
            grid, mean, style.LINES[method], color=style.COLOURS[method], label=_NAMES[method]
        )
        if not result.law.exact:
            axes.fill_between(grid, *band, color=style.COLOURS[method], alpha=0.2, linewidth=0)
    if trials:
        _draw_outcomes(axes, trials.data, trials.form.decision_threshold, grid[-1])
    method, lead = next(iter(sizes.items()))
    marks = [("a50", lead.a50, 0.5, "o"), ("a90", lead.a90, 0.9, "s")]
    marks += [("a90/95", lead.a90_95, 0.9, "D")] * (lead.a90_95 > lead.a90)
    for name, size, level, marker in marks:
        label = f"{name} = {style.number(size)}"
        axes.plot(size, level, marker, color=style.COLOURS[method], mec="white", ms=7, label=label)
    axes.set(xlim=(0, grid[-1]), ylim=(-0.04, 1.04), ylabel="Probability of detection")
    axes.set_xlabel(style.axis_label("Crack size", labels.size_unit))
    axes.legend(frameon=False, loc="center right")


def _draw_outcomes(axes: Axes, data: Detections, threshold: float | None, end: float) -> None:
    found = np.asarray(data.hit if threshold is None else np.asarray(data.signal) > threshold)
    step = -(-len(data) // _MOST_POINTS)
    beyond = int((data.size > end).sum())
    label = f"Trials ({beyond:,} more to the right)" if beyond else "Trials"
    axes.plot(data.size[::step], found[::step], "|", color=_GREY, alpha=0.6, label=label)


def draw_signals(axes: Axes, fit: HandbookSizes, trials: Trials, labels: Labels) -> None:
    form, data = trials.form, trials.data
    threshold = float(form.decision_threshold or 0)

    def unscaled(response: Array) -> Array:
        return threshold * np.exp(response) if form.signal_scale == "log" else threshold + response

    grid = np.geomspace(data.size.min(), data.size.max(), 100)
    line = fit.slope * (form.scaled_size(grid) - fit.law.location)
    reach = 1.645 * fit.slope * fit.law.spread
    colour = style.COLOURS["plugin"]
    axes.plot(grid, unscaled(line), "--", color=colour, label=_NAMES["plugin"], zorder=3)
    axes.fill_between(
        grid, unscaled(line - reach), unscaled(line + reach), color=colour, alpha=0.15, linewidth=0
    )
    dot = layout.marker_size(len(data), 4, 600)
    kinds = ((0, "o", "Signals"), (-1, "v", "At the floor"), (1, "^", "At the ceiling"))
    for side, marker, label in kinds:
        rows = np.flatnonzero(trials.side == side)[:: -(-len(data) // _MOST_POINTS)]
        if rows.size:
            signals = unscaled(trials.y[rows])
            axes.plot(data.size[rows], signals, marker, color=_GREY, ms=dot, alpha=0.7, label=label)
    axes.axhline(threshold, color=_GREY, linestyle=":", label="Decision threshold")
    axes.set(xscale=form.size_scale, yscale=form.signal_scale, ylabel="Signal")
    axes.set_xlabel(style.axis_label("Crack size", labels.size_unit))
    axes.legend(frameon=False, loc="upper left")
    for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        layout.log_ticks(axis)


@draw.register(DetectionSizes)
def _draw_sizes(result: DetectionSizes, axes: Axes, labels: Labels) -> None:
    fixed = "plugin" if isinstance(result, HandbookSizes) else "known"
    draw_curves(axes, {fixed if result.law.exact else "bayes": result}, None, labels)


@draw.register(DetectionLaw)
def _draw_law(law: DetectionLaw, axes: Axes, labels: Labels) -> None:
    _draw_sizes(detection_sizes(law), axes, labels)
