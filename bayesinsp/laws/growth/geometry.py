"""Geometry functions Y(a)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayesinsp.core.arrays import Array, plain_numbers, strictly_rising
from bayesinsp.core.errors import InputError, check_choice, check_positive
from bayesinsp.data.curves import FactorCurve
from bayesinsp.laws.base import Domain

Geometry = float | Callable[[Any], Any]  # a constant factor, or the factor at each size


@dataclass(frozen=True)
class PowerGeometry:
    """Y = coefficient * (size / reference_size) ** power.

    Parameters
    ----------
    coefficient
        Y at the reference size.
    power
        The slope on logarithmic axes.
    reference_size
        In the unit of size.
    """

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
    """Y interpolated on logarithmic axes, and flat beyond the ends of the table.

    Parameters
    ----------
    sizes
        Crack sizes, rising.
    factors
        Y at each.
    """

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
    """Y = sqrt(sec(pi a / W)), for a centre crack of half length a in a plate of full width W.

    Parameters
    ----------
    plate_width
        W, in the unit of size.

    References
    ----------
    Feddersen (1967).
    """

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


class Ranged:
    """A geometry that holds over a range of sizes only."""

    shape: ClassVar[str]

    @property
    def valid(self) -> tuple[float, float, str]:
        """The least and the greatest size, and the rule that gives them."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_positive(f"geometry.{name}", value)

    def check(self, size: float, name: str) -> None:
        least, most, rule = self.valid
        if not least * (1 - 1e-9) <= size <= most * (1 + 1e-9):
            raise InputError(
                f"{name} is {size:g}, but the {self.shape} geometry holds from {least:g} to "
                f"{most:g} ({rule}). Keep within that range, and give all in one unit."
            )


@dataclass(frozen=True)
class CompactSpecimen(Ranged):
    """The compact tension specimen of ASTM E647, for 0.2 <= a / W <= 0.95.

    With x = a / W, K = P (2 + x) (0.886 + 4.64x - 13.32x² + 14.72x³ - 5.6x⁴) / (B √W (1 - x)^1.5).
    The load P stands in for the stress, and sizes run from the load line.

    Parameters
    ----------
    width, thickness
        W and B, in the study's unit of size.
    """

    width: float
    thickness: float
    shape = "compact"

    @property
    def valid(self) -> tuple[float, float, str]:
        return 0.2 * self.width, 0.95 * self.width, "0.2 to 0.95 of its width"

    def __call__(self, sizes: Array) -> Array:
        x = np.asarray(sizes) / self.width
        shape = (2 + x) * polyval(x, [0.886, 4.64, -13.32, 14.72, -5.6]) / (1 - x) ** 1.5
        return shape / (self.thickness * self.width * np.sqrt(np.pi * x))


@dataclass(frozen=True)
class EdgeCrack(Ranged):
    """One edge crack in a strip of this `width` under tension, for a / W <= 0.8.

    With t = πa / 2W, Y = √(tan t / t) (0.752 + 2.02 a / W + 0.37 (1 - sin t)³) / cos t, which
    Tada, Paris and Irwin (2000) give as right to 0.5%.

    Parameters
    ----------
    width
        W, in the unit of size.
    """

    width: float
    shape = "edge"

    @property
    def valid(self) -> tuple[float, float, str]:
        return 0.0, 0.8 * self.width, "up to 0.8 of its width"

    def __call__(self, sizes: Array) -> Array:
        t = np.pi / 2 * (x := np.asarray(sizes) / self.width)
        return np.sqrt(np.tan(t) / t) * (0.752 + 2.02 * x + 0.37 * (1 - np.sin(t)) ** 3) / np.cos(t)


@dataclass(frozen=True)
class HoleCrack(Ranged):
    """Through cracks at an open hole in a wide plate under tension, for a / r <= 10.

    Y is Newman's (1976) quartic in r / (r + a), fitted to Bowie's (1956) problem.

    Parameters
    ----------
    radius
        The hole's, r. Sizes run from its edge.
    cracks
        1, or 2 of equal size on opposite sides.
    """

    radius: float
    cracks: int = 1
    shape = "hole"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cracks not in (1, 2):
            raise InputError(f"geometry.cracks is {self.cracks:g}. Give 1 or 2.")

    @property
    def valid(self) -> tuple[float, float, str]:
        return 0.0, 10 * self.radius, "up to 10 times its radius"

    def __call__(self, sizes: Array) -> Array:
        one, two = [0.707, -0.18, 6.55, -10.54, 6.85], [1, -0.15, 3.46, -4.47, 3.52]
        x = 1 / (1 + np.asarray(sizes) / self.radius)
        return np.asarray(polyval(x, one if self.cracks == 1 else two), dtype=np.float64)


@dataclass(frozen=True)
class PublishedGeometry(TableGeometry, Ranged):
    """A table from a file, which holds from its first size to its last."""

    shape = "table"

    @classmethod
    def of(cls, rows: FactorCurve) -> "PublishedGeometry":
        """Take a repeated size as a step, and a size of 0 as the limit for small cracks."""
        rows._require_positive("factor", rows.factor)
        sizes, factors = strictly_rising(rows.size), rows.factor
        if rows.size[0] == 0 and rows.size[-1] > 0:
            first = rows.size[rows.size > 0][0]
            sizes = np.append(first * np.geomspace(1e-12, 0.8, 60), sizes[rows.size > 0])
            factors = np.interp(sizes, strictly_rising(rows.size), factors)
        return cls(sizes.tolist(), factors.tolist())

    @property
    def valid(self) -> tuple[float, float, str]:
        return self.sizes[0], self.sizes[-1], "its first and last rows"


GEOMETRIES = (PowerGeometry, TableGeometry, CentreCrack)
SHAPES = {kind.shape: kind for kind in (CompactSpecimen, EdgeCrack, HoleCrack, PublishedGeometry)}


def geometry_from_plain(keys: Any) -> Geometry | None:
    """Return the geometry that a study file writes as a number or a table."""
    if keys is None:
        return None
    if not isinstance(keys, Mapping):
        check_positive("geometry", keys)
        return keys
    keys, kinds = dict(keys), list[Any](GEOMETRIES)
    if "shape" in keys:
        check_choice("geometry.shape", shape := keys.pop("shape"), SHAPES)
        kinds, keys = [SHAPES[shape]], {"cracks": 1} | keys if shape == "hole" else keys
    for kind in kinds:
        if keys.keys() == {field.name for field in fields(kind)}:
            table = issubclass(kind, TableGeometry)
            for name, value in keys.items():
                listed = isinstance(value, list | tuple)
                numbers = all(type(item) in (int, float) for item in (value if listed else [value]))
                if not numbers or listed != table:
                    wanted = "a list of numbers" if table else "a number"
                    raise InputError(f"geometry.{name} is {value!r}. Give {wanted}.")
            return kind(**keys)
    forms = [f"{{ {', '.join(field.name for field in fields(kind))} }}" for kind in kinds]
    wanted = f"a number, {', '.join(forms)}, a shape or a file" if forms[1:] else forms[0]
    raise InputError(f"geometry has the keys {{ {', '.join(keys)} }}. Give {wanted}.")


def geometry_to_plain(geometry: Geometry | None, size: float) -> Any:
    """Invert `geometry_from_plain`. A function is tabulated around `size`, as far as it goes."""
    if isinstance(geometry, tuple(SHAPES.values())):
        return {"shape": geometry.shape} | plain_numbers(vars(geometry))  # type: ignore[union-attr]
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
