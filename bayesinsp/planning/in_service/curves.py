"""The predictive hazard ahead of each spell in service, and of all of them together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import batch_edges, jackknife_error, left_out
from bayesinsp.laws.base import LifeLaw

BATCHES = 16  # fewer than usual, since each holds every spell's curve
LOWEST, HIGHEST = -80.0, 3.5  # of ln H, where H is minus the log of a predictive survival
NEAR = np.array([-3.0, -1.5, -0.5, 0.0, 0.5, 1.5])  # levels around the one that is wanted
LIFE_LEVELS = np.array([-3.7, -2.97, -2.2, -1.2, -0.367, 0.4, 1.097, 1.5])
WIDER = 3.0  # the step in ln(interval) beyond each end of a grid
EXACT_GAP, SAMPLED_GAP = 0.02, 0.3  # in ln H, between a wanted level and the nearest point


def level_of(probability: Any) -> Array:
    """Return ln H at a probability of failing."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-np.minimum(probability, 1.0))).clip(LOWEST, HIGHEST)


def crossing(grid: Array, levels: Array, wanted: Any) -> Array:
    """Return where rising curves, (..., points), reach each wanted level; infinite if never.

    The curves are read by monotone cubic interpolation, and run straight on below their start.
    """
    grid, levels = np.broadcast_arrays(grid, np.maximum.accumulate(levels, axis=-1))
    wanted = np.atleast_1d(wanted)
    cell = (levels[..., None, 1:-1] < wanted[:, None]).sum(axis=-1)
    slopes = np.maximum(np.diff(grid), 1e-12) / np.maximum(np.diff(levels), 1e-12)
    rises = np.maximum(np.diff(levels), 1e-12)
    before, after = slopes[..., :-1], slopes[..., 1:]
    blend = (before * rises[..., 1:] + after * rises[..., :-1]) / (rises[..., 1:] + rises[..., :-1])
    inner = np.minimum(blend, 2 * np.minimum(before, after))
    tangents = np.concatenate([slopes[..., :1], inner, slopes[..., -1:]], axis=-1)

    def at(values: Array, step: int = 0) -> Array:
        return np.take_along_axis(values, cell + step, -1)

    rise, slope = at(rises), at(slopes)
    share = (wanted - at(levels)) / rise
    inside = share.clip(0, 1)
    bend = (1 - inside) * (at(tangents) - slope) - inside * (at(tangents, 1) - slope)
    found = at(grid) + rise * (share * slope + inside * (1 - inside) * bend)
    return np.where(wanted > levels[..., -1:], np.inf, np.maximum(found, grid[..., :1] - 50))


