"""Trials of an inspection method on cracks of known size."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted
from bayesinsp.data.records import Records


class Detections(Records):
    """Trials of an inspection: one row for each.

    Parameters
    ----------
    size
        The crack's size. 0 is a site with no crack, where a hit is a false call.
    hit, signal
        Whether it was found, or its signal. Give one.
    crack, inspector
        The name of each trial's crack, and of who made it. They are kept as None where they tell
        nothing: if no crack has two trials, or there is one inspector.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> Detections([0.5, 1.0, 2.0], hit=[0, 1, 1])
    <Detections: 3 cracks: 2 hits, 1 miss>
    """

    _layout = "detections"

    size: np.ndarray
    hit: np.ndarray | None
    signal: np.ndarray | None
    crack: np.ndarray | None = None
    inspector: np.ndarray | None = None

    def __init__(
        self,
        size: ArrayLike,
        hit: ArrayLike | None = None,
        signal: ArrayLike | None = None,
        *,
        crack: ArrayLike | None = None,
        inspector: ArrayLike | None = None,
        source: str = "detections",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if (hit is None) == (signal is None):
            raise InputError(f"{source}: give exactly one of hit and signal.")
        self._begin(size, source, rows, notes)
        self._require_rows()
        self._store(size=self._numbers("size", size), hit=None, signal=None)
        self._require_positive("size", self.size, or_zero=True)
        for role, given in (("crack", crack), ("inspector", inspector)):
            names, index = ((), self.rows) if given is None else self._names(role, given)
            if role == "crack" and names:
                self._one_each("size", self.size, index, role)
                names = tuple(str(number + 1) for number in range(len(names)))
            if len(names) > 1 and (role == "inspector" or len(names) < len(self)):
                self._store(**{role: np.array(names, dtype=object)[index]})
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
        cracked = self.size > 0
        trials, sizes = int(cracked.sum()), self.size[cracked] if cracked.any() else self.size
        if self.hit is None:
            text = f"{counted(trials, 'signal reading')}: sizes {sizes.min():g} to {sizes.max():g}"
        else:
            hits = int(self.hit[cracked].sum())
            text = f"{counted(trials, 'crack' if self.crack is None else 'trial')}: "
            text += f"{counted(hits, 'hit')}, {counted(trials - hits, 'miss')}"
        for role, names in self._shared().items():
            text += f"; {counted(len(set(names[cracked])), role)}"
        return text + f"; {len(self) - trials:,} on sites with no crack" * (trials < len(self))

    def cracked(self) -> Detections:
        """Return the trials on cracks, without the sites that have none."""
        if (kept := self.size > 0).all():
            return self
        if not kept.any():
            raise InputError(f"{self.source}: every size is 0. Add trials on cracks.")
        columns: dict[str, Any] = {name: column[kept] for name, column in self._tidy().items()}
        return Detections(**columns, source=self.source, rows=self.rows[kept])

    def _shared(self) -> dict[str, np.ndarray]:
        columns = {"crack": self.crack, "inspector": self.inspector}
        return {role: names for role, names in columns.items() if names is not None}

    def _tidy(self) -> dict[str, np.ndarray]:
        shared = self._shared()
        if self.inspector is not None:  # without it, the reader would pair cracks by their size
            shared = {"crack": np.arange(1, len(self) + 1)} | shared
        if self.hit is None:
            return {"size": self.size, "signal": np.asarray(self.signal)} | shared
        return {"size": self.size, "hit": self.hit.astype(int)} | shared
