import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bayesinsp.core.errors import InputError
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import (
    DetectionCurve,
    ExponentialDetection,
    ThresholdDetection,
)
from bayesinsp.planning.fleet import Rewards, fleet_chain
from tests.planning.fleet.aircraft import (
    LIFE,
    MEAN,
    REWARDS,
    SCATTER,
    SEEN,
    SPAN,
    THRESHOLD,
    aircraft,
    fly,
    new_aircraft,
    new_welds,
    two_parameters,
    weld,
)

UNEVEN = [9_000, 15_000, 24_000, 31_000]


def equal(count, life=LIFE):
    return np.linspace(0, life, count + 2)[1:-1]


def chain_of(law, detection, times, life=LIFE, rewards=REWARDS):
    return fleet_chain(law, detection, times=times, service_life=life, rewards=rewards)


def test_the_printed_matrices_of_the_2011_paper_are_reproduced():
    chain = chain_of(aircraft(), THRESHOLD, equal(2))
    printed = [
        [0, 0.93958, 0, 0, 6.3833e-3, 5.4037e-2],
        [0, 0, 0.34655, 0, 0.26900, 0.38445],
        [0, 0, 0, 0.16030, 0.24240, 0.59730],
    ]
    absorption = [
        [5.2196e-2, 0.33806, 0.60975],
        [5.5552e-2, 0.35300, 0.59145],
        [0.16030, 0.24240, 0.59730],
    ]
    digits = {"rel": 4e-3}  # the paper's initial size is known to three digits
    assert chain.unit_matrix[:3] == pytest.approx(np.array(printed), **digits)
    assert chain.unit_matrix[3:].tolist() == np.eye(6)[3:].tolist()
    assert chain.fleet_matrix[3:].tolist() == [[1, 0, 0, 0, 0, 0]] * 3
    assert chain.absorption == pytest.approx(np.array(absorption), **digits)
    assert chain.stationary == pytest.approx([0.306, 0.288, 0.0997, 0.016, 0.104, 0.187], **digits)
    returns = chain.return_times / (LIFE / 3)
    assert returns == pytest.approx([2.27, 2.41, 6.96, 43.4, 6.70, 3.72], **digits)
    assert chain.failure_rate == pytest.approx(1.12e-5, **digits)
    assert chain.gain_per_step == pytest.approx(1896, abs=1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shares=st.lists(st.integers(1, 99), max_size=7, unique=True),
    mean=st.floats(-9.3, -8.3),
    scatter=st.floats(0.2, 0.7),
    detection=st.sampled_from([THRESHOLD, ExponentialDetection(30)]),
)
def test_the_sums_agree_with_the_matrix_algebra(shares, mean, scatter, detection):
    edges = np.array([0, *sorted(shares), 100]) * LIFE / 100
    rewards = Rewards(**vars(REWARDS) | {"failure_cost": 70_000, "detection_income_share": 0.3})
    chain = chain_of(aircraft(mean, scatter), detection, edges[1:-1], rewards=rewards)
    count, lengths, matrix = len(edges) - 1, np.diff(edges), chain.unit_matrix
    visits = np.linalg.inv(np.eye(count) - matrix[:count, :count])
    absorption = visits @ matrix[:count, count:]
    system = np.vstack([(chain.fleet_matrix.T - np.eye(count + 3))[1:], np.ones(count + 3)])
    stationary = np.linalg.solve(system, np.eye(count + 3)[-1])
    onward, failed, found = np.diag(matrix, 1)[:count], matrix[:count, -2], matrix[:count, -1]
    earned = onward * (lengths - 4) + failed * (0.05 * lengths - 70_000) + found * 0.3 * lengths
    gain, step = stationary @ [*earned, *[-12_000] * 3], stationary[:count] @ lengths
    remaining = visits @ lengths
    second = visits @ (2 * lengths * remaining - lengths**2)

    assert matrix.sum(axis=1) == pytest.approx(1)
    assert chain.absorption == pytest.approx(absorption, abs=1e-12)
    assert chain.stationary == pytest.approx(stationary, abs=1e-12)
    assert chain.failure_probability == pytest.approx(absorption[0, 1])
    assert chain.failure_rate * step == pytest.approx(stationary[-2], abs=1e-12)
    assert chain.return_times[0] == pytest.approx(step / stationary[0])
    assert (chain.gain_per_step, chain.gain_per_time) == pytest.approx((gain, gain / step))
    moments = chain.life_moments().loc["any"]
    assert moments["mean"] == pytest.approx(remaining[0])
    assert moments["variance"] == pytest.approx(second[0] - remaining[0] ** 2, abs=1e-3)


def logistic(sizes):
    return special.expit(np.log(sizes / 6) / 0.4)


