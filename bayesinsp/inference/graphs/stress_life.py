"""The PyMC model of an S-N curve. One plain loop gives every test's term and its gradient.

The family and the kinds of censoring are data, so only the free parameters make a new structure.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.gradient import DisconnectedType

from bayesinsp.inference.graphs.fusing import Loop, fused
from bayesinsp.inference.graphs.parameters import Constants, Data, Tensor, coordinate, observe
from bayesinsp.inference.graphs.variables import Link, variable
from bayesinsp.likelihoods.stress_life.frame import LINE, intercept_frame, moments, slope_frame

ROOT_TWO_PI, TINY = math.sqrt(2 * math.pi), 1e-300
jitable = register_jitable(error_model="numpy")


def build(data: Data, priors: Mapping[str, Sequence[str] | None], prefix: str = "") -> None:
    """Add the parameters, each with its prior's structure or None if known, and the likelihood."""
    values: dict[str, Tensor] = {}

    def add(name: str, *frame: Tensor) -> None:
        structure, full = priors[name], prefix + name
        if structure is None:
            values[name] = data[full]
            return
        if not frame or structure[1] != "identity":
            frame = data[f"{full}_frame"][0], data[f"{full}_frame"][1]
        own = _log_of_uniform if structure[0] == "LogOfUniform" else coordinate
        values[name] = own(full, structure, data, *frame)[1]  # type: ignore[operator]

    for name in (name for name in priors if name not in LINE):
        add(name)
    sums, pulls = (
        fused(*moments(pt, data[f"{prefix}anchors"], values), summed=True),
        data[f"{prefix}pulls"],
    )
    add("slope", *slope_frame(sums, pulls))
    add("intercept", *intercept_frame(sums, pulls, values["slope"]))
    names = *LINE, "spread", "fatigue_limit", "log_limit_sd", "scatter_slope"
    values["spread"] = values["log_sd"] if "log_sd" in values else 1 / values["shape"]
    if "log_limit_mean" in values:
        values["fatigue_limit"] = values["log_limit_mean"]
    point = pt.stack([values.get(name, np.float64(0)) for name in names])
    observe(data, f"{prefix}lives", _Terms()(point, data["tests"], data[f"{prefix}rule"])[0])


def _log_of_uniform(name: str, _: Any, data: Data, *frame: Tensor) -> tuple[None, Tensor]:
    """Add a parameter whose exponential is uniform, a distribution that PyMC lacks."""
    if not isinstance(data, Constants):
        value = coordinate(name, ["Flat", "logistic"], data, *frame)[1]
        pm.Potential(f"{name}_density", value)
        return None, value
    prior = data.priors[name]
    low, high = prior.support
    return None, variable(
        name,
        prior.distribution,
        Link.named("logistic", low, high),
        frame,
        lambda value: pt.switch(value <= high, value - high, -np.inf),
        lambda rng, size: np.asarray(prior.quantile(rng.random(size))),
    )


class _Terms(Loop):
    """Each row's log likelihood and its gradient; `StressLifeLaw` has the same in NumPy."""

    __props__ = ()
    dimensions = (1, 2)

    def function(self) -> Callable[..., Any]:
        return _terms

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False], [False, False], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        total = (gradients[0][:, None] * outputs[1]).sum(axis=0)
        return [total, DisconnectedType()(), DisconnectedType()()]


def _terms(point: Any, tests: Any, rule: Any) -> tuple[Any, Any]:
    """`tests` has rows of the stress, its log share, ln(lower, upper, entry) and the count.

    `rule` has rows of normal scores, their weights and the family's Z at each. Its last row begins
    with 1 for Weibull lives, and with 1 next for a random limit.
    """
    count, nodes = tests.shape[1], rule.shape[1]
    terms, slopes, work = np.zeros(count), np.zeros((count, 6)), np.zeros((6, nodes))
    spread = 0.0
    for row in range(count):
        stress, lower, upper = tests[0, row], tests[2, row], tests[3, row]
        if row == 0 or stress != tests[0, row - 1]:
            spread = point[2] * math.exp(min(point[5] * tests[1, row], 300.0))
            for node in range(nodes if rule[3, 1] else 0):
                limit = math.exp(min(point[3] + point[4] * rule[0, node], 300.0))
                gap = stress - limit
                work[3, node] = math.log(gap) if gap > 0 else 0.0
                work[4, node] = limit / gap if gap > 0 else -1.0
                work[5, node] = math.exp(min(-spread * rule[2, node] / point[1], 300.0))
        for end in range(3):
            age = tests[2 + end, row]
            if math.isinf(age) or (end == 1 and lower == upper):
                for at in range(6):
                    work[end, at] = 0.0
            elif rule[3, 1]:
                _random(point, stress, spread, age, end == 0 and lower == upper, rule, work, end)
            else:
                _fixed(point, stress, spread, age, end == 0 and lower == upper, rule, work, end)
        term, odds = work[0, 0] - work[2, 0], 0.0
        if lower < upper < np.inf:
            share = max(-math.expm1(min(work[1, 0] - work[0, 0], 0.0)), TINY)
            term, odds = term + math.log(share), (1 - share) / share
        terms[row] = tests[5, row] * term
        for at in range(5):
            slope = work[0, at + 1] + odds * (work[0, at + 1] - work[1, at + 1]) - work[2, at + 1]
            slopes[row, at] = tests[5, row] * slope
        slopes[row, 5] = slopes[row, 2] * tests[1, row]
        slopes[row, 2] /= point[2]
    return terms, slopes


