"""Growth that is a sum over cycles, of a law that is not one power of ΔK.

With x the log of the greatest cycle's ΔK, a crack grows by F(x) in one unit of time. F may bend and
jump, so the integral of exp(x / slope) / F is tabulated once for each draw. Where x is a line of
that slope in ln(size), a unit's damage is read straight off that table. Under any other geometry,
it is summed over cells of the unit's own path, in each of which x is such a line.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.kernel import Drive, Kernel, first_reaching
from bayesinsp.laws.growth.paths import aligned
from bayesinsp.laws.loads import Cycles, Load

STEP, BELOW, ABOVE = 0.03, 7.5, 1.2  # of the table in x, about its greatest value at mean stress
JUMPS = 48  # the ranges whose passing of the threshold has knots of its own
CELLS = 32
NO_GROWTH = 1e-150

Line = tuple[Any, Any, Any, Array]  # from and to ln ΔK, the log constant, and the exponent


def intensity_grid(load: Load, drive: Drive) -> Array:
    """Return the values of x at which F is tabulated."""
    cycles = load.cycles
    top = np.log(cycles.top) + drive.levels.max()
    grid = top + np.arange(-BELOW, ABOVE, STEP)
    if not load.threshold:
        return grid
    passing = np.log(load.threshold * cycles.top / cycles.ranges)
    if cycles.continuous:
        least = max(passing[-1] + 1e-8, grid[0])
        return least + STEP * np.arange(max(int(np.sum(grid > least)), 2) + 1)
    damages = cycles.counts * cycles.ranges**3
    shares = damages / np.cumsum(damages[::-1])[::-1]
    jumps = passing[np.argsort(-shares)[:JUMPS]]
    grid = np.concatenate([grid, jumps - 1e-8, jumps + 1e-8, passing[-1] + [1e-8, STEP / 2]])
    return np.unique(grid[grid > passing[-1]])


def log_growth(lines: Iterable[Line], cycles: Cycles, threshold: float, grid: Array) -> Array:
    """Return ln F, as (draws or 1, ..., grid). A line's parts are columns, or have further axes."""
    total, floor = np.full((1, 1), NO_GROWTH), np.log(threshold) if threshold else -np.inf
    for least, most, constant, exponents in lines:
        least, most, constant, powers = aligned(least, most, constant, exponents)
        sums = cycles.moments(
            np.reshape(exponents, (-1, 1)), np.maximum(least, floor) - grid, most - grid
        )
        total = total + sums * np.exp(np.minimum(constant + powers * grid, 300.0))
    return np.log(total)


@dataclass(frozen=True, eq=False)
class Summed:
    """The table of some draws."""

    drive: Drive
    grid: Array
    log_growth: Array

    @property
    def straight(self) -> bool:
        return len(self.drive.knots) == 2 and self.drive.slopes[0] > 0.1

    @property
    def slope(self) -> float:
        return float(self.drive.slopes[0]) if self.straight else 0.5

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(Drive((self.grid - self.grid[-1]) / self.slope, self.log_growth), 1.0)

    def along(self, log_stress: Array, start: Array, end: Array) -> Kernel | Any:
        """Return the damage of units with this greatest range, which grow between two ln(size)."""
        if self.straight:
            lead = (log_stress + self.drive.levels[0] - self.grid[-1]) / self.slope
            return _Straight(self.kernel, lead - self.drive.knots[0])
        log_stress, start, end, _ = np.broadcast_arrays(
            log_stress, start, end, self.log_growth[:, :1]
        )
        width = np.maximum(end - start, 1e-6) / CELLS
        sizes = start[..., None] + width[..., None] * np.arange(CELLS + 1)
        places = (log_stress[..., None] + self.drive.level(sizes) - self.grid[-1]) / self.slope
        places += 1e-7 * np.arange(CELLS + 1)  # so that x moves, even where ΔK is flat
        values, leads = self.kernel.damage(places), sizes - places
        scales = np.exp((leads[..., 1:] + leads[..., :-1]) / 2) * width[..., None] / np.diff(places)
        ahead = np.cumsum((scales * np.diff(values))[..., ::-1], axis=-1)[..., ::-1]
        tops = -np.pad(ahead[..., 1:], ((0, 0), (0, 0), (0, 1)))
        flat = (part.reshape(start.size, -1) for part in (places, values, scales, tops))
        return _Celled(self.kernel, start, width, *flat)


@dataclass(frozen=True, eq=False)
class _Straight:
    kernel: Kernel
    lead: Array  # of the table's variable over ln(size)

    def damage(self, log_sizes: Array) -> Array:
        log_sizes, lead = aligned(log_sizes, self.lead)
        return self.kernel.damage(log_sizes + lead) * np.exp(-lead)

    def log_size(self, damages: Array) -> Array:
        damages, lead = aligned(damages, self.lead)
        return self.kernel.log_size(damages * np.exp(lead)) - lead


@dataclass(frozen=True, eq=False)
class _Celled:
    """The last four have a row for each unit: at the edges of its cells, or for each cell."""

    kernel: Kernel
    start: Array
    width: Array
    places: Array
    values: Array
    scales: Array
    tops: Array

    def _units(self, like: Array) -> tuple[Array, Array, Array, Any]:
        like, start, width = aligned(like, self.start, self.width)
        return like, start, width, np.arange(start.size).reshape(start.shape)

    def damage(self, log_sizes: Array) -> Array:
        log_sizes, start, width, rows = self._units(log_sizes)
        cells = ((log_sizes - start) / width).clip(0, CELLS)
        cell = np.minimum(cells, CELLS - 1).astype(np.intp)
        low, high = self.places[rows, cell], self.places[rows, cell + 1]
        values = self.kernel.damage(low + (cells - cell) * (high - low))
        return self.tops[rows, cell] + self.scales[rows, cell] * (
            values - self.values[rows, cell + 1]
        )

    def log_size(self, damages: Array) -> Array:
        damages, start, width, rows = self._units(np.minimum(damages, 0.0))
        cell = first_reaching(self.tops, rows, damages)
        within = (damages - self.tops[rows, cell]) / self.scales[rows, cell]
        low, high = self.places[rows, cell], self.places[rows, cell + 1]
        places = self.kernel.log_size(self.values[rows, cell + 1] + within)
        return start + width * (cell + ((places - low) / (high - low)).clip(0, 1))
