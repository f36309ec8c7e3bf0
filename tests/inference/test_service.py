import math

import numpy as np
import pytest
from scipy import special

import bayesinsp as bi
from bayesinsp.inference.updating.emulator import Emulator
from bayesinsp.inference.updating.reweighting import Weights
from bayesinsp.likelihoods.service.histories import Inspection, Spell
from bayesinsp.likelihoods.service.spells import GrowthSpells
from tests.inference.bound import bound_code

KNOWN = {"log_rate_sd": 0.346, "initial_size": 0.286}
MODEL = bi.GrowthModel("exponential", critical_size=102, known=KNOWN, prior="reference")
DETECTION = bi.ExponentialDetection(15)
ROWS = [
    ("A", 14_000, "clear"),
    ("B", 16_000, "clear"),
    ("C", 20_000, "repaired"),
    ("A", 22_000, "clear"),
    ("C", 30_000, "clear"),
]


def table(rows):
    return bi.Findings(*zip(*rows, strict=True))


def agree(first, second):
    one, other = (fit.summary()["log_rate_mean"] for fit in (first, second))
    return all(
        abs(one[key] - other[key]) < 4 * math.hypot(one[f"{key}_error"], other[f"{key}_error"])
        for key in ("mean", "sd")
    )


@pytest.fixture(scope="module")
def tested():
    return bi.fit(MODEL, {"log_rates": [-8.5885]}, seed=1, draws=5_000)


@pytest.fixture(scope="module")
def refitted(tested):
    return bi.update(tested, table(ROWS), DETECTION, reweight=False)


def test_posterior_and_plan_match_rejection_sampling_of_whole_fleets(refitted):
    rng, count = np.random.default_rng(2), 600_000
    means = rng.normal(-8.5885, 0.346, count)
    a, b, c, spare = np.exp(rng.normal(means, 0.346, (4, count)))

    def look(rates, age, found):
        sizes = 0.286 * np.exp(np.minimum(rates * age, 50))
        return (sizes < 102) & ((rng.random(count) < 1 - np.exp(-sizes / 15)) == found)

    kept = look(a, 14_000, False) & look(a, 22_000, False) & look(b, 16_000, False)
    kept &= look(c, 20_000, True) & look(spare, 10_000, False)
    summary, accepted = refitted.summary()["log_rate_mean"], kept.sum()
    error = math.hypot(summary["mean_error"], means[kept].std() / math.sqrt(accepted))
    assert abs(summary["mean"] - means[kept].mean()) < 4 * error
    plan = bi.service_plan(
        refitted.law, table(ROWS), DETECTION, reliability=0.9, service_life=40_000
    )
    left = math.log(102 / 0.286) / np.array([a, b, spare])[:, kept] - [[22e3], [16e3], [10e3]]
    risks = (left < [[18e3], [24e3], [10e3]]).mean(axis=1)
    errors = np.hypot(plan.figures["failure_probability_error"], np.sqrt(risks / accepted))
    assert (np.abs(plan.figures["failure_probability"] - risks) < 4 * errors).all()
    margin = 4 * plan.next_interval_error * np.array([[-1], [1]])
    early, late = (left.min(axis=0) < plan.next_interval + margin).mean(axis=1)
    assert early - 4 * math.sqrt(0.09 / accepted) < 0.1 < late + 4 * math.sqrt(0.09 / accepted)


@pytest.mark.slow
def test_findings_inform_an_uncertain_curve_as_a_plain_sum_has_it(tested, tmp_path):
    sizes = np.random.default_rng(0).lognormal(math.log(15), 0.8, 4_000)
    curve, ages = bi.ExponentialDetection(sizes), [16_000, 19_000, 22_000]
    findings = table([(unit, age, "clear") for unit in range(4) for age in ages])
    bi.update(tested, findings, curve, seed=1).save(tmp_path / "posterior.nc")
    fit = bi.load_fit(tmp_path / "posterior.nc")
    means, logs = np.linspace(-10.5, -7, 71), np.linspace(-12, -6, 1_201)
    rates, span, sizes = np.exp(logs), math.log(102 / 0.286), np.sort(sizes)[10::20]
    grown = sum(0.286 * np.exp(np.minimum(rates * age, 50)) for age in ages)
    missed = np.exp(-grown / sizes[:, None]) * (rates < span / 22_000)
    density = np.exp(-(((logs[:, None] - means) / 0.346) ** 2) / 2)
    clear, lost = missed @ density, (missed * (rates > span / 26_000)) @ density
    posterior = clear**4 * np.exp(-(((means + 8.5885) / 0.346) ** 2) / 2)
    summary = fit.summary()["detection_mean_size"]
    wanted = np.average(sizes, weights=posterior.sum(axis=1))
    assert abs(summary["mean"] - wanted) < 4 * summary["mean_error"] < wanted - sizes.mean()
    plan = bi.service_plan(fit.law, findings, curve, reliability=0.9, service_life=26_000)
    risk, error = (plan.figures[f"failure_probability{part}"][0] for part in ("", "_error"))
    assert abs(risk - np.average(lost / clear, weights=posterior)) < 4 * error + 0.02 * risk


