"""The sums of any programme under each of some draws, worked out in blocks of bounded size."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

import numpy as np

from bayesinsp.core import cores, forks, progress
from bayesinsp.core.arrays import Array
from bayesinsp.integration.intervals import Intervals, Mesh, Sums
from bayesinsp.integration.shortcuts import TABLE_POINTS, fastest
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.nodes import STEPS, Nodes
from bayesinsp.planning.fleet.criteria import CRITERIA, Rewards, criteria, hazard_ages

KEPT_VALUES = 6_000_000  # the most that an ensemble keeps from one programme to the next
FEW_MARKS = 150  # inspections and ages, up to which blocks are large, since threads gain by that
MANY_PROGRAMMES = 8  # from which on copies of the process gain more than threads
MANY_ROWS = 500  # from which on every criterion is worked out in one pass
NO_MESH = Mesh(1.0, 1.0)
Key = tuple[bytes, Rewards | None]  # a programme's edges, and what it earns
Kinds = list[list[Intervals]]  # the parts of a lattice of new units, and of any repaired ones


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Draws of a law that is paired with a detection curve, each with a lattice of `units`."""

    law: CrackLaw
    units: int
    mesh: Mesh | None  # None for a threshold, which needs no quadrature over the pace
    shifted: bool = False  # gives each draw its own lattice, so that their errors average out
    ages: int = 48  # at which the peak of the hazard is looked for
    _known: dict[Key, dict[str, Array]] = field(default_factory=dict, init=False)
    _kept: dict[int, list[tuple[slice, Kinds]]] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> int:
        """The draws times the units."""
        return self.law.draws * self.units

    def criteria(
        self,
        programmes: Sequence[Array],
        rewards: Rewards | None = None,
        also: Collection[str] = (),
        *,
        keep: bool = False,
    ) -> dict[str, Array]:
        """Return each criterion as (draws, programmes); a programme is its intervals' edges.

        The peak hazard and the served failure rate are dearer, and come only if `also` has them.
        Calls with `keep` share what they have worked out.
        """
        if keep and self.mesh and self.rows > MANY_ROWS:  # to follow them again would cost more
            also = CRITERIA
        peaks, timed = "peak_hazard" in also, "served_failure_rate" in also
        keys = [(edges.tobytes(), rewards) for edges in programmes]
        known = self._known if keep else {}
        new = {
            key: edges
            for key, edges in zip(keys, programmes, strict=True)
            if key not in known or not known[key].keys() >= {*also}
        }
        ages = {key: hazard_ages(edges, self.ages) if peaks else None for key, edges in new.items()}

        def judged(job: tuple[Kinds, Key]) -> tuple[Key, dict[str, Array]]:
            block, key = job
            return key, criteria(_sums(block, new[key], ages[key], timed), new[key], rewards)

        found: dict[Key, dict[str, list[Array]]] = {key: {} for key in new}
        if new:
            most = self._most(max(map(len, new.values())) + peaks * self.ages)
            jobs = ((block, key) for _, block in self._blocks(most) for key in _mixed(list(new)))
            count = len(range(0, self.law.draws, max(1, most // self.units))) * len(new)
            large = count > 2 and self.rows >= most // 2
            if large and len(new) >= MANY_PROGRAMMES and self._small:
                worked = forks.mapped(judged, list(jobs), cores.mapped)
            else:
                worked = cores.mapped(judged, jobs) if large else map(judged, jobs)
            with progress.task("Following the units", count) as advance:
                for key, values in worked:
                    for name, value in values.items():
                        found[key].setdefault(name, []).append(value)
                    advance(1)
        for key, parts in found.items():
            known[key] = {k: np.concatenate(v) for k, v in parts.items()} | known.get(key, {})
        names = [name for name in known[keys[0]] if all(name in known[key] for key in keys)]
        return {name: np.column_stack([known[key][name] for key in keys]) for name in names}

    def sums(self, edges: Array, ages: Array | None) -> Sums:
        """Return all the sums of one programme."""
        most = self._most(len(edges) + (0 if ages is None else len(ages)))
        blocks = (block for _, block in self._blocks(most))
        parts = cores.mapped(lambda block: _sums(block, edges, ages, True), blocks)
        return _joined(list(parts), np.vstack)

    def uninspected(self, ages: Array, weights: Array) -> Array:
        """Return the mean probability that a unit which is never inspected fails by each age."""
        blocks = self._blocks(self._most(len(ages)))
        parts = (weights[rows] @ p.failed_by(ages) for rows, (new, *_) in blocks for p in new)
        return sum(parts, np.zeros(len(ages)))

    def _most(self, marks: int) -> int:
        """Return the draws times the units of a block, for so many inspections and ages."""
        if self.mesh is None:
            return 2048
        return max(32, (1024 if marks <= FEW_MARKS else 256) // self.mesh.fineness)

    @property
    def _small(self) -> bool:
        """Whether all its blocks can be held at once."""
        width = 8 if self.mesh is None else TABLE_POINTS * self.mesh.fineness
        return self.law.draws * (self.units * width + self.law.overhead) <= KEPT_VALUES

    def _blocks(self, most: int) -> Iterator[tuple[slice, Kinds]]:
        if not self._small:
            return self._build(most)
        if most not in self._kept:
            self._kept.clear()
            self._kept[most] = list(self._build(most))
        return iter(self._kept[most])

    def _build(self, most: int) -> Iterator[tuple[slice, Kinds]]:
        step = max(1, most // self.units)
        for rows in (slice(start, start + step) for start in range(0, self.law.draws, step)):
            kinds = [(law.take(rows), nodes.of(rows)) for law, nodes in self._nodes]
            yield rows, [self._lattice(*kind, most) for kind in kinds]

    @cached_property
    def _nodes(self) -> list[tuple[CrackLaw, Nodes]]:
        """The lattices of new units, and of any repaired ones."""
        rng, kinds = np.random.default_rng(0) if self.shifted else None, []
        for law in dict.fromkeys([self.law, self.law.repaired]):
            if law.dimensions > 1 and (self.shifted or law.scatter.stepped is not None):
                parts = (part for _, part in law.blocks(8 * self.units + law.overhead))
                nodes = Nodes.joined([(part.draws, part.nodes(self.units, rng)) for part in parts])
            else:
                nodes = law.nodes(self.units)
            kinds.append((law, nodes))
        return kinds

    def _lattice(self, law: CrackLaw, nodes: Nodes, most: int) -> list[Intervals]:
        assert law.detection is not None
        weights = np.broadcast_to(nodes.weights, (law.draws, nodes.weights.shape[1]))
        parts = [slice(unit, unit + most) for unit in range(0, weights.shape[1], most)]
        cohorts = [(law.cohort(nodes.scores[..., part]), weights[:, part]) for part in parts]
        return [fastest(cohort, law.detection, w, self.mesh or NO_MESH) for cohort, w in cohorts]


def _mixed(keys: list[Key]) -> list[Key]:
    """Mix short programmes with long ones, so that the first jobs foretell the time of the rest."""
    return [keys[at] for at in np.argsort(np.arange(len(keys)) * STEPS[2][0] % 1)]


def _sums(block: Kinds, edges: Array, ages: Array | None, timed: bool) -> Sums:
    """Return, for each draw of a block, the sums of a unit that enters service.

    If a find is repaired to a flaw of its own, that unit is new or repaired, in their long-run mix.
    """
    kinds = [
        _joined([part.sums(edges, ages, timed=timed) for part in lattice], partial(reduce, np.add))
        for lattice in block
    ]
    if len(kinds) == 1:
        return kinds[0]
    first, again = (kind.found.sum(axis=1, keepdims=True) for kind in kinds)
    share = first / np.maximum(1 + first - again, 1e-300)
    return _joined(kinds, lambda both: (1 - share) * both[0] + share * both[1])


def _joined(parts: Sequence[Sums], join: Callable[[list[Array]], Array]) -> Sums:
    """Join the parts' values of each sum that they hold."""
    held = (name for name, values in vars(parts[0]).items() if values is not None)
    return Sums(**{name: join([getattr(part, name) for part in parts]) for name in held})
