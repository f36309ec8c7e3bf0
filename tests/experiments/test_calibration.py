import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi
from bayesinsp.experiments.calibration import calibrate
from bayesinsp.experiments.replicas import replica

PRIORS = {"scale": {"between": [4, 12]}, "shape": {"between": [2, 8]}}
QUICK = {"seed": 1, "workers": 1, "chains": 2, "draws": 1_500}
SIZES = np.geomspace(0.3, 3, 40)


class SurvivorsAsFailures(bi.LifetimeModel):
    """A wrong likelihood: it gives a survivor the density of a failure."""

    def program(self, data):
        return super().program(bi.Lifetimes(data.lower))


class DeafToTheData(bi.LifetimeModel):
    """A wrong likelihood that is flat, so that the ranks of the parameters stay uniform."""

    def program(self, data):
        return super().program(bi.Lifetimes([1e-6], [np.inf]))


def test_the_lifetime_model_is_calibrated():
    result = calibrate(bi.LifetimeModel(priors=PRIORS), 5, replications=50, **QUICK)
    assert result.trusted
    assert list(result.ranks) == ["scale", "shape", "log_likelihood"]
    assert result.to_xarray()["rank"].notnull().all()


def test_a_wrong_likelihood_fails():
    like = bi.Lifetimes.from_failures([4, 5], survivors=[6, 6, 6])
    with pytest.warns(bi.TrustWarning, match="not uniform"):
        result = calibrate(SurvivorsAsFailures(priors=PRIORS), like, replications=25, **QUICK)
    assert not result.to_frame().loc["scale", "uniform"]
    assert "fails calibration" in repr(result)


@pytest.mark.slow
def test_a_likelihood_that_ignores_the_data_fails_on_the_log_likelihood_alone():
    with pytest.warns(bi.TrustWarning, match="ranks of log_likelihood are"):
        calibrate(DeafToTheData(priors=PRIORS), 10, replications=40, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "like"),
    [
        (
            bi.LifetimeModel(priors=PRIORS),
            bi.Lifetimes([5, 6, 0, 4, 7], [5, np.inf, 6, 8, 7], entry=[0, 0, 0, 2, 4]),
        ),
        (
            bi.GrowthModel(
                "exponential",
                critical_size=102,
                known={"initial_size": 0.286},
                priors={"log_rate_mean": {"between": [-9, -8]}},
            ),
            4,
        ),
        (bi.DetectionModel("logit"), bi.Detections(SIZES, hit=SIZES > 1)),
    ],
    ids=["censored lives", "growth", "detection"],
)
def test_each_kind_of_model_is_calibrated(model, like):
    result = calibrate(model, like, replications=60, **QUICK)
    assert result.trusted, result.describe()
    assert result.failed_fits == 0


def test_a_flat_prior_is_refused_by_name():
    with pytest.raises(bi.InputError, match=r"needs proper priors.*flat for scale"):
        calibrate(bi.LifetimeModel(), 5)


def test_simulated_units_keep_their_entry_and_their_looks():
    like = bi.Lifetimes([6], [8], count=[4_000], entry=[5])
    data = replica(bi.LifetimeModel(), {"scale": 7.0, "shape": 4.0}, like, np.random.default_rng(1))
    bounds, counts = np.unique([data.lower, data.upper], axis=1, return_counts=True)
    assert bounds.T.tolist() == [[5, 6], [6, 8], [8, np.inf]]
    survival = stats.weibull_min(4, scale=7).sf([5, 6, 8, np.inf])
    assert stats.chisquare(counts, -4_000 * np.diff(survival) / survival[0]).pvalue > 0.001


@pytest.mark.parametrize(
    "model", [bi.DetectionModel("cloglog"), bi.DetectionModel(decision_threshold=3.0)], ids=repr
)
def test_simulated_trials_find_cracks_as_often_as_the_curve_says(model):
    like = bi.Detections(np.full(4_000, 1.3), hit=np.ones(4_000))
    truth = {"location": 0.1, "spread": 0.4, "slope": 2.0}
    data = replica(model, truth, like, np.random.default_rng(1))
    found = data.hit if data.signal is None else data.signal > 3
    noise = stats.gumbel_l if data.signal is None else stats.norm
    wanted = noise.cdf((np.log(1.3) - 0.1) / 0.4)
    assert stats.binomtest(int(found.sum()), 4_000, wanted).pvalue > 0.001
