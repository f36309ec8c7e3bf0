import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import bayesinsp as bi
from bayesinsp.experiments import leave_one_out
from bayesinsp.inference.models.lifetime.cautions import cautions

LOAD = bi.Load(stress_range=120)
STRESS = np.repeat([200.0, 140.0, 100.0], 3)
LIVES = np.exp(28.3 - 3 * np.log(STRESS) + 0.45 * np.random.default_rng(3).normal(size=9))
COMPLETE = bi.Lifetimes(LIVES, stress=STRESS)
MIXED = bi.Lifetimes(
    [*LIVES[:5], 0, 1e6, 2e6, 2e6],
    [*LIVES[:5], 9e5, 3e6, np.inf, np.inf],
    count=[1, 2, 1, 1, 1, 1, 1, 2, 1],
    entry=[0, 0, 5e4, 0, 0, 1e5, 0, 1e6, 0],
    stress=[*STRESS[:8], 55],
)
PROPER = {
    "intercept": {"between": [26, 30]},
    "slope": {"between": [-3.5, -2.5]},
    "log_sd": {"between": [0.2, 0.8]},
}
MORE = {
    "basquin": {},
    "stromeyer": {"fatigue_limit": {"distribution": "Uniform", "lower": 0, "upper": 120}},
    "random_limit": {
        "log_limit_mean": {"between": [3.5, 4.5]},
        "log_limit_sd": {"between": [0.02, 0.3]},
    },
}


def model(family="lognormal", curve="basquin", load=LOAD, **keys):
    return bi.LifetimeModel(family, curve=curve, load=load, **keys)


def student(stress):
    """Return the predictive law of a log life, by the textbook regression."""
    x, y = np.column_stack([np.ones(9), np.log(STRESS)]), np.log(LIVES)
    line, (squares,), *_ = np.linalg.lstsq(x, y)
    at = np.array([1, math.log(stress)])
    return stats.t(7, at @ line, math.sqrt(squares / 7 * (1 + at @ np.linalg.solve(x.T @ x, at))))


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
@pytest.mark.parametrize(
    ("curve", "limit"),
    [("basquin", 0), ("stromeyer", 0), *(("random_limit", s) for s in (0.03, 0.4, 0.2))],
)
def test_the_sampler_s_loop_has_the_law_s_likelihood_and_its_gradient(family, curve, limit):
    from bayesinsp.inference.graphs.stress_life_terms import lives

    stated = model(family, curve, scatter="by_stress")
    tables = stated.pointwise(MIXED)
    rules = [stated.program(MIXED).data[name] for name in ("rule", "edged")]
    point = np.array(
        [25.6, -2.6, 0.4, {"basquin": 0, "stromeyer": 60}.get(curve, 4.1), limit, -0.7]
    )
    names = "intercept", "slope", "log_sd", "fatigue_limit", "log_limit_sd", "scatter_slope"
    values = dict(zip(names, point, strict=True)) | {"shape": 2.5, "log_limit_mean": 4.1}
    terms, slopes = lives(point, tables["tests"], *rules)
    assert terms + tables["constant"] == pytest.approx(stated.log_likelihood(values, MIXED)[0])
    for at, step in enumerate(1e-6 * np.eye(6)):
        ahead, behind = (lives(point + side * step, tables["tests"], *rules)[0] for side in (1, -1))
        assert slopes[:, at] == pytest.approx((ahead - behind) / 2e-6, rel=1e-4, abs=1e-5)


def test_the_estimate_is_the_top_of_a_likelihood_written_with_scipy():
    def loss(point):
        law = stats.weibull_min(point[2], scale=np.exp(point[0]) * (MIXED.stress / 140) ** point[1])
        inside = law.sf(MIXED.last_sound) - law.sf(MIXED.upper)
        terms = np.where(MIXED.exact, law.pdf(MIXED.lower), inside) / law.sf(MIXED.entry)
        return -np.log(terms) @ MIXED.count

    best = optimize.minimize(loss, [13.5, -3, 2], method="Nelder-Mead", options={"xatol": 1e-6}).x
    law = bi.baselines.stress_life_estimate(model("weibull"), MIXED)
    found = [law.intercept + law.slope * math.log(140), law.slope, law.shape]
    assert found == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("stress", [120, 40])
def test_the_pivotal_law_of_a_complete_lognormal_sample_is_student_s(stress):
    load = bi.Load(stress_range=stress, cycles_per_time=10)
    law, shares = bi.baselines.pivotal_stress_life(model(load=load), COMPLETE), [0.999, 0.95, 0.3]
    ages = np.exp(student(stress).isf(shares)) / 10
    assert 1 - law.survival(ages) == pytest.approx(1 - np.array(shares), rel=1e-4)


@pytest.mark.parametrize("known", [{}, {"slope": -3}, {"shape": 3}])
def test_weibull_pivots_match_the_reference_posterior_on_a_plain_grid(known):
    rng, stress = np.random.default_rng(0), STRESS[::2]
    truth = bi.StressLifeLaw("weibull", load=LOAD, intercept=28.3, slope=-3, shape=3)
    tests = bi.Lifetimes(truth.at_stress(stress).sample(5, rng)[0], stress=stress)
    law = bi.baselines.pivotal_stress_life(model("weibull", known=known), tests)
    level, slope, shape = np.meshgrid(
        np.linspace(10, 18, 161),
        known.get("slope", np.linspace(-13, 7, 101)),
        known.get("shape", np.geomspace(0.1, 30, 50)),
    )
    z = shape[..., None] * (
        np.log(tests.lower) - level[..., None] - slope[..., None] * np.log(stress / 120)
    )
    weights = special.softmax((z - np.exp(z.clip(None, 50))).sum(axis=-1) + 5 * np.log(shape))
    failed = -np.expm1(-3 * np.exp((shape * (math.log(6e5) - level)).clip(None, 50)))
    assert 1 - law.survival(6e5, 3) == pytest.approx((weights * failed).sum(), rel=0.01)


