"""The layouts in which lives are recorded."""

import re

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.dates import ages_from_dates, date_columns
from bayesinsp.data.reading.layouts.doubts import (
    check_bare_column,
    check_conditions,
    check_groups,
    find_count,
    may_be_hertz,
    numbers_rows,
    run_outs,
)
from bayesinsp.data.reading.layouts.stress import find_stress, read_stress
from bayesinsp.data.reading.numbers import INFINITE, MISSING
from bayesinsp.data.reading.status import (
    check_longest_lives,
    check_modes,
    check_remarks,
    find_status,
    read_statuses,
)
from bayesinsp.data.reading.table import Fields, RoleTable, option
from bayesinsp.data.reading.words import FAILED, INTERVAL, LEFT, SURVIVED, TRUTHS

ROLES: tuple[str, ...] = (
    "life",
    "status",
    "count",
    "entry",
    "lower",
    "upper",
    "failures",
    "survivors",
)
ROLES += ("stress", "start", "end")

_SURPYVAL = {"x": "life", "xl": "lower", "xr": "upper", "c": "status", "n": "count", "tl": "entry"}
_BESIDE = ("count", "entry", "stress")
_ENTRY_HINT = re.compile(r"entry|entered|truncat|first[\s_](observed|seen|watched)", re.IGNORECASE)


def read_lifetimes(
    table: RoleTable, failed_value: str | None = None, as_of: str | None = None
) -> Fields:
    _name_surpyval_columns(table, failed_value)
    if as_of is not None or _has_only_dates(table):
        ages_from_dates(table, "life", as_of)
    table.settle("entry", [at for at in table.candidates("entry") if not numbers_rows(table, at)])
    table.settle("count", [at for at in table.candidates("count") if not may_be_hertz(table, at)])
    find_stress(table)
    if _has_bounds(table):
        return _from_bounds(table, failed_value)
    if _has_separate_columns(table):
        return _from_separate_columns(table)
    return _from_lives(table, failed_value)


def _name_surpyval_columns(table: RoleTable, failed_value: str | None) -> None:
    found = {table.headings[at].lower(): at for at in table.free()}
    if table.roles or failed_value or not ({"x", "c"} <= set(found) or {"xl", "xr"} <= set(found)):
        return
    if "tr" in found and not {c.lower() for c in table.columns[found["tr"]]} <= MISSING | INFINITE:
        table.refuse('"tr" truncates lives on the right, which no model here takes. Remove it.')
    table.roles |= {role: found[name] for name, role in _SURPYVAL.items() if name in found}
    if "t" in found and "tl" not in found:
        table.refuse('"t" may truncate the lives. Head it "tl" if it is the age at entry.')
    if "tl" in found:
        table.columns[found["tl"]] = [c.replace("-inf", "") for c in table.columns[found["tl"]]]
    if "c" in found:
        meanings = {"0": "failed", "1": "right", "-1": "left", "2": "interval"}
        states = table.decoded(found["c"], meanings, "status", "SurPyval's are 0, 1, -1 and 2.")
        table.columns[found["c"]] = states.tolist()
        table.notes.append('Took "c" as SurPyval does: 0 failed, 1 survived, -1 failed earlier.')


def _has_only_dates(table: RoleTable) -> bool:
    """Whether the lives are given by two dates, and by nothing else."""
    if table.roles.keys() & {"start", "end", "life", "lower", "upper", "failures", "survivors"}:
        return any(table.roles.get(role) is not None for role in ("start", "end"))
    dates = date_columns(table)
    if len(dates) < 2 or any(at not in dates for at in table.candidates("time")):
        return False
    counts = table.candidates("count")
    for at in (at for at in _life_columns(table, dates) if at not in counts):
        if any(words.fit(table.headings[at], role) for role in ("lower", "failures", "survivors")):
            return False
        table.refuse(
            f"the lives may be under {table.label(at)}, or run between the dates. Give "
            f"{option('life', table.key(at))} or {option('start', table.key(dates[0]))}."
        )
    return True


def _upper_columns(table: RoleTable) -> list[int]:
    """Return the upper bounds; `State End Time` is one only beside a lower bound."""
    ends = [at for at in table.candidates("time") if "end" in words.words(table.headings[at])]
    paired = "lower" in table.roles or table.candidates("lower")
    return table.candidates("upper") or (ends if paired else [])


