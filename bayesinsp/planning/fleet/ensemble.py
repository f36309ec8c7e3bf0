"""The sums of any programme under each of some draws, worked out in blocks of bounded size."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bayesinsp.core import cores, progress
from bayesinsp.core.arrays import Array
from bayesinsp.integration.intervals import Intervals, Mesh, Sums
from bayesinsp.integration.shortcuts import TABLE_POINTS, fastest
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.planning.fleet.criteria import Rewards, criteria, hazard_ages

KEPT_VALUES = 4_000_000  # the most that an ensemble keeps from one programme to the next
NO_MESH = Mesh(1.0, 1.0)
Kinds = list[list[Intervals]]  # the parts of a lattice of new units, and of any repaired ones


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Draws of a law that is paired with a detection curve, each with a lattice of `units`."""

    law: CrackLaw
    units: int
    mesh: Mesh | None  # None for a threshold, which needs no quadrature over the pace
    shifted: bool = False  # gives each draw its own lattice, so that their errors average out
    ages: int = 48  # at which the peak of the hazard is looked for

    def criteria(
        self,
        programmes: Sequence[Array],
        rewards: Rewards | None = None,
        also: Collection[str] = (),
    ) -> dict[str, Array]:
        """Return each criterion as (draws, programmes); a programme is its intervals' edges.

        The peak hazard and the served failure rate are dearer, and come only if `also` has them.
        """
        peaks, timed = "peak_hazard" in also, "served_failure_rate" in also
        ages = [hazard_ages(edges, self.ages) if peaks else None for edges in programmes]
        values: dict[str, Array] = {}

        def judged(job: tuple[slice, Kinds, int]) -> tuple[slice, int, dict[str, Array]]:
            rows, block, column = job
            edges = programmes[column]
            return rows, column, criteria(_sums(block, edges, ages[column], timed), edges, rewards)

        jobs = ((*block, column) for block in self._blocks() for column in range(len(programmes)))
        count = -(-self.law.draws // self._step) * len(programmes)
        large = count > 2 and self.law.draws * self.units >= self._most // 2
        with progress.task("Following the units", count) as advance:
            for rows, column, found in (cores.mapped if large else map)(judged, jobs):
                for name, value in found.items():
                    if name not in values:
                        values[name] = np.empty((self.law.draws, len(programmes)))
                    values[name][rows, column] = value
                advance(1)
        return values

    def sums(self, edges: Array, ages: Array | None) -> Sums:
        """Return all the sums of one programme."""
        blocks = (block for _, block in self._blocks())
        parts = list(cores.mapped(lambda block: vars(_sums(block, edges, ages, True)), blocks))
        held = [name for name, values in parts[0].items() if values is not None]
        return Sums(**{name: np.vstack([part[name] for part in parts]) for name in held})

    def uninspected(self, ages: Array, weights: Array) -> Array:
        """Return the mean probability that a unit which is never inspected fails by each age."""
        parts = (
            weights[rows] @ p.failed_by(ages) for rows, (new, *_) in self._blocks() for p in new
        )
        return sum(parts, np.zeros(len(ages)))

    def _blocks(self) -> Iterator[tuple[slice, Kinds]]:
        width = 8 if self.mesh is None else 2 * TABLE_POINTS * self.mesh.fineness
        small = self.law.draws * (self.units * width + self.law.overhead) <= KEPT_VALUES
        return iter(self._kept) if small else self._build()

    @cached_property
    def _kept(self) -> list[tuple[slice, Kinds]]:
        return list(self._build())

    @property
    def _most(self) -> int:
        """The draws times the units of a block."""
        return 2048 if self.mesh is None else max(32, 256 // self.mesh.fineness)

    @property
    def _step(self) -> int:
        return max(1, self._most // self.units)

    def _build(self) -> Iterator[tuple[slice, Kinds]]:
        most, step, rng = self._most, self._step, np.random.default_rng(0)
        laws = dict.fromkeys([self.law, self.law.repaired])
        for start in range(0, self.law.draws, step):
            rows = slice(start, start + step)
            yield rows, [self._lattice(law.take(rows), most, rng) for law in laws]

    def _lattice(self, law: CrackLaw, most: int, rng: np.random.Generator) -> list[Intervals]:
        assert law.detection is not None
        nodes = law.nodes(self.units, rng if self.shifted else None)
        weights = np.broadcast_to(nodes.weights, (law.draws, nodes.weights.shape[1]))
        parts = [slice(unit, unit + most) for unit in range(0, weights.shape[1], most)]
        cohorts = [(law.cohort(nodes.scores[..., part]), weights[:, part]) for part in parts]
        return [fastest(cohort, law.detection, w, self.mesh or NO_MESH) for cohort, w in cohorts]


def _sums(block: Kinds, edges: Array, ages: Array | None, timed: bool) -> Sums:
    """Return, for each draw of a block, the sums of a unit that enters service.

    If a find is repaired to a flaw of its own, that unit is new or repaired, in their long-run mix.
    """
    kinds = []
    for lattice in block:
        parts = [vars(part.sums(edges, ages, timed=timed)) for part in lattice]
        held = [name for name, values in parts[0].items() if values is not None]
        kinds.append({name: reduce(np.add, [part[name] for part in parts]) for name in held})
    if len(kinds) == 1:
        return Sums(**kinds[0])
    first, again = (Sums(**kind).found.sum(axis=1, keepdims=True) for kind in kinds)
    share = first / np.maximum(1 + first - again, 1e-300)
    return Sums(**{name: (1 - share) * kinds[0][name] + share * kinds[1][name] for name in held})
