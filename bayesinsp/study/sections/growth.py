"""The `[model]` and `[data]` tables of a crack growth study."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bayesinsp.baselines.growth.residuals import FittedCurves
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.experiments import leave_one_out
from bayesinsp.experiments.backtest import backtest
from bayesinsp.experiments.leave_one_out import Score
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.laws.growth.geometry import geometry_from_plain
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.reporting.blocks import Block
from bayesinsp.reporting.forecasts import backtest_blocks
from bayesinsp.reporting.growth import growth_chapter, specimens_table
from bayesinsp.reporting.sensitivity import scores_grid
from bayesinsp.study.context import Context
from bayesinsp.study.parts import ModelTable, Outcome
from bayesinsp.study.sections.load import LoadTable
from bayesinsp.study.settings import DataTable
from bayesinsp.study.tables import Positive, Table

STATED = ("known", "priors")
REMEDY = (
    "Look at the residuals, and check the law, the geometry and any known exponent. For a "
    'structure that is like its tests, law = "master_curve" learns the curve.'
)
LARGEST_MISFIT, LARGEST_SCATTER = 0.03, 0.08  # as shares of a test's duration


def _checked_geometry(value: Any) -> Any:
    geometry_from_plain(value)
    return value


GeometryKey = Annotated[Any, BeforeValidator(_checked_geometry)]


class SpecimenTable(Table):
    """The test piece, where it is not the structure."""

    geometry: GeometryKey = Field(None, description="The test piece's; as `model.geometry`.")
    stress_range: Positive | None = Field(None, description="The stress range of the tests.")
    cycles_per_time: Positive = Field(1.0, description="Cycles in one unit of the tests' time.")


class GrowthData(DataTable):
    log_rates: list[float] | None = Field(None, description="ln Q of each tested crack.")
    log_spans: list[float] | None = Field(
        None, description="ln ln(critical size / initial size) of each tested crack."
    )
    log10_c: list[float] | None = Field(None, description="log10 C of each tested crack.")
    measured: Literal["size", "time"] | None = Field(
        None, description="The measured column. By default, the one that does not repeat."
    )
    specimen: SpecimenTable | None = Field(
        None,
        description="The test piece, if it is not the structure. Its rate constants then carry "
        "over, and its notch does not. It is left empty under a law other than `paris`.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("file", "dataset", "log_rates", "log10_c", required=self.log_spans is None)
        self.one_of("file", "dataset", "log_spans", required=False)
        if self.measured is not None and self.file is None and self.dataset is None:
            raise ValueError("measured describes readings, but these are summaries. Remove it.")
        return self

    def load(self, folder: Path) -> Cracks | Summaries:
        if self.file is not None or self.dataset is not None:
            return self.stored(Cracks, folder)
        return Summaries(**{name: getattr(self, name) for name in COLUMNS}, source="[data]")


class GrowthTable(ModelTable):
    data_table: ClassVar[type[DataTable]] = GrowthData

    law: str = Field(
        description="`exponential` (da/dt = Q a), `power` (Q a^`exponent`), `paris` "
        "(C (Y stress √(πa))^`exponent` per cycle) or `master_curve` (learned from the readings)."
    )
    critical_size: Positive = Field(description="The crack size at which life ends.")
    rate: str = Field(
        "lognormal",
        description="How Q or C scatters: `lognormal` (`log_rate_mean`, `log_rate_sd`; under the "
        "Paris law `log10_c_mean`, `log10_c_sd`) or `weibull` (`rate_scale`, `rate_shape`).",
    )
    initial: str = Field(
        "constant",
        description="The size at time 0: `constant` (`initial_size`), `exponential` "
        "(`initial_size_mean`), `lognormal` (`log_initial_mean`, `log_initial_sd`) or `span` "
        "(`log_span_mean`, `log_span_sd`, `correlation`).",
    )
    geometry: GeometryKey = Field(
        None,
        description="The Paris law's Y: a number, `{ coefficient, power, reference_size }`, "
        "`{ sizes, factors }` or `{ plate_width }`.",
    )
    load: LoadTable | None = Field(None, description="The Paris law's loading.")

    def specification(self, data: GrowthData | None, folder: Path) -> GrowthModel:
        keys = self.model_dump(exclude={"kind"})
        keys["load"] = self.load and self.load.load(folder).to_dict()
        if data is not None:
            keys |= data.model_dump(include={"specimen", "measured"})
        return GrowthModel.from_dict(keys)

    def review(self, context: Context) -> Outcome:
        model, fit = context.specification, context.tested.fit
        assert isinstance(model, GrowthModel)
        law = next(iter(context.laws.values()))
        if fit is None or not isinstance(fit.data, Cracks):
            return Outcome(chapters=[growth_chapter(model, law, fit, None, context.labels)])
        curves = FittedCurves.from_draws(model, fit.data, fit.samples.values)
        results: dict[str, Any] = {"shared_misfit": curves.misfit}
        tables, skipped, doubts = {"specimens": specimens_table(fit)}, {}, []
        checks: list[Block] = []
        try:
            test = backtest(fit)
            keys = ("specimens", "held", "early", "missed")
            results["backtest"] = {key: getattr(test, key) for key in keys}
            tables["backtest"], checks = test.forecasts, backtest_blocks(test, context.labels)
            doubts = [f"The law fails its back-test. {test.describe()} {REMEDY}"] * test.missed
        except InputError as reason:
            skipped["backtest"] = str(reason)
        if model.form.kinetics.learned:
            try:
                scores = _beside_fixed_laws(context, model, fit)
                results["laws"] = {name: asdict(score) for name, score in scores.items()}
                checks.append(scores_grid("growth law", scores))
            except InputError as reason:
                skipped["laws"] = str(reason)
        chapter = growth_chapter(model, law, fit, curves, context.labels)
        return Outcome(
            results=results,
            skipped=skipped,
            tables=tables,
            chapters=[replace(chapter, blocks=[*chapter.blocks, *checks])],
            warnings=_misfit_warnings(curves),
            doubts=doubts,
        )


def _beside_fixed_laws(context: Context, model: GrowthModel, fit: Fit) -> dict[str, Score]:
    """Score a learned curve, and the laws that it stands in for, by leaving each specimen out."""
    keys, found = model.to_dict(), {model.form.law: leave_one_out.pointwise(fit)}
    for law in ("power", "exponential"):
        names = {*replace(model.form, law=law).domains, *NOISE}
        own = {part: {k: v for k, v in keys[part].items() if k in names} for part in STATED}
        other = GrowthModel.from_dict(keys | own | {"law": law})
        found[law] = leave_one_out.pointwise(context.sample(other, fit.data))
    return leave_one_out.scores(found)


def _misfit_warnings(curves: FittedCurves) -> list[str]:
    if curves.misfit > LARGEST_MISFIT:
        return [
            f"The specimens all leave their curves in the same way, by up to {curves.misfit:.0%} "
            f"of a test's duration, which widens the plans. {REMEDY}"
        ]
    if (scatter := float(np.std(curves.leads))) > LARGEST_SCATTER:
        return [f"The readings miss their curves by {scatter:.0%} of a test's duration. {REMEDY}"]
    return []
