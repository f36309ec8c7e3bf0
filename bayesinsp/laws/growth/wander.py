"""How a crack wanders about its curve.

Along its path a crack meets faster and slower material: its pace varies as white noise in the
logarithm of its size. The noise is tied so that it adds nothing to the specimen's life, which the
specimen's rate therefore reproduces. Only its slowest waves are kept; what is faster cannot be
told from reading error, and is counted with that.
"""

from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.kernel import Kernel

WAVES = 8
CELLS = 64
FINEST_READING = 1e-4  # added to the reading error, so that exact curves have a posterior too
NOISE = {"reading_sd": (0.001, 0.1), "wander_sd": (0.002, 0.15)}  # central 95% of their priors


def wander_basis(
    kernel: Kernel, log_starts: Array, log_end: float, log_top: float, index: Any, damages: Array
) -> Array:
    """Return the damage by which a crack leads its curve, per unit wave: (readings, WAVES).

    Each reading has its specimen's `index` and the `damages` on that one's curve. The waves span
    the sizes from each start to `log_top`, and a life ends at `log_end`.
    """
    spans = np.maximum(log_top - log_starts, 1e-6)
    grid = kernel.damage(log_starts[:, None] + spans[:, None] * np.linspace(0, 1, CELLS + 1))
    phases = np.pi * np.outer((np.arange(CELLS) + 0.5) / CELLS, np.arange(1, WAVES + 1))
    paces = np.sqrt(2) * np.cos(phases)
    steps = np.diff(grid)[..., None] * paces
    leads = np.cumsum(steps, axis=1) - steps

    def lead(rows: Any, damage: Array) -> Array:
        place = (kernel.log_size(damage) - log_starts[rows]) / spans[rows]
        cell = (place * CELLS).clip(0, CELLS - 1).astype(np.intp)
        return leads[rows, cell] + (damage - grid[rows, cell])[:, None] * paces[cell]

    ends = np.maximum(kernel.damage(np.array([log_end])), grid[:, 2])
    ties = lead(np.arange(len(ends)), ends) / np.maximum(ends - grid[:, 0], 1e-300)[:, None]
    return lead(index, damages) - (damages - grid[index, 0])[:, None] * ties[index]
