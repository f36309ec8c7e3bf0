"""The posterior, and the checks of the sampling."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes
from bayesinsp.inference.containers import replicates
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.base import Observations
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Chapter, Grid, Labels, Panels, Plot, Text
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.lifetime import draw_probability_plot
from bayesinsp.reporting.stress_life import draw_diagram

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRACED_DRAWS = 500
REPLICATES, MOST_VALUES, MOST_STEPS = 40, 200_000, 500  # of the predictive check
COLUMNS = ("median", "lower", "upper", "mean", "sd")


def posterior_chapter(fit: Fit, influence: str, labels: Labels) -> Chapter:
    """`influence` is the sentence on how far the priors matter."""
    checks = fit.diagnostics
    rows = [
        [name, *(style.number(summary[column], 4) for column in COLUMNS)]
        for name, summary in fit.summary().items()
    ]
    verdict = "The checks pass." if checks.trusted else " ".join(checks.doubts)
    reweighted = getattr(fit, "pareto_k", None) is not None
    source = "Reweighting NUTS's draws for the findings left" if reweighted else "NUTS took"
    title = "Posterior" if len(fit.data) else "Prior"
    seen = fit.specification.observations(fit.data)
    check = Plot(
        "Posterior predictive check: the data beside sets that are simulated from the posterior, "
        "and censored as the data were. The data should look like one of them.",
        lambda axes: _draw_replicates(fit, seen, axes, labels),
    )
    traces = Panels(
        "The trace and the histogram of each chain's first draws. The chains should look alike; "
        "black marks are divergences.",
        partial(_draw_traces, traced := _traced(fit), fit.samples.statistics["diverging"]),
        (7.0, 0.5 + 1.2 * len(traced)),
    )
    families = Grid(
        "The families, weighed by their marginal likelihoods at equal prior odds. The Bayesian "
        "plan averages over them; the plug-in plan takes the best fit (least AIC). Each "
        "family's parameters are given as if it were the right one.",
        ["Family", "Probability"],
        [[name, style.number(share)] for name, share in fit.families.items()],
        brief=True,
    )
    return Chapter(
        f"{title} of the detection curve" if fit.specification.kind == "detection" else title,
        [
            *([families] if fit.families else []),
            Grid(
                "The parameters. With few tests the mean and the deviation are unsteady, or do not "
                "exist: read the median and the interval.",
                ["Parameter", "Median", "2.5%", "97.5%", "Mean", "Deviation"],
                rows,
            ),
            Text(influence),
            *([check] if len(fit.data) and "count" not in seen.constants else []),
            Text(
                f"{source} {fit.draws:,} draws in {fit.samples.shape[0]} chains, from seed "
                f"{fit.seed}. The largest R-hat is {checks.max_rhat:.3f}, the least effective "
                f"sample size is {style.number(checks.min_ess)}, and there were "
                f"{checks.divergences:,} divergences. {verdict}"
            ),
            *([traces] if traced else []),
        ],
    )


def _draw_replicates(fit: Fit, seen: Observations, axes: Axes, labels: Labels) -> None:
    """Draw distribution functions; for trials, running sums in the order of the cracks' sizes."""
    rng, count = np.random.default_rng(fit.seed), 4 + MOST_VALUES // len(seen.values)
    picks = tuple(rng.integers(length, size=min(count, REPLICATES)) for length in fit.samples.shape)
    draws = {name: values[picks] for name, values in fit.samples.values.items()}
    rows = np.vstack([replicates(fit.specification, fit.data, draws, rng), seen.values])
    if "in_service" in seen.constants:
        rows = rows[:, seen.constants["in_service"] > 0]
    if (sizes := seen.constants.get("size")) is not None:
        x = np.broadcast_to(np.sort(sizes), rows.shape)
        y = np.cumsum((rows - rows[:-1].mean(axis=0))[:, np.argsort(sizes)], axis=1)
        axes.set_xlabel(style.axis_label("Crack size", labels.size_unit))
        axes.set_ylabel(f"{seen.quantity} up to that size, less those expected")
    else:
        x = np.sort(np.column_stack([rows.min(axis=1), rows]), axis=1)
        y = np.broadcast_to(np.linspace(0, 1, x.shape[1]), x.shape)
        low, high = np.quantile(x[:, 0], 0.1), np.quantile(x[:, -1], 0.9)  # tails may be heavy
        low, high = min(low, x[-1, 0]), max(high, x[-1, -1])
        if margin := (high - low) / 20:
            axes.set_xlim(low - margin, high + margin)
        axes.set_xlabel(style.axis_label(seen.quantity, labels.unit(seen.unit)))
        axes.set_ylabel("Cumulative share")
    shown = np.linspace(0, x.shape[1] - 1, min(x.shape[1], MOST_STEPS)).astype(np.intp)
    lines = axes.step(x.T[shown], y.T[shown], where="post", c=style.PALETTE[0], alpha=0.25, lw=0.8)
    lines[-1].set(color="#1c2329", alpha=1, linewidth=2)
    axes.legend([lines[0], lines[-1]], ["Simulated", "Data"], frameon=False, loc="upper left")


