"""The model of the tests together with findings from service."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.data import Lifetimes
from bayesinsp.inference.models.base import Model, Observations, Values
from bayesinsp.inference.models.lifetime.tallies import by_unit, likelihood_data
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program
from bayesinsp.inference.sampling import Samples
from bayesinsp.inference.saved import model_from
from bayesinsp.inference.updating.curve import CurvePrior
from bayesinsp.inference.updating.data import ServiceData, unstressed
from bayesinsp.inference.updating.emulator import Emulator, guide_points
from bayesinsp.inference.updating.reweighting import resampled
from bayesinsp.laws.base import Domain
from bayesinsp.likelihoods.service.events import FirstEvents
from bayesinsp.likelihoods.service.severity import spells_under
from bayesinsp.likelihoods.service.spells import Spells, check_possible

GOOD_EMULATOR, USABLE_EMULATOR = 0.04, 1.0  # the scatter of its error in the log likelihood
SCORES = "detection_score"
ITEMISED_COST = 20_000  # per draw; beyond it the findings are one observation, not one per unit
QUICK_COST = 4e8  # values worked on, over all the draws
POOLED_UNITS = 200  # the most whose mean age is the value of that observation


class ServiceModel(Model):
    """A model of tests, `stated`, with one more likelihood term for each unit's history.

    `base` is that model with the `broad` priors, which stand in where no test informs a parameter.

    A growth model also needs the detection `curve` and `size_sd`. It, and an S-N curve, need a
    `guide`: points near the posterior, at which the likelihood is worked out for an emulator.
    `misfit` is the scatter of the emulator's error at other draws; unless that is small, every draw
    is weighted by the exact likelihood. A list of S-N families has those weights alone.
    """

    kind = "service"

    def __init__(
        self,
        stated: Model,
        curve: CurvePrior | None = None,
        size_sd: float | None = None,
        broad: Mapping[str, Any] | None = None,
        guide: Mapping[str, Any] | None = None,
        misfit: float = 0.0,
        tested_sizes: Sequence[float] | None = None,
        reference_stress: float | None = None,
    ) -> None:
        self.tested_sizes = tested_sizes and tuple(tested_sizes)
        base: Any = copy.copy(stated)
        base = base.over(self.tested_sizes) if self.tested_sizes else base
        self.reference_stress = reference_stress
        if reference_stress is not None:
            base.reference_stress = reference_stress
        self.pooled = curve is None and not base.loaded  # the findings are further test lives
        self.listed = not isinstance(getattr(base, "family", ""), str)
        super().__init__(base.domains, prior=stated.prior, known=None, priors=broad)
        self.stated, self.broad = stated, self.priors
        self.dear, self.acceptance = stated.dear, stated.acceptance
        base.priors = stated.priors | self.broad
        self.known, self.priors, self.hidden = base.known, base.priors, base.hidden
        self.base, self.curve, self.size_sd, self.misfit = base, curve, size_sd, misfit
        self.guide = {name: np.asarray(draws, np.float64) for name, draws in (guide or {}).items()}
        # By the data's hash: the log likelihood at the guide, its emulator, the tests' program.
        self._logs: dict[str, Array] = {}
        self._emulators: dict[str, Emulator] = {}
        self._programs: dict[str, Program] = {}

    def __repr__(self) -> str:
        return f"{self.stated!r} with findings"

    def to_dict(self) -> dict[str, Any]:
        return {
            "stated": [self.stated.kind, self.stated.to_dict()],
            "curve": self.curve and self.curve.to_dict(),
            "size_sd": self.size_sd,
            "broad": {name: prior.to_dict() for name, prior in self.broad.items()},
            "guide": {name: draws.tolist() for name, draws in self.guide.items()},
            "misfit": self.misfit,
            "tested_sizes": self.tested_sizes,
        } | ({"reference_stress": self.reference_stress} if self.reference_stress else {})

    def as_stored(self, names: Collection[str]) -> ServiceModel:
        return self._with(self.stated.as_stored(names), self.guide, self.misfit)

    def with_guide(self, guide: Values) -> ServiceModel:
        model = self._with(self.stated, guide)
        model._programs = self._programs
        return model

    def _with(self, stated: Model, guide: Values, misfit: float = 0.0) -> ServiceModel:
        parts = self.curve, self.size_sd, self.broad
        return ServiceModel(stated, *parts, guide, misfit, self.tested_sizes, self.reference_stress)

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> ServiceModel:
        keys = dict(description)
        if "inspection" in keys:  # format 1, at whose guide no emulator was checked
            stored, error = keys.pop("inspection"), keys.pop("table_error")
            if stored is not None:
                keys |= {"curve": CurvePrior.from_format_1(stored), "size_sd": stored["size_sd"]}
                keys["misfit"] = USABLE_EMULATOR if error <= 0.15 else np.inf
        elif keys["curve"] is not None:
            keys["curve"] = CurvePrior.from_dict(keys["curve"])
        return cls(model_from(*keys.pop("stated")), **keys)

    @property
    def inspection(self) -> tuple[Any, ...] | None:
        """What identifies the likelihood of the findings, beside the stated model."""
        return None if self.curve is None else (self.curve.digest, self.size_sd, self.tested_sizes)

    @property
    def exact(self) -> bool:
        """Whether the draws follow the exact likelihood, and not the emulator."""
        return self.pooled or self.listed or self.misfit > GOOD_EMULATOR

    @property
    def likelihood_error(self) -> float:
        """The scatter of the error that is left in the findings' log likelihood."""
        return 0.0 if self.exact else self.misfit

    def coerce(self, data: Any) -> ServiceData:
        stored = not isinstance(data, ServiceData)
        return ServiceData.from_frame(data, self.base.coerce) if stored else data

    def priors_for(self, data: ServiceData) -> dict[str, Prior]:
        return self.base.priors_for(data.tests)

    def families(self, data: ServiceData) -> dict[str, float]:
        if self.pooled or not self.listed:
            return self.base.families(data.lifetimes) if self.pooled else {}
        shares = self.base.families(data.tests)
        each = (
            {**self.guide, "family": 0 * self.guide["family"] + at} for at in range(len(shares))
        )
        logs = [special.logsumexp(self.findings_log_likelihood(values, data)) for values in each]
        weights = special.softmax(np.log(np.maximum([*shares.values()], 1e-300)) + logs)
        return dict(zip(shares, weights.tolist(), strict=True))

    def program(self, data: ServiceData) -> Program:
        if self.pooled or self.listed:
            return self.base.program(data.lifetimes if self.pooled else data.tests)
        logged = list(self._logged.items())[: len(self.free)]
        emulated = self.emulator(data).program(
            logged, self.curve.scores if self.curve else [], self._frame
        )
        if data.sha256 not in self._programs:
            self._programs[data.sha256] = self.base.program(data.tests)
        return self._programs[data.sha256] + emulated

    def corrected(self, samples: Samples, data: ServiceData, seed: int) -> Samples:
        """Turn the curve's scores into its draws, and resample each chain by what NUTS left out."""
        if self.pooled:
            return self.base.corrected(samples, data.lifetimes, seed)
        names = self.curve.scores if self.curve else ()
        if not (self.exact or names):
            return samples
        drawn = self.base.corrected(samples, data.tests, seed) if self.listed else samples
        values, logs = self._weighed(drawn.values, data, self.exact)
        index = resampled(np.reshape(logs, samples.shape), np.random.default_rng(seed))
        rows = np.arange(len(index))[:, None]
        return Samples(
            {name: each[rows, index] for name, each in values.items()},
            {
                **{k: v[rows, index] for k, v in samples.statistics.items()},
                "diverging": samples.statistics["diverging"],
            },
            samples.acceptance,
        )

    def is_quick(self, draws: int, data: ServiceData) -> bool:
        """Tell whether the exact likelihood of so many draws takes no more than seconds."""
        if self.pooled:
            return True
        law = self.law(self.guide)
        return draws * self.likelihood(law, data).cost(law) <= QUICK_COST

    def completed(self, values: Values, data: ServiceData) -> tuple[Values, Array | float]:
        """Far from its guide the emulator is unchecked, so the exact likelihood is preferred."""
        draws = np.size(next(iter(values.values())))
        return self._weighed(values, data, self.exact or self.is_quick(draws, data))

    def _weighed(
        self, values: Values, data: ServiceData, exact: bool
    ) -> tuple[Values, Array | float]:
        names = self.curve.scores if self.curve else ()
        if self.pooled or not (exact or names):
            return values, 0.0
        values = dict(values)
        scores = [values.pop(name) for name in names]
        if self.curve and scores:
            values |= self.curve.drawn(np.array(scores)) | {SCORES: np.stack(scores, axis=-1)}
        flat = {name: values[name].ravel() for name in [*self._logged, *["family"] * self.listed]}
        points, emulator = (
            self.points(flat),
            (lambda _: 0.0) if self.listed else self.emulator(data),
        )
        moved = [np.ones(len(points)), *points.T[: len(self.free)], *map(np.ravel, scores)]
        logs = self.findings_log_likelihood(flat, data) if exact else emulator(points)
        return values, logs - emulator((self._frame @ moved)[1:].T)

    def law(self, values: Values, data: ServiceData | None = None) -> Any:
        """Return the law; under a growth model it is paired with the curve's draws in `values`."""
        if self.pooled:
            return self.base.law(values, None if data is None else data.lifetimes)
        law = self.base.law(values, None if data is None else data.tests)
        if self.curve is None:
            return law
        return law.with_detection(self.curve.with_values(values), self.curve.digest)

    def likelihood(self, law: Any, data: ServiceData) -> Spells:
        return spells_under(law, data.histories.spells, self.size_sd)

    def guided(self, values: Values, data: ServiceData) -> tuple[ServiceModel, Array, Array]:
        """Return this model with an emulator for draws like these.

        With it come the guide's points that are among the draws, and the log likelihood there.
        """
        count, rng = len(values[self.free[0]]), np.random.default_rng(0)
        picks = rng.integers(self.curve.law.draws if self.curve else 1, size=count)
        prior = {name: draws[picks] for name, draws in self._curve_values.items()}
        drawn, beyond = guide_points(self.points({**prior, **values}), 64 * len(self._logged) + 32)
        guide = self._values(np.vstack([drawn, beyond]))
        try:
            law = self.law(guide)
        except InputError:  # such as an initial size beyond the critical one
            law = self.law(guide := self._values(drawn))
        guide |= {name: law.parameters[name] for name in self.free}
        terms = self.likelihood(law, data).log_likelihood(law)
        check_possible(data.histories, terms)
        model = self.with_guide(guide)
        logs = model._logs[data.sha256] = terms @ data.histories.counts
        return model, drawn, logs[: len(drawn)]

    def emulator(self, data: ServiceData) -> Emulator:
        if data.sha256 not in self._emulators:
            if (logs := self._logs.get(data.sha256)) is None:
                logs = self.findings_log_likelihood(self.guide, data)
            self._emulators[data.sha256] = Emulator.through(self.points(self.guide), logs)
        return self._emulators[data.sha256]

    def points(self, values: Values) -> Array:
        """Return the draws in the emulator's coordinates, as (draws, coordinates)."""
        columns = (np.log(values[k]) if log else values[k] for k, log in self._logged.items())
        return np.column_stack(list(columns))

    def _values(self, points: Array) -> dict[str, Array]:
        columns = zip(self._logged.items(), points.T, strict=True)
        values = {name: np.exp(v.clip(-600, 600)) if log else v for (name, log), v in columns}
        return values | {k: values[k].clip(v.min(), v.max()) for k, v in self._curve_values.items()}

    @property
    def _curve_values(self) -> Values:
        return self.curve.values if self.curve else {}

    @cached_property
    def _logged(self) -> dict[str, bool]:
        """Whether each coordinate is a logarithm. The log rate is linear in the exponent itself."""
        plain = ("exponent", "fatigue_limit")
        logged = {k: self.domains[k] is Domain.POSITIVE and k not in plain for k in self.free}
        return logged | {name: bool(v.min() > 0) for name, v in self._curve_values.items()}

    @cached_property
    def _frame(self) -> Array:
        """The map from (1, the law's coordinates, the curve's scores) to (1, all coordinates)."""
        frame, own = np.eye(1 + len(self._logged)), slice(1 + len(self.free), None)
        if self.curve and (columns := list(self.curve.law.coordinates().values())):
            covariance = np.atleast_2d(np.cov(columns))
            frame[own, own] = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
            frame[own, 0] = np.mean(columns, axis=1)
        return frame

    def findings_log_likelihood(self, values: Values, data: ServiceData) -> Array:
        law = self.law(values)
        return self.likelihood(law, data).total(law, data.histories.counts)

    def _itemised(self, data: ServiceData) -> bool:
        if self.pooled or self.listed:
            return True
        law = self.law(self.guide)
        return self.likelihood(law, data).cost(law) + len(data.findings.units) <= ITEMISED_COST

    def _events(self, data: ServiceData) -> FirstEvents:
        step = 1 if self._itemised(data) else -(-len(data.findings.units) // POOLED_UNITS)
        return FirstEvents(data.findings, step)

    def observations(self, data: ServiceData) -> Observations:
        """Return the tests, and then the units in service or the mean of some of them."""
        tests, served = self.base.observations(data.tests), self._events(data).ages
        served = served if self._itemised(data) else served.mean(keepdims=True)
        return Observations(
            name="record",
            dimension="observation",
            values=np.concatenate([tests.values, served]),
            constants={"in_service": np.repeat([0.0, 1.0], [len(tests.values), len(served)])},
            quantity="Age at the first crack or failure, or else at the last record",
            unit="time",
            labels={**tests.labels, "detection": list(self.curve.values if self.curve else ())},
        )

    def log_likelihood(self, values: Values, data: ServiceData) -> Array:
        tests = [self.base.log_likelihood(values, data.tests)] if len(data.tests) else []
        return np.hstack([*tests, self._served(values, data, self._itemised(data))])

    def _served(self, values: Values, data: ServiceData, itemised: bool) -> Array:
        if not itemised:
            return self.emulator(data)(self.points(values))[:, None]
        law = self.law(values)
        return data.histories.per_unit(self.likelihood(law, data).log_likelihood(law))

    def pointwise(self, data: ServiceData) -> dict[str, Any]:
        units = np.flatnonzero(self.observations(data).constants["in_service"])
        if self.listed and not self.pooled:
            raise NotApplicableError(
                "Findings enter a list of S-N families by weighting its draws, so no PyMC model "
                "has this posterior. Fit one family."
            )
        if self.pooled:
            owners, spells = data.histories.members.T
            lower, upper = np.array([spell.bounds for spell in data.histories.spells])[spells].T
            used = (lower > 0) | np.isfinite(upper)
            lives = unstressed(by_unit(data.tests)).joined(Lifetimes(lower[used], upper[used]))
            return likelihood_data(lives, np.append(np.arange(units[0]), units[owners[used]]))
        itemised = self._itemised(data)

        def served(*point: Array) -> Array:
            values = {name: v[None] for name, v in zip((*self.free, SCORES), point, strict=False)}
            try:
                with np.errstate(all="ignore"):
                    return self._served(self._with_curve(values), data, itemised)[0]
            except InputError:  # such as an initial size beyond the critical one
                return np.full(len(units), -np.inf)

        return self.base.pointwise(data.tests) | {"served": served, "served_rows": units}

    def _with_curve(self, values: Values) -> Values:
        if self.curve is None or SCORES not in values:
            return values
        return {**self.curve.drawn(values[SCORES].T), **values}

    def latents(self, values: Values, data: ServiceData, rng: np.random.Generator) -> Values:
        found = dict(self.base.latents(values, data.tests, rng))
        if self.curve and self.curve.scores and SCORES not in values:  # as the priors' draws lack
            found[SCORES] = rng.standard_normal((len(values[self.free[0]]), len(self.curve.scores)))
        return found

    def replicate(self, values: Values, data: ServiceData, rng: np.random.Generator) -> Array:
        tests = [self.base.replicate(values, data.tests, rng)] if len(data.tests) else []
        if "initial_size" in values:  # a prior may reach beyond the critical size
            largest = np.nextafter(self.law(self.guide).critical_size, 0)
            values = {**values, "initial_size": np.minimum(values["initial_size"], largest)}
        served = self._events(data).replicate(self.law(self._with_curve(values)), rng)
        return np.hstack([*tests, served if self._itemised(data) else served.mean(1)[:, None]])
