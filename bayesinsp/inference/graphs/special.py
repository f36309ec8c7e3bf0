"""Special functions from elementary operations, with gradients that stay finite in the tails."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import pytensor.tensor as pt

from bayesinsp.inference.graphs.parameters import Tensor

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
STIRLING = (1 / 12, 1 / 360, 1 / 1260, 1 / 1680, 1 / 1188, 691 / 360360, 1 / 156)  # signs alternate


def log1mexp(x: Tensor) -> Tensor:
    """Return ln(1 - exp(x)) for x < 0."""
    return pt.log(-pt.expm1(pt.clip(x, -700.0, -1e-300)))


def log_ndtr(z: Tensor) -> Tensor:
    """Return the log of the standard normal distribution function."""
    near, far = pt.maximum(z, -30.0), pt.minimum(z, -30.0)
    inverse = 1 / (far * far)
    series = 1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse))
    tail = -0.5 * far * far - HALF_LOG_TWO_PI + pt.log(series / -far)
    # The tiny term keeps PyTensor from rewriting log(erfc) with a function it cannot cache.
    return pt.switch(z > -30.0, pt.log(0.5 * pt.erfc(-near / math.sqrt(2)) + 1e-305), tail)


def log_gamma(x: Tensor) -> Tensor:
    """Return ln Gamma(x) for x > 0, by Stirling's series at x + 8."""
    shifted = x + 8.0
    inverse = 1 / (shifted * shifted)
    series = reduce(lambda rest, term: term - inverse * rest, STIRLING[::-1]) / shifted
    pairs = x * (x + 7.0)  # (x + i)(x + 7 - i) = pairs + i(7 - i)
    product = pairs * (pairs + 6.0) * (pairs + 10.0) * (pairs + 12.0)
    return (shifted - 0.5) * pt.log(shifted) - shifted + HALF_LOG_TWO_PI + series - pt.log(product)


@dataclass(frozen=True)
class StandardGraph:
    """A standard distribution; the counterpart of `laws.standard.StandardGraph`."""

    log_density: Callable[[Tensor], Tensor]
    log_cdf: Callable[[Tensor], Tensor]
    log_survival: Callable[[Tensor], Tensor]


def _log_extreme_cdf(z: Tensor) -> Tensor:
    inside = pt.clip(z, -40.0, 6.0)
    return pt.switch(z < -40.0, z, pt.log(-pt.expm1(-pt.exp(inside))))


NORMAL = StandardGraph(lambda z: -0.5 * z * z - HALF_LOG_TWO_PI, log_ndtr, lambda z: log_ndtr(-z))
LOGISTIC = StandardGraph(
    lambda z: z - 2 * pt.softplus(z), lambda z: -pt.softplus(-z), lambda z: -pt.softplus(z)
)
SMALLEST_EXTREME = StandardGraph(lambda z: z - pt.exp(z), _log_extreme_cdf, lambda z: -pt.exp(z))
LARGEST_EXTREME = StandardGraph(
    lambda z: -z - pt.exp(-z), lambda z: -pt.exp(-z), lambda z: _log_extreme_cdf(-z)
)
