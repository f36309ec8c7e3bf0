"""The chapter on crack growth: the tests, their curves, and what a new crack will do."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesinsp.baselines.growth.residuals import FittedCurves
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.likelihoods.readings.secants import secants
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.forecasts import draw_growth_rate
from bayesinsp.reporting.loads import load_blocks

MOST_SPECIMENS, MOST_POINTS = 100, 4_000  # in one picture
FAN_UNITS = 8_000
GREY = style.PALETTE[-1]


def growth_chapter(
    model: GrowthModel, law: GrowthLaw, fit: Fit | None, curves: FittedCurves | None, labels: Labels
) -> Chapter:
    """`law` is the structure's; `fit` is that of the tests, and `curves` those of any readings."""
    form, rate = model.form, model.form.rate.replace("weibull", "Weibull")
    rate = rate if np.any(form.rate_scatter.location_and_spread(law)[1]) else "no different"
    breaks = ", unless a peak stress breaks the part sooner," * bool(form.fracture)
    blocks: list[Block] = [
        Text(
            f"A crack grows as {form.kinetics.formula}. Its rate is {rate} "
            f"between units, and{breaks} life ends at a size of "
            f"{style.with_unit(f'{form.critical_size:g}', labels.size_unit)}."
        )
    ]
    if fit is not None and curves is not None:
        blocks += _readings_blocks(model, fit, curves, labels)
    if form.load is not None:
        blocks += load_blocks(law, _rates(model, fit), labels)
    if fit is None or curves is None or law is not fit.law or _differs(model, fit.data):
        blocks.append(
            Plot(
                "The size of the crack in a new unit of the structure.",
                lambda axes: draw_fan(law, axes, labels),
            )
        )
    return Chapter("Crack growth", blocks, assumptions=_assumptions(model, law, fit, curves))


def specimens_table(fit: Fit) -> pd.DataFrame:
    """Return the posterior median and central 95% of each specimen's own parameters."""
    columns = {"specimen": fit.data.specimens, "readings": np.bincount(fit.data.specimen_index)}
    for name in ("log_rate", "initial_size"):
        if (draws := fit.samples.values.get(f"specimen_{name}")) is not None:
            levels = np.quantile(draws[:, :1_000], [0.5, 0.025, 0.975], axis=(0, 1))
            columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), levels, strict=True))
    return pd.DataFrame(columns)


def _rates(model: GrowthModel, fit: Fit | None) -> GrowthRates | None:
    if fit is not None and isinstance(fit.data, Cracks):
        with suppress(InputError):  # readings that are too rough for secants
            return secants(model.setup, fit.data)
    return fit.data if fit is not None and isinstance(fit.data, GrowthRates) else None


def _differs(model: GrowthModel, tests: Cracks) -> bool:
    """Tell whether the structure's cracks grow otherwise than those of the tests."""
    same = model.setup.tested_load(tests.stress_of(0)) == model.form.load
    return model.setup.specimen is not None or bool(model.form.fracture) or not same


def _of_tests(model: GrowthModel, tests: Cracks, labels: Labels) -> Labels:
    """Return the labels of readings, which may have a clock of their own."""
    return Labels(labels.unit(model.setup.time_unit(tests)), labels.size_unit)


def _readings_blocks(
    model: GrowthModel, fit: Fit, curves: FittedCurves, labels: Labels
) -> list[Block]:
    count, labels = len(curves.log_rates), _of_tests(model, fit.data, labels)
    start, stress = np.exp(np.median(curves.log_starts)), fit.data.stress
    law = model.setup.tested_law(fit.law.thinned(1_000), start, fit.data.stress_of(0))
    shown = f" The first {MOST_SPECIMENS} specimens are shown." if count > MOST_SPECIMENS else ""
    fixed = (
        "Times were read at fixed sizes"
        if curves.readings.timed
        else "Sizes were read at fixed times"
    )
    fan = Plot(
        "The size of the crack in a new specimen under the same test, over the tested ones.",
        lambda axes: draw_specimen_fan(law, curves, axes, labels),
    )
    rate = Plot(
        "The rate of growth against size, under the same test.",
        lambda axes: draw_growth_rate(law, curves.readings, axes, labels),
    )
    return [
        Text(
            f"{fixed}. The {counted(len(fit.data), 'reading')} show the shape of the curve, but "
            f"the evidence on life is that of {counted(count, 'test')}."
        ),
        Plot(
            f"The readings, with each specimen's fitted curve.{shown}",
            lambda axes: draw_readings(curves, axes, labels),
        ),
        *[fan] * (stress is None or not np.ptp(stress)),
        *[rate] * (model.form.load is None),
        Plot(
            "Residuals: how much earlier than its curve each crack had its size. Cracks wander, "
            "but under the right law their mean stays at zero; a shared arch or wave shows a wrong "
            "law, geometry or exponent.",
            lambda axes: draw_residuals(curves, axes, labels),
        ),
    ]


