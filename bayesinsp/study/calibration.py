"""`bayesinsp calibrate`: simulation-based calibration of whatever a study fits."""

from functools import partial
from typing import Any

import pandas as pd

from bayesinsp.core.errors import InputError
from bayesinsp.experiments.calibration import Calibration, calibrate, with_fixed_priors
from bayesinsp.inference.models.base import Model
from bayesinsp.reporting.calibration import calibration_chapter
from bayesinsp.study.context import Context, Options
from bayesinsp.study.messages import prefixed
from bayesinsp.study.results import Results
from bayesinsp.study.runner import carried_out
from bayesinsp.study.study import Study

TESTS = 10  # in each simulated data set, for a study without data


def calibrate_study(study: Study, *, replications: int = 200, **options: Any) -> Results:
    """Calibrate the study's model, and its detection curve if that is fitted.

    The `options` are `out`, `workers` and `cluster`, as for `Study.run`.
    """
    return carried_out(partial(_calibrated, replications), Context(study, Options(**options)))


def _calibrated(replications: int, context: Context) -> Results:
    subjects = _subjects(context)
    context.keep_seed("calibration", context.study.to_dict())
    found = {
        model.kind: calibrate(model, like, replications=replications, **context.replicating)
        for model, like in subjects
    }
    return _results(context, found)


def _subjects(context: Context) -> list[tuple[Model, Any]]:
    """Return each model that the study fits, with the data whose layout is copied."""
    subjects = []
    if (model := context.specification) is not None and model.free:
        like = TESTS if context.data is None else context.data
        with prefixed("[model] "):
            subjects.append(with_fixed_priors(model, like))
    detection: Any = context.study.sections.get("detection")
    if detection is not None and detection.file is not None:
        with prefixed("[detection] "):
            trials = context.announce("detection", detection.trials(context).given)
            subjects.append(with_fixed_priors(detection.model(), trials))
    if not subjects:
        raise InputError(
            "nothing in this study is fitted, so there is nothing to calibrate. Move a parameter "
            "from model.known to model.priors."
        )
    return subjects


def _results(context: Context, found: dict[str, Calibration]) -> Results:
    doubts = [doubt for result in found.values() for doubt in result.doubts]
    assumptions = [
        f"The simulated data copy the layout of [{section}]: {data.describe()}."
        for section, data in context.read.items()
    ]
    if context.data is None and found.keys() - {"detection"}:
        assumptions.append(f"There is no [data], so each simulated data set has {TESTS} tests.")
    notes = ["The findings take no part in the calibration."] * (
        "findings" in context.study.sections
    )
    frames = {kind: result.to_frame() for kind, result in found.items()}
    ranks = {
        kind: pd.DataFrame(dict(result.ranks))
        .rename_axis("replication")
        .melt(var_name="quantity", value_name="rank", ignore_index=False)
        for kind, result in found.items()
    }
    return Results(
        study=context.study,
        content={
            **context.header(),
            "diagnostics": {"trusted": not doubts, "doubts": doubts, "warnings": doubts + notes},
            "calibration": {kind: _entry(result) for kind, result in found.items()},
        },
        plans={"calibration": found},
        fit=None,
        tables={
            "calibration": pd.concat(frames, names=["model"]),
            "calibration_ranks": pd.concat(ranks, names=["model"]),
        },
        files={},
        chapters=[calibration_chapter(result) for result in found.values()],
        assumptions=assumptions,
    )


def _entry(result: Calibration) -> dict[str, Any]:
    return {
        "passed": result.trusted,
        "replications": result.replications,
        "failed_fits": result.failed_fits,
        "untrusted_fits": result.untrusted_fits,
        "redrawn": result.redrawn,
        "level": result.level,
        "quantities": result.to_frame().to_dict("index"),
    }
