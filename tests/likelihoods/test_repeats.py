"""Trials that share cracks and inspectors, sites with no crack, and large misses."""

import numpy as np
import pytest
from scipy import special, stats

import bayesinsp as bi
from bayesinsp.baselines.detection import fit_trials, stray_misses
from bayesinsp.experiments.replicas import replica
from bayesinsp.likelihoods.repeats import conditional, matching
from bayesinsp.likelihoods.trials import DetectionForm

RANDOM = np.random.default_rng(2)
SIZES = np.geomspace(0.4, 5, 30)
HITS = np.log(SIZES / 1.5) > 0.3 * RANDOM.logistic(size=30)
NOISES = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


@pytest.mark.parametrize("link", NOISES)
@pytest.mark.parametrize("scatter", [0.2, 1.0, 8.0])
def test_the_mean_over_effects_passes_through_the_curve_at_50_and_90_percent(link, scatter):
    scores = np.linspace(-8, 8, 4001)
    shift, stretch = conditional(matching(link), [(scatter, scores)])
    for level in (0.5, 0.9):
        found = NOISES[link].cdf(shift + stretch * NOISES[link].ppf(level))
        assert found @ special.softmax(-(scores**2) / 2) == pytest.approx(level, abs=1e-3)


def test_inspectors_who_always_agree_leave_the_handbook_s_bound_where_it_was():
    one = bi.baselines.handbook_detection(bi.Detections(SIZES, HITS))
    four = bi.Detections(np.tile(SIZES, 4), np.tile(HITS, 4), crack=np.tile(np.arange(30), 4))
    assert bi.baselines.handbook_detection(four).a90_95 == pytest.approx(one.a90_95, rel=1e-6)


def test_large_misses_are_named_and_sound_trials_seldom_are():
    def named(sizes, hits):
        trials = DetectionForm().trials(bi.Detections(sizes, hits))
        return list(stray_misses(trials, fit_trials(trials)))

    sizes, rng = np.geomspace(0.4, 30, 150), np.random.default_rng(0)
    sets = np.log(sizes / 1.5) > 0.25 * rng.logistic(size=(40, 150))
    assert sum(bool(named(sizes, hits)) for hits in sets) <= 4  # 1.2 expected, at 3%
    sets[0, [135, 145]] = False
    assert named(sizes, sets[0])[-2:] == list(sizes[[135, 145]])


@pytest.mark.slow
def test_shared_cracks_and_blank_sites_match_a_plain_importance_sample(tmp_path):
    rng = np.random.default_rng(3)
    x = np.log(SIZES[::2] / 1.5)
    hits = x + 0.4 * rng.normal(size=15) > 0.25 * rng.normal(size=(3, 15))
    data = bi.Detections(
        [*np.tile(np.exp(x), 3), *[0] * 10],
        [*hits.ravel(), 1, *[0] * 9],
        crack=[*np.tile(np.arange(15), 3), *range(15, 25)],
    )
    fitted = bi.fit(bi.DetectionModel("probit"), data, seed=1, draws=3000)

    count = 40_000
    location, rate = rng.normal(0, 0.5, count), rng.beta(1 + 1, 4 + 9, count)
    spread, scatter = rng.lognormal(np.log(0.3 * x.std()), 1, count), rng.exponential(2.5, count)
    logs = stats.norm.logpdf(location, x.mean(), 5 * x.std()) - stats.norm.logpdf(location, 0, 0.5)
    scores = np.linspace(-4.5, 4.5, 91)
    for size, found in zip(x, hits.sum(axis=0), strict=True):
        z = ((size - location) / spread * np.hypot(1, scatter))[:, None] - scatter[:, None] * scores
        chance = rate[:, None] + (1 - rate[:, None]) * special.ndtr(z)
        each = chance**found * (1 - chance) ** (3 - found)
        logs += np.log(each @ special.softmax(-(scores**2) / 2) + 1e-300)
    weights = special.softmax(logs)
    plain = {"location": location, "spread": spread, "crack_scatter": scatter, "false_call": rate}
    for name, values in plain.items():
        mean, draws = weights @ values, fitted.values[name]
        error = np.hypot(np.linalg.norm(weights * (values - mean)), fitted.law.error(draws))
        assert draws.mean() == pytest.approx(mean, abs=4 * error), name
    assert fitted.law.probability([1e-9]).ravel() == pytest.approx(fitted.values["false_call"])
    assert np.isfinite(list(fitted.model.point_logps().values())).all()
    fitted.save(tmp_path / "fit.nc")
    assert bi.load_fit(tmp_path / "fit.nc").data.sha256 == data.sha256


def test_simulated_trials_keep_their_cracks_and_their_blank_sites():
    like = bi.Detections([1] * 4_000 + [0] * 2_000, 0, crack=np.arange(6_000) // 2)
    truth = {"location": 0.0, "spread": 0.3, "crack_scatter": 1.0, "false_call": 0.1}
    data = replica(bi.DetectionModel("probit"), truth, like, np.random.default_rng(1))
    both_missed = int((~data.hit[:4_000].reshape(-1, 2)).all(axis=1).sum())
    # Two normal scores with a correlation of a half are both negative a third of the time.
    assert stats.binomtest(both_missed, 2_000, 0.9**2 / 3).pvalue > 0.001
    assert stats.binomtest(int(data.hit[4_000:].sum()), 2_000, 0.1).pvalue > 0.001


def agreement_warnings(hits):
    data = bi.Detections(np.tile(SIZES, 4), hits, crack=np.tile(np.arange(30), 4))
    return [note for note in bi.DetectionModel().program(data).notes if "counted once" in note]


def test_inspectors_who_always_agree_are_warned_of_with_the_bound_of_one_alone():
    x, rng = np.log(SIZES), np.random.default_rng(0)
    location = rng.uniform(-2, 3, 400_000)
    spread = rng.lognormal(np.log(0.3 * x.std()), 1, 400_000)
    logs = stats.norm.logpdf(location, x.mean(), 5 * x.std())
    for size, hit in zip(x, HITS, strict=True):
        logs += special.log_expit((2 * hit - 1) * (size - location) / spread)
    a90 = np.exp(location + np.log(9) * spread)
    alone = np.quantile(a90, 0.95, weights=special.softmax(logs), method="inverted_cdf")
    (note,) = agreement_warnings(np.tile(HITS, 4))
    assert float(note.split("once it is ")[1].split(":")[0]) == pytest.approx(alone, rel=0.02)


def test_one_disagreement_keeps_that_warning_and_independent_trials_draw_none():
    hits = np.tile(HITS, 4)
    hits[15] ^= True
    assert agreement_warnings(hits)
    noise = np.random.default_rng(1).logistic(size=(10, 120))
    assert not any(map(agreement_warnings, np.log(np.tile(SIZES, 4) / 1.5) > 0.3 * noise))
