"""Importance weights on draws, and resampling by them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array

MOST_PARETO_K = 0.5  # beyond it the weights have no finite variance


@dataclass(frozen=True, eq=False)
class Weights:
    """Importance weights that sum to 1, in the order of the chains."""

    shares: Array
    pareto_k: float

    @classmethod
    def from_logs(cls, logs: Array) -> Weights:
        logs = np.where(np.isnan(logs), -np.inf, logs)
        if not np.isfinite(logs.max()):
            return cls(np.full(len(logs), 1 / len(logs)), np.inf)
        logs = np.maximum(logs - logs.max(), -700.0)
        shares = np.exp(logs)
        return cls(shares / shares.sum(), _pareto_k(logs))

    @property
    def effective(self) -> float:
        """How many equally weighted draws would be as good."""
        return float(1 / np.sum(self.shares**2))

    def reliable(self, least: float) -> bool:
        return self.pareto_k <= MOST_PARETO_K and self.effective >= least

    def resampled(self, chains: int) -> np.ndarray:
        """Return about `effective` draws, as (chain, draw).

        They stay in order, so a repeated draw shows as autocorrelation in every later error.
        """
        count = chains * max(int(self.effective) // chains, 1)
        index = np.searchsorted(np.cumsum(self.shares), (np.arange(count) + 0.5) / count)
        return np.minimum(index, len(self.shares) - 1).reshape(chains, -1)


def resampled(logs: Array, rng: np.random.Generator) -> np.ndarray:
    """Return as many draws of each chain as it has, by their log weights, and in their order."""
    running = special.softmax(np.fmax(logs, -1e300), axis=1).cumsum(axis=1)
    marks = (np.arange(logs.shape[1]) + rng.random((len(logs), 1))) / logs.shape[1]
    index = [np.searchsorted(*chain) for chain in zip(running, marks, strict=True)]
    return np.minimum(index, logs.shape[1] - 1)


def _pareto_k(logs: Array) -> float:
    """Return the shape of the weights' upper tail (Vehtari and others); -inf if they are level."""
    from arviz_stats.base import array_stats

    tail = int(min(len(logs) / 5, 3 * np.sqrt(len(logs))))
    if np.partition(logs, -tail - 1)[-tail - 1] > -0.01:
        return -np.inf
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            shape = array_stats.pareto_khat(np.exp(logs)[None], r_eff=1.0, tail="right")
    except ValueError:
        return np.inf
    return float(np.nan_to_num(shape, nan=np.inf, posinf=np.inf))
