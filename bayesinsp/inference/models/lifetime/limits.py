"""Priors on a fatigue limit, which cannot lie above a stress that failed."""

import math
from dataclasses import dataclass
from typing import Any

from bayesinsp.core.errors import InputError
from bayesinsp.inference.priors import Prior
from bayesinsp.laws.base import Domain

DEPTH = 20.0  # of a limit's logarithm under its ceiling; 2e-9 of a uniform prior lies beyond


@dataclass(frozen=True)
class CutPrior(Prior):
    """A prior cut off at `ceiling`, beyond which the likelihood is 0."""

    ceiling: float = math.inf

    @classmethod
    def of(cls, prior: Prior, ceiling: float) -> Prior:
        if prior.support[1] <= ceiling:
            return prior
        cut = cls(prior.distribution, prior.domain, prior.arguments, ceiling)
        if not cut.support[0] < ceiling or cut.mass < 1e-6:
            raise InputError(
                f"priors.fatigue_limit lies above {ceiling:g}, a stress at which a unit failed. "
                'Lower it, or use curve = "random_limit".'
            )
        return cut

    @property
    def gaussian(self) -> bool:
        return False

    @property
    def support(self) -> tuple[float, float]:
        return super().support[0], self.ceiling


class LogOfUniform(Prior):
    """The prior of a logarithm whose exponential is uniform from 0 to `upper`."""

    @classmethod
    def to(cls, upper: float) -> Prior:
        return cls("LogOfUniform", Domain.REAL, {"upper": upper})

    @property
    def support(self) -> tuple[float, float]:
        top = math.log(self.arguments["upper"])
        return top - DEPTH, top

    def describe(self) -> str:
        return f"the logarithm of Uniform(lower = 0, upper = {self.arguments['upper']:.4g})"

    def _frozen(self) -> Any:
        from scipy import stats

        return stats.weibull_max(1, self.support[1])
