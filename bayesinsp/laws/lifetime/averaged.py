"""The law of lives whose family is uncertain."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import Law
from bayesinsp.laws.lifetime.base import LifetimeLaw


class AveragedLaw(LifetimeLaw):
    """Each draw follows one of `laws`: the one whose place among them is its `family`.

    The parameters are `family` and those of every law, under names such as `weibull_shape`.
    """

    _kinds: list[type[LifetimeLaw]]

    def __init__(self, laws: Mapping[str, LifetimeLaw], family: ArrayLike) -> None:
        named = {f"{k}_{name}": v for k, law in laws.items() for name, v in law.parameters.items()}
        Law.__init__(self, {**named, "family": family})
        chosen, each = self._values["family"].astype(np.intp), laws.values()
        spreads: Any = [law.parameters.get(law.spread_name() or "", 1.0) for law in each]
        self._values["spread"] = np.asarray(np.choose(chosen, spreads))
        self._values["location"] = np.asarray(np.choose(chosen, [law.location for law in each]))
        self._set(
            family=" or ".join(laws),
            _kinds=[type(law) for law in each],
            _infinite_mean=next(filter(None, (law._infinite_mean for law in each)), None),
        )

    def _parts(self) -> Iterator[tuple[Any, LifetimeLaw]]:
        """Yield the rows of each family that has draws, and their law about a location of 0."""
        chosen, spreads = (self._per_draw(self._values[name]) for name in ("family", "spread"))
        for place, kind in enumerate(self._kinds):
            if (rows := np.flatnonzero(chosen == place)).size:
                yield rows, kind.from_location(0.0, spreads[rows])

    def _by_family(self, method: str, given: Array) -> Array:
        given = self._per_draw(np.atleast_2d(given))
        found = np.empty(given.shape)
        for rows, law in self._parts():
            found[rows] = getattr(law, method)(given[rows])
        return found

    def _log_survival(self, u: Array) -> Array:
        return self._by_family("_log_survival", u)

    def _log_cdf(self, u: Array) -> Array:
        return self._by_family("_log_cdf", u)

    def _log_density(self, u: Array) -> Array:
        return self._by_family("_log_density", u)

    def _quantile(self, probability: Array) -> Array:
        return self._by_family("_quantile", probability)

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        reasons = (law.infinite_mean(fleet_size) for _, law in self._parts())
        return next(filter(None, reasons), self._infinite_mean)
