import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesinsp as bi
from bayesinsp.planning.system.structure import Structure
from tests.planning.system.simulator import (
    COSTS,
    CRITICAL,
    DETECTION,
    MEAN_SIZE,
    cracks,
    gaps,
    paris,
    shared_scores,
    simulate,
)

TERMS = COSTS | {"service_life": 29, "step": 6, "discount_rate": 0.05, "discount_failure": True}
SMALL = TERMS | {"details": 4, "needed": 3}


@pytest.fixture(scope="module")
def plan():
    return bi.system_plan(paris(), DETECTION, **SMALL)


@pytest.mark.parametrize("name", ["none", "periodic", "adaptive"])
def test_a_policy_costs_what_it_claims_in_a_plain_simulation(plan, name):
    judged = plan.policies[name]
    assert np.abs(gaps(judged, simulate(judged.policy, SMALL, [(range(4), 3)], 60_000))).max() < 4


@pytest.mark.slow
def test_kinds_groups_correlation_and_a_posterior_cost_what_they_claim():
    draws = np.random.default_rng(0).normal(-15.287, 0.15, 2_000)
    terms = TERMS | {"step": 3, "campaign_cost": 3, "correlation": {"stress": 1, "rate": 0.3}}
    kinds = [
        bi.DetailKind(name="leg", details=2, severity=0.8, repair_cost=50),
        bi.DetailKind(name="node", details=3, group="frame", detection=bi.ExponentialDetection(3)),
        bi.DetailKind(name="weld", details=2, group="frame", severity=1.1, inspection_cost=0.3),
    ]
    plan = bi.system_plan(paris(draws), DETECTION, **terms, kinds=kinds, groups={"frame": 4})
    each = lambda *values: np.repeat(values, [2, 3, 2])  # noqa: E731
    terms |= {"inspection_cost": each(1, 1, 0.3), "repair_cost": each(50, 20, 20)}
    truth = [([0, 1], 2), (range(2, 7), 4)], 150_000, draws, each(0.8, 1, 1.1), each(8, 3, 8)
    for judged in plan.policies.values():
        assert np.abs(gaps(judged, simulate(judged.policy, terms, *truth))).max() < 4
    assert plan.value_of_adapting > 4 * plan.value_of_adapting_error
    assert plan.draw_error > 0


@pytest.mark.slow
def test_finds_on_correlated_details_bring_more_work_on_the_others():
    terms = SMALL | {"step": 2, "details": 8, "needed": 7, "correlation": {"initial_size": 0.9}}
    plan = bi.system_plan(paris(), DETECTION, **terms)
    finds = np.zeros((8, 15), bool)
    finds[:5, :8] = True
    assert (plan.timetable(finds)[5:] > 0).sum() > (plan.timetable()[5:] > 0).sum()


def test_one_detail_reproduces_the_maintenance_planner():
    terms = COSTS | {"service_life": 30, "discount_rate": 0.05, "discount_failure": True}
    plan = bi.system_plan(paris(), DETECTION, details=1, step=7.5, **terms)
    alone = bi.MaintenancePlanner(times=[7.5, 15, 22.5], **terms)
    assert plan.interval == 7.5
    for ours, rule in ((plan.none, "none"), (plan.periodic, "detect")):
        theirs = alone.judge(paris(), DETECTION, [rule] * 3)
        for name in ("life_cycle_cost", "failure_probability"):
            error = np.hypot(getattr(ours, f"{name}_error"), getattr(theirs, f"{name}_error"))
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=4 * error)


