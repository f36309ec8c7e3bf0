"""`fit.model` and the predictive groups of `fit.idata`, for every kind of fit."""

import math
from functools import cache

import arviz_plots
import arviz_stats
import numpy as np
import pymc as pm
import pytensor
import pytest
from matplotlib import pyplot
from scipy import stats

import bayesinsp as bi
from bayesinsp.inference.diagnostics import summarise
from bayesinsp.inference.graphs.translate import build
from bayesinsp.likelihoods.censoring import replicate_lives
from bayesinsp.likelihoods.service.events import FirstEvents

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode", "ignore:DataTree.ds")

PLAIN = pytensor.compile.Mode(linker="py", optimizer=None)
SCALE = {"scale": {"between": [50e3, 100e3]}}
LIVES = bi.Lifetimes(
    [50e3, 60e3, 70e3, 80e3, 40e3, 0],
    [50e3, 60e3, 70e3, np.inf, 55e3, 60e3],
    count=[1, 1, 1, 2, 1, 1],
    entry=[0, 10e3, 0, 20e3, 0, 0],
)
SUMMARIES = bi.GrowthModel(
    "exponential",
    critical_size=102,
    known={"initial_size": 0.286, "log_rate_sd": 0.346},
    priors={"log_rate_mean": {"between": [-10, -7]}},
)
READINGS = bi.GrowthModel(
    "power",
    critical_size=1.6,
    known={"initial_size": 0.9},
    priors={"log_rate_mean": {"between": [0, 3]}},
)
RNG = np.random.default_rng(1)
SIZES = np.exp(RNG.uniform(-1, 2, 40))
SIGNALS = 1 + 2 * np.log(SIZES) + RNG.normal(0, 0.8, 40)


def findings(unit_of_time):
    rows = [("A", 14, "clear"), ("A", 22, "clear"), ("B", 20, "repaired"), ("B", 30, "clear")]
    return bi.Findings(*zip(*[(u, t * unit_of_time, result) for u, t, result in rows], strict=True))


@cache
def fitted(kind):
    options = {"seed": 1, "draws": 1_000}
    match kind:
        case "lives":
            return bi.fit(bi.LifetimeModel(priors=SCALE), LIVES, **options)
        case "stresses":
            tests = bi.Lifetimes([2, 3, 9, 30, 40], [2, 3, 12, 30, np.inf], stress=[9, 9, 7, 5, 4])
            model = bi.LifetimeModel("lognormal", curve="basquin", load={"stress_range": 6})
            return bi.fit(model, tests, **options)
        case "summaries":
            return bi.fit(SUMMARIES, {"log_rates": [-8.87, -8.57, -8.25]}, **options)
        case "readings":
            return bi.fit(READINGS, bi.datasets.alloy_a(), **options)
        case "hits":
            return bi.fit(bi.DetectionModel(), bi.Detections(SIZES, hit=SIGNALS > 2), **options)
        case "signals":
            model = bi.DetectionModel(decision_threshold=2, floor=0, ceiling=4.5)
            return bi.fit(model, bi.Detections(SIZES, signal=SIGNALS), **options)
        case "lives in service":
            return bi.update(fitted("lives"), findings(3_000), **options)
        case "cracks in service":
            curve = bi.ExponentialDetection(15)
            return bi.update(fitted("summaries"), findings(1_000), curve, **options)
        case "uncertain curve":
            return bi.update(fitted("summaries"), findings(500), fitted("hits").law, **options)


def kinds(*quick, slow=()):
    return pytest.mark.parametrize(
        "kind", [*quick, *(pytest.param(kind, marks=pytest.mark.slow) for kind in slow)]
    )


EXACT = ("lives", "summaries", "hits", "lives in service")
EVERY = kinds(*EXACT, "cracks in service", slow=["signals", "readings", "uncertain curve"])


