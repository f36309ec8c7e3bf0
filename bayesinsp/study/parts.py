"""What a kind of model, and a section of a study, must provide."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from bayesinsp.core.errors import InputError, suggest
from bayesinsp.data import DATASETS
from bayesinsp.inference.models.base import Model
from bayesinsp.reporting.blocks import Chapter
from bayesinsp.study.tables import FileTable, Table

if TYPE_CHECKING:
    import pandas as pd

    from bayesinsp.study.context import Context


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What one part of a study adds to the results."""

    results: Mapping[str, Any] = field(default_factory=dict)  # its part of results.json
    plans: Mapping[str, Any] = field(default_factory=dict)  # the Python results, by method
    skipped: Mapping[str, str] = field(default_factory=dict)  # why a method is absent
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each becomes NAME.csv
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)  # name: writer
    chapters: Sequence[Chapter] = ()
    warnings: Sequence[str] = ()
    doubts: Sequence[str] = ()  # warnings that make the results untrusted


class Section(Table):
    """A section of a study that is run if it is present."""

    def check(self, context: Context) -> None:
        """Refuse what can be refused before anything is fitted."""

    @abstractmethod
    def run(self, context: Context) -> Outcome: ...


class DataTable(FileTable):
    """The `[data]` table. Each kind of model adds its inline forms."""

    dataset: str | None = Field(None, description="A bundled data set: `il86` or `alloy_a`.")

    def stored(self, kind: Any, folder: Path) -> Any:
        """Return the `file` or the `dataset`, which must be of the class `kind`."""
        if self.dataset is None:
            return self.read(kind, folder)
        if self.dataset not in DATASETS:
            raise InputError(
                f'data.dataset is "{self.dataset}", which is unknown. '
                + suggest(self.dataset, DATASETS)
            )
        data = DATASETS[self.dataset]()
        if not isinstance(data, kind):
            raise InputError(
                f'data.dataset "{self.dataset}" holds {type(data).__name__.lower()}, but this '
                f"model needs {kind.__name__.lower()}. Change model.kind or the data set."
            )
        return data

    @abstractmethod
    def load(self, folder: Path) -> Any:
        """Return the test data, with `describe()`, `notes`, `sha256` and `to_frame()`."""


class ModelTable(Table):
    """The `[model]` table. Each kind of model adds its own keys."""

    data_table: ClassVar[type[DataTable]]

    kind: Literal["lifetime", "growth"] = Field(description="What the tests measured.")
    prior: Literal["weak", "reference"] = Field(
        "weak", description="The prior of each parameter that has none in `priors`."
    )
    known: dict[str, float] = Field(
        {}, description="Fixed parameters. If all are fixed, no data are needed."
    )
    priors: dict[str, dict[str, Any]] = Field(
        {},
        description="Per parameter, `{ between = [2, 6] }` (central 95%) or "
        '`{ distribution = "LogNormal", mu = 1, sigma = 0.3 }`.',
    )

    @abstractmethod
    def specification(self, data: Any) -> Model:
        """Return the model; `data` is the study's `[data]` table, or None."""

    @abstractmethod
    def baselines(self, model: Any, data: Any) -> Mapping[str, Callable[[], Any]]:
        """Return, by method, a call that gives its law or raises NotApplicableError."""

    @abstractmethod
    def review(self, context: Context) -> Outcome:
        """Return the chapters on the fit; its `results` join `diagnostics`."""
