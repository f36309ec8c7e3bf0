"""Trials that share a crack or an inspector, each of which has a normal effect of its own.

An effect's `_scatter` is its standard deviation over that of one trial's noise. The curve that
`location` and `spread` give is that of a new inspector on a new crack: exactly so for a normal
noise, and for the others at 50% and 90%, where the sum of noise and effects is matched to it.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.inspection.detection import LINKS

SCATTERS = {"crack": 1.0, "inspector": 0.5}  # the medians of their priors
DEGREE = 5


@cache
def matching(link: str) -> Array:
    """Return the noise's sd, then the polynomials of `conditional`, in the effects' share."""
    noise, levels = LINKS[link], np.array([0.5, 0.9])
    scores = np.linspace(-7, 7, 1401)
    weights = special.softmax(-(scores**2) / 2)
    values = noise.quantile(special.ndtr(scores))
    sd = float(np.sqrt(weights @ values**2 - (weights @ values) ** 2))
    shares = np.linspace(0.01, 0.99, 25)
    own, shared = np.sqrt(1 - shares)[:, None, None], sd * np.sqrt(shares)[:, None, None]
    quantiles, step = np.zeros((len(shares), 2)), 4.0
    for _ in range(30):
        below = special.ndtr((quantiles[..., None] - own * values) / shared) @ weights
        quantiles, step = quantiles + step * np.sign(levels - below), step / 2
    middle, high = noise.quantile(levels)
    stretch = (quantiles[:, 1] - quantiles[:, 0]) / (high - middle)
    shift = quantiles[:, 0] - stretch * middle
    return np.concatenate([[sd], *(np.polyfit(shares, v, DEGREE) for v in (shift, stretch))])


def conditional(numbers: Any, effects: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Return the shift and the stretch that turn the curve's z into that of each trial's noise.

    `numbers` are those of `matching`, and `effects` pairs of a scatter and each trial's score.
    Arrays and PyTensor's variables both serve.
    """
    variance = offset = shift = stretch = 0.0
    for scatter, scores in effects:
        variance, offset = variance + scatter**2, offset + scatter * scores
    share, total = variance / (1 + variance), (1 + variance) ** 0.5
    for power in range(DEGREE + 1):
        shift = shift * share + numbers[1 + power]
        stretch = stretch * share + numbers[2 + DEGREE + power]
    return total * shift - numbers[0] * offset, total * stretch
