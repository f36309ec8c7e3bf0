"""A growth curve that is learned from readings, against one with a knee that no power law has."""

import numpy as np
import pytest
from scipy import integrate

import bayesinsp as bi
from bayesinsp.laws.growth.bends import BENDS

MODEL = bi.GrowthModel("master_curve", critical_size=20, known={"initial_size": 2})
LOGS = np.linspace(np.log(2), np.log(20), 401)
SIZES = np.array([3.0, 5.0, 8.0, 12.0, 16.0])


def slowness(logs):
    """The time for one unit of ln(size); the crack all but pauses around a size of 6."""
    return 10 * np.exp(-0.5 * logs + 0.5 * np.exp(-(((logs - np.log(6)) / 0.35) ** 2)))


def shares(sizes):
    ages = integrate.cumulative_trapezoid(slowness(LOGS), LOGS, initial=0)
    return np.interp(np.log(sizes), LOGS, ages / ages[-1])


def readings(count, seed=0):
    rng = np.random.default_rng(seed)
    steps = slowness((LOGS[1:] + LOGS[:-1]) / 2) * np.diff(LOGS) * rng.lognormal(0, 0.1, (count, 1))
    ages = np.cumsum(steps * rng.normal(1, 0.4, steps.shape), axis=1)[:, 19::20]
    return bi.Cracks(
        np.repeat(np.arange(count), 20), ages.ravel(), np.tile(np.exp(LOGS[20::20]), count)
    )


def shares_under(law, sizes=SIZES):
    cohort = law.cohort()
    return (cohort.damage_to(sizes) / cohort.span[..., None])[:, 0]


def test_the_curve_is_the_one_that_its_parameters_describe():
    bends = dict(zip(BENDS, np.random.default_rng(1).normal(size=len(BENDS)), strict=True))
    values = {"exponent": 1.5, "log_rate_mean": -2, "log_rate_sd": 0.1, "initial_size": 0.5}
    law = bi.GrowthLaw(
        "master_curve", critical_size=30, tested_sizes=(2, 20), bend_sd=0.1, **values, **bends
    )

    def time_per_size(size):
        place = np.log(size / 2) / np.log(10)
        inside = np.clip(place, 0, 1)
        bent = sum(bends[f"bend_{k}"] / k * np.cos(np.pi * k * inside) for k in range(2, 9))
        slope = bends["bend_below" if place < 0 else "bend_above"] / 4
        beyond = slope * np.log(10) * (np.hypot(place - inside, 0.1) - 0.1)
        return np.exp(2) * (size * np.exp(0.1 * np.sqrt(8) * bent + beyond)) ** -1.5

    median = integrate.quad(time_per_size, 0.5, 30, limit=200)[0]
    assert bi.predictive_life(law, [0.5]).ages[0] == pytest.approx(median, rel=0.01)


def test_the_plug_in_curve_finds_the_knee_that_a_power_law_misses():
    power = bi.GrowthModel("power", critical_size=20, known={"initial_size": 2})
    learned, fixed = (bi.baselines.two_stage(model, readings(20)) for model in (MODEL, power))
    assert shares_under(learned)[0] == pytest.approx(shares(SIZES), abs=0.008)
    assert np.abs(shares_under(fixed)[0] - shares(SIZES)).max() > 0.02
    assert fixed.wander_sd > 2 * learned.wander_sd  # so the shared misfit widens its plans


@pytest.mark.parametrize(
    "tests", [{"log_rates": [-2, -2.1]}, bi.Cracks(list("AABB"), [1, 2, 1, 2], [3, 5, 3, 6])]
)
def test_too_few_readings_are_refused_with_the_fixed_laws(tests):
    with pytest.raises(bi.InputError, match='"exponential", "power", "paris"'):
        bi.fit(MODEL, tests)


def test_a_reading_outside_the_tested_sizes_gets_a_warning():
    law = bi.baselines.two_stage(MODEL, readings(4))
    findings = bi.Findings(list("AB"), [0.5, 4], ["crack"] * 2, [1.7, 6])
    with pytest.warns(UserWarning, match=r"row 1: the size lies outside .* 2 to 20"):
        plan = bi.service_plan(
            law, findings, bi.ThresholdDetection(1), reliability=0.99, size_sd=0.1
        )
    assert "outside" in plan.describe()


@pytest.mark.slow
def test_the_posterior_holds_the_curve_more_tightly_with_more_specimens(tmp_path):
    bi.fit(MODEL, readings(24), seed=1, draws=1_000).save(tmp_path / "posterior.nc")
    many, few = bi.load_fit(tmp_path / "posterior.nc"), bi.fit(MODEL, readings(3), seed=1)
    tight, loose = shares_under(many.law), shares_under(few.law)
    for drawn in (tight, loose):
        assert (np.abs(drawn.mean(axis=0) - shares(SIZES)) < 4 * drawn.std(axis=0)).all()
    assert (tight.std(axis=0) < 0.6 * loose.std(axis=0)).all()
    assert {"posterior_predictive", "log_likelihood"} <= {*many.idata.keys()}


@pytest.mark.slow
def test_beyond_the_tested_sizes_the_curve_grows_uncertain_and_the_fit_says_so():
    model = bi.GrowthModel("master_curve", critical_size=200, known={"initial_size": 2})
    with pytest.warns(UserWarning, match="learned between sizes of 2 and 20"):
        law = bi.fit(model, readings(8), seed=1, draws=1_000).law
    spreads = np.log(np.diff(law.kernel.damage(np.log([[10, 12, 150, 180]])))).std(axis=0)
    assert spreads[2] > 4 * spreads[0]


@pytest.mark.slow
def test_the_learned_curve_is_calibrated():
    priors = {
        "log_rate_mean": {"between": [-2.5, -2]},
        "log_rate_sd": {"between": [0.05, 0.2]},
        "exponent": {"between": [1.2, 1.8]},
        "reading_sd": {"between": [0.001, 0.004]},
        "bend_sd": {"between": [0.01, 0.1]},
    }
    model = bi.GrowthModel("master_curve", critical_size=20, known=MODEL.known, priors=priors)
    result = bi.calibrate(model, readings(5), replications=40, seed=2, draws=700, workers=1)
    assert result.trusted, result.describe()
