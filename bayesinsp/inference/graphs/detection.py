"""The PyMC models of detection trials.

A flatter curve has a less certain location, which makes a funnel. Each parameter is therefore
sampled as an offset from where its guide expects it, given those before it. That is a change of
variables, and leaves the posterior as it is.
"""

from collections.abc import Mapping, Sequence

import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.parameters import Constants, Data, Tensor, coordinate, observe
from bayesinsp.likelihoods.repeats import conditional

Shared = Mapping[str, Sequence[str]]  # by role, the structure of the prior on its scatter


def _positive(name: str, data: Data, guide: Tensor, shift: Tensor = 0.0) -> Tensor:
    return coordinate(name, ("gaussian", "exp"), data, guide[0] + shift, guide[1])[1]


def _location(data: Data, leaning: Tensor, spread: Tensor) -> Tensor:
    """Add the location. Between separated hits and misses its density is flat: that is the gap."""
    centre, lean, half_gap, width = (data["location_guide"][index] for index in range(4))
    frame = centre + lean * leaning, width * spread, half_gap
    return coordinate("location", ("gaussian", "identity"), data, *frame)[1]


def _frame(data: Data, shared: Shared) -> tuple[Tensor, Tensor]:
    """Add the effects of cracks and inspectors; return each trial's shift, and the stretch."""
    effects = []
    for role, prior in shared.items():
        scatter = coordinate(f"{role}_scatter", prior, data, 0.0, 0.5)[1]
        if isinstance(data, Constants):
            scores = pm.Normal(f"{role}_effect", dims=role, shape=data[f"{role}_names"].type.shape)
        else:
            scores = pm.Flat(f"{role}_effect_offset", shape=data[f"{role}_names"].shape[0])
            pm.Potential(f"{role}_effect_log_prior", -0.5 * (scores**2).sum())
            pm.Deterministic(f"{role}_effect", scores)
        effects.append((scatter, scores[data[f"{role}_index"]]))
    return conditional(data["matching"], effects)


def _false_call(data: Data) -> Tensor:
    rate = coordinate("false_call", ("Beta", "logistic"), data, -2.0, 0.7)[1]
    false, right = data["blanks"][0], data["blanks"][1]
    if isinstance(data, Constants):
        pm.Binomial("false_calls", false + right, rate, observed=false.eval())
    else:
        pm.Potential("blank_terms", false * pt.log(rate) + right * pt.log1p(-rate))
    return rate


def _given_effects(
    data: Data, shared: Shared | None, first: Tensor, second: Tensor
) -> tuple[Tensor, ...]:
    """Return two kinds of trials' z, given any effects, and by how much those stretch it."""
    if not shared:
        return first, second, 1.0
    shift, stretch = _frame(data, shared)
    count = first.shape[0]
    return shift[:count] + stretch * first, shift[count:] + stretch * second, stretch


def hits(data: Data, *, noise: str, shared: Shared | None = None, blanks: bool = False) -> None:
    """A binary regression of the outcome on size."""
    spread = _positive("spread", data, data["spread_guide"])
    location = _location(data, spread, spread)
    link = getattr(special, noise)
    margins = [(data[f"{kind}_sizes"] - location) / spread for kind in ("hit", "miss")]
    hit, miss, _ = _given_effects(data, shared, *margins)
    found, missed = link.log_cdf(hit), link.log_survival(miss)
    if blanks:
        rate = _false_call(data)
        found, missed = pt.log(rate + (1 - rate) * pt.exp(found)), missed + pt.log1p(-rate)
    observe(data, "hit", found)
    observe(data, "miss", missed)


def signals(data: Data, *, shared: Shared | None = None, blanks: bool = False) -> None:
    """A censored linear regression of the signal, measured from the threshold, on size."""
    slope = _positive("slope", data, data["slope_guide"])
    spread = _positive("spread", data, data["noise_guide"], -pt.log(slope))
    location = _location(data, 1 / slope, spread)

    def margin(kind: str) -> Tensor:
        return (data[f"{kind}_sizes"] - location - data[f"{kind}_signals"] / slope) / spread

    read, censored, stretch = _given_effects(data, shared, margin("read"), margin("censored"))
    observe(data, "read", special.NORMAL.log_density(read) - pt.log(slope * spread / stretch))
    observe(data, "censored", special.log_ndtr(data["censored_sides"] * censored))
    if blanks:
        _false_call(data)
