"""The scatter of ln Q where a random stress acts on a crack through its rate alone.

Then ln Q = location + spread * noise + m ln(1 + cov Z), with Z normal. Taken as one variable, the
two leave an integral one dimension fewer. Over the root of the sum of their squared spreads, their
sum is cos(angle) noise + sin(angle) ln(1 + cov Z) / cov, which is tabulated for each angle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.standard import NORMAL, Standard

POINTS, LOWEST, REACH = 2048, -20.0, 12.0  # of a table: its least value, and its greatest score
ANGLE_STEP = np.pi / 120  # between tables, where the angle differs between draws
NODES = np.linspace(-13, 13, 209)


@dataclass(frozen=True, eq=False)
class StressedNoise:
    """It serves as a `Standard` does; `angles`, and every argument, has the draws first."""

    noise: Standard
    cov: float
    angles: Array

    def to_scores(self, z: Array) -> Array:
        return self._read(0, z, LOWEST, _highest(self.noise))

    def from_scores(self, scores: Array) -> Array:
        return self._read(1, scores, -REACH, REACH)

    def log_density(self, z: Array) -> Array:
        half = (_highest(self.noise) - LOWEST) / (POINTS - 1) / 2
        low, high = (self.to_scores(z.clip(-1e6, 1e6) + step) for step in (-half, half))
        slopes = np.maximum((high - low) / (2 * half), 1e-300)
        return NORMAL.log_density((low + high) / 2) + np.log(slopes)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The tables as (2, angles, points), and each draw's place among the angles."""
        places = self.angles.ravel() / ANGLE_STEP
        first = int(places.min())
        if np.ptp(places) == 0:
            return _table(self.noise, self.cov, float(self.angles.flat[0]))[:, None], np.zeros(1)
        angles = ANGLE_STEP * np.arange(first, places.max() + 2)
        tables = [_table(self.noise, self.cov, min(angle, np.pi / 2)) for angle in angles]
        return np.stack(tables, axis=1), places - first

    def _read(self, which: int, x: Array, low: float, high: float) -> Array:
        """Interpolate within a table, and between two; beyond their ends, run on at slope 1."""
        tables, rows = self._tables
        table, inside = tables[which].ravel(), x.clip(low, high)
        place = (inside - low) * ((POINTS - 1.000001) / (high - low))
        index = place.astype(np.intp)
        place -= index

        def at(index: np.ndarray) -> Array:
            below = table.take(index)
            return below + place * (table.take(index + 1) - below)

        if len(table) == POINTS:
            return at(index) + (x - inside)
        row, share = np.divmod(rows.reshape((-1,) + (1,) * (x.ndim - 1)), 1.0)
        index = index + POINTS * row.astype(np.intp)
        return (1 - share) * at(index) + share * at(index + POINTS) + (x - inside)


@lru_cache
def _highest(noise: Standard) -> float:
    return max(REACH, float(noise.from_scores(np.array(REACH))))


@lru_cache(maxsize=512)
def _table(noise: Standard, cov: float, angle: float) -> Array:
    """Return the scores of evenly spaced values, and the values of evenly spaced scores."""
    from scipy.interpolate import PchipInterpolator

    values, own, loaded = np.linspace(LOWEST, _highest(noise), POINTS), np.cos(angle), np.sin(angle)
    some = np.append(values[::8], values[-1])[:, None]
    with np.errstate(over="ignore"):
        if loaded < 0.3:  # sum over the narrower of the two, and take the other exactly
            added = loaded / cov * np.log(np.maximum(1 + cov * NODES, 1e-30))
            z = noise.to_scores((some - added) / own)
        else:
            z = np.expm1((some - own * noise.from_scores(NODES)) * cov / loaded) / cov
    weights = special.softmax(-(NODES**2) / 2)
    below, above = ((special.ndtr(side * z) @ weights).clip(1e-300, 1) for side in (1, -1))
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    scores = PchipInterpolator(some[:, 0], np.maximum.accumulate(scores))(values)
    wanted = np.linspace(-REACH, REACH, POINTS)
    beyond = wanted - wanted.clip(scores[0], scores[-1])
    return np.stack([scores, np.interp(wanted, scores, values) + beyond])
