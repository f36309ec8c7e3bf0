import numpy as np
import pytest
from scipy import optimize, stats

import bayesinsp as bi
from bayesinsp.baselines.growth.residuals import FittedCurves
from bayesinsp.likelihoods.readings.curves import fit_curves

LOG_RATES = np.array([-8.873868, -8.679712, -8.568486, -8.421883, -8.254829])
LOG_SPANS = np.array([1.85, 1.96, 1.9, 1.99, 2.03])
TESTS = bi.Summaries(log_rates=LOG_RATES)
SPAN = np.log(20 / 0.25)


def exponential(**keys):
    keys.setdefault("known", {"initial_size": 0.25})
    return bi.GrowthModel("exponential", critical_size=20, **keys)


def test_the_pivotal_life_of_lognormal_rates_is_students_t():
    ages = np.array([12_000, 20_000, 40_000])
    scores = (np.log(SPAN / ages) - LOG_RATES.mean()) / LOG_RATES.std(ddof=1) / np.sqrt(1.2)
    law = bi.baselines.pivotal_growth(exponential(), TESTS)
    assert law.survival(ages) == pytest.approx(stats.t(4).cdf(scores), rel=1e-5)


def test_the_pivotal_life_of_weibull_rates_is_the_lower_tail_of_their_pivotal_law():
    ages = np.array([14_000, 20_000, 40_000])
    law = bi.baselines.pivotal_growth(exponential(rate="weibull"), TESTS)
    faster = bi.baselines.pivotal(np.exp(LOG_RATES)).survival(SPAN / ages)
    assert law.survival(ages) == pytest.approx(1 - faster, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "tests", "words"),
    [
        (exponential(), bi.datasets.alloy_a(), "readings"),
        (exponential(known={}), TESTS, "initial_size"),
        (exponential(initial="exponential", known={"initial_size_mean": 1}), TESTS, "scatters"),
    ],
)
def test_the_pivotal_law_is_offered_only_where_it_is_exact(model, tests, words):
    with pytest.raises(bi.NotApplicableError, match=words):
        bi.baselines.pivotal_growth(model, tests)


def test_the_second_stage_is_maximum_likelihood():
    normal = bi.baselines.two_stage(exponential(), TESTS)
    assert (normal.log_rate_mean, normal.log_rate_sd) == pytest.approx(stats.norm.fit(LOG_RATES))
    weibull = bi.baselines.two_stage(exponential(rate="weibull"), TESTS)
    location, spread = stats.gumbel_l.fit(LOG_RATES)
    assert (weibull.rate_scale, weibull.rate_shape) == pytest.approx((np.exp(location), 1 / spread))


@pytest.mark.parametrize("known", [{}, {"correlation": 0.3}, {"log_span_mean": 1.9}])
def test_correlated_spans_are_fitted_jointly(known):
    model = exponential(initial="span", known=known)
    tests = bi.Summaries(log_rates=LOG_RATES, log_spans=LOG_SPANS)
    found = bi.baselines.two_stage(model, tests).parameters

    def deviance(point):
        given = dict(zip(model.free, point, strict=True)) | known
        rate, first, span, second, correlation = (given[name] for name in model.domains)
        shared = correlation * first * second
        law = stats.multivariate_normal([rate, span], [[first**2, shared], [shared, second**2]])
        return -law.logpdf(np.column_stack([LOG_RATES, LOG_SPANS])).sum()

    point = np.array([found[name] for name in model.free])
    assert optimize.approx_fprime(point, deviance) == pytest.approx(0, abs=5e-3)
    assert model.log_likelihood(found, tests).sum() == pytest.approx(-deviance(point))


def test_one_specimen_gives_no_plug_in_scatter():
    with pytest.raises(bi.NotApplicableError, match="log_rate_sd"):
        bi.baselines.two_stage(exponential(), {"log_rates": [-8.5]})


def test_paris_constants_carry_over_from_a_test_piece_and_its_notch_does_not():
    sizes, constants = np.linspace(9, 40, 12), np.array([-11.6, -11.4])
    fine = np.linspace(9, 40, 11 * 400 + 1)
    slowness = (48 * np.sqrt(np.pi * fine / np.cos(np.pi * fine / 150))) ** -3.0
    cycles = np.append(0, np.cumsum(np.diff(fine) * (slowness[1:] + slowness[:-1]) / 2))[::400]
    hours = 5 + np.outer(10.0**-constants, cycles) / 3_600
    model = bi.GrowthModel(
        "paris",
        critical_size=10,
        geometry=1.12,
        load=bi.Load(stress_range=20, stress_cov=0.2, cycles_per_time=1e6),
        specimen=bi.Specimen(geometry=bi.CentreCrack(150), stress_range=48, cycles_per_time=3_600),
        known={"initial_size": 0.5},
    )
    tests = bi.Cracks(np.repeat([1, 2], 12), hours.ravel(), np.tile(sizes, 2))
    law = bi.baselines.two_stage(model, tests)
    wanted = {"exponent": 3, "log10_c_mean": -11.5, "log10_c_sd": 0.1, "initial_size": 0.5}
    assert {name: law.parameters[name] for name in wanted} == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(("law", "wrong"), [("power", False), ("exponential", True)])
def test_the_residuals_expose_a_wrong_law(law, wrong):
    model = bi.GrowthModel(law, critical_size=1.6, known={"initial_size": 0.9})
    curves = fit_curves(model.setup, bi.datasets.alloy_a(), model.known)
    fitted = FittedCurves(
        curves.reduction.readings, curves.exponent, curves.log_rates, curves.log_starts
    )
    assert (fitted.misfit > 0.03) == wrong
