"""The PyMC model of crack readings, in the form that `likelihoods.readings.reduction` gives them.

The wander is integrated out exactly. Each specimen's start and rate are sampled as standardised
offsets from their conditional centres, so that neither precise nor vague readings make a funnel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.fusing import fused
from bayesinsp.inference.graphs.growth.evidence import ReadingSums, evidence
from bayesinsp.inference.graphs.growth.population import (
    Observed,
    Parameters,
    Population,
    Priors,
    Scatters,
)
from bayesinsp.inference.graphs.parameters import Constants, Data, Tensor, observe
from bayesinsp.inference.graphs.variables import Link, variable
from bayesinsp.laws import standard
from bayesinsp.laws.growth.bends import INNER


@dataclass(frozen=True)
class Latent:
    """A value per specimen, with its log density and that of the frame it is sampled in."""

    values: Tensor
    log_density: Tensor = 0.0
    log_frame: Tensor = 0.0


@dataclass(frozen=True)
class Shown:
    """The variable that stands for a latent value in the generative model; `value` is NumPy's."""

    name: str
    link: Link
    value: Callable[[Any], Any]


RATE = Shown("specimen_log_rate", Link.named("identity"), np.asarray)
SIZE = Shown("specimen_initial_size", Link.named("exp"), np.exp)


def build(data: Data, priors: Priors, scatters: Scatters, starts: str, spanned: bool) -> None:
    """Add the model; `starts` is "known", "shared", "random", or "own" for a test piece's notch."""
    parameters, timed = Parameters(data, priors, scatters), data["timed"]
    error = pt.square(parameters.plain("reading_sd")) + data["finest_variance"]
    length, ridge = pt.square(parameters.plain("wander_length")), data["wander_guide"]
    centre = ridge[0] + pt.log1p(ridge[1] * length) / 2  # the readings pin one wave's size
    wander = pt.exp(2 * parameters.near("wander_sd", centre, ridge[2], logged=True))
    guide = data["exponent_guide"]
    precision = 1 / (guide[1] * error + guide[2] * wander / (1 + guide[3] * length))
    log_exponent = parameters.near("exponent", guide[0], precision, logged=True)
    bends = _bends(parameters)
    exponent, e = pt.exp(log_exponent), evidence(data, log_exponent, error, wander, length, *bends)
    start, scores, sign = Latent(None), None, 1 - 2 * timed
    vv, vz, deviance = e.vv, e.vz, e.deviance
    if starts != "known":  # the mean becomes a * u + gain * (v - b * u)
        start, shift, scores = _starts(parameters, e, exponent, starts, spanned)
        a, b = sign * shift, timed * shift
        vv, vz = vv - b * (2 * e.uv - b * e.uu), vz - a * e.uv - b * (e.uz - a * e.uu)
        deviance = deviance - a * (2 * e.uz - a * e.uu)
    log_gain, variance = _logarithm(1 + vz / vv, 1 / vv)
    sums = pt.sum(pt.exp(exponent * data["load_ranges"]) * data["load_counts"])
    load = pt.log(sums) + data["load_scales"] * exponent
    estimate = Observed(e.log_rate - load + sign * log_gain, variance)
    rates = parameters.population("rates", estimate, scores)
    parameters.rest()
    estimate = replace(estimate, values=estimate.values + load)
    rate = _latent("rate", data, estimate, replace(rates, centre=rates.centre + load), RATE)
    gain = pt.expm1(sign * (rate.values - e.log_rate))
    terms = start.log_density + rate.log_density - (deviance - gain * (2 * vz - gain * vv)) / 2
    observe(data, "readings", terms, fuse=True)
    if isinstance(data, Constants):
        return
    # The joint density over that of the frames: the marginal, where the frames are exact.
    marginal = terms - start.log_frame - rate.log_frame + data["log_likelihood_constants"]
    outputs = {"specimen_log_rate": rate.values, "specimen_log_likelihood": marginal}
    if starts in ("random", "own"):
        outputs["specimen_initial_size"] = pt.exp(start.values)
    for name, values in zip(outputs, fused(*outputs.values()), strict=True):
        pm.Deterministic(name, values)


