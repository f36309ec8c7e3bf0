"""Geometry functions Y(a)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array, plain_numbers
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
        return plain_numbers(asdict(geometry))
    if not callable(geometry):
        return plain_numbers(geometry)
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
