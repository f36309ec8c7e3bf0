"""How a learned curve departs from a power law: da/dt = Q (a exp(d(a))) ** m.

Over the tested sizes, d is `bend_sd` times a sum of cosine waves in ln(size), of which the faster
are smaller. Beyond each end it turns away at a slope of which the tests say nothing. Every bend is
standard normal before the tests, so few tests leave about the power law.
"""

import numpy as np

from bayesinsp.core.arrays import Array

ORDERS = np.arange(2, 9)  # in half waves over the tested sizes; the exponent stands for the first
INNER = tuple(f"bend_{order}" for order in ORDERS)
OUTER = ("bend_below", "bend_above")
BENDS = (*INNER, *OUTER)
BEND_SD = (0.002, 0.2)  # the central 95% of its prior
OUTER_SD = 0.25  # of each slope, which is a share of the exponent


def bend_knots(tested: tuple[float, float]) -> Array:
    """Return the values of ln(size) between which the departure is as good as straight."""
    beyond = 0.08 * 2.0 ** np.arange(4)
    places = np.concatenate([-beyond[::-1], np.linspace(0, 1, 33), 1 + beyond])
    return np.log(tested[0]) + np.log(tested[1] / tested[0]) * places


def departures(tested: tuple[float, float], log_sizes: Array) -> Array:
    """Return d for a unit of each bend and of `bend_sd`, as (bends, sizes)."""
    span = np.log(tested[1] / tested[0])
    places = (log_sizes - np.log(tested[0])) / span
    inner = np.sqrt(8) / ORDERS[:, None] * np.cos(np.pi * np.outer(ORDERS, places.clip(0, 1)))
    outer = OUTER_SD * span * (np.hypot(np.maximum([-places, places - 1], 0.0), 0.1) - 0.1)
    return np.vstack([inner, outer])
