"""Cracks that wander, in every planner, against a plain simulation of their paths."""

import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")

KNOWN = {"exponent": 1.4, "log_rate_mean": -1.9, "log_rate_sd": 0.1}
WANDER = {"wander_sd": 0.12, "wander_length": 0.3}
CRITICAL, UNITS, EDGES = 20.0, 100_000, 61


def law_of(scattered, draws=1, **changes):
    start = {"log_initial_mean": 0.0, "log_initial_sd": 0.15} if scattered else {"initial_size": 1}
    values = KNOWN | WANDER | start | changes
    values["log_rate_mean"] = np.full(draws, values["log_rate_mean"])
    return bi.GrowthLaw("power", critical_size=CRITICAL, **values)


class Cracks:
    """The age of each crack at sizes evenly spaced in their logarithm."""

    def __init__(self, scattered, seed, waves=8):
        rng, places = np.random.default_rng(seed), np.linspace(0, 1, EDGES)
        self.start = rng.normal(0, 0.15 * scattered, UNITS)
        self.span = np.log(CRITICAL) - self.start
        sizes = np.exp(self.start[:, None] + self.span[:, None] * places)
        smooth = -np.diff(sizes**-0.4) / 0.4 / rng.lognormal(-1.9, 0.1, (UNITS, 1))
        phases = np.pi * np.arange(1, waves + 1)
        spreads = 0.12 / np.hypot(1, phases * 0.3 / self.span[:, None])
        shapes = np.sqrt(2) * np.cos(np.outer(phases, (places[1:] + places[:-1]) / 2))
        steps = smooth / np.exp(rng.normal(0, spreads) @ shapes)
        self.lives = smooth.sum(axis=1)
        self.ages = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        self.ages *= (self.lives / self.ages[:, -1])[:, None]

    def size(self, age):
        cell, rows = (self.ages[:, 1:-1] < age).sum(axis=1), np.arange(UNITS)
        low, high = self.ages[rows, cell], self.ages[rows, cell + 1]
        place = np.minimum((cell + (age - low) / (high - low)) / (EDGES - 1), 1)
        return np.exp(self.start + self.span * place)


@pytest.fixture(scope="module", params=[False, pytest.param(True, marks=pytest.mark.slow)])
def scattered(request):
    return request.param


@pytest.fixture(scope="module")
def cracks(scattered):
    return Cracks(scattered, 1)


def close(value, simulated, error=0.0):
    return abs(value - np.mean(simulated)) <= 4 * np.hypot(error, stats.sem(simulated))


def test_wander_leaves_the_life_as_it_was(scattered):
    law = law_of(scattered)
    values = {name: value for name, value in law.parameters.items() if name not in WANDER}
    smooth = bi.GrowthLaw("power", critical_size=CRITICAL, **values)
    assert law.survival([9, 12, 15]) == pytest.approx(smooth.survival([9, 12, 15]), rel=1e-12)


@pytest.mark.parametrize("draws", [1, 600])
@pytest.mark.parametrize("sharp", [True, False])
def test_the_fleet_chain_matches_the_simulation(scattered, cracks, sharp, draws):
    times, curve = [7.0, 10.0], bi.ThresholdDetection(7) if sharp else bi.DetectionCurve(1.8, 0.15)
    chain = bi.fleet_chain(law_of(scattered, draws), curve, times=times, service_life=13)
    failed = 1.0 * (cracks.lives <= 13)
    for time in times:
        failed *= np.where(cracks.lives > time, 1 - curve.probability(cracks.size(time))[0], 1)
    assert close(chain.failure_probability, failed, chain.estimate("failure_probability").error)
    smooth = law_of(scattered, wander_sd=1e-6)
    without = bi.fleet_chain(smooth, curve, times=times, service_life=13)
    assert not close(without.failure_probability, failed)


def test_maintenance_matches_the_simulation(scattered, cracks):
    planner = bi.MaintenancePlanner(
        service_life=18, times=[8], inspection_cost=1, repair_cost=10, failure_cost=100
    )
    judged = planner.judge(law_of(scattered), bi.ExponentialDetection(1), "4", quick=True)
    sizes = cracks.size(8)
    repaired = (cracks.lives > 8) * (sizes >= 4) * -np.expm1(-sizes)
    failed = (1 - repaired) * (cracks.lives <= 18) + repaired * (np.roll(cracks.lives, 1) <= 10)
    assert close(judged.failure_probability, failed, judged.failure_probability_error)
    assert close(judged.repair_probabilities[0], repaired, judged.repair_probabilities_error[0])


@pytest.mark.parametrize("draws", [1, 300])
@pytest.mark.parametrize(
    "records",
    [[(8, 0)], [(6, 3.0)], [(3, 1.9), (5, 2.4), (7, 4.0)], [(4, 0), (9, 8.0)]],
    ids=["clear", "measured", "measured thrice", "clear, then measured"],
)
def test_a_forecast_matches_the_simulated_cracks_with_those_records(scattered, records, draws):
    cracks, curve, error = Cracks(scattered, 2, waves=30), bi.ExponentialDetection(3), 0.15
    (ages, sizes), last = np.transpose(records), records[-1][0]
    weights = 1.0 * (cracks.lives > last)
    for age, reading in records:
        size = cracks.size(age)
        missed = np.exp(-size / 3)
        weights *= (1 - missed) * stats.norm.pdf(reading, size, error) if reading else missed
    results, sizes = np.where(sizes, "crack", "clear"), np.where(sizes, sizes, np.nan)
    findings = bi.Findings(["A"] * len(ages), ages, results, sizes)
    plan = bi.service_plan(
        law_of(scattered, draws), findings, curve, reliability=0.99, size_sd=error
    )
    effective = weights.sum() ** 2 / (weights**2).sum()
    shares = {"next_interval": 0.01, "remaining_life": 0.5, "remaining_life_upper": 0.95}
    for name, share in shares.items():
        failed = np.average(cracks.lives <= last + plan.figures[name][0], weights=weights)
        noise = np.sqrt(share * (1 - share) * (1 / effective + 1 / 4_000))  # and that of the nodes
        assert abs(failed - share) < 4 * noise, name


def test_more_readings_sharpen_a_forecast():
    def width(ages):
        sizes = (1 - 0.4 * np.exp(-1.9) * np.array(ages)) ** -2.5
        findings = bi.Findings(["A"] * len(ages), ages, ["crack"] * len(ages), sizes)
        law, curve = law_of(True, log_initial_sd=0.4), bi.ThresholdDetection(0.1)
        plan = bi.service_plan(law, findings, curve, reliability=0.99, size_sd=0.005)
        return (plan.figures["remaining_life_upper"] - plan.figures["remaining_life_lower"])[0]

    assert width([1, 3, 5, 6, 6.5, 7]) < 0.95 * width([7])
