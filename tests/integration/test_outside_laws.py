"""A growth law and an inspection that the package knows nothing of, in every planner."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")

START, CRITICAL, LIFE, TIMES, UNITS = 0.1, 25.0, 20.0, [8.0, 14.0], 200_000
RATES, SCALES = np.array([-1.9, -1.7]), np.array([1.0, 2.5])  # two joint draws


class CorrosionFatigue(bi.CrackLaw):
    """da/dt = pitting + rate * a, where the two scatter apart: no Q g(a) describes that.

    A `rough` crack also runs on a clock that wanders, and breaks at a random size.
    """

    def __init__(self, log_rate, rough):
        super().__init__(
            {"log_rate": log_rate},
            critical_size=CRITICAL,
            dimensions=4 if rough else 2,
            exact=True,
        )

    def paths(self, scores):
        pitting, wander, toughness = [*scores[:-1], 0.0, 0.0][:3]
        rate = np.exp(self.column("log_rate") + 0.25 * scores[-1])
        offset, power = 0.05 * np.exp(0.6 * pitting) / rate, np.exp(0.2 * wander)
        last = np.minimum(20 * np.exp(0.2 * toughness), CRITICAL)
        clock = np.log((last + offset) / (START + offset)) / rate
        return bi.Paths(
            lives=10 * (clock / 10) ** (1 / power),
            size_at=lambda age: (START + offset) * np.exp(rate * 10 * (age / 10) ** power) - offset,
        )


class Walkaround(bi.DetectionLaw):
    """It is skipped one time in five, makes false calls, and sees more of a crack that leaks."""

    def __init__(self, scale):
        super().__init__({"scale": scale})

    def log_miss(self, sizes):
        unseen = np.where(sizes < 6, 1.0, 0.1) / (1 + sizes / self.column("scale", sizes.ndim))
        return np.log(0.2 + 0.8 * 0.97 * unseen)

    def jumps(self):
        return np.array([[6.0]])


class Cracks:
    """The same physics, stepped through time."""

    def __init__(self, draw, rough, rng):
        self.draw, self.rough, self.rng = draw, rough, rng
        self.age, self.size = np.zeros(UNITS), np.full(UNITS, START)
        self.rate, self.pitting, self.power, self.last = np.zeros((4, UNITS))
        self.time, self.failed_at = 0.0, np.full(UNITS, np.inf)
        self.renew(np.ones(UNITS, dtype=bool))

    def renew(self, which):
        count, lognormal = which.sum(), self.rng.lognormal
        self.age[which], self.size[which] = 0.0, START
        self.rate[which] = lognormal(RATES[self.draw], 0.25, count)
        self.pitting[which] = 0.05 * lognormal(0, 0.6, count)
        self.power[which] = lognormal(0, 0.2 * self.rough, count)
        self.last[which] = np.minimum(20 * lognormal(0, 0.2 * self.rough, count), CRITICAL)

    def run_to(self, time, step=0.5):
        clock = 10 * (self.age / 10) ** self.power
        while self.time < time:
            self.age += step
            elapsed = -clock + (clock := 10 * (self.age / 10) ** self.power)
            grown = self.size + (self.size + self.pitting / self.rate) * np.expm1(
                self.rate * elapsed
            )
            breaks = (grown >= self.last) & self.sound
            share = np.log(self.last / self.size)[breaks] / np.log(grown / self.size)[breaks]
            self.failed_at[breaks] = self.time + step * share
            self.size, self.time = np.minimum(grown, 100.0), self.time + step

    @property
    def sound(self):
        return np.isinf(self.failed_at)

    def inspect(self):
        done, alarm, noticed, leak = self.rng.random((4, UNITS))
        seen = noticed < self.size / (self.size + SCALES[self.draw])
        return self.sound & (done < 0.8) & (seen | (alarm < 0.03) | (self.size >= 6) & (leak < 0.9))


@pytest.fixture(scope="module", params=["smooth", pytest.param("rough", marks=pytest.mark.slow)])
def case(request):
    rough, rng, runs = request.param == "rough", np.random.default_rng(5), []
    for draw in range(2):
        cracks, found = Cracks(draw, rough, rng), []
        for time in TIMES:
            cracks.run_to(time)
            found.append(cracks.inspect())
        sizes = cracks.size
        cracks.run_to(LIFE)
        runs.append(SimpleNamespace(found=np.array(found), lives=cracks.failed_at, sizes=sizes))
    return SimpleNamespace(rough=rough, runs=runs, law=CorrosionFatigue(RATES, rough))


def close(value, simulated, error=0.0):
    return abs(value - np.mean(simulated)) <= 4 * np.hypot(error, stats.sem(simulated, axis=None))


def test_a_schedule_matches_the_simulation(case):
    first = bi.reliability_schedule(case.law, reliability=0.9, count=1).times[0]
    assert close(0.1, [run.lives <= first for run in case.runs])


def test_the_fleet_chain_matches_the_simulation(case):
    chain = bi.fleet_chain(case.law, Walkaround(SCALES), times=TIMES, service_life=LIFE)
    failed = np.array([(run.lives <= LIFE) & ~run.found.any(axis=0) for run in case.runs])
    assert close(chain.failure_probability, failed)
    assert close(chain.to_frame().found.iloc[0], [run.found[0] for run in case.runs])
    left = [np.select(list(run.found), TIMES, np.minimum(run.lives, LIFE)) for run in case.runs]
    assert close(chain.served_failure_rate, failed / np.mean(left, axis=1, keepdims=True))


def test_maintenance_matches_the_simulation(case):
    planner = bi.MaintenancePlanner(
        service_life=LIFE, times=TIMES, inspection_cost=1, repair_cost=10, failure_cost=100
    )
    judged = planner.judge(case.law, Walkaround(SCALES), "detect,4")
    rng, failed, costs = np.random.default_rng(6), [], np.zeros((2, UNITS))
    for draw in range(2):
        cracks = Cracks(draw, case.rough, rng)
        for time, least in zip(TIMES, (0, 4), strict=True):
            cracks.run_to(time)
            repaired = cracks.inspect() & (cracks.size >= least)
            costs[draw] += cracks.sound + 10 * repaired
            cracks.renew(repaired)
        cracks.run_to(LIFE)
        failed.append(~cracks.sound)
    assert close(judged.failure_probability, failed, judged.failure_probability_error)
    assert close(judged.maintenance_cost, costs, judged.maintenance_cost_error)


def test_a_units_future_matches_the_simulated_units_with_its_records(case):
    findings = bi.Findings(
        list("AABB"), TIMES * 2, ["clear", "clear", "clear", "crack"], [np.nan] * 3 + [5.0]
    )
    plan = bi.service_plan(
        case.law.take([1]),
        findings,
        Walkaround(SCALES[1]),
        reliability=0.99,
        service_life=LIFE,
        size_sd=0.5,
    )
    run, rng = case.runs[1], np.random.default_rng(7)
    unseen = ~run.found[0] & (run.lives > TIMES[1])
    measured = rng.random(UNITS) < np.exp(-(((run.sizes - 5) / 0.5) ** 2) / 2)
    alike = unseen & ~run.found[1], unseen & run.found[1] & measured
    for risk, units in zip(plan.figures["failure_probability"], alike, strict=True):
        assert close(risk, run.lives[units] <= LIFE)
