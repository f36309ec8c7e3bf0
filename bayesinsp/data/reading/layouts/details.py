"""A column that parts the rows of one unit or specimen into several details."""

import re
from itertools import repeat

from bayesinsp.data.reading import words
from bayesinsp.data.reading.dates import date_columns
from bayesinsp.data.reading.layouts.series import is_side
from bayesinsp.data.reading.table import RoleTable

_PART = re.compile(
    r"\b(detail|wing|side|frame|rib|spar|stringer|hole|fastener|joint|weld|blade|engine)\b"
)
_PLACE = re.compile(r"\b(zone|area|position|location|station|site|component|part)\b")  # or a base
_SAME_DETAIL = re.compile(r"inspector|operator|method|technique|repair|action|note|remark|comment")


def detail_names(
    table: RoleTable, names: list[str], time: int, results: list[str] | None = None
) -> list[str]:
    """Return the names, each with its detail's, and ask about a column that may give details.

    Findings come with their `results`. There, a column that plainly gives details needs no asking.
    """
    chosen = [at for at in [table.roles.get("detail")] if at is not None]
    free, sure = [] if "detail" in table.roles else table.free(), results is not None
    mended = (result == "repaired" for result in results) if results else repeat(False)
    free = [at for at in free if sure or not table.is_numeric(at) or table.is_label(at)]
    visits = list(zip(names, table.columns[time], mended, strict=False)) if free else []
    ages, dates = len(set(visits)), date_columns(table)
    for at in free:
        column, heading = table.columns[at], " ".join(words.words(table.headings[at]))
        values, other = set(column) - {""}, _SAME_DETAIL.search(heading)
        sided = len(values) <= 12 and all(map(is_side, values))
        plain = (sided or _PART.search(heading)) and not other
        place = plain or (_PLACE.search(heading) and not other)
        if at in dates or (sided and not sure) or not (place or ages < len(names)):
            continue
        if (other and not sided) or (table.counts_rows(at) and not place):
            continue
        pairs = {(name, cell) for name, cell in zip(names, column, strict=True) if cell}
        if len(pairs) == len({name for name, _ in pairs}):
            continue  # no unit has two of them
        parts = len(set(zip(visits, column, strict=True))) > ages
        counted = table.is_numeric(at) and words.fit(heading, "time") + words.fit(heading, "count")
        if sure and all(column) and not counted and (plain or (place and parts)):
            chosen.append(at)
        elif parts or (sure and place and not counted):
            table.ask(at, "detail", "the name of a detail, of which each unit has several")
    for at in chosen:
        cells = table.names(at)
        if "" in cells:
            table.refuse(f"{table.label(at)} is empty. Name the detail.", cells.index(""))
        names = [name and f"{name} {cell}" for name, cell in zip(names, cells, strict=True)]
        table.notes.append(f"Took each {table.label(at)} of a unit as a detail of its own.")
    table.spent += chosen
    return names
