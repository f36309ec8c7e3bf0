"""The `[model]` and `[data]` tables of a lifetime study."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bayesinsp.baselines.goodness import anderson_darling
from bayesinsp.baselines.residuals import predictive_p_value
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Lifetimes
from bayesinsp.inference.models.lifetime import LifetimeModel
from bayesinsp.reporting.lifetime import tests_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import ModelTable, Outcome
from bayesinsp.study.sections.load import LoadTable
from bayesinsp.study.sections.stress_life import review_curve
from bayesinsp.study.settings import DataTable
from bayesinsp.study.tables import Positive

SIGNIFICANCE = 0.05


class LifetimeData(DataTable):
    failures: list[Positive] | None = Field(None, description="The ages at failure.")
    survivors: list[Positive] | None = Field(None, description="The ages of units that survived.")
    failure_stresses: list[Positive] | None = Field(
        None, description="For an S-N curve, the stress range of each of `failures`."
    )
    survivor_stresses: list[Positive] | None = Field(
        None, description="The same for each of `survivors`, the run-outs."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("file", "dataset", "survivors" if self.failures is None else "failures")
        stressed = self.failure_stresses is not None or self.survivor_stresses is not None
        for kind in ("failure", "survivor") if stressed else ():
            lives, stresses = (len(getattr(self, kind + k) or []) for k in ("s", "_stresses"))
            if lives != stresses:
                raise ValueError(
                    f"there are {lives} {kind}s and {stresses} {kind}_stresses. Give one for each."
                )
        return self

    def load(self, folder: Path) -> Lifetimes:
        if self.file is not None or self.dataset is not None:
            return self.stored(Lifetimes, folder)
        tests = Lifetimes.from_failures(self.failures or [], self.survivors or [])
        stresses = [*(self.failure_stresses or []), *(self.survivor_stresses or [])]
        return (
            Lifetimes(tests.lower, tests.upper, stress=stresses, source="[data]")
            if stresses
            else tests
        )


class LifetimeTable(ModelTable):
    data_table = LifetimeData

    family: str | list[str] = Field(
        "weibull",
        description="`weibull` or `gamma` (parameters `scale`, `shape`), `exponential` (`scale`), "
        "`lognormal` or `loglogistic` (`log_mean`, `log_sd`). A list is "
        "[averaged](priors-and-diagnostics.md#several-families).",
    )
    curve: Literal["basquin", "stromeyer", "random_limit"] | None = Field(
        None,
        description="The [S-N curve](stress-life.md) of lives at several stresses. Its `intercept` "
        "and `slope` take the place of the family's first parameter.",
    )
    scatter: Literal["constant", "by_stress"] = Field(
        "constant", description="Whether the curve's scatter changes, with a `scatter_slope`."
    )
    reference_stress: Positive | None = Field(
        None, description="Where such a scatter is stated; by default the tests' geometric mean."
    )
    load: LoadTable | None = Field(None, description="The stresses in service, for a `curve`.")

    def specification(self, data: Any, folder: Path) -> LifetimeModel:
        keys = self.model_dump(exclude={"kind", "load"})
        return LifetimeModel(**keys, load=None if self.load is None else self.load.load(folder))

    def review(self, context: Context) -> Outcome:
        if self.curve is not None:
            return review_curve(context)
        if (fit := context.tested.fit) is None or not len(fit.data):
            return Outcome()
        tests, laws = fit.data, context.tested.laws
        p_value, error = predictive_p_value(fit.law, tests, seed=context.seed)
        results: dict[str, Any] = {"predictive_p_value": p_value, "predictive_p_value_error": error}
        skipped, test = {}, None
        try:
            test = anderson_darling(tests, self.family, known=self.known)
            results["anderson_darling"] = asdict(test)
        except NotApplicableError as reason:
            skipped["anderson_darling"] = str(reason)
        level = min(p_value, test.significance if test else 1.0)
        misfit = (
            f"The lives fit this {fit.law.family} model badly (significance {level:.2g}). Look "
            "at the probability plot, and check the family, the known values and the priors."
        )
        return Outcome(
            results=results,
            skipped=skipped,
            chapters=[tests_chapter(tests, laws, test, p_value, context.labels)],
            warnings=[misfit] if level < SIGNIFICANCE else [],
        )
