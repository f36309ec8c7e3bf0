"""How far the priors move what a plan rests on, by power scaling (Kallioinen and others, 2024)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.inference.fitting import Fit
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.lifetime import LifetimeLaw

DRIVING = 0.1  # the least shift at which a prior is said to drive the plan
MOST_VALUES, STEP = 20_000, 1.05


@dataclass(frozen=True)
class Influence:
    """`shifts` has the change in ln x, to first order, if one prior's weight were doubled.

    x is the age by which 1% of units fail, or the size at which 10% of cracks are missed. With P
    the probability of that under a draw, a prior to the power w gives dE[P]/dw = Cov(P, ln prior).
    """

    shifts: dict[str, float]
    sentence: str
    drives: bool

    @classmethod
    def of(cls, fit: Fit) -> Self:
        if not len(fit.data):
            return cls({}, "There are no test data, so the plan rests on the priors alone.", True)
        priors = {k: p for k, p in fit.priors.items() if p.proper and k in fit.law.parameters}
        if not priors:
            return cls({}, "The law's priors are flat, so power scaling cannot weigh them.", False)
        law = fit.law.thinned(max(2_000, MOST_VALUES // getattr(fit.law, "width", 1)))
        subject, (before, chances, after) = _chances(law)
        slope, shifts = np.mean(after - before) / (2 * np.log(STEP)), {}
        if not slope < 0:
            return cls({}, f"Power scaling fails here: {subject} is 0, or has no bound.", False)
        for name, prior in priors.items():
            densities = prior.log_density(prior.unconstrained(law.parameters[name]))
            shifts[name] = float(-np.log(2) * np.cov(chances, densities)[0, 1] / slope)
        name = max(shifts, key=lambda name: abs(shifts[name]))
        change = np.expm1(shifts[name])
        if drives := abs(shifts[name]) >= DRIVING:
            lead, amount = f"The prior on {name}", f"about {change:+.0%}"
        else:
            lead, amount = "No prior", f"under {abs(change) + 0.005:.0%}"
        effect = f"doubling a prior's weight (power scaling) moves {subject} by {amount}"
        return cls(shifts, f"{lead} drives the plan: {effect}.", drives)


def _chances(law: Any) -> tuple[str, Array]:
    """Return what x is, and P just under it, at it and just over it, as (3, draws)."""
    around = np.array([1 / STEP, 1, STEP])
    if isinstance(law, CrackLaw | LifetimeLaw):
        lives = law.sample(8, np.random.default_rng(0))
        age = np.quantile(lives, 0.01, method="lower").clip(1e-300, 1e300)
        return "the age by which 1% of units fail", np.exp(law.log_survival(around * age)).T
    size = np.clip(np.median(law.size_at(0.9)), 1e-300, 1e300)
    return "the size that is found 9 times in 10", np.exp(law.log_miss(around[None] * size)).T
