"""The `[findings]` section."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayesinsp.baselines.pivots import pivotal_nodes
from bayesinsp.core import progress
from bayesinsp.core.errors import InputError
from bayesinsp.core.result import with_errors
from bayesinsp.data import Cracks, Findings
from bayesinsp.experiments.classical import plugin_law
from bayesinsp.inference.fitting import Fit, load_fit
from bayesinsp.inference.updating.data import ServiceData
from bayesinsp.inference.updating.model import ServiceModel
from bayesinsp.inference.updating.update import ServiceFit, updated
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.likelihoods.service.curve import informed
from bayesinsp.likelihoods.service.histories import Histories
from bayesinsp.planning.in_service import ServicePlan, service_plan
from bayesinsp.planning.in_service.surprise import surprise
from bayesinsp.reporting.findings import Change, cautions, findings_chapter
from bayesinsp.study.context import Context, Evidence
from bayesinsp.study.parts import Outcome, Section, stacked
from bayesinsp.study.precision import Attempt, quick_law
from bayesinsp.study.tables import FileTable, Positive, Probability, Table

STANDARD_RELIABILITY = 0.95


class RecordTable(Table):
    """One inspection record."""

    unit: str | int = Field(description="The unit's name or number.")
    time: float = Field(description="Its total time in service, which a repair does not reset.")
    result: str = Field(description="`clear`, `crack`, `repaired` or `failed`.")
    size: float | None = Field(None, description="The crack's measured size, if there is one.")
    severity: Positive | None = Field(
        None, description="The unit's stress over the study's: 1 unless one of its records says."
    )


class FindingsSection(Section, FileTable):
    """Records from service. They join the test data for every section."""

    records: list[RecordTable] | None = Field(None, description="The records, in place of `file`.")
    size_sd: Positive | None = Field(
        None, description="The standard deviation of a measured size; needed if there is one."
    )
    reliability: Probability | None = Field(
        None,
        description="The probability of no failure before the next inspection. By default that of "
        "`[schedule]`, or 1 less a `max_failure_probability`, or else 0.95.",
    )
    service_life: Positive | None = Field(
        None,
        description="The total time in service up to which each unit's risk is given. By default "
        "that of `[fleet]` or `[maintenance]`, or the schedule's `horizon`.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("file", "records")
        return self

    def findings(self, context: Context) -> Findings:
        if "findings" not in context.read:
            context.announce("findings", self._load(context.folder))
        return context.read["findings"]

    def _load(self, folder: Path) -> Findings:
        if self.records is None:
            return self.read(Findings, folder)
        return Findings(
            [str(record.unit) for record in self.records],
            [record.time for record in self.records],
            [record.result for record in self.records],
            [math.nan if record.size is None else record.size for record in self.records],
            severity=[record.severity or math.nan for record in self.records],
            source="records",
        )

    def check(self, context: Context) -> None:
        context.require()
        model: Any = context.specification
        histories = Histories.of(self.findings(context))
        histories.check_severities(model.loaded)
        if model.kind == "growth":
            histories.check_sizes(model.form.critical_size, self.size_sd)
            context.require("growth", detection=True)
        else:
            histories.lifetimes()

    def evidence(self, context: Context) -> Evidence:
        """Return the laws given the tests and the findings; `context.tested` has the tests'."""
        model: Any = context.specification
        if not model.free:
            return context.tested
        saved = _saved(context)
        tests = context.data
        if tests is None:
            tests = model.coerce(saved and getattr(saved.data, "tests", saved.data))
        context.tested = Evidence()
        with suppress(InputError):  # the findings may identify what the tests alone cannot
            earlier = None if saved is None or isinstance(saved.data, ServiceData) else saved
            if len(tests):
                context.tested = context.gather(model, tests, earlier)
            else:
                context.tested = Evidence(earlier or context.sample(model, tests))
        data, options = ServiceData(tests, self.findings(context)), context.sampling
        start = saved or context.tested.fit
        curve = next(iter(context.detections.values()), None)
        dear = isinstance(tests, Cracks) and options["draws"] is None  # to sample and to compile
        fit = updated(model, data, curve, self.size_sd, start, saved is not None or dear, options)
        if saved is not None:
            progress.say(_reuse(fit, saved))
        return Evidence(fit).adding(_baselines(context, fit))

    def informed(self, context: Context, law: Any, detection: Any) -> Any:
        """Return a growth law with the draws of an uncertain curve that the findings leave."""
        return informed(law, detection, Histories.of(self.findings(context)), self.size_sd)

    def run(self, context: Context) -> Outcome:
        findings, curve = self.findings(context), next(iter(context.detections.values()), None)
        sized = isinstance(next(iter(context.laws.values())), CrackLaw)
        histories, changes = Histories.of(findings), _changes(context)
        reliability, notes = self._reliability(context)
        terms: dict[str, Any] = {"reliability": reliability, "size_sd": self.size_sd}
        terms["service_life"] = self._service_life(context)

        def planner(law: Any, detection: Any = None) -> ServicePlan:
            return service_plan(law, findings, detection, **terms)

        plans, skipped = context.plan(planner, detection=sized, judged=_judged)
        method, leading = next(iter(plans.items()))
        results = {method: _results(plan) for method, plan in plans.items()}
        before, earlier, check = context.tested.fit, None, None
        if before is not None:
            with suppress(InputError):  # the tests' draws may leave no room for these records
                if leading.in_service:
                    plain = context.study.sampler.draws is not None or (curve and curve.draws > 1)
                    earlier = planner(before.law if plain else quick_law(before), curve)
                else:  # neither has an interval
                    earlier = leading
                results[method]["before"] = _interval(earlier)
        if (law := next(iter(context.tested.laws.values()), None)) is not None:
            check = surprise(law.paired(curve) if sized else law, histories, self.size_sd)
            results[method]["agreement"] = asdict(check) | {"contradicts": check.contradicts}
        fit: Any = context.fit
        if fit is not None:
            results[method] |= {"reweighted": fit.pareto_k is not None, "pareto_k": fit.pareto_k}
            results[method]["likelihood_error"] = fit.specification.likelihood_error
        tested = before is not None and len(before.data) > 0
        every = stacked({method: plan.to_frame() for method, plan in plans.items()})
        return Outcome(
            results=results,
            plans=plans,
            skipped=skipped,
            tables={"findings": leading.to_frame().reset_index()}
            | ({"findings_by_method": every} if len(plans) > 1 else {}),
            chapters=[
                findings_chapter(plans, earlier, (before, fit), changes, check, context.labels)
            ],
            warnings=[*cautions(leading, check, tested=tested), *notes, *_unused(findings, sized)],
            doubts=[*leading.doubts, *(fit.doubts if fit else ())],
        )

    def _reliability(self, context: Context) -> tuple[float, list[str]]:
        if self.reliability is not None:
            return self.reliability, []
        sections: Any = context.study.sections
        if (schedule := sections.get("schedule")) is not None:
            if isinstance(schedule.reliability, float):
                return schedule.reliability, []
            if (index := context.leading_plan(schedule.planner(), False).reliability) is not None:
                return index, []
        for name in ("fleet", "maintenance", "system"):
            if (limit := getattr(sections.get(name), "max_failure_probability", None)) is not None:
                return 1 - limit, []
        return STANDARD_RELIABILITY, [
            f"No section states a reliability, so the units in service are planned at "
            f"{STANDARD_RELIABILITY}. Give findings.reliability."
        ]

    def _service_life(self, context: Context) -> float | None:
        keys = (
            ("fleet", "service_life"),
            ("maintenance", "service_life"),
            ("schedule", "horizon"),
            ("system", "service_life"),
        )
        lives = [getattr(context.study.sections.get(name), key, None) for name, key in keys]
        return next((life for life in (self.service_life, *lives) if life is not None), None)


