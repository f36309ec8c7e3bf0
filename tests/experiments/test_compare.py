import math
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import bayesinsp as bi
from bayesinsp.experiments.comparison import compare

FIRST = partial(bi.reliability_schedule, reliability=0.95, fleet_size=5, count=1)
MODEL, TRUTH = bi.LifetimeModel("weibull", prior="reference"), bi.Weibull(7.4, 8)
QUICK = {"seed": 1, "workers": 1}
CRACK = bi.GrowthModel(
    "exponential", critical_size=102, known={"log_rate_sd": 0.346, "initial_size": 0.286}
)
FLEET = {
    "planner": bi.FleetPlanner(service_life=40_000, max_failure_rate=1e-6),
    "detection": bi.ThresholdDetection(20),
}


def near(found, name, wanted):
    return abs(found[name] - wanted) < 4 * found[f"{name}_error"]


def own_only(own, planner=FIRST, **options):
    settings = {"truth": TRUTH, "tests": 5, "replications": 6, **QUICK, **options}
    return compare(MODEL, planner, methods=[], own=own, **settings)


def test_exponential_lives_give_the_closed_forms():
    model = bi.LifetimeModel("exponential")
    options = {"methods": ["pivotal", "plugin", "known"], "replications": 100}
    planner = partial(bi.reliability_schedule, reliability=0.5, count=1)
    result = compare(
        model, planner, truth={"scale": 9}, tests=5, censored_share=0.6, **options, **QUICK
    )
    assert near(result.summary("plugin", 5), "achieved_reliability", (1 + math.log(2) / 2) ** -2)
    assert near(result.summary("pivotal", 5), "achieved_reliability", 0.5)
    assert result.summary("known", 5)["mean_inspections"] == pytest.approx(2, rel=1e-6)
    figures = result.to_xarray().sel(method_name="plugin").squeeze()
    for index in range(5):
        tests = result.campaign(index)
        reliability = 0.5 ** (tests.lower.sum() / 2 / 9)
        assert tests.failures == 2
        assert figures.reliability.values[index] == pytest.approx(reliability, rel=1e-6)
        assert figures.inspections.values[index] == pytest.approx(1 / (1 - reliability), rel=1e-5)


def test_the_bayesian_plan_follows_the_pivotal_one_in_every_campaign():
    options = {"truth": TRUTH, "tests": 8, "replications": 8, "methods": ["bayes", "pivotal"]}
    result = compare(MODEL, FIRST, **options, **QUICK)
    bayes, pivotal = result.to_xarray().first_inspection.squeeze()
    assert bayes.values == pytest.approx(pivotal.values, rel=0.05)  # 4,000 draws give about 1%
    assert (bayes != pivotal).all()
    assert result.trusted
    paired, alone = result.difference("bayes", "pivotal").iloc[0], result.summary("bayes", 8)
    assert paired["achieved_reliability_error"] < alone["achieved_reliability_error"] / 3


def test_a_truth_of_another_family_both_makes_the_data_and_judges_the_plan():
    truth = {"truth": {"log_mean": 2, "log_sd": 0.3}, "truth_family": "lognormal"}
    result = own_only({"at four": lambda tests: [4.0]}, tests=400, **truth)
    lives = stats.lognorm(0.3, scale=math.exp(2))
    assert stats.kstest(result.campaign(0).lower, lives.cdf).pvalue > 0.001
    assert result.summary("at four", 400)["achieved_reliability"] == pytest.approx(lives.sf(4) ** 5)


def test_the_cost_of_own_times_matches_a_plain_integral():
    costs = {"inspection_cost": 1, "downtime_cost": 7, "horizon": 9}
    planner = partial(bi.reliability_schedule, reliability=0.9, **costs)
    found = own_only({"mine": lambda tests: [5, 7, 20]}, planner).summary("mine", 5)
    lives = stats.weibull_min(8, scale=7.4)
    intervals = [(0, 5), (5, 7), (7, 9)]
    count = sum(lives.sf(start) for start, _ in intervals)
    unfound = sum(
        integrate.quad(lambda t, end=end: (end - t) * lives.pdf(t), start, end)[0]
        for start, end in intervals
    )
    assert found["mean_inspections"] == pytest.approx(count, rel=1e-6)
    assert found["mean_cost"] == pytest.approx(count + 7 * unfound, rel=1e-6)