def _bends(parameters: Parameters) -> list[Tensor]:
    """Return by how much each bend of a learned curve differs from the reference curve's."""
    if "bend_sd" not in parameters.priors:
        return []
    size, data, changes = parameters.plain("bend_sd"), parameters.data, []
    for name in INNER:
        centre, precision = data[f"{name}_guide"] / size, data[f"{name}_weight"] * size * size
        bend = size * parameters.near(name, centre, precision, logged=False)
        changes.append(bend - data[f"{name}_reference"])
    return changes


def _starts(
    parameters: Parameters, e: ReadingSums, exponent: Tensor, kind: str, spanned: bool
) -> tuple[Latent, Tensor, Tensor]:
    """Return the log starts, the shifts that they give the curves, and any scores of the spans.

    Near the reference start, damage is taken as a power of size, as it is within a segment.
    """
    data, scores = parameters.data, None
    power = 1 + 1e-7 - exponent * data["start_slopes"]  # never exactly 0, the exponential law's
    lead, slope = data["clock"][1] - pt.exp(e.log_lead), power * pt.exp(e.log_start_slope)
    precision = e.uu - e.uv * e.uv / e.vv
    best = (1 - 2 * data["timed"]) * (e.uz - e.uv * e.vz / e.vv) / precision
    logarithm, variance = _logarithm(1 + slope * (best - lead), slope * slope / precision)
    estimate = Observed(data["log_starts"] + logarithm / power, variance / (power * power))
    if kind == "shared":
        start = Latent(parameters.population("starts", estimate).centre)
    elif kind == "own":
        start = _latent(
            "start", data, estimate, Population(data["log_starts"], 1.0, "NORMAL"), SIZE
        )
    elif spanned:
        top = data["log_critical_size"]
        estimate = Observed(*_logarithm(top - estimate.values, estimate.variances))
        population = parameters.population("starts", estimate)
        spans = _latent("start", data, estimate, population, _spanned(top))
        start = Latent(top - pt.exp(spans.values), spans.log_density, spans.log_frame)
        scores = population.scores(spans.values)
    else:
        start = _latent("start", data, estimate, parameters.population("starts", estimate), SIZE)
    return start, lead + pt.expm1(power * (start.values - data["log_starts"])) / slope, scores


def _spanned(top: Tensor) -> Shown:
    link = Link(
        lambda span: pt.exp(top - pt.exp(span)),
        lambda size: pt.log(top - pt.log(size)),
        lambda span: top - pt.exp(span) + span,
    )
    return Shown(SIZE.name, link, lambda span: np.exp(top.data - np.exp(span)))


def _logarithm(value: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Return the centre and variance of the log of a positive quantity, from a normal estimate."""
    positive = (value + pt.sqrt(value * value + 4 * variance)) / 2 + 1e-12
    return pt.log(positive), variance / (positive * positive)


def _latent(
    name: str, data: Data, estimate: Observed, population: Population, shown: Shown
) -> Latent:
    share = estimate.variances / (estimate.variances + population.spread * population.spread)
    width = population.spread * pt.sqrt(share)
    centre = estimate.values + share * (population.centre - estimate.values)
    if isinstance(data, Constants):
        return Latent(_distributed(shown, population, fused(centre, width)))
    offsets = pm.Flat(f"specimen_{name}_offset", shape=data["spare"].shape[0])
    values = centre + width * offsets
    log_density = population.log_density(values) + pt.log(width)
    return Latent(values, log_density, special.NORMAL.log_density(offsets))


def _distributed(shown: Shown, population: Population, frame: list[Tensor]) -> Tensor:
    link, noise = shown.link, population.noise

    def logp(value: Tensor, centre: Tensor, spread: Tensor) -> Tensor:
        values = link.coordinate(value)
        return Population(centre, spread, noise).log_density(values) - link.log_slope(values)

    def random(rng: np.random.Generator, size: Any, centre: Any, spread: Any) -> Any:
        return shown.value(centre + spread * getattr(standard, noise).quantile(rng.random(size)))

    label, parents = noise.title().replace("_", ""), (population.centre, population.spread)
    label = {RATE.link: "", SIZE.link: "Log"}.get(link, "Span") + label
    return link.coordinate(
        variable(shown.name, label, link, frame, logp, random, parents, "specimen")
    )
