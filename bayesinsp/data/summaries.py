"""One summary per tested crack, in place of its readings."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted
from bayesinsp.data.records import Records

COLUMNS = ("log_rates", "log_spans", "log10_c", "initial_sizes", "ages", "found")
LARGEST = {"log_rates": 300.0, "log_spans": 6.0, "log10_c": 130.0}  # the antilogs must be numbers


class Summaries(Records):
    """One value for each specimen, in place of its readings.

    A column that was not given is None. With none at all there are no specimens.

    Parameters
    ----------
    log_rates, log10_c
        ln Q, or log10 C.
    log_spans
        ln ln(critical size / initial size).
    initial_sizes
        The cracks of a teardown.
    ages
        The age at which each of those had its size. It is grown backwards along the curve.
    found
        False for a site with no crack, whose size is then the least that would have been seen.
    source, rows, notes
        Where the data came from, each one's row there, and what was assumed; for messages.

    Examples
    --------
    >>> Summaries(log_rates=[-8.6, -8.4])
    <Summaries: 2 specimens: log_rates -8.6 to -8.4>
    """

    log_rates: np.ndarray | None
    log_spans: np.ndarray | None
    log10_c: np.ndarray | None
    initial_sizes: np.ndarray | None = None
    ages: np.ndarray | None = None
    found: np.ndarray | None = None

    def __init__(
        self,
        *,
        log_rates: ArrayLike | None = None,
        log_spans: ArrayLike | None = None,
        log10_c: ArrayLike | None = None,
        initial_sizes: ArrayLike | None = None,
        ages: ArrayLike | None = None,
        found: ArrayLike | None = None,
        source: str = "summaries",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if log_rates is not None and log10_c is not None:
            raise InputError(f"{source}: log_rates and log10_c both give the rate. Keep one.")
        if log_spans is not None and initial_sizes is not None:
            raise InputError(f"{source}: log_spans and initial_sizes say the same. Keep one.")
        if initial_sizes is None and (ages is not None or found is not None):
            raise InputError(f"{source}: ages and found describe initial_sizes. Give those too.")
        columns = zip(
            COLUMNS, (log_rates, log_spans, log10_c, initial_sizes, ages, found), strict=True
        )
        given = {name: values for name, values in columns if values is not None}
        self._begin(next(iter(given.values()), ()), source, rows, notes)
        self._store(**dict.fromkeys(COLUMNS))
        for name, values in given.items():
            self._require_rows()
            self._add(name, self._numbers(name, values))

    def _add(self, name: str, column: np.ndarray) -> None:
        if name in LARGEST:
            self._refuse(
                ~((column <= LARGEST[name]) & (column >= -LARGEST["log_rates"])),
                lambda at: f"{name} holds {column[at]:g}. Give the logarithm, as a finite number.",
            )
        elif name == "found":
            self._refuse(
                ~np.isin(column, (0, 1)), lambda _: "found is not true or false. Correct it."
            )
        else:
            self._require_positive(name[:-1].replace("_", " "), column, or_zero=name == "ages")
        self._store(**{name: column})

    @property
    def specimens(self) -> tuple[str, ...]:
        return tuple(str(row) for row in self.rows)

    def describe(self) -> str:
        ranges = [
            f"{name} {column.min():g}" + (f" to {column.max():g}" if np.ptp(column) else "")
            for name, column in self._tidy().items()
        ]
        return f"{counted(len(self), 'specimen')}: {', '.join(ranges)}" if ranges else "no tests"

    def _tidy(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in COLUMNS if getattr(self, name) is not None}