def exhaustive(terms, fatal):
    """Return the least cost of two details over every policy that sees their outcomes."""
    from scipy import stats

    scores = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(2**17)).T
    (start, fall), times = cracks(scores, -15.287), np.arange(0, 31, 10)
    sound = start - fall * times[:, None] > CRITICAL**-0.75
    miss = sound * np.exp(
        -(np.maximum(start - fall * times[:, None], 1e-9) ** (-4 / 3)) / MEAN_SIZE
    )
    means = {}

    def chance(detail, step, kind):
        """Of a detail's outcomes and of its being sound, or not, at each step so far."""
        if (key := (detail, step, kind)) not in means:
            birth, seen = detail
            mass = np.prod([np.abs(hit - miss[age]) for age, hit in seen] + [0 * fall + 1], axis=0)
            means[key] = (mass * (sound[step - birth] if kind else 1)).mean()
        return means[key]

    def standing(pair, step):
        whole, good = (np.array([chance(one, step, kind) for one in pair]) for kind in (0, 1))
        return good.prod() if fatal == 1 else whole.prod() - (whole - good).prod()

    def onward(pair, step):
        """The cost from the end of a step's work, jointly with the outcomes so far."""
        cost = terms["failure_cost"] * (standing(pair, step) - standing(pair, step + 1))
        if step == 2:
            return cost
        options = itertools.product([0, 1], repeat=2)
        return cost + min(inspected(pair, step + 1, looks) for looks in options)

    def inspected(pair, step, looks):
        cost = terms["inspection_cost"] * sum(looks) * standing(pair, step)
        for hits in itertools.product(*([0, 1] if look else [None] for look in looks)):
            seen = [
                (birth, past + ((step - birth, hit),) * (hit is not None))
                for (birth, past), hit in zip(pair, hits, strict=True)
            ]
            cost += min(mended(seen, step, new) for new in itertools.product([0, 1], repeat=2))
        return cost

    def mended(pair, step, new):
        after = tuple((step, ()) if mend else one for one, mend in zip(pair, new, strict=True))
        cost = terms["repair_cost"] * sum(new) * standing(pair, step)
        return cost + standing(pair, step) / standing(after, step) * onward(after, step)

    return onward(((0, ()), (0, ())), 0)


@pytest.mark.parametrize(("needed", "failure_cost"), [(2, 5_000), (1, 8_000)])
def test_on_a_tiny_problem_the_policy_matches_exhaustive_search(needed, failure_cost):
    terms = COSTS | {"failure_cost": failure_cost}
    plan = bi.system_plan(
        paris(), DETECTION, details=2, needed=needed, service_life=30, step=10, **terms
    )
    best, found = exhaustive(terms, 3 - needed), plan.adaptive
    # The search's own points leave an error of about half a per cent.
    assert found.life_cycle_cost == pytest.approx(
        best, abs=4 * found.life_cycle_cost_error + 0.005 * best
    )
    assert best < 0.9 * plan.periodic.life_cycle_cost


@pytest.mark.slow
def test_a_weighted_law_counts_each_draw_by_its_weight():
    known = {"critical_size": 25, "initial_size": 0.1, "log_rate_sd": 0.3}
    law = bi.GrowthLaw(
        "exponential", log_rate_mean=[-2.3, -1.5], weights=[0.9, 0.1], exact=True, **known
    )
    none = bi.system_plan(law, DETECTION, **TERMS, details=3).none
    wanted = 1 - law.survival(29, 3)[0]
    assert abs(none.failure_probability - wanted) < 4 * none.failure_probability_error


def test_a_limit_is_met_at_a_higher_cost(plan):
    limit = plan.adaptive.failure_probability / 2
    safer = bi.system_plan(paris(), DETECTION, **SMALL, max_failure_probability=limit).adaptive
    assert safer.limit_met
    assert limit / 2 < safer.failure_probability <= limit
    assert safer.life_cycle_cost > plan.adaptive.life_cycle_cost


@pytest.mark.slow
def test_the_seed_and_the_workers_change_no_policy(plan):
    with ThreadPoolExecutor(2) as pool:
        shared = bi.system_plan(paris(), DETECTION, **SMALL, mapper=pool.map)
    assert shared.to_frame().equals(plan.to_frame())
    other = bi.system_plan(paris(), DETECTION, **SMALL, seed=1)
    assert (other.timetable() == plan.timetable()).all()
    assert other.adaptive.life_cycle_cost != plan.adaptive.life_cycle_cost


