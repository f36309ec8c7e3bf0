"""Averaging over several lifetime families, against plain quadrature with SciPy's distributions."""

import json
import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import bayesinsp as bi
from bayesinsp.experiments.campaigns import Truth
from bayesinsp.experiments.classical import plugin_law
from bayesinsp.inference.graphs.generative import generative
from bayesinsp.inference.graphs.translate import build
from bayesinsp.laws import lifetime, standard

TWO = ["weibull", "lognormal"]
IL86 = bi.datasets.il86()
CENSORED = bi.Lifetimes(
    [5, 6, 7, 8, 4, 0], [5, 6, 7, np.inf, 5.5, 6], [1, 1, 1, 2, 1, 1], [0, 1, 0, 2, 0, 0]
)
LIVES = {  # given the first parameter, or its logarithm if that is a scale, and the second
    "weibull": lambda a, b: stats.weibull_min(b, scale=np.exp(a)),
    "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "loglogistic": lambda a, b: stats.fisk(1 / b, scale=np.exp(a)),
    "gamma": lambda a, b: stats.gamma(b, scale=np.exp(a)),
    "exponential": lambda a, b: stats.expon(scale=np.exp(a)),
}
Z = stats.norm.ppf(0.975)
PROPER = {
    "scale": {"between": [4, 12]},
    "shape": {"between": [2, 12]},
    "log_mean": {"between": [1.2, 2.5]},
    "log_sd": {"between": [0.1, 0.6]},
}


def flat(x):
    return 0.0


def between(low, high):
    """Return the log density of the logarithm, under a lognormal prior with this central 95%."""
    return stats.norm(np.log(low * high) / 2, np.log(high / low) / (2 * Z)).logpdf


def plain(family, tests, first=flat, second=flat, spread=None):
    """Return the law at each node of a grid, and the log of the node's mass.

    The priors are log densities of the location and of the log of the second parameter.
    """
    step = 0.012
    a = np.arange(-3.0 if family == "gamma" else 0.0, 4.5, step)[:, None]
    b = np.arange(-4.5, 4.5, 5 * step) if spread is None else np.log([spread])
    law = LIVES[family](a, np.exp(b))
    logs = first(a) + np.log(step) + (second(b) + np.log(5 * step) if spread is None else 0.0)
    rows = zip(tests.lower, tests.upper, tests.count, tests.entry, strict=True)
    with np.errstate(all="ignore"):
        for low, high, count, entry in rows:
            seen = law.pdf(low) if low == high else law.sf(low) - law.sf(high)
            logs = logs + count * np.log(seen / law.sf(entry))
    return law, np.where(np.isfinite(logs), logs, -np.inf)


def shares(grids):
    return special.softmax([special.logsumexp(logs) for _, logs in grids])


def weak(families, tests):
    ends = {"weibull": (0.3, 30)}
    return [plain(f, tests, second=between(*ends.get(f, (1 / 30, 1 / 0.3)))) for f in families]


def assert_predicts(fit, grids):
    ages, masses = [2.5, 4, 6], special.softmax([logs for _, logs in grids])
    with np.errstate(all="ignore"):
        wanted = [
            sum(
                (mass * law.sf(age) ** 5).sum()
                for mass, (law, _) in zip(masses, grids, strict=True)
            )
            for age in ages
        ]
    each = np.exp(fit.law.log_survival(ages, 5))
    assert (np.abs(fit.law.mean(each) - wanted) < 4 * fit.law.error(each)).all()


@cache
def fitted():
    return bi.fit(bi.LifetimeModel(TWO, priors=PROPER), CENSORED, seed=1)


def proper(tests):
    normal = stats.norm(1.85, 0.65 / Z).logpdf
    return [
        plain("weibull", tests, between(4, 12), between(2, 12)),
        plain("lognormal", tests, normal, between(0.1, 0.6)),
    ]


def probabilities(families, tests, **options):
    return list(bi.LifetimeModel(families, **options).families(tests).values())


@pytest.mark.parametrize(
    ("lives", "error"), [(IL86.lower, 1e-6), (np.random.default_rng(0).weibull(4, 2_500), 1e-3)]
)
def test_the_odds_under_the_reference_prior_are_those_of_one_dimensional_integrals(lives, error):
    logs, count = np.log(lives), len(lives)
    shapes = np.exp(np.arange(-8, 7, 0.01))
    sums = special.logsumexp(np.outer(shapes, logs - logs.mean()), axis=1)
    weibull = special.logsumexp((count - 1) * np.log(shapes) - count * sums, b=0.01)
    half = (count - 1) / 2
    lognormal = -np.log(2 * count**0.5) - half * np.log(np.pi * count * logs.var())
    wanted = weibull + special.gammaln(count) - lognormal - special.gammaln(half)
    found = probabilities(TWO, bi.Lifetimes(lives), prior="reference")
    assert np.log(found[0] / found[1]) == pytest.approx(wanted, abs=error)


