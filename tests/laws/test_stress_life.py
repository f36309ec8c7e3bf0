import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesinsp as bi
from bayesinsp.laws.lifetime.averaged import AveragedLaw

BLOCK = {"ranges": [330, 260, 215], "counts": [2, 30, 200]}
LINE = {"intercept": 30.3, "slope": -5.1}
RANDOM = {"log_limit_mean": math.log(214), "log_limit_sd": 0.03}
LIMITS = {"basquin": {}, "stromeyer": {"fatigue_limit": 214.0}, "random_limit": RANDOM}
SPREADS = {"lognormal": {"log_sd": 0.3}, "weibull": {"shape": 1 / 0.3}}


def law_of(family, curve, load, **changes):
    values = LINE | LIMITS[curve] | SPREADS[family] | changes
    return bi.StressLifeLaw(family, curve, load=bi.Load(**load), reference_stress=300, **values)


def simulated(family, curve, cov, scatter_slope, count=60_000):
    """Sum Miner's damage over one block, for each unit."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=count) if family == "lognormal" else np.log(rng.exponential(size=count))
    limit = {"basquin": 0, "stromeyer": 214}.get(curve, 214 * np.exp(0.03 * rng.normal(size=count)))
    factor, damage = 1 + cov * rng.normal(size=count), np.zeros(count)
    for stress, cycles in zip(*BLOCK.values(), strict=True):
        sd = 0.3 * (factor * stress / 300) ** scatter_slope
        damage += cycles * np.maximum(factor * stress - limit, 0) ** 5.1 / np.exp(30.3 + sd * z)
    with np.errstate(divide="ignore"):
        return 1 / damage


@pytest.mark.parametrize(
    ("family", "curve", "cov", "scatter_slope"),
    [
        ("lognormal", "basquin", 0.1, 0),
        ("weibull", "basquin", 0, -1.5),
        ("weibull", "stromeyer", 0.15, 0),
        ("lognormal", "random_limit", 0, -1.5),
        ("weibull", "random_limit", 0.02, 0),
        ("lognormal", "random_limit", 0.1, 0),
    ],
)
def test_lives_under_a_spectrum_match_a_plain_simulation(family, curve, cov, scatter_slope):
    changes = {"scatter_slope": scatter_slope} if scatter_slope else {}
    law = law_of(family, curve, {"spectrum": BLOCK, "stress_cov": cov}, **changes)
    lives, shares = simulated(family, curve, cov, scatter_slope), np.array([0.01, 0.2, 0.5, 0.9])
    ages = np.quantile(lives, shares, method="lower")
    errors = np.sqrt(shares * (1 - shares) / len(lives))
    assert (np.abs(1 - law.survival(ages) - shares) < 4 * errors).all()
    slopes = (law.survival(ages * 0.9999) - law.survival(ages * 1.0001)) / (2e-4 * ages)
    assert np.exp(law.log_density(ages)[0]) == pytest.approx(slopes, rel=1e-4)
    many = law_of(
        family, curve, {"spectrum": BLOCK, "stress_cov": cov}, **changes, slope=[-5.1] * 2
    )
    assert 1 - many.survival(ages) == pytest.approx(1 - law.survival(ages), rel=0.01)
    own = law.sample(20_000, np.random.default_rng(1))[0]
    assert stats.ks_2samp(own, lives).pvalue > 1e-3


@settings(max_examples=40)
@given(
    family=st.sampled_from(list(SPREADS)),
    sd=st.floats(0.005, 0.8),
    limit_sd=st.floats(0.002, 0.15),
    stress=st.floats(215, 400),
    share=st.floats(0.001, 0.45),
    slope=st.floats(-8, -0.3),
)
def test_a_random_limit_matches_adaptive_quadrature(family, sd, limit_sd, stress, share, slope):
    spread = {"log_sd": sd} if family == "lognormal" else {"shape": 1 / sd}
    law = law_of(
        family,
        "random_limit",
        {"stress_range": stress},
        log_limit_sd=limit_sd,
        slope=slope,
        **spread,
    )
    age, noise = law.quantile(share).item(), stats.norm if family == "lognormal" else stats.gumbel_l
    z = np.linspace(-30, 8, 40_001)
    limits = np.maximum(
        stress - np.exp(np.minimum(300, (math.log(age) - 30.3 - sd * z) / slope)), 1e-300
    )
    failed = noise.pdf(z) * stats.norm.cdf(np.log(limits / 214) / limit_sd)
    assert integrate.trapezoid(failed, z) == pytest.approx(share, rel=5e-3)


def test_weibull_ranges_give_the_closed_form_damage():
    load = {"weibull": {"shape": 0.9, "scale": 12}, "cycles_per_time": 5e6}
    damage = 5e6 * 12**5.1 * math.gamma(1 + 5.1 / 0.9) / math.exp(30.3)
    assert law_of("lognormal", "basquin", load).quantile(0.5) == pytest.approx(1 / damage, rel=1e-5)


def test_units_under_their_limit_never_fail_so_costs_need_a_horizon():
    law = law_of("lognormal", "random_limit", {"stress_range": 210})
    never = stats.norm.sf(math.log(210 / 214) / 0.03)
    assert law.survival(1e200) == pytest.approx(never)
    assert bi.predictive_life(law, [0.1, 0.5]).ages[1] == math.inf
    with pytest.raises(bi.InputError, match="never fail"):
        bi.reliability_schedule(law, reliability=0.9, count=3, inspection_cost=1, downtime_cost=1)
    safe = law_of("weibull", "stromeyer", {"stress_range": 200})
    assert len(bi.reliability_schedule(safe, reliability=0.9, horizon=1e9).times) == 0


@given(st.lists(st.floats(0.9, 1.5), min_size=1, max_size=4), st.sampled_from(list(LIMITS)))
@settings(max_examples=15)
def test_a_severity_for_each_column_is_a_load_for_each(severities, curve):
    def law(factor):
        load = {"spectrum": BLOCK | {"ranges": factor * np.array(BLOCK["ranges"])}}
        return AveragedLaw({f: law_of(f, curve, load) for f in SPREADS}, [0, 1])

    age = law(1).typical_life()
    expected = np.hstack([law(factor).log_survival(age) for factor in severities])
    assert law(1).at_severity(severities).log_survival(age) == pytest.approx(expected)


def test_the_design_curve_of_known_parameters_is_two_deviations_under_the_median():
    curve = bi.design_curve(law_of("lognormal", "basquin", {"spectrum": BLOCK}), [100], [0.977])
    expected = math.exp(30.3 - 0.3 * stats.norm.ppf(0.977)) / 100**5.1
    assert curve["life"].item() == pytest.approx(expected, rel=1e-6)
