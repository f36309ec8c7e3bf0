"""What can be believed about one detail, as a graph that its inspections move through.

A *node* holds the masses that a history of outcomes leaves on the paths. Histories of one age that
leave nearly the same risks share a node, so the graph stays small; a few steps need no sharing.
Worlds are gathered into *classes*, and a node knows its probabilities in each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, spatial

from bayesinsp.core.arrays import Array
from bayesinsp.planning.system.structure import Structure
from bayesinsp.planning.system.worlds import Pool

SKIPPED, CLEAR, FOUND = range(3)
REACHED, FAILED, FAILING, LAST, FINDING = range(5)
AHEAD = np.array([0.03, 0.13, 0.3, 0.6])  # shares of the service life over which risks are compared
SURPRISE = 1e-9  # of an outcome that no path allows, but which a real detail may still give


@dataclass(frozen=True, eq=False)
class Layer:
    """A detail's nodes during one step. Node 0 is new, and the original detail's come last."""

    nodes: Any  # their rows in `Beliefs`
    next: Any  # (outcomes, nodes): the place in the next layer, before any repair


class Beliefs:
    """The graph of one kind of detail, from the pools of the first detail and of a repaired one.

    `joint` is (5, nodes, classes): the probability of a node's histories; of those and a failure
    by now, by the next step, and by the end of a last step; and of those and a find at the next.
    """

    def __init__(
        self, structure: Structure, fatal: bool, pools: Any, shares: Array, usual: float, most: int
    ) -> None:
        """A `fatal` detail's failure is the structure's. `usual` is a risk worth inspecting for."""
        self.structure, self.fatal, self._usual = structure, fatal, usual
        first = list(self._grown(pools[0], shares, most, structure.steps))
        later = list(self._grown(pools[1], shares, max(most // 6, 9), structure.steps - 1))
        joint, self._marks, moves = zip(*later, *first, strict=True)
        self.joint = np.concatenate(joint, axis=1)
        self._starts = starts = np.cumsum([0, *map(len, self._marks)])
        self.layers = []
        for step in range(structure.steps):
            block = len(later) + step
            nodes = np.r_[: starts[step], starts[block] : starts[block + 1]]
            onward = [moves[age] + starts[age + 1] for age in range(step)]
            self.layers.append(Layer(nodes, np.hstack([*onward, moves[block] + starts[step + 1]])))

    def ages(self, steps_old: int) -> Array:
        """Return a node's age, and those by which the risks of failure tell it from others."""
        ahead = np.append(0, np.ceil(self.structure.steps * AHEAD))
        return np.minimum((steps_old + ahead) * self.structure.step, self.structure.service_life)

    def nearest(self, step: int, steps_old: int, failed: Array) -> int:
        """Return the place in a layer for a detail that has failed by its `ages` with these."""
        block = steps_old + (self.structure.steps - 1) * (steps_old == step)
        if self.fatal:
            failed = (failed - failed[0]) / max(1 - failed[0], 1e-300)
        gaps = ((self._marks[block] - self._marked(failed[1:])) ** 2).sum(axis=1)
        return int(self._starts[steps_old] + gaps.argmin())

    def _marked(self, failed: Array) -> Array:
        return np.log((failed + self._usual / 30) / (1.1 - failed))

    def _grown(self, pool: Pool, shares: Array, most: int, ages: int) -> Any:
        """Yield, for each age, the nodes' joint probabilities, marks and onward moves."""
        step, times, lives = self.structure.step, self.structure.times, pool.lives.ravel()
        masses, weights, ones = pool.masses.reshape(1, -1), np.ones(1), np.ones(len(lives))
        prior, by_class = np.repeat(shares, pool.lives.shape[1]), (-1, *pool.lives.shape)
        marks = self._marked((masses * prior) @ (lives[:, None] <= self.ages(0)[1:]))
        for age in range(ages):
            ends = np.array([age or -1, age + 1, age + (times[-1] - times[-2]) / step]) * step
            failed = lives <= ends[:, None]
            kept = 1.0 - self.fatal * failed[1]
            miss = pool.misses[:, min(age + 1, len(times) - 2)].ravel()
            alarming = 1e-6 + 1 / (1 + (lives / ends[1]).clip(0, 1e3) ** 8)
            outcomes = kept * np.array([ones, miss, 1 - miss])
            outcomes += SURPRISE * np.array([1e-9 * ones, 1e-9 + ~failed[1], alarming])
            asked = np.vstack([ones, failed, outcomes[FOUND]]).reshape(by_class).swapaxes(0, 1)
            joint = asked @ masses.reshape(by_class).transpose(1, 2, 0)
            asked = np.vstack([ones, lives <= self.ages(age + 1)[1:, None]])
            sums = (masses @ (outcomes[:, None] * asked * prior).mT).reshape(-1, len(asked))
            onward = self._marked(sums[:, 1:] / sums[:, :1])
            # Histories count as often as a policy that inspects where the risk is would meet them.
            risks = (sums[:, 2] / sums[:, 0])[: len(weights)] / self._usual
            often = (0.61 - 0.6 / (1 + risks**2)) * min(1, 30 / self.structure.steps)
            met = (np.array([1 - often, often, often]) * weights).ravel() * sums[:, 0] + 1e-200
            moves = _gathered(onward, met, most)
            yield joint.transpose(1, 2, 0), marks, moves.reshape(3, -1)
            weights = np.bincount(moves, met)
            mixing = sparse.csr_array((met / weights[moves], (moves, np.arange(len(moves)))))
            marks = mixing @ onward
            mixing.data /= sums[mixing.indices, 0]
            masses = mixing @ (outcomes[:, None] * masses).reshape(len(moves), -1)


def _gathered(marks: Array, weights: Array, most: int) -> Any:
    """Return each point's node. The nodes are the points that are weighty, or far from any such."""
    if len(marks) <= most:
        return np.arange(len(marks))
    gaps, near = spatial.KDTree(marks).query(marks, 6)
    ranks = weights.argsort().argsort()
    gaps = np.where(ranks[near] > ranks[:, None], gaps, 2 * gaps[:, -1:] + 1e-9).min(axis=1)
    kept = np.argsort(gaps * weights**0.35)[-most:]
    return np.unique(spatial.KDTree(marks[kept]).query(marks)[1], return_inverse=True)[1]
