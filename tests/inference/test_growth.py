import json
import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesinsp as bi
from bayesinsp.inference.graphs.fusing import fused
from bayesinsp.inference.graphs.growth.evidence import evidence

KNOWN = {"initial_size": 0.9}
POWER = bi.GrowthModel("power", critical_size=1.6, known=KNOWN)
PLAIN = pytensor.compile.Mode(linker="py", optimizer=None)
LOG_RATES = np.array([-8.87, -8.68, -8.57, -8.42, -8.25])


@pytest.fixture(scope="module")
def alloy():
    return bi.fit(POWER, bi.datasets.alloy_a(), seed=1, draws=1_000)


def plain_tests(rng, count, starts, timed=False):
    """Simulate da/dt = Q a ** 2 with 1% reading error; return the readings and each ln Q."""
    log_rates, rows = rng.normal(1.3, 0.15, count), []
    for specimen, (rate, start) in enumerate(zip(np.exp(log_rates), starts, strict=True)):
        if timed:
            sizes = np.linspace(1.15, 1.6, 8 + specimen % 3)
            times = (1 / start - 1 / sizes) / rate
            times += 0.01 * times[-1] * rng.standard_normal(len(times))
        else:
            times = np.arange(8 + specimen % 5) / 100
            sizes = np.exp(0.01 * rng.standard_normal(len(times))) / (1 / start - rate * times)
        rows += [(specimen, *reading) for reading in zip(times, sizes, strict=True)]
    return bi.Cracks(*zip(*rows, strict=True)), log_rates


def assert_recovered(fit, truth):
    assert fit.diagnostics.trusted
    for name, value in truth.items():
        assert abs(fit.values[name].mean() - value) < 3.5 * fit.values[name].std(), name


@pytest.mark.parametrize("timed", [False, True])
def test_parameters_are_recovered_from_a_plain_simulation(timed):
    tests, log_rates = plain_tests(np.random.default_rng(2), 25, [0.9] * 25, timed)
    fit = bi.fit(POWER, tests, seed=1, draws=1_000)
    truth = {"exponent": 2, "log_rate_mean": 1.3, "log_rate_sd": 0.15, "reading_sd": 0.01}
    assert_recovered(fit, truth)
    own = fit.samples.values["specimen_log_rate"]
    assert (np.abs(own.mean(axis=(0, 1)) - log_rates) < 4 * own.std(axis=(0, 1))).all()


def test_the_wander_is_recovered_from_the_models_own_simulation():
    truth = {"exponent": 2.6, "log_rate_mean": 1.3, "log_rate_sd": 0.2}
    truth |= {"reading_sd": 0.004, "wander_sd": 0.04}
    tests = POWER.simulate(truth, bi.datasets.alloy_a(), np.random.default_rng(4))
    assert_recovered(bi.fit(POWER, tests, seed=1, draws=1_000), truth)


def test_alloy_a_fails_as_often_as_its_specimens_did(alloy):
    failed = 1 - alloy.law.survival(0.12)[0]
    assert stats.binomtest(12, 21, failed).pvalue > 0.2
    assert alloy.diagnostics.divergences == 0


def test_specimens_are_the_observations(alloy):
    assert alloy.idata.log_likelihood["last_size"].shape == (4, 1_000, 21)
    assert list(alloy.idata.posterior["specimen_log_rate"].specimen[:2]) == ["1", "2"]
    assert set(POWER.domains) <= set(alloy.model.named_vars)


def dense_log_likelihood(times, sizes, draw):
    """Return the density of one crack's times, by quadrature over its rate."""
    power, fine = 1 - draw["exponent"], np.geomspace(0.9, 1.6, 2_001)
    damages = (fine**power - 0.9**power) / power
    paces = np.sqrt(2) * np.cos(np.pi * np.outer((np.arange(2_000) + 0.5) / 2_000, range(1, 9)))
    leads = np.vstack([np.zeros(8), np.cumsum(np.diff(damages)[:, None] * paces, axis=0)])
    leads -= np.outer(damages / damages[-1], leads[-1])
    waves = np.array([np.interp(sizes, fine, lead) for lead in leads.T]).T / damages[-1]
    waves /= np.hypot(1, np.pi * np.arange(1, 9) * draw["wander_length"] / np.log(1.6 / 0.9))
    covariance = draw["wander_sd"] ** 2 * waves @ waves.T + draw["reading_sd"] ** 2 * np.eye(12)
    logs = np.log(damages[-1] / times[-1]) + np.linspace(-0.03, 0.03, 301)
    means = np.outer(np.exp(-logs), np.interp(sizes, fine, damages))
    densities = stats.multivariate_normal(cov=covariance).pdf((times - means) / times[-1])
    weights = stats.norm(draw["log_rate_mean"], draw["log_rate_sd"]).pdf(logs)
    return np.log(np.trapezoid(densities * weights, logs))


