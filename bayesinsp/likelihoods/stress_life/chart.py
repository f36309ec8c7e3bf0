"""The frame of an S-N curve for some tests, and the search for the top of a density in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes
from bayesinsp.likelihoods.stress_life.frame import LINE, intercept_frame, moments, slope_frame

ANCHORS, STEP = 8, 1e-3
KNOWN = 1e12  # the precision that stands for a known value


def unbounded(tests: Lifetimes, flat: set[str]) -> str | None:
    """Return which of `LINE`, among the `flat` parameters, the data leave without a bound."""
    assert tests.stress is not None
    above, below = tests.stress[~tests.survived], tests.stress[tests.lower > tests.entry]
    if not (above.size and below.size):
        return next((name for name in LINE if name in flat), None)
    apart = below.max() <= above.min() or above.max() <= below.min() or np.ptp(above) == 0
    return "slope" if apart and flat >= set(LINE) else None


@dataclass(frozen=True, eq=False)
class Chart:
    """`beliefs` has the mean and the precision of whatever else is known about `LINE`."""

    tests: Lifetimes
    reference_stress: float
    known: Mapping[str, float]
    beliefs: Mapping[str, tuple[float, float]]

    @cached_property
    def pulls(self) -> Array:
        given = {**self.beliefs, **{name: (value, KNOWN) for name, value in self.known.items()}}
        return np.ravel([given.get(name, (0.0, 0.0))[::-1] for name in LINE])

    @cached_property
    def _failures(self) -> Array:
        """Rows of the stress, the log life and the count, by rising stress."""
        tests, failed = self.tests, ~self.tests.survived
        if tests.stress is None or not failed.any():
            return np.array([[1e9], [0.0], [1e-12]])
        lower = np.where(tests.lower > 0, tests.lower, tests.upper / 2)
        rows = np.stack([tests.stress, (np.log(lower) + np.log(tests.upper)) / 2, tests.count])
        return rows[:, failed][:, np.argsort(tests.stress[failed])]

    @cached_property
    def line(self) -> tuple[float, float]:
        """The slope of the failures under Basquin's curve, and their deviation about it."""
        (stress, y, count), pulls = self._failures, self.pulls
        x = np.log(stress)
        sums = 4 * np.array([1 + 0 * x, x, x * x, y, x * y]) @ count
        slope = slope_frame(sums, pulls)[0]
        misses = y - slope * x - intercept_frame(sums, pulls, slope)[0]
        return slope, np.sqrt(misses**2 @ count / max(count.sum(), 1))

    @cached_property
    def anchors(self) -> Array:
        """A few groups of failures, the lowest stress alone among them, as `moments` takes them."""
        stress, y, count = self._failures
        levels = np.unique(stress, return_inverse=True)[1]
        groups = np.ceil(levels * min(1, (ANCHORS - 1) / max(levels[-1], 1))).astype(np.intp)
        counts = np.bincount(groups, count)
        means = [np.bincount(groups, count * each) / counts for each in (stress, y)]
        shares, middle = np.log(means[0] / self.reference_stress), stress @ count / count.sum()
        return np.array(
            np.broadcast_arrays(means[0], shares, means[1], counts, self.line[0], middle)
        )

    @property
    def ceiling(self) -> float:
        """The lowest stress that failed."""
        return float(self._failures[0, 0])

    def guesses(self, share: float = 0.6) -> dict[str, float]:
        """Return where to start, with the limit at this share of the ceiling."""
        spread, limit = (
            max(self.line[1], 0.2 / np.sqrt(self.tests.failures + 1)),
            share * self.ceiling,
        )
        found = {"log_sd": spread, "shape": 1 / spread, "scatter_slope": 0.0, "log_limit_sd": 0.05}
        return found | {"fatigue_limit": limit, "log_limit_mean": np.log(limit)}

    def placed(self, values: Mapping[str, Any], offsets: Mapping[str, Array]) -> tuple[Any, Array]:
        """Add the parameters of `LINE` that have `offsets`; return all, and the log Jacobian."""
        values = {**values, **self.known}
        columns = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
        sums = [each.sum(axis=1) for each in moments(np, self.anchors[:, None], columns)]
        logs = np.zeros(1)
        for name in (name for name in LINE[::-1] if name in offsets):
            given = [values["slope"]] if name == "intercept" else []
            centre, width = (intercept_frame if given else slope_frame)(sums, self.pulls, *given)  # type: ignore[operator]
            values[name], logs = centre + width * offsets[name], logs + np.log(width)
        return {k: np.nan_to_num(v).clip(-1e100, 1e100) for k, v in values.items()}, logs


def summit(function: Callable[[Array], Array], point: Array) -> tuple[Array, float, Array]:
    """Climb by Newton's method; return the point, its value and a root of the inverse curvature.

    `function` takes points as rows, so each step's differences and trial lengths take two calls.
    """
    size, lengths = len(point), 0.4 ** np.arange(8.0)
    first, second = np.triu_indices(size, 1)
    moves = STEP * np.vstack([np.eye(size), np.eye(size)[first] + np.eye(size)[second]])
    stencil, root, value = np.vstack([np.zeros(size), moves, -moves]), np.eye(size), -np.inf
    for _ in range(100):
        values = function(point + stencil)
        if not np.isfinite(values).all():
            break
        value, (ahead, behind) = values[0], np.split(values[1:] - values[0], 2)
        bends, gradient = -(ahead + behind) / STEP**2, (ahead - behind)[:size] / (2 * STEP)
        hessian = np.diag(bends[:size])
        hessian[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
        curvatures, axes = np.linalg.eigh(hessian)
        root = axes / np.sqrt(np.abs(curvatures) + 1e-7)
        step = root @ (gradient @ root)
        if gradient @ step < 1e-9:
            break
        trials = point + np.outer(lengths, step / max(1, np.abs(step).max() / 20))
        found = np.nan_to_num(function(trials), nan=-np.inf)
        if found.max() <= value:
            break
        point, value = trials[found.argmax()], found.max()
    return point, float(value), root