def test_the_order_of_the_records_does_not_matter(tested, refitted):
    backwards = bi.update(tested, table(ROWS[::-1]), DETECTION, reweight=False)
    assert np.array_equal(backwards.values["log_rate_mean"], refitted.values["log_rate_mean"])


def test_updating_in_two_steps_equals_updating_once(tested, refitted, tmp_path):
    bi.update(tested, table(ROWS[:3]), DETECTION, reweight=False).save(tmp_path / "first.nc")
    second = bi.update(bi.load_fit(tmp_path / "first.nc"), table(ROWS), DETECTION)
    assert second.pareto_k <= 0.5
    assert agree(second, refitted)
    assert agree(second.extended(2_000), refitted)


def test_giving_the_same_records_again_changes_nothing(refitted):
    again = bi.update(refitted, table(ROWS), DETECTION)
    assert np.array_equal(again.values["log_rate_mean"], refitted.values["log_rate_mean"])


def test_findings_far_from_the_draws_are_refitted_and_not_reweighted(tested):
    findings = table([(unit, 5_000, "repaired") for unit in range(40)])
    fit = bi.update(tested, findings, bi.ThresholdDetection(20))
    means = np.linspace(-8, -6, 2001)
    limits = np.log(np.log([[20 / 0.286], [102 / 0.286]]) / 5_000)
    found = np.diff(special.ndtr((limits - means) / 0.346), axis=0)[0]
    wanted = np.average(means, weights=found**40 * np.exp(-((means + 8.5885) ** 2) / 0.346**2 / 2))
    summary = fit.summary()["log_rate_mean"]
    assert fit.pareto_k is None
    assert abs(summary["mean"] - wanted) < 4 * summary["mean_error"]


def test_the_compiled_model_holds_the_findings_and_their_gradient(refitted):
    model, data = refitted.specification, refitted.data
    both, alone = bound_code(model.program(data)), bound_code(MODEL.program(data.tests))
    added = [both.log_density([x])[0] - alone.log_density([x])[0] for x in (-1.0, 1.0)]
    values = {"log_rate_mean": -8.5885 + np.array([-0.346, 0.346])}
    assert added == pytest.approx(model.emulator(data)(model.points(values)))
    assert added == pytest.approx(model.findings_log_likelihood(values, data), abs=0.01)
    step = both.log_density([0.5 + 1e-6])[0] - both.log_density([0.5 - 1e-6])[0]
    assert both.log_density([0.5])[1][0] == pytest.approx(step / 2e-6, rel=1e-5)


def test_each_unit_is_one_observation_for_arviz(refitted):
    assert refitted.idata.log_likelihood["record"].sizes["observation"] == 1 + 3