def test_a_campaign_depends_only_on_the_seed_and_its_index():
    own = {"shortest": lambda tests: [tests.lower.min()]}
    alone = own_only(own).to_xarray()
    swept = own_only(own, tests=[3, 5], truth=[bi.Weibull(1, 2), TRUTH], replications=9).to_xarray()
    times = alone.first_inspection.values.ravel()
    assert len(set(times)) == 6
    assert times.tolist() == swept.first_inspection.sel(truth=2, tests=5).values[0, 0, :6].tolist()
    assert not set(times) & set(own_only(own, seed=2).to_xarray().first_inspection.values.ravel())


def test_a_fixed_end_leaves_the_stated_share_of_survivors():
    options = {"tests": 2_000, "censored_share": 0.3, "censoring": "time"}
    tests = own_only({"any": lambda tests: [1]}, **options).campaign(0)
    assert tests.lower[tests.survived] == pytest.approx(7.4 * (-math.log(0.3)) ** (1 / 8))
    assert stats.binomtest(int(tests.survived.sum()), 2_000, 0.3).pvalue > 0.001


@pytest.mark.slow
def test_the_pivotal_method_is_compared_or_said_to_be_skipped():
    options = {"tests": 30, "replications": 2, **QUICK}
    timed = compare(
        bi.LifetimeModel("exponential"),
        partial(bi.reliability_schedule, reliability=0.9, count=1),
        truth={"scale": 5},
        censored_share=0.3,
        censoring="time",
        **options,
    )
    assert "fixed age" in timed.skipped["pivotal"]
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 100}
    maintained = compare(
        bi.GrowthModel("exponential", critical_size=25, known={"initial_size": 0.1}),
        bi.MaintenancePlanner(service_life=20, times=[10], thresholds=[1.5], **costs),
        detection=bi.ThresholdDetection(0.5),
        truth={"log_rate_mean": -1.6, "log_rate_sd": 0.3},
        **options,
    )
    assert maintained.summary("pivotal", 30)["mean_regret"] == 0


def test_failures_are_counted_with_their_reasons():
    def fussy(tests):
        return [1.0] if tests.lower.min() > 6 else 1 / 0

    result = own_only({"fussy": fussy, "nonsense": lambda tests: "soon"}, replications=30)
    short = sum(result.campaign(index).lower.min() <= 6 for index in range(30))
    assert 0 < short < 30
    assert result.summary("fussy", 5)["failed_fits"] == short
    assert result.failures["fussy"] == {"ZeroDivisionError: division by zero": short}
    assert result.summary("nonsense", 5)["failed_fits"] == 30
    assert f"no plan in {short} of 30" in repr(result)


def test_bayesian_fits_that_fail_make_the_comparison_untrusted():
    with pytest.warns(bi.TrustWarning, match="100% of the Bayesian fits"):
        result = compare(MODEL, FIRST, truth=TRUTH, tests=1, replications=3, **QUICK)
    assert result.summary("bayes", 1)["failed_fits"] == 3
    assert math.isnan(result.summary("bayes", 1)["achieved_reliability"])
    assert set(result.skipped) == {"pivotal", "plugin"}


def test_more_replications_reuse_the_earlier_ones_and_a_changed_truth_does_not(tmp_path):
    calls = tmp_path / "calls"

    def counted(tests):
        with calls.open("a") as file:
            file.write(".")
        return [tests.lower.min()]

    options = {"own": {"counted": counted}, "resume": tmp_path, "seed": None}
    first = own_only(replications=4, **options)
    resumed = own_only(replications=6, **options)
    assert len(calls.read_text()) == 6
    xr.testing.assert_identical(
        resumed.to_xarray(), own_only({"counted": counted}, seed=first.seed).to_xarray()
    )
    calls.unlink()
    own_only(truth=bi.Weibull(7.4, 9), **options)
    assert len(calls.read_text()) == 6


def test_a_rejected_design_counts_no_failures_and_is_as_frequent_as_the_closed_form():
    rule = {"minimax": {"redesign_below": 25_000}, "truth": {"log_rate_mean": -8.4}, "tests": 2}
    own = {"own": {"yearly": lambda tests: [10_000, 20_000, 30_000]}, "methods": []}
    result = compare(CRACK, **FLEET, **rule, **own, replications=300, **QUICK)
    found = result.summary("yearly", 2)
    fastest = math.log(math.log(102 / 0.286) / 25_000)
    assert near(found, "redesign_share", stats.norm(-8.4, 0.346 / math.sqrt(2)).sf(fastest))
    rates = np.exp(-8.4 + 0.346 * stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000))
    seen, lives = math.log(20 / 0.286) / rates, math.log(102 / 0.286) / rates
    failed = np.mean(lives < np.minimum(10_000 * np.ceil(seen / 10_000), 40_000))
    wanted = failed * (1 - found["redesign_share"])
    assert found["achieved_failure_probability"] == pytest.approx(wanted, rel=1e-3)
    assert found["mean_inspections"] == 3


