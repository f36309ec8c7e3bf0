"""Growth laws that are given point by point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesinsp.core.arrays import Array, strictly_rising
from bayesinsp.core.errors import InputError
from bayesinsp.data.curves import GrowthCurve, RateCurve


@dataclass(frozen=True)
class RateTable:
    """da/dN against ΔK: straight between its points on logarithmic axes, and on beyond its ends.

    Parameters
    ----------
    delta_k
        Stress intensity ranges, rising, in the study's units of stress and size.
    rates
        The growth in one cycle at each, rising.
    """

    delta_k: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        rows = RateCurve(self.delta_k, self.rates, source="rates")
        if len(rows) < 2:
            raise InputError("rates has one row. Give at least two.")
        object.__setattr__(self, "delta_k", tuple(rows.delta_k.tolist()))
        object.__setattr__(self, "rates", tuple(rows.rate.tolist()))

    @property
    def lines(self) -> tuple[Array, Array, Array]:
        """The edges in ln ΔK, and the log constant and the exponent between each two."""
        x, y = np.log(self.delta_k), np.log(self.rates)
        exponents = np.diff(y) / np.diff(x)
        return np.array([-np.inf, *x[1:-1], np.inf]), y[1:] - exponents * x[1:], exponents

    def log_rates(self, log_delta_k: Array) -> Array:
        edges, constants, exponents = self.lines
        line = np.searchsorted(edges[1:-1], log_delta_k)
        return constants[line] + exponents[line] * log_delta_k


@dataclass(frozen=True)
class MasterCurve:
    """A crack's size against time: straight between its points, and exponential beyond its ends.

    A unit runs along it at its own rate, from wherever its initial size lies.

    Parameters
    ----------
    times, sizes
        In the study's units. Neither may fall; they may start at (0, 0) and repeat a size.
    """

    times: Sequence[float]
    sizes: Sequence[float]

    def __post_init__(self) -> None:
        rows = GrowthCurve(self.times, self.sizes, source="master_curve")
        if not ((np.diff(rows.time) > 0) & (np.diff(rows.size) > 0)).any():
            raise InputError("master_curve does not rise. Give sizes that grow with time.")
        object.__setattr__(self, "times", tuple(rows.time.tolist()))
        object.__setattr__(self, "sizes", tuple(rows.size.tolist()))

    @cached_property
    def _points(self) -> tuple[Array, Array, Array]:
        """Times, sizes, and the time to grow by a factor e before the first and after the last."""
        times, sizes = np.array(self.times), np.array(self.sizes)
        first = max(np.searchsorted(sizes, 0, side="right") - 1, 0)
        times, sizes = times[first:], sizes[first:]
        growing = np.flatnonzero((np.diff(times) > 0) & (np.diff(sizes) > 0))[[0, -1]]
        paces = np.diff(times)[growing] / np.diff(sizes)[growing] * sizes[[0, -1]]
        return times, strictly_rising(sizes), paces + 1e-300

    def damage(self, log_sizes: Array) -> Array:
        times, sizes, paces = self._points
        ends = np.log(np.maximum(sizes[[0, -1]], 1e-300))
        beyond = log_sizes.clip(-700, 700) - log_sizes.clip(*ends)
        within = np.interp(np.exp(np.minimum(log_sizes, ends[1])), sizes, times)
        return within + beyond * np.where(beyond < 0, *paces)

    def log_size(self, damages: Array) -> Array:
        times, sizes, paces = self._points
        beyond = damages - damages.clip(times[0], times[-1])
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(np.interp(damages, times, sizes)) + beyond / np.where(beyond < 0, *paces)
