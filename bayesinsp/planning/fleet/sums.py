"""What becomes of a unit in each interval of a programme, integrated over its growth rate.

A row is one unit under one draw: its initial size and stress are settled, and its log life is
`log_life - spread * noise`. Every probability is a sum of positive terms, or a difference taken in
the nearer tail, so that small ones keep their relative accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.cohort import Cohort
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.laws.standard import Standard

FAR = 1e4  # stands for an infinite log age, so that differences stay numbers
TABLE_POINTS = 160
TABLE_REACH = 12.0  # the miss probability is tabulated to within exp(-this) of the end of life
NO_CHANCE = -300.0  # a log probability that stands for any smaller one; underflow is slow
GAUSS_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@dataclass(frozen=True, eq=False)
class Sums:
    """Probabilities for a new unit, as (intervals, rows); the last three on request."""

    passed: Array  # still in service after the inspection that ends the interval (A)
    failed: Array  # fails in the interval (f)
    found: Array | None = None  # withdrawn by the inspection that ends the interval
    density: Array | None = None  # of failure, as (ages, rows)
    in_service: Array | None = None  # just before each age, as (ages, rows)


def log_ages(damages: Array, location: Array) -> Array:
    """Return the log age at which `damages` is gained when the rate's noise is 0."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(damages) - location, -FAR, FAR)


def between(noise: Standard, low: Array, high: Array) -> Array:
    """Return P(low < noise < high), which is 0 where the bounds are the wrong way round."""
    low, high = np.broadcast_arrays(low, high)
    result = np.zeros(low.shape)
    upper = (high > low) & (low > 0)
    lower = (high > low) & ~upper
    result[upper] = noise.survival(low[upper]) - noise.survival(high[upper])
    result[lower] = noise.cdf(high[lower]) - noise.cdf(low[lower])
    return result


