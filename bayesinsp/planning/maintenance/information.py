"""What information would save: adaptive inspections, foresight, and known parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.integration.estimate import Estimate
from bayesinsp.integration.recursion import Stint, renew
from bayesinsp.planning.maintenance.measure import FULL, Measurement
from bayesinsp.planning.maintenance.policy import Policy, learn, lookahead, policy_totals
from bayesinsp.planning.maintenance.problem import (
    FAILURE,
    INSPECTIONS,
    LOSS,
    REPAIRS,
    TOTALS,
    Problem,
)
from bayesinsp.planning.maintenance.renewal import courses
from bayesinsp.planning.maintenance.rules import measures
from bayesinsp.planning.maintenance.sample import Block, Sample
from bayesinsp.planning.maintenance.sweep import sweep

POINTS_PER_DRAW = 256  # in each of two replicates, where every draw has a strategy of its own


@dataclass(frozen=True, kw_only=True)
class InformationValue:
    """A saving in life-cycle cost, and its two sources. One of the two may be negative."""

    value: float = 0.0
    value_error: float = 0.0
    saved_maintenance: float = 0.0
    saved_maintenance_error: float = 0.0
    reduced_risk: float = 0.0
    reduced_risk_error: float = 0.0

    def __float__(self) -> float:
        return self.value


def valued(saved: Estimate, problem: Problem, bias: Array | None = None) -> InformationValue:
    """Price the totals that are saved. `bias` bounds what they may be out by, besides chance."""
    parts = np.zeros((TOTALS, 3))
    parts[:, 0] = problem.prices
    parts[[INSPECTIONS, REPAIRS], 1] = problem.prices[[INSPECTIONS, REPAIRS]]
    parts[LOSS, 2] = problem.prices[LOSS]
    means, errors = (saved @ parts).mean, (saved @ parts).error
    if bias is not None:
        errors = np.hypot(errors, bias @ parts)
    if means[0] <= 0:
        return InformationValue(value_error=float(errors[0]))
    return _value(means, errors)


def _value(means: Array, errors: Array) -> InformationValue:
    names = ("value", "saved_maintenance", "reduced_risk")
    return InformationValue(
        **dict(zip(names, means.tolist(), strict=True)),
        **dict(zip((f"{name}_error" for name in names), errors.tolist(), strict=True)),
    )


def _added(
    first: InformationValue, second: InformationValue, *, same_draws: bool
) -> InformationValue:
    one, other = (np.array(list(vars(value).values())) for value in (first, second))
    errors = one[1::2] + other[1::2] if same_draws else np.hypot(one[1::2], other[1::2])
    return _value(one[::2] + other[::2], errors)


def adaptive(
    measured: Measurement, fixed: Array, base: InformationValue, rng: np.random.Generator
) -> tuple[InformationValue, Policy, Problem]:
    """Return the value and the policy, with the problem whose thresholds name its outcomes.

    The policy is learnt on some points and judged on others, so its value is one that following it
    delivers. If it is not clearly better than the `fixed` strategy, worth `base`, that is kept.
    """
    problem, proposal = measured.sample.problem, measured.sample.proposal
    problem = replace(problem, thresholds=np.union1d(problem.thresholds, fixed[measures(fixed)]))
    depth = lookahead(problem.count)
    total = FULL.points(problem, min(2**18, 2e7 / 3**depth), 1.2e6, least=1024)
    block = Sample(problem, proposal, total, rng, held=True).whole()
    policy, seed = learn(block, fixed, depth, rng), int(rng.integers(2**63))

    def saved(block: Block) -> Array:
        own = np.random.default_rng([seed, block.points.first])  # whichever thread comes first
        return courses(block, fixed[None]).totals[:, 0] - policy_totals(block, policy, own)

    total = FULL.points(problem, 2**17 if problem.law.draws == 1 else 2**19, 8e6)
    gain = valued(Sample(problem, proposal, total, rng).average(saved), problem)
    if gain.value <= 2 * gain.value_error + 1e-9 * measured.costs.mean.min():
        gain = InformationValue(value_error=gain.value_error if problem.count > 1 else 0.0)
        policy = learn(block, fixed, 0, rng)
    return _added(base, gain, same_draws=problem.law.draws > 1), policy, problem


def perfect(
    measured: Measurement, unseen: Array, least: InformationValue, rng: np.random.Generator
) -> InformationValue:
    """Return what foresight of each failure saves over the strategy `unseen`.

    No inspection is worth more, so an estimate that is under `least` by chance gives way to it.
    """
    sample = measured.sample
    problem = sample.problem
    total = min(sample.groups * sample.size, FULL.points(problem, 2**21, 1e7))

    def saved(block: Block) -> Array:
        own, crossed = (_foreseen(block, crossed=crossed) for crossed in (False, True))
        return courses(block, unseen[None]).totals - np.stack([own, crossed], axis=1)

    found = _between(Sample(problem, sample.proposal, total, rng).average(saved), problem)
    chance = 5 * np.hypot(found.value_error, least.value_error) + 1e-9 * least.value
    return least if 0 < least.value - found.value <= chance else found


def _foreseen(block: Block, *, crossed: bool) -> Array:
    """Return the totals if a doomed detail is repaired at the best time, where that pays."""
    problem, count, groups = block.problem, block.problem.count, np.arange(block.shape[0])

    def own(start: int, after: Mapping[int, Array]) -> Stint:
        details, totals = block.starts[start], np.zeros((len(groups), TOTALS))
        least, when = np.full(len(groups), np.inf), np.zeros(len(groups), dtype=int)
        repaired = np.zeros((count + 1, len(groups)))  # at each later start
        for interval in range(start, count + 1):
            mass = details.weight * (details.interval == interval)
            rescued = mass * (least[:, None] < problem.prices[LOSS] * details.loss)
            totals[:, FAILURE] += (mass - rescued).sum(axis=1)
            totals[:, LOSS] += ((mass - rescued) * details.loss).sum(axis=1)
            repaired[when, groups] += rescued.sum(axis=1)
            if interval < count:
                quoted = problem.renewal_cost(interval, after)[groups ^ 1 if crossed else groups]
                when, least = (
                    np.where(quoted <= least, interval + 1, when),
                    np.minimum(least, quoted),
                )
        totals[:, REPAIRS] = problem.discounts @ repaired[1:]
        return totals, {later: repaired[later] for later in after}

    return renew(count + 1, own)


def parameters(measured: Measurement, best: int, rng: np.random.Generator) -> InformationValue:
    """Return what a strategy for each draw saves over strategy number `best` for them all."""
    problem, cuts = measured.sample.problem, measured.cuts
    if problem.law.draws == 1:
        return InformationValue()
    starts = (cuts[..., None] == problem.options).argmax(axis=2)  # off the grid, a rule is "none"

    def saved(block: Block) -> Array:
        totals = courses(block, np.concatenate([problem.options[starts], cuts[best, None]])).totals
        choices = starts[(totals[:, :-1] @ problem.prices).argmin(axis=1)]
        for _ in range(min(problem.count - 1, 3)):
            choices = sweep(block, choices, problem.prices, len(problem.options))
        both = np.stack([choices, choices[np.arange(len(choices)) ^ 1]], axis=1)
        return totals[:, -1:] - courses(block, problem.options[both]).totals

    total = FULL.points(problem, 2**21, 1.2e7)
    fewest = int(np.clip(total / 200, 32, POINTS_PER_DRAW * problem.count))
    sample = Sample(problem, measured.sample.proposal, total, rng, fewest=fewest)
    return _between(sample.average(saved, len(cuts)), problem)


def _between(saved: Estimate, problem: Problem) -> InformationValue:
    """Value the midpoint of two estimates that enclose the truth, and add half the gap as error.

    Choices made on the points that judge them look too good. Choices made on the other replicate
    of the same draw are too poor, by about as much.
    """
    own, crossed = saved.mean
    return valued(Estimate(saved.rows.mean(axis=1)), problem, (own - crossed) / 2)