def _traced(fit: Fit) -> dict[str, Array]:
    """Return the first draws of each parameter that varies; of a skewed one, their logarithms."""
    traced = {}
    for name, values in fit.chains.items():
        values = values[:, : min(TRACED_DRAWS, fit.samples.shape[1])]
        if name in (*fit.specification.hidden, "family") or not np.ptp(values) > 0:
            continue
        if values.min() > 0 and values.max() > 10 * np.median(values):
            name, values = f"ln {name}", np.log(values)
        traced[name] = np.nan_to_num(values, posinf=700.0)
    return traced


def _draw_traces(traced: Mapping[str, Array], diverging: Array, figure: Figure) -> None:
    """Draw each parameter's trace, and beside it each chain's histogram on the same scale."""
    figure.set_layout_engine("none")  # the margins are known, and to find them is slow
    height = figure.get_figheight()
    margins = {"left": 0.1, "right": 0.99, "bottom": 0.5 / height, "top": 1 - 0.25 / height}
    grid = margins | {"hspace": 0.4}
    rows = figure.subplots(len(traced), squeeze=False, sharex=True, gridspec_kw=grid)[:, 0]
    for axes, (name, values) in zip(rows, traced.items(), strict=True):
        edges, length = np.linspace(values.min(), values.max(), 31), values.shape[1]
        counts = np.array([np.histogram(chain, edges)[0] for chain in values])
        spreads = length * (1.03 + 0.22 * counts / counts.max())  # further axes are slow to draw
        for chain, spread, colour in zip(values, spreads, cycle(style.PALETTE)):
            axes.plot(chain, color=colour, linewidth=0.4, alpha=0.6)
            axes.plot(spread, (edges[1:] + edges[:-1]) / 2, color=colour, linewidth=1)
        marked = diverging[:, :length].nonzero()
        axes.plot(marked[1], values[marked], "k|")
        style.prepared(axes).set_title(name, fontsize="medium", loc="right", y=1)
        axes.locator_params(axis="y", nbins=4)
        axes.spines["bottom"].set_bounds(0, length)
    axes.set(xticks=[0, length // 2, length], xlim=(0, 1.26 * length))
    axes.set_xlabel("Draw", x=0.4)


@draw.register(Fit)
def _draw_fit(fit: Fit, axes: Axes, labels: Labels) -> None:
    if isinstance(fit.data, Lifetimes) and len(fit.data) and fit.specification.loaded:
        draw_diagram(fit.law, fit.specification.load, fit.data, axes)  # type: ignore[attr-defined]
    elif isinstance(fit.data, Lifetimes) and len(fit.data):
        draw_probability_plot(fit.data, {"bayes": fit.law}, axes, labels)
    elif fit.specification.kind == "growth":
        from bayesinsp.reporting.growth import draw_growth_fit

        draw_growth_fit(fit, axes, labels)
    else:
        draw(fit.law, axes, labels)
