"""A mean over draws, with its error from the draws, from their choice and from the paths.

Every part is a weighted sum of the values, so it can be gathered in blocks, and an estimate can be
priced, or taken from another, with its error intact.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import BATCHES, jackknife_error, left_out
from bayesinsp.integration.strata import Strata

# Rows of an estimate: the mean; contrasts whose squares add up to the variance from the choice of
# draws, and to that from the paths; and the mean without each batch of draws.
CHOICE, PATHS = slice(1, 1 + BATCHES), slice(1 + BATCHES, 1 + 2 * BATCHES)
DRAWS = slice(1 + 2 * BATCHES, None)


@dataclass(frozen=True, eq=False)
class Estimate:
    rows: Array

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(self.rows[:, *(index if isinstance(index, tuple) else (index,))])

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.rows - other.rows)

    def __matmul__(self, prices: Array) -> Estimate:
        return Estimate(self.rows @ prices)

    @property
    def mean(self) -> Array:
        return self.rows[0]

    @property
    def error(self) -> Array:
        """The whole standard error. Batches of draws differ by their paths too."""
        own = self._batch_error if len(self.rows[DRAWS]) else self.path_error
        return np.hypot(own, self.choice_error)

    @property
    def choice_error(self) -> Array:
        """The part that more strata would remove."""
        return np.linalg.norm(self.rows[CHOICE], axis=0)

    @property
    def path_error(self) -> Array:
        """The part that more paths would remove."""
        return np.linalg.norm(self.rows[PATHS], axis=0)

    @property
    def draw_error(self) -> Array:
        """The part that more draws would remove."""
        rest = np.sqrt(np.maximum(self.error**2 - self.path_error**2, 0.0))
        return np.minimum(self._batch_error, rest)

    @property
    def _batch_error(self) -> Array:
        return jackknife_error(self.rows[DRAWS]) if len(self.rows[DRAWS]) else 0 * self.mean


@dataclass(frozen=True, eq=False)
class Averager:
    """Averages values of which each stratum has `replicates` in a row, on independent paths."""

    strata: Strata
    replicates: int = 1

    def __call__(self, values: Array) -> Estimate:
        return self.gathered([(slice(None), values)])

    def gathered(self, parts: Iterable[tuple[slice, Array]]) -> Estimate:
        """Return the estimate from values that are worked out part by part."""
        sums: Any = 0.0
        for part, values in parts:
            whole = len(values) == self._matrix.shape[1]
            matrix = self._matrix if whole else self._matrix[:, part]
            sums = sums + matrix @ values.reshape(len(values), -1)
        if self.strata.batches is not None:
            sums[DRAWS] = left_out(sums[DRAWS], self.strata.batches.sum(axis=1))
        return Estimate(sums.reshape(len(sums), *values.shape[1:]))

    @cached_property
    def _matrix(self) -> Any:
        from scipy import sparse

        strata, replicates = self.strata, self.replicates
        index, weights = np.arange(len(strata.weights)), strata.weights
        signed = weights * np.random.default_rng(0).choice([-1.0, 1.0], len(index))

        def dealt(rows: Any, columns: Any, values: Any, each: int = 1) -> Any:
            rows, columns, values = map(np.ravel, np.broadcast_arrays(rows, columns, values))
            places, shape = (rows[values != 0] % BATCHES, columns[values != 0]), len(index) * each
            return sparse.coo_array((values[values != 0], places), shape=(BATCHES, shape))

        # Second differences between neighbouring strata show the scatter within one.
        near = index.clip(1, len(index) - 2) + np.array([[-1], [0], [1]])
        within = signed * np.sqrt((1 - 1 / strata.counts) / 6) * (len(index) > 2)
        choice = dealt(index, near, np.outer([1, -2, 1], within))
        own = np.arange(replicates)
        apart = (np.eye(replicates) - 1 / replicates) / np.sqrt(replicates * max(replicates - 1, 1))
        rows, columns = index + own[:, None, None], replicates * index + own[:, None]
        paths = dealt(rows, columns, apart[..., None] * signed, replicates)
        parts = [sparse.coo_array(weights[None]), choice, strata.batches]
        mean, choice, *draws = (
            sparse.kron(part, np.full((1, replicates), 1 / replicates), "coo")
            for part in parts
            if part is not None
        )
        return sparse.vstack([mean, choice, paths, *draws], format="csc")
