"""Building blocks of the study file's schema."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from bayesinsp.core import limits

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]


class Table(BaseModel):
    """A TOML table. Unknown keys are errors, and no value is converted from another type."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    def one_of(self, *keys: str, required: bool = True) -> None:
        """Refuse more than one of `keys`, and none if one is required."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} exclude each other. Keep one.")
        if required and not given:
            raise ValueError(f"one of {', '.join(keys)} is needed. Give one.")


class ColumnsFile(Table):
    """A table that may name a file of columns."""

    file: str | None = Field(None, description="A data file, relative to the study.")
    columns: dict[str, str] | None = Field(
        None, description='Headings by role, such as `{ size = "length" }`.'
    )
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    encoding: str | None = Field(None, description="The file's text encoding.")
    decimal: Literal[".", ","] | None = Field(None, description="The file's decimal mark.")
    as_of: date | str | None = Field(
        None, description="For lives given by dates: when the units with no end were last seen."
    )

    @field_serializer("as_of")
    def _as_text(self, day: date | str | None) -> str | None:
        return None if day is None else str(day)

    def read(self, kind: Any, folder: Path) -> Any:
        """Read the file as `kind`, which is a class of `Records`."""
        assert self.file is not None
        options = self.model_dump(include=set(FileTable.model_fields) - {"file"}, exclude_none=True)
        return kind.read(folder / self.file, **options)


class FileTable(ColumnsFile):
    """A table that may name a data file."""

    failed_value: str | int | bool | None = Field(
        None, description="The value that marks a failure in the status column."
    )


class SamplerTable(Table):
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = Field(
        None, description="The random seed. Without it one is drawn, and recorded in the results."
    )
    chains: Annotated[int, Field(ge=2, le=limits.CHAINS.most)] = Field(
        4, description="The number of chains."
    )
    draws: Annotated[int, Field(ge=10)] | None = Field(
        None,
        description="Draws per chain. Without it, sampling goes on until each plan's Monte Carlo "
        "error is at most 0.5%.",
    )
