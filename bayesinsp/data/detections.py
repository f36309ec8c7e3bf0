"""Trials of an inspection method on cracks of known size."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted
from bayesinsp.data.records import Records


class Detections(Records):
    """One row per trial: the crack's `size`, and either `hit` (was it found?) or its `signal`.

    >>> Detections([0.5, 1.0, 2.0], hit=[0, 1, 1])
    <Detections: 3 cracks: 2 hits, 1 miss>
    """

    _layout = "detections"

    size: np.ndarray
    hit: np.ndarray | None
    signal: np.ndarray | None

    def __init__(
        self,
        size: ArrayLike,
        hit: ArrayLike | None = None,
        signal: ArrayLike | None = None,
        *,
        source: str = "detections",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if (hit is None) == (signal is None):
            raise InputError(f"{source}: give exactly one of hit and signal.")
        self._begin(size, source, rows, notes)
        self._require_rows()
        self._store(size=self._numbers("size", size), hit=None, signal=None)
        self._require_positive("size", self.size)
        if hit is not None:
            hits = self._numbers("hit", hit)
            self._refuse(
                (hits != 0) & (hits != 1),
                lambda at: f"hit is {hits[at]:g}. Give 1 for a crack found and 0 for one missed.",
            )
            self._store(hit=hits == 1)
        else:
            signals = self._numbers("signal", signal)
            self._refuse(
                ~np.isfinite(signals),
                lambda at: (
                    "the signal is missing or infinite. For one lost in the noise give the floor, "
                    "and for a saturated one the ceiling."
                ),
            )
            self._store(signal=signals)

    def describe(self) -> str:
        if self.hit is None:
            sizes = f"sizes {self.size.min():g} to {self.size.max():g}"
            return f"{counted(len(self), 'signal reading')}: {sizes}"
        hits = int(self.hit.sum())
        outcomes = f"{counted(hits, 'hit')}, {counted(len(self) - hits, 'miss')}"
        return f"{counted(len(self), 'crack')}: {outcomes}"

    def _tidy(self) -> dict[str, np.ndarray]:
        if self.hit is None:
            return {"size": self.size, "signal": np.asarray(self.signal)}
        return {"size": self.size, "hit": self.hit.astype(int)}
