"""The `[model]` and `[data]` tables of a crack growth study."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayesinsp.baselines.growth.residuals import FittedCurves
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.data.convert import holds_rates
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.experiments import leave_one_out
from bayesinsp.experiments.backtest import backtest
from bayesinsp.experiments.leave_one_out import Score
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.laws.presets import growth_preset
from bayesinsp.reporting.blocks import Block
from bayesinsp.reporting.forecasts import backtest_blocks
from bayesinsp.reporting.growth import growth_chapter, specimens_table
from bayesinsp.reporting.sensitivity import scores_grid
from bayesinsp.study.context import Context
from bayesinsp.study.parts import ModelTable, Outcome
from bayesinsp.study.reach import reach_warnings
from bayesinsp.study.sections.load import LoadTable
from bayesinsp.study.sections.shapes import (
    FractureTable,
    GeometryKey,
    MasterCurveTable,
    RatesTable,
    read_geometry,
)
from bayesinsp.study.settings import DataTable
from bayesinsp.study.tables import NonNegative, Positive, Table

STATED = ("known", "priors")
REMEDY = (
    "Look at the residuals, and check the law, the geometry and any known exponent. For a "
    'structure that is like its tests, law = "master_curve" learns the curve.'
)
SCORED_DRAWS = 1_000  # in each chain of a law that is only compared
LARGEST_MISFIT, LARGEST_SCATTER = 0.03, 0.08  # as shares of a test's duration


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
    initial_sizes: list[Positive] | None = Field(
        None, description="The cracks of a teardown, from which the initial flaw is fitted."
    )
    ages: list[NonNegative] | None = Field(
        None, description="The age at which each of those had its size; 0 unless given."
    )
    found: list[bool] | None = Field(
        None,
        description="False for a site with no crack. Its size is the least that would be seen.",
    )
    measured: Literal["size", "time"] | None = Field(
        None, description="The measured column. By default, the one that does not repeat."
    )
    specimen: SpecimenTable | None = Field(
        None,
        description="The test piece, if it is not the structure. Its rate constants then carry "
        "over, and its notch does not. It is left empty under a law with no load.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        starts = self.log_spans is not None or self.initial_sizes is not None
        self.one_of("file", "dataset", "log_rates", "log10_c", required=not starts)
        for key in ("log_spans", "initial_sizes", "ages", "found"):
            self.one_of("file", "dataset", key, required=False)
        if self.measured is not None and self.file is None and self.dataset is None:
            raise ValueError("measured describes readings, but these are summaries. Remove it.")
        return self

    def load(self, folder: Path) -> Cracks | GrowthRates | Summaries:
        options = self.model_dump(include={"columns", "sheet", "encoding"})
        if self.file is not None and holds_rates(folder / self.file, **options):
            return self.read(GrowthRates, folder)
        if self.file is not None or self.dataset is not None:
            return self.stored(Cracks, folder)
        return Summaries(**{name: getattr(self, name) for name in COLUMNS}, source="[data]")


class GrowthTable(ModelTable):
    data_table: ClassVar[type[DataTable]] = GrowthData

    law: str = Field(
        description="`exponential` (da/dt = Q a), `power` (Q a^`exponent`), `paris` "
        "(C ΔK^`exponent` per cycle), `two_stage` (also `lower_exponent`, `lower_log10_c_mean`, "
        "`lower_log10_c_sd`), `table` (Q times `rates`) or `master_curve` (given, or learned)."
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
        "(`initial_size_mean`), `weibull` (`initial_scale`, `initial_shape`), "
        "`lognormal` (`log_initial_mean`, `log_initial_sd`) or `span` "
        "(`log_span_mean`, `log_span_sd`, `correlation`).",
    )
    geometry: GeometryKey = Field(
        None,
        description="Y in ΔK = Y Δσ √(πa): a number, `{ coefficient, power, reference_size }`, "
        "`{ sizes, factors }`, `{ plate_width }`, `{ file }` or a [shape](loads.md#geometries).",
    )
    load: LoadTable | None = Field(None, description="For `paris`, `two_stage` and `table`.")
    rates: RatesTable | None = Field(None, description="For `table`: da/dN against ΔK.")
    master_curve: MasterCurveTable | None = Field(
        None, description="For `master_curve`: size against time. Without it, that is learned."
    )
    fracture: FractureTable | None = Field(None, description="Fracture before the critical size.")
    preset: str | None = Field(
        None, description="For `two_stage`: [BS 7910's constants](loads.md#presets), in N and mm."
    )
    preset_as: Literal["known", "prior"] | None = Field(
        None, description="How the preset serves: as a `prior` if there is `[data]`, else `known`."
    )

    def specification(self, data: GrowthData | None, folder: Path) -> GrowthModel:
        keys = self.model_dump(exclude={"kind", "preset", "preset_as"})
        keys["geometry"] = read_geometry(self.geometry, folder)
        keys["load"] = self.load and self.load.load(folder)
        for name in ("rates", "master_curve", "fracture"):
            keys[name] = (table := getattr(self, name)) and table.keys(folder)
        if data is not None:
            keys |= data.model_dump(include={"specimen", "measured"})
            if data.specimen is not None:
                if self.load and data.file is None and data.specimen.stress_range is None:
                    raise InputError("specimen.stress_range is missing. Give the test piece's own.")
                keys["specimen"]["geometry"] = read_geometry(data.specimen.geometry, folder)
        for name, values in self._preset(data is not None).items():
            stated = {*self.known, *self.priors}
            keys[name] |= {k: v for k, v in values.items() if k not in stated}
        return GrowthModel.from_dict(keys)

    def _preset(self, tested: bool) -> dict[str, Any]:
        if self.preset is None:
            if self.preset_as is not None:
                raise InputError("preset_as describes a preset, but there is none. Name one.")
            return {}
        preset = growth_preset(self.preset)
        if self.law != "two_stage":
            raise InputError(f'preset "{self.preset}" is of two stages. Use law = "two_stage".')
        prior = tested if self.preset_as is None else self.preset_as == "prior"
        return preset.as_prior() if prior else {"known": preset.known}

    def review(self, context: Context) -> Outcome:
        model, fit = context.specification, context.tested.fit
        assert isinstance(model, GrowthModel)
        law = next(iter(context.laws.values()))
        notes = reach_warnings(law, fit and fit.data)
        if self.preset is not None:
            notes += context.preset_notes(growth_preset(self.preset).source)
        if fit is None or not isinstance(fit.data, Cracks):
            chapter = growth_chapter(model, law, fit, None, context.labels)
            return Outcome(chapters=[chapter], warnings=notes)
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
            warnings=notes + _misfit_warnings(curves),
            doubts=doubts,
        )


def _beside_fixed_laws(context: Context, model: GrowthModel, fit: Fit) -> dict[str, Score]:
    """Score a learned curve, and the laws that it stands in for, by leaving each specimen out."""
    keys, found = model.to_dict(), {model.form.law: leave_one_out.pointwise(fit)}
    fewer = {"draws": min(fit.samples.shape[1], SCORED_DRAWS), "chains": 2}
    for law in ("power", "exponential"):
        names = {*replace(model.form, law=law).domains, *NOISE}
        own = {part: {k: v for k, v in keys[part].items() if k in names} for part in STATED}
        other = GrowthModel.from_dict(keys | own | {"law": law})
        found[law] = leave_one_out.pointwise(context.sample(other, fit.data, **fewer))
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