def test_the_reduced_readings_keep_their_dense_likelihood():
    truth = {"exponent": 2.6, "log_rate_mean": 1.3, "log_rate_sd": 0.2}
    truth |= {"reading_sd": 0.003, "wander_sd": 0.03}
    sizes = np.linspace(0.95, 1.6, 12)
    like = bi.Cracks(np.repeat(range(6), 12), np.arange(72), np.tile(sizes, 6))
    tests = POWER.simulate(truth, like, np.random.default_rng(1))
    fit = bi.fit(POWER, tests, seed=1, draws=1_000)
    for number in (0, 400, 800):
        draw = {name: values[0, number] for name, values in fit.samples.values.items()}
        wanted = [dense_log_likelihood(times, sizes, draw) for times in tests.time.reshape(6, 12)]
        assert draw["specimen_log_likelihood"] == pytest.approx(wanted, abs=0.15)


def test_many_readings_of_five_cracks_predict_as_five_lives_do():
    lives = np.array([0.095, 0.11, 0.12, 0.125, 0.15])
    sizes = np.linspace(0.9, 1.6, 200)
    times = np.outer(lives, (1 / 0.9 - 1 / sizes) / (1 / 0.9 - 1 / 1.6))
    tests = bi.Cracks(np.repeat(range(5), 200), times.ravel(), np.tile(sizes, 5))
    model = bi.GrowthModel("power", critical_size=1.6, known=KNOWN, prior="reference")
    law, ages = bi.fit(model, tests, seed=1).law, np.array([0.07, 0.1, 0.16])
    scores = (np.log(ages) - np.log(lives).mean()) / np.log(lives).std(ddof=1) / np.sqrt(1.2)
    each = np.exp(law.log_survival(ages))
    assert (np.abs(law.mean(each) - stats.t(4).sf(scores)) < 4 * law.error(each)).all()


def test_changing_units_only_rescales_the_posterior(alloy):
    data, ages = bi.datasets.alloy_a(), np.array([0.08, 0.12])
    model = bi.GrowthModel("power", critical_size=1.6 * 25.4, known={"initial_size": 0.9 * 25.4})
    other = bi.fit(model, bi.Cracks(data.specimen, 1e6 * data.time, 25.4 * data.size), seed=2).law
    first, second = np.exp(alloy.law.log_survival(ages)), np.exp(other.log_survival(1e6 * ages))
    error = np.hypot(alloy.law.error(first), other.error(second))
    assert (np.abs(alloy.law.mean(first) - other.mean(second)) < 4 * error).all()


def test_a_saved_fit_plans_again(alloy, tmp_path):
    alloy.save(tmp_path / "posterior.nc")
    again = bi.load_fit(tmp_path / "posterior.nc")
    assert again.data.sha256 == alloy.data.sha256
    assert again.law.survival(0.1) == pytest.approx(alloy.law.survival(0.1), abs=0.01)


@pytest.mark.slow
def test_random_initial_sizes_are_recovered():
    rng = np.random.default_rng(5)
    tests, _ = plain_tests(rng, 25, np.exp(rng.normal(-0.2, 0.08, 25)))
    model = bi.GrowthModel("power", critical_size=1.6, initial="lognormal")
    truth = {"exponent": 2, "log_rate_sd": 0.15, "log_initial_mean": -0.2, "log_initial_sd": 0.08}
    assert_recovered(bi.fit(model, tests, seed=1, draws=1_000), truth)


@pytest.mark.slow
def test_weibull_summaries_under_the_reference_prior_give_the_pivotal_law():
    model = bi.GrowthModel(
        "exponential", critical_size=20, rate="weibull", prior="reference", known=KNOWN
    )
    tests, ages = bi.Summaries(log_rates=LOG_RATES), np.array([9e3, 15e3, 30e3])
    law = bi.fit(model, tests, seed=1).law
    each, exact = np.exp(law.log_survival(ages)), bi.baselines.pivotal_growth(model, tests)
    assert (np.abs(law.mean(each) - exact.survival(ages)) < 4 * law.error(each)).all()


def test_a_fused_loop_has_the_value_and_gradient_of_its_expression():
    x, rows, a = pt.dvector(), pt.dmatrix(), pt.dscalar()
    vector = pt.log(1 + pt.square(x)) * a - pt.expm1(-x / a) + pt.sqrt(rows[1]) * pt.exp(rows[0])
    vector += pt.minimum(x, 0.5) * pt.ones_like(x) + pt.sin(x)
    point = {x: [0.2, 1.5], rows: [[0.1, -1.0], [2.0, 3.0]], a: 1.7}
    totals = vector.sum(), fused(vector, summed=True)[0], fused(vector, x)[0].sum()
    wanted, *others = (
        pytensor.function(list(point), [total, *pt.grad(total, list(point))], mode=PLAIN)(
            *point.values()
        )
        for total in totals
    )
    for found in others:
        for one, other in zip(found, wanted, strict=True):
            assert one == pytest.approx(other, rel=1e-12)


