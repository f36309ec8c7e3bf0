"""What a law of crack growth gives the recursion: paths, and cohorts that lack only their pace.

Arrays have the draws on their first axis and the units on their second, either of which may have
length 1. Arguments may have further axes; a plain vector becomes a third one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.standard import NORMAL

REACH = 9.0  # in normal scores, of the search for a pace; 1e-19 of the probability lies beyond
HALVINGS, MOST_STEPS, CLOSE = 5, 24, 1e-7


def aligned(*values: ArrayLike) -> list[Array]:
    """Return the values with equally many axes, so that they broadcast from the first."""
    arrays = [np.asarray(value, dtype=np.float64) for value in values]
    arrays = [array.reshape(1, 1, -1) if array.ndim == 1 else array for array in arrays]
    ndim = max(2, *(array.ndim for array in arrays))
    return [array.reshape(array.shape + (1,) * (ndim - array.ndim)) for array in arrays]


@dataclass(frozen=True, eq=False)
class Paths:
    """Cracks about which nothing is left to chance.

    Parameters
    ----------
    lives
        The age at which each one fails: 0 if it has failed when new, infinite if it never does.
    size_at
        A function from ages, which broadcast against `lives`, to the sizes then. What it gives
        for a crack that has failed is not used.
    age_at
        Optional, for speed: its inverse, from sizes on a further axis; at most the life.
    """

    lives: Array
    size_at: Callable[[Any], Array]
    age_at: Callable[[Any], Array] | None = None

    def ages(self, sizes: Array) -> Array:
        """Return when each crack reaches each of a vector of sizes, or fails, on a last axis."""
        if self.age_at is not None:
            return self.age_at(sizes.reshape((1,) * self.lives.ndim + (-1,)))
        found = []
        for size in sizes:
            ages = np.minimum(self.lives, 1e30)
            for step in np.exp(-32 / 2.0 ** np.arange(22)):
                ages = np.where(self.size_at(ages * step) >= size, ages * step, ages)
            found.append(ages)
        return np.stack(found, axis=-1)


class Cohort(ABC):
    """Units of which one thing is still random: a pace, with which failure comes sooner.

    A probability that depends on crossing a size is then exact in the pace.
    """

    size_range: tuple[Array, Array]  # the least size of each crack, and the most that it can have
    blur = np.zeros((1, 1))  # the scatter of ln(size) about a path that the paths leave out

    @abstractmethod
    def paths(self, paces: ArrayLike) -> Paths: ...

    @abstractmethod
    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        """Return the least pace at which a crack has reached each size, or failed, by each age."""

    def scores(self, paces: ArrayLike) -> Array:
        """Return the standard normal scores that have the same probabilities as these paces."""
        return aligned(paces)[0]

    def paces(self, scores: ArrayLike) -> Array:
        return aligned(scores)[0]

    def log_density(self, paces: ArrayLike) -> Array:
        return NORMAL.log_density(aligned(paces)[0])

    def paths_at(self, scores: ArrayLike) -> Paths:
        return self.paths(self.paces(scores))

    def growing(self, paces: ArrayLike) -> Callable[[Any], Array]:
        """Return the `size_at` of these paths, where their lives are not wanted."""
        return self.paths(paces).size_at

    def lasting(self) -> np.ndarray:
        """Tell which units never fail."""
        return np.isinf(self.paths(0.0).lives)

    def failing_score(self, ages: ArrayLike) -> Array:
        """Return the score above which a unit has failed by each age."""
        return self.scores(self.pace_to(np.inf, ages))

    def failing_slope(self, ages: Array) -> Array:
        """Return by how much the pace that fails at each age falls in one unit of time."""
        sooner, later = (self.pace_to(np.inf, ages * np.exp(step)) for step in (-1e-4, 1e-4))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.fmax((sooner - later) / aligned(2e-4 * ages, later)[0], 0.0)


class SearchedCohort(Cohort):
    """The cohort of any law: the pace is a unit's last score, and is found by a search."""

    def __init__(
        self,
        paths: Callable[[Sequence[Array]], Paths],
        scores: Sequence[Array],
        draws: int,
        critical_size: float,
    ) -> None:
        self._paths, self._scores, self._critical = paths, scores, critical_size
        self._draws = np.zeros((draws, 1))
        self.size_range = self.paths(-REACH).size_at(0.0), np.full((1, 1), critical_size)

    def paths(self, paces: ArrayLike) -> Paths:
        *scores, _ = np.broadcast_arrays(*aligned(*self._scores, paces, self._draws))
        shape = scores[0].shape
        scores[-1] = scores[-1].clip(-REACH, REACH)
        with np.errstate(all="ignore"):
            flat = self._paths([score.reshape(shape[0], -1) for score in scores])

        def unflattened(values: Array) -> Array:
            return np.broadcast_to(values, (shape[0], scores[0][0].size)).reshape(shape)

        def size_at(ages: ArrayLike) -> Array:
            ages = np.broadcast_to(aligned(ages, lives)[0], shape)
            with np.errstate(all="ignore"):
                sizes = unflattened(flat.size_at(ages.reshape(shape[0], -1)))
            if np.isnan(sizes[ages < lives]).any() or np.isnan(lives).any():
                raise ValueError("The law gave NaN as a life, or as the size of a sound crack.")
            return np.where(ages < lives, sizes, self._critical)

        def age_at(sizes: Array) -> Array:
            assert flat.age_at is not None
            sizes = np.broadcast_to(sizes, (*shape, sizes.shape[-1]))
            return flat.age_at(sizes.reshape(shape[0], -1, sizes.shape[-1])).reshape(sizes.shape)

        lives = unflattened(flat.lives)
        return Paths(lives, size_at, flat.age_at and age_at)

    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        sizes, ages = np.broadcast_arrays(*aligned(sizes, ages))

        def lead(paces: Array) -> Array:
            """Return a number that rises with the pace, and is positive once the crack is there."""
            paths = self.paths(paces)
            lead = np.log(ages / paths.lives)
            if np.isfinite(sizes).any():
                lead = np.fmax(lead, np.log(paths.size_at(ages) / sizes))
            return np.nan_to_num(lead, nan=1.0).clip(-1e3, 1e3)

        with np.errstate(all="ignore"):
            return _root(lead, sizes.shape)


