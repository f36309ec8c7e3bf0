"""The reliability-index schedule and the checking policies."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.batches import jackknife_error
from bayesinsp.core.errors import InputError, TrustWarning, check_choice, check_probability
from bayesinsp.core.result import TRUSTED_ERROR
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.predictive import Predictive
from bayesinsp.planning.schedule import barlow, steps
from bayesinsp.planning.schedule.cost import expectations, expected_cost, tabulate_for_costs
from bayesinsp.planning.schedule.result import Schedule
from bayesinsp.planning.schedule.timetable import Terms, Timetable

Policy = Callable[[Predictive, Terms, Timetable | None], Timetable]

POLICIES: dict[str, Policy] = {
    "barlow": barlow.barlow,
    "munford_shahani": steps.optimal_index,
    "nakagawa_yasui": barlow.nakagawa_yasui,
    "kaio_osaki": steps.kaio_osaki,
    "periodic": steps.periodic,
}


def reliability_schedule(
    law: LifeLaw,
    *,
    reliability: float | Literal["optimal"],
    fleet_size: int = 1,
    count: int | None = None,
    horizon: float | None = None,
    first: float | None = None,
    inspection_cost: float | None = None,
    downtime_cost: float | None = None,
    standard_reliability: float = 0.95,
) -> Schedule:
    """Plan so that, in each interval, no unit of the fleet cracks with probability `reliability`.

    The time of inspection j is the root of E[S(t) ** k] = reliability ** j, over the draws.

    With P(t) = E[S(t) ** k], the expected cost of inspecting at the times t_j is
    c1 Σ P(t_(j-1)) + c2 [Σ (t_j - t_(j-1)) P(t_(j-1)) - ∫ P dt].

    Parameters
    ----------
    law
        The life of one unit.
    reliability
        The index γ, or "optimal" for the one of least expected cost.
    fleet_size
        The number of units, k, all inspected together.
    count, horizon
        How many times to list, or the age before which to list them.
    first
        The age of the first inspection, if it is fixed.
    inspection_cost
        Of inspecting the whole fleet once, c1.
    downtime_cost
        Of each unit of time that a crack lies unfound, c2.
    standard_reliability
        The index against whose cost the improvement is given.

    References
    ----------
    Nechval, Berzins and Nechval, equations 15 (the times), 18 (the cost), 22 (the best index) and
    23 (the improvement). Nechval, Nechval and Vasermanis (2004), equations 10 and 17.

    Examples
    --------
    >>> from bayesinsp.laws.lifetime import Weibull
    >>> reliability_schedule(Weibull(2000, 4), reliability=0.95, count=3).times.round(1)
    array([ 951.8, 1131.9, 1252.6])
    """
    terms = Terms(
        fleet_size=fleet_size,
        count=count,
        horizon=horizon,
        first=first,
        inspection_cost=inspection_cost,
        downtime_cost=downtime_cost,
    )
    if reliability == "optimal":
        return _cheapest(law, "munford_shahani", terms, standard_reliability)
    check_probability("reliability", reliability)
    _check(law, standard_reliability)
    step = -math.log(reliability)

    def policy(predictive: Predictive, terms: Terms, near: Timetable | None) -> Timetable:
        return Timetable(terms.head, steps.hazard_ruler(predictive), step)

    predictive = _tabulate(law, terms, step)
    return _schedule(law, "reliability", policy, predictive, terms, standard_reliability)


def checking_schedule(
    law: LifeLaw,
    *,
    policy: str = "barlow",
    inspection_cost: float,
    downtime_cost: float,
    fleet_size: int = 1,
    count: int | None = None,
    horizon: float | None = None,
    first: float | None = None,
    standard_reliability: float = 0.95,
) -> Schedule:
    """Plan by cost alone.

    The cost is that of `reliability_schedule`. At its least, the times obey Barlow's recursion
    t_(j+1) - t_j = (F(t_j) - F(t_(j-1))) / f(t_j) - c1 / c2, for the distribution F and density f
    of the fleet's first crack. With its hazard h, Kaio and Osaki's rate is √(c2 h / (2 c1)).

    Parameters
    ----------
    law
        The life of one unit.
    policy
        "barlow" (the optimum), "munford_shahani", "nakagawa_yasui", "kaio_osaki" or "periodic" (the
        best constant interval).
    fleet_size
        The number of units, k, all inspected together.
    count, horizon
        How many times to list, or the age before which to list them.
    first
        The age of the first inspection, if it is fixed.
    inspection_cost
        Of inspecting the whole fleet once, c1.
    downtime_cost
        Of each unit of time that a crack lies unfound, c2.
    standard_reliability
        The index against whose cost the improvement is given.

    References
    ----------
    Nechval, Nechval and Vasermanis (2004), equations 1 (the cost), 2 (the recursion), and 4 and 5
    (the rate).
    """
    check_choice("policy", policy, POLICIES)
    terms = Terms(
        fleet_size=fleet_size,
        count=count,
        horizon=horizon,
        first=first,
        inspection_cost=inspection_cost,
        downtime_cost=downtime_cost,
    )
    return _cheapest(law, policy, terms, standard_reliability)


def _check(law: Any, standard_reliability: float) -> None:
    check_probability("standard_reliability", standard_reliability)
    if not isinstance(law, LifeLaw):
        raise InputError(
            f"law is a {type(law).__name__}. Give the law of a life, such as fit.law or Weibull()."
        )


def _check_first(predictive: Predictive, terms: Terms) -> None:
    if terms.first is not None and predictive.survival(terms.head)[0] == 0:
        raise InputError(
            f"first ({terms.first:g}) is so late that a crack before it is certain. "
            "Give an earlier one, and check that it is in the unit of the lives."
        )


def _cheapest(law: LifeLaw, name: str, terms: Terms, standard: float) -> Schedule:
    _check(law, standard)
    if not all(terms.costs):
        raise InputError(
            "A schedule of least cost needs an inspection_cost and a downtime_cost above 0. "
            "Give both, or plan to a stated reliability."
        )
    return _schedule(law, name, POLICIES[name], tabulate_for_costs(law, terms), terms, standard)


def _tabulate(law: LifeLaw, terms: Terms, step: float) -> Predictive:
    hazards, ages = [step], [*terms.head, *([terms.horizon] if terms.horizon else [])]
    if terms.horizon is None and terms.count is not None:
        hazards.append(step * terms.count)
        if terms.first is not None:
            at_first = Predictive.tabulate(law, terms.fleet_size, ages=ages).cumulative_hazard(ages)
            hazards = [at_first[0] + hazard for hazard in hazards]
    if terms.inspection_cost is not None:
        return tabulate_for_costs(law, terms, hazards)
    return Predictive.tabulate(law, terms.fleet_size, hazards=hazards, ages=ages)


def _listed(timetable: Timetable, terms: Terms) -> Array:
    count = math.inf if terms.horizon is None else timetable.count_before(terms.horizon)
    count = min(count, terms.count or math.inf)
    limits.INSPECTIONS.check(
        count, "horizon", "Shorten the horizon, lower the reliability, or give a count to list."
    )
    times = timetable.times(int(count))
    if len(times) and times[0] == 0:
        raise InputError(
            "No first inspection is early enough: the law gives the fleet too high a probability "
            "of failing at once. Lower the reliability, or narrow the law with a prior."
        )
    return times[np.isfinite(times)]


def _figures(predictive: Predictive, timetable: Timetable, terms: Terms, standard: float) -> Array:
    """Return the index, the expected inspections, the expected cost and the improvement."""
    index = math.exp(-timetable.step)
    if terms.inspection_cost is None:  # the survival falls geometrically
        later = math.inf if terms.horizon is None else timetable.count_before(terms.horizon) + 1
        share = math.expm1(-timetable.step * (later - len(terms.head))) / math.expm1(
            -timetable.step
        )
        return np.array([index, len(terms.head) + math.exp(-timetable.origin) * share, 0.0, 0.0])
    expected = expectations(predictive, timetable, terms.end)
    cost = expected @ terms.costs
    usual = Timetable(terms.head, steps.hazard_ruler(predictive), -math.log(standard))
    usual_cost = expected_cost(predictive, usual, terms)
    return np.array(
        [index, expected[0], cost, 100 * (1 - cost / usual_cost) if usual_cost else 0.0]
    )


def _schedule(
    law: LifeLaw, name: str, policy: Policy, predictive: Predictive, terms: Terms, standard: float
) -> Schedule:
    _check_first(predictive, terms)
    timetable = policy(predictive, terms, None)
    times = _listed(timetable, terms)
    figures = _figures(predictive, timetable, terms, standard)
    if math.isinf(figures[2]):
        raise InputError(
            "The expected cost is too large to compute. Give inspection_cost and downtime_cost in "
            "a larger unit."
        )
    replicates = []
    for curve in predictive.jackknife(64 if name == "reliability" else 16):
        table = policy(curve, terms, timetable)
        moved = np.minimum(table.times(len(times)), terms.end)
        replicates.append(np.append(_figures(curve, table, terms, standard), moved))
    errors = jackknife_error(replicates) if replicates else np.zeros(len(figures) + len(times))
    errors[errors < 1e-12 * np.abs(np.append(figures, times))] = 0.0  # rounding, not sampling
    indexed, costed = name in ("reliability", "munford_shahani"), terms.inspection_cost is not None
    notes = []
    ended = terms.horizon is None and len(times) < (terms.count or 0)
    if ended:
        notes.append(
            f"After {len(times)} inspections, the chance of ever cracking is too small to call for "
            "another."
        )
    if name == "nakagawa_yasui" and (obstacle := barlow.recursion_obstacle(predictive, terms)):
        notes.append(f"The cost was minimised directly, not by the recursion: {obstacle}.")
    if errors[2] > TRUSTED_ERROR * figures[2]:
        notes.append(
            f"The expected cost has a Monte Carlo error of {errors[2] / figures[2]:.0%}: it rests "
            "on a few very long lives. A horizon would settle it."
        )

    def pair(key: str, column: int, exists: bool = True) -> dict[str, Any]:
        found = (float(figures[column]), float(errors[column])) if exists else (None, None)
        return dict(zip((key, f"{key}_error"), found, strict=True))

    survival = predictive.survival(times)
    if ended:
        figures[1] = survival[:-1].sum() + bool(len(times))
    schedule = Schedule(
        law=law,
        policy=name,
        terms=terms,
        times=frozen(times),
        times_error=frozen(errors[len(figures) :]),
        survival=frozen(survival),
        **pair("reliability", 0, indexed),
        **pair("expected_inspections", 1),
        **pair("expected_cost", 2, costed),
        **pair("improvement_percent", 3, costed),
        notes=tuple(notes),
        timetable=timetable,
        _predictive=predictive,
    )
    for doubt in schedule.doubts:
        warnings.warn(doubt, TrustWarning, stacklevel=3)
    return schedule