def _rows(values: Array, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(values, shape).ravel()


@dataclass(frozen=True, eq=False)
class Lives:
    """The lives of some rows; each array is (rows,)."""

    log_life: Array
    spread: Array
    noise: Standard

    def scores(self, logs: Array) -> Array:
        """Return the noise that ends life at each log age, as (ages, rows)."""
        return (self.log_life - logs[:, None]) / self.spread

    def ended(self, ages: Array) -> Array:
        return self.noise.survival(self.scores(np.log(ages)))

    def density(self, ages: Array) -> Array:
        scores = self.scores(np.log(ages))
        return np.exp(self.noise.log_density(scores)) / (self.spread * ages[:, None])


@dataclass(frozen=True, eq=False)
class ThresholdCracks(Lives):
    """Cracks that are found for certain from a given size on, which has a closed form."""

    log_seen: Array  # the log age of reaching that size, or of failure if that is sooner

    @classmethod
    def of(cls, cohort: Cohort, sizes: Array, shape: tuple[int, int]) -> ThresholdCracks:
        return cls(
            _rows(log_ages(cohort.span, cohort.rate_location), shape),
            _rows(cohort.rate_spread, shape),
            cohort.noise,
            _rows(log_ages(cohort.damage_to(sizes), cohort.rate_location), shape),
        )

    def failures(self, edges: Array) -> Array:
        """Return the probability of failing in each interval, having been too small to find."""
        logs = np.log(edges[1:])
        failed = np.zeros((len(logs), len(self.spread)))
        failed[0] = self.noise.survival(self.scores(logs[:1]))
        gaps = np.flatnonzero(np.diff(logs) > (self.log_life - self.log_seen).min())
        seen = (self.log_seen - logs[gaps, None]) / self.spread
        failed[gaps + 1] = between(self.noise, self.scores(logs[gaps + 1]), seen)
        return failed

    def sums(self, edges: Array, ages: Array | None, with_found: bool) -> Sums:
        logs = np.log(edges[1:])
        seen = (self.log_seen - logs[:, None]) / self.spread
        sums = Sums(self.noise.cdf(seen), self.failures(edges))
        if ages is None:
            return sums
        earlier = np.vstack([np.full_like(self.spread, np.inf), seen[:-1]])
        if with_found:
            found = between(self.noise, seen, np.minimum(earlier, self.scores(logs)))
            sums = replace(sums, found=found)
        life, unseen = self.scores(np.log(ages)), earlier[np.searchsorted(edges[1:], ages)]
        in_service = self.noise.cdf(np.minimum(life, unseen))
        return replace(sums, density=self.density(ages) * (life <= unseen), in_service=in_service)


@dataclass(frozen=True)
class Mesh:
    """The panels of the quadrature over log life."""

    step: float
    window: float  # ln(life / age at which half of the cracks are found), for a typical unit
    fineness: int = 1

    def breaks(self, logs: Array) -> Array:
        """Return the panels' ends: every inspection, and more just after each if need be."""
        even = np.arange(logs[-1] + 1, logs[0], -self.step)
        beyond = logs[-1] + 1 + self.step * np.cumsum(1.5 ** np.arange(1, 9))
        offsets = self.window * 3.0 ** np.arange(-1, 7)
        graded = logs[:-1, None] + offsets[offsets < 0.7 * self.step]
        breaks = np.unique(np.concatenate([logs, even, beyond, graded[graded < logs[1:, None]]]))
        parts = np.arange(self.fineness) / self.fineness
        return (breaks[:-1, None] + np.diff(breaks)[:, None] * parts).ravel()


@dataclass(frozen=True, eq=False)
class CurveCracks(Lives):
    """Cracks that any inspection may miss.

    A row's size depends only on the fraction of its life that has passed, so its log miss
    probability is tabulated once against that fraction. For a crack that stops under the stress
    intensity threshold, "life" is the age at which it stops.
    """

    fails: Array  # 1 if life ends in failure, 0 if the crack stops
    table: Array  # (points, rows), or (points, 1) if the rows share it
    slopes: Array
    mesh: Mesh

    @classmethod
    def of(
        cls, cohort: Cohort, detection: DetectionLaw, mesh: Mesh, shape: tuple[int, int]
    ) -> CurveCracks:
        ends = np.minimum(cohort.log_failure_size, cohort.log_stop_size)
        fails = (cohort.log_failure_size <= cohort.log_stop_size) | (cohort.span == 0)
        span = replace(cohort, log_failure_size=ends).span
        fractions = -np.expm1(-TABLE_REACH * np.linspace(0, 1, TABLE_POINTS * mesh.fineness) ** 2)
        sizes = cohort.size_after(np.minimum(span, 1e300)[..., None] * fractions)
        table = np.maximum(detection.log_miss(sizes), NO_CHANCE)
        if table.shape[:2] != (1, 1):
            table = np.broadcast_to(table, (*shape, len(fractions)))
        table = np.ascontiguousarray(table.reshape(-1, len(fractions)).T)
        return cls(
            _rows(log_ages(span, cohort.rate_location), shape),
            _rows(cohort.rate_spread, shape),
            cohort.noise,
            _rows(fails.astype(np.float64), shape),
            table,
            np.diff(table, axis=0, append=table[-1:]),
            mesh,
        )

    def ended(self, ages: Array) -> Array:
        return super().ended(ages) * self.fails

    def sums(self, edges: Array, ages: Array | None, with_found: bool) -> Sums:
        logs = np.log(edges[1:])
        breaks = self.mesh.breaks(logs)
        if ages is not None:
            breaks = np.union1d(breaks, np.log(ages))
        nodes, left = self._masses(breaks)
        cuts = [0, *(1 + len(GAUSS_NODES) * np.searchsorted(breaks, logs))]
        index, part = self._places(nodes - logs[:, None])
        passed, failed, found, inspected = np.zeros((4, len(logs), len(self.spread)))
        stopped, stopped_miss = np.zeros(len(self.spread)), np.exp(self.table[-1])
        for i in range(len(logs)):
            own, later = slice(cuts[i], cuts[i + 1]), slice(cuts[i + 1], None)
            ending = left[own].sum(axis=0)
            failed[i] = ending * self.fails
            stopped = stopped + (ending - failed[i])
            miss = self._log_miss(index[i, later], part[i, later])
            if ages is not None:
                inspected[i] = left[later].sum(axis=0) + stopped
            if with_found:
                found[i] = stopped * (1 - stopped_miss) - (left[later] * np.expm1(miss)).sum(axis=0)
            left[later] *= np.exp(miss, out=miss)
            stopped = stopped * stopped_miss
            passed[i] = left[later].sum(axis=0) + stopped
        if ages is None:
            return Sums(passed, failed)
        starts = 1 + len(GAUSS_NODES) * np.searchsorted(breaks, np.log(ages))
        intervals = np.searchsorted(edges[1:], ages)
        in_service = inspected[intervals]
        for at in range(len(ages)):  # add the units that fail later in the same interval
            in_service[at] += left[starts[at] : cuts[intervals[at] + 1]].sum(axis=0) * self.fails
        density = self._failure_density(edges, ages)
        return Sums(passed, failed, found if with_found else None, density, in_service)

    def _masses(self, breaks: Array) -> tuple[Array, Array]:
        """Return log lives and their probabilities, (nodes,) and (nodes, rows).

        Each panel's Gauss weights are scaled to its exact probability, so a narrow distribution
        of life cannot slip between the nodes. The first and last nodes hold the two tails.
        """
        nodes = breaks[:-1, None] + np.diff(breaks)[:, None] * GAUSS_NODES
        shape = self.noise.log_density(self.scores(nodes.ravel())).reshape(*nodes.shape, -1)
        np.maximum(shape, -1e300, out=shape)
        shape -= shape.max(axis=1, keepdims=True)
        np.exp(np.maximum(shape, NO_CHANCE, out=shape), out=shape)
        shape *= GAUSS_WEIGHTS[:, None]
        scores = self.scores(breaks)
        early = scores > 0
        tail = np.empty(scores.shape)
        tail[early] = self.noise.survival(scores[early])
        tail[~early] = -self.noise.cdf(scores[~early])  # the probability up to here, less 1
        panels = np.diff(tail, axis=0) + (early[:-1] & ~early[1:])
        shape *= (np.maximum(panels, 0.0) / shape.sum(axis=1))[:, None]
        masses = [tail[0] + ~early[0], shape.reshape(nodes.size, -1), early[-1] - tail[-1]]
        return np.concatenate([breaks[:1], nodes.ravel(), breaks[-1:] + 1]), np.vstack(masses)

    def _places(self, log_ratios: Array) -> tuple[Any, Array]:
        """Return where in the table to look, at each ln(life / age)."""
        depth = -np.log(-np.expm1(-np.maximum(log_ratios, 1e-300)))
        places = np.sqrt(np.clip(depth / TABLE_REACH, 0.0, 1.0)) * (len(self.table) - 1)
        index = places.astype(np.intp)
        return index, places - index

    def _log_miss(self, index: Any, part: Array) -> Array:
        values = self.slopes.take(index, axis=0)
        values *= part[:, None]
        values += self.table.take(index, axis=0)
        return values

    def _failure_density(self, edges: Array, ages: Array) -> Array:
        missed = np.zeros((len(ages), self.table.shape[1]))
        index, part = self._places(np.log(ages / edges[1:-1, None]))
        for i, start in enumerate(np.searchsorted(ages, edges[1:-1], side="right")):
            missed[start:] += self._log_miss(index[i, start:], part[i, start:])
        return self.density(ages) * np.exp(missed) * self.fails
