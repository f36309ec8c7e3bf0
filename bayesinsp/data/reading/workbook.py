"""Reads the cells of one sheet of a workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable, quoted
from bayesinsp.data.reading import sheets
from bayesinsp.data.reading.grid import (
    CELLS,
    HEAD_ROWS,
    CellGrid,
    Row,
    has_number,
    has_value,
    same_heading,
)
from bayesinsp.data.reading.numbers import cell_text
from bayesinsp.data.reading.sheets import MARK, REMEDY, Sheet, Spans, spread_down
from bayesinsp.data.rows import name_rows

ARCHIVE, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_MERGED = re.compile(rb"mergeCell ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})\D")
_SUMMARY = re.compile(
    r"\b(?:SUM|SUBTOTAL|AVERAGE|GEOMEAN|MEDIAN|STDEV[.A-Z]*|COUNTA?|MIN|MAX)"
    r"\((?:\d+,)?([A-Z]+)(\d+):\1(\d+)\)"
)


def workbook_grid(content: bytes, source: str, wanted: str | int | None) -> CellGrid:
    book = None
    with _refusing_damage(source):
        if content.startswith(OLD_WORKBOOK):
            found = sheets.xls_sheets(content)
        else:
            archive = zipfile.ZipFile(io.BytesIO(content))
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.WORKBOOK_BYTES.check(unpacked, source, REMEDY)
            book = None if "content.xml" in archive.namelist() else _open(content, values=True)
            found = sheets.ods_sheets(archive, source) if book is None else _sheets(book, source)
        sheet = _choose_sheet(found, source, wanted)
        if book is not None:
            has_formulas, spans = _inspect(archive, book[sheet.name]._worksheet_path)
            formulas = _open(content, values=False)[sheet.name] if has_formulas else None
    if len(found) > 1:
        source = f"{source}, sheet {quoted(sheet.name)}"
    notes = [f"Read the sheet {quoted(sheet.name)}."] if len(found) > 1 else []
    if book is None:
        with _refusing_damage(source):
            return CellGrid(source, iter(list(sheet.rows())), notes=notes)
    rows = spread_down(_rows(book[sheet.name], source, formulas, notes), spans)
    return CellGrid(source, rows, notes=notes)


def _sheets(book: Any, source: str) -> list[Sheet]:
    return [
        Sheet(one.title, one.sheet_state == "visible", partial(_rows, one, source))
        for one in book.worksheets
    ]


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive raises anything, from zip, XML or openpyxl
        cause = printable(str(error)[:80]) or type(error).__name__
        raise InputError(
            f"{source} is damaged, has a password, or is not a workbook ({cause}). {REMEDY}"
        ) from None


def _inspect(archive: zipfile.ZipFile, member: str) -> tuple[bool, Spans]:
    """Return whether any cell of a sheet holds a formula, and its merged cells."""
    from openpyxl.utils import column_index_from_string

    formulas, tail = False, b""
    spans: Spans = {}
    with archive.open(member) as stream:
        while piece := stream.read(1 << 20):
            formulas = formulas or bool(re.search(rb"[<:]f[ >/]", tail + piece))
            for column, first, last in _MERGED.findall(tail + piece):
                at = column_index_from_string(column.decode()) - 1
                spans.setdefault(int(first), {})[at] = int(last)
            tail = piece[-50:]
    return formulas, spans


def _open(content: bytes, *, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never values
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=values, keep_links=False
        )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows
    return book


def _choose_sheet(found: list[Sheet], source: str, wanted: str | int | None) -> Sheet:
    if wanted is not None:
        named = [sheet for sheet in found if same_heading(sheet.name, [str(wanted)])]
        for sheet in named or [one for at, one in enumerate(found, 1) if str(at) == str(wanted)]:
            return sheet
        names = ", ".join(quoted(sheet.name) for sheet in found[:20])
        raise InputError(f"{source} has no sheet {quoted(wanted)}. Give one of: {names}.")
    heads = {one: [*islice(one.rows(), HEAD_ROWS)] for one in found if one.visible}
    for holds in (has_number, has_value):
        filled = [one for one, head in heads.items() if any(holds(cells) for _, cells in head)]
        if len(filled) > 1:
            names = ", ".join(quoted(sheet.name) for sheet in filled[:20])
            raise InputError(
                f"{source} has numbers on several sheets: {names}. "
                f"Choose one, as in sheet = {quoted(filled[0].name)} (--sheet)."
            )
        if filled:
            return filled[0]
    return found[0]


def _shown(cell: Any) -> str:
    """Return a cell's text, with the `+` or `>` of a survivor if its number format adds one."""
    text = cell_text(cell.value)
    if type(cell.value) in (int, float) and cell.has_style and MARK.search(cell.number_format):
        return f">{cell.value:.16e}"
    return text


def _sums_up(formula: object, cell: Any) -> bool:
    """Whether a cell's formula is a total or a statistic of the cells above it."""
    if not (isinstance(formula, str) and formula.startswith("=")):
        return False
    found = _SUMMARY.search(formula.replace("$", ""))
    if found is None or found[1] != cell.column_letter:
        return False
    return int(found[2]) < int(found[3]) < cell.row


def _rows(
    sheet: Any, source: str, formulas: Any = None, notes: list[str] | None = None
) -> Iterator[Row]:
    typed = formulas.iter_rows(values_only=True) if formulas else None
    seen, summaries = 0, []
    with _refusing_damage(source):
        for number, row in enumerate(sheet.iter_rows(), start=1):
            seen += len(row)
            limits.ROWS.check(number - 1, source, REMEDY)
            CELLS.check(seen, source, REMEDY)
            pairs = list(zip(row, next(typed) if typed else (), strict=False))
            # Any other number shows a row of data, which has a statistic beside it.
            others = [cell for cell, formula in pairs if not _sums_up(formula, cell)]
            if len(others) < len(pairs) and not has_number(map(_shown, others)):
                summaries.append(number)
                continue
            for cell, formula in pairs:
                if cell.value is None and formula is not None and cell.data_type == "n":
                    raise InputError(
                        f"{source}, row {number}: the formula in {cell.coordinate} has no saved "
                        "value. Open the workbook in a spreadsheet program and save it again."
                    )
            if any(cells := [_shown(cell) for cell in row]):
                yield number, cells
    if summaries and notes is not None:
        notes.append(f"Set aside {name_rows(summaries)}: a formula sums up the rows above.")
