"""Rows of cells as they stand in a file, and how to tell the headings among them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from bayesinsp.core.limits import Limit
from bayesinsp.data.reading import words
from bayesinsp.data.reading.numbers import CLOCK, DATE, is_gap, is_number

CELLS = Limit(20_000_000, "cells")
COLUMNS = Limit(16_384, "columns")
HEAD_ROWS = 300  # the headings are looked for among this many rows that are not empty
HEAD_COLUMNS = 200  # and are told from the data by this many cells

Row = tuple[int, list[str]]

_RULER = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*|(```|~~~)\w*")
_NEARLY_A_NUMBER = re.compile(r"(ca\.?|approx\.?|about|[~≈<>=-])? ?\d[\w.,+*?:/-]*( [\w:]+)?", re.I)


@dataclass
class CellGrid:
    """`separator` is the text between cells: " " for any run of spaces, "" if there is none."""

    source: str
    rows: Iterator[Row]
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    guessed_encoding: str | None = None


@dataclass(frozen=True)
class Sought:
    """The roles that a kind of data has, and the headings that the user named."""

    roles: tuple[str, ...]
    named: tuple[str, ...] = ()
    numbered_headings: bool = False  # as when specimens 1, 2, 3 each have a column

    def score(self, cells: Iterable[str]) -> float:
        """Return how much a row looks like the headings. Bare units count for less than names."""
        best: dict[str, float] = {}
        for cell in set(cells):
            if same_heading(cell, self.named):
                best[cell] = 10
            for role in self.roles:
                weight = words.fit(cell, role) * (0.3 if words.is_unit(cell) else 0.5)
                best[role] = max(best.get(role, 0), weight)
        return sum(best.values())


def same_heading(heading: str, names: Iterable[str]) -> bool:
    plain = heading.casefold().split()
    return bool(plain) and any(plain == name.casefold().split() for name in names)


def filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell]


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def has_value(cells: Iterable[str]) -> bool:
    """Whether a row holds a number, a date or a clock's reading."""
    return any(is_number(cell) or DATE.fullmatch(cell) or CLOCK.fullmatch(cell) for cell in cells)


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is a comment or a ruled line. A specimen named `#3` is neither."""
    first = next(filter(None, cells), "")
    if not first.startswith(("#", "//")):
        return all(len(cell) < 999 and _RULER.fullmatch(cell) for cell in cells if cell)
    if is_gap(first):
        return False
    return first.startswith(("# ", "//")) or first == "#" or not has_number(cells[1:])


def is_units_row(cells: Sequence[str]) -> bool:
    given = filled(cells)
    if has_number(given) or any(words.is_outcome(cell) and len(cell) > 1 for cell in given):
        return False
    if len(cells) > 1 and given and set(given) <= {"-", "–", "—"}:
        return True
    units = [cell for cell in given if words.is_unit(cell)]
    if 2 * len(units) < sum(not is_gap(cell) for cell in given):
        return False
    doubtful = [cell for cell in given if cell not in units and re.search(r"\d", cell)]
    return any(cell.lower() not in ("s", "c", "n", "none") for cell in units) and not doubtful


def uncommented(cells: list[str], separator: str) -> list[str]:
    """Return headings without the `#` that some programs put before them."""
    if cells[0] == "#" and separator == " ":
        return cells[1:]
    return [cells[0].lstrip("#/ ") or cells[0], *cells[1:]]


def find_headings(head: Sequence[Row], sought: Sought, separator: str) -> int | None:
    """Return the position in `head` of the row of headings, if there is one."""
    head = [(number, cells[:HEAD_COLUMNS]) for number, cells in head]
    plain = [at for at, (_, cells) in enumerate(head) if not is_comment(cells)]
    widths = sorted(len(filled(head[at][1])) for at in plain if has_number(head[at][1]))
    widths = widths or sorted(len(filled(head[at][1])) for at in plain if has_value(head[at][1]))
    wide = bool(widths) and widths[len(widths) // 2] > 1
    values = (at for at in plain if _is_only_values(head[at][1], wide))
    end = next((at for at in values if not _is_preamble(head, at, sought)), len(head))
    ranks = {}
    for at in range(end):
        cells = uncommented(head[at][1], separator)
        if len(filled(cells)) < 2:
            continue
        score = sought.score(cell for cell in cells if not is_number(cell))
        if has_value(cells) and not (sought.numbered_headings and _names_an_axis(cells, sought)):
            continue
        below = [head[later][1] for later in plain if later > at][:3]
        data = next((row for row in below if not is_units_row(row)), [])
        if _groups_headings(cells, data):
            continue
        dated = sum(has_value([cell]) for cell in data) > (len(data) < 3)  # not `Date,2021-03-04`
        leads = has_number(data) or (dated and len(data) <= len(cells))
        aligned = len(data) == len(cells)
        if at not in plain and not (score >= 1 and leads and aligned):
            continue
        if not wide and not (score >= 1.5 or (leads and at + 1 == end)):
            continue
        if separator == " " and not aligned:
            score /= 4  # a title has as many cells as it has words
        if score or leads:
            ranks[at] = (score + 0.5 * leads - 0.25 * has_number(cells), aligned, at in plain, -at)
    if ranks:
        return max(ranks, key=ranks.__getitem__)
    return _lone_heading(head, [at for at in plain if at < end], sought, wide)


def _is_preamble(head: Sequence[Row], at: int, sought: Sought) -> bool:
    """Whether a row such as `Run-out,1e7` only states a fact above the headings."""
    label, *rest = filled(head[at][1])
    below = (cells for _, cells in head[at + 1 : at + 20] if not has_number(cells))
    stated = len(rest) == 1 and len(label) > 3 and words.is_outcome(label)
    once = stated and sum(label in cells for _, cells in head[:at]) == 0
    return once and any(sought.score(cells) >= 1.5 for cells in below)


def _groups_headings(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether `upper` only gives names to groups of the headings in `lower`."""
    texts = {cell for cell in lower if not (is_gap(cell) or words.is_outcome(cell))}
    return not has_value(lower) and len(texts) >= max(2, len(set(filled(upper))) + 1)


def _names_an_axis(cells: Sequence[str], sought: Sought) -> bool:
    first = filled(cells)[0]
    return not is_number(first) and (
        same_heading(first, sought.named)
        or 2 in (words.fit(first, "time"), words.fit(first, "size"))
    )


def _is_only_values(cells: Sequence[str], wide: bool) -> bool:
    given = filled(cells)
    values = all(is_number(cell) or is_gap(cell) or words.is_outcome(cell) for cell in given)
    return values and has_number(given) and len(given) > wide


def could_be_data(cells: Sequence[str]) -> bool:
    """Whether a row above the first number may be a mistyped value rather than a title."""
    given = filled(cells)
    return has_number(given) or (
        len(given) == 1
        and not words.is_unit(given[0])
        and (is_gap(given[0]) or bool(_NEARLY_A_NUMBER.fullmatch(given[0])))
    )


def _lone_heading(head: Sequence[Row], above: list[int], sought: Sought, wide: bool) -> int | None:
    """Return a single column's heading: the last text above the values, or above their unit."""
    texts = [at for at in above if not could_be_data(head[at][1])]
    if wide or not texts:
        return None
    last = texts[-1]
    if len(texts) > 1 and head[texts[-2]][0] + 1 == head[last][0]:
        upper, lower = head[texts[-2]][1], head[last][1]
        if is_units_row(lower) or (sought.score(upper) >= 1 and not sought.score(lower)):
            return texts[-2]
    return last
