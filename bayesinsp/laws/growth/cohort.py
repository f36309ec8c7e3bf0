"""New units under each draw of a growth law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.standard import Standard


def _widened(values: Array, ndim: int) -> Array:
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def _argument(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim == 1:
        return array.reshape(1, 1, -1)
    return _widened(array, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    """Units whose initial size and stress are settled, and whose rate Q is still random.

    ln Q = rate_location + rate_spread * noise, so a planner can integrate over Q exactly. Fields
    broadcast to (draws, units), and an axis along which nothing varies may have length 1. An
    argument is a number, or (draws, units, ...) with any axis 1; a vector becomes a third axis.
    """

    kernel: Kernel
    log_initial_size: Array
    log_failure_size: Array  # the critical size, or less where the toughness is reached first
    log_stop_size: Array  # where growth stops under the threshold; infinite if it never does
    rate_location: Array
    rate_spread: Array
    noise: Standard

    @cached_property
    def initial_damage(self) -> Array:
        return self.kernel.damage(self.log_initial_size)

    @cached_property
    def span(self) -> Array:
        """Q times the life: 0 for a unit that starts failed, infinite for one that never fails."""
        return self.damage_to(np.inf)

    def damage_to(self, sizes: ArrayLike) -> Array:
        """Return Q times the age at which the crack reaches each size, or fails if sooner."""
        with np.errstate(divide="ignore"):
            wanted = np.log(_argument(sizes))
        ndim = wanted.ndim
        start = _widened(self.log_initial_size, ndim)
        wanted = np.minimum(wanted, _widened(self.log_failure_size, ndim))
        with np.errstate(invalid="ignore"):
            gained = self.kernel.damage(wanted) - _widened(self.initial_damage, ndim)
        gained = np.where(wanted > _widened(self.log_stop_size, ndim), np.inf, gained)
        return np.where(wanted > start, np.maximum(gained, 0.0), 0.0)

    def size_after(self, damages: ArrayLike) -> Array:
        """Return the size once Q times the age is `damages`. It stays at the size of failure."""
        damages = _argument(damages)
        ndim = damages.ndim
        start = _widened(self.log_initial_size, ndim)
        end = _widened(np.minimum(self.log_failure_size, self.log_stop_size), ndim)
        grown = self.kernel.log_size(_widened(self.initial_damage, ndim) + damages)
        return np.exp(np.fmax(start, np.minimum(grown, end)))

    def standardised(self, damages: ArrayLike, ages: ArrayLike) -> Array:
        """Return the noise value of the rate that gains `damages` in exactly `ages`.

        Its `noise.survival` is the probability that so much has been gained by then.
        """
        damages, ages = _argument(damages), _argument(ages)
        ndim = max(damages.ndim, ages.ndim)
        damages, ages = _widened(damages, ndim), _widened(ages, ndim)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_rates = np.log(damages) - np.log(ages)
        if np.isnan(log_rates).any():  # nothing to gain in no time, or never to gain it
            log_rates = np.where(damages == 0, -np.inf, np.fmin(log_rates, np.inf))
        return (log_rates - _widened(self.rate_location, ndim)) / _widened(self.rate_spread, ndim)

    def rates(self, noise: ArrayLike) -> Array:
        """Return Q at these values of the noise."""
        noise = _argument(noise)
        spread = _widened(self.rate_spread, noise.ndim)
        with np.errstate(over="ignore"):
            return np.exp(_widened(self.rate_location, noise.ndim) + spread * noise)


@dataclass(frozen=True, eq=False)
class Units:
    """Units whose cracks are fully settled; `rates` is (draws, units)."""

    cohort: Cohort
    rates: Array

    @property
    def lives(self) -> Array:
        return self.age_at(np.inf)

    def size_at(self, ages: ArrayLike) -> Array:
        """Return each crack's size; a vector of ages gives (draws, units, ages)."""
        ages = _argument(ages)
        return self.cohort.size_after(_widened(self.rates, ages.ndim) * ages)

    def age_at(self, sizes: ArrayLike) -> Array:
        """Return when each crack reaches each size, or fails if that is sooner."""
        damages = self.cohort.damage_to(sizes)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(damages == 0, 0.0, damages / _widened(self.rates, damages.ndim))
