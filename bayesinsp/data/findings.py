"""Inspection records of units in service."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError, suggest
from bayesinsp.core.text import counted, quoted
from bayesinsp.data.records import Records

RESULTS = ("clear", "crack", "repaired", "failed")
_CLEAR, _CRACK, _REPAIRED, _FAILED = range(4)
_COLUMNS = ("unit", "unit_index", "time", "result", "size", "severity")


class Findings(Records):
    """Records of units in service: one row for each. A repeated record counts once.

    `units` holds the names in order of first appearance, and `unit_index` each record's place among
    them.

    Parameters
    ----------
    unit
        The unit's name.
    time
        Its total time in service, which a repair does not reset.
    result
        "clear", "crack", "repaired" or "failed".
    size
        The crack's measured size, or NaN.
    severity
        The unit's stress over the study's: 1 unless one of its records gives another.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> Findings(["A", "A", "B"], [10, 20, 20], ["clear", "crack", "clear"])
    <Findings: 2 units, 3 records: 2 clear, 1 crack>
    """

    _layout = "findings"

    unit: np.ndarray
    time: np.ndarray
    result: np.ndarray
    size: np.ndarray
    severity: np.ndarray
    units: tuple[str, ...]
    unit_index: np.ndarray

    def __init__(
        self,
        unit: ArrayLike,
        time: ArrayLike,
        result: ArrayLike,
        size: ArrayLike | None = None,
        *,
        severity: ArrayLike | None = None,
        source: str = "findings",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._begin(time, source, rows, notes)
        self._require_rows()
        names, index = self._names("unit", unit)
        codes = self._result_codes(result)
        self._store(
            unit=np.array(names, dtype=object)[index],
            units=names,
            unit_index=index,
            time=self._numbers("time", time),
            result=np.array(RESULTS, dtype=object)[codes],
            size=self._numbers("size", np.nan if size is None else size),
        )
        given = self._numbers("severity", np.nan if severity is None else severity)
        self._require_positive("severity", np.where(np.isnan(given), 1, given))
        self._store(severity=np.nan_to_num(self._one_each("severity", given, index, "unit"), nan=1))
        self._check_records(codes)
        self._check_histories(codes)

    def describe(self) -> str:
        tally = {word: int((self.result == word).sum()) for word in RESULTS}
        results = ", ".join(f"{number:,} {word}" for word, number in tally.items() if number)
        return f"{counted(len(self.units), 'unit')}, {counted(len(self), 'record')}: {results}"

    def _tidy(self) -> dict[str, np.ndarray]:
        columns = {"unit": self.unit, "time": self.time, "result": self.result, "size": self.size}
        return columns | {"severity": self.severity} if (self.severity != 1).any() else columns

    def _result_codes(self, result: ArrayLike) -> np.ndarray:
        words, index = self._names("result", result)
        known = {word: code for code, word in enumerate(RESULTS)}
        codes = np.array([known.get(word.lower(), -1) for word in words])[index]
        self._refuse(
            codes < 0,
            lambda at: (
                f"the result {quoted(words[index[at]])} is unknown. "
                f"{suggest(words[index[at]][:40], RESULTS)}"
            ),
        )
        return codes

    def _check_records(self, codes: np.ndarray) -> None:
        self._require_positive("time", self.time, or_zero=True)
        self._refuse(
            (codes == _FAILED) & (self.time == 0),
            lambda at: "the unit failed at time 0. Give its total time in service.",
        )
        self._store(size=np.where((codes == _CLEAR) & (self.size == 0), np.nan, self.size))
        measured = ~np.isnan(self.size)
        self._refuse(
            measured & (codes == _CLEAR),
            lambda at: (
                f"the result is clear, but a size of {self.size[at]:g} is given. "
                'Leave the size empty, or change the result to "crack".'
            ),
        )
        self._refuse(
            measured & ~(np.isfinite(self.size) & (self.size > 0)),
            lambda at: (
                f"the size is {self.size[at]:g}. "
                "Give a finite number above 0, or leave it empty if it was not measured."
            ),
        )

    def _check_histories(self, codes: np.ndarray) -> None:
        # Within one unit and age the sizes come first, so that any two that differ are neighbours.
        order = np.lexsort((codes, self.size, self.time, self.unit_index))
        early, late = order[:-1], order[1:]
        same_unit = self.unit_index[early] == self.unit_index[late]
        same_age = same_unit & (self.time[early] == self.time[late])
        found = (codes == _CRACK) | (codes == _REPAIRED)
        differ = (codes[early] != codes[late]) & ~(found[early] & found[late])
        for at in np.flatnonzero(same_age & differ)[:1]:
            first, second = early[at], late[at]
            raise InputError(
                f"{self.place(first, second)}: unit {quoted(self.unit[first])} has contradictory "
                f'results at time {self.time[first]:g}, "{self.result[first]}" and '
                f'"{self.result[second]}". Keep the right one.'
            )
        for at in np.flatnonzero(same_age & (self.size[early] < self.size[late]))[:1]:
            first, second = early[at], late[at]
            raise InputError(
                f"{self.place(first, second)}: unit {quoted(self.unit[first])} has contradictory "
                f"sizes at time {self.time[first]:g}, {self.size[first]:g} and "
                f"{self.size[second]:g}. Keep one, or give their mean."
            )
        for at in np.flatnonzero(same_unit & ~same_age & (codes[early] == _FAILED))[:1]:
            first, second = early[at], late[at]
            raise InputError(
                f"{self.place(first, second)}: unit {quoted(self.unit[first])} has a record at "
                f"time {self.time[second]:g}, after it failed at {self.time[first]:g}. "
                "Correct the times, or give a replacement a name of its own."
            )
        visit = np.cumsum(np.append(True, ~same_age))
        repeated = np.ones(len(self), dtype=bool)
        repeated[order[np.unique(visit * len(RESULTS) + codes[order], return_index=True)[1]]] = 0
        self._set_aside(repeated, "the same unit, time and result are on another row", _COLUMNS)
