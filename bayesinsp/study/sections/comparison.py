"""The `[comparison]` section."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.experiments.campaigns import Truth
from bayesinsp.experiments.comparison import checked_sweep, compare, copied_layout
from bayesinsp.experiments.result import Comparison
from bayesinsp.inference.saved import netcdf
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.reporting.comparison import comparison_chapter, print_files
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section
from bayesinsp.study.tables import Count, Positive

PLANS = ("schedule", "fleet", "maintenance")

CensoredShare = Annotated[float, Field(ge=0, lt=1)]
Method = Literal["bayes", "pivotal", "minimax", "plugin", "known"]


class ComparisonSection(Section):
    """How each method fares over simulated test campaigns, under the study's planning sections."""

    truth: dict[str, float] | list[dict[str, float]] = Field(
        description="The true parameters, or a list of such tables. One that is left out has its "
        "value in `model.known`."
    )
    truth_family: str | None = Field(
        None,
        description="The true `family` of lives, or the true `rate`, if it is not the model's.",
    )
    tests: Count | list[Count] = Field(description="The numbers of tests in a campaign.")
    stresses: list[Positive] | None = Field(
        None, description="For an S-N curve, the stresses that share the tests; else the data's."
    )
    censored_share: CensoredShare | list[CensoredShare] = Field(
        0.0, description="The shares of tested units that are still sound when a campaign ends."
    )
    censoring: Literal["failures", "time"] = Field(
        "failures",
        description="A campaign ends at a number of `failures`, or at the fixed `time` that this "
        "share of units truly outlives.",
    )
    replications: Annotated[int, Field(ge=2, le=limits.REPLICATIONS.most)] = Field(
        200, description="The number of campaigns in each case."
    )
    methods: list[Method] | None = Field(
        None, description="The methods to compare; all that apply unless given."
    )

    def check(self, context: Context) -> None:
        context.require()
        if not context.study.sections.keys() & PLANS:
            raise InputError(
                "there is no plan to compare. Add a [schedule], [fleet] or [maintenance] section."
            )
        if "minimax" in (self.methods or ()) and "fleet" not in context.study.sections:
            raise InputError("methods holds minimax, which needs a [fleet]. Remove it.")
        model: Any = context.specification
        like = copied_layout(model, self._like(context), self.stresses)
        for truth in self.truth if isinstance(self.truth, list) else [self.truth]:
            Truth.read(model, truth, self.truth_family, like)
        checked_sweep(model, self.tests, self.censored_share, self.censoring, self.replications)
        study = context.study.to_dict()
        del study["comparison"]["replications"]  # more of them carry on from those done
        context.keep_seed("comparison", study)

    def run(self, context: Context) -> Outcome:
        found = {n: self._compared(context, n) for n in PLANS if n in context.study.sections}
        stems = {n: f"comparison_{n}" if i else "comparison" for i, n in enumerate(found)}
        files: dict[str, Any] = {}
        for name, result in found.items():
            writers = {".nc": partial(_save, result), **print_files(result, context.labels)}
            files |= {stems[name] + end: write for end, write in writers.items()}
        results = _results(found)
        return Outcome(
            results=results,
            plans=found,
            skipped={
                k: v for one in found.values() for k, v in one.skipped.items() if k not in results
            },
            tables={stems[name]: result.to_frame() for name, result in found.items()},
            files=files,
            chapters=[comparison_chapter(result, context.labels) for result in found.values()],
            warnings=[*self._limits(context), *(n for one in found.values() for n in one.notes)],
            doubts=[doubt for result in found.values() for doubt in result.doubts],
        )

    def _compared(self, context: Context, name: str) -> Comparison:
        model: Any = context.specification
        section: Any = context.study.sections[name]
        settings = self.model_dump() | context.replicating
        if name != "schedule":
            settings["detection"] = _one_curve(context.detections)
        if name == "fleet" and section.minimax is not None:
            settings["minimax"] = section.minimax.model_dump()
        if name != "fleet" and self.methods:
            settings["methods"] = [m for m in self.methods if m != "minimax"] or ["known"]
        return compare(model, section.planner(), like=self._like(context), **settings)

    def _like(self, context: Context) -> Any:
        """Return the real tests to copy the layout of. Readings need their noise in the truth."""
        model: Any = context.specification
        if not isinstance(context.data, Cracks):
            return context.data if model.kind == "growth" or model.curve else None
        truths = self.truth if isinstance(self.truth, list) else [self.truth]
        noisy = NOISE.keys() & {*model.known, *model.priors, *(k for t in truths for k in t)}
        return context.data if noisy or {"exponent", "initial_size"} & {*model.free} else None

    def _limits(self, context: Context) -> list[str]:
        sections, notes = context.study.sections, []
        if sections.keys() & PLANS[1:] and "known" not in context.detections:
            notes.append("The comparison takes the best estimate of the detection curve as true.")
        if "findings" in sections:
            notes.append("The comparison plans from simulated tests alone, without the findings.")
        return notes


def _one_curve(curves: Mapping[str, Any]) -> Any:
    if (curve := curves.get("known") or curves.get("plugin")) is not None:
        return curve
    posterior = curves["bayes"]
    return posterior.take(np.argsort(posterior.size_at(0.9).ravel())[posterior.draws // 2])


def _results(found: Mapping[str, Comparison]) -> dict[str, Any]:
    """With several kinds of plan, each has its own table, and the first leads where keys clash."""
    results: dict[str, Any] = {}
    for name, result in found.items():
        frame = result.to_frame()
        for (method, tests), rows in frame.groupby(["method", "tests"], sort=False):
            summary = result.summary(method, tests)
            summary["replications"] = result.replications
            summary["cases"] = rows.drop(columns=["method", "tests"]).to_dict("records")
            entry = results.setdefault(method, {}).setdefault(str(tests), {})
            entry |= summary | entry | ({name: summary} if len(found) > 1 else {})
    return results


def _save(result: Comparison, path: Path) -> None:
    path.write_bytes(netcdf({"/": result.to_xarray()}))
