"""What a comparison found."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp._version import __version__
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, check_count
from bayesinsp.core.result import Result
from bayesinsp.core.text import counted
from bayesinsp.experiments import statistics
from bayesinsp.experiments.campaigns import Truth, stream
from bayesinsp.experiments.judges import Judge
from bayesinsp.experiments.methods import Experiment

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

AXES = ("method", "truth", "censored_share", "tests")
COUNTS = {"failed_fits": "failed", "untrusted_fits": "untrusted"}
TOLERATED_SHARE = 0.1  # of Bayesian fits that fail, or whose draws are in doubt
DOMINANT_SHARE = 0.3  # of a mean, that one campaign may hold before its error means little
FEWEST_FOR_DOMINANCE = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Each method's plans, judged under the truth. Truths are numbered from 1.

    Every estimate `x` has its standard error over the campaigns as `x_error`.
    """

    methods: tuple[str, ...]
    truths: tuple[Truth, ...]
    censored_shares: tuple[float, ...]
    tests: tuple[int, ...]
    replications: int
    seed: int
    failures: Mapping[str, Mapping[str, int]]  # by method, how often each reason arose
    skipped: Mapping[str, str]  # why a method exists for none of the campaigns
    _values: Mapping[str, Array]  # each (method, truth, censored_share, tests, replication)
    _experiment: Experiment

    @property
    def _judge(self) -> Judge:
        return self._experiment.cases[0].judge

    @property
    def plan(self) -> str:
        """What was planned: "schedule", "fleet" or "maintenance"."""
        return self._judge.plan

    @property
    def leading(self) -> str:
        """The estimate that the methods are compared on first."""
        return self._judge.leading

    @property
    def promise(self) -> float | None:
        """What the planner promises for the leading estimate, if anything."""
        return self._judge.promise

    @cached_property
    def figures(self) -> tuple[str, ...]:
        """The names of the summaries that exist for this kind of plan."""
        wanted = self._judge.statistics
        return tuple(name for name, how in wanted.items() if how.outcome in self._values)

    def campaign(
        self,
        replication: int,
        *,
        tests: int | None = None,
        truth: int = 1,
        censored_share: float | None = None,
    ) -> Any:
        """Return the data of a replication, counted from 0; by default in the first case."""
        check_count("replication", replication, least=0)
        place = np.ravel_multi_index(self._place(tests, truth, censored_share), self._shape[1:])
        return self._experiment.cases[int(place)].simulate(stream(self.seed, replication))

    def summary(self, method: str, tests: int) -> dict[str, Any]:
        """Return a method's results over every truth and censored share together."""
        check_choice("method", method, self.methods)
        everything = slice(None)
        return self._summary((self.methods.index(method), everything, everything, self._at(tests)))

    def difference(self, method: str, other: str) -> pd.DataFrame:
        """Return each mean of one method less that of another, on the campaigns that both planned.

        Pairing the campaigns gives a smaller error than the two separate ones suggest.
        """
        import pandas as pd

        for name in (method, other):
            check_choice("method", name, self.methods)
        one, two, rows = self.methods.index(method), self.methods.index(other), []
        for place, labels in self._cells(AXES[1:]):
            for name in self.figures:
                if (how := self._judge.statistics[name]).kind == "mean":
                    values = self._values[how.outcome]
                    gaps = values[one, *place] - values[two, *place]
                    labels[name], labels[f"{name}_error"] = statistics.mean(gaps[None])
            rows.append(labels)
        return pd.DataFrame(rows)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the Bayesian results should not be relied on."""
        if "bayes" not in self.methods:
            return ()
        row = self.methods.index("bayes")
        share = (self._values["failed"][row] | self._values["untrusted"][row]).mean(axis=-1).max()
        message = (
            f"Up to {share:.0%} of the Bayesian fits in a case failed or were in doubt, so its "
            "results do not show what the method delivers there. See the reasons; more tests, "
            "more draws or a narrower prior may help."
        )
        return (message,) if share > TOLERATED_SHARE else ()

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def notes(self) -> tuple[str, ...]:
        """The failures, the doubtful fits, and the means that rest on a single campaign."""
        notes, total = [], self._values["failed"][0].size
        for row, method in enumerate(self.methods):
            if reasons := self.failures.get(method):
                notes.append(
                    f"{method} gave no plan in {sum(reasons.values()):,} of {total:,} campaigns, "
                    f"which its results leave out. Most often: {next(iter(reasons))}"
                )
            if doubted := int(self._values["untrusted"][row].sum()):
                notes.append(
                    f"{doubted:,} of {total:,} fits by {method} failed their diagnostics; their "
                    "plans are judged with the rest."
                )
        if dominated := [line for name in self.figures if (line := self._dominated(name))]:
            notes.append(
                f"In at least one case a single campaign makes up over {DOMINANT_SHARE:.0%} of "
                f"{' and of '.join(dominated)}. Such a mean has not settled, and its standard "
                "error may be too small."
            )
        return tuple(notes)

    def describe(self) -> str:
        cases = counted(len(self._experiment.cases), "case")
        head = f"{counted(self.replications, 'simulated campaign')} in {cases}, seed {self.seed}."
        return " ".join([head, *self.doubts, *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each method in each case."""
        return self._frame.copy()

    def to_xarray(self) -> xr.Dataset:
        """Return the summaries over the cases, and every campaign's outcomes along `replication`.

        The methods lie along `method_name`, because `sel(method=...)` is taken by xarray itself.
        """
        import xarray as xr

        names = [*(f"{n}{end}" for n in self.figures for end in ("", "_error")), *COUNTS]
        variables: dict[str, Any] = {
            name: (AXES, self._frame[name].to_numpy(copy=True).reshape(self._shape))
            for name in names
        }
        variables |= {name: ((*AXES, "replication"), v.copy()) for name, v in self._values.items()}
        coordinates: dict[str, Any] = {axis: list(self._labels[axis]) for axis in AXES}
        coordinates["replication"] = np.arange(self.replications)
        described = [self._described(number) for number in self._labels["truth"]]
        for name in dict.fromkeys(name for truth in described for name in truth):
            coordinates[name] = ("truth", [truth.get(name, math.nan) for truth in described])
        attributes = {"plan": self.plan, "seed": str(self.seed), "bayesinsp_version": __version__}
        attributes["model"] = repr(self._experiment.model)
        return xr.Dataset(variables, coordinates, attributes).rename(method="method_name")

    def values(self, figure: str) -> Array:
        """Return what a summary is made from, as (method, truth, share, tests, replication)."""
        check_choice("figure", figure, self.figures)
        return self._values[self._judge.statistics[figure].outcome]

    def __repr__(self) -> str:
        varied = [axis for axis in AXES if len(self._labels[axis]) > 1 or axis == "tests"]
        means = [name for name in self.figures if name.startswith(("mean_", "redesign"))]
        shown = [*varied, self.leading, f"{self.leading}_error", *means, "failed_fits"]
        table = self._frame[[name for name in dict.fromkeys(shown) if name in self._frame]]
        return f"{self.describe()}\n{table.to_string(index=False, float_format='{:.4g}'.format)}"

    @cached_property
    def _labels(self) -> dict[str, Sequence[Any]]:
        numbers = range(1, len(self.truths) + 1)
        return dict(
            zip(AXES, (self.methods, numbers, self.censored_shares, self.tests), strict=True)
        )

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self._labels.values())

    def _cells(self, axes: Sequence[str]) -> Iterator[tuple[tuple[int, ...], dict[str, Any]]]:
        for cell in product(*(enumerate(self._labels[axis]) for axis in axes)):
            place, labels = zip(*cell, strict=True)
            yield place, dict(zip(axes, labels, strict=True))

    @cached_property
    def _frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            labels | self._described(labels["truth"]) | self._summary(place)
            for place, labels in self._cells(AXES)
        )

    def _described(self, number: int) -> dict[str, Any]:
        truth = self.truths[number - 1]
        return {f"truth_{k}": v for k, v in ({"family": truth.family} | truth.parameters).items()}

    def _summary(self, place: tuple[Any, ...]) -> dict[str, Any]:
        values = {k: v[place].reshape(-1, self.replications) for k, v in self._values.items()}
        found: dict[str, Any] = {}
        for name in self.figures:
            how = self._judge.statistics[name]
            found[name], error = statistics.summary(values[how.outcome], how.kind)
            if (own := values.get(f"{how.outcome}_error")) is not None:  # campaigns share this part
                error = math.hypot(error, statistics.mean(own)[0])
            found[f"{name}_error"] = error
        return found | {name: int(values[flag].sum()) for name, flag in COUNTS.items()}

    def _dominated(self, name: str) -> str:
        """Name the methods whose mean of this outcome rests on one campaign, in any case."""
        if name not in ("mean_inspections", "mean_cost", self.leading):
            return ""
        methods = [
            method
            for method, values in zip(self.methods, self.values(name), strict=True)
            if any(
                statistics.largest_share(case) > DOMINANT_SHARE
                for case in values.reshape(-1, self.replications)
                if np.isfinite(case).sum() >= FEWEST_FOR_DOMINANCE
            )
        ]
        return f"{name} ({', '.join(methods)})" if methods else ""

    def _at(self, value: Any, axis: str = "tests") -> int:
        labels = list(self._labels[axis])
        if value is not None and value not in labels:
            raise InputError(f"{axis} is {value!r}, which was not compared. Use one of {labels}.")
        return 0 if value is None else labels.index(value)

    def _place(self, tests: int | None, truth: int, share: float | None) -> tuple[int, int, int]:
        return self._at(truth, "truth"), self._at(share, "censored_share"), self._at(tests)
