"""The hierarchical model of crack growth."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array, plain_numbers
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.inference.models.base import Model, Observations, Values
from bayesinsp.inference.models.growth.programs import (
    rates_program,
    readings_program,
    summaries_program,
)
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program
from bayesinsp.laws.base import Domain, Law
from bayesinsp.laws.growth import geometry as shapes
from bayesinsp.laws.growth.bends import BEND_SD, BENDS
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.geometry import Geometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import moments
from bayesinsp.laws.growth.wander import WANDER, WHITE
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.readings.flaws import replicated_flaws
from bayesinsp.likelihoods.readings.rates import RateRows
from bayesinsp.likelihoods.readings.replicates import last_readings
from bayesinsp.likelihoods.readings.secants import fitted_form
from bayesinsp.likelihoods.readings.setup import NOISES, Setup, Specimen, Tests, as_tests, noises
from bayesinsp.likelihoods.readings.simulation import draw_specimens, simulate_tests

# The medians of the lognormal priors on the standard deviations of ln Q, of ln(initial size) and
# of the log span; all are free of units.
WEAK_RATE, WEAK_SIZE, WEAK_SPAN = 0.2, 0.3, 0.1
WEAK_SIGMA = 1.5


class GrowthModel(Model):
    """Crack growth whose rate, and perhaps initial size, scatters between specimens.

    It is fitted to `Cracks` (readings), `GrowthRates` (da/dN against ΔK) or `Summaries` (one value
    per specimen, or a teardown's flaws). Rates add the parameter `rate_sd`, and readings add
    `reading_sd`, `wander_sd` and `wander_length`. Without readings, cracks wander only if
    `wander_sd` is known or has a prior.

    Parameters
    ----------
    law
        "exponential" (da/dt = Q a), "power" (Q a ** exponent) or "master_curve"; or, with a
        geometry and a load, "paris", "two_stage" or "table".
    critical_size
        The size at which life ends.
    rate
        How Q or C scatters: "lognormal" or "weibull".
    initial
        How the initial size does: "constant", "exponential", "weibull", "lognormal" or "span".
    geometry
        Y: a number, a function of size, or a class such as `EdgeCrack`.
    load
        A `Load`.
    rates, master_curve, fracture
        A `RateTable`, a `MasterCurve` and a `Fracture`; or mappings of their arguments.
    repair
        The initial-size parameters of the flaw that a repair leaves, by name.
    specimen
        A `Specimen`, if the test piece is not the structure.
    measured
        "size" or "time": the measured column of readings. By default, the one that does not repeat.
    prior
        "weak" or "reference", for each parameter that is in neither of the next two.
    known
        The parameters that are fixed, by name.
    priors
        By name, such as `{"between": [2, 6]}` for a central 95%.

    Examples
    --------
    >>> GrowthModel("power", critical_size=1.6, known={"initial_size": 0.9}).free
    ('exponent', 'log_rate_mean', 'log_rate_sd')
    """

    kind = "growth"
    first_draws, first_values = 4_000, 500_000
    hidden = ("specimen_log_likelihood",)

    def __init__(
        self,
        law: str,
        *,
        critical_size: float,
        rate: str = "lognormal",
        initial: str = "constant",
        geometry: Geometry | None = None,
        load: Load | None = None,
        rates: Any = None,
        master_curve: Any = None,
        fracture: Any = None,
        repair: Mapping[str, float] | None = None,
        specimen: Specimen | None = None,
        measured: str | None = None,
        prior: str = "weak",
        known: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior | Mapping[str, Any]] | None = None,
    ) -> None:
        self.form = GrowthForm(
            law=law,
            critical_size=critical_size,
            rate=rate,
            initial=initial,
            geometry=geometry,
            load=load,
            rates=rates,
            master_curve=master_curve,
            fracture=fracture,
            repair=repair,
        )
        self.setup = Setup(self.form, specimen, measured)
        noise = dict.fromkeys(NOISES, Domain.POSITIVE)
        super().__init__(self.form.domains | noise, prior=prior, known=known, priors=priors)
        self.domains = self.form.domains | {
            name: noise[name] for name in WANDER if name in self.priors
        }
        if "initial_size" in self.known:
            self.form.check_start(self.known["initial_size"])

    def to_dict(self) -> dict[str, Any]:
        form, piece = self.form, self.setup.specimen
        parts = {name: getattr(form, name) for name in ("rates", "master_curve", "fracture")}
        given = {name: asdict(part) for name, part in parts.items() if part}
        return plain_numbers(given | ({"repair": dict(form.repair)} if form.repair else {})) | {
            "law": form.law,
            "critical_size": float(form.critical_size),
            "rate": form.rate,
            "initial": form.initial,
            "geometry": shapes.geometry_to_plain(form.geometry, form.critical_size),
            "load": form.load and form.load.to_dict(),
            "specimen": piece
            and vars(piece)
            | {"geometry": shapes.geometry_to_plain(piece.geometry, form.critical_size)},
            "measured": self.setup.measured,
            **super().to_dict(),
            "known": {k: v for k, v in self.known.items() if (k, v) != ("wander_length", WHITE)},
        }

    def as_stored(self, names: Collection[str]) -> GrowthModel:
        """In format 1 the wander had no length."""
        model = copy.copy(self)
        if "specimen_log_rate" in names and "wander_length" not in names:
            model.known = {"wander_length": WHITE} | self.known
        return model

    def over(self, tested_sizes: tuple[float, float] | None) -> GrowthModel:
        """Return the model of the law that readings between these sizes give."""
        model = copy.copy(self)
        if tested_sizes is not None:
            model.form = replace(self.form, tested_sizes=tested_sizes)
            model.setup = replace(self.setup, form=model.form)
            model.domains = self.domains | dict.fromkeys(WANDER, Domain.POSITIVE)
        return model

    def repairing(self, repair: Mapping[str, float]) -> GrowthModel:
        """Return the model in which a repair leaves the flaw of these initial-size parameters."""
        model = copy.copy(self)
        model.form = replace(self.form, repair=repair)
        model.setup = replace(self.setup, form=model.form)
        return model

    def tested_sizes(self, data: Any) -> tuple[float, float] | None:
        return self.setup.tested_sizes(data, self.known) if isinstance(data, Cracks) else None

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> GrowthModel:
        keys = dict(description)
        if (piece := keys.get("specimen")) is not None:
            geometry = shapes.geometry_from_plain(piece.get("geometry"))
            keys["specimen"] = Specimen(**piece | {"geometry": geometry})
        return cls(**keys)

    def coerce(self, data: Any) -> Tests:
        return fitted_form(self.setup, as_tests(data))

    def priors_for(self, data: Any = None) -> dict[str, Prior]:
        noise = [name for name in noises(data) if name not in self.known]
        return {name: self.priors.get(name) or self._default(name) for name in (*self.free, *noise)}

    def _default(self, name: str) -> Prior:
        if name in NOISES:
            return Prior.between(*NOISES[name], Domain.POSITIVE)
        if name == "lower_exponent":
            return Prior.between(2.0, 12.0, Domain.POSITIVE)
        if name == "lower_log10_c_sd":
            return self._default("log10_c_sd")
        if name == "bend_sd":
            return Prior.between(*BEND_SD, Domain.POSITIVE)
        if name in BENDS:
            return Prior("Normal", Domain.REAL, {"mu": 0.0, "sigma": 1.0})
        if name == "exponent":
            return Prior.between(*self.form.kinetics.exponents, Domain.POSITIVE)
        if name == "correlation":
            return Prior("Uniform", Domain.CORRELATION, {"lower": -1.0, "upper": 1.0})
        rate, initial = self.form.rate_scatter, self.setup.initial
        for kind, sd in ((rate, WEAK_RATE), (initial, WEAK_SPAN if initial.spanned else WEAK_SIZE)):
            if self.prior == "weak" and name in list(kind.domains)[1:]:
                scatter = kind.parametrisation
                mu = float(np.log(scatter.second(sd / moments(kind.noise)[1])))
                arguments = {"mu": mu, "sigma": WEAK_SIGMA / abs(scatter.power)}
                return Prior("LogNormal", Domain.POSITIVE, arguments)
        return Prior.flat(self.domains[name])

    def program(self, data: Tests) -> Program:
        self.setup.check_learnable(data, self.known)
        silent = self.setup.uninformed(data, self.known)
        if missing := [name for name in silent if name not in self.priors]:
            causes = "; ".join(dict.fromkeys(silent[name] for name in missing))
            raise InputError(
                f"The data cannot give {', '.join(missing)}: {causes}. From similar structures, "
                f"give a value in known, or a prior such as priors.{missing[0]} = "
                "{ between = [low, high] }."
            )
        for name, kind in (("reading_sd", "readings"), ("rate_sd", "rates")):
            if name in self.known | self.priors and name not in noises(data):
                raise InputError(f"{name} describes {kind}, but none are fitted. Remove it.")
        rated = (
            not isinstance(data, Summaries)
            or self.setup.log_constants(data, self.known) is not None
        )
        if rated and self.known.get(name := list(self.form.rate_scatter.domains)[1]) == 0:
            raise InputError(f"known.{name} is 0, but tested rates scatter. Give one above 0.")
        if isinstance(data, Cracks):
            return readings_program(self.setup, data, self.known, self.priors_for(data))
        if isinstance(data, GrowthRates):
            return rates_program(self.setup, data, self.known, self.priors_for(data))
        return summaries_program(self.setup, data, self.known, self.priors_for(data))

    def law(self, values: Values, data: Any = None) -> GrowthLaw:
        return GrowthLaw.from_form(
            self.over(self.tested_sizes(data)).form, self._parameters(values)
        )

    def _parameters(self, values: Values) -> dict[str, Any]:
        given: dict[str, Any] = {**values, **self.known}
        domains = self.form.domains | {name: Domain.POSITIVE for name in WANDER if name in given}
        return {name: self.known.get(name, _inside(given[name], d)) for name, d in domains.items()}

    def observations(self, data: Tests) -> Observations:
        """Return one observation per specimen; for readings, the last value that was measured."""
        if isinstance(data, Cracks):
            counts = np.bincount(data.specimen_index)
            fixed = data.size if (timed := self.setup.timed(data)) else data.time
            last = np.lexsort((fixed, data.specimen_index))[np.cumsum(counts) - 1]
            columns = {"last_size": data.size[last], "last_time": data.time[last]}
            if timed:
                columns = dict(reversed(columns.items()))
            columns["readings"] = counts.astype(np.float64)
        elif isinstance(data, GrowthRates):
            rows = RateRows(self.form, data)
            columns = {
                "mean_log_rate": rows.means(np.log(data.rate)[None])[0],
                "rows": 1.0 * rows.counts,
            }
        else:
            columns = {key: getattr(data, key) for key in COLUMNS if getattr(data, key) is not None}
        name = next(iter(columns), "log_rates")
        unit = name.removeprefix("last_") if isinstance(data, Cracks) else ""
        return Observations(
            name=name,
            dimension="specimen",
            values=columns.pop(name, np.zeros(0)),
            constants=columns,
            quantity=name.replace("_", " ").capitalize(),
            unit=self.setup.time_unit(data) if unit == "time" else unit,
            labels={"specimen": list(data.specimens)},
        )

    def log_likelihood(self, values: Values, data: Tests) -> Array:
        """Return each specimen's, with its own rate and initial size integrated out."""
        if isinstance(data, Cracks):
            return values["specimen_log_likelihood"]
        if isinstance(data, GrowthRates):
            return RateRows(self.form, data).log_likelihood({**values, **self.known})
        return self._summaries_log_likelihood(self.law(values), data)

    def _summaries_log_likelihood(self, law: GrowthLaw, data: Summaries) -> Array:
        rates, starts = (
            self.setup.log_constants(data, self.known),
            self.setup.starts(data, self.known),
        )
        location, spread = self.form.rate_scatter.location_and_spread(law)
        total = np.zeros((law.draws, len(data)))
        if starts is not None:
            initial = self.setup.initial.parametrisation
            centre, width = initial.location_and_spread(law)
            scores = (starts - centre) / width
            total += initial.noise.log_density(scores) - np.log(width)
            if data.found is not None:
                total = np.where(data.found, total, initial.noise.log_cdf(scores))
            if self.form.initial == "span":
                correlation = law.column("correlation")
                location = location + correlation * spread * scores
                spread = spread * np.sqrt(1 - correlation**2)
            if data.log_spans is not None and not self.setup.initial.spanned:  # their density
                total += np.log(np.log(self.form.critical_size) - starts)
        if rates is not None:
            noise = self.form.rate_scatter.noise
            total += noise.log_density((rates - location) / spread) - np.log(spread)
        return total

    def pointwise(self, data: Tests) -> dict[str, Any]:
        if isinstance(data, Cracks):
            return {"constant": -np.bincount(data.specimen_index) * np.log(2 * np.pi) / 2}
        if isinstance(data, GrowthRates):
            return {"constant": RateRows(self.form, data).constants}
        sized = data.log_spans is not None and not self.setup.initial.spanned
        return {"constant": data.log_spans} if sized else {}

    def latents(self, values: Values, data: Tests, rng: np.random.Generator) -> Values:
        """Return new specimens. A test piece with its own notch starts at its first reading."""
        if not isinstance(data, Cracks):
            return {}
        given = self._parameters(values)
        draws = np.zeros(len(next(iter(values.values()))))
        law = Law({name: value + draws for name, value in given.items()}, self.form.domains)
        constants, starts = draw_specimens(law, self.setup, len(data.specimens), rng)
        load = self.setup.log_load(np.reshape(given.get("exponent", 1.0), (-1, 1)), data)
        found = {"specimen_log_rate": constants + load}
        if self.setup.specimen is not None:
            order = np.lexsort((data.time, data.specimen_index))
            first = order[np.unique(data.specimen_index[order], return_index=True)[1]]
            return found | {"specimen_initial_size": data.size[first] + np.zeros_like(starts)}
        scatters = self.form.initial != "constant"
        return found | {"specimen_initial_size": np.exp(starts)} if scatters else found

    def replicate(self, values: Values, data: Tests, rng: np.random.Generator) -> Array:
        draws = np.zeros((len(next(iter(values.values()))), 1))
        columns = {name: value + draws for name, value in self.known.items()}
        columns |= {name: np.reshape(v, (len(v), -1)) for name, v in values.items()}
        if isinstance(data, Cracks):
            return last_readings(self.setup, data, self.known, columns, rng)
        if isinstance(data, GrowthRates):
            rows = RateRows(self.form, data)
            return rows.means(rows.simulated(columns, rng))
        return self._summaries(data, columns, rng)

    def _summaries(self, data: Summaries, values: Values, rng: np.random.Generator) -> Array:
        seen = self.observations(data)
        spans, flaws = seen.name == "log_spans", seen.name == "initial_sizes"
        scatter = (self.setup.initial if spans or flaws else self.form.rate_scatter).parametrisation
        first, *second = (values[name] for name in scatter.names)
        noise = scatter.noise.quantile(rng.random((len(first), len(seen.values))))
        found = scatter.location(first) + scatter.spread(*second) * noise
        if flaws:
            return replicated_flaws(self.form, data, self.known, found)
        if spans and not self.setup.initial.spanned:
            return np.log(np.maximum(np.log(self.form.critical_size) - found, 1e-12))
        if seen.name == "log_rates" and not self.form.rates:
            return found + self.setup.log_load(self.known.get("exponent", 1.0))
        return found / np.log(10) if seen.name == "log10_c" else found

    def simulate(
        self, parameters: Mapping[str, float], like: Any, rng: np.random.Generator
    ) -> Tests:
        """Return tests drawn from this model, of the same kind and layout as `like`.

        `parameters` holds those that are not known; for readings, `reading_sd` and `wander_sd` too.
        """
        like, given = self.coerce(like), {**parameters, **self.known}
        needed = [*self.domains, *noises(like)[:2]]
        if missing := [name for name in needed if name not in given]:
            raise InputError(f"The simulation also needs {', '.join(missing)}. Give a value.")
        form = self.over(self.tested_sizes(like)).form
        law = GrowthLaw.from_form(form, {name: given[name] for name in form.domains})
        return simulate_tests(law, self.setup, like, rng, given)


def _inside(values: Array | float, domain: Domain) -> Array:
    """Keep draws that overflowed, or were rounded on to a bound, inside the domain."""
    low, high = np.clip(domain.value, -1e300, 1e300)
    return np.clip(
        values, max(np.nextafter(low, 1), 1e-300 if low == 0 else low), high * (1 - 1e-15)
    )
