"""Pictures of a maintenance plan."""

from typing import Any

import numpy as np

from bayesinsp.core.arrays import spread
from bayesinsp.core.text import counted
from bayesinsp.planning.maintenance import MaintenancePlan, MaintenanceStrategy
from bayesinsp.planning.maintenance.problem import SMALLEST_PROBABILITY
from bayesinsp.reporting import layout
from bayesinsp.reporting.blocks import Axes, Figure, Labels
from bayesinsp.reporting.dispatch import draw, size_of
from bayesinsp.reporting.maintenance.names import short_name, tag
from bayesinsp.reporting.style import PALETTE, axis_label, prepared

SIMPLE = {"none": (PALETTE[6], ":"), "repair": (PALETTE[1], "--"), "detect": (PALETTE[2], "-.")}
KINDS = {
    "No action": "#bbbbbb",
    "Time-based": PALETTE[1],
    "Detection-based": PALETTE[2],
    "Condition-based": PALETTE[5],
    "Repairs on a date and inspections": PALETTE[3],
}
MOST_BARS = 30


def featured(plan: MaintenancePlan) -> list[MaintenanceStrategy]:
    """Return one strategy of each kind, and the best by each criterion."""
    measured = sorted(map(plan.uniform, plan.thresholds), key=lambda one: one.life_cycle_cost)
    best = [plan.strategies[name] for name in plan.best.values()]
    return list(dict.fromkeys([*map(plan.uniform, SIMPLE), *measured[:1], *best]))


def barred(plan: MaintenancePlan) -> list[MaintenanceStrategy]:
    """Return the strategies that the cost chart has room for, in the plan's order."""
    kept = featured(plan)
    others = [one for one in plan.strategies.values() if one not in kept]
    kept += [others[at] for at in spread(len(others), MOST_BARS - len(kept))]
    return [one for one in plan.strategies.values() if one in kept]


def against_threshold(plan: MaintenancePlan, figure: Figure, labels: Labels) -> None:
    panels = [prepared(axes) for axes in figure.subplots(3, sharex=True)]
    sizes = plan.thresholds
    style: dict[str, Any] = {
        "color": PALETTE[0],
        "marker": "o",
        "markersize": layout.marker_size(len(sizes), 3.5),
    }
    for axes, name, title in (
        (panels[0], "reliability_index", "Reliability index"),
        (panels[1], "life_cycle_cost", "Life-cycle cost"),
    ):
        values, errors = np.transpose([[*plan.uniform(s).figures((name,)).values()] for s in sizes])
        axes.errorbar(sizes, values, errors, label="threshold", **style)
        for rule, (colour, line) in SIMPLE.items():
            axes.axhline(
                getattr(plan.uniform(rule), name), color=colour, linestyle=line, label=rule
            )
        axes.set_ylabel(title)
    costs = [one.life_cycle_cost for one in (*map(plan.uniform, SIMPLE), *map(plan.uniform, sizes))]
    if max(costs) > 10 * min(costs) > 0:
        panels[1].set_yscale("log")
        layout.log_ticks(panels[1].yaxis)
    worth = plan.value_by_threshold.values()
    panels[2].errorbar(
        sizes, [one.value for one in worth], [one.value_error for one in worth], **style
    )
    detection, perfect = (plan.value_of_information[key].value for key in ("detection", "perfect"))
    panels[2].axhline(detection, color=PALETTE[2], linestyle="-.", label="detection alone")
    panels[2].axhline(perfect, color="black", linewidth=0.8, label="perfect foresight")
    panels[2].set(
        ylabel="Value of information", xlabel=axis_label("Repair threshold", labels.size_unit)
    )
    panels[2].set_ylim(-0.04 * (perfect or 1.0), 1.08 * (perfect or 1.0))
    if sizes[-1] > 12 * sizes[0]:
        panels[2].set_xscale("log")
        layout.log_ticks(panels[2].xaxis)
    for axes in panels[::2]:
        layout.legend_above(axes)


def _course(strategy: MaintenanceStrategy, name: str, axes: Axes, **style: Any) -> None:
    """Draw the reliability index wherever it is estimated well."""
    known = strategy.failure_probabilities > SMALLEST_PROBABILITY
    known &= strategy.reliability_indices_error < 0.1
    name += "" if known.any() else " (too reliable to estimate)"
    axes.plot(strategy.timeline[known], strategy.reliability_indices[known], label=name, **style)


def _finish_course(strategy: MaintenanceStrategy, axes: Axes, labels: Labels) -> None:
    steps = zip(strategy.times, strategy.rules, strict=True)
    layout.mark_times(axes, [time for time, rule in steps if rule != "none"])
    axes.set(xlabel=axis_label("Age", labels.time_unit), ylabel="Reliability index")
    axes.set_xlim(0, strategy.timeline[-1])
    layout.legend_above(axes)


def over_time(plan: MaintenancePlan, axes: Axes, labels: Labels) -> None:
    styles = {plan.uniform(rule): style for rule, style in SIMPLE.items()}
    styles[plan.recommended] = PALETTE[0], "-"
    spare = iter(PALETTE[3:6] * 2)
    for one in featured(plan):
        colour, line = styles.get(one) or (next(spare), "-")
        _course(
            one,
            tag(plan, one.name),
            axes,
            color=colour,
            linestyle=line,
            linewidth=2.4 if one is plan.recommended else 1.3,
        )
    _finish_course(plan.recommended, axes, labels)


