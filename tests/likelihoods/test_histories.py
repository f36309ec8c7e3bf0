import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesinsp as bi
from bayesinsp.core.errors import InputError
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.service.histories import Histories, Inspection, Spell
from bayesinsp.likelihoods.service.spells import GrowthSpells

ROWS = [
    ("A", 5, "clear", None),
    ("A", 9, "crack", 2.0),
    ("A", 9, "repaired", 2.0),
    ("A", 14, "clear", None),
    ("B", 5, "clear", None),
    ("C", 4, "clear", None),
    ("C", 7, "failed", None),
    ("D", 6, "repaired", None),
]
SPELLS = [
    Spell((Inspection(5), Inspection(10)), 10),
    Spell((Inspection(5), Inspection(10, True)), 10),
    Spell((Inspection(5), Inspection(10, True, 2.0)), 10),
    Spell((Inspection(8, True, 1.2), Inspection(10, True, 2.0)), 10),
    Spell((Inspection(6, True), Inspection(10)), 10),
]


def histories(rows):
    units, times, results, sizes = zip(*rows, strict=True)
    return Histories.of(bi.Findings(units, times, results, [size or np.nan for size in sizes]))


def test_a_repair_ends_one_spell_and_starts_another_from_age_zero():
    found = histories(ROWS)
    assert dict(zip(found.spells, found.counts, strict=True)) == {
        Spell((Inspection(5), Inspection(9, True, 2.0)), 9): 1,
        Spell((Inspection(5),), 5): 1,
        Spell((Inspection(5),), 5, repaired=True): 1,
        Spell((Inspection(4),), 7, True): 1,
        Spell((Inspection(6, True),), 6): 1,
        Spell((), 0, repaired=True): 1,
    }
    assert found.statuses == ["in service", "in service", "failed", "in service"]
    assert found.times.tolist() == [14, 5, 7, 6]


def test_spells_become_survivors_intervals_and_exact_lives():
    lives = histories(ROWS).lifetimes()
    rows = set(zip(lives.lower, lives.upper, lives.count, strict=True))
    assert rows == {(5, 9, 1), (5, math.inf, 2), (7, 7, 1), (0, 6, 1)}


@given(st.permutations(ROWS))
def test_spells_do_not_depend_on_the_order_of_the_records(rows):
    found, wanted = histories(rows), histories(ROWS)
    assert found.spells == wanted.spells
    assert found.counts.tolist() == wanted.counts.tolist()


def test_a_crack_that_vanishes_is_refused_where_nothing_can_be_missed():
    found = histories([("A", 3, "crack", None), ("A", 5, "clear", None)])
    with pytest.raises(InputError, match=r'rows 1 and 2: unit "A" is clear after a crack'):
        found.lifetimes()
    with pytest.raises(InputError, match="rows 1 and 2"):
        found.check_inspections(bi.ThresholdDetection(1), 25, None)


@pytest.mark.parametrize("spell", [*SPELLS, Spell((Inspection(5),), 14, True)])
@pytest.mark.parametrize("weibull", [False, True])
def test_likelihood_matches_a_plain_integral_over_the_rate(spell, weibull):
    scatter = stats.weibull_min(3, scale=0.25) if weibull else stats.lognorm(0.3, scale=0.25)
    keys = {"log_rate_mean": math.log(0.25), "log_rate_sd": 0.3}
    keys = {"rate_scale": 0.25, "rate_shape": 3} if weibull else keys
    law = bi.GrowthLaw("exponential", critical_size=25, initial_size=0.1, **keys)

    def density(rate):
        value = scatter.pdf(rate)
        for age, found, reading in spell.inspections:
            size = 0.1 * np.exp(rate * age)
            value = value * (1 - np.exp(-size / 0.9) if found else np.exp(-size / 0.9))
            value = value * (stats.norm.pdf(reading, size, 0.2) if reading else 1)
        return value

    fastest = math.log(250) / spell.end
    rates = np.linspace(1e-6, fastest, 4001)
    wanted = integrate.simpson(density(rates), x=rates)
    if spell.failed:
        wanted = density(fastest) * fastest / spell.end
    found = GrowthSpells([spell], 0.2).log_likelihood(law.paired(bi.ExponentialDetection(0.9)))
    assert math.exp(found.item()) == pytest.approx(wanted, rel=0.003)


