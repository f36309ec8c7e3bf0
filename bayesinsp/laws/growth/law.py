"""The laws da/dt = Q g(a), with scatter between units."""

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
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.bends import BENDS
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.form import KINETICS, GrowthForm
from bayesinsp.laws.growth.geometry import Geometry
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.paths import Cohort, Paths
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.laws.growth.stress import StressedNoise
from bayesinsp.laws.growth.wander import WANDER, WAVES, WanderingCohort
from bayesinsp.laws.loads import Load

BIN_SHARE, NARROWEST_BIN = 0.2, 0.004  # of the rate's spread; and in ln(life)


class GrowthLaw(CrackLaw):
    """Crack growth da/dt = Q g(a), where Q and the initial size scatter between units.

    `law` is "exponential" (g = a), "power" (g = a ** exponent) or "paris", which also takes a
    `geometry` and a `load`. The other keywords are the parameters, named as in a study file; their
    names settle how the rate and the initial size scatter. Life ends at `critical_size`.

    With `wander_sd`, and perhaps `wander_length`, each crack wanders about its curve on the way.
    `tested_sizes` are the least and the greatest size to which these refer; by default, each
    crack's own. "master_curve", which is learned by a `GrowthModel`, needs them too.

    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> law.survival(31_555).round(3)
    array([0.5])
    """

    form: GrowthForm
    _stressed: bool  # the stress has a score of its own

    def __init__(
        self,
        law: str,
        *,
        critical_size: float,
        geometry: Geometry | None = None,
        load: Load | None = None,
        tested_sizes: tuple[float, float] | None = None,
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
        separate: bool = False,
        **options: Any,
    ) -> None:
        load = form.load
        self._set(_stressed=_stress_decides(load) or bool(separate and load and load.stress_cov))
        wander = WANDER[: 1 + (WANDER[1] in parameters)] if parameters.keys() & WANDER else ()
        domains, waves = form.domains | dict.fromkeys(wander, Domain.POSITIVE), WAVES * bool(wander)
        for name in sorted(parameters.keys() - domains.keys()):
            raise InputError(f"This growth law has no parameter {name}. {suggest(name, domains)}")
        if missing := [name for name in domains if name not in parameters]:
            raise InputError(f"This growth law also needs {', '.join(missing)}. Give a value.")
        self._set(form=form, waves=waves, tested_sizes=form.tested_sizes, _kept={}, _bins=[])
        self._set(_knots=len(form.bent({}).knots))
        super().__init__(
            parameters,
            critical_size=form.critical_size,
            dimensions=1 + (form.initial != "constant") + self._stressed + waves,
            domains=domains,
            **options,
        )
        for law in (self, self.scatter.pilot):
            law._values.setdefault("exponent", np.ones(()))
        if form.initial == "constant":
            form.check_start(self.column("initial_size").min())

    @property
    def overhead(self) -> int:
        return self._knots if any(values.ndim for values in self._curve) else 1

    @property
    def _curve(self) -> list[Array]:
        return [
            self._values[name] for name in ("exponent", "bend_sd", *BENDS) if name in self._values
        ]

    @property
    def kernel(self) -> Kernel:
        curve = self._curve
        if not self._kept or any(map(operator.is_not, curve, self._kept["curve"])):
            kernel = Kernel(self.form.bent(self._values), self.column("exponent"))
            self._set(_kept={"curve": curve, "kernel": kernel})
        return self._kept["kernel"]

    @property
    def width(self) -> int:
        return super().width if (merged := self._merged()) is None else len(merged[1])

    @property
    def score_names(self) -> tuple[str, ...]:
        names = ["initial_size"] * (self.form.initial != "constant") + ["stress"] * self._stressed
        return (*names, *["wander"] * self.waves, "rate")

    def separated(self) -> Self:
        return self._with(self.form, separate=True)

    def at_severity(self, factor: float) -> Self:
        if self.form.load is None or factor == 1:
            return super().at_severity(factor)
        return self._with(replace(self.form, load=self.form.load.scaled(factor)))

    def _with(self, form: GrowthForm, **options: Any) -> Self:
        law = self.from_form(
            form, self.parameters, weights=self.weights, exact=self.exact, **options
        )
        kept = ("draws", "detection", "informed", "doubts", "_infinite_mean")
        law._set(**{name: getattr(self, name) for name in kept})
        return law

    def paths(self, scores: Sequence[Array]) -> Paths:
        return self.cohort(scores[:-1]).paths_at(scores[-1])

    def cohort(self, scores: Sequence[Array] | Array = ()) -> DamageCohort:
        """The scores are those of the initial size, the stress and the waves, where needed."""
        axes = self.dimensions - 1 - self.waves
        smooth = self._smooth([*scores[:axes]] or [np.zeros((1, 1))])
        if len(scores) <= axes:
            return smooth
        seen = self.critical_size / 2 if self.detection is None else self.detection.size_within(0.5)
        return WanderingCohort(
            **vars(smooth),
            waves=np.stack(np.broadcast_arrays(*scores[axes:]), axis=-1),
            wander_sd=self.column("wander_sd"),
            wander_length=np.reshape(self._values.get("wander_length", 0.0), (-1, 1)),
            tested_span=self.tested_sizes and float(np.ptp(np.log(self.tested_sizes))),
            log_pivot=np.log(np.maximum(seen, 1e-300)),
        )

    def _smooth(self, scores: Sequence[Array]) -> DamageCohort:
        form, zero = self.form, np.zeros((1, 1))
        score = zero if form.initial == "constant" else scores[0]
        log_critical, exponent = np.log(form.critical_size), self.column("exponent")
        start = INITIALS[form.initial].log_size(self, score, log_critical)
        location, spread = form.rate_scatter.location_and_spread(self)
        if "correlation" in self._values:
            correlation = self.column("correlation")
            location = location + spread * correlation * score
            spread = spread * np.sqrt(1 - correlation**2)
        noise: Any = form.rate_scatter.noise
        failure, stop = zero + log_critical, zero + np.inf
        if (load := form.load) is not None:
            log_stress = zero + np.log(load.stress)
            if self._stressed:
                log_stress = log_stress + np.log(
                    np.maximum(1 + load.stress_cov * scores[-1], 1e-30)
                )
            elif load.stress_cov:
                loaded = exponent * load.stress_cov
                noise = StressedNoise(noise, load.stress_cov, np.arctan2(loaded, spread))
                spread = np.hypot(loaded, spread)
            location = location + exponent * log_stress + np.log(load.cycles_per_time)
            if load.toughness is not None:
                level = np.log(load.toughness) - log_stress
                failure = np.minimum(failure, form.drive.first_crossing(start, level, upwards=True))
            if load.threshold > 0:
                level = np.log(load.threshold) - log_stress
                stop = form.drive.first_crossing(start, level, upwards=False)
        return DamageCohort(
            kernel=self.kernel,
            log_initial_size=start,
            log_failure_size=failure,
            log_stop_size=stop,
            rate_location=location,
            rate_spread=spread,
            noise=noise,
        )

    def _standing_for_all(self, size: float) -> tuple[Cohort, Array]:
        if size < np.inf or (merged := self._merged()) is None:
            return super()._standing_for_all(size)
        logs, weights = merged
        location = self.form.rate_scatter.location_and_spread(self)[0]
        cohort = replace(self.cohort(), rate_location=location)
        cohort.__dict__["span"] = np.exp(logs)[None]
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
        if not self._bins:  # which all the blocks of a law share
            nodes = self.nodes(46_368, waves=False)
            location, spread = rate.location_and_spread(law)
            cohort = law.take(slice(1)).cohort(nodes.scores)
            with np.errstate(divide="ignore"):
                logs = (np.log(cohort.span) - cohort.rate_location + location[0])[0].clip(-600, 600)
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
        for name in (spread, "log_initial_sd", "log_span_sd"):
            if self.varies(name):
                return f"{name} is uncertain, which gives the predictive life a very heavy tail"
        if form.load is not None and (form.load.threshold > 0 or form.load.stress_cov > 0):
            return "under a threshold or a random stress, some cracks never grow"
        if self.varies("bend_below") and form.initial != "constant":
            return "the curve is uncertain under the tested sizes, where some cracks start"
        if form.rate == "weibull" and self.column("rate_shape").min() * fleet_size <= 1:
            return "a Weibull rate_shape of 1 or less gives too many slow cracks"
        steepness = self.column("exponent").max() * form.drive.slopes[0] - 1  # G ~ a ** -this
        if (form.initial == "exponential" and steepness >= fleet_size) or (
            form.initial == "span" and steepness > 1e-9
        ):
            return "the smallest initial cracks take without bound to grow"
        return super().infinite_mean(fleet_size)


def _stress_decides(load: Load | None) -> bool:
    """Tell whether a random stress decides where a crack stops or fails, and so needs a score."""
    return load is not None and load.stress_cov > 0 and bool(load.threshold or load.toughness)


def _kind_named(kinds: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    """Return the kind that shares most parameter names with those given; the first, on a tie."""
    return max(kinds, key=lambda kind: len(kinds[kind].domains.keys() & parameters.keys()))