def _has_bounds(table: RoleTable) -> bool:
    if table.roles.keys() & {"lower", "upper"}:
        return any(table.roles.get(role) is not None for role in ("lower", "upper"))
    if table.roles.keys() & {"life", "failures", "survivors"}:
        return False
    lower, upper = table.candidates("lower"), _upper_columns(table)
    if not (lower and upper) and any(map(table.is_numeric, lower + upper)):
        other = "upper" if lower else "lower"
        table.refuse(
            f"{table.label((lower + upper)[0])} looks like a bound, but no column is headed as the "
            f"{other} one. Name that with {option(other)}, or the lives with {option('life')}."
        )
    return bool(lower and upper) and any(map(table.is_numeric, lower + upper))


def _has_separate_columns(table: RoleTable) -> bool:
    if table.roles.keys() & {"failures", "survivors"}:
        return True
    failures, survivors = (
        [at for at in table.candidates(role) if table.is_numeric(at) or not any(table.columns[at])]
        for role in ("failures", "survivors")
    )
    if "status" in table.roles or not survivors:
        return False
    return bool(failures) or ("life" not in table.roles and not _life_columns(table, survivors))


def _life_columns(table: RoleTable, apart_from: list[int]) -> list[int]:
    found = [at for at in table.candidates("time", numeric=True) if at not in apart_from]
    guessed = [at for at in table.unexplained() if not (table.headings[at] and table.is_label(at))]
    found = found or [at for at in guessed if at not in apart_from]
    only_sizes = all(
        words.fit(table.headings[at], "size") and not words.fit(table.headings[at], "time")
        for at in found
    )
    return [] if only_sizes else found


def _finish(table: RoleTable, lower: np.ndarray, upper: np.ndarray) -> Fields:
    count, entry = table.roles.get("count"), table.roles.get("entry")
    counts = None if count is None else table.numbers(count)
    entries = None if entry is None else table.numbers(entry, empty=0)
    for at in table.unexplained() if "entry" not in table.roles else ():
        if _ENTRY_HINT.search(table.headings[at]):
            table.ask(at, "entry", "the age at which watching began")
    check_conditions(table)
    check_modes(table, np.isfinite(upper))
    check_groups(table, lower)
    return table.fields(
        lower=lower, upper=upper, count=counts, entry=entries, stress=read_stress(table)
    )


def _from_lives(table: RoleTable, failed_value: str | None) -> Fields:
    found = [] if "life" in table.roles else _life_columns(table, [])
    if len(found) > 1:  # a column of flags or counts is not a rival
        rivals = [at for at in found if not set(table.columns[at]) <= {"0", "1"}]
        found = [at for at in rivals if table.headings[at] != "n"] or found
    if not found and len(table.headings) == 1:
        found = table.free()
    life = table.require("life", found)
    find_count(table)
    marked = [cell.endswith("+") or cell.startswith(">") for cell in table.columns[life]]
    status = find_status(table, failed_value, marked)
    table.settle_decimal([life, *map(table.roles.get, _BESIDE)])
    ages, marks = table.marked_numbers(life)
    states = np.select([marks > 0, marks < 0], [SURVIVED, LEFT], FAILED)
    if status is not None:
        column = table.columns[status]
        if any(marked) and failed_value is None and set(column) - {"", *TRUTHS} and "" in column:
            table.columns[status] = [c or "S" * m for c, m in zip(column, marked, strict=True)]
        stated = read_statuses(table, status, failed_value)
        table.refuse_where(
            (marks != 0) & (stated != states),
            "the mark on the life contradicts the status. Correct one of them.",
        )
        states = stated
    else:
        check_bare_column(table, life, ages)
    if status is None and not marks.any():
        check_longest_lives(table, ages)
        check_remarks(table, life)
        states = np.where(run_outs(table, ages), SURVIVED, states)
    table.refuse_where(
        states == INTERVAL, 'an interval needs two ages. Give columns "lower" and "upper".'
    )
    return _finish(
        table, np.where(states == LEFT, 0, ages), np.where(states == SURVIVED, np.inf, ages)
    )


