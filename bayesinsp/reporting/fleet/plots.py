"""Pictures of a fleet programme, its chain and the approval test."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesinsp.baselines.minimax.rule import RULES, ApprovalTest
from bayesinsp.core.text import counted
from bayesinsp.planning.fleet import FleetChain, FleetProgramme
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Figure, Labels
from bayesinsp.reporting.dispatch import draw
from bayesinsp.reporting.style import BAND, COLOURS, METHOD_NAMES, axis_label, line, number

Plans = Mapping[str, FleetProgramme]  # by method, the leading one first

_GREY = "#444444"
_MOST_STATES = 7  # intervals in the state diagram; those in the middle are left out
_ENDING_COLOURS = {"retired": _GREY, "failed": COLOURS["plugin"], "found": COLOURS["pivotal"]}


def criterion_name(criterion: str) -> str:
    return criterion.replace("_", " ")


def _criterion_label(criterion: str, labels: Labels, prefix: str = "") -> str:
    return axis_label(
        (prefix + criterion_name(criterion)).capitalize(), style.unit_of(criterion, labels)
    )


def _limit_line(axes: Axes, limit: float | None) -> None:
    if limit is not None:
        axes.axhline(limit, color=_GREY, linewidth=1, label="Limit")


def draw_time_line(axes: Axes, plans: Plans, labels: Labels) -> None:
    for row, (method, plan) in enumerate(plans.items()):
        colour = COLOURS[method]
        axes.plot([0, plan.service_life], [row, row], color=colour, linewidth=1.2)
        marker = "o" if plan.inspections <= 40 else "|"
        axes.plot(plan.times, [row] * plan.inspections, marker, color=colour, ms=5, mew=0.7)
        axes.plot([plan.service_life], [row], "s", color=_GREY, markersize=5)
    names = [f"{METHOD_NAMES[method]}: {plan.inspections}" for method, plan in plans.items()]
    layout.name_rows(axes, names)
    axes.set_xlabel(axis_label("Age", labels.time_unit))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)


def draw_by_inspections(axes: Axes, plans: Plans, criterion: str, labels: Labels) -> None:
    """Draw a criterion against the count, with the leading method's credible band."""
    from matplotlib.ticker import MaxNLocator

    lead = next(iter(plans.values()))
    most = max(10, *(round(1.5 * plan.inspections) for plan in plans.values()))
    for method, plan in plans.items():
        table, colour = plan.by_inspections.loc[:most], COLOURS[method]
        axes.plot(table[criterion], **line(method), label=METHOD_NAMES[method])
        axes.plot([plan.inspections], [getattr(plan, criterion)], "o", color=colour)
        if plan is lead and plan.uncertain:
            band = table[f"{criterion}_lower"], table[f"{criterion}_upper"]
            axes.fill_between(table.index, *band, **BAND)
    axes.set(xlabel="Inspections", ylabel=_criterion_label(criterion, labels))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not criterion.startswith("gain"):
        limit = lead.planner.limit if criterion == lead.planner.figure else None
        _limit_line(axes, limit)
        values = lead.by_inspections.loc[:most]
        top = max(values[criterion].max(), values[f"{criterion}_upper"].max(), limit or 0.0, 1e-290)
        lowest = min(limit or top, max(getattr(lead, criterion), 1e-9 * top))
        axes.set_ylim(lowest / 100, 3 * top)
        axes.set_yscale("log")
    axes.legend(frameon=False)


@draw.register(FleetChain)
def draw_hazard(chain: FleetChain, axes: Axes, labels: Labels) -> None:
    curve, colour = chain.hazard_curve(), COLOURS["bayes"]
    layout.mark_times(axes, chain.times)
    axes.plot(curve["age"], curve["hazard"], color=colour, label="Hazard")
    if chain.uncertain:
        band = curve["lower"], curve["upper"]
        axes.fill_between(curve["age"], *band, **BAND, label="95% credible band")
    axes.axhline(
        chain.failure_rate, color=colour, linestyle="--", linewidth=1, label="Failure rate"
    )
    if isinstance(chain, FleetProgramme):
        _limit_line(axes, chain.planner.max_hazard)
    axes.set(xlabel=axis_label("Age", labels.time_unit))
    axes.set(ylabel=_criterion_label("hazard", labels), xlim=(0, chain.service_life), ylim=0)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    layout.legend_above(axes)


