"""The lifetime families that ship with the package."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array, log1mexp
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain
from bayesinsp.laws.lifetime.base import LARGEST_LOG, LifetimeLaw, LogLocationScale


class Weibull(LogLocationScale):
    """Lives with survival exp(-(age / scale) ** shape).

    Parameters
    ----------
    scale
        In the unit of time; a number, or one value per draw.
    shape
        A number, or one value per draw.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.

    References
    ----------
    Nechval, Berzins and Nechval, equation 2, where `scale` is β and `shape` δ.

    Examples
    --------
    >>> law = Weibull(scale=[10_000, 20_000], shape=2)
    >>> law.survival(1_000, fleet_size=10).round(4)
    array([0.9401])
    """

    family = "weibull"
    domains: ClassVar = {"scale": Domain.POSITIVE, "shape": Domain.POSITIVE}
    noise = standard.SMALLEST_EXTREME

    def __init__(
        self,
        scale: ArrayLike,
        shape: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(scale, shape, weights=weights, exact=exact)


class Exponential(LogLocationScale):
    """Lives with survival exp(-age / scale): a constant hazard, and the mean `scale`.

    Parameters
    ----------
    scale
        In the unit of time; a number, or one value per draw.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    family = "exponential"
    domains: ClassVar = {"scale": Domain.POSITIVE}
    noise = standard.SMALLEST_EXTREME

    def __init__(
        self, scale: ArrayLike, *, weights: ArrayLike | None = None, exact: bool = False
    ) -> None:
        super().__init__(scale, weights=weights, exact=exact)


class _LogSymmetric(LogLocationScale):
    domains: ClassVar = {"log_mean": Domain.REAL, "log_sd": Domain.POSITIVE}
    spread_power = -1.0

    def __init__(
        self,
        log_mean: ArrayLike,
        log_sd: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(log_mean, log_sd, weights=weights, exact=exact)


class Lognormal(_LogSymmetric):
    """Lives with survival 1 - Φ((ln(age) - log_mean) / log_sd), for the standard normal Φ.

    Parameters
    ----------
    log_mean, log_sd
        Its mean and deviation; each a number, or one value per draw.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    family = "lognormal"
    noise = standard.NORMAL


class Loglogistic(_LogSymmetric):
    """Lives with survival 1 / (1 + exp((ln(age) - log_mean) / log_sd)).

    Parameters
    ----------
    log_mean
        The log of the median life; a number, or one value per draw.
    log_sd
        The logistic scale. The standard deviation of log life is 1.81 times it.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    family = "loglogistic"
    noise = standard.LOGISTIC


class Gamma(LifetimeLaw):
    """Lives with survival Γ(shape, age / scale) / Γ(shape), and the mean `scale` times `shape`.

    Parameters
    ----------
    scale
        In the unit of time; a number, or one value per draw.
    shape
        A number, or one value per draw.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    family = "gamma"
    likelihood = "bayesinsp.inference.graphs.lifetime:GammaGraph"
    domains: ClassVar = {"scale": Domain.POSITIVE, "shape": Domain.POSITIVE}
    spread_power = 2.0  # the coefficient of variation is 1 / sqrt(shape)

    def __init__(
        self,
        scale: ArrayLike,
        shape: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(scale, shape, weights=weights, exact=exact)

    def _log_density(self, u: Array) -> Array:
        """Work about the mode, since at a large shape the plain terms cancel."""
        shape, u = self.column("shape"), np.minimum(u, LARGEST_LOG)
        offset, large = u - np.log(shape), np.maximum(shape, 200.0)
        stirling = np.log(large / (2 * np.pi)) / 2 - (1 - large**-2 / 30) / (12 * large)
        peak = np.where(shape < 200, shape * (np.log(shape) - 1) - special.gammaln(shape), stirling)
        near = shape * np.expm1(np.minimum(offset, 1.0))
        return peak + shape * offset - np.where(offset < 1, near, np.exp(u) - shape)

    def _log_survival(self, u: Array) -> Array:
        return self._log_tails(u)[1]

    def _log_cdf(self, u: Array) -> Array:
        return self._log_tails(u)[0]

    def _log_tails(self, u: Array) -> tuple[Array, Array]:
        """Return ln F and ln S. Where the smaller underflows, its leading terms stand in."""
        shape, u = np.broadcast_arrays(self.column("shape"), np.minimum(u, LARGEST_LOG))
        x = np.exp(u)
        upper = x > shape
        small = np.empty(u.shape)
        small[upper] = special.gammaincc(shape[upper], x[upper])
        small[~upper] = special.gammainc(shape[~upper], x[~upper])
        with np.errstate(divide="ignore", invalid="ignore"):
            log_small = np.log(small)
            if (lost := (small < 1e-300) | (u < -LARGEST_LOG)).any():
                divisor = np.where(upper, x + 1 - shape, shape * (1 - x / (shape + 1)))
                log_small = np.where(lost, self._log_density(u) - np.log(divisor), log_small)
        log_large = log1mexp(log_small)
        return np.where(upper, log_large, log_small), np.where(upper, log_small, log_large)

    def _quantile(self, probability: Array) -> Array:
        shape = self.column("shape")
        x = special.gammaincinv(shape, probability)
        with np.errstate(divide="ignore"):
            leading = (np.log(probability) + special.gammaln(shape + 1)) / shape
            return np.where(x > 1e-300, np.log(x), leading)


FAMILIES: dict[str, type[LifetimeLaw]] = {
    law.family: law for law in (Weibull, Exponential, Lognormal, Loglogistic, Gamma)
}
