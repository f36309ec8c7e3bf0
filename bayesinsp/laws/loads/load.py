"""A structure's loading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import plain_numbers
from bayesinsp.core.errors import InputError, built, check_positive
from bayesinsp.laws.loads.cycles import Cycles
from bayesinsp.laws.loads.kinds import SNDesign, Spectrum, WeibullRanges

TABLES: dict[str, Any] = {"design": SNDesign, "spectrum": Spectrum, "weibull": WeibullRanges}
OPTIONAL = {"spectrum": None, "weibull": None, "blocks_per_time": 1.0, "walker_exponent": None}


@dataclass(frozen=True, kw_only=True)
class Load:
    """The stresses of service. Give exactly one of the first five arguments.

    Parameters
    ----------
    stress_range
        One constant range. On a compact specimen it is the range of the load.
    design
        An `SNDesign`, which implies such a range.
    spectrum
        A `Spectrum`, or a mapping of its arguments: the cycles of one block.
    history
        Stresses in order, which are one block. They are counted by `Spectrum.counted`.
    weibull
        `WeibullRanges`, or a mapping of its arguments.
    cycles_per_time, blocks_per_time
        In one unit of time: the second for a spectrum or a history, and else the first.
    walker_exponent
        γ in Walker's (1970) range, Δσ / (1 - R) ** (1 - γ). Without it, R changes no range.
    stress_cov
        Each unit's stresses are multiplied by a normal factor with mean 1 and this deviation.
    threshold
        The stress intensity range under which a cycle grows no crack.
    toughness
        The stress intensity at which the part fails: K_max if there are ratios, and else the
        range of the greatest cycle.

    Examples
    --------
    >>> Load(spectrum={"ranges": [80, 40], "counts": [1, 50]}, blocks_per_time=2).cycles
    Cycles(ranges=array([40., 80.]), counts=array([100.,   2.]))
    """

    stress_range: float | None = None
    design: SNDesign | None = None
    spectrum: Spectrum | None = None
    history: InitVar[ArrayLike | None] = None
    weibull: WeibullRanges | None = None
    stress_cov: float = 0.0
    cycles_per_time: float = 1.0
    blocks_per_time: float = 1.0
    walker_exponent: float | None = None
    threshold: float = 0.0
    toughness: float | None = None

    def __post_init__(self, history: ArrayLike | None) -> None:
        kinds = {name: getattr(self, name) for name in ("stress_range", *TABLES)}
        given = [name for name, kind in (kinds | {"history": history}).items() if kind is not None]
        if len(given) != 1:
            raise InputError(
                "load needs exactly one of stress_range, design, spectrum, history and weibull, "
                f"but has {' and '.join(given) or 'none'}. Give one."
            )
        for name, kind in TABLES.items():
            object.__setattr__(self, name, built(kind, f"load.{name}", kinds[name]))
        self._check_numbers()
        if (
            spectrum := self.spectrum if history is None else Spectrum.counted(history)
        ) is not None:
            object.__setattr__(self, "spectrum", spectrum.condensed(self.walker_exponent))
        idle, used = ("blocks_per_time", "cycles_per_time")[:: -1 if self.spectrum else 1]
        if getattr(self, idle) != 1:
            raise InputError(f"load.{idle} does not go with {given[0]}. Give {used} instead.")
        if self.weibull and self.toughness:
            raise InputError(
                "Weibull ranges have no greatest cycle to set against load.toughness. Give the "
                "critical size, or the law of the peak stress in [model.fracture]."
            )

    def _check_numbers(self) -> None:
        for name in ("stress_range", "cycles_per_time", "blocks_per_time", "toughness"):
            if getattr(self, name) is not None:
                check_positive(f"load.{name}", getattr(self, name))
        for name in ("stress_cov", "threshold"):
            check_positive(f"load.{name}", getattr(self, name), or_zero=True)
        if self.walker_exponent is not None and not 0 <= self.walker_exponent <= 1:
            raise InputError(
                f"load.walker_exponent is {self.walker_exponent:g}. Give γ, from 0 to 1."
            )
        if self.toughness is not None and self.toughness <= self.threshold:
            raise InputError(
                f"load.toughness ({self.toughness:g}) is not above load.threshold "
                f"({self.threshold:g}). Give both in the same units."
            )

    def to_dict(self) -> dict[str, Any]:
        keys = plain_numbers(asdict(self))
        return {key: value for key, value in keys.items() if OPTIONAL.get(key, ...) != value}

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Load:
        return cls(**keys)

    @cached_property
    def cycles(self) -> Cycles:
        """The cycles of one unit of time, after Walker's rule."""
        if self.weibull is not None:
            shape, scale = self.weibull.shape, self.weibull.scale
            return Cycles.weibull(shape, scale, self.cycles_per_time)
        if self.spectrum is not None:
            counts = np.multiply(self.spectrum.counts, self.blocks_per_time)
            return Cycles.of(self.spectrum.equivalent(self.walker_exponent), counts)
        stress = self.design.stress_range(self.cycles_per_time) if self.design else None
        return Cycles.of([stress or self.stress_range or 0.0], [self.cycles_per_time])

    @property
    def varying(self) -> bool:
        """Whether the cycles have more than one range."""
        return len(self.cycles.ranges) > 1

    @property
    def stress(self) -> float:
        """The one stress range, or the constant one that does the same damage at a slope of 3."""
        if not self.varying:
            return self.cycles.top
        return float(np.exp((self.cycles.log_sum(3.0) - self.cycles.log_sum(0.0)) / 3))

    @property
    def peak(self) -> float:
        """The stress whose intensity is set against the toughness."""
        return float(self.spectrum.peaks.max()) if self.spectrum else self.cycles.top

    def scaled(self, factor: float) -> Load:
        """Return this load with every stress multiplied by `factor`."""
        check_positive("severity", factor)
        if (weibull := self.weibull) is not None:
            return replace(self, weibull=replace(weibull, scale=factor * weibull.scale))
        if (spectrum := self.spectrum) is not None:
            ranges = np.multiply(spectrum.ranges, factor).tolist()
            return replace(self, spectrum=replace(spectrum, ranges=ranges))
        return replace(self, design=None, stress_range=factor * self.stress)

    @property
    def notes(self) -> list[str]:
        """What a report says that the load assumes."""
        ratios = self.spectrum is not None and any(self.spectrum.ratios or ())
        lines = {
            f"The S-N design implies a stress range of {self.stress:.4g}.": self.design,
            "The order of the loads is left out: each cycle does its own damage, with no "
            "retardation after an overload. In public tests under variable amplitude, cracks took "
            "1.2 to 2.2 times as long as such sums.": self.varying,
            "The stress ratios change no range, since there is no walker_exponent.": ratios
            and self.walker_exponent is None,
            "The walker_exponent has no effect, since there are no stress ratios.": not ratios
            and self.walker_exponent is not None,
        }
        return [line for line, holds in lines.items() if holds]
