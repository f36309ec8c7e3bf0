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
    """The checked options of `fleet_programme`. Call it with a law and a detection curve."""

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

    A unit is replaced when a crack is found, when it fails, or at `service_life`. The failure rate
    and the hazard are per unit of time, and the failure probability is per new unit. Give
    `inspections` or `times` to judge a programme instead of choosing it. `spacing` is "equal",
    "first_then_equal", "equal_risk" or "optimal"; `first` fixes the first inspection of any. Counts
    up to `search_to` are tried; if none is enough, `meets_limit` is false.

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
