"""The PyMC model of an S-N curve. One plain loop gives every test's term and its gradient.

The family and the kinds of censoring are data, so only the free parameters make a new structure.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from bayesinsp.inference.graphs.fusing import Loop, fused
from bayesinsp.inference.graphs.parameters import Constants, Data, Tensor, coordinate, observe
from bayesinsp.inference.graphs.stress_life_terms import lives
from bayesinsp.inference.graphs.variables import Link, variable
from bayesinsp.likelihoods.stress_life.frame import LINE, intercept_frame, moments, slope_frame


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
        if name == "log_limit_sd" and structure[1] == "exp":  # lives show it times the limit
            frame = frame[0] + data[f"{full}_frame"][2] - values["log_limit_mean"], frame[1]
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
    observe(
        data,
        f"{prefix}lives",
        _Terms()(point, data["tests"], data[f"{prefix}rule"], data[f"{prefix}edged"])[0],
    )


def _log_of_uniform(name: str, _: Any, data: Data, *frame: Tensor) -> tuple[None, Tensor]:
    """Add a parameter whose exponential is uniform, a distribution that PyMC lacks."""
    if not isinstance(data, Constants):
        value = coordinate(name, ["Flat", "logistic"], data, *frame)[1]
        pm.Potential(f"{name}_density", value.copy())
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
        return lives

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False], *[[False, False]] * 3]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        total = _Total()(gradients[0], outputs[1])
        return [total, *(DisconnectedType()() for _ in inputs[1:])]


class _Total(Loop):
    """A vector times a matrix, with no call to BLAS."""

    __props__ = ()
    dimensions = (1,)

    def function(self) -> Callable[..., Any]:
        return _total


def _total(seeds: Any, slopes: Any) -> Any:
    total = np.zeros(6)
    for row in range(len(seeds)):
        for at in range(6):
            total[at] += seeds[row] * slopes[row, at]
    return total
