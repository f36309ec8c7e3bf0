"""Distributions that a user registers are fitted as what they are, or refused."""

import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi
from bayesinsp.decision.further_tests import GrowthTests
from bayesinsp.laws import lifetime, standard
from bayesinsp.laws.base import Domain
from bayesinsp.laws.inspection.detection import LINKS
from bayesinsp.laws.scatter import INITIALS, RATES, Initial, Rate
from bayesinsp.study.sensitivity.variants import model_variants

REAL, POSITIVE = Domain.REAL, Domain.POSITIVE
LOG_RATES = np.array([-9.6, -8.68, -8.57, -8.52, -8.42, -8.25])
SIZES = np.array([0.11, 0.25, 0.31, 0.42, 0.48, 0.7])
KNOWN = {"initial_size": 0.9}
AGES = np.array([6e3, 12e3, 30e3])


class Laplace(standard.Logistic):
    """A noise of the user's own; only its class matters here."""


def weibull_size(law, score, _):
    noise = standard.SMALLEST_EXTREME.from_scores(score)
    return np.log(law.column("flaw_scale")) + noise / law.column("flaw_shape")


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    rates = {
        "logistic": Rate({"mid": REAL, "width": POSITIVE}, standard.LOGISTIC, lambda m, w: (m, w)),
        "frechet": Rate(
            {"pace": POSITIVE, "tail": POSITIVE},
            standard.LARGEST_EXTREME,
            lambda pace, tail: (np.log(pace / 1000), 1 / tail),
        ),
        "moments": Rate(
            {"mean": POSITIVE, "cov": POSITIVE},
            standard.NORMAL,
            lambda mean, cov: (np.log(mean) - np.log1p(cov**2) / 2, np.sqrt(np.log1p(cov**2))),
        ),
        "laplace": Rate({"centre": REAL, "reach": POSITIVE}, Laplace(), lambda m, w: (m, w)),
    }
    flaws = {"flaw_scale": POSITIVE, "flaw_shape": POSITIVE}
    for name, rate in rates.items():
        monkeypatch.setitem(RATES, name, rate)
    monkeypatch.setitem(INITIALS, "flaws", Initial(flaws, weibull_size, standard.SMALLEST_EXTREME))
    monkeypatch.setitem(INITIALS, "misnamed", Initial(flaws, weibull_size))


def growth(**keys):
    return bi.GrowthModel("exponential", critical_size=20, **{"known": KNOWN} | keys)


def survival_by_quadrature(distribution):
    """Under a prior flat in the location and in the log of the spread of ln Q."""
    location, spread = np.meshgrid(np.linspace(-14, -3, 1500), np.geomspace(0.02, 20, 200))
    noise = distribution(location[..., None], spread[..., None])
    with np.errstate(over="ignore"):
        weights = np.exp(noise.logpdf(LOG_RATES).sum(axis=-1))
        each = noise.cdf(np.log(np.log(20 / 0.9) / AGES))
    return np.tensordot(weights, each, 2) / weights.sum()


NOISES = [("logistic", stats.logistic), ("frechet", stats.gumbel_r)]


@pytest.mark.parametrize(
    ("rate", "distribution"), [NOISES[0], pytest.param(*NOISES[1], marks=pytest.mark.slow)]
)
def test_the_posterior_of_a_registered_rate_matches_quadrature(rate, distribution):
    law = bi.fit(growth(rate=rate, prior="reference"), {"log_rates": LOG_RATES}, seed=1).law
    each = np.exp(law.log_survival(AGES))
    assert (abs(law.mean(each) - survival_by_quadrature(distribution)) < 4 * law.error(each)).all()
    assert (abs(law.mean(each) - survival_by_quadrature(stats.norm)) > 4 * law.error(each)).any()


@pytest.mark.parametrize(("rate", "distribution"), NOISES)
def test_the_baselines_of_a_registered_rate_match_scipy(rate, distribution):
    model, tests = growth(rate=rate), {"log_rates": LOG_RATES}
    estimate = RATES[rate].location_and_spread(bi.baselines.two_stage(model, tests))
    assert np.ravel(estimate) == pytest.approx(distribution.fit(LOG_RATES), rel=1e-6)
    pivotal = bi.baselines.pivotal_growth(model, tests).survival(AGES)
    assert pivotal == pytest.approx(survival_by_quadrature(distribution), rel=2e-3)


def test_the_weak_prior_centres_the_deviation_of_any_log_rate_on_a_fifth():
    width = growth(rate="logistic").priors_for()["width"].quantile(0.5)
    tail = growth(rate="frechet").priors_for()["tail"].quantile(0.5)
    assert stats.logistic(scale=width).std() == pytest.approx(0.2)
    assert stats.gumbel_r(scale=1 / tail).std() == pytest.approx(0.2)


RATE = {"log_rate_mean": -8.6, "log_rate_sd": 0.3}
SPANS = bi.Summaries(log_spans=np.log(np.log(20 / SIZES)))


