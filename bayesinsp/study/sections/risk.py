"""The `[risk]` section."""

from functools import partial
from typing import Any, Self

from pydantic import Field, model_validator

from bayesinsp.core.result import with_errors
from bayesinsp.planning.risk import FlightRisk, flight_risk
from bayesinsp.planning.risk.planner import check_risk_terms
from bayesinsp.planning.risk.result import FIGURES
from bayesinsp.reporting.risk import risk_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.tables import Positive, Probability


class RiskSection(Section):
    """The single-flight probability of failure. A flight is one unit of time."""

    service_life: Positive = Field(description="The number of flights.")
    times: list[Positive] | None = Field(
        None, description="The flights after which there are inspections, to be judged."
    )
    max_hazard: Probability | None = Field(
        None, description="The limit on the hazard. Without `times`, they are planned for it."
    )
    ages: list[Positive] | None = Field(
        None, description="The flights at which to report; each inspection's and the last if none."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.times is None and self.max_hazard is None:
            raise ValueError(
                "one of times and max_hazard is needed. For no inspection, times = []."
            )
        check_risk_terms(**self.model_dump())
        return self

    def check(self, context: Context) -> None:
        context.require("growth", detection=True)

    def run(self, context: Context) -> Outcome:
        plans, skipped = context.plan(partial(flight_risk, **self.model_dump()), detection=True)
        leading, judged = next(iter(plans.values())), {}
        if self.times is None and {"bayes", "plugin"} <= plans.keys():
            terms = self.model_dump() | {"times": plans["plugin"].times}
            judged["plugin"] = flight_risk(leading.law, leading.law.detection, **terms)
        over = [leading.describe()] * (leading.meets_limit is False)
        return Outcome(
            results={method: _results(plan, judged.get(method)) for method, plan in plans.items()},
            plans=plans,
            skipped=skipped,
            tables={
                "risk": stacked({method: plan.to_frame() for method, plan in plans.items()}),
                "risk_curve": stacked({method: plan.curve() for method, plan in plans.items()}),
            },
            chapters=[risk_chapter(plans, judged, context.labels)],
            warnings=over + leading.notes,
            doubts=leading.doubts,
        )


def _results(plan: FlightRisk, judged: FlightRisk | None) -> dict[str, Any]:
    names = (
        "times",
        "ages",
        "meets_limit",
        "reason",
        "peak_hazard",
        "beyond_tables",
        "importances",
    )
    results = {name: getattr(plan, name) for name in names}
    results |= with_errors(plan, (*FIGURES, "detection_probability"), exact=plan.law.draws == 1)
    return results | ({"posterior_peak_hazard": judged.peak_hazard} if judged else {})
