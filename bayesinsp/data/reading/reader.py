"""Reads a file or a DataFrame into the arguments of a container, which checks them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data.reading import words
from bayesinsp.data.reading.body import body_under, find_body
from bayesinsp.data.reading.decoding import check_names, decode
from bayesinsp.data.reading.delimited import SPLIT_REMEDY, text_grid
from bayesinsp.data.reading.grid import CellGrid, Row, Sought
from bayesinsp.data.reading.layouts import cracks, curves, findings, lifetimes, trials
from bayesinsp.data.reading.numbers import cell_text
from bayesinsp.data.reading.table import Fields, RoleTable
from bayesinsp.data.reading.workbook import ARCHIVE, OLD_WORKBOOK, workbook_grid

if TYPE_CHECKING:
    import pandas as pd

_KINDS: dict[str, tuple[tuple[str, ...], Callable[..., Fields]]] = {
    "lifetimes": (lifetimes.ROLES, lifetimes.read_lifetimes),
    "cracks": (cracks.ROLES, cracks.read_cracks),
    "detections": (trials.ROLES, trials.read_detections),
    "findings": (findings.ROLES, findings.read_findings),
    **curves.KINDS,
}
_LARGEST_LOOKED_AT = 3_000_000  # bytes


class Reader:
    """The reader of one kind of data from one `source`, with the user's options checked."""

    def __init__(
        self,
        kind: str,
        source: str,
        columns: Any,
        decimal: str | None,
        failed_value: object,
        as_of: object = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f'{source}: decimal is {quoted(decimal)}. Give "." or ",".')
        options = {"failed_value": failed_value, "as_of": as_of}
        options = {key: cell_text(value) for key, value in options.items() if value is not None}
        for key in options if kind != "lifetimes" else ():
            raise InputError(f"{source}: {key} applies only to lifetimes. Remove it.")
        if not isinstance(columns, Mapping | None):
            raise InputError(
                f'{source}: columns must map roles to headings, as in {{"size": "a"}}.'
            )
        self.kind, self.source, self.decimal = kind, source, decimal
        self.named = {str(k).strip().lower(): str(v).strip() for k, v in (columns or {}).items()}
        if kind == "lifetimes" and "time" in self.named:
            self.named["life"] = self.named.pop("time")
        self.roles, self.layouts = _KINDS[kind][0], partial(_KINDS[kind][1], **options)

    def file(self, path: Path, sheet: str | int | None, encoding: str | None) -> Fields:
        grid = self._grid(_content(path, self.source), sheet, encoding)
        body = find_body(grid, self._sought)
        fields = self._fields(RoleTable(body, grid.source, grid.separator, self.decimal))
        check_names(fields["specimen"] if self.kind == "cracks" else fields.get("unit", ()), grid)
        return fields

    def fits(self, path: Path, sheet: str | int | None, encoding: str | None) -> bool:
        """Tell whether a file's headings name the first two roles, and not a time and a size."""
        if not path.is_file() or path.stat().st_size > _LARGEST_LOOKED_AT:
            return False
        rows = self._grid(_content(path, self.source), sheet, encoding).rows

        def names(cells: list[str], *roles: str) -> bool:
            return all(any(words.fit(cell, role) == 2 for cell in cells[:50]) for role in roles)

        heads = (cells for _, cells in islice(rows, 30) if names(cells, *self.roles[:2]))
        return any(not names(cells, "time", "size") for cells in heads)

    def frame(self, frame: pd.DataFrame) -> Fields:
        import pandas as pd

        if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
            raise InputError(f"{self.source}: give a DataFrame with at least one column.")
        limits.ROWS.check(len(frame), self.source, "Use fewer rows.")
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        unnamed = list(frame.columns) == list(range(frame.shape[1]))
        headings = ["" if unnamed else cell_text(name) for name in frame.columns]
        body = body_under(headings, CellGrid(self.source, _frame_rows(frame)))
        return self._fields(RoleTable(body, self.source, "", self.decimal))

    @property
    def _sought(self) -> Sought:
        roles = tuple("time" if role == "life" else role for role in self.roles)
        roles = tuple(role for role in roles if role in words.ROLES)
        roles = tuple(role for role in roles if role != "weight")
        roles += ("specimen",) * (self.kind == "lifetimes")
        return Sought(roles, tuple(self.named.values()), numbered_headings=self.kind == "cracks")

    def _grid(self, content: bytes, sheet: str | int | None, encoding: str | None) -> CellGrid:
        source = self.source
        if content.startswith((ARCHIVE, OLD_WORKBOOK)):
            return workbook_grid(content, source, sheet)
        if sheet is not None:
            raise InputError(f"{source} is not a workbook, so it has no sheets. Remove sheet.")
        text, guess = decode(content, source, encoding)
        grid = text_grid(text, source, self._sought, self.decimal)
        grid.guessed_encoding = guess
        if guess:
            grid.notes.append(
                f"The file is not UTF-8, and was read as {guess}; if names look wrong, give "
                "encoding."
            )
        return grid

    def _fields(self, table: RoleTable) -> Fields:
        table.name_columns(self.named, self.roles)
        fields = self.layouts(table)
        table.record(self.kind)
        return fields


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    for start in range(0, len(frame), 10_000):
        part = frame.iloc[start : start + 10_000]
        cells = part.astype(object).where(part.notna(), None).to_numpy().tolist()
        for number, row in enumerate(cells, start=start + 1):
            texts = [cell_text(cell) for cell in row]
            yield number, texts if any(texts) else ["NaN"] * len(texts)


def _content(path: Path, source: str) -> bytes:
    try:
        limits.FILE_BYTES.check(path.stat().st_size, source, SPLIT_REMEDY)
        pieces, size = [], 0
        with path.open("rb") as stream:
            while piece := stream.read(1 << 22):  # a pipe does not state its size
                pieces.append(piece)
                size += len(piece)
                limits.FILE_BYTES.check(size, source, SPLIT_REMEDY)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{source} cannot be read: {cause}. Check the path.") from None
    return b"".join(pieces)
