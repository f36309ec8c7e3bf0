"""The two-stage law: the slower of two Paris lines, with one normal score for both.

The score moves the knee, so it changes a crack's curve as well as its rate. Cracks are followed
exactly at a few scores. The log of the life is nearly straight in the score, and is interpolated
between them. So is the share of the life that is spent under each size.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import Domain, Law
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.paths import REACH, Cohort, Paths, aligned, tabulated
from bayesinsp.laws.growth.summed import Line

LOWER = {
    "lower_exponent": Domain.POSITIVE,
    "lower_log10_c_mean": Domain.REAL,
    "lower_log10_c_sd": Domain.POSITIVE,
}
SCORES = np.array([-REACH, -5.5, -3.6, -2.3, -1.1, 0.0, 1.0, 2.0, 3.1, 4.3, 6.0, REACH])
SHAPED = [2, 3, 4, 5, 6, 7, 8, 9]  # the scores that give the shape
FEW_PATHS, SHARES, DEPTH = 16, 64, 9.0  # the table of sizes ends within exp(-DEPTH) of the life


def staged_lines(law: Law, scores: Array = SCORES) -> list[Line]:
    """Return the steeper line up to the knee and the other after it, as (draws, scores, 1)."""
    (upper, m), (lower, n) = (
        (
            np.log(10)
            * (
                law.column(f"{p}log10_c_mean", 3)
                + law.column(f"{p}log10_c_sd", 3) * scores[:, None]
            ),
            law.column(f"{p}exponent", 3),
        )
        for p in ("", "lower_")
    )
    knee, usual = (upper - lower) / np.where(n == m, 1e-12, n - m), n >= m
    return [
        (-np.inf, knee, np.where(usual, lower, upper), np.maximum(m, n)),
        (knee, np.inf, np.where(usual, upper, lower), np.minimum(m, n)),
    ]


def _log_size(shares: Array, part: DamageCohort, whole: Array) -> Array:
    return np.log(part.size_after(shares * aligned(whole, shares)[0]))


@dataclass(frozen=True, eq=False)
class StagedCohort(Cohort):
    """`parts` are the units at each of `SCORES`; their damage is their age. The pace is z."""

    parts: Sequence[DamageCohort]

    @property
    def size_range(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self.parts[0].size_range

    @property
    def blur(self) -> Array:  # type: ignore[override]
        return self.parts[0].blur

    @cached_property
    def _logs(self) -> Array:
        """The log of the age at which each part fails or stops, as (draws, units, scores)."""
        ends = np.nextafter(self.size_range[1], 0) * (1 - 1e-12)
        return np.log(
            np.stack([part.damage_to(ends) for part in self.parts], -1).clip(1e-100, 1e200)
        )

    def lasting(self) -> np.ndarray:
        return np.isinf(self.parts[0].span)

    def _log_ends(self, paces: Array) -> Array:
        paces, logs = aligned(paces, self._logs[..., 0])[0], self._logs
        logs = logs.reshape(logs.shape[:2] + (1,) * (paces.ndim - 2) + (-1,))
        return tabulated(SCORES.reshape((1,) * paces.ndim + (-1,)), logs, paces)

    def _shaped(self, value: Callable[[DamageCohort, Array], Array], paces: Array) -> Array:
        """Return a value of the parts, given each one's whole age, at these paces."""
        *values, paces = aligned(
            *(value(self.parts[at], np.exp(self._logs[..., at])) for at in SHAPED), paces
        )
        nodes = SCORES[SHAPED].reshape((1,) * paces.ndim + (-1,))
        return tabulated(nodes, np.stack(np.broadcast_arrays(*values), axis=-1), paces)

    def _log_shares(self, sizes: Array, paces: Array) -> Array:
        def logit(part: DamageCohort, whole: Array) -> Array:
            shares = np.divide(*aligned(part.damage_to(sizes), whole)).clip(1e-200, 1 - 1e-15)
            return np.log(shares / (1 - shares))

        return -np.logaddexp(0.0, -self._shaped(logit, paces))

    def _settled(self, sizes: ArrayLike, like: Array) -> Array:
        """Return 0 for a size that a crack has when new, inf for one it never has, and else 1."""
        damages = aligned(self.parts[0].damage_to(sizes), like)[0]
        return np.where(np.isinf(damages), np.inf, np.sign(damages))

    @cached_property
    def _table(self) -> Array:
        """ln(size), as (draws, units, scores, shares of the life), for units with many paths."""
        shares = -np.expm1(-DEPTH * np.linspace(0, 1, SHARES) ** 2)[None, None]
        rows = [_log_size(shares, self.parts[at], np.exp(self._logs[..., at])) for at in SHAPED]
        return np.stack(rows, axis=2)

    def _read(self, shares: Array, paces: Array) -> Array:
        table = self._table
        columns = np.sqrt(np.log1p(-shares.clip(0, -np.expm1(-DEPTH))) / -DEPTH) * (SHARES - 1.0001)
        rows = np.interp(paces, SCORES[SHAPED], np.arange(len(SHAPED))) * (1 - 1e-9)
        units = np.arange(table[..., 0, 0].size).reshape(table.shape[:2] + (1,) * (rows.ndim - 2))
        row, column = rows.astype(np.intp), columns.astype(np.intp)
        at, across = (units * len(SHAPED) + row) * SHARES + column, columns - column
        low, high = (
            (first := table.take(index)) + across * (table.take(index + 1) - first)
            for index in (at, at + SHARES)
        )
        return low + (rows - row) * (high - low)

    def paths(self, paces: ArrayLike) -> Paths:
        paces = aligned(paces)[0]
        ends = np.exp(self._log_ends(paces))

        def size_at(ages: ArrayLike) -> Array:
            shares = np.divide(*aligned(ages, ends))
            if shares[0, 0].size > FEW_PATHS:
                logs = self._read(*aligned(shares, paces))
            else:
                logs = self._shaped(partial(_log_size, shares), paces)
            return np.minimum(*aligned(np.exp(logs), np.maximum(*self.size_range)))

        def age_at(sizes: Array) -> Array:
            ages = ends[..., None] * np.exp(self._log_shares(sizes, paces[..., None]))
            return ages * self._settled(sizes, ages)

        return Paths(ends * self._settled(np.inf, ends), size_at, age_at)

    def pace_to(self, sizes: ArrayLike, ages: ArrayLike) -> Array:
        sizes, ages = aligned(sizes, ages)
        scores = SCORES.reshape((1,) * ages.ndim + (-1,))
        logs = self._logs.reshape(self._logs.shape[:2] + (1,) * (ages.ndim - 2) + (-1,))
        if np.isfinite(sizes).any():
            logs = logs + self._log_shares(sizes[..., None], scores)
        wanted = np.log(np.maximum(ages, 1e-300))
        paces = tabulated(-logs, scores, -wanted).clip(-REACH, REACH)
        paces = np.select([wanted <= logs[..., -1], wanted >= logs[..., 0]], [REACH, -REACH], paces)
        settled = self._settled(sizes, paces)
        return np.where(settled == 1, paces, np.where(settled == 0, -REACH, REACH))