def test_three_families_are_weighed_under_the_weak_prior_and_every_censoring():
    three = [*TWO, "loglogistic"]
    assert probabilities(three, CENSORED) == pytest.approx(shares(weak(three, CENSORED)), abs=1e-3)


def test_a_known_spread_is_weighed_against_a_free_one():
    grids = [plain("weibull", IL86, spread=4), *weak(["lognormal"], IL86)]
    assert probabilities(TWO, IL86, known={"shape": 4}) == pytest.approx(shares(grids), abs=1e-3)


def test_proper_priors_of_any_form_weigh_any_families():
    priors = {
        "scale": {"between": [4, 12]},
        "gamma_scale": {"distribution": "Uniform", "lower": np.exp(-1.506), "upper": np.exp(0.006)},
        "shape": {"distribution": "Normal", "mu": 3, "sigma": 10},
    }
    uniform = stats.uniform(np.exp(-1.506), np.exp(0.006) - np.exp(-1.506))
    cut = stats.truncnorm(-0.3, np.inf, 3, 10)
    first, second = (lambda x, each=each: each.logpdf(np.exp(x)) + x for each in (uniform, cut))
    grids = [
        plain("weibull", IL86, between(4, 12), second),
        plain("gamma", IL86, first, second),
        plain("exponential", IL86, between(4, 12), spread=1),
    ]
    found = probabilities(["weibull", "gamma", "exponential"], IL86, priors=priors)
    assert found == pytest.approx(shares(grids), rel=1e-3)


