"""Quadrature over what scatters between units besides the rate: the initial size and the stress."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.scatter import INITIALS

if TYPE_CHECKING:
    from bayesinsp.laws.growth.law import GrowthLaw

REACH = 7.5  # of the quadrature in normal scores; 3e-14 of the probability lies beyond each end
FINEST_STEP, COARSEST_STEP = 0.02, 0.75
FEW_DRAWS = 500  # with more, a coarser rule is used, which is good to about 0.1%
COARSE_REACH, COARSENING = 6.0, 1.5
MANY_NODES = 200
BIN_SHARE, NARROWEST_BIN = 0.2, 0.004  # of the rate's spread; and in ln(life)


@dataclass(frozen=True, eq=False)
class Nodes:
    """A quadrature rule over the normal scores of a unit's initial size and stress factor."""

    initial: Array
    stress: Array
    weights: Array
    jump: float | None = None  # the score from which cracks grow, where only one thing scatters


def score_axis(step: float, reach: float, jump: float | None) -> Array:
    """Return evenly spaced scores. A jump falls midway between two, where it does least harm."""
    count = int(reach / step)
    offset = 0.0 if jump is None else jump % step - step / 2
    return offset + step * np.arange(-count, count + 1.0)


def shares_paths(law: GrowthLaw) -> bool:
    """Tell whether a crack of a given rate grows alike under every draw."""
    names = {"exponent", *INITIALS[law.form.initial].domains} - {"correlation"}
    return all(len(law.column(name)) == 1 for name in names)


@dataclass(frozen=True, eq=False)
class Rule:
    """Chooses the nodes once, from a few draws, for a law and all the blocks cut from it.

    The trapezoid rule in normal scores converges geometrically, once one step moves the log life
    by less than about the rate's own spread.
    """

    law: GrowthLaw
    coarse: bool

    @property
    def reach(self) -> float:
        return COARSE_REACH if self.coarse else REACH

    @cached_property
    def nodes(self) -> Nodes:
        form = self.law.form
        random = [form.initial != "constant", form.load is not None and form.load.stress_cov > 0]
        jump = self._jump() if sum(random) == 1 else None
        axes = [
            score_axis(self._step(axis), self.reach, jump) if random[axis] else np.zeros(1)
            for axis in (0, 1)
        ]
        initial, stress = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        squares = initial**2 + stress**2
        inside = squares <= self.reach**2
        weights = np.exp(-squares[inside] / 2)
        return Nodes(initial[inside], stress[inside], weights / weights.sum(), jump)

    @cached_property
    def merged(self) -> tuple[Array, Array] | None:
        """Return few values of ln(life times rate constant), and weights, that stand for the nodes.

        Nodes of nearly equal life become two points with their mean and variance. That is possible
        where a node's life depends on the draw through the rate constant alone.
        """
        law, nodes = self.law, self.nodes
        if len(nodes.weights) < MANY_NODES or law.form.initial == "span" or not shares_paths(law):
            return None
        location, spread = law.form.rate_scatter.location_and_spread(law)
        cohort = law.take(slice(1)).cohort(nodes.initial, nodes.stress)
        with np.errstate(divide="ignore"):
            logs = (np.log(cohort.span) - cohort.rate_location + location[0])[0]
        ends = [nodes.weights[logs == end].sum() for end in (-np.inf, np.inf)]
        weights, logs = nodes.weights[np.isfinite(logs)], logs[np.isfinite(logs)]
        width = max(BIN_SHARE * spread.min(), NARROWEST_BIN)
        bins = np.unique(logs // width, return_inverse=True)[1]
        totals = np.bincount(bins, weights)
        if 4 * len(totals) > len(nodes.weights):
            return None
        means = np.bincount(bins, weights * logs) / totals
        sds = np.sqrt(np.bincount(bins, weights * (logs - means[bins]) ** 2) / totals)
        points = np.concatenate([means - sds, means + sds, [-np.inf, np.inf]])
        return points, np.concatenate([totals / 2, totals / 2, ends])

    def _jump(self) -> float | None:
        """Return the score at which the first draw's cracks pass the threshold, if any does."""
        load, law, ends = self.law.form.load, self.law.take(slice(1)), (-REACH, REACH)
        if load is None or not load.threshold:
            return None
        for _ in range(3):
            scores = np.linspace(*ends, 101)
            changes = np.flatnonzero(np.diff(np.isinf(law.cohort(scores, scores).span[0])))
            if not len(changes):
                return None
            ends = scores[changes[0]], scores[changes[0] + 1]
        return float(np.mean(ends))

    def _step(self, axis: int) -> float:
        scores = np.zeros((2, 7))
        scores[axis] = np.arange(-2.0, 5.0)
        cohort = self.law.cohort(*scores)
        with np.errstate(invalid="ignore"):
            moves = np.abs(np.diff(cohort.standardised(cohort.span, 1.0), axis=1))
        moves = np.where(np.isfinite(moves), moves, 0.0).max(axis=1, initial=0.0)
        sharpness = 1.0 if self.law.form.rate == "lognormal" else 2.0
        step = 1.0 / np.hypot(1.0, sharpness * np.quantile(moves, 0.9))
        load = self.law.form.load
        if load is not None and (load.threshold > 0 or load.toughness is not None):
            both = load.stress_cov > 0 and self.law.form.initial != "constant"
            step = min(step, 0.1 if both else 0.0)  # a jump, which a second axis helps to smooth
        step = float(np.clip(step, FINEST_STEP, COARSEST_STEP))
        return min(step * COARSENING, 1.0) if self.coarse else step
