"""A maintenance plan: the strategies, the best of them, and what information is worth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.result import Result
from bayesinsp.planning.maintenance.information import InformationValue
from bayesinsp.planning.maintenance.problem import INSPECTIONS, LOSS, REPAIRS
from bayesinsp.planning.maintenance.rules import name_of
from bayesinsp.planning.maintenance.search import Candidates
from bayesinsp.planning.maintenance.strategy import MaintenanceStrategy
from bayesinsp.planning.maintenance.terms import MaintenanceTerms
from bayesinsp.planning.maintenance.tree import DecisionTree

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaintenancePlan(Result):
    """`best` and `ties` name strategies by "reliability", "cost" and "information".

    `best` also has "without_inspection", against which every value of information is measured.
    `value_by_threshold` is the value of measuring when one threshold is used throughout.
    """

    planner: MaintenanceTerms
    times: tuple[float, ...]
    thresholds: tuple[float, ...]
    strategies: Mapping[str, MaintenanceStrategy]
    best: Mapping[str, str]
    ties: Mapping[str, tuple[str, ...]]  # others within two standard errors of the best
    value_of_information: Mapping[str, InformationValue]
    value_by_threshold: Mapping[float, InformationValue]
    tree: DecisionTree
    _candidates: Candidates

    @property
    def recommended(self) -> MaintenanceStrategy:
        """The cheapest strategy within the limit, or the most reliable if none is within it."""
        return self.strategies[self.best["cost"]]

    @property
    def life_cycle_cost(self) -> float:
        return self.recommended.life_cycle_cost

    @property
    def search(self) -> str:
        """How the strategies were searched: "exhaustive" or "local"."""
        return "exhaustive" if self._candidates.exhaustive else "local"

    @property
    def searched(self) -> int:
        """How many strategies the search judged in full."""
        return len(self._candidates.cuts)

    @property
    def limit_met(self) -> bool:
        limit = self.planner.max_failure_probability
        return limit is None or self.recommended.failure_probability <= limit

    @property
    def relative_error(self) -> float:
        return self.recommended.relative_error

    @property
    def trusted(self) -> bool:
        return self.recommended.trusted

    def uniform(self, rule: str | float) -> MaintenanceStrategy:
        """Return the strategy that uses one rule throughout."""
        name = rule if isinstance(rule, str) else name_of([rule])
        return self.strategies[",".join([name] * len(self.times))]

    def cost_map(self, inspection_ratios: ArrayLike, repair_ratios: ArrayLike) -> Array:
        """Name the cheapest strategy, without a limit, as (inspection ratios, repair ratios).

        The ratios are those of an inspection's cost to a repair's, and a repair's to a failure's.
        """
        totals = self._candidates.totals
        upkeep = (
            totals[:, REPAIRS] + np.reshape(inspection_ratios, (-1, 1)) * totals[:, INSPECTIONS]
        )
        rows = [(upkeep + totals[:, LOSS] / r).argmin(axis=1) for r in np.ravel(repair_ratios)]
        winners, places = np.unique(np.transpose(rows), return_inverse=True)
        return np.array([name_of(cuts) for cuts in self._candidates.cuts[winners]])[places]

    def describe(self) -> str:
        value = self.value_of_information["measurement"].value
        times = ", ".join(f"{time:.4g}" for time in self.times)
        worth = f"Inspecting is worth {value:.3g}." if value else "Inspecting does not pay."
        lead = "The cheapest" if self.limit_met else "None meets the limit; the most reliable"
        return f"{lead} with interventions at {times}: {self.recommended.describe()} {worth}"

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {"strategy": name, **one.figures(), "is_bound": one.is_bound, "trusted": one.trusted}
            for name, one in self.strategies.items()
        )

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        parts = [strategy.to_xarray() for strategy in self.strategies.values()]
        joined = xr.concat(parts, "strategy", data_vars="all")
        return joined.assign_coords(strategy=list(self.strategies))

    def __repr__(self) -> str:
        shown = ["strategy", "failure_probability", "maintenance_cost", "life_cycle_cost"]
        return f"{self.describe()}\n{self.to_frame()[shown].to_string(max_rows=30)}"
