"""What a policy costs, from simulated lives that are run through its controller.

Failures are rare, so they are not counted but worked out. Given a world and the outcomes so far,
details are independent, and the recursion gives each one's probability of having failed; the
structure's logic gives the probability that it falls in the next step. A life is followed on past
its fall, so falls after the first are counted and taken off. Nothing is binned.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.planning.system.worlds import Worlds, picked

TOTALS = (
    "life_cycle_cost",
    "failure_probability",
    "maintenance_cost",
    "inspections",
    "repairs",
    "campaigns",
)
COST, FAILURE, UPKEEP = range(3)


class Rehearsal:
    """Pools of paths for some worlds, and `each` lives in each, which every policy meets alike."""

    def __init__(self, worlds: Worlds, size: int, count: int, each: int, rng: Any) -> None:
        self.worlds, self.each, self.seed = worlds, each, rng.integers(2**63)
        self.structure = structure = worlds.structure
        pools = [
            worlds.pool(kind, repaired, size, count // (1 + repaired), rng)
            for repaired in (False, True)
            for kind in range(len(structure.kinds))
        ]
        self.masses, self.lives, self.misses = (
            np.concatenate([getattr(pool, name) for pool in pools])
            for name in ("masses", "lives", "misses")
        )
        self.edges, self.losses = structure.spans(structure.parts)
        ages = np.round((self.edges - structure.times[:-1, None]) / structure.step, 9).clip(0)
        ages, places = np.unique(ages, return_inverse=True)
        self.places = places.reshape(structure.steps, -1)  # of each edge's age, by the birth
        self.ended = np.array(
            [np.searchsorted(x, ages * structure.step, "right") for x in self.lives]
        )
        self.ended[:, 0] = 0  # a detail that is new has yet to fail

    def run(self, policy: Any) -> Array:
        """Return each world's means of TOTALS, and then of its failure in each step."""
        structure, count, parts = self.structure, len(self.worlds.draws), self.structure.parts
        each = self.each if getattr(policy, "steps", 1) else 1  # no outcome, so nothing to sample
        lives, rng = count * each, np.random.default_rng(self.seed)
        pools = structure.kind_of[:, None] * count + np.repeat(np.arange(count), each)
        fresh, histories = pools + len(self.masses) // 2, _Histories(self, pools)
        strata = rng.permuted(np.broadcast_to(np.arange(each), (len(pools), count, each)), axis=2)
        marks = (strata.reshape(pools.shape) + rng.random(pools.shape)) / each
        paths, luck = picked(self.masses, pools, marks), rng.random(pools.shape)
        ends, controller = self.lives[pools, paths], policy.start(lives)
        costs = np.array([(k.inspection_cost, k.repair_cost) for k in structure.kinds])
        costs = costs[structure.kind_of].T
        totals, surprises = np.zeros((len(TOTALS) + structure.steps, lives)), np.zeros((4, lives))
        repeats = np.zeros((1 + structure.steps, lives))
        before, down, fell = np.zeros(lives), np.zeros(lives, bool), np.zeros(lives, bool)
        for step, time in enumerate(progress.each("Simulating structures", structure.times[:-1])):
            if step:
                inspected = controller.inspect().T
                found, (details, at) = np.zeros(pools.shape, bool), np.nonzero(inspected)
                seen, discount = (details, at), structure.discounts[step]
                if len(at):
                    # One number for each detail settles its outcomes in turn, under any policy.
                    miss, left = histories.miss(step, seen, paths[seen]), luck[seen]
                    found[seen] = hits = left >= miss
                    luck[seen] = (left - hits * miss) / np.where(hits, 1 - miss, miss)
                    chance = histories.update(step, seen, hits)
                    surprise = (hits - chance) * costs[1, details]
                    for row, weight in enumerate((1.0, chance)):
                        total = np.bincount(at, surprise * weight, lives)
                        surprises[row::2] += np.outer([discount, 1 - time / self.edges[-1]], total)
                repaired = controller.repair(found.T).T
                if len((new := np.nonzero(repaired))[0]):
                    histories.renew(step, new, fresh[new])
                    paths[new] = picked(self.masses, fresh[new], rng.random(len(new[0])))
                    luck[new] = rng.random(len(new[0]))
                    ends[new] = time + self.lives[fresh[new], paths[new]]
                numbers = np.array([np.bincount(at, None, lives), np.bincount(new[1], None, lives)])
                if len(worked := np.flatnonzero(held := numbers.any(axis=0))):
                    cost = (
                        np.bincount(at, costs[0, details], lives) + held * structure.campaign_cost
                    )
                    cost = cost + np.bincount(new[1], costs[1, new[0]], lives)
                    totals[UPKEEP : len(TOTALS)] += (
                        np.vstack([discount * cost, numbers, held]) * ~fell
                    )
                    before[worked] = histories.fallen(step * parts, worked)
                    down[worked] = self._down(ends[:, worked] < time)
            for span in range(step * parts, (step + 1) * parts):
                after = histories.fallen(span + 1, slice(None))
                now = self._down(ends <= self.edges[span + 1])
                falls = after - before
                if len(again := np.flatnonzero(fell & ~down)):
                    broken = ends[:, again] <= self.edges[span]
                    repeats[:, again] += np.outer(
                        np.r_[self.losses[span], np.arange(structure.steps) == step],
                        histories.falling(span, again, broken),
                    )
                totals[COST] += self.losses[span] * falls
                totals[len(TOTALS) + step] += falls
                before, down, fell = after, now, fell | now
        if totals[len(TOTALS) :].sum() >= 1:  # with fewer falls, one would take off far too much
            totals[np.r_[COST, len(TOTALS) : len(totals)]] -= repeats
        # More finds than the recursion expected are luck, with a mean of 0: regress it out.
        centred: Any = surprises.reshape(4, count, each)
        centred = (centred - centred.mean(axis=2, keepdims=True)).reshape(4, -1)
        centred = centred * np.repeat(self.worlds.weights**2, each)
        work = totals[UPKEEP : len(TOTALS)]
        if lives >= 200:
            work -= np.linalg.lstsq(centred @ surprises.T, centred @ work.T, 1e-6)[0].T @ surprises
        totals[COST] += totals[UPKEEP]
        totals[FAILURE] = totals[len(TOTALS) :].sum(axis=0)
        return totals.reshape(-1, count, each).mean(axis=2).T

    def _down(self, failed: Any) -> Any:
        groups = self.structure.logic
        return np.any([failed[members].sum(0, np.int16) >= fatal for members, fatal in groups], 0)


