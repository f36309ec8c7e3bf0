"""The `[schedule]` section."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bayesinsp.core.errors import InputError
from bayesinsp.core.result import with_errors
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.schedule import (
    Achievement,
    Schedule,
    checking_schedule,
    reliability_schedule,
)
from bayesinsp.planning.schedule.timetable import Terms
from bayesinsp.reporting.schedule import schedule_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.tables import Count, NonNegative, Positive, Probability

ESTIMATES = ("times", "reliability", "expected_inspections", "expected_cost", "improvement_percent")


class ScheduleSection(Section):
    reliability: Probability | Literal["optimal"] | None = Field(
        None,
        description='The probability of no crack in the fleet in each interval, or `"optimal"` '
        "for the one of least cost.",
    )
    fleet_size: Count = Field(1, description="The number of units, all inspected together.")
    count: Count | None = Field(None, description="How many times to list.")
    horizon: Positive | None = Field(
        None, description="The end of service. A last inspection, not listed, falls on it."
    )
    first: Positive | None = Field(None, description="The first inspection, if it is fixed.")
    inspection_cost: NonNegative | None = Field(
        None, description="The cost of inspecting the fleet once."
    )
    downtime_cost: NonNegative | None = Field(
        None, description="The cost of each unit of time that a crack lies unfound."
    )
    standard_reliability: Probability = Field(
        0.95, description="The index that `improvement_percent` compares with."
    )
    policy: Literal[
        "reliability", "barlow", "munford_shahani", "nakagawa_yasui", "kaio_osaki", "periodic"
    ] = Field("reliability", description="How the times are chosen. All but the first need costs.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.policy == "reliability" and self.reliability is None:
            raise ValueError('reliability is missing. Give a number such as 0.95, or "optimal".')
        if self.policy != "reliability" and self.reliability is not None:
            raise ValueError(
                f"the {self.policy} policy plans by cost and would ignore reliability. Remove one."
            )
        terms = Terms(**self.model_dump(exclude={"reliability", "policy", "standard_reliability"}))
        if not isinstance(self.reliability, float) and not all(terms.costs):
            raise ValueError(
                "a schedule of least cost needs an inspection_cost and a downtime_cost above 0. "
                "Give both."
            )
        return self

    def planner(self) -> Callable[[LifeLaw], Schedule]:
        """Return the planner as this section sets it up. It can be pickled."""
        settings = self.model_dump(exclude={"reliability", "policy"})
        if self.reliability is None:
            return partial(checking_schedule, policy=self.policy, **settings)
        return partial(reliability_schedule, reliability=self.reliability, **settings)

    def check(self, context: Context) -> None:
        context.require()

    def run(self, context: Context) -> Outcome:
        plans, skipped = context.plan(self.planner())
        leading = next(iter(plans.values()))
        judged: dict[str, Achievement] = {}
        for method, plan in plans.items() if "bayes" in plans else ():
            try:
                judged[method] = plan.judged_by(leading.law)
            except InputError as error:
                skipped[f"{method}_under_the_posterior"] = str(error)
        frames = {method: plan.to_frame() for method, plan in plans.items()}
        for method, achieved in judged.items():
            frames[method]["posterior_reliability"] = achieved.reliability
        return Outcome(
            results={method: _results(plan, judged.get(method)) for method, plan in plans.items()},
            plans=plans,
            skipped=skipped,
            tables={"schedule": stacked(frames)},
            chapters=[schedule_chapter(plans, judged, self.standard_reliability, context.labels)],
            warnings=leading.notes,
            doubts=leading.doubts,
        )


def _results(plan: Schedule, achieved: Achievement | None) -> dict[str, Any]:
    names = [name for name in ESTIMATES if getattr(plan, name) is not None]
    results = with_errors(plan, names, exact=plan.law.exact)
    results["interval_reliability"] = plan.interval_reliability
    results["count_probabilities"] = plan.count_probabilities
    if achieved is not None:
        results["posterior_reliability"] = achieved.reliability
        results["posterior_reliability_error"] = achieved.reliability_error
        if achieved.expected_cost is not None:
            results["posterior_cost"] = achieved.expected_cost
            results["posterior_cost_error"] = achieved.expected_cost_error
    return results
