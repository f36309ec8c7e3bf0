"""The tables within a growth `[model]`: curves that are given point by point, and fracture."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from bayesinsp.data.curves import FactorCurve, GrowthCurve, RateCurve
from bayesinsp.laws.growth.geometry import PublishedGeometry, geometry_from_plain, geometry_to_plain
from bayesinsp.study.messages import validated
from bayesinsp.study.tables import ColumnsFile, NonNegative, Positive, Table


def _checked_geometry(value: Any) -> Any:
    if isinstance(value, dict) and "file" in value:
        validated(ColumnsFile, value)
    else:
        geometry_from_plain(value)
    return value


GeometryKey = Annotated[Any, BeforeValidator(_checked_geometry)]


def read_geometry(keys: Any, folder: Path) -> Any:
    """Return a geometry's keys, with the rows of any file in place of its name."""
    if not (isinstance(keys, dict) and "file" in keys):
        return keys
    return geometry_to_plain(PublishedGeometry.of(ColumnsFile(**keys).read(FactorCurve, folder)), 1)


class PointsTable(ColumnsFile):
    """Two lists, or a file with those two columns."""

    rows: ClassVar[Any]

    @classmethod
    def lists(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in ColumnsFile.model_fields]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for key in self.lists():
            self.one_of("file", key)
        return self

    def keys(self, folder: Path) -> dict[str, Any]:
        if self.file is None:
            return self.model_dump(include=set(self.lists()))
        rows = self.read(self.rows, folder)
        return {k: getattr(rows, role) for k, role in zip(self.lists(), rows.roles, strict=True)}


class RatesTable(PointsTable):
    rows = RateCurve

    delta_k: list[float] | None = Field(None, description="Stress intensity ranges, rising.")
    rates: list[float] | None = Field(None, description="da/dN at each, rising.")


class MasterCurveTable(PointsTable):
    rows = GrowthCurve

    times: list[float] | None = Field(None, description="Ages along the curve.")
    sizes: list[float] | None = Field(None, description="The crack's size at each.")


class IntensityTable(PointsTable):
    rows = FactorCurve

    sizes: list[float] | None = Field(None, description="Crack sizes; one may repeat, for a step.")
    factors: list[float] | None = Field(None, description="K over stress at each.")


class ToughnessTable(Table):
    mean: Positive = Field(description="The mean fracture toughness.")
    sd: NonNegative = Field(description="Its standard deviation between parts.")


class PeakStressTable(Table):
    location: Positive = Field(description="The mode of the greatest stress in a flight.")
    scale: Positive = Field(description="The Gumbel scale.")


class FractureTable(Table):
    """Fracture before the critical size."""

    toughness: ToughnessTable = Field(description="A part keeps its own for life; it is normal.")
    peak_stress: PeakStressTable = Field(
        description="The Gumbel law of the greatest stress in one unit of time."
    )
    intensity: IntensityTable | None = Field(
        None, description="K over stress by size. Without it, the geometry gives that."
    )

    def keys(self, folder: Path) -> dict[str, Any]:
        return self.model_dump() | {"intensity": self.intensity and self.intensity.keys(folder)}
