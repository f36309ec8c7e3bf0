"""The likelihood of spells in service, and what it leaves of each detail's future."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import InputError
from bayesinsp.laws.base import LifeLaw
from bayesinsp.laws.growth.cohort import Cohort
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.nodes import Nodes, shares_paths
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.laws.lifetime import LifetimeLaw
from bayesinsp.likelihoods.service.cells import Alike, Cells, cells_of, grouped, log_rate
from bayesinsp.likelihoods.service.histories import Histories, Spell
from bayesinsp.likelihoods.service.inspection import Inspection
from bayesinsp.likelihoods.service.scatter import (
    RateLaw,
    Tails,
    start_nodes,
    stress_in_rate,
)

LONE_CELLS, CELLS = 96, 40  # over the rate: for a single start, and for each of many
Failing = tuple[slice, np.ndarray, Array]  # draws, spells, and their (draws, spells, intervals)


@dataclass(frozen=True, eq=False)
class LifetimeSpells:
    """Spells under a lifetime law, where the first crack ends the life and is always found."""

    spells: Sequence[Spell]

    @cached_property
    def _bounds(self) -> Array:
        return np.array([spell.bounds for spell in self.spells]).reshape(-1, 2).T

    def cost(self, law: LifetimeLaw, intervals: int = 0) -> float:
        """Return about how many values are worked on for one draw."""
        return len(self.spells) * (2.0 + 2 * intervals)

    def log_likelihood(self, law: LifetimeLaw) -> Array:
        """Return each spell's, as (draws, spells)."""
        lower, upper = self._bounds
        exact, sound = lower == upper, np.isinf(upper)
        between, terms = ~(exact | sound), np.empty((law.draws, len(lower)))
        terms[:, exact] = law.log_density(lower[exact])
        terms[:, sound] = law.log_survival(lower[sound])
        terms[:, between] = law.log_between(lower[between], upper[between])
        return terms

    def failing(self, law: LifetimeLaw, intervals: Array) -> Iterator[Failing]:
        """Yield, in blocks, the probability of failing within `intervals`, (spells, values)."""
        for part in blocks(len(self.spells), 4 * intervals.shape[1]):
            ends = self._bounds[0, part]
            ages = ends[:, None] + intervals[part]
            for rows, draws in law.blocks(ages.size):
                later = draws.log_survival(ages.ravel()).reshape(-1, *ages.shape)
                with np.errstate(invalid="ignore"):
                    change = np.minimum(later - draws.log_survival(ends)[..., None], 0.0)
                yield rows, np.arange(part.start, part.stop), np.fmin(-np.expm1(change), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Block:
    """The joint probability of some spells' records and each cell, under some draws."""

    rows: slice
    spells: Alike
    cohort: Cohort
    shares: Array
    cells: Cells
    tails: Tails
    masses: Array

    def pooled(self, values: Array) -> Array:
        return np.einsum("dn...,n->d...", values, self.shares)


@dataclass(frozen=True, eq=False)
class GrowthSpells:
    """Spells under a growth law. Each detail's own start, stress and rate are integrated out."""

    spells: Sequence[Spell]
    inspection: Inspection

    @cached_property
    def _groups(self) -> list[Alike]:
        return list(grouped(self.spells))

    def rule(self, law: GrowthLaw, group: Alike, ahead: bool = True) -> tuple[Nodes, int]:
        """Return the nodes over the start, and the number of cells over the rate."""
        kinked = bool(group.found) and self.inspection.steep
        nodes = start_nodes(law, group.pins, ahead, kinked)
        if not group.smooth(self.inspection):
            return nodes, 1
        return nodes, LONE_CELLS if len(nodes.weights) == 1 else CELLS

    def cost(self, law: GrowthLaw, intervals: int = 0) -> float:
        """Return about how many values are worked on for one draw."""
        total, shared = 5_000.0 * stress_in_rate(law), shares_paths(law)
        for group in self._groups:
            nodes, count = self.rule(law, group, intervals > 0)
            paths = 0 if shared else count * (3 + 4 * len(group.found)) + 2 * intervals
            total += len(group.index) * len(nodes.weights) * (count + 2 + 3 * intervals + paths)
        return total

    def log_likelihood(self, law: GrowthLaw) -> Array:
        """Return each spell's, as (draws, spells)."""
        terms = np.empty((law.draws, len(self.spells)))
        for block in self._blocks(law, RateLaw.of(law), 0):
            with np.errstate(divide="ignore"):
                logs = np.log(block.pooled(block.masses.sum(axis=-1)))
            terms[block.rows, block.spells.index] = logs + block.cells.log_scale
        return terms

    def failing(self, law: GrowthLaw, intervals: Array) -> Iterator[Failing]:
        """Yield, in blocks, the probability of failing within `intervals`, (spells, values)."""
        rates, cells = RateLaw.of(law), None
        for block in self._blocks(law, rates, intervals.shape[1]):
            if block.cells is not cells:
                cells = block.cells
                ages = block.spells.ends[:, None] + intervals[block.spells.index]
                cuts, index, weights = _cut(cells, block.cohort, ages)
            above = np.zeros(block.tails.values.shape)
            np.cumsum(block.masses[..., ::-1], axis=-1, out=above[..., -2::-1])
            within = block.tails.along(index + 1) - rates.tails(block.cohort, block.rows, cuts)
            failed = block.pooled(np.take_along_axis(above, index + 1, -1) + weights * within)
            with np.errstate(divide="ignore", invalid="ignore"):  # no rate is fast or slow enough
                shares = np.fmin(failed / block.pooled(above[..., :1]), 1.0)
            draws = block.rows.stop - block.rows.start
            yield block.rows, block.spells.index, np.broadcast_to(shares, (draws, *ages.shape))

    def _blocks(self, law: GrowthLaw, rates: RateLaw, intervals: int) -> Iterator[_Block]:
        shared = shares_paths(law)
        segments = len(law.form.drive.knots) if law.varies("exponent") else 0
        for group in self._groups:
            nodes, count = self.rule(law, group, intervals > 0)
            width = 3 * len(nodes.weights) * (count + 3 + intervals)
            for part in blocks(len(group.index), width):
                spells, cells = group.part(part), None
                for rows, draws in law.blocks(width * len(spells.index) + segments):
                    cohort = draws.cohort(nodes.initial, nodes.stress)
                    if cells is None or not shared:
                        cells = cells_of(cohort, spells, self.inspection, count)
                    tails = rates.tails(cohort, rows, cells.edges)
                    yield _Block(
                        rows=rows,
                        spells=spells,
                        cohort=cohort,
                        shares=nodes.weights,
                        cells=cells,
                        tails=tails,
                        masses=cells.weights * (tails[..., 1:] - tails[..., :-1]),
                    )


def _cut(cells: Cells, cohort: Cohort, ages: Array) -> tuple[Array, np.ndarray, Array]:
    """Return the rate that fails at each age, its cell, and the weight of the cell's part above."""
    edges = cells.edges
    cuts = log_rate(cohort.span[..., None, None], ages).clip(edges[..., :1], edges[..., -1:])
    index = np.zeros(cuts.shape, dtype=np.intp)
    for power in reversed(range((edges.shape[-1] - 2).bit_length())):
        trial = np.minimum(index + 2**power, edges.shape[-1] - 2)
        index = np.where(np.take_along_axis(edges, trial, -1) <= cuts, trial, index)
    low, high, weights, rises = (
        np.take_along_axis(values, index, -1)
        for values in (edges, edges[..., 1:], cells.weights, cells.rises)
    )
    return cuts, index, weights * np.exp(rises * (cuts - low) / np.maximum(high - low, 1e-300) / 2)


def spells_under(
    spells: Sequence[Spell], inspection: Inspection | None
) -> GrowthSpells | LifetimeSpells:
    return LifetimeSpells(spells) if inspection is None else GrowthSpells(spells, inspection)


def inspection_for(
    law: LifeLaw, histories: Histories, detection: DetectionLaw | None, size_sd: float | None
) -> Inspection | None:
    """Check the records against the kind of law; a lifetime law has no use for an inspection."""
    if isinstance(law, LifetimeLaw):
        histories.lifetimes()
        return None
    if not isinstance(law, GrowthLaw):
        raise InputError(
            f"law is a {type(law).__name__}. Give a growth law, or a lifetime family such as "
            "Weibull; for a fit, give its .law."
        )
    inspection = Inspection.of(detection, law.critical_size, size_sd)
    inspection.check(histories)
    return inspection


def check_possible(histories: Histories, log_likelihood: Array) -> None:
    """Refuse a spell that none of the draws, on the first axis, can explain."""
    for index in np.flatnonzero(~(log_likelihood > -1e200).any(axis=0))[:1]:
        raise InputError(
            f"{histories.place(index)} has records that cannot happen under this model and "
            "detection curve. Check their times, results and units against the model's."
        )
