"""Pictures of what a crack will do: its rate, one unit's future, and how such forecasts fared."""

import numpy as np
from scipy.special import ndtri

from bayesinsp.experiments.backtest import DUE, OUTSIDE, Backtest
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.likelihoods.readings.reduction import Readings
from bayesinsp.planning.in_service import ServicePlan
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Labels, Plot, Text

BLUE, ORANGE, GREY = style.PALETTE[0], style.PALETTE[1], style.PALETTE[-1]
SECANTS, MOST_SPECIMENS = 20, 100


def draw_growth_rate(law: GrowthLaw, readings: Readings, axes: Axes, labels: Labels) -> None:
    """Draw the median specimen's da/dt with its credible band, over the secants of the readings."""
    for specimen, (first, last) in enumerate(zip(readings.first, readings.last, strict=True)):
        rows = np.unique(np.linspace(first, last, SECANTS + 1).round().astype(int))
        sizes, times = np.exp(readings.log_sizes[rows]), readings.times[rows]
        rates = np.diff(sizes) / np.where(np.diff(times) > 0, np.diff(times), np.nan)
        label = None if specimen else "Between readings"
        if specimen < MOST_SPECIMENS:
            axes.plot(
                (sizes[1:] + sizes[:-1]) / 2, rates, ".", c=GREY, ms=3, alpha=0.4, label=label
            )
    few, tested = law.thinned(1_000), np.exp(readings.log_sizes)
    cohort = few.cohort()
    least = max(min(np.median(cohort.size_range[0]), tested.min()), 1e-3 * tested.min())
    edges = np.geomspace(least, law.critical_size, 121)
    rates = np.exp(cohort.paces(0.0)) * np.diff(edges)
    rates = rates / np.diff(few.kernel.damage(np.log(edges)[None]))
    sizes, (low, median, high) = (
        np.sqrt(edges[1:] * edges[:-1]),
        np.quantile(rates, [0.05, 0.5, 0.95], axis=0),
    )
    axes.fill_between(
        sizes, low, high, color=BLUE, alpha=0.3, linewidth=0, label="90% credible band"
    )
    axes.plot(sizes, median, color=BLUE, linewidth=1, label="Median specimen")
    unit = labels.size_unit and labels.time_unit and f"{labels.size_unit}/{labels.time_unit}"
    axes.set(xscale="log", yscale="log", xlabel=style.axis_label("Crack size", labels.size_unit))
    axes.set_ylabel(style.axis_label("Growth rate, da/dN", unit))
    layout.log_ticks(axes.xaxis)
    layout.log_ticks(axes.yaxis)
    axes.legend(frameon=False, loc="upper left")


def backtest_blocks(test: Backtest, labels: Labels) -> list[Block]:
    together = f" Up to {test.left_out} were left out at a time." * (test.left_out > 1)
    verdict = "That is a clear miss." if test.missed else "That is no clear miss."
    caption = "Back-test: where each specimen's real growth fell in its forecast. Low is too early."
    return [
        Text(f"{test.describe()}{together} {verdict}"),
        Plot(caption, lambda axes: draw_backtest(test, axes, labels)),
    ]


def draw_backtest(test: Backtest, axes: Axes, labels: Labels) -> None:
    ticks = np.array([0.001, DUE, OUTSIDE / 2, 0.5, 1 - OUTSIDE / 2, 0.999])
    axes.axhspan(*ndtri(ticks[[2, 4]]), **style.BAND, label="90% interval")
    axes.axhline(ndtri(DUE), color=ORANGE, linestyle="--", linewidth=1, label="99% due time")
    for _, own in test.forecasts.groupby("specimen"):
        scores = ndtri(own["probability"].clip(1e-4, 1 - 1e-4))
        axes.plot(own["size"], scores, "o-", color=GREY, markersize=3, linewidth=0.5)
    axes.set_yticks(ndtri(ticks), [style.percent(tick) for tick in ticks])
    axes.set(xlabel=style.axis_label("Crack size at the forecast", labels.size_unit), ylim=(-4, 4))
    axes.set_ylabel("Forecast share of faster cracks")
    layout.legend_above(axes)


def draw_unit(plan: ServicePlan, unit: str, axes: Axes, labels: Labels) -> None:
    """Draw a unit's readings, the fan of its future sizes, the critical size and its due time."""
    reached, at = plan.size_forecast(unit), plan.units.index(unit)
    times, sizes = reached["time"].to_numpy(), reached["size"].to_numpy()
    for ends, alpha, label in (((0.05, 0.95), 0.15, "90% of futures"), ((0.25, 0.75), 0.3, "50%")):
        axes.contourf(times, sizes, reached, ends, colors=BLUE, alpha=alpha)
        axes.fill_between([], [], color=BLUE, alpha=alpha, linewidth=0, label=label)
    axes.contour(times, sizes, reached, [0.5], colors=BLUE, linewidths=1.2)
    readings = reached.attrs["reading_times"], reached.attrs["reading_sizes"]
    axes.plot(*readings, "o", color="black", markersize=4, label="Readings", clip_on=False)
    axes.axhline(sizes[-1], color=GREY, linestyle=":", label="Critical size")
    if np.isfinite(due := plan.times[at] + plan.figures["next_interval"][at]):
        axes.axvline(due, color=ORANGE, linestyle="--", label=f"Due at {style.due(due)}")
    start = np.min(readings[0], initial=times[0])
    axes.set(
        xlim=(start - 0.03 * (times[-1] - start), times[-1]), ylim=(sizes[0], 1.03 * sizes[-1])
    )
    axes.set_xlabel(style.axis_label("Time in service", labels.time_unit))
    axes.set_ylabel(style.axis_label("Crack size", labels.size_unit))
    layout.legend_above(axes)