@size_of.register(MaintenancePlan)
def split_size(plan: MaintenancePlan, labels: Labels) -> tuple[float, float]:
    return 7.0, 1.2 + 0.2 * len(barred(plan))


@draw.register(MaintenancePlan)
def cost_split(plan: MaintenancePlan, axes: Axes, labels: Labels) -> None:
    """Bars far longer than the recommended one are cut off, and carry their total."""
    shown = barred(plan)
    places, left = np.arange(len(shown)), np.zeros(len(shown))
    for name, title, colour in (
        ("inspection_cost", "Inspections", PALETTE[5]),
        ("repair_cost", "Repairs", PALETTE[0]),
        ("failure_cost", "Failure risk", PALETTE[1]),
    ):
        widths = [getattr(one, name) for one in shown]
        axes.barh(places, widths, left=left, color=colour, label=title, height=0.72)
        left += widths
    upkeep = np.median([one.maintenance_cost for one in shown])
    edge = 1.03 * min(left.max(), max(8 * plan.life_cycle_cost, 3 * upkeep))
    for place in places[left > edge]:
        text = f"{left[place]:,.4g} →"
        axes.text(0.99 * edge, place, text, ha="right", va="center", color="white", fontsize=7)
    layout.name_rows(axes, [tag(plan, one.name) for one in shown])
    for place, tick in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True):
        tick.set_fontweight("bold" if shown[int(place)] is plan.recommended else "normal")
    axes.set(xlim=(0, edge), xlabel="Expected life-cycle cost")
    axes.grid(visible=False, axis="y")
    layout.legend_above(axes)


def _kind(name: str) -> int:
    rules = set(name.split(",")) - {"none"}
    if "repair" in rules:
        return 1 if len(rules) == 1 else 4
    return 0 if not rules else 2 if rules == {"detect"} else 3


def _ratios(own: float, low: float, high: float) -> Any:
    ends = [low, high, own / 3, own * 3] if 0 < own < np.inf else [low, high]
    return np.geomspace(min(ends), max(ends), 90)


def cost_map(plan: MaintenancePlan, axes: Axes) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    planner = plan.planner
    own = (
        planner.repair_cost / planner.failure_cost,
        planner.inspection_cost / (planner.repair_cost or np.inf),
    )
    across, up = _ratios(own[0], 1e-4, 1.0), _ratios(own[1], 1e-3, 1.0)
    names, places = np.unique(plan.cost_map(up, across), return_inverse=True)
    kinds = np.array([_kind(name) for name in names])
    colours = ListedColormap(list(KINDS.values()))
    axes.pcolormesh(
        across, up, kinds[places], cmap=colours, vmin=-0.5, vmax=4.5, alpha=0.55, rasterized=True
    )
    areas = np.bincount(places.ravel()) / places.size
    if len(names) > 1:
        axes.plot(*_borders(places, across, up), color="white", linewidth=0.6)
    for index in np.flatnonzero(areas > 0.025).tolist():
        text = short_name(name := str(names[index]))
        if len(text) > layout.LONGEST_NAME:
            text = counted(sum(rule != "none" for rule in name.split(",")), "action")
        _label_region(axes, text, places == index, across, up)
    if min(own) > 0:
        axes.plot(*own, marker="*", markersize=13, color="black", markeredgecolor="white")
    axes.set(xscale="log", yscale="log", xlim=across[[0, -1]], ylim=up[[0, -1]])
    axes.set(xlabel="Repair cost / failure cost", ylabel="Inspection cost / repair cost")
    axes.grid(visible=False)
    patches = [Patch(color=colour, alpha=0.55, label=title) for title, colour in KINDS.items()]
    handles = [patches[kind] for kind in np.unique(kinds)]
    layout.legend_above(axes, handles)


def _borders(places: Any, across: Any, up: Any) -> Any:
    """Return the x and the y of one broken line, which runs between all cells that differ."""
    x, y = (np.append(v, v[-1] * v[1] / v[0]) / np.sqrt(v[1] / v[0]) for v in (across, up))
    row, column = np.nonzero(np.diff(places, axis=1))
    upright = [[x[column + 1], y[row]], [x[column + 1], y[row + 1]]]
    row, column = np.nonzero(np.diff(places, axis=0))
    level = [[x[column], y[row + 1]], [x[column + 1], y[row + 1]]]
    ends = np.concatenate([upright, level], axis=2)
    return np.stack([*ends, np.nan * ends[0]], axis=2).reshape(2, -1)


def _label_region(axes: Axes, text: str, inside: Any, across: Any, up: Any) -> None:
    """Write the text through the region's middle, along whichever way has room for it."""
    rows, columns = np.nonzero(inside)
    middle = ((rows - rows.mean()) ** 2 + (columns - columns.mean()) ** 2).argmin()
    row, column = rows[middle], columns[middle]
    flat = inside[row].sum() >= 0.95 * len(text)
    if flat or inside[:, column].sum() >= 1.6 * len(text):
        x, y = np.log(across[inside[row]]).mean(), np.log(up[inside[:, column]]).mean()
        place = (np.exp(x), up[row]) if flat else (across[column], np.exp(y))
        axes.text(*place, text, ha="center", va="center", fontsize=7.5, rotation=0 if flat else 90)


@draw.register(MaintenanceStrategy)
def _draw_strategy(strategy: MaintenanceStrategy, axes: Axes, labels: Labels) -> None:
    _course(strategy, short_name(strategy), axes, color=PALETTE[0])
    _finish_course(strategy, axes, labels)
