"""The PyMC model of how crack growth scatters between specimens, and of their summaries.

Each location is sampled as a standardised offset from its conditional centre. Sampled directly,
it would form a funnel with its spread.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs import special
from bayesinsp.inference.graphs.fusing import fused
from bayesinsp.inference.graphs.parameters import Data, Tensor, coordinate, parameter

Priors = Mapping[str, Sequence[str] | None]  # each parameter's structure; None if it is known
SCALES = ("rate_scale", "initial_size_mean", "initial_size")  # exp() of a location


@dataclass(frozen=True)
class Observed:
    """Each specimen's value as its own data give it, and the variance of that."""

    values: Tensor
    variances: Tensor = 0.0


@dataclass(frozen=True)
class Population:
    """Values are centre + spread * noise, and the noise is normal or else smallest-extreme."""

    centre: Tensor
    spread: Tensor
    extreme: bool = False

    def scores(self, values: Tensor) -> Tensor:
        return (values - self.centre) / self.spread

    def log_density(self, values: Tensor) -> Tensor:
        noise = special.SMALLEST_EXTREME if self.extreme else special.NORMAL
        return noise.log_density(self.scores(values)) - pt.log(self.spread)


@dataclass(frozen=True)
class Parameters:
    """Adds parameters to the model, each under its own name."""

    data: Data
    priors: Priors

    def plain(self, name: str) -> Tensor:
        if self.priors[name] is None:
            return self.data[name]
        frame = self.data[f"{name}_frame"]
        return parameter(name, self.priors[name], self.data, frame[0], frame[1])

    def near(self, name: str, centre: Tensor, precision: Tensor) -> Tensor:
        """Add a parameter whose coordinate the data put at `centre`; return the coordinate.

        The coordinate is the parameter itself, or its logarithm if it is positive.
        """
        structure = self.priors[name]
        if structure is None or structure[0] != "gaussian":
            return self._coordinate(name, self.plain(name))
        numbers = self.data[f"{name}_prior"]
        total = precision + numbers[3]
        centre = centre + numbers[3] * (numbers[2] - centre) / total
        return coordinate(name, structure, self.data, centre, 1 / pt.sqrt(total))[0]

    def location(
        self, name: str, estimate: Observed | None, spread: Tensor, extreme: bool
    ) -> Tensor:
        unit = np.log(10) if name == "log10_c_mean" else 1.0
        if estimate is None:
            return unit * self._coordinate(name, self.plain(name))
        values, scatter = estimate.values, spread * spread
        weights = pt.ones_like(values) / (scatter + estimate.variances)
        count, precision, total = fused(
            pt.ones_like(values), weights, weights * values, summed=True
        )
        centre = total / precision
        if extreme:
            width = pt.sqrt(count / precision)
            scores = pt.minimum((values - centre) * pt.sqrt(weights), 500.0)
            centre += width * pt.log(fused(pt.exp(scores), summed=True)[0] / count)
        return unit * self.near(name, centre / unit, precision * unit**2)

    def starts(self, names: Sequence[str], estimate: Observed | None) -> Population:
        """Add the parameters of the initial size. A constant one has no spread."""
        extreme = names[0] == "initial_size_mean"
        spread = self.plain(names[1]) if len(names) > 1 else pt.as_tensor(np.float64(extreme))
        return Population(self.location(names[0], estimate, spread, extreme), spread, extreme)

    def rates(
        self, names: Sequence[str], estimate: Observed | None, scores: Tensor = None
    ) -> Population:
        """Add the parameters of the rate; `scores` are those of the specimens' log spans."""
        extreme, value = names[0] == "rate_scale", self.plain(names[1])
        spread = 1 / value if extreme else value * (np.log(10) if "log10" in names[1] else 1.0)
        lean = 0.0
        if "correlation" in self.priors:
            correlation = self.plain("correlation")
            if scores is not None and estimate is not None:
                lean, spread = correlation * spread * scores, spread * pt.sqrt(1 - correlation**2)
                estimate = Observed(estimate.values - lean, estimate.variances)
        location = self.location(names[0], estimate, spread, extreme)
        return Population(location + lean, spread, extreme)

    @staticmethod
    def _coordinate(name: str, value: Tensor) -> Tensor:
        return pt.log(value) if name in (*SCALES, "exponent") else value


def build(
    data: Data,
    priors: Priors,
    rate_names: Sequence[str],
    start_names: Sequence[str],
    observed: Sequence[str],
) -> None:
    """Add the law's parameters and the likelihood of the `observed` "rates" and "starts"."""
    parameters = Parameters(data, priors)
    estimates = {name: Observed(data[f"observed_{name}"]) for name in observed}
    parameters.plain("exponent")
    starts, scores = parameters.starts(start_names, estimates.get("starts")), None
    if "starts" in observed:
        pm.Potential("starts", fused(starts.log_density(data["observed_starts"]), summed=True)[0])
        scores = starts.scores(data["observed_starts"])
    rates = parameters.rates(rate_names, estimates.get("rates"), scores)
    if "rates" in observed:
        pm.Potential("rates", fused(rates.log_density(data["observed_rates"]), summed=True)[0])