def _from_bounds(table: RoleTable, failed_value: str | None) -> Fields:
    chosen = "lower" in table.roles
    low = table.require("lower", table.candidates("lower"))
    high = table.require("upper", _upper_columns(table))
    for at in () if chosen else table.candidates("time"):
        if table.is_numeric(at) and words.fit(table.headings[at], "time") == 2:
            table.refuse(
                f"the lives may be under {table.label(at)}, or between {table.label(low)} and "
                f"{table.label(high)}. Give {option('life', table.key(at))} or "
                f"{option('lower', table.key(low))}."
            )
    find_count(table)
    open_ended = MISSING | INFINITE | {"-1"}
    marked = [cell.lower() in open_ended for cell in table.columns[high]]
    status = find_status(table, failed_value, marked)
    table.settle_decimal([low, high, *map(table.roles.get, _BESIDE)])
    lower, upper = table.numbers(low, empty=np.nan), table.numbers(high, empty=np.inf)
    if (upper == -1).any():
        upper[upper == -1] = np.inf
        table.notes.append("Took an upper bound of -1 as a survivor, as WeibullR does.")
    table.refuse_where(
        np.isnan(lower) & np.isinf(upper), "both bounds are empty. Fill one in, or remove the row."
    )
    if status is not None:
        states = read_statuses(table, status, failed_value)
        spans = (lower < upper) & np.isfinite(upper) & np.isin(states, [FAILED, SURVIVED])
        if spans.any() and "start" in words.words(table.headings[low]) and not chosen:
            table.refuse(
                f"{table.label(low)} may be the age at which watching began, or the lower bound "
                f"of a life. Give {option('entry', table.key(low))} and name the life likewise, "
                f"or give {option('lower', table.key(low))}."
            )
        lower, upper = _bounds_by_status(table, lower, upper, states)
    if np.isnan(lower).any():
        table.notes.append("Took an empty lower bound as a crack found at the first inspection.")
    return _finish(table, np.where(np.isnan(lower), 0, lower), upper)


def _bounds_by_status(
    table: RoleTable, lower: np.ndarray, upper: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    one_age = (lower == upper) | np.isnan(lower) | np.isinf(upper)
    age = np.where(np.isnan(lower), upper, lower)
    agrees = np.select(
        [states == SURVIVED, states == LEFT, states == INTERVAL],
        [one_age, one_age | (lower == 0), np.isfinite(upper) & (lower != upper)],
        np.isfinite(upper),
    )
    table.refuse_where(
        ~agrees,
        "the bounds contradict the status. Give a failure equal bounds, a survivor an empty "
        "upper bound, and an interval two different ages.",
    )
    return (
        np.select([states == LEFT, states == SURVIVED], [0, age], lower),
        np.select([states == SURVIVED, (states == LEFT) & one_age], [np.inf, age], upper),
    )


def _from_separate_columns(table: RoleTable) -> Fields:
    """Read columns of failures and of survivors: their ages, or their numbers at each age."""
    columns = [table.settle(role, table.candidates(role)) for role in ("failures", "survivors")]
    life = table.settle("life", table.candidates("time", numeric=True))
    others = [at for role in ("count", "entry") if (at := table.roles.get(role)) is not None]
    if life is None:
        others += table.unexplained()
    if others:
        table.refuse(
            f"{table.label(others[0])} cannot be matched to separate columns of failures and "
            'survivors. Use one column "life" and one column "status".'
        )
    table.settle_decimal([*columns, life, table.roles.get("stress")])
    absent = np.full(len(table.rows), np.nan)
    cells = np.column_stack(
        [absent if at is None else table.numbers(at, empty=np.nan) for at in columns]
    )
    row, survived = np.nonzero(~np.isnan(cells) if life is None else np.nan_to_num(cells) != 0)
    if len(empty := np.setdiff1d(np.arange(len(cells)), row)) and life is None:
        table.refuse("there is neither a failure nor a survivor. Remove the row.", int(empty[0]))
    if life is None:
        ages, counts = cells[row, survived], None
        if (
            len(table.headings) > 2
            and len(cells) == len(ages) / 2
            and ((ages % 1 == 0) & (ages < 30)).all()
        ):
            table.refuse(
                "the failures and survivors seem to be numbers of units, but no column gives their "
                'ages. Use one column "life" and one column "status", with a "count" if needed.'
            )
    else:
        ages, counts = table.numbers(life)[row], cells[row, survived]
        failed, left = np.nan_to_num(cells).T
        if (
            len(left) > 2
            and left.any()
            and failed[1:].any()
            and (-np.diff(left) == failed[1:]).all()
        ):
            table.refuse(
                "the survivors fall by the failures on each row, so they seem to be the same units "
                "counted again. Count each survivor once, at the last age that it reached."
            )
        table.notes.append("Took the failures and survivors as numbers of units at each age.")
    check_conditions(table)
    upper, stress = np.where(survived, np.inf, ages), read_stress(table)
    stress = None if stress is None else stress[row]
    return table.fields(row, lower=ages, upper=upper, count=counts, stress=stress)
