"""Splits text into cells, after finding what separates them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data.reading import words
from bayesinsp.data.reading.grid import (
    CELLS,
    HEAD_COLUMNS,
    HEAD_ROWS,
    CellGrid,
    Row,
    Sought,
    filled,
    find_headings,
    has_number,
    has_value,
    is_comment,
    uncommented,
)
from bayesinsp.data.reading.numbers import is_number, value

LINE = limits.Limit(1_000_000, "characters in a line")

_GAPS = "  "  # two or more spaces, so that a heading may hold single ones
_SEPARATORS = ("\t", ";", "|", ",", _GAPS, " ")
_LINES = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: (?:\([^()]{1,40}\)|\[[^\[\]]{1,40}\]))?)')
_PADDING = " \t\r\n\x00\u00a0\u200b\u3000"
SPLIT_REMEDY = "Split the file, or remove what is not needed."


def text_grid(text: str, source: str, sought: Sought, decimal: str | None) -> CellGrid:
    limits.ROWS.check(max(text.count("\n"), text.count("\r")) - 1, source, SPLIT_REMEDY)
    CELLS.check(max(map(text.count, ",;\t|")), source, SPLIT_REMEDY)
    if stated := re.match(r'"?sep=([,;|\t ])"?[,;]*(?=[\r\n])', text, re.IGNORECASE):
        text, separator = text[stated.end() :], stated[1]
    else:
        lines = (line for line in _lines(text, source) if line.strip(_PADDING))
        separator = _find_separator(list(islice(lines, HEAD_ROWS)), source, sought, decimal)
    rows = _split(_lines(text, source), separator, source)
    if not separator and re.search(r'^"\d+,\d', text[:100_000], re.MULTILINE):
        separator = ","  # the quotation marks show that commas would have separated the columns
    return CellGrid(source, rows, separator[:1])


def _lines(text: str, source: str) -> Iterator[str]:
    for found in _LINES.finditer(text):
        line = found[0]
        if len(line) > LINE.most:
            LINE.check(len(line), source, "Put each record on a line of its own.")
        yield line


def _split(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    """Yield the rows that are not empty, each with the number of the line it starts on."""
    if separator not in ("", " ", _GAPS):
        yield from _split_quoted(lines, separator, source)
        return
    for number, line in enumerate(lines, start=1):
        line = line.strip(_PADDING)
        if separator == _GAPS:
            cells = [cell.strip('"') for cell in re.split(r"[ \t]{2,}|\t", line)]
        elif separator:
            cells = [inside or bare for inside, bare in _WORD.findall(line)]
        else:
            cells = [line.rstrip(",;").strip('"').strip(_PADDING)]
        if any(cells):
            yield number, cells


def _split_quoted(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise InputError(
                    f"{source}, row {number}: a quotation mark opens here and takes in the rows "
                    "below. Close it or remove it."
                )
            cells = [cell.strip(_PADDING) for cell in cells]
            if any(cells):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.splitlines()[1:])
    return any(len(parts) > 1 and has_number(map(str.strip, parts)) for parts in inner)


def _find_separator(lines: list[str], source: str, sought: Sought, decimal: str | None) -> str:
    """Return the separator under which the headings fit the data best."""
    whole = [cells[0] for _, cells in _split(lines, "", source) if not is_comment(cells)]
    first = next((at for at, line in enumerate(whole) if is_number(line)), len(whole))
    numbers = [line for line in whole if is_number(line)]
    one_column = len(numbers) > 0.6 * (len(whole) - first)
    heads = {mark: _head(lines, mark, source) for mark in _SEPARATORS}
    scores = {}
    for mark, head in heads.items():
        at = find_headings(head, sought, mark[:1]) if any(len(row) > 1 for _, row in head) else None
        if at is not None:
            headings = uncommented(head[at][1], mark[:1])
            body = [row for _, row in head[at + 1 :] if has_value(row) and not is_comment(row)]
            if _headings_fit(headings, body, mark, sought):
                scores[mark] = (sought.score(headings), headings, body)
    if scores:
        mark = max(scores, key=lambda mark: scores[mark][0])
        _, headings, body = scores[mark]
        in_doubt = all(is_number(mark.join(row)) for row in body) and body
        if not in_doubt or _are_columns(headings, body, mark, whole, source):
            return mark
        return ""
    if one_column:
        _check_one_column(numbers, lines, first > 0, source, decimal)
        return ""
    return _separator_without_headings(heads)


def _head(lines: list[str], separator: str, source: str) -> list[Row]:
    """Return the first rows; any fault among them is reported when the file is read in full."""
    rows: list[Row] = []
    try:
        rows.extend(
            (number, cells[:HEAD_COLUMNS]) for number, cells in _split(lines, separator, source)
        )
    except InputError:
        rows.append((len(lines), ["0"] * len(rows[-1][1]) if rows else ["0"]))
    return rows


def _headings_fit(headings: list[str], body: list[list[str]], mark: str, sought: Sought) -> bool:
    if len(headings) < 2 or any(cell.endswith((",", ";")) for cell in headings):
        return False
    if mark.startswith(" "):
        return sum(len(row) == len(headings) for row in body) > len(body) / 5
    return sum(len(row) > 1 for row in body) > len(body) / 5 or sought.score(headings) >= 2


def _are_columns(
    headings: list[str], body: list[list[str]], mark: str, lines: list[str], source: str
) -> bool:
    """Decide whether lines such as `51 200` or `5,25` hold two values or one."""
    if mark == ",":
        spaced = ", ".join(headings) in lines
        return not (spaced and (words.is_unit(headings[-1]) or not words.core_words(headings[-1])))
    if mark != " " or [row[0] for row in body] == [str(at + 1) for at in range(len(body))]:
        return True
    if any(len(row) > 1 and " " in "".join(row) for row in body):  # quotes mark where a number ends
        return True
    if any(words.fit(cell, role) == 2 for cell in headings for role in ("lower", "count")):
        return True
    if words.fit(" ".join(headings), "time") == 2:
        return False
    raise InputError(
        f"{source}: {quoted(' '.join(body[0]))} may be one number or two. Put commas or tabs "
        "between the columns, or write the numbers without spaces."
    )


def _check_one_column(
    numbers: list[str], lines: list[str], headed: bool, source: str, decimal: str | None
) -> None:
    """Refuse lines that may as well be two columns without headings, such as `120,1`."""
    if decimal or any(line.lstrip().startswith('"') for line in lines):
        return
    flags = all(re.fullmatch(r"\d+,[01]", number) for number in numbers)
    split = all(re.search("[ ,]", number) for number in numbers)
    listed = all(re.fullmatch(r"\d{3}([ ,]\d{3}){2,}", number) for number in numbers)
    if flags or listed or (split and not headed):
        first = numbers[0]
        readings = [
            f'decimal = "{mark}" (--decimal) if it is {number:.15g}'
            for mark in ".,"
            if (number := value(first, mark)) is not None
        ]
        raise InputError(
            f"{source}: {quoted(first)} may be one number or several columns. "
            f"Give each column a heading, or give {', or '.join(readings) or 'decimal'}."
        )


def _separator_without_headings(heads: dict[str, list[Row]]) -> str:
    split = {
        mark: sum(len(filled(row)) > 1 and has_number(row) for _, row in head)
        for mark, head in heads.items()
    }
    most = max(split.values())
    return next((mark for mark in _SEPARATORS if split[mark] > 0.6 * most), "")