def _assumptions(
    model: GrowthModel, law: GrowthLaw, fit: Fit | None, curves: FittedCurves | None
) -> list[str]:
    lines = [
        "Each crack starts from its initial size at age 0, and wanders about its own curve."
        if law.waves
        else "Each crack starts from its initial size at age 0, and follows its curve exactly. "
        "Real cracks wander, so their remaining lives scatter more: fit readings, or give "
        "wander_sd."
    ]
    load = model.form.load
    lines += load.notes if load else []
    if fit is not None and model.setup.specimen is not None:
        lines.append(
            "The test piece's rate constants hold in the structure; its notch is not used."
        )
    if fit is not None and load is not None and load.stress_cov:
        lines.append(
            "The tests ran at exactly their stated stress, so their scatter is the material's. "
            "The scatter of stress in service comes on top of it."
        )
    if repair := model.form.repair:
        stated = ", ".join(f"{name} = {value:g}" for name, value in repair.items())
        lines.append(f"A repair leaves a flaw with {stated}, and not a new unit's.")
    if curves is not None and model.setup.specimen is None:
        largest = np.exp(curves.readings.log_sizes.max())
        if largest < 0.8 * model.form.critical_size:
            lines.append(f"The law holds beyond the largest tested size, {largest:.3g}.")
    return lines


def _shown(curves: FittedCurves) -> list[slice]:
    edges = curves.readings.edges[: MOST_SPECIMENS + 1]
    return [slice(start, end) for start, end in pairwise(edges)]


def _label_axes(axes: Axes, labels: Labels, low: float, high: float) -> None:
    if high > 20 * low:
        axes.set_yscale("log")
    axes.set_xlabel(style.axis_label("Age", labels.time_unit))
    axes.set_ylabel(style.axis_label("Crack size", labels.size_unit))


def draw_readings(curves: FittedCurves, axes: Axes, labels: Labels) -> None:
    readings, shown = curves.readings, _shown(curves)
    step = -(-shown[-1].stop // MOST_POINTS)
    for specimen, rows in enumerate(shown):
        colour, origin = style.PALETTE[specimen % 6], readings.origins[specimen]
        times, sizes = readings.times[rows], readings.log_sizes[rows]
        axes.plot(origin + times[::-step], np.exp(sizes[::-step]), ".", color=colour, markersize=3)
        along = np.linspace(curves.log_starts[specimen], sizes.max(), 80)
        ages = curves.ages_at(along, np.array([specimen]))
        within = ages <= 1.2 * times.max()
        axes.plot(origin + ages[within], np.exp(along[within]), color=colour, linewidth=0.8)
    _label_axes(axes, labels, *np.exp([curves.log_starts.min(), readings.log_sizes.max()]))


@draw.register(GrowthLaw)
def draw_fan(law: GrowthLaw, axes: Axes, labels: Labels) -> None:
    """Draw quantiles of a new crack's size against age; a failed one counts as of critical size."""
    few = law.thinned(400) if law.draws > 1 else law
    units = few.units(FAN_UNITS // few.draws, np.random.default_rng(0))
    lives = units.lives[np.isfinite(units.lives) & (units.lives > 0)]
    ends = np.quantile(lives, [0.5, 0.97]) if lives.size else np.ones(2)
    ages = np.linspace(0, min(3 * ends[0], ends[1]), 150)
    failed = units.lives[..., None] <= ages
    sizes = np.where(
        failed, law.critical_size, np.dstack([units.size_at(age) for age in ages])
    ).reshape(-1, len(ages))
    levels = np.quantile(sizes, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(ages, levels[0], levels[4], label="90% of cracks", **style.BAND)
    axes.fill_between(
        ages, levels[1], levels[3], label="50%", color=style.BAND["color"], alpha=0.3, linewidth=0
    )
    growing = np.append(True, levels[2, :-1] < law.critical_size)
    axes.plot(ages[growing], levels[2, growing], label="Median", **style.line("bayes"))
    axes.axhline(law.critical_size, color=GREY, linewidth=0.8, linestyle=":")
    _label_axes(axes, labels, levels[2, 0], law.critical_size)
    layout.legend_above(axes)


def draw_specimen_fan(law: GrowthLaw, curves: FittedCurves, axes: Axes, labels: Labels) -> None:
    for rows in _shown(curves):
        sizes = np.exp(curves.readings.log_sizes[rows])
        axes.plot(curves.readings.times[rows], sizes, color=GREY, linewidth=0.5, alpha=0.6)
    draw_fan(law, axes, labels)


def draw_residuals(curves: FittedCurves, axes: Axes, labels: Labels) -> None:
    sizes = np.exp(curves.log_sizes)
    for rows in _shown(curves):
        axes.plot(sizes[rows], 100 * curves.leads[rows], color=GREY, linewidth=0.6, alpha=0.5)
    axes.axhline(0, color="black", linewidth=0.8)
    middles, leads, errors, _ = curves.shared
    if len(middles):
        label, colour = "Mean, with two standard errors", style.PALETTE[1]
        axes.errorbar(np.exp(middles), 100 * leads, 200 * errors, fmt="o-", c=colour, label=label)
        axes.legend(frameon=False)
    if sizes.max() > 20 * sizes.min():
        axes.set_xscale("log")
    axes.set_xlabel(style.axis_label("Crack size", labels.size_unit))
    axes.set_ylabel("Lead (% of the test's duration)")


def draw_growth_fit(fit: Fit, axes: Axes, labels: Labels) -> None:
    """Draw a fit's main picture: its readings and curves, or else its fan."""
    model = fit.specification
    if isinstance(model, GrowthModel) and isinstance(fit.data, Cracks):
        labels = _of_tests(model, fit.data, labels)
        draw_readings(FittedCurves.from_draws(model, fit.data, fit.samples.values), axes, labels)
    else:
        draw_fan(fit.law, axes, labels)
