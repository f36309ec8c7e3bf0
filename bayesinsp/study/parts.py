"""What a kind of model, and a section of a study, must provide."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayesinsp.reporting.blocks import Chapter
from bayesinsp.study.context import Context
from bayesinsp.study.settings import ModelKeys
from bayesinsp.study.tables import Table


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What one part of a study adds to the results."""

    results: Mapping[str, Any] = field(default_factory=dict)  # its part of results.json
    entries: dict[str, Any] = field(default_factory=dict)  # of a review, at the top of results.json
    plans: Mapping[str, Any] = field(default_factory=dict)  # the Python results, by method
    skipped: Mapping[str, str] = field(default_factory=dict)  # why a method is absent
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each becomes NAME.csv
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)  # name: writer
    chapters: Sequence[Chapter] = ()
    warnings: Sequence[str] = ()
    doubts: Sequence[str] = ()  # warnings that make the results untrusted
    overrules: Sequence[str] = ()  # earlier sections, whose headlines give way to this one's


class Section(Table):
    """A section of a study that is run if it is present."""

    def check(self, context: Context) -> None:
        """Refuse what can be refused before anything is fitted."""

    @abstractmethod
    def run(self, context: Context) -> Outcome: ...


class ModelTable(ModelKeys):
    """The `[model]` table, as a run uses it. Each kind of model adds its own keys."""

    @abstractmethod
    def review(self, context: Context) -> Outcome:
        """Return the chapters on the fit; its `results` join `diagnostics`."""


def stacked(frames: Mapping[str, pd.DataFrame], key: str = "method") -> pd.DataFrame:
    """Return the frames as one, with a column for their names and for each named index."""
    table = pd.concat(frames, names=[key])
    return table.reset_index([name for name in table.index.names if name]).reset_index(drop=True)
