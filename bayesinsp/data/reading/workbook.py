"""Reads the cells of one sheet of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable, quoted
from bayesinsp.data.reading.grid import CELLS, HEAD_ROWS, CellGrid, Row, has_number, same_heading
from bayesinsp.data.reading.numbers import Stored
from bayesinsp.data.rows import name_rows

_REMEDY = "Save the sheet with the data alone, as .xlsx or CSV."
_MARK = re.compile(r'^["\\]?[>≥]|^[^;]*[0#l][ "\\]*\+"?(;|$)')
_SUMMARY = re.compile(
    r"\b(?:SUM|SUBTOTAL|AVERAGE|GEOMEAN|MEDIAN|STDEV[.A-Z]*|COUNTA?|MIN|MAX)"
    r"\((?:\d+,)?([A-Z]+)(\d+):\1(\d+)\)"
)


def cell_text(cell: object) -> str:
    """Return a cell of a workbook or a DataFrame as text."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return "" if text == "nan" else Stored(text) if "." in text else text
    return str(cell).strip()


def workbook_grid(content: bytes, source: str, sheet: str | int | None) -> CellGrid:
    with _refusing_damage(source):
        has_formulas = _inspect_archive(content, source)
        book = _open(content, values=True)
        name = _choose_sheet(book, source, sheet)
        formulas = _open(content, values=False)[name] if has_formulas else None
    if len(book.worksheets) > 1:
        source = f"{source}, sheet {quoted(name)}"
    notes = [f"Read the sheet {quoted(name)}."] if len(book.worksheets) > 1 else []
    return CellGrid(source, _rows(book[name], source, formulas, notes), notes=notes)


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive raises anything, from zip, XML or openpyxl
        cause = printable(str(error)[:80]) or type(error).__name__
        raise InputError(
            f"{source} is damaged, or is not an Excel workbook ({cause}). {_REMEDY}"
        ) from None


def _inspect_archive(content: bytes, source: str) -> bool:
    """Check the unpacked size, and return whether any cell holds a formula."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        limits.WORKBOOK_BYTES.check(sum(member.file_size for member in members), source, _REMEDY)
        for member in (member for member in members if "worksheets/" in member.filename):
            with archive.open(member) as stream:
                tail = b""
                while piece := stream.read(1 << 20):
                    if re.search(rb"[<:]f[ >/]", tail + piece):
                        return True
                    tail = piece[-2:]
    return False


def _open(content: bytes, *, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never values
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=values, keep_links=False
        )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows
    return book


def _choose_sheet(book: Any, source: str, wanted: str | int | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for name in names:
            if same_heading(name, [str(wanted)]):
                return name
        if str(wanted) in [str(number + 1) for number in range(len(names))]:
            return names[int(wanted) - 1]
        raise InputError(
            f"{source} has no sheet {quoted(wanted)}. "
            f"Give one of: {', '.join(map(quoted, names[:20]))}."
        )
    with_numbers = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and any(has_number(cells) for _, cells in islice(_rows(sheet, source), HEAD_ROWS))
    ]
    if len(with_numbers) > 1:
        raise InputError(
            f"{source} has numbers on several sheets: {', '.join(map(quoted, with_numbers[:20]))}. "
            f"Choose one, as in sheet = {quoted(with_numbers[0])} (--sheet)."
        )
    return (with_numbers or names)[0]


def _shown(cell: Any) -> str:
    """Return a cell's text, with the `+` or `>` of a survivor if its number format adds one."""
    text = cell_text(cell.value)
    if type(cell.value) in (int, float) and cell.has_style and _MARK.search(cell.number_format):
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
            limits.ROWS.check(number - 1, source, _REMEDY)
            CELLS.check(seen, source, _REMEDY)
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
            cells = [_shown(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells
    if summaries and notes is not None:
        notes.append(f"Set aside {name_rows(summaries)}: a formula sums up the rows above.")
