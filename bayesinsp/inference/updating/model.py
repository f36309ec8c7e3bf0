"""The model of the tests together with findings from service."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Findings, Lifetimes
from bayesinsp.inference.models.base import Model, Observations, Values
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program
from bayesinsp.inference.saved import model_from
from bayesinsp.likelihoods.service.histories import Histories
from bayesinsp.likelihoods.service.inspection import Inspection
from bayesinsp.likelihoods.service.spells import GrowthSpells, spells_under

if TYPE_CHECKING:
    import pandas as pd

    from bayesinsp.inference.updating.table import Table

TEST = "test_"
ITEMISED_COST = 20_000  # per draw; beyond it the findings are one observation, not one per unit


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
        return self.tests.joined(served) if len(self.tests) else served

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


class ServiceModel(Model):
    """A model of tests, `stated`, with one more likelihood term for each unit's history.

    `base` is that model with the `broad` priors, which stand in where no test informs a parameter.

    A growth model also needs the `inspection`, and `guide`: draws near the posterior, at which the
    likelihood is tabulated. `table_error` is the scatter of that table's error at other draws.
    """

    kind = "service"

    def __init__(
        self,
        stated: Model,
        inspection: Inspection | None = None,
        broad: Mapping[str, Any] | None = None,
        guide: Mapping[str, Any] | None = None,
        table_error: float = 0.0,
    ) -> None:
        super().__init__(stated.domains, prior=stated.prior, known=None, priors=broad)
        self.stated, self.broad, base = stated, self.priors, copy.copy(stated)
        base.priors = stated.priors | self.broad
        self.known, self.priors, self.hidden = base.known, base.priors, base.hidden
        self.base, self.inspection, self.table_error = base, inspection, table_error
        self.guide = {name: np.asarray(draws, np.float64) for name, draws in (guide or {}).items()}
        self._tables: dict[str, Table] = {}

    def __repr__(self) -> str:
        return f"{self.stated!r} with findings"

    def to_dict(self) -> dict[str, Any]:
        return {
            "stated": [self.stated.kind, self.stated.to_dict()],
            "broad": {name: prior.to_dict() for name, prior in self.broad.items()},
            "inspection": self.inspection and self.inspection.to_dict(),
            "guide": {name: draws.tolist() for name, draws in self.guide.items()},
            "table_error": self.table_error,
        }

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> ServiceModel:
        inspection = description["inspection"] and Inspection.from_dict(description["inspection"])
        others = {key: description[key] for key in ("broad", "guide", "table_error")}
        return cls(model_from(*description["stated"]), inspection, **others)

    def guided(self, guide: Mapping[str, Array]) -> ServiceModel:
        return ServiceModel(self.stated, self.inspection, self.broad, guide)

    def coerce(self, data: Any) -> ServiceData:
        if isinstance(data, ServiceData):
            return data
        served = data["result"] != ""
        findings = Findings(*(data[name][served] for name in ("unit", "time", "result", "size")))
        tests = data[~served].filter(like=TEST).rename(columns=lambda name: name[len(TEST) :])
        return ServiceData(self.base.coerce(tests) if len(tests) else no_tests(self.base), findings)

    def priors_for(self, data: ServiceData) -> dict[str, Prior]:
        return self.base.priors_for(data.tests)

    def program(self, data: ServiceData) -> Program:
        if self.inspection is None:
            return self.base.program(data.lifetimes)
        form = self.base.law(self.guide).form
        return self.base.program(data.tests) + self.table(data).program(form)

    def law(self, values: Values, data: ServiceData | None = None) -> Any:
        if data is None:
            return self.base.law(values)
        return self.base.law(values, data.lifetimes if self.inspection is None else data.tests)

    def table(self, data: ServiceData, exact: Array | None = None) -> Table:
        """Return the findings' table; `exact` is their log likelihood at the guide, if at hand."""
        from bayesinsp.inference.updating.table import tabulate

        if data.sha256 not in self._tables:
            assert self.inspection is not None
            likelihood = GrowthSpells(data.histories.spells, self.inspection)
            guide = self.base.law(self.guide)
            exact = likelihood.log_likelihood(guide) if exact is None else exact
            counts = data.histories.counts
            self._tables[data.sha256] = tabulate(likelihood, counts, guide, self.free, exact)
        return self._tables[data.sha256]

    def _itemised(self, data: ServiceData) -> bool:
        if self.inspection is None:
            return True
        cost = GrowthSpells(data.histories.spells, self.inspection).cost(self.law(self.guide))
        return cost + len(data.findings.units) <= ITEMISED_COST

    def observations(self, data: ServiceData) -> Observations:
        """Return the tests and then the units in service, each shown by its time in service."""
        tests = self.base.observations(data.tests).values if len(data.tests) else np.zeros(0)
        times = data.histories.times
        served = times if self._itemised(data) else np.array([times.sum()])
        return Observations(
            name="record",
            dimension="observation",
            values=np.concatenate([tests, served]),
            constants={"in_service": np.repeat([0.0, 1.0], [len(tests), len(served)])},
        )

    def log_likelihood(self, values: Values, data: ServiceData) -> Array:
        law, histories = self.base.law(values), data.histories
        if self._itemised(data):
            terms = spells_under(histories.spells, self.inspection).log_likelihood(law)
            served = histories.per_unit(terms)
        else:
            served = self.table(data).log_likelihood(law)[:, None]
        if not len(data.tests):
            return served
        return np.hstack([self.base.log_likelihood(values, data.tests), served])


def no_tests(model: Model) -> Any:
    return Lifetimes([]) if model.kind == "lifetime" else model.coerce(None)
