"""The cohort of a law da/dt = Q g(a), whose pace is ln Q. Nothing in it needs a search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.kernel import Damage
from bayesinsp.laws.growth.paths import REACH, Cohort, Paths, aligned
from bayesinsp.laws.growth.stress import StressedNoise
from bayesinsp.laws.standard import Standard


@dataclass(frozen=True, eq=False, kw_only=True)
class DamageCohort(Cohort):
    """ln Q = rate_location + rate_spread * noise. Fields broadcast to (draws, units)."""

    kernel: Damage
    log_initial_size: Array
    log_failure_size: Array  # the critical size, or less where the toughness is reached first
    log_stop_size: Array  # where growth stops under the threshold; infinite if it never does
    rate_location: Array
    rate_spread: Array
    noise: Standard | StressedNoise

    @cached_property
    def initial_damage(self) -> Array:
        return self.kernel.damage(self.log_initial_size)

    @cached_property
    def span(self) -> Array:
        """Q times the life: 0 for a unit that starts failed, infinite for one that never fails."""
        return DamageCohort.damage_to(self, np.inf)

    @cached_property
    def log_last_size(self) -> Array:
        return np.minimum(self.log_failure_size, self.log_stop_size)

    @property
    def size_range(self) -> tuple[Array, Array]:  # type: ignore[override]
        return np.exp(self.log_initial_size), np.exp(self.log_last_size)

    def damage_to(self, sizes: ArrayLike) -> Array:
        """Return Q times the age at which the crack reaches each size, or fails if sooner."""
        sizes, start, failure, stop, initial = aligned(
            sizes,
            self.log_initial_size,
            self.log_failure_size,
            self.log_stop_size,
            self.initial_damage,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted = np.minimum(np.log(sizes), failure)
            gained = np.where(wanted > stop, np.inf, self.kernel.damage(wanted) - initial)
        return np.where(wanted > start, np.maximum(gained, 0.0), 0.0)

    def size_after(self, damages: ArrayLike) -> Array:
        """Return the size once Q times the age is `damages`. It stays at the size of failure."""
        damages, start, end, initial = aligned(
            damages, self.log_initial_size, self.log_last_size, self.initial_damage
        )
        with np.errstate(invalid="ignore", over="ignore"):
            grown = self.kernel.log_size(initial + damages)
        return np.exp(np.fmax(start, np.minimum(grown, end)))

    def paths(self, paces: ArrayLike) -> Paths:
        paces, span = aligned(paces, self.span)
        rates = np.exp(paces.clip(-600, 600))
        with np.errstate(over="ignore"):
            return Paths(
                span / rates,
                lambda ages: self.size_after(rates * aligned(ages, rates)[0]),
                lambda sizes: self.damage_to(sizes) / rates[..., None],
            )

    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        failure = np.ndim(sizes) == 0 and sizes == np.inf
        damages, ages = aligned(self.span if failure else self.damage_to(sizes), ages)
        with np.errstate(divide="ignore"):  # a crack that starts there needs no time at all
            return np.log(damages) - np.log(np.maximum(ages, 1e-300))

    def scores(self, paces: ArrayLike) -> Array:
        paces, location, spread = aligned(paces, self.rate_location, self.rate_spread)
        return self.noise.to_scores((paces - location) / spread)

    def paces(self, scores: ArrayLike) -> Array:
        scores, location, spread = aligned(scores, self.rate_location, self.rate_spread)
        return location + spread * self.noise.from_scores(scores)

    def log_density(self, paces: ArrayLike) -> Array:
        paces, location, spread = aligned(paces, self.rate_location, self.rate_spread)
        return self.noise.log_density((paces - location) / spread) - np.log(spread)


@dataclass(frozen=True, eq=False)
class StartCohort(Cohort):
    """A fast path: cracks that run along one curve at one rate, and whose pace is their start.

    ln(initial size) = location + spread * noise, and the pace is the normal score of that noise.
    """

    curve: DamageCohort
    location: Array
    spread: Array
    noise: Standard

    @property
    def size_range(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self.paths(-REACH).size_at(0.0), self.curve.size_range[1]

    def paths(self, paces: ArrayLike) -> Paths:
        paces, location, spread = aligned(paces, self.location, self.spread)
        starts = location + spread * self.noise.from_scores(paces.clip(-REACH, REACH))
        end = aligned(self.curve.log_failure_size, starts)[0]
        started = replace(self.curve, log_initial_size=starts, log_failure_size=end)
        return started.paths(self.curve.rate_location)

    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        curve = self.curve
        sizes, ages, end, log_rate, location, spread = aligned(
            sizes, ages, curve.log_failure_size, curve.rate_location, self.location, self.spread
        )
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            damages = curve.kernel.damage(np.minimum(np.log(sizes), end)) - np.exp(log_rate) * ages
            values = (curve.kernel.log_size(damages) - location) / spread
        return self.noise.to_scores(np.fmax(values, -50.0).clip(max=50.0)).clip(-REACH, REACH)
