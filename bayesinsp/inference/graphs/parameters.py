"""Parameters and likelihood terms, inside a PyMC model.

A stage builds one of two models. The one that is compiled has flat offsets and potentials, which
makes the smallest graph. Given `Constants` as its data, it builds the generative one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs.fusing import fused
from bayesinsp.inference.graphs.variables import Link, framed, variable
from bayesinsp.inference.priors import DISTRIBUTIONS, Prior

Tensor = Any
Data = Mapping[str, Tensor]


class Constants(dict[str, Tensor]):
    """The data of a generative model, with its priors and the likelihood terms added so far."""

    def __init__(self, data: Mapping[str, Any], priors: Mapping[str, Prior]) -> None:
        super().__init__({k: v if callable(v) else pt.constant(v) for k, v in data.items()})
        self.priors = priors
        self.terms = {"constant": self["constant"]} if "constant" in data else {}


def observe(data: Data, name: str, terms: Tensor, *, fuse: bool = False) -> None:
    """Add a vector of log likelihood terms; `Model.pointwise` says whose each is."""
    if isinstance(data, Constants):
        data.terms[name] = fused(terms)[0] if fuse else terms
    else:
        pm.Potential(f"{name}_terms", fused(terms, summed=True)[0] if fuse else terms.sum())


def coordinate(
    name: str, structure: Sequence[str], data: Data, *frame: Tensor
) -> tuple[Tensor, Tensor]:
    """Add a parameter with its prior; return its unbounded coordinate and its value.

    `frame` is a centre and a width: the coordinate is `centre + width * offset`, and the offset is
    what NUTS moves. Both may depend on other parameters, which is how a funnel is straightened.
    `structure` and the data come from `Prior.structure` and `Prior.slot`.
    """
    density, numbers = structure[0], data[f"{name}_prior"]
    link = Link.named(structure[1], numbers[0], numbers[1])
    if isinstance(data, Constants):
        value = _distributed(name, data.priors[name], link, frame)
        return link.coordinate(value), value
    unbounded, log_slope = framed(pm.Flat(f"{name}_offset"), *frame)
    value, log_prior = link.value(unbounded), link.log_slope(unbounded)
    if density == "gaussian":
        log_prior = -0.5 * numbers[3] * (unbounded - numbers[2]) ** 2
    elif density != "Flat":
        names = DISTRIBUTIONS[density].arguments
        arguments = {key: numbers[2 + index] for index, key in enumerate(names)}
        if density == "TruncatedNormal":  # the link keeps the value within the bounds
            density, arguments = "Normal", {key: arguments[key] for key in ("mu", "sigma")}
        log_prior += pm.logp(getattr(pm, density).dist(**arguments), value)
    pm.Potential(f"{name}_log_prior", log_prior + log_slope)
    return unbounded, pm.Deterministic(name, value)


def _distributed(name: str, prior: Prior, link: Link, frame: Sequence[Tensor]) -> Tensor:
    low, high = prior.support
    label = prior.distribution if prior.proper or low != 0 else "LogFlat"

    def logp(value: Tensor, *_: Tensor) -> Tensor:
        if prior.proper:
            density = pm.logp(getattr(pm, label).dist(**prior.arguments), value)
            density -= np.log(prior.mass)
        else:
            density = -pt.log(value) if low == 0 else pt.zeros_like(value)
        return pt.switch((value < low) | (value > high), -np.inf, density)

    def random(rng: np.random.Generator, size: Any, *_: Any) -> Any:
        if not prior.proper:
            raise NotImplementedError(
                f"The prior on {name} is flat, so it has no draws. Give it one in priors."
            )
        return np.asarray(prior.quantile(rng.random(size)))

    return variable(name, label, link, frame, logp, random, list(prior.arguments.values()))
