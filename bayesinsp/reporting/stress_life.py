"""The S-N diagram, and the design curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes
from bayesinsp.laws.lifetime.stress_life import StressLifeLaw
from bayesinsp.laws.loads import Load
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.loads import spectrum_panels

INK, MOST_POINTS, MOST_LINES = "#1c2329", 1_000, 8
PLOTTED_VALUES = 4_000
FORMS = {
    "basquin": "Basquin's curve, with no fatigue limit",
    "stromeyer": "Stromeyer's curve, with one fatigue limit",
    "random_limit": "Pascual and Meeker's curve, with a fatigue limit of each unit's own",
}


def curve_chapter(
    model: Any,
    tests: Lifetimes | None,
    laws: Mapping[str, Any],
    curves: Mapping[str, Any],
    p_value: float | None,
) -> Chapter:
    method, curve = next(iter(curves.items()))
    levels = list(dict.fromkeys(curve["survival"]))
    header = ["Stress range", *(f"{style.percent(level)} survive" for level in levels)]
    rows = [
        [f"{stress:g}", *map(style.with_error, part["life"], part["life_error"])]
        for stress, part in curve.groupby("stress", sort=False)
    ]
    if "plugin" in curves:
        header.append(f"Plug-in, {style.percent(levels[0])}")
        for row, life in zip(rows, curves["plugin"]["life"][:: len(levels)], strict=True):
            row.append(style.number(life))
    blocks: list[Block] = [
        Plot(
            "The S-N diagram. An arrow is a run-out: its life is longer. One new unit in twenty "
            "fails to the left of the predictive 5% curve.",
            lambda axes: draw_diagram(laws[method], model.load, tests, axes, laws.get("plugin")),
            (7.0, 4.4),
        ),
        Grid(
            "The design curve: cycles at a constant stress"
            + ", with the uncertainty of the curve averaged in." * (method == "bayes"),
            header,
            rows,
            brief=True,
        ),
    ]
    if model.load.varying:
        caption = "The load: how often each range is exceeded, and which ranges do the damage."
        blocks.append(spectrum_panels(caption, model.load, _damages(laws[method], model.load)))
    if tests is not None:
        verdict = (
            f"{tests.describe()}. The posterior predictive p-value is {style.number(p_value, 2)}: "
            "the share of simulated test campaigns that fit the curve worse than the real one."
        )
        blocks.insert(0, Text(verdict))
    assumptions = [
        f"Lives are {laws[method].family} about {FORMS[model.curve]}.",
        "The tests and the load state stress in the same way, and at the same stress ratio. The "
        "load's cycles are counted in the unit of the test lives.",
        *(note for note in model.load.notes if "order of the loads" not in note),
    ]
    if model.load.varying:
        assumptions.append(
            "A unit fails when Miner's sum reaches exactly 1. The order of the loads is left out, "
            "and cycles under a fatigue limit stay harmless; real sums are often well under 1."
        )
    return Chapter("The S-N curve", blocks, assumptions=assumptions)


def _damages(law: Any, load: Load) -> Array:
    """Return each range's term in Miner's sum, on the predictive median curve."""
    stresses = load.cycles.merged(40).ranges
    lives = np.nan_to_num(_lives(law, stresses, np.array([1e-2, 1e20]))[1], nan=1e100)
    logs = np.interp(np.log(load.cycles.ranges), np.log(stresses), np.log(lives), left=230.0)
    return load.cycles.counts * np.exp(-logs)


def _lives(law: Any, stresses: Array, ages: Array) -> Array:
    """Return the predictive 5% and 50% lives, as (2, stresses); NaN beyond `ages`."""
    law = law.at_most(max(400, PLOTTED_VALUES // law.at_stress(1).width))
    low, step = np.full((2, len(stresses)), ages[0]), np.log(ages[1] / ages[0])
    both = law.at_stress(np.tile(stresses, 2))
    for _ in range(12):
        trial = low * np.exp(step := step / 2)
        low = np.where(both.survival(trial.ravel()).reshape(2, -1) > [[0.95], [0.5]], trial, low)
    return np.where((low > ages[0]) & (low * np.exp(2 * step) < ages[1]), low, np.nan)


def draw_diagram(
    law: Any, load: Load, tests: Lifetimes | None, axes: Axes, plugin: Any = None
) -> None:
    served = ranges = load.cycles.ranges
    if banded := len(ranges) > MOST_LINES:  # then those that do 98% of the damage, at a slope of 3
        damages = np.cumsum(load.cycles.counts * (ranges / ranges[-1]) ** 3)
        served = ranges[np.searchsorted(damages, damages[-1] * np.array([0.01, 0.99]))]
    tested = served[[0, -1]] * [0.6, 1.6] if tests is None or tests.stress is None else tests.stress
    ends = np.array([min(served[0], tested.min()) / 1.08, max(served[-1], tested.max()) * 1.08])
    if tests is None:
        ages = law.at_stress(ends[1]).typical_life() * np.array([0.1, 1e3])
    else:
        seen = np.where(tests.survived, tests.lower, tests.upper)
        ages = np.array([seen.min() / 5, seen.max() * 5 * (tested.min() / ends[0]) ** 2])
    axes.set(xscale="log", yscale="log", xlim=ages, ylim=ends)
    if tests is not None:
        _draw_tests(tests, axes)
    stresses = np.geomspace(ends[0], ends[1], 50)
    early, median = _lives(law, stresses, ages * [0.01, 100])
    axes.plot(median, stresses, label="Median", **style.line("bayes"))
    axes.plot(early, stresses, label="Predictive 5%", color=style.PALETTE[0], linestyle="-.")
    if plugin is not None:
        early = _lives(plugin, stresses, ages * [0.01, 100])[0]
        axes.plot(early, stresses, label="Plug-in 5%", **style.line("plugin"))
    green: dict[str, Any] = {"color": style.PALETTE[2], "zorder": 1}
    if banded:
        axes.axhspan(*served, alpha=0.12, label="Main ranges in service", **green)
    else:
        axes.hlines(served, *ages, linestyle=":", label="In service", **green)
    axes.set(xlabel="Cycles", ylabel="Stress range")
    layout.log_ticks(axes.yaxis)
    layout.legend_above(axes)


def _draw_tests(tests: Lifetimes, axes: Axes) -> None:
    tests = tests.merged()
    assert tests.stress is not None
    shown = np.arange(len(tests)) % -(-len(tests) // MOST_POINTS) == 0
    exact, out, between = (kind & shown for kind in (tests.exact, tests.survived, tests.interval))
    pen: dict[str, Any] = {"color": INK, "linestyle": "none"}
    if exact.any():
        axes.plot(
            tests.lower[exact],
            tests.stress[exact],
            marker="o",
            markersize=layout.marker_size(exact.sum(), 3.5, 200),
            alpha=0.7,
            label="Failure",
            **pen,
        )
    if out.any():
        axes.plot(
            tests.lower[out],
            tests.stress[out],
            marker=r"$\rightarrow$",
            markersize=layout.marker_size(out.sum(), 12, 8),
            label=f"Run-outs ({tests.count[tests.survived].sum():,})",
            **pen,
        )
    if between.any():
        lower, upper = tests.lower[between], tests.upper[between]
        axes.hlines(
            tests.stress[between],
            np.where(lower > 0, lower, upper / 1e3),
            upper,
            color=INK,
            alpha=0.4,
            linewidth=3,
            label="Failure in an interval",
        )
    several = np.flatnonzero(out & (tests.count > 1))
    gaps = np.diff(np.sort(np.log(tests.stress[several])))
    crowded = (gaps < np.ptp(np.log(axes.get_ylim())) * layout.ROW / layout.room(axes)[1]).any()
    for at in () if crowded else several:
        place = tests.lower[at], tests.stress[at]
        axes.annotate(str(tests.count[at]), place, (8, -3), textcoords="offset points", fontsize=8)


@draw.register(StressLifeLaw)
def _draw_law(law: StressLifeLaw, axes: Axes, labels: Labels) -> None:
    draw_diagram(law, law.load, None, axes)
