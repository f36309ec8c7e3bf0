import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesinsp as bi
from tests.inference.bound import bound_code

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.TrustWarning")

IL86 = [5, 6.25, 7.5, 7.9, 8.1]
REFERENCE = bi.LifetimeModel("weibull", prior="reference")
MIXED = bi.Lifetimes(
    [4, 6, 9, 12, 0, 3, 7, 0],
    [4, 6, 9, np.inf, 2, 5, 7, 8],
    [1, 2, 1, 3, 1, 2, 1, 1],
    [0] * 6 + [2, 3],
)


def schedule(law, **terms):
    return bi.reliability_schedule(law, **{"reliability": 0.9, "fleet_size": 3, "count": 3} | terms)


def assert_agrees(sampled, exact):
    assert np.all(np.abs(sampled.times - exact.times) < 4.5 * sampled.times_error)
    assert sampled.relative_error < 0.1


def on_a_grid(family, tests, locations, spreads, log_prior):
    """Return the posterior by the trapezoid rule, from the NumPy likelihood."""
    location, spread = (grid.ravel() for grid in np.meshgrid(locations, spreads))
    logs = family.from_location(location, spread).log_likelihood(tests).clip(-1e9) @ tests.count
    logs = logs + log_prior(location, spread)
    keep = logs > logs.max() - 30
    weights = np.exp(logs[keep] - logs.max())
    return family.from_location(location[keep], spread[keep], weights=weights, exact=True)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.integers(3, 12), st.integers(0, 6), st.floats(1.0, 10.0))
def test_the_reference_prior_gives_the_pivotal_schedule(seed, failures, survivors, shape):
    lives = np.sort(100 * np.random.default_rng(seed).weibull(shape, failures + survivors))
    tests = bi.Lifetimes.from_failures(lives[:failures], [lives[failures - 1]] * survivors)
    fit = bi.fit(REFERENCE, tests, seed=seed)
    # Three widely scattered failures need more than the default draws: aim at an error of 5%.
    if (excess := (schedule(fit.law).relative_error / 0.05) ** 2 - 1) > 0.1:
        fit = fit.extended(int(excess * REFERENCE.first_draws))
    assert_agrees(schedule(fit.law), schedule(bi.baselines.pivotal(tests)))


@pytest.mark.parametrize("prior", ["weak", "reference"])
@pytest.mark.parametrize("unit", [1e-9, 1e4, 1e12])
def test_changing_the_unit_of_time_only_rescales_the_schedule(prior, unit):
    model = bi.LifetimeModel(prior=prior)
    one, other = (schedule(bi.fit(model, np.multiply(IL86, u), seed=4).law) for u in (1, unit))
    error = np.hypot(one.times_error, other.times_error / unit)
    assert np.all(np.abs(other.times / unit - one.times) < 4.5 * error)


@pytest.mark.parametrize(
    "tests",
    [
        MIXED,
        bi.Lifetimes([250, 250, 250]),
        bi.Lifetimes.from_failures([640], [700, 820, 900, 1000]),
        bi.Lifetimes([2, 20, 200], [20, 200, 2000]),
        bi.Lifetimes([2, 3, 5, 10], [2, 3, 5, np.inf], [1, 1, 1, 100_000]),
    ],
    ids=["mixed", "tied", "one failure", "intervals", "survivors"],
)
def test_the_weak_prior_posterior_matches_quadrature(tests):
    tied = tests.units == 3 and tests.exact.all()
    locations = np.log(250) + np.linspace(-0.3, 0.3, 3001) if tied else np.linspace(-15, 120, 4000)
    shapes = np.geomspace(0.5, 1e4, 120) if tied else np.geomspace(0.03, 60, 120)
    prior = stats.norm(np.log(3), np.log(10) / 1.959964)
    exact = on_a_grid(bi.Weibull, tests, locations, shapes, lambda _, s: prior.logpdf(np.log(s)))
    fit = bi.fit(bi.LifetimeModel(), tests, seed=2)
    assert fit.diagnostics.trusted
    assert_agrees(schedule(fit.law, fleet_size=1), schedule(exact, fleet_size=1))


