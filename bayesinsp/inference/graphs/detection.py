"""The PyMC models of detection trials.

A flatter curve has a less certain location, which makes a funnel. Each parameter is therefore
sampled as an offset from where its guide expects it, given those before it. That is a change of
variables, and leaves the posterior as it is.
"""

import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.parameters import Data, Tensor, parameter

_LOGNORMAL = ("gaussian", "exp")


def _location(data: Data, leaning: Tensor, spread: Tensor) -> Tensor:
    """Add the location, with its normal prior.

    Between separated hits and misses its density is flat, with walls as steep as the curve. The
    tanh crosses that gap, so that the offset meets the walls in steps the size of the spread.
    """
    centre, lean, half_gap, width = (data["location_guide"][index] for index in range(4))
    mean, precision = data["location_prior"][2], data["location_prior"][3]
    offset = pm.Flat("location_offset")
    across = pt.tanh(offset)
    value = centre + lean * leaning + half_gap * across + width * spread * offset
    stretch = half_gap * (1 - across**2) + width * spread
    pm.Potential("location_log_prior", pt.log(stretch) - 0.5 * precision * (value - mean) ** 2)
    return pm.Deterministic("location", value)


def hits(data: Data, *, noise: str) -> None:
    """A binary regression of the outcome on size."""
    spread = parameter("spread", _LOGNORMAL, data, data["spread_guide"][0], data["spread_guide"][1])
    location = _location(data, spread, spread)
    link = getattr(special, noise)
    pm.Potential("hits", link.log_cdf((data["hit_sizes"] - location) / spread).sum())
    pm.Potential("misses", link.log_survival((data["miss_sizes"] - location) / spread).sum())


def signals(data: Data) -> None:
    """A censored linear regression of the signal, measured from the threshold, on size."""
    slope = parameter("slope", _LOGNORMAL, data, data["slope_guide"][0], data["slope_guide"][1])
    guide = data["noise_guide"]
    spread = parameter("spread", _LOGNORMAL, data, guide[0] - pt.log(slope), guide[1])
    location = _location(data, 1 / slope, spread)

    def margin(kind: str) -> Tensor:
        return (data[f"{kind}_sizes"] - location - data[f"{kind}_signals"] / slope) / spread

    read = special.NORMAL.log_density(margin("read")) - pt.log(slope * spread)
    pm.Potential("signals", read.sum())
    pm.Potential("censored", special.log_ndtr(data["censored_sides"] * margin("censored")).sum())