@pytest.mark.slow
def test_the_risks_after_findings_match_rejection_sampling():
    correlation = {"initial_size": 0.7, "rate": 0.5}
    findings = bi.Findings(["A", "B", "C"], [18, 18, 12], ["crack", "clear", "repaired"])
    terms = SMALL | {"correlation": correlation, "findings": findings}
    advice, rng = bi.system_plan(paris(), DETECTION, **terms).next, np.random.default_rng(1)
    start, fall = cracks(shared_scores(rng, 400_000, 4, correlation), -15.287)
    ends = (start - CRITICAL**-0.75) / fall
    miss = np.exp(-(np.maximum(start - fall * [18, 18, 12, 0], 1e-9) ** (-4 / 3)) / MEAN_SIZE)
    weights = (1 - miss[:, 0]) * miss[:, 1] * (1 - miss[:, 2]) * (ends[:, :2] > 18).all(axis=1)
    start, fall = cracks(rng.standard_normal((3, len(ends))), -15.287)
    ends[:, 2] = 12 + (start - CRITICAL**-0.75) / fall
    falls = np.sort(ends, axis=1)[:, 1]
    weights = weights * (falls > 18) / (weights @ (falls > 18))
    failed, table = np.column_stack([ends, falls]) <= 24, advice.details
    claimed = [*table["failure_probability"], advice.failure_probability]
    errors = [*table["failure_probability_error"], advice.failure_probability_error]
    spread = np.hypot(errors, np.sqrt(weights**2 @ (failed - weights @ failed) ** 2))
    assert (np.abs(claimed - weights @ failed) < 4 * spread).all()
    deciding = weights @ (failed[:, 0] & failed[:, 4]) / (weights @ failed[:, 0])
    assert table.loc["A", "criticality"] == pytest.approx(deciding, rel=0.1)
    assert (advice.now, advice.time) == (18, 24)
    assert "A" in advice.repair + advice.inspect


def test_a_controller_refuses_calls_out_of_turn_and_finds_that_were_not_sought(plan):
    controller = plan.none.policy.start(2)
    with pytest.raises(bi.InputError, match="before inspect"):
        controller.repair(np.zeros((2, 4), bool))
    controller.inspect()
    with pytest.raises(bi.InputError, match="False where nothing was inspected"):
        controller.repair(np.ones((2, 4), bool))
    with pytest.raises(bi.InputError, match="twice"):
        controller.inspect()


class Unnamed(bi.CrackLaw):
    def __init__(self):
        super().__init__({}, critical_size=10, dimensions=2)

    def paths(self, scores):
        start, rate = np.exp(scores[0] / 3), np.exp(scores[1] / 3) / 5
        return bi.Paths(((10 - start) / rate).clip(0), lambda age: start + rate * age)


def test_a_law_of_any_form_is_planned_but_needs_names_for_a_correlation():
    alone = bi.system_plan(Unnamed(), bi.ThresholdDetection(5), **TERMS, details=2).none
    wanted = 1 - Unnamed().survival(29, 2)[0]
    assert alone.failure_probability == pytest.approx(
        wanted, abs=5 * alone.failure_probability_error
    )
    with pytest.raises(bi.InputError, match="score_names"):
        bi.system_plan(Unnamed(), DETECTION, **SMALL, correlation={"stress": 0.5})


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6), st.data())
def test_the_structures_logic_matches_a_count_of_every_case(chances, data):
    needed = data.draw(st.integers(1, len(chances)))
    wanted = sum(
        np.prod(np.where(case, chances, np.subtract(1, chances)))
        for case in itertools.product([False, True], repeat=len(chances))
        if len(case) - sum(case) < needed
    )
    structure = Structure(**TERMS, details=len(chances), needed=needed)
    assert structure.fallen(np.array(chances)[:, None])[0] == pytest.approx(wanted, abs=1e-12)


def test_a_structure_keeps_the_light_draws_of_a_far_tail():
    """16,384 equally weighted draws end at 4 deviations; this risk is decided at 4.7."""
    scores = 2 * np.random.default_rng(0).standard_normal(20_000)
    rates = {"log_rate_mean": -3.3 + 0.3 * scores, "log_rate_sd": 0.1}
    law = bi.GrowthLaw("exponential", critical_size=20, initial_size=0.5, **rates)
    law = law.weighted(np.exp(-0.375 * scores**2))
    plan = bi.system_plan(law, DETECTION, **COSTS, details=1, service_life=20, step=10, seed=0)
    exact = stats.norm.sf(np.log(np.log(40) / 20), -3.3, np.hypot(0.3, 0.1))
    error = plan.none.failure_probability_error
    assert plan.none.failure_probability == pytest.approx(exact, abs=3 * error)
    assert error < exact / 5  # so the check above can tell it from 0