def _judged(plan: ServicePlan, law: Any, detection: Any = None) -> Attempt:
    """More draws are of no use to a plan that could not take all those it had."""
    return Attempt(plan, plan.relative_error, math.inf if plan.law.draws >= law.draws else 1.0)


def _saved(context: Context) -> Fit | None:
    """Return the fit given by --posterior, which may hold findings, if model and tests match."""
    path, model = context.options.posterior, context.specification
    if path is None or model is None:
        return None
    saved = load_fit(path)
    stated = saved.specification
    stated = stated.stated if isinstance(stated, ServiceModel) else stated
    theirs, ours = (
        {"kind": m.kind, **json.loads(json.dumps(m.to_dict()))} for m in (stated, model)
    )
    if keys := [key for key in ours | theirs if theirs.get(key) != ours.get(key)]:
        raise InputError(
            f"{path}: the saved fit does not match the model: {keys[0]} is "
            f"{json.dumps(theirs.get(keys[0]))} there and {json.dumps(ours.get(keys[0]))} here. "
            "Fit again, without --posterior."
        )
    context.check_saved_tests(getattr(saved.data, "tests", saved.data), context.data)
    return saved


def _reuse(fit: ServiceFit, saved: Fit) -> str:
    if fit.chains is saved.chains:
        return "The saved fit already holds these findings."
    if fit.pareto_k is None:
        return "The saved draws could not safely be reweighted for these findings: sampled anew."
    return f"Reweighted the saved draws for the findings, leaving {fit.draws:,}."


