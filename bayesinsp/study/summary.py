"""What every study reports: the life of a new unit, the diagnostics and the assumptions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesinsp.core.batches import BATCHES
from bayesinsp.inference.fitting import Fit
from bayesinsp.integration.strata import Ranking
from bayesinsp.planning.life import predictive_life
from bayesinsp.reporting.blocks import Labels
from bayesinsp.reporting.life import life_chapter
from bayesinsp.reporting.posterior import posterior_chapter
from bayesinsp.reporting.style import METHOD_NAMES, number
from bayesinsp.study.context import Context
from bayesinsp.study.influence import Influence
from bayesinsp.study.parts import Outcome, stacked

LIFE_DRAWS, LIFE_VALUES = 200_000, 350_000
FEW_TESTS = 20


def life(context: Context) -> Outcome:
    plans, results = {}, {}
    for method, law in context.laws.items():
        most = min(LIFE_DRAWS, max(1_500, LIFE_VALUES // law.width))
        most = max(most // law.dearness**3, 400)
        if not law.exact and law.draws > most:
            law = Ranking(law, law.typical_life() * np.array([0.3, 1])).standing(most, BATCHES)
        plan = predictive_life(law)
        keys = [f"p{round(100 * probability):02d}" for probability in plan.probabilities]
        plans[method], results[method] = plan, dict(zip(keys, plan.ages, strict=True))
        if not law.exact:
            results[method] |= {f"{k}_error": e for k, e in zip(keys, plan.ages_error, strict=True)}
    leads = not context.study.sections.keys() - {"detection"}
    return Outcome(
        results=results,
        plans=plans,
        skipped=context.skipped,
        tables={"life": stacked({method: plan.to_frame() for method, plan in plans.items()})},
        chapters=[life_chapter(plans, context.labels, leads=leads)],
    )


def diagnostics(fits: Sequence[Fit], outcomes: Sequence[Outcome], labels: Labels) -> Outcome:
    checks = [fit.diagnostics for fit in fits]
    parts: list[Any] = [*checks, *outcomes]
    doubts = [doubt for part in parts for doubt in part.doubts]
    influences = [Influence.of(fit) for fit in fits]
    notes = [influence.sentence for influence in influences if influence.drives]
    notes += [note for part in parts for note in part.warnings]
    results: dict[str, Any] = {
        "trusted": not doubts,
        "divergences": sum(check.divergences for check in checks),
        "warnings": list(dict.fromkeys(doubts + notes)),
        "doubts": list(dict.fromkeys(doubts)),
    }
    if fits:
        results["max_rhat"] = max(check.max_rhat for check in checks)
        results["min_ess"] = min(check.min_ess for check in checks)
        results["draws"] = fits[0].draws
        results["prior_influence"] = {k: v for one in influences for k, v in one.shifts.items()}
    return Outcome(
        results=results,
        tables={"posterior": fits[0].to_frame().reset_index()} if fits else {},
        chapters=[
            posterior_chapter(fit, influence.sentence, labels)
            for fit, influence in zip(fits, influences, strict=True)
        ],
    )


def assumptions(
    context: Context, fits: Sequence[Fit], skipped: Mapping[str, Mapping[str, str]]
) -> list[str]:
    lines = []
    for section, data in context.read.items():
        lines += [f"Read for [{section}]: {data.describe()}.", *data.notes]
    if (model := context.specification) is not None:
        lines += [f"{name} is taken as known: {number(v, 6)}." for name, v in model.known.items()]
        if not model.free and "data" in context.read:
            lines.append("Every parameter is known, so the test data are not used.")
    for fit in fits:
        lines += [f"Prior on {name}: {prior.describe()}." for name, prior in fit.priors.items()]
    if fits:
        lines.append(
            "Every unit shares the unknown parameters, and scatters about them on its own."
        )
    reasons = {(m, reason): None for methods in skipped.values() for m, reason in methods.items()}
    lines += [f"Left out ({METHOD_NAMES.get(m, m.replace('_', ' '))}): {why}" for m, why in reasons]
    fitted = fits and model is not None and model.free and context.data is not None
    if fitted and _tests(context.data) <= FEW_TESTS and not context.options.sensitivity:
        lines.append(
            "With so few tests, the family and the prior can matter more than the data. Run "
            "the study with --sensitivity to see how far the decision moves."
        )
    return lines


def _tests(data: Any) -> int:
    return len(data.specimens) if hasattr(data, "specimens") else data.failures
