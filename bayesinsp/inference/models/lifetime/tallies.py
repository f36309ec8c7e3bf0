"""Lives arranged as the data of their likelihood's graph."""

from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes

SURVEY_ROWS = 200


def by_unit(tests: Lifetimes) -> Lifetimes:
    """Return a row for each unit, unless very many are tied."""
    if not len(tests) < tests.units <= 20_000:
        return tests
    rows = np.repeat(np.arange(len(tests)), tests.count)
    stress = None if tests.stress is None else tests.stress[rows]
    return Lifetimes(tests.lower[rows], tests.upper[rows], None, tests.entry[rows], stress=stress)


def coarsened(tests: Lifetimes) -> Lifetimes:
    """Let a few rows of each kind stand for many, which is enough for a survey."""
    if len(tests) <= SURVEY_ROWS:
        return tests
    rows, counts = [], []
    for kind in (tests.exact, tests.survived, tests.interval):
        if (index := np.flatnonzero(kind)).size:
            groups = np.array_split(index, min(len(index), SURVEY_ROWS // 3))
            rows += [group[len(group) // 2] for group in groups]
            counts += [tests.count[group].sum() for group in groups]
    return Lifetimes(tests.lower[rows], tests.upper[rows], counts, tests.entry[rows])


def likelihood_data(tests: Lifetimes, owners: Any = None) -> dict[str, Any]:
    """Return log ages with counts. A late entry counts as minus one survivor.

    Equal ages share a term, unless `owners` gives each row's observation for `Model.pointwise`.
    """
    count, late = tests.count.astype(np.float64), tests.entry > 0
    first_look = tests.interval & (tests.last_sound == 0)
    between = tests.interval & ~first_look
    kinds = tests.survived, late, first_look, between, between
    columns = tests.lower, tests.entry, tests.upper, tests.last_sound, tests.upper
    ages = np.concatenate([column[kind] for column, kind in zip(columns, kinds, strict=True)])
    bounds, index = ages, np.arange(len(ages))
    if owners is None:
        bounds, index = np.unique(ages, return_inverse=True)
    rows = [np.flatnonzero(kind) for kind in kinds]
    survivors, entries, looks, starts, ends = np.split(index, np.cumsum([*map(len, rows[:-1])]))

    def tally(index: Any, rows: Any) -> Array:
        return np.bincount(index, count[rows], len(bounds)).astype(np.float64)

    data = {
        "failures": np.log(tests.lower[tests.exact]),
        "failure_counts": count[tests.exact],
        "bounds": np.log(bounds),
        "survivor_counts": tally(survivors, tests.survived) - tally(entries, late),
        "first_look_counts": tally(looks, first_look),
        "interval_starts": starts,
        "interval_ends": ends,
        "interval_counts": count[between],
    }
    if owners is not None:
        data |= {"tail_rows": owners[np.concatenate(rows)], "interval_rows": owners[between]}
        data |= dict.fromkeys(("exact_rows", "constant_rows"), owners[tests.exact])
        data["constant"] = -data["failure_counts"] * data["failures"]
    return data
