"""The damage coordinate of da/dt = Q h(a) ** m, which replaces time stepping.

With G(a) the integral of da / h(a) ** m, a crack obeys G(a(t)) = G(a_0) + Q t. The driving force h
is held as straight segments of ln h against ln a. On each, G and its inverse have a closed form,
so the kernel is exact for power laws and tabulated geometries.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError

TOLERANCE = 1e-6  # of ln h, where a curved function is cut into segments
DECADES = 12  # tabulated below the largest size; the end segments run on beyond the table
MOST_KNOTS = 4096


@dataclass(frozen=True, eq=False)
class Drive:
    """ln h at increasing knots of ln a. A kernel also takes one row of levels for each draw."""

    knots: Array
    levels: Array

    @classmethod
    def tabulate(
        cls, function: Callable[[Array], Array], largest: float, corners: Sequence[float] = ()
    ) -> Drive:
        """Cut h into segments up to the size `largest`, with knots at its known `corners`."""

        def level(knots: Array) -> Array:
            with np.errstate(all="ignore"):
                levels = np.log(function(np.exp(knots)))
            if not np.isfinite(levels).all():
                size = np.exp(knots[~np.isfinite(levels)][0])
                raise InputError(
                    f"The geometry factor at size {size:.4g} is not a positive finite number. "
                    f"Give a function that is, at every size up to {largest:g}."
                )
            return levels

        top = np.log(largest)
        inner = [np.log(size) for size in corners if size < largest * (1 - 1e-9)]
        knots = np.union1d(top - np.linspace(0, DECADES * np.log(10), 257), inner)
        knots = knots[np.append(np.diff(knots) > 1e-10, True)]
        levels = level(knots)
        while len(knots) < MOST_KNOTS:
            middles = (knots[:-1] + knots[1:]) / 2
            bent = np.abs(level(middles) - (levels[:-1] + levels[1:]) / 2) > TOLERANCE
            if not (bent := bent & (np.diff(knots) > 1e-7)).any():
                break
            knots = np.union1d(knots, middles[bent])
            levels = level(knots)
        turns = np.abs(np.diff(np.diff(levels) / np.diff(knots))) > 1e-9
        keep = np.concatenate([[True], turns, [True]])
        return cls(knots[keep], levels[keep])

    @property
    def slopes(self) -> Array:
        return np.diff(self.levels) / np.diff(self.knots)

    def segment(self, log_sizes: Array) -> Any:
        """Return the index of the segment that holds each size."""
        if len(self.knots) > 2 and self._step:
            places = np.fmin((log_sizes - self.knots[0]) / self._step, len(self.knots) - 2)
            return np.maximum(places, 0).astype(np.intp)
        return np.searchsorted(self.knots[1:-1], log_sizes) if len(self.knots) > 2 else 0

    @cached_property
    def _step(self) -> float:
        """That between the knots, if it is even; else 0."""
        steps = np.diff(self.knots)
        return float(steps.mean()) * (np.ptp(steps) < 1e-12)

    def level(self, log_sizes: Array) -> Array:
        """Return ln h at each ln a."""
        segment = self.segment(log_sizes)
        return self.levels[segment] + self.slopes[segment] * (log_sizes - self.knots[segment])

    def first_crossing(self, log_sizes: Array, levels: Array, *, upwards: bool) -> Array:
        """Return the least ln a from `log_sizes` on at which ln h is over (or under) `levels`.

        The result is infinite where that does not happen within the table.
        """
        sign = 1.0 if upwards else -1.0
        start, wanted = np.broadcast_arrays(log_sizes, sign * levels)
        found = np.where(sign * self.level(start) > wanted, start, np.inf)
        rising = sign * self.slopes > 0
        edges = [0, *(np.flatnonzero(np.diff(rising)) + 1), len(rising)]
        for first, last in pairwise(edges):
            if rising[first]:
                run = slice(first, last + 1)
                at = np.interp(wanted, sign * self.levels[run], self.knots[run], right=np.inf)
                ahead = (at >= start) & (wanted >= sign * self.levels[first])
                found = np.minimum(found, np.where(ahead, at, np.inf))
        return found


class Damage(Protocol):
    """The integral of da / g(a) at each ln a, from any origin; and its inverse."""

    def damage(self, log_sizes: Array) -> Array: ...

    def log_size(self, damages: Array) -> Array: ...


class Kernel:
    """Damage at a size and size at a damage, for one exponent or one per draw.

    Arguments have the draws, or 1, on their first axis. Damage is 0 at the drive's largest size
    and negative below it, which keeps it precise where it matters: near failure.
    """

    def __init__(self, drive: Drive, exponents: ArrayLike) -> None:
        exponents = np.reshape(exponents, (-1, 1))
        self.drive = drive
        self._powers = 1 - exponents * drive.slopes  # of a in dG/d(ln a), per draw and segment
        self._densities = np.exp((drive.knots - exponents * drive.levels)[:, 1:])  # at upper knots
        widths = np.diff(drive.knots)
        pieces = self._densities[:, 1:] * widths[1:]
        pieces *= special.exprel(-self._powers[:, 1:] * widths[1:])
        self._nonzero = np.where(self._powers == 0, 1e-200, self._powers)
        self._tops = np.zeros(self._powers.shape)  # damage at each segment's upper knot
        self._tops[:, :-1] = -np.cumsum(pieces[:, ::-1], axis=1)[:, ::-1]

    def _rows(self, ndim: int) -> Any:
        return np.arange(len(self._tops)).reshape((-1,) + (1,) * (ndim - 1))

    def damage(self, log_sizes: Array) -> Array:
        """Return G at each ln a."""
        segment = self.drive.segment(log_sizes)
        at = self._rows(log_sizes.ndim) * self._tops.shape[1] + segment
        offset, power = log_sizes - self.drive.knots[1:].take(segment), self._nonzero.take(at)
        with np.errstate(over="ignore"):
            within = np.expm1(power * offset) / power
            return self._tops.take(at) + self._densities.take(at) * within

    def log_size(self, damages: Array) -> Array:
        """Return ln a at each damage; it is infinite once the crack has run away."""
        rows = self._rows(damages.ndim)
        segment = self._segment(rows, damages)
        at = rows, segment
        within, power = (damages - self._tops[at]) / self._densities[at], self._powers[at]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curved = np.log1p(np.maximum(power * within, -1.0)) / power
        return self.drive.knots[1:][segment] + np.where(power == 0, within, curved)

    def _segment(self, rows: Any, damages: Array) -> Any:
        draws, segments = self._tops.shape
        if draws == 1 and segments > 1:
            return np.searchsorted(self._tops[0, :-1], damages)
        return first_reaching(self._tops, rows, damages)


def first_reaching(table: Array, rows: Any, values: Array) -> Any:
    """Return the first column, or else the last, at which each rising row reaches its value."""
    if (columns := table.shape[1]) == 1:
        return 0
    low = np.zeros(np.broadcast_shapes(rows.shape, values.shape), dtype=np.intp)
    high = low + columns - 1
    for _ in range((columns - 1).bit_length()):
        middle = (low + high) // 2
        beyond = (table[rows, middle] < values) & (middle < high)
        low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
    return low
