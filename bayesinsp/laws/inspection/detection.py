"""The probability that one inspection finds a crack, as a function of its size."""

from abc import ABC, abstractmethod
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, Law

LINKS = {
    "logit": standard.LOGISTIC,
    "probit": standard.NORMAL,
    "cloglog": standard.SMALLEST_EXTREME,
    "loglog": standard.LARGEST_EXTREME,
}
SCALES = ("log", "linear")

AnyLaw = TypeVar("AnyLaw", bound=Law)


class DetectionLaw(Law, ABC):
    """A detection curve. Inspections are independent given the size.

    Arguments are (values,) or (draws or 1, ...); results have the draws, or 1, on the first axis.
    """

    @abstractmethod
    def log_miss(self, sizes: ArrayLike) -> Array:
        """Return the log probability that a crack of each size is missed."""

    @abstractmethod
    def size_at(self, probability: ArrayLike) -> Array:
        """Return the least size that is found with each probability."""

    def probability(self, sizes: ArrayLike) -> Array:
        """Return the probability that a crack of each size is found."""
        return -np.expm1(self.log_miss(sizes))


class ThresholdDetection(DetectionLaw):
    """Finds every crack of at least `size`, and no smaller one."""

    def __init__(self, size: ArrayLike) -> None:
        super().__init__({"size": size}, {"size": Domain.POSITIVE})

    def log_miss(self, sizes: ArrayLike) -> Array:
        sizes = np.atleast_2d(sizes)
        return np.where(sizes >= self.column("size", sizes.ndim), -np.inf, 0.0)

    def size_at(self, probability: ArrayLike) -> Array:
        probability = np.atleast_2d(probability)
        return self.column("size", probability.ndim) * np.ones(probability.shape)


class ExponentialDetection(DetectionLaw):
    """Finds a crack with probability 1 - exp(-size / mean_size)."""

    def __init__(self, mean_size: ArrayLike) -> None:
        super().__init__({"mean_size": mean_size}, {"mean_size": Domain.POSITIVE})

    def log_miss(self, sizes: ArrayLike) -> Array:
        sizes = np.atleast_2d(sizes)
        return -sizes / self.column("mean_size", sizes.ndim)

    def size_at(self, probability: ArrayLike) -> Array:
        probability = np.atleast_2d(probability)
        return -np.log1p(-probability) * self.column("mean_size", probability.ndim)


class DetectionCurve(DetectionLaw):
    """Finds a crack with probability F((x - location) / spread), where x is its size or ln(size).

    `link` names F, and `size_scale` says which x is.
    """

    link: str
    size_scale: str

    def __init__(
        self,
        location: ArrayLike,
        spread: ArrayLike,
        *,
        link: str = "logit",
        size_scale: str = "log",
    ) -> None:
        check_choice("link", link, LINKS)
        check_choice("size_scale", size_scale, SCALES)
        super().__init__(
            {"location": location, "spread": spread},
            {"location": Domain.REAL, "spread": Domain.POSITIVE},
        )
        self._set(link=link, size_scale=size_scale)

    def log_miss(self, sizes: ArrayLike) -> Array:
        x = np.atleast_2d(np.asarray(sizes, dtype=np.float64))
        if self.size_scale == "log":
            with np.errstate(divide="ignore"):
                x = np.log(x)
        z = (x - self.column("location", x.ndim)) / self.column("spread", x.ndim)
        return LINKS[self.link].log_survival(z)

    def size_at(self, probability: ArrayLike) -> Array:
        z = LINKS[self.link].quantile(np.atleast_2d(probability))
        x = self.column("location", z.ndim) + self.column("spread", z.ndim) * z
        return np.exp(x) if self.size_scale == "log" else np.maximum(x, 0.0)


def paired(law: AnyLaw, detection: DetectionLaw) -> tuple[AnyLaw, DetectionLaw]:
    """Match the draws of two independent laws, so that draw i of each is one joint draw.

    The law with fewer draws repeats them. Average with the first law that this returns.
    """
    if law.draws < detection.draws:
        if law.weights is not None or (law.exact and law.draws > 1):
            raise InputError(
                "A weighted law cannot be paired with a detection curve of more draws. "
                "Thin the curve with .thinned(), or use a fixed one."
            )
        law = law.take(np.arange(detection.draws) % law.draws)
        law._set(exact=False)
        return law, detection
    return law, detection.take(np.arange(law.draws) % detection.draws)
