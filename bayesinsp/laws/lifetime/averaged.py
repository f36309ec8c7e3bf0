"""The law of lives whose family is uncertain."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import Law
from bayesinsp.laws.lifetime.base import LifetimeLaw


class AveragedLaw(LifetimeLaw):
    """Each draw follows one of `laws`: the one whose place among them is its `family`.

    The parameters are `family` and those of every law, under names such as `weibull_shape`.
    """

    _laws: list[LifetimeLaw]

    def __init__(self, laws: Mapping[str, LifetimeLaw], family: ArrayLike) -> None:
        named = {f"{k}_{name}": v for k, law in laws.items() for name, v in law.parameters.items()}
        Law.__init__(self, {**named, "family": family})
        self._values["location"] = np.zeros(())
        self._set(
            family=" or ".join(laws),
            _laws=list(laws.values()),
            _infinite_mean=next(filter(None, (law._infinite_mean for law in laws.values())), None),
        )

    def _each(self, change: Callable[[LifetimeLaw], LifetimeLaw], base: Any = None) -> Self:
        law = base or copy.copy(self)
        law._set(_laws=[change(each) for each in self._laws])
        return law

    def take(self, index: Any) -> Self:
        return self._each(
            lambda law: law.take(index) if law.draws > 1 else law, super().take(index)
        )

    def at_severity(self, factor: ArrayLike) -> Self:
        return self._each(lambda law: law.at_severity(factor))

    def at_stress(self, stress: ArrayLike | None) -> Self:
        return self._each(lambda law: law.at_stress(stress))

    @property
    def width(self) -> int:
        return max(law.width for law in self._laws)

    def _parts(self) -> Iterator[tuple[Any, LifetimeLaw]]:
        """Yield the rows of each family that has draws, and their law."""
        chosen = self._per_draw(self._values["family"])
        for place, law in enumerate(self._laws):
            if (rows := np.flatnonzero(chosen == place)).size:
                yield rows, law.take(rows % law.draws)

    def _by_family(self, work: Callable[[Any, Any], Array]) -> Array:
        """Gather what `work` gives for each family's law and rows."""
        rows, values = zip(*((rows, work(law, rows)) for rows, law in self._parts()), strict=True)
        found = np.empty((self.draws, values[0].shape[1]))
        found[np.concatenate(rows)] = np.concatenate(values)
        return found

    def _at(self, method: str, u: Array) -> Array:
        u = self._per_draw(u)
        return self._by_family(
            lambda law, rows: getattr(law, method)(u[rows] - law.column("location"))
        )

    def _log_survival(self, u: Array) -> Array:
        return self._at("_log_survival", u)

    def _log_cdf(self, u: Array) -> Array:
        return self._at("_log_cdf", u)

    def _log_density(self, u: Array) -> Array:
        return self._at("_log_density", u)

    def _quantile(self, probability: Array) -> Array:
        given = self._per_draw(np.atleast_2d(probability))
        return self._by_family(lambda law, rows: law.log_quantile(given[rows]))

    def sample(self, units: int, rng: np.random.Generator) -> Array:
        return self._by_family(lambda law, _: law.sample(units, rng))

    def typical_life(self) -> float:
        return max(self._parts(), key=lambda part: len(part[0]))[1].typical_life()

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        reasons = (law.infinite_mean(fleet_size) for _, law in self._parts())
        return next(filter(None, reasons), self._infinite_mean)
