from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ThresholdDetection
from bayesinsp.planning.maintenance import MaintenancePlanner
from bayesinsp.planning.maintenance.measure import FULL, proposal_for
from bayesinsp.planning.maintenance.sample import Sample
from bayesinsp.planning.maintenance.search import LocalSearch, exhaustive


def both_searches(ship, seed, count, thresholds):
    rng = np.random.default_rng(seed)
    planner = MaintenancePlanner(
        service_life=20,
        interventions=count,
        thresholds=thresholds,
        inspection_cost=10 ** rng.uniform(-1.5, 0.5),
        repair_cost=10,
        failure_cost=10 ** rng.uniform(1.7, 4.5),
        discount_rate=rng.choice([0, 0.05]),
    )
    law = ship.law(log10_c_mean=rng.uniform(-12.9, -12.4))
    problem = planner._problem(law, ship.detection)
    sample = Sample(problem, proposal_for(problem, problem.uniform, rng, FULL), 4096, rng)
    return sample, exhaustive(sample)


def shortfall(sample, every, limit=None):
    """Return how much dearer the local search's best is than the best of all."""
    problem = replace(sample.problem, limit=limit)
    local = LocalSearch(sample.points().at(problem))
    local.cheapest()
    costs = [
        (found.totals @ problem.prices)[found.totals[:, 0] <= (limit or 1.1)].min()
        for found in (local.candidates(), every)
    ]
    return costs[0] / costs[1] - 1


@pytest.mark.parametrize(
    ("seed", "count", "thresholds"),
    [(seed, 5, [1, 2, 4, 8]) for seed in range(3)]
    + [pytest.param(seed, 7, [2, 5], marks=pytest.mark.slow) for seed in range(3, 9)],
)
def test_the_local_search_comes_near_the_exhaustive_one(ship, seed, count, thresholds):
    sample, every = both_searches(ship, seed, count, thresholds)
    assert -1e-9 < shortfall(sample, every) < 0.005
    cheapest = every.totals[(every.totals @ sample.problem.prices).argmin()]
    limit = np.sqrt(cheapest[0] * every.totals[:, 0].min()) * 1.001
    assert -1e-9 < shortfall(sample, every, limit) < 0.03


def test_optimal_timing_finds_the_best_date_for_a_repair(ship):
    law = GrowthLaw(
        "exponential", critical_size=25, initial_size=0.1, log_rate_mean=-1.4, log_rate_sd=0.3
    )
    costs = ship.costs | {"inspection_cost": 50, "discount_rate": 0.08}

    def cost(time):
        first, second = special.ndtr(
            (-1.4 - np.log(np.log(250) / np.array([time, 20 - time]))) / 0.3
        )
        return 100 * first + (1 - first) * (10 * 1.08**-time + 100 * second)

    wanted = optimize.minimize_scalar(cost, bounds=(5, 15))
    plan = MaintenancePlanner(**costs, interventions=1, timing="optimal", thresholds=[])(
        law, ship.detection
    )
    assert plan.best["cost"] == "repair"
    assert plan.times[0] == pytest.approx(wanted.x, rel=0.01)
    assert plan.life_cycle_cost == pytest.approx(wanted.fun, rel=1e-3)
    assert plan.life_cycle_cost < 0.99 * cost(10)


def test_optimal_timing_finds_a_rule_that_pays_only_at_its_own_time():
    law = GrowthLaw(
        "exponential", critical_size=25, initial_size=0.1, log_rate_mean=-1.6, log_rate_sd=0.3
    )

    def reaches(size, age):
        return special.ndtr((-1.6 - np.log(np.log(size / 0.1) / age)) / 0.3)

    time = np.linspace(2, 18, 1601)  # of one inspection, which repairs whatever it finds
    failed = reaches(25, time)
    repaired = reaches(1, time) - failed
    missed = np.maximum(reaches(25, 20) - reaches(1, time), 0)
    risk = failed + missed + repaired * reaches(25, 20 - time)
    costs = (1 - failed + 10 * repaired) * 1.03**-time + 50 * risk
    planner = MaintenancePlanner(
        service_life=20,
        interventions=2,
        timing="optimal",
        inspection_cost=1,
        repair_cost=10,
        failure_cost=50,
        discount_rate=0.03,
        thresholds=[2, 4],
        max_failure_probability=1e-3,
    )
    best = planner.choose(law, ThresholdDetection(1))
    assert best.failure_probability < 1e-3
    assert best.life_cycle_cost < 1.01 * costs[risk < 1e-3].min()


def test_optimal_timing_beats_a_grid_of_times(ship):
    planner = MaintenancePlanner(
        **ship.costs | {"failure_cost": 1000}, interventions=2, thresholds=[2, 4]
    )
    best = replace(planner, timing="optimal").choose(ship.law(), ship.detection)
    for times in [(20 / 3, 40 / 3), (6, 12), (8, 12), (8, 15), (10, 15)]:
        other = replace(planner, interventions=None, times=times).choose(ship.law(), ship.detection)
        error = np.hypot(best.life_cycle_cost_error, other.life_cycle_cost_error)
        assert best.life_cycle_cost < other.life_cycle_cost + 4 * error
