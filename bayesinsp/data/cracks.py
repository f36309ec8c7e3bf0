"""Readings of crack size against time on tested specimens."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.text import counted
from bayesinsp.data.records import Records


class Cracks(Records):
    """One row per reading, in the order given, which need not be the order in time.

    `specimens` holds the names in order of first appearance, and `specimen_index` each reading's
    place among them.

    >>> Cracks(["A", "A", "B", "B"], time=[0, 10, 0, 10], size=[1.0, 1.4, 1.0, 1.6])
    <Cracks: 2 specimens, 4 readings: times 0 to 10, sizes 1 to 1.6>
    """

    _layout = "cracks"

    specimen: np.ndarray
    time: np.ndarray
    size: np.ndarray
    specimens: tuple[str, ...]
    specimen_index: np.ndarray

    def __init__(
        self,
        specimen: ArrayLike,
        time: ArrayLike,
        size: ArrayLike,
        *,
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

    def describe(self) -> str:
        return (
            f"{counted(len(self.specimens), 'specimen')}, {counted(len(self), 'reading')}: "
            f"times {self.time.min():g} to {self.time.max():g}, "
            f"sizes {self.size.min():g} to {self.size.max():g}"
        )

    def _tidy(self) -> dict[str, np.ndarray]:
        return {"specimen": self.specimen, "time": self.time, "size": self.size}