def draw_expectation(
    axes: Axes, approval: ApprovalTest, rules: Sequence[str], column: str, labels: Labels
) -> None:
    """Draw what each rule gives on average over repeated tests, against the true life."""
    frame, criterion = approval.to_frame(), approval.planner.figure
    frame = frame[frame["rule"].isin(rules)]
    for rule in rules:
        curve = frame[frame["rule"] == rule]
        axes.plot(curve["life"], curve[column], **line(rule), label=METHOD_NAMES[rule])
    lives = frame["life"][frame[criterion] >= 0.01 * frame[criterion].max()]
    axes.set(xscale="log", xlim=(lives.min() / 1.1, lives.max() * 1.1), ylim=0)
    layout.log_ticks(axes.xaxis)
    if approval.redesign_below is not None:
        axes.axvline(approval.redesign_below, color=_GREY, linestyle=":", label="Redesign below")
    axes.set_xlabel(axis_label("True life", labels.time_unit))
    if column == criterion:
        _limit_line(axes, approval.requirement)
        axes.set_ylabel(_criterion_label(criterion, labels, "expected "))
        axes.legend(frameon=False, fontsize="small")
    else:
        axes.set_ylabel("Mean inspections, if approved")


def draw_rules(
    figure: Figure, approval: ApprovalTest, rules: Sequence[str], labels: Labels
) -> None:
    upper, lower = figure.subplots(2, 1, sharex=True)
    draw_expectation(style.prepared(upper), approval, rules, approval.planner.figure, labels)
    draw_expectation(style.prepared(lower), approval, rules, "mean_inspections", labels)
    upper.set_xlabel("")


def draw_states(axes: Axes, chain: FleetChain) -> None:
    """Draw the intervals in a row, with failure above them and detection below."""
    matrix, count = chain.unit_matrix, chain.inspections + 1
    shown: list[int | None] = list(range(count))
    if count > _MOST_STATES:
        shown = [*range(_MOST_STATES - 3), None, count - 2, count - 1]
    middle = (len(shown) - 1) / 2
    places = {"retired": (len(shown) + 0.15, 0.0), "failed": (middle, 1.0), "found": (middle, -1.0)}
    for name, place in places.items():
        _node(axes, place, name.capitalize(), _ENDING_COLOURS[name], "round,pad=0.4")
    for column, state in enumerate(shown):
        here = (float(column), 0.0)
        if state is None:
            axes.text(*here, "…", ha="center", va="center")
            continue
        _node(axes, here, str(state + 1), COLOURS["bayes"], "circle,pad=0.45")
        onward = places["retired"] if state == count - 1 else (column + 1.0, 0.0)
        _arrow(axes, here, onward, matrix[state, state + 1], COLOURS["bayes"])
        for name, chance in zip(("failed", "found"), matrix[state, -2:], strict=True):
            if chance > 0:
                _arrow(axes, here, places[name], chance, _ENDING_COLOURS[name])
    axes.set(xlim=(-0.5, len(shown) + 0.7), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    axes.set_title(
        f"{counted(count, 'interval')}; after each ending, a new unit starts interval 1", fontsize=9
    )


def _node(axes: Axes, place: tuple[float, float], text: str, colour: str, shape: str) -> None:
    box = {"boxstyle": shape, "facecolor": "white", "edgecolor": colour, "linewidth": 1.3}
    axes.text(*place, text, ha="center", va="center", bbox=box, fontsize=9, zorder=4)


def _arrow(
    axes: Axes, start: tuple[float, float], end: tuple[float, float], chance: float, colour: str
) -> None:
    level = start[1] == end[1]
    arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 11, "shrinkB": 22, "linewidth": 0.9}
    if level and float(end[0]).is_integer():
        arrow["shrinkB"] = 11
    axes.annotate("", end, start, arrowprops=arrow)
    x, y = np.add(start, np.subtract(end, start) * (0.45 if level else 0.36))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    text = number(chance, 3 if level else 2)
    axes.text(x, y + 0.1 * level, text, ha="center", va="center", fontsize=7.5, bbox=box, zorder=3)


@draw.register(FleetProgramme)
def _draw_programme(result: FleetProgramme, axes: Axes, labels: Labels) -> None:
    method = "bayes" if result.uncertain else "known"
    draw_by_inspections(axes, {method: result}, result.planner.figure, labels)


@draw.register(ApprovalTest)
def _draw_approval(result: ApprovalTest, axes: Axes, labels: Labels) -> None:
    draw_expectation(axes, result, RULES, result.planner.figure, labels)
