"""The expected cost of a schedule, up to the inspection that finds the first crack.

Each interval costs an inspection if it is begun, and the time for which a crack then lies
unfound. That time is integrated interval by interval: as the difference of two means it would
lose its digits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.predictive import Predictive
from bayesinsp.planning.schedule.timetable import Terms, Timetable

SUMMED = 1_000  # intervals; the sum over later ones is replaced by an integral
LEAST_HAZARD = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


_last: WeakKeyDictionary[LifeLaw, tuple[Any, Predictive]] = WeakKeyDictionary()


def tabulate_for_costs(law: LifeLaw, terms: Terms, hazards: Sequence[float] = ()) -> Predictive:
    """Tabulate the law wherever a cost can arise, and over these cumulative hazards.

    A law's last table is kept, since every method's plan is judged under the same posterior.
    """
    asked = terms.fleet_size, terms.first, terms.horizon, tuple(hazards)
    if law not in _last or _last[law][0] != asked:
        _last[law] = asked, _tabulate(law, terms, np.append(hazards, LEAST_HAZARD))
    return _last[law][1]


def _tabulate(law: LifeLaw, terms: Terms, wanted: Array) -> Predictive:
    if terms.horizon is not None:
        ages = [*terms.head, terms.horizon / 100, terms.horizon]
        return Predictive.tabulate(law, terms.fleet_size, hazards=wanted, ages=ages)
    if reason := law.infinite_mean(terms.fleet_size):
        raise InputError(
            f"Without a horizon the expected cost is infinite: {reason}. "
            "Give a horizon, such as the service life."
        )
    for top in (30.0, 120.0, 480.0):
        hazards = np.append(wanted, top)
        predictive = Predictive.tabulate(law, terms.fleet_size, hazards=hazards, ages=terms.head)
        median, last = predictive.age_at([math.log(2), top])
        if last * math.exp(-top) < 1e-8 * median:
            return predictive
    raise InputError(
        "Without a horizon the expected cost does not converge: the life's tail is too heavy. "
        "Give a horizon, such as the service life."
    )


def expectations(predictive: Predictive, timetable: Timetable, end: float) -> Array:
    """Return the expected number of inspections, and the expected time to find the crack.

    A last inspection falls on `end`, or is the first one after every life in the table.
    """
    reach = min(end, predictive.mesh[-1])
    count = timetable.count_before(reach)
    head = len(timetable.head)
    if count <= head + SUMMED + 1:
        edges = np.append(0.0, timetable.times(int(count) + 1))
        edges[-1] = min(max(edges[-1], reach), end) if np.isfinite(edges[-1]) else reach
        return _summed(predictive, edges)
    early = _summed(predictive, np.append(0.0, timetable.times(head + SUMMED)))
    last = np.minimum(timetable.after_head([count - head]), reach)
    middle = _integrated(predictive, timetable, SUMMED + 0.5, count - head + 0.5)
    return early + middle + _terms(predictive, last, np.array([reach])).sum(axis=1)


def expected_cost(predictive: Predictive, timetable: Timetable, terms: Terms) -> float:
    return float(expectations(predictive, timetable, terms.end) @ terms.costs)


def _terms(predictive: Predictive, starts: Array, ends: Array) -> Array:
    """Return, for short intervals, the survival to each and the unfound time within it."""
    hazards, lengths = predictive.cumulative_hazard(starts), ends - starts
    within = predictive.cumulative_hazard(starts[:, None] + lengths[:, None] * NODES)
    cracked = -np.expm1(np.minimum(hazards[:, None] - within, 0.0)) @ WEIGHTS
    return np.exp(-hazards) * np.stack([np.ones(len(starts)), lengths * cracked])


def _summed(predictive: Predictive, edges: Array) -> Array:
    """Sum the intervals between `edges`, cutting long ones at the mesh."""
    edges = np.maximum.accumulate(edges)  # rounding can reverse the tiny steps that a search tries
    cuts = np.union1d(edges, predictive.mesh[predictive.mesh < edges[-1]])
    survival, unfound = _terms(predictive, cuts[:-1], cuts[1:])
    begun = predictive.survival(edges[:-1])
    owners = np.searchsorted(edges, cuts[:-1], side="right") - 1
    carried = (begun[owners] - survival) * np.diff(cuts)  # cracked in an earlier piece
    return np.array([begun.sum(), (unfound + carried).sum()])


def _integrated(predictive: Predictive, timetable: Timetable, low: float, high: float) -> Array:
    """Integrate the terms of the steps from `low` to `high`, which vary slowly by then."""
    high = min(high, 1e15)
    inner = timetable.steps_to(predictive.mesh)
    cuts = np.union1d(np.geomspace(low, high, 40), inner[(inner > low) & (inner < high)])
    steps = (cuts[:-1, None] + np.diff(cuts)[:, None] * NODES).ravel()
    terms = _terms(predictive, timetable.after_head(steps - 1), timetable.after_head(steps))
    return terms @ (np.diff(cuts)[:, None] * WEIGHTS).ravel()
