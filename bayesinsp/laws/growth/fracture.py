"""Random fracture: a part keeps one toughness for life, and meets a new peak stress in each flight.

A flight is one unit of time. The log of the chance that it does not break the part is minus the
*hazard*, exp(-(toughness / (K / stress) - location) / scale). The part breaks when the sum of these
along its crack's path reaches a standard exponential variable, which is its *overload*.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array, plain_numbers, strictly_rising
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.data.curves import FactorCurve
from bayesinsp.laws.growth.paths import REACH, Cohort, Paths, aligned, tabulated

KEYS = {"toughness": ("mean", "sd"), "peak_stress": ("location", "scale")}
SMALLEST = 1e-7  # of the critical size
PACES = np.array([-REACH, -5, -2.5, 0, 1.5, 3, 4, 5, 6, 7.5, REACH])


@dataclass(frozen=True, kw_only=True)
class Fracture:
    """Failure before the critical size, when a peak stress meets a crack (MIL-STD-1530).

    A flight fails with probability P(stress × K/σ(a) > toughness).

    Parameters
    ----------
    toughness
        The `mean` and `sd` of its normal distribution, as a mapping.
    peak_stress
        The `location` and `scale` of the Gumbel law of the greatest stress in one unit of time.
    intensity
        K over stress, as a mapping of `sizes` and `factors`. It is straight between them and flat
        beyond, and a size may repeat. Without it, the law's geometry gives Y √(πa).
    """

    toughness: Mapping[str, float]
    peak_stress: Mapping[str, float]
    intensity: Mapping[str, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        for name, keys in (KEYS | {"intensity": ("sizes", "factors")}).items():
            if (given := getattr(self, name)) is None and name not in KEYS:
                continue
            if not isinstance(given, Mapping) or given.keys() != set(keys):
                raise InputError(f"fracture.{name} needs {' and '.join(keys)}. Give just those.")
            for key in keys if name in KEYS else ():
                check_positive(f"fracture.{name}.{key}", given[key], or_zero=key == "sd")
            object.__setattr__(self, name, plain_numbers({key: given[key] for key in keys}))
        if self.intensity is not None:
            FactorCurve(*self.intensity.values(), source="fracture.intensity")

    def scaled(self, factor: float) -> Fracture:
        return replace(self, peak_stress={k: factor * v for k, v in self.peak_stress.items()})


@dataclass(frozen=True, eq=False)
class Breaking:
    """A `Fracture` of one structure. `geometric` gives K over stress where there is no table."""

    fracture: Fracture
    geometric: Callable[[Array], Array]
    critical_size: float

    @property
    def scatters(self) -> bool:
        return self.fracture.toughness["sd"] > 0

    def log_hazards(self, sizes: Array, scores: ArrayLike) -> Array:
        """Return them for each score of the toughness, with the sizes on a last axis."""
        mean, sd = self.fracture.toughness.values()
        location, scale = self.fracture.peak_stress.values()
        if (table := self.fracture.intensity) is None:
            factors = self.geometric(sizes)
        else:
            factors = np.interp(sizes, strictly_rising(np.array(table["sizes"])), table["factors"])
        toughness = np.maximum(mean + sd * np.asarray(scores), 1e-3 * mean)[..., None]
        return ((location - toughness / np.maximum(factors, 1e-100)) / scale).clip(-600, 30)

    def mean_hazards(self, edges: Array, scores: ArrayLike) -> tuple[Array, Array]:
        """Return the mean hazard in each cell between these sizes, and the rise of its log."""
        logs = self.log_hazards(edges, scores)
        hazards, rises = np.exp(logs), np.diff(logs)
        flat = np.abs(rises) < 1e-6
        rises[flat] = 1e-6
        return np.where(flat, hazards[..., 1:], np.diff(hazards) / rises), rises

    def edges(self, count: int) -> Array:
        """Return sizes up to the critical one, closest where parts break."""
        logs = np.log(self.critical_size * np.geomspace(SMALLEST, 1, 4_000))
        weak, usual = self.log_hazards(np.exp(logs), [-4.0, 0.0])
        parts = (
            (0.1, np.diff(logs)),
            (0.4, np.maximum(weak[1:] + 36, 0).clip(max=30) * (usual[1:] < 4)),
            (0.5, np.abs(np.diff(np.sqrt(6 - np.stack([weak, usual]).clip(-50, 2)))).sum(axis=0)),
        )
        places = np.cumsum(sum(share * steps / (steps.sum() or 1) for share, steps in parts))
        wanted = np.linspace(0, places[-1], count + 1)
        return np.exp(np.interp(wanted, np.append(0, places), logs))

    @cached_property
    def cells(self) -> Array:
        return self.edges(24)


@dataclass(frozen=True, eq=False)
class FracturedCohort(Cohort):
    """Cracks that end where they break the part, given the scores of its toughness and overload.

    That size hardly changes with the pace, so where units have many paths it is interpolated.
    """

    whole: Cohort
    breaking: Breaking
    toughness: Array
    overload: Array

    @property
    def size_range(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self.whole.size_range

    @property
    def blur(self) -> Array:  # type: ignore[override]
        return self.whole.blur

    def scores(self, paces: ArrayLike) -> Array:
        return self.whole.scores(paces)

    def paces(self, scores: ArrayLike) -> Array:
        return self.whole.paces(scores)

    def log_density(self, paces: ArrayLike) -> Array:
        return self.whole.log_density(paces)

    def growing(self, paces: ArrayLike) -> Callable[[Any], Array]:
        return self.whole.growing(paces)

    def _lives(self, paths: Paths) -> Array:
        """Return the age at which each path's hazards add up to its overload, or it fails."""
        toughness, overload = aligned(self.toughness, self.overload, paths.lives)[:2]
        edges, needed = self.breaking.cells, -special.log_ndtr(overload)[..., None]
        ages = np.minimum(paths.ages(edges), 1e100)
        ages[..., 0] = 0.0
        hazards, rises = self.breaking.mean_hazards(edges, toughness)
        doses = np.diff(ages) * hazards
        sums = np.cumsum(doses, axis=-1)
        cell = np.minimum((sums < needed).sum(axis=-1, keepdims=True), len(edges) - 2)
        total, dose, start, end, rise = (
            np.take_along_axis(values, cell, -1)
            for values in (sums, doses, ages, ages[..., 1:], rises)
        )
        before = np.take_along_axis(sums, np.maximum(cell - 1, 0), -1) * (cell > 0)
        share = np.minimum(needed - before, dose) / np.maximum(dose, 1e-300)
        rise = rise.clip(-30, 30)
        broken = start + (end - start) * np.log1p(share * np.expm1(rise)) / rise
        return np.where((total >= needed)[..., 0], broken[..., 0], paths.lives)

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """At some paces: those, the life, and the log of the size at which it ends."""
        paces = self.whole.paces(PACES)
        paths = self.whole.paths(paces)
        lives = np.minimum.accumulate(self._lives(paths), axis=-1)
        sizes = paths.size_at(np.minimum(lives, 1e100))
        sizes = np.where(lives < paths.lives, sizes, self.breaking.critical_size)
        return paces, lives, np.log(sizes)

    def _at(self, table: Array, paces: Array) -> Array:
        nodes, table = (
            values.reshape(values.shape[:2] + (1,) * (paces.ndim - 2) + (-1,))
            for values in (self._table[0], table)
        )
        return tabulated(nodes, table, paces, order=1)

    def paths(self, paces: ArrayLike) -> Paths:
        paces = aligned(paces)[0]
        paths = self.whole.paths(paces)
        if paces[0, 0].size <= len(PACES):
            return Paths(self._lives(paths), paths.size_at)
        assert paths.age_at is not None
        sizes = np.exp(self._at(self._table[2], paces))
        return Paths(paths.age_at(sizes[..., None])[..., 0], paths.size_at)

    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        sizes, ages = aligned(sizes, ages)
        shape: Any = (*self._table[1].shape[:2], *(1,) * (ages.ndim - 2))
        nodes, lives, logs = np.broadcast_arrays(*self._table)
        sound = sum((life.reshape(shape) > ages for life in np.moveaxis(lives, -1, 0)), np.int8(0))
        first = len(PACES) * np.arange(lives[..., 0].size).reshape(shape)
        before, after = first + np.maximum(sound - 1, 0), first + np.minimum(sound, len(PACES) - 1)
        low, high, size = nodes.take(before), nodes.take(after), logs.take(before)
        slope, paces = (logs.take(after) - size) / np.maximum(high - low, 1e-300), (low + high) / 2
        for _ in range(2):
            paces = self.whole.pace_to(np.exp(size + slope * (paces - low)), ages).clip(low, high)
        if np.isfinite(sizes).any():
            return np.minimum(paces, self.whole.pace_to(sizes, ages))
        return paces
