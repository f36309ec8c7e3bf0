"""What the four kinds of data share: their origin, checks that name a row, and tidy output."""

from __future__ import annotations

import csv
import hashlib
import io
import math
import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable, quoted, spreadsheet_safe
from bayesinsp.data.rows import name_rows

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 20_000


def number_text(value: float) -> str:
    """Return the shortest text that reads back as `value`; nothing for NaN or infinity."""
    return repr(float(value)).removesuffix(".0") if math.isfinite(value) else ""


class Records(ABC):
    """Checked, read-only rows of data.

    `source` names where they came from and `rows` holds each one's row number there. `notes` says
    what was assumed in reading them, and which rows were set aside.
    """

    _layout: ClassVar[str]  # the reader's name for this kind of data

    source: str
    rows: np.ndarray
    notes: tuple[str, ...]

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Mapping[str, str] | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        failed_value: str | float | None = None,
        as_of: date | str | None = None,
    ) -> Self:
        """Read a CSV or text file, or a workbook (.xlsx, .xls or .ods).

        The options override what is detected: `columns` maps a role to a heading, `sheet` names a
        workbook's sheet, `decimal` is "." or ",", and `failed_value` is the status of a failure.
        Where lives are given by dates, `as_of` is when the units with no end were last seen.
        """
        from bayesinsp.data.reading.reader import Reader

        reader = Reader(cls._layout, printable(str(path)), columns, decimal, failed_value, as_of)
        return cls._from_fields(reader.file(Path(path), sheet, encoding))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
        failed_value: str | float | None = None,
        as_of: date | str | None = None,
    ) -> Self:
        """Take a DataFrame in any layout that `read` takes. Messages count its rows from 1."""
        from bayesinsp.data.reading.reader import Reader

        reader = Reader(cls._layout, "the table", columns, decimal, failed_value, as_of)
        return cls._from_fields(reader.frame(frame))

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> Self:
        records = cls(**fields)
        if not len(records):
            raise InputError(
                f"{records.source}: no row holds a unit with an age above 0. Give at least one."
            )
        return records

    @abstractmethod
    def describe(self) -> str:
        """Say in one line what the data hold."""

    @abstractmethod
    def _tidy(self) -> dict[str, np.ndarray]:
        """Return the tidy columns by heading."""

    def to_frame(self) -> pd.DataFrame:
        """Return the tidy columns."""
        import pandas as pd

        return pd.DataFrame({name: column.copy() for name, column in self._tidy().items()})

    @cached_property
    def sha256(self) -> str:
        """The SHA-256 of the tidy content, which does not depend on how a file was saved."""
        digest = hashlib.sha256()
        for piece in _csv_pieces(self._canonical()):
            digest.update(piece.encode())
        return digest.hexdigest()

    def matches(self, saved: Records) -> bool:
        """Whether `saved` holds the same data. It may leave out a stress that never changes."""
        if self.sha256 == saved.sha256:
            return True
        ours, theirs = self._canonical()._tidy(), saved._canonical()._tidy()
        if "stress" in theirs or len(np.unique(ours.pop("stress", []))) != 1:
            return False
        return self._canonical().to_frame()[list(ours)].equals(saved._canonical().to_frame())

    def place(self, *positions: int) -> str:
        """Name the source and the rows of the records at `positions`, to begin a message."""
        return f"{self.source}, {name_rows(self.rows[list(positions)])}"

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.describe()}>"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._store(**state)

    def _canonical(self) -> Records:
        return self

    def _store(self, **values: object) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(values)

    def _begin(self, first: Any, source: str, rows: ArrayLike | None, notes: Iterable[str]) -> None:
        """Record the origin; `first` is the column that sets the number of rows."""
        if isinstance(first, str | bytes) or not hasattr(first, "__len__") or np.isscalar(first):
            raise InputError(f"{source}: {quoted(first)} is not a list. Give one value per row.")
        length = len(first) if getattr(first, "ndim", 1) else 0
        limits.ROWS.check(length, source, "Use fewer rows.")
        numbers = np.arange(1, length + 1) if rows is None else np.array(rows, dtype=np.int64)
        self._store(source=source, rows=numbers, notes=tuple(notes))

    def _check_shape(self, name: str, column: np.ndarray) -> None:
        if column.shape != (len(self),):
            raise InputError(
                f"{self.source}: {name} has shape {column.shape}, but there are {len(self)} rows. "
                "Give one value per row."
            )

    def _numbers(self, name: str, values: Any) -> np.ndarray:
        """Return one column as a new float array; a single number stands for every row."""
        try:
            if np.asarray(values).dtype.kind in "mMc":
                raise TypeError("dates, durations and complex numbers are not taken")
            column = np.ma.filled(np.ma.array(values, dtype=float), np.nan) + 0.0
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{self.source}: {name} must hold plain numbers ({printable(str(error)[:80])})."
            ) from None
        if column.ndim == 0:
            column = np.full(len(self), column)
        self._check_shape(name, column)
        return column

    def _names(self, name: str, values: Any) -> tuple[tuple[str, ...], np.ndarray]:
        """Return the distinct names in order of first appearance, and each row's place in them."""
        column = np.asarray(values, dtype=object)
        if column.ndim == 0:
            column = np.full(len(self), values, dtype=object)
        self._check_shape(name, column)
        texts = [value if type(value) is str else _name_text(value) for value in column]
        names: dict[str, int] = {}
        codes = {
            text: names.setdefault(_tidy_name(text), len(names)) for text in dict.fromkeys(texts)
        }
        index = np.fromiter(map(codes.__getitem__, texts), np.intp, len(texts))
        self._refuse(index == names.get("", -1), lambda at: f"the {name} is empty. Fill it in.")
        if name != "result" and len({text.casefold() for text in names}) < len(names):
            self._note(f"Some {name}s' names differ only in letter case; they were kept apart.")
        return tuple(names), index

    def _refuse(self, bad: np.ndarray, message: Callable[[int], str]) -> None:
        """Raise for the first row where `bad` holds."""
        if bad.any():
            first, *others = np.flatnonzero(bad).tolist()
            rest = np.setdiff1d(self.rows[others], self.rows[first])
            also = f" The same goes for {name_rows(rest)}." if len(rest) else ""
            raise InputError(f"{self.place(first)}: {message(first)}{also}")

    def _require_positive(self, name: str, values: np.ndarray, *, or_zero: bool = False) -> None:
        good = np.isfinite(values) & ((values >= 0) if or_zero else (values > 0))
        bound = "of 0 or more" if or_zero else "above 0"
        self._refuse(
            ~good,
            lambda at: (
                f"the {name} is {'missing' if np.isnan(values[at]) else f'{values[at]:g}'}. "
                f"Give a finite number {bound}, or remove the row."
            ),
        )

    def _store_stress(self, stress: ArrayLike | None) -> None:
        self._store(stress=None if stress is None else self._numbers("stress", stress))
        if stress is not None:
            self._require_positive("stress", self.__dict__["stress"])

    def _one_each(self, name: str, values: np.ndarray, index: np.ndarray, owner: str) -> np.ndarray:
        """Return the one value of each row's `owner`, or NaN, and refuse an owner with two."""
        given = np.flatnonzero(~np.isnan(values))[::-1]
        first = np.full(index.max() + 1, np.nan)
        first[index[given]] = values[given]
        self._refuse(
            ~np.isnan(values) & (values != first[index]),
            lambda at: (
                f"the {name} is {values[at]:g}, but {first[index[at]]:g} on an earlier row of the "
                f'same {owner}. Give each {owner} one {name}, or columns = {{ {name} = "none" }}.'
            ),
        )
        return first[index]

    def _require_rows(self) -> None:
        if not len(self):
            raise InputError(f"{self.source}: there are no rows of data. Give at least one.")

    def _note(self, sentence: str) -> None:
        self._store(notes=(*self.notes, sentence))

    def _set_aside(self, unused: np.ndarray, reason: str, columns: Iterable[str]) -> None:
        if unused.any():
            self._note(f"Set aside {name_rows(self.rows[unused])}: {reason}.")
            kept = [name for name in (*columns, "rows") if getattr(self, name) is not None]
            self._store(**{name: getattr(self, name)[~unused] for name in kept})