def test_a_prior_on_the_scale_makes_up_for_no_failures():
    tests = bi.Lifetimes.from_failures([], [500, 500, 800])
    with pytest.raises(bi.InputError, match="prior on scale"):
        bi.fit(bi.LifetimeModel(), tests)
    priors = {"scale": {"between": [400, 4000]}, "shape": {"between": [2, 6]}}

    def log_prior(location, shape):
        scale = stats.norm.logpdf(location, np.log(400 * 4000) / 2, np.log(10) / 3.919928)
        return scale + stats.norm.logpdf(np.log(shape), np.log(12) / 2, np.log(3) / 3.919928)

    exact = on_a_grid(
        bi.Weibull, tests, np.linspace(4, 11, 300), np.geomspace(0.7, 20, 80), log_prior
    )
    assert_agrees(
        schedule(bi.fit(bi.LifetimeModel(priors=priors), tests, seed=1).law), schedule(exact)
    )


@pytest.mark.slow
def test_bounded_priors_match_quadrature():
    priors = {
        "scale": {"distribution": "Uniform", "lower": 6.5, "upper": 8},
        "shape": {"distribution": "Gamma", "alpha": 4, "beta": 1},
    }

    def log_prior(location, shape):
        return location + stats.gamma(4).logpdf(shape) + np.log(shape)

    locations = np.log(6.5) + (np.arange(200) + 0.5) / 200 * np.log(8 / 6.5)
    exact = on_a_grid(
        bi.Weibull, bi.Lifetimes(IL86), locations, np.geomspace(0.1, 30, 100), log_prior
    )
    assert_agrees(
        schedule(bi.fit(bi.LifetimeModel(priors=priors), IL86, seed=1).law), schedule(exact)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "known"), [("weibull", {"shape": 4}), ("exponential", {}), ("lognormal", {})]
)
def test_other_reference_models_give_their_pivotal_schedules(family, known):
    fit = bi.fit(bi.LifetimeModel(family, prior="reference", known=known), IL86, seed=1)
    assert_agrees(schedule(fit.law), schedule(bi.baselines.pivotal(IL86, family, known=known)))


@pytest.mark.parametrize(
    "family",
    [
        "weibull",
        *(pytest.param(f, marks=pytest.mark.slow) for f in ("lognormal", "loglogistic", "gamma")),
    ],
)
def test_the_compiled_density_is_the_numpy_likelihood_with_a_right_gradient(family):
    model = bi.LifetimeModel(family, prior="reference")
    program = model.program(MIXED)
    bound, (centre, width, start, step) = bound_code(program), program.data["spread_frame"]
    table, gaps = program.data["conditional"], []
    for point in np.random.default_rng(0).uniform(-3, 3, (8, 2)):
        place = centre + width * point[1]
        row = [
            np.interp((place - start) / step, np.arange(len(table)), column) for column in table.T
        ]
        values = {"location": row[0] + np.exp(row[1]) * point[0], model.free[1]: np.exp(place)}
        density, gradient = bound.log_density(point)
        gaps.append(density - row[1] - model.law(values).log_likelihood(MIXED)[0] @ MIXED.count)
        for axis, move in enumerate(1e-6 * np.eye(2)):
            slope = (bound.log_density(point + move)[0] - bound.log_density(point - move)[0]) / 2e-6
            assert gradient[axis] == pytest.approx(slope, rel=1e-4, abs=1e-5)
    assert np.ptp(gaps) < 1e-6


def test_the_samplers_gamma_tails_are_scipys_at_any_shape():
    import pytensor
    import pytensor.tensor as pt

    from bayesinsp.inference.graphs.lifetime import GammaGraph

    k, u = pt.dscalar(), pt.dvector()
    tails = pytensor.function([k, u], GammaGraph(k).log_tails(u), mode="FAST_COMPILE")
    for shape in (1e-6, 1e-3, 0.03, 0.1, 0.5, 1, 10, 1e3, 1e5):
        logs = np.log1p(shape) + np.linspace(-6, 6, 49) / np.sqrt(1 + shape)
        logs = np.append(logs[np.exp(logs) < 600 + 2 * shape], [-30, -10] if shape < 20 else [])
        law = stats.gamma(shape)
        wanted = law.logcdf(np.exp(logs)), law.logsf(np.exp(logs))
        np.testing.assert_allclose(tails(shape, logs), wanted, rtol=0, atol=1e-7)
    logs = np.linspace(-3, 0, 20)  # where rounding rules, late entry must not divide by nothing
    assert np.all(tails(1e-18, logs)[1] > stats.gamma(1e-18).logsf(np.exp(logs)) - 3)