@jitable
def _fixed(
    point: Any, stress: Any, spread: Any, age: Any, dense: Any, rule: Any, work: Any, end: Any
) -> None:
    """Write the log density or survival, then its slopes by the first five parameters.

    That by the spread is by its logarithm.
    """
    gap = stress - point[3]
    x = math.log(max(gap, TINY))
    z = (age - point[0] - point[1] * x) / spread
    if gap <= 0:
        value, slope, z, gap = -1e300 * dense, 0.0, 0.0, 1.0
    elif rule[3, 0]:
        hazard = math.exp(min(z, 600.0))
        value, slope = dense * z - hazard, dense - hazard
    elif dense:
        value, slope = -0.5 * z * z - math.log(ROOT_TWO_PI), -z
    elif z < 30:
        tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
        value = math.log(tail) if z > 0 else math.log1p(-tail)
        slope = -math.exp(-0.5 * z * z - value) / ROOT_TWO_PI
    else:
        value, slope = -0.5 * z * z - math.log(ROOT_TWO_PI * (z + 1 / z)), -z - 1 / z
    work[end, 0], work[end, 1] = value - dense * math.log(spread), -slope / spread
    work[end, 2], work[end, 3] = work[end, 1] * x, -slope * z - dense
    work[end, 4], work[end, 5] = -work[end, 1] * point[1] / gap, 0.0


@register_jitable(error_model="numpy", forceinline=True)
def _node(z: Any, weibull: Any, dense: Any) -> tuple[float, float, float]:
    """Return the density or the survival, its slope, and the probability of failure."""
    if weibull:
        hazard = math.exp(min(z, 600.0))
        sound = math.exp(-hazard)
        if dense:
            return hazard * sound, hazard * sound * (1 - hazard), 0.0
        return sound, -hazard * sound, -math.expm1(-hazard)
    density = math.exp(-0.5 * z * z) * (1 / ROOT_TWO_PI)
    if dense:
        return density, -z * density, 0.0
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
    return (tail, -density, 1 - tail) if z > 0 else (1 - tail, -density, tail)


@jitable
def _random(
    point: Any, stress: Any, spread: Any, age: Any, dense: Any, rule: Any, work: Any, end: Any
) -> None:
    """Write the same under a random limit, by the sum of `mixtures.random_limit`."""
    rest, slope, mean, sd = age - point[0], point[1], point[3], point[4]
    ratio = spread / (abs(slope) * sd + TINY)
    corner = (math.log(stress / (1 + 1 / ratio) + TINY) - mean) / sd
    by_limit = slope >= 0 or corner > (rest - slope * math.log(stress / (1 + ratio))) / spread
    total = failed = by_a = by_b = by_spread = by_mean = by_sd = 0.0
    precision, inverse, sharp = 1 / spread, 1 / slope, 1 / sd
    middle, weibull = math.exp(min(rest * inverse, 300.0)), rule[3, 0] > 0
    for node in range(rule.shape[1]):
        weight, x, odds = rule[1, node], work[3, node], work[4, node]
        if not by_limit:
            x = (rest - spread * rule[2, node]) * inverse
            gap = middle * work[5, node]
            odds = gap / (stress - gap) if gap < stress else -1.0
        if odds < 0:
            total += weight * (not dense)
        elif by_limit:
            z = (rest - slope * x) * precision
            value, change, lost = _node(z, weibull, dense)
            total, failed, change = total + weight * value, failed + weight * lost, weight * change
            by_a, by_b, by_spread = by_a - change, by_b - change * x, by_spread - change * z
            by_mean, by_sd = by_mean + change * odds, by_sd + change * odds * rule[0, node]
        else:
            z = (math.log(stress - gap) - mean) * sharp
            value, change, lost = _node(z, False, dense)
            weight *= odds if dense else 1.0
            total, failed, change = (
                total + weight * value,
                failed + weight * lost,
                weight * change * sharp,
            )
            by_x = (change * odds - dense * weight * value * (1 + odds)) * inverse
            by_a, by_b, by_spread = (
                by_a + by_x,
                by_b + by_x * x,
                by_spread + by_x * spread * rule[2, node],
            )
            by_mean, by_sd = by_mean - change, by_sd - change * z
    total += TINY
    value = math.log1p(-failed) if not dense and failed < 0.5 else math.log(total)
    line, limit = (
        (precision / total, slope * precision / total) if by_limit else (1 / total, 1 / total)
    )
    work[end, 1], work[end, 2], work[end, 3] = by_a * line, by_b * line, by_spread / total
    work[end, 4], work[end, 5] = by_mean * limit, by_sd * limit
    if dense and by_limit:
        value, work[end, 3] = value - math.log(spread), work[end, 3] - 1
    elif dense:
        value, work[end, 2] = value - math.log(-slope * sd), work[end, 2] - inverse
        work[end, 5] -= sharp
    work[end, 0] = value
