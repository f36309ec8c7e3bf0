import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesinsp as bi
from bayesinsp.baselines.pivots import pivotal_nodes
from bayesinsp.core.errors import InputError
from bayesinsp.likelihoods.service.histories import Histories
from bayesinsp.planning.in_service import planner
from bayesinsp.planning.in_service.surprise import surprise

GROWTH = {"critical_size": 102, "initial_size": 0.286, "log_rate_mean": -8.6, "log_rate_sd": 0.35}
LAW, THRESHOLD = bi.GrowthLaw("exponential", **GROWTH), bi.ThresholdDetection(20)
RATE = stats.lognorm(0.35, scale=math.exp(-8.6))
SPAN, HIDDEN = math.log(102 / 0.286), math.log(20 / 0.286)


def clear(times):
    return bi.Findings(range(len(times)), times, ["clear"] * len(times))


@given(
    st.lists(st.floats(1, 3000), min_size=1, max_size=4),
    st.floats(0.7, 8),
    st.sampled_from([0.5, 0.95, 0.99999]),
)
def test_units_of_any_ages_match_the_weibull_closed_form(ages, shape, reliability):
    plan = bi.service_plan(bi.Weibull(2000, shape), clear(ages), reliability=reliability)
    ages = np.array(ages) / 2000
    added = ((ages + plan.next_interval / 2000) ** shape - ages**shape).sum()
    assert added == pytest.approx(-math.log(reliability), rel=2e-3)
    medians = 2000 * ((ages**shape + math.log(2)) ** (1 / shape) - ages)
    assert plan.figures["remaining_life"] == pytest.approx(medians, rel=2e-3)


def test_all_clear_at_the_first_inspection_leaves_the_second_where_it_was():
    law = pivotal_nodes(bi.datasets.il86(), "weibull")
    first, second = bi.reliability_schedule(law, reliability=0.95, fleet_size=5, count=2).times
    weights = law.shares * np.exp(law.log_survival([first], 5)[:, 0])
    after = bi.Weibull(law.scale, law.shape, weights=weights, exact=True)
    plan = bi.service_plan(after, clear([first] * 5), reliability=0.95)
    assert plan.next_interval == pytest.approx(second - first, rel=1e-3)


def test_a_clear_inspection_cuts_off_the_fast_cracks():
    plan = bi.service_plan(LAW, clear([20_000]), THRESHOLD, reliability=0.99, service_life=40_000)
    sound = RATE.cdf(HIDDEN / 20_000)
    assert plan.next_interval == pytest.approx(SPAN / RATE.ppf(0.99 * sound) - 20_000, rel=1e-3)
    unit = plan.to_frame().iloc[0]
    assert unit.failure_probability == pytest.approx(1 - RATE.cdf(SPAN / 40_000) / sound)
    assert unit.remaining_life_upper == pytest.approx(SPAN / RATE.ppf(0.05 * sound) - 2e4, rel=1e-3)
    assert unit.interval_probability == pytest.approx(0.01, rel=1e-3)


@pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")
def test_an_uncertain_curve_is_shared_by_a_units_inspections():
    """Averaging the curve first, as if each inspection had its own, would give 9.4e-5."""
    law = bi.GrowthLaw("exponential", **GROWTH | {"log_rate_mean": -8.5885, "log_rate_sd": 0.346})
    ages, shares = np.arange(4_000, 20_001, 4_000), (np.arange(2_000) + 0.5) / 2_000
    locations = np.random.default_rng(0).permutation(stats.norm.ppf(shares, math.log(5), 0.5))
    scores = np.linspace(-7, 7, 2_801)
    rates = np.exp(-8.5885 + 0.346 * scores)
    missed = np.ones((len(locations), len(rates)))
    for age in ages:
        missed *= stats.logistic.sf(math.log(0.286) + rates * age, locations[:, None], 0.4)
    left = np.cumsum(missed.mean(axis=0) * stats.norm.pdf(scores))
    left = (left + np.append(0, left[:-1])) / 2
    risk = 1 - np.interp(SPAN / 24_000, rates, left) / np.interp(SPAN / 20_000, rates, left)
    findings, curve = bi.Findings(["A"] * 5, ages, ["clear"] * 5), bi.DetectionCurve(locations, 0.4)
    plan = bi.service_plan(law, findings, curve, reliability=0.99, service_life=24_000)
    assert plan.figures["failure_probability"][0] == pytest.approx(risk, rel=2e-3)


def test_cracked_and_failed_units_leave_the_fleet_and_a_repaired_one_starts_anew():
    findings = bi.Findings(
        ["new", "cracked", "lost"],
        [15_000, 22_000, 18_000],
        ["repaired", "crack", "failed"],
        [np.nan, 40, np.nan],
    )
    plan = bi.service_plan(
        LAW, findings, THRESHOLD, reliability=0.99, service_life=40_000, size_sd=0.01
    )
    units = plan.to_frame().set_index("unit")
    assert list(units.index) == ["cracked", "new", "lost"]
    assert plan.next_interval == pytest.approx(SPAN / RATE.ppf(0.99), rel=1e-3)
    assert units.failure_probability["new"] == pytest.approx(RATE.sf(SPAN / 25_000))
    left = 22_000 * (SPAN / math.log(40 / 0.286) - 1)
    assert units.remaining_life["cracked"] == pytest.approx(left, rel=1e-3)
    assert math.isnan(units.due["lost"])


