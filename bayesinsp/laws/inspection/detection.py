"""The probability that one inspection finds a crack, as a function of its size."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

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
SMALLEST, LARGEST = 1e-12, 1e12  # of the sizes that are searched
NUDGE = 1e-9


class DetectionLaw(Law, ABC):
    """A probability of detection (POD) of any form. A subclass gives `log_miss`.

    Inspections are independent given the size and the draw. Skipped inspections and false calls
    are added by `imperfect`. Arguments are (values,) or (draws or 1, ...), and results have the
    draws, or 1, on their first axis; `self.column(name, sizes.ndim)` reads a parameter so.

    Parameters
    ----------
    parameters
        By name, each a number or one value per draw.
    domains
        The range of each parameter; by default, any finite number.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    @abstractmethod
    def log_miss(self, sizes: Array) -> Array:
        """Return the log probability that nothing is reported of a crack of each size."""

    def probability(self, sizes: ArrayLike) -> Array:
        """Return the probability that a crack of each size is found."""
        return -np.expm1(self.log_miss(np.atleast_2d(np.asarray(sizes, dtype=np.float64))))

    def log_reading(self, sizes: Array, readings: Array, size_sd: Array) -> Array:
        """Return the log density of the measured size of a crack that was found."""
        return standard.NORMAL.log_density((readings - sizes) / size_sd) - np.log(size_sd)

    def size_at(self, probability: ArrayLike) -> Array:
        """Return the least size that is found with each probability; infinite if there is none."""
        probability = np.atleast_2d(probability)
        logs, step = np.full(probability.shape, np.log(LARGEST)), np.log(LARGEST / SMALLEST)
        with np.errstate(all="ignore"):
            for _ in range(52):
                step /= 2
                logs = logs - step * (self.probability(np.exp(logs - step)) >= probability)
        return np.where(logs < np.log(LARGEST), np.exp(logs), np.inf)

    def size_within(self, share: float) -> Array:
        """Return the size at which the curve has made this share of its rise, as a column."""
        with np.errstate(all="ignore"):
            ends = self.probability([SMALLEST, LARGEST])
        return self.size_at(ends[:, :1] + share * np.diff(ends))

    def jumps(self) -> Array:
        """Return the sizes at which the curve jumps, as (draws or 1, jumps).

        A jump halfway up is found unaided. A curve with others should list them all.
        """
        sizes = self.size_within(0.5).clip(SMALLEST, LARGEST)
        rises = np.diff(self.probability(sizes * [1 - NUDGE, 1 + NUDGE]))
        return sizes if (rises > 1e-3).any() else sizes[:, :0]

    def threshold(self) -> Array | None:
        """Return, as a column, the size from which every crack is found and under which none is."""
        if (sizes := self.jumps()).shape[1] != 1:
            return None
        factors = np.array([1e-6, 0.1, 0.5, 1 - NUDGE, 1 + NUDGE, 2, 10, 1e6])
        with np.errstate(all="ignore"):
            missed = np.exp(self.log_miss(sizes * factors))
        return sizes if (missed == (factors < 1)).all() else None

    def imperfect(
        self, probability_of_inspection: ArrayLike = 1.0, false_call: ArrayLike = 0.0
    ) -> DetectionLaw:
        """Return the inspection that reports a crack with probability POI (f + (1 - f) POD).

        `probability_of_inspection` (POI) is the chance that it is carried out, and `false_call`
        (f) that of a report where nothing is detected. Each is a number, or one value per draw.
        """
        if np.all(np.equal(probability_of_inspection, 1)) and not np.any(false_call):
            return self
        return ImperfectDetection(self, probability_of_inspection, false_call)

    @property
    def curve(self) -> DetectionLaw:
        """The POD itself, without skipped inspections and false calls."""
        return self

    @property
    def options(self) -> dict[str, Any]:
        """What describes the curve, besides its parameters."""
        return {key: value for key, value in vars(self).items() if key not in Law.__annotations__}

    def digest(self) -> str:
        """Return a text that is the same for equal curves only."""
        digest = hashlib.sha256(f"{type(self).__name__}{sorted(self.options.items())}".encode())
        for values in self.parameters.values():
            digest.update(values.tobytes())
        return digest.hexdigest()