def tabulated(xs: Array, ys: Array, wanted: Array, order: int = 3) -> Array:
    """Interpolate rows, by local polynomials of this order. Beyond its ends a row is flat.

    The rising `xs`, and the `ys`, have the axes of `wanted` and then their points.
    """
    count = xs.shape[-1]
    wanted = wanted.clip(xs[..., 0], xs[..., -1])
    first = sum((xs[..., at] <= wanted for at in range(1, count - 1)), np.zeros(1, np.intp))
    first = (first - order // 2).clip(0, count - 1 - order)[..., None]
    x, y = (
        [np.take_along_axis(values, first + at, -1)[..., 0] for at in range(order + 1)]
        for values in (xs, ys)
    )
    for gap in range(1, order + 1):  # Neville's scheme
        y = [
            low + (high - low) * ((wanted - x[at]) / np.maximum(x[at + gap] - x[at], 1e-12))
            for at, (low, high) in enumerate(pairwise(y))
        ]
    return y[0]


def _root(rising: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Return where a function passes 0, or an end of the range: halvings, then Illinois steps."""
    low, high = np.full(shape, -REACH), np.full(shape, REACH)
    under, over = rising(low), rising(high)
    end = np.where(under >= 0, -REACH, np.where(over < 0, REACH, np.nan))
    rose = np.zeros(end.shape, dtype=bool)
    for step in range(MOST_STEPS):
        smooth = (step >= HALVINGS) & (over - under < 1e2) & (over > under)
        middle = low + np.where(smooth, under / (under - over), 0.5).clip(0, 1) * (high - low)
        value = rising(middle)
        if ((np.abs(value) < CLOSE) | ~np.isnan(end)).all():
            break
        rises = value >= 0
        damping = np.where((rises == rose) & (step > HALVINGS), 0.5, 1.0)
        low, under = np.where(rises, low, middle), np.where(rises, damping * under, value)
        high, over = np.where(rises, middle, high), np.where(rises, value, damping * over)
        rose = rises
    return np.where(np.isnan(end), middle, end)
