"""Policies whose actions depend on what earlier inspections of the detail have shown.

A *node* is a history of outcomes. Outcome 0 is "nothing found", or no inspection; outcome 1 + b is
a crack found that has reached b thresholds. Node 0 of every intervention follows a fixed strategy,
and takes the histories that are too rare to learn from.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.integration.recursion import Stint, renew
from bayesinsp.planning.maintenance.problem import INSPECTIONS, REPAIRS, TOTALS, Problem
from bayesinsp.planning.maintenance.renewal import courses
from bayesinsp.planning.maintenance.rules import inspects
from bayesinsp.planning.maintenance.sample import Block, Details
from bayesinsp.planning.maintenance.sweep import failure_prices

FEWEST_PATHS = 24  # that a node needs to have its own action
PATHS_PER_POINT = 4  # beyond which the least important are thinned at random


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes at one intervention."""

    inspect: Any  # (nodes,)
    repair: Any  # (nodes, outcomes)
    child: Any  # (nodes, outcomes): the node at the next intervention, if not repaired
    chance: Array  # (nodes, outcomes): the probability of getting there from the start


Policy = list[dict[int, Level]]  # by start and intervention; a new detail begins at the last node


@dataclass(frozen=True, eq=False)
class Portions:
    """Parts of the points' mass, each with one history."""

    point: Any  # an index into the flattened groups and points
    mass: Array
    node: Any

    def __getitem__(self, index: Any) -> Portions:
        return Portions(self.point[index], self.mass[index], self.node[index])

    def total(self, nodes: int, values: Array | None = None) -> Array:
        weights = self.mass if values is None else self.mass * values.ravel()[self.point]
        return np.bincount(self.node, weights, nodes).astype(np.float64)

    def alive(self, details: Details, step: int) -> Portions:
        return self[details.interval.ravel()[self.point] > step]

    def observed(self, details: Details, step: int, inspected: Any = True) -> Portions:
        """Split the paths that are inspected. Each node becomes node * outcomes + outcome."""
        seen = self.mass * details.found[step].ravel()[self.point] * inspected
        blank = self.node * (len(details.thresholds) + 2)
        found = blank + 1 + details.band(step).ravel()[self.point]
        mass = np.concatenate([self.mass - seen, seen])
        return Portions(np.tile(self.point, 2), mass, np.concatenate([blank, found]))[mass != 0]

    def thinned(self, most: int, stakes: Array, rng: np.random.Generator) -> Portions:
        """Drop paths at random, mostly those with little at stake, keeping every sum unbiased."""
        if len(self.mass) <= most:
            return self
        importance = np.abs(self.mass) * stakes.ravel()[self.point] + 1e-300
        chance = importance / importance.max()
        for _ in range(6):
            chance = np.minimum(1.0, chance * (most / chance.sum()))
        return Portions(self.point, self.mass / chance, self.node)[rng.random(len(chance)) < chance]


def lookahead(count: int) -> int:
    """Return how many interventions each decision weighs before it assumes the fixed strategy."""
    return count if count <= 5 else 3 if count <= 12 else 2


def learn(block: Block, fixed: Array, depth: int, rng: np.random.Generator) -> Policy:
    """Choose every action by backward induction over the next `depth` interventions."""
    problem = block.problem
    renewed = courses(block, fixed[None]).repairs[:, 0]
    policy: Policy = [{} for _ in block.starts]

    def own(start: int, after: Mapping[int, Array]) -> Stint:
        # That a repair was needed says something about the draw that the new detail shares.
        shares = block.shares * (np.maximum(renewed[:, start - 1], 0) + 1e-12 if start else 1)
        shares = block.shares if problem.law.draws == 1 else shares / shares.sum()
        renewals = {step: problem.renewal_cost(step, after) for step in range(start, problem.count)}
        policy[start] = _Learner(block, start, fixed, renewals).levels(shares, depth, rng)
        advance(problem.count + 1 - start)
        return _stint(block, start, policy[start], rng)

    with progress.task("Learning an adaptive policy", sum(range(len(policy) + 1))) as advance:
        renew(len(policy), own)
    return policy


def policy_totals(block: Block, policy: Policy, rng: np.random.Generator) -> Array:
    """Return the totals of a policy, as (groups, totals)."""
    return renew(len(policy), lambda start, _: _stint(block, start, policy[start], rng))


