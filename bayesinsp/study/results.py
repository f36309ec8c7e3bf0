"""The results of a study: in memory, as JSON, and as a folder of files."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesinsp.core.errors import InputError
from bayesinsp.core.result import Result
from bayesinsp.core.text import spreadsheet_safe
from bayesinsp.inference.fitting import Fit
from bayesinsp.reporting.blocks import Chapter, Report
from bayesinsp.study.output import FORMAT, publish
from bayesinsp.study.settings import ModelKeys, Settings
from bayesinsp.study.tables import Table

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Result):
    """Index it like `results.json`: `results["schedule"]["bayes"]["times"]`.

    `plans` holds the Python results in the same way, by section and then by method.
    """

    study: Settings[ModelKeys, Table]
    content: Mapping[str, Any]
    plans: Mapping[str, Mapping[str, Any]]
    fit: Fit | None
    tables: Mapping[str, pd.DataFrame]
    files: Mapping[str, Callable[[Path], object]]
    chapters: Sequence[Chapter]
    assumptions: Sequence[str]
    opening: Sequence[str] = ()

    def __getitem__(self, key: str) -> Any:
        return plain(self.content[key])

    def __contains__(self, key: str) -> bool:
        return key in self.content

    @property
    def trusted(self) -> bool:
        return bool(self.content["diagnostics"]["trusted"])

    def to_dict(self) -> dict[str, Any]:
        return plain(self.content)

    @cached_property
    def report(self) -> Report:
        checks = self.content["diagnostics"]
        return Report(
            title=self.study.title or Path(self.study.source).stem,
            opening=self.opening,
            chapters=self.chapters,
            doubts=checks["doubts"],
            warnings=[line for line in checks["warnings"] if line not in checks["doubts"]],
            assumptions=self.assumptions,
            settings=json.dumps(self["study"], indent=2, ensure_ascii=False),
        )

    def describe(self) -> str:
        return " ".join([*self.report.headlines, *self.report.doubts])

    def to_frame(self) -> pd.DataFrame:
        """Return every value of `results.json`, under its dotted key."""
        values = {key: value for key, value in self.to_dict().items() if key != "study"}
        return pd.json_normalize(values).iloc[0].rename_axis("key").to_frame("value")

    def to_xarray(self) -> xr.DataTree:  # type: ignore[override]
        """Return each plan's per-draw values, in a group "section/method"."""
        import xarray as xr

        return xr.DataTree.from_dict(
            {
                f"{section}/{method}": plan.to_xarray()
                for section, plans in self.plans.items()
                for method, plan in plans.items()
                if isinstance(plan, Result)
            }
        )

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `report.html`, `results.json`, the tables and any fit: all of them, or none."""
        from bayesinsp.reporting.page import write_page

        writers = {f"{name}.csv": partial(write_table, t) for name, t in self.tables.items()}
        publish(
            Path(folder),
            {**writers, **self.files, "report.html": partial(write_page, self.report)},
            self.to_dict(),
            inputs=[Path(self.study.source), *self.study.files],
        )

    def __repr__(self) -> str:
        from bayesinsp.reporting.terminal import as_text

        return as_text(self.report)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def load_results(path: str | PathLike[str]) -> dict[str, Any]:
    """Read stored results, of this or an earlier format.

    Parameters
    ----------
    path
        A `results.json`, or the folder that holds one.
    """
    path = Path(path, "results.json") if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        newer = content["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: it cannot be read as results ({type(error).__name__}). Check the path, or "
            "run the study again."
        ) from None
    if newer:
        raise InputError(
            f"{path}: its format, {content['format']}, is newer than this version reads "
            f"({FORMAT}). Upgrade bayesinsp."
        )
    return content


def plain(value: Any) -> Any:
    """Return `value` as strict JSON values; a number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):  # before the slower checks, since there can be millions
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV in which text stays text when a spreadsheet opens it."""
    table = table.reset_index() if any(table.index.names) else table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = [spreadsheet_safe(v) if isinstance(v, str) else v for v in table[name]]
    table.rename(columns=lambda name: spreadsheet_safe(str(name))).to_csv(path, index=False)