def _baselines(context: Context, fit: ServiceFit) -> dict[str, Callable[[], Any]]:
    from bayesinsp.inference.updating.estimate import most_likely

    def refuse(reason: str) -> Any:
        raise InputError(reason)

    if fit.specification.pooled:
        model: Any = context.specification
        lives = fit.data.lifetimes
        nodes = partial(pivotal_nodes, lives, model.family, known=model.known)
        return {"pivotal": nodes, "plugin": partial(plugin_law, model, lives)}
    reason = context.tested.skipped.get("plugin", "there are no tests to estimate from")
    curve: Any = context.detections.get("plugin", context.detections.get("known"))
    usable = "plugin" in context.tested.others
    if fit.specification.curve is None:
        curve = None
    elif usable and curve is None:
        usable, reason = False, "the detection curve has no estimate"
    return {
        "pivotal": lambda: refuse("findings from service have no exact pivot"),
        "plugin": lambda: most_likely(fit, curve) if usable else refuse(reason),
    }


def _changes(context: Context) -> list[Change]:
    """Return each planning section's plan for new units, from the tests alone and with findings."""
    changes: list[Change] = []
    for name in ("schedule", "fleet", "maintenance"):
        section: Any = context.study.sections.get(name)
        if section is None or (tested := context.tested.fit) is None:
            continue
        curves = () if name == "schedule" else (context.law_and_detection("bayes")[1],)
        with suppress(InputError):  # the section itself says why it has no plan
            if name == "maintenance":
                choose = section.planner(context.seed).choose
                before, after = (
                    choose(law, *curves) for law in (tested.law, context.laws["bayes"])
                )
            else:
                planner = section.planner()
                after = context.leading_plan(planner, bool(curves))
                before = planner(tested.law, *curves)
            changes.append(Change(name, before, after))
    return changes


def _interval(plan: ServicePlan) -> dict[str, Any]:
    return with_errors(plan, ["next_interval"], exact=plan.law.exact)


def _results(plan: ServicePlan) -> dict[str, Any]:
    units = plan.to_frame().reset_index().set_index("unit").to_dict("index")
    terms = {"reliability": plan.reliability, "service_life": plan.service_life}
    return _interval(plan) | terms | {"in_service": plan.in_service, "units": units}


def _unused(findings: Findings, sized: bool) -> list[str]:
    measured = ~np.isnan(findings.size)
    reason = "a lifetime model knows no crack sizes"
    if sized:
        measured &= findings.result == "failed"
        reason = "a unit is taken to fail at the model's own critical size"
    rows = np.flatnonzero(measured)
    return [f"{findings.place(*rows)}: the size is not used, since {reason}."] if rows.size else []
