"""A unit's own crack before its records are seen: nodes over its start, and the law of its rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.laws.growth.cohort import Cohort
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.nodes import Nodes, score_axis
from bayesinsp.laws.standard import SmallestExtreme

REACH = 5.7  # of the nodes, in normal scores
FINE_STEP, KINK_STEP = 0.03, 0.1
LATTICE, FINE_LATTICE = 610, 6765  # where the stress needs nodes too
WIDENING = 1.7
TABLE_POINTS = 160


def stress_in_rate(law: GrowthLaw) -> bool:
    """Tell whether the stress scatters, and acts on a crack through its rate alone."""
    load = law.form.load
    return load is not None and load.stress_cov > 0 and not (load.threshold or load.toughness)


def start_nodes(law: GrowthLaw, pins: int, ahead: bool, kinked: bool) -> Nodes:
    """Return nodes over the initial size, and over the stress if that is not left to the rate.

    `pins` counts the sizes and failures that fix the crack's curve. One leaves the likelihood
    smooth in the start, but not the life `ahead`. Nor is a small risk smooth where growth has a
    threshold, or where the records are `kinked` by a steep detection curve.
    """
    load = law.form.load
    fine = pins > 1 or (ahead and (pins > 0 or kinked))
    initial = law.form.initial != "constant"
    stress = load is not None and load.stress_cov > 0 and not stress_in_rate(law)
    if initial and stress:
        count = FINE_LATTICE if fine or (ahead and load and load.threshold) else LATTICE
        places = np.arange(count) * np.array([[1], [round(count * (np.sqrt(5) - 1) / 2)]]) % count
        scores = WIDENING * special.ndtri((places + 0.5) / count)
        weights = np.exp(-(scores**2).sum(axis=0) * (1 - WIDENING**-2) / 2)
        return Nodes(scores[0], scores[1], weights / weights.sum())
    axis = np.zeros(1)
    if initial or stress:
        own = np.diff(np.unique(law.nodes.initial if initial else law.nodes.stress))[0]
        step = min(own, FINE_STEP if fine else KINK_STEP if kinked else own)
        axis = score_axis(step, REACH, law.nodes.jump)
    weights = np.exp(-(axis**2) / 2)
    return Nodes(axis * initial, axis * stress, weights / weights.sum())


def stress_shifts(law: GrowthLaw) -> tuple[Array, Array]:
    """Return what the stress adds to ln Q at some nodes, as (draws or 1, nodes), and weights."""
    if law.form.load is None or not stress_in_rate(law):
        return np.zeros((1, 1)), np.ones(1)
    cov, exponent = law.form.load.stress_cov, law.column("exponent")
    ratios = law.thinned(256).cohort().rate_spread / (np.median(exponent) * cov)
    step = float(np.clip(0.7 * np.quantile(ratios, 0.05), 0.05, 0.5))
    scores = step * np.arange(-int(7.5 / step), int(7.5 / step) + 1.0)
    weights = np.exp(-(scores**2) / 2)
    return exponent * np.log(np.maximum(1 + cov * scores, 1e-6)), weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Tails:
    """The distribution function where it is small, and that less 1 where `upper` is set.

    Differences keep their precision in both tails.
    """

    values: Array
    upper: np.ndarray

    def __getitem__(self, index: object) -> Tails:
        return Tails(self.values[index], self.upper[index])  # type: ignore[call-overload]

    def __sub__(self, other: Tails) -> Array:
        return np.maximum(self.values - other.values + (self.upper > other.upper), 0.0)

    def along(self, index: np.ndarray) -> Tails:
        return Tails(*(np.take_along_axis(part, index, -1) for part in (self.values, self.upper)))


@dataclass(frozen=True, eq=False)
class RateLaw:
    """The law of ln Q about its location. With a random stress it is a table of normal scores."""

    starts: Array | None = None
    steps: Array | None = None
    scores: Array | None = None

    @classmethod
    def of(cls, law: GrowthLaw) -> RateLaw:
        shifts, weights = stress_shifts(law)
        if len(weights) == 1:
            return cls()
        cohort = law.cohort()
        spreads = np.broadcast_to(cohort.rate_spread, (law.draws, 1))
        shifts = np.broadcast_to(shifts, (law.draws, len(weights)))
        low, high = cohort.noise.from_scores(np.array([-4.5, 7.0]))
        starts = low * spreads - 2 * shifts[:, -1:]
        steps = (high * spreads + shifts[:, -1:] - starts) / (TABLE_POINTS - 1)
        scores = np.empty((law.draws, TABLE_POINTS))
        for rows in blocks(law.draws, TABLE_POINTS * len(weights)):
            grid = starts[rows] + steps[rows] * np.arange(TABLE_POINTS)
            z = (grid[..., None] - shifts[rows, None]) / spreads[rows, None]
            above = cohort.noise.survival(z) @ weights
            scores[rows] = -special.ndtri(above.clip(1e-300, 1 - 1e-15))
        return cls(starts[:, 0], steps[:, 0], scores)

    def tails(self, cohort: Cohort, rows: slice, log_rates: Array) -> Tails:
        """Return the tails at `log_rates`, (draws or 1, nodes, spells, values)."""
        z = log_rates - cohort.rate_location[..., None, None]
        if self.scores is not None and self.starts is not None and self.steps is not None:
            table = self.scores[rows]
            place = (z - self.starts[rows, None, None, None]) / self.steps[rows, None, None, None]
            index = place.clip(0, TABLE_POINTS - 2).astype(np.intp)
            share, offsets = place - index, TABLE_POINTS * np.arange(len(table))
            index += offsets[:, None, None, None]
            below = table.take(index)
            z = below + share * (table.take(index + 1) - below)
        else:
            z = z / cohort.rate_spread[..., None, None]
            if isinstance(cohort.noise, SmallestExtreme):
                hazard = np.exp(np.minimum(z, 10.0))
                return Tails(np.where(z > 0, -np.exp(-hazard), -np.expm1(-hazard)), z > 0)
        upper, small = z > 0, special.ndtr(-np.abs(z))
        return Tails(np.negative(small, out=small, where=upper), upper)
