"""Separates the data from the titles, units, comments and totals around them."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted, quoted
from bayesinsp.data.reading import words
from bayesinsp.data.reading.grid import (
    CELLS,
    COLUMNS,
    HEAD_ROWS,
    CellGrid,
    Row,
    Sought,
    could_be_data,
    filled,
    find_headings,
    has_number,
    has_value,
    is_comment,
    is_units_row,
    uncommented,
)
from bayesinsp.data.rows import name_rows

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt)( (of|for|life|time|hours|cycles|units)\b.*)?"
    r"( ?[:=(\[].*| [\d.,]+)?",
    re.I,
)
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|count|n|sd|cov|cv|standard|range)\.?( life)?( ?[:=(\[].*)?",
    re.IGNORECASE,
)
_SUMMARY_PHRASE = re.compile(
    r"(weibull|scatter|(number|no\.?) of|characteristic life|sample size|b\d+ life|st\.? ?dev)\b",
    re.IGNORECASE,
)
_UNNUMBERED = re.compile(r"([^\d:=(\[]++)(?!\d)")
_FOOTNOTE = re.compile(r"(notes?|source|comments?|remarks?|exported|generated|end)\b|\*+ ?\w", re.I)
_ROWS_AT_ONCE = 500
_LONGEST_FOOTER = 50


@dataclass
class Body:
    """The data by column. The headings are empty where the table has none."""

    headings: list[str]
    columns: list[list[str]]
    rows: np.ndarray
    notes: list[str]
    remarks: list[Row]  # the first of the titles, comments and footnotes
    above: list[str]  # each column's cell in the row over the headings
    units: list[str]  # and in a row of units under them


def find_body(grid: CellGrid, sought: Sought) -> Body:
    head = list(islice(grid.rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{grid.source} is empty. Give a table with a row for each record.")
    COLUMNS.check(max(len(cells) for _, cells in head), grid.source, "Put each record in a row.")
    at = find_headings(head, sought, grid.separator)
    if at is None:
        plain = [(at, cells) for at, (_, cells) in enumerate(head) if not is_comment(cells)]
        top = start = next((at for at, cells in plain if could_be_data(cells)), len(head))
        widths = [len(cells) for _, cells in plain if has_number(cells)]
        headings = [""] * (max(widths, default=1) if grid.separator != " " else _usual(widths))
    else:
        top, start = at, at + 1
        headings = _aligned(uncommented(head[at][1], grid.separator), head[start:], grid)
    collector = _Collector(grid, headings, optional_size="result" in sought.roles)
    collector.aside["above the table"] = [number for number, _ in head[:top]]
    collector.remarks += head[:top]
    collector.above = head[top - 1][1] if top else []
    return collector.collect(chain(head[start:], grid.rows))


def body_under(headings: list[str], grid: CellGrid) -> Body:
    """Return the body of a grid whose headings are known, and which has no comments."""
    return _Collector(grid, headings, comments=False).collect(grid.rows)


def _is_summary(label: str) -> bool:
    """Whether a row's label names a statistic, and could hardly be a specimen."""
    if label[0].isdigit() or (label[1:2].isdigit() and label[0] not in "bB"):  # S1, not B10 life
        return False
    if _SUMMARY_PHRASE.match(label):
        return True
    name = _UNNUMBERED.match(label)
    core = words.core_words(name[1]) if name else frozenset()
    return bool(core & words.SUMMARY_WORDS) and core <= words.SUMMARY_WORDS | words.WITH_SUMMARY


def _usual(widths: Iterable[int]) -> int:
    return next(iter(Counter(widths).most_common(1)), (1, 0))[0]


def _aligned(headings: list[str], below: list[Row], grid: CellGrid) -> list[str]:
    rows = [cells for _, cells in below if has_value(cells)]
    widths, named = [len(cells) for cells in rows], len(filled(headings))
    uneven = set(widths) != {len(headings)} and {len(filled(cells)) for cells in rows} == {named}
    if grid.separator == "\t" and (uneven or named == max(widths, default=0)):
        return filled(headings)  # tabs were doubled to line the columns up
    if not grid.separator:  # a sheet's rows end at their last value
        return headings + [""] * (max(widths, default=0) - len(headings))
    return headings


