"""The papers' aircraft, a welded detail, and a plain simulation of units in service."""

import numpy as np

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ThresholdDetection
from bayesinsp.laws.loads import Load
from bayesinsp.planning.fleet import Rewards

LIFE = 40_000
MEAN, SCATTER = -8.5885, 0.346
SPAN, SEEN = np.log(102 / 0.286), np.log(20 / 0.286)
THRESHOLD = ThresholdDetection(20)
REWARDS = Rewards(
    income_per_time=1,
    inspection_cost=4,
    replacement_cost=12_000,
    failure_income_share=0.05,
    detection_income_share=0.05,
)


def aircraft(mean=MEAN, scatter=SCATTER, **options):
    """Hauka and Paramonov (2011)."""
    return GrowthLaw(
        "exponential",
        critical_size=102,
        initial_size=0.286,
        log_rate_mean=mean,
        log_rate_sd=scatter,
        **options,
    )


def one_test(draws=200_000, seed=0):
    """The exact posterior from that aircraft's one test, under a flat prior."""
    return aircraft(np.random.default_rng(seed).normal(MEAN, SCATTER, draws))


def two_parameters(rate=-8.58688044, span=1.9424608):
    """Hauka and Paramonov (2012)."""
    return GrowthLaw(
        "exponential",
        critical_size=237.8,
        log_rate_mean=rate,
        log_rate_sd=0.346,
        log_span_mean=span,
        log_span_sd=0.0778895,
        correlation=0.796437,
    )


def weld(**parameters):
    """The Paris law with a random initial size and stress, a threshold and a toughness."""
    load = Load(stress_range=30, stress_cov=0.2, cycles_per_time=1e7, threshold=22, toughness=230)
    values = {"exponent": 3, "log10_c_mean": -12.4, "log10_c_sd": 0.15, "initial_size_mean": 0.4}
    return GrowthLaw("paris", critical_size=25, geometry=1.0, load=load, **values | parameters)


def new_aircraft(count, rng):
    rates = np.exp(rng.normal(MEAN, SCATTER, count))
    return SPAN / rates, lambda age: 0.286 * np.exp(np.minimum(rates * age, 50))


def new_welds(count, rng):
    start, stress = rng.exponential(0.4, count), 30 * np.abs(rng.normal(1, 0.2, count))
    speed = 10 ** rng.normal(-12.4, 0.15, count) * 1e7 * (stress * np.sqrt(np.pi)) ** 3 / 2
    speed[stress * np.sqrt(np.pi * start) < 22] = 1e-300
    end = np.minimum(25, (230 / stress) ** 2 / np.pi)
    lives = (start**-0.5 - end**-0.5) / speed
    return lives, lambda age: np.maximum(start**-0.5 - speed * age, 1e-3) ** -2


def fly(units, found_with, edges, rng):
    """Return each unit's last interval, and how it ends: retired 0, failed 1, found 2."""
    lives, size_at = units
    interval, ending = np.full(len(lives), len(edges) - 2), np.zeros(len(lives), dtype=int)
    for i, age in enumerate(edges[1:]):
        fails = (ending == 0) & (lives <= age)
        interval[fails], ending[fails] = i, 1
        found = (ending == 0) & (rng.random(len(lives)) < found_with(size_at(age)))
        interval[found], ending[found] = i, 2
    return interval, ending
