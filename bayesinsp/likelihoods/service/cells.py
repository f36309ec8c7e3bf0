"""The probability of a spell's records at each pace, as cells.

Survival and a detection threshold bound the pace, and are exact. A curve or a measured size weighs
it smoothly; the cells are then placed where that weight changes. Arrays are
(draws or 1, units, spells, values).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array, along, log1mexp
from bayesinsp.integration.recursion import follow
from bayesinsp.laws.growth.paths import Cohort, Paths
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.service.histories import Alike

FAR = 300.0  # a pace that stands for infinity
NO_CHANCE = -700.0  # a log probability that stands for any smaller one
INSTANT = 1e-5  # half the width of the cell that holds a failure's pace
DEPTH = 16.0  # sizes are spanned to this far under the largest, in their logarithm
FRACTIONS = np.concatenate([[1e-6, 3e-4, 0.003, 0.012], np.linspace(0.03, 1 - 1e-12, 20)])
ERRORS = np.array([-7.0, -4.0, -2.0, -0.7, 0.7, 2.0, 4.0, 7.0])
FEW_CELLS = 20  # with fewer, they follow the density of the pace too, and so serve one draw only
FINE_ERRORS = 2 * np.sinh(np.linspace(-1.9, 1.9, 11))
EVEN_SHARE = 0.15  # of the cells, which stay where the previous pass had them


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's mean weight is `weights` times exp(`log_scale`), which is (draws or 1, spells).

    `rises` is the change of the log weight across each cell.
    """

    edges: Array
    weights: Array
    log_scale: Array
    rises: Array

    @classmethod
    def of(cls, edges: Array, logs: Array, rises: Array) -> Cells:
        logs = np.where(np.diff(edges) > 0, logs, -np.inf)
        scale = np.maximum(logs.max(axis=(1, 3), keepdims=True), -1e300)
        return cls(edges, np.exp(logs - scale), scale[:, 0, :, 0], rises)

    def cut(self, paces: Array) -> tuple[Array, np.ndarray, Array]:
        """Return each pace within the cells, its cell, and the weight of that cell's part above."""
        edges = self.edges
        paces = paces.clip(edges[..., :1], edges[..., -1:])
        index = np.zeros(paces.shape, dtype=np.intp)
        for power in reversed(range((edges.shape[-1] - 2).bit_length())):
            trial = np.minimum(index + 2**power, edges.shape[-1] - 2)
            index = np.where(along(edges, trial) <= paces, trial, index)
        low, high, weights, rises = (
            along(values, index) for values in (edges, edges[..., 1:], self.weights, self.rises)
        )
        share = (paces - low) / np.maximum(high - low, 1e-300)
        return paces, index, weights * np.exp(rises * share / 2)


