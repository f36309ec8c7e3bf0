"""The life of a new unit, by each method."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.life import PredictiveLife, predictive_life
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Axes, Chapter, Grid, Labels, Plot
from bayesinsp.reporting.dispatch import draw

PLOTTED_DRAWS, PLOTTED_VALUES = 2_000, 100_000


def light(law: LifeLaw) -> LifeLaw:
    """Return as many draws as a picture needs."""
    most = min(PLOTTED_DRAWS, max(200, PLOTTED_VALUES // law.width // law.dearness**2))
    return law.at_most(most)


def survival_band(law: LifeLaw, ages: Array, fleet_size: int = 1) -> Array:
    """Return the central 90% of the draws' own survival curves, as (2, ages)."""
    return law.interval(np.exp(law.log_survival(ages, fleet_size)), 0.9)


def life_chapter(lives: Mapping[str, PredictiveLife], labels: Labels, *, leads: bool) -> Chapter:
    first = next(iter(lives.values()))
    rows = [
        [
            style.METHOD_NAMES[method],
            *(style.with_error(*pair) for pair in zip(life.ages, life.ages_error, strict=True)),
        ]
        for method, life in lives.items()
    ]
    ages = dict(zip(first.probabilities, first.ages, strict=True))
    headline = (
        f"A new unit has a 5% chance of failing by "
        f"{style.with_unit(style.due(ages[0.05]), labels.time_unit)}; its median life is "
        f"{style.number(ages[0.5])}."
    )
    unit = f", in {labels.time_unit}" if labels.time_unit else ""
    return Chapter(
        "Life of a new unit",
        [
            Grid(
                f"The age by which one new unit has failed with each probability{unit}.",
                ["Method", *map(style.percent, first.probabilities)],
                rows,
                brief=leads,
            ),
            Plot(
                "The predictive distribution of life: the scatter between units and, but for the "
                "plug-in, the uncertainty of the parameters.",
                lambda axes: draw_lives(lives, axes, labels),
            ),
        ],
        headline if leads else "",
    )


def draw_lives(lives: Mapping[str, PredictiveLife], axes: Axes, labels: Labels) -> None:
    first = next(iter(lives.values()))
    usable = first.ages[np.isfinite(first.ages) & (first.ages > 0)]
    if not usable.size:
        usable = np.array([first.law.typical_life()])
    wide = usable[-1] > 30 * usable[0]
    ages = np.linspace(0.6 * usable[0], 1.25 * usable[-1], 80)
    if wide:
        ages = np.geomspace(max(usable[0] / 2, usable[-1] * 1e-12), usable[-1] * 2, 80)
        axes.set_xscale("log")
    for method, life in lives.items():
        law, pen = light(life.law), style.line(method if len(lives) > 1 else "known")
        name = style.METHOD_NAMES.get(method, "Predictive")
        failed = -np.expm1(law.log_survival(ages))
        axes.plot(ages, law.mean(failed), label=name, **pen)
        if not law.exact:
            band = law.interval(failed, 0.9)
            axes.fill_between(ages, *band, label="90% credible band", **style.BAND)
    axes.set(xlabel=style.axis_label("Age", labels.time_unit), ylabel="Probability of failure")
    axes.set_ylim(0, 1)
    axes.legend(frameon=False, loc="upper left")


@draw.register(PredictiveLife)
def _draw_life(life: PredictiveLife, axes: Axes, labels: Labels) -> None:
    draw_lives({"": life}, axes, labels)


@draw.register(LifeLaw)
def _draw_law(law: LifeLaw, axes: Axes, labels: Labels) -> None:
    _draw_life(predictive_life(light(law)), axes, labels)
