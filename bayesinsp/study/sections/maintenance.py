"""The `[maintenance]` section."""

import math
from dataclasses import asdict
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from bayesinsp.core import limits
from bayesinsp.core.result import TARGET_ERROR
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.maintenance import MaintenancePlan, MaintenancePlanner, MaintenanceStrategy
from bayesinsp.planning.maintenance.strategy import SERIES
from bayesinsp.reporting.maintenance.chapter import cautions, chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.precision import Attempt
from bayesinsp.study.tables import NonNegative, Positive, Probability


class MaintenanceSection(Section):
    """Maintenance strategies for one detail, and what inspecting it is worth."""

    service_life: Positive = Field(description="The age at which the detail leaves service.")
    times: list[Positive] | None = Field(None, description="The ages of the interventions.")
    interventions: Annotated[int, Field(ge=1, le=limits.INTERVENTIONS.most)] | None = Field(
        None, description="The number of interventions, in place of `times`."
    )
    timing: Literal["equal", "optimal"] = Field(
        "equal", description="Space the `interventions` equally, or for the least cost."
    )
    inspection_cost: NonNegative = Field(description="The cost of one inspection.")
    repair_cost: NonNegative = Field(description="The cost of one repair, which renews the detail.")
    failure_cost: Positive = Field(description="The cost of a failure.")
    discount_rate: NonNegative = Field(
        0.0, description="Per unit of time: a cost at age t counts (1 + rate) ** -t."
    )
    discount_failure: bool = Field(False, description="Discount a failure too, from its own age.")
    thresholds: list[Positive] | None = Field(
        None,
        description="The crack sizes from which a rule may repair. Without it, a grid between "
        "the detectable and the critical size.",
    )
    strategies: list[Any] = Field(
        [],
        description="Further strategies to list, with one rule per intervention: `[[2, 3], "
        '["none", "detect"]]`, or by name, `["2,3"]`.',
    )
    max_failure_probability: Probability | None = Field(
        None, description="A limit, over the service life, for the cheapest strategy."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("times", "interventions")
        self.planner()
        return self

    def planner(self, seed: int | None = 0) -> MaintenancePlanner:
        """Return the planner with these settings."""
        return MaintenancePlanner(**self.model_dump(), seed=seed)

    def check(self, context: Context) -> None:
        context.require("growth", detection=True)
        model: Any = context.specification
        self.planner().check_sizes(model.form.critical_size)

    def run(self, context: Context) -> Outcome:
        planner = self.planner(context.seed)

        def judged(laws: Any, law: GrowthLaw, detection: DetectionLaw) -> Attempt:
            shortfall = planner.draws_wanted(law, detection) / max(law.draws, detection.draws)
            return Attempt(laws, TARGET_ERROR * math.sqrt(shortfall))

        # The laws stand in for the plans while the posterior grows, so each plan is made once.
        laws, skipped = context.plan(lambda *laws: laws, detection=True, judged=judged)
        plans = {method: planner(*pair) for method, pair in laws.items()}
        tables = {method: _tables(plan) for method, plan in plans.items()}
        first, leading = next(iter(plans.items()))
        doubt = leading.recommended.doubt
        return Outcome(
            results={method: _results(plan) for method, plan in plans.items()},
            plans=plans,
            skipped=skipped,
            tables={name: stacked({m: tables[m][name] for m in plans}) for name in tables[first]},
            chapters=[chapter(plans, context.labels)],
            warnings=cautions(leading),
            doubts=[f"Do not trust the recommended maintenance strategy: {doubt}."]
            if doubt
            else [],
        )


def _results(plan: MaintenancePlan) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, worth in plan.value_of_information.items():
        values |= {name: worth.value, f"{name}_error": worth.value_error}
    return {
        "times": plan.times,
        "thresholds": plan.thresholds,
        "timeline": plan.recommended.timeline,
        "strategies": {name: _strategy(one) for name, one in plan.strategies.items()},
        "best": dict(plan.best),
        "ties": dict(plan.ties),
        "search": plan.search,
        "searched": plan.searched,
        "limit_met": plan.limit_met,
        "trusted": plan.trusted,
        "value_of_information": values,
        "value_sources": {name: asdict(one) for name, one in plan.value_of_information.items()},
        "value_by_threshold": [
            {"threshold": size, **asdict(one)} for size, one in plan.value_by_threshold.items()
        ],
        "decision_tree": {
            "complete": plan.tree.complete,
            "decisions": [asdict(decision) for decision in plan.tree.decisions],
        },
    }


def _strategy(strategy: MaintenanceStrategy) -> dict[str, Any]:
    return {
        **strategy.figures(),
        **strategy.figures(("expected_inspections", *SERIES["time"], *SERIES["timeline"])),
        "is_bound": strategy.is_bound,
        "effective_draws": strategy.effective_draws,
        "trusted": strategy.trusted,
    }


def _tables(plan: MaintenancePlan) -> dict[str, pd.DataFrame]:
    steps, over_time = {}, {}
    for name, one in plan.strategies.items():
        steps[name] = one.to_frame()
        over_time[name] = pd.DataFrame({"time": one.timeline, **one.figures(SERIES["timeline"])})
    return {
        "maintenance": plan.to_frame(),
        "maintenance_interventions": stacked(steps, "strategy"),
        "maintenance_over_time": stacked(over_time, "strategy"),
        "maintenance_information": pd.DataFrame(
            {"information": name, **asdict(one)} for name, one in plan.value_of_information.items()
        ),
        "maintenance_tree": plan.tree.to_frame(),
    }
