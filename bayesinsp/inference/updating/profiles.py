"""One history's probability at each rate constant, with the stress integrated out.

The initial size is integrated out too where its distribution is known. Otherwise there is one
profile for each size on a grid, which the model weighs by its own parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.likelihoods.service.cells import FAR, cells_of, grouped
from bayesinsp.likelihoods.service.histories import Spell
from bayesinsp.likelihoods.service.scatter import stress_in_rate, stress_shifts
from bayesinsp.likelihoods.service.spells import GrowthSpells

LONE_SCORES, ROW_SCORES = np.linspace(-5.0, 5.0, 81), np.linspace(-4.5, 4.5, 31)
STRESS_SCORES = np.linspace(-5.0, 5.0, 51)
ROW_CELLS = 28
GRID_STEP, PINNED_STEP = 0.15, 0.05

Profile = tuple[Array, Array]  # edges of the log rate constant, and the weight between them


def rate_location(law: GrowthLaw) -> Array:
    return law.form.rate_scatter.location_and_spread(law)[0]


def start_grid(guide: GrowthLaw, free: Sequence[str], spells: Sequence[Spell]) -> Array | None:
    """Return values of the start's own coordinate, closest in the middle, if any are needed."""
    kind, initial = guide.form.initial, INITIALS[guide.form.initial]
    if kind == "constant" or (kind != "span" and not initial.domains.keys() & set(free)):
        return None
    centres, widths = initial.location_and_spread(guide)
    ends = centres + widths * initial.noise.from_scores(np.array([-4.5, 5.0]))
    ends = np.array([np.quantile(ends[:, 0], 0.03), np.quantile(ends[:, 1], 0.97)])
    middle, scale = np.median(centres), 2 * np.median(widths)
    low, high = np.arcsinh((ends - middle) / scale)
    pinned = any(group.pins > 1 for group in grouped(spells))
    count = int((high - low) / (PINNED_STEP if pinned else GRID_STEP)) + 2
    return middle + scale * np.sinh(np.linspace(low, high, count))


def profiles(
    likelihood: GrowthSpells, spell: Spell, guide: GrowthLaw, centre: GrowthLaw, grid: Array | None
) -> tuple[list[Profile], float]:
    """Return the spell's profiles under the law `centre`, and the log of their common factor."""
    group = next(grouped([spell]))
    if grid is None:
        nodes, count = likelihood.rule(guide, group)
        initial, stress, shares = nodes.initial, nodes.stress, nodes.weights
    else:
        load, count = centre.form.load, ROW_CELLS
        noded = load is not None and load.stress_cov > 0 and not stress_in_rate(centre)
        stress = STRESS_SCORES if noded else np.zeros(1)
        shares = special.softmax(-(stress**2) / 2)
        initial, stress = np.repeat(_scores(centre, grid), len(stress)), np.tile(stress, len(grid))
    cohort = centre.cohort(initial, stress)
    cells = cells_of(cohort, group, likelihood.inspection, count)
    shifts, chances = stress_shifts(centre)
    loads = (cohort.rate_location - rate_location(centre)).reshape(-1, 1, 1) + shifts.T
    own, rows = cells.edges[0], 1 if grid is None else len(grid)
    edges = np.where(np.abs(own) < FAR, own - loads, own).reshape(rows, -1, own.shape[-1])
    weights = np.repeat(cells.weights[0, :, 0], shifts.size, axis=0)
    weights = weights.reshape(rows, edges.shape[1], -1)
    shares, scores = (
        np.outer(shares, chances).reshape(-1, 1),
        LONE_SCORES if rows == 1 else ROW_SCORES,
    )
    merged = [_merged(*row, shares, scores) for row in zip(edges, weights, strict=True)]
    return merged, float(cells.log_scale[0, 0])


def _scores(law: GrowthLaw, grid: Array) -> Array:
    """Return the normal scores that give these starts."""
    initial = INITIALS[law.form.initial]
    centre, width = initial.location_and_spread(law)
    z = ((grid - centre) / width)[0]
    below, above = initial.noise.log_cdf(z), initial.noise.log_survival(z)
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def _merged(edges: Array, weights: Array, shares: Array, scores: Array) -> Profile:
    """Average the profiles of several nodes, on edges that follow where their weights change."""
    if len(edges) == 1:
        return edges[0], weights[0]
    jumps = shares * np.abs(np.diff(weights, prepend=0.0, append=0.0))
    usable, common = (np.abs(edges) < FAR) & (jumps > 0), np.array([-1.0, 1.0])
    if usable.any():
        order = np.argsort(edges[usable])
        places, sums = edges[usable][order], np.cumsum(jumps[usable][order])
        common = np.interp(special.ndtr(scores) * sums[-1], sums, places)
        common = np.unique(np.append(common, places[[0, -1]]).round(9))
    lows, highs, masses = edges[:, :-1].ravel(), edges[:, 1:].ravel(), (shares * weights).ravel()
    lows, highs, masses = lows[masses > 0], highs[masses > 0], masses[masses > 0]
    inside = [
        masses @ np.maximum(np.minimum(highs, high) - np.maximum(lows, low), 0.0) / (high - low)
        for low, high in pairwise(common)
    ]
    ends = masses[lows <= -FAR].sum(), masses[highs >= FAR].sum()
    return np.concatenate([[-FAR], common, [FAR]]), np.array([ends[0], *inside, ends[1]])
