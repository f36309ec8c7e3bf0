"""Numbers as people type them: decimal commas, thousands separators and censoring marks."""

import re
from collections.abc import Iterable
from datetime import timedelta

import numpy as np

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "-", "--", "–", "—", "*", "."])
INFINITE = frozenset(["inf", "+inf", "infinity", "∞"])

CLOCK = re.compile(r"(\d{1,3}(?:[, ]?\d{3})*):([0-5]\d)(?::([0-5]\d))?")
DATE = re.compile(
    r"(\d{1,4}([-/.])\d\d?\2(\d\d?|\d{4})|\d\d?[-/ ][A-Za-z]{3,9}[-/ ]\d{2,4}|"
    r"[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:\d\d(:\d\d)?)?"
)

_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "−\u00a0\u202f\u2009’", "-   '"
)
_MARKED = re.compile(
    r"(>=?|≥|<=?|≤)? ?([-+]?[.,]?\d(?:[\d.,' ]*[\d.,])?(?:[eEdD][-+]?\d+)?) ?(\+)?"
)
_LONGEST = 400
_ERROR = re.compile(r"#(n/a|nv|[a-z/0]+[!?]|#+)|err:\d+", re.IGNORECASE)


def _grammar(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{group} '])\d{{3}}(?:(?P=by)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if group == "," else "(?!)"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|{lakhs})(?:[{point}]\d*)?"
        rf"|(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][-+]?\d+)?)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}


class Stored(str):
    """The text of a number that a workbook or a DataFrame held as a number, so is not in doubt."""

    __slots__ = ()


def cell_text(cell: object) -> str:
    """Return a cell of a workbook or a DataFrame as text."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return "" if text == "nan" else Stored(text) if "." in text else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()


def stored(values: np.ndarray) -> list[str]:
    """Return numbers that were worked out as a column of cells."""
    return [cell_text(float(f"{value:.14g}")) for value in values.tolist()]


def split_mark(cell: str) -> tuple[str, int]:
    """Return a cell's digits, and +1 if it is marked "more than" or -1 if "less than".

    The digits are empty if the cell is no number.
    """
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS)
    found = _MARKED.fullmatch(text) if len(text) <= _LONGEST else None
    if found is None or (found[1] and found[3]):
        return "", 0
    before, digits, after = found.groups()
    return digits, -1 if before and before[0] in "<≤" else int(bool(before or after))


def value(digits: str, decimal: str) -> float | None:
    """Return the number that `digits` spell under this decimal mark, if they spell one.

    >>> value("51,200", "."), value("51,200", ","), value("1,25", ".")
    (51200.0, 51.2, None)
    """
    if _GRAMMARS[decimal].fullmatch(digits):
        return float(digits.translate(_TO_PYTHON[decimal]))
    return None


def is_number(cell: str) -> bool:
    digits, _ = split_mark(cell)
    return any(grammar.fullmatch(digits) for grammar in _GRAMMARS.values())


def is_gap(cell: str) -> bool:
    """Whether a cell stands where a value should be: a missing value or a spreadsheet's error."""
    return cell.lower() in MISSING or cell.lower() in INFINITE or bool(_ERROR.fullmatch(cell))


def decimal_evidence(cells: Iterable[str]) -> dict[str, int]:
    """Return the position of the first cell that needs ".", that needs ",", and that could be both.

    The last are listed under "?." and "?,", by the mark they hold.
    """
    first: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if not cell or type(cell) is Stored or cell.isdigit():
            continue
        if "." in first and "," not in cell and cell.count(".") == 1:
            continue
        if "," in first and "." not in cell and cell.count(",") == 1:
            continue
        digits, _ = split_mark(cell)
        point, comma = (bool(_GRAMMARS[mark].fullmatch(digits)) for mark in ".,")
        if point != comma:
            first.setdefault("." if point else ",", position)
        elif point and ("." in digits or "," in digits):
            first.setdefault("?." if "." in digits else "?,", position)
    return first
