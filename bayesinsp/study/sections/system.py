"""The `[system]` section."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from bayesinsp.core import forks, progress
from bayesinsp.core.errors import InputError
from bayesinsp.core.result import TRUSTED_ERROR, with_errors
from bayesinsp.core.text import counted, quoted
from bayesinsp.parallel.workers import Lost, share_out, worker_count
from bayesinsp.planning.system import DetailKind, SystemPlan, system_plan
from bayesinsp.planning.system.advice import named
from bayesinsp.planning.system.planner import Mapper
from bayesinsp.planning.system.structure import Structure
from bayesinsp.planning.system.worlds import MOST_CANDIDATES
from bayesinsp.reporting.style import percent
from bayesinsp.reporting.system.chapter import cautions, chapter
from bayesinsp.study.context import Context
from bayesinsp.study.messages import prefixed, validated
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.precision import Attempt
from bayesinsp.study.sections.detection import DetectionSection
from bayesinsp.study.tables import Count, NonNegative, Positive, Probability, Share, Table

JUDGING = "Judging the policies"
SHARED_FROM = 6_000  # details times steps; under it, starting workers takes longer than the work


class CorrelationTable(Table):
    """Correlations between the details' normal scores, each through one common factor."""

    initial_size: Share = Field(0.0, description="Of the initial sizes.")
    rate: Share = Field(0.0, description="Of the rate constants.")
    stress: Share = Field(0.0, description="Of the stresses, which scatter by `stress_cov`.")


class KindTable(Table):
    """Details that are alike. Whatever is left out is the study's."""

    name: str = Field(description="What they are called.")
    details: Count = Field(description="How many there are.")
    names: list[str] | None = Field(None, description="One each; by default `name` and a number.")
    group: str | None = Field(None, description="Their group, a key of `system.groups`.")
    severity: Positive = Field(1.0, description="Their stress as a multiple of the model's.")
    inspection_cost: NonNegative | None = Field(None, description="For one of them.")
    repair_cost: NonNegative | None = Field(None, description="For one of them.")
    model: dict[str, Any] | None = Field(
        None,
        description="Keys that replace those of `[model]`; `known` is added to the model's. "
        "The other parameters keep the study's draws.",
    )
    detection: dict[str, Any] | None = Field(
        None, description="A stated curve, with the keys of `[detection]`."
    )

    def curve(self) -> Any:
        if self.detection is None:
            return None
        table = validated(DetectionSection, self.detection, ["detection"])
        if table.file is not None:
            raise InputError("detection must be a stated curve. Only [detection] can fit trials.")
        return table.in_service(table.stated())

    def specification(self, context: Context) -> Any:
        if self.model is None:
            return None
        study: Any = context.study
        shared: Any = context.specification
        for key in self.model.keys() & {"kind", "prior", "priors"}:
            raise InputError(f"model.{key} is the whole study's. Give it under [model].")
        keys = study.model.model_dump(exclude_unset=True, exclude={"priors"}) | self.model
        if isinstance(keys.get("known"), dict) and not self.model.keys() & {
            "law",
            "rate",
            "initial",
        }:
            keys["known"] = study.model.known | keys["known"]
        model = validated(type(study.model), keys, ["model"]).specification(
            study.data, context.folder
        )
        if missing := [name for name in model.free if name not in shared.free]:
            raise InputError(f"model.known lacks {', '.join(missing)}. Give each a value.")
        return model.repairing(shared.form.repair) if shared.form.repair else model

    def kind(self, context: Context | None = None, law: Any = None) -> DetailKind:
        """Return the kind; with the study's law, its own law on the same draws."""
        with prefixed(f"kind {quoted(self.name)}: "):
            model, own = context and self.specification(context), None
            if context and model and law is not None:
                own = model.law(law.parameters, context.data)
                own._set(
                    exact=own.exact or law.exact, weights=law.weights if own.draws > 1 else None
                )
            keys = self.model_dump(exclude={"model", "detection"})
            return DetailKind(**keys, law=own, detection=self.curve())


