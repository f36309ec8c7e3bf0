"""The maximum-likelihood S-N curve, and its exact predictive law where there is one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayesinsp.baselines.likelihood import NO_MAXIMUM
from bayesinsp.baselines.pivots import pivotal, spread_pivots
from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Lifetimes
from bayesinsp.laws.base import Domain, LifeLaw
from bayesinsp.laws.lifetime import FAMILIES
from bayesinsp.laws.lifetime.stress_life import SPREADS, StressLifeLaw
from bayesinsp.likelihoods.stress_life.chart import Chart, summit, unbounded
from bayesinsp.likelihoods.stress_life.frame import LINE

NO_SCATTER, DEPTH = 1e-4, 20.0
MOST_TERMS = 3e8  # of the likelihood, over all the pivots' nodes


def stress_life_estimate(model: Any, tests: Any) -> StressLifeLaw:
    """Return the law at the maximum-likelihood estimate of a `LifetimeModel` with a curve.

    Parameters
    ----------
    model
        A `LifetimeModel` with a curve. Its priors are not used.
    tests
        `Lifetimes` with their stresses.
    """
    tests = model.coerce(tests).merged()
    if not tests.failures or unbounded(tests, set(model.free)):
        raise NotApplicableError("The likelihood has no maximum without failures at two stresses.")
    chart = Chart(tests, model.reference_for(tests), model.known, {})
    others = [name for name in model.free if name not in LINE]
    logged = [model.domains[name] is Domain.POSITIVE for name in others]

    def law_at(points: Array) -> StressLifeLaw:
        given = dict(zip([*others, *(k for k in LINE if k in model.free)], points.T, strict=True))
        values = {k: given[k].clip(-25, 25) for k in others}
        values |= {k: np.exp(values[k]) for k, log in zip(others, logged, strict=True) if log}
        if "fatigue_limit" in values:
            values["fatigue_limit"] = chart.ceiling / (1 + 1 / values["fatigue_limit"])
        return model.law(chart.placed(values, given)[0], tests)

    def height(points: Array) -> Array:
        return np.concatenate(
            [
                part.log_likelihood(tests) @ tests.count
                for _, part in law_at(points).blocks(len(tests))
            ]
        )

    tops = []
    for share in (0.5, 0.9) if {"fatigue_limit", "log_limit_mean"} & {*others} else (0.5,):
        guesses = chart.guesses(share) | {"fatigue_limit": share / (1 - share)}
        start = np.zeros(len(model.free))
        start[: len(others)] = [
            np.log(guesses[k]) if log else guesses[k] for k, log in zip(others, logged, strict=True)
        ]
        with np.errstate(all="ignore"):
            tops.append(summit(height, start))
    point, value, _ = max(tops, key=lambda top: top[1])
    law = law_at(point[None])
    scatter = max(law.spread, law.parameters.get("log_limit_sd", 0.0))
    few = others and tests.failures <= len(model.free) - ("log_limit_sd" in others) - 1
    if not np.isfinite(value) or scatter < NO_SCATTER or (few and not tests.survived.any()):
        raise NotApplicableError(NO_MAXIMUM)
    return law


def pivotal_stress_life(model: Any, tests: Any) -> LifeLaw:
    """Return the law whose schedules keep their promise exactly, for a model with a curve.

    It exists for a complete sample under Basquin's curve with a constant scatter, where the log
    life in service is linear in the parameters. Lognormal lives then give Student's t.

    Parameters
    ----------
    model
        A `LifetimeModel` with a curve. Its priors are not used.
    tests
        `Lifetimes` with their stresses.
    """
    if not isinstance(model.family, str):
        raise NotApplicableError("This method takes one family, and not a list of them.")
    tests, load, known = model.coerce(tests).merged(), model.load, model.known
    if (model.curve, model.scatter) != ("basquin", "constant") or "intercept" in known:
        raise NotApplicableError(
            "Exact pivots need Basquin's curve, with a constant scatter and an unknown intercept."
        )
    if not tests.exact.all() or tests.entry.any():
        raise NotApplicableError("Exact pivots for an S-N curve need a sample with no run-outs.")
    if load.stress_cov or (load.varying and "slope" not in known):
        raise NotApplicableError(
            "Exact pivots need one stress in service, or a spectrum with a known slope."
        )
    spread = {name: value for name, value in known.items() if name != "slope"}
    if "slope" in known:
        shifts = -known["slope"] * np.log(tests.stress) - load.cycles.log_sum(-known["slope"])
        lives = Lifetimes(tests.lower * np.exp(shifts), count=tests.count)
        return pivotal(lives, model.family, known=spread)
    return _nodes(stress_life_estimate(model, tests), tests, bool(spread))


def _nodes(estimate: StressLifeLaw, tests: Lifetimes, spread_known: bool) -> LifeLaw:
    """Weigh a grid of the spread and the location in service; the slope is summed out."""
    assert tests.stress is not None
    count, units, load = tests.count, tests.units, estimate.load
    x = np.log(tests.stress / load.stress)
    centre = estimate.intercept + estimate.slope * np.log(load.stress)
    residuals = (np.log(tests.lower) - centre - estimate.slope * x) / estimate.spread
    lean = x @ count / (x**2 @ count)
    level, tilt = 1 - lean * x, x / np.sqrt(x**2 @ count)  # orthogonal moves of the line
    width, scores = (level**2 @ count) ** -0.5, np.arange(-1.0, 1.01, 1 / 32)
    reach = 8 + 30 / (units - 2) * (estimate.family == "weibull")
    offsets = np.arange(
        -reach * width, reach * width, min(0.5 * width, 0.1 if spread_known else 0.3)
    )
    pivots = spread_pivots(units - 1, spread_known, 0.15, DEPTH)
    if len(pivots) * len(offsets) * len(scores) * len(x) > MOST_TERMS:
        raise NotApplicableError("The pivots would take too long to integrate for these tests.")
    pivot, offset = (each.reshape(-1, 1) for each in np.meshgrid(pivots, offsets))
    logs = (units - 2) * np.log(pivot[:, 0])
    for rows in blocks(len(pivot), len(scores) * len(x)):
        z = (pivot[rows] * residuals - offset[rows] * level)[:, None] + reach * np.outer(
            scores, tilt
        )
        logs[rows] += special.logsumexp(estimate.noise.log_density(z) @ count, axis=1)
    kept = logs > logs.max() - DEPTH
    spreads, family = estimate.spread / pivot[kept, 0], FAMILIES[estimate.family]
    return family.from_location(
        centre + offset[kept, 0] * spreads - np.log(load.cycles.counts[0]),
        estimate.parameters[SPREADS[estimate.family]]
        if spread_known
        else spreads**-family.spread_power,
        weights=np.exp(logs[kept] - logs.max()),
        exact=True,
    )
