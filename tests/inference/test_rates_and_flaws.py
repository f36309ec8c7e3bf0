import numpy as np
import pytest
from scipy import special, stats

import bayesinsp as bi

PRESET = bi.growth_preset("bs7910_air_high_ratio")
WELD = {"critical_size": 25, "geometry": 1.12, "load": bi.Load(stress_range=40)}
FLAWS = np.array([2e-5, 1e-4, 3e-4, 6e-4, 1e-3, 2e-3])
CURVE = {"times": [0, 1_000, 5_000, 9_000], "sizes": [0, 1e-3, 0.02, 0.6]}


def staged_rates(count=12, error=0.08):
    rng, own = np.random.default_rng(0), PRESET.known
    delta_k, scores = np.geomspace(80, 900, 14), rng.standard_normal((count, 1))
    lines = [
        10 ** (own[f"{p}log10_c_mean"] + own[f"{p}log10_c_sd"] * scores)
        * delta_k ** own[f"{p}exponent"]
        for p in ("", "lower_")
    ]
    rates = np.minimum(*lines) * np.exp(error * rng.standard_normal((count, 14)))
    return bi.GrowthRates(np.tile(delta_k, count), rates.ravel(), np.repeat(range(count), 14))


def teardown(**known):
    known = {"log_rate_mean": 0, "log_rate_sd": 0, "initial_shape": 0.5} | known
    keys = {"critical_size": 0.6, "master_curve": CURVE, "initial": "weibull"}
    return bi.GrowthModel("master_curve", known=known, **keys)


def test_the_plug_in_estimate_finds_both_stages():
    model = bi.GrowthModel("two_stage", known={"initial_size": 0.5}, **WELD)
    law = bi.baselines.two_stage(model, staged_rates(error=0.01))
    assert (law.exponent, law.lower_exponent) == pytest.approx((2.88, 5.1), abs=0.02)
    assert law.lower_log10_c_sd / law.log10_c_sd == pytest.approx(0.32 / 0.171, rel=0.02)


def test_rates_with_no_knee_cannot_give_two_stages():
    delta_k = np.tile(np.geomspace(300, 900, 8), 3)
    rates = bi.GrowthRates(
        delta_k, 1e-12 * delta_k**3 * np.repeat([1, 2, 3], 8), np.repeat([1, 2, 3], 8)
    )
    with pytest.raises(bi.InputError, match=r"lower_exponent.*no knee"):
        bi.fit(bi.GrowthModel("two_stage", known={"initial_size": 0.5}, **WELD), rates)


def readings(stresses, constants=(1e-12, 1.3e-12, 0.8e-12, 1.1e-12)):
    sizes, rows = np.linspace(2, 20, 12), []
    for name, (stress, constant) in enumerate(zip(stresses, constants, strict=True)):
        times = 2 * (2**-0.5 - sizes**-0.5) / (constant * (1.12 * stress * np.pi**0.5) ** 3)
        rows += [(name, time, size, stress) for time, size in zip(times, sizes, strict=True)]
    *columns, stress = zip(*rows, strict=True)
    return bi.Cracks(*columns, stress=stress), np.log(constants).mean()


def test_each_specimen_counts_at_its_own_stress():
    cracks, log_constant = readings([60, 60, 140, 140])
    paris = bi.GrowthModel("paris", known={"initial_size": 2, "exponent": 3}, **WELD)
    assert bi.baselines.two_stage(paris, cracks).log10_c_mean == pytest.approx(
        log_constant / np.log(10), abs=1e-3
    )
    rates = {"delta_k": [100, 1000], "rates": [1e6, 1e9]}
    table = bi.GrowthModel("table", rates=rates, known={"initial_size": 2}, **WELD)
    assert bi.baselines.two_stage(table, cracks).log_rate_mean == pytest.approx(
        log_constant, abs=1e-3
    )
    with pytest.raises(bi.InputError, match="several stresses"):
        bi.fit(bi.GrowthModel("power", critical_size=25), cracks)


def test_cracks_are_grown_backwards_and_empty_sites_are_censored():
    ages = np.interp(FLAWS, CURVE["sizes"], CURVE["times"]) + 4_000
    found = np.array([0, 1, 1, 0, 1, 1], dtype=bool)
    sizes = np.interp(ages, CURVE["times"], CURVE["sizes"])
    sites = bi.Summaries(initial_sizes=sizes, ages=np.full(6, 4_000), found=found)
    expected = stats.CensoredData(FLAWS[found], left=FLAWS[~found])
    scale = stats.weibull_min.fit(expected, f0=0.5, floc=0, scale=5e-4)[2]
    assert bi.baselines.two_stage(teardown(), sites).initial_scale == pytest.approx(scale, rel=0.02)
    with pytest.raises(bi.InputError, match=r"row 1: .* has no initial flaw"):
        bi.fit(teardown(), bi.Summaries(initial_sizes=[1e-3, 0.03], ages=[4_000, 4_000]))


@pytest.mark.slow
def test_tail_draws_give_a_far_quantile_of_the_exact_posterior(tmp_path):
    fit = bi.fit(teardown(), bi.Summaries(initial_sizes=FLAWS), seed=1, draws=500)
    law, total = fit.tail_law(), np.sqrt(FLAWS).sum()  # total / sqrt(scale) is Gamma(6)
    for share in (0.3, 1e-3, 1e-7):
        beyond = total / np.sqrt(law.initial_scale) < special.gammaincinv(6, share)
        assert law.error(beyond) < 0.15 * share
        assert law.mean(beyond) == pytest.approx(share, abs=4 * law.error(beyond))
    fit.save(tmp_path / "fit.nc")
    assert bi.load_fit(tmp_path / "fit.nc").law.form == fit.law.form


@pytest.mark.slow
def test_two_stages_are_fitted_to_rates_and_pymc_has_their_likelihood(tmp_path):
    model = bi.GrowthModel("two_stage", known={"initial_size": 0.5}, **WELD)
    fit = bi.fit(model, staged_rates(), seed=1, draws=1_000)
    assert fit.diagnostics.trusted
    for name, value in (PRESET.known | {"rate_sd": 0.08}).items():
        assert fit.values[name].mean() == pytest.approx(value, abs=3.5 * fit.values[name].std())
    # The draws follow the NumPy likelihood: under it, each score function averages 0.
    values, priors = fit.values, fit.priors
    for name in ("log10_c_mean", "lower_log10_c_mean"):
        assert not priors[name].proper
        ahead, behind = (
            model.log_likelihood(values | {name: values[name] + step}, fit.data).sum(axis=1)
            for step in (1e-5, -1e-5)
        )
        assert abs(np.mean(ahead - behind)) < 4 * fit.law.error(ahead - behind)
    fit.save(tmp_path / "fit.nc")
    assert bi.load_fit(tmp_path / "fit.nc", model).data.sha256 == fit.data.sha256