class SystemSection(Section):
    """A structure of many details, and which of them to inspect next."""

    details: Count | None = Field(
        None, description="The number of details, unless `kinds` is given."
    )
    needed: Count | None = Field(
        None, description="How many of those in no group must be sound; by default all."
    )
    service_life: Positive = Field(description="The age at which the structure leaves service.")
    step: Positive = Field(description="The time between decisions.")
    inspection_cost: NonNegative | None = Field(None, description="Of inspecting one detail.")
    repair_cost: NonNegative | None = Field(None, description="Of renewing one detail.")
    campaign_cost: NonNegative = Field(0.0, description="Paid once whenever anything is done.")
    failure_cost: Positive = Field(description="The cost of the structure's failure.")
    discount_rate: NonNegative = Field(
        0.0, description="Per unit of time: a cost at age t counts (1 + rate) ** -t."
    )
    discount_failure: bool = Field(False, description="Discount a failure too, from its own age.")
    max_failure_probability: Probability | None = Field(
        None, description="A limit on the structure's, over the service life."
    )
    correlation: CorrelationTable = Field(
        CorrelationTable.model_construct(), description="See below."
    )
    names: list[str] | None = Field(
        None, description="The details' names; by default the units of `[findings]`, or numbers."
    )
    kinds: list[KindTable] = Field([], description="Details of several kinds; see below.")
    groups: dict[str, Count] = Field(
        {}, description="For each group, how many of its details must be sound. All must stand."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        Structure(**self.options())
        return self

    def options(self, context: Context | None = None, law: Any = None) -> dict[str, Any]:
        return self.model_dump() | {"kinds": [kind.kind(context, law) for kind in self.kinds]}

    def check(self, context: Context) -> None:
        context.require("growth", detection=True)
        self._records(context)

    def _records(self, context: Context) -> tuple[dict[str, Any], list[str]]:
        """Return the findings, if any is of this structure, and what must be said about them."""
        structure = Structure(**self.options(context))
        section: Any = context.study.sections.get("findings")
        if section is None:
            return {}, []
        findings = section.findings(context)
        labels, notes = named(structure, findings.units).labels, []
        if others := [unit for unit in findings.units if unit not in labels]:
            notes.append(
                f"The findings hold {counted(len(others), 'unit')}, such as {quoted(others[0])}, "
                "that [system] does not name. They count as details of other structures."
            )
        if len(others) == len(findings.units):
            return {}, notes
        if self.kinds or any(structure.correlation.values()):
            notes.append(
                "The results of [findings] take each detail alone, under [model] and [detection]. "
                "For this structure's details, use those of [system]."
            )
        return {"findings": findings, "size_sd": section.size_sd}, notes

    def run(self, context: Context) -> Outcome:
        records, notes = self._records(context)
        source = _before_findings(context) if records else context

        def planner(law: Any, detection: Any) -> SystemPlan:
            options = self.options(context, law) | records
            structure = Structure(**self.options())
            large = sum(structure.counts) * structure.steps >= SHARED_FROM
            workers, cluster = worker_count(context.options.workers), context.options.cluster
            pool = partial(_shared, workers=workers, cluster=cluster)
            mapper: Mapper = pool if large or cluster is not None else partial(forks.each, JUDGING)
            return system_plan(law, detection, **options, seed=context.seed, mapper=mapper)

        plans, skipped = source.plan(planner, detection=True, judged=_judged)
        leading = next(iter(plans.values()))
        tables = {
            "system": stacked({method: plan.to_frame() for method, plan in plans.items()}),
            "system_timetable": _timetable(leading),
        }
        doubts = (
            []
            if leading.relative_error <= TRUSTED_ERROR
            else [f"its cost has an error of {percent(min(leading.relative_error, 1))}"]
        )
        if leading.next is not None:
            tables["system_next"] = leading.next.details.reset_index()
            doubts += leading.next.doubts
        return Outcome(
            results={method: _results(plan) for method, plan in plans.items()},
            plans=plans,
            skipped=skipped,
            tables=tables,
            chapters=[chapter(plans, context.labels)],
            overrules=["findings"] * bool(records),
            warnings=[*cautions(leading), *notes],
            doubts=[f"Do not trust the structure's plan: {doubt}." for doubt in doubts],
        )


def _judged(plan: SystemPlan, *laws: Any) -> Attempt:
    return Attempt(plan, plan.draw_error, MOST_CANDIDATES / max(law.draws for law in laws))


def _before_findings(context: Context) -> Context:
    """The planner weighs the structure's records itself, with their correlation, and only once."""
    if not context.tested.laws:
        raise InputError("needs a law from the tests alone. Add [data] or model.priors.")
    sections = {k: v for k, v in context.study.sections.items() if k != "findings"}
    earlier = copy.copy(context)
    earlier.study, earlier.evidence = replace(context.study, sections=sections), context.tested
    return earlier


def _shared(work: Callable[[Any], Any], jobs: Sequence[Any], **where: Any) -> list[Any]:
    done = {}
    with progress.task(JUDGING, len(jobs)) as advance:
        for job, result in share_out(work, jobs, **where) if jobs else ():
            done[job] = result
            advance(1)
    for lost in [result for result in done.values() if isinstance(result, Lost)]:
        raise InputError(f"Simulating the structure failed: {lost.reason}. Use fewer workers.")
    return [done[job] for job in jobs]


def _timetable(plan: SystemPlan) -> pd.DataFrame:
    work = plan.timetable() if plan.next is None else plan.next.timetable
    steps, details = np.nonzero(work.T)
    return pd.DataFrame(
        {
            "time": plan.structure.times[steps],
            "detail": np.array(plan.structure.labels)[details],
            "inspect": work[details, steps] % 2 == 1,
            "repair": work[details, steps] >= 2,
        }
    )


def _results(plan: SystemPlan) -> dict[str, Any]:
    results: dict[str, Any] = {name: one.figures() for name, one in plan.policies.items()}
    results["periodic"]["interval"] = plan.interval
    results |= with_errors(plan, ["value_of_adapting"]) | {"trusted": plan.trusted}
    if (advice := plan.next) is not None:
        kept = {k: v for k, v in vars(advice).items() if k not in ("timetable", "doubts")}
        results["next"] = kept | {"details": advice.details.to_dict("index")}
    return results
