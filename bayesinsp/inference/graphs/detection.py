"""The PyMC models of detection trials.

A flatter curve has a less certain location, which makes a funnel. Each parameter is therefore
sampled as an offset from where its guide expects it, given those before it. That is a change of
variables, and leaves the posterior as it is.
"""

import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.parameters import Data, Tensor, coordinate, observe


def _positive(name: str, data: Data, guide: Tensor, shift: Tensor = 0.0) -> Tensor:
    return coordinate(name, ("gaussian", "exp"), data, guide[0] + shift, guide[1])[1]


def _location(data: Data, leaning: Tensor, spread: Tensor) -> Tensor:
    """Add the location. Between separated hits and misses its density is flat: that is the gap."""
    centre, lean, half_gap, width = (data["location_guide"][index] for index in range(4))
    frame = centre + lean * leaning, width * spread, half_gap
    return coordinate("location", ("gaussian", "identity"), data, *frame)[1]


def hits(data: Data, *, noise: str) -> None:
    """A binary regression of the outcome on size."""
    spread = _positive("spread", data, data["spread_guide"])
    location = _location(data, spread, spread)
    link = getattr(special, noise)
    observe(data, "hit", link.log_cdf((data["hit_sizes"] - location) / spread))
    observe(data, "miss", link.log_survival((data["miss_sizes"] - location) / spread))


def signals(data: Data) -> None:
    """A censored linear regression of the signal, measured from the threshold, on size."""
    slope = _positive("slope", data, data["slope_guide"])
    spread = _positive("spread", data, data["noise_guide"], -pt.log(slope))
    location = _location(data, 1 / slope, spread)

    def margin(kind: str) -> Tensor:
        return (data[f"{kind}_sizes"] - location - data[f"{kind}_signals"] / slope) / spread

    observe(data, "read", special.NORMAL.log_density(margin("read")) - pt.log(slope * spread))
    observe(data, "censored", special.log_ndtr(data["censored_sides"] * margin("censored")))
