"""Nodes over a unit's scores, placed where its measured sizes put them.

Each measured size, or a failure, asks for a pace, given the other scores. Taken as linear in those,
the paces that are asked for give the scores a normal posterior, which serves as an importance
sampler. Its first axis runs along what is left to chance of the remaining life.
"""

from __future__ import annotations

import numpy as np

from bayesinsp.core.arrays import Array, turned
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.nodes import Nodes
from bayesinsp.likelihoods.service.histories import Alike

STEP, FAR = 0.2, 40.0  # in scores: of a difference quotient, and the most that a pace counts for


def fitted_nodes(law: CrackLaw, spell: Alike, size_sd: float, plain: Nodes) -> Nodes:
    """Move standard normal nodes, whose first axis is the finest, to one spell's posterior."""
    measured, failed, axes = np.flatnonzero(spell.measured), spell.failed, law.dimensions - 1
    sizes = np.append(spell.sizes[0, measured], np.inf)
    ages = np.append(spell.ages[0, measured], spell.ends)
    pins, stencil = len(measured) + failed, STEP * np.eye(axes, axes + 1)[:, None]
    centre = np.zeros((law.draws, axes))
    for _ in range(1 if pins == 1 and law.scatter.axes == 0 else 4):
        cohort = law.cohort(centre.T[..., None] + stencil)
        error = np.append(np.ones(len(measured)), 0.0) * np.hypot(
            size_sd, cohort.blur[..., None] * sizes.clip(0, law.critical_size)
        )
        low, high = (
            cohort.scores(cohort.pace_to(sizes + side * error, ages)).clip(-FAR, FAR)
            for side in (-1, 1)
        )
        asked, errors = (low + high) / 2, (high - low)[:, -1, :pins] / 2 + 1e-4
        slopes = (asked[:, :-1] - asked[:, -1:]) / STEP  # (draws, axes, records)
        moves, future = slopes[..., :pins], slopes[..., -1] - slopes[..., max(len(measured) - 1, 0)]
        gains = np.linalg.solve(
            moves.mT @ moves + 1 + errors[..., None] ** 2 * np.eye(pins), moves.mT
        )
        misses = asked[:, -1:, :pins] - centre[:, None] @ moves
        centre += (-(misses @ gains)[:, 0] - centre).clip(-3, 3)
    factor = np.linalg.cholesky((1 + 1e-7) * np.eye(axes) - moves @ gains)
    offsets = turned(np.moveaxis(plain.scores, 0, -1), future[:, None] @ factor)
    scores: Array = centre[:, None] + offsets @ factor.mT
    logs = ((offsets**2).sum(axis=-1) - (scores**2).sum(axis=-1)) / 2
    logs += np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return Nodes(np.moveaxis(scores, -1, 0), plain.weights * np.exp(logs))
