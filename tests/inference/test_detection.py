"""Posteriors are checked against quadrature over a plain likelihood and the documented priors."""

import numpy as np
import pytest
from scipy import special, stats

from bayesinsp.core.errors import InputError
from bayesinsp.data import Detections
from bayesinsp.inference.fitting import fit
from bayesinsp.inference.models.detection import DetectionModel
from bayesinsp.planning.detection import detection_sizes

RANDOM = np.random.default_rng(5)
SIZES = np.exp(RANDOM.normal(0, 0.6, 30))
OVERLAPPING = Detections(SIZES, hit=np.log(SIZES) > 0.25 * RANDOM.logistic(size=30))
SEPARATED = Detections([1, 1.1, 1.2, 1.3, 8, 9, 10, 11], hit=[0, 0, 0, 0, 1, 1, 1, 1])
SIGNALS = Detections(SIZES, signal=100 + 60 * np.log(SIZES) + RANDOM.normal(0, 15, 30))
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:The hits and misses are perfectly separated")


def assert_means_agree(law, draws, grids, log_density):
    weights = special.softmax(log_density)
    for values, grid in zip(draws, grids, strict=True):
        mean = (weights * grid).sum()
        square = (weights * (grid - mean) ** 2).sum()
        for sampled, wanted in ((values, mean), ((values - mean) ** 2, square)):
            assert law.mean(sampled) == pytest.approx(wanted, abs=4 * law.error(sampled))


@pytest.mark.parametrize("data", [OVERLAPPING, SEPARATED], ids=["overlapping", "separated"])
@pytest.mark.parametrize(
    ("link", "noise"),
    [
        ("logit", stats.logistic),
        pytest.param("probit", stats.norm, marks=slow),
        pytest.param("cloglog", stats.gumbel_l, marks=slow),
        pytest.param("loglog", stats.gumbel_r, marks=slow),
    ],
)
def test_hit_miss_posterior_matches_quadrature(link, noise, data):
    x = np.log(data.size)
    location, log_spread = np.meshgrid(np.linspace(-5, 7, 600), np.linspace(-6, 3, 90))
    z = np.clip((x - location[..., None]) / np.exp(log_spread)[..., None], -30, 30)
    with np.errstate(divide="ignore"):
        density = np.where(data.hit, noise.logcdf(z), noise.logsf(z)).sum(axis=-1)
    density += stats.norm.logpdf(location, x.mean(), 5 * x.std())
    density += stats.norm.logpdf(log_spread, np.log(0.3 * x.std()), 1)

    fitted = fit(DetectionModel(link), data, seed=1, draws=4000)
    law = fitted.law
    assert_means_agree(law, (law.location, np.log(law.spread)), (location, log_spread), density)
    assert fitted.diagnostics.trusted
    warned = any("perfectly separated" in text for text in fitted.diagnostics.warnings)
    assert warned == (data is SEPARATED)


@pytest.mark.slow
def test_censored_signal_posterior_matches_quadrature():
    x, y = np.log(SIZES), np.clip(SIGNALS.signal, 70, 130)
    axes = np.linspace(-0.7, 0.3, 50), np.linspace(-2.8, 0, 36), np.linspace(3, 5, 40)
    location, log_spread, log_slope = grids = np.meshgrid(*axes)
    slope = np.exp(log_slope)[..., None]
    line = stats.norm(90 + slope * (x - location[..., None]), slope * np.exp(log_spread)[..., None])
    density = np.select([y == 70, y == 130], [line.logcdf(y), line.logsf(y)], line.logpdf(y)).sum(
        -1
    )
    density += stats.norm.logpdf(location, x.mean(), 5 * x.std())
    density += stats.norm.logpdf(log_spread, np.log(0.3 * x.std()), 1.5)
    density += stats.norm.logpdf(log_slope, np.log(y.std() / x.std()), 1.5)

    model = DetectionModel(decision_threshold=90, floor=70, ceiling=130)
    fitted = fit(model, SIGNALS, seed=1, draws=4000)
    draws = fitted.law.location, np.log(fitted.law.spread), np.log(fitted.values["slope"])
    assert_means_agree(fitted.law, draws, grids, density)
    assert fitted.diagnostics.trusted


@pytest.mark.parametrize("size_scale", ["log", "linear"])
@pytest.mark.slow
def test_change_of_units_only_rescales_a90_95(size_scale):
    def bound(size_unit, signal_unit):
        data = Detections(SIZES * size_unit, signal=SIGNALS.signal * signal_unit)
        model = DetectionModel(decision_threshold=90 * signal_unit, size_scale=size_scale)
        return detection_sizes(fit(model, data, seed=2, draws=2000).law)

    plain, scaled = bound(1, 1), bound(1e-6, 1e5)
    assert scaled.a90_95 * 1e6 == pytest.approx(plain.a90_95, abs=6 * plain.a90_95_error)


def test_narrow_prior_of_the_user_sets_the_spread():
    model = DetectionModel(priors={"spread": {"between": [0.99, 1.01]}})
    spread = fit(model, SEPARATED, seed=1, draws=1000).law.spread
    assert 0.99 < np.median(spread) < 1.01


def test_log_likelihood_is_the_log_probability_of_each_outcome():
    values = {"location": np.array([0.0, 0.3]), "spread": np.array([0.2, 0.5])}
    found = special.expit((np.log(SIZES) - 0.3) / 0.5)
    terms = DetectionModel().log_likelihood(values, OVERLAPPING)
    assert np.exp(terms[1]) == pytest.approx(np.where(OVERLAPPING.hit, found, 1 - found))


def test_falling_curve_is_refused_rather_than_forced_to_rise():
    with pytest.raises(InputError, match="does not improve with crack size"):
        fit(DetectionModel(), Detections(SIZES, hit=~OVERLAPPING.hit), seed=1)


def test_model_is_rebuilt_from_its_description():
    model = DetectionModel(decision_threshold=9, floor=1, priors={"slope": {"between": [1, 2]}})
    assert DetectionModel.from_dict(model.to_dict()).priors_for(SIGNALS) == model.priors_for(
        SIGNALS
    )
