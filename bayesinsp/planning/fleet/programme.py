"""A chosen programme: its chain, its verdict against the limit, and the other counts."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

from bayesinsp.core import limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import check_count
from bayesinsp.core.progress import task
from bayesinsp.core.text import counted
from bayesinsp.planning.fleet.chain import FleetChain
from bayesinsp.planning.fleet.criteria import CRITERIA
from bayesinsp.planning.fleet.search import MARGIN, Search
from bayesinsp.planning.fleet.terms import FleetTerms

if TYPE_CHECKING:
    import pandas as pd

UNDECIDED = 2.5  # times smaller than usual must an error be that decides the count


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FleetProgramme(FleetChain):
    """The chain of the programme chosen or given, with how it stands against the limit."""

    planner: FleetTerms  # the options that it was planned with
    inspections_for_safety: int | None  # None without a limit, or if no count searched meets it
    inspections_for_gain: int  # 0 without rewards
    _search: Search = field(repr=False)

    @classmethod
    def judged(
        cls, search: Search, edges: Array, for_safety: int | None, for_gain: int
    ) -> FleetProgramme:
        return cls(
            times=tuple(edges[1:-1].tolist()),
            service_life=float(edges[-1]),
            rewards=search.planner.rewards,
            planner=search.planner,
            inspections_for_safety=for_safety,
            inspections_for_gain=for_gain,
            _fleet=search.fleet,
            _selection=search.large,
            _search=search,
        )

    @property
    def meets_limit(self) -> bool | None:
        """Whether the limited result is two standard errors under its limit; None without one."""
        if self.planner.limit is None:
            return None
        return self._search.within_limit(self._values(self.planner.figure))

    @property
    def relative_error(self) -> float:
        """As a chain's; but more if one inspection fewer is ruled out by its error alone."""
        fewer, limit = self.inspections - 1, self.planner.limit
        chosen = self.planner.times is None and self.planner.inspections is None
        if chosen and limit and self.inspections_for_gain <= fewer:
            estimate = self._selection.average(
                self._search.judged(fewer)[self.planner.figure][:, 0]
            )
            if abs(estimate.mean - limit) < MARGIN * estimate.error:
                return max(super().relative_error, UNDECIDED * float(estimate.draw_error) / limit)
        return super().relative_error

    @property
    def limit_ratio(self) -> float | None:
        """The limited result as a multiple of its limit."""
        limit = self.planner.limit
        return None if limit is None else self._mean(self.planner.figure) / limit

    @property
    def exceedance_probability(self) -> float | None:
        """The posterior probability that the true result is over the limit."""
        return None if self._over is None else float(self._weights @ self._over)

    @property
    def exceedance_probability_error(self) -> float | None:
        return None if self._over is None else float(self._selection.average(self._over).error)

    @property
    def by_inspections(self) -> pd.DataFrame:
        """Every result, with its error and credible interval, against the number of inspections."""
        return self._table.copy()

    def times_for(self, inspections: int) -> tuple[float, ...]:
        """Return where the planner's spacing puts another number of inspections."""
        check_count("inspections", inspections, least=0)
        limits.FLEET_INSPECTIONS.check(inspections, "inspections", "Give fewer.")
        return tuple(self._search.edges(inspections)[1:-1].tolist())

    def describe(self) -> str:
        planner, text = self.planner, super().describe()
        if planner.limit is None:
            return text
        limit = f"the limit of {planner.limit:g} on the {planner.figure.replace('_', ' ')}"
        if self.meets_limit:
            return f"{text} This meets {limit}."
        ratio = self.limit_ratio or 0.0
        standing = f"comes to {ratio:.3g} times it"
        if ratio <= 1:
            standing += ", which is within two standard errors of it"
        if planner.times is not None or planner.inspections is not None:
            return f"{text} This does not meet {limit}: it {standing}."
        return (
            f"No programme of up to {counted(planner.search_to, 'inspection')} meets {limit}; the "
            f"best {standing}. {text}"
        )

    @property
    def _over(self) -> Array | None:
        limit = self.planner.limit
        return None if limit is None else (self._values(self.planner.figure) > limit).astype(float)

    @property
    def _deciding(self) -> tuple[str, float]:
        """A result far under its limit needs no more digits than one at a hundredth of it."""
        figure, limit = self.planner.figure, self.planner.limit
        if limit is None:
            return super()._deciding
        return figure, max(self._mean(figure), limit / 100)

    @cached_property
    def _plain(self) -> dict[str, Array]:
        if self.planner.times is None:
            return self._search.judged(self.inspections)
        return self._selection.ensemble.criteria(
            [self._edges], self.rewards, [self.planner.figure], keep=True
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        import pandas as pd

        search, frames = self._search, []
        with task("Comparing numbers of inspections"):
            for selection, counts in search.listed(self.inspections):
                if not counts:
                    continue
                programmes = [search.edges(count) for count in counts]
                values = selection.ensemble.criteria(programmes, self.rewards, CRITERIA, keep=True)
                average, columns = selection.average, dict[str, Array]()
                for name in CRITERIA:
                    estimate, (lower, upper) = (
                        average(values[name]),
                        average.strata.interval(values[name]),
                    )
                    columns |= {name: estimate.mean, f"{name}_error": estimate.error}
                    columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
                if self.planner.limit is not None:
                    over = average((values[self.planner.figure] > self.planner.limit).astype(float))
                    columns["exceedance_probability"] = over.mean
                    columns["exceedance_probability_error"] = over.error
                frames.append(pd.DataFrame(columns, index=pd.Index(counts, name="inspections")))
        return pd.concat(frames).sort_index()


def judged_like(chain: FleetChain, times: tuple[float, ...]) -> FleetChain:
    """Return the chain of other times, on the draws with which `chain` was worked out."""
    shared = {field.name: getattr(chain, field.name) for field in fields(FleetChain)}
    return replace(FleetChain(**shared), times=times)
