"""Fast paths behind `Intervals`. A property test holds each to the plain recursion."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.integration.cells import LEAST_SINGLE, between, gauss_points, summed_lives
from bayesinsp.integration.intervals import Intervals, Mesh, Sums
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.paths import Cohort, Paths
from bayesinsp.laws.inspection.detection import DetectionLaw

TABLE_POINTS = 160
TABLE_REACH = 12.0  # the miss probability is tabulated to within exp(-this) of the end of life
FAR = 1e4  # stands for an infinite pace, so that differences stay numbers


def fastest(cohort: Cohort, detection: DetectionLaw, weights: Array, mesh: Mesh) -> Intervals:
    """Return the fastest way to sum these units' intervals that holds for them."""
    if (threshold := detection.threshold()) is not None:
        return ThresholdIntervals(cohort, detection, weights, mesh, threshold)
    if isinstance(cohort, DamageCohort) and not detection.jumps().size:
        return TabulatedIntervals(cohort, detection, weights, mesh)
    return Intervals(cohort, detection, weights, mesh)


@dataclass(frozen=True, eq=False)
class ThresholdIntervals(Intervals):
    """Cracks that are found for certain from one size on: each mass is one cell's probability."""

    threshold: Array

    def _paces(self, ages: Array) -> list[Array]:
        """Return those that reach the threshold, and failure, by each age."""
        if isinstance(self.cohort, DamageCohort):
            return [first - np.log(ages) for first in self._at_one]
        return [self.cohort.pace_to(size, ages) for size in (self.threshold, np.inf)]

    @cached_property
    def _at_one(self) -> list[Array]:
        return [self.cohort.pace_to(size, np.ones(1)) for size in (self.threshold, np.inf)]

    def sums(self, edges: Array, ages: Array | None = None, *, timed: bool = False) -> Sums:
        cohort, ends = self.cohort, edges[1:]
        seen, fails = self._paces(ends)
        unseen = np.concatenate([np.full((*seen.shape[:2], 1), np.inf), seen[..., :-1]], axis=-1)
        gaps = np.flatnonzero((fails < unseen).any(axis=(0, 1)))  # where a crack can slip through
        low, high = cohort.scores(fails[..., gaps]), cohort.scores(unseen[..., gaps])
        failing = between(low, high)

        def spread(values: Array, at: np.ndarray = gaps, count: int = len(ends)) -> Array:
            result = np.zeros((len(self.weights), count))
            result[:, at] = self.pooled(values)
            return result

        sums = Sums(self.pooled(special.ndtr(cohort.scores(seen))), spread(failing))
        if timed:
            served = np.fmin(summed_lives(cohort, low, high), failing * ends[gaps])
            sums = replace(sums, failed_age=spread(served))
        if ages is None:
            return sums
        within = np.searchsorted(ends, ages)
        in_service = np.column_stack([self.weights.sum(axis=1), sums.passed])[:, within]
        risky = np.flatnonzero(np.isin(within, gaps))
        fails, unseen = cohort.pace_to(np.inf, ages[risky]), unseen[..., within[risky]]
        in_service[:, risky] = self.pooled(special.ndtr(cohort.scores(np.minimum(fails, unseen))))
        density = spread(self.density(ages[risky]) * (fails <= unseen), risky, len(ages))
        return replace(sums, density=density, in_service=in_service)


@dataclass(frozen=True, eq=False)
class TabulatedIntervals(Intervals):
    """Under da/dt = Q g(a), a crack's size depends only on the share of its life that has passed.

    That share stands for the size, and each unit's miss probability is tabulated once against it.
    For a crack that stops under the stress intensity threshold, "life" is the age at which it
    stops.
    """

    cohort: DamageCohort

    @cached_property
    def _span(self) -> Array:
        return replace(self.cohort, log_failure_size=self.cohort.log_last_size).span

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The log miss probability, and its rise to the next point, as (points, units).

        Single precision is much quicker, and errs far less than the interpolation.
        """
        places = np.linspace(0, 1, TABLE_POINTS * self.mesh.fineness)
        damages = np.minimum(self._span, 1e300)[..., None] * -np.expm1(-TABLE_REACH * places**2)
        logs = np.maximum(self.detection.log_miss(self.cohort.size_after(damages)), LEAST_SINGLE)
        if logs[..., 0].size > 1:  # or else all the units share one
            logs = np.broadcast_to(logs, (*self.weights.shape, len(places)))
        table = logs.reshape(-1, len(places)).T.astype(np.float32, order="C")
        return table, np.diff(table, axis=0, append=table[-1:])

    def missed(self, sizes: Array) -> Array:
        """Return the miss probability at these shares of life, as (shares, units)."""
        table, slopes = self._table
        depth = -np.log1p(-np.minimum(sizes, 1 - 1e-9))
        places = np.sqrt(np.minimum(depth / TABLE_REACH, 1.0)) * (len(table) - 1)
        index = places.astype(np.intp)
        logs = slopes[index]
        logs *= (places - index).astype(np.float32)[:, None]
        logs += table[index]
        return np.exp(logs, out=logs)

    def inspected(self, paths: Paths, masses: Array, ends: Array) -> tuple[Array, Array]:
        """All units have the same lives: ended paths are dropped in turn, and the units pooled."""
        order = np.argsort(-paths.lives.ravel())
        lives, left = paths.lives.ravel()[order], masses.reshape(-1, len(order)).T[order]
        stops = np.broadcast_to(np.isinf(self.cohort.span), self.weights.shape).ravel()
        at_rest, resting, passed = self.missed(np.ones(1))[0] * stops, 0.0, []
        counts = [len(lives), *np.searchsorted(-lives, -ends)]
        for end, before, growing in zip(ends, counts, counts[1:], strict=False):
            resting = (resting + left[growing:before].sum(axis=0)) * at_rest
            left[:growing] *= self.missed(end / lives[:growing])
            passed.append(left[:growing].sum(axis=0) + resting)
        shape = self.weights.shape
        failing = np.vecdot(left.reshape(-1, *shape), 1.0 - stops.reshape(shape))
        return np.reshape(passed, (-1, *shape)).sum(axis=2).T, failing[np.argsort(order)].T[:, None]

    def paths(self, ends: Array, log_lives: Array) -> tuple[Paths, Array]:
        with np.errstate(divide="ignore"):
            log_span = np.log(self._span).clip(-FAR, FAR)[..., None]
        paces, masses = gauss_points(self.cohort, log_span - log_lives[::-1])
        lives = np.exp(log_span[0, 0] - paces[0, 0])
        lives[-1] /= 2  # the tail that fails before the first edge
        return self.failing_at(lives), masses

    def failing_at(self, ages: Array) -> Paths:
        return Paths(ages[None, None], lambda age: age / ages)
