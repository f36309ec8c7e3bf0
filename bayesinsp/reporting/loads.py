"""Pictures of a load and of the law that it drives: exceedances, damage, and da/dN against ΔK."""

from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data.rates import GrowthRates
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.readings.rates import log_rates
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Figure, Labels, Panels, Plot

BLUE, GREY = style.PALETTE[0], style.PALETTE[-1]
BARS, MOST_POINTS = 24, 4_000


def load_blocks(law: GrowthLaw, tests: GrowthRates | None, labels: Labels) -> list[Block]:
    load = law.form.load
    assert load is not None
    band = "credible band of the median unit" if law.draws > 1 else "range of units"
    blocks: list[Block] = [
        Plot(
            f"da/dN against ΔK. The band is the 90% {band}. The shaded ΔK is that of the "
            "cycles that grow the structure's crack, from its initial size to its critical one.",
            lambda axes: draw_rates(law, tests, axes, labels),
        )
    ]
    if not load.varying:
        return blocks
    caption = (
        "The load: how often each range is exceeded, and which ranges grow the median crack over "
        "its life. The order of the loads is left out."
    )
    shares = growth_shares(law, _sizes(law, 2)[0])[1].sum(axis=0)
    return [spectrum_panels(caption, load, shares, labels.time_unit), *blocks]


def spectrum_panels(caption: str, load: Load, damages: Array, time_unit: str = "") -> Panels:
    """`damages` are those that each range of the load's cycles does."""

    def draw(figure: Figure) -> None:
        left, right = map(style.prepared, figure.subplots(1, 2))
        cycles = load.cycles
        exceeding, shares = (
            np.cumsum(cycles.counts[::-1])[::-1],
            100 * damages / (damages.sum() or 1),
        )
        shown = slice(
            np.count_nonzero(exceeding > 1e-9 * exceeding[0]) if cycles.continuous else None
        )
        ranges = cycles.ranges[shown]
        left.step(
            [*exceeding[shown], exceeding[shown][-1] / 3], [*ranges, ranges[-1]], where="post"
        )
        left.set(xscale="log", ylabel="Stress range", ylim=(0, None))
        left.set_xlabel(style.axis_label("Exceedances per unit of time", time_unit))
        if len(ranges) > BARS:
            right.stairs(*_binned(ranges, shares[shown]), fill=True, color=BLUE)
        else:
            right.bar(
                ranges, shares, width=min(ranges[-1] / BARS, np.diff(ranges).min()), color=BLUE
            )
        after = "" if load.walker_exponent is None else ", after Walker's rule"
        right.set(xlabel=f"Stress range{after}", ylabel="Share of the damage (%)", xlim=(0, None))

    return Panels(caption, draw)


def _binned(ranges: Array, shares: Array) -> tuple[Array, Array]:
    """Return the share in each of equal bins, and their edges.

    A range's share is spread half way to its neighbours, and over one bin at most. Else a bin
    would stand out for holding one range more than the next.
    """
    reach = np.minimum(np.diff(ranges), ranges[-1] / BARS) / 2
    starts, ends = ranges - np.append(reach[0], reach), ranges + np.append(reach, reach[-1])
    totals = np.cumsum(shares)
    knots = (
        np.column_stack([starts, ends]).ravel(),
        np.column_stack([totals - shares, totals]).ravel(),
    )
    edges = np.linspace(min(0.0, starts[0]), ends[-1], BARS + 1)
    return np.diff(np.interp(edges, *knots)), edges


def _medians(law: GrowthLaw) -> dict[str, Any]:
    return {name: np.median(values) for name, values in law.thinned(1_000).parameters.items()}


def _sizes(law: GrowthLaw, count: int) -> Array:
    start = float(np.median(law.thinned(32).unbroken().cohort().paths_at(0.0).size_at(0.0)))
    return np.geomspace(max(start, 1e-6 * law.critical_size), law.critical_size, count)


def growth_shares(law: GrowthLaw, start: float) -> tuple[Array, Array]:
    """Return ΔK by size and range, and each one's share of a median crack's life."""
    load, sizes = law.form.load, np.geomspace(min(start, law.critical_size), law.critical_size, 200)
    assert load is not None
    intensities = law.form.intensity(sizes)[:, None] * load.cycles.ranges
    rates = load.cycles.counts * np.exp(log_rates(law.form, _medians(law), np.log(intensities)))
    rates *= intensities >= load.threshold
    totals = np.where(rates.any(axis=1), rates.sum(axis=1), np.inf)
    shares = (sizes / totals)[:, None] * (rates / totals[:, None])
    return intensities, shares / (shares.sum() or 1)


def draw_rates(law: GrowthLaw, tests: GrowthRates | None, axes: Axes, labels: Labels) -> None:
    form, few = law.form, law.thinned(1_000) if law.draws > 1 else law
    assert form.load is not None
    intensities, shares = growth_shares(law, _sizes(law, 2)[0])
    shares += 1e-300 * form.load.cycles.counts / form.load.cycles.counts.sum()
    served = np.average(intensities, axis=1, weights=shares)
    ends = np.array([served.min(), served.max(), *([] if tests is None else tests.delta_k)])
    least = ends.min() / 1.3
    delta_k = np.geomspace(least, max(ends.max(), form.load.threshold) * 1.3, 300)
    if few.draws > 1:
        logs = log_rates(form, {k: few.column(k) for k in few.parameters}, np.log(delta_k))
        logs = np.quantile(logs, [0.05, 0.5, 0.95], axis=0)
    else:
        logs = log_rates(form, _medians(law), np.log(delta_k), np.array([[-1.645], [0], [1.645]]))
    logs = np.where(delta_k < form.load.threshold, np.nan, logs)
    axes.axvspan(served.min(), served.max(), color=GREY, alpha=0.08, linewidth=0)
    if tests is not None:
        rows = slice(None, None, -(-len(tests) // MOST_POINTS))
        axes.plot(
            tests.delta_k[rows], tests.rate[rows], ".", c=GREY, ms=3, alpha=0.6, label="Tests"
        )
    axes.fill_between(delta_k, *np.exp(logs[::2]), color=BLUE, alpha=0.3, linewidth=0)
    axes.plot(delta_k, np.exp(logs[1]), color=BLUE, linewidth=1, label="Median unit", zorder=3)
    if form.load.threshold > least:
        axes.axvline(form.load.threshold, color="black", linestyle=":", label="Threshold")
    axes.set(xscale="log", yscale="log", xlabel="Stress intensity range, ΔK")
    axes.set_ylabel(style.axis_label("da/dN", labels.size_unit and f"{labels.size_unit}/cycle"))
    layout.log_ticks(axes.xaxis)
    axes.legend(frameon=False, loc="lower right")
