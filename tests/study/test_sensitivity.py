from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi
from bayesinsp.experiments import leave_one_out
from bayesinsp.reporting.sensitivity import verdict
from bayesinsp.study.sensitivity.variants import model_variants

LIVES = [5, 6.25, 7.5, 7.9, 8.1]


def variants(model, law):
    found = model_variants(model, SimpleNamespace(law=law), None)
    return {one.name: model.from_dict(model.to_dict() | dict(one.changes)) for one in found}


def test_a_known_spread_and_a_prior_carry_over_to_other_families():
    model = bi.LifetimeModel(known={"shape": 4}, priors={"scale": {"between": [5, 20]}})
    found = variants(model, bi.Weibull(10, 4))
    assert "exponential" not in found
    assert "reference prior" not in found  # it would change nothing here
    for family in ("lognormal", "loglogistic", "gamma"):
        ((name, prior),) = found[family].priors.items()
        ends = found[family].law({name: prior.quantile([0.025, 0.975])}).quantile([0.25, 0.5, 0.75])
        wanted = stats.weibull_min(4, scale=[[5], [20]]).ppf([0.25, 0.5, 0.75])
        assert ends[:, 1] == pytest.approx(wanted[:, 1])
        assert ends[:, 2] / ends[:, 0] == pytest.approx(wanted[:, 2] / wanted[:, 0])
    wider = found["your priors twice as wide"].priors["scale"]
    assert wider.quantile([0.025, 0.975]) == pytest.approx([2.5, 40])


def test_a_growth_rate_carries_over_at_the_same_median_and_spread():
    known = {"log_rate_mean": -8.0, "log_rate_sd": 0.3}
    model = bi.GrowthModel("exponential", critical_size=9, known=known)
    other = variants(model, model.law({"initial_size": 1.0}))["weibull rate"]
    rates = stats.weibull_min(other.known["rate_shape"], scale=other.known["rate_scale"])
    low, median, high = np.log(rates.ppf([0.25, 0.5, 0.75]))
    assert (median, high - low) == pytest.approx((-8, 2 * 0.3 * stats.norm.ppf(0.75)))
    back = variants(other, other.law({"initial_size": 1.0}))["lognormal rate"]
    assert back.known == pytest.approx(known)


def test_leave_one_out_matches_the_exact_predictive_densities():
    lives = np.random.default_rng(1).exponential(3, 20)
    found = leave_one_out.pointwise(bi.fit(bi.LifetimeModel("exponential"), lives, seed=1))
    exact = stats.lomax(19, scale=lives.sum() - lives).logpdf(lives)
    shares = lives / lives.sum()
    variances = ((1 - shares) ** 2 / (1 - 2 * shares)) ** 20 - 1  # of the importance weights
    errors = np.sqrt((variances + 1 / 20) / 2_000)  # 8,000 draws count as at least 2,000
    assert (np.abs(found.elpd_i.values - exact) < 4 * errors).all()


@pytest.mark.parametrize(
    ("gaps", "words"),
    [
        ([0.7] * 5, "cannot tell these models apart"),  # clear, but slight
        ([9, -4, 0, 3, -1], "cannot tell these models apart"),  # large, but within its error
        ([2, 1, 2, 3, 2], "speak against other"),
    ],
)
def test_the_verdict_needs_a_gap_that_is_both_large_and_clear(gaps, words):
    import xarray as xr
    from arviz_stats import loo

    def estimate(densities):
        terms = np.asarray(densities) + 1e-9 * np.random.default_rng(0).normal(size=(2, 500, 1))
        groups = {"posterior": terms[..., 0], "log_likelihood": terms}
        dimensions = ("chain", "draw", "unit")
        tree = {name: xr.Dataset({"x": (dimensions[: v.ndim], v)}) for name, v in groups.items()}
        return loo(xr.DataTree.from_dict(tree), pointwise=True, reff=1.0)

    scores = leave_one_out.scores({"other": estimate(-np.array(gaps)), "one": estimate([0.0] * 5)})
    assert words in verdict({"model": scores})
    other, error = scores["other"], 5 * stats.sem(gaps)
    assert [other.elpd, other.gap, other.elpd_error, other.gap_error] == pytest.approx(
        [-sum(gaps), sum(gaps), error, error], abs=1e-6
    )


def test_a_study_that_fits_nothing_says_that_there_is_nothing_to_vary():
    study = {"model": {"kind": "lifetime", "known": {"scale": 7, "shape": 3}}}
    results = bi.Study.from_dict(study).run(sensitivity=True)
    assert "nothing here is fitted" in results["skipped"]["sensitivity"]["refits"]


@pytest.mark.slow
def test_each_refit_plans_as_its_own_family_must():
    study = {
        "data": {"failures": LIVES},
        "model": {"kind": "lifetime", "prior": "reference"},
        "sampler": {"seed": 1, "draws": 5_000},
        "schedule": {"reliability": 0.95, "count": 1},
    }
    results = bi.Study.from_dict(study).run(sensitivity=True)
    refits, logs = results["sensitivity"]["refits"], np.log(LIVES)
    student = stats.t(4, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / 5))
    exact = {"lognormal": np.exp(student.ppf(0.05)), "exponential": sum(LIVES) * (0.95**-0.2 - 1)}
    for family, time in exact.items():
        error = refits[family]["first_inspection_error"]
        assert refits[family]["first_inspection"] == pytest.approx(time, abs=4 * error)
    kept, other = student.sf(np.log(results["schedule"]["bayes"]["times"][0])), refits["lognormal"]
    assert other["plan_reliability"] == pytest.approx(kept, abs=4 * other["plan_reliability_error"])
    assert "against exponential, but cannot tell the others apart" in results.describe()


@pytest.mark.slow
def test_a_section_that_is_not_planned_again_is_named():
    known = {"initial_size": 0.1, "log_rate_sd": 0.25}
    content = {
        "data": {"log_rates": [-6.6, -6.3, -6.5, -6.7]},
        "model": {"kind": "growth", "law": "exponential", "critical_size": 25, "known": known},
        "detection": {"kind": "exponential", "mean_size": 2},
        "risk": {"service_life": 2_000, "times": [1_000]},
        "sampler": {"seed": 1, "draws": 250},
    }
    results = bi.Study.from_dict(content).run(sensitivity=True)
    reason = results["skipped"]["sensitivity"]["risk"]
    assert "[risk]" in reason
    assert reason in results["diagnostics"]["warnings"]
    assert "system" not in results["skipped"]["sensitivity"]
