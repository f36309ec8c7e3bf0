"""Exact predictive laws from pivots, conditional on the sample's configuration. No sampling.

They exist for log-location-scale families, from a complete sample or one stopped at a failure.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.baselines.likelihood import Family, family_and_known, maximum_likelihood
from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Lifetimes, as_lifetimes
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, LifeLaw
from bayesinsp.laws.lifetime import LifetimeLaw, LogLocationScale

DEPTH = 32.0  # nodes whose log weight is this far under the largest are left out
UNKNOWN_SPREAD = "the spread is uncertain, which gives the predictive life a very heavy tail"


class WeibullPivots(LifeLaw):
    """The Weibull predictive law, with the scale's pivot integrated in closed form.

    Each node is a shape δ. With `log_total` the log of the sum of (age / `scale`) ** δ over the
    tests, k units survive to t with probability (1 + k (t / scale) ** δ / total) ** -failures.
    """

    def __init__(
        self, scale: float, shape: Array, log_total: Array, failures: int, weights: Array
    ) -> None:
        parameters: dict[str, Any] = {
            "scale": scale,
            "shape": shape,
            "log_total": log_total,
            "failures": failures,
        }
        domains = dict.fromkeys(parameters, Domain.POSITIVE) | {"log_total": Domain.REAL}
        super().__init__(parameters, domains, weights=weights, exact=True)

    def log_survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(np.atleast_1d(ages)) - np.log(self.scale)
        ratios = np.log(fleet_size) + self.column("shape") * logs - self.column("log_total")
        return -self.failures * np.logaddexp(0.0, ratios)

    def typical_life(self) -> float:
        return self.scale

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        if self.draws > 1:
            return UNKNOWN_SPREAD
        if self.failures * self.column("shape").max() <= 1:
            return "the number of failures times the shape is 1 or less"
        return None


def pivotal(
    tests: Any, family: str = "weibull", *, known: Mapping[str, float] | None = None
) -> LifeLaw:
    """Return the law whose schedules keep their promise exactly, over repeated test campaigns.

    It needs a complete or Type II sample. For Weibull lives x_i, r of them failures, with the
    estimates β and δ, let z_i = (x_i / β) ** δ and T(v) = Σ z_i ** v. The survival of k units is
    then proportional to ∫ v ** (r - 2) Π z_i ** v [T(v) + k (t / β) ** (δ v)] ** -r dv, the product
    being over the failures. With a known shape it is (1 + k (t / β) ** δ / r) ** -r.

    Parameters
    ----------
    tests
        The lives: `Lifetimes`, a file, a DataFrame or a list of ages at failure.
    family
        The name of a family of lives.
    known
        The parameters that are fixed, by name.

    References
    ----------
    Nechval, Berzins and Nechval, equations 49 and, for a known shape, 30 and 35. Nechval, Nechval
    and Vasermanis (2004), equation 18, for a fleet.

    Examples
    --------
    >>> law = pivotal([5, 6.25, 7.5, 7.9, 8.1])
    >>> law.survival(2.555149, fleet_size=5).round(5)
    array([0.95])
    """
    tests, estimate, spread_known = _prepare(tests, family, known)
    if estimate.noise is not standard.SMALLEST_EXTREME:
        return pivotal_nodes(tests, family, known=known)
    scale, failures = float(np.exp(estimate.location)), tests.failures
    logs = np.log(tests.lower) - np.log(scale)
    shapes = estimate.precision.ravel() * spread_pivots(failures, spread_known, 0.04)
    totals = np.concatenate(
        [
            special.logsumexp(shapes[rows, None] * logs, b=tests.count, axis=1)
            for rows in blocks(len(shapes), len(logs))
        ]
    )
    weights = (failures - 1) * np.log(shapes) - failures * totals
    weights += shapes * (logs @ (tests.count * tests.exact))
    keep = weights > weights.max() - 2 * DEPTH
    weights = np.exp(weights[keep] - weights.max())
    return WeibullPivots(scale, shapes[keep], totals[keep], failures, weights)


def pivotal_nodes(
    tests: Any, family: Family = "weibull", known: Mapping[str, float] | None = None
) -> LifetimeLaw:
    """Return the pivotal law as weighted parameter values: the trapezoid rule on both pivots."""
    tests, estimate, spread_known = _prepare(tests, family, known)
    noise, failures = estimate.noise, tests.failures
    location, precision = estimate.column("location").item(), estimate.precision.item()
    residuals = (np.log(tests.lower) - location) * precision
    exact, stopped = residuals[tests.exact], residuals.max()
    survivors = tests.units - failures

    def log_weights(pivot: float, offsets: Array) -> Array:
        """Return the log density of ln(pivot) and the offset: z = pivot * residual + offset."""
        terms = np.concatenate(
            [
                noise.log_density(pivot * exact + offsets[rows, None]) @ tests.count[tests.exact]
                for rows in blocks(len(offsets), len(exact))
            ]
        )
        censored = survivors * noise.log_survival(pivot * stopped + offsets) if survivors else 0.0
        return terms + censored + (failures - 1) * np.log(pivot)

    floor = log_weights(1.0, np.zeros(1))[0] - DEPTH
    step = min(0.2, 0.6 / np.sqrt(failures)) / (4 if spread_known else 1)
    columns = []
    for pivot in spread_pivots(failures, spread_known, 0.1):
        low, high = -pivot * stopped - 2 * DEPTH, -pivot * exact.min() + 2 * DEPTH
        for _ in range(6):  # close in on the offsets that carry weight
            offsets = np.linspace(low, high, 17)
            values = log_weights(pivot, offsets)
            inside = np.flatnonzero(values >= min(floor - 3 * DEPTH * spread_known, values.max()))
            low, high = offsets[np.clip([inside[0] - 1, inside[-1] + 1], 0, 16)]
        if values.max() > floor:
            offsets = np.arange(low, high, step)
            columns.append(np.stack([0 * offsets + pivot, offsets, log_weights(pivot, offsets)]))
    pivots, offsets, weights = np.hstack(columns)
    law = estimate.from_location(
        location - offsets / (pivots * precision),
        (precision if spread_known else pivots * precision) ** estimate.spread_power,
        weights=np.exp(weights - weights.max()),
        exact=True,
    )
    if spread_known and failures * precision * noise.slope(np.array(-1e6)) <= 1:
        return law.with_infinite_mean("the failures are too few to bound the mean life")
    return law


def spread_pivots(failures: int, known: bool, step: float, depth: float = DEPTH) -> Array:
    """Return values of (true precision / estimated precision), evenly spaced in their logs."""
    if known:
        return np.ones(1)
    deviation = 1 / np.sqrt(failures - 1)
    low, high = -depth / (failures - 1) - 8 * deviation, min(4.5, 10 * deviation)
    return np.exp(np.arange(low, high, min(step, deviation / 3)))


def _prepare(
    tests: Any, family: Family, known: Mapping[str, float] | None
) -> tuple[Lifetimes, LogLocationScale, bool]:
    kind, known = family_and_known(family, known)
    tests = as_lifetimes(tests).merged()
    if not issubclass(kind, LogLocationScale):
        raise NotApplicableError(f"The {family} family has no exact pivots.")
    if kind.location_name() in known:
        raise NotApplicableError(f"The pivotal method takes {kind.location_name()} as unknown.")
    last = tests.lower[tests.exact].max(initial=0.0)
    if tests.interval.any() or tests.entry.any() or (tests.lower[tests.survived] != last).any():
        raise NotApplicableError(
            "Exact pivots need a complete sample, or one stopped at a failure (Type II "
            "censoring); these data are censored in another way."
        )
    spread_known = kind.spread_name() is None or kind.spread_name() in known
    if not spread_known and tests.exact.sum() < 2:
        raise NotApplicableError("Exact pivots need two distinct failures to show the spread.")
    estimate = maximum_likelihood(tests, family, known=known)
    assert isinstance(estimate, LogLocationScale)
    return tests, estimate, spread_known
