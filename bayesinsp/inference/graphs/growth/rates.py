"""The PyMC model of a table of ΔK and da/dN, as `likelihoods.readings.rates` sets it out."""

import numpy as np
import pytensor.tensor as pt

from bayesinsp.inference.graphs.growth.population import (
    Observed,
    Parameters,
    Population,
    Priors,
    Scatters,
)
from bayesinsp.inference.graphs.parameters import Data, Tensor, observe
from bayesinsp.likelihoods.readings.rates import BLEND, FINEST, LN10


def build(data: Data, priors: Priors, scatters: Scatters) -> None:
    parameters, used, weights = Parameters(data, priors, scatters), data["used"], data["weights"]
    exponent = parameters.plain("exponent")
    constants = data["y"] - exponent * data["x"]
    if "lower_exponent" in priors:
        population, constants, slopes = _staged(parameters, exponent, constants)
        used, weights = used * slopes * slopes, weights * slopes
        shares = weights.sum(axis=1)
        own, terms = (weights * constants).sum(axis=1) / shares, -pt.log(shares)
    else:
        own, terms = (weights * constants).sum(axis=1), np.zeros(())
        population = parameters.population("rates", Observed(own))
    errors = constants - ((used * constants).sum(axis=1) / used.sum(axis=1))[:, None]
    variance = pt.square(parameters.plain("rate_sd")) + FINEST**2
    within = (used * errors * errors).sum(axis=1) / variance + data["spare"] * pt.log(variance)
    parameters.rest()
    observe(data, "rates", population.log_density(own) + terms - within / 2, fuse=True)


def _staged(
    parameters: Parameters, exponent: Tensor, constants: Tensor
) -> tuple[Population, Tensor, Tensor]:
    """Return the upper constant's population, its value by each row, and each row's share in it."""
    data, slope = parameters.data, parameters.plain("lower_exponent")
    spread, lower_spread = (parameters.plain(f"{p}log10_c_sd") for p in ("", "lower_"))

    def mean(prefix: str, exponent: Tensor, spread: Tensor, lean: Tensor) -> tuple[Tensor, Tensor]:
        guide = data[f"{prefix}guide"]  # a line turns about the middle of its rows
        centre = guide[0] - guide[1] * exponent + spread * lean
        found = parameters.near(f"{prefix}log10_c_mean", centre, guide[2] / spread**2, logged=False)
        return LN10 * found, (found - centre) / spread

    upper, lean = mean("", exponent, spread, 0.0)
    lower, _ = mean("lower_", slope, lower_spread, lean * data["lower_guide"][3])
    ratio = lower_spread / spread
    lead = upper + (data["y"] - slope * data["x"] - lower) / ratio - constants
    slopes = 1 + (ratio - 1) * (1 + pt.tanh(lead / (BLEND * LN10 * spread))) / 2
    return Population(upper, LN10 * spread, "NORMAL"), constants + pt.maximum(lead, 0), slopes
