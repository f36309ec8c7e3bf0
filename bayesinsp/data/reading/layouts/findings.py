"""The layout of findings in service."""

import re

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.dates import ages_from_dates, date_columns
from bayesinsp.data.reading.layouts.cracks import size_columns, time_columns
from bayesinsp.data.reading.layouts.details import detail_names
from bayesinsp.data.reading.table import Fields, RoleTable

ROLES = ("unit", "time", "result", "size", "severity", "detail", "repair", "start", "end")


def read_findings(table: RoleTable) -> Fields:
    for role in ROLES[:4]:
        table.settle(role, [at for at in table.free() if table.headings[at].lower() == role])
    result = table.require("result", _result_columns(table))
    unit = table.require("unit", table.candidates("unit") or table.candidates("specimen"))
    dates = date_columns(table)
    ages = [at for at in time_columns(table) if at not in dates]
    if "start" in table.roles or (len(dates) > 1 and not ages and "time" not in table.roles):
        ages_from_dates(table, "time")
    time = table.require("time", ages)
    size = table.settle("size", size_columns(table))
    numeric = [at for at in table.candidates("severity") if table.is_numeric(at)]
    severity = table.settle("severity", numeric)
    table.settle_decimal([time, size, severity])
    meanings = {cell: words.result_in(cell) or cell for cell in set(table.columns[result])}
    verdicts = {words.code(cell) for cell in meanings}
    if "failed" in verdicts and verdicts & {"ok", "sat", "satisfactory", "serviceable"}:
        table.refuse(
            '"failed" may mean that the inspection was failed. Write "crack" for a crack that was '
            'found, and "fractured" for a unit that broke.'
        )
    results = _with_repairs(table, [meanings[cell] for cell in table.columns[result]])
    for at in table.candidates("count"):
        if set(table.columns[at]) != {"1"}:
            table.caution(f"Each row is taken as one unit, whatever {table.label(at)} says.")
    return table.fields(
        unit=detail_names(table, table.names(unit), time, results),
        time=table.numbers(time),
        result=results,
        size=None if size is None else table.numbers(size, empty=np.nan),
        severity=None if severity is None else table.numbers(severity, empty=np.nan),
    )


def _result_columns(table: RoleTable) -> list[int]:
    """Prefer a column that speaks of cracks throughout; "OK" may be said of anything."""
    cells = {at: table.few(at, 30) for at in table.free()}
    worded = [at for at, c in cells.items() if c and all(map(words.result_in, c))]
    plain = [at for at in worded if re.search("clear|crack|find|nff", str(cells[at]), re.I)]
    headed = table.candidates("result")
    both = [at for at in plain or worded if at in headed]
    return both or plain or headed or [at for at in worded if "OK" not in cells[at]]


def _with_repairs(table: RoleTable, results: list[str]) -> list[str]:
    """Return the results, with the cracks that another column says were repaired."""
    named = table.roles.get("repair")
    for at in table.free() if "repair" not in table.roles else [named] if named is not None else []:
        flags = at == named or re.fullmatch(
            r"(repair|replace)\w*\W*(y\W?n\W*)?", table.headings[at], re.I
        )
        cells = set(table.columns[at])
        if not flags and not any(re.search("repair|replac", cell, re.I) for cell in cells):
            continue
        done = {cell for cell in cells if words.result_in(cell) == "repaired"}
        done |= {cell for cell in cells if flags and words.TRUTHS.get(words.code(cell))}
        pairs = list(zip(results, table.columns[at], strict=True))
        results = ["repaired" if was == "crack" and cell in done else was for was, cell in pairs]
        unread = {cell for was, cell in pairs if was == "crack" and cell not in done}
        unread = {cell for cell in unread if cell and words.code(cell) not in words.TRUTHS}
        if unread or any(was == "clear" and cell in done for was, cell in pairs):
            table.caution(
                f"{table.label(at)} may speak of repairs that were not counted. Where a detail was "
                'repaired, write "repaired" as the result.'
            )
        if done:
            table.spent.append(at)
            table.notes.append(f"Took a crack as repaired where {table.label(at)} says so.")
    return results