@dataclass(frozen=True, eq=False)
class Weighing:
    """Some alike spells, as the records of a cohort's units."""

    cohort: Cohort
    spells: Alike
    detection: DetectionLaw
    size_sd: float | None

    def cells(self, count: int) -> Cells:
        """Return `count` cells and two open ends for each spell, or one cell if that is exact."""
        spells, ends = self.spells, self.spells.ends[None, None, :, None]
        low, high, failure = np.broadcast_arrays(*self._bounds(), self.pace_to(np.inf, ends))
        if spells.failed:
            with np.errstate(divide="ignore"):
                logs = np.log(self.cohort.failing_slope(ends) / (2 * INSTANT))
            logs = logs + self._log_weights(failure)
            logs = np.where((low <= failure) & (failure <= high), logs, -np.inf)
            edges = np.broadcast_to(failure, logs.shape) + np.array([-INSTANT, INSTANT])
            return Cells.of(edges, logs, np.zeros(logs.shape))
        high = np.minimum(high, failure)
        low = np.minimum(low, high)
        if count == 1:
            return Cells.of(np.concatenate([low, high], -1), 0 * low, 0 * low)
        edges = self._edges(count, low, high)
        if self._threshold is None and (jumps := self.detection.jumps()).size:
            cuts = [self.pace_to(sizes[:, None], spells.ages[None, None]) for sizes in jumps.T]
            edges = np.sort(_joined(edges, *cuts).clip(low, high))
        middles, reach = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges) / np.sqrt(12)
        inner = np.stack([middles - reach, middles + reach], -1).reshape(*middles.shape[:-1], -1)
        logs = self._log_weights(_joined(edges[..., :1] - 1e-6, inner, edges[..., -1:] + 1e-6))
        first, second = logs[..., 1:-1:2], logs[..., 2:-1:2]
        logs = _joined(logs[..., :1], np.logaddexp(first, second) - np.log(2), logs[..., -1:])
        rises = _joined(0 * low, (np.sqrt(3) * (second - first)).clip(-3, 3), 0 * low)
        return Cells.of(_joined(low, edges, high), logs, rises)

    def pace_to(self, sizes: ArrayLike, ages: Array) -> Array:
        return self.cohort.pace_to(sizes, ages).clip(-FAR, FAR)

    @cached_property
    def _threshold(self) -> Array | None:
        return self.detection.threshold()

    def _bounds(self) -> list[Array]:
        """Return the paces that a threshold allows: seen by the first find, and not before."""
        bounds, ages, found = [np.array(-FAR), np.array(FAR)], self.spells.ages, self.spells.found
        for side, at in enumerate(
            [np.flatnonzero(found)[:1], np.flatnonzero(np.invert(found))[-1:]]
        ):
            if self._threshold is not None and len(at):
                bounds[side] = self.pace_to(self._threshold, ages[None, None, :, at])
        return bounds

    def _log_weights(self, paces: Array) -> Array:
        """Return the log probability of the outcomes. The cells' ends see to survival."""
        spells, logs = self.spells, np.zeros(paces.shape)
        visits = [
            (spells.ages[None, None, :, at, None], partial(self._log_outcome, at))
            for at, measured in enumerate(spells.measured)
            if measured or self._threshold is None
        ]
        paths = Paths(np.array(np.inf), self.cohort.growing(paces))
        return [logs, *follow(paths, logs, visits, np.add)][-1]

    def _log_outcome(self, at: int, sizes: Array) -> Array:
        spells, logs = self.spells, np.zeros(1)
        if self._threshold is None:
            logs = self.detection.log_miss(sizes)
            logs = np.maximum(log1mexp(logs) if spells.found[at] else logs, NO_CHANCE)
        if spells.measured[at]:
            reading = spells.sizes[:, at, None]
            logs = logs + self.detection.log_reading(sizes, reading, self._error(at))
        return logs

    def _error(self, at: int) -> Array:
        """Return the deviation of a measured size about its path."""
        blurs = self.cohort.blur[..., None, None] * self.spells.sizes[:, at, None]
        return np.hypot(self.size_sd or 0.0, blurs)

    def _edges(self, count: int, low: Array, high: Array) -> Array:
        spells, few = self.spells, count < FEW_CELLS
        if few and spells.pins:  # the nodes have seen to all but the last measured size
            at = int(np.flatnonzero(spells.measured)[-1])
            near = spells.sizes[:, at, None] + self._error(at) * FINE_ERRORS
            return self.pace_to(near, spells.ages[None, None, :, at, None]).clip(low, high)
        edges = np.sort(self._first_edges().clip(low, high))
        for wanted in [32] * (any(spells.found) + int(spells.pins > 1)) + [count]:
            logs = self._log_weights(edges)
            if few:
                logs = logs + np.maximum(self.cohort.log_density(edges), NO_CHANCE)
            edges = _placed(edges, logs, wanted)
        return edges

    def _first_edges(self) -> Array:
        """Return paces that span the sizes at the last inspection, and bracket measured ones."""
        spells, ages = self.spells, self.spells.ages[None, None]
        start, top = (size[..., None, None] for size in self.cohort.size_range)
        start = np.maximum(start, top * np.exp(-DEPTH))
        sizes = start * (top / start) ** FRACTIONS
        parts = [self.pace_to(sizes, ages[..., -1:])]
        for at in np.flatnonzero(spells.measured)[-3:]:
            near = spells.sizes[:, at, None] + self._error(at) * ERRORS
            paces = self.pace_to(near.clip(sizes[..., :1], np.inf), ages[..., at, None])
            parts.append(np.where(paces < FAR, paces, parts[0][..., -1:]))
        return _joined(*parts)


def _joined(*parts: Array) -> Array:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], -1)


def _placed(edges: Array, logs: Array, count: int) -> Array:
    """Return edges between which the weight changes evenly, on a scale that favours its peak."""
    edges = np.broadcast_to(edges, logs.shape)
    drops = logs.max(axis=-1, keepdims=True) - logs
    levels = np.minimum(drops, 30.0) ** 0.3 + 0.1 * np.log(drops.clip(30, 1e4))
    changes = np.abs(np.diff(levels))
    changes = np.maximum(changes, 0.5 * _neighbours(changes))  # a peak can hide inside a cell
    changes += EVEN_SHARE * changes.mean(axis=-1, keepdims=True) + 1e-9
    changes *= np.where(np.diff(edges) > 0, 1.0, 1e-3)
    places = np.cumsum(changes, axis=-1).reshape(-1, changes.shape[-1])
    places = np.pad(places / places[:, -1:], ((0, 0), (1, 0)))
    offsets = 2.0 * np.arange(len(places))[:, None]
    wanted = offsets + np.linspace(0, 1, count + 1)
    placed = np.interp(wanted, (places + offsets).ravel(), edges.ravel())
    return placed.reshape((*edges.shape[:-1], count + 1)).clip(edges[..., :1], edges[..., -1:])


def _neighbours(values: Array) -> Array:
    """Return the smaller of each value's two neighbours; 0 at the ends."""
    result = np.zeros(values.shape)
    result[..., 1:-1] = np.minimum(values[..., :-2], values[..., 2:])
    return result
