"""Sums over the units of an S-N curve, which differ in their scatter, stress and fatigue limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.standard import NORMAL, Standard

NEVER = 1e9  # stands for the log life under the fatigue limit
SCORES = 0.6 * np.arange(-10.0, 11.0)  # of the trapezoid rule for a random limit at one stress
WEIGHTS = special.softmax(-(SCORES**2) / 2)
# Another rule closes in on the score at which the limit is the stress, from these depths under it.
FAR, GENTLE = 8.0, 1.5  # the most that this score counts for; the |slope| / sd that it always suits
_PLACES = 0.7 * np.arange(-10.0, 22.0)
DEPTHS = np.logaddexp(0, _PLACES)
WIDTHS = 0.7 * special.expit(_PLACES) / np.where(_PLACES[0] == _PLACES, -np.expm1(-0.7), 1)


@dataclass(frozen=True, eq=False)
class Units:
    """Units that lack only their Z. Range i, on the last axis, alone gives logs + spreads * Z."""

    logs: Array
    spreads: Array

    @classmethod
    def of(cls, logs: Array, spreads: Array) -> Units:
        """Ranges that share their spread are summed at once."""
        return cls(_miner(logs)[0][..., None] if spreads.shape[-1] == 1 else logs, spreads)

    def log_lives(self, z: Array) -> Array:
        return _miner(self.logs + self.spreads * z[..., None])[0]

    def scores(self, u: Array) -> tuple[Array, Array]:
        """Return the Z that gives each log life, and the slope of the log life there.

        The log life is concave in Z, so Newton's steps rise to the root from that of one range.
        """
        z = (u[..., None] - self.logs) / self.spreads
        if z.shape[-1] == 1:
            return z[..., 0], self.spreads[..., 0]
        z = z.max(axis=-1)
        for _ in range(30):
            logs, shares = _miner(self.logs + self.spreads * z[..., None])
            slopes = np.vecdot(shares, self.spreads)
            z = z + (step := (u - logs) / slopes)
            if not ((np.abs(step) > 1e-5) & (np.abs(z) < 50)).any():
                break
        return z, slopes


def _miner(logs: Array) -> tuple[Array, Array]:
    """Return the log life under all the ranges together, and each one's share of the damage."""
    if logs.shape[-1] == 1:
        return logs[..., 0], np.ones(1)
    least = logs.min(axis=-1, keepdims=True)
    damages = np.exp(least - logs)
    total = damages.sum(axis=-1, keepdims=True)
    return (least - np.log(total))[..., 0], damages / total


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted units as (draws, levels, nodes, nodes); the weight that is missing never fails.

    `columns` has the level of each column of ages.
    """

    noise: Standard
    units: Units
    weights: Array
    columns: np.ndarray

    def __call__(self, kind: str, u: Array) -> Array:
        logs, spreads, weights = (
            each if each.shape[1] == 1 else each[:, self.columns]
            for each in (self.units.logs, self.units.spreads, self.weights)
        )
        z, slopes = Units(logs, spreads).scores(u[..., None, None])
        if z.shape[2:] == (1, 1):
            found = getattr(self.noise, f"log_{kind}")(z)
            return (found - np.log(slopes) if kind == "density" else found)[..., 0, 0]
        if kind == "density":
            return np.log((weights * np.exp(self.noise.log_density(z)) / slopes).sum(axis=(2, 3)))
        failed = (weights * _cdf(self.noise, z)).sum(axis=(2, 3))
        if kind == "cdf":
            return np.log(failed)
        if not (failed > 1 - 1e-6).any():
            return np.log1p(-failed)
        never = 1 - weights.sum(axis=(2, 3))
        sound = (weights * self.noise.survival(z)).sum(axis=(2, 3)) + never * (never > 1e-14)
        return np.where(failed < 0.5, np.log1p(-failed), np.log(sound))


def _cdf(noise: Standard, z: Array) -> Array:
    return noise.cdf(z) if noise is NORMAL else -np.expm1(noise.log_survival(z))


def under(edges: Array, count: int) -> tuple[Array, Array]:
    """Return normal scores under each edge, and weights that sum to its probability.

    They close in on the edge geometrically, since lives there grow without bound.
    """
    edges = edges.clip(-35, 8.5)
    first, last = edges.clip(0, 8) - 8, np.maximum(edges + 7, 2.5)
    places = first + (last - first) * np.linspace(0, 1, count)
    gaps = np.logaddexp(0, places)
    weights = special.softmax(places - gaps - (edges - gaps) ** 2 / 2, axis=-1)
    return edges - gaps, weights * special.ndtr(edges)


def random_limit(
    noise: Standard,
    stress: Array,
    spread: Array,
    intercept: Array,
    slope: Array,
    mean: Array,
    sd: Array,
    kind: str,
    u: Array,
) -> Array:
    """Return the log `kind` at log ages `u`, for one stress in each column. All are matrices.

    The units that fail at an age lie on a curve in the plane of their two scores. The sum runs over
    the score that matters less where that curve is nearest, and is exact in the other.
    """
    ratio = spread / (np.abs(slope) * sd + 1e-300)
    corner = (np.log(stress / (1 + 1 / ratio)) - mean) / sd
    by_limit = (slope >= -GENTLE * spread) | (
        corner > (u - intercept - slope * np.log(stress / (1 + ratio))) / spread
    )
    every = np.broadcast_arrays(stress, spread, u - intercept, slope, mean, sd)
    found = np.empty(by_limit.shape)

    def total(law: Standard, z: Array, slopes: Array, weights: Array, never: Array) -> Array:
        if kind == "density":
            return np.log(np.vecdot(np.fmax(np.exp(law.log_density(z)) * slopes, 0.0), weights))
        failed = np.vecdot(_cdf(law, z), weights)
        logs = np.log(failed) if kind == "cdf" else np.log1p(-failed)
        if kind == "survival" and (lost := failed > 0.5).any():
            weights = np.broadcast_to(weights, z.shape)[lost]
            logs[lost] = np.log(np.vecdot(law.survival(z[lost]), weights) + never[lost, 0])
        return logs

    stress, spread, rest, slope, mean, sd = (each[by_limit][:, None] for each in every)
    edges = (np.log(stress) - mean) / sd
    scores = np.minimum(edges, FAR) - DEPTHS
    z = (rest - slope * np.log(-stress * np.expm1(sd * (scores - edges)))) / spread
    weights = np.exp(NORMAL.log_density(scores)) * WIDTHS
    found[by_limit] = total(noise, z, 1 / spread, weights, special.ndtr(-edges))
    stress, spread, rest, slope, mean, sd = (each[~by_limit][:, None] for each in every)
    gaps = np.exp((rest - spread * noise.from_scores(SCORES)) / slope)
    z = np.where(gaps < stress, (np.log(stress - gaps) - mean) / sd, -NEVER)
    found[~by_limit] = total(NORMAL, z, gaps / ((gaps - stress) * sd * slope), WEIGHTS, 0 * sd)
    return found
