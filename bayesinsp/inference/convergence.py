"""R-hat and the effective sample size of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

A test holds these to ArviZ's, whose import takes longer than a whole small study.
"""

import numpy as np
from numpy import fft
from scipy import special

from bayesinsp.core.arrays import Array


def rhat_and_size(values: Array) -> tuple[float, float]:
    """Return the rank-normalised R-hat of (chain, draw), and its least bulk or tail size."""
    if np.isnan(values).any():
        return np.nan, np.nan
    half = values.shape[1] // 2
    split = np.vstack([values[:, :half], values[:, -half:]])
    bulk, folded = _scores(split), _scores(np.abs(split - np.median(split)))
    tails = [split <= end for end in np.quantile(values, [0.05, 0.95])]
    return max(_rhat(bulk), _rhat(folded)), min(map(_size, (bulk, *tails)))


def _scores(values: Array) -> Array:
    """Return the normal score of each value's rank; ties share theirs."""
    _, places, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[places].reshape(values.shape)


def _rhat(values: Array) -> float:
    between, within = values.mean(axis=1).var(ddof=1), values.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / values.shape[1] + between / within))


def _size(values: Array) -> float:
    """Sum the autocorrelations in pairs while those are positive, and keep them from rising."""
    if values.min() == values.max():
        return values.size
    length, means = values.shape[1], values.mean(axis=1, keepdims=True)
    padded = 2 ** (2 * length - 1).bit_length()
    power = (np.abs(fft.rfft(values - means, padded)) ** 2).mean(axis=0)
    covariances = fft.irfft(power, padded)[:length] / length
    lost = covariances[0] * length / (length - 1) - covariances
    correlations = np.append(1.0, 1 - lost[1:] / (covariances[0] + means.var(ddof=1)))
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    last = np.argmax(np.append(pairs[:-1] <= 0, True))
    next_one = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + next_one
    return float(values.size / max(time, 1 / np.log10(values.size)))
