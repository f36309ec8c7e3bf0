"""Crack growth tests as laboratories report them: da/dN against ΔK."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.text import counted
from bayesinsp.data.records import Records


class GrowthRates(Records):
    """One row for each measured rate. The rows of one specimen share its rate constant.

    Parameters
    ----------
    delta_k
        The stress intensity range, in the study's units of stress and size.
    rate
        da/dN: the growth in one cycle.
    specimen
        The name of each row's specimen. Without it, all rows are one test.
    weight
        How much each row counts in its specimen's constant, such as the cycles that it stands for.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> GrowthRates([200, 400, 250], [1e-6, 8e-6, 2e-6], ["A", "A", "B"])
    <GrowthRates: 2 specimens, 3 rates: ΔK 200 to 400, da/dN 1e-06 to 8e-06>
    """

    _layout = "rates"

    delta_k: np.ndarray
    rate: np.ndarray
    weight: np.ndarray
    specimen: np.ndarray
    specimens: tuple[str, ...]
    specimen_index: np.ndarray

    def __init__(
        self,
        delta_k: ArrayLike,
        rate: ArrayLike,
        specimen: ArrayLike = "1",
        weight: ArrayLike = 1.0,
        *,
        source: str = "rates",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._begin(rate, source, rows, notes)
        self._require_rows()
        names, index = self._names("specimen", specimen)
        self._store(
            specimen=np.array(names, dtype=object)[index], specimens=names, specimen_index=index
        )
        for name, values in (("delta_k", delta_k), ("rate", rate), ("weight", weight)):
            self._store(**{name: self._numbers(name, values)})
            self._require_positive(name, getattr(self, name))

    def take(self, rows: np.ndarray, names: ArrayLike) -> GrowthRates:
        """Return some of the rows, under these specimens' names."""
        return GrowthRates(self.delta_k[rows], self.rate[rows], names, self.weight[rows])

    def describe(self) -> str:
        return (
            f"{counted(len(self.specimens), 'specimen')}, {counted(len(self), 'rate')}: "
            f"ΔK {self.delta_k.min():g} to {self.delta_k.max():g}, "
            f"da/dN {self.rate.min():g} to {self.rate.max():g}"
        )

    def _tidy(self) -> dict[str, np.ndarray]:
        columns = {"specimen": self.specimen, "delta_k": self.delta_k, "rate": self.rate}
        return columns | {"weight": self.weight} if (self.weight != 1).any() else columns
