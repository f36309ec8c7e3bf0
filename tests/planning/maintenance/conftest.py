"""The ship detail of Zou et al. (2021), and a plain simulation of it that shares no code."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

from bayesinsp.laws.growth.geometry import PowerGeometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ExponentialDetection
from bayesinsp.laws.loads import Load

COEFFICIENT, POWER, CRITICAL, DETECTABLE = 0.77, -0.23, 25.0, 0.89
KNOWN = {"exponent": 3.0, "log10_c_mean": -12.74, "log10_c_sd": 0.11, "initial_size_mean": 0.04}


@pytest.fixture(scope="session")
def ship():
    def law(geometry=None, load=None, **parameters):
        return GrowthLaw(
            "paris",
            critical_size=CRITICAL,
            geometry=geometry or PowerGeometry(COEFFICIENT, POWER, CRITICAL),
            load=Load(stress_range=21.03, stress_cov=0.15, cycles_per_time=5e6, **(load or {})),
            **KNOWN | parameters,
        )

    return SimpleNamespace(
        law=law,
        detection=ExponentialDetection(DETECTABLE),
        costs={"service_life": 20, "inspection_cost": 1, "repair_cost": 10, "failure_cost": 100},
    )


class Crack:
    """da/dt = rate * a ** (1 - power), so a ** power grows in a straight line."""

    def __init__(self, since, draw, chance):
        exponent = draw["exponent"]
        constant = 10 ** chance.gauss(draw["log10_c_mean"], draw["log10_c_sd"])
        stress = 21.03 * chance.gauss(1, 0.15)
        drive = stress * COEFFICIENT * CRITICAL**-POWER * math.sqrt(math.pi)
        self.since, self.power = since, 1 - exponent * (0.5 + POWER)
        self.slope = self.power * constant * drive**exponent * 5e6
        self.start = chance.expovariate(1 / draw["initial_size_mean"]) ** self.power
        self.fails_at = since + (CRITICAL**self.power - self.start) / self.slope

    def size(self, time):
        return (self.start + self.slope * (time - self.since)) ** (1 / self.power)


def one_life(draw, times, policy, rate, chance):
    """`policy()` is a generator that yields each rule and is sent the size that was found."""
    crack, rules = Crack(0.0, draw, chance), policy()
    inspections, repairs = [0] * len(times), [0] * len(times)
    for step, time in enumerate(times):
        if crack.fails_at <= time:
            break
        action = next(rules)
        repair = action == "repair"
        if action == "inspect":
            inspections[step], size = 1, crack.size(time)
            repair = rules.send(
                size if chance.random() < 1 - math.exp(-size / DETECTABLE) else None
            )
        if repair:
            repairs[step], crack = 1, Crack(time, draw, chance)
    failed = crack.fails_at <= 20
    loss = (1 + rate) ** -crack.fails_at if failed else 0.0
    return [failed, loss, crack.fails_at <= times[-1], *inspections, *repairs]


@pytest.fixture(scope="session")
def simulate():
    def run(draws, times, policy, *, rate=0.0, count=100_000):
        """Return one row for each detail; its replacements share its draw of the parameters."""
        chance = random.Random(1)
        columns = np.broadcast_arrays(*(np.atleast_1d(v) for v in (KNOWN | draws).values()))
        rows = [dict(zip(KNOWN, row, strict=True)) for row in np.transpose(columns).tolist()]
        lives = np.array(
            [one_life(rows[i % len(rows)], times, policy, rate, chance) for i in range(count)]
        )
        inspections, repairs = np.split(lives[:, 3:], 2, axis=1)
        discounts = (1 + rate) ** -np.array(times, dtype=float)
        return SimpleNamespace(
            failed=lives[:, 0],
            loss=lives[:, 1],
            failed_by_last=lives[:, 2],
            inspections=inspections,
            repairs=repairs,
            maintenance=(inspections + 10 * repairs) @ discounts,
        )

    return run


@pytest.fixture(scope="session")
def agrees():
    def check(value, error, simulated):
        noise = np.std(simulated, axis=0) / math.sqrt(len(simulated))
        return np.all(
            np.abs(value - np.mean(simulated, axis=0)) <= 4 * np.hypot(error, noise) + 1e-12
        )

    return check