@kinds(*EXACT, slow=["signals", "readings", "stresses"])
def test_the_generative_model_has_the_density_that_was_sampled(kind):
    fit, rng = fitted(kind), np.random.default_rng(0)
    program = fit.specification.program(fit.data)
    ours, theirs = (m.compile_logp(mode=PLAIN) for m in (build(program), fit.model))
    gaps = []
    for _ in range(3):
        point = {name: rng.normal(size=np.shape(start)) for name, start in program.start.items()}
        named = {f"{k.replace('_rate_offset', '_log_rate_offset')}__": v for k, v in point.items()}
        gaps.append(theirs(named) - ours(point))
    assert np.ptp(gaps) < 1e-7


@kinds(*EXACT, "cracks in service", slow=["signals", "uncertain curve"])
def test_pymc_gives_each_observation_the_log_likelihood_and_prior_that_idata_holds(kind):
    fit = fitted(kind)
    (observed,), free = fit.model.observed_RVs, fit.model.free_RVs
    draw = fit.idata.posterior.isel(chain=1, draw=7)
    priors = [fit.model[name] for name in fit.priors]
    terms = [pm.logp(observed, fit.idata.observed_data[observed.name].to_numpy())]
    terms += [pm.logp(variable, draw[variable.name].to_numpy()) for variable in priors]
    function = pytensor.function(free, terms, mode=PLAIN, on_unused_input="ignore")
    likelihood, *densities = function(*(draw[variable.name].to_numpy() for variable in free))
    assert likelihood == pytest.approx(fit.idata.log_likelihood[observed.name][1, 7].to_numpy())
    assert densities == pytest.approx([float(fit.idata.log_prior[k][1, 7]) for k in fit.priors])


@EVERY
def test_pymc_draws_the_observed_variable_from_the_priors(kind):
    fit = fitted(kind)
    (observed,) = fit.model.observed_RVs
    (dimension,) = fit.model.named_vars_to_dims[observed.name]
    wanted = fit.idata.prior_predictive[observed.name].isel({dimension: -1}).to_numpy().ravel()
    drawn = pm.draw(observed, 60, random_seed=1, mode=PLAIN)
    assert drawn.shape == (60, fit.idata.observed_data.sizes[dimension])
    assert stats.mannwhitneyu(drawn[:, -1], wanted).pvalue > 0.001


@kinds(
    "lives",
    slow=["summaries", "readings", "hits", "signals", "lives in service", "uncertain curve"],
)
def test_arviz_checks_the_predictions_and_the_priors(kind):
    idata = fitted(kind).idata
    (name,) = idata.observed_data.data_vars
    plot = arviz_plots.plot_ppc_pava if kind == "hits" else arviz_plots.plot_ppc_dist
    for drawn in (plot(idata), arviz_plots.plot_prior_posterior(idata)):
        assert drawn.viz["figure"].item().axes[0].has_data()
    pyplot.close("all")
    uniforms = arviz_stats.loo_pit(idata)[name].to_numpy()
    assert stats.kstest(uniforms, "uniform").pvalue > 0.001
    assert all(arviz_stats.psense(idata, group="prior")[k] > 0 for k in fitted(kind).priors)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lives", "signals", "readings", "cracks in service"])
def test_pymc_samples_the_posterior_of_fit(kind):
    fit, quiet = fitted(kind), {"progressbar": False, "random_seed": 1}
    with fit.model:
        trace = pm.sample(400, tune=200, chains=2, cores=1, target_accept=0.85, **quiet)
        (replicates,) = pm.sample_posterior_predictive(trace, **quiet).posterior_predictive.values()
    for name, ours in fit.summary().items():
        theirs = summarise(trace.posterior[name].to_numpy().ravel())
        for key in ("mean", "sd"):
            error = math.hypot(ours[f"{key}_error"], theirs[f"{key}_error"])
            assert abs(ours[key] - theirs[key]) < 4 * error, (name, key)
    wanted = fit.idata.posterior_predictive[replicates.name]
    assert replicates.dims == wanted.dims
    assert float(replicates.mean()) == pytest.approx(float(wanted.mean()), rel=0.05)


def test_flat_priors_have_a_graph_and_a_start_but_no_draws():
    fit = bi.fit(bi.LifetimeModel(), bi.datasets.il86(), seed=1, draws=1_000)
    plates = pm.model_graph.ModelGraph(fit.model).get_plates()
    assert {plate.dim_info.names for plate in plates} == {(), ("unit",)}
    assert list(fit.model.initial_point().values()) == pytest.approx([0, 0], abs=1e-9)
    assert list(fit.idata.prior.data_vars) == ["shape"]
    assert not hasattr(fit.idata, "prior_predictive")
    with pytest.raises(NotImplementedError, match="prior on scale is flat"):
        pm.draw(fit.model["life"], mode=PLAIN)


