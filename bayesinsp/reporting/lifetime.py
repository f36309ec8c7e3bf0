"""How well a lifetime model fits its tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesinsp.baselines.goodness import AndersonDarling
from bayesinsp.baselines.nonparametric import failure_curve
from bayesinsp.data import Lifetimes
from bayesinsp.laws import standard
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Chapter, Labels, Plot, Text
from bayesinsp.reporting.life import light, survival_band

TICKS = (1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9, 0.99)
MOST_POINTS = 400


def tests_chapter(
    tests: Lifetimes,
    laws: Mapping[str, Any],
    test: AndersonDarling | None,
    p_value: float,
    labels: Labels,
) -> Chapter:
    family = laws["bayes"].family
    verdicts = [
        f"The posterior predictive p-value is {style.number(p_value, 2)}: the share of simulated "
        "test campaigns that fit the model worse than the real one."
    ]
    if test is not None:
        verdicts.append(
            f"The Anderson-Darling statistic is {style.number(test.statistic)}, at a significance "
            f"level of {style.number(test.significance, 2)}."
        )
    verdicts.append("A value under 0.05 speaks against the model; few tests can seldom do so.")
    return Chapter(
        "The tests",
        [
            Text(f"{tests.describe()}. " + " ".join(verdicts)),
            Plot(
                "Probability plot. The points assume no family; points that bend away from the "
                "band speak against this one.",
                lambda axes: draw_probability_plot(tests, laws, axes, labels),
            ),
        ],
        assumptions=[
            f"Lives follow the {family} family, also below the shortest test, where no data "
            "can check it.",
            "Units in service are made and loaded as the tested ones were.",
        ],
    )


def _ages(tests: Lifetimes, margin: float) -> Any:
    seen = np.concatenate([tests.lower, tests.upper])
    seen = seen[np.isfinite(seen) & (seen > 0)]
    return np.geomspace(seen.min() / margin, seen.max() * 1.3, 80)


def draw_probability_plot(
    tests: Lifetimes, laws: Mapping[str, Any], axes: Axes, labels: Labels
) -> None:
    law, ages = light(laws["bayes"]), _ages(tests, 2.2)
    noise = getattr(law, "noise", standard.NORMAL)

    def paper(probability: Any) -> Any:
        return noise.quantile(np.clip(probability, 1e-15, 1 - 1e-15))

    steps, failed = failure_curve(tests)
    if not tests.interval.any():  # a step is plotted at its middle
        failed = (failed + np.append(0.0, failed[:-1])) / 2
    if (entry := tests.entry.min()) > 0:
        failed = 1 - (1 - failed) * law.survival(entry)
    shown = np.unique(np.geomspace(1, max(len(steps), 1), MOST_POINTS).round().astype(int) - 1)
    shown = np.arange(len(steps)) if len(steps) <= MOST_POINTS else shown
    band = paper(1 - survival_band(law, ages))
    axes.fill_between(ages, *band, label="90% credible band", **style.BAND)
    axes.plot(ages, paper(1 - law.survival(ages)), label="Predictive", **style.line("bayes"))
    if "plugin" in laws:
        fitted = paper(1 - laws["plugin"].survival(ages))
        axes.plot(ages, fitted, label="Maximum likelihood", **style.line("plugin"))
    dot = layout.marker_size(len(shown), 4, 120)
    axes.plot(
        steps[shown], paper(failed[shown]), "o", color="#1c2329", markersize=dot, label="Tests"
    )
    lowest = min(0.005, failed.min(initial=1.0) / 3)
    highest = 0.995 if failed.max(initial=0.0) > 0.3 else 0.6
    ticks = [tick for tick in TICKS if lowest <= tick <= highest]
    axes.set_yticks(paper(np.array(ticks)), [style.percent(tick) for tick in ticks])
    axes.set(ylim=paper(np.array([lowest, highest])), ylabel="Probability of failure")
    axes.set(xscale="log", xlim=ages[[0, -1]], xlabel=style.axis_label("Age", labels.time_unit))
    layout.log_ticks(axes.xaxis)
    axes.legend(frameon=False, loc="upper left")
