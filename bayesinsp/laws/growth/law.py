"""Crack growth with scatter between units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, suggest
from bayesinsp.laws.base import LifeLaw, read_parameters
from bayesinsp.laws.growth.cohort import Cohort, Units
from bayesinsp.laws.growth.form import KINETICS, GrowthForm
from bayesinsp.laws.growth.geometry import Geometry, Load
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.nodes import FEW_DRAWS, Nodes, Rule
from bayesinsp.laws.growth.scatter import INITIALS


class GrowthLaw(LifeLaw):
    """Crack growth da/dt = Q g(a), where Q and the initial size scatter between units.

    `law` is "exponential" (g = a), "power" (g = a ** exponent) or "paris", which also takes a
    `geometry` and a `load`. The other keywords are the parameters, named as in a study file; their
    names settle how the rate and the initial size scatter. Life ends at `critical_size`.

    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> law.survival(31_555).round(3)
    array([0.5])
    """

    form: GrowthForm

    def __init__(
        self,
        law: str,
        *,
        critical_size: float,
        geometry: Geometry | None = None,
        load: Load | None = None,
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

    def _start(self, form: GrowthForm, parameters: Mapping[str, ArrayLike], **options: Any) -> None:
        domains = form.domains
        for name in sorted(parameters.keys() - domains.keys()):
            raise InputError(f"This growth law has no parameter {name}. {suggest(name, domains)}")
        if missing := [name for name in domains if name not in parameters]:
            raise InputError(f"This growth law also needs {', '.join(missing)}. Give a value.")
        LifeLaw.__init__(self, parameters, domains, **options)
        self._values.setdefault("exponent", np.ones(()))
        self._set(form=form, _shared={})
        if form.initial == "constant":
            form.check_start(self.column("initial_size").min())
        self._shared["rule"] = Rule(self.thinned(64), coarse=self.draws > FEW_DRAWS)

    @property
    def critical_size(self) -> float:
        return self.form.critical_size

    @property
    def nodes(self) -> Nodes:
        """A rule fine enough to integrate any probability that is exact in the rate."""
        return self._shared["rule"].nodes

    @property
    def width(self) -> int:
        return len(self._life_weights)

    @property
    def _life_weights(self) -> Array:
        merged = self._shared["rule"].merged
        return self.nodes.weights if merged is None else merged[1]

    def _life_scores(self, ages: Array) -> Array:
        """Return the noise of the rate that fails at each age, as (draws, width, ages)."""
        if (merged := self._shared["rule"].merged) is None:
            cohort = self.cohort(self.nodes.initial, self.nodes.stress)
            return cohort.standardised(cohort.span, ages)
        location, spread = self.form.rate_scatter.location_and_spread(self)
        cohort = replace(self.take(slice(1)).cohort(), rate_location=location, rate_spread=spread)
        with np.errstate(over="ignore"):
            return cohort.standardised(np.exp(merged[0])[None], ages)

    def cohort(self, initial_scores: ArrayLike = 0.0, stress_scores: ArrayLike = 0.0) -> Cohort:
        """Return the units with these standard normal scores, each (units,) or (draws, units).

        Memory grows with draws times units, and with draws times the kernel's segments if the
        exponent varies: work in `blocks`.
        """
        form, score = self.form, np.atleast_2d(np.asarray(initial_scores, dtype=np.float64))
        log_critical = np.log(form.critical_size)
        start = INITIALS[form.initial].log_size(self, score, log_critical)
        location, spread = form.rate_scatter.location_and_spread(self)
        if form.initial == "span":
            correlation = self.column("correlation")
            location = location + spread * correlation * score
            spread = spread * np.sqrt(1 - correlation**2)
        failure, stop = np.full((1, 1), log_critical), np.full((1, 1), np.inf)
        if (load := form.load) is not None:
            factor = 1 + load.stress_cov * np.atleast_2d(stress_scores if load.stress_cov else 0.0)
            log_stress = np.log(load.stress * np.maximum(factor, 1e-30))
            location = location + self.column("exponent") * log_stress
            location = location + np.log(load.cycles_per_time)
            if load.toughness is not None:
                level = np.log(load.toughness) - log_stress
                failure = np.minimum(failure, form.drive.first_crossing(start, level, upwards=True))
            if load.threshold > 0:
                level = np.log(load.threshold) - log_stress
                stop = form.drive.first_crossing(start, level, upwards=False)
        return Cohort(
            kernel=Kernel(form.drive, self._values["exponent"]),
            log_initial_size=start,
            log_failure_size=failure,
            log_stop_size=stop,
            rate_location=location,
            rate_spread=spread,
            noise=form.rate_scatter.noise,
        )

    def units(self, count: int, rng: np.random.Generator) -> Units:
        """Return `count` random new units under each draw."""
        initial, stress, rate = rng.standard_normal((3, self.draws, count))
        cohort = self.cohort(initial, stress)
        return Units(cohort, cohort.rates(cohort.noise.from_scores(rate)))

    def sample(self, units: int, rng: np.random.Generator) -> Array:
        """Return the lives of `units` new units under each draw, as (draws, units)."""
        return self.units(units, rng).lives

    def log_survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        ages = np.maximum(np.atleast_1d(np.asarray(ages, dtype=np.float64)), 0.0)
        weights, noise = self._life_weights, self.form.rate_scatter.noise
        result = np.empty((self.draws, ages.shape[-1]))
        segments = len(self.form.drive.knots) if self._values["exponent"].ndim else 1
        for rows, part in self.blocks(ages.shape[-1] * self.width + segments):
            z = part._life_scores(ages if ages.ndim == 1 else ages[rows, None, :])
            if self.width == 1:
                result[rows] = noise.log_cdf(z[:, 0])
                continue
            z = np.broadcast_to(z, (len(z), self.width, z.shape[2]))
            failed = weights @ noise.survival(z)
            with np.errstate(divide="ignore"):
                sound = np.log1p(-np.minimum(failed, 1.0))
                if (lost := failed > 1 - 1e-4).any():  # 1 - failed has too few digits there
                    sound = np.where(lost, np.log(weights @ noise.cdf(z)), sound)
            result[rows] = sound
        return fleet_size * result

    def typical_life(self) -> float:
        lives = self.thinned(32).sample(64, np.random.default_rng(0))
        lives = lives[np.isfinite(lives) & (lives > 0)]
        return float(np.median(lives)) if lives.size else 1.0

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        form = self.form
        spread = list(form.rate_scatter.domains)[1]
        for name in (spread, "log_initial_sd", "log_span_sd"):
            if self.varies(name):
                return f"{name} is uncertain, which gives the predictive life a very heavy tail"
        if form.load is not None and (form.load.threshold > 0 or form.load.stress_cov > 0):
            return "under a threshold or a random stress, some cracks never grow"
        if form.rate == "weibull" and self.column("rate_shape").min() * fleet_size <= 1:
            return "a Weibull rate_shape of 1 or less gives too many slow cracks"
        steepness = self.column("exponent").max() * form.drive.slopes[0] - 1  # G ~ a ** -this
        if (form.initial == "exponential" and steepness >= fleet_size) or (
            form.initial == "span" and steepness > 1e-9
        ):
            return "the smallest initial cracks take without bound to grow"
        return super().infinite_mean(fleet_size)


def _kind_named(kinds: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    """Return the kind that shares most parameter names with those given; the first, on a tie."""
    return max(kinds, key=lambda kind: len(kinds[kind].domains.keys() & parameters.keys()))
