"""Choosing a fleet's inspection programme."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core.errors import (
    TrustWarning,
)
from bayesinsp.core.progress import task
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.criteria import Rewards
from bayesinsp.planning.fleet.programme import FleetProgramme
from bayesinsp.planning.fleet.search import Search
from bayesinsp.planning.fleet.selection import Fleet
from bayesinsp.planning.fleet.terms import SEARCH_TO, FleetTerms


@dataclass(frozen=True, kw_only=True)
class FleetPlanner(FleetTerms):
    """The checked options of `fleet_programme`. Call it with a law and a detection curve.

    Parameters
    ----------
    service_life
        The age at which a unit is retired.
    max_failure_rate, max_hazard
        A limit on the failures per unit of time: on average, or at any age.
    max_failure_probability
        A limit on the chance that a new unit ends in failure.
    inspections, times
        A number of inspections, or their ages, to be judged in place of a choice.
    first
        The age of the first inspection, if it is fixed.
    spacing
        "equal", "first_then_equal", "equal_risk" or "optimal".
    objective
        The gain to maximise: "gain_per_time" or "gain_per_step".
    rewards
        The `Rewards` that give the gain.
    search_to
        The most inspections that are tried. If none is enough, `meets_limit` is false.
    """

    def __call__(self, law: CrackLaw, detection: DetectionLaw) -> FleetProgramme:
        with task("Planning the fleet's inspections"), np.errstate(under="ignore"):
            search = Search(self, Fleet(law, detection, self.service_life))
            for_safety, for_gain = search.inspections_for_safety(), search.inspections_for_gain()
            if self.times is not None:
                edges = self.given_edges
            elif self.inspections is not None:
                edges = search.edges(self.inspections)
            elif self.limit is not None and for_safety is None:
                edges = search.edges(search.closest())
            else:
                edges = search.edges(max(for_safety or 0, for_gain))
            programme = FleetProgramme.judged(search, edges, for_safety, for_gain)
        if programme.doubt:
            warnings.warn(programme.doubt, TrustWarning, stacklevel=3)
        return programme


def fleet_programme(
    law: CrackLaw,
    detection: DetectionLaw,
    *,
    service_life: float,
    max_failure_rate: float | None = None,
    max_failure_probability: float | None = None,
    max_hazard: float | None = None,
    inspections: int | None = None,
    times: Sequence[float] | None = None,
    first: float | None = None,
    spacing: str = "equal",
    objective: str = "gain_per_time",
    rewards: Rewards | None = None,
    search_to: int = SEARCH_TO,
) -> FleetProgramme:
    """Return the programme that meets one limit at the best gain, or judge a given one.

    A unit is replaced when a crack is found, when it fails, or at `service_life`.

    The count is the larger of two: that of the best gain, and the least from which every count up
    to `search_to` meets the limit. `fleet_chain` has the formulas.

    Parameters
    ----------
    law, detection
        A law of crack growth, and the inspection. Their sizes are in one unit.
    service_life
        The age at which a unit is retired.
    max_failure_rate, max_hazard
        A limit on the failures per unit of time: on average, or at any age.
    max_failure_probability
        A limit on the chance that a new unit ends in failure.
    inspections, times
        A number of inspections, or their ages, to be judged in place of a choice.
    first
        The age of the first inspection, if it is fixed.
    spacing
        "equal", "first_then_equal", "equal_risk" or "optimal".
    objective
        The gain to maximise: "gain_per_time" or "gain_per_step".
    rewards
        The `Rewards` that give the gain.
    search_to
        The most inspections that are tried. If none is enough, `meets_limit` is false.

    References
    ----------
    Hauka and Paramonov (2011), section 4; Hauka and Paramonov (2012), section 2.

    Examples
    --------
    >>> from bayesinsp import GrowthLaw, ThresholdDetection
    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> plan = fleet_programme(law, ThresholdDetection(20), service_life=40_000,
    ...                        max_failure_rate=1e-6)
    >>> plan.inspections, f"{plan.failure_rate:.2e}"
    (6, '6.64e-07')
    """
    planner = FleetPlanner(
        service_life=service_life,
        max_failure_rate=max_failure_rate,
        max_failure_probability=max_failure_probability,
        max_hazard=max_hazard,
        inspections=inspections,
        times=times,
        first=first,
        spacing=spacing,
        objective=objective,
        rewards=rewards,
        search_to=search_to,
    )
    return planner(law, detection)
