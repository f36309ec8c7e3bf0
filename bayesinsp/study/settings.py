"""What a study file states, apart from how it is run."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar

from pydantic import Field

from bayesinsp.core.errors import InputError, check_choice
from bayesinsp.data import DATASETS
from bayesinsp.inference.models.base import Model
from bayesinsp.study.tables import FileTable, SamplerTable, Table


class DataTable(FileTable):
    """The `[data]` table. Each kind of model adds its inline forms."""

    dataset: str | None = Field(None, description="A bundled data set: `il86` or `alloy_a`.")

    def stored(self, kind: Any, folder: Path) -> Any:
        """Return the `file` or the `dataset`, which must be of the class `kind`."""
        if self.dataset is None:
            return self.read(kind, folder)
        check_choice("data.dataset", self.dataset, DATASETS)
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


class ModelKeys(Table):
    """The keys that every `[model]` table has, and the model that they state."""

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
    def specification(self, data: Any, folder: Path) -> Model:
        """Return the model; `data` is the study's `[data]` table or None, beside `folder`."""


Keys = TypeVar("Keys", bound=ModelKeys, covariant=True)
Part = TypeVar("Part", bound=Table, covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings(Generic[Keys, Part]):
    """A study's checked tables. Only the runner needs to know that they can also be run."""

    source: str
    folder: Path
    title: str
    time_unit: str
    size_unit: str
    sampler: SamplerTable
    model: Keys | None
    data: DataTable | None
    sections: Mapping[str, Part]

    def to_dict(self) -> dict[str, Any]:
        """Return the study's tables, with the defaults filled in."""
        tables = {"data": self.data, "model": self.model, "sampler": self.sampler, **self.sections}
        top = {"title": self.title, "time_unit": self.time_unit, "size_unit": self.size_unit}
        return top | {
            name: table.model_dump(exclude_none=True)
            for name, table in tables.items()
            if table is not None
        }

    @property
    def files(self) -> list[Path]:
        """The data files that the study names."""
        return [self.folder / name for name in named_files(self.to_dict())]


def named_files(keys: Any) -> list[str]:
    """Return the value of every key `file`, at any depth."""
    if isinstance(keys, dict):
        own = [keys["file"]] if isinstance(keys.get("file"), str) else []
        return own + named_files(list(keys.values()))
    inner = [each for each in keys if isinstance(each, dict | list)]
    return [name for each in inner for name in named_files(each)]
