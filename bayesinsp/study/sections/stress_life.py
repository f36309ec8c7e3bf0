"""What a study says about its S-N curve: the design curve, and where not to trust it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesinsp.baselines.residuals import predictive_p_value
from bayesinsp.inference.models.lifetime.cautions import cautions
from bayesinsp.planning.design_curve import design_curve
from bayesinsp.reporting.stress_life import curve_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, stacked

SIGNIFICANCE, ROWS, DESIGN_VALUES = 0.05, 8, 100_000


def review_curve(context: Context) -> Outcome:
    model: Any = context.specification
    fit, findings = context.fit, context.read.get("findings")
    tests = None if fit is None else getattr(fit.data, "tests", fit.data)
    tests = tests if tests is not None and len(tests) else None
    laws = {method: law for method, law in context.laws.items() if method != "pivotal"}
    results, warnings = {}, []
    if fit is not None and tests is not None:
        severities = [1.0] if findings is None else [1.0, *findings.severity]
        warnings = cautions(model, tests, fit.values, severities)
        p_value, error = predictive_p_value(fit.law, tests, seed=context.seed)
        results = {"predictive_p_value": p_value, "predictive_p_value_error": error}
        if p_value < SIGNIFICANCE:
            warnings.append(
                f"The lives fit this S-N curve badly (significance {p_value:.2g}). Look at the "
                "diagram, and compare other curves and scatters with --sensitivity."
            )
    stresses = sorted({*_stresses(model.load.stress, tests)}, reverse=True)
    curves = {
        method: design_curve(law.at_most(DESIGN_VALUES // law.at_stress(1).width), stresses)
        for method, law in laws.items()
    }
    return Outcome(
        results=results,
        entries={"design_curve": {method: _listed(curve) for method, curve in curves.items()}},
        tables={"design_curve": stacked(curves)},
        chapters=[curve_chapter(model, tests, laws, curves, results.get("predictive_p_value"))],
        warnings=warnings,
    )


def _stresses(service: float, tests: Any) -> Iterator[float]:
    """Yield the stress in service, and the tested ones or a few round ones that span them."""
    yield float(f"{service:.4g}")
    levels: Any = service * np.geomspace(0.5, 2, 99) if tests is None else np.unique(tests.stress)
    if len(levels) > ROWS:
        levels = [float(f"{level:.3g}") for level in np.geomspace(levels[0], levels[-1], ROWS - 1)]
    yield from map(float, levels)


def _listed(curve: Any) -> dict[str, Any]:
    design = curve[curve["survival"] == curve["survival"].max()]
    columns = {"stresses": "stress", "lives": "life", "lives_error": "life_error"}
    return {"survival": design["survival"].max()} | {
        k: design[v].tolist() for k, v in columns.items()
    }