@pytest.mark.slow
def test_a_gamma_law_after_late_entry_gives_the_schedule_of_plain_quadrature():
    lives = np.array([36, 20.6, 36, 14.8, 31, 30.2, 29.2, 36])
    tests = bi.Lifetimes(lives, np.where(lives < 36, lives, np.inf), entry=3.0 * np.arange(8))
    fit = bi.fit(bi.LifetimeModel("gamma"), tests, seed=1)
    assert fit.diagnostics.trusted
    prior = fit.priors["shape"]
    locations, shapes = 2 + 3 * np.sinh(np.linspace(-2, 5, 600)), np.geomspace(1e-5, 1e3, 300)

    def log_prior(location, shape):
        return prior.log_density(np.log(shape)) + np.log(np.hypot(3, location - 2))

    exact = on_a_grid(bi.Gamma, tests, locations, shapes, log_prior)
    assert_agrees(schedule(fit.tail_law()), schedule(exact))


def test_sampling_goes_on_until_the_plan_is_precise():
    first = bi.fit(REFERENCE, IL86, seed=1, draws=1_000)
    fit = bi.fit(REFERENCE, IL86, seed=1, draws=1_000, until=schedule)
    assert schedule(first.law).relative_error > 0.005 >= schedule(fit.law).relative_error
    assert np.array_equal(fit.chains["shape"][:, :1_000], first.chains["shape"])


def test_too_few_draws_are_not_trusted():
    with pytest.warns(bi.TrustWarning):
        assert not bi.fit(REFERENCE, IL86, seed=1, draws=20).diagnostics.trusted


@pytest.mark.parametrize(
    ("model", "tests", "words"),
    [
        (REFERENCE, [7.0], 'prior = "weak"'),
        (REFERENCE, [7.0, 7.0, 7.0], 'prior = "weak"'),
        (REFERENCE, bi.Lifetimes.from_failures([640], [700, 900]), 'prior = "weak"'),
        (REFERENCE, bi.Lifetimes([5, 6, 9], entry=[4, 4, 4]), 'prior = "weak"'),
        (bi.LifetimeModel(), bi.Lifetimes([0, 0], [3, 5]), "only from above"),
        (bi.LifetimeModel("loglogistic"), bi.Lifetimes([5, 6, 9], entry=[4, 4, 4]), "entered late"),
    ],
    ids=["one", "tied", "one failure", "late", "first look", "late loglogistic"],
)
def test_an_improper_posterior_is_refused_before_sampling(model, tests, words):
    with pytest.raises(bi.InputError, match=words):
        bi.fit(model, tests)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"shap": {"between": [1, 2]}}, 'Did you mean "shape"'),
        ({"shape": {"between": [2, 1]}}, "lower end first"),
        ({"shape": {"distribution": "os.system"}}, "unknown"),
        ({"shape": {"distribution": "Gamma", "alpha": 2}}, "lacks beta"),
        ({"shape": {"distribution": "Uniform", "lower": -2, "upper": -1}}, "no weight"),
    ],
)
def test_a_bad_prior_is_refused(priors, words):
    with pytest.raises(bi.InputError, match=words):
        bi.LifetimeModel(priors=priors)


def test_too_few_failures_for_a_known_shape_mark_the_mean_as_infinite():
    values = {"location": np.zeros(3)}
    for shape, infinite in ((0.5, True), (0.6, False)):
        law = bi.LifetimeModel(known={"shape": shape}).law(values, bi.Lifetimes([5, 6]))
        assert bool(law.infinite_mean()) == infinite


def test_arviz_and_pymc_take_the_fit_unchanged():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    import pymc as pm

    fit = bi.fit(REFERENCE, bi.Lifetimes([5, 6, 7, 8], count=[1, 2, 1, 2]), seed=1, draws=1_000)
    assert list(az.summary(fit.idata).index) == ["scale", "shape"]
    assert az.loo(fit.idata, pointwise=True).pareto_k.size == 6
    shape, scale = (float(fit.idata.posterior[name][0, 0]) for name in ("shape", "scale"))
    wanted = stats.weibull_min(shape, scale=scale).logpdf([5, 6, 6, 7, 8, 8])
    assert fit.idata.log_likelihood["life"][0, 0].to_numpy() == pytest.approx(wanted)
    assert isinstance(fit.model, pm.Model)
    assert {"scale", "shape"} <= set(fit.model.named_vars)