@pytest.mark.parametrize("threshold", [0.0, 6.0])
def test_random_start_and_stress_match_a_plain_simulation(threshold):
    rng, count = np.random.default_rng(1), 300_000
    starts, stresses = rng.exponential(0.1, count), 20 * rng.normal(1, 0.15, count)
    speeds = 10 ** rng.normal(-5.2, 0.11, count) * (stresses * math.sqrt(math.pi)) ** 3 / 2
    speeds *= stresses * np.sqrt(math.pi * starts) >= threshold
    law = bi.GrowthLaw(
        "paris",
        critical_size=25,
        geometry=1.0,
        load=Load(stress_range=20, stress_cov=0.15, threshold=threshold),
        exponent=3,
        log10_c_mean=-5.2,
        log10_c_sd=0.11,
        initial_size_mean=0.1,
    )
    likelihood, law = GrowthSpells(SPELLS, 0.2), law.paired(bi.ExponentialDetection(0.9))
    found, risks = np.exp(likelihood.log_likelihood(law))[0], np.zeros(len(SPELLS))
    for _, index, values in likelihood.failing(law, np.full((len(SPELLS), 1), 4.0)):
        risks[index] = values[0, :, 0]

    def sizes(age):
        return np.maximum(starts**-0.5 - speeds * age, 0.01) ** -2

    for spell, probability, risk in zip(SPELLS, found, risks, strict=True):
        weights = 1.0 * (sizes(spell.end) < 25)
        for age, seen, reading in spell.inspections:
            weights *= 1 - np.exp(-sizes(age) / 0.9) if seen else np.exp(-sizes(age) / 0.9)
            weights *= stats.norm.pdf(reading, sizes(age), 0.2) if reading else 1
        for value, terms in [
            (probability, weights),
            (risk * probability, weights * (sizes(14) > 25)),
        ]:
            error = terms.std() / math.sqrt(count)
            assert abs(value - terms.mean()) < 4 * error + 0.01 * value


@pytest.mark.parametrize(
    ("threshold", "log10_c_sd", "stress_cov"),
    [(40, 0.11, 0), (28, 0.11, 0), (0, 0.01, 0), (35, 0.05, 0.02)],
)
def test_a_small_risk_survives_a_threshold_and_a_narrow_rate(threshold, log10_c_sd, stress_cov):
    failed = sound = 0.0
    for score in np.linspace(-4, 4, 17) if stress_cov else [0.0]:
        stress = 21 * (1 + stress_cov * score)
        least = max((threshold / stress) ** 2 / math.pi, 1e-6)
        edges = np.geomspace(least, least + 5, 1501)
        starts, shares = np.sqrt(edges[1:] * edges[:-1])[:, None], -np.diff(np.exp(-edges / 0.2))
        speeds = 10 ** stats.norm.ppf((np.arange(400) + 0.5) / 400, -6.04, log10_c_sd)
        speeds = speeds * (stress * math.sqrt(math.pi)) ** 3 / 2
        early, late = (np.maximum(starts**-0.5 - speeds * age, 0.01) ** -2 for age in (10, 60))
        missed = shares[:, None] * np.exp(-early / 0.9) / 400
        dormant = -np.expm1(-least * (1 / 0.2 + 1 / 0.9)) / (1 + 0.2 / 0.9)
        failed += stats.norm.pdf(score) * missed[late >= 25].sum()
        sound += stats.norm.pdf(score) * (missed.sum() + dormant)
    law = bi.GrowthLaw(
        "paris",
        critical_size=25,
        geometry=1.0,
        load=Load(stress_range=21, stress_cov=stress_cov, threshold=threshold),
        exponent=3,
        log10_c_mean=-6.04,
        log10_c_sd=log10_c_sd,
        initial_size_mean=0.2,
    )
    law = law.paired(bi.ExponentialDetection(0.9))
    [(_, _, risk)] = GrowthSpells([Spell((Inspection(10),), 10)]).failing(law, np.array([[50.0]]))
    assert risk.item() == pytest.approx(failed / sound, rel=0.01)


@pytest.mark.parametrize(
    ("spell", "interval"),
    [
        (Spell((Inspection(40),), 40), 12.0),
        (Spell((Inspection(10), Inspection(20, True)), 20), 0.4),
    ],
)
def test_a_small_risk_under_a_detection_threshold_matches_an_integral_over_the_start(
    spell, interval
):
    scores = np.linspace(-8, 8, 8001)
    speeds = 10 ** (-6.04 + 0.11 * scores) * (21 * math.sqrt(math.pi)) ** 3 / 2

    def start(size, age):
        return (size**-0.5 + speeds * age) ** -2

    def probability(low, high):
        for age, found, _ in spell.inspections:
            low = np.maximum(low, start(2, age) * found)
            high = high if found else np.minimum(high, start(2, age))
        return stats.norm.pdf(scores) @ np.maximum(np.exp(-low / 0.2) - np.exp(-high / 0.2), 0)

    sound = start(25, spell.end)
    wanted = probability(start(25, spell.end + interval), sound) / probability(0, sound)
    law = bi.GrowthLaw(
        "paris",
        critical_size=25,
        geometry=1.0,
        load=Load(stress_range=21),
        exponent=3,
        log10_c_mean=-6.04,
        log10_c_sd=0.11,
        initial_size_mean=0.2,
    )
    law = law.paired(bi.ThresholdDetection(2))
    [(_, _, risk)] = GrowthSpells([spell]).failing(law, np.array([[interval]]))
    assert risk.item() == pytest.approx(wanted, rel=0.01)
