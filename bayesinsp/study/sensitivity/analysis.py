"""`--sensitivity`: how far the decision moves under other families and priors."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesinsp.core import progress
from bayesinsp.core.errors import InputError
from bayesinsp.experiments import leave_one_out
from bayesinsp.experiments.judges import MAINTENANCE_DRAWS
from bayesinsp.experiments.leave_one_out import Score
from bayesinsp.inference.fitting import Fit
from bayesinsp.planning.detection import detection_sizes
from bayesinsp.planning.fleet import fleet_chain
from bayesinsp.planning.life import predictive_life
from bayesinsp.reporting.sensitivity import STATED, Refit, sensitivity_chapter, verdict
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section
from bayesinsp.study.sensitivity.variants import Variant, detection_variants, model_variants

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

LIFE_DRAWS = 20_000
NOT_PLANNED = ("risk", "system")


def sensitivity(context: Context, outcomes: Mapping[str, Outcome]) -> Outcome:
    """Refit under each variant, plan again, and judge the study's own plans under that fit."""
    if not (variants := _variants(context, outcomes)):
        reason = "nothing here is fitted to real data that has another family or prior"
        return Outcome(skipped={"refits": reason}, warnings=[f"No sensitivity: {reason}."])
    tables = {variant.table for variant in variants}
    plans = {name: next(iter(one.plans.values()), None) for name, one in outcomes.items()}
    refits = {STATED: _refit(context, plans, outcomes)}
    skipped = {
        name: f"--sensitivity does not plan [{name}] again, so it says nothing of how far that "
        "plan moves. Change the model, and run the study again."
        for name in NOT_PLANNED
        if name in outcomes
    }
    warnings = list(skipped.values())
    densities = {table: {STATED: _densities(context, table, skipped)} for table in sorted(tables)}
    with progress.task("Refitting under other families and priors", len(variants)) as advance:
        for variant in variants:
            try:
                other = _varied(context, variant)
                refits[variant.name] = _refit(other, plans, None)
                densities[variant.table][variant.name] = _densities(other, variant.table, skipped)
            except InputError as error:
                skipped[variant.name] = str(error)
            advance(1)
    scores = {table: _scores(found) for table, found in densities.items()}
    results = {name: _results(name, refit, scores) for name, refit in refits.items()}
    return Outcome(
        results={"refits": results, "verdict": verdict(scores)},
        skipped=skipped,
        warnings=warnings,
        tables={"sensitivity": pd.json_normalize([{"refit": k} | v for k, v in results.items()])},
        chapters=[sensitivity_chapter(refits, scores, context.labels)],
    )


def _tests(context: Context) -> Any:
    """Return the test data, which a saved fit may have brought."""
    if context.data is None and context.options.posterior and context.tested.fit:
        return context.tested.fit.data
    return context.data


def _variants(context: Context, outcomes: Mapping[str, Outcome]) -> list[Variant]:
    model = context.specification
    variants: list[Variant] = []
    real = _tests(context) is not None or "findings" in outcomes
    if model is not None and model.free and not real:
        return []
    if model is not None and model.free and context.fit is not None:
        variants += model_variants(model, context.fit, _tests(context))
    if context.detection_fit is not None:
        variants += detection_variants(context.study.sections["detection"])
    return variants


def _varied(context: Context, variant: Variant) -> Context:
    """Return the context of the changed study, with all that the change leaves as it is."""
    study: Any = context.study
    if variant.table == "model":
        study = replace(study, model=study.model.model_copy(update=dict(variant.changes)))
    else:
        section = study.sections["detection"].model_copy(update=dict(variant.changes))
        study = replace(study, sections={**study.sections, "detection": section})
    posterior = context.options.posterior if variant.table == "detection" else None
    other = Context(study, replace(context.options, posterior=posterior))
    other.seed, other.read, other.data = context.seed, dict(context.read), _tests(context)
    if variant.table == "model":
        other.detection = replace(context.detection)
    elif "findings" not in study.sections:
        other.evidence = replace(context.evidence)
    return other


