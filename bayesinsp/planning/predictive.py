"""The predictive law of the first failure in a fleet, tabulated once for a planner's searches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from bayesinsp.core import cores
from bayesinsp.core.arrays import BLOCK_VALUES, Array
from bayesinsp.laws.base import LifeLaw

LOG_LIMIT = 680.0  # of ages and of cumulative hazards
PILOT_DRAWS, THREADED_VALUES = 500, 5 * BLOCK_VALUES
LATTICE = 900  # nodes, from which on a law is itself no finer than a sampled one
EXACT_TOLERANCE, SAMPLED_TOLERANCE = 1e-7, 3e-4  # of ln H, before a last halving of the steps
EXACT_KNOTS, SAMPLED_KNOTS = 1_500, 150


@dataclass(frozen=True, eq=False)
class Predictive:
    """A spline of ln H against ln(age), where H is minus the log of the predictive survival.

    On these axes a Weibull law is a straight line, and both tails keep their precision. Beyond
    its knots the curve runs straight on.
    """

    knots: Array
    levels: Array
    sums: Array | None = None  # see `_batch_sums`; None for a law without Monte Carlo error

    @classmethod
    def tabulate(
        cls, law: LifeLaw, fleet_size: int = 1, *, hazards: ArrayLike = (), ages: ArrayLike = ()
    ) -> Predictive:
        """Tabulate over a range that holds these cumulative hazards and these ages.

        A hazard that the law never reaches leaves the range at the largest age a float can hold.
        """
        wanted, given = np.log(np.ravel(hazards)), np.log(np.ravel(ages))
        pilot = law.at_most(PILOT_DRAWS)
        for guide in (pilot, law):
            margins = [wanted.min() - 0.3, wanted.max() + 0.3] if wanted.size else []
            ends = np.concatenate([_locate(guide, fleet_size, np.array(margins)), given])
            knots = np.linspace(ends.min() - 1e-6, ends.max() + 1e-6, 9)
            if np.ptp(knots) > LOG_LIMIT / 2:  # halving would take long to find where lives end
                inner = (grid := _graded(guide))[(grid > knots[0] + 0.01) & (grid < knots[-1] - 1)]
                knots = np.union1d(knots[[0, -1]], inner) if len(inner) > 2 else knots
            sums = _batch_sums(law, fleet_size, knots)
            levels = _levels(sums)
            low = (wanted < levels[0]).any() and knots[0] > -LOG_LIMIT
            high = (wanted > levels[-1]).any() and knots[-1] < LOG_LIMIT
            if not (low or high) or law.exact:
                break
        fine = law.exact and (law.width == 1 or law.width * law.draws < LATTICE)
        tolerance = EXACT_TOLERANCE if fine else SAMPLED_TOLERANCE
        rough = np.ones(len(knots) - 1, dtype=bool)
        while rough.any() and len(knots) < (EXACT_KNOTS if fine else SAMPLED_KNOTS):
            middles = ((knots[:-1] + knots[1:]) / 2)[rough]
            more = _batch_sums(law, fleet_size, middles)
            missed = np.abs(CubicSpline(knots, levels)(middles) - _levels(more)) > tolerance
            order = np.argsort(np.concatenate([knots, middles]))
            flags = np.concatenate([np.zeros(len(knots), dtype=bool), missed])[order]
            knots, sums = np.append(knots, middles)[order], np.dstack([sums, more])[..., order]
            levels, rough = _levels(sums), (flags[:-1] | flags[1:]) & (np.diff(knots) > 1e-9)
        return cls(knots, levels, None if law.exact else sums)

    def jackknife(self, groups: int) -> list[Predictive]:
        """Return the curve without each group of draws in turn; none for an exact law."""
        if self.sums is None:
            return []
        batches = np.arange(self.sums.shape[1])
        parts = np.array_split(batches, min(groups, len(batches)))
        levels = _levels(np.stack([self._without(part) for part in parts], axis=2))
        curves = [Predictive(self.knots, own) for own in levels]
        pieces = CubicSpline(self.knots, levels.T).c  # together, they take as long as one
        for at, curve in enumerate(curves):
            vars(curve)["_spline"] = PPoly.construct_fast(pieces[..., at].copy(), self.knots)
        return curves

    def _without(self, batches: np.ndarray) -> Array:
        sums = np.array(self.sums)
        sums[:2, batches], sums[2, batches] = 0.0, -np.inf
        return sums

    @cached_property
    def _spline(self) -> PPoly:
        return CubicSpline(self.knots, self.levels)

    def _curve(self, log_ages: Array, order: int = 0) -> Array:
        inside = np.clip(log_ages, self.knots[0], self.knots[-1])
        if order or not (outside := inside != log_ages).any():
            return self._spline(inside, order)
        slopes = np.maximum(self._spline(inside, 1), 1e-300)
        return self._spline(inside) + np.where(outside, slopes * (log_ages - inside), 0.0)

    def cumulative_hazard(self, ages: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(self._curve(np.log(np.asarray(ages, dtype=np.float64))))

    def survival(self, ages: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(ages))

    def hazard(self, ages: Array) -> Array:
        slopes = np.maximum(self._curve(np.log(ages), 1), 1e-12)
        return self.cumulative_hazard(ages) * slopes / ages

    def log_density_slope(self, ages: Array) -> Array:
        """Return the derivative of the log of the density."""
        slopes, bends = (
            np.maximum(self._curve(np.log(ages), 1), 1e-12),
            self._curve(np.log(ages), 2),
        )
        return (slopes * (1 - self.cumulative_hazard(ages)) + bends / slopes - 1) / ages

    def age_at(self, hazards: ArrayLike) -> Array:
        """Return the age at each cumulative hazard: 0 or infinite where no float holds it."""
        with np.errstate(divide="ignore"):
            wanted = np.log(np.asarray(hazards, dtype=np.float64))
        rising = np.maximum.accumulate(self.levels)
        inside = np.clip(wanted, rising[0], rising[-1])
        cell = np.searchsorted(rising[1:-1], inside)
        log_ages = np.interp(inside, rising, self.knots)
        for _ in range(4):
            slopes = np.maximum(self._spline(log_ages, 1), 1e-12)
            log_ages = log_ages - (self._spline(log_ages) - inside) / slopes
            log_ages = np.clip(log_ages, self.knots[cell], self.knots[cell + 1])
        log_ages = log_ages + (wanted - inside) / slopes
        ages = np.exp(np.clip(log_ages, -LOG_LIMIT, LOG_LIMIT))
        return np.where(log_ages > LOG_LIMIT, np.inf, np.where(log_ages < -LOG_LIMIT, 0.0, ages))

    @cached_property
    def mesh(self) -> Array:
        """Ages between which the survival is smooth enough for a short Gauss rule."""
        hazards = np.exp(np.minimum(self.levels, 6.5))
        rises = np.diff(np.clip(self.levels, -30, 6.5))
        pieces = np.ceil(np.max([np.diff(self.knots) * 3, np.diff(hazards), rises * 2], axis=0))
        places = np.append(0, np.cumsum(pieces))
        return np.exp(np.interp(np.arange(places[-1] + 1), places, self.knots))


def _batch_sums(law: LifeLaw, fleet_size: int, log_ages: Array, *, pooled: bool = False) -> Array:
    """Return each batch's weight, weighted sum of F and log weighted sum of S: (3, batch, age)."""
    edges, shares, ages = [0, law.draws] if pooled else law.batches, law.shares, np.exp(log_ages)
    sums = np.zeros((3, len(edges) - 1, len(ages)))
    sums[2] = -np.inf
    parts = law.blocks(width := len(ages) * law.width)
    each = cores.mapped if law.draws * width > THREADED_VALUES else map
    worked = each(lambda part: (part[0], part[1].log_survival(ages, fleet_size)), parts)
    for rows, logs in worked:
        owners = np.searchsorted(edges, np.arange(rows.start, rows.stop), side="right") - 1
        batches, starts, counts = np.unique(owners, return_index=True, return_counts=True)
        weights = shares[rows, None]
        total, failed = (np.add.reduceat(v, starts) for v in (weights, -weights * np.expm1(logs)))
        with np.errstate(divide="ignore"):
            sound = np.log(np.maximum(total - failed, 0.0))
            if (lost := (failed > 0.999 * total).any(axis=0)).any():  # too few digits of S are left
                terms = logs[:, lost] + np.log(weights)
                peak = np.maximum(np.maximum.reduceat(terms, starts), -1e300)
                scaled = np.exp(terms - np.repeat(peak, counts, axis=0))
                sound[:, lost] = peak + np.log(np.add.reduceat(scaled, starts))
        sums[0, batches] += total
        sums[1, batches] += failed
        sums[2, batches] = np.logaddexp(sums[2, batches], sound)
    return sums