@pytest.mark.slow
def test_simulated_approval_tests_agree_with_the_minimax_quadrature():
    rule, truth = {"redesign_below": 12_000}, -8.2
    options = {"minimax": rule, "truth": {"log_rate_mean": truth}, "tests": 1, "replications": 150}
    result = compare(CRACK, **FLEET, **options, methods=["bayes", "minimax", "plugin"], **QUICK)
    estimate, detection = result.truths[0].law, FLEET["detection"]
    curves = bi.baselines.approval_test(
        estimate, detection, FLEET["planner"], tests=1, unknown=CRACK.free, **rule
    ).to_xarray()
    for method in result.methods:
        wanted, found = (
            curves.sel(rule=method).interp(log_rate_mean=truth),
            result.summary(method, 1),
        )
        assert near(found, "mean_inspections", float(wanted.mean_inspections))
        assert near(found, "achieved_failure_rate", float(wanted.failure_rate))


def test_the_regret_of_doing_nothing_is_the_risk_less_the_best_cost():
    model = bi.GrowthModel("exponential", critical_size=25, known={"initial_size": 0.1})
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 100}
    result = compare(
        model,
        bi.MaintenancePlanner(service_life=20, times=[10], thresholds=[1.5], **costs),
        detection=bi.ThresholdDetection(0.5),
        truth={"log_rate_mean": -1.6, "log_rate_sd": 0.3},
        tests=500,
        methods=["plugin", "known"],
        own={"idle": lambda tests: "none"},
        replications=3,
        **QUICK,
    )
    risk = 100 * stats.norm(-1.6, 0.3).sf(math.log(math.log(250) / 20))
    idle, best = result.summary("idle", 500), result.summary("known", 500)
    assert idle["mean_cost"] == pytest.approx(risk, rel=1e-3)
    assert idle["mean_regret"] == pytest.approx(idle["mean_cost"] - best["mean_cost"])
    assert idle["mean_regret"] > 5
    assert result.summary("plugin", 500)["mean_regret"] == 0


def test_readings_are_simulated_when_the_exponent_is_to_be_fitted():
    model = bi.GrowthModel("power", critical_size=1.6, known={"initial_size": 0.9})
    truth = {"exponent": 2.0, "log_rate_mean": -1.0, "log_rate_sd": 0.2}
    options = {"tests": 30, "methods": ["plugin"], "replications": 3, **QUICK}
    with pytest.raises(bi.InputError, match="reading_sd"):
        compare(model, FIRST, truth=truth, **options)
    result = compare(model, FIRST, truth=truth | {"reading_sd": 1e-3, "wander_sd": 0.0}, **options)
    assert len(result.campaign(0).specimens) == 30
    assert result.values("achieved_reliability") == pytest.approx(0.9, abs=0.1)


@pytest.mark.slow
def test_processes_and_a_cluster_give_what_one_worker_gives(cluster):
    def run(**where):
        own = {"shortest": lambda tests: [tests.lower.min()]}
        options = {"truth": TRUTH, "tests": 5, "replications": 6, "own": own, "seed": 1}
        return compare(MODEL, FIRST, **options, **where).to_xarray()

    alone = run(workers=1)
    assert not alone.failed.any()
    xr.testing.assert_allclose(run(workers=2), alone, rtol=1e-12)
    xr.testing.assert_allclose(run(cluster=cluster), alone, rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"truth": {"scale": 7}}, "truth lacks shape"),
        ({"truth": {"scale": 7, "shap": 2}}, 'Did you mean "shape"'),
        ({"truth": {"scale": -7, "shape": 2}}, "truth.scale"),
        ({"truth": []}, "empty list"),
        ({"tests": [5, 5]}, "twice"),
        ({"tests": 10**9}, "over the limit"),
        ({"censored_share": 1}, "censored_share"),
        ({"replications": 10**9}, "over the limit"),
        ({"methods": ["minimax"]}, "minimax"),
        ({"own": {"bayes": len}}, "name of its own"),
        ({"planner": partial(FIRST, inspection_cost=1, downtime_cost=1)}, "horizon"),
        ({"model": bi.LifetimeModel(known={"scale": 1, "shape": 1})}, "is known"),
        (FLEET, "GrowthModel"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_simulated(changes, words):
    with pytest.raises(bi.InputError, match=words):
        compare(**{"model": MODEL, "planner": FIRST, "truth": TRUTH, "tests": 5, **changes})
