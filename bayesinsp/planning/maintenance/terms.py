"""The times, prices and rules within which maintenance is planned."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import (
    InputError,
    check_choice,
    check_count,
    check_positive,
    check_probability,
)
from bayesinsp.integration.strata import Ranking
from bayesinsp.laws.growth.base import CrackLaw, checked_law
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.maintenance.problem import Problem
from bayesinsp.planning.maintenance.rules import (
    Strategy,
    as_cuts,
    default_thresholds,
    measures,
)

THRESHOLDS = limits.Limit(100, "thresholds")
STRATEGIES = limits.Limit(100, "further strategies")


@dataclass(frozen=True, kw_only=True)
class MaintenanceTerms:
    """The checked options of `maintenance_plan`."""

    service_life: float
    inspection_cost: float
    repair_cost: float
    failure_cost: float
    times: Sequence[float] | None = None
    interventions: int | None = None
    timing: str = "equal"
    discount_rate: float = 0.0
    discount_failure: bool = False
    thresholds: Sequence[float] | None = None
    strategies: Sequence[Strategy] = ()
    max_failure_probability: float | None = None
    seed: int | None = 0

    def __post_init__(self) -> None:
        for name in ("service_life", "failure_cost"):
            check_positive(name, getattr(self, name))
        for name in ("inspection_cost", "repair_cost", "discount_rate"):
            check_positive(name, getattr(self, name), or_zero=True)
        if self.max_failure_probability is not None:
            check_probability("max_failure_probability", self.max_failure_probability)
        if self.seed is not None:
            check_count("seed", self.seed, least=0)
        for name in ("times", "thresholds"):
            object.__setattr__(self, name, _positive_numbers(name, getattr(self, name)))
        THRESHOLDS.check(len(self.thresholds or ()), "thresholds", "Use a coarser grid.")
        self._check_times()
        if isinstance(self.strategies, str):
            object.__setattr__(self, "strategies", (self.strategies,))
        STRATEGIES.check(len(self.strategies), "strategies", "List fewer; all are searched anyway.")
        self.check_sizes(np.inf)

    def _check_times(self) -> None:
        check_choice("timing", self.timing, ("equal", "optimal"))
        if (self.times is None) == (self.interventions is None):
            raise InputError("Exactly one of times and interventions is needed. Give one.")
        if self.interventions is not None:
            check_count("interventions", self.interventions)
        limits.INTERVENTIONS.check(
            self._count, "times" if self.times else "interventions", "Plan fewer."
        )
        if self.times is None:
            return
        if self.timing == "optimal":
            raise InputError('timing = "optimal" chooses the times. Give interventions, not times.')
        if not self.times or min(np.diff([0, *self.times])) <= 0:
            raise InputError(
                "times must hold at least one age, and increase. Sort them, without repeats."
            )
        if self.times[-1] >= self.service_life:
            raise InputError(
                f"times holds {self.times[-1]:g}, which is not before service_life "
                f"({self.service_life:g}). Give earlier times, in the same unit."
            )

    def check_sizes(self, critical_size: float) -> None:
        """Refuse a threshold that no surviving crack can reach."""
        cuts = self._listed()
        for name, sizes in (("thresholds", self.thresholds), ("strategies", cuts[measures(cuts)])):
            if sizes is not None and max(sizes, default=0) >= critical_size:
                raise InputError(
                    f"{name} holds the size {max(sizes):g}, which is not under critical_size "
                    f"({critical_size:g}). Give smaller sizes, in the same unit."
                )

    @property
    def _count(self) -> int:
        return self.interventions or len(self.times or ())

    def _listed(self) -> Array:
        rows = [as_cuts(strategy, self._count) for strategy in self.strategies]
        return np.reshape(rows, (-1, self._count))

    def _problem(self, law: CrackLaw, detection: DetectionLaw) -> Problem:
        law = checked_law(law, detection, "Maintenance")
        self.check_sizes(law.critical_size)
        thresholds: Any = self.thresholds
        if thresholds is None:
            thresholds = default_thresholds(detection, law.critical_size)
        equal = self.service_life * np.arange(1, self._count + 1) / (self._count + 1)
        return Problem(
            law=law,
            ranking=Ranking(law, np.geomspace(equal[0], self.service_life, 3)),
            service_life=float(self.service_life),
            times=np.array(self.times or equal),
            thresholds=np.unique(np.array(thresholds, dtype=np.float64)),
            prices=np.array([0.0, self.failure_cost, self.inspection_cost, self.repair_cost]),
            discount_rate=float(self.discount_rate),
            discount_failure=self.discount_failure,
            limit=self.max_failure_probability,
        )


def _positive_numbers(name: str, values: Iterable[float] | None) -> tuple[float, ...] | None:
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}. Give a list of numbers.")
    listed = list(values)
    for value in listed:
        check_positive(f"A value in {name}", value)
    return tuple(float(value) for value in listed)