def _stint(block: Block, start: int, levels: dict[int, Level], rng: np.random.Generator) -> Stint:
    problem, details, (groups, size) = block.problem, block.starts[start], block.shape
    first = len(levels[start].inspect) - 1 if levels else 0
    paths = Portions(
        np.arange(groups * size), details.weight.ravel(), np.full(groups * size, first)
    )
    totals, stakes, replaced = np.zeros((groups, TOTALS)), _stakes(details, problem), {}

    def by_group(part: Portions, values: Array | None = None) -> Array:
        return Portions(part.point, part.mass, part.point // size).total(groups, values)

    for step in range(start, problem.count + 1):
        dying = paths[details.interval.ravel()[paths.point] == step]
        totals[:, :2] += np.column_stack([by_group(dying), by_group(dying, details.loss)])
        if step == problem.count:
            break
        level, discount = levels[step], problem.discounts[step]
        paths = paths.alive(details, step).thinned(2 * PATHS_PER_POINT * groups * size, stakes, rng)
        totals[:, INSPECTIONS] += discount * by_group(paths[level.inspect[paths.node]])
        repaired, paths = _advanced(paths, details, step, level)
        replaced[step + 1] = by_group(repaired)
        totals[:, REPAIRS] += discount * replaced[step + 1]
    return totals, replaced


def _advanced(
    paths: Portions, details: Details, step: int, level: Level
) -> tuple[Portions, Portions]:
    """Return the paths that are repaired, and the others at their next nodes."""
    fate = np.where(level.repair, -1, level.child)
    matters = fate[paths.node, 1 + details.band(step).ravel()[paths.point]] != fate[paths.node, 0]
    split = paths.observed(details, step, level.inspect[paths.node] & matters)
    moved = Portions(split.point, split.mass, fate.ravel()[split.node])
    return moved[moved.node < 0], moved[moved.node >= 0]


def _stakes(details: Details, problem: Problem) -> Array:
    return failure_prices(details, problem.prices, problem.count) + problem.prices[2:].sum()


class _Learner:
    """Grows the tree of the detail that is new at one start."""

    def __init__(self, block: Block, start: int, fixed: Array, renewals: dict[int, Array]) -> None:
        self.problem, self.details, self.start = block.problem, block.starts[start], start
        self.fixed, self.outcomes = fixed, len(self.problem.thresholds) + 2
        self.fees = self.problem.prices[INSPECTIONS] * self.problem.discounts
        self.failure = failure_prices(self.details, self.problem.prices, self.problem.count)
        if self.problem.law.draws == 1:
            renewals = {step: np.full_like(costs, costs.mean()) for step, costs in renewals.items()}
        self.renewals = {step: np.repeat(costs, block.shape[1]) for step, costs in renewals.items()}
        self.onward, onward = (
            {},
            self.failure,
        )  # under the fixed strategy, if not repaired at a step
        for step in reversed(range(start, self.problem.count)):
            self.onward[step], cut = onward, fixed[None, step, None]
            chance = self.details.repaired(step, cut)[:, 0]
            onward = onward + chance * (renewals[step][:, None] - onward)
            onward = onward + self.fees[step] * inspects(cut) * (self.details.interval > step)

    def levels(self, shares: Array, depth: int, rng: np.random.Generator) -> dict[int, Level]:
        mass = self.details.weight * shares[:, None]
        mass[:, -1] = 0.0  # the median detail's weight may be negative
        nodes, levels = 2 if depth else 1, {}
        paths = Portions(
            np.arange(mass.size), mass.ravel() / mass.sum(), np.full(mass.size, nodes - 1)
        )
        stakes = _stakes(self.details, self.problem)
        for step in range(self.start, self.problem.count):
            paths = paths.alive(self.details, step).thinned(
                PATHS_PER_POINT * mass.size, stakes, rng
            )
            levels[step] = self._level(paths, nodes, step, depth)
            paths = _advanced(paths, self.details, step, levels[step])[1]
            nodes = int(levels[step].child.max()) + 1
        return levels

    def _level(self, paths: Portions, nodes: int, step: int, depth: int) -> Level:
        cut = self.fixed[step]
        usual = np.append(cut < 0, np.append(0.0, self.problem.thresholds) >= cut)
        _, inspect, repair = self._decide(paths[paths.node > 0], nodes, step, depth)
        inspect[0] = inspects(cut)
        split = paths.observed(self.details, step, inspect[paths.node])
        support = np.bincount(split.node, minlength=repair.size).reshape(repair.shape)
        learnt = support >= np.where(inspect[:, None], FEWEST_PATHS, 1)
        learnt[0] = False
        repair = _filled(repair, learnt, usual, keep_usual=bool(inspects(cut)))
        repair[0] = usual
        grows = learnt & ~repair & (step < self.problem.count - 1)
        child = np.cumsum(grows).reshape(grows.shape) * grows
        return Level(inspect, repair, child, split.total(repair.size).reshape(repair.shape))

    def _decide(self, paths: Portions, nodes: int, step: int, depth: int) -> tuple[Array, Any, Any]:
        """Return each node's least cost, whether it inspects, and the outcomes that it repairs."""
        renewal = self.renewals[step]
        leave, renew = self._unrepaired(paths, nodes, step, depth), paths.total(nodes, renewal)
        split = paths.observed(self.details, step)
        used = np.bincount(split.node, minlength=nodes * self.outcomes) > 0
        split, count = (
            Portions(split.point, split.mass, np.cumsum(used)[split.node] - 1),
            int(used.sum()),
        )
        costs: Array = np.zeros((2, used.size))
        costs[:, used] = self._unrepaired(split, count, step, depth), split.total(count, renewal)
        costs = costs.reshape(2, nodes, self.outcomes)
        informed = costs.min(axis=0).sum(axis=1) + self.fees[step] * paths.total(nodes)
        unseen = np.minimum(leave, renew)
        inspect = informed < unseen * (1 - 1e-9)
        repair = np.where(inspect[:, None], costs[1] < costs[0], (renew < leave)[:, None])
        return np.minimum(informed, unseen), inspect, repair

    def _unrepaired(self, paths: Portions, nodes: int, step: int, depth: int) -> Array:
        if depth <= 1 or step == self.problem.count - 1:
            return paths.total(nodes, self.onward[step])
        lasts = self.details.interval.ravel()[paths.point] > step + 1
        failing = paths[~lasts].total(nodes, self.failure)
        return failing + self._decide(paths[lasts], nodes, step + 1, depth - 1)[0]


def _filled(repair: Any, learnt: Any, usual: Any, *, keep_usual: bool) -> Any:
    """Settle the rare outcomes: repair any crack larger than one that is repaired.

    A rare crack is left alone if a larger one is. Beyond all that were learnt it follows the fixed
    rule, or is repaired if that rule does not inspect.
    """
    above = np.maximum.accumulate((repair & learnt)[:, 1:], axis=1)
    below = np.maximum.accumulate((~repair & learnt)[:, :0:-1], axis=1)[:, ::-1]
    guess = ~below & (above | usual[1:] | repair[:, 1:] | (not keep_usual))
    return np.where(learnt, repair, np.column_stack([repair[:, 0], guess]))
