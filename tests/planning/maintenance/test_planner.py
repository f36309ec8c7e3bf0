import pickle
from dataclasses import replace

import numpy as np
import pytest

from bayesinsp.core.errors import InputError
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ThresholdDetection
from bayesinsp.planning.maintenance import MaintenancePlanner

LAW = GrowthLaw(
    "exponential", critical_size=25, initial_size=0.1, log_rate_mean=-1.5, log_rate_sd=0.3
)


@pytest.fixture(scope="module")
def planner(ship):
    return MaintenancePlanner(
        **ship.costs, times=[8, 14], thresholds=[1, 2, 5], strategies=["detect,2.5"]
    )


@pytest.fixture(scope="module")
def plan(ship, planner):
    return planner(LAW, ship.detection)


def test_uniform_asked_for_and_best_strategies_are_listed(plan):
    wanted = {"none,none", "repair,repair", "detect,detect", "1,1", "2,2", "5,5", "detect,2.5"}
    assert wanted | set(plan.best.values()) <= set(plan.strategies)
    assert (plan.search, plan.searched) == ("exhaustive", 36)


def test_the_quick_choice_is_the_plans_recommendation(ship, planner, plan):
    chosen = pickle.loads(pickle.dumps(planner)).choose(LAW, ship.detection)
    assert chosen.name == plan.best["cost"]
    elsewhere = replace(planner, times=[3], strategies=()).judge(LAW, ship.detection, chosen)
    assert elsewhere.life_cycle_cost == pytest.approx(plan.life_cycle_cost, rel=1e-3)


def test_a_limit_buys_reliability_and_an_impossible_one_is_reported(ship, planner, plan):
    limit = plan.recommended.failure_probability / 3
    limited = replace(planner, max_failure_probability=limit)(LAW, ship.detection)
    assert limited.limit_met
    assert limited.recommended.failure_probability <= limit
    assert limited.life_cycle_cost > plan.life_cycle_cost
    assert limited.best["information"] == plan.best["cost"]
    hopeless = replace(planner, max_failure_probability=1e-12)(LAW, ship.detection)
    assert not hopeless.limit_met
    assert hopeless.best["cost"] == hopeless.best["reliability"]


def test_strategies_that_cannot_be_told_apart_are_tied(ship):
    planner = MaintenancePlanner(**ship.costs, times=[10], thresholds=[1, 8])
    plan = planner(LAW, ThresholdDetection(1.5))
    assert (plan.best["cost"], plan.ties["cost"]) == ("detect", ("1",))


def test_default_thresholds_lie_between_the_detectable_and_the_critical_size(ship):
    sizes = MaintenancePlanner(**ship.costs, times=[10])(LAW, ThresholdDetection(0.5)).thresholds
    assert len(sizes) > 10
    assert 0.5 < sizes[0] < 0.7
    assert 18 < sizes[-1] < 25


def test_the_cost_map_agrees_with_planning_at_those_costs(ship, planner, plan):
    names = plan.cost_map([0.1, 2.0], [0.1, 0.002, 5.0])
    dear = replace(planner, inspection_cost=20, failure_cost=5000).choose(LAW, ship.detection)
    assert [names[0, 0], names[1, 1], names[1, 2]] == [plan.best["cost"], dear.name, "none,none"]


def test_results_convert_to_tables_and_survive_pickling(plan):
    copy = pickle.loads(pickle.dumps(plan))
    frame, data = copy.to_frame().set_index("strategy"), copy.to_xarray()
    np.testing.assert_allclose(frame.maintenance_cost + frame.failure_cost, frame.life_cycle_cost)
    np.testing.assert_allclose(data.failure_probability_by_draw[:, 0], frame.failure_probability)
    chances = copy.tree.to_frame().groupby("decision").probability.sum()
    np.testing.assert_allclose(chances[0], 1)
    assert plan.best["cost"] in repr(copy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [14, 8]}, "increase"),
        ({"times": [8, 20]}, "not before service_life"),
        ({"times": []}, "at least one"),
        ({"times": 8}, "list of numbers"),
        ({"interventions": 2}, "one of times and interventions"),
        ({"times": None, "interventions": 500}, "over the limit"),
        ({"timing": "optimal"}, "Give interventions"),
        ({"thresholds": [25]}, "not under critical_size"),
        ({"thresholds": [float("nan")]}, "thresholds"),
        ({"strategies": [[2]]}, "1 rule for 2 interventions"),
        ({"strategies": [["detect", "mend"]]}, '"mend"'),
        ({"repair_cost": -1}, "repair_cost"),
        ({"max_failure_probability": 5}, "max_failure_probability"),
    ],
)
def test_bad_settings_are_refused_by_name(ship, planner, change, message):
    with pytest.raises(InputError, match=message):
        replace(planner, **change)(LAW, ship.detection)


def test_laws_in_the_wrong_order_are_refused(ship, planner):
    with pytest.raises(InputError, match="needs a crack growth law"):
        planner(ship.detection, LAW)
