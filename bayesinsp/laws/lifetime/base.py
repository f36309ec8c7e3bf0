"""A family of lives: log life is a location plus noise that one parameter shapes."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array, log1mexp
from bayesinsp.core.errors import InputError, suggest
from bayesinsp.data import Lifetimes
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, LifeLaw, read_parameters

LARGEST_LOG = 700.0  # exp() of anything larger is near overflow


class LifetimeLaw(LifeLaw):
    """A family of lives. A subclass gives the law of u = ln(age) - location."""

    family: ClassVar[str]
    likelihood: ClassVar[str]  # the same law in PyTensor, as "module:callable" of the spread
    domains: ClassVar[dict[str, Domain]]  # the location's parameter first, then the spread's
    spread_power: ClassVar[float] = 1.0  # the spread's parameter is (1 / spread) ** this

    def __init__(self, *values: ArrayLike, weights: ArrayLike | None, exact: bool) -> None:
        parameters = dict(zip(self.domains, values, strict=True))
        super().__init__(parameters, self.domains, weights=weights, exact=exact)
        first = self._values[self.location_name()]
        self._values["location"] = np.asarray(np.log(first)) if self.has_scale() else first

    @classmethod
    def location_name(cls) -> str:
        return next(iter(cls.domains))

    @classmethod
    def spread_name(cls) -> str | None:
        return [*cls.domains, None][1]

    @classmethod
    def has_scale(cls) -> bool:
        """Tell whether the first parameter is exp(location) rather than the location."""
        return cls.domains[cls.location_name()] is Domain.POSITIVE

    @classmethod
    def from_location(cls, location: ArrayLike, spread: ArrayLike = 1.0, **options: Any) -> Self:
        """Make the law from the location of log life and the spread's parameter.

        The location stays exact even where the scale itself would overflow.
        """
        location = np.asarray(location, dtype=np.float64)
        first = np.exp(location.clip(-LARGEST_LOG, LARGEST_LOG)) if cls.has_scale() else location
        law = cls(*[first, spread][: len(cls.domains)], **options)
        law._values["location"] = location.reshape(law._values["location"].shape)
        return law

    @classmethod
    def from_idata(cls, idata: Any, **names: str | float) -> Self:
        """Make the law from the posterior of any PyMC model.

        Each parameter is read from the variable of its name. A keyword gives another variable's
        name, or a fixed value: `Weibull.from_idata(idata, scale="beta", shape=4)`.
        """
        for name in names.keys() - cls.domains.keys():
            raise InputError(f"{cls.__name__} has no {name}. {suggest(name, cls.domains)}")
        given = {name: names.get(name, name) for name in cls.domains}
        return cls(**read_parameters(idata, given))

    @abstractmethod
    def _log_survival(self, u: Array) -> Array: ...

    @abstractmethod
    def _log_cdf(self, u: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, u: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, probability: Array) -> Array: ...

    def _offsets(self, ages: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.atleast_1d(ages), 0.0)) - self.column("location")

    def log_survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        """Return ln P(no unit fails) as (draws, ages); `ages` is (ages,) or (draws, ages)."""
        with np.errstate(over="ignore"):
            return self._per_draw(fleet_size * self._log_survival(self._offsets(ages)))

    def log_cdf(self, ages: ArrayLike) -> Array:
        """Return the log probability that one unit fails by each age, as (draws, ages)."""
        return self._per_draw(self._log_cdf(self._offsets(ages)))

    def log_density(self, ages: ArrayLike) -> Array:
        """Return the log density of one unit's life, as (draws, ages)."""
        return self._per_draw(self._log_density(self._offsets(ages)) - np.log(ages))

    def log_between(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """Return ln P(lower < life <= upper), as (draws, ages), accurately in either tail."""
        low, high = self._offsets(lower), self._offsets(upper)
        above, below = self._log_survival(low), self._log_cdf(high)
        with np.errstate(invalid="ignore"):
            value = np.where(
                above < below,
                above + log1mexp(self._log_survival(high) - above),
                below + log1mexp(self._log_cdf(low) - below),
            )
        return self._per_draw(np.where(np.isnan(value), -np.inf, value))

    def quantile(self, probability: ArrayLike) -> Array:
        """Return each draw's own quantiles of life, as (draws, probabilities)."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_quantile(probability))

    def log_quantile(self, probability: ArrayLike) -> Array:
        offsets = self._quantile(np.atleast_1d(np.asarray(probability, dtype=np.float64)))
        return self._per_draw(self.column("location") + offsets)

    def sample(self, units: int, rng: np.random.Generator) -> Array:
        """Return the lives of `units` new units under each draw, as (draws, units)."""
        return self.quantile(rng.random((self.draws, units)))

    def log_likelihood(self, tests: Lifetimes) -> Array:
        """Return the log likelihood of one unit of each row of `tests`, as (draws, rows)."""
        terms = np.empty((self.draws, len(tests)))
        exact, survived, interval = tests.exact, tests.survived, tests.interval

        def at(rows: Any) -> LifetimeLaw:
            return self.at_stress(None if tests.stress is None else tests.stress[rows])

        if exact.any():
            terms[:, exact] = at(exact).log_density(tests.lower[exact])
        if survived.any():
            terms[:, survived] = at(survived).log_survival(tests.lower[survived])
        if interval.any():
            lower = tests.last_sound[interval]
            terms[:, interval] = at(interval).log_between(lower, tests.upper[interval])
        if (late := tests.entry > 0).any():
            with np.errstate(invalid="ignore"):
                terms[:, late] -= at(late).log_survival(tests.entry[late])
            terms[np.isnan(terms)] = -np.inf
        return terms

    def at_severity(self, factor: ArrayLike) -> Self:
        """`factor` may hold a severity for each column of the ages that will be asked about."""
        return self if np.all(np.equal(factor, 1)) else super().at_severity(np.nan)

    def at_stress(self, stress: ArrayLike | None) -> Self:
        """Return the law of tests at these stresses, which only an S-N curve tells apart."""
        return self

    def typical_life(self) -> float:
        return float(np.median(self.thinned(101).quantile(0.5)))

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        spread = self.spread_name()
        if spread is not None and self.varies(spread):
            return f"{spread} is uncertain, which gives the predictive life a very heavy tail"
        return super().infinite_mean(fleet_size)


class LogLocationScale(LifetimeLaw):
    """Families in which (ln(life) - location) / spread has a standard distribution.

    One of the package's own noises needs no `likelihood`.
    """

    noise: ClassVar[standard.Standard]

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        """Far out, survival falls as a power of age: the noise's slope times the precision."""
        power = -self.noise.slope(np.array(1e6)) * self.precision.min()
        if (reason := super().infinite_mean(fleet_size)) or power * fleet_size > 1:
            return reason
        return f"this {self.spread_name() or 'family'} gives {self.family} lives too heavy a tail"

    @property
    def precision(self) -> Array:
        """The inverse of the spread, as a column."""
        name = self.spread_name()
        return np.ones((1, 1)) if name is None else self.column(name) ** (1 / self.spread_power)

    def _log_survival(self, u: Array) -> Array:
        return self.noise.log_survival(u * self.precision)

    def _log_cdf(self, u: Array) -> Array:
        return self.noise.log_cdf(u * self.precision)

    def _log_density(self, u: Array) -> Array:
        precision = self.precision
        return self.noise.log_density(u * precision) + np.log(precision)

    def _quantile(self, probability: Array) -> Array:
        return self.noise.quantile(probability) / self.precision
