"""Cells of the pace. Each has its exact probability, so no thin range of failures is missed.

Cells lie along the last axis. A probability is a difference taken in the nearer tail, so that
small ones keep their relative accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.nodes import STEPS
from bayesinsp.laws.growth.paths import REACH, Cohort
from bayesinsp.laws.standard import NORMAL

GAUSS_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
WIDE_NODES, WIDE_WEIGHTS = np.polynomial.legendre.leggauss(7)
WIDENING = 1.8  # of the normal distribution, over whose probability a wide cell is summed
LEAST_SINGLE = -80.0  # the least logarithm that single precision is asked to undo
WIDEST = 0.125  # of a sampled cell, in scores


def between(low: Array, high: Array) -> Array:
    """Return the probability between two scores; 0 where they are the wrong way round."""
    low, high = np.broadcast_arrays(low, high)
    result, some = np.zeros(low.shape), high > low
    low, high = low[some], high[some]
    side = np.copysign(1.0, -low)
    result[some] = side * (special.ndtr(side * high) - special.ndtr(side * low))
    return result


def probabilities(scores: Array) -> Array:
    """Return the probability between each of some rising scores and the next."""
    upper, tails = scores > 0, special.ndtr(-np.abs(scores))
    np.negative(tails, out=tails, where=upper)
    return np.maximum(np.diff(tails) + np.diff(upper), 0.0)


def gauss_points(cohort: Cohort, edges: Array) -> tuple[Array, Array]:
    """Return paces in the cells between `edges`, and at both ends for the tails; with masses.

    The Gauss weights are scaled to each cell's probability, so a narrow distribution cannot slip
    between the points.
    """
    widths = np.diff(edges)
    paces = [edges[..., :-1] + node * widths for node in GAUSS_NODES]
    logs = [np.maximum(cohort.log_density(each), -1e300) for each in paces]
    peak = np.maximum(np.maximum(logs[0], logs[1]), logs[2])
    shapes = [  # single precision is much quicker, and the cell's own probability stays exact
        w * np.exp(np.maximum(each - peak, LEAST_SINGLE), dtype=np.float32, casting="same_kind")
        for w, each in zip(GAUSS_WEIGHTS, logs, strict=True)
    ]
    scores = cohort.scores(edges)
    scale = probabilities(scores) / sum(shapes)
    tails = special.ndtr(scores[..., :1]), special.ndtr(-scores[..., -1:])
    masses = np.concatenate([tails[0], *(shape * scale for shape in shapes), tails[1]], axis=-1)
    return np.concatenate([edges[..., :1], *paces, edges[..., -1:]], axis=-1), masses


def summed_lives(cohort: Cohort, low: Array, high: Array) -> Array:
    """Return the probability between two scores, times the mean life there.

    Under a lognormal rate that is the whole mean, times the probability between shifted scores.
    """
    if isinstance(cohort, DamageCohort) and cohort.noise is NORMAL:
        shift = cohort.rate_spread[..., None]
        whole = np.minimum(cohort.paths_at(-shift / 2).lives, 1e200)
        return whole * between(low + shift, high + shift)
    return between(low, high) * _mean_lives(
        cohort, *np.broadcast_arrays(low, np.maximum(low, high))
    )


def _mean_lives(cohort: Cohort, low: Array, high: Array) -> Array:
    """Return the mean life of the units between two scores, however far apart they are."""
    side = np.where(low > 0, -1.0, 1.0)[..., None]
    start, end = (special.ndtr(side * (s[..., None] / WIDENING).clip(-30, 30)) for s in (low, high))
    scores = (
        side
        * WIDENING
        * special.ndtri((start + (end - start) * (1 + WIDE_NODES) / 2).clip(0, 1 - 1e-16))
    )
    squares = scores**2 * (1 - WIDENING**-2) / 2
    weights = WIDE_WEIGHTS * np.exp(squares[..., 3:4] - squares)
    lives = np.minimum(cohort.paths_at(scores).lives, 1e200)
    return np.vecdot(weights, lives) / weights.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class SampledCells:
    """Random points in cells of the score, for a known law in which only the pace scatters."""

    edges: Array
    dimensions: int = 1

    @classmethod
    def crossing(cls, cohort: Cohort, sizes: Array, ages: Array) -> SampledCells:
        """Return cells within which no crack crosses one of these sizes at one of these ages."""
        scores = cohort.scores(cohort.pace_to(sizes[None, None, :, None], ages[None, None, None]))
        grid = np.arange(-REACH, REACH + WIDEST, WIDEST)
        return cls(np.union1d(grid, scores[np.abs(scores) < REACH].round(12)))

    def points(self, shifts: Array, count: int) -> tuple[Array, Array]:
        """Return `count` points for each row of uniform `shifts`, as `Proposal.points` does."""
        edges = self.edges
        if len(edges) > count:  # too few points for one in every cell
            edges = np.linspace(-REACH, REACH, min(count // 2, 72) * 2 + 1)
        each = count // (len(edges) - 1)
        cell, place = np.divmod(np.arange(each * (len(edges) - 1)), each)
        tails = special.ndtr(-np.abs(edges))
        widths = np.diff(tails)[cell]
        share = (place + (shifts + cell * STEPS[2][0]) % 1) / each
        side = np.where(edges[cell] < 0, 1.0, -1.0)
        scores = side * special.ndtri(tails[cell] + share * widths)
        weights = np.broadcast_to(np.abs(widths) / each, scores.shape)
        spare = ((0, 0), (0, count - len(cell)))
        return np.pad(scores, spare)[None], np.pad(weights, spare)
