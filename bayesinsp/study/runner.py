"""Running a study, section by section."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bayesinsp.core import cores
from bayesinsp.core.errors import InputError, TrustWarning
from bayesinsp.data.reading.units import recording
from bayesinsp.study import slips, summary
from bayesinsp.study.context import Context, Options
from bayesinsp.study.messages import prefixed
from bayesinsp.study.output import check_folder
from bayesinsp.study.overview import Overview
from bayesinsp.study.parts import ModelTable, Outcome, Section
from bayesinsp.study.results import Results
from bayesinsp.study.settings import Settings


def run(study: Settings[ModelTable, Section], options: Options) -> Results:
    return carried_out(partial(_run, study), Context(study, options))


def carried_out(work: Callable[[Context], Results], context: Context) -> Results:
    """Do a study's work, with its name in any refusal, and write the results if that is asked."""
    out = context.options.out
    if out is not None:
        check_folder(out)
    with (
        prefixed(f"{context.study.source}: "),
        recording(context.ledger),
        cores.limited(context.options.workers),
        warnings.catch_warnings(action="ignore", category=TrustWarning),  # the results say why
    ):
        results = work(context)
    if out is not None:
        with cores.limited(context.options.workers):
            results.write(out)
    return results


def _run(study: Settings[ModelTable, Section], context: Context) -> Results:
    model = context.specification
    fitted = model is not None and bool(model.free)
    unfitted = fitted and context.data is None
    # A comparison simulates its own tests; without real ones, the other sections only configure it.
    simulated = unfitted and "comparison" in study.sections and not context.options.posterior
    for name, section in study.sections.items():
        with prefixed(f"[{name}] "):
            section.check(context)
    slips.check_headings(context)
    if context.options.posterior and not fitted and context.detection_fit is None:
        raise InputError("this study has nothing to fit. Run it without --posterior.")
    modelled = model is not None and not simulated
    if modelled:
        _ = context.evidence  # so that a refusal is not blamed on the first section
    outcomes: dict[str, Outcome] = {}
    for name, section in study.sections.items():
        if not simulated or name in ("detection", "comparison"):
            with prefixed(f"[{name}] "):
                outcomes[name] = section.run(context)
            for other in outcomes[name].overrules:
                silent = [replace(chapter, headline="") for chapter in outcomes[other].chapters]
                outcomes[other] = replace(outcomes[other], chapters=silent)
    if context.options.sensitivity:
        from bayesinsp.study.sensitivity.analysis import sensitivity

        with prefixed("--sensitivity: "):
            outcomes["sensitivity"] = sensitivity(context, outcomes)
    review = Outcome()
    if modelled and study.model is not None:
        outcomes["life"] = summary.life(context)
        review = study.model.review(context)
    return _results(context, outcomes, review, modelled)


def _results(
    context: Context, outcomes: dict[str, Outcome], review: Outcome, modelled: bool
) -> Results:
    fit = context.fit if modelled else None
    fits = {"posterior.nc": fit} if fit else {}
    if context.detection_fit:
        fits["detection_posterior.nc" if fit else "posterior.nc"] = context.detection_fit
    slips.check_headings(context)  # again, for a file that a section read as it ran
    law = next(iter(context.laws.values())) if modelled else None
    life = next(iter(outcomes["life"].results.values()))["p50"] if modelled else None
    overview = Overview.of(context, law, life)
    unmeant = slips.implausible(context, law, overview) if modelled else []
    cautions = unmeant + context.ledger.cautions + context.shortfalls
    reviewed = [Outcome(warnings=cautions), *outcomes.values(), review]
    checks = summary.diagnostics(list(fits.values()), reviewed, context.labels)
    content = context.header()
    skipped = {name: dict(outcome.skipped) for name, outcome in outcomes.items() if outcome.skipped}
    if posterior := {k: v for one in reversed(fits.values()) for k, v in one.summary().items()}:
        content["posterior"] = posterior
        content["priors"] = {k: p.to_dict() for one in fits.values() for k, p in one.priors.items()}
    if fit and fit.families:
        content["families"] = fit.families
    if fit and "plugin" in context.laws:
        estimates = context.laws["plugin"].parameters
        content["mle"] = {name: estimates[name] for name in estimates if name in posterior}
    elif fit:
        skipped["mle"] = {"plugin": context.skipped.get("plugin", "There is no estimate.")}
    if review.skipped:
        skipped["diagnostics"] = dict(review.skipped)
    if modelled:
        content["overview"] = overview.to_dict()
    content["diagnostics"] = {**checks.results, **review.results}
    content |= review.entries | {name: outcome.results for name, outcome in outcomes.items()}
    order = sorted(outcomes, key=lambda name: name in ("detection", "life"))  # plans lead
    parts = [*(outcomes[name] for name in order), review, checks]
    return Results(
        study=context.study,
        content=content | {"skipped": skipped},
        plans={name: dict(outcome.plans) for name, outcome in outcomes.items()},
        fit=next(iter(fits.values()), None),
        tables={name: table for part in parts for name, table in part.tables.items()},
        files={name: one.save for name, one in fits.items()}
        | {name: writer for part in parts for name, writer in part.files.items()},
        chapters=[chapter for part in parts for chapter in part.chapters],
        assumptions=summary.assumptions(context, list(fits.values()), skipped),
        opening=overview.sentences(context),
    )