def test_a_family_s_marginal_likelihood_matches_the_closed_form():
    x, y = np.column_stack([np.ones(9), np.log(STRESS)]), np.log(LIVES)
    squares, volume = np.linalg.lstsq(x, y)[1][0], np.linalg.det(x.T @ x) ** -0.5

    def given(log_sd):
        return (math.tau * math.exp(2 * log_sd)) ** -3.5 * math.exp(
            -squares / 2 / math.exp(2 * log_sd)
        )

    expected = math.log(volume * integrate.quad(given, -5, 5)[0]) - y.sum()
    assert model(prior="reference")._log_marginal(COMPLETE) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    ("make", "tests", "words"),
    [
        (bi.LifetimeModel, COMPLETE, "3 stresses.*curve"),
        (model, [1e5, 2e5], "no stresses"),
        (model, bi.Lifetimes(LIVES, stress=140), "do not bound the slope"),
        (model, bi.Lifetimes([1, 2, 9], [1, 2, np.inf], stress=[2, 2, 1]), "bound the slope"),
        (model, bi.Lifetimes([1, 2], np.inf, stress=[2, 1]), "bound the intercept"),
        (
            lambda: model(prior="reference"),
            bi.Lifetimes([4, 2, 1], stress=[1, 2, 4]),
            "bound log_sd",
        ),
        (lambda: model(curve="random_limit", prior="reference"), COMPLETE, "random limit"),
        (lambda: model(curve="stromeyer", known={"fatigue_limit": 100}), COMPLETE, "failed at"),
        (lambda: model(load=None), COMPLETE, "needs the load"),
        (lambda: model("gamma"), COMPLETE, "With a curve, family"),
        (lambda: bi.LifetimeModel(load=LOAD), LIVES, "belong to an S-N curve"),
    ],
)
def test_what_cannot_give_a_curve_is_refused(make, tests, words):
    with pytest.raises(bi.InputError, match=words):
        bi.fit(make(), tests)


def test_the_cautions_name_the_stress_and_an_unlocated_limit():
    values = {"slope": np.full(100, -3.0), "fatigue_limit": np.linspace(70, 80, 100)}
    stated = model(curve="stromeyer")
    assert cautions(stated, COMPLETE, values) == []
    assert "severity of 2, 240," in cautions(stated, COMPLETE, values, [2.0])[0]
    values["fatigue_limit"] = np.linspace(1, 99, 100)
    assert "do not locate" in cautions(stated, COMPLETE, values)[0]


@pytest.mark.slow
def test_the_reference_posterior_predicts_student_s_t_and_survives_saving(tmp_path):
    fit = bi.fit(model(prior="reference"), COMPLETE, seed=1)
    life = bi.predictive_life(fit.law, [0.01, 0.5])
    assert (np.abs(life.ages - np.exp(student(120).ppf([0.01, 0.5]))) < 4 * life.ages_error).all()
    fit.save(tmp_path / "fit.nc")
    assert bi.load_fit(tmp_path / "fit.nc").law.survival(5e5) == pytest.approx(
        fit.law.survival(5e5)
    )
    assert leave_one_out.pointwise(fit).n_data_points == 9


@pytest.mark.slow
@pytest.mark.parametrize("curve", list(MORE))
def test_simulation_based_calibration_passes(curve):
    stated = model(curve=curve, priors=PROPER | MORE[curve])
    assert bi.calibrate(stated, MIXED, replications=60, seed=1, chains=2, workers=1).trusted


@pytest.mark.slow
def test_findings_under_a_spectrum_match_weighted_draws():
    load = bi.Load(spectrum={"ranges": [180, 110], "counts": [1, 20]}, stress_cov=0.05)
    fit = bi.fit(model(load=load), COMPLETE, seed=1)
    severities, results = np.linspace(0.8, 1.3, 12), ["clear"] * 11 + ["failed"]
    findings = bi.Findings(range(12), [3e4] * 12, results, severity=severities)
    updated = bi.update(fit, findings, reweight=False, draws=2_000)
    units = [fit.law.at_severity(each) for each in severities]
    logs = sum(law.log_survival(3e4) for law in units[:-1]) + units[-1].log_density(3e4)
    chances = np.exp(fit.law.log_survival(3e4)[:, 0])
    error = updated.law.error(np.exp(updated.law.log_survival(3e4)[:, 0]))
    assert abs(updated.law.survival(3e4) - special.softmax(logs[:, 0]) @ chances) < 5 * error


@pytest.mark.slow
def test_the_next_test_is_worth_most_on_the_side_of_service():
    fit = bi.fit(model(load=bi.Load(stress_range=70)), COMPLETE, seed=1)
    planner = partial(bi.reliability_schedule, reliability=0.99, count=1)
    value = bi.value_of_tests(fit, planner, extra=[1], stresses=[70, 170], replications=32, seed=1)
    (near, error), (far, other) = (each.worth for each in value.by_stress.values())
    assert value.stress == 70
    assert near - far > 2 * math.hypot(error, other)


def test_pivots_keep_their_promise_over_simulated_campaigns():
    truth = {"intercept": 28.3, "log_sd": 0.45}
    found = bi.compare(
        model(known={"slope": -3}),
        partial(bi.reliability_schedule, reliability=0.8, count=1),
        truth=truth,
        tests=4,
        stresses=[100, 200],
        methods=["pivotal"],
        replications=20,
        seed=1,
        workers=1,
    ).summary("pivotal", 4)
    assert abs(found["achieved_reliability"] - 0.8) < 3 * found["achieved_reliability_error"]