def _refit(
    context: Context, stated: Mapping[str, Any], outcomes: Mapping[str, Outcome] | None
) -> Refit:
    """Return the decisions; `outcomes` are given for the study itself, which has made them."""
    results: dict[str, Any] = {}
    for name, decide in (("schedule", _schedule), ("fleet", _fleet), ("maintenance", _maintenance)):
        if name in stated:
            plan = stated[name] if outcomes else _planned(context, name)
            results |= decide(context, plan, stated[name])
    if "findings" in stated:
        section = context.study.sections["findings"]
        assert isinstance(section, Section)
        found = outcomes["findings"] if outcomes else section.run(context)
        lead = found.results.get("bayes", {})
        results |= _pair(
            "next_interval", lead.get("next_interval"), lead.get("next_interval_error")
        )
    if context.fit is not None:
        law = context.fit.law
        life = predictive_life(law.thinned(max(LIFE_DRAWS // law.dearness**3, 400)), [0.01])
        results |= _pair("life_p01", life.ages[0], life.ages_error[0])
    if context.detection_fit is not None:
        sizes = detection_sizes(context.detection_fit.law)
        results |= _pair("a90_95", sizes.a90_95, sizes.a90_95_error)
    fits = [fit for fit in (context.fit, context.detection_fit) if fit is not None]
    doubts = [doubt for fit in fits for doubt in fit.diagnostics.doubts]
    assumed = [f"{name} {p.describe()}" for fit in fits[:1] for name, p in fit.priors.items()]
    if context.specification is not None:
        assumed += [f"{name} = {value:.4g}" for name, value in context.specification.known.items()]
    return Refit(results=results, doubts=tuple(doubts), assumed="; ".join(assumed))


def _planned(context: Context, name: str) -> Any:
    section: Any = context.study.sections[name]
    if name == "maintenance":
        return section.planner(context.seed).choose(*_thinned(context))
    return context.leading_plan(section.planner(), detection=name == "fleet")


def _thinned(context: Context) -> list[Any]:
    laws = context.law_and_detection("bayes")
    return [law.thinned(4 * MAINTENANCE_DRAWS) if law.draws > 1 else law for law in laws]


def _pair(name: str, value: float | None, error: float | None) -> dict[str, Any]:
    return {} if value is None else {name: float(value), f"{name}_error": float(error or 0.0)}


def _schedule(context: Context, plan: Any, stated: Any) -> dict[str, Any]:
    results = _pair("expected_cost", plan.expected_cost, plan.expected_cost_error)
    if len(stated.times):
        achieved = stated.judged_by(plan.law)
        results |= _pair("plan_reliability", achieved.reliability[0], achieved.reliability_error[0])
    first = (plan.times[0], plan.times_error[0]) if len(plan.times) else (plan.terms.horizon, 0.0)
    return _pair("first_inspection", *first) | results


def _fleet(context: Context, plan: Any, stated: Any) -> dict[str, Any]:
    chain, criterion = plan, stated.planner.figure
    if plan.times != stated.times:
        laws = context.law_and_detection("bayes")
        chain = fleet_chain(*laws, times=stated.times, service_life=stated.service_life)
    found = {"inspections": plan.inspections, "meets_limit": plan.meets_limit}
    for name in dict.fromkeys([criterion, criterion.removeprefix("served_")]):
        estimate = chain.estimate(name)
        found |= _pair(f"plan_{name}", estimate.mean, estimate.error)
    return found


def _maintenance(context: Context, plan: Any, stated: Any) -> dict[str, Any]:
    best = kept = stated.recommended
    if plan is not stated:
        best = plan
        kept = stated.planner.judge(*_thinned(context), stated.recommended, quick=True)
    return {
        "strategy": best.name,
        **_pair("life_cycle_cost", best.life_cycle_cost, best.life_cycle_cost_error),
        **_pair("plan_life_cycle_cost", kept.life_cycle_cost, kept.life_cycle_cost_error),
    }


def _densities(context: Context, table: str, skipped: dict[str, str]) -> ELPDData | None:
    fit: Fit | None = context.detection_fit if table == "detection" else None
    if table == "model" and _tests(context) is not None:
        with suppress(InputError):  # the tests alone may be too few, where findings make it up
            fit = context.tested.fit
    try:
        if fit is None:
            raise InputError("there is no fit to the tests alone")
        return leave_one_out.pointwise(fit)
    except InputError as error:
        skipped["leave_one_out"] = str(error)
        return None


def _scores(found: Mapping[str, ELPDData | None]) -> dict[str, Score]:
    usable = {name: one for name, one in found.items() if one is not None}
    return leave_one_out.scores(usable) if len(usable) > 1 else {}


def _results(name: str, refit: Refit, scores: Mapping[str, Mapping[str, Score]]) -> dict[str, Any]:
    keys = {"model": "leave_one_out", "detection": "detection_leave_one_out"}
    scored = {keys[table]: asdict(found[name]) for table, found in scores.items() if name in found}
    return {**refit.results, "trusted": not refit.doubts, "assumed": refit.assumed, **scored}