def test_the_emulator_follows_many_histories_under_an_uncertain_exponent_and_start():
    rng = np.random.default_rng(4)
    spells = [
        Spell((Inspection(age / 2), Inspection(age, age > 11, 3.0 * (age > 11.5))), age)
        for age in rng.uniform(6, 12, 40)
    ]
    free = ("exponent", "log_rate_mean", "log_rate_sd", "initial_size")
    draws = rng.normal([1.3, -1.3, 0.3, 0.2], [0.05, 0.06, 0.03, 0.01], (300, 4))
    law = bi.GrowthLaw("power", critical_size=25, **dict(zip(free, draws.T, strict=True)))
    exact = GrowthSpells(spells, 0.3).total(law.paired(bi.ExponentialDetection(2)), np.ones(40))
    errors = Emulator.through(draws[:240], exact[:240])(draws[240:]) - exact[240:]
    assert exact.std() > 3
    assert errors.std() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "ranges"),
    [
        (
            {"law": "power", "rate": "weibull", "initial": "exponential"},
            {
                "exponent": [1.1, 1.4],
                "rate_scale": [0.2, 0.35],
                "rate_shape": [2.5, 5],
                "initial_size_mean": [0.1, 0.3],
            },
        ),
        (
            {"law": "exponential", "initial": "span"},
            {
                "log_rate_mean": [-1.5, -1.1],
                "log_rate_sd": [0.2, 0.4],
                "log_span_mean": [1.5, 1.7],
                "log_span_sd": [0.05, 0.2],
                "correlation": [-0.5, 0.5],
            },
        ),
    ],
)
def test_an_uncertain_random_start_is_sampled_as_exact_weights_have_it(form, ranges):
    priors = {name: {"between": ends} for name, ends in ranges.items()}
    model, rng = bi.GrowthModel(**form, critical_size=25, priors=priors), np.random.default_rng(1)
    findings = bi.Findings(list("AABC"), [5, 9, 10, 8], ["clear", "crack", "clear", "crack"])
    detection = bi.ExponentialDetection(2)
    fit = bi.update(model, findings, detection, seed=1, draws=500)
    draws = {name: prior.quantile(rng.random(4_000)) for name, prior in model.priors.items()}
    likelihood = GrowthSpells(fit.data.histories.spells)
    weights = Weights.from_logs(
        likelihood.log_likelihood(model.law(draws).paired(detection)).sum(axis=1)
    )
    for name, summary in fit.summary().items():
        error = math.hypot(summary["mean_error"], summary["sd"] / math.sqrt(weights.effective))
        assert abs(summary["mean"] - weights.shares @ draws[name]) < 4 * error
    bound = bound_code(fit.specification.program(fit.data))
    point = 0.5 * rng.standard_normal(len(ranges))
    steps = 1e-6 * np.eye(len(point))
    slopes = [bound.log_density(point + h)[0] - bound.log_density(point - h)[0] for h in steps]
    assert bound.log_density(point)[1] == pytest.approx(np.array(slopes) / 2e-6, abs=1e-5)


def test_pareto_k_tells_heavy_tailed_weights_from_bounded_ones():
    uniform = np.random.default_rng(0).random(40_000)
    assert Weights.from_logs(-0.8 * np.log(uniform)).pareto_k == pytest.approx(0.8, abs=0.2)
    assert not Weights.from_logs(-0.8 * np.log(uniform)).reliable(1)
    assert Weights.from_logs(np.log(uniform)).reliable(20_000)


@pytest.mark.slow
def test_service_records_alone_fit_a_lifetime_model():
    findings = table(
        [("A", 2, "failed"), ("B", 5, "failed"), ("C", 4, "clear"), ("D", 3, "failed")]
    )
    fit = bi.update(bi.LifetimeModel(known={"shape": 2}), findings, seed=1, draws=2_000)
    rates = fit.law.scale**-2  # gamma, with three failures in 54 of squared age
    assert abs(rates.mean() - 3 / 54) < 4 * fit.law.error(rates)


@pytest.mark.slow
def test_service_records_alone_fit_a_growth_model():
    span, rates = math.log(102 / 0.286), np.array([-8.2, -8.5, -8.9, -8.4])
    findings = table([(unit, span / math.exp(x), "failed") for unit, x in enumerate(rates)])
    summary = bi.update(MODEL, findings, DETECTION, seed=1).summary()["log_rate_mean"]
    assert abs(summary["mean"] - rates.mean()) < 4 * summary["mean_error"]
    assert abs(summary["sd"] - 0.346 / 2) < 4 * summary["sd_error"]


def test_the_far_tail_given_findings_matches_plain_quadrature(refitted):
    """The risk, 2e-13, is decided beyond the emulator's guide and the sampler's own draws."""
    means, logs = np.linspace(-11, -6, 501)[:, None], np.linspace(-13, -4, 3_001)
    density, span = np.exp(-(((logs - means) / 0.346) ** 2) / 2), math.log(102 / 0.286)

    def chance(*looks):
        left = np.ones(len(logs))
        for age, found in looks:
            sizes = 0.286 * np.exp(np.minimum(np.exp(logs) * age, 50))
            left *= (sizes < 102) * (-np.expm1(-sizes / 15) if found else np.exp(-sizes / 15))
        return density @ left

    weights = np.exp(-(((means[:, 0] + 8.5885) / 0.346) ** 2) / 2)
    weights *= chance((14_000, False), (22_000, False)) * chance((16_000, False))
    weights *= chance((20_000, True)) * chance((10_000, False))
    wanted = np.average(special.ndtr((means[:, 0] - math.log(span / 2e3)) / 0.346), weights=weights)
    assert refitted.has_lattice
    law = refitted.tail_law(1_000)
    assert law.mean(-np.expm1(law.log_survival([2e3]))) == pytest.approx(wanted, rel=0.005, abs=0)
