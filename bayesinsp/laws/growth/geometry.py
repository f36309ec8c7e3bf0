"""Geometry functions Y(a) and the loading of the Paris law."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.laws.base import Domain

Geometry = float | Callable[[Any], Any]  # a constant factor, or the factor at each size


@dataclass(frozen=True)
class PowerGeometry:
    """Y = coefficient * (size / reference_size) ** power."""

    coefficient: float
    power: float
    reference_size: float

    def __post_init__(self) -> None:
        check_positive("geometry.coefficient", self.coefficient)
        check_positive("geometry.reference_size", self.reference_size)
        Domain.REAL.check("geometry.power", self.power)

    def __call__(self, sizes: Array) -> Array:
        return self.coefficient * (np.asarray(sizes) / self.reference_size) ** self.power


@dataclass(frozen=True)
class TableGeometry:
    """Y interpolated on logarithmic axes, and flat beyond the ends of the table."""

    sizes: Sequence[float]
    factors: Sequence[float]

    def __post_init__(self) -> None:
        for name in ("sizes", "factors"):
            object.__setattr__(self, name, tuple(float(value) for value in getattr(self, name)))
            Domain.POSITIVE.check(f"A value in geometry.{name}", getattr(self, name))
        if not self.sizes or len(self.sizes) != len(self.factors):
            raise InputError(
                f"geometry has {len(self.sizes)} sizes and {len(self.factors)} factors. "
                "Give one factor for each size."
            )
        if (np.diff(self.sizes) <= 0).any():
            raise InputError("geometry.sizes do not increase. Sort the table and remove repeats.")

    def __call__(self, sizes: Array) -> Array:
        return np.exp(np.interp(np.log(sizes), np.log(self.sizes), np.log(self.factors)))


@dataclass(frozen=True)
class CentreCrack:
    """Y = sqrt(sec(pi a / W)), for a centre crack of half length a in a plate of full width W."""

    plate_width: float

    def __post_init__(self) -> None:
        check_positive("geometry.plate_width", self.plate_width)

    def __call__(self, sizes: Array) -> Array:
        if np.max(sizes) >= self.plate_width / 2:
            raise InputError(
                f"A half length of {np.max(sizes):g} does not fit in geometry.plate_width = "
                f"{self.plate_width:g}. Give the plate's full width, and sizes as half lengths."
            )
        return np.cos(np.pi * np.asarray(sizes) / self.plate_width) ** -0.5


@dataclass(frozen=True, kw_only=True)
class SNDesign:
    """A detail designed on a two-slope S-N curve, N = 10 ** intercept / stress ** slope.

    Its stress range is the one that the curve allows for `fatigue_factor` times the cycles of the
    design `life`. The first intercept and slope hold up to `knee_cycles`.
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


@dataclass(frozen=True, kw_only=True)
class Load:
    """The loading of the Paris law: a `stress_range`, or the `design` that implies one.

    Each unit's stress is that range times a normal factor with mean 1 and deviation `stress_cov`.
    A crack stops where the stress intensity range is under `threshold`, and the part fails where
    it reaches `toughness`.
    """

    stress_range: float | None = None
    design: SNDesign | None = None
    stress_cov: float = 0.0
    cycles_per_time: float = 1.0
    threshold: float = 0.0
    toughness: float | None = None

    def __post_init__(self) -> None:
        if (self.stress_range is None) == (self.design is None):
            raise InputError("load needs exactly one of stress_range and design. Give one.")
        check_positive("load.cycles_per_time", self.cycles_per_time)
        check_positive("load.stress_range", self.stress)
        check_positive("load.stress_cov", self.stress_cov, or_zero=True)
        check_positive("load.threshold", self.threshold, or_zero=True)
        if self.toughness is not None:
            check_positive("load.toughness", self.toughness)
            if self.toughness <= self.threshold:
                raise InputError(
                    f"load.toughness ({self.toughness:g}) is not above load.threshold "
                    f"({self.threshold:g}). Give both in the same units."
                )

    def to_dict(self) -> dict[str, Any]:
        return _plain(asdict(self))

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Load":
        design = keys.get("design")
        return cls(**{**keys, "design": design and SNDesign(**design)})

    @property
    def stress(self) -> float:
        """The mean stress range, given or derived."""
        if self.design is not None:
            return self.design.stress_range(self.cycles_per_time)
        assert self.stress_range is not None
        return self.stress_range


GEOMETRIES = (PowerGeometry, TableGeometry, CentreCrack)


def geometry_from_plain(keys: Any) -> Geometry | None:
    """Return the geometry that a study file writes as a number or a table."""
    if keys is None:
        return None
    if not isinstance(keys, Mapping):
        check_positive("geometry", keys)
        return keys
    for kind in GEOMETRIES:
        if keys.keys() == {field.name for field in fields(kind)}:
            for name, value in keys.items():
                listed = isinstance(value, list | tuple)
                numbers = all(type(item) in (int, float) for item in (value if listed else [value]))
                if not numbers or listed != (kind is TableGeometry):
                    wanted = "a list of numbers" if kind is TableGeometry else "a number"
                    raise InputError(f"geometry.{name} is {value!r}. Give {wanted}.")
            return kind(**keys)
    raise InputError(
        f"geometry has the keys {{ {', '.join(keys)} }}. Give a number, "
        "{ coefficient, power, reference_size }, { sizes, factors } or { plate_width }."
    )


def geometry_to_plain(geometry: Geometry | None, size: float) -> Any:
    """Invert `geometry_from_plain`. A function is tabulated around `size`, as far as it goes."""
    if isinstance(geometry, GEOMETRIES):
        return _plain(asdict(geometry))
    if not callable(geometry):
        return _plain(geometry)
    table = {}
    for each in size * 10 ** (np.arange(-900, 301) / 100):
        try:
            with np.errstate(all="ignore"):
                factor = float(geometry(each))
        except (ArithmeticError, TypeError, ValueError):
            factor = np.nan
        if 0 < factor < np.inf:
            table[float(each)] = factor
        elif table:
            break
    return {"sizes": list(table), "factors": list(table.values())}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if value is None else np.asarray(value, dtype=np.float64).tolist()
