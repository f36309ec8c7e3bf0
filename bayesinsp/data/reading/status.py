"""Tells failures from survivors. Where a column could mean either, it asks."""

import re
from difflib import get_close_matches
from itertools import compress
from typing import NoReturn

import numpy as np

from bayesinsp.core.text import quoted
from bayesinsp.data.reading import words
from bayesinsp.data.reading.table import RoleTable, option
from bayesinsp.data.reading.words import FAILED, STATUS_LETTERS, STATUSES, SURVIVED, TRUTHS

_SURVIVAL_HINT = re.compile(
    r"run[\s_-]?out|suspen|censor|surviv|unfailed|unbroken|intact|\b(no|not|without)[ _-](fail|br)|"
    r"still running|stopped|removed|discontinued|terminated|\bno crack|uncracked|\bdnf\b|"
    r"(not|n.t) (fail|br|crack|fract)|no (fract|rupt)|in service|halted|aborted|interrupted|"
    r"ongoing|durchl|^(r/o|r\.o\.|nf)$",
    re.IGNORECASE,
)
# Titles and footnotes are prose, so only the plainest words count there.
_SURVIVAL_REMARK = re.compile(
    r"(?<!no )(?<!none )(?<!\b0 )(?<!without )"
    r"\b(run[\s_-]?outs?|suspended|suspensions|censored|surviv(ed|ors?)|"
    r"unfailed|(not|didn.t) (fail|break)\w*|durchläufer)\b(?!\W*(none|no|0)\W*$)",
    re.IGNORECASE,
)
_MODE = re.compile(r"\b(modes?|cause|reason|mechanism|fail\w* type|type of fail\w*)\b")
_NOT_THE_PART = re.compile(r"fixture|grip|invalid", re.IGNORECASE)
_PAIRS = ({"f", "s"}, {"f", "c"}, {"x", "o"}, {"good", "bad"}, {"ok", "nok"}, {"ok", "ng"})
_EVENT_WORDS = frozenset(["event", "observed"])


def find_status(table: RoleTable, failed_value: str | None, marked: list[bool]) -> int | None:
    """Return the column of statuses, and refuse to overlook one that has an unusual heading.

    `marked` holds for the rows whose ages show a survivor by themselves.
    """
    if "status" in table.roles:
        return table.roles["status"]
    headed = [at for role in ("status", "failures", "survivors") for at in table.candidates(role)]
    headed = [at for at in dict.fromkeys(headed) if any(table.columns[at])]
    worded = [at for at in table.free() if _holds_statuses(table, at)]
    found = [at for at in headed if at in worded] or headed or worded
    if not found:
        found = [at for at in table.free() if _may_hide_survivors(table, at, marked)]
        if found and failed_value is None:
            _ask_about(table, found[0])
    for at in () if found or any(marked) else table.candidates("status"):
        if not any(table.columns[at]):
            table.refuse(
                f"{table.label(at)} is empty. Fill it in, or give {option('status', 'none')} "
                "if every unit failed."
            )
    if not found and failed_value is not None:
        table.refuse(f"failed_value needs a column of statuses. Name it with {option('status')}.")
    return table.settle("status", found)


def check_longest_lives(table: RoleTable, ages: np.ndarray) -> None:
    """Ask about a column of two words, in any language, if one marks just the longest lives."""
    for at in table.free() if "status" not in table.roles and len(ages) > 2 else ():
        if len(set(table.columns[at])) == 2 and not (
            table.is_numeric(at) or table.is_incidental(at)
        ):
            marked = np.array(table.columns[at], dtype=object) == table.columns[at][ages.argmax()]
            if ages[marked].min() >= ages[~marked].max():
                _ask_about(table, at)


def _gives_modes(table: RoleTable, at: int) -> bool:
    return bool(_MODE.search(" ".join(words.words(table.headings[at]))))


