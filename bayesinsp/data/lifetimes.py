"""Lives of tested units: failures, survivors, and failures known only within an interval."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted
from bayesinsp.data.records import Records, stress_phrase

_COLUMNS = ("lower", "upper", "count", "entry")
_LARGEST_COUNT = 1e9


class Lifetimes(Records):
    """Lives: each row says that the life of `count` units lies between `lower` and `upper`.

    Parameters
    ----------
    lower, upper
        Ages. A failure has equal bounds, a survivor an infinite (or NaN) `upper`, and a crack found
        at the first inspection a `lower` of 0. Without `upper`, every row is a failure.
    count
        The number of units; 1 unless given.
    entry
        The age at which a unit was first watched, and known to be sound.
    stress
        The stress range of each row's test.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> Lifetimes([5, 7, 8], [5, 7, float("inf")], count=[1, 1, 3])
    <Lifetimes: 5 units: 2 failures, 3 survivors>
    """

    _layout = "lifetimes"

    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray
    entry: np.ndarray
    stress: np.ndarray | None = None

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        stress: ArrayLike | None = None,
        source: str = "lifetimes",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._begin(lower, source, rows, notes)
        lowers = self._numbers("lower", lower)
        uppers = lowers if upper is None else self._numbers("upper", upper)
        self._store(
            lower=lowers,
            upper=np.where(np.isnan(uppers), np.inf, uppers),
            count=self._numbers("count", 1 if count is None else count),
            entry=self._numbers("entry", 0 if entry is None else entry),
        )
        self._store_stress(stress)
        self._check_counts()
        self._set_aside(self.count == 0, "the count is 0", (*_COLUMNS, "stress"))
        self._check_bounds()
        self._check_entry()
        unused = self.survived & (self.lower == 0)
        self._set_aside(unused, "a survivor at age 0 tells nothing", (*_COLUMNS, "stress"))
        self._store(count=self.count.astype(np.int64))

    @classmethod
    def from_failures(cls, failures: ArrayLike, survivors: ArrayLike = ()) -> Lifetimes:
        """Take the ages at failure, and the ages that the unfailed units reached."""
        failed = cls(failures, source="failures")
        return failed.joined(cls(survivors, np.inf, source="survivors"))

    @property
    def exact(self) -> np.ndarray:
        """Which rows are failures at a known age."""
        return self.lower == self.upper

    @property
    def survived(self) -> np.ndarray:
        """Which rows had not failed when last seen."""
        return np.isinf(self.upper)

    @property
    def interval(self) -> np.ndarray:
        """Which rows failed between two ages, those found at the first inspection included."""
        return ~(self.exact | self.survived)

    @property
    def last_sound(self) -> np.ndarray:
        """The latest age at which each row is known to have been sound: `lower`, or `entry`."""
        return np.maximum(self.lower, self.entry)

    @property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """The number of units that did not survive, whether or not their exact life is known."""
        return int(self.count[~self.survived].sum())

    def merged(self) -> Lifetimes:
        """Return the same data sorted by age, with tied rows merged into their count."""
        stress = np.ones(len(self)) if self.stress is None else self.stress
        order = np.lexsort((stress, self.entry, self.upper, self.lower))
        keys = np.stack([self.lower, self.upper, self.entry, stress])[:, order]
        new = np.ones(len(self), dtype=bool)
        new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
        lower, upper, entry, stress = keys[:, new]
        count = np.bincount(np.cumsum(new) - 1, self.count[order])
        return Lifetimes(
            lower,
            upper,
            count,
            entry,
            stress=None if self.stress is None else stress,
            source=self.source,
            rows=self.rows[order][new],
            notes=self.notes,
        )

    def joined(self, other: Lifetimes) -> Lifetimes:
        """Return these rows followed by those of `other`."""
        columns = [np.append(getattr(self, name), getattr(other, name)) for name in _COLUMNS]
        stresses = [part.stress for part in (self, other) if part.stress is not None]
        stress = np.concatenate(stresses) if any(map(len, stresses)) else None
        if stress is not None and len(stress) != len(self) + len(other):
            raise InputError(
                f"Only one of {self.source} and {other.source} has stresses. Give both, or neither."
            )
        return Lifetimes(*columns, stress=stress, notes=self.notes + other.notes)

    def describe(self) -> str:
        left_censored = self.interval & (self.lower == 0)
        between = int(self.count[self.interval & ~left_censored].sum())
        parts = []
        if self.exact.any() or not self.interval.any():
            parts.append(counted(int(self.count[self.exact].sum()), "failure"))
        if left_censored.any():
            parts.append(f"{self.count[left_censored].sum():,} left-censored")
        if between:
            parts.append(f"{between:,} in {'an interval' if between == 1 else 'intervals'}")
        parts.append(counted(self.units - self.failures, "survivor"))
        late = int(self.count[self.entry > 0].sum())
        ending = f"; {late:,} entered late" if late else ""
        return (
            f"{counted(self.units, 'unit')}: {', '.join(parts)}{ending}{stress_phrase(self.stress)}"
        )

    def _tidy(self) -> dict[str, np.ndarray]:
        upper = np.where(self.survived, np.nan, self.upper)
        columns = {"lower": self.lower, "upper": upper, "count": self.count}
        columns |= {"entry": self.entry} if self.entry.any() else {}
        return columns if self.stress is None else columns | {"stress": self.stress}

    def _canonical(self) -> Lifetimes:
        return self.merged()

    def _check_counts(self) -> None:
        count = self.count
        self._require_positive("count", count, or_zero=True)
        self._refuse(
            (count != np.round(count)) | (count > _LARGEST_COUNT),
            lambda at: (
                f"the count is {count[at]:g}. "
                f"Give a whole number of units, up to the limit of {_LARGEST_COUNT:,.0f}."
            ),
        )

    def _check_bounds(self) -> None:
        lower, upper = self.lower, self.upper
        self._refuse(
            np.isfinite(lower) & (lower == upper) & (upper <= 0),
            lambda at: (
                f"the life is {upper[at]:g}, but it must be above 0. Give the age at failure; "
                "for a crack found at the first inspection, give lower = 0 and upper = that age."
            ),
        )
        self._require_positive("age", lower, or_zero=True)
        self._refuse(
            upper < lower,
            lambda at: (
                f"the upper bound {upper[at]:g} is below the lower bound {lower[at]:g}. "
                "Swap them, or leave the upper one empty for a survivor."
            ),
        )

    def _check_entry(self) -> None:
        lower, upper, entry = self.lower, self.upper, self.entry
        self._require_positive("entry", entry, or_zero=True)
        left_censored = self.interval & (lower == 0)
        self._refuse(
            (upper <= entry) | ((lower < entry) & ~left_censored),
            lambda at: (
                f"the unit was first watched at age {entry[at]:g}, which is not before its "
                f"recorded age of {(upper if left_censored[at] else lower)[at]:g}. "
                "Count both ages from new."
            ),
        )
