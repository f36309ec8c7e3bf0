"""Which draws to keep when there are too many: above all, those under which details fail early."""

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.law import GrowthLaw

MOST_DRAWS = 2**19
KERNEL_VALUES = 30_000_000  # draws times segments, where every draw needs a kernel of its own
STEPS = np.array([0.0, 1.0, 2.0, 3.0, 1.0, 2.0, 3.0])  # in normal scores, towards early failure
SIDES = np.array([1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0])  # a high score may mean a small crack


def segments(law: GrowthLaw) -> int:
    """Return how many values of the kernel each draw needs."""
    return len(law.form.drive.knots) if law.varies("exponent") else 1


def affordable_draws(law: GrowthLaw) -> int:
    return min(MOST_DRAWS, KERNEL_VALUES // segments(law))


def focus(law: GrowthLaw, service_life: float, interventions: int) -> Array:
    """Return the probability with which to pick each draw. Weights undo the preference.

    Half goes by the draws' own weights, and half by a rough probability of failure within one
    interval, within the service life, and in between.
    """
    if law.draws == 1:
        return np.ones(1)
    kept = slice(None, None, -(-law.draws // affordable_draws(law)) if law.weights is None else 1)
    part, ages = law.take(kept), np.geomspace(service_life / (interventions + 1), service_life, 3)
    risks = np.empty((part.draws, len(ages)))
    for rows, block in part.blocks(len(STEPS) * len(ages) + segments(law)):
        cohort = block.cohort(SIDES * STEPS, STEPS)
        failed = cohort.noise.survival(cohort.standardised(cohort.span, ages))
        risks[rows] = (failed * np.exp(-(STEPS[:, None] ** 2))).sum(axis=1) + 1e-200
    chances = np.zeros(law.draws)
    chances[kept] = part.shares * (1 + (risks / part.mean(risks)).mean(axis=1))
    return chances / chances.sum()