class _Histories:
    """The masses that each detail's outcomes leave. Details with the same past share a row."""

    def __init__(self, trial: Rehearsal, pools: Any) -> None:
        self.trial, self.rows, room = trial, pools.copy(), 2 * pools.size + len(trial.masses)
        self.masses = np.empty((room, trial.masses.shape[1]), np.float32)
        self.failed = np.zeros((len(trial.edges), room), np.float32)
        self.pools, self.births = np.zeros((2, room), np.intp)
        first = np.arange(len(trial.masses) // 2)
        self._enter(first, trial.masses[first], first, np.zeros_like(first), 0)

    def miss(self, step: int, where: Any, paths: Any) -> Any:
        rows = self.rows[where]
        return self.trial.misses[self.pools[rows], step - self.births[rows], paths]

    def update(self, step: int, where: Any, found: Any) -> Any:
        """Take in outcomes, and return the probability that each had of being a find."""
        keys, places = np.unique(2 * self.rows[where] + found, return_inverse=True)
        new, shares = self._free(len(keys)), np.empty(len(keys))
        for part in (slice(at, at + 256) for at in range(0, len(keys), 256)):
            rows, hit = np.divmod(keys[part], 2)
            pools, births = self.pools[rows], self.births[rows]
            masses = np.abs(
                hit[:, None].astype(np.float32) - self.trial.misses[pools, step - births]
            )
            masses *= self.masses[rows]
            shares[part] = total = masses.sum(axis=1) + np.float32(1e-37)
            self._enter(new[part], masses / total[:, None], pools, births, step)
        self.rows[where] = new[places]
        return np.where(found, shares[places], 1 - shares[places])

    def renew(self, step: int, where: Any, pools: Any) -> None:
        pools, places = np.unique(pools, return_inverse=True)
        new = self._free(len(pools))
        self._enter(new, self.trial.masses[pools], pools, np.full(len(pools), step), step)
        self.rows[where] = new[places]

    def fallen(self, edge: int, lives: Any) -> Array:
        return self.trial.structure.fallen(self.failed[edge].take(self.rows[:, lives]))

    def falling(self, span: int, lives: Any, broken: Any) -> Array:
        """Return the probability of a fall in a span, given which details are broken before it."""
        start, end = self.failed[span : span + 2, self.rows[:, lives]]
        return self.trial.structure.fallen(np.where(broken, 1, (end - start) / (1 - start + 1e-30)))

    def _free(self, count: int) -> Any:
        free = np.ones(len(self.pools), bool)
        free[self.rows] = False
        return np.flatnonzero(free)[:count]

    def _enter(self, rows: Any, masses: Any, pools: Any, births: Any, step: int) -> None:
        trial, ahead = self.trial, slice(step * self.trial.structure.parts, None)
        self.masses[rows], self.pools[rows], self.births[rows] = masses, pools, births
        ended = trial.ended[pools[:, None], trial.places[births, ahead]]
        sums = np.cumsum(masses[:, : max(ended.max(), 1)], axis=1)
        failed = np.take_along_axis(sums, ended - 1, axis=1) * (ended > 0)
        self.failed[ahead, rows] = np.minimum(failed, 1).T