def test_the_evidence_has_the_gradient_of_its_values():
    model = bi.GrowthModel("master_curve", critical_size=1.6, known=KNOWN)
    data = {k: pt.constant(v) for k, v in model.program(bi.datasets.alloy_a()).arrays().items()}
    x, point = pt.dvector(), np.array([0.95, 2e-5, 1e-3, 0.01, *np.linspace(0.01, 0.03, 7)])
    sums = pt.stack([row.sum() for row in evidence(data, *(x[at] for at in range(len(point))))])
    weights = pt.dvector()
    values = pytensor.function([x], sums, mode=PLAIN)
    gradient = pytensor.function([x, weights], pt.grad((weights * sums).sum(), x), mode=PLAIN)
    steps = np.diag(1e-6 * point)
    wanted = np.array([values(point + step) - values(point - step) for step in steps]).T
    found = np.array([gradient(point, row) for row in np.eye(9)])
    assert found == pytest.approx(wanted / (2e-6 * point), rel=1e-4, abs=1e-4)


def exponential(**keys):
    return bi.GrowthModel("exponential", critical_size=20, **{"known": KNOWN} | keys)


ONE_CRACK = bi.Cracks("A", [0, 0.05, 0.1], [0.9, 1.1, 1.5])
PIECE = bi.GrowthModel("power", critical_size=1.6, specimen=bi.Specimen())


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (exponential(), {"log_rates": [-8.5]}, "cannot give log_rate_sd"),
        (exponential(rate="weibull"), {"log_rates": [-8.5]}, "cannot give rate_shape"),
        (exponential(known={}), {"log_rates": LOG_RATES}, "cannot give initial_size"),
        (exponential(prior="reference"), {"log_rates": [-8.5, -8.5]}, "bound log_rate_sd"),
        (exponential(), {"log10_c": [-12, -11]}, "Paris"),
        (exponential(), {"log_rates": [-8, -9], "log_spans": [1, 2]}, 'initial = "span"'),
        (exponential(), {"log_rates": [-8, np.nan]}, "row 2"),
        (POWER, {"log_rates": LOG_RATES}, "cannot give exponent"),
        (POWER, ONE_CRACK, "cannot give log_rate_sd"),
        (POWER, bi.Cracks(["A", "B"], [0.1, 0.2], [1.5, 1.6]), "cannot give exponent"),
        (PIECE, bi.datasets.alloy_a(), "initial_size: the test piece's notch"),
    ],
)
def test_what_the_data_cannot_give_is_asked_for_by_name(model, data, words):
    with pytest.raises(bi.InputError, match=words):
        bi.fit(model, data)


def test_one_test_is_enough_with_a_prior_on_the_scatter():
    priors = {"log_rate_sd": {"between": [0.1, 0.4]}}
    model = bi.GrowthModel("power", critical_size=1.6, known=KNOWN, priors=priors)
    data = bi.datasets.alloy_a()
    first = data.specimen_index == 0
    scatter = bi.fit(model, bi.Cracks("A", data.time[first], data.size[first]), seed=1).law
    below = scatter.log_rate_sd < 0.2
    assert abs(scatter.mean(below) - 0.5) < 4 * scatter.error(below)


def test_a_model_survives_json_and_pickling():
    design = bi.SNDesign(
        log10_intercepts=[11.9, 15.1], slopes=[3, 5], knee_cycles=1e7, fatigue_factor=3, life=20
    )
    model = bi.GrowthModel(
        "paris",
        critical_size=25,
        geometry=bi.TableGeometry([1, 2], [2, 1]),
        load=bi.Load(design=design, cycles_per_time=5e6),
        specimen=bi.Specimen(geometry=bi.CentreCrack(150), stress_range=48),
        measured="time",
        known={"initial_size": 1, "reading_sd": 0.01},
    )
    again = bi.GrowthModel.from_dict(json.loads(json.dumps(model.to_dict())))
    for copy in (again, pickle.loads(pickle.dumps(model))):
        assert (copy.form, copy.setup.specimen) == (model.form, model.setup.specimen)
        assert (copy.known, copy.setup.measured) == (model.known, "time")


def test_simulated_summaries_have_the_laws_moments():
    truth = {"log_rate_mean": -8.6, "log_rate_sd": 0.35, "correlation": 0.8}
    truth |= {"log_span_mean": 1.9, "log_span_sd": 0.08}
    model, zeros = exponential(initial="span", known={}), np.zeros(20_000)
    like = bi.Summaries(log_rates=zeros, log_spans=zeros)
    tests = model.simulate(truth, like, np.random.default_rng(1))
    assert dict(bi.baselines.two_stage(model, tests).parameters) == pytest.approx(truth, rel=0.02)
