"""One maintenance strategy, with its probabilities and costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.result import TRUSTED_ERROR, Result, with_errors
from bayesinsp.planning.maintenance.measure import Measurement
from bayesinsp.planning.maintenance.problem import (
    INSPECTIONS,
    LOSS,
    REPAIRS,
    SMALLEST_PROBABILITY,
    TOTALS,
)
from bayesinsp.planning.maintenance.rules import Rule, as_cuts, as_rules, inspects, name_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

TRUSTED_PROBABILITY_ERROR = 0.05
FEWEST_DRAWS = 50  # that a probability must rest on before its standard error means much
COSTS = {
    "inspection_cost": [INSPECTIONS],
    "repair_cost": [REPAIRS],
    "maintenance_cost": [INSPECTIONS, REPAIRS],
    "failure_cost": [LOSS],
    "life_cycle_cost": [INSPECTIONS, REPAIRS, LOSS],
}
SCALARS = ("failure_probability", "reliability_index", *COSTS)
SERIES = {
    "time": ("inspection_probabilities", "repair_probabilities"),
    "timeline": ("failure_probabilities", "reliability_indices"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaintenanceStrategy(Result):
    """One rule at each of `times`. Costs are expected values, discounted to age 0.

    A failure probability too small to estimate is given as an upper bound, and `is_bound` is true.
    `failure_probabilities` and `reliability_indices` hold at the ages in `timeline`.
    """

    name: str
    rules: tuple[Rule, ...]
    times: tuple[float, ...]
    failure_probability: float
    failure_probability_error: float
    is_bound: bool
    reliability_index: float
    reliability_index_error: float
    inspection_cost: float
    inspection_cost_error: float
    repair_cost: float
    repair_cost_error: float
    maintenance_cost: float
    maintenance_cost_error: float
    failure_cost: float
    failure_cost_error: float
    life_cycle_cost: float
    life_cycle_cost_error: float
    expected_inspections: float
    expected_inspections_error: float
    inspection_probabilities: Array
    inspection_probabilities_error: Array
    repair_probabilities: Array
    repair_probabilities_error: Array
    timeline: Array
    failure_probabilities: Array
    failure_probabilities_error: Array
    reliability_indices: Array
    reliability_indices_error: Array
    effective_draws: float | None  # that the failure probability rests on; None for exact draws
    relative_error: float  # from the draws, of the failure probability or the life-cycle cost
    per_draw: Array  # (draws, 2): unbiased but noisy failure probability and life-cycle cost
    draw_numbers: Any  # of those draws in the law; a large posterior is thinned
    draw_weights: Array

    @property
    def inspects(self) -> bool:
        return bool(inspects(np.array(as_cuts(self.rules, len(self.rules)))).any())

    @property
    def doubt(self) -> str | None:
        """Why the numbers should not be trusted, or None."""
        if self.effective_draws is not None and self.effective_draws < FEWEST_DRAWS:
            few = max(1, round(self.effective_draws))
            if self.is_bound:
                return "its failure probability lies beyond the reach of the posterior's draws"
            return f"its failure probability rests on only about {few} of the posterior's draws"
        if self.is_bound:
            return None
        for what, error, most in (
            (
                "failure probability",
                self.failure_probability_error / self.failure_probability,
                TRUSTED_PROBABILITY_ERROR,
            ),
            ("cost", self.life_cycle_cost_error / (self.life_cycle_cost or 1.0), TRUSTED_ERROR),
        ):
            if error > most:
                return f"its {what} has a standard error of {error:.1%}"
        return None

    @property
    def trusted(self) -> bool:
        return self.doubt is None

    def describe(self) -> str:
        under = "under " if self.is_bound else ""
        return (
            f'Strategy "{self.name}" has a life-cycle cost of {self.life_cycle_cost:.4g} and a '
            f"failure probability of {under}{self.failure_probability:.3g}."
            + (f" Do not trust it: {self.doubt}." if self.doubt else "")
        )

    def figures(self, names: tuple[str, ...] = SCALARS) -> dict[str, Any]:
        """Return some estimates by name, each followed by its standard error."""
        return with_errors(self, names)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {"time": self.times, "rule": self.rules, **self.figures(SERIES["time"])}
        )

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        variables: dict[str, Any] = self.figures()
        for axis, names in SERIES.items():
            variables |= {name: (axis, values) for name, values in self.figures(names).items()}
        variables["failure_probability_by_draw"] = ("draw", self.per_draw[:, 0])
        variables["life_cycle_cost_by_draw"] = ("draw", self.per_draw[:, 1])
        coordinates: dict[str, Any] = {"time": list(self.times), "timeline": self.timeline}
        coordinates |= {"draw": self.draw_numbers, "weight": ("draw", self.draw_weights)}
        return xr.Dataset(variables, coords=coordinates)


def strategy_of(measured: Measurement, row: int) -> MaintenanceStrategy:
    problem, cuts = measured.sample.problem, measured.cuts[row]
    fields: dict[str, Any] = {}

    def put(name: str, value: Any, error: Any) -> None:
        convert = frozen if np.ndim(value) else float
        fields.update({name: convert(value), f"{name}_error": convert(error)})

    for name, parts in COSTS.items():
        cost = measured.totals[row] @ (problem.prices * np.isin(np.arange(TOTALS), parts))
        put(name, max(cost.mean, 0.0), cost.error)
    for name, done in zip(
        SERIES["time"], (measured.inspections[row], measured.repairs[row]), strict=True
    ):
        put(name, np.clip(done.mean, 0.0, 1.0), done.error)
    inspected = measured.inspections[row] @ np.ones(problem.count)
    put("expected_inspections", max(inspected.mean, 0.0), inspected.error)
    failed = measured.failed[row]
    chance = np.clip(failed.mean, SMALLEST_PROBABILITY, 1 - SMALLEST_PROBABILITY)
    bound = failed.mean < SMALLEST_PROBABILITY
    error, index = np.where(bound, SMALLEST_PROBABILITY, failed.error), -special.ndtri(chance)
    index_error = error * np.sqrt(2 * np.pi) * np.exp(index**2 / 2)
    put("failure_probabilities", chance, error)
    put("reliability_indices", index, index_error)
    put("failure_probability", chance[-1], error[-1])
    put("reliability_index", index[-1], index_error[-1])
    if bound[-1]:  # the risk is then a bound too, and never 0
        risk = problem.prices[LOSS] * SMALLEST_PROBABILITY
        put("failure_cost", risk, risk)
        put(
            "life_cycle_cost",
            fields["maintenance_cost"] + risk,
            fields["maintenance_cost_error"] + risk,
        )
    cost = measured.costs[row]
    errors = [
        failed.draw_error[-1] / chance[-1],
        cost.draw_error / (fields["life_cycle_cost"] or 1.0),
    ]
    return MaintenanceStrategy(
        name=name_of(cuts),
        rules=as_rules(cuts),
        times=tuple(problem.times.tolist()),
        is_bound=bool(bound[-1]),
        timeline=frozen(measured.timeline),
        effective_draws=_effective_draws(measured, row),
        relative_error=0.0 if problem.law.exact else float(max(errors)),
        per_draw=frozen(measured.per_draw[:, row]),
        draw_numbers=measured.sample.strata.index,
        draw_weights=measured.sample.strata.weights,
        **fields,
    )


def _effective_draws(measured: Measurement, row: int) -> float | None:
    if measured.sample.problem.law.exact:
        return None
    parts = np.abs(measured.sample.strata.weights * measured.per_draw[:, row, 0])
    return float(1 / ((parts / parts.sum()) ** 2).sum()) if parts.any() else 0.0
