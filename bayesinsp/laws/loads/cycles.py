"""The cycles of one unit of time: all that a law needs to know of a load."""

from __future__ import annotations

from dataclasses import dataclass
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

    def moments(self, exponents: Array, least: ArrayLike = 0.0) -> Array:
        """Return the sum of (range / top) ** exponent over the cycles of at least `least` * top.

        Both arguments have the draws, or 1, first; `exponents` is a column.
        """
        shares, least = self.ranges / self.top, np.atleast_2d(least)
        terms = self.counts * shares ** np.reshape(exponents, (-1, 1))
        sums = np.pad(np.cumsum(terms[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        rows = np.arange(len(sums)).reshape((-1,) + (1,) * (least.ndim - 1))
        return sums[rows, np.searchsorted(shares, least)]

    def log_sum(self, exponents: ArrayLike) -> Array:
        """Return the log of the sum of range ** exponent, in the shape of `exponents`."""
        exponents = np.asarray(exponents, dtype=np.float64)
        return np.log(self.moments(exponents)).reshape(exponents.shape) + exponents * np.log(
            self.top
        )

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


@dataclass(frozen=True, eq=False)
class WeibullCycles(Cycles):
    """Its ranges are quadrature nodes, and its moments incomplete gamma functions."""

    shape: float
    scale: float
    total: float

    @classmethod
    def spread(cls, shape: float, scale: float, total: float) -> WeibullCycles:
        logs = np.linspace(-12, np.log(40 + 25 / shape), 800)
        counts = total * special.softmax(logs - np.exp(logs))
        return cls(scale * np.exp(logs / shape), counts, shape, scale, total)

    def moments(self, exponents: Array, least: ArrayLike = 0.0) -> Array:
        least, share = np.atleast_2d(least), self.scale / self.top
        exponents = np.reshape(exponents, (-1,) + (1,) * (least.ndim - 1))
        order = 1 + exponents / self.shape
        whole = self.total * np.exp(special.gammaln(order) + exponents * np.log(share))
        tails = special.gammaincc(order, (np.minimum(least, 1.0) / share) ** self.shape)
        return whole * tails * (least <= 1)
