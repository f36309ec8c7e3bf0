"""A lattice over the normal scores that settle a unit, all but its pace."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.paths import Cohort

REACH = 7.5  # in normal scores; 3e-14 of the probability lies beyond each end
HALVINGS = 12  # in the search for the score from which cracks grow
# Steps whose multiples fill the unit interval and the unit square evenly: the inverse powers of
# the golden ratio and of the plastic number.
STEPS = {2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}

Settle = Callable[[Sequence[Array]], Cohort]


def lattice(shifts: Array, count: int) -> Array:
    """Return `count` points of the unit cube for each row of `shifts`, as (axes, rows, count).

    With uniformly random shifts, the mean over a row is unbiased, even at a kink.
    """
    index, axes = np.arange(count), shifts.shape[1]
    others = _sobol(axes - 1, count) if axes > 3 else np.outer(STEPS.get(axes, []), index)
    points = np.vstack([index / count, others])[:, None] + shifts.T[..., None]
    points[0] = (index + shifts[:, :1]) / count
    return points - np.floor(points)


@lru_cache(maxsize=8)
def _sobol(axes: int, count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(axes, seed=0).random_base2(count.bit_length())[:count].T


@dataclass(frozen=True, eq=False)
class Nodes:
    """Scores as (axes, draws or 1, nodes), and weights as (draws or 1, nodes)."""

    scores: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence[tuple[int, Nodes]]) -> Nodes:
        """Return a row for each draw, from the nodes of blocks of so many draws."""
        scores = [
            np.broadcast_to(p.scores, (len(p.scores), n, p.scores.shape[2])) for n, p in parts
        ]
        weights = [np.broadcast_to(p.weights, (n, p.weights.shape[1])) for n, p in parts]
        return cls(np.hstack(scores), np.vstack(weights))

    def of(self, draws: slice) -> Nodes:
        return Nodes(self.scores[:, draws], self.weights[draws]) if len(self.weights) > 1 else self

    @classmethod
    def spread(
        cls, shifts: Array, count: int, settle: Settle, stepped: int | None, minor: int = 0
    ) -> Nodes:
        """Spread a lattice as a wider normal distribution, which reaches far into the tails.

        Along a `stepped` axis the points gather where cracks start to grow on to failure, with
        weights that vanish there and so smooth that step away. The last `minor` axes matter little,
        and are not widened.
        """
        if not shifts.shape[1]:
            return cls(np.zeros((0, 1, 1)), np.ones((1, 1)))
        points, rest = np.split(lattice(shifts, count), [shifts.shape[1] - minor])
        weights = np.ones(points.shape[1:])
        if stepped is not None:
            step = _step(settle, points, stepped)
            side = np.where(points[stepped] < step, -step, 1 - step)
            part = (points[stepped] - step) / side
            weights = part * (4 - 3 * part)
            points = np.array(np.broadcast_to(points, (len(points), *part.shape)))
            points[stepped] = step + side * part**2 * (2 - part)
        axes = max(len(points), 2 * bool(minor))
        scores = _scores(points, axes)
        weights *= np.exp(-(scores**2).sum(axis=0) * (1 - _widening(axes) ** -2) / 2)
        rest = np.broadcast_to(special.ndtri(rest.clip(1e-9, 1 - 1e-9)), (minor, *weights.shape))
        return cls(np.concatenate([scores, rest]), weights / weights.sum(axis=1, keepdims=True))


def stepped_axis(settle: Settle, axes: int) -> int | None:
    """Return the score that most decides whether a crack ever fails, if some never do."""
    centre = np.full((axes, 1, 1), 0.5)
    offsets = [np.abs(_step(settle, centre, axis) - 0.5).mean() for axis in range(axes)]
    return int(np.argmin(offsets)) if min(offsets, default=1.0) < 0.499 else None


def sharpness(settle: Settle, axes: int) -> Array:
    """Return, for each score, about how many times narrower than it the features along it are."""
    found = []
    for axis in range(axes):
        cohort = settle(list(np.eye(axes)[axis, :, None, None] * np.arange(-4.0, 5.0)))
        ages = cohort.paths_at(np.array([0.0, 3.0])).lives
        ages = np.where((ages > 0) & (ages < np.inf), ages, np.nan)
        with np.errstate(invalid="ignore"):
            ages = np.nan_to_num(np.fmin(ages[:, 2:3], ages[:, 6:7]), nan=1.0)
            scores = cohort.failing_score(ages)
            near = np.fmin(np.abs(scores[:, 1:]), np.abs(scores[:, :-1])) < 6
            moves = np.where(near, np.abs(np.diff(scores, axis=1)), 0.0)
        found.append(np.quantile(np.where(np.isfinite(moves), moves, 0.0).max(axis=(1, 2)), 0.9))
    return np.hypot(1.0, found)


def _widening(axes: int) -> float:
    return 1 + 3 / axes**1.3


def _scores(points: Array, axes: int) -> Array:
    covered = 1 - 2 * special.ndtr(-REACH / _widening(axes))
    return _widening(axes) * special.ndtri(0.5 + covered * (points - 0.5))


def _step(settle: Settle, points: Array, axis: int) -> Array:
    """Return where, along an axis through each point, cracks that fail meet those that never do."""
    scores = list(_scores(points, len(points)))

    def lasting(places: Array) -> np.ndarray:
        scores[axis] = _scores(places, len(points))
        return settle(scores).lasting()

    place = np.full(points.shape[1:], 0.5)
    stride = np.where(lasting(place + 0.5), -0.25, 0.25)  # towards failure
    for halving in range(HALVINGS):
        place = place + np.where(lasting(place), stride, -stride) / 2**halving
    return place
