"""The search for the number of inspections.

Every count is compared on a small sample of the draws; those on which the choice turns are then
judged on a large one.
"""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.planning.fleet import spacing
from bayesinsp.planning.fleet.criteria import CRITERIA
from bayesinsp.planning.fleet.ensemble import MANY_ROWS
from bayesinsp.planning.fleet.selection import (
    JUDGING,
    LISTING,
    PLACING,
    SCANNING,
    Fleet,
    Selection,
)
from bayesinsp.planning.fleet.terms import FleetTerms

MARGIN = 2.0  # a criterion meets its limit only if it is this many standard errors under it
ALWAYS_LISTED = 10


class Search:
    """Places and judges the programmes of one planner under one fleet, each only once."""

    def __init__(self, planner: FleetTerms, fleet: Fleet) -> None:
        self.planner, self.fleet = planner, fleet
        self.criterion, self.limit = planner.figure, planner.limit
        self.placed: dict[int, Array] = {}
        self._scanned: dict[int, dict[str, Array]] = {}
        self._judged: dict[int, dict[str, Array]] = {}
        self._typical = spacing.equal(planner.service_life, 8, planner.first)

    @cached_property
    def small(self) -> Selection:
        return self.fleet.select(SCANNING, self._typical, self.criterion)

    @cached_property
    def large(self) -> Selection:
        planner = self.planner
        if planner.times is not None:
            return self.fleet.select(JUDGING, planner.given_edges, self.criterion, planner.rewards)
        count = planner.inspections
        if count is None:
            count = min(max(self._rough_safety or 0, self._rough_gain), planner.search_to)
        return self.fleet.select(JUDGING, self.edges(count), self.criterion, planner.rewards)

    def edges(self, count: int) -> Array:
        if count not in self.placed:
            self.placed[count] = self._place(count)
        return self.placed[count]

    def inspections_for_safety(self) -> int | None:
        """Return the least count from which every larger one meets the limit, if there is one."""
        count, most = self._rough_safety, self.planner.search_to
        if count is None:
            return None
        count = min(count, most)
        while count <= most and not self._meets(count):
            count += 1
        if count > most:
            return None
        while count > 0 and self._meets(count - 1):
            count -= 1
        if not self.planner.optimises:  # the criterion need not fall with every inspection added
            rough = self._scan(range(most + 1), self.criterion)
            for larger in range(most, count, -1):
                near = rough[larger] > max(rough[count], 0.5 * (self.limit or 0))
                if near and not self._meets(larger):
                    return larger + 1 if larger < most else None
        return count

    def inspections_for_gain(self) -> int:
        """Return the count of greatest gain; the least of them on a tie."""
        if self.planner.rewards is None:
            return 0
        count = self._rough_gain
        for step in (-1, 1):
            while 0 <= count + step <= self.planner.search_to and (
                self._gain(count + step) > self._gain(count)
            ):
                count += step
        return count

    def within_limit(self, values: Array) -> bool:
        """Tell whether the mean of values on the large sample is safely under the limit."""
        estimate = self.large.average(values)
        return self.limit is not None and bool(
            estimate.mean + MARGIN * estimate.error <= self.limit
        )

    def closest(self) -> int:
        """Return the least count whose criterion is within 1% of the lowest found."""
        counts = self._ladder if self.planner.optimises else range(self.planner.search_to + 1)
        values = self._scan(counts, self.criterion)
        enough = 1.01 * float(values.min())
        if self.limit is not None and values.min() <= self.limit:
            enough = min(enough, self.limit)
        return counts[int(np.argmax(values <= enough))]

    def listed(self, chosen: int) -> list[tuple[Selection, list[int]]]:
        """Return the counts to tabulate, with the sample to work them out on."""
        deciding = {max(chosen - 1, 0), chosen} if self.planner.times is None else set()
        first = {*range(ALWAYS_LISTED + 1), *self._judged} - deciding
        others = self.placed if self.planner.optimises else range(self.planner.search_to + 1)
        medium = self.fleet.select(LISTING, self._typical)
        rest = set(others) - first - deciding
        return [(self.large, sorted(deciding)), (medium, sorted(first)), (self.small, sorted(rest))]

    def judged(self, count: int) -> dict[str, Array]:
        """Return the criteria of a count on the large sample, each as (draws, 1)."""
        if count not in self._judged:
            self._judged[count] = self._criteria(self.large, [count])
        return self._judged[count]

    @cached_property
    def _ladder(self) -> list[int]:
        """Counts that rise by about half each time, for spacings that are dear to place."""
        most = self.planner.search_to
        rungs = {0, 1, 2, 3, *(round(4 * 1.45**power) for power in range(16))}
        return [*sorted(count for count in rungs if count < most), most]

    @cached_property
    def _rough_safety(self) -> int | None:
        """The count for safety on the small sample; one more than is searched if none is safe."""
        limit, most = self.limit, self.planner.search_to
        if limit is None:
            return None
        if not self.planner.optimises:
            over = np.flatnonzero(self._scan(range(most + 1), self.criterion) > limit)
            return int(over[-1]) + 1 if over.size else 0

        def meets(count: int) -> bool:  # an optimised programme only gains from one more
            return bool(self._scan([count], self.criterion)[0] <= limit)

        low = 0
        for rung in self._ladder:
            if meets(rung):
                return bisect_left(range(rung), True, lo=low, key=meets)
            low = rung + 1
        return most + 1

    @cached_property
    def _rough_gain(self) -> int:
        planner = self.planner
        if planner.rewards is None:
            return 0
        if not planner.optimises:
            return int(np.argmax(self._scan(range(planner.search_to + 1), planner.objective)))
        gains: list[float] = []
        for rung in self._ladder:
            gains.append(self._scan([rung], planner.objective)[0])
            if len(gains) > 3 and gains[-1] < gains[-2] < gains[-3] < gains[-4]:
                break
        return self._ladder[int(np.argmax(gains))]

    def _criteria(self, selection: Selection, counts: list[int]) -> dict[str, Array]:
        programmes = [self.edges(count) for count in counts]
        ensemble, also = selection.ensemble, [self.criterion]
        if selection is self.small and ensemble.rows > MANY_ROWS:
            also = list(CRITERIA)  # they add little here, and the table of counts then has them
        return ensemble.criteria(programmes, self.planner.rewards, also, keep=True)

    def _scan(self, counts: list[int] | range, name: str) -> Array:
        if new := [count for count in counts if count not in self._scanned]:
            means = {k: self.small.weights @ v for k, v in self._criteria(self.small, new).items()}
            for column, count in enumerate(new):
                self._scanned[count] = {key: mean[column] for key, mean in means.items()}
        return np.array([self._scanned[count][name] for count in counts])

    def _gain(self, count: int) -> float:
        return float(self.large.weights @ self.judged(count)[self.planner.objective][:, 0])

    def _meets(self, count: int) -> bool:
        return self.within_limit(self.judged(count)[self.criterion][:, 0])

    def _place(self, count: int) -> Array:
        planner = self.planner
        life, first = planner.service_life, planner.first
        if planner.spacing == "equal_risk":
            return self._equal_risk(count)
        if count == 0 or not planner.optimises or (count == 1 and first is not None):
            return spacing.equal(life, count, first)
        if first is None:
            start = spacing.best_first(self._risk, life, count)
        else:
            start = spacing.equal(life, count, first)
        if planner.spacing == "first_then_equal" or count == 1:
            return start
        starts = [start, *self._neighbours(count)]
        if first is not None:
            starts.append(np.append(0.0, np.geomspace(first, life, count + 1)))
        smooth = self.criterion != "peak_hazard"
        window = self.fleet.window
        return spacing.optimal(self._risk, starts, window, first=first, smooth=smooth)

    def _neighbours(self, count: int) -> list[Array]:
        """Return the nearest programme already placed, stretched to this count."""
        if not (others := [other for other in self.placed if other > 1]):
            return []
        times = self.placed[min(others, key=lambda other: abs(other - count))][1:]
        places = np.linspace(0, len(times) - 1, count + 1)
        return [np.append(0.0, np.interp(places, np.arange(len(times)), times))]

    @cached_property
    def _placing(self) -> Selection:
        return self.fleet.select(PLACING, self._typical)

    def _risk(self, edges: Array) -> float:
        values = self._placing.ensemble.criteria([edges], also=[self.criterion])
        return float(np.log(self._placing.weights @ values[self.criterion][:, 0] + 1e-300))

    @cached_property
    def _equal_risk(self) -> spacing.EqualRisk:
        ensemble, weights = self.small.ensemble, self.small.weights
        return spacing.EqualRisk(
            lambda ages: ensemble.uninspected(ages, weights),
            self.planner.service_life,
            self.planner.first,
        )