CASES = {
    "threshold": (aircraft(), THRESHOLD, new_aircraft, lambda a: a >= 20, UNEVEN, LIFE),
    "misses": (
        aircraft(),
        ExponentialDetection(40),
        new_aircraft,
        lambda a: 1 - np.exp(-a / 40),
        UNEVEN,
        LIFE,
    ),
    "paris threshold": (weld(), ThresholdDetection(6), new_welds, lambda a: a >= 6, [3, 7, 12], 20),
    "paris curve": (weld(), DetectionCurve(np.log(6), 0.4), new_welds, logistic, [3, 7, 12], 20),
    "paris finds stopped cracks": (
        weld(),
        ExponentialDetection(1),
        new_welds,
        lambda a: 1 - np.exp(-a),
        [3, 7, 12],
        20,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_chain_agrees_with_units_flown_inspected_and_replaced(case):
    law, detection, new_units, found_with, times, life = CASES[case]
    rng, count, edges = np.random.default_rng(1), 400_000, np.array([0, *times, life])
    units = new_units(count, rng)
    interval, ending = fly(units, found_with, edges, rng)
    rewards = Rewards(income_per_time=1, inspection_cost=life / 50, failure_cost=life)
    chain = chain_of(law, detection, times, life, rewards)

    expected = chain.life_distribution()[["retired", "failed", "found"]].to_numpy()
    seen = np.bincount(3 * interval + ending, minlength=expected.size).reshape(-1, 3) / count
    assert (np.abs(seen - expected) <= 4 * np.sqrt(expected / count) + 2 / count).all()

    served, survived = edges[interval + 1], interval + (ending == 0)
    earned = edges[survived] - survived * life / 50 - (ending == 1) * life
    for figure, amounts in (("failure_rate", ending == 1), ("gain_per_time", earned)):
        ratio = amounts.sum() / served.sum()
        error = np.std(amounts - ratio * served) / served.mean() / np.sqrt(count)
        assert getattr(chain, figure) == pytest.approx(ratio, abs=4 * error)
    failures, moments = served[ending == 1], chain.life_moments().loc["failed"]
    assert moments["mean"] == pytest.approx(failures.mean(), abs=4 * stats.sem(failures))
    squares = (failures - failures.mean()) ** 2
    assert moments["variance"] == pytest.approx(squares.mean(), abs=4 * stats.sem(squares))

    # Failures in an interval are the integral of the hazard over the time spent at risk in it.
    curve, lives = chain.hazard_curve(), units[0]
    ages, hazard = curve["age"].to_numpy(), curve["hazard"].to_numpy()
    leaves = np.sort(np.where(ending == 1, lives, served))
    at_risk = count - np.searchsorted(leaves, ages)
    predicted = integrate.trapezoid(hazard * at_risk, ages)
    observed = ((ending == 1) & (lives > ages[0])).sum()
    assert predicted == pytest.approx(observed, abs=4 * np.sqrt(observed) + 0.01 * observed)


def test_two_random_parameters_agree_with_the_integrals_of_the_2012_paper():
    edges, gap = np.linspace(0, LIFE, 5), np.log(237.8 / 20)

    def slower_than(rate, y):
        centre = -8.58688044 + 0.796437 * 0.346 / 0.0778895 * (y - 1.9424608)
        return special.ndtr((np.log(rate) - centre) / (0.346 * np.sqrt(1 - 0.796437**2)))

    def over_spans(function):
        density = stats.norm(1.9424608, 0.0778895).pdf
        return integrate.quad(lambda y: function(y) * density(y), 1.3, 2.6, limit=200)[0]

    def fails(i, y):
        unseen = slower_than((np.exp(y) - gap) / edges[i], y) if i else 1.0
        return max(0.0, unseen - slower_than(np.exp(y) / edges[i + 1], y))

    frame = chain_of(two_parameters(), THRESHOLD, edges[1:-1]).to_frame()
    for i, row in enumerate(frame.itertuples()):
        passes = over_spans(lambda y, end=row.end: slower_than((np.exp(y) - gap) / end, y))
        assert row.passed == pytest.approx(passes, rel=1e-5)
        assert row.failed == pytest.approx(over_spans(lambda y, i=i: fails(i, y)), rel=1e-3)


@pytest.mark.parametrize("mean", [MEAN, MEAN - 3, MEAN - 6])
@pytest.mark.parametrize("detection", [ExponentialDetection(12), DetectionCurve(3.0, 0.08)])
def test_small_probabilities_under_a_curve_agree_with_adaptive_quadrature(mean, detection):
    edges = np.array([0, *UNEVEN, LIFE])

    def density(log_life):
        fractions = edges[1:-1] / np.exp(log_life)
        missed = detection.log_miss(0.286 * np.exp(SPAN * fractions[fractions < 1])).sum()
        score = (np.log(SPAN) - log_life - mean) / SCATTER
        return np.exp(missed - score**2 / 2) / (SCATTER * np.sqrt(2 * np.pi))

    logs = np.log([100, *edges[1:]])
    exact = [integrate.quad(density, *logs[i : i + 2], epsabs=0, epsrel=1e-7)[0] for i in range(5)]
    chain = chain_of(aircraft(mean), detection, UNEVEN)
    assert chain.failure_probability == pytest.approx(sum(exact), rel=2e-3, abs=0)
    assert chain.quadrature_error < 2e-3


def test_a_tiny_probability_under_a_threshold_keeps_its_digits():
    chain = chain_of(aircraft(MEAN - 5), THRESHOLD, [10_000])
    above = stats.norm(MEAN - 5, SCATTER).sf
    exact = above(np.log(SPAN / 1e4)) + above(np.log(SPAN / LIFE)) - above(np.log(SEEN / 1e4))
    assert exact < 1e-40
    assert chain.failure_probability == pytest.approx(exact, rel=1e-9, abs=0)


def test_the_step_of_a_stress_intensity_threshold_is_resolved():
    def failing(start, stress):
        end = min(25, (230 / stress) ** 2 / np.pi)
        speed = 10**-12.4 * 1e7 * (stress * np.sqrt(np.pi)) ** 3 / 2
        seen, life = (
            np.log10(max(start**-0.5 - size**-0.5, 1e-300) / speed) for size in (min(2, end), end)
        )
        by = special.ndtr((np.log10([4, 8, 12, 16, 20]) - life) / 0.15)
        missed = by - [0, *special.ndtr((np.log10([4, 8, 12, 16]) - seen) / 0.15)]
        density = np.exp(-start / 0.4 - ((stress - 30) / 6) ** 2 / 2) / (2.4 * np.sqrt(2 * np.pi))
        return density * missed.clip(0).sum()

    def growing(stress):
        least = (22 / stress) ** 2 / np.pi
        return integrate.quad(failing, least, 12, args=(stress,), epsrel=1e-4)[0]

    exact = integrate.quad(growing, 8, 70, epsrel=1e-4)[0]
    draws = weld(log10_c_mean=-12.4 + 1e-9 * np.arange(200))
    chain = chain_of(draws, ThresholdDetection(2), [4, 8, 12, 16], 20)
    estimate = chain.estimate("failure_probability")
    assert estimate.mean == pytest.approx(exact, rel=2e-3)
    assert [estimate.lower, estimate.upper] == pytest.approx([exact, exact], rel=0.01)


def test_a_steep_curve_approaches_the_threshold():
    steep = chain_of(aircraft(), DetectionCurve(np.log(20), 0.01, link="probit"), equal(6))
    sharp = chain_of(aircraft(), THRESHOLD, equal(6))
    assert steep.failure_rate == pytest.approx(sharp.failure_rate, rel=0.01)


@pytest.mark.parametrize("spread", [0, 0.01])
def test_a_small_spread_of_the_rate_stands_for_none(spread):
    crack = {"critical_size": 25, "initial_size_mean": 0.1, "log_rate_mean": -1.3}
    law, grown = GrowthLaw("exponential", log_rate_sd=spread, **crack), np.exp(10 * np.exp(-1.3))
    decay = 10 + grown / 0.9  # of the density of an initial size that is missed at 10
    missed = 10 / decay * (np.exp(-decay * 25 / grown**2) - np.exp(-decay * 25 / grown))
    chain = chain_of(law, ExponentialDetection(0.9), [10], life=20)
    assert chain.trusted
    assert chain.failure_probability == pytest.approx(missed + np.exp(-250 / grown), rel=0.005)


def test_a_weibull_rate_gives_its_closed_form():
    law = GrowthLaw(
        "power", critical_size=9, initial_size=1, exponent=1.5, rate_scale=0.1, rate_shape=3
    )
    chain = chain_of(law, ThresholdDetection(4), [6], 15)
    faster = stats.weibull_min(3, scale=0.1).sf  # the damage is 1 to size 4, and 4/3 to size 9
    exact = faster(4 / 3 / 6) + faster(4 / 3 / 15) - faster(1 / 6)
    assert chain.failure_probability == pytest.approx(exact, rel=1e-9)


def test_the_hazard_is_that_of_life_in_a_window_and_zero_outside():
    chain = chain_of(aircraft(), THRESHOLD, [20_000])
    life = stats.lognorm(SCATTER, scale=SPAN / np.exp(MEAN))
    curve = chain.hazard_curve()
    ages = curve["age"].to_numpy()
    hidden = (ages <= 20_000) | (ages > 20_000 * SPAN / SEEN)
    assert curve["hazard"].to_numpy() == pytest.approx(hidden * life.pdf(ages) / life.sf(ages))
    assert chain.peak_hazard == pytest.approx(life.pdf(LIFE) / life.sf(LIFE))


@pytest.mark.parametrize(
    ("times", "word"),
    [([2e4, 1e4], "increasing"), ([1e4, 1e4], "increasing"), ([LIFE], "before"), ("no", "list")],
)
def test_bad_times_are_refused(times, word):
    with pytest.raises(InputError, match=word):
        chain_of(aircraft(), THRESHOLD, times)
