"""The sheets of .xls and .ods workbooks, and the cells that a merged one covers."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any
from xml.etree import ElementTree

from bayesinsp.core import limits
from bayesinsp.data.reading.grid import CELLS, COLUMNS, Row
from bayesinsp.data.reading.numbers import cell_text

REMEDY = "Save the sheet with the data alone, as .xlsx or CSV."
MARK = re.compile(r'^["\\]?[>≥]|^[^;]*[0#l][ "\\]*\+"?(;|$)')  # a number format with + or >

Spans = dict[int, dict[int, int]]  # of merged cells: the last row, by first row and column from 0


@dataclass(frozen=True)
class Sheet:
    name: str
    visible: bool
    rows: Callable[[], Iterator[Row]]


def spread_down(rows: Iterable[Row], spans: Spans) -> Iterator[Row]:
    """Yield the rows that hold something of their own, with each merged cell in all it covers."""
    covering: dict[int, tuple[int, str]] = {}
    for number, cells in rows:
        if not any(cells):
            continue
        if spans:
            covering = {at: span for at, span in covering.items() if span[0] >= number}
            cells = cells + [""] * (max(covering, default=0) + 1 - len(cells))
            for at, (_, text) in covering.items():
                cells[at] = text
            starts = spans.get(number, {})
            covering |= {at: (last, cells[at]) for at, last in starts.items() if at < len(cells)}
        while not cells[-1]:
            cells.pop()
        yield number, cells


def xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return cell_text(cell.value)
        form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return f">{cell.value:.16e}" if MARK.search(form) else cell_text(cell.value)
        if "[h" in form.lower() or cell.value < 1:
            return cell_text(timedelta(days=cell.value))
        return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))

    def rows(sheet: Any) -> Iterator[Row]:
        spans: Spans = {}
        for top, bottom, left, _ in sheet.merged_cells:
            spans.setdefault(top + 1, {})[left] = bottom
        return spread_down(enumerate(([*map(shown, row)] for row in sheet.get_rows()), 1), spans)

    return [Sheet(one.name, not one.visibility, partial(rows, one)) for one in book.sheets()]


def ods_sheets(archive: zipfile.ZipFile, source: str) -> list[Sheet]:
    sheets: list[Sheet] = []
    rows: list[Row] = []
    spans: Spans = {}
    number, seen, hidden = 1, 0, set()
    for _, node in ElementTree.iterparse(archive.open("content.xml")):
        tag = node.tag.rpartition("}")[2]
        if tag == "style" and any(_keys(part).get("display") == "false" for part in node):
            hidden.add(_keys(node)["name"])
        elif tag == "table-row":
            cells, width = list[str](), 0
            for cell in node:
                keys = _keys(cell)
                count = int(keys.get("number-columns-repeated", 1))
                if (down := int(keys.get("number-rows-spanned", 1))) > 1:
                    spans.setdefault(number, {})[width] = number + down - 1
                if text := _ods_text(cell, keys):
                    COLUMNS.check(width + count, source, REMEDY)
                    cells += [""] * (width - len(cells)) + [text] * count
                width += count
            count = int(_keys(node).get("number-rows-repeated", 1))
            if cells:
                limits.ROWS.check(number + count - 2, source, REMEDY)
                CELLS.check(seen := seen + count * len(cells), source, REMEDY)
                rows += [(number + step, list(cells)) for step in range(count)]
            number += count
            node.clear()
        elif tag == "table":
            name, style = _keys(node)["name"], _keys(node).get("style-name")
            sheets.append(Sheet(name, style not in hidden, partial(spread_down, rows, spans)))
            rows, spans, number = [], {}, 1
    return sheets


def _keys(node: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in node.attrib.items()}


def _ods_text(cell: ElementTree.Element, keys: dict[str, str]) -> str:
    text = " ".join("".join(part.itertext()) for part in cell if part.tag.endswith("}p")).strip()
    if "value" in keys and keys.get("value-type") != "error":
        marked = text.startswith((">", "≥")) or text.endswith("+")
        return f">{float(keys['value']):.16e}" if marked else cell_text(float(keys["value"]))
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M(\d+)[.\d]*S", keys.get("time-value", "")):
        return "{}:{:02}:{:02}".format(*map(int, clock.groups()))
    return keys.get("date-value") or keys.get("boolean-value") or text or keys.get("formula", "")
