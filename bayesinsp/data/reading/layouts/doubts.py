"""Columns and rows of a table of lives that may not be what they seem."""

import re

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.table import RoleTable, option

_AT_RISK = re.compile(r"at[\s_.-]*risk|\bn[\s_.]risk", re.IGNORECASE)
_SURE_COUNTS = ({"number", "units"}, {"number", "state"}, {"number", "items"}, {"units"}, {"n"})
_DOUBTFUL_COUNTS = frozenset(
    ["number", "num", "frequency", "weight", "weights", "wt", "specimens", "reps", "repeats"]
) | frozenset(["count", "qty", "quantity", "multiplicity", "items", "parts", "pieces", "pcs"])
_NUMBER_OF_UNITS = re.compile(
    r"(number|num|no|qty|#)\.? of (units|items|specimens|samples|parts|pieces|aircraft)", re.I
)
_OTHER_NUMBER = re.compile(r"\w[\s_-]+num(ber)?$|hz\b|\b(k?g|lbs?)\b", re.IGNORECASE)


def numbers_rows(table: RoleTable, at: int) -> bool:
    return at == 0 and table.counts_rows(at)


def may_be_hertz(table: RoleTable, at: int) -> bool:
    return "freq" in words.words(table.headings[at]) and len(set(table.columns[at])) == 1


def find_count(table: RoleTable) -> None:
    """Settle a column of counts whose heading could also mean something else."""
    for at in table.free():
        heading = table.headings[at]
        if "count" in table.roles or not table.is_numeric(at):
            continue
        if _NUMBER_OF_UNITS.fullmatch(heading):
            table.settle("count", [at])
        elif numbers_rows(table, at):
            continue
        elif words.core_words(heading) in _SURE_COUNTS and heading != "N":
            table.settle("count", [at])
        elif set(table.columns[at]) != {"1"} and _may_count_units(table, at):
            table.ask(at, "count", "the number of units in each row")


def _may_count_units(table: RoleTable, at: int) -> bool:
    heading, column = table.headings[at], table.columns[at]
    core = words.core_words(heading)
    if table.counts_rows(at) or words.fit(heading, "specimen") or _OTHER_NUMBER.search(heading):
        return False
    if core & words.TIME_UNITS:
        return False
    if re.fullmatch(r"#|n[or]\.?|aircraft|(group|sample) size", heading, re.IGNORECASE):
        return at > 0 and len(set(column)) < len(column)
    return bool(core & _DOUBTFUL_COUNTS) or core in ({"n"}, {"freq"})


def check_conditions(table: RoleTable) -> None:
    """Refuse a life table and lives in several units, and warn of several conditions."""
    conditions = {"r", "ratio", "temp", "temperature"}
    conditions |= words.LOAD_WORDS if table.roles.get("stress") is None else set()
    for at in table.free():
        if _AT_RISK.search(table.headings[at]) and table.is_numeric(at):
            table.refuse(
                f"{table.label(at)} implies survivors that may have no row. Give each survivor a "
                "row at the last age that it reached, and remove this column."
            )
        cells = {cell.lower() for cell in table.few(at)}
        if (
            len(cells) > 1
            and cells <= words.TIME_UNITS | {"min"}
            and len({c[0] for c in cells}) > 1
        ):
            table.refuse(f"{table.label(at)} holds several units of time. Give all lives in one.")
        if (
            conditions & set(words.words(table.headings[at]))
            and len({*table.columns[at]} - {""}) > 1
        ):
            table.caution(
                f"{table.label(at)} differs between rows, but all lives are taken as one sample."
            )


