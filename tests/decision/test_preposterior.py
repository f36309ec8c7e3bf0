import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize, special

import bayesinsp as bi
from bayesinsp.core.errors import InputError
from bayesinsp.planning.fleet import FleetPlanner

KNOWN = {"log_rate_sd": 0.346, "initial_size": 0.286}
MODEL = bi.GrowthModel("exponential", critical_size=102, known=KNOWN, prior="reference")
LIVES = np.array([5, 6.25, 7.5, 7.9, 8.1])


@pytest.fixture(scope="module")
def lives():
    return bi.fit(bi.LifetimeModel(known={"shape": 4}), bi.Lifetimes(LIVES), seed=1)


@pytest.fixture(scope="module")
def growth():
    return bi.fit(MODEL, {"log_rates": [-8.5885]}, seed=1)


def failure_rate(mean, spread, inspections):
    """Average the rate of the renewal chain over a normal posterior, by plain quadrature."""
    scores = np.linspace(-7, 7, 141)
    means, edges = mean + spread * scores[:, None], np.linspace(0, 40_000, inspections + 2)

    def slower(size, ages):
        with np.errstate(divide="ignore"):
            return special.ndtr((np.log(math.log(size / 0.286) / ages) - means) / 0.346)

    entering = slower(20, edges[:-1])
    failed = np.maximum(entering - slower(102, edges[1:]), 0).sum(axis=1)
    return np.average(failed / (entering @ np.diff(edges)), weights=np.exp(-(scores**2) / 2))


def test_expected_fleet_inspections_match_the_conjugate_answer(growth):
    planner = FleetPlanner(service_life=40_000, max_failure_rate=1e-6, search_to=30)
    value = bi.value_of_tests(
        growth, planner, bi.ThresholdDetection(20), extra=[3], replications=96, seed=1
    )
    wanted = 0.0
    for count in range(30):  # the chance that the new mean is too high for `count` to be enough
        edge = optimize.brentq(
            lambda mean, n=count: failure_rate(mean, 0.346 / 2, n) - 1e-6, -12, -6.0, xtol=1e-4
        )
        wanted += special.ndtr((-8.5885 - edge) / (0.346 * math.sqrt(3 / 4)))
    assert abs(value.expected_inspections[0] - wanted) < 4 * value.expected_inspections_error[0]
    assert value.expected_inspections_error[0] < 0.1
    assert np.isnan(value.expected_saving[0])


def test_expected_first_inspection_matches_the_gamma_posterior(lives):
    planner = partial(bi.reliability_schedule, reliability=0.95, count=1)
    row = bi.value_of_tests(lives, planner, extra=[4], replications=64, seed=1).to_frame().loc[4]
    # The sum of the fourth powers grows by the inverse of a Beta(5, 4) variable.
    growth = special.beta(5 - 0.25, 4) / special.beta(5, 4)
    wanted = (np.sum(LIVES**4) * (0.95 ** (-1 / 9) - 1)) ** 0.25 * growth
    assert abs(row.expected_first_inspection - wanted) < 4 * row.expected_first_inspection_error


def test_a_plan_of_least_cost_never_loses_by_a_test(lives):
    costs = {"inspection_cost": 1, "downtime_cost": 5}
    planner = partial(bi.checking_schedule, policy="periodic", horizon=12, **costs)
    value = bi.value_of_tests(lives, planner, extra=[10], replications=32, seed=1)
    assert value.to_xarray().saving.min() > -1e-3
    assert value.expected_saving[0] > 0


@pytest.mark.slow
def test_a_maintenance_plan_saves_less_by_tests_than_by_knowing_the_parameters(growth):
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 60}
    planner = bi.MaintenancePlanner(service_life=30_000, times=[18_000], thresholds=[5], **costs)
    detection = bi.ExponentialDetection(10)
    value = bi.value_of_tests(growth, planner, detection, extra=[2], replications=32, seed=1)
    most = planner(growth.law, detection).value_of_information["parameters"].value
    assert 0 < value.expected_saving[0] < most + 4 * value.expected_saving_error[0]


@pytest.mark.parametrize("extra", [[], [0], [1.5], [10_000]])
def test_a_bad_number_of_tests_is_refused(lives, extra):
    with pytest.raises(InputError, match="extra"):
        bi.value_of_tests(lives, print, extra=extra)
