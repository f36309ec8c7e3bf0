"""Tests and findings from service, as the data of one fit."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayesinsp.data import Findings, Lifetimes
from bayesinsp.likelihoods.service.histories import Histories

if TYPE_CHECKING:
    import pandas as pd

TEST = "test_"


@dataclass(frozen=True, eq=False)
class ServiceData:
    """Test data, which may be empty, and findings."""

    tests: Any
    findings: Findings

    @cached_property
    def histories(self) -> Histories:
        return Histories.of(self.findings)

    @cached_property
    def lifetimes(self) -> Lifetimes:
        """The tests and the spells in service as one table, for a lifetime model."""
        served = self.histories.lifetimes()
        return unstressed(self.tests).joined(served) if len(self.tests) else served

    @cached_property
    def sha256(self) -> str:
        tests = self.tests.sha256 if len(self.tests) else ""
        return hashlib.sha256(f"{tests}{self.findings.sha256}".encode()).hexdigest()

    def __len__(self) -> int:
        return len(self.tests) + len(self.histories.spells)

    def describe(self) -> str:
        tests = self.tests.describe() if len(self.tests) else "no tests"
        return f"{tests}; in service, {self.findings.describe()}"

    def to_frame(self) -> pd.DataFrame:
        """Return the findings' rows and then the tests', whose columns start with `test_`."""
        import pandas as pd

        parts = [self.findings.to_frame()]
        if len(self.tests):
            parts.append(self.tests.to_frame().add_prefix(TEST))
        frame = pd.concat(parts, ignore_index=True)
        return frame.fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), ""))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, as_tests: Callable[[Any], Any]) -> ServiceData:
        """Invert `to_frame`. `as_tests` makes the container of a table of tests, or of None."""
        served = frame["result"] != ""
        columns = (frame[name][served] for name in ("unit", "time", "result", "size"))
        findings = Findings(*columns, severity=frame[served].get("severity"))
        tests = frame[~served].filter(like=TEST).rename(columns=lambda name: name[len(TEST) :])
        return cls(as_tests(tests if len(tests) else None), findings)


def unstressed(tests: Lifetimes) -> Lifetimes:
    return Lifetimes(tests.lower, tests.upper, tests.count, tests.entry, notes=tests.notes)
