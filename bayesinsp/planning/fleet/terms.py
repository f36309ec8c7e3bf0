"""What a fleet programme is asked to achieve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.errors import (
    InputError,
    check_choice,
    check_count,
    check_positive,
    check_probability,
)
from bayesinsp.planning.fleet.criteria import GAINS, Rewards, checked_rewards
from bayesinsp.planning.fleet.spacing import SPACINGS

LIMITS = {  # the criterion that each keyword limits
    "max_failure_rate": "served_failure_rate",
    "max_failure_probability": "failure_probability",
    "max_hazard": "peak_hazard",
}
SEARCH_TO = 50


@dataclass(frozen=True, kw_only=True)
class FleetTerms:
    """The checked options of `fleet_programme`."""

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
        """The criterion that is limited, and that optimised times minimise."""
        return "failure_rate" if self.limit_key is None else LIMITS[self.limit_key]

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


def checked_edges(times: Sequence[float] | None, service_life: float) -> Array:
    """Return 0, the inspection times and the service life, which must increase."""
    check_positive("service_life", service_life)
    try:
        ages = frozen(times)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        ages = np.zeros(())
    if ages.ndim != 1:
        raise InputError("times is not a list of numbers. Give the age of each inspection.")
    limits.FLEET_INSPECTIONS.check(len(ages), "times", "Give fewer.")
    if (outside := ages[~((ages > 0) & (ages < service_life))]).size:
        raise InputError(
            f"times holds {outside[0]:g}. Give ages above 0 and before service_life "
            f"({service_life:g}); the inspection at retirement is not listed."
        )
    if (falls := np.flatnonzero(np.diff(np.log(ages)) <= 0)).size:
        raise InputError(
            f"times has {ages[falls[0] + 1]:g} after {ages[falls[0]]:g}. Give ages in increasing "
            "order, each once, and not the intervals between them."
        )
    return np.concatenate([[0.0], ages, [service_life]])
