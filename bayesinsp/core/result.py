"""What every result offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

TARGET_ERROR = 0.005  # sampling goes on until a plan's relative standard error is under this
TRUSTED_ERROR = 0.02  # a plan with a larger one is not trusted


class Result(ABC):
    """An immutable result. Subclasses are `@dataclass(frozen=True, eq=False, repr=False)`."""

    @abstractmethod
    def describe(self) -> str:
        """Return the result in a sentence or two."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the result as a tidy table."""

    @abstractmethod
    def to_xarray(self) -> xr.Dataset:
        """Return the result with its per-draw values."""

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self.to_frame().to_string(max_rows=20, line_width=100)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.describe())}</p>{self.to_frame().to_html(max_rows=20)}"


def with_errors(result: Any, names: Iterable[str], *, exact: bool = False) -> dict[str, Any]:
    """Return these attributes of a result, and unless it is `exact` their standard errors."""
    endings = ("",) if exact else ("", "_error")
    return {name + ending: getattr(result, name + ending) for name in names for ending in endings}
