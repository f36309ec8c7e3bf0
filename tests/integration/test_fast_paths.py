"""Each fast path against the plain recursion, and the planners against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesinsp as bi
from bayesinsp.integration.cells import summed_lives
from bayesinsp.integration.intervals import Intervals, Mesh
from bayesinsp.integration.shortcuts import fastest
from bayesinsp.laws.growth.paths import SearchedCohort
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.service.histories import Inspection, Spell
from bayesinsp.likelihoods.service.spells import GrowthSpells
from bayesinsp.planning.maintenance.measure import QUICK, proposal_for
from bayesinsp.planning.maintenance.renewal import every_strategy, follow_all, pooled
from bayesinsp.planning.maintenance.sample import Sample
from bayesinsp.planning.maintenance.sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.core.errors.TrustWarning")

LIFE = 20.0
COSTS = {"service_life": LIFE, "inspection_cost": 1, "repair_cost": 10, "failure_cost": 300}
seeds = st.integers(0, 10**6).map(np.random.default_rng)


def random_law(rng, draws):
    shift = rng.normal(0, 0.15, draws) if draws > 1 else 0.0
    start = [
        {"initial_size": 0.3},
        {"initial_size_mean": 0.3},
        {"log_initial_mean": -1.2, "log_initial_sd": 0.4},
    ][rng.integers(3)]
    if rng.random() < 0.3:
        load = Load(
            stress_range=20, stress_cov=rng.choice([0, 0.15]), threshold=rng.choice([0, 12])
        )
        rate = {"log10_c_mean": rng.uniform(-5.7, -5.4) + shift / 2, "log10_c_sd": 0.15}
        options = {"geometry": 1.0, "load": load, "exponent": 3}
        return bi.GrowthLaw("paris", critical_size=20, exact=True, **options, **rate, **start)
    log_rate = rng.uniform(-2.0, -1.4) + shift
    rate = [
        {"log_rate_mean": log_rate, "log_rate_sd": rng.uniform(0.15, 0.5)},
        {"rate_scale": np.exp(log_rate), "rate_shape": rng.uniform(2.5, 5)},
    ][rng.integers(2)]
    exponent = rng.uniform(0.9, 1.3) + shift * rng.choice([0, 0.3])
    return bi.GrowthLaw("power", critical_size=20, exponent=exponent, exact=True, **rate, **start)


def random_curve(rng, draws):
    size = rng.uniform(1, 5) * (rng.lognormal(0, 0.4, draws) if draws > 1 else 1.0)
    link = ["logit", "probit", "cloglog"][rng.integers(3)]
    return [
        bi.ThresholdDetection(size),
        bi.ExponentialDetection(size),
        bi.DetectionCurve(np.log(size), rng.uniform(0.2, 0.6), link=link),
    ][rng.integers(3)]


def random_times(rng):
    return np.sort(rng.choice(np.arange(3.0, 19), rng.integers(1, 4), replace=False))


@given(seeds)
def test_the_closed_form_and_the_table_match_the_plain_intervals(rng):
    draws = rng.choice([1, 3])
    law = random_law(rng, draws).paired(random_curve(rng, rng.choice([1, draws])))
    nodes, edges = law.nodes(5), np.array([0, *random_times(rng), LIFE])
    weights = np.broadcast_to(nodes.weights, (law.draws, nodes.weights.shape[1]))
    parts = law.cohort(nodes.scores), law.detection, weights, Mesh(0.1, 0.3, fineness=4)
    assert type(fastest(*parts)) is not Intervals
    ages = np.sort(rng.uniform(3, LIFE, 3))
    fast, plain = (kind(*parts).sums(edges, ages, timed=True) for kind in (fastest, Intervals))
    for name, values in vars(plain).items():
        assert getattr(fast, name) == pytest.approx(values, rel=2e-3, abs=1e-9), name


@given(seeds)
def test_the_summed_lives_between_two_scores_match_a_fine_grid(rng):
    law = random_law(rng, rng.choice([1, 3]))
    cohort, low = law.cohort(law.nodes(5).scores), rng.uniform(-2, 5)
    edges = np.linspace(low, low + rng.uniform(0.1, 6), 2001)
    plain = cohort.paths_at((edges[1:] + edges[:-1]) / 2).lives @ -np.diff(special.ndtr(-edges))
    summed = summed_lives(cohort, *edges[[0, -1]].reshape(2, 1, 1, 1))[..., 0]
    assert np.where(summed > 1e100, np.inf, summed) == pytest.approx(plain, rel=2e-3)


@given(seeds)
def test_the_damage_table_matches_a_search_along_the_paths(rng):
    law = random_law(rng, rng.choice([1, 3]))
    scores, ages = law.nodes(5).scores, rng.uniform(5, 30, 3)
    table, plain = law.cohort(scores), SearchedCohort(law.paths, list(scores), law.draws, 20.0)
    for size in (rng.uniform(1, 10), np.inf):
        one, other = (special.ndtr(-c.scores(c.pace_to(size, ages))) for c in (table, plain))
        assert one == pytest.approx(other, rel=1e-4, abs=1e-12)


@given(seeds)
def test_a_stress_folded_into_the_rate_matches_a_sum_over_the_stress(rng):
    cov, spread, ages = rng.uniform(0.03, 0.25), rng.uniform(0.05, 0.3), rng.uniform(5, 40, 3)
    exponents = rng.uniform(2.7, 3.3, rng.choice([1, 3]))
    keys = {"exponent": exponents, "log10_c_mean": -5.6, "log10_c_sd": spread, "initial_size": 0.3}
    load = Load(stress_range=20, stress_cov=cov)
    law = bi.GrowthLaw("paris", critical_size=20, geometry=1.0, load=load, **keys)
    scores, power = np.linspace(-12, 12, 4001)[:, None, None], 1 - exponents[:, None] / 2
    drive = (np.maximum(1 + cov * scores, 1e-9) * 20 * np.sqrt(np.pi)) ** exponents[:, None]
    needed = np.log10((20**power - 0.3**power) / power / drive / ages)
    plain = np.tensordot(
        special.softmax(-(scores.ravel() ** 2) / 2), special.ndtr((-5.6 - needed) / spread), 1
    )
    assert -np.expm1(law.log_survival(ages)) == pytest.approx(plain, rel=5e-3, abs=1e-12)


def random_block(rng):
    draws = rng.choice([1, 3])
    planner = bi.MaintenancePlanner(
        **COSTS,
        times=random_times(rng),
        thresholds=[rng.uniform(2, 10)],
        discount_rate=rng.choice([0, 0.05]),
        discount_failure=bool(rng.integers(2)),
    )
    problem = planner._problem(random_law(rng, draws), random_curve(rng, rng.choice([1, draws])))
    return Sample(problem, proposal_for(problem, problem.uniform, rng, QUICK), 2_000, rng).whole()


@settings(max_examples=15)
@given(seeds)
def test_following_all_strategies_at_once_matches_following_each(rng):
    block = random_block(rng)
    options, count = block.problem.options, block.problem.count
    together = np.tensordot(block.shares, follow_all(block, options), axes=1)
    assert together == pytest.approx(pooled(block, every_strategy(options, count)), abs=1e-12)


@settings(max_examples=15)
@given(seeds)
def test_a_sweep_makes_the_choices_of_trying_each_rule_in_turn(rng):
    block = random_block(rng)
    options, prices = block.problem.options, block.problem.prices
    choices = rng.integers(len(options), size=block.problem.count)
    swept = sweep(block, choices[None], prices, len(options))[0]
    for step in reversed(range(len(choices))):
        trials = np.tile(choices, (len(options), 1))
        trials[:, step] = np.arange(len(options))
        costs = pooled(block, options[trials]) @ prices
        assert costs[swept[step]] == pytest.approx(costs.min(), rel=1e-9)
        choices[step] = swept[step]


@settings(max_examples=12)
@given(seeds)
def test_the_planners_agree_on_a_unit_that_is_always_found_clear(rng):
    """Its risk in the last interval is the chain's, and so is the probability of its records."""
    law, curve, times = random_law(rng, 1), random_curve(rng, rng.choice([1, 4])), random_times(rng)
    steps = bi.fleet_chain(law, curve, times=times, service_life=LIFE).to_frame()
    paired, spell = law.paired(curve), Spell(tuple(map(Inspection, times)), times[-1])
    likelihood = np.exp(GrowthSpells([spell]).log_likelihood(paired)).mean()
    assert likelihood == pytest.approx(steps.passed.iloc[-2], rel=5e-3)
    findings = bi.Findings(["A"] * len(times), times, ["clear"] * len(times))
    plan = bi.service_plan(law, findings, curve, reliability=0.99, service_life=LIFE)
    risk = steps.failed.iloc[-1] / steps.passed.iloc[-2]
    assert plan.figures["failure_probability"][0] == pytest.approx(risk, rel=0.01, abs=1e-9)


