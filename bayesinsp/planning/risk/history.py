"""A part and its repairs, followed from one inspection to the next under each of some draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.integration.recursion import renew
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.planning.risk.parts import Parts, Resolution

STEPS = 128  # worked on at once
SURVIVORS, ALL = 0, 1  # who is inspected: Lincoln's figure takes in the cracks that have failed


@dataclass
class Start:
    """The parts that are new at one time."""

    time: float
    parts: Parts
    left: Array  # of each path
    repaired: dict[int, Array]  # at each later start, as (draws, 2)


class Renewals:
    """Some draws. `arriving` is the chance of a repair at each start, as (draws, 2, starts)."""

    def __init__(self, new: Parts, repaired: Parts, draws: int) -> None:
        self.starts, self._repaired = [Start(0.0, new, np.ones((1, 1, 1)), {})], repaired
        self.arriving = np.ones((draws, 2, 1))

    def failing(self, ages: Array, since: int = 0) -> Array:
        """Return the mass that fails at each size between ages, of the starts from one on."""
        return np.sum(
            [
                self.arriving[:, SURVIVORS, at, None, None]
                * start.parts.failing(start.left, ages - start.time)
                for at, start in list(enumerate(self.starts))[since:]
            ],
            axis=0,
        )

    def lincoln(self, ages: Array) -> Array:
        each = (start.parts.lincoln(start.left, ages - start.time) for start in self.starts)
        return np.sum([self.arriving[:, ALL, at, None] * own for at, own in enumerate(each)], 0)

    def inspect(self, time: float) -> Array:
        """Inspect and repair; return the chance of a find in a part that has not failed."""
        count = len(self.starts)
        for start in self.starts:
            start.left, start.repaired[count] = start.parts.inspected(start.left, time - start.time)
        self.starts.append(Start(time, self._repaired, np.ones((1, 1, 1)), {}))
        arriving = renew(count + 1, lambda at, _: (np.eye(count + 1)[at], self.starts[at].repaired))
        self.arriving = np.broadcast_to(arriving, (*self.arriving.shape[:2], count + 1))
        return self.arriving[:, SURVIVORS, -1]


class History:
    """Results have the draws first. Ages lie between the last inspection and the next."""

    def __init__(
        self, law: CrackLaw, units: int, service_life: float, resolution: Resolution
    ) -> None:
        self.service_life, self.resolution = service_life, resolution
        self.times: list[float] = []
        self.draws = law.draws
        rng = np.random.default_rng(0) if law.draws > 1 else None

        def parts(whole: CrackLaw) -> Parts:
            assert whole.detection is not None
            nodes = whole.nodes(units, rng)
            sizes = law.breaking, law.critical_size, service_life, resolution
            return Parts(whole.cohort(nodes.scores), nodes.weights, whole.detection, *sizes)

        whole, self._blocks = law.unbroken(), []
        repaired = whole.repaired
        for rows in blocks(law.draws, units * resolution.sizes * 16):
            new = parts(whole.take(rows))
            later = new if repaired is whole else parts(repaired.take(rows))
            self._blocks.append(Renewals(new, later, rows.stop - rows.start))
        self._beyond = 1.0 * (new.sizes > 1.001 * np.reshape([*law.tables.values()], (-1, 1)))

    @property
    def last(self) -> float:
        return self.times[-1] if self.times else 0.0

    def failing(self, ages: Array, since: int = 0) -> Array:
        """Return the mass that fails between these ages, and its parts from beyond each table.

        The result is (draws, 1 + tables, steps).
        """
        sums = np.pad(self._beyond, ((1, 0), (0, 0)), constant_values=1)
        pieces = [ages[at : at + STEPS + 1] for at in range(0, len(ages) - 1, STEPS)]
        return np.concatenate(
            [np.dstack([sums @ block.failing(p, since) for p in pieces]) for block in self._blocks]
        )

    def lincoln(self, ages: Array) -> Array:
        pieces = [ages[at : at + STEPS] for at in range(0, len(ages), STEPS)]
        return np.vstack([np.hstack([block.lincoln(p) for p in pieces]) for block in self._blocks])

    def inspect(self, time: float) -> Array:
        self.times.append(time)
        return np.concatenate([block.inspect(time) for block in self._blocks])
