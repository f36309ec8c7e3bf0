"""Ages that are given by two dates."""

from contextlib import suppress
from datetime import date, datetime
from itertools import islice

import numpy as np

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data.reading import words
from bayesinsp.data.reading.numbers import DATE, MISSING, stored
from bayesinsp.data.reading.table import RoleTable, option

_DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%b %d, %Y", "%B %d, %Y"]
_DAYS += [
    mark.join([*order, year])
    for mark in "/- "
    for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"), ("%d", "%B"))
    for year in ("%Y", "%y")
]
_CLOCKS = ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S")
_ISO = "Write dates with the year first, as 2021-03-24."


def date_columns(table: RoleTable) -> list[int]:
    return [
        at
        for at in table.free()
        if any(map(DATE.fullmatch, islice(filter(None, table.columns[at]), 50)))
    ]


def _day(cell: str, form: str) -> float | None:
    for clock in _CLOCKS:
        with suppress(ValueError):
            return (datetime.strptime(cell, form + clock) - datetime.min).total_seconds() / 86_400
    return None


def _days(table: RoleTable, columns: list[int]) -> list[np.ndarray]:
    """Return the columns as days, under the one way of writing dates that fits them all."""
    cells = [cell for at in columns for cell in dict.fromkeys(table.columns[at])]
    cells = [cell for cell in dict.fromkeys(cells) if cell.lower() not in MISSING]
    readings: list[dict[str, float]] = [{} for _ in _DAYS]
    for form, reading in zip(_DAYS, readings, strict=True):
        for cell in cells:
            if (day := _day(cell, form)) is None:
                break
            reading[cell] = day
    best = max(readings, key=len)
    rivals = [one for one in readings if len(one) == len(best) and one != best]
    if rivals or len(best) < len(cells):
        whole = len(best) == len(cells)
        cell = next(c for c in cells if (rivals[0][c] != best[c] if whole else c not in best))
        column = next(table.columns[at] for at in columns if cell in table.columns[at])
        cause = "may have the day or the month first" if whole else "is not a date like the others"
        table.refuse(f"{quoted(cell)} {cause}. {_ISO}", column.index(cell))
    return [np.array([best.get(cell, np.nan) for cell in table.columns[at]]) for at in columns]


def ages_from_dates(table: RoleTable, role: str, as_of: date | str | None = None) -> None:
    """Give `role` to the days from start to end. A unit with no end is a survivor at `as_of`."""
    found = date_columns(table)
    named = [at for key in ("start", "end") if (at := table.roles.get(key)) is not None]
    if not found + named:
        table.refuse(f"no column holds dates, from which to count the days. {_ISO}")
    days = dict(zip(found + named, _days(table, found + named), strict=True))
    table.settle(
        "end", [at for at in found if words.FAILURE_WORDS & {*words.words(table.headings[at])}]
    )
    found = date_columns(table)
    earliest = min(found, key=lambda at: np.nan_to_num(days[at], nan=1e9).sum(), default=None)
    whole = [at for at in found if not np.isnan(days[at]).any()]
    doubtful = len(whole) > 1 + ("end" not in table.roles)
    start = table.require("start", whole if doubtful or earliest is None else [earliest])
    blank = [at for at in table.free() if not any(table.columns[at])]
    end = table.require("end", date_columns(table) or blank)
    began, ended = days[start], days.get(end, np.full(len(table.rows), np.nan))
    table.refuse_where(np.isnan(began), f"{table.label(start)} is empty. Fill it in.")
    running = np.isnan(ended)
    for at in date_columns(table) if role == "life" else ():
        if (seen := running & (days[at] >= began)).any():
            table.caution(f"Took {table.label(at)} as the day on which a survivor was last seen.")
            ended = np.where(seen, days[at], ended)
    if as_of is None:
        remedy = (
            "Give the date on which such units were last seen, as as_of = 2024-12-31 (--as-of)."
        )
        table.refuse_where(
            np.isnan(ended),
            f"{table.label(end)} is empty. {remedy if role == 'life' else 'Fill it in.'}",
        )
    elif (last := _day(str(as_of), _DAYS[0])) is None:
        raise InputError(f"{table.source}: as_of is {quoted(as_of)}. {_ISO}")
    else:
        table.refuse_where(
            np.fmax(began, ended) >= last + 1,
            f"this row is dated after as_of ({as_of}). Correct one.",
        )
        ended = np.where(np.isnan(ended), np.maximum(last, began), ended)
    table.refuse_where(
        ended < began,
        f"{table.label(end)} is before {table.label(start)}. Correct it, or name the columns, "
        f"as in {option('start')}.",
    )
    ages = stored(np.round(ended - began, 8))
    marked = [f"{age}+" if mark else age for age, mark in zip(ages, running, strict=True)]
    table.roles[role] = table.add("days between the dates", marked)
    if role == "life":
        table.notes.append(f"A unit with no date under {table.label(end)} is a survivor.")
