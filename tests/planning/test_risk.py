"""Every planner against plain simulations of whole lives, flight by flight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesinsp as bi

CURVE = {"times": [0, 40, 60, 150, 220, 260], "sizes": [0, 0.01, 0.01, 0.05, 0.3, 1.0]}
FRACTURE = {
    "toughness": {"mean": 50, "sd": 5},
    "peak_stress": {"location": 28, "scale": 1.5},
    "intensity": {"sizes": [0, 0.05, 0.3, 0.3, 1], "factors": [0, 0.7, 1.1, 1.2, 1.7]},
}
POD = bi.DetectionCurve(np.log(0.06), 0.7, link="probit").imperfect(0.8, 0.05)
TIMES, LIFE, PARTS = (90, 150), 220, 60_000


def law_of(log_rate_sd=0.0, **changes):
    keys = {"master_curve": CURVE, "fracture": FRACTURE, "repair": {"initial_size_mean": 0.03}}
    keys |= {"initial_scale": 0.012, "initial_shape": 0.8, "log_rate_mean": 0.0}
    return bi.GrowthLaw("master_curve", critical_size=1, log_rate_sd=log_rate_sd, **keys | changes)


def simulated(log_rate_sd, repaired=False):
    """Return the flight of failure, the inspections' finds, and the mean p among all parts."""
    rng = np.random.default_rng(1)

    def new(sizes):
        places = np.interp(sizes, np.add(CURVE["sizes"], np.arange(6) * 1e-12), CURVE["times"])
        rates = np.exp(log_rate_sd * rng.standard_normal(PARTS))
        return np.stack([places, rates, rng.normal(50, 5, PARTS)])

    parts = new(rng.exponential(0.03, PARTS) if repaired else 0.012 * rng.weibull(0.8, PARTS))
    failed, finds, means = np.full(PARTS, np.inf), [], []
    for flight in range(1, LIFE + 1):
        parts[0] += parts[1]
        sizes = np.interp(parts[0], CURVE["times"], CURVE["sizes"])
        breaking = parts[2] / np.interp(sizes, *FRACTURE["intensity"].values())
        chances = np.where(sizes >= 1, 1, -np.expm1(-np.exp((28 - breaking) / 1.5)))
        failed[np.isinf(failed) & (rng.random(PARTS) < chances)] = flight
        means.append(chances.mean())
        if flight in TIMES:
            pod = special.ndtr(np.log(sizes / 0.06) / 0.7)
            finds.append(rng.random(PARTS) < 0.8 * (0.05 + 0.95 * pod))
            parts = np.where(finds[-1], new(rng.exponential(0.03, PARTS)), parts)
    return failed, finds, np.array(means)


def near(share, count=PARTS, bias=0.0):
    """Four standard errors; `bias` is relative, for half a flight of continuous time."""
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / count) + bias * share)


@pytest.fixture(scope="module", params=[0.0, 0.25], ids=["one rate", "random rate"])
def lives(request):
    return law_of(request.param), *simulated(request.param)


def test_the_risk_matches_a_simulation_of_whole_lives(lives):
    law, failed, finds, means = lives
    late = list(range(LIFE - 19, LIFE + 1))
    risk = bi.flight_risk(law, POD, service_life=LIFE, times=TIMES, ages=[*TIMES, *late])
    for at, age in enumerate(risk.ages):
        assert risk.failure_probability[at] == near(np.mean(failed <= age))
        assert risk.lincoln[at] == near(means[int(age) - 1])
    survivors = np.sum(failed >= late[0])
    assert 1 - np.prod(1 - risk.hazard[2:]) == near(np.isin(failed, late).sum() / survivors)
    for chance, found, time in zip(risk.detection_probability, finds, TIMES, strict=True):
        assert chance == near(found[failed > time].mean())
    assert not risk.doubts


