"""A table whose columns are given roles and turned into numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count, islice
from operator import eq
from typing import Any, NoReturn

import numpy as np

from bayesinsp.core.errors import InputError, suggest
from bayesinsp.core.text import printable, quoted, spreadsheet_plain
from bayesinsp.data.reading import numbers, units, words
from bayesinsp.data.reading.body import Body
from bayesinsp.data.reading.grid import same_heading

Fields = dict[str, Any]  # the arguments of a container

_NO_COLUMN = ("", "none")
_WHOLE = re.compile(r"(life ?)?[(\[]?(cycles|flights|zyklen|lastspiele)([)\]]| to \w+)?", re.I)
_NUMBERED = re.compile(r"\w[\s_-]*(#|\b(no|nr|id|number)\.?)$|^(site|station|rig|position)$", re.I)
_MARK_NAMES = {".": "point", ",": "comma"}


def option(role: str, heading: str = "HEADING") -> str:
    """Return how to name a role's column, in a study file and on the command line."""
    heading = printable(heading[:40])
    typed = f"{role}={heading}"
    shell = typed if re.fullmatch(r"[\w.=-]+", typed) else f'"{typed}"'
    return f'columns = {{ {role} = "{heading}" }} (--columns {shell})'


class RoleTable:
    """Columns are known by position. `roles` holds those settled so far; None means "has none"."""

    def __init__(self, body: Body, source: str, separator: str, decimal: str | None) -> None:
        self.headings, self.columns, self.rows = body.headings, body.columns, body.rows
        self.notes, self.remarks = list(body.notes), body.remarks
        self.source, self.separator, self.decimal = source, separator, decimal
        self.roles: dict[str, int | None] = {}
        self.above, self.units = body.above, body.units
        self.spent: list[int] = []  # the columns that were used, though they have no role
        self.cautions: list[str] = []

    def add(self, heading: str, cells: list[str], unit: str = "") -> int:
        """Add a column that was worked out from others, and return its position."""
        self.headings, self.columns = [*self.headings, heading], [*self.columns, cells]
        self.above, self.units = [*self.above, ""], [*self.units, unit]
        return len(self.headings) - 1

    def caution(self, sentence: str) -> None:
        """Note something that could change the answer. A study repeats it as a warning."""
        self.notes.append(sentence)
        self.cautions.append(f"{self.source}: {sentence}")

    def stated(self, at: int) -> str:
        """Return a column's heading, with any unit that stands under it."""
        return f"{self.headings[at]} ({self.units[at]})" if self.units[at] else self.headings[at]

    def record(self, kind: str) -> None:
        """Enter the units and the cautions in the ledger, if one is kept."""
        if (ledger := units.LEDGER.get()) is None:
            return
        ledger.cautions += self.cautions
        for role, at in self.roles.items():
            quantity = units.QUANTITIES.get(role)
            if at is not None and quantity and (unit := units.unit_in(self.stated(at), quantity)):
                place = f"{quoted(self.stated(at))} in {self.source}"
                ledger.units.append(units.Stated(kind, place, quantity, unit))

    def name_columns(self, columns: Mapping[str, str], roles: Sequence[str]) -> None:
        """Settle the roles that the user named, by heading or by position from 1."""
        for role, heading in columns.items():
            if role not in roles:
                raise InputError(
                    f"{self.source}: columns has the unknown role {quoted(role)}. "
                    f"{suggest(role[:40], roles)}"
                )
            found = [at for at, text in enumerate(self.headings) if text and text == heading]
            found = found or [
                at for at in self._all() if same_heading(self.headings[at], [heading])
            ]
            found = found or [at for at in self._all() if heading == str(at + 1)]
            if not found and heading.lower() in _NO_COLUMN:
                self.roles[role] = None
            elif len(found) != 1 or found[0] not in self.free():
                problem = "is not the heading of exactly one unused column"
                self.refuse(
                    f"{quoted(heading)}, given in columns for {role}, {problem}. "
                    f"Give a position from 1, or one of: {self.listed(self._all())}."
                )
            else:
                self.roles[role] = found[0]

    def _all(self) -> range:
        return range(len(self.headings))

    def free(self) -> list[int]:
        """Return the columns that have no role yet."""
        taken = {*self.roles.values(), *self.spent}
        return [at for at in self._all() if at not in taken]

    def label(self, at: int) -> str:
        return quoted(self.headings[at]) if self.headings[at] else f"column {at + 1}"

    def key(self, at: int) -> str:
        """Return what names this column in the `columns` option."""
        heading = self.headings[at]
        return heading if heading and self.headings.count(heading) == 1 else str(at + 1)

    def listed(self, columns: Iterable[int]) -> str:
        labels = [self.label(at) for at in columns]
        return ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if labels[12:] else "")

    def refuse(self, message: str, position: int | None = None) -> NoReturn:
        row = "" if position is None else f", row {self.rows[position]}"
        raise InputError(f"{self.source}{row}: {message}")

    def ask(self, at: int, role: str, meaning: str) -> NoReturn:
        """Refuse a column that may have a role, until the user says whether it has."""
        self.refuse(
            f"{self.label(at)} may be {meaning}. If it is, give {option(role, self.key(at))}; "
            f"if not, give {option(role, 'none')}."
        )

    def refuse_where(self, bad: np.ndarray, message: str) -> None:
        if bad.any():
            self.refuse(message, int(bad.argmax()))

    def is_numeric(self, at: int) -> bool:
        return any(map(numbers.is_number, islice(filter(None, self.columns[at]), 50)))

    def few(self, at: int, most: int = 12) -> set[str]:
        """Return a column's distinct cells, or nothing if there are more than `most`."""
        column = self.columns[at]
        cells = set(column) if len(set(column[: 4 * most])) <= most else set()
        return cells if len(cells) <= most else set()

    def codes(self, at: int) -> dict[str, str]:
        """Return each distinct cell of a column with its look-up form; a missing one has ""."""
        return {
            cell: "" if cell.lower() in numbers.MISSING else words.code(cell)
            for cell in dict.fromkeys(self.columns[at])
        }

    def decoded(self, at: int, meanings: Mapping[str, Any], noun: str, remedy: str) -> np.ndarray:
        """Return each cell's meaning, by its look-up form, and refuse a cell that has none."""
        codes, column = self.codes(at), self.columns[at]
        for cell in (cell for cell, word in codes.items() if word not in meanings):
            shown = quoted(cell) if cell else "empty"
            self.refuse(
                f"the {noun} under {self.label(at)} is {shown}. {remedy}", column.index(cell)
            )
        return np.array([meanings[codes[cell]] for cell in column])

    def candidates(
        self, role: str, *, numeric: bool = False, apart_from: Sequence[int] = ()
    ) -> list[int]:
        """Return the free columns whose headings fit a role best."""
        fits = {
            at: words.fit(self.headings[at], role) for at in self.free() if at not in apart_from
        }
        best = max(fits.values(), default=0)
        found = [at for at, fit in fits.items() if fit == best > 0]
        return [at for at in found if self.is_numeric(at)] or found if numeric else found

    def settle(self, role: str, found: Sequence[int]) -> int | None:
        """Give a role to the one column found, unless the user has named its column."""
        if role not in self.roles and found:
            if len(found) > 1:
                likeliest = min(
                    found, key=lambda at: role in units.QUANTITIES and self.is_label(at)
                )
                self.refuse(
                    f"the {role} could be any of {self.listed(found)}. "
                    f"Choose one, as in {option(role, self.key(likeliest))}."
                )
            self.roles[role] = found[0]
        return self.roles.get(role)

    def require(self, role: str, found: Sequence[int]) -> int:
        at = self.settle(role, found)
        if at is None:
            self.refuse(
                f"no column is headed as the {role}; there are {self.listed(self._all())}. "
                f"Name it with {option(role)}."
            )
        return at

    def unexplained(self) -> list[int]:
        """Return the free columns of numbers that are not headed as something else."""
        return [at for at in self.free() if self.is_numeric(at) and not self.is_incidental(at)]

    def is_incidental(self, at: int) -> bool:
        heading = self.headings[at]
        every = set(words.words(heading))
        if every & (words.OTHER_QUANTITIES | words.REMARK_WORDS):
            return True
        if words.fit(heading, "specimen") or heading == "#" or every in ({"no"}, {"nr"}):
            return len(self.headings) > 1
        return len(self.headings) > 1 and self.counts_rows(at)

    def is_label(self, at: int) -> bool:
        """Whether a column's numbers are names: by its heading, or as they run 1, 2, 3."""
        cells = set(self.columns[at]) if self.columns[at][0].isdecimal() else {""}
        if not all(map(str.isdecimal, cells)) or max(map(len, cells)) > 15:
            return False
        values = list(map(int, cells))
        dense = len(self.rows) > 2 and max(values) - min(values) < 1.5 * len(values)
        return dense or bool(_NUMBERED.search(self.headings[at]))

    def counts_rows(self, at: int) -> bool:
        """Whether a column only numbers the rows."""
        column = self.columns[at]
        return len(column) > 2 and any(
            all(map(eq, column, map(str, count(start)))) for start in (0, 1)
        )

    def names(self, at: int) -> list[str]:
        plain = {cell: spreadsheet_plain(cell) for cell in set(self.columns[at])}
        return [plain[cell] for cell in self.columns[at]]

    def settle_decimal(self, columns: Iterable[int | None]) -> None:
        """Find the decimal mark from all the columns that will be read as numbers."""
        used = [at for at in columns if at is not None]
        for at in used if self.separator == "," else ():
            self._check_spill(at)
        if self.decimal:
            return
        seen: dict[str, tuple[int, str]] = {}
        for at in used:
            for kind, position in numbers.decimal_evidence(self.columns[at]).items():
                seen.setdefault(kind, (position, self.columns[at][position]))
        if "." in seen and "," in seen:
            self.refuse(
                f"{quoted(seen[','][1])} has a decimal comma, but {quoted(seen['.'][1])} on row "
                f"{self.rows[seen['.'][0]]} has a decimal point. Write all numbers one way.",
                seen[","][0],
            )
        self.decimal = "," if "," in seen else "."
        doubtful = seen.get("?,") or seen.get("?.")
        if doubtful and "." not in seen and "," not in seen:
            self._check_doubt(used, *doubtful, both="?," in seen and "?." in seen)
        elif self.decimal == "." and "?," not in seen:
            return
        example = (doubtful or seen[","])[1]
        read = numbers.value(numbers.split_mark(example)[0], self.decimal)
        if "," in example or self.separator != ",":
            self.notes.append(
                f"Took the decimal mark to be a {_MARK_NAMES[self.decimal]}, so {quoted(example)} "
                f"is {read:.15g}; decimal overrides this."
            )

    def _check_spill(self, at: int) -> None:
        """Refuse 51,200 without quotation marks, whose 200 has landed in a spare column."""
        if at + 1 not in self.free() or not self.headings[at]:
            return
        beside = self.headings[at + 1]
        if not beside or words.core_words(beside) & words.REMARK_WORDS:
            for position, cells in enumerate(zip(*self.columns[at : at + 2], strict=True)):
                if re.fullmatch(r"\d{1,3},\d{3}(\.\d+)?", joined := ",".join(cells)):
                    self.refuse(
                        f"{quoted(joined)} may be one number that its comma has split. Write it "
                        "without the comma, or head the next column for what it holds.",
                        position,
                    )

    def _check_doubt(self, used: list[int], position: int, cell: str, *, both: bool) -> None:
        """Refuse a number like 51,200 unless the form of the file shows which it is."""
        if "," in cell:
            settled = self.separator == "," and not both and not any(map(self._is_ungrouped, used))
        else:
            settled = self.separator != ";" and not any(map(self._groups_by_points, used))
        if not settled:
            digits, _ = numbers.split_mark(cell)
            self.refuse(
                f"{quoted(cell)} is {numbers.value(digits, '.'):g} if the decimal mark is a point "
                f'and {numbers.value(digits, ","):g} if it is a comma. Give decimal = "." or '
                'decimal = "," (--decimal).',
                position,
            )

    def _is_ungrouped(self, at: int) -> bool:
        """Whether a column holds large numbers, and never groups their thousands."""
        column = self.columns[at]
        return any(len(cell) > 4 and cell.isdigit() for cell in column) and not any(
            "," in cell for cell in column
        )

    def _groups_by_points(self, at: int) -> bool:
        """Whether a column's points are likelier to group thousands than to mark decimals.

        A fixed three decimals would not always end in 0, nor put 950 beside 1.200; and cycles
        are whole.
        """
        column = self.columns[at]
        pointed = [cell for cell in column if "." in cell and type(cell) is str]
        whole = _WHOLE.fullmatch(self.headings[at])
        if pointed and self.separator != "," and (whole or all(c.endswith("0") for c in pointed)):
            return True
        return any(
            cell.isdigit() and int(cell[:9]) > 9 for cell in column if cell.isascii()
        ) and any("." in cell and cell.endswith("0") for cell in column)

    def numbers(self, at: int, *, empty: float | None = None) -> np.ndarray:
        """Return a column as numbers. An empty cell is refused unless `empty` stands for it."""
        values, marks = self.marked_numbers(at, empty=empty)
        if marks.any():
            self._refuse_cell(at, int(np.flatnonzero(marks)[0]))
        return values

    def marked_numbers(
        self, at: int, *, empty: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a column as numbers, with +1 where one is marked `300+` and -1 where `<25`."""
        column, decimal = self.columns[at], self.decimal or "."
        values, marks = np.empty(len(column)), np.zeros(len(column), dtype=np.int8)
        clocked = []
        for position, cell in enumerate(column):
            if cell.replace(decimal, "", 1).isdecimal() or type(cell) is numbers.Stored:
                values[position] = float(cell if decimal == "." else cell.replace(",", "."))
            elif empty is not None and cell.lower() in numbers.MISSING:
                values[position] = empty
            elif cell.lower() in numbers.INFINITE:
                values[position] = np.inf
            else:
                digits, marks[position] = numbers.split_mark(cell)
                number = numbers.value(digits, decimal)
                if number is None:
                    clocked.append(position)
                    number = self._hours(at, position)
                    marks[position] = cell.endswith("+")
                values[position] = number
        if clocked:
            self._check_clock(at, clocked[0], values)
        return values, marks

    def _hours(self, at: int, position: int) -> float:
        clock = numbers.CLOCK.fullmatch(self.columns[at][position].removesuffix("+"))
        if clock is None:
            self._refuse_cell(at, position)
        return int(re.sub(r"\D", "", clock[1])) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600

    def _check_clock(self, at: int, position: int, values: np.ndarray) -> None:
        """Take hh:mm as hours, unless it may be the time of day, or minutes and seconds."""
        ages = [to for role, to in self.roles.items() if units.QUANTITIES.get(role) == "time"]
        unit = units.unit_in(self.stated(at), "time")
        minutes = re.search(r"\bmin|\bmm:ss", self.stated(at).lower().replace("h:mm", ""))
        if at not in ages or minutes or unit not in ("hours", None if values.max() >= 24 else ""):
            self._refuse_cell(at, position)
        self.units[at] = "" if unit and not self.units[at] else "hours"
        self.notes.append(f"Took the cells under {self.label(at)} as hours and minutes.")

    def _refuse_cell(self, at: int, position: int) -> NoReturn:
        cell, label = self.columns[at][position], self.label(at)
        if not cell:
            self.refuse(
                f"the cell under {label} is empty. Fill it in, or remove the row.", position
            )
        found = f"{quoted(cell)} under {label}"
        if numbers.is_number(cell) and not numbers.split_mark(cell)[1]:
            mark = _MARK_NAMES[self.decimal or "."]
            cause = f"is not a number with a decimal {mark}. Correct it, or change decimal."
        elif re.match(r"\d{1,4}([-/.])\d\d?\1\d|\d+:\d\d|\d+ days?", cell):
            cause = "is a date or a clock time. Give the age as a number, or head hh:mm as hours."
        else:
            cause = "is not a plain number. Correct it, or start the row with # to set it aside."
        self.refuse(f"{found} {cause}", position)

    def fields(self, positions: np.ndarray | slice = slice(None), /, **values: Any) -> Fields:
        """Return a container's columns, with the keywords that say where its rows came from."""
        notes = list(self.notes)
        used = {role: at for role, at in self.roles.items() if at is not None and self.columns[at]}
        if any(self.headings[at].lower() != role for role, at in used.items()):
            pairs = ", ".join(f"{role} from {self.label(at)}" for role, at in used.items())
            notes.append(f"Read {pairs}.")
        if unused := [at for at in self.free() if any(self.columns[at])]:
            notes.append(f"Did not use {self.listed(unused)}.")
        return values | {"source": self.source, "rows": self.rows[positions], "notes": notes}