@pytest.mark.parametrize("inspected", [False, True])
def test_replicated_lives_are_censored_as_the_tests_were(inspected):
    rng, count = np.random.default_rng(3), 2_000

    def campaign():
        entry = np.where(np.arange(count) % 2, 2.0, 0.0)
        lives = 10 * (rng.exponential(size=count) + (entry / 10) ** 2) ** 0.5
        ends = rng.choice([4.0, 8.0, 12.0], count)
        lower = np.minimum(lives // 2 * 2 if inspected else lives, ends)
        upper = np.where(lives > ends, np.inf, lower + 2 * inspected)
        return bi.Lifetimes(lower, upper, entry=entry)

    tests = campaign()
    (replicate,) = replicate_lives(bi.Weibull(scale=10, shape=2), tests, rng)
    assert (replicate >= tests.entry).all()
    assert (replicate[tests.survived] <= tests.lower[tests.survived]).all()
    assert stats.ks_2samp(replicate, campaign().lower).pvalue > 0.01


def test_replicated_findings_follow_the_schedules_and_the_detection_curve():
    rng = np.random.default_rng(5)

    def records():
        for unit, rate in enumerate(np.exp(rng.normal(-1.3, 0.3, 1_500))):
            for age in range(3, 3 * rng.integers(3, 8), 3):
                if (size := 0.2 * math.exp(rate * age)) > 25:
                    yield unit, math.log(125) / rate, "failed"
                    break
                found = rng.random() < 1 - math.exp(-size / 10)
                yield unit, age, "crack" if found else "clear"
                if found:
                    break

    law = bi.GrowthLaw(
        "exponential", critical_size=25, initial_size=0.2, log_rate_mean=-1.3, log_rate_sd=0.3
    )
    events, others = (FirstEvents(bi.Findings(*zip(*records(), strict=True))) for _ in range(2))
    (replicate,) = events.replicate(law.paired(bi.ExponentialDetection(10)), rng)
    assert stats.ks_2samp(replicate, others.ages).pvalue > 0.01


@pytest.mark.parametrize("timed", [False, True])
def test_replicated_readings_match_whole_simulated_tests(timed):
    rng, steps = np.random.default_rng(6), np.tile(np.arange(1, 9), 9)
    blur = np.repeat(1 + np.arange(9) / 100, 8)
    times, sizes = steps / 100 * (blur if timed else 1), 0.9 + steps / 20 * (1 if timed else blur)
    tests = bi.Cracks(np.repeat(np.arange(9), 8), times, sizes)
    truth = {"exponent": 1.7, "log_rate_mean": 1.3, "log_rate_sd": 0.03}
    truth |= {"reading_sd": 0.01, "wander_sd": 0.06, "wander_length": 0.1}
    values = {name: np.full(60, value) for name, value in truth.items()}
    replicates = READINGS.replicate(values | READINGS.latents(values, tests, rng), tests, rng)
    whole = [READINGS.observations(READINGS.simulate(truth, tests, rng)).values for _ in range(60)]
    assert stats.ks_2samp(replicates.ravel(), np.ravel(whole)).pvalue > 0.01


def test_a_fit_without_data_has_the_priors_as_its_draws(tmp_path):
    bi.fit(bi.LifetimeModel(priors=SCALE), None, seed=1).save(tmp_path / "prior.nc")
    fit = bi.load_fit(tmp_path / "prior.nc")
    scale = fit.summary()["scale"]
    assert abs(scale["lower"] - 50e3) < 4 * scale["lower_error"]
    assert abs(scale["upper"] - 100e3) < 4 * scale["upper_error"]
    assert [variable.name for variable in fit.model.basic_RVs] == ["shape", "scale"]
    with pytest.raises(bi.InputError, match=r"priors\.scale"):
        bi.fit(bi.LifetimeModel(), None)
