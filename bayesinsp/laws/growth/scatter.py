"""How the growth rate and the initial size scatter between units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, Law

REAL, POSITIVE = Domain.REAL, Domain.POSITIVE


@dataclass(frozen=True)
class Rate:
    """The log of the rate constant is location + spread * noise."""

    domains: dict[str, Domain]  # the location's parameter, then the spread's
    noise: standard.Standard
    convert: Callable[[Array, Array], tuple[Array, Array]]

    def location_and_spread(self, law: Law) -> tuple[Array, Array]:
        first, second = self.domains
        return self.convert(law.column(first), law.column(second))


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
    "span": Initial(
        {"log_span_mean": REAL, "log_span_sd": POSITIVE, "correlation": Domain.CORRELATION},
        _log_size_from_span,
    ),
}
