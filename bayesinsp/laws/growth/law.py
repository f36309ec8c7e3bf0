"""The built-in laws of growth, with scatter between units."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, suggest
from bayesinsp.laws.base import Domain, read_parameters
from bayesinsp.laws.growth import units
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.bends import BENDS
from bayesinsp.laws.growth.cohort import DamageCohort, StartCohort
from bayesinsp.laws.growth.form import KINETICS, GrowthForm
from bayesinsp.laws.growth.fracture import Breaking, FracturedCohort
from bayesinsp.laws.growth.geometry import Geometry
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.paths import Cohort, Paths, SearchedCohort
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.laws.growth.staged import LOWER, SCORES
from bayesinsp.laws.growth.summed import Summed, intensity_grid, log_growth
from bayesinsp.laws.growth.wander import WANDER, WAVES
from bayesinsp.laws.loads import Load

NEVER = 600  # stands for the log life of a crack that never fails, so that it has a bin
BIN_SHARE, NARROWEST_BIN = 0.2, 0.004  # of the rate's spread; and in ln(life)


class GrowthLaw(CrackLaw):
    """Crack growth whose rate and initial size scatter between units.

    Most laws are da/dt = Q g(a). A crack then obeys G(a) = G(a0) + Q t, with G = ∫ da / g(a). The
    Paris law is da/dN = C ΔK ** exponent, with ΔK = Y(a) Δσ √(πa).

    Parameters
    ----------
    law
        "exponential" (da/dt = Q a), "power" (Q a ** exponent) or "master_curve"; or, with a
        geometry and a load, "paris", "two_stage" or "table".
    critical_size
        The size at which life ends.
    geometry
        Y: a number, a function of size, or a class such as `EdgeCrack`.
    load
        A `Load`.
    rates, master_curve, fracture
        A `RateTable`, a `MasterCurve` and a `Fracture`; or mappings of their arguments.
    repair
        The initial-size parameters of the flaw that a repair leaves, by name.
    tested_sizes
        The least and the greatest size to which a wander refers; by default, each crack's own. A
        master curve that a `GrowthModel` has learned needs them too.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    **parameters
        Named as in a study file; the names settle how the rate and the initial size scatter. With
        `wander_sd`, and perhaps `wander_length`, each crack wanders about its curve.

    References
    ----------
    Nechval, Nechval and Vasermanis (2004), equations 27 to 29, for the power and exponential laws.
    Zou, Faber, González and Banisoleiman (2021), equations 1 to 4, for the Paris law. Hauka and
    Paramonov (2012), section 2, for the span.

    Examples
    --------
    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> law.survival(31_555).round(3)
    array([0.5])
    """

    form: GrowthForm
    _score_names: tuple[str, ...]

    def __init__(
        self,
        law: str,
        *,
        critical_size: float,
        geometry: Geometry | None = None,
        load: Load | None = None,
        tested_sizes: tuple[float, float] | None = None,
        rates: Any = None,
        master_curve: Any = None,
        fracture: Any = None,
        repair: Mapping[str, float] | None = None,
        weights: ArrayLike | None = None,
        exact: bool = False,
        **parameters: ArrayLike,
    ) -> None:
        check_choice("law", law, KINETICS)
        form = GrowthForm(
            law=law,
            critical_size=critical_size,
            rate=_kind_named(KINETICS[law].rates, parameters),
            initial=_kind_named(INITIALS, parameters),
            geometry=geometry,
            load=load,
            tested_sizes=tested_sizes,
            rates=rates,
            master_curve=master_curve,
            fracture=fracture,
            repair=repair,
        )
        self._start(form, parameters, weights=weights, exact=exact)

    @classmethod
    def from_form(
        cls, form: GrowthForm, parameters: Mapping[str, ArrayLike], **options: Any
    ) -> Self:
        law = cls.__new__(cls)
        law._start(form, parameters, **options)
        return law

    @classmethod
    def from_idata(
        cls,
        idata: Any,
        law: str,
        *,
        critical_size: float,
        geometry: Geometry | None = None,
        load: Load | None = None,
        **parameters: str | float,
    ) -> Self:
        """Make the law from the posterior of any PyMC model.

        Give every parameter, as the name of its variable in the posterior or as a fixed number.
        """
        values = read_parameters(idata, parameters)
        return cls(law, critical_size=critical_size, geometry=geometry, load=load, **values)

    def _start(
        self,
        form: GrowthForm,
        parameters: Mapping[str, ArrayLike],
        names: tuple[str, ...] | None = None,
        **options: Any,
    ) -> None:
        wander = WANDER[: 1 + (WANDER[1] in parameters)] if parameters.keys() & WANDER else ()
        domains, waves = form.domains | dict.fromkeys(wander, Domain.POSITIVE), WAVES * bool(wander)
        for name in sorted(parameters.keys() - domains.keys()):
            raise InputError(f"This growth law has no parameter {name}. {suggest(name, domains)}")
        if missing := [name for name in domains if name not in parameters]:
            raise InputError(f"This growth law also needs {', '.join(missing)}. Give a value.")
        self._set(form=form, waves=waves, tested_sizes=form.tested_sizes, _kept={}, _bins=[])
        self._set(_score_names=names or units.score_names(form, parameters, waves))
        super().__init__(
            parameters,
            critical_size=form.critical_size,
            dimensions=len(self._score_names),
            domains=domains,
            **options,
        )
        for law in (self, self.scatter.pilot):
            law._values.setdefault("exponent", np.ones(()))
        if form.initial == "constant":
            form.check_start(self.column("initial_size").min())
        median = INITIALS[form.initial].log_size(self, np.zeros((1, 1)), np.log(form.critical_size))
        if np.ptp(median) == 0:
            form.check_size(float(np.exp(median.flat[0])), "The initial size")

    @property
    def overhead(self) -> int:
        if not any(values.ndim for values in self._curve):
            return 1
        cycles = len(self.form.load.cycles.ranges) if self.form.load else 0
        if self.form.one_power:
            return cycles + len(self.form.bent({}).knots)
        return cycles + 300 * (len(SCORES) if self.form.kinetics.further else 1)

    @property
    def _curve(self) -> list[Array]:
        """The parameters that shape the curve."""
        staged = (*LOWER, *self.form.rate_scatter.domains) if self.form.kinetics.further else ()
        names = ("exponent", "bend_sd", *BENDS, *staged)
        return [self._values[name] for name in names if name in self._values]

    @property
    def kernel(self) -> Any:
        """The damage of the curve; or, where it is a sum over cycles, that sum at each score."""
        curve, form = self._curve, self.form
        if not self._kept or any(map(operator.is_not, curve, self._kept["curve"])):
            if form.load is None or form.one_power:
                exponent = self.column("exponent")
                kernel: Any = form.master_curve or Kernel(form.bent(self._values), exponent)
            else:
                grid = intensity_grid(form.load, form.drive)
                logs = log_growth(
                    form.kinetics.lines(self), form.load.cycles, form.load.threshold, grid
                )
                rows = logs.swapaxes(0, 1) if logs.ndim > 2 else [logs]
                kernel = [Summed(form.drive, grid, row) for row in rows]
            self._set(_kept={"curve": curve, "kernel": kernel})
        return self._kept["kernel"]

    @property
    def width(self) -> int:
        return super().width if (merged := self._merged()) is None else len(merged[1])

    @property
    def dearness(self) -> int:  # type: ignore[override]
        form = self.form
        summed = 1 if form.one_power else 2 if len(form.drive.knots) == 2 else 6
        return summed * (3 if form.kinetics.further else 1) * (8 if form.fracture else 1)

    @property
    def score_names(self) -> tuple[str, ...]:
        return self._score_names

    @property
    def breaking(self) -> Breaking | None:  # type: ignore[override]
        return self.form.breaking

    @property
    def tables(self) -> Mapping[str, float]:  # type: ignore[override]
        curve, fracture = self.form.master_curve, self.form.fracture
        ends = {"master_curve": curve.sizes[-1]} if curve else {}
        if fracture and fracture.intensity:
            ends["fracture.intensity"] = fracture.intensity["sizes"][-1]
        return ends

    def separated(self) -> Self:
        names = units.score_names(self.form, self._values, self.waves, separate=True)
        return self._with(self.form, names=names)

    def unbroken(self) -> Self:
        return self._with(self.form.unbroken) if self.form.fracture else self

    @property
    def repaired(self) -> Self:
        if self.form.repair is None:
            return self
        kept = {
            k: v for k, v in self.parameters.items() if k in (*self.form.repaired.domains, *WANDER)
        }
        return self._with(self.form.repaired, kept | dict(self.form.repair), self._score_names)

    def at_severity(self, factor: float) -> Self:
        form = self.form
        if form.load is None or factor == 1:
            return super().at_severity(factor)
        fracture = form.fracture and form.fracture.scaled(factor)
        scaled = replace(form, load=form.load.scaled(factor), fracture=fracture)
        return self._with(scaled, names=self._score_names)

    def _with(self, form: GrowthForm, values: Any = None, names: Any = None) -> Self:
        """Return a law of another form, with the same draws."""
        law = self.from_form(form, values or self.parameters, names=names)
        kept = ("draws", "weights", "exact", "detection", "informed", "doubts", "_infinite_mean")
        law._set(**{name: getattr(self, name) for name in kept})
        law._set(scatter=replace(law.scatter, coarse=self.scatter.coarse))
        return law

    def paths(self, scores: Sequence[Array]) -> Paths:
        return self.cohort(scores[:-1]).paths_at(scores[-1])

    def cohort(self, scores: Sequence[Array] | Array = ()) -> Cohort:
        """Scores that are left out are 0; without those of the waves, cracks do not wander."""
        axes, zero, last = self.dimensions - 1 - self.waves, np.zeros((1, 1)), self._score_names[-1]
        names, rest = self._score_names[:axes], [*scores[axes:]]
        named = dict.fromkeys(names, zero) | dict(zip(names, scores, strict=False))
        form, initial, cohort = self.form, INITIALS[self.form.initial], self._rated(named, rest)
        alike = form.one_power and not (rest or units.cut(form.load))
        if last == "initial_size" and alike and form.initial != "constant" and not initial.spanned:
            assert isinstance(cohort, DamageCohort)
            cohort = StartCohort(
                cohort, *initial.parametrisation.location_and_spread(self), initial.noise
            )
        elif last != "rate":

            def paths(given: Sequence[Array]) -> Paths:
                own = dict(zip(named, given, strict=False)) | {last: given[-1]}
                return self._rated(own, given[axes:-1]).paths_at(0 * given[-1])

            cohort = SearchedCohort(paths, [*named.values(), *rest], self.draws, self.critical_size)
        if form.breaking is None:
            return cohort
        return FracturedCohort(
            cohort, form.breaking, named.get("toughness", zero), named["overload"]
        )

    def median_path(self, initial_size: float) -> Paths:
        """Return the path of a median unit from this size, with no wander and no fracture."""
        return self._rated({"log_size": np.log([[initial_size]])}, []).paths_at(0.0)

    def _rated(self, scores: Mapping[str, Array], waves: Sequence[Array]) -> Cohort:
        return units.rated(self, self.form, self.kernel, scores, waves)

    def _standing_for_all(self, size: float) -> tuple[Cohort, Array]:
        if size < np.inf or (merged := self._merged()) is None:
            return super()._standing_for_all(size)
        logs, weights = merged
        location = self.form.rate_scatter.location_and_spread(self)[0]
        cohort = replace(cast(DamageCohort, self.cohort()), rate_location=location)
        cohort.__dict__["span"] = np.where(logs > NEVER - 1, np.inf, np.exp(logs))[None]
        return cohort, weights[None]

    def _merged(self) -> tuple[Array, Array] | None:
        """Return few values of ln(life times rate constant), and weights, that stand for the nodes.

        Nodes of nearly equal life become two points with their mean and variance. That is possible
        where a node's life depends on the draw through the rate constant alone.
        """
        law, rate = cast(GrowthLaw, self.scatter.pilot), self.form.rate_scatter
        own = [name for name, values in law.parameters.items() if values.ndim]
        others = set(own) - {*rate.domains, *WANDER}
        if self.scatter.axes < 2 or others or "correlation" in law._values:
            return None
        if self.form.fracture or self.form.kinetics.further or self._score_names[-1] != "rate":
            return None
        if not self._bins:  # which all the blocks of a law share
            one = self.take(slice(1))
            nodes = one.nodes(46_368, waves=False)
            location, spread = rate.location_and_spread(one)[0], rate.location_and_spread(law)[1]
            cohort = cast(DamageCohort, one.cohort(nodes.scores))
            with np.errstate(divide="ignore"):
                logs = (np.log(cohort.span) - cohort.rate_location + location[0])[0].clip(
                    -NEVER, NEVER
                )
            width, weights = max(BIN_SHARE * spread.min(), NARROWEST_BIN), nodes.weights[0] + 1e-300
            bins = np.unique(logs // width, return_inverse=True)[1]
            totals = np.bincount(bins, weights)
            means = np.bincount(bins, weights * logs) / totals
            sds = np.sqrt(np.bincount(bins, weights * (logs - means[bins]) ** 2) / totals)
            self._bins.append((np.append(means - sds, means + sds), np.tile(totals / 2, 2)))
        return self._bins[0]

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        form = self.form
        spread = list(form.rate_scatter.domains)[1]
        for name in (spread, "log_initial_sd", "log_span_sd", "initial_shape"):
            if self.varies(name):
                return f"{name} is uncertain, which gives the predictive life a very heavy tail"
        if form.load is not None and (form.load.threshold > 0 or form.load.stress_cov > 0):
            return "under a threshold or a random stress, some cracks never grow"
        if self.varies("bend_below") and form.initial != "constant":
            return "the curve is uncertain under the tested sizes, where some cracks start"
        if form.rate == "weibull" and self.column("rate_shape").min() * fleet_size <= 1:
            return "a Weibull rate_shape of 1 or less gives too many slow cracks"
        exponent = form.rates.lines[2][0] if form.rates else self.column("exponent").max()
        exponent = max(exponent, np.max(self._values.get("lower_exponent", 0)))
        steepness = exponent * form.drive.slopes[0] - 1  # G ~ a ** -this
        shape = np.min(self._values.get("initial_shape", 1))
        if (form.initial in ("exponential", "weibull") and steepness >= shape * fleet_size) or (
            form.initial == "span" and steepness > 1e-9
        ):
            return "the smallest initial cracks take without bound to grow"
        return super().infinite_mean(fleet_size)


def _kind_named(kinds: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    """Return the kind that shares most parameter names with those given; the first, on a tie."""
    return max(kinds, key=lambda kind: len(kinds[kind].domains.keys() & parameters.keys()))