class _Collector:
    def __init__(
        self,
        grid: CellGrid,
        headings: list[str],
        *,
        optional_size: bool = False,
        comments: bool = True,
    ) -> None:
        self.grid, self.headings, self.comments = grid, headings, comments
        self.columns: list[list[str]] = [[] for _ in headings]
        self.numbers = array("q")
        self.aside: dict[str, list[int]] = defaultdict(list)
        self.remarks: list[Row] = []
        self.above: list[str] = []
        self.units: list[str] = []
        last = headings[-1]
        self.last_is_optional = bool(words.core_words(last) & words.REMARK_WORDS) or (
            optional_size and words.fit(last, "size") > 0
        )

    def collect(self, rows: Iterable[Row]) -> Body:
        waiting: list[Row] = []
        for row in rows:
            first = row[1][0]
            plain = first[:1].isdigit() and first[-1].isdigit() and row[1][-1][-1:].isdigit()
            if not plain and (reason := self._reason(row[1], bool(waiting))):
                self.aside[reason].append(row[0])
                if len(self.remarks) < 2 * HEAD_ROWS and row[1] != self.headings:
                    self.remarks.append(row)
                continue
            waiting.append(row)
            if len(waiting) == _ROWS_AT_ONCE + _LONGEST_FOOTER:
                self._keep(waiting[:_ROWS_AT_ONCE])
                del waiting[:_ROWS_AT_ONCE]
        self._keep(self._without_footer(waiting))
        if not self.numbers:
            raise InputError(
                f"{self.grid.source} has no rows of data. Give a table with headings, "
                "and a row for each record."
            )
        if len(self.headings) == 1:  # where an empty row may be a missing life
            span = np.arange(self.numbers[0], self.numbers[-1])
            empty = np.isin(span, [*self.numbers, *chain(*self.aside.values())], invert=True)
            self.aside["empty"] = span[empty].tolist()
        notes = [f"Set aside {name_rows(at)}: {why}." for why, at in self.aside.items() if at]
        used = [at for at, column in enumerate(self.columns) if self.headings[at] or any(column)]
        return Body(
            [self.headings[at] for at in used],
            [self.columns[at] for at in used],
            np.array(self.numbers),
            self.grid.notes + notes,
            self.remarks,
            *(
                [row[at] if at < len(row) else "" for at in used]
                for row in (self.above, self.units)
            ),
        )

    def _reason(self, cells: list[str], started: bool) -> str | None:
        """Say why a row is not data, if it is not."""
        first = cells[0] or next(filter(None, cells))
        if self.comments and first[0] in "#/-=_:+|`~" and is_comment(cells):
            return "a comment or a ruled line"
        if cells == self.headings:
            return "the headings again"
        if not started and any(self.headings):
            own = ["" if cell in self.headings else cell for cell in cells]  # merged ones repeat
            if is_units_row(cells) or is_units_row(own):
                self.units = own
                return "units"
        subtotal = first.endswith(" Total") and ("" in cells or len(cells) < len(self.headings))
        if (subtotal or _TOTAL.fullmatch(first)) and not any(map(words.is_outcome, cells)):
            # A bare label may have its total on the next row, which would pass for data.
            return "a total" if len(self.headings) > 1 or re.search(r"\d", first) else None
        return None

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        """Set aside the statistics and the footnotes at the end."""
        labels = Counter(filled(cells)[0] for _, cells in rows)
        end = len(rows)
        while end > 1 and self._may_be_footer(rows[end - 1][1], labels):
            end -= 1
        apart = False
        for at in range(end, len(rows)):
            number, cells = rows[at]
            label = filled(cells)[0]
            apart = apart or number > rows[at - 1][0] + 1
            named = _STATISTIC.fullmatch(label) or _is_summary(label) or _FOOTNOTE.match(label)
            if named or (apart and " " in label):
                self.aside["below the table"].append(number)
                self.remarks.append(rows[at])
            else:
                return rows[:end] + rows[at:]
        return rows[:end]

    def _may_be_footer(self, cells: list[str], labels: Counter[str]) -> bool:
        label = filled(cells)[0]
        if any(map(words.is_outcome, cells)):
            return False
        if _STATISTIC.fullmatch(label) or _is_summary(label):
            return labels[label] == 1 and (label.lower() != "n" or any(map(_is_summary, labels)))
        if self.grid.separator == " " and _FOOTNOTE.match(label):
            return True
        return not has_number(cells) and not could_be_data(cells) and not label[0].isdigit()

    def _keep(self, rows: list[Row]) -> None:
        width = len(self.headings)
        CELLS.check((len(self.numbers) + len(rows)) * width, self.grid.source, "Split the file.")
        self._refuse_summaries(rows if self.comments else [])
        self.numbers.extend(number for number, _ in rows)
        full = [row[1] if len(row[1]) == width else self._fitted(*row) for row in rows]
        for column, cells in zip(self.columns, zip(*full, strict=True), strict=False):
            shared: dict[str, str] = {}  # a repeated name or word is stored once
            plain = set(map(type, cells)) == {str}  # a stored number equals its text
            column.extend(map(shared.setdefault, cells, cells) if plain else cells)

    def _refuse_summaries(self, rows: list[Row]) -> None:
        for number, cells in rows:
            label = next(filter(None, cells))
            if _is_summary(label) and not any(map(words.is_outcome, cells)):
                raise InputError(
                    f"{self.grid.source}, row {number}: {quoted(label)} looks like a statistic "
                    "among the data. Start the row with # to set it aside, or rename it."
                )

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Return a row with one cell for each heading, if there is only one way to match them."""
        width, separator = len(self.headings), self.grid.separator
        found = f"{self.grid.source}, row {number}: there are {counted(len(cells), 'cell')}"
        if len(cells) < width:
            if separator == " " and not (self.last_is_optional and len(cells) == width - 1):
                raise InputError(
                    f"{found} for {width} columns, and spaces do not show which is empty. "
                    "Write NA in an empty cell, or put commas or tabs between the columns."
                )
            return cells + [""] * (width - len(cells))
        if not any(cells[width:]):
            return cells[:width]
        if separator == "\t" and len(filled(cells)) == width:
            return filled(cells)
        raise InputError(
            f"{found} for {counted(width, 'column')}. Give every column a heading, and put "
            "quotation marks round any number or text that holds the separator."
        )
