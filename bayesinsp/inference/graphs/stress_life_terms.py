"""The likelihood of lives about an S-N curve, with its gradient, as plain loops for Numba."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

ROOT_TWO_PI, TINY = math.sqrt(2 * math.pi), 1e-300
jitable = register_jitable(error_model="numpy", forceinline=True)


def lives(point: Any, tests: Any, rule: Any, edged: Any) -> tuple[Any, Any]:
    """`tests` has rows of the stress, its log share, ln(lower, upper, entry) and the count.

    `rule` has rows of normal scores, their weights and the family's Z at each. Its last row begins
    with 1 for Weibull lives, and with 1 next for a random limit. `edged` has the depths and the
    widths of the rule under the limit's edge, and then begins with `FAR` and `GENTLE`.
    """
    count, nodes = tests.shape[1], rule.shape[1]
    terms, slopes, work = np.zeros(count), np.zeros((count, 6)), np.zeros((9, edged.shape[1]))
    spread, fixed, by_spread = 0.0, (0.0, 0.0, 0.0, 0.0), 1 / point[2]
    for row in range(count):
        stress, lower, upper = tests[0, row], tests[2, row], tests[3, row]
        if row == 0 or stress != tests[0, row - 1]:
            spread = point[2] * math.exp(min(point[5] * tests[1, row], 300.0))
            work[6, 0] = -1.0  # the nodes under this stress's edge are not yet placed
            gap = stress - point[3]
            fixed = (
                math.log(max(gap, TINY)),
                1 / gap if gap > 0 else 0.0,
                1 / spread,
                math.log(spread),
            )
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
                _random(
                    point, stress, spread, age, end == 0 and lower == upper, rule, edged, work, end
                )
            else:
                _fixed(point, fixed, age, end == 0 and lower == upper, rule, work, end)
        term, odds = work[0, 0] - work[2, 0], 0.0
        if lower < upper < np.inf:
            share = max(-math.expm1(min(work[1, 0] - work[0, 0], 0.0)), TINY)
            term, odds = term + math.log(share), (1 - share) / share
        terms[row] = tests[5, row] * term
        for at in range(5):
            slope = work[0, at + 1] + odds * (work[0, at + 1] - work[1, at + 1]) - work[2, at + 1]
            slopes[row, at] = tests[5, row] * slope
        slopes[row, 5] = slopes[row, 2] * tests[1, row]
        slopes[row, 2] *= by_spread
    return terms, slopes


@jitable
def _fixed(point: Any, shared: Any, age: Any, dense: Any, rule: Any, work: Any, end: Any) -> None:
    """Write the log density or survival, then its slopes by the first five parameters.

    That by the spread is by its logarithm. `shared` is what all tests at one stress have alike.
    """
    x, inverse_gap, precision, log_spread = shared
    z = (age - point[0] - point[1] * x) * precision
    if inverse_gap == 0:
        value, slope, z = -1e300 * dense, 0.0, 0.0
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
    work[end, 0], work[end, 1] = value - dense * log_spread, -slope * precision
    work[end, 2], work[end, 3] = work[end, 1] * x, -slope * z - dense
    work[end, 4], work[end, 5] = -work[end, 1] * point[1] * inverse_gap, 0.0


@jitable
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
    point: Any,
    stress: Any,
    spread: Any,
    age: Any,
    dense: Any,
    rule: Any,
    edged: Any,
    work: Any,
    end: Any,
) -> None:
    """Write the same under a random limit, by the sum of `mixtures.random_limit`."""
    rest, slope, mean, sd = age - point[0], point[1], point[3], point[4]
    ratio = spread / (abs(slope) * sd + TINY)
    corner = (math.log(stress / (1 + 1 / ratio) + TINY) - mean) / sd
    by_limit = corner > (rest - slope * math.log(stress / (1 + ratio))) / spread
    by_limit = by_limit or slope >= -edged[2, 1] * spread
    edge = (math.log(stress) - mean) / sd
    if by_limit and edge < edged[2, 0]:
        _near(point, stress, spread, rest, edge, dense, rule[3, 0] > 0, edged, work, end)
        return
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


@jitable
def _near(
    point: Any,
    stress: Any,
    spread: Any,
    rest: Any,
    edge: Any,
    dense: Any,
    weibull: Any,
    edged: Any,
    work: Any,
    end: Any,
) -> None:
    """Write the same where the limit may be the stress. The nodes move with that `edge`."""
    slope, sd = point[1], point[4]
    for node in range(edged.shape[1] if work[6, 0] < 0 else 0):
        share = -math.expm1(-sd * edged[0, node]) + TINY
        work[6, node] = edged[1, node] * _node(edge - edged[0, node], False, True)[0]
        work[7, node], work[8, node] = math.log(stress * share), edged[0, node] * (1 / share - 1)
    total = failed = by_a = by_b = by_spread = by_edge = by_sd = 0.0
    if not dense:
        total, by_edge, _ = _node(edge, False, False)
    for node in range(edged.shape[1]):
        z, weight = (rest - slope * work[7, node]) / spread, work[6, node]
        value, change, lost = _node(z, weibull, dense)
        total, failed, change = total + weight * value, failed + weight * lost, weight * change
        by_a, by_b, by_spread = by_a - change, by_b - change * work[7, node], by_spread - change * z
        by_edge -= weight * value * (edge - edged[0, node])
        by_sd -= change * work[8, node]
    total += TINY
    value = math.log1p(-failed) if not dense and failed < 0.5 else math.log(total)
    work[end, 0], work[end, 3] = value - dense * math.log(spread), by_spread / total - dense
    work[end, 1], work[end, 2] = by_a / spread / total, by_b / spread / total
    work[end, 4] = -by_edge / sd / total
    work[end, 5] = work[end, 4] * edge + by_sd * slope / spread / total
