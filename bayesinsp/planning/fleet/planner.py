"""Choosing a fleet's inspection programme."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import (
    InputError,
    TrustWarning,
    check_choice,
    check_count,
    check_positive,
    check_probability,
)
from bayesinsp.core.progress import task
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.chain import checked_edges
from bayesinsp.planning.fleet.figures import GAINS, Rewards, checked_rewards
from bayesinsp.planning.fleet.population import Population
from bayesinsp.planning.fleet.programme import FleetProgramme
from bayesinsp.planning.fleet.search import Search
from bayesinsp.planning.fleet.spacing import SPACINGS

LIMITS = {  # the figure that each keyword limits
    "max_failure_rate": "failure_rate",
    "max_failure_probability": "failure_probability",
    "max_hazard": "peak_hazard",
}
SEARCH_TO = 50


@dataclass(frozen=True, kw_only=True)
class FleetPlanner:
    """The checked options of `fleet_programme`. Call it with a law and a detection curve."""

    service_life: float
    max_failure_rate: float | None = None
    max_failure_probability: float | None = None
    max_hazard: float | None = None
    inspections: int | None = None
    times: Sequence[float] | None = None
    first: float | None = None
    spacing: str = "equal"
    objective: str = "gain_per_time"
    rewards: Rewards | None = None
    search_to: int = SEARCH_TO

    def __post_init__(self) -> None:
        check_positive("service_life", self.service_life)
        check_choice("spacing", self.spacing, SPACINGS)
        check_choice("objective", self.objective, GAINS)
        checked_rewards(self.rewards)
        self._check_limit()
        self._check_times()

    def _check_limit(self) -> None:
        given = [key for key in LIMITS if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} exclude each other. Keep one.")
        for key in given:
            check = check_probability if key == "max_failure_probability" else check_positive
            check(key, getattr(self, key))
        if not given and self.rewards is None and self.inspections is None and self.times is None:
            raise InputError(
                f"There is nothing to plan for. Give a limit ({', '.join(LIMITS)}), "
                "or inspections or times to judge."
            )

    def _check_times(self) -> None:
        for key, least in (("inspections", 0), ("search_to", 1)):
            if (count := getattr(self, key)) is not None:
                check_count(key, count, least=least)
                limits.FLEET_INSPECTIONS.check(count, key, "Give fewer.")
        if self.first is not None:
            check_positive("first", self.first)
            if self.first >= self.service_life:
                raise InputError(
                    f"first ({self.first:g}) is not before service_life ({self.service_life:g}). "
                    "Give both in the same unit."
                )
        if self.times is None:
            return
        object.__setattr__(self, "times", tuple(self.given_edges[1:-1].tolist()))
        for key, default in (("inspections", None), ("first", None), ("spacing", "equal")):
            if getattr(self, key) != default:
                raise InputError(f"times and {key} exclude each other. Keep one.")

    @property
    def limit_key(self) -> str | None:
        return next((key for key in LIMITS if getattr(self, key) is not None), None)

    @property
    def figure(self) -> str:
        """The figure that is limited, and that optimised times minimise."""
        return LIMITS[self.limit_key or "max_failure_rate"]

    @property
    def limit(self) -> float | None:
        return getattr(self, self.limit_key or "max_failure_rate")

    @property
    def optimises(self) -> bool:
        """Whether the times of each count come from an optimisation."""
        free_first = self.spacing == "first_then_equal" and self.first is None
        return free_first or self.spacing == "optimal"

    @property
    def given_edges(self) -> Array:
        return checked_edges(self.times, self.service_life)

    def __call__(self, law: GrowthLaw, detection: DetectionLaw) -> FleetProgramme:
        with task("Planning the fleet's inspections"), np.errstate(under="ignore"):
            search = Search(self, Population(law, detection, self.service_life))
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
    law: GrowthLaw,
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

    >>> from bayesinsp.laws.inspection.detection import ThresholdDetection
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
