import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ExponentialDetection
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


def values_by_quadrature(mean, time, size, threshold, fee, repair, loss):
    """One intervention on a crack of known start, summed over a fine grid of its rate."""
    rates = np.exp(mean + 0.3 * special.ndtri((np.arange(400_000) + 0.5) / 400_000))
    lives, sizes = np.log(250) / rates, 0.1 * np.exp(rates * time)
    sound, found = lives > time, -np.expm1(-sizes / size)

    def split(repaired, inspected):
        """Return the maintenance cost and the risk, given each crack's chance of repair."""
        repaired = sound * repaired
        risk = (1 - repaired) * (lives <= 20) + repaired * failed(mean, 20 - time)
        return np.array([(repair * repaired + fee * inspected * sound).mean(), loss * risk.mean()])

    unseen = min(split(0, 0), split(1, 0), key=sum)
    detection = min(unseen, split(found, 1), key=sum)
    measurement = min(detection, split(found * (sizes >= threshold), 1), key=sum)
    perfect = min(split(0, 0), split(lives <= 20, 0), key=sum)
    best = {"detection": detection, "measurement": measurement, "perfect": perfect}
    return {name: unseen - costs for name, costs in best.items()}


@settings(max_examples=6)
@given(st.integers(0, 10_000).map(np.random.default_rng))
def test_each_value_and_its_two_sources_match_a_plain_sum(rng):
    mean, time, size = rng.uniform(-1.8, -1.4), rng.uniform(8, 14), rng.uniform(0.2, 1)
    threshold, fee, loss = rng.uniform(1, 3), rng.choice([0.1, 1]), 10 ** rng.uniform(1.7, 2.7)
    values = maintenance_plan(
        exponential(mean),
        ExponentialDetection(size),
        service_life=20,
        times=[time],
        thresholds=[threshold],
        inspection_cost=fee,
        repair_cost=10,
        failure_cost=loss,
    ).value_of_information
    wanted = values_by_quadrature(mean, time, size, threshold, fee, 10, loss)
    for name, (saved, reduced) in wanted.items():
        worth, grid = values[name], 1e-5 * loss
        assert abs(worth.saved_maintenance - saved) <= 4 * worth.saved_maintenance_error + grid
        assert abs(worth.reduced_risk - reduced) <= 4 * worth.reduced_risk_error + grid
        assert abs(worth.value - saved - reduced) <= 4 * worth.value_error + grid
