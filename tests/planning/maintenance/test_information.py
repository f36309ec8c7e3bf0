import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import (
    DetectionCurve,
    ExponentialDetection,
    ThresholdDetection,
)
from bayesinsp.planning.maintenance import maintenance_plan

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")


def following(tree):
    def policy():
        number = 0
        while number is not None:
            decision = tree.decisions[number]
            size = yield decision.action
            branch = decision.branches[0]
            if size is not None:
                branch = next(b for b in decision.branches if b.smallest <= size < b.largest)
            if decision.action == "inspect":
                yield branch.repair
            number = branch.next

    return policy


def exponential(means):
    return GrowthLaw(
        "exponential", critical_size=25, initial_size=0.1, log_rate_mean=means, log_rate_sd=0.3
    )


def failed(means, age):
    return special.ndtr((means - np.log(np.log(250) / age)) / 0.3)


@pytest.mark.parametrize(
    ("count", "spread"),
    [
        (3, 0.0),
        pytest.param(3, 0.1, marks=pytest.mark.slow),
        pytest.param(7, 0.0, marks=pytest.mark.slow),
    ],
)
def test_following_the_tree_delivers_the_adaptive_value(ship, simulate, agrees, count, spread):
    draws = {"log10_c_mean": np.random.default_rng(0).normal(-12.55, spread, 256 if spread else 1)}
    law = ship.law(exact=True, **draws)
    plan = maintenance_plan(
        law, ship.detection, **ship.costs, interventions=count, thresholds=[0.5, 1, 2, 4]
    )
    lives = simulate(draws, plan.times, following(plan.tree), count=150_000)
    costs, values = lives.maintenance + 100 * lives.failed, plan.value_of_information
    unseen = plan.strategies[plan.best["without_inspection"]]
    error = np.hypot(unseen.life_cycle_cost_error, values["adaptive"].value_error)
    assert agrees(unseen.life_cycle_cost - values["adaptive"].value, error, costs)
    assert agrees(
        unseen.maintenance_cost - values["adaptive"].saved_maintenance, error, lives.maintenance
    )
    assert not agrees(unseen.life_cycle_cost - values["measurement"].value, error, costs)
    assert plan.tree.complete == (count <= 5)


def test_perfect_information_has_its_closed_form(ship):
    plan = maintenance_plan(
        exponential(-1.4), ship.detection, **ship.costs, times=[12], thresholds=[]
    )
    early, renewal = failed(-1.4, 12), 10 + 100 * failed(-1.4, 8)
    unseen = min(100 * failed(-1.4, 20), 100 * early + (1 - early) * renewal)
    foreseen = 100 * early + (failed(-1.4, 20) - early) * renewal
    assert plan.value_of_information["perfect"].value == pytest.approx(unseen - foreseen, rel=1e-6)
    assert plan.value_of_information["parameters"].value == 0


def test_knowing_the_parameters_is_worth_the_mean_of_minima(ship):
    means = -1.65 + 0.2 * special.ndtri((np.arange(500) + 0.5) / 500)
    costs = ship.costs | {"inspection_cost": 50}
    law = GrowthLaw.from_form(exponential(0).form, exponential(means).parameters, exact=True)
    plan = maintenance_plan(law, ship.detection, **costs, times=[10], thresholds=[])
    half = failed(means, 10)
    table = np.array([100 * failed(means, 20), 100 * half + (1 - half) * (10 + 100 * half)])
    worth = plan.value_of_information["parameters"]
    wanted = table.mean(axis=1).min() - table.min(axis=0).mean()
    assert worth.value == pytest.approx(wanted, abs=4 * worth.value_error)
    assert worth.value_error < 0.01 * wanted
    assert plan.value_of_information["measurement"].value == 0
    assert plan.best["information"] == plan.best["without_inspection"]


@st.composite
def problems(draw, most_draws):
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    rate = rng.normal(rng.uniform(-1.9, -1.0), 0.2, rng.choice([1, most_draws]))
    rates = [
        {"log_rate_mean": rate, "log_rate_sd": 0.35},
        {"rate_scale": np.exp(rate), "rate_shape": 3},
    ]
    starts = [{"initial_size": 0.3}, {"initial_size_mean": 0.3}]
    parameters = rates[rng.integers(2)] | starts[rng.integers(2)]
    law = GrowthLaw("power", critical_size=20, exponent=rng.uniform(0.7, 1.4), **parameters)
    size = rng.uniform(0.3, 3)
    curves = [
        ThresholdDetection(size),
        ExponentialDetection(size),
        DetectionCurve(np.log(size), 0.3),
    ]
    options = {
        "service_life": 20,
        "times": np.sort(rng.choice(np.arange(2, 19), rng.integers(1, 4), replace=False)),
        "thresholds": rng.uniform(1, 10, 2),
        "inspection_cost": rng.choice([0, 0.1, 1, 5]),
        "repair_cost": 10,
        "failure_cost": 10 ** rng.uniform(1.3, 3.5),
        "discount_rate": rng.choice([0, 0.05]),
        "discount_failure": bool(rng.integers(2)),
    }
    return law, curves[rng.integers(3)], options


def check_order(law, detection, options):
    values = maintenance_plan(law, detection, **options).value_of_information
    order = [0, *(values[key].value for key in ("detection", "measurement", "adaptive", "perfect"))]
    assert order == sorted(order)
    for worth in values.values():
        assert worth.saved_maintenance + worth.reduced_risk == pytest.approx(worth.value)


@settings(max_examples=6)
@given(problems(most_draws=1))
def test_more_information_is_never_worth_less(problem):
    check_order(*problem)


@pytest.mark.slow
@settings(max_examples=8)
@given(problems(most_draws=500))
def test_more_information_is_never_worth_less_under_a_posterior(problem):
    check_order(*problem)
