"""Standard distributions on the real line, from which laws are made by location and spread."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array, log1mexp


class Standard(ABC):
    """Nothing here takes the distribution to be symmetric."""

    @abstractmethod
    def log_density(self, z: Array) -> Array: ...

    @abstractmethod
    def log_survival(self, z: Array) -> Array: ...

    @abstractmethod
    def slope(self, z: Array) -> Array:
        """Return the derivative of the log density."""

    @abstractmethod
    def curvature(self, z: Array) -> Array:
        """Return the second derivative of the log density."""

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Array: ...

    def log_cdf(self, z: Array) -> Array:
        return log1mexp(self.log_survival(z))

    def cdf(self, z: Array) -> Array:
        return np.exp(self.log_cdf(z))

    def survival(self, z: Array) -> Array:
        return np.exp(self.log_survival(z))

    def from_scores(self, scores: Array) -> Array:
        """Return the values that have the same probabilities as these standard normal scores."""
        z, wanted = self.quantile(special.ndtr(np.minimum(scores, 5.0))), special.log_ndtr(-scores)
        for _ in range(30 if np.max(scores) > 5 else 0):  # no float holds such a probability
            logs = self.log_survival(z)
            z = z + np.where(scores > 5, (logs - wanted) * np.exp(logs - self.log_density(z)), 0.0)
        return z

    def to_scores(self, z: Array) -> Array:
        """Return the standard normal scores that have the same probabilities as these values."""
        below, above = self.log_cdf(z), self.log_survival(z)
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


class Symmetric(Standard):
    def log_cdf(self, z: Array) -> Array:
        return self.log_survival(-z)

    def from_scores(self, scores: Array) -> Array:
        return -np.sign(scores) * self.quantile(special.ndtr(-np.abs(scores)))


class Normal(Symmetric):
    def log_density(self, z: Array) -> Array:
        return -0.5 * z * z - 0.5 * np.log(2 * np.pi)

    def log_survival(self, z: Array) -> Array:
        return special.log_ndtr(-z)

    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def survival(self, z: Array) -> Array:
        return special.ndtr(-z)

    def slope(self, z: Array) -> Array:
        return -z

    def curvature(self, z: Array) -> Array:
        return np.full_like(z, -1.0)

    def quantile(self, probability: ArrayLike) -> Array:
        return special.ndtri(probability)

    def from_scores(self, scores: Array) -> Array:
        return np.asarray(scores, dtype=np.float64)

    def to_scores(self, z: Array) -> Array:
        return z


class Logistic(Symmetric):
    def log_density(self, z: Array) -> Array:
        return special.log_expit(z) + special.log_expit(-z)

    def log_survival(self, z: Array) -> Array:
        return special.log_expit(-z)

    def slope(self, z: Array) -> Array:
        return -np.tanh(z / 2)

    def curvature(self, z: Array) -> Array:
        return -2 * special.expit(z) * special.expit(-z)

    def quantile(self, probability: ArrayLike) -> Array:
        return special.logit(probability)


class SmallestExtreme(Standard):
    """The logarithm of a unit exponential variable."""

    def log_density(self, z: Array) -> Array:
        z = np.minimum(z, 1e300)
        return z + self.log_survival(z)

    def log_survival(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return -np.exp(z)

    def log_cdf(self, z: Array) -> Array:
        return np.where(z < -40, z, log1mexp(self.log_survival(z)))

    def slope(self, z: Array) -> Array:
        return 1 + self.log_survival(z)

    def curvature(self, z: Array) -> Array:
        return self.log_survival(z)

    def quantile(self, probability: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-np.asarray(probability)))

    def from_scores(self, scores: Array) -> Array:
        return np.log(-special.log_ndtr(-np.asarray(scores)))

    def to_scores(self, z: Array) -> Array:
        return -special.ndtri_exp(self.log_survival(z))


class LargestExtreme(Standard):
    """The mirror image of `SmallestExtreme`."""

    def log_density(self, z: Array) -> Array:
        return SMALLEST_EXTREME.log_density(-z)

    def log_survival(self, z: Array) -> Array:
        return SMALLEST_EXTREME.log_cdf(-z)

    def log_cdf(self, z: Array) -> Array:
        return SMALLEST_EXTREME.log_survival(-z)

    def slope(self, z: Array) -> Array:
        return -SMALLEST_EXTREME.slope(-z)

    def curvature(self, z: Array) -> Array:
        return SMALLEST_EXTREME.curvature(-z)

    def quantile(self, probability: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log(probability))

    def from_scores(self, scores: Array) -> Array:
        return -SMALLEST_EXTREME.from_scores(-np.asarray(scores))


NORMAL, LOGISTIC = Normal(), Logistic()
SMALLEST_EXTREME, LARGEST_EXTREME = SmallestExtreme(), LargestExtreme()