@pytest.mark.slow
def test_maintenance_has_fracture_false_calls_and_the_repairs_flaw(lives):
    law, failed, finds, _ = lives
    costs = {"inspection_cost": 0, "repair_cost": 1, "failure_cost": 100}
    plan = bi.maintenance_plan(law, POD, service_life=LIFE, times=TIMES, **costs)
    strategy = plan.strategies["detect,detect"]
    assert strategy.failure_probability == near(np.mean(failed <= LIFE), bias=0.02)
    repairs = sum(found & (failed > time) for found, time in zip(finds, TIMES, strict=True))
    assert strategy.maintenance_cost == pytest.approx(repairs.mean(), abs=4 * repairs.std() / 240)


@pytest.mark.slow
def test_the_fleet_mixes_new_and_repaired_units_as_they_enter_service():
    ends = []
    for repaired in (False, True):
        failed, finds, _ = simulated(0.0, repaired)
        found = np.select(finds, TIMES, np.inf)
        ends.append([np.mean(failed <= np.minimum(found, LIFE)), np.mean(found < failed)])
    chain = bi.fleet_chain(law_of(), POD, times=TIMES, service_life=LIFE)
    last = bi.fleet_chain(law_of(repair=None), POD, times=TIMES, service_life=LIFE)
    assert last.failure_probability == near(ends[0][0], bias=0.02)
    again = {"initial_scale": 0.03, "initial_shape": 1, "repair": None}
    other = bi.fleet_chain(law_of(**again), POD, times=TIMES, service_life=LIFE)
    assert other.failure_probability == near(ends[1][0], bias=0.02)
    repairs = last.absorption[0, 2] / (1 - other.absorption[0, 2])  # for each new unit
    failures = last.failure_probability + repairs * other.failure_probability
    rate = failures / (last.mean_life + repairs * other.mean_life)
    assert chain.failure_rate == pytest.approx(rate, rel=0.01)


def test_a_repaired_unit_in_service_has_the_repairs_flaw(lives):
    law, failed, finds, _ = lives
    findings = bi.Findings(["A", "A", "B", "B"], [90, 150] * 2, ["clear"] * 3 + ["repaired"])
    plan = bi.service_plan(law, findings, POD, service_life=LIFE, reliability=0.9)
    for risk, repaired in zip(plan.figures["failure_probability"], (False, True), strict=True):
        alike = (failed > 150) & ~finds[0] & (finds[1] == repaired)
        assert risk == near(np.mean(failed[alike] <= LIFE), alike.sum(), bias=0.03)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.02, 0.2), st.floats(0.4, 2), st.integers(2_000, 5_000))
def test_with_no_fracture_a_small_risk_has_its_closed_form(scale, shape, age):
    rate = np.log(25 / (scale * 30 ** (1 / shape))) / age  # so that exp(-30) fail by that age
    keys = {"initial_scale": scale / 1e3, "initial_shape": shape, "log_rate_sd": 0}
    law = bi.GrowthLaw(
        "exponential", critical_size=25, log_rate_mean=np.log(rate + 7 / age), **keys
    )
    ages = np.array([age - 1, age])
    failed = np.exp(-((25 * np.exp(-(rate + 7 / age) * ages) / (scale / 1e3)) ** shape))
    risk = bi.flight_risk(law, bi.ThresholdDetection(1), service_life=age, times=[])
    assert risk.failure_probability == pytest.approx(failed[1:], rel=1e-5, abs=0)
    assert risk.hazard == pytest.approx(np.diff(failed), rel=1e-5, abs=0)


