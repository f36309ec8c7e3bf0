"""A calibration's chapter and rank plots."""

import numpy as np
from scipy import special

from bayesinsp.core.text import counted
from bayesinsp.experiments.calibration import LEVEL, PLACES, Calibration
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Figure, Grid, Labels, Panels, Text
from bayesinsp.reporting.dispatch import draw

READING = (
    "Each true value was ranked among the draws of a fit to data simulated from it. Ranks piled at "
    "both ends mean that the posterior is too narrow, a hump that it is too wide, and a slope that "
    "it is biased. Passing shows that the computation is right for data that follow the model. It "
    "does not show that real data do."
)


def calibration_chapter(result: Calibration) -> Chapter:
    rows = [
        (
            str(name),
            style.number(row["significance"], 2),
            "yes" if row["uniform"] else "NO",
            style.with_error(row["coverage_90"], row["coverage_90_error"]),
        )
        for name, row in result.to_frame().iterrows()
    ]
    kind, fits = result.model.kind, counted(result.replications, "fit")
    blocks: list[Block] = [
        Grid(
            f"The {kind} model's ranks over {fits} ({result.failed_fits:,} failed, "
            f"{result.untrusted_fits:,} in doubt). A quantity fails at a significance of "
            f"{result.level:.2g}.",
            ("Quantity", "Significance", "Uniform", "Coverage of the 90% interval"),
            rows,
            brief=True,
        ),
        Text(READING),
        Panels(
            "Left: the ranks, with the range that holds 99% of bars by chance. Right: their "
            "cumulative share less a uniform one, which passes if it stays within the band.",
            lambda figure: _draw_panels(result, figure),
            (7.0, 0.5 + 1.7 * len(result.ranks)),
        ),
    ]
    if result.failures:
        reasons = [(reason, f"{count:,}") for reason, count in list(result.failures.items())[:10]]
        blocks.append(Grid("Why fits failed.", ("Reason", "Fits"), reasons))
    assumptions = [
        f"Prior on {name}: {prior.describe()}."
        for name, prior in result.model.priors_for(result.layout).items()
    ]
    assumptions.append(f"A correct {kind} model fails by chance in at most {LEVEL:.0%} of runs.")
    if result.redrawn:
        assumptions.append(
            f"{counted(result.redrawn, 'simulated data set')} that the {kind} model refuses to fit "
            "gave way to new ones. That depends on the data alone, so it does not tilt the ranks."
        )
    return Chapter(f"Calibration of the {kind} model", blocks, result.verdict, assumptions)


def _draw_panels(result: Calibration, figure: Figure) -> None:
    grid = figure.subplots(len(result.ranks), 2, squeeze=False, sharex=True)
    for name, (left, right) in zip(result.ranks, grid, strict=True):
        _draw_histogram(result, name, style.prepared(left))
        _draw_departures(result, [name], style.prepared(right))
        left.set_title(name, loc="left", fontsize="medium")
    for axes in grid[-1]:
        axes.set_xlabel("Rank of the true value")


def _draw_histogram(result: Calibration, name: str, axes: Axes) -> None:
    ranks = result.found(name)
    bins = 20 if len(ranks) >= 400 else 10 if len(ranks) >= 100 else 5
    below = special.bdtr(np.arange(len(ranks) + 1), len(ranks), 1 / bins)
    low, high = np.searchsorted(below, [0.005, 0.995])
    axes.axhspan(low, high, **style.BAND)
    axes.hist(ranks, bins=bins, range=(0, PLACES), color=style.PALETTE[0], rwidth=0.8)
    axes.set_ylabel("Fits")


def _draw_departures(result: Calibration, names: list[str], axes: Axes) -> None:
    test = result.uniformity
    places = np.arange(1, PLACES)
    low, high = (edge / test.count - test.shares for edge in test.band(result.level))
    axes.fill_between(places, low, high, **style.BAND)
    for index, name in enumerate(names):
        departure = test.cumulative(result.found(name)) / test.count - test.shares
        turn, colour = divmod(index, len(style.PALETTE))
        line = ("-", "--", ":")[turn % 3]
        axes.plot(places, departure, line, color=style.PALETTE[colour], label=name)
    axes.set_ylabel("Excess share")


@draw.register(Calibration)
def _draw(result: Calibration, axes: Axes, labels: Labels) -> None:
    _draw_departures(result, list(result.ranks), axes)
    axes.set_xlabel("Rank of the true value")
    layout.legend_above(axes)
