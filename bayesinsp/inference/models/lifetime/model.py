"""The model of test lives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice
from bayesinsp.data import Lifetimes, as_lifetimes
from bayesinsp.inference.models.base import Model, Observations, Values, noise_name
from bayesinsp.inference.models.lifetime.conditioning import (
    COARSE,
    FINE,
    NEGLIGIBLE,
    Survey,
    log_integral,
    survey,
)
from bayesinsp.inference.models.lifetime.tallies import by_unit, coarsened, likelihood_data
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program, Stage
from bayesinsp.laws.base import Domain
from bayesinsp.laws.lifetime import FAMILIES, LifetimeLaw
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.censoring import one_sample, replicate_lives

WEAK_PRECISION = (0.3, 30.0)  # central 95% of the inverse spread of log life
FINE_ROWS = 2_000
SPREADS = 65  # surveyed


class LifetimeModel(Model):
    """Lives from one `family`: weibull, exponential, lognormal, loglogistic or gamma.

    Both default priors are flat in the location of log life. "reference" is also flat in the log
    of its spread; "weak" gives the inverse spread a lognormal prior, 95% between 0.3 and 30.

    A list of families is averaged by their marginal likelihoods, at equal prior odds. Parameters
    are then named as `weibull_shape`; a plain `shape` stands for that of every family that has one.

    With a `curve`, the lives are lognormal or Weibull about an S-N curve, and the fit gives a
    `StressLifeLaw` under the `load`. `scatter` is "constant" or "by_stress". In the second case the
    spread's parameter holds at `reference_stress`, by default the geometric mean of the tests'.

    Parameters
    ----------
    family
        A name, or a list of them; "weibull" unless given.
    curve
        "basquin", "stromeyer" or "random_limit", for lives at several stresses.
    load, scatter, reference_stress
        With a curve: the `Load` in service, and the two settings above.
    prior
        "weak" or "reference", for each parameter that is in neither of the next two.
    known
        The parameters that are fixed, by name.
    priors
        By name, such as `{"between": [2, 6]}` for a central 95%.

    Examples
    --------
    >>> LifetimeModel("lognormal", curve="stromeyer", load={"stress_range": 100}).free
    ('intercept', 'slope', 'log_sd', 'fatigue_limit')
    >>> LifetimeModel("weibull", known={"shape": 4}).free
    ('scale',)
    >>> LifetimeModel(["weibull", "lognormal"], known={"shape": 4, "log_sd": 0.3}).free
    ('weibull_scale', 'lognormal_log_mean')
    """

    kind = "lifetime"
    hidden: tuple[str, ...] = ("location",)
    family: Any  # a name, or a list of names
    curve: str | None = None
    load: Any = None
    reference_stress: float | None = None
    _kinds: ClassVar[dict[str, type[LifetimeModel]]] = {}

    def __init_subclass__(cls, key: str = "") -> None:
        LifetimeModel._kinds[key] = cls

    def __new__(cls, family: Any = None, *_: Any, **keys: Any) -> LifetimeModel:
        key = (
            "list"
            if isinstance(family, list | tuple)
            else "curve"
            if keys.get("curve") is not None
            else ""
        )
        return super().__new__(cls._kinds[key] if key and cls is LifetimeModel else cls)

    def __init__(
        self,
        family: str | Sequence[str] = "weibull",
        *,
        curve: str | None = None,
        scatter: str = "constant",
        load: Load | Mapping[str, Any] | None = None,
        reference_stress: float | None = None,
        prior: str = "weak",
        known: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior | Mapping[str, Any]] | None = None,
    ) -> None:
        if scatter != "constant" or load is not None or reference_stress is not None:
            raise InputError(
                "load, scatter and reference_stress belong to an S-N curve. Give a curve, such as "
                '"basquin", or remove them.'
            )
        self.family = family
        self._law = _family(family)
        if list(self._law.domains.values())[1:] not in ([], [Domain.POSITIVE]):
            raise InputError(
                f"The {family} family cannot be fitted: that takes a location or a scale, and at "
                "most one positive parameter of spread. Fit it in PyMC, and use from_idata."
            )
        self._location, self._spread = self._law.location_name(), self._law.spread_name()
        super().__init__(self._law.domains, prior=prior, known=known, priors=priors)

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "LifetimeModel", 1)

    @property
    def setting(self) -> dict[str, Any]:
        """The arguments that state an S-N curve and its load, if there is one."""
        return {}

    @property
    def parts(self) -> dict[str, LifetimeModel]:
        """The model of each family."""
        return {self.family: self}

    def to_dict(self) -> dict[str, Any]:
        return {"family": self.family, **self.setting, **super().to_dict()}

    def coerce(self, data: Any) -> Lifetimes:
        if data is None:
            return Lifetimes([])
        return one_sample(data if isinstance(data, Lifetimes) else as_lifetimes(data))

    def priors_for(self, data: Any = None) -> dict[str, Prior]:
        defaults = {name: Prior.flat(self.domains[name]) for name in self.free}
        if self.prior == "weak" and self._spread in defaults:
            low, high = sorted(end**self._law.spread_power for end in WEAK_PRECISION)
            defaults[self._spread] = Prior.between(low, high, Domain.POSITIVE)
        return defaults | self.priors

    def law(self, values: Values, data: Any = None) -> LifetimeLaw:
        given: dict[str, Any] = {**values, **self.known}
        if "location" not in values:
            return self._law(**{name: given[name] for name in self.domains})
        law = self._law.from_location(values["location"], given.get(self._spread or "", 1.0))
        if data is None or self._location in self.known or self._spread in self.free:
            return law
        return law.with_infinite_mean(self._heavy_tail(law, data))

    def observations(self, data: Lifetimes) -> Observations:
        """Return one observation per unit, so that leave-one-out leaves out one unit."""
        units = by_unit(data)
        constants = {"upper": units.upper, "entry": units.entry}
        if units.stress is not None:
            constants["stress"] = units.stress
        if len(units) < data.units:
            constants["count"] = data.count.astype(np.float64)
        return Observations(
            name="life",
            dimension="unit",
            values=units.lower,
            constants=constants,
            quantity="Last age seen sound",
            unit="cycles" if self.curve else "time",
        )

    def log_likelihood(self, values: Values, data: Lifetimes) -> Array:
        units = by_unit(data)
        return self.law(values, data if self.curve else None).log_likelihood(units) * units.count

    def pointwise(self, data: Lifetimes) -> dict[str, Any]:
        return likelihood_data(by_unit(data), np.arange(len(by_unit(data))))

    def replicate(self, values: Values, data: Lifetimes, rng: np.random.Generator) -> Array:
        return replicate_lives(self.law(values, data if self.curve else None), by_unit(data), rng)

    def program(self, data: Lifetimes) -> Program:
        priors, tests = self.priors_for(), data.merged()
        self._check_bounded(tests, priors)
        law: Any = self._law
        names = [self._location, self._spread or "shape"]
        structure = {
            "likelihood": getattr(law, "likelihood", None)
            or [noise_name(law.noise), law.spread_power],
            "has_scale": law.has_scale(),
            "names": names,
            "priors": [priors[name].structure if name in priors else None for name in names],
            "censored": bool((~tests.exact).any() or tests.entry.any()),
        }
        fixed = {name: self.known.get(name, 1.0) for name in names if name not in priors}
        program = Program(
            stages=(Stage("bayesinsp.inference.graphs.lifetime:build", structure),),
            data=likelihood_data(tests) | self._frame(tests, priors) | fixed,
            start={},
            outputs={"location": ()},
        )
        return sum((prior.slot(name) for name, prior in priors.items()), program)

    def _log_marginal(self, data: Lifetimes) -> float:
        """Return the log marginal likelihood, by quadrature over the offsets that NUTS moves.

        A flat prior has a density of 1 in the location of log life, or in the log of its spread.
        """
        priors, tests = self.priors_for(), data.merged()
        frame, prior = self._frame(tests, priors), priors.get(self._spread or "")
        table, (centre, width, first, step) = frame["conditional"], frame["spread_frame"]

        def log_density(down: Array, across: Array) -> Array:
            spreads, logs, rows = np.array([self.known.get(self._spread or "", 1.0)]), 0.0, down
            if prior is not None:
                places = centre + width * down
                spreads, rows = prior.constrained(places).clip(1e-99, 1e99), (places - first) / step
                logs = prior.log_density(places) + np.log(width)
                logs -= 0.0 if prior.proper else np.log(abs(self._law.spread_power))
            centres, widths = (np.interp(rows, np.arange(len(table)), v) for v in table.T)
            places = centres[:, None] + np.exp(widths)[:, None] * across
            return self._log_density(tests, priors, spreads, logs + widths, places)

        rule = FINE if len(tests) <= FINE_ROWS else COARSE
        found = log_integral(log_density, [prior is not None, self._location in priors], rule)
        return found + sum(each.log_constant for each in priors.values())

    def _check_bounded(self, tests: Lifetimes, priors: Mapping[str, Prior]) -> None:
        if not len(tests) and (flat := [name for name in priors if not priors[name].proper]):
            raise InputError(
                f"{tests.source} holds no lives. Give at least one, or plan from priors alone "
                f"with priors.{flat[0]} = {{ between = [low, high] }}."
            )
        if not len(tests) or self._location not in priors or priors[self._location].proper:
            return
        if not tests.failures:
            raise self._ask_for_location("No unit failed, so the data bound life only from below")
        if not (tests.lower > tests.entry).any():
            raise self._ask_for_location(
                "Every unit had cracked when first seen, so the data bound life only from above"
            )

    def _ask_for_location(self, cause: str) -> InputError:
        return InputError(
            f"{cause}. Give a prior on {self._location}, such as "
            f"priors.{self._location} = {{ between = [low, high] }}, from similar structures."
        )

    def _frame(self, tests: Lifetimes, priors: Mapping[str, Prior]) -> dict[str, Array]:
        """Return the coordinates in which to sample."""
        tests, prior = coarsened(tests), priors.get(self._spread or "")
        if prior is None:
            found = self._survey(tests, priors, np.array([self.known.get(self._spread or "", 1.0)]))
            table = np.column_stack([found.centres, np.log(found.widths)])
            self._check_proper(found, None)
            return {"conditional": table, "spread_frame": np.zeros(4)}

        def look(low: float, high: float) -> tuple[Array, Survey]:
            places = np.linspace(low, high, SPREADS)
            spreads, log_priors = prior.constrained(places), prior.log_density(places)
            return places, self._survey(tests, priors, spreads, log_priors)

        places, found = look(*self._spread_range(tests, prior))
        for _ in range(3):  # the data may pull the spread beyond its prior's range
            if not (prior.proper and found.visited[[0, -1]].any()):
                break
            ends = places[[0, -1]] + np.ptp(places) / 2 * found.visited[[0, -1]] * [-1, 1]
            places, found = look(*ends.clip(-40, 40))
        self._check_proper(found, prior)
        visited = np.flatnonzero(found.visited)
        if len(visited) < SPREADS // 4:  # the posterior is narrow: look again, closer
            places, found = look(
                *places[np.clip([visited[0] - 1, visited[-1] + 1], 0, SPREADS - 1)]
            )
        shares = np.exp(found.log_masses - found.log_masses.max())
        centre, step = np.average(places, weights=shares), places[1] - places[0]
        width = np.sqrt(np.average((places - centre) ** 2, weights=shares) + step**2 / 12)
        return {
            "conditional": np.column_stack([found.centres, np.log(found.widths)]),
            "spread_frame": np.array([centre, width, places[0], step]),
        }

    def _spread_range(self, tests: Lifetimes, prior: Prior) -> Array:
        """Return the range of the spread's coordinate that the prior, or else the data, allow."""
        if prior.proper:
            return prior.unconstrained(prior.quantile([1e-8, 1 - 1e-8])).clip(-40, 40)
        precisions = np.array([-7.0, 7.0]) - np.log(_log_range(tests)[1])
        return np.sort(self._law.spread_power * precisions)

    def _log_density(
        self,
        tests: Lifetimes,
        priors: Mapping[str, Prior],
        spreads: Array,
        logs: Any,
        places: Array,
    ) -> Array:
        """Return the log posterior at a row of the location's coordinates for each spread.

        `logs` has the terms of the spreads alone.
        """
        prior, locations = priors.get(self._location), places
        if prior is not None and not prior.gaussian:
            values = prior.constrained(places)
            locations = np.log(np.maximum(values, 1e-300)) if self._law.has_scale() else values
        each = np.repeat(spreads, places.shape[1])
        law = self._law.from_location(locations.clip(-1e300, 1e300).ravel(), each)
        terms = [part.log_likelihood(tests) @ tests.count for _, part in law.blocks(len(tests))]
        own = 0.0 if prior is None else prior.log_density(places)
        return np.concatenate(terms).reshape(places.shape) + own + np.reshape(logs, (-1, 1))

    def _survey(
        self,
        tests: Lifetimes,
        priors: Mapping[str, Prior],
        spreads: Array,
        log_priors: Array | float = 0.0,
    ) -> Survey:
        prior, has_scale = priors.get(self._location), self._law.has_scale()
        log_density = partial(self._log_density, tests, priors, spreads, log_priors)
        ones = np.ones(len(spreads))
        with np.errstate(all="ignore"):
            if prior is None:
                known = self.known[self._location]
                centres = ones * (np.log(known) if has_scale else known)
                masses = np.nan_to_num(log_density(centres[:, None])[:, 0], nan=-np.inf)
                return Survey(centres, ones, masses, -np.inf * ones)
            if not prior.gaussian:
                ends = prior.unconstrained(prior.quantile([0.001, 0.999])).clip(-1e30, 1e30)
                return survey(log_density, ones * ends.mean(), ones * np.ptp(ends))
            if not len(tests):
                centre, width = prior.arguments["mu"], prior.arguments["sigma"]
                return survey(log_density, ones * centre, 4 * ones * width)
            middle, reach = _log_range(tests)
            offsets = self._law.from_location(0.0, spreads).log_quantile([0.1, 0.5, 0.9])
            return survey(log_density, middle - offsets[:, 1], 3 * reach + np.ptp(offsets, axis=1))

    def _check_proper(self, found: Survey, prior: Prior | None) -> None:
        """Refuse a posterior that is improper where the sampler would go."""
        masses = found.log_masses - found.log_masses.max()
        if prior is not None and not prior.proper:
            level = [masses[0] > masses[4] - 0.2, masses[-1] > masses[-5] - 0.2]
            if any(
                flat and end > -NEGLIGIBLE for flat, end in zip(level, masses[[0, -1]], strict=True)
            ):
                raise InputError(
                    f"Under the reference prior these data do not bound {self._spread}: that takes "
                    'two distinct failures, and more after late entry. Use prior = "weak", fix '
                    f"{self._spread}, or give it a prior of your own."
                )
        if (masses + found.floors > -NEGLIGIBLE).any():
            raise self._ask_for_location(
                "These data stay likely however short life is taken to be, as happens when every "
                "unit entered late"
            )

    def _heavy_tail(self, law: LifetimeLaw, tests: Lifetimes) -> str | None:
        """Tell whether the scale's posterior, under a known spread, has no finite mean.

        Far above the data the likelihood falls as a power of the scale, measured here.
        """
        prior = self.priors_for()[self._location]
        if prior.proper and prior.distribution not in ("StudentT", "InverseGamma"):
            return None
        spread = self.known.get(self._spread or "", 1.0)
        far = np.log(tests.upper[~tests.survived].max(initial=1.0)) + np.array([200.0, 201.0])
        terms = self._law.from_location(far, spread).log_likelihood(tests) @ tests.count
        if np.diff(terms + prior.log_density(far))[0] < -1 - 1e-6:
            return None
        return f"{tests.failures} failures are too few to bound the mean life at this shape"


def _family(name: Any) -> type[LifetimeLaw]:
    check_choice("family", name, FAMILIES)
    return FAMILIES[name]


def _log_range(tests: Lifetimes) -> tuple[float, float]:
    """Return the middle of the log ages in the data, and half their range."""
    ages = np.concatenate([tests.lower, tests.upper])
    logs = np.log(ages[(ages > 0) & np.isfinite(ages)])
    return float(logs.max() + logs.min()) / 2, float(np.ptp(logs)) / 2 or 0.3
