"""The cycles of one unit of time: all that a law needs to know of a load."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array

KEPT_MOMENT = 4  # of the ranges that are merged into one


@dataclass(frozen=True, eq=False)
class Cycles:
    """Stress ranges, positive and rising, and the count of each. Their order is left out."""

    ranges: Array
    counts: Array
    continuous: bool = field(default=False, repr=False)  # they are even nodes of a density

    @classmethod
    def weibull(cls, shape: float, scale: float, total: float) -> Cycles:
        logs = np.linspace(-12, np.log(40 + 25 / shape), 1_500)
        counts = total * special.softmax(logs - np.exp(logs))
        return cls(scale * np.exp(logs / shape), counts, continuous=True)

    @classmethod
    def of(cls, ranges: ArrayLike, counts: ArrayLike) -> Cycles:
        distinct, index = np.unique(ranges, return_inverse=True)
        totals = np.bincount(index.ravel(), np.ravel(counts))
        used = (distinct > 0) & (totals > 0)
        return cls(distinct[used].astype(np.float64), totals[used])

    @property
    def top(self) -> float:
        """The greatest range that counts."""
        return float(self.ranges[-1])

    def moments(self, exponents: Array, least: Array, most: Array) -> Array:
        """Return the sum of (range / top) ** exponent over the cycles between two logs of that.

        `exponents` is a column, and the bounds too have the draws, or 1, on their first axis.
        """
        logs = np.log(self.ranges / self.top)
        sums = np.pad(np.cumsum(self.counts * np.exp(exponents * logs), axis=1), ((0, 0), (1, 1)))

        def under(bounds: Array) -> Array:
            rows = np.arange(len(sums)).reshape((-1,) + (1,) * (bounds.ndim - 1))
            if not self.continuous:
                return sums[rows, np.searchsorted(logs, bounds)]
            places = ((bounds - logs[0]) / (logs[1] - logs[0]) + 0.5).clip(0, len(logs))
            index = places.astype(np.intp)
            return (low := sums[rows, index]) + (places - index) * (sums[rows, index + 1] - low)

        return np.maximum(under(most) - under(least), 0.0)

    def log_sum(self, exponents: ArrayLike) -> Array:
        """Return the log of the sum of range ** exponent, in the shape of `exponents`."""
        powers = np.exp(np.multiply.outer(exponents, np.log(self.ranges / self.top)))
        return np.log(powers @ self.counts) + np.multiply(exponents, np.log(self.top))

    def merged(self, most: int) -> Cycles:
        """Return at most this many ranges, closest together where the damage is done."""
        if len(self.ranges) <= most:
            return Cycles(self.ranges, self.counts)
        shares = self.ranges / self.top
        damages = np.cumsum(self.counts * shares ** np.array([[2], [4], [10]]), axis=1)
        places = np.mean(damages / damages[:, -1:], axis=0)
        steps = np.sqrt(np.diff(places, prepend=0) * np.diff(np.log(shares), prepend=np.nan))
        places = np.nancumsum(steps)
        bins: Any = np.unique((places / places[-1] * (most - 1e-6)) // 1, return_inverse=True)[1]
        counts = np.bincount(bins, self.counts)
        means = np.bincount(bins, self.counts * shares**KEPT_MOMENT) / counts
        return Cycles(self.top * means ** (1 / KEPT_MOMENT), counts)
