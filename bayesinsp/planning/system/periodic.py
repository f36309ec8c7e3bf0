"""The best periodic rule. Every interval is estimated by renewal, and the best few are tried."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.planning.system.induction import END, INSPECTED, REPAIRED, START, VISITED, estimated
from bayesinsp.planning.system.policy import Periodic
from bayesinsp.planning.system.structure import Structure
from bayesinsp.planning.system.worlds import Pool

NEAR = 1.04  # an estimate within this factor of the best may prove better


def best_periodic(
    structure: Structure, courses: Mapping[int, Array], shares: Array, score: Callable[[Any], Any]
) -> Periodic:
    """Return the cheapest rule within the limit, or the most reliable if there is none."""
    losses, limit = structure.spans(1)[1], structure.max_failure_probability or np.inf
    guesses = {n: estimated(structure, own, shares, losses) for n, own in courses.items()}
    tried: dict[int, tuple[float, float]] = {}
    for steps in sorted(guesses, key=lambda n: (max(guesses[n][1] / limit, 1.5), guesses[n][0])):
        best = min(tried, key=tried.__getitem__, default=0)
        if not best or tried[best][0] > 1 or guesses[steps][0] < NEAR * guesses[best][0]:
            tried[steps] = score(Periodic(structure, steps))
        if len(tried) >= (4 if min(tried.values())[0] == 1 else 12):
            break
    return Periodic(structure, min(tried, key=tried.__getitem__))


def regular_courses(pools: Sequence[Sequence[Pool]], every: int, times: Array) -> Array:
    """Return each kind's course when it is inspected every so many steps, and repaired if found."""
    steps, outcomes = len(times) - 1, [START, END, REPAIRED]
    courses = np.zeros((len(pools), 5, steps, len(pools[0][0].masses)))
    courses[:, [INSPECTED, VISITED], every::every] = 1
    for rows, (first, later) in zip(courses, pools, strict=True):
        rows[outcomes], renewed = _stint(first, every, times), _stint(later, every, times)
        for birth in range(every, steps, every):
            rows[outcomes, birth:] += rows[REPAIRED, birth] * renewed[:, :-birth]
    return courses


def _stint(pool: Pool, every: int, times: Array) -> Array:
    """Return one detail's chance to have failed as each step starts and ends, and to be found."""
    rows, masses = np.zeros((3, len(times) - 1, len(pool.masses))), pool.masses
    for first in range(0, len(times) - 1, every):
        if first:
            rows[2, first] = masses.sum(axis=1) - (masses := masses * pool.misses[:, first]).sum(1)
        failed = np.vecdot(pool.lives <= times[first + 1 : first + every + 1, None, None], masses)
        rows[END, first : first + every] = failed
        rows[START, first + 1 : first + every] = failed[:-1]
    return rows
