"""Where a given number of inspections fall. A programme is the edges of its intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array

SPACINGS = ("equal", "first_then_equal", "equal_risk", "optimal")
KNOTS = 8  # the most variables with which the times are optimised
LEAST_RATIO, MOST_RATIO = 1e-5, 12.0  # bounds on ln(one edge / the edge before)

Risk = Callable[[Array], float]  # the logarithm of the result to minimise, given the edges


def equal(service_life: float, count: int, first: float | None = None) -> Array:
    """Return equal intervals, from the first inspection on if that is given."""
    if first is None or count == 0:
        return np.linspace(0.0, service_life, count + 2)
    return np.append(0.0, np.linspace(first, service_life, count + 1))


class EqualRisk:
    """Intervals that hold equal parts of the failure probability of an uninspected unit."""

    def __init__(
        self, failed_by: Callable[[Array], Array], service_life: float, first: float | None
    ) -> None:
        self.service_life, self.first = service_life, first
        ages = np.geomspace(first or 1e-6 * service_life, service_life, 64)
        for _ in range(3):  # each round moves the ages to where the probability is gained
            shares = np.maximum.accumulate(failed_by(ages))
            self.ages, self.shares = ages, shares - shares[0]
            parts = np.append(np.geomspace(1e-4, 0.02, 24), np.linspace(0.025, 1, 160)[:-1])
            ages = np.union1d(ages[:: len(ages) // 32], [*self._ages_at(parts), service_life])

    def _ages_at(self, parts: Array) -> Array:
        gained = np.flatnonzero(np.diff(self.shares, prepend=-1.0) > 0)
        gained[0] = gained[1] - 1 if len(gained) > 1 else 0
        roots = np.sqrt(self.shares[gained])  # more nearly straight than the shares themselves
        return np.interp(np.sqrt(parts) * roots[-1], roots, self.ages[gained])

    def __call__(self, count: int) -> Array:
        if count == 0 or not self.shares[-1] > 0:
            return equal(self.service_life, count, self.first)
        if self.first is None:
            times = self._ages_at(np.arange(1, count + 1) / (count + 1))
        else:
            times = np.append(self.first, self._ages_at(np.arange(1, count) / count))
        return np.concatenate([[0.0], times, [self.service_life]])


def best_first(risk: Risk, service_life: float, count: int) -> Array:
    """Return the best first inspection, followed by equal intervals."""
    share = _minimum(
        lambda share: risk(equal(service_life, count, share * service_life)),
        np.union1d(np.geomspace(0.02 / (count + 1), 0.98, 12), [1 / (count + 1), 0.4, 0.55, 0.85]),
    )
    return equal(service_life, count, share * service_life)


def optimal(
    risk: Risk, starts: list[Array], window: float, *, first: float | None, smooth: bool
) -> Array:
    """Return the edges of least risk, searching from the best of `starts`.

    The variables are the log ratios of successive edges. The risk has a kink where such a ratio
    equals the `window` in which a crack can be found, so the kinks lie along the axes, and a
    compass search can finish what a gradient method leaves. `smooth` is false for a peak.
    """
    from scipy import optimize

    ratios = _Ratios(starts[0][-1], len(starts[0]) - 2, first)

    def cost(point: Array) -> float:
        return risk(ratios.edges(point))

    points = [ratios.point(edges) for edges in starts]
    if first is None:
        points += _geometric_starts(cost, ratios.size, ratios.count, window)
    point = min(points, key=cost)
    bounds = [(np.log(LEAST_RATIO), np.log(MOST_RATIO))] * ratios.size
    if smooth:
        options: dict[str, Any] = {
            "ftol": 2e-5,
            "eps": 1e-5,
            "maxfun": 25 * ratios.size,
            "maxls": 6,
        }
        found = optimize.minimize(cost, point, method="L-BFGS-B", bounds=bounds, options=options)
    else:
        simplex = np.vstack([point, point + 0.15 * np.eye(ratios.size)])
        options = {"initial_simplex": simplex, "maxfev": 50 * ratios.size, "fatol": 1e-3}
        found = optimize.minimize(cost, point, method="Nelder-Mead", options=options)
    point = _compass(cost, min([point, found.x], key=cost))
    return min([ratios.edges(point), *starts], key=risk)


class _Ratios:
    """Edges from the logarithms of their log ratios, interpolated between a few knots."""

    def __init__(self, service_life: float, count: int, first: float | None) -> None:
        self.service_life, self.count, self.first = service_life, count, first
        self.size = min(count, KNOTS)
        self.knots = np.arange(count, dtype=np.float64)
        if count > KNOTS:  # closer together at the start; the last interval has its own
            inner = np.linspace(0, 1, KNOTS - 1) ** 1.5 * (count - KNOTS) + np.arange(KNOTS - 1)
            self.knots = np.append(np.round(inner), count - 1)

    def edges(self, point: Array) -> Array:
        point = np.clip(point, np.log(LEAST_RATIO), np.log(MOST_RATIO))
        ratios = np.exp(np.interp(np.arange(self.count), self.knots, point))
        total = ratios.sum()
        wanted = min(total, 30.0) if self.first is None else np.log(self.service_life / self.first)
        times = self.service_life * np.exp(-np.cumsum(ratios[::-1])[::-1] * wanted / total)
        times[0] = self.first or times[0]
        return np.concatenate([[0.0], times, [self.service_life]])

    def point(self, edges: Array) -> Array:
        ratios = np.maximum(np.diff(np.log(edges[1:])), LEAST_RATIO)
        return np.log(ratios[self.knots.astype(int)])


def _geometric_starts(
    cost: Callable[[Array], float], size: int, count: int, window: float
) -> list[Array]:
    """Return times in a constant ratio: the best such, and those whose windows just touch."""
    touching = np.log(window * (1 - 1e-6))

    def with_last(last: float) -> Array:
        return np.append(np.full(size - 1, touching), last)

    common = min(np.log(np.geomspace(0.1, 8, 8) / count), key=lambda x: cost(np.full(size, x)))
    lasts = [touching, *np.log(np.geomspace(0.1, 6, 8))]
    return [np.full(size, common), *map(with_last, lasts)]


def _compass(cost: Callable[[Array], float], point: Array) -> Array:
    """Step along each axis in turn, with a step that grows on success and shrinks on failure."""
    best, steps = cost(point), np.full(len(point), 0.04)
    for _ in range(30):
        active = np.flatnonzero(np.abs(steps) > 2e-4)
        for axis in active:
            change = 0.0
            for step in (steps[axis], -steps[axis]):
                trial = point + step * (np.arange(len(point)) == axis)
                value = cost(trial)
                if value < best - 1e-5:
                    point, best, steps[axis] = trial, value, 1.5 * step
                    break
                change = max(change, value - best)
            else:
                steps[axis] *= 0.25 if change > 5e-4 else 0.0  # nothing to gain where it is flat
    return point


def _minimum(cost: Callable[[float], float], grid: Array) -> float:
    """Return the least point of a grid, refined between its neighbours."""
    from scipy import optimize

    values = [cost(x) for x in grid]
    at = int(np.argmin(values))
    bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 2e-4 * bounds[1]})
    return float(found.x if found.fun < values[at] else grid[at])
