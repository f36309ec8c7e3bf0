"""Summaries over campaigns, each with its standard error.

Values are (cases, replications), with NaN where there is none. The cases of one replication share
their random numbers, so it is the replications that count as independent.
"""

import math

import numpy as np

from bayesinsp.core.arrays import Array


def summary(values: Array, kind: str | float) -> tuple[float, float]:
    """Return the "mean", the "sd" or the quantile at a probability, and its standard error."""
    if not np.isfinite(values).any():
        return math.nan, math.nan
    if kind == "mean":
        return mean(values)
    return _deviation(values) if kind == "sd" else _quantile(values, float(kind))


def mean(values: Array) -> tuple[float, float]:
    """Return the mean of the finite values, and its standard error.

    >>> np.round(mean(np.array([[1.0, 3.0, np.nan]])), 6)
    array([2., 1.])
    """
    present = np.isfinite(values)
    used = int(present.any(axis=0).sum())
    if not used:
        return math.nan, math.nan
    kept = values[present]
    centre = float(kept.mean() if np.ptp(kept) else kept[0])
    if used < 2:
        return centre, math.nan
    sums = np.where(present, values - centre, 0.0).sum(axis=0)
    return centre, float(math.hypot(*sums) * math.sqrt(used / (used - 1)) / kept.size)


def _deviation(values: Array) -> tuple[float, float]:
    count = np.isfinite(values).sum()
    if count < 2:
        return math.nan, math.nan
    variance, error = mean((values - mean(values)[0]) ** 2 * count / (count - 1))
    return math.sqrt(variance), error / (2 * math.sqrt(variance)) if variance else 0.0


def _quantile(values: Array, probability: float) -> tuple[float, float]:
    """The error is a quarter of the gap between the quantiles two standard errors to each side."""
    present = np.isfinite(values)
    kept = values[present]
    centre = float(np.quantile(kept, probability))
    error = mean(np.where(present, values <= centre, np.nan))[1]
    if math.isnan(error):
        return centre, error
    error = max(error, math.sqrt(probability * (1 - probability) / kept.size))
    ends = np.clip([probability - 2 * error, probability + 2 * error], 0, 1)
    return centre, float(np.ptp(np.quantile(kept, ends)) * error / np.ptp(ends))


def largest_share(values: Array) -> float:
    """Return the part of the sum of magnitudes that the largest value holds."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(sizes.max() / sizes.sum()) if sizes.any() else 0.0
