"""The probability of a spell's records at each growth rate, as cells of ln Q.

Survival and a detection threshold bound the rate, and are exact. A curve or a measured size weighs
it smoothly; the cells are then placed where that weight changes. Arrays are
(draws or 1, nodes of the start, spells, values).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.cohort import Cohort
from bayesinsp.likelihoods.service.histories import Spell
from bayesinsp.likelihoods.service.inspection import DEPTH, Inspection

FAR = 300.0  # a log rate that stands for infinity
INSTANT = 1e-5  # half the width of the cell that holds a failure's rate
FRACTIONS = np.concatenate([[1e-6, 3e-4, 0.003, 0.012], np.linspace(0.03, 1, 20)])
ERRORS = np.array([-7.0, -4.0, -2.0, -0.7, 0.7, 2.0, 4.0, 7.0])
EVEN_SHARE = 0.15  # of the cells, which stay where the previous pass had them


@dataclass(frozen=True, eq=False)
class Alike:
    """Spells with the same run of results. `ages` and `sizes` are (spells, looks)."""

    index: np.ndarray
    found: tuple[bool, ...]
    measured: tuple[bool, ...]
    failed: bool
    ages: Array
    sizes: Array
    ends: Array

    @property
    def pins(self) -> int:
        """How many records fix a point of the crack's curve."""
        return sum(self.measured) + self.failed

    def smooth(self, inspection: Inspection) -> bool:
        """Tell whether the records weigh the rate, and do not merely bound it."""
        weighed = any(self.measured) or (inspection.curve is not None and bool(self.found))
        return weighed and not self.failed

    def part(self, rows: slice) -> Alike:
        kept = (self.ages[rows], self.sizes[rows], self.ends[rows])
        return Alike(self.index[rows], self.found, self.measured, self.failed, *kept)


