"""The `[fleet]` section of a study."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from bayesinsp.baselines.minimax.rule import approval_test, rejection
from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.planning.fleet import FleetPlanner, FleetProgramme, Rewards
from bayesinsp.planning.fleet.criteria import CRITERIA
from bayesinsp.planning.fleet.programme import judged_like
from bayesinsp.planning.fleet.terms import SEARCH_TO
from bayesinsp.reporting.fleet.chapter import Verdicts, fleet_chapter
from bayesinsp.reporting.style import METHOD_NAMES
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.tables import Count, NonNegative, Positive, Probability, Share, Table

Whole = Annotated[int, Field(ge=0)]


class RewardsTable(Table):
    """What a unit earns and costs, in one currency."""

    income_per_time: NonNegative = Field(0.0, description="Earned in one unit of time in service.")
    inspection_cost: NonNegative = Field(0.0, description="Paid for each interval survived.")
    replacement_cost: NonNegative = Field(0.0, description="Paid for every new unit.")
    failure_cost: NonNegative = Field(0.0, description="Paid for a failure, beyond the new unit.")
    failure_income_share: Share = Field(
        0.0, description="The share of its income that an interval earns if it ends in a failure."
    )
    detection_income_share: Share = Field(
        0.0, description="The share of its income that an interval earns if a crack is found."
    )


class MinimaxTable(Table):
    """The approval test. With this table the study adds the minimax rule and the worst cases."""

    redesign_below: Positive | None = Field(
        None, description="The design is rejected if its estimated life is shorter than this."
    )
    max_inspections: Whole | None = Field(
        None, description="The design is rejected if it needs more inspections than this."
    )


class FleetSection(Section):
    """The inspections of a fleet whose units are replaced when cracked, failed or retired."""

    service_life: Positive = Field(description="The age at which a unit is retired.")
    max_failure_rate: Positive | None = Field(
        None, description="The limit on failures over the time that units really serve."
    )
    max_failure_probability: Probability | None = Field(
        None, description="The limit on the probability that a new unit ends in failure."
    )
    max_hazard: Positive | None = Field(
        None, description="The limit on the peak hazard, per unit of time."
    )
    inspections: Whole | None = Field(None, description="A number of inspections to judge.")
    times: list[Positive] | None = Field(None, description="Ages of inspection to judge.")
    first: Positive | None = Field(None, description="The age of the first inspection, if fixed.")
    spacing: Literal["equal", "first_then_equal", "equal_risk", "optimal"] = Field(
        "equal",
        description="Equal intervals; the best (or given) first inspection, then equal intervals; "
        "equal parts of the uninspected failure probability; or the times of least risk.",
    )
    objective: Literal["gain_per_time", "gain_per_step"] = Field(
        "gain_per_time", description="The gain to maximise. The papers use `gain_per_step`."
    )
    search_to: Count = Field(SEARCH_TO, description="The most inspections that are tried.")
    rewards: RewardsTable | None = Field(None, description="Incomes and costs, for the gain.")
    minimax: MinimaxTable | None = Field(None, description="The approval test's redesign rule.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.planner().limit is None and self.minimax is not None:
            raise ValueError(
                "minimax keeps a limit, but none is given. Give max_failure_rate, "
                "max_failure_probability or max_hazard, or remove [fleet.minimax]."
            )
        return self

    def planner(self) -> FleetPlanner:
        """Return the planner, a picklable callable of a law and a detection curve."""
        rewards = None if self.rewards is None else Rewards(**self.rewards.model_dump())
        return FleetPlanner(**self.model_dump(exclude={"rewards", "minimax"}), rewards=rewards)

    def check(self, context: Context) -> None:
        context.require("growth", detection=True)

    def run(self, context: Context) -> Outcome:
        plans, skipped = context.plan(self.planner(), detection=True)
        verdicts = self._verdicts(context, plans, skipped)
        judged = {}
        if "bayes" in plans:  # what the posterior says of each method's programme
            judged = {m: judged_like(plans["bayes"], plan.times) for m, plan in plans.items()}
        results = {method: _results(plan) for method, plan in plans.items()}
        for method, chain in judged.items():
            for name in ("failure_rate", "served_failure_rate", "failure_probability"):
                estimate = chain.estimate(name)
                results[method][f"posterior_{name}"] = estimate.mean
                results[method][f"posterior_{name}_error"] = estimate.error
        rejections = self._rejections(context, plans)
        for method, reason in rejections.items():
            results[method]["redesign"] = reason is not None
        if verdicts is not None:
            _add_verdicts(results, verdicts)
        lead = next(iter(plans.values()))
        return Outcome(
            results=results,
            plans=plans,
            skipped=skipped,
            tables=_tables(plans, verdicts),
            chapters=[fleet_chapter(plans, judged, verdicts, context.labels)],
            warnings=_warnings(plans, verdicts, rejections),
            doubts=[lead.doubt] if lead.doubt else [],
        )

    def _verdicts(
        self, context: Context, plans: dict[str, FleetProgramme], skipped: dict[str, str]
    ) -> Verdicts | None:
        """Add the minimax plan, or the reason why there is none, and judge the three rules."""
        model = context.specification
        assert model is not None
        try:
            if not model.free:
                raise NotApplicableError("every parameter of the growth law is known")
            if "plugin" not in plans:
                raise NotApplicableError(skipped.get("plugin", "there is no estimate to plan from"))
            if "findings" in context.study.sections:
                raise NotApplicableError("its worst case is over approval tests, without findings")
            if self.minimax is None:
                raise NotApplicableError("it needs the redesign rule of [fleet.minimax]")
            estimate, detection = context.law_and_detection("plugin")
            approval = approval_test(
                estimate,
                detection,
                self.planner(),
                tests=len(context.data.specimens),
                unknown=model.free,
                both_measured=getattr(context.data, "log_spans", ()) is not None,
                **self.minimax.model_dump(),
            )
        except InputError as error:
            skipped["minimax"] = str(error)
            return None
        plans["minimax"] = approval.planner(estimate, detection)
        rules = ["bayes", "minimax", "plugin"]
        if self.spacing == "equal_risk" or self.planner().optimises:
            rules = ["minimax"]
            skipped["worst_case"] = (
                "those of the Bayesian and plug-in rules are found for equal intervals only"
            )
        elif model.priors:
            rules.remove("bayes")
            skipped["worst_case"] = "that of the Bayesian rule is found for a flat prior only"
        return Verdicts(approval, tuple(rules), self._rejections(context, plans))

    def _rejections(
        self, context: Context, plans: Mapping[str, FleetProgramme]
    ) -> dict[str, str | None]:
        """Apply the redesign rule to each plan. It needs an estimate, but no worst case."""
        source = next((method for method in ("plugin", "known") if method in plans), None)
        if self.minimax is None or source is None or "findings" in context.study.sections:
            return {}
        estimate, rule = context.law_and_detection(source)[0], self.minimax.model_dump()
        return {method: rejection(estimate, plan, **rule) for method, plan in plans.items()}


def _results(plan: FleetProgramme) -> dict[str, Any]:
    counts = plan.by_inspections  # first, since it works out every result in one pass
    values: dict[str, Any] = {}
    for name in CRITERIA:
        estimate = plan.estimate(name)
        values[name] = estimate.mean
        values |= {f"{name}_{end}": getattr(estimate, end) for end in ("error", "lower", "upper")}
    if plan.planner.limit is not None:
        values["exceedance_probability"] = plan.exceedance_probability
        values["exceedance_probability_error"] = plan.exceedance_probability_error
    kept = list(values) if plan.uncertain else list(CRITERIA)
    table = counts[kept].to_dict("index")
    return {
        "inspections": plan.inspections,
        "times": list(plan.times),
        **{name: values[name] for name in kept},
        "meets_limit": plan.meets_limit,
        "limit_ratio": plan.limit_ratio,
        "inspections_for_safety": plan.inspections_for_safety,
        "inspections_for_gain": plan.inspections_for_gain,
        "quadrature_error": plan.quadrature_error,
        "by_inspections": {
            str(count): {"inspections": count, "times": list(plan.times_for(count)), **row}
            for count, row in table.items()
        },
    }


def _add_verdicts(results: dict[str, dict[str, Any]], verdicts: Verdicts) -> None:
    approval = verdicts.approval
    rules = {rule: rule for rule in verdicts.rules}
    if "pivotal" in results and "plugin" in rules:
        rules["pivotal"] = "bayes"  # it is the Bayesian rule under a flat prior
    for method, rule in rules.items():
        results[method] |= {f"worst_{name}": value for name, value in approval.worst(rule).items()}
    results["minimax"]["design_limit"] = approval.design_limit


def _tables(
    plans: Mapping[str, FleetProgramme], verdicts: Verdicts | None
) -> dict[str, pd.DataFrame]:
    tables = {
        "fleet": stacked({method: plan.to_frame() for method, plan in plans.items()}),
        "fleet_by_inspections": stacked({m: plan.by_inspections for m, plan in plans.items()}),
        "fleet_hazard": next(iter(plans.values())).hazard_curve(),
    }
    if verdicts is not None:
        curves = verdicts.approval.to_frame()
        tables["fleet_worst_case"] = curves[curves["rule"].isin(verdicts.rules)]
    return tables


def _warnings(
    plans: Mapping[str, FleetProgramme],
    verdicts: Verdicts | None,
    rejections: Mapping[str, str | None],
) -> list[str]:
    (method, lead), *others = plans.items()
    notes = [lead.describe()] if lead.meets_limit is False else []
    notes += [f"{METHOD_NAMES[name]}: {plan.doubt}" for name, plan in others if plan.doubt]
    if rejections.get(method):
        notes.append(f"The design fails its approval test: {rejections[method]}.")
    if verdicts is not None and not verdicts.approval.inside:
        notes.append(
            "A worst case still rises at the end of the range of means searched, so it may be "
            "higher than stated. Set fleet.minimax.max_inspections, or raise redesign_below."
        )
    return notes
