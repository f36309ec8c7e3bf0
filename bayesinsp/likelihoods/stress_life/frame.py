"""Coordinates in which the likelihood of an S-N curve is nearly round, in NumPy or in PyTensor.

Given the other parameters, the failures are a weighted regression. The slope and the intercept are
measured from that line, in its standard errors. Errors of this frame cost speed, never accuracy.
"""

from collections.abc import Mapping
from typing import Any

LINE = ("intercept", "slope")


def moments(xp: Any, anchors: Any, values: Mapping[str, Any]) -> list[Any]:
    """Return each anchor's weight times 1, x, x², y and xy, with x = ln(S - limit) and y = ln N."""
    stress, share, y, count, slope, middle = (anchors[row] for row in range(6))
    spread = values["log_sd"] if "log_sd" in values else 1 / values["shape"]
    random = "log_limit_mean" in values
    limit = xp.exp(values["log_limit_mean"]) if random else values.get("fatigue_limit", 0.0)
    if "scatter_slope" in values:
        spread = spread * xp.exp(values["scatter_slope"] * share)
    gap, variance = stress - limit, spread * spread
    if random:  # the units that failed near the limit had lower ones
        blur = values["log_limit_sd"] * limit
        gap = (gap + xp.sqrt(gap * gap + 4 * blur * blur)) / 2
        variance = variance + xp.square(slope * (1 - limit / middle) * blur / gap)
    x, weight = xp.log(gap), count / variance
    return [weight, weight * x, weight * x * x, weight * y, weight * x * y]


def slope_frame(sums: Any, pulls: Any) -> tuple[Any, Any]:
    """Return a centre and a width. `pulls` has the precision and the mean of each of `LINE`."""
    share = sums[1] / (sums[0] + pulls[0])
    precision = sums[2] - share * sums[1] + pulls[2]
    pulled = sums[4] - share * (sums[3] + pulls[0] * pulls[1]) + pulls[2] * pulls[3]
    return pulled / precision, precision**-0.5


def intercept_frame(sums: Any, pulls: Any, slope: Any) -> tuple[Any, Any]:
    precision = sums[0] + pulls[0]
    return (sums[3] + pulls[0] * pulls[1] - slope * sums[1]) / precision, precision**-0.5
