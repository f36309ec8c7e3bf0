"""What becomes of a new unit between its inspections, if a find takes it out of service."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.integration.cells import gauss_points, summed_lives
from bayesinsp.integration.recursion import follow
from bayesinsp.laws.growth.paths import REACH, Cohort, Paths
from bayesinsp.laws.inspection.detection import DetectionLaw

NO_CHANCE = -300.0  # a log probability that stands for any smaller one; underflow is slow


@dataclass(frozen=True, eq=False)
class Sums:
    """Probabilities for a new unit, as (draws, intervals); the last three on request."""

    passed: Array  # still in service after the inspection that ends the interval (A)
    failed: Array  # fails in the interval (f)
    failed_age: Array | None = None  # that probability times the mean age at such a failure
    density: Array | None = None  # of failure, as (draws, ages)
    in_service: Array | None = None  # just before each age

    @property
    def entering(self) -> Array:
        return np.hstack([np.ones((len(self.passed), 1)), self.passed[:, :-1]])

    @property
    def found(self) -> Array:
        """Withdrawn by the inspection that ends the interval."""
        return np.maximum(self.entering - self.passed - self.failed, 0.0)


@dataclass(frozen=True)
class Mesh:
    """The edges of the cells, as the logarithms of the lives that they divide."""

    step: float
    window: float  # ln(life / age at which half of the cracks are found), for a typical unit
    fineness: int = 1

    def finer(self) -> Mesh:
        return replace(self, fineness=2 * self.fineness)

    def breaks(self, logs: Array) -> Array:
        """Return every inspection's log age, and more just after each if need be."""
        even = np.arange(logs[-1] + 1, logs[0], -self.step)
        beyond = logs[-1] + 1 + self.step * np.cumsum(1.5 ** np.arange(1, 9))
        offsets = self.window * 3.0 ** np.arange(-1, 7)
        graded = logs[:-1, None] + offsets[offsets < 0.7 * self.step]
        breaks = np.unique(np.concatenate([logs, even, beyond, graded[graded < logs[1:, None]]]))
        parts = np.arange(self.fineness) / self.fineness
        return (breaks[:-1, None] + np.diff(breaks)[:, None] * parts).ravel()


@dataclass(frozen=True, eq=False)
class Intervals:
    """The plain recursion, for any cohort and any detection curve.

    `weights` are those of the cohort's units, as (draws, units).
    """

    cohort: Cohort
    detection: DetectionLaw
    weights: Array
    mesh: Mesh

    def sums(self, edges: Array, ages: Array | None = None, *, timed: bool = False) -> Sums:
        """Return the sums of the intervals between `edges`; with `timed`, the ages at failure."""
        ends = edges[1:]
        marks = ends if ages is None else np.union1d(ends, ages)
        paths, masses = self.paths(ends, np.union1d(self.mesh.breaks(np.log(ends)), np.log(marks)))
        passed, masses = self.inspected(paths, masses * self.weights[..., None], ends)
        within = np.searchsorted(ends, marks)  # the interval of each mark
        cells, starts = (
            np.searchsorted(marks, paths.lives),
            np.searchsorted(within, range(len(ends))),
        )
        failing = _binned(masses, cells, len(marks))
        sums = Sums(passed, np.add.reduceat(failing, starts, axis=1))
        if timed:
            served = _binned(masses * np.minimum(paths.lives, ends[-1]), cells, len(marks))
            served = np.add.reduceat(served, starts, axis=1)
            first = self.cohort.failing_score(ends[:1])  # one cell holds all that fail so soon
            served[:, :1] = self.pooled(summed_lives(self.cohort, first, np.array(np.inf)))
            sums = replace(sums, failed_age=served)
        if ages is None:
            return sums
        failing = np.hstack([part.cumsum(axis=1) for part in np.split(failing, starts[1:], axis=1)])
        entering = np.column_stack([self.weights.sum(axis=1), passed[:, :-1]])
        in_service = (entering[:, within] - failing)[:, np.searchsorted(marks, ages)]
        densities = self.density(ages) * self.weights[..., None]
        _, left = self.inspected(self.failing_at(ages), densities, ends)
        return replace(sums, density=left.sum(axis=1), in_service=in_service)

    def inspected(self, paths: Paths, masses: Array, ends: Array) -> tuple[Array, Array]:
        """Return the mass in service after each inspection, and that left to fail on each path."""
        passed = []
        visits = [(end, self.missed) for end in ends]
        for end, left in zip(ends, follow(paths, masses, visits), strict=True):
            passed.append(np.vecdot(left, paths.lives > end).sum(axis=1))
        return np.column_stack(passed), left

    def failed_by(self, ages: Array) -> Array:
        """Return the probability that a unit which is never inspected fails by each age."""
        return self.pooled(special.ndtr(-self.cohort.failing_score(ages)))

    def density(self, ages: Array) -> Array:
        """Return the density of that, for each unit."""
        paces = self.cohort.pace_to(np.inf, ages).clip(-1e4, 1e4)
        return np.exp(self.cohort.log_density(paces)) * self.cohort.failing_slope(ages)

    def pooled(self, values: Array) -> Array:
        if self.weights.shape[1] == 1:
            return self.weights * values[:, 0]
        return (
            self.weights[:, None]
            @ np.broadcast_to(values, (len(values), self.weights.shape[1], values.shape[2]))
        )[:, 0]

    def missed(self, sizes: Array) -> Array:
        return np.exp(np.maximum(self.detection.log_miss(sizes), NO_CHANCE))

    def paths(self, ends: Array, log_lives: Array) -> tuple[Paths, Array]:
        """Return paths and their masses, in cells within which nothing jumps."""
        cohort, jumps = self.cohort, self.detection.jumps()
        grid = cohort.paces(np.linspace(-REACH, REACH, 12 * self.mesh.fineness + 1))
        parts = [grid, cohort.pace_to(np.inf, np.exp(log_lives))]
        parts += [cohort.pace_to(sizes[:, None], ends) for sizes in jumps.T]
        edges = np.concatenate(
            [np.broadcast_to(p, (*self.weights.shape, p.shape[2])) for p in parts], -1
        )
        paces, masses = gauss_points(cohort, np.sort(edges.clip(grid[..., :1], grid[..., -1:])))
        return cohort.paths(paces), masses

    def failing_at(self, ages: Array) -> Paths:
        return Paths(
            ages[None, None],
            self.cohort.paths(self.cohort.pace_to(np.inf, ages * (1 + 1e-7))).size_at,
        )


def _binned(masses: Array, cells: np.ndarray, count: int) -> Array:
    """Sum (draws, units, paths) over the paths of each of the first `count` cells."""
    if cells.shape[1] == 1:
        masses = masses.sum(axis=1, keepdims=True)
    cells = cells + (count + 1) * np.arange(len(masses))[:, None, None]
    sums = np.bincount(cells.ravel(), masses.ravel(), len(masses) * (count + 1))
    return sums.reshape(-1, count + 1)[:, :-1]