def _levels(sums: Array) -> Array:
    total = sums[0].sum(axis=0)
    failed, sound = sums[1].sum(axis=0) / total, np.logaddexp.reduce(sums[2]) - np.log(total)
    hazards = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -sound)
    with np.errstate(divide="ignore"):
        return np.clip(np.log(hazards), -LOG_LIMIT, LOG_LIMIT)


def _graded(law: LifeLaw) -> Array:
    """Return log ages that lie ever further apart, to both sides of a typical life."""
    reaches = 0.1 * 3.0 ** np.arange(10)
    with np.errstate(divide="ignore"):
        centre = np.clip(np.log(law.typical_life()), -LOG_LIMIT, LOG_LIMIT)
    return np.unique((centre + np.concatenate([-reaches, reaches])).clip(-LOG_LIMIT, LOG_LIMIT))


def _locate(law: LifeLaw, fleet_size: int, wanted: Array) -> Array:
    """Return a log age just under the first of two levels of ln H, and one just over the second."""
    if not wanted.size:
        return wanted

    def level(log_ages: Array) -> Array:
        return _levels(_batch_sums(law, fleet_size, log_ages, pooled=True))

    levels = level(grid := _graded(law))
    for _ in range(12):
        upper = np.searchsorted(np.maximum.accumulate(levels), wanted)
        cells = [i for i in set(upper) if 0 < i < len(grid) and levels[i] - levels[i - 1] > 0.5]
        if not cells:
            break
        more = np.concatenate([np.linspace(grid[i - 1], grid[i], 6)[1:-1] for i in cells])
        order = np.argsort(np.append(grid, more))
        grid = np.append(grid, more)[order]
        levels = np.append(levels, level(more))[order]
    upper = np.searchsorted(np.maximum.accumulate(levels), wanted)
    return grid[np.clip(upper - np.array([1, 0]), 0, len(grid) - 1)]
