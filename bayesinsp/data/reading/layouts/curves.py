"""The layouts of plain tables of numbers. No column of numbers is passed over unasked."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.layouts.cracks import size_columns, time_columns
from bayesinsp.data.reading.table import Fields, RoleTable, option

GAP = (
    "the history has a gap here, which would join two unrelated stresses into a cycle. "
    "Fill it in, or cut the history there."
)
_NOT_RANGES = frozenset(["amplitude", "amp", "max", "maximum", "peak", "min", "minimum", "mean"])


def _headed(table: RoleTable, role: str) -> list[int]:
    if role == "weight":
        return [at for at in table.free() if table.headings[at] == role]
    if role == "count":
        return table.candidates(role) or time_columns(table)
    finders = {"size": size_columns, "time": time_columns}
    return finders[role](table) if role in finders else table.candidates(role, numeric=True)


def read_columns(table: RoleTable, needed: tuple[str, ...], optional: tuple[str, ...]) -> Fields:
    """Find each role by its heading; without headings, the columns are in order."""
    roles = (*needed, *optional)
    if not any(table.headings) and not table.roles and len(table.headings) <= len(roles):
        table.roles |= dict(zip(roles, table.free(), strict=False))
    for role in roles:
        table.settle(role, _headed(table, role))
    spare = [at for at in table.free() if table.is_numeric(at) and not table.counts_rows(at)]
    if len(missing := [role for role in needed if role not in table.roles]) == len(spare) == 1:
        if _NOT_RANGES & set(words.words(table.headings[spare[0]])):
            table.refuse(
                f"{table.label(spare[0])} is not a {missing[0]}. Convert it; or if it is one, give "
                f"{option(missing[0], table.key(spare[0]))}."
            )
        table.settle(missing[0], [spare.pop()])
    for role in needed:
        table.require(role, [])
    for role in [role for role in optional[:1] if role not in table.roles and spare]:
        table.ask(spare[0], role, f"the {role}")
    if "specimen" in optional and "specimen" not in table.roles:
        for at in table.free():
            table.ask(at, "specimen", "the specimen")
        table.notes.append("No column names the specimen, so all rates are taken as one test.")
    used = {role: at for role, at in table.roles.items() if at is not None}
    table.settle_decimal(at for role, at in used.items() if role != "specimen")
    return table.fields(
        **{
            role: table.names(at) if role == "specimen" else table.numbers(at)
            for role, at in used.items()
        }
    )


def read_stresses(table: RoleTable) -> Fields:
    """Take the one column of a history that is not its clock, which must have no gap."""
    if len(numeric := [at for at in table.free() if table.is_numeric(at)]) > 1:
        table.settle(
            "time", table.candidates("time") or [at for at in numeric if _ticks(table, at)]
        )
    at = table.require("stress", [at for at in numeric if at in table.free()])
    table.settle_decimal(table.roles.values())
    stresses = table.numbers(at, empty=np.nan)
    gaps = np.isnan(stresses)
    if len(table.headings) == 1:
        gaps |= np.append(False, np.diff(table.rows) > np.diff(table.rows).min(initial=2))
    elif (clock := table.roles.get("time")) is not None and len(stresses) > 2:
        gaps |= clock_gaps(table.numbers(clock))
    table.refuse_where(gaps, GAP)
    return table.fields(stress=stresses)


def clock_gaps(times: np.ndarray) -> np.ndarray:
    """Tell where a clock goes back, or skips. One that marks only turning points is not even."""
    steps = np.diff(times)
    usual = np.nanmedian(steps)
    even = np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.8
    return np.append(False, (steps < 0) | (even & (steps > 1.5 * usual)))


def _ticks(table: RoleTable, at: int) -> bool:
    table.settle_decimal([at])
    return at == 0 and bool((np.diff(table.numbers(at, empty=np.nan)) > 0).all())


def _kind(*needed: str, optional: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Callable]:
    return (*needed, *optional), partial(read_columns, needed=needed, optional=optional)


KINDS = {
    "spectrum": _kind("range", "count", optional=("ratio",)),
    "rate_curve": _kind("delta_k", "rate"),
    "growth_curve": _kind("time", "size"),
    "factor_curve": _kind("size", "factor"),
    "rates": _kind("delta_k", "rate", optional=("specimen", "weight")),
    "history": (("stress", "time"), read_stresses),
}
