"""Readings of crack size against time on tested specimens."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.text import counted
from bayesinsp.data.records import Records, stress_phrase


class Cracks(Records):
    """Readings of crack size: one row for each, in any order.

    `specimens` holds the names in order of first appearance, and `specimen_index` each reading's
    place among them.

    Parameters
    ----------
    specimen
        The name of each reading's specimen.
    time
        The time since the crack had its initial size.
    size
        The crack's size then.
    stress
        The stress range, or for a compact specimen the load range, which is the same throughout a
        specimen.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> Cracks(["A", "A", "B", "B"], time=[0, 10, 0, 10], size=[1.0, 1.4, 1.0, 1.6])
    <Cracks: 2 specimens, 4 readings: times 0 to 10, sizes 1 to 1.6>
    """

    _layout = "cracks"

    specimen: np.ndarray
    time: np.ndarray
    size: np.ndarray
    stress: np.ndarray | None = None
    specimens: tuple[str, ...]
    specimen_index: np.ndarray

    def __init__(
        self,
        specimen: ArrayLike,
        time: ArrayLike,
        size: ArrayLike,
        *,
        stress: ArrayLike | None = None,
        source: str = "cracks",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._begin(time, source, rows, notes)
        self._require_rows()
        names, index = self._names("specimen", specimen)
        self._store(
            specimen=np.array(names, dtype=object)[index],
            specimens=names,
            specimen_index=index,
            time=self._numbers("time", time),
            size=self._numbers("size", size),
        )
        self._require_positive("time", self.time, or_zero=True)
        self._require_positive("size", self.size)
        self._store_stress(stress)
        if self.stress is not None:
            self._one_each("stress", self.stress, index, "specimen")

    def take(self, rows: np.ndarray, names: ArrayLike | None = None) -> Cracks:
        """Return some of the readings, perhaps under other specimens' names."""
        stress = None if self.stress is None else self.stress[rows]
        names = self.specimen[rows] if names is None else names
        return Cracks(names, self.time[rows], self.size[rows], stress=stress)

    def stress_of(self, specimen: int) -> float | None:
        return (
            None if self.stress is None else float(self.stress[self.specimen_index == specimen][0])
        )

    def describe(self) -> str:
        return (
            f"{counted(len(self.specimens), 'specimen')}, {counted(len(self), 'reading')}: "
            f"times {self.time.min():g} to {self.time.max():g}, "
            f"sizes {self.size.min():g} to {self.size.max():g}{stress_phrase(self.stress)}"
        )

    def _tidy(self) -> dict[str, np.ndarray]:
        columns = {"specimen": self.specimen, "time": self.time, "size": self.size}
        return columns if self.stress is None else columns | {"stress": self.stress}