def detection_class(name: str, base: Any = DetectionLaw) -> Any:
    """Return the kind of curve that has this name, or None."""
    found = (k if k.__name__ == name else detection_class(name, k) for k in base.__subclasses__())
    return next(filter(None, found), None)


class ImperfectDetection(DetectionLaw):
    """What `DetectionLaw.imperfect` returns. It holds its curve's parameters among its own."""

    SHARES = ("probability_of_inspection", "false_call")

    def __init__(self, curve: DetectionLaw, carried_out: ArrayLike, false_call: ArrayLike) -> None:
        given = dict(zip(self.SHARES, (carried_out, false_call), strict=True))
        for (name, values), never in zip(given.items(), (0, 1), strict=True):
            if not np.all((np.abs(np.subtract(values, 0.5)) <= 0.5) & np.not_equal(values, never)):
                raise InputError(f"{name} is {values}. Give a probability other than {never}.")
        curve = curve.curve
        super().__init__({**curve.parameters, **given}, weights=curve.weights)
        self._set(curve_class=type(curve).__name__, settings=curve.options)

    @property
    def curve(self) -> DetectionLaw:
        curve = object.__new__(detection_class(self.curve_class))
        curve._set(**self.settings, **{name: vars(self)[name] for name in Law.__annotations__})
        curve._set(_names=self._names[: -len(self.SHARES)])
        return curve

    def log_miss(self, sizes: ArrayLike) -> Array:
        sizes = np.atleast_2d(sizes)
        carried_out, false_call = (self.column(name, sizes.ndim) for name in self.SHARES)
        missed = carried_out * (1 - false_call) * np.exp(self.curve.log_miss(sizes))
        with np.errstate(divide="ignore"):
            return np.log(missed + (1 - carried_out))

    def log_reading(self, sizes: Array, readings: Array, size_sd: Array) -> Array:
        return self.curve.log_reading(sizes, readings, size_sd)

    def jumps(self) -> Array:
        return self.curve.jumps()


class ThresholdDetection(DetectionLaw):
    """Finds every crack of at least `size`, and no smaller one.

    Parameters
    ----------
    size
        In the unit of size; a number, or one value per draw.
    """

    def __init__(self, size: ArrayLike) -> None:
        super().__init__({"size": size}, {"size": Domain.POSITIVE})

    def log_miss(self, sizes: ArrayLike) -> Array:
        sizes = np.atleast_2d(sizes)
        return np.where(sizes >= self.column("size", sizes.ndim), -np.inf, 0.0)

    def size_at(self, probability: ArrayLike) -> Array:
        probability = np.atleast_2d(probability)
        return self.column("size", probability.ndim) * np.ones(probability.shape)


class ExponentialDetection(DetectionLaw):
    """Finds a crack with probability 1 - exp(-size / mean_size).

    Parameters
    ----------
    mean_size
        In the unit of size; a number, or one value per draw.

    References
    ----------
    Zou, Faber, González and Banisoleiman (2021), equation 5.
    """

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

    Parameters
    ----------
    location, spread
        On the scale of x; each a number, or one value per draw.
    link
        F: "logit", "probit", "cloglog" or "loglog".
    size_scale
        "log" or "linear".

    References
    ----------
    MIL-HDBK-1823A (2009).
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


class TabulatedDetection(DetectionLaw):
    """Has ln(-ln(miss probability)) straight between `levels`, evenly spaced in ln(size)."""

    def __init__(self, smallest: float, largest: float, levels: Sequence[float]) -> None:
        super().__init__({})
        self._set(smallest=smallest, largest=largest, levels=list(levels))

    def log_miss(self, sizes: ArrayLike) -> Array:
        knots = np.linspace(np.log(self.smallest), np.log(self.largest), len(self.levels))
        logs = np.log(np.maximum(np.atleast_2d(sizes), self.smallest))
        return -np.exp(np.interp(logs, knots, self.levels))
