"""The value of more tests, as a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.result import Result
from bayesinsp.core.text import counted
from bayesinsp.decision.plans import Figures

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

NAMES = ("expected_inspections", "expected_saving", "expected_first_inspection", "unmet_share")
MOST_UNSURE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValueOfTests(Result):
    """The plan to be expected after each number of `extra` tests, as seen before they are run.

    `outcomes` is (extra, groups, campaigns, results). Groups share no random numbers and no
    posterior draws. Each has slightly better outcomes than the last, and their scatter about that
    trend gives the standard errors.
    """

    kind: str  # "schedule", "fleet" or "maintenance"
    extra: tuple[int, ...]
    today: Figures
    outcomes: Array
    unsure: Array  # for each of `extra`, the share of campaigns with too few posterior draws
    stress: float | None = None  # for an S-N curve, that at which the tests are worth most
    run_out: float | None = None  # the cycles at which they end
    by_stress: Mapping[float, ValueOfTests] = field(default_factory=dict)  # of the fewest `extra`

    def _estimate(self, name: str) -> tuple[Array, Array]:
        groups = self.outcomes[..., NAMES.index(name)].mean(axis=2)
        # The end groups hold the rarest outcomes, and count in full only if they are mirrored.
        mirrored = np.pad(groups, ((0, 0), (1, 1)), mode="reflect")
        variances = (np.diff(mirrored, 2, axis=1) ** 2).mean(axis=1) / 6
        return groups.mean(axis=1), np.sqrt(variances / groups.shape[1])

    @property
    def expected_inspections(self) -> Array:
        return self._estimate("expected_inspections")[0]

    @property
    def expected_inspections_error(self) -> Array:
        return self._estimate("expected_inspections")[1]

    @property
    def expected_saving(self) -> Array:
        """Over keeping today's plan, before the cost of the tests; NaN for a plan without costs."""
        return self._estimate("expected_saving")[0]

    @property
    def expected_saving_error(self) -> Array:
        return self._estimate("expected_saving")[1]

    @property
    def measure(self) -> str:
        """What ranks the stresses: the saving, or without costs the first inspection's delay."""
        return "expected_first_inspection" if np.isnan(self.today.saving) else "expected_saving"

    @property
    def worth(self) -> tuple[float, float]:
        """The `measure` after the fewest `extra` tests, and its standard error."""
        means, errors = self._estimate(self.measure)
        return float(means[0]), float(errors[0])

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(
            f"After {counted(tests, 'more test')}, too few of today's draws are left to plan from "
            f"in {share:.0%} of the simulated campaigns. Ask about fewer tests, or take more draws."
            for tests, share in zip(self.extra, self.unsure, strict=True)
            if share > MOST_UNSURE
        )

    @property
    def trusted(self) -> bool:
        return not self.doubts

    def describe(self) -> str:
        summary = (
            f"The {self.kind} plan has {self.today.inspections:.3g} inspections today, and is "
            f"expected to have {self.expected_inspections[-1]:.3g} after "
            f"{counted(self.extra[-1], 'more test')}"
        ) + ("." if self.stress is None else f" at the best stress, {self.stress:g}.")
        return " ".join([summary, *self.doubts])

    def to_frame(self) -> pd.DataFrame:
        """Return the results by the number of further tests; 0 is today's plan."""
        import pandas as pd

        columns: dict[str, list[float]] = {}
        for name, today in zip(NAMES, self.today, strict=True):
            if not np.isnan(today):
                means, errors = self._estimate(name)
                columns |= {name: [today, *means], f"{name}_error": [np.nan, *errors]}
        return pd.DataFrame(columns, pd.Index([0, *self.extra], name="extra"))

    def to_xarray(self) -> xr.Dataset:
        """Return each simulated campaign's results."""
        import xarray as xr

        axes = ("extra", "group", "campaign")
        variables = {
            name: (axes, self.outcomes[..., at]) for at, name in enumerate(Figures._fields)
        }
        return xr.Dataset(variables, {"extra": list(self.extra)})
