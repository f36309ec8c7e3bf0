"""Maximum likelihood for lives under any censoring."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array, log1mexp
from bayesinsp.core.errors import InputError, NotApplicableError, check_choice, suggest
from bayesinsp.data import Lifetimes, as_lifetimes
from bayesinsp.laws.lifetime import FAMILIES, LifetimeLaw, LogLocationScale
from bayesinsp.laws.standard import Standard
from bayesinsp.likelihoods.censoring import one_sample

Derivatives = Callable[[Array], tuple[float, Array, Array]]  # value, gradient and Hessian
Family = str | type[LifetimeLaw]

NO_MAXIMUM = (
    "The likelihood has no finite maximum for these data, as happens when the failures are tied, "
    "or are too few to show a spread."
)


def family_and_known(
    family: Family, known: Mapping[str, float] | None
) -> tuple[type[LifetimeLaw], dict[str, float]]:
    if isinstance(family, list | tuple):
        raise NotApplicableError("This method takes one family, and not a list of them.")
    if not isinstance(family, type):
        check_choice("family", family, FAMILIES)
    kind, known = family if isinstance(family, type) else FAMILIES[family], dict(known or {})
    for name, value in known.items():
        if name not in kind.domains:
            raise InputError(f"known.{name} is not a parameter. {suggest(name, kind.domains)}")
        kind.domains[name].check(f"known.{name}", value)
    return kind, known


def maximum_likelihood(
    tests: Any, family: Family = "weibull", *, known: Mapping[str, float] | None = None
) -> LifetimeLaw:
    """Return the law at the maximum-likelihood estimate, which plug-in plans start from.

    The likelihood has f(t) for a failure, S(t) for a survivor and S(lower) - S(upper) for an
    interval, each over S(entry).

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
    Nechval, Berzins and Nechval, equations 3 and 4, for a Weibull sample with Type II censoring.

    Examples
    --------
    >>> maximum_likelihood([5, 6.25, 7.5, 7.9, 8.1])
    Weibull(scale=7.42605, shape=7.90866)
    """
    kind, known = family_and_known(family, known)
    tests = one_sample(as_lifetimes(tests))
    location, spread = kind.location_name(), kind.spread_name()
    free = np.array([location not in known, spread is not None and spread not in known])
    if not free.any():
        return kind(**known)  # type: ignore[arg-type]
    if not tests.failures:
        raise NotApplicableError("No unit failed, so the likelihood has no maximum.")
    if free.all() and tests.lower.max() <= tests.upper.min():  # one age suits every unit
        raise NotApplicableError(NO_MAXIMUM)
    # The search is over (a, b), where z = b * (ln(age) - centre) / unit - a.
    ages = np.where(tests.survived, tests.lower, tests.upper)
    logs = np.log(ages)
    centre = logs @ tests.count / tests.units
    if not free[0]:
        centre = np.log(known[location]) if kind.has_scale() else known[location]
    unit = float(np.sqrt((logs - centre) ** 2 @ tests.count / tests.units))
    unit = max(unit if unit > 1e-12 else 1.0, float(np.abs(logs - centre).max()) / 10)
    start = np.array([0.0, 1.0])
    if not free[1]:
        start[1] = unit * known.get(spread or "", 1.0) ** (1 / kind.spread_power)
        start[0] = start[1] * (logs.max() - centre) / unit if free[0] else 0.0

    def law_at(a: Any, b: Any) -> LifetimeLaw:
        shape = (b / unit) ** kind.spread_power if free[1] else known.get(spread or "", 1.0)
        # Moving along the median keeps the two coordinates nearly independent for any family.
        shift: Array | float = 0.0
        if free[0] and not issubclass(kind, LogLocationScale):
            shift = kind.from_location(0.0, shape).log_quantile(0.5)[:, 0]
        return kind.from_location(centre + unit * a / b - shift, shape)

    with np.errstate(all="ignore"):
        if issubclass(kind, LogLocationScale):
            derivatives = _exact_derivatives(kind.noise, tests, centre, unit)
        else:
            derivatives = _differenced(
                lambda a, b: law_at(a, b).log_likelihood(tests) @ tests.count
            )
        return law_at(*_climb(derivatives, start, free))


def _climb(derivatives: Derivatives, point: Array, free: Any) -> Array:
    """Run Newton's method, made safe by halving and by reflecting curvatures of the wrong sign."""
    value, gradient, hessian = derivatives(point)
    for _ in range(200):
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            break
        curvatures, axes = np.linalg.eigh(-hessian[free][:, free])
        step = np.zeros(2)
        step[free] = axes @ (gradient[free] @ axes / np.maximum(np.abs(curvatures), 1e-300))
        if abs(step[0]) < 1e-6 * max(1, abs(point[0])) and abs(step[1]) < 1e-6 * point[1]:
            relative = np.array([max(1, abs(point[0])), point[1]])[free]
            if curvatures.min() * relative.max() ** 2 < 1e-6:  # a plateau, not a peak
                break
            return point + step
        for _ in range(60):
            if -0.9 * point[1] < step[1] < 9 * point[1]:
                trial = derivatives(point + step)
                if trial[0] >= value - 1e-12 * abs(value):
                    break
            step /= 2
        else:
            break
        point, (value, gradient, hessian) = point + step, trial
        if free[1] and not 1e-5 < point[1] < 1e7:
            break
    raise NotApplicableError(NO_MAXIMUM)


