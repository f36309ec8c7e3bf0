"""`bayesinsp calibrate`: simulation-based calibration of whatever a study fits."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from bayesinsp._version import __version__
from bayesinsp.core.errors import InputError, TrustWarning
from bayesinsp.experiments.calibration import Calibration, calibrate, with_fixed_priors
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.models.detection import DetectionModel
from bayesinsp.parallel.journal import fingerprint, lasting_seed
from bayesinsp.reporting.calibration import calibration_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.messages import prefixed
from bayesinsp.study.output import check_folder
from bayesinsp.study.results import FORMAT, Results
from bayesinsp.study.study import Study

TESTS = 10  # in each simulated data set, for a study without data


def calibrate_study(
    study: Study,
    *,
    replications: int = 200,
    out: Path | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Results:
    """Calibrate the study's model, and its detection curve if that is fitted."""
    if out is not None:
        check_folder(out)
    context = Context(study)
    with prefixed(f"{study.source}: "), warnings.catch_warnings():
        warnings.simplefilter("ignore", TrustWarning)  # the results carry the reasons
        subjects = _subjects(context)
        if study.sampler.seed is None:
            key = fingerprint(study.to_dict())
            context.seed = lasting_seed(out, "calibration", key, context.seed)
        found = {
            model.kind: calibrate(
                model,
                like,
                replications=replications,
                seed=context.seed,
                chains=study.sampler.chains,
                draws=study.sampler.draws,
                workers=workers,
                cluster=cluster,
                resume=out,
            )
            for model, like in subjects
        }
    results = _results(context, found)
    if out is not None:
        results.write(out)
    return results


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
            trials = context.announce("detection", detection.trials(context).data)
            subjects.append(with_fixed_priors(DetectionModel(**detection.form()), trials))
    if not subjects:
        raise InputError(
            "nothing in this study is fitted, so there is nothing to calibrate. Move a parameter "
            "from model.known to model.priors."
        )
    return subjects


def _results(context: Context, found: dict[str, Calibration]) -> Results:
    import pandas as pd

    echo = context.study.to_dict()
    echo["sampler"]["seed"] = context.seed
    for section, data in context.read.items():
        echo[section]["sha256"] = data.sha256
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
            "format": FORMAT,
            "version": __version__,
            "study": echo,
            "diagnostics": {"trusted": not doubts, "doubts": doubts, "warnings": doubts + notes},
            "calibration": {kind: _figures(result) for kind, result in found.items()},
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


def _figures(result: Calibration) -> dict[str, Any]:
    return {
        "passed": result.trusted,
        "replications": result.replications,
        "failed_fits": result.failed_fits,
        "untrusted_fits": result.untrusted_fits,
        "redrawn": result.redrawn,
        "level": result.level,
        "quantities": result.to_frame().to_dict("index"),
    }
