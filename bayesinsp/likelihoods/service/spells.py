"""The likelihood of spells in service, and what it leaves of each detail's future."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesinsp.core import cores, progress
from bayesinsp.core.arrays import Array, along, blocks
from bayesinsp.core.errors import InputError
from bayesinsp.integration.cells import between, probabilities
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.nodes import Nodes
from bayesinsp.laws.growth.paths import Cohort
from bayesinsp.laws.lifetime import LifetimeLaw
from bayesinsp.likelihoods.service.cells import Cells, Weighing
from bayesinsp.likelihoods.service.histories import Alike, Histories, Spell, grouped
from bayesinsp.likelihoods.service.nodes import fitted_nodes

LONE_CELLS, CELLS = 96, 40  # over the pace: for a single unit, and for each of many
FINE_NODES, KINKED_NODES, PLAIN_NODES = 450, 150, 40  # at least, over one score
LATTICE, FINE_LATTICE = 610, 6765  # over more
SLIGHT_NODES = 21
WAVE_NODES, WAVE_CELLS = 8, 12  # where cracks wander
EXACT_NODES, SAMPLED_NODES = 4096, 384  # at least, over all the draws of such a forecast
THREADED_COST = 2e6
Cut = tuple[Array, np.ndarray, Array]
Failing = tuple[slice, np.ndarray, Array]  # draws, spells, and their (draws, spells, intervals)


@dataclass(frozen=True, eq=False)
class Spells(ABC):
    spells: Sequence[Spell]
    size_sd: float | None = None

    @abstractmethod
    def cost(self, law: Any, intervals: int = 0) -> float:
        """Return about how many values are worked on for one draw."""

    @abstractmethod
    def log_likelihood(self, law: Any) -> Array:
        """Return each spell's, as (draws, spells)."""

    @abstractmethod
    def failing(self, law: Any, intervals: Array) -> Iterator[Failing]:
        """Yield, in blocks, the probability of failing within `intervals`, (spells, values)."""

    def total(self, law: Any, counts: Array) -> Array:
        """Return each draw's log likelihood of so many of each spell."""
        parts = (part for _, part in law.blocks(len(self.spells) // 16))
        return np.concatenate([self.log_likelihood(part) @ counts for part in parts])


class LifetimeSpells(Spells):
    """Spells under a lifetime law, where the first crack ends the life and is always found."""

    @cached_property
    def _bounds(self) -> Array:
        return np.array([spell.bounds for spell in self.spells]).reshape(-1, 2).T

    @cached_property
    def _severities(self) -> Array:
        return np.array([spell.severity for spell in self.spells])

    def cost(self, law: LifetimeLaw, intervals: int = 0) -> float:
        return len(self.spells) * (2.0 + 2 * intervals) * law.width

    def log_likelihood(self, law: LifetimeLaw) -> Array:
        lower, upper = self._bounds
        exact, sound = lower == upper, np.isinf(upper)
        inside, terms = ~(exact | sound), np.empty((law.draws, len(lower)))
        failed, served, cracked = (
            law.at_severity(self._severities[kind]) for kind in (exact, sound, inside)
        )
        terms[:, exact] = failed.log_density(lower[exact])
        terms[:, sound] = served.log_survival(lower[sound])
        terms[:, inside] = cracked.log_between(lower[inside], upper[inside])
        return terms

    def failing(self, law: LifetimeLaw, intervals: Array) -> Iterator[Failing]:
        for part in blocks(len(self.spells), 4 * intervals.shape[1]):
            ends = self._bounds[0, part]
            ages = ends[:, None] + np.pad(intervals[part], ((0, 0), (1, 0)))
            units = law.at_severity(np.repeat(self._severities[part], ages.shape[1]))
            for rows, draws in units.blocks(ages.size):
                logs = draws.log_survival(ages.ravel()).reshape(-1, *ages.shape)
                with np.errstate(invalid="ignore"):
                    change = np.minimum(logs[..., 1:] - logs[..., :1], 0.0)
                yield rows, np.arange(part.start, part.stop), np.fmin(-np.expm1(change), 1.0)


@dataclass(frozen=True, eq=False)
class _Block:
    """The joint probability of some spells' records and each cell, under some draws."""

    rows: slice
    spells: Alike
    cohort: Cohort
    nodes: Nodes
    cells: Cells

    @cached_property
    def scores(self) -> Array:
        """Those of the cells' edges."""
        return self.cohort.scores(self.cells.edges)

    @cached_property
    def masses(self) -> Array:
        masses = self.cells.weights * probabilities(self.scores)
        if self.cells.rises.any():  # the weight and the density both slope across a cell
            falls = np.diff(np.maximum(self.cohort.log_density(self.cells.edges), -1e300))
            masses *= 1 + falls.clip(-3, 3) * (self.cells.rises / 12)
        return masses

    def pooled(self, values: Array) -> Array:
        return np.einsum("dn...,dn->d...", values, self.nodes.weights)

    def log_likelihood(self, _: None) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.pooled(self.masses.sum(axis=-1))) + self.cells.log_scale

    def share_above(self, cut: Cut) -> Array:
        """Return the share of the mass that is faster than each pace at which `cut` falls."""
        (paces, index, weights), above = cut, np.zeros(self.scores.shape)
        np.cumsum(self.masses[..., ::-1], axis=-1, out=above[..., -2::-1])
        within = between(self.cohort.scores(paces), along(self.scores, index + 1))
        failed = self.pooled(along(above, index + 1) + weights * within)
        with np.errstate(divide="ignore", invalid="ignore"):  # no pace is fast or slow enough
            return np.fmin(failed / self.pooled(above[..., :1]), 1.0)


class GrowthSpells(Spells):
    """Spells under a law that is paired with a detection curve. Each crack is integrated out."""

    @cached_property
    def _groups(self) -> list[Alike]:
        return list(grouped(self.spells))

    def cost(self, law: CrackLaw, intervals: int = 0) -> float:
        total, shared = float(law.overhead), _shares_paths(law)
        for group, nodes, count in self._rules(law, intervals > 0):
            paths = 0 if shared else count * (3 + 4 * len(group.found)) + 2 * intervals
            total += len(group.index) * nodes * (count + 2 + 3 * intervals + paths + 50 * law.waves)
        return total * max(law.dearness / 2, 1)

    def log_likelihood(self, law: CrackLaw) -> Array:
        terms = np.empty((law.draws, len(self.spells)))
        for block, logs in self._worked(law, 0, _Block.log_likelihood):
            terms[block.rows, block.spells.index] = logs
        return terms

    def failing(self, law: CrackLaw, intervals: Array, sizes: Any = np.inf) -> Iterator[Failing]:
        """With `sizes`, shaped like `intervals`, it is the probability of reaching each."""

        def cut(block: _Block) -> Cut:
            own = block.spells.index
            ages = block.spells.ends[:, None] + intervals[own]
            reached = sizes[None, None, own] if np.ndim(sizes) else sizes
            return block.cells.cut(block.cohort.pace_to(reached, ages[None, None]))

        width = intervals.shape[1]
        for block, shares in self._worked(law, width, _Block.share_above, cut):
            shape = block.rows.stop - block.rows.start, len(block.spells.index), width
            yield block.rows, block.spells.index, np.broadcast_to(shares, shape)

    def _worked(
        self, law: CrackLaw, intervals: int, work: Any, cut: Any = lambda block: None
    ) -> Iterator[tuple[_Block, Array]]:
        """Yield each block with its `work`, which is given the `cut` that its cells share."""

        def done(job: Callable[[], tuple[_Block, Any]]) -> tuple[_Block, Array]:
            block, found = job()
            return block, work(block, found)

        pairs = law.draws * len(self.spells)
        each = cores.mapped if law.draws * self.cost(law, intervals) > THREADED_COST else map
        with progress.task(
            "Following the records", total := max(law.draws, len(self.spells))
        ) as advance:
            for block, values in each(done, self._jobs(law, intervals, cut)):
                yield block, values
                advance(
                    (block.rows.stop - block.rows.start) * len(block.spells.index) * total / pairs
                )

    def _rules(self, law: CrackLaw, ahead: bool) -> Iterator[tuple[Alike, int, int]]:
        """Yield each group, with the nodes over its units' other scores and the cells of the pace.

        One measured size or failure leaves the likelihood smooth in those scores, but not the life
        `ahead`. Nor is a small risk smooth where growth has a threshold, or the curve is steep.
        """
        assert law.detection is not None
        curve, scatter = law.detection.thinned(16), law.scatter
        with np.errstate(all="ignore"):
            steep = not np.median(curve.size_within(0.9) / curve.size_within(0.1)) > 1.28
        sharp = curve.threshold() is not None
        for group in self._groups:
            kinked, nodes = steep and len(group.found) > 0, scatter.count
            fine = group.pins > 1 or (ahead and (group.pins > 0 or kinked))
            if scatter.slight:
                nodes = scatter.count if law.draws == 1 else SLIGHT_NODES
            elif scatter.axes > 1:
                nodes = FINE_LATTICE if fine or (ahead and scatter.stepped is not None) else LATTICE
            elif scatter.axes:
                nodes = max(nodes, FINE_NODES if fine else KINKED_NODES if kinked else PLAIN_NODES)
            cells = CELLS if scatter.axes else LONE_CELLS
            if law.waves:
                least = WAVE_NODES * (2, 1, 6)[min(group.pins, 2)] * (1 + 3 * scatter.axes)
                spread = (EXACT_NODES if law.exact else SAMPLED_NODES) // law.draws
                nodes = max(least, 0 if group.pins else nodes, spread if ahead else 3 * WAVE_NODES)
                cells = WAVE_CELLS
            weighed = any(group.measured) or (len(group.found) > 0 and not sharp)
            yield group, nodes, cells if weighed and not group.failed else 1

    def _jobs(self, law: CrackLaw, intervals: int, cut: Any) -> Iterator[Any]:
        """Yield the functions that make each block, with the `cut` of its cells."""

        def made(spells: Alike, units: int, count: int, rows: slice, draws: CrackLaw) -> Any:
            assert draws.detection is not None
            rng = np.random.default_rng(rows.start) if law.waves and intervals else None
            nodes = self._nodes(draws, spells if law.waves and spells.pins else None, units, rng)
            cohort = draws.cohort(nodes.scores)
            cells = Weighing(cohort, spells, draws.detection, self.size_sd).cells(count)
            block = _Block(rows, spells, cohort, nodes, cells)
            return block, cut(block)

        def like(first: _Block, found: Any, rows: slice, draws: CrackLaw) -> Any:
            return replace(first, rows=rows, cohort=draws.cohort(first.nodes.scores)), found

        shared = _shares_paths(law)
        for group, units, count in self._rules(law, intervals > 0):
            width = units * (count + 3 + intervals + law.waves)
            width *= 1 if law.waves else 3  # wander takes many steps, which gain by larger blocks
            fitted = law.waves > 0 and group.pins > 0  # each spell then has nodes of its own
            for part in blocks(len(group.index), 10**9 if fitted else width):
                make = partial(made, spells := group.part(part), units, count)
                if shared:
                    make = partial(like, *make(slice(1), law.take(slice(1))))
                for rows, draws in law.blocks(width * len(spells.index) + law.overhead):
                    yield partial(make, rows, draws)

    def _nodes(self, law: CrackLaw, spell: Alike | None, count: int, rng: Any) -> Nodes:
        if spell is None:
            return law.nodes(count, rng)
        axes = law.dimensions - 1
        shifts = np.full((1, axes), 0.5) if rng is None else rng.random((law.draws, axes))
        plain = Nodes.spread(shifts, count, law.cohort, None, axes - 1)
        return fitted_nodes(law, spell, self.size_sd or 0.0, plain)


def _shares_paths(law: CrackLaw) -> bool:
    """Tell whether a crack of a given pace grows, and is seen, alike under every draw."""
    if law.waves:
        return False
    two = law.take([0, 0])
    assert two.detection is not None
    paths = two.cohort(two.nodes(2).scores).paths(0.0)
    return len(paths.lives) == len(two.detection.log_miss(paths.size_at(1.0))) == 1


def check_possible(histories: Histories, log_likelihood: Array) -> None:
    """Refuse a spell that none of the draws, on the first axis, can explain."""
    for index in np.flatnonzero(~(log_likelihood > -1e200).any(axis=0))[:1]:
        raise InputError(
            f"{histories.place(index)} has records that cannot happen under this model and "
            "detection curve. Check their times, results and units against the model's."
        )
