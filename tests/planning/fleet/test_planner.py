import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from bayesinsp.core.errors import InputError
from bayesinsp.laws.inspection.detection import ExponentialDetection, ThresholdDetection
from bayesinsp.planning.fleet import FleetPlanner, Rewards, fleet_chain, fleet_programme
from tests.planning.fleet.aircraft import (
    LIFE,
    MEAN,
    REWARDS,
    SCATTER,
    SPAN,
    THRESHOLD,
    aircraft,
    one_test,
)


def plan_for(law=None, detection=THRESHOLD, **options):
    return fleet_programme(law or aircraft(), detection, **{"service_life": LIFE} | options)


def figure_at(times, figure="failure_rate", detection=THRESHOLD):
    return getattr(fleet_chain(aircraft(), detection, times=times, service_life=LIFE), figure)


def test_the_2011_paper_takes_six_inspections_for_safety_and_three_for_gain():
    plan = plan_for(max_failure_rate=1e-6, rewards=REWARDS, objective="gain_per_step")
    assert (plan.inspections, plan.inspections_for_safety, plan.inspections_for_gain) == (6, 6, 3)
    assert plan.times == pytest.approx(np.arange(1, 7) * LIFE / 7)
    assert plan.meets_limit
    assert list(plan.by_inspections.index) == list(range(51))


def test_the_gain_decides_when_it_asks_for_more_than_safety():
    rewards = Rewards(income_per_time=1, inspection_cost=100, failure_cost=1e7)
    plan = plan_for(max_failure_rate=1e-6, rewards=rewards)
    assert plan.inspections == plan.by_inspections["gain_per_time"].idxmax() > 6


@pytest.mark.parametrize(
    ("key", "figure", "limit"),
    [
        ("max_failure_rate", "served_failure_rate", 1e-8),
        ("max_failure_probability", "failure_probability", 2e-3),
        ("max_hazard", "peak_hazard", 1e-7),
    ],
)
def test_each_limit_takes_the_least_count_that_meets_it(key, figure, limit):
    count = plan_for(**{key: limit}).inspections
    fewer, enough = (
        figure_at(np.linspace(0, LIFE, n + 2)[1:-1], figure) for n in (count - 1, count)
    )
    assert enough <= limit < fewer


def test_a_lucky_small_count_is_passed_over_if_a_larger_one_fails():
    law, detection = aircraft(np.log(SPAN / 22_000), 0.02), ThresholdDetection(40)
    plan = plan_for(law, detection, max_failure_probability=0.01)
    meets = plan.by_inspections["failure_probability"] <= 0.01
    assert meets[1]
    assert not meets[plan.inspections - 1]
    assert meets.loc[plan.inspections :].all()


def test_a_limit_within_two_standard_errors_takes_the_safer_count():
    law = one_test()
    nine = plan_for(law, inspections=9).estimate("served_failure_rate")
    close = plan_for(law, max_failure_rate=nine.mean + nine.error)
    assert close.inspections == 10
    assert close.relative_error > 2 * nine.error / nine.mean  # so that a study samples on
    assert plan_for(law, max_failure_rate=nine.mean + 3 * nine.error).inspections == 9


def test_four_well_placed_inspections_do_the_work_of_nine():
    assert plan_for(one_test(), max_failure_rate=1e-6).inspections == 9
    plan = plan_for(one_test(1_000_000), max_failure_rate=1e-6, spacing="optimal")
    assert plan.inspections == 4  # which come within 2% of the limit
    assert plan.served_failure_rate < 1e-6


@pytest.mark.parametrize(
    ("detection", "options", "figure"),
    [
        (THRESHOLD, {}, "failure_rate"),
        pytest.param(
            THRESHOLD,
            {"max_failure_probability": 0.5},
            "failure_probability",
            marks=pytest.mark.slow,
        ),
        pytest.param(ExponentialDetection(12), {}, "failure_rate", marks=pytest.mark.slow),
        pytest.param(
            ExponentialDetection(12), {"max_hazard": 1e-4}, "peak_hazard", marks=pytest.mark.slow
        ),
    ],
)
def test_optimal_times_are_as_good_as_those_of_a_global_search(detection, options, figure):
    plan = plan_for(detection=detection, inspections=3, spacing="optimal", **options)
    best = optimize.differential_evolution(
        lambda times: figure_at(np.unique(times), figure, detection),
        [(5_000, 39_000)] * 3,
        rng=0,
        popsize=8,
        maxiter=40,
        polish=False,
    )
    assert getattr(plan, figure) <= 1.005 * best.fun


