"""A structure's plan: three policies, what each costs, and what to do next."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.result import TRUSTED_ERROR, Result, with_errors
from bayesinsp.planning.system.advice import Advice, timetable
from bayesinsp.planning.system.judge import TOTALS
from bayesinsp.planning.system.structure import Structure

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

POLICIES = ("none", "periodic", "adaptive")


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedPolicy:
    """Expected values over the life of a new structure, with their standard errors.

    Costs are discounted and counts are not. `failed` is the probability by the end of each step.
    """

    policy: Any = field(repr=False)
    life_cycle_cost: float
    life_cycle_cost_error: float
    failure_probability: float
    failure_probability_error: float
    maintenance_cost: float
    maintenance_cost_error: float
    inspections: float
    inspections_error: float
    repairs: float
    repairs_error: float
    campaigns: float
    campaigns_error: float
    failed: Array = field(repr=False)
    limit_met: bool

    def figures(self) -> dict[str, Any]:
        return with_errors(self, TOTALS) | {"limit_met": self.limit_met}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemPlan(Result):
    """`value_of_adapting` is the periodic rule's cost less the adaptive policy's."""

    structure: Structure
    none: JudgedPolicy
    periodic: JudgedPolicy
    adaptive: JudgedPolicy
    value_of_adapting: float
    value_of_adapting_error: float
    draw_error: float  # the part of `relative_error` that more draws would remove
    next: Advice | None

    @property
    def policy(self) -> Any:
        """The adaptive policy. Its `start(lives)` gives a controller."""
        return self.adaptive.policy

    @property
    def policies(self) -> dict[str, JudgedPolicy]:
        return {name: getattr(self, name) for name in POLICIES}

    @property
    def interval(self) -> float:
        """The time between the periodic rule's inspections."""
        return self.periodic.policy.steps * self.structure.step

    @property
    def relative_error(self) -> float:
        return self.adaptive.life_cycle_cost_error / (self.adaptive.life_cycle_cost or 1.0)

    @property
    def trusted(self) -> bool:
        return self.relative_error <= TRUSTED_ERROR and not (self.next and self.next.doubts)

    def timetable(self, finds: Any = None) -> Array:
        """Return the adaptive policy's work, as (details, steps); step j is at time j × `step`.

        1 is an inspection, 2 a repair and 3 both. `finds`, of the same shape, is True where an
        inspection would find a crack; by default every one is clear.
        """
        return timetable(self.policy.start(1), finds)[0]

    def describe(self) -> str:
        return (
            f"The adaptive policy costs {self.adaptive.life_cycle_cost:.4g}, with a failure "
            f"probability of {self.adaptive.failure_probability:.2g}. Inspecting everything at "
            f"intervals of {self.interval:g} costs {self.periodic.life_cycle_cost:.4g}, and doing "
            f"nothing {self.none.life_cycle_cost:.4g}."
        )

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"policy": n, **one.figures()} for n, one in self.policies.items())

    def to_xarray(self) -> xr.Dataset:
        failed = np.array([one.failed for one in self.policies.values()])
        figures = self.to_frame().set_index("policy").to_xarray()
        return figures.assign(failed=(("policy", "time"), failed), time=self.structure.times[1:])
