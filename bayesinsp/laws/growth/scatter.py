"""How the growth rate and the initial size scatter between units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, Law

REAL, POSITIVE = Domain.REAL, Domain.POSITIVE


@cache
def moments(noise: standard.Standard) -> tuple[float, float]:
    """Return the mean and the standard deviation of a standard distribution."""
    scores, weights = np.polynomial.hermite_e.hermegauss(100)
    values = noise.from_scores(scores)
    mean = np.average(values, weights=weights)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return round(float(mean), 12), round(float(deviation), 12)


@dataclass(frozen=True)
class Parametrisation:
    """How two parameters give the location and the spread of a quantity that scatters.

    The location is `shift + unit * first`, with the logarithm of `first` if it is `logged`. The
    spread is `factor * second ** power`, or `factor` alone if there is one name. Fitting needs
    this form; planning does not.
    """

    names: tuple[str, ...]
    noise: standard.Standard
    logged: bool
    shift: float
    unit: float
    factor: float
    power: float

    @classmethod
    def of(
        cls,
        domains: dict[str, Domain],
        noise: standard.Standard,
        values: Callable[[Law, Array], Array],
    ) -> "Parametrisation":
        """Read the form off `values`, the quantity at normal scores, and check it at others."""
        names = tuple(domains)[:2]
        logged, scores = domains[names[0]] is POSITIVE, np.linspace(-3, 3, 7)
        firsts, seconds = np.array([[0, 1, -9, 0.3, 2.5], [1, 0.5, 0.02, 0.2, 1.3]])
        given = zip(names, (np.exp(firsts) if logged else firsts, seconds), strict=False)
        law = Law(dict.fromkeys(domains, 0.5) | dict(given), domains)
        with np.errstate(all="ignore"):
            found, z = values(law, scores[None]) + np.zeros((5, 7)), noise.from_scores(scores)
            spreads = (found[:, -1] - found[:, 0]) / np.ptp(z)
            shift, moved = (found[:, 3] - spreads * z[3])[:2]
            power = np.log2(spreads[0] / spreads[1]) if len(names) > 1 else 0.0
            wanted = (shift + (moved - shift) * firsts)[:, None]
            wanted = wanted + np.outer(spreads[0] * seconds**power, z)
        shaped = len(names) == 1 or (power != 0 and domains[names[1]] is POSITIVE)
        if not (shaped and spreads[0] >= 0 and np.allclose(found, wanted, rtol=0, atol=1e-8)):
            raise _unfittable(domains)
        numbers = (round(float(x), 12) + 0.0 for x in (shift, moved - shift, spreads[0], power))
        return cls(names, noise, logged, *numbers)

    def location(self, first: Array | float) -> Array:
        return self.shift + self.unit * (np.log(first) if self.logged else np.asarray(first))

    def spread(self, second: Array | float = 1.0) -> Array:
        return self.factor * np.asarray(second) ** self.power

    def location_and_spread(self, law: Law) -> tuple[Array, Array]:
        first, *second = (law.column(name) for name in self.names)
        return self.location(first), self.spread(*second)

    def first(self, location: Array | float) -> Array:
        """Invert `location`."""
        coordinate = (np.asarray(location) - self.shift) / self.unit
        return np.exp(np.minimum(coordinate, 700.0)) if self.logged else coordinate

    def second(self, spread: Array | float) -> Array:
        """Invert `spread`."""
        return (np.asarray(spread) / self.factor) ** (1 / self.power)


def _unfittable(domains: dict[str, Domain]) -> NotApplicableError:
    return NotApplicableError(
        f"The distribution with the parameters {', '.join(domains)} cannot be fitted. Its "
        "logarithm must be a location plus a spread times its registered noise, with the location "
        "linear in the first parameter (in the log of a positive one) and the spread a power of "
        "the second. Register it in that form, or give its parameters as known."
    )


@dataclass(frozen=True)
class Rate:
    """The log of the rate constant is location + spread * noise."""

    domains: dict[str, Domain]  # the location's parameter, then the spread's
    noise: standard.Standard
    convert: Callable[[Array, Array], tuple[Array, Array]]

    def location_and_spread(self, law: Law) -> tuple[Array, Array]:
        first, second = self.domains
        return self.convert(law.column(first), law.column(second))

    @cached_property
    def parametrisation(self) -> Parametrisation:
        def log_constants(law: Law, scores: Array) -> Array:
            location, spread = self.location_and_spread(law)
            return location + spread * self.noise.from_scores(scores)

        return Parametrisation.of(self.domains, self.noise, log_constants)


RATES = {
    "lognormal": Rate(
        {"log_rate_mean": REAL, "log_rate_sd": POSITIVE},
        standard.NORMAL,
        lambda mean, sd: (mean, sd),
    ),
    "weibull": Rate(
        {"rate_scale": POSITIVE, "rate_shape": POSITIVE},
        standard.SMALLEST_EXTREME,
        lambda scale, shape: (np.log(scale), 1 / shape),
    ),
}
PARIS_RATES = RATES | {
    "lognormal": Rate(
        {"log10_c_mean": REAL, "log10_c_sd": POSITIVE},
        standard.NORMAL,
        lambda mean, sd: (mean * np.log(10), sd * np.log(10)),
    )
}


@dataclass(frozen=True)
class Initial:
    """ln(initial size), from the law, a standard normal score and ln(critical size)."""

    domains: dict[str, Domain]
    log_size: Callable[[Law, Array, float], Array]
    noise: standard.Standard = standard.NORMAL

    def location_and_spread(self, law: Law) -> tuple[Array, Array]:
        """Return those of ln(initial size), or of the log span, where that scatters."""
        first, *others = (law.column(name) for name in self.domains)
        return (first, others[0]) if others else (np.log(first), np.ones((1, 1)))

    @cached_property
    def spanned(self) -> bool:
        """Whether what scatters is the log span, ln ln(critical size / initial size)."""
        law, score = Law(dict.fromkeys(self.domains, 0.5), self.domains), np.zeros((1, 1))
        return not np.allclose(self.log_size(law, score, 50.0), self.log_size(law, score, 51.0))

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """That of the log span if it is `spanned`, and else that of ln(initial size)."""

        def values(law: Law, scores: Array) -> Array:
            sizes = self.log_size(law, scores, 0.0 if self.spanned else 50.0)
            return np.log(-sizes) if self.spanned else sizes

        if len(self.domains) > 2 and self.log_size is not _log_size_from_span:
            raise _unfittable(self.domains)
        found = Parametrisation.of(self.domains, self.noise, values)
        if not found.factor and tuple(self.domains) != ("initial_size",):
            raise _unfittable(self.domains)
        return found


def _log_size_from_span(law: Law, score: Array, log_critical: float) -> Array:
    log_span = law.column("log_span_mean") + law.column("log_span_sd") * score
    return log_critical - np.exp(np.minimum(log_span, 300.0))


INITIALS = {
    "constant": Initial(
        {"initial_size": POSITIVE}, lambda law, score, _: np.log(law.column("initial_size"))
    ),
    "exponential": Initial(
        {"initial_size_mean": POSITIVE},
        lambda law, score, _: (
            np.log(law.column("initial_size_mean")) + standard.SMALLEST_EXTREME.from_scores(score)
        ),
        standard.SMALLEST_EXTREME,
    ),
    "lognormal": Initial(
        {"log_initial_mean": REAL, "log_initial_sd": POSITIVE},
        lambda law, score, _: law.column("log_initial_mean") + law.column("log_initial_sd") * score,
    ),
    "weibull": Initial(
        {"initial_scale": POSITIVE, "initial_shape": POSITIVE},
        lambda law, score, _: (
            np.log(law.column("initial_scale"))
            + standard.SMALLEST_EXTREME.from_scores(score) / law.column("initial_shape")
        ),
        standard.SMALLEST_EXTREME,
    ),
    "span": Initial(
        {"log_span_mean": REAL, "log_span_sd": POSITIVE, "correlation": Domain.CORRELATION},
        _log_size_from_span,
    ),
}
