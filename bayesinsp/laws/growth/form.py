"""The form of a growth law: everything about it but the values of its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, check_positive
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.bends import BENDS, INNER, bend_knots, departures
from bayesinsp.laws.growth.geometry import Geometry
from bayesinsp.laws.growth.kernel import Drive
from bayesinsp.laws.growth.scatter import INITIALS, PARIS_RATES, RATES, Rate
from bayesinsp.laws.loads import Load


@dataclass(frozen=True)
class Kinetics:
    """da/dt = Q h(a) ** m."""

    force: Callable[[Array], Array]  # h, before any geometry factor
    has_exponent: bool = True  # m is 1 otherwise
    loaded: bool = False  # takes a geometry and a load: Q = C (B stress) ** m cycles_per_time
    rates: Mapping[str, Rate] = field(default_factory=lambda: RATES)
    formula: str = "da/dt = Q h(a)^m, where m is the exponent"  # as a report prints it
    exponents: tuple[float, float] = (0.5, 4.0)  # the central 95% of the default prior
    learned: bool = False  # h is bent by parameters, over the sizes that were tested


KINETICS = {
    "exponential": Kinetics(lambda sizes: sizes, has_exponent=False, formula="da/dt = Q a"),
    "power": Kinetics(lambda sizes: sizes, formula="da/dt = Q a^m, where m is the exponent"),
    "paris": Kinetics(
        lambda sizes: np.sqrt(np.pi * sizes),
        loaded=True,
        rates=PARIS_RATES,
        formula="da/dN = C (Y Δσ √(πa))^m, where m is the exponent",
        exponents=(1.0, 8.0),
    ),
    "master_curve": Kinetics(
        lambda sizes: sizes,
        formula="da/dt = Q (a exp(d(a)))^m, where d is a smooth departure learned from the tests",
        learned=True,
    ),
}


@dataclass(frozen=True, kw_only=True)
class GrowthForm:
    law: str
    critical_size: float
    rate: str = "lognormal"
    initial: str = "constant"
    geometry: Geometry | None = None
    load: Load | None = None
    tested_sizes: tuple[float, float] | None = None  # the least and the greatest reading

    def __post_init__(self) -> None:
        check_choice("law", self.law, KINETICS)
        check_choice("rate", self.rate, self.kinetics.rates)
        check_choice("initial", self.initial, INITIALS)
        check_positive("critical_size", self.critical_size)
        for name in ("geometry", "load"):
            if self.kinetics.loaded and getattr(self, name) is None:
                raise InputError(f"The {self.law} law needs a {name}. Give one.")
            if not self.kinetics.loaded and getattr(self, name) is not None:
                raise InputError(
                    f'The {self.law} law takes no {name}. Remove it, or use law = "paris".'
                )
        if self.geometry is not None and not callable(self.geometry):
            check_positive("geometry", self.geometry)
        if self.tested_sizes is not None and not 0 < self.tested_sizes[0] < self.tested_sizes[1]:
            raise InputError("tested_sizes must be the least and the greatest size. Give both.")
        if self.initial == "span" and self.rate != "lognormal":
            raise InputError(
                'initial = "span" is jointly normal with the log rate. Use rate = "lognormal".'
            )
        _ = self.drive  # a geometry that is not valid up to the critical size is refused here

    def check_start(self, initial_size: float) -> None:
        if initial_size >= self.critical_size:
            raise InputError(
                f"initial_size is not under critical_size ({self.critical_size:g}), so a new unit "
                "has already failed. Give both in the same unit."
            )

    @property
    def kinetics(self) -> Kinetics:
        return KINETICS[self.law]

    @property
    def rate_scatter(self) -> Rate:
        return self.kinetics.rates[self.rate]

    @property
    def domains(self) -> dict[str, Domain]:
        """The law's parameters."""
        exponent = {"exponent": Domain.POSITIVE} if self.kinetics.has_exponent else {}
        own = exponent | self.rate_scatter.domains | INITIALS[self.initial].domains
        bends = {"bend_sd": Domain.POSITIVE} | dict.fromkeys(BENDS, Domain.REAL)
        return own | bends if self.kinetics.learned else own

    @cached_property
    def drive(self) -> Drive:
        """The driving force h(a), up to the critical size."""
        return self.drive_up_to(self.critical_size)

    def drive_up_to(self, largest: float) -> Drive:
        return Drive.tabulate(
            lambda sizes: self.kinetics.force(sizes) * self._factors(sizes),
            largest,
            getattr(self.geometry, "sizes", ()),
        )

    def bent(self, parameters: Mapping[str, Any]) -> Drive:
        """Return the drive with these bends, each a number or one value per draw, if it has any."""
        if not self.kinetics.learned:
            return self.drive
        if self.tested_sizes is None:
            raise InputError(f"The {self.law} law needs tested_sizes, over which it was learned.")
        knots, top = bend_knots(self.tested_sizes), self.drive.knots[-1]
        knots = np.append(knots[knots < top - 1e-6], top)
        knots = np.append(knots[0] - 1, knots)
        size = parameters.get("bend_sd", 1.0)
        each = [parameters.get(name, 0.0) * (size if name in INNER else 1.0) for name in BENDS]
        bends = np.stack(np.broadcast_arrays(*each), axis=-1)
        return Drive(knots, self.drive.level(knots) + bends @ departures(self.tested_sizes, knots))

    def _factors(self, sizes: Array) -> Array | float:
        if not callable(self.geometry):
            return self.geometry or 1.0
        try:
            return np.asarray(self.geometry(sizes), dtype=np.float64)
        except InputError:
            raise
        except (TypeError, ValueError):  # a function written for one number at a time
            return np.array([self.geometry(size) for size in sizes], dtype=np.float64)