def _differenced(function: Callable[[Array, Array], Array]) -> Derivatives:
    across, along = (grid.ravel() for grid in np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij"))

    def derivatives(point: Array) -> tuple[float, Array, Array]:
        h, k = 2e-4, 2e-4 * point[1]
        f = function(point[0] + h * across, point[1] + k * along).reshape(3, 3)
        gradient = np.array([(f[2, 1] - f[0, 1]) / (2 * h), (f[1, 2] - f[1, 0]) / (2 * k)])
        mixed = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / (4 * h * k)
        pure = np.diff(f[:, 1], 2)[0] / h**2, np.diff(f[1], 2)[0] / k**2
        return f[1, 1], gradient, np.array([[pure[0], mixed], [mixed, pure[1]]])

    return derivatives


def _exact_derivatives(
    noise: Standard, tests: Lifetimes, centre: float, unit: float
) -> Derivatives:
    """In (a, b) the log likelihood of a log-concave family is concave, but for late entry."""

    def scaled(ages: Array) -> Array:
        return (np.log(ages) - centre) / unit

    count, late = tests.count.astype(np.float64), tests.entry > 0
    exact, survived, interval = tests.exact, tests.survived, tests.interval
    lives, failures = scaled(tests.lower[exact]), count[exact]
    bounds = scaled(np.concatenate([tests.lower[survived], tests.entry[late]]))
    survivors = np.concatenate([count[survived], -count[late]])
    ends = scaled(np.stack([tests.last_sound[interval], tests.upper[interval]]))
    exacts = failures.sum()

    def moments(y: Array, terms: Array, slopes: Array, bends: Array, weights: Array) -> Array:
        first, second = weights * slopes, weights * bends
        mixed = second * y
        return np.array(
            [weights @ terms, -first.sum(), first @ y, second.sum(), -mixed.sum(), mixed @ y]
        )

    def derivatives(point: Array) -> tuple[float, Array, Array]:
        a, b = point
        z = b * lives - a
        total = moments(lives, noise.log_density(z), noise.slope(z), noise.curvature(z), failures)
        total += exacts * np.array([np.log(b), 0, 1 / b, 0, 0, -1 / b**2])
        if len(bounds):
            z = b * bounds - a
            terms = noise.log_survival(z)
            hazard = np.exp(noise.log_density(z) - terms)
            total += moments(bounds, terms, -hazard, -hazard * (hazard + noise.slope(z)), survivors)
        if ends.size:
            total += _interval_moments(noise, b * ends - a, ends) @ count[interval]
        return total[0], total[1:3], np.array([total[3:5], total[4:6]])

    return derivatives


def _interval_moments(noise: Standard, z: Array, ends: Array) -> Array:
    above, below = noise.log_survival(z), noise.log_cdf(z)
    terms = np.where(
        above[0] < below[1],
        above[0] + log1mexp(above[1] - above[0]),
        below[1] + log1mexp(below[0] - below[1]),
    )
    ratios = np.nan_to_num(np.exp(noise.log_density(z) - terms)) * [[-1], [1]]
    bends, y = np.where(ratios == 0, 0.0, ratios * noise.slope(z)), np.nan_to_num(ends, neginf=0.0)
    da, db = -ratios.sum(axis=0), (ratios * y).sum(axis=0)
    second = [bends.sum(0) - da**2, -(bends * y).sum(0) - da * db, (bends * y * y).sum(0) - db**2]
    return np.stack([terms, da, db, *second])
