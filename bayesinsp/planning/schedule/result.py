"""A planned schedule, and what it achieves under another law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.batches import jackknife_error
from bayesinsp.core.result import TRUSTED_ERROR, Result
from bayesinsp.core.text import near_one
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.predictive import Predictive
from bayesinsp.planning.schedule.cost import expectations, expected_cost, tabulate_for_costs
from bayesinsp.planning.schedule.steps import hazard_ruler
from bayesinsp.planning.schedule.timetable import Terms, Timetable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PER_DRAW_VALUES = 20_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Achievement:
    """What a schedule achieves under a law. A result that does not exist there is None."""

    reliability: Array  # of each interval, given no crack before it
    reliability_error: Array
    expected_inspections: float | None
    expected_cost: float | None
    expected_cost_error: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Result):
    """Inspection times, in the law's unit of time. Each `_error` is a Monte Carlo standard error.

    With a horizon a last inspection falls on it, which `times` does not list. Without one, the
    expectations are those of the endless schedule.
    """

    law: LifeLaw
    policy: str
    terms: Terms
    times: Array
    times_error: Array
    survival: Array  # the probability of no crack in the fleet by each time
    reliability: float | None  # the index, for a policy that has one
    reliability_error: float | None
    expected_inspections: float
    expected_inspections_error: float
    expected_cost: float | None
    expected_cost_error: float | None
    improvement_percent: float | None  # of the cost, over that at the standard index
    improvement_percent_error: float | None
    notes: tuple[str, ...]
    timetable: Timetable
    _predictive: Predictive

    @property
    def relative_error(self) -> float:
        return float(np.max(self.times_error / self.times, initial=0.0))

    @property
    def trusted(self) -> bool:
        return self.relative_error <= TRUSTED_ERROR

    @property
    def doubts(self) -> tuple[str, ...]:
        message = (
            f"An inspection time has a Monte Carlo error of {self.relative_error:.1%}, over "
            f"{TRUSTED_ERROR:.0%}: it rests on too few draws. Take more, or give the spread of "
            "life a narrower prior."
        )
        return () if self.trusted else (message,)

    @property
    def interval_reliability(self) -> Array:
        """The probability of no crack in each interval, given none before it."""
        return _interval_reliability(self._predictive, self.times)

    @property
    def count_probabilities(self) -> Array:
        """The probability that inspecting ends at each listed time, and last that it goes on."""
        return -np.diff(np.concatenate([[1.0], self.survival, [0.0]]))

    def cost_at(self, reliabilities: ArrayLike) -> Array:
        """Return the expected cost of the schedule at each of these indices."""
        ruler, steps = hazard_ruler(self._predictive), -np.log(np.atleast_1d(reliabilities))
        tables = [Timetable(self.terms.head, ruler, step) for step in steps]
        if self.expected_cost is None:
            return np.full(len(tables), np.nan)
        return np.array([expected_cost(self._predictive, table, self.terms) for table in tables])

    def judged_by(self, law: LifeLaw) -> Achievement:
        """Return what these times achieve if lives follow `law`: a posterior, or a truth."""
        terms = self.terms
        finite = terms.horizon is not None or not law.infinite_mean(terms.fleet_size)
        costed = finite and self.expected_cost is not None
        if law is self.law:
            predictive = self._predictive
        elif costed:
            predictive = tabulate_for_costs(law, terms)
        else:
            ages = self.times[[0, -1]] if len(self.times) else [terms.horizon or 1.0]
            predictive = Predictive.tabulate(law, terms.fleet_size, ages=ages)
        curves = [predictive, *predictive.jackknife(32)]
        reliability, *others = (_interval_reliability(curve, self.times) for curve in curves)
        inspections = cost = cost_error = None
        if costed:
            figures = np.array([expectations(c, self.timetable, terms.end) for c in curves])
            inspections, cost = float(figures[0, 0]), float(figures[0] @ terms.costs)
            cost_error = float(jackknife_error(figures[1:] @ terms.costs)) if others else 0.0
        elif terms.horizon is not None and len(self.times) != terms.count:
            inspections = 1 + float(predictive.survival(self.times).sum())
        return Achievement(
            reliability=frozen(reliability),
            reliability_error=frozen(jackknife_error(others) if others else 0 * reliability),
            expected_inspections=inspections,
            expected_cost=cost,
            expected_cost_error=cost_error,
        )

    def describe(self) -> str:
        aim = (
            f"reliability {near_one(self.reliability)}"
            if self.reliability
            else f"the {self.policy} policy"
        )
        cost = "" if self.expected_cost is None else f", at a cost of {self.expected_cost:.5g}"
        summary = (
            f"Schedule for a fleet of {self.terms.fleet_size} by {aim}: "
            f"{self.expected_inspections:.4g} inspections expected{cost}."
        )
        return " ".join([summary, *self.notes, *self.doubts])

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = {
            "time": self.times,
            "time_error": self.times_error,
            "interval": np.diff(self.times, prepend=0.0),
            "reliability": self.interval_reliability,
            "survival": self.survival,
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self.times) + 1, name="inspection"))

    def to_xarray(self) -> xr.Dataset:
        """Return the table with each draw's survival, thinned if there would be over 2e7 values."""
        most = max(1, PER_DRAW_VALUES // max(1, len(self.times)))
        law = self.law if self.law.draws <= most else self.law.thinned(most)
        survival = np.exp(law.log_survival(self.times, self.terms.fleet_size))
        return (
            self.to_frame()
            .to_xarray()
            .assign(draw_survival=(("draw", "inspection"), survival), weight=("draw", law.shares))
        )


def _interval_reliability(predictive: Predictive, times: Array) -> Array:
    return np.exp(-np.maximum(np.diff(predictive.cumulative_hazard(times), prepend=0.0), 0.0))
