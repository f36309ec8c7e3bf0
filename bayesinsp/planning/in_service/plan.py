"""The plan for the units in service."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError, check_choice
from bayesinsp.core.result import TRUSTED_ERROR, Result
from bayesinsp.core.text import counted, near_one
from bayesinsp.laws.base import LifeLaw
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.likelihoods.service.histories import CRACKED, FAILED, IN_SERVICE, Spell
from bayesinsp.likelihoods.service.spells import GrowthSpells

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

LIFE_PROBABILITIES = (0.05, 0.5, 0.95)
NEGLIGIBLE = 0.01  # a risk under this share of the accepted one needs no more digits
TRUSTED_ERRORS = (TRUSTED_ERROR, 0.1)  # of an interval, and of a probability
UNIT_FIGURES = tuple(
    f"{name}{suffix}"
    for name in (
        "next_interval",
        "failure_probability",
        "interval_probability",
        "remaining_life",
        "remaining_life_lower",
        "remaining_life_upper",
    )
    for suffix in ("", "_error")
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ServicePlan(Result):
    """`next_interval` is for all the units in service together; None if there are none.

    `figures` holds a value for each of `units`, NaN where it does not exist: the unit's own
    `next_interval`; its `failure_probability` by the end of the service life if it is never
    inspected again; its `interval_probability` of failing within the fleet's next interval; and its
    median `remaining_life`, with the 5% and 95% points as `_lower` and `_upper`.
    """

    law: LifeLaw  # the draws that were used
    reliability: float
    service_life: float | None
    next_interval: float | None
    next_interval_error: float | None
    units: tuple[str, ...]
    statuses: tuple[str, ...]  # "in service", "cracked" (and not repaired) or "failed"
    times: Array  # in service, at the last record
    ages: Array  # of the detail in place, which a repair renews
    figures: Mapping[str, Array]
    notes: tuple[str, ...]  # what lies outside the law's tested range
    _draw_survival: Array | None
    _spells: tuple[Spell, ...]  # each unit's present one
    _size_sd: float | None

    @property
    def in_service(self) -> int:
        return self.statuses.count(IN_SERVICE)

    @property
    def _errors(self) -> tuple[float, float]:
        """The relative errors of the intervals that decide, and of the highest risk."""
        serving = np.flatnonzero(np.array(self.statuses) == IN_SERVICE)
        if not serving.size:
            return 0.0, 0.0
        soonest = serving[self.figures["next_interval"][serving].argmin()]
        riskiest = serving[self.figures["failure_probability"][serving].argmax()]
        own = (self.figures[name][soonest] for name in ("next_interval_error", "next_interval"))
        risk = max(
            self.figures["failure_probability"][riskiest], NEGLIGIBLE * (1 - self.reliability)
        )
        return (
            max(_ratio(self.next_interval_error, self.next_interval), _ratio(*own)),
            _ratio(self.figures["failure_probability_error"][riskiest], risk),
        )

    @property
    def relative_error(self) -> float:
        """The largest of the fleet's interval, the soonest unit's, and the highest risk."""
        return max(self._errors)

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def doubts(self) -> tuple[str, ...]:
        names = ("The next interval in service", "The highest failure probability in service")
        return getattr(self.law, "doubts", ()) + tuple(
            f"{name} has a Monte Carlo error of {error:.1%}, over {most:.0%}: it rests on too few "
            "draws. Take more, or narrow the priors."
            for name, error, most in zip(names, self._errors, TRUSTED_ERRORS, strict=True)
            if error > most
        )

    @property
    def ranking(self) -> np.ndarray:
        """The units' places in `units`: cracked ones first, failed ones last, and else by risk.

        That is the failure probability by the end of the service life, or how soon a unit is due.
        """
        groups = [(CRACKED, IN_SERVICE, FAILED).index(status) for status in self.statuses]
        risks = np.nan_to_num(self.figures["failure_probability"]).round(12)
        keys = np.array(self.units), self.figures["next_interval"], -risks, np.array(groups)
        return np.lexsort(keys)

    def size_forecast(self, unit: str) -> xr.DataArray:
        """Return the probability that a unit's crack has reached each size by each total time."""
        import xarray as xr

        check_choice("unit", unit, self.units)
        at, law = self.units.index(unit), self.law
        if not isinstance(law, CrackLaw) or self.statuses[at] == FAILED:
            raise NotApplicableError("Only a surviving unit under a growth law has future sizes.")
        spell, law = self._spells[at], law.at_most(64)
        readings = np.reshape([seen for seen in spell.inspections if seen.size], (-1, 3)).T
        lives = [self.figures[name][at] for name in ("remaining_life_upper", "remaining_life")]
        ahead = np.linspace(0, min(1.1 * lives[0], 4 * lives[1], 10 * law.typical_life()), 26)
        least = readings[2].min() / 1.15 if readings.size else law.critical_size / 100
        sizes = np.geomspace(least, law.critical_size, 33)
        grid = [each.reshape(1, -1) for each in np.meshgrid(ahead, sizes)]
        parts = GrowthSpells([spell], self._size_sd).failing(law.at_severity(spell.severity), *grid)
        reached = law.mean(np.concatenate([part for *_, part in parts])).reshape(len(sizes), -1)
        seen = {
            "reading_times": readings[0] + self.times[at] - spell.end,
            "reading_sizes": readings[2],
        }
        return xr.DataArray(reached, {"size": sizes, "time": self.times[at] + ahead}, attrs=seen)

    def describe(self) -> str:
        if self.next_interval is None:
            return " ".join(
                ["No unit is left in service: each has failed or is cracked.", *self.notes]
            )
        summary = (
            f"The {counted(self.in_service, 'unit')} in service may run {self.next_interval:.4g} "
            f"from the last records, at reliability {near_one(self.reliability)}."
        )
        return " ".join([summary, *self.doubts, *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """Return the units, ranked by risk. `due` is a total time in service."""
        import pandas as pd

        columns = {
            "unit": self.units,
            "status": self.statuses,
            "time": self.times,
            "age": self.ages,
            "due": self.times + self.figures["next_interval"],
        }
        if any(spell.severity != 1 for spell in self._spells):
            columns["severity"] = [spell.severity for spell in self._spells]
        interval = np.nan if self.next_interval is None else self.next_interval
        serving = np.array(self.statuses) == IN_SERVICE
        columns["due_with_fleet"] = np.where(serving, self.times + interval, np.nan)
        figures = {
            name: values
            for name, values in self.figures.items()
            if not (self.law.exact and name.endswith("_error"))
        }
        frame = pd.DataFrame(columns | figures).iloc[self.ranking]
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="rank"))

    def to_xarray(self) -> xr.Dataset:
        """Return the table, with each draw's probability of no failure in the next interval."""
        table = self.to_frame().reset_index().set_index("unit").to_xarray()
        if self._draw_survival is None:
            return table
        return table.assign(
            draw_survival=("draw", self._draw_survival), weight=("draw", self.law.shares)
        )


def _ratio(error: float | None, value: float | None) -> float:
    """Return a relative error; 0 for a result that is absent, 0 or infinite."""
    return float(error / value) if error and value and 0 < value < np.inf and error > 0 else 0.0
