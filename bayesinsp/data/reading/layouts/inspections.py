"""The layouts of detection trials and of findings in service."""

import re

import numpy as np

from bayesinsp.core import limits
from bayesinsp.data.reading import words
from bayesinsp.data.reading.layouts.cracks import size_columns, time_columns
from bayesinsp.data.reading.table import Fields, RoleTable, option

DETECTION_ROLES = ("size", "hit", "signal", "count", "trials")
FINDING_ROLES = ("unit", "time", "result", "size", "severity")


def read_detections(table: RoleTable) -> Fields:
    size = table.require("size", size_columns(table))
    count = table.settle("count", table.candidates("count"))
    trials = table.settle("trials", table.candidates("trials"))
    role, response = _find_response(table)
    if role == "hit" and not table.roles.keys() & {"count", "trials"}:
        _check_tallies(table)
    table.settle_decimal([size, count, trials, response])
    sizes = table.numbers(size)
    row = np.arange(len(sizes))
    if role == "hit" and trials is not None:
        row, values = _from_tallies(table, response, trials)
    else:
        values = _hits(table, response) if role == "hit" else table.numbers(response)
        if (repeats := trials if count is None else count) is not None:
            row = np.repeat(row, _whole_numbers(table, repeats))
            values = values[row]
    return table.fields(row, size=sizes[row], **{role: values})


def _check_tallies(table: RoleTable) -> None:
    for at in table.unexplained():
        if re.fullmatch(r"n|total|(number|no\.?|#) of \w+", table.headings[at], re.IGNORECASE):
            table.ask(at, "trials", "the number of trials in each row")


def _find_response(table: RoleTable) -> tuple[str, int]:
    roles = [role for role in ("hit", "signal") if table.roles.get(role, 0) is not None]
    roles = [role for role in roles if role in table.roles] or roles
    worded = [at for at in table.free() if _holds_only(table, at, set(words.HITS))]
    flags = [at for at in table.free() if _holds_only(table, at, set(words.TRUTHS))]
    coded = [at for at in worded + flags if table.headings[at].lower() != "signal"]
    signals = [at for at in table.candidates("signal") if at not in coded]
    found = {"hit": table.candidates("hit") or worded, "signal": signals}
    headed = [role for role in roles if role in table.roles or found[role]]
    if len(headed) > 1:
        table.refuse(
            "there are both hits and signals. "
            f"Choose one, with {option('hit')} or {option('signal')}."
        )
    if headed:
        return headed[0], table.require(headed[0], found[headed[0]])
    if flags and "hit" in roles:
        table.refuse(
            f"the heading of {table.label(flags[0])} does not say whether 1 is a hit. "
            f"If it is, give {option('hit', table.key(flags[0]))}."
        )
    others = [at for at in table.unexplained() if not words.fit(table.headings[at], "size")]
    for at in others:
        rate = re.search(r"\bpod\b|probab|detect|found", table.headings[at], re.IGNORECASE)
        if rate or len(set(table.columns[at])) == 2 < len(table.rows):
            table.refuse(
                f"{table.label(at)} seems to hold neither hits nor signals. Give a column "
                '"hit" of 1 and 0, or columns "hits" and "trials"; if it is the signal, give '
                f"{option('signal', table.key(at))}."
            )
    role = "signal" if others and "signal" in roles else (roles or ["hit"])[0]
    return role, table.require(role, others if role == "signal" else [])


def _holds_only(table: RoleTable, at: int, allowed: set[str]) -> bool:
    return len(set(table.columns[at])) <= 12 and set(table.codes(at).values()) <= allowed


def _counts_misses(table: RoleTable, at: int) -> bool:
    heading = table.headings[at]
    every = set(words.words(heading))
    if legend := re.search(r"\b([01]) ?[=:] ?([^\W\d][^,;/)\]\d]*)", heading):
        word = words.code(legend[2].strip())
        if word in words.HITS:
            return words.HITS[word] != (legend[1] == "1")
        if word in words.TRUTHS and words.TRUTHS[word] != (legend[1] == "1"):
            table.refuse(f"{table.label(at)} has 0 for yes. Write each outcome as hit or miss.")
    return bool(every & {"miss", "missed", "misses"}) and not every & {"hit", "found", "detected"}


def _hits(table: RoleTable, at: int) -> np.ndarray:
    inverted = _counts_misses(table, at)
    meanings = {word: truth != inverted for word, truth in words.TRUTHS.items()} | words.HITS
    del meanings["x"], meanings["f"]  # a cross may be either, and F may stand for found
    if "t" in table.codes(at).values():
        meanings["f"] = inverted
    if inverted:
        table.notes.append(f"Took 1 or yes under {table.label(at)} as a miss.")
    return table.decoded(at, meanings, "outcome", 'Write "hit" or "miss", or 1 or 0.')


def _whole_numbers(table: RoleTable, at: int) -> np.ndarray:
    values = table.numbers(at)
    table.refuse_where(
        (values < 0) | (values != np.round(values)),
        f"{table.label(at)} must be a whole number of 0 or more. Correct it.",
    )
    limits.ROWS.check(np.minimum(values, 1e15).sum(), table.source, "Give fewer trials.")
    return values.astype(int)


def _from_tallies(table: RoleTable, response: int, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn "7 hits in 10 trials" into ten rows."""
    tally, total = _whole_numbers(table, response), _whole_numbers(table, trials)
    table.refuse_where(
        tally > total, f"{table.label(response)} exceeds {table.label(trials)}. Correct one."
    )
    hits = total - tally if _counts_misses(table, response) else tally
    row = np.repeat(np.arange(len(total)), total)
    return row, np.arange(len(row)) - (np.cumsum(total) - total)[row] < hits[row]


def _note_repairs(table: RoleTable) -> None:
    for at in table.free():
        texts = {table.headings[at], *table.columns[at]}
        if any(table.columns[at]) and any("repair" in text.lower() for text in texts):
            table.notes.append(
                f"{table.label(at)} speaks of repairs, but a repair counts only where the result "
                'is "repaired".'
            )


def read_findings(table: RoleTable) -> Fields:
    for role in FINDING_ROLES[:4]:
        table.settle(role, [at for at in table.free() if table.headings[at].lower() == role])
    worded = [at for at in table.free() if _holds_only(table, at, set(words.RESULT_WORDS))]
    result = table.require("result", worded or table.candidates("result"))
    _note_repairs(table)
    unit = table.require("unit", table.candidates("unit") or table.candidates("specimen"))
    time = table.require("time", time_columns(table))
    size = table.settle("size", size_columns(table))
    numeric = [at for at in table.candidates("severity") if table.is_numeric(at)]
    severity = table.settle("severity", numeric)
    table.settle_decimal([time, size, severity])
    meanings = {
        cell: words.RESULT_WORDS.get(word, cell) for cell, word in table.codes(result).items()
    }
    return table.fields(
        unit=table.names(unit),
        time=table.numbers(time),
        result=[meanings[cell] for cell in table.columns[result]],
        size=None if size is None else table.numbers(size, empty=np.nan),
        severity=None if severity is None else table.numbers(severity, empty=np.nan),
    )