def stress_phrase(stress: np.ndarray | None) -> str:
    """Return the end of a description of data that may have stresses."""
    levels = np.unique([] if stress is None else stress)
    if len(levels) < 2:
        return f"; stress {levels[0]:g}" if len(levels) else ""
    return f"; {len(levels):,} stresses from {levels[0]:g} to {levels[-1]:g}"


def _tidy_name(text: str) -> str:
    return printable(unicodedata.normalize("NFC", " ".join(text.split())))


def _name_text(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else str(value)


def _csv_pieces(records: Records) -> Iterator[str]:
    columns = records._tidy()
    yield ",".join(columns) + "\n"
    for start in range(0, len(records), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns.values()]
        piece = io.StringIO()
        csv.writer(piece, lineterminator="\n").writerows(zip(*cells, strict=True))
        yield piece.getvalue()


def _cells(column: np.ndarray) -> Iterator[str]:
    write: Callable[[Any], str] = spreadsheet_safe if column.dtype == object else number_text
    return map(write, column.tolist())


def tidy_csv(records: Records) -> str:
    """Return the data as tidy CSV, which reads back exactly and is safe in a spreadsheet.

    The exception is a name that reads as a statistic or a comment ("mean", "total", "# 1"): the
    reader refuses its row, or sets it aside with a note.
    """
    return "".join(_csv_pieces(records))