def test_optimal_times_beat_the_best_first_inspection_at_a_large_count():
    options = {"detection": ExponentialDetection(60), "inspections": 14}
    rates = [plan_for(spacing=s, **options).failure_rate for s in ("optimal", "first_then_equal")]
    assert rates[0] < 0.8 * rates[1]


def test_the_first_inspection_is_the_best_of_a_fine_grid():
    plan = plan_for(inspections=4, spacing="first_then_equal")
    grid = [np.linspace(first, LIFE, 5)[:-1] for first in np.linspace(1_000, 39_000, 300)]
    assert plan.failure_rate <= min(map(figure_at, grid))
    assert np.diff([*plan.times, LIFE]) == pytest.approx((LIFE - plan.times[0]) / 4)


@pytest.mark.parametrize("spacing", ["equal", "first_then_equal", "equal_risk", "optimal"])
def test_a_given_first_inspection_is_kept(spacing):
    plan = plan_for(max_failure_rate=1e-6, first=12_000, spacing=spacing)
    assert plan.times[0] == 12_000
    assert plan.failure_rate <= 1e-6


@pytest.mark.parametrize(("mean", "scatter"), [(MEAN, SCATTER), (-7, 0.03), (MEAN - 2, 0.2)])
def test_equal_risk_shares_out_the_uninspected_failure_probability(mean, scatter):
    plan = plan_for(aircraft(mean, scatter), inspections=5, spacing="equal_risk")
    life = stats.lognorm(scatter, scale=SPAN / np.exp(mean))
    assert life.cdf(plan.times) / life.cdf(LIFE) == pytest.approx(np.arange(1, 6) / 6, rel=2e-3)


@pytest.mark.parametrize("spacing", ["equal", "optimal"])
def test_an_unreachable_limit_says_how_close_the_best_programme_comes(spacing):
    plan = plan_for(max_failure_probability=1e-3, first=20_000, spacing=spacing, search_to=12)
    before_the_first = stats.lognorm(SCATTER, scale=SPAN / np.exp(MEAN)).cdf(20_000)
    assert plan.meets_limit is False
    assert plan.inspections_for_safety is None
    assert plan.limit_ratio == pytest.approx(before_the_first / 1e-3, rel=0.01)
    assert "No programme of up to 12 inspections" in repr(plan)


def test_a_longer_search_finds_a_count_beyond_fifty():
    options = {"law": aircraft(MEAN + 1.5), "max_failure_rate": 1e-9}
    assert not plan_for(**options).meets_limit
    assert 50 < plan_for(search_to=120, **options).inspections < 120


def test_a_planner_and_its_plan_survive_pickling():
    planner = pickle.loads(pickle.dumps(FleetPlanner(service_life=LIFE, max_failure_rate=1e-6)))
    assert pickle.loads(pickle.dumps(planner(aircraft(), THRESHOLD))).inspections == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to plan for"),
        ({"max_failure_rate": 1e-6, "max_hazard": 1e-6}, "exclude each other"),
        ({"max_failure_probability": 2}, "between 0 and 1"),
        ({"times": [1e4], "inspections": 1}, "exclude each other"),
        ({"times": [1e4], "spacing": "optimal"}, "exclude each other"),
        ({"inspections": 2, "first": LIFE}, "not before service_life"),
        ({"inspections": 10**6}, "over the limit"),
        ({"inspections": 2, "spacing": "optimum"}, 'Did you mean "optimal"'),
        ({"inspections": 2, "detection": 20}, "detection curve"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        plan_for(**options)
