"""The layouts of detection trials."""

import re
from collections import Counter
from typing import Any

import numpy as np

from bayesinsp.core import limits
from bayesinsp.data.reading import words
from bayesinsp.data.reading.layouts import series
from bayesinsp.data.reading.layouts.cracks import size_columns
from bayesinsp.data.reading.table import Fields, RoleTable, option

ROLES = ("size", "hit", "signal", "count", "trials", "crack", "inspector")


def read_detections(table: RoleTable) -> Fields:
    tidy = table.headings[:3] in (["size", "hit", "crack"], ["size", "signal", "crack"])
    if tidy and not table.roles.keys() & {"size", "crack"}:
        table.roles |= {role: table.headings.index(role) for role in ("size", "crack")}
    _stack_inspectors(table)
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
    shared = {key: names[row] for key, names in _repeats(table, sizes).items()}
    return table.fields(row, size=sizes[row], **{role: values}, **shared)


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
    others = [at for at in others if not table.is_label(at)] or others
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
    return bool(table.few(at)) and set(table.codes(at).values()) <= allowed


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


def _stack_inspectors(table: RoleTable) -> None:
    """Turn inspectors side by side, in blocks or in a column each, into a row for each trial."""

    def is_block(headings: list[str]) -> bool:
        return any(words.fit(one, "size") or words.stem(one) == "a" for one in headings)

    if any(table.roles.get(role) is not None for role in ("hit", "signal", "inspector")):
        return
    outcomes = {"", *words.TRUTHS, *words.HITS}
    sizes = [at for at in table.free() if is_block([table.headings[at]])]
    if (
        len(sizes) > 1
        and "size" not in table.roles
        and series.stack_blocks(
            table, "inspector", lambda found: is_block(found) and _alike(table, len(found))
        )
    ):
        flags = [at for at in table.free() if _holds_only(table, at, outcomes)]
        if not table.candidates("hit") and len(flags) == 1:
            table.settle("hit", flags)
        return
    free = [at for at in table.free() if at not in sizes and any(table.columns[at])]
    flags = [at for at in free if _holds_only(table, at, outcomes)]
    others = [] if flags else table.unexplained()
    signals = [at for at in free if at in others and not table.is_label(at)]
    for role, columns in (("hit", flags), ("signal", signals)):
        headings = [table.headings[at] for at in columns]
        headed = table.candidates("hit") + table.candidates("result") + table.candidates("signal")
        people = len(flags) > 1 and role == "hit" and not headed
        if role not in table.roles and (series.is_series(headings) or people):
            if not series.is_series(headings):
                table.caution(f"Took {table.listed(columns)} as inspectors, and 1 as a hit.")
            shared = [at for at in range(len(table.headings)) if at not in columns]
            crack = [table.add("crack id", [str(row) for row in table.rows])]
            table.roles.setdefault("crack", crack[0])
            headings = [
                *(table.headings[at] for at in shared + crack),
                series.common(headings) or role,
            ]
            table.above = list(table.headings)
            series.stack(table, "inspector", headings, [[*shared, *crack, at] for at in columns])
            table.roles[role] = len(headings) - 1
            return


def _alike(table: RoleTable, width: int) -> bool:
    """Whether every block of this many columns ends in the same kind of outcome."""
    last = table.headings[width - 1 :: width]
    return series.is_series(last) and not words.fit(last[0], "size")


def _repeats(table: RoleTable, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Return who made each trial and on which crack, wherever some trials share either."""
    inspector = table.settle("inspector", table.candidates("inspector"))
    for at in table.free() if "inspector" not in table.roles else ():
        if not table.few(at, min(len(sizes) // 5, 200)):
            continue
        seen: dict[str, list[float]] = {}
        for cell, size in zip(table.columns[at], sizes.tolist(), strict=True):
            seen.setdefault(cell, []).append(size)
        first, *others = (sorted(group) for group in seen.values())
        if others and len(set(first)) > 4 and all(group == first for group in others):
            table.ask(at, "inspector", "the inspector, or the round, of trials on the same cracks")
    found = {} if inspector is None else {"inspector": table.names(inspector)}
    keys: list[Any] = []
    if (crack := table.roles.get("crack")) is not None:
        keys = [table.names(crack)]
    elif "crack" not in table.roles:
        naming = [at for at in table.free() if _names_cracks(table, at)]
        keys = [table.columns[at] for at in naming]
        pairs = set(zip(*keys, sizes.tolist(), strict=True))
        if keys and (found or len(pairs) == len(set(zip(*keys, strict=True)))):
            table.spent += naming if len(pairs) < len(sizes) else []
        else:
            keys = _by_size(table, found["inspector"], sizes) if found else []
    if keys:
        numbers: dict[Any, int] = {}
        rows = zip(*keys, sizes.tolist(), strict=True)
        found["crack"] = [str(numbers.setdefault(key, len(numbers) + 1)) for key in rows]
    return {role: np.array(names, dtype=object) for role, names in found.items()}


def _names_cracks(table: RoleTable, at: int) -> bool:
    heading, column = table.headings[at], table.columns[at]
    named = words.fit(heading, "specimen") or re.match(
        r"(crack|flaw|defect|site|hole|panel)", heading, re.I
    )
    whole = words.fit(heading, "specimen") or not table.is_numeric(at) or table.is_label(at)
    tallied = table.roles.get("trials") is not None and re.match("crack|flaw", heading, re.I)
    if not (whole and (named or not heading)):
        return False
    return bool(tallied or len(set(column)) < len(column)) and all(column)


def _by_size(table: RoleTable, inspectors: list[str], sizes: np.ndarray) -> list[list[int]]:
    """Tell cracks by their size and their turn, if most inspectors have the same sizes."""
    turns: Counter[tuple[str, float]] = Counter()
    order = []
    for key in zip(inspectors, sizes.tolist(), strict=True):
        order.append(turns[key])
        turns[key] += 1
    if len(set(zip(order, sizes.tolist(), strict=True))) > 0.75 * len(sizes):
        return []
    table.notes.append("Took cracks of one size under different inspectors as the same crack.")
    return [order]