def test_a_fleet_with_nobody_left_has_no_interval():
    findings = bi.Findings(["A"], [3], ["crack"])
    assert bi.service_plan(bi.Weibull(7, 5), findings, reliability=0.9).next_interval is None


@pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")
def test_units_share_the_draws_and_the_stated_error_is_honest():
    def survival(interval):
        scales = np.exp(2 + 0.2 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
        return np.mean(np.exp(-3 * ((2 + interval) ** 4 - 2**4) / scales**4))

    wanted, rng = optimize.brentq(lambda x: survival(x) - 0.9, 0, 9), np.random.default_rng(0)
    laws = [bi.Weibull(rng.lognormal(2, 0.2, 700), 4) for _ in range(30)]
    plans = [bi.service_plan(law, clear([2, 2, 2]), reliability=0.9) for law in laws]
    scores = [(plan.next_interval - wanted) / plan.next_interval_error for plan in plans]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
    draws = plans[0].to_xarray()
    assert float(draws.draw_survival.mean()) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        ((9_000, "crack", 150), {"size_sd": 1}, "row 1.*beyond the critical size"),
        ((9_000, "crack", 30), {}, "row 1.*size_sd"),
        ((0, "crack", np.nan), {}, "row 1.*cannot happen"),
    ],
)
def test_bad_records_are_refused_with_their_rows(record, options, message):
    findings = bi.Findings(["A"], *([value] for value in record))
    with pytest.raises(InputError, match=message):
        bi.service_plan(LAW, findings, THRESHOLD, reliability=0.99, **options)


def test_a_crack_far_too_early_contradicts_the_law():
    findings = bi.Findings(["A", "B", "C"], [5_000, 5_000, 5_000], ["clear", "crack", "clear"])
    check = surprise(LAW.paired(THRESHOLD), Histories.of(findings), None)
    assert (check.contradicts, check.unit) == (True, "B")
    assert check.earliest == pytest.approx(1 - RATE.cdf(HIDDEN / 5_000) ** 3)


def test_sizes_that_lie_on_no_curve_are_pointed_out():
    ages = np.array([24_000, 26_000])
    sizes = [*0.286 * np.exp(2e-4 * ages) + [0.5, -0.5], 50, 35]
    findings = bi.Findings(list("AABB"), [*ages, *ages], ["crack"] * 4, sizes)
    check = surprise(LAW.paired(THRESHOLD), Histories.of(findings), 0.5)
    assert check.astray == ("B",)


def test_fleets_that_follow_the_law_seldom_contradict_it_and_sound_ones_do():
    rng, law = np.random.default_rng(3), bi.Weibull(7, 4)

    def contradicts(scale):
        results = np.where(scale * rng.weibull(4, 200) < 6, "crack", "clear")
        return surprise(
            law, Histories.of(bi.Findings(range(200), [6] * 200, results)), None
        ).contradicts

    assert sum(contradicts(7) for _ in range(100)) <= 6
    assert contradicts(10)


def far_reaching(draws, sd):
    """Normal errors of this deviation, as weighted draws from a law twice as wide."""
    scores = 2 * np.random.default_rng(0).standard_normal(draws)
    return sd * scores, np.exp(-0.375 * scores**2)


@pytest.mark.parametrize("kind", ["growth", "lifetime"])
def test_the_few_draws_that_a_plan_can_afford_keep_the_far_tail(kind, monkeypatch):
    """Thinned to equal weights, 500 draws end at 2.9 deviations; this risk is decided at 4.9."""
    for name, value in {"FIRST_COST": 0, "MOST_COST": 0, "FEWEST_DRAWS": 500}.items():
        monkeypatch.setattr(planner, name, value)
    shifts, weights = far_reaching(50_000, 0.3)
    law = bi.Lognormal(math.log(SPAN) + 8.6 + shifts, 0.1, weights=weights)
    if kind == "growth":
        rates = {"log_rate_mean": -8.6 + shifts, "log_rate_sd": 0.1}
        law = bi.GrowthLaw("exponential", **GROWTH | rates).weighted(weights)
    plan = bi.service_plan(law, clear([1]), THRESHOLD, reliability=1 - 1e-7, service_life=7_000)
    life = stats.lognorm(math.hypot(0.3, 0.1), scale=SPAN / math.exp(-8.6))
    assert plan.law.draws <= 500
    assert plan.trusted
    assert plan.next_interval == pytest.approx(life.ppf(1e-7) - 1, abs=plan.next_interval_error)
    risk, error = (plan.figures[f"failure_probability{end}"][0] for end in ("", "_error"))
    assert risk == pytest.approx(life.cdf(7_000), abs=2 * error)
