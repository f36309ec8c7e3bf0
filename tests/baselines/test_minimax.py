import numpy as np
import pytest
from scipy import optimize, stats

from bayesinsp.baselines.minimax.grid import MeansGrid
from bayesinsp.baselines.minimax.rule import approval_test
from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.presets import detection_preset
from bayesinsp.planning.fleet import FleetPlanner, Rewards, fleet_chain
from tests.planning.fleet.aircraft import (
    LIFE,
    MEAN,
    SCATTER,
    SEEN,
    SPAN,
    THRESHOLD,
    aircraft,
    one_test,
    two_parameters,
)

PLANNER = FleetPlanner(service_life=LIFE, max_failure_rate=1e-6)


def approval(law=None, planner=PLANNER, **options):
    options = {"tests": 1, "unknown": ["log_rate_mean"], "redesign_below": 12_000} | options
    return approval_test(law or aircraft(), THRESHOLD, planner, **options)


def plain_rates(means):
    """The paper's formulas for 0 to 50 inspections, as (counts, means)."""
    rates = []
    for count in range(51):
        ends = np.linspace(0, LIFE, count + 2)[1:, None]
        unseen = stats.norm.cdf(np.log(SEEN / ends), means, SCATTER)
        unseen = np.vstack([np.ones(len(means)), unseen[:-1]])
        failed = np.maximum(unseen - stats.norm.cdf(np.log(SPAN / ends), means, SCATTER), 0)
        rates.append(failed.sum(axis=0) / (unseen.sum(axis=0) * ends[0]))
    return np.array(rates)


def test_the_worst_case_of_the_2011_paper_is_reproduced():
    test = approval(redesign_below=LIFE)
    assert test.worst("plugin")["failure_rate"] == pytest.approx(1.6e-6, rel=0.05)
    assert test.inside
    assert test.rejects(aircraft(), test.planner(aircraft(), THRESHOLD))


@pytest.mark.parametrize(("tests", "most"), [(1, None), (3, 12)])
def test_each_rule_agrees_with_a_plain_sum_over_test_results(tests, most):
    test = approval(tests=tests, max_inspections=most)
    means = np.linspace(-11.5, -5, 2_600)
    rates = plain_rates(means)
    chances = stats.norm.pdf(means[:, None], means, SCATTER / np.sqrt(tests)) * (
        means[1] - means[0]
    )
    rules = {
        "plugin": (rates, 1e-6),
        "minimax": (rates, test.design_limit),
        "bayes": (rates @ chances, 1e-6),
    }
    for rule, (believed, limit) in rules.items():
        counts = np.array([max(np.flatnonzero(r > limit), default=-1) + 1 for r in believed.T])
        approved = (SPAN / np.exp(means) >= 12_000) & (counts <= (most or 50))
        expected = (chances[approved] * rates[counts[approved]]).sum(axis=0)
        assert test.worst(rule)["failure_rate"] == pytest.approx(expected.max(), rel=0.01)
    assert 0.99e-6 < test.worst("minimax")["failure_rate"] <= 1e-6


def repeated(test, truth, estimates):
    """Plan from each estimate with the real planner, and judge the plan under the truth."""
    figures, counts = [], []
    for estimate in estimates:
        plan = test.planner(estimate, THRESHOLD)
        if test.rejects(estimate, plan):
            figures.append(0.0)
        else:
            chain = fleet_chain(truth, THRESHOLD, times=plan.times, service_life=LIFE)
            figures.append(getattr(chain, plan.planner.figure))
            counts.append(plan.inspections)
    return np.array(figures), np.array(counts)


def worst_point(test):
    curves = test.to_xarray().sel(rule="minimax")
    return curves.isel(curves[test.planner.figure].argmax(...))


@pytest.mark.slow
def test_the_planner_keeps_a_probability_over_repeated_tests_of_a_weibull_rate():
    def law(scale):
        sizes = {"critical_size": 102, "initial_size": 0.286}
        return GrowthLaw("exponential", rate_scale=scale, rate_shape=4, **sizes)

    rewards = Rewards(income_per_time=1, inspection_cost=2_000, replacement_cost=1e4)
    planner = FleetPlanner(service_life=LIFE, max_failure_probability=0.01, rewards=rewards)
    test = approval(law(2e-4), planner, tests=2, unknown=["rate_scale"], redesign_below=15_000)
    worst = worst_point(test)
    scale, parts = float(worst["rate_scale"]), (np.arange(300) + 0.5) / 300
    estimates = scale * (stats.gamma(2).ppf(parts) / 2) ** (1 / 4)
    figures, counts = repeated(test, law(scale), map(law, estimates))
    assert figures.mean() == pytest.approx(0.01, abs=np.abs(np.diff(figures)).sum() / 600)
    assert counts.mean() == pytest.approx(float(worst["mean_inspections"]), rel=0.02)
    assert 1 - len(counts) / 300 == pytest.approx(float(worst["redesign_probability"]), abs=0.005)


@pytest.mark.slow
def test_the_planner_keeps_the_rate_over_repeated_tests_of_both_means():
    test = approval(two_parameters(), unknown=["log_rate_mean", "log_span_mean"])
    worst = worst_point(test)
    rate, span = float(worst["log_rate_mean"]), float(worst["log_span_mean"])
    first, second = stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(1_024)).T
    spans = span + 0.0778895 * (0.796437 * first + np.sqrt(1 - 0.796437**2) * second)
    estimates = map(two_parameters, rate + 0.346 * first, spans)
    figures, _ = repeated(test, two_parameters(rate, span), estimates)
    assert test.inside
    assert figures.mean() == pytest.approx(1e-6, abs=2 * stats.sem(figures))


def test_one_programme_read_at_other_rates_gives_the_results_of_each(monkeypatch):
    def rates():
        planner = FleetPlanner(service_life=LIFE, max_failure_rate=1e-6, search_to=8)
        test = approval(two_parameters(), planner, unknown=["log_rate_mean", "log_span_mean"])
        return test.to_xarray()["failure_rate"].to_numpy()

    fast = rates()
    monkeypatch.setattr(MeansGrid, "_rescales", lambda *_: False)
    plain = rates()
    assert (fast != plain).any()
    assert fast == pytest.approx(plain, rel=1e-3, abs=1e-12)


def test_the_design_limit_does_not_depend_on_the_estimate():
    limits = [approval(aircraft(MEAN + shift)).design_limit for shift in (-2, 0, 2)]
    assert limits == pytest.approx([limits[1]] * 3, rel=0.02)


def test_the_rule_with_many_tests_approaches_that_of_known_parameters():
    edge = optimize.brentq(lambda mean: plain_rates(np.array([mean]))[6, 0] - 1e-6, -10, -7)
    test = approval(aircraft(edge), tests=10_000)
    assert test.worst("plugin")["failure_rate"] == pytest.approx(1e-6, rel=0.05)


def test_the_rule_does_not_apply_to_an_unknown_scatter():
    with pytest.raises(NotApplicableError, match="log_rate_sd to be known"):
        approval(tests=5, unknown=["log_rate_mean", "log_rate_sd"])


def test_a_posterior_is_not_an_estimate():
    with pytest.raises(InputError, match="plug-in"):
        approval(one_test(10))


def test_a_bare_preset_is_refused_with_the_way_to_its_curve():
    preset = detection_preset("dnv_c210_visual")
    with pytest.raises(InputError, match=r"detection_preset\(name\)\.known"):
        approval_test(aircraft(), preset, PLANNER, tests=1, unknown=["log_rate_mean"])
