"""The maintenance chapter: its words and tables."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby

from bayesinsp.core.text import counted, listed
from bayesinsp.planning.maintenance import MaintenancePlan, MaintenanceStrategy
from bayesinsp.planning.maintenance.measure import failure_goal
from bayesinsp.reporting.blocks import Block, Chapter, Grid, Labels, Panels, Plot, Text
from bayesinsp.reporting.maintenance import plots
from bayesinsp.reporting.maintenance.names import short_name, tag
from bayesinsp.reporting.maintenance.plots import featured
from bayesinsp.reporting.maintenance.tree import draw_tree, tree_size
from bayesinsp.reporting.style import METHOD_NAMES, heading, number, percent, with_unit

MOST_WORDED = 6  # interventions in a sentence
CRITERIA = {
    "reliability": "Most reliable",
    "cost": "Cheapest",
    "information": "By value of information",
}
INFORMATION = {
    "detection": "Detection",
    "measurement": "Detection and measurement",
    "adaptive": "The same, acting on earlier outcomes",
    "perfect": "Perfect foresight (upper bound)",
    "parameters": "Knowing the parameters",
}


def chapter(plans: Mapping[str, MaintenancePlan], labels: Labels) -> Chapter:
    """The first plan leads; the others are set beside it."""
    plan = next(iter(plans.values()))
    blocks: list[Block] = [
        _strategies(plan, featured(plan), "The main strategies", brief=True),
        Text(_key(plan, labels)),
        _optimisations(plan),
        Text(_search(plan)),
        _interventions(plan, labels),
        *([_methods(plans)] if len(plans) > 1 else []),
        _information(plan),
        Text(_verdict(plan)),
        *_pictures(plan, labels),
        _strategies(plan, list(plan.strategies.values()), "Every listed strategy"),
    ]
    planner = plan.planner
    discounted = "All costs" if planner.discount_failure else "Inspections and repairs"
    return Chapter(
        "Maintenance",
        blocks,
        headline=recommendation(plan, labels),
        assumptions=[
            "A repair makes the detail as good as new, and a failure ends its life.",
            "Inspections are independent, raise no false alarm, and measure a crack exactly.",
            f"{discounted} are discounted by {percent(planner.discount_rate)} per unit of time."
            if planner.discount_rate
            else "Costs are not discounted.",
        ],
    )


def recommendation(plan: MaintenancePlan, labels: Labels) -> str:
    best, limit = plan.recommended, plan.planner.max_failure_probability
    steps = _in_words(best, labels)
    advice = steps if best.inspects else f"do not inspect; {steps}"
    if not plan.limit_met:
        advice = f"no strategy meets the limit of {limit:g}; the most reliable is to {steps}"
    elif limit is not None:
        advice = f"to keep the failure probability within {limit:g}, {advice}"
    chance = best.failure_probability
    risk = f"under {chance:g}" if best.is_bound else number(chance)
    ties = plan.ties["cost"]
    tied = f"; tied with {_some(plan, ties)}" if ties else ""
    return (
        f"{advice[0].upper()}{advice[1:]} (expected life-cycle cost {number(best.life_cycle_cost)}"
        f", failure probability {risk}{tied})."
    )


def cautions(plan: MaintenancePlan) -> list[str]:
    """Return what a reader must know before acting on the plan."""
    best, limit, said = plan.recommended, plan.planner.max_failure_probability, []
    if limit is not None and not plan.limit_met:
        said.append(
            f"No maintenance strategy meets max_failure_probability = {limit:g}; the most reliable "
            f"reaches {number(best.failure_probability)}. Add interventions, or bring them forward."
        )
    elif (
        limit is not None and best.failure_probability + 2 * best.failure_probability_error > limit
    ):
        said.append(
            "The recommended maintenance strategy meets max_failure_probability by less than two "
            "standard errors. Lower the limit a little for a strategy that surely meets it."
        )
    rate, life = plan.planner.discount_rate, plan.planner.service_life
    if (1 + rate) ** -(life / 2) < 1e-3:
        said.append(
            f"At discount_rate = {rate:g}, a cost half way through the service life counts for "
            "almost nothing. The rate is per unit of time: convert a yearly rate to that unit."
        )
    if doubted := [name for name, one in plan.strategies.items() if not one.trusted]:
        lead = ". For the first," if len(doubted) > 1 else ":"
        doubt = plan.strategies[doubted[0]].doubt
        said.append(f"Do not trust the estimates of {_some(plan, doubted)}{lead} {doubt}.")
    if rough := [name for name, one in plan.strategies.items() if _short_of_goal(one)]:
        said.append(
            f"The failure probability of {_some(plan, rough)} is less precise than usual, because "
            "the limit on work was reached. Read it with its standard error."
        )
    return said


def _short_of_goal(one: MaintenanceStrategy) -> bool:
    if one.is_bound or not one.trusted or one.effective_draws is not None:
        return False
    return bool(
        one.failure_probability_error
        > failure_goal(one.failure_probability) * one.failure_probability
    )


def _some(plan: MaintenancePlan, names: Sequence[str]) -> str:
    shown = [f'"{tag(plan, name)}"' for name in names[:3]]
    return listed(shown + ([counted(len(names) - 3, "other")] if len(names) > 3 else []))


def _ages(times: Sequence[float], labels: Labels) -> str:
    ages = with_unit(listed([_age(time) for time in times]), labels.time_unit)
    return ages if labels.time_unit else f"age{'s' * (len(times) > 1)} {ages}"


def _age(time: float) -> str:
    text = number(time, 4)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _in_words(strategy: MaintenanceStrategy, labels: Labels) -> str:
    steps = [step for step in zip(strategy.times, strategy.rules, strict=True) if step[1] != "none"]
    if len(steps) > MOST_WORDED:
        first = _ages([steps[0][0]], labels)
        return f"act {len(steps)} times from {first} on, as listed step by step"
    phrases = []
    for kind, run in groupby(steps, key=lambda step: step[1] if isinstance(step[1], str) else ""):
        times, rules = zip(*run, strict=True)
        when = _ages(times, labels)
        if kind == "repair":
            phrases.append(f"repair at {when}")
        elif kind == "detect":
            phrases.append(f"inspect at {when} and repair any crack found")
        else:
            alike = len(set(rules)) == 1
            sizes = listed([f"{rule:g}" for rule in (rules[:1] if alike else rules)])
            size = with_unit(sizes, labels.size_unit) if labels.size_unit else f"size {sizes}"
            order = "" if alike else ", in that order"
            phrases.append(f"inspect at {when} and repair a crack of at least {size}{order}")
    return "; then ".join(phrases) or "leave the detail alone"


def _estimate(value: float, error: float) -> str:
    """Format an estimate to the digits that its standard error allows, with that error."""
    if not error > 1e-6 * abs(value):
        return number(value)
    places = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
    return f"{number(value, min(max(places + 1, 2), 4))} ± {number(error, 1)}"


def _probability(one: MaintenanceStrategy) -> str:
    if one.is_bound:
        text = f"under {one.failure_probability:g}"
    else:
        text = _estimate(one.failure_probability, one.failure_probability_error)
    return text if one.trusted else f"{text} (not to be trusted)"


def _cost(one: MaintenanceStrategy, name: str) -> str:
    value, error = one.figures((name,)).values()
    if one.is_bound and value <= 2 * one.failure_cost and "maintenance" not in name:
        return f"under {number(value, 1)}"
    return _estimate(value, error)


def _title(plan: MaintenancePlan, one: MaintenanceStrategy) -> str:
    name, plotted = short_name(one), tag(plan, one.name)
    if name != plotted:
        return f"{plotted}: {name}"
    return name + " (recommended)" * (one is plan.recommended)


def _strategies(
    plan: MaintenancePlan,
    shown: Sequence[MaintenanceStrategy],
    caption: str,
    *,
    brief: bool = False,
) -> Grid:
    rows = [
        [
            _title(plan, one),
            f"{'over ' * one.is_bound}{one.reliability_index:.2f}",
            _probability(one),
            *(_cost(one, name) for name in ("maintenance_cost", "failure_cost", "life_cycle_cost")),
        ]
        for one in shown
    ]
    header = ["Strategy", "Reliability index", "Failure probability", "Maintenance cost"]
    return Grid(caption, [*header, "Failure risk", "Life-cycle cost"], rows, brief=brief)


def _key(plan: MaintenancePlan, labels: Labels) -> str:
    return (
        f"A strategy has one rule for each intervention, at {_ages(plan.times, labels)}: none (no "
        "action), repair (time-based), detect (repair any crack found), or a size (repair a crack "
        "found at that size or more). ± is one standard error."
    )


def _optimisations(plan: MaintenancePlan) -> Grid:
    rows = []
    for key, title in CRITERIA.items():
        one, limit = plan.strategies[plan.best[key]], plan.planner.max_failure_probability
        if limit is not None and key == "cost":
            title += " within the limit" if plan.limit_met else " (none meets the limit)"
        over = limit is not None and one.failure_probability > limit
        tied = _some(plan, plan.ties[key]) if plan.ties[key] else "–"
        chance = _probability(one) + " (over the limit)" * over
        rows.append([title, short_name(one), chance, _cost(one, "life_cycle_cost"), tied])
    header = ["Criterion", "Strategy", "Failure probability", "Life-cycle cost", "Tied with"]
    return Grid("The best strategy by three criteria", header, rows, brief=True)


def _search(plan: MaintenancePlan) -> str:
    if plan.search == "exhaustive":
        text = f"The search was exhaustive: all {plan.searched:,} strategies were compared."
    else:
        text = (
            "There are too many strategies to try them all, so a local search was used. It may "
            "miss the very best by a little."
        )
    if plan.planner.timing == "optimal":
        text += " The times were chosen for the cheapest strategy; the others use the same times."
    return f"{text} Strategies within two standard errors of their difference are tied."


def _interventions(plan: MaintenancePlan, labels: Labels) -> Grid:
    def chance(value: float, error: float) -> str:
        return _estimate(value, error) if value > 1e-15 else "under 1e-15"

    rows = [
        [
            _age(time),
            rule if isinstance(rule, str) else with_unit(f"{rule:g}", labels.size_unit),
            "–" if rule in ("none", "repair") else chance(*chances[:2]),
            "–" if rule == "none" else chance(*chances[2:]),
        ]
        for time, rule, *chances in plan.recommended.to_frame().itertuples(index=False)
        if rule != "none" or len(plan.times) <= MOST_WORDED
    ]
    age = heading("Age", labels.time_unit)
    header = [age, "Rule", "Probability of inspection", "Probability of repair"]
    brief = len(rows) > MOST_WORDED  # the headline then refers to it
    return Grid("The recommended strategy, step by step", header, rows, brief=brief)


def _methods(plans: Mapping[str, MaintenancePlan]) -> Grid:
    rows = [
        [
            METHOD_NAMES[method],
            ", ".join(map(_age, plan.times[:MOST_WORDED]))
            + ", …" * (len(plan.times) > MOST_WORDED),
            short_name(plan.recommended),
            _probability(plan.recommended),
            _cost(plan.recommended, "life_cycle_cost"),
        ]
        for method, plan in plans.items()
    ]
    header = ["Method", "Times", "Strategy", "Failure probability", "Life-cycle cost"]
    return Grid("What each method recommends, and expects of it", header, rows)


def _information(plan: MaintenancePlan) -> Grid:
    rows = []
    for key, one in plan.value_of_information.items():
        if key == "parameters" and plan.recommended.draw_numbers.size == 1:
            continue
        if one.value:
            cells = [
                _estimate(one.value, one.value_error),
                _estimate(one.saved_maintenance, one.saved_maintenance_error),
                _estimate(one.reduced_risk, one.reduced_risk_error),
            ]
        else:
            cells = ["0" if key in ("perfect", "parameters") else "0: do not inspect", "–", "–"]
        rows.append([INFORMATION[key], *cells])
    header = ["Information", "Value", "Saved maintenance", "Reduced risk"]
    return Grid("The value of information", header, rows, brief=True)


def _verdict(plan: MaintenancePlan) -> str:
    values, unseen = plan.value_of_information, plan.strategies[plan.best["without_inspection"]]
    text = (
        f'Values are savings against "{short_name(unseen)}", the cheapest strategy without '
        "inspection, after paying for the inspections"
        + (", and take no account of the limit. " if plan.planner.max_failure_probability else ". ")
    )
    if not values["adaptive"].value:
        text += "On cost alone, do not inspect: no outcome would save what the inspection costs."
    elif not values["measurement"].value:
        text += "No fixed rule makes inspecting pay, but the decision tree below does."
    elif values["measurement"].value == values["detection"].value:
        text += "Inspecting pays, but a fixed rule gains nothing from measuring the crack."
    else:
        text += "Inspecting pays, and more so if the crack is measured."
    if plan.recommended.draw_numbers.size == 1:
        return text
    known, cost = values["parameters"], plan.strategies[plan.best["information"]].life_cycle_cost
    if known.value <= max(2 * known.value_error, 1e-3 * cost):
        return f"{text} Knowing the parameters has no clear value: more tests are unlikely to pay."
    return (
        f"{text} More tests could change the decision: knowing the parameters would save "
        f"{number(known.value, 2)} a detail, which is the most that tests can be worth."
    )


def _pictures(plan: MaintenancePlan, labels: Labels) -> list[Block]:
    reach = "" if plan.tree.complete else " Each choice looks a few interventions ahead."
    against = Panels(
        "Reliability, life-cycle cost and value of information, with one threshold throughout. "
        "Where a threshold does worse than repairing any crack, the measurement adds no value.",
        partial(plots.against_threshold, plan, labels=labels),
        size=(7.0, 7.0),
    )
    return [
        *([against] if plan.thresholds else []),
        Plot(
            "Reliability over the service life. Grey marks the recommended strategy's work.",
            partial(plots.over_time, plan, labels=labels),
        ),
        Plot(
            "Each strategy's life-cycle cost, split into maintenance and risk."
            + " The last table has them all." * (len(plan.strategies) > plots.MOST_BARS),
            partial(plots.cost_split, plan, labels=labels),
            size=plots.split_size(plan, labels),
        ),
        Plot(
            "The decision tree: the cheapest action after each outcome, with the outcome's "
            f"probability if the detail has survived.{reach} The likeliest branches are drawn; "
            "maintenance_tree.csv holds them all."
            + " The tree takes no account of the limit."
            * bool(plan.planner.max_failure_probability),
            partial(draw_tree, plan.tree, labels=labels),
            size=tree_size(plan.tree, labels),
        ),
        Plot(
            "The cheapest strategy under other costs, without a limit. The star is this study.",
            partial(plots.cost_map, plan),
            size=(7.5, 4.4),
        ),
    ]
