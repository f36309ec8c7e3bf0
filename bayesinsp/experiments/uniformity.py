"""A test that ranks are uniform, on their cumulative counts.

The count of ranks under each value is binomial. The statistic is the smallest of these two-sided
tail probabilities, and its own distribution comes from simulating uniform ranks.

ArviZ gives such a band, but no significance before arviz-stats 1, which needs Python 3.12.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array

SIMULATIONS = 20_000


class Uniformity:
    """The test for `count` ranks, each of which is one of 0, 1, ..., `places` - 1."""

    def __init__(self, count: int, places: int) -> None:
        self.count, self.places = count, places
        self.shares = np.arange(1, places) / places

    def cumulative(self, ranks: Any) -> Any:
        """Return how many ranks lie under each of 1, ..., `places` - 1."""
        return np.cumsum(np.bincount(ranks, minlength=self.places))[:-1]

    def significance(self, ranks: Any) -> float:
        """Return the probability that uniform ranks stray at least as far as these."""
        statistic = self._tails(self.cumulative(ranks)).min()
        return float((1 + np.sum(self._simulated <= statistic)) / (1 + SIMULATIONS))

    def band(self, level: float) -> tuple[Array, Array]:
        """Return the cumulative counts that uniform ranks ever leave with probability `level`."""
        least = self._simulated[max(int(level * (1 + SIMULATIONS)) - 1, 0)]
        reach = int(4 * np.sqrt(self.count)) + 2
        offsets = np.arange(-reach, reach + 1)[:, None]
        counts = np.clip(np.rint(self.count * self.shares).astype(int) + offsets, 0, self.count)
        inside = np.where(self._tails(counts) >= least, counts, np.nan)
        return np.nanmin(inside, axis=0), np.nanmax(inside, axis=0)

    def _tails(self, counts: Any, shares: Any = None) -> Array:
        shares = self.shares if shares is None else shares
        at_most = special.bdtr(counts, self.count, shares)
        return np.minimum(at_most, special.bdtr(self.count - counts, self.count, 1 - shares))

    @cached_property
    def _simulated(self) -> Array:
        rng = np.random.default_rng(0)
        counts, least = np.zeros(SIMULATIONS, dtype=np.int64), np.ones(SIMULATIONS)
        for place, share in enumerate(self.shares):
            counts += rng.binomial(self.count - counts, 1 / (self.places - place))
            tails = self._tails(np.arange(counts.min(), counts.max() + 1), share)
            least = np.minimum(least, tails[counts - counts.min()])
        return np.sort(least)
