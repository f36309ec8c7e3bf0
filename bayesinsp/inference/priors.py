"""Priors as data: a distribution from a fixed list, and its arguments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, check_positive, suggest
from bayesinsp.inference.program import Program
from bayesinsp.laws.base import Domain

Z95 = float(special.ndtri(0.975))
SIGNED = ("mu", "lower", "upper")  # every other argument is positive


@dataclass(frozen=True)
class Distribution:
    arguments: tuple[str, ...]  # as PyMC names them
    frozen: Callable[..., Any]  # given scipy.stats and the arguments


DISTRIBUTIONS = {
    "Normal": Distribution(("mu", "sigma"), lambda s, mu, sigma: s.norm(mu, sigma)),
    "LogNormal": Distribution(
        ("mu", "sigma"), lambda s, mu, sigma: s.lognorm(sigma, scale=np.exp(mu))
    ),
    "HalfNormal": Distribution(("sigma",), lambda s, sigma: s.halfnorm(scale=sigma)),
    "TruncatedNormal": Distribution(
        ("mu", "sigma", "lower", "upper"),
        lambda s, mu, sd, low, high: s.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd),
    ),
    "StudentT": Distribution(("nu", "mu", "sigma"), lambda s, nu, mu, sigma: s.t(nu, mu, sigma)),
    "Uniform": Distribution(("lower", "upper"), lambda s, low, high: s.uniform(low, high - low)),
    "Exponential": Distribution(("lam",), lambda s, lam: s.expon(scale=1 / lam)),
    "Gamma": Distribution(("alpha", "beta"), lambda s, a, b: s.gamma(a, scale=1 / b)),
    "InverseGamma": Distribution(("alpha", "beta"), lambda s, a, b: s.invgamma(a, scale=b)),
    "Weibull": Distribution(("alpha", "beta"), lambda s, a, b: s.weibull_min(a, scale=b)),
    "Beta": Distribution(("alpha", "beta"), lambda s, a, b: s.beta(a, b)),
}


@dataclass(frozen=True)
class Prior:
    """A distribution cut to a parameter's domain. "Flat" is flat in a positive one's logarithm.

    A parameter is sampled as an unbounded coordinate: itself, the log of its distance from one
    bound, or the logit of its place between two.
    """

    distribution: str
    domain: Domain
    arguments: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def flat(cls, domain: Domain) -> Prior:
        return cls("Flat", domain)

    @classmethod
    def between(cls, lower: float, upper: float, domain: Domain) -> Prior:
        """Return the lognormal (if positive) or normal prior with this central 95%."""
        positive = domain is Domain.POSITIVE
        low, high = (math.log(lower), math.log(upper)) if positive else (lower, upper)
        arguments = {"mu": (low + high) / 2, "sigma": (high - low) / (2 * Z95)}
        return cls("LogNormal" if positive else "Normal", domain, arguments)

    @classmethod
    def read(cls, name: str, given: Prior | Mapping[str, Any], domain: Domain) -> Prior:
        """Check a user's prior on the parameter `name`."""
        if isinstance(given, Prior):
            return given
        place = f"priors.{name}"
        if not isinstance(given, Mapping) or ("between" in given) == ("distribution" in given):
            raise InputError(
                f"{place} is {given!r}. Give either {{ between = [2, 6] }} or "
                '{ distribution = "LogNormal", mu = 1, sigma = 0.3 }.'
            )
        if "between" in given:
            return cls.between(*_read_ends(place, given, domain), domain)
        prior = cls(given["distribution"], domain, _read_arguments(place, given))
        low, high = prior.support
        if not low < high or prior.mass < 1e-6:
            raise InputError(
                f"{place} gives no weight to the values that {name} can take, between "
                f"{domain.value[0]:g} and {domain.value[1]:g}. Check its arguments."
            )
        return prior

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.arguments}

    @property
    def proper(self) -> bool:
        return self.distribution != "Flat"

    @property
    def gaussian(self) -> bool:
        """Tell whether the prior is normal, or flat, in the parameter's usual coordinate."""
        usual = {Domain.REAL: "Normal", Domain.POSITIVE: "LogNormal"}.get(self.domain)
        return usual is not None and self.distribution in (usual, "Flat")

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.domain.value
        if self.gaussian or not self.proper:
            return low, high
        own = self._frozen().support()
        return max(low, float(own[0])), min(high, float(own[1]))

    @property
    def mass(self) -> float:
        """The probability that a proper prior's distribution gives to the domain."""
        return float(np.diff(self._frozen().cdf(self.support))[0])

    def log_pdf(self, value: Array) -> Array:
        """Return the log density of the parameter itself, as PyMC counts it."""
        if self.proper:
            return self._frozen().logpdf(value) - math.log(self.mass)
        return -np.log(value) if self.domain is Domain.POSITIVE else np.zeros_like(value)

    def describe(self) -> str:
        if not self.proper:
            return "flat in its logarithm" if self.domain is Domain.POSITIVE else "flat"
        arguments = ", ".join(f"{key} = {value:.4g}" for key, value in self.arguments.items())
        low, high = self.quantile([0.025, 0.975])
        return f"{self.distribution}({arguments}), central 95% from {low:.3g} to {high:.3g}"

    def quantile(self, probability: ArrayLike) -> Array:
        """Return quantiles of a proper prior; uniform numbers give draws from it."""
        if self.gaussian:
            mu, sigma = self.arguments["mu"], self.arguments["sigma"]
            return self.constrained(mu + sigma * special.ndtri(probability))
        frozen = self._frozen()
        low, high = frozen.cdf(self.support)
        return frozen.ppf(low + (high - low) * np.asarray(probability))

    def constrained(self, coordinate: ArrayLike) -> Array:
        low, high = self.support
        coordinate = np.asarray(coordinate, dtype=np.float64)
        if math.isinf(low):
            return coordinate
        with np.errstate(over="ignore"):
            if math.isinf(high):
                return low + np.exp(coordinate)
        return low + (high - low) * special.expit(coordinate)

    def unconstrained(self, value: ArrayLike) -> Array:
        low, high = self.support
        value = np.asarray(value, dtype=np.float64)
        if math.isinf(low):
            return value
        if math.isinf(high):
            return np.log(value - low)
        return special.logit((value - low) / (high - low))

    def log_density(self, coordinate: Array) -> Array:
        """Return the log density of the unbounded coordinate, up to a constant."""
        if self.gaussian:
            mean, precision = self._numbers()
            return -0.5 * precision * (coordinate - mean) ** 2
        low, high = self.support
        jacobian: Array | float = 0.0
        if math.isfinite(high):
            jacobian = special.log_expit(coordinate) + special.log_expit(-coordinate)
        elif math.isfinite(low):
            jacobian = coordinate
        if not self.proper:
            return np.asarray(jacobian)
        with np.errstate(all="ignore"):
            density = self._frozen().logpdf(self.constrained(coordinate)) + jacobian
        return np.where(np.isfinite(density), density, -np.inf)

    @property
    def log_constant(self) -> float:
        """What `log_density` leaves out; 0 for a flat prior."""
        if self.gaussian:
            return -math.log(self.arguments["sigma"] * math.sqrt(math.tau)) if self.proper else 0.0
        low, high = self.support
        return math.log((high - low if math.isfinite(high) else 1.0) / self.mass)

    @property
    def structure(self) -> list[str]:
        """What the compiled model depends on: the density, and the map from the coordinate."""
        low, high = self.support
        link = "identity" if math.isinf(low) else "exp" if math.isinf(high) else "logistic"
        return ["gaussian" if self.gaussian else self.distribution, link]

    def slot(self, name: str, start: float = 0.0) -> Program:
        """Return the data, start and output that `graphs.parameters.coordinate` needs."""
        low, high = (bound if math.isfinite(bound) else 0.0 for bound in self.support)
        return Program(
            stages=(),
            data={f"{name}_prior": np.array([low, high, *self._numbers()])},
            start={f"{name}_offset": start},
            outputs={name: ()},
        )

    def _numbers(self) -> tuple[float, ...]:
        if not self.gaussian:
            return tuple(self.arguments.values())
        return (self.arguments["mu"], self.arguments["sigma"] ** -2) if self.proper else (0.0, 0.0)

    def _frozen(self) -> Any:
        from scipy import stats

        return DISTRIBUTIONS[self.distribution].frozen(stats, *self.arguments.values())