def grouped(spells: Sequence[Spell]) -> Iterator[Alike]:
    groups = defaultdict(list)
    for index, spell in enumerate(spells):
        run = tuple((look.found, look.size > 0) for look in spell.looks)
        groups[run, spell.failed].append(index)
    for (run, failed), members in groups.items():
        looks = np.array([spells[at].looks for at in members], dtype=np.float64)
        looks = looks.reshape(len(members), len(run), 3)
        yield Alike(
            np.array(members),
            tuple(found for found, _ in run),
            tuple(measured for _, measured in run),
            failed,
            looks[..., 0],
            looks[..., 2],
            np.array([spells[at].end for at in members]),
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's mean weight is `weights` times exp(`log_scale`), which is (draws or 1, spells).

    `rises` is the change of the log weight across each cell.
    """

    edges: Array
    weights: Array
    log_scale: Array
    rises: Array


def log_rate(damages: Array, ages: Array) -> Array:
    """Return the ln Q that gains `damages` in `ages`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.log(damages) - np.log(ages)
    return np.nan_to_num(rates, nan=-FAR).clip(-FAR, FAR)


def cells_of(cohort: Cohort, spells: Alike, inspection: Inspection, count: int) -> Cells:
    """Return `count` cells and two open ends for each spell, or one cell where that is exact."""
    failure = log_rate(cohort.span[..., None, None], spells.ends[:, None])
    low, high = _threshold_bounds(cohort, spells, inspection, failure.shape)
    if spells.failed:
        logs = _log_weights(cohort, spells, inspection, failure)
        logs = logs - np.log(2 * INSTANT * spells.ends[:, None])
        logs = np.where((low <= failure) & (failure <= high), logs, -np.inf)
        return _scaled(failure + np.array([-INSTANT, INSTANT]), logs, np.zeros(logs.shape))
    high = np.minimum(high, failure)
    low = np.minimum(low, high)
    if not spells.smooth(inspection):
        return _scaled(np.concatenate([low, high], -1), np.zeros(low.shape), np.zeros(low.shape))
    edges = np.sort(_first_edges(cohort, spells, inspection).clip(low, high))
    for wanted in [32] * (any(spells.found) + int(spells.pins > 1)) + [count]:
        edges = _placed(edges, _log_weights(cohort, spells, inspection, edges), wanted)
    ends = _log_weights(cohort, spells, inspection, edges)
    middles = _log_weights(cohort, spells, inspection, (edges[..., 1:] + edges[..., :-1]) / 2)
    peak = np.maximum(np.maximum(ends[..., 1:], ends[..., :-1]), middles)
    simpson = np.exp(ends[..., 1:] - peak) + np.exp(ends[..., :-1] - peak)
    means = peak + np.log((simpson + 4 * np.exp(middles - peak)) / 6)
    return _scaled(
        np.concatenate([low, edges, high], -1),
        np.concatenate([ends[..., :1], means, ends[..., -1:]], -1),
        np.diff(ends, prepend=ends[..., :1], append=ends[..., -1:]).clip(-3, 3),
    )


def _scaled(edges: Array, logs: Array, rises: Array) -> Cells:
    logs = np.where(np.diff(edges) > 0, logs, -np.inf)
    scale = np.maximum(logs.max(axis=(1, 3), keepdims=True), -1e300)
    return Cells(edges, np.exp(logs - scale), scale[:, 0, :, 0], rises)


def _threshold_bounds(
    cohort: Cohort, spells: Alike, inspection: Inspection, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    low, high = np.full(shape, -FAR), np.full(shape, FAR)
    if inspection.threshold is not None:
        damage = cohort.damage_to(inspection.threshold)[..., None, None]
        found = np.array(spells.found, dtype=bool)
        if found.any():
            low = np.maximum(low, log_rate(damage, spells.ages[:, found][:, :1]))
        if not found.all():
            high = np.minimum(high, log_rate(damage, spells.ages[:, ~found][:, -1:]))
    return low, high


def _log_weights(cohort: Cohort, spells: Alike, inspection: Inspection, log_rates: Array) -> Array:
    rates, total = np.exp(log_rates), np.zeros(log_rates.shape)
    start, damage = cohort.log_initial_size[..., None, None], cohort.initial_damage[..., None, None]
    end = np.minimum(cohort.log_failure_size, cohort.log_stop_size)[..., None, None]
    for look, (found, measured) in enumerate(zip(spells.found, spells.measured, strict=True)):
        if not measured and inspection.curve is None:
            continue
        with np.errstate(all="ignore"):
            grown = cohort.kernel.log_size(damage + rates * spells.ages[:, look, None])
        log_sizes = np.fmax(start, np.minimum(grown, end))
        if inspection.curve is not None:
            total += inspection.log_outcome(log_sizes, found)
        if measured:
            total += inspection.log_reading(log_sizes, spells.sizes[:, look, None])
    return total


def _first_edges(cohort: Cohort, spells: Alike, inspection: Inspection) -> Array:
    """Return rates that span the sizes at the last look, and that bracket each measured size."""
    top = np.minimum(cohort.log_failure_size, cohort.log_stop_size)[..., None, None]
    start = np.maximum(cohort.log_initial_size[..., None, None], top - DEPTH)
    sizes = np.exp(start + (top - start) * FRACTIONS * (1 - 1e-12))
    parts = [log_rate(cohort.damage_to(sizes), spells.ages[:, -1:])]
    for look in np.flatnonzero(spells.measured)[-3:]:
        near = spells.sizes[:, look, None] + (inspection.size_sd or 0.0) * ERRORS
        damages = cohort.damage_to(near.clip(sizes[..., :1], np.inf))
        rates = log_rate(damages, spells.ages[:, look, None])
        parts.append(np.where(rates < FAR, rates, parts[0][..., -1:]))
    return np.concatenate(parts, -1)


def _placed(edges: Array, logs: Array, count: int) -> Array:
    """Return edges between which the weight changes evenly, on a scale that favours its peak."""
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
