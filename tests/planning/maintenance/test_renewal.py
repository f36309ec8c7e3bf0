import numpy as np
import pytest
from scipy import integrate, special

from bayesinsp.laws.growth.geometry import TableGeometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionCurve, ThresholdDetection
from bayesinsp.planning.maintenance import MaintenancePlanner, maintenance_plan
from bayesinsp.planning.maintenance.measure import FULL, measured_on, proposal_for
from bayesinsp.planning.maintenance.renewal import courses, every_strategy, follow_all
from bayesinsp.planning.maintenance.sample import Sample


def fixed(rules):
    def policy():
        for rule in rules:
            if rule in ("none", "repair"):
                yield rule
            else:
                size = yield "inspect"
                yield size is not None and (rule == "detect" or size >= rule)

    return policy


def exponential(**parameters):
    known = {"initial_size": 0.1, "log_rate_mean": -1.6, "log_rate_sd": 0.3}
    return GrowthLaw("exponential", critical_size=25, **known | parameters)


@pytest.mark.parametrize("rules", [(2.0, "repair", "detect"), ("detect", "none", 4.0)])
def test_renewal_matches_a_plain_simulation_under_a_posterior(ship, simulate, agrees, rules):
    rng = np.random.default_rng(0)
    exponent = rng.normal(3, 0.1, 2000)
    draws = {
        "exponent": exponent,
        "log10_c_mean": rng.normal(-12.55, 0.2, 2000) - 1.8 * (exponent - 3),
        "log10_c_sd": rng.lognormal(-2.2, 0.3, 2000),
    }
    times = [5, 9, 15]
    planner = MaintenancePlanner(
        **ship.costs, times=times, discount_rate=0.04, discount_failure=True
    )
    # As exact nodes the draws add no error, which makes the comparison a sharp one.
    found = planner.judge(ship.law(exact=True, **draws), ship.detection, rules)
    lives = simulate(draws, times, fixed(rules), rate=0.04)
    for name, simulated in {
        "failure_probability": lives.failed,
        "inspection_probabilities": lives.inspections,
        "repair_probabilities": lives.repairs,
        "maintenance_cost": lives.maintenance,
        "failure_cost": 100 * lives.loss,
        "life_cycle_cost": lives.maintenance + 100 * lives.loss,
    }.items():
        assert agrees(*found.figures((name,)).values(), simulated), name
    at = found.timeline.tolist().index(15)
    assert agrees(
        found.failure_probabilities[at], found.failure_probabilities_error[at], lives.failed_by_last
    )


def test_replacements_share_their_draw_without_bias_from_few_points(ship):
    means = np.tile([-1.6, 0.2], 4000)
    planner = MaintenancePlanner(**ship.costs, interventions=3)
    problem = planner._problem(exponential(log_rate_mean=means, exact=True), ship.detection)
    rng, cuts = np.random.default_rng(0), problem.uniform[1:2]
    sample = Sample(problem, proposal_for(problem, cuts, rng, FULL), 2**17, rng, fewest=4)
    found = measured_on(sample, cuts).failures
    one_interval = special.ndtr((means - np.log(np.log(250) / 5)) / 0.3)
    assert sample.size <= 8
    assert found.mean == pytest.approx(np.mean(1 - (1 - one_interval) ** 4), abs=4 * found.error[0])
    assert 1 - (1 - one_interval.mean()) ** 4 > found.mean + 20 * found.error


def test_all_strategies_at_once_equal_each_alone(ship):
    planner = MaintenancePlanner(
        **ship.costs, times=[4, 9, 16], thresholds=[1, 3], discount_rate=0.05, discount_failure=True
    )
    problem = planner._problem(ship.law(log10_c_mean=[-12.7, -12.4]), ship.detection)
    rng = np.random.default_rng(0)
    block = Sample(problem, proposal_for(problem, problem.uniform, rng, FULL), 2000, rng).whole()
    alone = courses(block, every_strategy(problem.options, 3)).totals
    np.testing.assert_allclose(follow_all(block, problem.options), alone, rtol=1e-9, atol=1e-13)


def test_a_thin_range_of_failing_rates_is_integrated_exactly(ship):
    """Cracks fail by 20 from a size of sqrt(2.5) at 10, which is just under the threshold."""
    threshold = np.sqrt(2.5) * 1.00001
    planner = MaintenancePlanner(**ship.costs, times=[10])
    found = planner.judge(exponential(log_rate_sd=0.15), ThresholdDetection(0.5), [threshold])

    def reached(size, age):
        return special.ndtr((-1.6 - np.log(np.log(size / 0.1) / age)) / 0.15)

    repaired = reached(threshold, 10) - reached(25, 10)
    wanted = reached(25, 20) - repaired + repaired * reached(25, 10)
    assert 1e-7 < wanted < 1e-5
    assert found.failure_probability == pytest.approx(wanted, rel=1e-5)


