"""A *world* is all that a structure's details share: a draw, and the common factors.

Within a world the details are independent, and a *pool* of weighted paths stands for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import BATCHES, jackknife_error, left_out
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.nodes import Nodes, lattice
from bayesinsp.laws.growth.paths import Paths
from bayesinsp.planning.system.structure import SHARED, Structure

CANDIDATES, MOST_CANDIDATES = 4_096, 65_536  # the worlds from which a few are chosen
WIDENING = 1.4  # of the common factors, to reach their tails
FAILING_SHARE = 0.7  # of a pool's paths, which fail within the service life
EARLINESS = 0.7  # a life's share of them goes as the probability of so short a one, to minus this
BLOCK = 60_000  # paths made at once


@dataclass(frozen=True, eq=False)
class Worlds:
    """`draws` and `weights` are (worlds,), and `factors` are (worlds, 3), in the order SHARED."""

    structure: Structure
    draws: Any
    factors: Array
    weights: Array

    def take(self, rows: Any, weights: Array | None = None) -> Worlds:
        weights = self.weights[rows] if weights is None else weights
        return Worlds(self.structure, self.draws[rows], self.factors[rows], weights)

    def law(self, kind: int, repaired: bool) -> CrackLaw:
        law = self.structure.kinds[kind].law
        rows = self.draws % law.draws
        return (law.repaired.with_detection(law.detection) if repaired else law).take(rows)

    def scores(self, law: CrackLaw, repaired: bool, shifts: Array, count: int) -> tuple[Any, Array]:
        """Return details' scores, (scores, worlds, count), and weights. A repair shares none."""
        nodes = Nodes.spread(shifts[:, : law.dimensions], count, law.cohort, None, law.waves)
        scores = list(np.roll(nodes.scores, -1, axis=0))  # the evenly spaced axis is the last
        for axis, name in enumerate(law.score_names):
            if not repaired and (share := self.structure.correlation.get(name, 0)):
                common = self.factors[:, SHARED.index(name), None]
                scores[axis] = np.sqrt(share) * common + np.sqrt(1 - share) * scores[axis]
        shape = (len(self.draws), count)
        return np.array([np.broadcast_to(s, shape) for s in scores]), nodes.weights

    def paths(self, kind: int, repaired: bool, seed: int, count: int) -> tuple[Paths, Array, Any]:
        """Return paths from the same points in every world, their weights and their detection."""
        law = self.law(kind, repaired)
        shifts = np.random.default_rng(seed).random((1, law.dimensions))
        scores, weights = self.scores(law, repaired, shifts, count)
        return _paths(law, scores), weights, law.detection

    def blocks(self, count: int) -> list[Worlds]:
        rows = max(1, min(BLOCK // count, 256))
        return [self.take(slice(at, at + rows)) for at in range(0, len(self.draws), rows)]

    def pool(self, kind: int, repaired: bool, size: int, count: int, rng: Any) -> Pool:
        """Return `size` paths for each world, chosen from `count` with an eye to early failures."""
        parts = [block._pool(kind, repaired, size, count, rng) for block in self.blocks(count)]
        return Pool(*(np.concatenate(values) for values in zip(*parts, strict=True)))

    def _pool(self, kind: int, repaired: bool, size: int, count: int, rng: Any) -> Any:
        law, times = self.law(kind, repaired), self.structure.times
        rows = np.arange(len(self.draws))[:, None]
        shifts = rng.random((len(rows), law.dimensions))
        scores, weights = self.scores(law, repaired, shifts, count)
        paths = _paths(law, scores)
        lives = np.broadcast_to(paths.lives, weights.shape)
        ends = np.searchsorted(times[1:], lives)  # the step in which each fails
        sizes = np.nan_to_num(paths.size_at(np.minimum(lives, times[-1]) / 2) / law.critical_size)
        order = np.argsort(ends + 0.9 * sizes.clip(0, 1), axis=1)
        weights, failing = weights[rows, order], ends[rows, order] < len(times) - 1
        wanted = weights * np.where(failing, np.cumsum(weights, axis=1) ** -EARLINESS, 1.0)
        for part, share in ((failing, FAILING_SHARE), (~failing, 1 - FAILING_SHARE)):
            total = (wanted * part).sum(axis=1, keepdims=True)
            np.divide(wanted * share, total, out=wanted, where=part)
        wanted /= wanted.sum(axis=1, keepdims=True)
        picks = picked(wanted, rows, (np.arange(size) + rng.random(rows.shape)) / size)
        picks = picks[rows, np.argsort(lives[rows, order[rows, picks]], axis=1)]
        masses, chosen = weights[rows, picks] / wanted[rows, picks], failing[rows, picks]
        for part, kept in ((failing, chosen), (~failing, ~chosen)):  # each keeps its whole mass
            whole, total = (v.sum(axis=1, keepdims=True) for v in (weights * part, masses * kept))
            np.divide(masses * whole, total, out=masses, where=kept)
        paths = _paths(law, scores[:, rows, order[rows, picks]])
        misses = np.zeros((len(rows), len(times) - 1, size), np.float32)
        for step, age in enumerate(times[1:-1], 1):
            misses[:, step] = missed(paths, law.detection, age)
        return masses, lives[rows, order[rows, picks]], misses


@dataclass(frozen=True, eq=False)
class Pool:
    """`masses` and rising `lives` are (worlds, paths); `misses` are (worlds, steps old, paths)."""

    masses: Array
    lives: Array
    misses: Any


def _paths(law: CrackLaw, scores: Array) -> Paths:
    return law.cohort(scores[:-1]).paths_at(scores[-1])


def missed(paths: Paths, detection: Any, age: float) -> Array:
    """Return the probability that an inspection reports nothing. A failed detail is found."""
    with np.errstate(all="ignore"):
        return np.where(paths.lives > age, np.exp(detection.log_miss(paths.size_at(age))), 0.0)


def picked(shares: Array, rows: Any, marks: Array) -> Any:
    """Return, for each mark from 0 to 1, the column of its row of `shares` in which it falls."""
    edges = np.cumsum(shares, axis=1) + 2.0 * np.arange(len(shares))[:, None]
    places = np.searchsorted(edges.ravel(), marks + 2.0 * rows) - rows * shares.shape[1]
    return np.minimum(places, shares.shape[1] - 1)


class Ranked:
    """Many worlds, from the mildest to the harshest. The harsh ones are chosen more often."""

    def __init__(self, structure: Structure, rng: np.random.Generator) -> None:
        self.laws = laws = [kind.law for kind in structure.kinds]
        names = {name for law in laws for name in law.score_names}
        shared = [
            axis for axis, n in enumerate(SHARED) if n in names and structure.correlation.get(n)
        ]
        shares = max(laws, key=lambda law: law.draws).shares
        self.draws = len(shares)
        self.single = self.draws == 1 and not shared
        count = (
            1 if self.single else min(self.draws * -(-CANDIDATES // self.draws), MOST_CANDIDATES)
        )
        points = lattice(rng.random((1, len(shared) + 1)), count)[1:, 0]
        factors = np.zeros((count, len(SHARED)))
        factors[:, shared] = WIDENING * special.ndtri(points.T.clip(1e-12, 1 - 1e-12))
        weights = np.exp(-(factors**2).sum(axis=1) * (1 - WIDENING**-2) / 2)
        # Half are spread by weight, and half evenly, which keeps the light draws of a far tail.
        often = (shares + (shares > 0) / np.count_nonzero(shares)) / 2
        draws = picked(often[None], 0, (np.arange(count) + 0.5) / count)
        weights *= shares[draws] / often[draws]
        worlds = Worlds(structure, draws, factors, weights)
        danger = np.concatenate([_danger(block) for block in worlds.blocks(96)])
        order = np.argsort(danger, kind="stable")
        self.worlds, self.danger = worlds.take(order, weights[order] / weights.sum()), danger[order]

    @cached_property
    def _wanted(self) -> Array:
        weights = self.worlds.weights
        tails = np.cumsum(weights[::-1])[::-1]
        parts = [weights, weights * self.danger, weights * tails**-0.8]
        return np.mean([part / part.sum() for part in parts], axis=0)

    def chosen(self, count: int, rng: np.random.Generator) -> Worlds:
        """Return one world from each of `count` strata, in their order."""
        marks = (np.arange(count) + rng.random(count)) / count
        rows = picked(self._wanted[None], 0, marks)
        weights = self.worlds.weights[rows] / self._wanted[rows]
        return self.worlds.take(rows, weights / weights.sum())

    def draw_error(self, values: Array) -> Array:
        """Return the error that the laws' own draws leave in a mean of values, (strata, ...)."""
        if all(law.exact for law in self.laws):
            return np.zeros(values.shape[1:])
        strata = ((np.cumsum(self._wanted) - self._wanted / 2) * len(values)).astype(int)
        batches = self.worlds.draws * min(BATCHES, self.draws) // self.draws
        shares = np.zeros((batches.max() + 1, len(values)))
        np.add.at(shares, (batches, strata), self.worlds.weights)
        return jackknife_error(left_out(np.tensordot(shares, values, 1), shares.sum(axis=1)))


def _danger(worlds: Worlds) -> Array:
    """Return a smooth stand-in for the probability that the structure falls if left alone."""
    structure, failed = worlds.structure, []
    for kind in range(len(structure.kinds)):
        paths, weights, _ = worlds.paths(kind, False, kind, 96)
        spans = (paths.lives / structure.service_life).clip(0, 1e6)
        failed.append((weights / (1 + spans**4)).sum(axis=1))
    each = np.array(failed)[structure.kind_of]
    loads = [each[members].sum(axis=0) / fatal for members, fatal in structure.logic]
    return np.sum(loads, axis=0) ** 2 + 1e-99
