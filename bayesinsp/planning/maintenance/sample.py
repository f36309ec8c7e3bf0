"""Weighted details under each draw, on which every strategy is judged.

A *group* is one draw with one replicate of the points. Every start has points of its own within a
group. A history of renewals passes through each start at most once, so its probability is a
product of independent unbiased estimates under one draw, and is unbiased however few the points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayesinsp.core import cores, progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import BATCHES
from bayesinsp.integration.cells import SampledCells
from bayesinsp.integration.estimate import Averager, Estimate
from bayesinsp.integration.importance import Proposal
from bayesinsp.integration.recursion import follow
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.paths import Paths
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.maintenance.problem import Problem

REPLICATES = 32  # of exact draws, whose only error is that of the points
FEWEST_POINTS = 16  # in a group
BLOCK_VALUES = 400_000
BLOCK_CELLS = 2_000_000  # points times pairs
MOST_DRAWS = 2**19
OVERHEAD_VALUES = 30_000_000  # over all draws, where each needs a table of its own
HELD_VALUES = 5_000_000  # the same, if all the tables are held at once

Found = TypeVar("Found")


def affordable_draws(law: CrackLaw) -> int:
    return min(MOST_DRAWS, OVERHEAD_VALUES // law.overhead)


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
    times: Array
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

    def follow(self, steps: list[int], cuts: Array) -> Iterator[Array]:
        """Yield the masses, (groups, strategies, points), that each of these steps leaves in place.

        `cuts` is (groups or 1, strategies, interventions).
        """
        sizes = {self.times[step]: self.size[step][:, None] for step in steps}

        def kept(step: int, sizes: Array) -> Array:
            return 1 - self.repaired(step, cuts[..., step])

        visits = ((self.times[step], partial(kept, step)) for step in steps)
        return follow(
            Paths(self.fails_at[:, None], sizes.__getitem__), self.weight[:, None], visits
        )


@dataclass(frozen=True, eq=False)
class Points:
    """The details of some groups, before the times are settled."""

    detection: DetectionLaw
    shares: Array
    scores: list[Array]  # by start, as (dimensions, groups, points)
    weights: list[Array]
    paths: list[Paths]
    first: int = 0  # the place of the first group in its sample

    def at(self, problem: Problem) -> Block:
        starts = range(problem.count + 1)
        return Block(problem, self, [self._details(problem, start) for start in starts])

    def _details(self, problem: Problem, start: int) -> Details:
        since, paths = problem.edges[start], self.paths[start]
        fails_at = since + paths.lives
        interval = np.maximum(np.searchsorted(problem.edges[1:], fails_at), start)
        loss = 1.0 * (interval <= problem.count)
        if problem.discount_failure:
            loss *= (1 + problem.discount_rate) ** -np.minimum(fails_at, problem.service_life)
        size, found = {}, {}
        for step in range(start, problem.count):
            size[step] = paths.size_at(problem.times[step] - since)
            found[step] = np.where(interval > step, self.detection.probability(size[step]), 0.0)
        weight = self.weights[start]
        return Details(
            weight, fails_at, interval, loss, size, found, problem.thresholds, problem.times
        )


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

    Replacements, which mostly carry less of the error, get `taper` times fewer. A sample whose
    points are all to be in memory at once is `held`.
    """

    def __init__(
        self,
        problem: Problem,
        proposal: Proposal | SampledCells,
        total: float,
        rng: np.random.Generator,
        *,
        fewest: int = FEWEST_POINTS,
        taper: int = 1,
        held: bool = False,
    ) -> None:
        law = problem.law
        self.problem, self.proposal, self._repaired = problem, proposal, law.repaired
        room = min(affordable_draws(law), HELD_VALUES // law.overhead if held else MOST_DRAWS)
        most = max(BATCHES, min(int(total) // (2 * fewest), room))
        self.strata = problem.ranking.strata(most)
        draws = len(self.strata.index)
        affordable = max(2, int(total) // (2 * draws * fewest) * 2)
        self.replicates = min(REPLICATES, affordable) if law.exact else 2
        self.groups = draws * self.replicates
        self.size = max(fewest, int(total) // self.groups)
        self.later_size = max(fewest, self.size // taper)
        self._shifts = rng.random((problem.count + 1, self.groups, proposal.dimensions))

    def points(self, groups: slice = slice(None)) -> Points:
        draws = np.arange(*groups.indices(self.groups)) // self.replicates
        law, scores, weights = self.problem.law.take(self.strata.index[draws]), [], []
        for start, shifts in enumerate(self._shifts[:, groups]):
            own, shares = self.proposal.points(
                shifts, (self.later_size if start else self.size) - 1
            )
            # The median detail takes up what the weights lack of 1: a control variate that keeps
            # sums unbiased, and makes the probabilities of all outcomes add up exactly.
            scores.append(np.concatenate([own, np.zeros((*own.shape[:2], 1))], axis=2))
            weights.append(np.column_stack([shares, 1 - shares.sum(axis=1)]))
        assert law.detection is not None
        laws = [law, *[self._repaired.take(self.strata.index[draws])] * self.problem.count]
        paths = [one.cohort(z[:-1]).paths_at(z[-1]) for one, z in zip(laws, scores, strict=True)]
        shares = self.strata.weights[draws] / self.replicates
        return Points(law.detection, shares, scores, weights, paths, groups.start or 0)

    def whole(self) -> Block:
        return self.points().at(self.problem)

    def parts(self, width: int) -> list[slice]:
        """Cut the groups into blocks that are small enough to hold `width` values a point."""
        fitting = min(
            BLOCK_VALUES // (max(width, 8) * self.size + self.problem.law.overhead),
            BLOCK_CELLS // (self.problem.pairs * self.size),
        )
        step = max(2, fitting // 2 * 2)
        return [slice(first, first + step) for first in range(0, self.groups, step)]

    def each(self, work: Callable[[Block], Found], width: int) -> Iterator[Found]:
        """Yield `work` of each part's block in order. It runs on threads, so it changes nothing."""
        parts = self.parts(width)
        with progress.task("Following the cracks", len(parts)) as advance:
            for found in cores.mapped(lambda part: work(self.points(part).at(self.problem)), parts):
                yield found
                advance(1)

    def average(self, per_group: Callable[[Block], Array], width: int = 1) -> Estimate:
        """Average, over all groups, a function that gives (groups, ...) for a block."""
        return self.gathered(self.each(per_group, width), width)

    def gathered(self, values: Iterable[Array], width: int) -> Estimate:
        """Average the values of each part in turn."""
        pairs = zip(self.parts(width), values, strict=True)
        return Averager(self.strata, self.replicates).gathered(pairs)