@settings(max_examples=12)
@given(seeds)
def test_maintenance_agrees_with_the_chains_of_the_first_unit_and_of_its_replacement(rng):
    draws, time = rng.choice([1, 3]), rng.uniform(6, 15)
    law, curve = random_law(rng, draws), random_curve(rng, rng.choice([1, draws]))
    paired, failed, found = law.paired(curve), [], []
    for draw in map(paired.take, range(paired.draws)):
        steps = bi.fleet_chain(draw, draw.detection, times=[time], service_life=LIFE).to_frame()
        found.append(steps.found.iloc[0])
        failed.append(steps.failed.sum() + found[-1] * (1 - draw.survival(LIFE - time)[0]))
    judged = bi.MaintenancePlanner(**COSTS, times=[time]).judge(law, curve, "detect", quick=True)
    for value, error, wanted in (
        (judged.failure_probability, judged.failure_probability_error, failed),
        (judged.repair_probabilities[0], judged.repair_probabilities_error[0], found),
    ):
        assert abs(value - np.mean(wanted)) <= 4 * error + 2e-3 * value


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([0.0, 0.3]), st.floats(0.5, 2), st.floats(-2, 2), st.floats(-2, 2))
def test_a_start_or_a_fracture_at_a_few_paces_is_that_of_a_search(spread, shape, tough, overload):
    fracture = {"toughness": {"mean": 50, "sd": 4}, "peak_stress": {"location": 20, "scale": 1}}
    keys = {"initial_scale": 0.01, "initial_shape": shape, "log_rate_mean": -8}
    law = bi.GrowthLaw(
        "exponential", critical_size=2, geometry=1.1, fracture=fracture, log_rate_sd=spread, **keys
    )
    scores = [np.full((1, 1), z) for z in [0.5, tough, overload][spread == 0 :]]
    fast, paces = law.cohort(scores), np.linspace(-3, 3, 13)
    plain = SearchedCohort(law.paths, scores, 1, law.critical_size)
    lives = plain.paths_at(paces).lives
    assert fast.paths_at(paces).lives == pytest.approx(lives, rel=2e-3)
    assert fast.failing_score(lives) == pytest.approx(paces[None, None], abs=0.02)
    asked = 0.3, 0.8 * lives
    assert fast.scores(fast.pace_to(*asked)) == pytest.approx(plain.pace_to(*asked), abs=1e-4)