def check_modes(table: RoleTable, failed: np.ndarray) -> None:
    """Ask before pooling several modes of failure; warn if a status calls them all failures."""
    for at in table.free():
        modes = dict.fromkeys(compress(table.columns[at], failed))
        spoilt = 0 < sum(bool(_NOT_THE_PART.search(mode)) for mode in modes) < len(modes)
        modes = dict.fromkeys(filter(None, modes))
        if not spoilt and (len({*map(str.lower, modes)}) < 2 or not _gives_modes(table, at)):
            continue
        found = f"{table.label(at)} holds {', '.join(map(quoted, list(modes)[:6]))}"
        remedy = (
            f"To count one mode, and the others as survivors, give "
            f"{option('status', table.key(at))} and failed_value (--failed-value)"
        )
        if not table.roles.keys() & {"status", "upper"}:
            table.refuse(f"{found}. {remedy}; to count all, give {option('status', 'none')}.")
        if table.roles.get("status", at) is not None:
            table.caution(f"{found}, which all count as failures. {remedy}.")


def check_remarks(table: RoleTable, life: int) -> None:
    """Ask if nothing marks a survivor, though a title, comment or footnote speaks of one."""
    texts = {f"row {number}": " ".join(cells) for number, cells in table.remarks}
    texts["the heading"] = table.headings[life]
    for place, text in texts.items() if "status" not in table.roles else ():
        if found := _SURVIVAL_REMARK.search(text):
            table.refuse(
                f"{place} says {quoted(found[0])}, but no life is marked as a survivor's. "
                f"Write a survivor's life as 300+, or give {option('status', 'none')} "
                "if every unit failed."
            )


def _ask_about(table: RoleTable, at: int) -> NoReturn:
    table.refuse(
        f"{table.label(at)} may tell failures from survivors. If it does, give "
        f"{option('status', table.key(at))} and failed_value (--failed-value); "
        f"if not, give {option('status', 'none')}."
    )


def _distinct(table: RoleTable, at: int) -> set[str]:
    """Return a column's look-up forms, or nothing if there are too many for statuses."""
    return set(table.codes(at).values()) if table.few(at) else set()


def _holds_statuses(table: RoleTable, at: int) -> bool:
    given = _distinct(table, at) - {""}
    if not given or not given <= STATUSES.keys() | STATUS_LETTERS.keys():
        return False
    # Left and right may be wings, and C a batch.
    return bool(given - {"left", "right", "c", "s", "f", *STATUS_LETTERS}) or (
        "f" in given and len(given) > 1 and not table.is_incidental(at)
    )


def _may_hide_survivors(table: RoleTable, at: int, marked: list[bool]) -> bool:
    heading = table.headings[at]
    if _SURVIVAL_HINT.search(heading) and any(table.columns[at]):
        return True
    unmarked = {cell for cell, mark in zip(table.columns[at], marked, strict=True) if not mark}
    if any(map(_SURVIVAL_HINT.search, unmarked)):
        return True
    if any(marked) and unmarked.isdisjoint(compress(table.columns[at], marked)):
        return False  # at most it says the same again
    every = _distinct(table, at)
    if every in _PAIRS:
        return True
    describes = re.match(r"failure|fracture", heading, re.IGNORECASE) and any(table.columns[at])
    if describes and "" in table.codes(at).values():  # a unit with no mode or place of failure
        return True
    if table.is_incidental(at) and not words.core_words(heading) & words.REMARK_WORDS:
        return False
    if any(STATUSES.get(word, FAILED) != FAILED for word in every) and len(every) <= 4:
        return True
    if len(every) < 2 or len(every) > 3:
        return False
    named = re.search(r"fail|stat(us|e)|event", heading, re.IGNORECASE)
    flags = every <= {*TRUTHS, "", "-1", "2"} and (len(table.rows) > 2 or every != {"1", "2"})
    return bool(named or flags or every & words.FAILURE_WORDS or "*" in table.columns[at])


def read_statuses(table: RoleTable, at: int, failed_value: str | None) -> np.ndarray:
    """Return FAILED, SURVIVED, LEFT or INTERVAL for each row."""
    codes = table.codes(at)
    given = set(codes.values())
    if failed_value is not None:
        meanings = _by_failed_value(table, at, given, words.code(failed_value))
    elif given - {""} <= TRUTHS.keys() and (given != {"f"} or _true_means(table, at) == FAILED):
        meanings = _by_heading(table, at, given)
    elif all(word.isdigit() for word in given):
        values = ", ".join(quoted(cell) for cell in list(codes)[:6])
        table.refuse(
            f"{table.label(at)} holds {values}. If these are codes, say which of two marks a "
            "failure with failed_value (--failed-value); if they count the units that failed at "
            f"each age, give {option('failures', table.key(at))}."
        )
    else:
        meanings = STATUSES | STATUS_LETTERS | {"crack": FAILED}
        remarks = words.core_words(table.headings[at]) & (words.REMARK_WORDS | words.SURVIVAL_WORDS)
        if remarks and "" in given and {meanings.get(word) for word in given - {""}} == {SURVIVED}:
            meanings[""] = FAILED
            table.notes.append(f"Took an empty cell under {table.label(at)} as a failure.")
        blanks = {cell.lower() for cell, word in codes.items() if not word}
        if blanks == {"none"} and "censor" in table.headings[at].lower():
            meanings[""] = FAILED
    remedy = (
        "Write failed, survived, left or interval, or say which of two values marks a failure "
        "with failed_value (--failed-value)."
    )
    return table.decoded(at, meanings, "status", remedy)


