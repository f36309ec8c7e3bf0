"""New parts under some draws, as paths at even steps of the pace's score.

A path breaks its part at one of some sizes, or else at the critical size. The chance of each is
summed over the toughness and the flights. The paths that reach a size between two ages are one cell
of the pace, whose probability is exact, so a risk of 1e-14 is as precise as a large one.
Arrays are (draws or 1, units, ...).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.integration.cells import probabilities
from bayesinsp.integration.recursion import follow
from bayesinsp.laws.growth.fracture import Breaking
from bayesinsp.laws.growth.paths import REACH, Cohort, Paths, aligned
from bayesinsp.laws.inspection.detection import DetectionLaw

TOUGHNESS = np.arange(-8.0, 5.0, 0.4)  # in normal scores


@dataclass(frozen=True)
class Resolution:
    sizes: int  # at which a part may break
    paths: int
    stepped_paths: int  # where the POD jumps, or reaches 1
    profiles: int  # paths along which the chance of breaking is summed
    steps: int  # in a service life


FINE, COARSE = Resolution(144, 721, 8_641, 25, 300), Resolution(48, 481, 1_441, 13, 36)


@dataclass(frozen=True, eq=False)
class Parts:
    cohort: Cohort
    shares: Array  # of the units
    detection: DetectionLaw
    breaking: Breaking | None
    critical_size: float
    service_life: float
    resolution: Resolution

    @cached_property
    def _edges(self) -> Array:
        if self.breaking is None:
            return np.array([self.critical_size])
        return self.breaking.edges(self.resolution.sizes)

    @cached_property
    def sizes(self) -> Array:
        """The sizes at which a part may fail; the last is the critical size."""
        return np.append(np.sqrt(self._edges[1:] * self._edges[:-1]), self.critical_size)

    @cached_property
    def _toughness(self) -> tuple[Array, Array]:
        scores = TOUGHNESS if self.breaking and self.breaking.scatters else np.zeros(1)
        return scores, special.softmax(-(scores**2) / 2)

    @cached_property
    def _broken(self) -> Array:
        """The chance of having broken by each edge, and then 1, as (..., edges + 1, profiles)."""
        if self.breaking is None:
            return np.array([[0.0, 0.0], [1.0, 1.0]])[None, None]
        stays, (scores, weights) = self._cells[1], self._toughness
        doses = stays[..., None] * self.breaking.mean_hazards(self._edges, scores)[0].T
        broken = -np.expm1(-np.cumsum(doses, axis=-2)) @ weights
        return np.pad(broken.mT, [(0, 0), (0, 0), (1, 1), (0, 0)], constant_values=(0, 1))

    @cached_property
    def _breaks(self) -> Array:
        return np.maximum(np.diff(self._broken, axis=-2), 0.0)

    @cached_property
    def _rises(self) -> Array:
        """By how much the chance of failing in one flight rises at each size."""
        if self.breaking is None:
            return np.ones(1)
        scores, weights = self._toughness
        chances = weights @ -np.expm1(-np.exp(self.breaking.log_hazards(self._edges, scores)))
        return np.diff([0, *chances[1:], 1])

    @cached_property
    def _smooth(self) -> bool:
        certain = np.isinf(self.detection.log_miss(self.sizes[None])).any()
        return not (certain or self.detection.jumps().size)

    @cached_property
    def _scores(self) -> Array:
        count = self.resolution.paths if self._smooth else self.resolution.stepped_paths
        return np.linspace(-REACH, REACH, count)

    @cached_property
    def _profiles(self) -> Array:
        return np.linspace(-REACH, REACH, self.resolution.profiles)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """When each profile enters each cell between the edges, and how long it stays there."""
        ages = np.minimum(self.cohort.paths_at(self._profiles).ages(self._edges), 1e100)
        return ages[..., :-1], np.minimum(np.diff(ages), self.service_life)

    @cached_property
    def _alike(self) -> bool:
        """Whether the pace moves a life by less than a crack stays in a cell where parts break."""
        if self.breaking is None:
            return False
        lives = np.minimum(self.cohort.paths_at(np.array([0.0, 2.0])).lives, 1e100)
        middle = len(self._profiles) // 2
        stays = self._cells[1][:, :, middle] * (self._breaks[:, :, :-1, middle] > 1e-9)
        return bool(np.median(-np.diff(lives)[..., 0] < 1.5 * stays.max(axis=-1)))

    @cached_property
    def _masses(self) -> Array:
        return special.softmax(-(self._scores**2) / 2)

    @cached_property
    def _paths(self) -> Paths:
        """Lincoln's figure inspects cracks that have failed, so here none does."""
        return Paths(np.full((1, 1, 1), np.inf), self.cohort.paths_at(self._scores).size_at)

    def _reaching(self, ages: Array, ahead: float = 0.0) -> Array:
        """Return the score above which a crack has each size by each age, as (..., sizes, ages)."""
        ahead_of = np.where(self.sizes < self.critical_size, ahead, 0.0)[:, None] + ages
        sizes = np.append(self.sizes[:-1], np.inf)[None, None, :, None]
        scores = self.cohort.scores(self.cohort.pace_to(sizes, ahead_of[None, None]))
        scores = np.where(np.abs(scores) < REACH, scores, np.copysign(np.inf, scores))
        return np.where(ages > 0, scores, np.inf)

    def _pooled(self, values: Array) -> Array:
        return (values * aligned(self.shares, values)[0]).sum(axis=1)

    def failing(self, left: Array, ages: Array) -> Array:
        """Return the mass that fails at each size between these ages, as (draws, sizes, steps).

        `left` is the share of each path that inspections have left. A flight's chance is that at
        its end, so a sum over flights runs half a flight ahead of the integral.
        """
        edges = self._reaching(ages, 0.5)
        masses, above = probabilities(-edges), special.ndtr(-edges[..., :-1])
        middles = -special.ndtri((above + masses / 2).clip(1e-30, 1 - 1e-16))
        if self._smooth:
            kept = np.exp(_at(np.log(np.maximum(left, 1e-100))[:, :, None], middles))
        else:  # a straight line across a jump errs on the safe side
            kept = _at(left[:, :, None], middles)
        failing = self._pooled(masses * _at(self._breaks, middles) * kept)
        if self._alike:
            failing[:, :-1] = self._spread(left, ages)
        return failing

    def _spread(self, left: Array, ages: Array) -> Array:
        """Return the same for cracks that keep together: each breaks all through its cells."""
        (starts, stays), breaks = self._cells, self._breaks[:, :, :-1].mT
        stays = np.maximum(stays, 1e-9)
        rises = np.gradient(np.log(breaks / stays + 1e-300), axis=-1).clip(-3, 3)[..., None] + 1e-9
        weights = special.softmax(-(self._profiles**2) / 2) * _at(left, self._profiles[None, None])
        total: Any = 0.0
        for at in range(len(self._profiles)):
            passed = (ages + 0.5 * (ages > 0) - starts[:, :, at, :, None]) / stays[
                :, :, at, :, None
            ]
            shares = np.expm1(rises[:, :, at] * passed.clip(0, 1)) / np.expm1(rises[:, :, at])
            masses = weights[:, :, at, None] * breaks[:, :, at]
            total = total + self._pooled(masses[..., None] * np.diff(shares))
        return total

    def lincoln(self, left: Array, ages: Array) -> Array:
        """Return the mean chance of failing in the flight that ends at each age, (draws, ages)."""
        if self._alike:
            logs, chances = (
                np.log(self._edges[1:]),
                np.log(np.cumsum(self._rises[:-1]).clip(1e-300)),
            )
            paths, weights = (
                self.cohort.paths_at(self._scores[::8]),
                (left * self._masses)[..., ::8],
            )
            each = (
                np.where(paths.lives > age, np.interp(np.log(paths.size_at(age)), logs, chances), 0)
                for age in ages
            )
            sums = np.stack([np.sum(weights * np.exp(own), axis=-1) for own in each], axis=-1)
            return self._pooled(sums / self._masses[::8].sum())
        masses = (left * self._masses)[..., ::-1]
        whole = np.cumsum(self._masses[::-1]) - self._masses[::-1] / 2
        above = ((np.cumsum(masses, axis=-1) - masses / 2) / whole)[:, :, None, ::-1]
        scores = self._reaching(ages)
        return self._pooled(self._rises @ (special.ndtr(-scores) * _at(above, scores)))

    def inspected(self, left: Array, age: float) -> tuple[Array, Array]:
        """Return what an inspection leaves; and its finds among survivors and among all."""
        (after,) = follow(self._paths, left, [(age, lambda a: np.exp(self.detection.log_miss(a)))])
        found, step = (left - after) * self._masses, np.ptp(self._scores[:2])
        sound = ((self.cohort.failing_score(np.array([age])) - self._scores) / step + 0.5).clip(
            0, 1
        )
        if self.breaking is not None:
            logs, count = np.log(self._edges), len(self._edges)
            sizes = np.log(np.maximum(self._paths.size_at(age), 1e-300))
            places = np.interp(sizes, logs, np.linspace(-REACH, REACH, count))
            broken = _at(self._broken[:, :, :-1].mT, places[:, :, None]).mT
            sound = sound * (1 - _at(broken, self._scores[None, None, :, None])[..., 0])
        return after, self._pooled(np.stack([(found * sound).sum(-1), found.sum(-1)], axis=-1))


def _at(table: Array, scores: Array) -> Array:
    """Interpolate rows whose columns lie evenly over the range of the scores."""
    if (count := table.shape[-1]) == 1:
        return table
    places = (scores.clip(-REACH, REACH) + REACH) * ((count - 1 - 1e-9) / (2 * REACH))
    index = places.astype(np.intp)
    places -= index
    index = index + count * np.arange(table[..., 0].size).reshape(*table.shape[:-1], 1)
    table = table.ravel()
    return (low := table.take(index)) + places * (table.take(index + 1) - low)
