"""What a strategy is judged in: the times, the prices and the two laws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.integration.strata import Ranking
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.maintenance.rules import DETECT, NONE, REPAIR

# A strategy's cost is linear in four *totals*: its failure probability, the same with each
# failure discounted, and the discounted numbers of inspections and of repairs.
FAILURE, LOSS, INSPECTIONS, REPAIRS = range(4)
TOTALS = 4
SMALLEST_PROBABILITY = 1e-15  # the points do not reach far enough into the tails to go lower


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`law` is paired with a detection curve.

    With n interventions there are n + 1 *starts*, at which a detail may be new: age 0 and each
    intervention. Interval j follows start j and ends at intervention j, or at the service life.
    """

    law: CrackLaw
    ranking: Ranking  # of its draws, where not all can be used
    service_life: float
    times: Array
    thresholds: Array
    prices: Array  # of the four totals
    discount_rate: float = 0.0
    discount_failure: bool = False
    limit: float | None = None  # on the failure probability

    @property
    def detection(self) -> DetectionLaw:
        assert self.law.detection is not None
        return self.law.detection

    @property
    def count(self) -> int:
        return len(self.times)

    @property
    def pairs(self) -> int:
        """The pairs of a start and a later intervention: the work that one point takes."""
        return self.count * (self.count + 1) // 2

    @cached_property
    def edges(self) -> Array:
        return np.concatenate([[0.0], self.times, [self.service_life]])

    @cached_property
    def discounts(self) -> Array:
        return (1 + self.discount_rate) ** -self.times

    @cached_property
    def options(self) -> Array:
        """The cuts of the rules to choose from; those that need least information come first."""
        return np.concatenate([[NONE, REPAIR, DETECT], self.thresholds])

    @property
    def uniform(self) -> Array:
        """The strategies that use one rule throughout."""
        return np.repeat(self.options[:, None], self.count, axis=1)

    def renewal_cost(self, step: int, after: Mapping[int, Array]) -> Array:
        """Return the cost of a repair at an intervention and of all that follows it, by group."""
        return self.prices[REPAIRS] * self.discounts[step] + after[step + 1] @ self.prices

    def at(self, times: ArrayLike) -> Problem:
        return replace(self, times=np.asarray(times, dtype=np.float64))

    def timeline(self, parts: int) -> Array:
        """Return the ends of `parts` equal parts of every interval."""
        return np.linspace(self.edges[:-1], self.edges[1:], parts + 1, axis=1)[:, 1:].ravel()
