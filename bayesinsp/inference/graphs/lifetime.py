"""The PyMC model of censored lives."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.parameters import Data, Tensor, coordinate, observe


class LocationScale:
    """The law of u = ln(age) - location, where u times the precision is standard."""

    def __init__(self, noise: special.StandardGraph, precision: Tensor) -> None:
        self.noise, self.precision = noise, precision

    def log_density(self, u: Tensor) -> Tensor:
        return self.noise.log_density(u * self.precision) + pt.log(self.precision)

    def log_tails(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logs of the distribution function and of the survival."""
        z = pt.minimum(u * self.precision, 600.0)
        return self.noise.log_cdf(z), self.noise.log_survival(z)


class GammaGraph:
    """The law of the log of a gamma variable.

    One tail is integrated by a fixed double-exponential rule, which neither underflows
    nor needs the incomplete gamma function's gradient. The lower one is first integrated by
    parts, since at a small shape it falls too slowly for the rule.
    """

    _steps = np.arange(-4.0, 5.01, 0.125)
    nodes = np.exp(_steps - np.exp(-_steps))
    weights = 0.125 * nodes * (1 + np.exp(-_steps))

    def __init__(self, shape: Tensor) -> None:
        self.shape = shape

    def log_density(self, u: Tensor) -> Tensor:
        return self.shape * u - pt.exp(u) - special.log_gamma(self.shape)

    def log_tails(self, u: Tensor) -> tuple[Tensor, Tensor]:
        u = pt.minimum(u, 300.0)
        x = pt.exp(u)
        upper = x > self.shape + 1
        power = pt.switch(upper, self.shape, self.shape + 1)
        width = 1 / (pt.abs(x - power) + pt.exp(u / 2))
        steps = pt.switch(upper, width, -width)[:, None] * self.nodes
        logs = power[:, None] * steps - x[:, None] * pt.expm1(pt.minimum(steps, 50.0))
        area = width * (pt.exp(logs) * self.weights).sum(axis=1)
        small = self.log_density(u) + pt.log(pt.switch(upper, area, (1 + x * area) / self.shape))
        # Either tail leaves the other at least this much, which rounding would hide at tiny shapes.
        small = pt.minimum(small, -0.2 * self.shape / (1 + self.shape))
        large = special.log1mexp(small)
        return pt.switch(upper, large, small), pt.switch(upper, small, large)


def build(
    data: Data,
    likelihood: str | list[Any],
    has_scale: bool,
    names: Sequence[str],
    priors: Sequence[Sequence[str] | None],
    censored: bool,
    prefix: str = "",
) -> None:
    """Add the parameters, in `names` the location's and the spread's, and the likelihood.

    `likelihood` is a family's own, or the name of its noise with its `spread_power`.
    The location is sampled as a standardised offset from its conditional centre given the spread,
    both read from a table. Sampled directly, the two form a funnel in which NUTS diverges.
    """
    table, names = data[f"{prefix}conditional"], [prefix + name for name in names]
    if priors[1] is None:
        spread, row = data[names[1]], table[0]
    else:
        centre = data[f"{prefix}spread_frame"]
        place, spread = coordinate(names[1], priors[1], data, centre[0], centre[1])
        row = _interpolate(table, (place - centre[2]) / centre[3])
    if priors[0] is None:
        location = row[0]
    else:
        location, value = coordinate(names[0], priors[0], data, row[0], pt.exp(row[1]))
        if priors[0][0] != "gaussian":
            location = pt.log(value) if has_scale else value
    pm.Deterministic(f"{prefix}location", location)
    if isinstance(likelihood, str):
        module, function = likelihood.split(":")
        law = getattr(import_module(module), function)(spread)
    else:
        law = LocationScale(getattr(special, likelihood[0]), spread ** (1 / likelihood[1]))
    terms = {"exact": data["failure_counts"] * law.log_density(data["failures"] - location)}
    for kind, each in (terms | (_censored_terms(law, data, location) if censored else {})).items():
        observe(data, prefix + kind, each)


def _interpolate(table: Tensor, position: Tensor) -> Tensor:
    """Read a table of rows linearly, and hold its end rows beyond its ends."""
    position = pt.clip(position, 0.0, table.shape[0] - 1.000001)
    index = pt.floor(position).astype("int64")
    return table[index] + (position - index) * (table[index + 1] - table[index])


def _censored_terms(
    law: LocationScale | GammaGraph, data: Data, location: Tensor
) -> dict[str, Tensor]:
    """Return survivors, late entries, left-censored lives and intervals, in one pass over ages."""
    below, above = law.log_tails(data["bounds"] - location)
    low, high = data["interval_starts"], data["interval_ends"]
    upper = above[low] < below[high]
    larger = pt.switch(upper, above[low], below[high])
    between = larger + special.log1mexp(pt.switch(upper, above[high], below[low]) - larger)
    tails = data["survivor_counts"] * above + data["first_look_counts"] * below
    return {"tail": tails, "interval": data["interval_counts"] * between}
