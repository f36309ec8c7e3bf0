"""The PyMC model of how crack growth scatters between specimens, and of their summaries.

Each location is sampled as a standardised offset from its conditional centre. Sampled directly,
it would form a funnel with its spread.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.fusing import fused
from bayesinsp.inference.graphs.parameters import Data, Tensor, coordinate, observe

Priors = Mapping[str, Sequence[str] | None]  # each parameter's structure; None if it is known
Scatters = Mapping[str, Mapping[str, Any]]  # the fields of each observed `Parametrisation`
SKEWS = {"SMALLEST_EXTREME": 1.0, "LARGEST_EXTREME": -1.0}  # these only guide the sampler


@dataclass(frozen=True)
class Observed:
    """Each specimen's value as its own data give it, and the variance of that."""

    values: Tensor
    variances: Tensor = 0.0


@dataclass(frozen=True)
class Population:
    """Values are centre + spread * noise."""

    centre: Tensor
    spread: Tensor
    noise: str

    def scores(self, values: Tensor) -> Tensor:
        return (values - self.centre) / self.spread

    def log_density(self, values: Tensor) -> Tensor:
        noise = getattr(special, self.noise)
        return noise.log_density(self.scores(values)) - pt.log(self.spread)


@dataclass(frozen=True)
class Parameters:
    """Adds parameters to the model, each under its own name."""

    data: Data
    priors: Priors
    scatters: Scatters
    added: set[str] = field(default_factory=set)

    def plain(self, name: str) -> Tensor:
        self.added.add(name)
        if (structure := self.priors[name]) is None:
            return self.data[name]
        frame = self.data[f"{name}_frame"]
        return coordinate(name, structure, self.data, frame[0], frame[1])[1]

    def rest(self) -> None:
        """Add the parameters that the tests do not inform."""
        for name in [name for name in self.priors if name not in self.added]:
            self.plain(name)

    def near(self, name: str, centre: Tensor, precision: Tensor, logged: bool) -> Tensor:
        """Add a parameter whose coordinate the data put at `centre`; return the coordinate.

        The coordinate is the parameter itself, or its logarithm if it is `logged`.
        """
        structure = self.priors[name]
        if structure is None or structure[0] != "gaussian":
            return pt.log(self.plain(name)) if logged else self.plain(name)
        self.added.add(name)
        numbers = self.data[f"{name}_prior"]
        total = precision + numbers[3]
        centre = centre + numbers[3] * (numbers[2] - centre) / total
        return coordinate(name, structure, self.data, centre, 1 / pt.sqrt(total))[0]

    def population(self, role: str, estimate: Observed, scores: Tensor = None) -> Population:
        """Add the parameters of the "rates" or "starts"; `scores` are those of the log spans."""
        form, lean = self.scatters[role], 0.0
        first, *second = form["names"]
        spread = pt.as_tensor(form["factor"], dtype="float64")
        if second:
            spread = spread * self.plain(second[0]) ** form["power"]
        if scores is not None and "correlation" in self.priors:
            correlation = self.plain("correlation")
            lean, spread = correlation * spread * scores, spread * pt.sqrt(1 - correlation**2)
            estimate = Observed(estimate.values - lean, estimate.variances)
        centre, precision = _centre(estimate, spread, SKEWS.get(form["noise"]))
        shift, unit = form["shift"], form["unit"]
        place = self.near(first, (centre - shift) / unit, precision * unit**2, form["logged"])
        return Population(shift + unit * place + lean, spread, form["noise"])


def _centre(estimate: Observed, spread: Tensor, skew: float | None) -> tuple[Tensor, Tensor]:
    """Return about where the estimates put the location, and with what precision."""
    values = estimate.values
    weights = pt.ones_like(values) / (spread * spread + estimate.variances)
    count, precision, total = fused(pt.ones_like(values), weights, weights * values, summed=True)
    centre = total / precision
    if skew:
        width = skew * pt.sqrt(count / precision)
        scores = pt.minimum(skew * (values - centre) * pt.sqrt(weights), 500.0)
        centre += width * pt.log(fused(pt.exp(scores), summed=True)[0] / count)
    return centre, precision


def build(data: Data, priors: Priors, scatters: Scatters, censored: bool = False) -> None:
    """Add the law's parameters, and the likelihood of summaries, whose starts may be `censored`."""
    parameters, scores = Parameters(data, priors, scatters), None
    for role in [role for role in ("starts", "rates") if role in scatters]:
        values = data[f"observed_{role}"]
        population = parameters.population(role, Observed(values), scores)
        terms, scores = population.log_density(values), population.scores(values)
        if censored and role == "starts":
            terms = pt.switch(
                data["found"], terms, getattr(special, population.noise).log_cdf(scores)
            )
        observe(data, role, terms, fuse=True)
    parameters.rest()