def _number(place: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"{place} is {value!r}. Give a number.")
    Domain.REAL.check(place, float(value))
    return float(value)


def _read_ends(place: str, given: Mapping[str, Any], domain: Domain) -> tuple[float, float]:
    ends = given["between"]
    if len(given) > 1 or not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{place} must hold two ends and nothing else: {{ between = [2, 6] }}.")
    low, high = (_number(f"{place}.between", end) for end in ends)
    domain.check(f"An end of {place}.between", [low, high])
    if low >= high:
        raise InputError(f"{place}.between does not increase. Give the lower end first.")
    return low, high


def _read_arguments(place: str, given: Mapping[str, Any]) -> dict[str, float]:
    check_choice(f"{place}.distribution", given["distribution"], DISTRIBUTIONS)
    names = DISTRIBUTIONS[given["distribution"]].arguments
    for key in sorted(given.keys() - {"distribution", *names}):
        raise InputError(f"{place}.{key} is not an argument of it. {suggest(key, names)}")
    if missing := [key for key in names if key not in given]:
        raise InputError(f"{place} lacks {' and '.join(missing)}. Give {', '.join(names)}.")
    arguments = {key: _number(f"{place}.{key}", given[key]) for key in names}
    for key in arguments.keys() - SIGNED:
        check_positive(f"{place}.{key}", arguments[key])
    if arguments.get("lower", 0.0) >= arguments.get("upper", 1.0):
        raise InputError(f"{place}.lower is not under {place}.upper. Swap them.")
    return arguments
