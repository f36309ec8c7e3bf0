"""Reads a file or a DataFrame into the arguments of a container, which checks them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable, quoted
from bayesinsp.data.reading.body import body_under, find_body
from bayesinsp.data.reading.decoding import check_names, decode
from bayesinsp.data.reading.delimited import text_grid
from bayesinsp.data.reading.grid import CellGrid, Row, Sought
from bayesinsp.data.reading.layouts import cracks as crack_layouts
from bayesinsp.data.reading.layouts import inspections as inspection_layouts
from bayesinsp.data.reading.layouts import lifetimes as lifetime_layouts
from bayesinsp.data.reading.table import Fields, RoleTable
from bayesinsp.data.reading.workbook import cell_text, workbook_grid

if TYPE_CHECKING:
    import pandas as pd

_ROLES = {
    "lifetimes": lifetime_layouts.ROLES,
    "cracks": crack_layouts.ROLES,
    "detections": inspection_layouts.DETECTION_ROLES,
    "findings": inspection_layouts.FINDING_ROLES,
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_file(
    kind: str,
    path: str | os.PathLike[str],
    columns: Mapping[str, str] | None,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    failed_value: str | float | None,
) -> Fields:
    source = printable(str(path))
    named = _checked_options(kind, source, columns, decimal, failed_value)
    roles = tuple("time" if role == "life" else role for role in _ROLES[kind])
    roles += ("specimen",) * (kind == "lifetimes")
    sought = Sought(roles, tuple(named.values()), numbered_headings=kind == "cracks")
    grid = _file_grid(_content(Path(path), source), source, sought, sheet, encoding, decimal)
    table = RoleTable(find_body(grid, sought), grid.source, grid.separator, decimal)
    fields = _interpret(kind, table, named, failed_value)
    check_names(fields["specimen"] if kind == "cracks" else fields.get("unit", ()), grid)
    return fields


def read_frame(
    kind: str,
    frame: pd.DataFrame,
    columns: Mapping[str, str] | None,
    decimal: str | None,
    failed_value: str | float | None,
) -> Fields:
    import pandas as pd

    source = "the table"
    if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
        raise InputError(f"{source}: give a DataFrame with at least one column.")
    named = _checked_options(kind, source, columns, decimal, failed_value)
    limits.ROWS.check(len(frame), source, "Use fewer rows.")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    headings = ["" if unnamed else cell_text(name) for name in frame.columns]
    body = body_under(headings, CellGrid(source, _frame_rows(frame)))
    return _interpret(kind, RoleTable(body, source, "", decimal), named, failed_value)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    for start in range(0, len(frame), 10_000):
        part = frame.iloc[start : start + 10_000]
        cells = part.astype(object).where(part.notna(), None).to_numpy().tolist()
        for number, row in enumerate(cells, start=start + 1):
            texts = [cell_text(cell) for cell in row]
            yield number, texts if any(texts) else ["NaN"] * len(texts)


def _checked_options(
    kind: str,
    source: str,
    columns: Mapping[str, str] | None,
    decimal: str | None,
    failed_value: str | float | None,
) -> dict[str, str]:
    """Check the options, and return the headings that the user named, by role."""
    if decimal not in (None, ".", ","):
        raise InputError(f'{source}: decimal is {quoted(decimal)}. Give "." or ",".')
    if failed_value is not None and kind != "lifetimes":
        raise InputError(f"{source}: failed_value applies only to lifetimes. Remove it.")
    if not isinstance(columns, Mapping | None):
        raise InputError(f'{source}: columns must map roles to headings, as in {{"size": "a"}}.')
    named = {str(role).strip().lower(): str(text).strip() for role, text in (columns or {}).items()}
    if kind == "lifetimes" and "time" in named:
        named["life"] = named.pop("time")
    return named


def _content(path: Path, source: str) -> bytes:
    remedy = "Split the file, or remove what is not needed."
    try:
        limits.FILE_BYTES.check(path.stat().st_size, source, remedy)
        pieces, size = [], 0
        with path.open("rb") as stream:
            while piece := stream.read(1 << 22):  # a pipe does not state its size
                pieces.append(piece)
                size += len(piece)
                limits.FILE_BYTES.check(size, source, remedy)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{source} cannot be read: {cause}. Check the path.") from None
    return b"".join(pieces)


def _file_grid(
    content: bytes,
    source: str,
    sought: Sought,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> CellGrid:
    if content.startswith(b"PK\x03\x04"):
        return workbook_grid(content, source, sheet)
    if content.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{source} is an .xls workbook or has a password. Save it as a plain .xlsx or as CSV."
        )
    if sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheets. Remove sheet.")
    text, guess = decode(content, source, encoding)
    grid = text_grid(text, source, sought, decimal)
    grid.guessed_encoding = guess
    if guess:
        grid.notes.append(
            f"The file is not UTF-8, and was read as {guess}; if names look wrong, give encoding."
        )
    return grid


def _interpret(
    kind: str, table: RoleTable, named: dict[str, str], failed_value: str | float | None
) -> Fields:
    table.name_columns(named, _ROLES[kind])
    if kind == "lifetimes":
        failed = None if failed_value is None else cell_text(failed_value)
        return lifetime_layouts.read_lifetimes(table, failed)
    return {
        "cracks": crack_layouts.read_cracks,
        "detections": inspection_layouts.read_detections,
        "findings": inspection_layouts.read_findings,
    }[kind](table)
