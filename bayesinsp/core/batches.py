"""The Monte Carlo error of anything worked out from draws: a jackknife over runs of them.

Draws stand in the order of their chains, so a long run counts as independent of the others. It is
here, and not in `integration`, because a law states the error of its own means.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array

BATCHES = 64


def batch_edges(draws: int, most: int = BATCHES) -> Any:
    """Return where each run of draws starts, and where the last one ends."""
    count = min(most, draws)
    return np.arange(count + 1) * draws // count


def left_out(sums: Array, weights: Array) -> Array:
    """Return the mean without each batch in turn, from each one's weighted sum and its weight."""
    others = np.maximum(weights.sum() - weights, 1e-300)
    return (sums.sum(axis=0) - sums) / others.reshape((-1,) + (1,) * (sums.ndim - 1))


def jackknife_error(replicates: ArrayLike) -> Array:
    """Return an estimate's standard error, from its values without each batch in turn.

    >>> draws = np.array([1.0, 2.0, 3.0, 6.0])
    >>> float(jackknife_error(left_out(draws, np.ones(4))).round(4))  # their deviation over 2
    1.0801
    """
    values = np.asarray(replicates, dtype=np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        scale = np.maximum(np.abs(values).max(axis=0), 1e-300)
        error = scale * np.std(values / scale, axis=0) * np.sqrt(len(values) - 1)
    return np.where(np.isnan(error), np.inf, error)
