"""A column that parts the rows of one unit or specimen into several details."""

import re

from bayesinsp.data.reading import words
from bayesinsp.data.reading.dates import date_columns
from bayesinsp.data.reading.layouts.series import is_side
from bayesinsp.data.reading.table import RoleTable

_PLACE = re.compile(
    r"\b(detail|wing|side|frame|rib|spar|stringer|hole|fastener|joint|weld|blade|engine|zone|area|"
    r"position|location|station|site|component|part)\b"
)
_SAME_DETAIL = re.compile(r"inspector|operator|method|technique|repair|action")


def detail_names(table: RoleTable, names: list[str], time: int, *, sure: bool) -> list[str]:
    """Return the names, each with its detail's, and ask about a column that may give details.

    With `sure`, a column that is headed as a place and parts rows of one age needs no asking.
    """
    chosen = [at for at in [table.roles.get("detail")] if at is not None]
    free = [] if "detail" in table.roles else table.free()
    visits = list(zip(names, table.columns[time], strict=True)) if free else []
    owners, ages, dates = len(set(names)), len(set(visits)), date_columns(table)
    for at in free:
        column, heading = table.columns[at], " ".join(words.words(table.headings[at]))
        values, place = set(column) - {""}, bool(_PLACE.search(heading))
        sided = len(values) <= 12 and all(map(is_side, values))
        other = _SAME_DETAIL.search(heading) or words.core_words(heading) & words.REMARK_WORDS
        if (
            at in dates
            or other
            or (sided and not sure)
            or not (place or sided or ages < len(names))
        ):
            continue
        if not place and (
            table.counts_rows(at) or (table.is_numeric(at) and not table.is_label(at))
        ):
            continue
        pairs = {(name, cell) for name, cell in zip(names, column, strict=True) if cell}
        if len(pairs) == len({name for name, _ in pairs}) or owners == len(names):
            continue  # no unit has two of them
        parts = len(set(zip(visits, column, strict=True))) > ages
        if sure and all(column) and (sided or (place and parts)):
            chosen.append(at)
        elif parts or (sure and (place or sided)):
            table.ask(at, "detail", "the name of a detail, of which each unit has several")
    for at in chosen:
        cells = table.names(at)
        if "" in cells:
            table.refuse(f"{table.label(at)} is empty. Name the detail.", cells.index(""))
        names = [name and f"{name} {cell}" for name, cell in zip(names, cells, strict=True)]
        table.notes.append(f"Took each {table.label(at)} of a unit as a detail of its own.")
    table.spent += chosen
    return names