def test_a_registered_family_has_the_same_weight_whatever_it_calls_its_spread(monkeypatch):
    class Variance(bi.Lognormal):
        family, noise, spread_power = "variance", standard.NORMAL, -2.0

    monkeypatch.setitem(lifetime.FAMILIES, "variance", Variance)
    for prior in ("weak", "reference"):
        found = probabilities(["lognormal", "variance"], IL86, prior=prior)
        assert found == pytest.approx([0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("families", "options", "message"),
    [
        (["weibull", "exponential"], {}, "which the exponential family does not"),
        (["gamma", "lognormal"], {"prior": "reference"}, "which the gamma family does not"),
        (TWO, {"prior": "reference", "known": {"shape": 4}}, "lognormal_log_sd is flat"),
        (TWO, {"priors": {"scale": PROPER["scale"]}}, "lognormal_log_mean is flat"),
        (TWO, {"known": {"scale": 7, "shape": 4, "log_mean": 2, "log_sd": 1}}, "Every parameter"),
        (TWO, {"known": {"shap": 4}}, "known.shap is not a parameter"),
        (["weibull", "weibull"], {}, "each once"),
        ([], {}, "at least one"),
        (["weibull", "lognorml"], {}, "lognormal"),
    ],
)
def test_a_list_that_cannot_be_weighed_is_refused(families, options, message):
    with pytest.raises(bi.InputError, match=message):
        bi.LifetimeModel(families, **options)


def test_each_draw_of_the_law_follows_its_own_family():
    model = pickle.loads(pickle.dumps(bi.LifetimeModel(TWO, known={"shape": 4, "log_sd": 0.3})))
    values = {"weibull_scale": [7, 8, 9], "lognormal_log_mean": [1, 2, 3], "family": [1, 0, 1]}
    law, ages = model.law(values), np.array([3.0, 9.0])
    each = [LIVES["lognormal"](1, 0.3), LIVES["weibull"](np.log(8), 4), LIVES["lognormal"](3, 0.3)]
    for ours, theirs in [
        ("log_survival", "logsf"),
        ("log_cdf", "logcdf"),
        ("log_density", "logpdf"),
    ]:
        wanted = np.array([getattr(one, theirs)(ages) for one in each])
        assert getattr(law, ours)(ages) == pytest.approx(wanted)
    assert law.take([1, 2]).quantile(0.1)[:, 0] == pytest.approx([one.ppf(0.1) for one in each[1:]])


def test_the_mean_life_is_infinite_if_it_is_so_under_any_family():
    model = bi.LifetimeModel(["weibull", "loglogistic"], known={"shape": 4, "log_sd": 1.5})
    law = model.law({"weibull_scale": 7, "loglogistic_log_mean": 2, "family": [0, 1]})
    assert "loglogistic" in law.infinite_mean()
    assert law.take(0).infinite_mean() is None


@pytest.mark.parametrize(("lives", "best"), [(IL86.lower, "weibull"), ([5, 6, 7, 14], "lognormal")])
def test_the_plug_in_law_is_that_of_the_family_that_fits_best(lives, best):
    law = plugin_law(bi.LifetimeModel(TWO), bi.Lifetimes(lives))
    assert law.survival(4) == pytest.approx(
        bi.baselines.maximum_likelihood(lives, best).survival(4)
    )


def test_a_truth_is_of_the_one_family_that_has_its_parameters():
    model = bi.LifetimeModel([*TWO, "loglogistic"], known={"shape": 4})
    assert Truth.read(model, {"scale": 7}, None).parameters == {"scale": 7, "shape": 4}
    with pytest.raises(bi.InputError, match="Give truth_family"):
        Truth.read(model, {"log_mean": 2, "log_sd": 0.3}, None)


def test_pymc_can_start_from_flat_priors():
    model = bi.LifetimeModel(TWO, prior="reference")
    start = generative(model, IL86, model.program(IL86)).initial_point()
    assert [v for k, v in start.items() if k != "family"] == pytest.approx(np.zeros(4), abs=1e-9)


@pytest.mark.slow
def test_the_fit_predicts_as_quadrature_does_and_can_be_saved_and_extended(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    loaded = bi.load_fit(tmp_path / "fit.nc")
    assert list(loaded.families.values()) == pytest.approx(shares(proper(CENSORED)), abs=1e-3)
    assert (loaded.law.quantile(0.1) == fitted().law.quantile(0.1)).all()
    assert_predicts(loaded.extended(20_000), proper(CENSORED))


@pytest.mark.slow
def test_findings_move_the_probabilities_and_the_predictions():
    fit = bi.update(fitted(), bi.Findings(["A", "B"], [11, 12], ["clear", "clear"]))
    grids = proper(CENSORED.joined(bi.Lifetimes([11, 12], [np.inf, np.inf])))
    assert list(fit.families.values()) == pytest.approx(shares(grids), abs=1e-3)
    assert fit.families["lognormal"] > fitted().families["lognormal"]
    assert_predicts(fit, grids)


@pytest.mark.slow
def test_the_model_passes_calibration():
    model = bi.LifetimeModel(TWO, priors=PROPER)
    result = bi.calibrate(model, CENSORED, replications=60, seed=1, chains=2, workers=1)
    assert result.trusted
    assert {*result.ranks} == {"family", "life_p10", "life_p90", "log_likelihood"}


@pytest.mark.slow
def test_the_generative_model_has_the_density_of_the_draws():
    """Its density is that of both posteriors, times the probability of the family."""
    fit, rng = fitted(), np.random.default_rng(0)
    program, mode = fit.specification.program(fit.data), pytensor.compile.Mode("py", None)
    ours = {prefix: build(part).compile_logp(mode=mode) for prefix, part in program.parts.items()}
    theirs = fit.model.compile_logp(mode=mode)
    gaps = []
    for family, share in 2 * [*enumerate(fit.families.values())]:
        point = {name: np.array(rng.normal()) for name in program.start}
        named = {f"{name}__": value for name, value in point.items()} | {"family": np.array(family)}
        each = [ours[p]({k: point[p + k] for k in part.start}) for p, part in program.parts.items()]
        gaps.append(theirs(named) - sum(each) - np.log(share))
    assert np.ptp(gaps) < 1e-7
    drawn = pm.draw(fit.model["life"], 100, random_seed=1, mode=mode)[:, 0]
    wanted = fit.idata.prior_predictive["life"][..., 0].to_numpy().ravel()
    assert stats.mannwhitneyu(drawn, wanted).pvalue > 0.001


@pytest.mark.slow
def test_a_study_reports_the_families_and_why_it_has_no_pivotal_plan(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        data = { failures = [5, 6, 7], survivors = [8] }
        model = { kind = "lifetime", family = ["weibull", "lognormal"] }
        sampler = { seed = 1, draws = 2000 }
        schedule = { reliability = 0.9, count = 1 }
        """
    )
    bi.Study.load(tmp_path / "study.toml").run(out=tmp_path / "out")
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    wanted = shares(weak(TWO, bi.Lifetimes.from_failures([5, 6, 7], [8])))
    assert [results["families"][name] for name in TWO] == pytest.approx(wanted, abs=1e-3)
    assert "one family" in results["skipped"]["schedule"]["pivotal"]
    assert results["mle"].keys() == results["posterior"].keys() == results["priors"].keys()
    assert "marginal likelihoods" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_far_tail_of_a_list_of_families_gives_a_small_risk():
    grids, law = proper(CENSORED), fitted().tail_law(1_000)
    masses = special.softmax([logs for _, logs in grids])
    wanted = sum((mass * own.cdf(0.3)).sum() for mass, (own, _) in zip(masses, grids, strict=True))
    plain, far = (-np.expm1(each.log_survival([0.3])[:, 0]) for each in (fitted().law, law))
    assert law.mean(far) == pytest.approx(wanted, abs=4 * law.error(far))
    assert law.error(far) < fitted().law.error(plain) / 3
    assert law.mean(law.parameters["family"]) == pytest.approx(shares(grids)[1], abs=1e-3)