def refined(grid: Array, levels: Array, wanted: Array) -> Array:
    """Return a grid of ln(interval) that is close where the curves reach the wanted levels.

    Levels far from these are cut off, so that a curve which jumps has its cell divided evenly.
    """
    floor, ceiling = wanted.min() - 1.0, min(wanted.max() + 1.5, HIGHEST)
    wanted = np.sort(np.append(wanted, [floor + 1e-3, ceiling - 1e-3]))
    points = crossing(grid, levels.clip(floor, ceiling), wanted)
    points = np.minimum(points, grid[..., -1:]).clip(-600, 600)
    points += 1e-6 * (np.arange(len(wanted)) - len(wanted) / 2)
    return np.concatenate([points[..., :1] - WIDER, points, points[..., -1:] + WIDER], -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """Failure probabilities, summed with the draws' weights over each batch of draws.

    `own` is (batches, spells, points) on each spell's `grid` of ln(interval), and `fleet` is
    (batches, points) on `fleet_grid`. `fixed` is like `own`, at intervals that were given.
    """

    grid: Array
    fleet_grid: Array
    weights: Array
    own: Array
    fleet: Array
    fixed: Array
    common: Array  # like `own`, on `fleet_grid`
    draw_log_survival: Array  # of the fleet, as (draws, points)

    @classmethod
    def of(
        cls, law: LifeLaw, spells: Any, counts: Array, grid: Array, fleet_grid: Array, fixed: Array
    ) -> Sweep:
        """`counts` has each spell's number of units in the fleet."""
        shared = np.broadcast_to(fleet_grid, (len(grid), len(fleet_grid)))
        intervals = np.hstack([np.exp(grid), np.exp(shared), fixed])
        first, second = grid.shape[1], grid.shape[1] + len(fleet_grid)
        edges, shares = batch_edges(law.draws, 1 if law.exact else BATCHES), law.shares
        count, starts = len(edges) - 1, edges[:-1]
        batch = np.repeat(np.arange(count), np.diff(edges))
        sums, logs = np.zeros((count, *intervals.shape)), np.zeros((law.draws, len(fleet_grid)))
        for rows, index, failed in spells.failing(law, intervals):
            present = np.arange(batch[rows][0], batch[rows][-1] + 1)
            weights = (batch[rows] == present[:, None]) * shares[rows]
            sums[present[:, None], index] += np.tensordot(weights, failed, 1)
            each = np.log1p(-np.minimum(failed[..., first:second], 1 - 1e-16))
            logs[rows] += counts[index] @ each
        return cls(
            grid=grid,
            fleet_grid=fleet_grid,
            weights=np.add.reduceat(shares, starts),
            own=sums[..., :first],
            common=sums[..., first:second],
            fixed=sums[..., second:],
            fleet=np.add.reduceat(-np.expm1(logs) * shares[:, None], starts),
            draw_log_survival=logs,
        )

    def estimate(self, sums: Array, of: Any = np.asarray) -> tuple[Array, Array]:
        """Return a function `of` the mean over the draws, and its standard error."""
        value = of(sums.sum(axis=0) / self.weights.sum())
        if len(sums) == 1:
            return value, np.zeros(value.shape)
        error = jackknife_error(
            [of(np.maximum(mean, 0.0)) for mean in left_out(sums, self.weights)]
        )
        return value, np.where(np.isfinite(value), error, 0.0)

    def own_intervals(self, wanted: Array) -> tuple[Array, Array]:
        """Return each spell's intervals to the wanted levels, and their errors."""
        return self.estimate(self.own, lambda p: np.exp(crossing(self.grid, level_of(p), wanted)))

    def fleet_interval(self, wanted: float) -> tuple[float, float]:
        value, error = self.estimate(
            self.fleet, lambda p: np.exp(crossing(self.fleet_grid, level_of(p), wanted))
        )
        return float(value[0]), float(error[0])

    def next_grids(self, wanted: float) -> tuple[Array, Array]:
        own, fleet = level_of(self.own.sum(axis=0)), level_of(self.fleet.sum(axis=0))
        levels = np.append(np.minimum(wanted + NEAR, HIGHEST - 0.1), LIFE_LEVELS)
        return refined(self.grid, own, levels), refined(self.fleet_grid, fleet, levels[: len(NEAR)])

    def settled(self, wanted: Array) -> bool:
        """Tell whether each wanted level that is reached lies next to a point of the grid."""
        own, fleet = level_of(self.own.sum(axis=0)), level_of(self.fleet.sum(axis=0))
        gap = EXACT_GAP if len(self.weights) == 1 else SAMPLED_GAP
        return _close(self.grid, own, wanted, gap) and _close(
            self.fleet_grid, fleet, wanted[:1], gap
        )


def _close(grid: Array, levels: Array, wanted: Array, gap: float) -> bool:
    gaps = np.abs(levels[..., None, :] - wanted[:, None]).min(axis=-1)
    cell = (levels[..., None, 1:-1] < wanted[:, None]).sum(axis=-1)
    narrow = np.take_along_axis(np.diff(grid), cell, -1) < gap / 100
    rising = (levels[..., -1:] - levels[..., -2:-1] > 0.01) & (grid[..., -1:] < 600)
    beyond = wanted > levels[..., -1:]
    return bool(np.all((gaps < gap) | np.where(beyond, ~rising, narrow)))
