"""How far the priors move what a plan rests on, by power scaling (Kallioinen and others, 2024)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesinsp.inference.fitting import Fit
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.life import predictive_life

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
    def of(cls, fit: Fit) -> Influence:
        if not len(fit.data):
            return cls({}, "There are no test data, so the plan rests on the priors alone.", True)
        law = fit.law.thinned(max(2_000, MOST_VALUES // getattr(fit.law, "width", 1)))
        around = np.array([1 / STEP, 1, STEP])
        if isinstance(law, LifeLaw):
            subject = "the age by which 1% of units fail"
            logs = law.log_survival(around * predictive_life(law, [0.01]).ages[0])
        else:
            subject = "the size of crack that is found 9 times in 10"
            logs = law.log_miss(around[None] * np.abs(np.median(law.size_at(0.9))))
        before, chances, after = np.exp(logs).T
        slope, shifts = np.mean(after - before) / (2 * np.log(STEP)), {}
        for name, prior in fit.priors.items():
            if prior.proper and name in law.parameters and slope:
                densities = prior.log_density(prior.unconstrained(law.parameters[name]))
                shifts[name] = float(-np.log(2) * np.cov(chances, densities)[0, 1] / slope)
        if not (shifts := {name: shift for name, shift in shifts.items() if np.isfinite(shift)}):
            return cls({}, "The law's priors are flat, so power scaling cannot weigh them.", False)
        name = max(shifts, key=lambda name: abs(shifts[name]))
        change = np.expm1(shifts[name])
        if drives := abs(shifts[name]) >= DRIVING:
            lead, amount = f"The prior on {name}", f"about {change:+.0%}"
        else:
            lead, amount = "No prior", f"under {abs(change) + 0.005:.0%}"
        effect = f"doubling a prior's weight (power scaling) moves {subject} by {amount}"
        return cls(shifts, f"{lead} drives the plan: {effect}.", drives)
