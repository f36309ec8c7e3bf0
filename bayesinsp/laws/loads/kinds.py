"""The ways to state a load, other than as one stress range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.laws.base import Domain

MOST_ROWS = 1_024  # of a spectrum, beyond which ranges that are nearly equal are merged
COMPRESSIVE = -1e9  # stands for the ratio of a cycle that never reaches tension


@dataclass(frozen=True)
class Spectrum:
    """The cycles of one block.

    Parameters
    ----------
    ranges
        Stress ranges, from valley to peak, in the study's unit of stress.
    counts
        The cycles of each range in a block. They need not be whole.
    ratios
        Each cycle's least stress over its greatest, R. Each must be under 1.
    """

    ranges: Sequence[float]
    counts: Sequence[float]
    ratios: Sequence[float] | None = None

    def __post_init__(self) -> None:
        rules = {
            "ranges": (lambda x: x >= 0, "a stress range of 0 or more"),
            "counts": (lambda x: x >= 0, "a count of 0 or more"),
            "ratios": (lambda x: x < 1, "the least stress over the greatest, which is under 1"),
        }
        for name in list(rules)[: 2 + (self.ratios is not None)]:
            values, (holds, wanted) = _numbers(f"spectrum.{name}", getattr(self, name)), rules[name]
            object.__setattr__(self, name, tuple(values.tolist()))
            if len(values) != len(self.ranges):
                raise InputError(
                    f"spectrum has {len(self.ranges)} ranges and {len(values)} {name}. "
                    "Give lists of equal length."
                )
            for at in np.flatnonzero(~(np.isfinite(values) & holds(values)))[:1]:
                raise InputError(f"spectrum.{name}[{at + 1}] is {values[at]:g}. Give {wanted}.")
        if not np.dot(self.ranges, self.counts):
            raise InputError("spectrum holds no cycle. Give a range and a count above 0.")

    @classmethod
    def counted(cls, history: ArrayLike) -> Spectrum:
        """Count a history of stresses that repeats, by the rainflow method of ASTM E1049.

        The count starts at the highest peak, so that every cycle closes.

        >>> Spectrum.counted([0, 10, 2, 6])
        Spectrum(ranges=(4.0, 10.0), counts=(1.0, 1.0), ratios=(0.33333333333333337, 0.0))
        """
        import rainflow

        stresses = _numbers("history", history)
        limits.HISTORY.check(len(stresses), "history", "Count it in parts, and give a spectrum.")
        for at in np.flatnonzero(~np.isfinite(stresses))[:1]:
            raise InputError(
                f"history has a gap at point {at + 1:,}, which would join two unrelated stresses "
                "into a cycle. Fill it in, or cut the history there."
            )
        if not stresses.size or np.ptp(stresses) == 0:
            raise InputError("history holds no cycle. Give stresses that rise and fall.")
        peak = stresses.argmax()
        loop = np.concatenate([stresses[peak:], stresses[: peak + 1]])
        loop = loop[np.append(True, np.diff(loop) != 0)]
        turns = loop[np.concatenate([[True], np.diff(np.diff(loop) > 0), [True]])]
        found = (cycle[:3] for cycle in rainflow.extract_cycles(memoryview(turns)))
        table: Any = np.fromiter(found, np.dtype((np.float64, 3)))
        ranges, means, counts = table.T
        pairs, index = np.unique(ranges + 1j * (means + ranges / 2), return_inverse=True)
        ratios = 1 - pairs.real / np.maximum(pairs.imag, pairs.real / -COMPRESSIVE)
        return cls(*(x.tolist() for x in (pairs.real, np.bincount(index, counts), ratios)))

    def equivalent(self, walker_exponent: float | None) -> Array:
        """Return Walker's range, Δσ / (1 - R) ** (1 - γ); where R < 0, the tensile part."""
        ranges, ratios = np.array(self.ranges), np.array(self.ratios or 0.0)
        if walker_exponent is None:
            return ranges
        return ranges / (1 - ratios) ** np.where(ratios < 0, 1, 1 - walker_exponent)

    @property
    def peaks(self) -> Array:
        """Each row's greatest stress, or its range if there are no ratios; 0 if it has no cycle."""
        peaks = np.array(self.ranges) / (1 - np.array(self.ratios or 0.0))
        return peaks * (np.array(self.counts) > 0)

    def condensed(self, walker_exponent: float | None) -> Spectrum:
        """Return few rows with the same highest peak and, to 0.01%, the same damage."""
        if len(self.ranges) <= MOST_ROWS:
            return self
        levels, counts = self.equivalent(walker_exponent), np.array(self.counts)
        top, used = self.peaks.argmax(), np.flatnonzero(levels * counts)
        logs = np.log(levels[used] / levels[used].max())
        bins = np.where(used == top, -1, np.sqrt(np.minimum(-logs / 10, 1)) * (MOST_ROWS - 2) // 1)
        _, first, index = np.unique(bins, return_index=True, return_inverse=True)
        totals = np.bincount(index, counts[used])
        means = (np.bincount(index, counts[used] * levels[used] ** 3) / totals) ** (1 / 3)
        rows = used[first]
        ranges = np.array(self.ranges)[rows] * means / levels[rows]
        ratios = None if self.ratios is None else np.array(self.ratios)[rows].tolist()
        return Spectrum(ranges.tolist(), totals.tolist(), ratios)


@dataclass(frozen=True)
class WeibullRanges:
    """Long-term stress ranges, of which the share exp(-(s / scale) ** shape) is above s.

    Parameters
    ----------
    shape
        h, which is near 1 for waves.
    scale
        q, in the unit of stress.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        check_positive("weibull.scale", self.scale)
        check_positive("weibull.shape", self.shape)
        if not 0.2 <= self.shape <= 20:
            raise InputError(
                f"weibull.shape is {self.shape:g}. Give one from 0.2 to 20, as a rule near 1."
            )


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.ndim != 1:
        raise InputError(f"{name} is not a list of numbers. Give one.")
    return array


@dataclass(frozen=True, kw_only=True)
class SNDesign:
    """A detail designed on a two-slope S-N curve, N = 10 ** intercept / stress ** slope.

    Its stress range is the one that the curve allows for `fatigue_factor` times the cycles of
    `life`.

    Parameters
    ----------
    log10_intercepts, slopes
        Of the two branches.
    knee_cycles
        The cycles up to which the first branch holds.
    fatigue_factor
        The fatigue design factor on life.
    life
        The design life, in the unit of time.

    References
    ----------
    Zou, Faber, González and Banisoleiman (2021), equation 25.
    """

    log10_intercepts: Sequence[float]
    slopes: Sequence[float]
    knee_cycles: float
    fatigue_factor: float
    life: float

    def __post_init__(self) -> None:
        for name, domain in (("log10_intercepts", Domain.REAL), ("slopes", Domain.POSITIVE)):
            values = tuple(float(value) for value in getattr(self, name))
            if len(values) != 2:
                raise InputError(f"design.{name} has {len(values)} values. Give one per branch: 2.")
            domain.check(f"A value in design.{name}", values)
            object.__setattr__(self, name, values)
        for name in ("knee_cycles", "fatigue_factor", "life"):
            check_positive(f"design.{name}", getattr(self, name))

    def stress_range(self, cycles_per_time: float) -> float:
        cycles = self.fatigue_factor * self.life * cycles_per_time
        branch = int(cycles > self.knee_cycles)
        log10_stress = (self.log10_intercepts[branch] - np.log10(cycles)) / self.slopes[branch]
        return float(10**log10_stress)