def _by_failed_value(table: RoleTable, at: int, given: set[str], failed: str) -> dict[str, int]:
    others = given - {failed}
    known = {word: STATUSES[word] for word in others if word in STATUSES}
    if others == {"f"} and failed == "t":
        known = {}
    unknown = others - known.keys()
    if "" in others and len(others) > 1:
        blank = next(cell for cell, word in table.codes(at).items() if not word)
        table.refuse(
            f"the status under {table.label(at)} is empty, among written ones. Fill it in.",
            table.columns[at].index(blank),
        )
    numbered = re.sub(r"\d", "", failed)
    mistyped = get_close_matches(failed, [w for w in unknown if not w.startswith(numbered)], 1, 0.8)
    if (
        FAILED in known.values()
        or (len(unknown) > 1 and (mistyped or not _gives_modes(table, at)))
        or (unknown and failed not in given | {*TRUTHS})
    ):
        values = ", ".join(quoted(cell) for cell in list(table.codes(at))[:8])
        table.refuse(
            f"failed_value is {quoted(failed)}, but {table.label(at)} holds {values}. "
            "Use one value for failures and one for survivors, and give the first."
        )
    if unknown == {""}:
        _blanks_survive(table, at)
    elif unknown:
        table.notes.append(f"Took every other cell under {table.label(at)} as a survivor.")
    return dict.fromkeys(unknown, SURVIVED) | known | {failed: FAILED}


def _blanks_survive(table: RoleTable, at: int) -> None:
    table.caution(f"Took an empty cell under {table.label(at)} as a survivor. If not, fill it in.")


def _true_means(table: RoleTable, at: int) -> int | None:
    """Return what a 1 or a yes means under this heading, if the heading says."""
    heading = table.headings[at]
    if legend := re.findall(r"\b([01]) ?[=:] ?([^\W\d][\w -]*?) *(?=[,;/)\]]|\b[01]\b|$)", heading):
        said = {(digit, STATUSES.get(words.code(word))) for digit, word in legend}
        if said <= {("1", FAILED), ("0", SURVIVED)}:
            return FAILED
        return SURVIVED if said <= {("1", SURVIVED), ("0", FAILED)} else None
    every = set(words.words(heading)) - {"is", "has", "flag", "indicator", "right", "y", "n"}
    every -= {"yes", "no"} if "yes" in every else set()
    if every and every <= words.FAILURE_WORDS | _EVENT_WORDS:
        return FAILED
    return SURVIVED if every and every <= words.SURVIVAL_WORDS else None


def _by_heading(table: RoleTable, at: int, given: set[str]) -> dict[str, int]:
    true = _true_means(table, at)
    if true is None or given == {"f"}:
        values = " and ".join(quoted(cell) for cell in list(table.codes(at))[:4])
        table.refuse(
            f"{table.label(at)} holds {values}, and its heading does not say which is a failure. "
            "Give the value that marks one, as in failed_value = 1 (--failed-value 1), "
            'or head the column "failed" or "censored".'
        )
    false = SURVIVED if true == FAILED else FAILED
    meanings = {word: true if truth else false for word, truth in TRUTHS.items()}
    if given & TRUTHS.keys() <= {"x", "✓", "yes", "y"}:
        meanings[""] = false  # only the exceptions are ticked
        if "" in given and false == SURVIVED:
            _blanks_survive(table, at)
    outcome = "a failure" if true == FAILED else "a survivor"
    table.notes.append(f"Took 1 or yes under {table.label(at)} as {outcome}.")
    return meanings
