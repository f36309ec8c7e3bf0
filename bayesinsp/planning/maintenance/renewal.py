"""Strategies judged by renewal over the time of the last repair, within each group.

A point's *mass* is its weight times the probability that it has not been repaired. Detection
scales the mass and is never sampled.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.integration.recursion import Stint, renew
from bayesinsp.planning.maintenance.problem import TOTALS
from bayesinsp.planning.maintenance.rules import NONE, inspects
from bayesinsp.planning.maintenance.sample import Block

MOST_VALUES = 1_500_000  # of mass held at once
CHUNK = 30_000  # of those worked on at once, which stay in the processor's cache
ROUNDING = 1e-13  # two sums of masses that differ by less are the same


@dataclass(frozen=True, eq=False)
class Course:
    """What happens under each strategy, as (groups, strategies, ...)."""

    totals: Array
    inspections: Array  # the probability of one at each intervention
    repairs: Array
    failed: Array  # the probability of failure by each time of the timeline


def stint(block: Block, start: int, cuts: Array) -> tuple[Array, dict[int, Array]]:
    """Return the mass of a start's details that is never repaired, and that repaired at each start.

    `cuts` is (groups or 1, strategies, interventions).
    """
    details, count, shape = (
        block.starts[start],
        block.problem.count,
        (block.shape[0], cuts.shape[1]),
    )
    mass = np.empty((*shape, details.weight.shape[1]))
    repaired = {step + 1: np.zeros(shape) for step in range(start, count)}
    chunk = max(1, CHUNK // details.weight.size)
    for rows in (slice(first, first + chunk) for first in range(0, shape[1], chunk)):
        steps = (start + np.flatnonzero((cuts[:, rows, start:] < NONE).any(axis=(0, 1)))).tolist()
        left, total = details.weight[:, None], np.ones(1)
        for step, left in zip(steps, details.follow(steps, cuts[:, rows]), strict=True):
            taken = total - (total := np.einsum("gsp->gs", left))
            repaired[step + 1][:, rows] = np.where(np.abs(taken) < ROUNDING, 0.0, taken)
        mass[:, rows] = left
    return mass, repaired


def courses(block: Block, cuts: Array, parts: int = 1) -> Course:
    """Follow some strategies, with `parts` times of the timeline in each interval."""
    problem, cuts = block.problem, cuts.reshape(-1, *cuts.shape[-2:])
    timeline = problem.timeline(parts)

    def own(start: int, _: object) -> Stint:
        """Return one detail's failures by each time, its loss, and the start at which it is new."""
        details, (mass, repaired) = block.starts[start], stint(block, start, cuts)
        ahead = timeline[start * parts :]
        outcomes = np.empty((block.shape[0], len(ahead) + 1, mass.shape[2]))
        outcomes[:, :-1] = details.fails_at[:, None] <= ahead[:, None]
        outcomes[:, -1] = details.loss
        sums = np.zeros((*mass.shape[:2], len(timeline) + problem.count + 2))
        sums[..., start * parts : len(timeline) + 1] = mass @ outcomes.mT
        sums[..., len(timeline) + 1 + start] = 1.0
        return sums, repaired

    sums = renew(problem.count + 1, own)
    failed, loss, repairs = (
        sums[..., : len(timeline)],
        sums[..., len(timeline)],
        sums[..., -problem.count :],
    )
    inspections = inspects(cuts) * (1 - failed[..., parts - 1 : -1 : parts])
    totals = [failed[..., -1], loss, inspections @ problem.discounts, repairs @ problem.discounts]
    return Course(np.stack(totals, axis=-1), inspections, repairs, failed)


def pooled(block: Block, cuts: Array) -> Array:
    """Return the totals of any number of strategies, summed over the block's groups."""
    step = max(1, MOST_VALUES // block.starts[0].weight.size)
    parts = [courses(block, cuts[first : first + step]) for first in range(0, len(cuts), step)]
    return np.concatenate([np.tensordot(block.shares, part.totals, axes=1) for part in parts])


def every_strategy(options: Array, count: int) -> Array:
    """Return every choice of one option at each intervention; the last varies fastest."""
    return options[np.indices((len(options),) * count).reshape(count, -1).T]


def follow_all(block: Block, options: Array) -> Array:
    """Return the totals of `every_strategy`, as (groups, strategies, totals).

    This is a fast path. Strategies that begin alike share their mass, and those that end alike
    share what follows a repair, so the last rule of each costs only a matrix product.
    """
    totals = renew(len(block.starts), lambda start, _: _until_repair(block, start, options))
    return totals.reshape(block.shape[0], -1, TOTALS)


def _until_repair(block: Block, start: int, options: Array) -> Stint:
    """Return one detail's totals and repairs, with an axis for the rule at each intervention."""
    problem, details, groups = block.problem, block.starts[start], block.shape[0]

    def spread(values: Array, step: int, *last: int) -> Array:
        axes = [len(options) if start <= at <= step else 1 for at in range(problem.count)]
        return values.reshape(groups, *axes, *last)

    mass = details.weight[:, None]
    total = np.zeros((groups, 1, TOTALS))
    dies = mass * (details.interval == start)[:, None]
    total[..., 0], total[..., 1] = dies.sum(axis=2), (dies * details.loss[:, None]).sum(axis=2)
    alive, repairs = 1 - total[..., 0], {}
    for step in range(start, problem.count):
        taken = details.repaired(step, options[None])
        kept = 1 - taken
        dies = kept * (details.interval == step + 1)[:, None]
        failed, repaired = mass @ dies.mT, mass @ taken.mT
        loss = mass @ (dies * details.loss[:, None]).mT if problem.discount_failure else failed
        discount = problem.discounts[step]
        inspected = alive[..., None] * inspects(options) * discount
        gained = np.stack([failed, loss, inspected, repaired * discount], axis=-1)
        total = (total[:, :, None] + gained).reshape(groups, -1, TOTALS)
        alive = (alive[..., None] - repaired - failed).reshape(groups, -1)
        repairs[step + 1] = spread(repaired, step)
        if step < problem.count - 1:
            mass = (mass[:, :, None] * kept[:, None]).reshape(groups, -1, mass.shape[2])
    return spread(total, problem.count, TOTALS), repairs
