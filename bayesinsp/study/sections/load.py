"""The `[model.load]` table, which lifetime and growth models share."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayesinsp.data.curves import LoadHistory, SpectrumRows
from bayesinsp.laws.loads import Load
from bayesinsp.study.tables import ColumnsFile, NonNegative, Positive, Table


class DesignTable(Table):
    """A design on a two-slope S-N curve, from which the stress range follows."""

    log10_intercepts: list[float] = Field(description="Of the two branches, steeper one first.")
    slopes: list[Positive] = Field(description="The inverse slopes of the two branches.")
    knee_cycles: Positive = Field(description="The cycles at which the second branch begins.")
    fatigue_factor: Positive = Field(description="The fatigue design factor on life.")
    life: Positive = Field(description="The design life, in the study's unit of time.")


class SpectrumTable(ColumnsFile):
    """The cycles of one block."""

    ranges: list[float] | None = Field(None, description="Stress ranges, from valley to peak.")
    counts: list[float] | None = Field(None, description="The cycles of each in a block.")
    ratios: list[float] | None = Field(None, description="The stress ratio R of each, under 1.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for key in ("ranges", "counts", "ratios"):
            self.one_of("file", key, required=key != "ratios")
        return self

    def keys(self, folder: Path) -> dict[str, Any]:
        if self.file is None:
            return self.model_dump(include={"ranges", "counts", "ratios"})
        rows = self.read(SpectrumRows, folder)
        return {"ranges": rows.range, "counts": rows.count, "ratios": rows.ratio}


class HistoryTable(ColumnsFile):
    """Stresses in order."""

    file: str = Field(description="A file with a column of stresses, relative to the study.")
    scale: Positive = Field(1.0, description="The stress of a value of 1.")


class WeibullTable(Table):
    """The long-term law of the stress ranges."""

    shape: Positive = Field(description="The Weibull shape, h.")
    scale: Positive = Field(description="The Weibull scale, q: a stress range.")


class LoadTable(Table):
    """The loading of the structure."""

    stress_range: Positive | None = Field(None, description="One constant stress range.")
    design: DesignTable | None = Field(None, description="The design that implies the range.")
    spectrum: SpectrumTable | None = Field(None, description="The cycles of a block.")
    history: HistoryTable | None = Field(
        None, description="A block that repeats, counted by rainflow."
    )
    weibull: WeibullTable | None = Field(None, description="The long-term law of the ranges.")
    cycles_per_time: Positive = Field(
        1.0, description="Cycles in one unit of time, of one range or of Weibull ranges."
    )
    blocks_per_time: Positive = Field(
        1.0, description="Blocks in one unit of time, of a spectrum or a history."
    )
    walker_exponent: NonNegative | None = Field(
        None, description="Walker's γ, from 0 to 1. Without it, ratios do not change a range."
    )
    stress_cov: NonNegative = Field(
        0.0, description="The coefficient of variation of the stress between units in service."
    )
    threshold: NonNegative = Field(
        0.0,
        description="For a growth model: the stress intensity range under which a cycle grows "
        "no crack.",
    )
    toughness: Positive | None = Field(
        None,
        description="For a growth model: the stress intensity at which the part fails. It is K_max "
        "where there are ratios, and else the greatest range's.",
    )

    @model_validator(mode="after")
    def _one_stress(self) -> Self:
        self.one_of("stress_range", "design", "spectrum", "history", "weibull")
        return self

    def load(self, folder: Path) -> Load:
        keys = self.model_dump()
        if self.spectrum is not None:
            keys["spectrum"] = self.spectrum.keys(folder)
        if self.history is not None:
            stresses = self.history.read(LoadHistory, folder).stress
            keys["history"] = np.multiply(stresses, self.history.scale)
        return Load(**keys)
