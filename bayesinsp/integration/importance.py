"""Importance sampling of a new unit's scores, from normals that cover its failures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.nodes import lattice

WIDE = 3.0  # the deviation of the component that finds failures wherever they are
TYPICAL_SHARE, WIDE_SHARE = 0.3, 0.06
COMPONENTS = 5
FITTED_POINTS = 1500
CHUNK = 8000  # points made at once, which stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Proposal:
    """One component is the scores' own distribution, so no weight can be large."""

    shares: Array  # (components,)
    means: Array  # (components, dimensions)
    covariances: Array

    @classmethod
    def broad(cls, dimensions: int) -> Proposal:
        identity = np.eye(dimensions)
        return cls(
            np.array([TYPICAL_SHARE, 1 - TYPICAL_SHARE]),
            np.zeros((2, dimensions)),
            np.stack([identity, min(WIDE, 1 + 6 / dimensions) ** 2 * identity]),
        )

    @classmethod
    def fitted(cls, scores: Array, importance: Array) -> Proposal:
        """Fit the mixture to `scores`, of shape (dimensions, points), weighted by `importance`."""
        broad = cls.broad(len(scores))
        total = np.cumsum(importance)
        if not total[-1] > 0:
            return broad
        marks = (np.arange(FITTED_POINTS) + 0.5) / FITTED_POINTS * total[-1]
        core = _clustered(scores[:, np.searchsorted(total, marks)])
        return cls(
            np.append([TYPICAL_SHARE, WIDE_SHARE], (1 - TYPICAL_SHARE - WIDE_SHARE) * core.shares),
            np.concatenate([broad.means, core.means]),
            np.concatenate(
                [broad.covariances, 1.3 * core.covariances + 0.06 * np.eye(len(scores))]
            ),
        )

    @property
    def dimensions(self) -> int:
        return self.means.shape[1]

    def points(self, shifts: Array, count: int) -> tuple[Array, Array]:
        """Return a randomly shifted lattice of `count` points for each row of uniform `shifts`.

        The scores are (dimensions, rows, count). Weighted sums over a row are unbiased.
        """
        step = max(1, CHUNK // count)
        parts = [
            self._points(shifts[row : row + step], count) for row in range(0, len(shifts), step)
        ]
        scores, weights = zip(*parts, strict=True)
        return np.concatenate(scores, axis=1), np.concatenate(weights)

    def _points(self, shifts: Array, count: int) -> tuple[Array, Array]:
        uniform = lattice(shifts, count)
        edges = np.append(0.0, np.cumsum(self.shares))
        component = np.searchsorted(edges[1:-1], uniform[0], side="right")
        uniform[0] = (uniform[0] - edges[component]) / self.shares[component]
        normal = special.ndtri(np.clip(uniform, 1e-16, 1 - 1e-16))
        scores = np.empty(normal.shape)
        for row in range(self.dimensions):
            scores[row] = self.means[:, row][component]
            for axis in range(self.dimensions):
                scores[row] += self._factors[:, row, axis][component] * normal[axis]
        flat = scores.reshape(self.dimensions, -1)
        weights = np.exp(-0.5 * (flat**2).sum(axis=0)) / self.densities(flat).sum(axis=0)
        return scores, weights.reshape(component.shape) / count

    def densities(self, scores: Array) -> Array:
        """Return each component's part of the density, without the powers of 2 pi."""
        rows, columns = np.triu_indices(self.dimensions)
        terms = np.concatenate([scores[rows] * scores[columns], scores, np.ones_like(scores[:1])])
        logs = self._quadratics @ terms
        return np.exp(np.maximum(logs, -600.0, out=logs), out=logs)

    @cached_property
    def _factors(self) -> Array:
        """The evenly spaced axis runs along the narrowest direction: across a failure boundary."""
        variances, directions = np.linalg.eigh(self.covariances)
        return directions * np.sqrt(variances)[:, None, :]

    @cached_property
    def _quadratics(self) -> Array:
        """The log of each part, as coefficients of the products of scores, the scores and 1."""
        precisions = np.linalg.inv(self.covariances)
        rows, columns = np.triu_indices(self.dimensions)
        squares = -precisions[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)
        linear = np.einsum("cij,cj->ci", precisions, self.means)
        offsets = (linear * self.means).sum(axis=1) + np.linalg.slogdet(self.covariances)[1]
        return np.column_stack([squares, linear, np.log(self.shares) - offsets / 2])


def _clustered(scores: Array) -> Proposal:
    """Fit a mixture by expectation-maximisation, from shells of equal count about the origin."""
    ranks = np.argsort(np.argsort((scores**2).sum(axis=0)))
    membership = np.eye(COMPONENTS)[:, ranks * COMPONENTS // len(ranks)]
    for _ in range(12):
        totals = membership.sum(axis=1) + 1e-9
        means = membership @ scores.T / totals[:, None]
        offsets = scores - means[:, :, None]
        spread = (offsets * membership[:, None]) @ offsets.mT / totals[:, None, None]
        mixture = Proposal(totals / totals.sum(), means, spread + 0.05 * np.eye(len(scores)))
        densities = mixture.densities(scores)
        membership = densities / densities.sum(axis=0)
    return mixture