def test_a_weibull_rate_with_a_fitted_curve_matches_quadrature(ship):
    law = GrowthLaw(
        "power", critical_size=25, exponent=2, initial_size=0.5, rate_scale=0.12, rate_shape=3
    )
    locations = np.array([-0.3, 0.2, 0.9])
    curve = DetectionCurve(np.tile(locations, 1024), 0.4)
    found = MaintenancePlanner(**ship.costs, times=[12]).judge(law, curve, "detect")

    def failed(age):
        return np.exp(-((1.96 / age / 0.12) ** 3))

    def fails(rate):
        seen = special.expit((-np.log(2 - 12 * rate) - locations) / 0.4).mean()
        density = 3 / 0.12 * (rate / 0.12) ** 2 * np.exp(-((rate / 0.12) ** 3))
        return density * (seen * failed(8) + (1 - seen) * (rate > 1.96 / 20))

    wanted = failed(12) + integrate.quad(fails, 0, 1.96 / 12, points=[1.96 / 20])[0]
    assert found.failure_probability == pytest.approx(
        wanted, abs=4 * found.failure_probability_error
    )
    assert found.failure_probability_error < 0.005 * wanted


@pytest.mark.parametrize(
    ("geometry", "load", "goal"),
    [(0.9, {}, 0.01), (0.72, {}, 0.01), (None, {"threshold": 25, "toughness": 110}, 0.005)],
)
def test_small_probabilities_reach_their_goal_and_match_quadrature(ship, geometry, load, goal):
    law = ship.law(geometry, load)
    found = MaintenancePlanner(**ship.costs, times=[10]).judge(law, ship.detection, "none")
    assert found.failure_probability == pytest.approx(
        -np.expm1(law.log_survival(20))[0, 0], rel=4 * goal
    )
    assert found.failure_probability_error <= goal * found.failure_probability


def test_a_probability_too_small_to_estimate_is_a_bound_and_not_zero(ship):
    found = MaintenancePlanner(**ship.costs, times=[10]).judge(
        ship.law(0.1), ship.detection, "none"
    )
    assert found.is_bound
    assert found.failure_probability == 1e-15
    assert found.life_cycle_cost > 0
    assert np.isfinite(found.reliability_index)
    assert "under 1e-15" in found.describe()


@pytest.mark.parametrize("sampled", [False, True])
def test_standard_errors_match_the_spread_over_seeds(ship, sampled):
    runs = []
    for seed in range(30):
        means = np.random.default_rng(seed).normal(-12.74, 0.05, 1000) if sampled else -12.74
        planner = MaintenancePlanner(**ship.costs, interventions=2, seed=seed)
        found = planner.judge(ship.law(log10_c_mean=means), ship.detection, "2,3", quick=True)
        runs.append([*found.figures(("failure_probability", "life_cycle_cost")).values()])
    values, errors = np.array(runs)[:, ::2], np.array(runs)[:, 1::2]
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert ratios == pytest.approx(1, abs=3 / np.sqrt(2 * 29))


def test_a_thinned_posterior_keeps_its_mean(ship):
    means = np.random.default_rng(0).normal(-1.9, 0.25, 400_000)
    planner = MaintenancePlanner(**ship.costs, times=[10])
    found = planner.judge(exponential(log_rate_mean=means), ship.detection, "repair", quick=True)
    half = special.ndtr((means - np.log(np.log(250) / 10)) / 0.3)
    assert len(found.per_draw) < 100_000
    assert found.failure_probability == pytest.approx(
        np.mean(half * (2 - half)), abs=4 * found.failure_probability_error
    )
    assert found.trusted


def test_a_probability_that_rests_on_a_few_draws_is_not_trusted(ship):
    means = np.append(np.full(997, -2.5), [-1.0, -1.1, -1.2])
    with pytest.warns(UserWarning, match="rests on only about"):
        plan = maintenance_plan(
            exponential(log_rate_mean=means),
            ship.detection,
            **ship.costs,
            times=[10],
            thresholds=[],
        )
    assert not plan.trusted


def test_the_fitted_geometry_comes_near_table_8(ship):
    law = ship.law(TableGeometry([0.01, 0.1, 2, 6, 25], [6.8, 2.07, 2.07, 1.59, 0.5]))
    plan = maintenance_plan(law, ship.detection, **ship.costs, times=[10], thresholds=[2, 3])
    printed = {
        "none": (1.11, 13.23),
        "repair": (2.40, 10.78),
        "detect": (2.53, 5.36),
        "2": (2.44, 3.51),
    }
    for name, (index, cost) in printed.items():
        assert plan.strategies[name].reliability_index == pytest.approx(index, abs=0.05)
        assert plan.strategies[name].life_cycle_cost == pytest.approx(cost, rel=0.04)
    assert plan.best == {
        "reliability": "detect",
        "cost": "2",
        "information": "2",
        "without_inspection": "repair",
    }
    assert all(
        one.failure_probability_error <= 0.005 * one.failure_probability
        for one in plan.strategies.values()
    )