@pytest.mark.parametrize("scatter", [0.0, 0.003])
def test_a_flaw_of_one_size_has_the_hazard_of_a_plain_sum_over_flights(scatter):
    curve = {"times": np.multiply(CURVE["times"], 40), "sizes": CURVE["sizes"]}
    keys = {"master_curve": curve, "fracture": FRACTURE, "initial_size": 0.05, "log_rate_mean": 0}
    law = bi.GrowthLaw("master_curve", critical_size=1, log_rate_sd=scatter, **keys)
    scores, flights = np.linspace(-7, 7, 57), np.arange(1, 3_701)
    weights = np.outer(*[special.softmax(-(z**2) / 2) for z in (scores[::4], scores)])
    sizes = np.interp(6_000 + np.exp(scatter * scores[::4, None, None]) * flights, *curve.values())
    breaking = (50 + 5 * scores[:, None]) / np.interp(sizes, *FRACTURE["intensity"].values())
    hazards = np.exp((28 - breaking) / 1.5)
    sound = np.append(1, np.tensordot(weights, np.exp(-np.cumsum(hazards, axis=-1))))
    ages = np.array([900, 1_700, 2_500, 3_200, 3_700])
    risk = bi.flight_risk(law, POD, service_life=3_700, times=[], ages=ages.tolist())
    assert risk.hazard == pytest.approx(1 - sound[ages] / sound[ages - 1], rel=0.03)
    means = np.tensordot(weights, -np.expm1(-hazards[..., ages - 1]))
    assert risk.lincoln == pytest.approx(means, rel=0.03)


def test_a_geometry_stands_in_for_the_table_of_k_over_stress():
    sizes = np.geomspace(1e-6, 1, 400)
    table = FRACTURE | {"intensity": {"sizes": sizes, "factors": 1.1 * np.sqrt(np.pi * sizes)}}
    laws = law_of(fracture=table), law_of(fracture=FRACTURE | {"intensity": None}, geometry=1.1)
    first, second = (bi.flight_risk(law, POD, service_life=LIFE, times=TIMES) for law in laws)
    assert first.hazard == pytest.approx(second.hazard, rel=0.01)


def test_under_draws_the_hazard_is_a_ratio_of_means():
    scales, terms = [0.004, 0.06], {"service_life": LIFE, "times": TIMES, "ages": [199, 200]}
    each = [bi.flight_risk(law_of(initial_scale=scale), POD, **terms) for scale in scales]
    both = bi.flight_risk(law_of(initial_scale=scales, exact=True), POD, **terms)
    before, after = np.mean([risk.failure_probability for risk in each], axis=0)
    assert both.hazard[1] == pytest.approx((after - before) / (1 - before), rel=1e-3)


def test_each_planned_inspection_is_the_last_flight_within_the_limit():
    law, pod = law_of(initial_scale=0.002, repair=None), bi.ExponentialDetection(0.03)
    plan = bi.flight_risk(law, pod, service_life=LIFE, max_hazard=1e-5)
    assert plan.meets_limit
    assert len(plan.times) > 1
    for at, time in enumerate(plan.times):
        later = bi.flight_risk(law, pod, service_life=time + 1, times=plan.times[:at])
        assert plan.hazard[at] <= 1e-5 < later.hazard[-1]


@pytest.mark.parametrize(
    ("changes", "pod", "cause"),
    [
        ({"repair": {"initial_size_mean": 0.3}}, POD, "flaw that a repair leaves"),
        ({"repair": None}, bi.ThresholdDetection(0.9), "inspection cannot find"),
        ({"initial_scale": 0.3}, POD, "initial flaws are too large"),
    ],
)
def test_a_limit_that_cannot_be_met_says_why(changes, pod, cause):
    law = law_of(**{"initial_scale": 0.002} | changes)
    plan = bi.flight_risk(law, pod, service_life=LIFE, max_hazard=1e-5)
    assert plan.meets_limit is False
    assert cause in plan.reason


def test_risk_from_beyond_a_tables_end_is_noted():
    short = FRACTURE | {"intensity": {"sizes": [0, 0.05, 0.3], "factors": [0, 0.7, 1.1]}}
    terms = {"service_life": LIFE, "times": TIMES}
    assert not bi.flight_risk(law_of(), POD, **terms).notes
    (note,) = bi.flight_risk(law_of(fracture=short), POD, **terms).notes
    assert "beyond the end of the table fracture.intensity" in note


def test_a_table_that_falls_is_refused_at_its_row():
    with pytest.raises(bi.InputError, match=r"row 3: the size goes from 0\.2 to 0\.1"):
        bi.MasterCurve([0, 1, 2], [0, 0.2, 0.1])
    with pytest.raises(bi.InputError, match="probabilities, row 3"):
        bi.TableDetection([0, 1, 2], [0, 0.9, 0.8])
