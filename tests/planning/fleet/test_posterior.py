import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from bayesinsp.core.errors import TrustWarning
from bayesinsp.integration.estimate import CHOICE
from bayesinsp.laws.inspection.detection import (
    DetectionCurve,
    ExponentialDetection,
    ThresholdDetection,
)
from bayesinsp.planning.fleet import fleet_chain, fleet_programme
from bayesinsp.planning.fleet.ensemble import Ensemble
from bayesinsp.planning.fleet.selection import JUDGING, LISTING, SCANNING, Fleet
from tests.planning.fleet.aircraft import (
    LIFE,
    MEAN,
    REWARDS,
    SCATTER,
    THRESHOLD,
    aircraft,
    one_test,
    weld,
)

TIMES = np.linspace(0, LIFE, 8)[1:-1]


def chain_of(law, detection=THRESHOLD):
    return fleet_chain(law, detection, times=TIMES, service_life=LIFE, rewards=REWARDS)


def uncertain_weld(draws):
    scores = np.random.default_rng(2).standard_normal((4, draws))
    return weld(
        exponent=3 + 0.1 * scores[0],
        log10_c_mean=-12.6 - 0.17 * scores[0] + 0.05 * scores[1],
        log10_c_sd=0.15 * np.exp(0.3 * scores[2]),
        initial_size_mean=0.4 * np.exp(0.2 * scores[3]),
    )


@pytest.mark.parametrize("detection", [THRESHOLD, ExponentialDetection(12)])
def test_every_figure_is_worked_out_per_draw_and_then_averaged(detection):
    means, scatters, weights = [-9.0, -8.6, -8.0], [0.2, 0.3, 0.5], [0.5, 0.3, 0.2]
    whole = chain_of(aircraft(means, scatters, weights=weights, exact=True), detection)
    each = [chain_of(aircraft(*draw), detection) for draw in zip(means, scatters, strict=True)]
    names = "failure_rate", "failure_probability", "gain_per_time", "gain_per_step", "peak_hazard"
    for name in (*names, "stationary", "absorption"):
        mean = np.average([getattr(chain, name) for chain in each], axis=0, weights=weights)
        assert getattr(whole, name) == pytest.approx(mean, rel=5e-3, abs=1e-9)
    per_draw = whole.to_xarray()["failure_rate"].to_numpy()
    assert per_draw == pytest.approx([chain.failure_rate for chain in each], rel=5e-3)


def test_a_fitted_curve_is_paired_with_a_known_law():
    sizes = np.tile([10.0, 30.0], 256)
    chain = chain_of(aircraft(), ThresholdDetection(sizes))
    each = [chain_of(aircraft(), ThresholdDetection(size)).failure_rate for size in sizes[:2]]
    assert chain.failure_rate == pytest.approx(np.mean(each))


def test_the_interval_and_the_chance_of_exceeding_follow_the_posterior():
    plan = fleet_programme(
        one_test(), THRESHOLD, service_life=LIFE, inspections=6, max_failure_rate=1e-6
    )

    def rate(mean):
        return chain_of(aircraft(mean)).served_failure_rate

    estimate, posterior = plan.estimate("served_failure_rate"), stats.norm(MEAN, SCATTER)
    means = posterior.ppf((np.arange(400) + 0.5) / 400)
    assert estimate.mean == pytest.approx(np.mean([*map(rate, means)]), abs=4 * estimate.error)
    assert estimate.upper == pytest.approx(rate(posterior.ppf(0.975)), rel=0.03)
    assert estimate.lower == pytest.approx(rate(posterior.ppf(0.025)), rel=0.1)
    chance = posterior.sf(optimize.brentq(lambda mean: rate(mean) - 1e-6, -10, -7))
    assert plan.exceedance_probability == pytest.approx(
        chance, abs=4 * plan.exceedance_probability_error
    )


def test_the_stated_error_is_the_scatter_between_correlated_chains():
    def posterior(seed):
        draws = np.random.default_rng(seed).normal(MEAN, SCATTER, 20_000)
        return aircraft(np.repeat(draws, 3))

    estimates = [chain_of(posterior(seed)).estimate("failure_rate") for seed in range(40)]
    ratio = np.std([e.mean for e in estimates], ddof=1) / np.mean([e.error for e in estimates])
    assert 0.7 < ratio < 1.3


@pytest.mark.parametrize("effort", [SCANNING, LISTING, JUDGING])
def test_a_few_draws_stand_for_all_within_their_stated_error(effort):
    law, detection = uncertain_weld(8_000), ThresholdDetection(6)
    edges = np.array([0.0, 3, 7, 12, 20])
    every = Ensemble(law.paired(detection), 55, None, shifted=True).criteria([edges])[
        "failure_rate"
    ]
    sample = Fleet(law, detection, 20).select(effort, edges)
    some = sample.ensemble.criteria([edges])["failure_rate"][:, 0]
    estimate = sample.average(some)
    assert len(some) < law.draws / 4
    error = np.linalg.norm(estimate.rows[CHOICE])
    assert abs(estimate.mean - every.mean()) < 4 * error + 1e-3 * every.mean()


def test_the_rules_under_a_posterior_agree_with_much_finer_ones():
    rng, edges = np.random.default_rng(3), np.array([0.0, 3, 7, 12, 20])
    curve = DetectionCurve(rng.normal(1.8, 0.1, 16), rng.uniform(0.3, 0.5, 16))
    used = Fleet(uncertain_weld(16), curve, 20).select(JUDGING, edges).ensemble
    finer = replace(used, units=987, mesh=replace(used.mesh, fineness=2 * used.mesh.fineness))
    ours, theirs = used.criteria([edges]), finer.criteria([edges])
    for name in ("failure_rate", "mean_life"):
        changes = (ours[name] - theirs[name])[:, 0] / theirs[name].mean()
        assert abs(changes.mean()) < 3 * stats.sem(changes) + 1e-3  # each draw's lattice is random
        assert changes.std() < 0.05


def test_a_rate_that_rests_on_a_few_draws_is_not_trusted():
    with pytest.warns(TrustWarning, match="Monte Carlo"):
        assert not chain_of(one_test(200)).trusted


def test_memory_does_not_grow_with_draws_times_inspections():
    ensemble, edges = (
        Ensemble(one_test(50_000).paired(THRESHOLD), 1, None),
        np.linspace(0, LIFE, 202),
    )
    tracemalloc.start()
    ensemble.criteria([edges])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 201 * 8 / 3
