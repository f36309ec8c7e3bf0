"""Weighted details under each draw, on which every strategy is judged.

A *group* is one draw with one replicate of the points. Every start has points of its own within a
group. A history of renewals passes through each start at most once, so its probability is a
product of independent unbiased estimates under one draw, and is unbiased however few the points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import BATCHES
from bayesinsp.laws.growth.cohort import Cohort, Units
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.planning.maintenance.cells import Cells
from bayesinsp.planning.maintenance.estimate import Estimate
from bayesinsp.planning.maintenance.focus import affordable_draws, segments
from bayesinsp.planning.maintenance.problem import Problem
from bayesinsp.planning.maintenance.proposal import Proposal

REPLICATES = 32  # of exact draws, whose only error is that of the points
FEWEST_POINTS = 16  # in a group
BLOCK_VALUES = 400_000
BLOCK_CELLS = 2_000_000  # points times pairs


def random_axes(law: GrowthLaw) -> list[bool]:
    """Tell which of the initial size, the stress and the rate scatter between details."""
    load = law.form.load
    return [law.form.initial != "constant", load is not None and load.stress_cov > 0, True]


@dataclass(frozen=True, eq=False)
class Details:
    """The details that are new at one start. Arrays are (groups, points), keyed by intervention."""

    weight: Array
    fails_at: Array
    interval: Any  # in which each fails if left alone; one past the last if it survives
    loss: Array  # the discount of that failure, and 0 without one
    size: dict[int, Array]
    found: dict[int, Array]  # the probability of detection, and 0 after failure
    thresholds: Array
    _bands: dict[int, Any] = field(default_factory=dict)

    def band(self, step: int) -> Any:
        """Return how many thresholds each crack has reached."""
        if step not in self._bands:
            self._bands[step] = np.searchsorted(self.thresholds, self.size[step], side="right")
        return self._bands[step]

    def repaired(self, step: int, cuts: Array) -> Array:
        """Return the probability of repair under `cuts`, (groups or 1, rules), for each point."""
        chance = (self.size[step][:, None] >= cuts[..., None]).astype(np.float64)
        chance *= self.found[step][:, None]
        if cuts.min() < 0:
            groups, rules = np.nonzero(np.broadcast_to(cuts < 0, chance.shape[:2]))
            chance[groups, rules] = self.interval[groups] > step
        return chance


@dataclass(frozen=True, eq=False)
class Points:
    """The details of some groups, before the times are settled."""

    groups: slice
    rows: Any  # the draw of each group
    shares: Array
    scores: Array  # (dimensions, groups, points of every start)
    weights: list[Array]  # by start
    units: list[Units]
    lives: list[Array]

    def at(self, problem: Problem) -> Block:
        starts = range(problem.count + 1)
        return Block(problem, self, [self._details(problem, start) for start in starts])

    def _details(self, problem: Problem, start: int) -> Details:
        since, detection = problem.edges[start], problem.detection.take(self.rows)
        fails_at = since + self.lives[start]
        interval = np.maximum(np.searchsorted(problem.edges[1:], fails_at), start)
        loss = 1.0 * (interval <= problem.count)
        if problem.discount_failure:
            loss *= (1 + problem.discount_rate) ** -np.minimum(fails_at, problem.service_life)
        size, found = {}, {}
        for step in range(start, problem.count):
            size[step] = self.units[start].size_at(problem.times[step] - since)
            found[step] = detection.probability(size[step]) * (interval > step)
        weight = self.weights[start]
        return Details(weight, fails_at, interval, loss, size, found, problem.thresholds)


@dataclass(frozen=True, eq=False)
class Block:
    """Some groups' details at the problem's times. Groups 2i and 2i + 1 share their draw."""

    problem: Problem
    points: Points
    starts: list[Details]

    @property
    def shares(self) -> Array:
        return self.points.shares

    @property
    def shape(self) -> tuple[int, ...]:
        return self.starts[0].weight.shape


class Sample:
    """About `total` points a start, spread over the draws, which are thinned if too many.

    Replacements, which mostly carry less of the error, get `taper` times fewer.
    """

    def __init__(
        self,
        problem: Problem,
        proposal: Proposal | Cells,
        total: float,
        rng: np.random.Generator,
        *,
        fewest: int = FEWEST_POINTS,
        taper: int = 1,
    ) -> None:
        law = problem.law
        self.problem, self.proposal = problem, proposal
        self.segments = segments(law)
        most = max(BATCHES, min(int(total) // (2 * fewest), affordable_draws(law)))
        self.rows, self.shares = np.arange(law.draws), law.shares
        if law.draws > most:
            running = np.cumsum(problem.focus)
            self.rows = np.searchsorted(
                running, (np.arange(most) + rng.random()) / most * running[-1]
            )
            shares = law.shares[self.rows] / problem.focus[self.rows]
            self.shares = shares / shares.sum()
        draws = len(self.rows)
        self.exact = law.exact and draws == law.draws
        affordable = max(2, int(total) // (2 * draws * fewest) * 2)
        self.replicates = min(REPLICATES, affordable) if self.exact else 2
        self.groups = draws * self.replicates
        self.size = max(fewest, int(total) // self.groups)
        self.later_size = max(fewest, self.size // taper)
        # Sampled draws are batched in the order of their chains; nodes are dealt out in turn.
        batch = np.arange(draws) % BATCHES if law.exact else self.rows * BATCHES // law.draws
        self.batch = np.unique(batch, return_inverse=True)[1]
        self._shifts = rng.random((self.groups, problem.count + 1, proposal.dimensions))

    def points(self, groups: slice = slice(None)) -> Points:
        draws = np.arange(self.groups)[groups] // self.replicates
        shifts = self._shifts[groups]
        parts = self._scores(shifts[:, :1], self.size), self._scores(shifts[:, 1:], self.later_size)
        scores, weights = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        law, axes = self.problem.law.take(self.rows[draws]), iter(scores)
        initial, stress, rate = (
            next(axes) if random else np.zeros((1, 1)) for random in random_axes(law)
        )
        cohort = law.cohort(initial, stress)
        rates = cohort.rates(cohort.noise.from_scores(rate))
        ends = self.size + self.later_size * np.arange(self.problem.count + 1)
        spans = [slice(*span) for span in pairwise([0, *ends])]
        units = [
            Units(_part(cohort, span), np.clip(rates[:, span], 1e-300, 1e300)) for span in spans
        ]
        shares = self.shares[draws] / self.replicates
        lives = [part.lives for part in units]
        by_start = [np.ascontiguousarray(weights[:, span]) for span in spans]
        return Points(groups, self.rows[draws], shares, scores, by_start, units, lives)

    def _scores(self, shifts: Array, size: int) -> tuple[Array, Array]:
        """Return the scores and the weights of some starts, side by side in each group."""
        groups, _, dimensions = shifts.shape
        scores, weights = self.proposal.points(shifts.reshape(-1, dimensions), size - 1)
        # The median detail takes up what the weights lack of 1: a control variate that keeps
        # sums unbiased, and makes the probabilities of all outcomes add up exactly.
        scores = np.pad(scores, ((0, 0), (0, 0), (0, 1)))
        weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
        return scores.reshape(dimensions, groups, -1), weights.reshape(groups, -1)

    def whole(self) -> Block:
        return self.points().at(self.problem)

    def blocks(self, width: int) -> Iterator[Block]:
        """Yield the groups in blocks that are small enough to hold `width` values a point."""
        fitting = min(
            BLOCK_VALUES // (max(width, 8) * self.size + self.segments),
            BLOCK_CELLS // (self.problem.pairs * self.size),
        )
        step = max(2, fitting // 2 * 2)
        for first in range(0, self.groups, step):
            yield self.points(slice(first, first + step)).at(self.problem)

    def average(self, per_group: Callable[[Block], Array], width: int = 1) -> Estimate:
        """Average, over all groups, a function that gives (groups, ...) for a block."""
        shares = np.bincount(self.batch, self.shares)
        sums: Any = None
        for block in self.blocks(width):
            values = per_group(block)
            if sums is None:
                sums = np.zeros((len(shares) * self.replicates, values[0].size))
            draws, replicates = np.divmod(
                np.arange(self.groups)[block.points.groups], self.replicates
            )
            cells = self.batch[draws] * self.replicates + replicates
            within = self.shares[draws] / np.maximum(shares[self.batch[draws]], 1e-300)
            shape = len(sums), len(cells)
            adding = sparse.csc_array((within, cells, np.arange(len(cells) + 1)), shape=shape)
            sums += adding @ values.reshape(len(values), -1)
        means = sums.reshape(len(shares), self.replicates, *values.shape[1:])
        return Estimate(means, shares, self.exact)


def _part(cohort: Cohort, units: slice) -> Cohort:
    """Return some of a cohort's units, which share its kernel."""
    names = ("log_initial_size", "log_failure_size", "log_stop_size", "rate_location")
    arrays = {name: getattr(cohort, name) for name in names}
    return replace(cohort, **{name: a[:, units] for name, a in arrays.items() if a.shape[1] > 1})