def test_a_registered_initial_size_has_its_own_likelihood():
    model = growth(initial="flaws", known=RATE)
    law = bi.baselines.two_stage(model, SPANS)
    shape, _, scale = stats.weibull_min.fit(SIZES, floc=0)
    assert [law.flaw_scale, law.flaw_shape] == pytest.approx([scale, shape], rel=1e-4)
    of_logs = stats.weibull_min(law.flaw_shape, scale=law.flaw_scale).logpdf(SIZES) + np.log(SIZES)
    found = model.log_likelihood(law.parameters, SPANS)[0]
    assert found == pytest.approx(of_logs + SPANS.log_spans)
    further = GrowthTests.like(model.setup, SPANS)
    assert further.log_likelihood(law, np.log([[SIZES, SIZES]])) == pytest.approx(of_logs.sum())


@pytest.mark.slow
def test_the_posterior_of_a_registered_initial_size_matches_quadrature():
    fit = bi.fit(growth(initial="flaws", known=RATE, prior="reference"), SPANS, seed=1)
    scale, shape = np.meshgrid(np.geomspace(0.01, 30, 600), np.geomspace(0.1, 12, 200))
    weights = stats.weibull_min(shape[..., None], scale=scale[..., None]).pdf(SIZES).prod(axis=-1)
    for draws, grid in ((fit.law.flaw_scale, scale), (fit.law.flaw_shape, shape)):
        gap = fit.law.mean(np.log(draws)) - np.average(np.log(grid), weights=weights)
        assert abs(gap) < 4 * fit.law.error(np.log(draws))


def test_a_study_takes_a_registered_rate_through_to_its_report_and_variants(tmp_path):
    table = {"kind": "growth", "law": "exponential", "critical_size": 20, "rate": "logistic"}
    table |= {"known": KNOWN, "prior": "reference"}
    study = {"model": table, "data": {"log_rates": LOG_RATES.tolist()}, "sampler": {"seed": 1}}
    fit = bi.Study.from_dict(study).run(out=tmp_path).fit
    assert "Its rate is logistic" in (tmp_path / "report.html").read_text(encoding="utf-8")
    model = growth(rate="logistic", known=KNOWN | {"width": 0.2})
    variants = {each.name: each.changes for each in model_variants(model, fit, fit.data)}
    quartile = stats.norm(scale=variants["lognormal rate"]["known"]["log_rate_sd"]).ppf(0.75)
    assert quartile == pytest.approx(stats.logistic(scale=0.2).ppf(0.75))


@pytest.mark.parametrize(
    ("keys", "tests", "words"),
    [
        ({"rate": "moments"}, {"log_rates": LOG_RATES}, "mean, cov cannot be fitted"),
        ({"rate": "laplace"}, {"log_rates": LOG_RATES}, "Laplace has no form in PyTensor"),
        ({"initial": "misnamed", "known": RATE}, SPANS, "its registered noise"),
    ],
)
def test_a_distribution_that_cannot_be_fitted_is_refused(keys, tests, words):
    with pytest.raises(bi.InputError, match=words):
        bi.fit(growth(**keys), tests)


def test_the_minimax_rule_refuses_a_registered_rate():
    law = bi.GrowthLaw("exponential", critical_size=20, mid=-8.6, width=0.2, **KNOWN)
    planner = bi.FleetPlanner(service_life=20_000, max_failure_rate=1e-6)
    with pytest.raises(bi.NotApplicableError, match="not logistic"):
        bi.baselines.approval_test(law, bi.ThresholdDetection(5), planner, tests=1, unknown=["mid"])


class Frechet(lifetime.Weibull):
    family = "frechet"
    domains = {"size": POSITIVE, "tail": POSITIVE}  # noqa: RUF012
    noise = standard.LARGEST_EXTREME


def test_a_registered_familys_heavy_tail_is_known():
    assert Frechet(10, 0.9).infinite_mean()
    assert not Frechet(10, 0.9).infinite_mean(fleet_size=2)
    assert not Frechet(10, 1.1).infinite_mean()


@pytest.mark.slow
def test_a_registered_family_with_a_bounded_prior_matches_quadrature(monkeypatch):
    monkeypatch.setitem(lifetime.FAMILIES, "frechet", Frechet)
    priors = {"size": {"distribution": "Uniform", "lower": 4, "upper": 9}}
    lives, sizes = np.array([5, 6.25, 7.5, 7.9, 8.1]), np.linspace(4, 9, 2_001)
    law = bi.fit(bi.LifetimeModel("frechet", known={"tail": 3}, priors=priors), lives, seed=1).law
    weights = stats.invweibull(3, scale=sizes[:, None]).pdf(lives).prod(axis=1)
    assert abs(law.mean(law.size) - np.average(sizes, weights=weights)) < 4 * law.error(law.size)


def test_a_registered_link_is_fitted_by_its_own_noise(monkeypatch):
    monkeypatch.setitem(LINKS, "gompit", standard.SMALLEST_EXTREME)
    trials = {"size": [1, 2, 3, 4, 5, 6], "hit": [0, 0, 1, 0, 1, 1]}
    ours, theirs = (bi.DetectionModel(link) for link in ("gompit", "cloglog"))
    assert ours.program(ours.coerce(trials)).stages == theirs.program(theirs.coerce(trials)).stages
