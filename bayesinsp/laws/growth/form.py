"""The form of a growth law: everything about it but the values of its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, built, check_choice, check_positive
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.bends import BENDS, INNER, bend_knots, departures
from bayesinsp.laws.growth.fracture import Breaking, Fracture
from bayesinsp.laws.growth.geometry import Geometry, Ranged, geometry_from_plain
from bayesinsp.laws.growth.kernel import Drive
from bayesinsp.laws.growth.scatter import INITIALS, PARIS_RATES, RATES, Rate
from bayesinsp.laws.growth.staged import LOWER, staged_lines
from bayesinsp.laws.growth.summed import Line
from bayesinsp.laws.growth.tables import MasterCurve, RateTable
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
    # Of a loaded law, its straight pieces on logarithmic axes; and the parameters that they add.
    lines: Callable[[Any], list[Line]] = lambda law: [(-np.inf, np.inf, 0, law.column("exponent"))]
    further: Mapping[str, Domain] = field(default_factory=dict)


def _intensity(sizes: Array) -> Array:
    return np.sqrt(np.pi * sizes)


def _table_lines(law: Any) -> list[Line]:
    edges, constants, exponents = law.form.rates.lines
    return list(zip(edges, edges[1:], constants, exponents[:, None, None], strict=False))


KINETICS = {
    "exponential": Kinetics(lambda sizes: sizes, has_exponent=False, formula="da/dt = Q a"),
    "power": Kinetics(lambda sizes: sizes, formula="da/dt = Q a^m, where m is the exponent"),
    "paris": Kinetics(
        _intensity,
        loaded=True,
        rates=PARIS_RATES,
        formula="da/dN = C (Y Δσ √(πa))^m, where m is the exponent",
        exponents=(1.0, 8.0),
    ),
    "two_stage": Kinetics(
        _intensity,
        loaded=True,
        rates={"lognormal": PARIS_RATES["lognormal"]},
        formula="the slower of two Paris lines, da/dN = C ΔK^m, with one normal score for both",
        exponents=(1.0, 8.0),
        lines=staged_lines,
        further=LOWER,
    ),
    "table": Kinetics(
        _intensity,
        has_exponent=False,
        loaded=True,
        formula="da/dN = Q r(ΔK), where r is the table of rates",
        lines=_table_lines,
    ),
    "master_curve": Kinetics(
        lambda sizes: sizes,
        formula="da/dt = Q (a exp(d(a)))^m, where d is a smooth departure learned from the tests",
        learned=True,
    ),
}
GIVEN_CURVE = Kinetics(
    lambda sizes: sizes,
    has_exponent=False,
    formula="the master curve does, Q times as fast, from where its initial size lies",
)
PARTS: dict[str, Any] = {
    "load": Load,
    "rates": RateTable,
    "master_curve": MasterCurve,
    "fracture": Fracture,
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
    rates: RateTable | None = None
    master_curve: MasterCurve | None = None
    fracture: Fracture | None = None
    repair: Mapping[str, float] | None = None  # the initial-size parameters of a repair's flaw

    def __post_init__(self) -> None:
        for name, kind in PARTS.items():
            object.__setattr__(self, name, built(kind, name, getattr(self, name)))
        if isinstance(self.geometry, Mapping):
            object.__setattr__(self, "geometry", geometry_from_plain(self.geometry))
        check_choice("law", self.law, KINETICS)
        check_choice("rate", self.rate, self.kinetics.rates)
        check_choice("initial", self.initial, INITIALS)
        check_positive("critical_size", self.critical_size)
        self._check_parts()
        if self.geometry is not None and not callable(self.geometry):
            check_positive("geometry", self.geometry)
        if self.tested_sizes is not None and not 0 < self.tested_sizes[0] < self.tested_sizes[1]:
            raise InputError("tested_sizes must be the least and the greatest size. Give both.")
        if self.initial == "span" and self.rate != "lognormal":
            raise InputError(
                'initial = "span" is jointly normal with the log rate. Use rate = "lognormal".'
            )
        self.check_size(self.critical_size, "critical_size")
        _ = self.drive  # a geometry that is not valid up to the critical size is refused here
        _ = self.repaired

    def _check_parts(self) -> None:
        loaded, breaks = self.kinetics.loaded, self.fracture and not self.fracture.intensity
        if breaks and self.geometry is None:
            raise InputError("fracture needs K over stress. Give its intensity, or a geometry.")
        needs = {
            "geometry": (loaded or bool(breaks), "paris"),
            "load": (loaded, "paris"),
            "rates": (self.law == "table", "table"),
            "master_curve": (
                self.law == "master_curve" and bool(self.master_curve),
                "master_curve",
            ),
        }
        for name, (needed, law) in needs.items():
            if needed and getattr(self, name) is None:
                raise InputError(f"The {self.law} law needs a {name}. Give one.")
            if not needed and getattr(self, name) is not None:
                raise InputError(
                    f'The {self.law} law takes no {name}. Remove it, or use law = "{law}".'
                )
        if self.kinetics.further and self.initial == "span":
            raise InputError(f'The {self.law} law takes no initial = "span". Use "lognormal".')

    def check_size(self, size: float, name: str) -> None:
        """Refuse a size at which the geometry does not hold."""
        if isinstance(self.geometry, Ranged):
            self.geometry.check(size, name)

    def check_start(self, initial_size: float) -> None:
        if initial_size >= self.critical_size:
            raise InputError(
                f"initial_size is not under critical_size ({self.critical_size:g}), so a new unit "
                "has already failed. Give both in the same unit."
            )

    @property
    def kinetics(self) -> Kinetics:
        return GIVEN_CURVE if self.master_curve else KINETICS[self.law]

    @property
    def one_power(self) -> bool:
        """Whether every cycle grows a crack by one power of its size, so that a drive holds."""
        if self.load is None:
            return True
        cut = self.load.threshold > 0 and self.load.varying
        return not (cut or self.rates or self.kinetics.further)

    @cached_property
    def repaired(self) -> "GrowthForm":
        """The form of a repaired detail. The names in `repair` choose the law of its flaw."""
        if self.repair is None:
            return self
        given = self.repair.keys()
        for kind in (self.initial, *INITIALS):
            names = INITIALS[kind].domains
            if given and (given <= names.keys() if kind == self.initial else given == names.keys()):
                for name in given:
                    names[name].check(f"repair.{name}", self.repair[name])
                return replace(self, initial=kind, repair=None)
        forms = "; ".join(" and ".join(kind.domains) for kind in INITIALS.values())
        raise InputError(f"repair has {' and '.join(given) or 'no key'}. Give one of: {forms}.")

    @property
    def unbroken(self) -> "GrowthForm":
        return replace(self, fracture=None, geometry=self.geometry if self.load else None)

    @cached_property
    def breaking(self) -> Breaking | None:
        if self.fracture is None:
            return None
        return Breaking(self.fracture, self.intensity, self.critical_size)

    def intensity(self, sizes: Array) -> Array:
        """Return K over stress, Y √(πa)."""
        return _intensity(sizes) * self._factors(sizes)

    @property
    def rate_scatter(self) -> Rate:
        return self.kinetics.rates[self.rate]

    @property
    def domains(self) -> dict[str, Domain]:
        """The law's parameters."""
        exponent = {"exponent": Domain.POSITIVE} if self.kinetics.has_exponent else {}
        own = exponent | self.rate_scatter.domains | dict(self.kinetics.further)
        own |= INITIALS[self.initial].domains
        bends = {"bend_sd": Domain.POSITIVE} | dict.fromkeys(BENDS, Domain.REAL)
        return own | bends if self.kinetics.learned else own

    @cached_property
    def drive(self) -> Drive:
        """The driving force h(a), up to the critical size."""
        return self.drive_up_to(self.critical_size)

    def drive_up_to(self, largest: float) -> Drive:
        return Drive.tabulate(
            lambda sizes: (
                self.kinetics.force(sizes) * (self._factors(sizes) if self.kinetics.loaded else 1)
            ),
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