def check_groups(table: RoleTable, ages: np.ndarray) -> None:
    """Warn of an unused column whose groups have different lives, by Kruskal and Wallis's test."""
    known = [
        table.columns[at]
        for role in ("stress", "status")
        if (at := table.roles.get(role)) is not None
    ]
    for at in table.free():
        column = table.columns[at]
        if not 1 < (levels := len(table.few(at))) <= len(ages) // 3:
            continue
        if any(
            len(set(zip(column, other, strict=True))) <= max(levels, len(set(other)))
            for other in known
        ):
            continue  # it says what a column that is used says
        from scipy.special import chdtrc

        codes = {cell: number for number, cell in enumerate(set(column))}
        group, ordered = [codes[cell] for cell in column], np.sort(ages)
        ranks = np.searchsorted(ordered, ages) + np.searchsorted(ordered, ages, "right") - len(ages)
        between = (np.bincount(group, ranks) ** 2 / np.bincount(group)).sum()
        if ranks.any() and chdtrc(levels - 1, between / ranks.var(ddof=1)) < 0.01:
            table.caution(
                f"The lives differ with {table.label(at)}, but are taken as one sample. Keep only "
                "the rows that stand for the structure."
            )


def run_outs(table: RoleTable, ages: np.ndarray) -> np.ndarray:
    """Tell, where nothing marks a survivor, which tests were plainly stopped at a round age."""
    longest = ages == ages.max()
    tied, top = int(longest.sum()), f"{ages.max():.15g}"
    if tied < len(ages) and "status" not in table.roles and np.isfinite(ages).all():
        digits = [len(f"{age:.12e}".split("e")[0].rstrip("0")) for age in ages[~longest][:999]]
        rounder = np.median(digits) - len(f"{ages.max():.12e}".split("e")[0].rstrip("0"))
        if tied > 1 and rounder >= 2:
            table.caution(
                f"Took the {tied:,} lives of exactly {top} as run-outs. If they are failures, give "
                f"{option('status', 'none')}."
            )
            return longest
        if tied > 1 or rounder >= 4:
            table.caution(
                f"The longest lives, {tied:,} of exactly {top}, are like those of run-outs; if "
                f"they are, write {top}+."
            )
    table.notes.append("Nothing marks a survivor, so every life is taken as a failure.")
    return np.zeros(len(ages), dtype=bool)


def check_bare_column(table: RoleTable, life: int, ages: np.ndarray) -> None:
    """Refuse what would pass for a column of failures but is probably something else."""
    if re.search(r"\b(log|ln|lg)\b", " ".join(words.words(table.headings[life]))):
        table.refuse(f"{table.label(life)} seems to hold logarithms. Give the lives themselves.")
    names = table.columns[0]
    first, last = (words.LOAD_WORDS & set(words.words(names[at])) for at in (0, -1))
    if life > 0 and last and not first:
        table.refuse(
            "this row seems to give a test condition. Start it with # if it is not a unit's life; "
            "if it is, rename the unit.",
            len(names) - 1,
        )
    if len(ages) < 3 or table.rows[-1] <= len(ages):
        return
    gaps = np.flatnonzero(np.diff(table.rows) > 1) + 1
    if len(gaps) and len(ages) - gaps[-1] <= 10:
        wordy = [len(cell) > 2 and not re.search(r"\d", cell) for cell in table.columns[0]]
        if all(wordy[gaps[-1] :]) and not any(wordy[: gaps[-1]]):
            table.refuse(
                "this row stands apart and is named unlike the units above. Start it with # if "
                "it is not a unit's life; if it is, move it up to the others.",
                gaps[-1],
            )
    unnamed = any(not column[-1] and all(column[:-1]) for column in table.columns)
    apart = unnamed or table.rows[-1] > table.rows[-2] + 1
    with np.errstate(all="ignore"):
        is_sum = (apart or len(ages) > 4) and abs(ages[:-1].sum() / ages[-1] - 1) < 1e-9
        is_mean = apart and abs(ages[:-1].mean() / ages[-1] - 1) < 1e-3
    if is_sum or is_mean:
        table.refuse(
            f"the last life equals the {'sum' if is_sum else 'mean'} of the others. Remove it if "
            "it is not a unit's life; if it is, move it to another row.",
            len(ages) - 1,
        )
