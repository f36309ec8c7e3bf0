"""The classical estimates of a growth law: the two-stage plug-in, and the pivotal law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from bayesinsp.baselines.likelihood import maximum_likelihood
from bayesinsp.baselines.pivots import pivotal_nodes
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Cracks, Lifetimes
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import Summaries
from bayesinsp.laws.growth.bends import OUTER
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import Parametrisation
from bayesinsp.laws.growth.wander import WANDER
from bayesinsp.laws.lifetime import LifetimeLaw, Lognormal
from bayesinsp.laws.standard import NORMAL
from bayesinsp.likelihoods.readings.rates import RateRows
from bayesinsp.likelihoods.readings.secants import fitted_form
from bayesinsp.likelihoods.readings.setup import Setup, Tests, as_tests

TIED = 1e-9  # a spread of logarithms under this is none


class Specification(Protocol):
    """What is used of a `GrowthModel`; its priors are not."""

    setup: Setup
    known: dict[str, float]


def two_stage(model: Specification, data: Any) -> GrowthLaw:
    """Fit each specimen's curve, then the population by maximum likelihood, and plug that in.

    The curves share one exponent. The second stage takes the first one's estimates as exact.

    Parameters
    ----------
    model
        A `GrowthModel`. Its priors are not used.
    data
        Its tests.
    """
    setup, tests = model.setup, fitted_form(model.setup, as_tests(data))
    setup.check_learnable(tests, model.known)
    _require_informed(model, tests)
    values, form = dict(model.known), setup.form
    rates: Array | None = None
    starts: Array | None = None
    seen = getattr(tests, "found", None)
    if isinstance(tests, GrowthRates):
        free = [name for name in (*form.domains, "rate_sd") if name not in values]
        values = RateRows(form, tests).most_likely(values, free)
    elif isinstance(tests, Cracks):
        from bayesinsp.likelihoods.readings.curves import fit_curves

        curves = fit_curves(setup, tests, model.known)
        values["exponent"], rates = curves.exponent, curves.log_constants
        readings = curves.reduction.readings
        form = replace(form, tested_sizes=readings.form.tested_sizes)
        bends = dict.fromkeys(OUTER, 0.0) | {
            k: v / curves.bend_sd for k, v in readings.bends.items()
        }
        values = curves.noise | bends | {"bend_sd": curves.bend_sd} | values
        if setup.specimen is None:
            starts, errors = curves.starts(setup)
            if form.initial == "constant" and "initial_size" not in values:
                values["initial_size"] = np.exp(np.average(starts, weights=errors**-2.0))
    else:
        rates, starts = setup.log_constants(tests, model.known), setup.starts(tests, model.known)
    if form.initial == "span" and rates is not None and starts is not None:
        values |= _bivariate(rates, starts, setup, model.known)
    else:
        if rates is not None and form.rate_scatter.domains.keys() - values.keys():
            values = _most_likely(rates, form.rate_scatter.parametrisation, model.known) | values
        if starts is not None and setup.initial.domains.keys() - values.keys():
            values = _most_likely(starts, setup.initial.parametrisation, model.known, seen) | values
    kept = {name: values[name] for name in (*form.domains, *WANDER) if name in values}
    return GrowthLaw.from_form(form, kept)


def pivotal_growth(model: Specification, data: Any) -> GrowthLaw:
    """Return the law whose predictions of life hold exactly over repeated tests.

    It exists where the specimens' rates are observed and all else is known.

    The pivots of a sample of lives are applied to the rates. A crack survives to t if Q t is under
    ∫ da / g(a), from the initial to the critical size, so this is their lower tail.

    Parameters
    ----------
    model
        A `GrowthModel`. Its priors are not used.
    data
        Its tests.

    References
    ----------
    Nechval, Nechval and Vasermanis (2004), equations 34 and 36 to 38. Their equation 37 prints the
    upper tail.
    """
    setup, tests, known = model.setup, as_tests(data), model.known
    form, (location, spread) = setup.form, setup.form.rate_scatter.domains
    if not isinstance(tests, Summaries):
        raise NotApplicableError("Rates that are estimated from readings have no exact pivot.")
    _require_informed(model, tests)
    if others := [name for name in form.domains if name not in (*known, location, spread)]:
        raise NotApplicableError(f"There is no exact pivot while {others[0]} is unknown.")
    rates = setup.log_constants(tests, known)
    if rates is None or (form.initial == "span" and tests.log_spans is not None):
        raise NotApplicableError("The pivot is for rates alone, without correlated spans.")
    if spread not in known and (form.initial != "constant" or (form.load and form.load.stress_cov)):
        raise NotApplicableError(
            f"There is no exact pivot for an unknown {spread} when the initial size or the stress "
            "scatters too."
        )
    if location in known:
        raise NotApplicableError(f"The pivotal method takes {location} as unknown.")
    scatter = form.rate_scatter.parametrisation
    nodes = pivotal_nodes(*_as_lives(rates, scatter, known))
    values: dict[str, Any] = {
        location: scatter.first(nodes.log_mean),
        spread: scatter.second(nodes.log_sd),
    }
    values |= {name: known[name] for name in (*form.domains, *WANDER) if name in known}
    return GrowthLaw.from_form(form, values, weights=nodes.weights, exact=True)


def _require_informed(model: Specification, tests: Tests) -> None:
    for name, reason in model.setup.uninformed(tests, model.known).items():
        raise NotApplicableError(f"{name} has no estimate: {reason}.")


def _require_spread(name: str, spread: float) -> None:
    if spread < TIED:
        raise NotApplicableError(f"{name} has no estimate: the specimens do not differ.")


def _as_lives(
    values: Array, scatter: Parametrisation, known: Mapping[str, float]
) -> tuple[Lifetimes, type[LifetimeLaw], dict[str, float]]:
    """Return the antilogs as lives, with their family and what is known of its parameters."""
    first, *second = scatter.names
    fixed = {"log_mean": float(scatter.location(known[first]))} if first in known else {}
    if all(name in known for name in second):
        fixed["log_sd"] = float(scatter.spread(*(known[name] for name in second)))
    family = type("Scattered", (Lognormal,), {"noise": scatter.noise})
    return Lifetimes(np.exp(values), source="the specimens"), family, fixed


def _most_likely(
    values: Array, scatter: Parametrisation, known: Mapping[str, float], seen: Any = None
) -> dict[str, float]:
    """Where `seen` is false, the value is an upper bound."""
    lives, family, fixed = _as_lives(values, scatter, known)
    if seen is not None:
        lives = Lifetimes(lives.lower * seen, lives.upper, source=lives.source)
    location = fixed.get("log_mean", float(values.mean()))
    spread = fixed.get("log_sd", float(np.sqrt(np.mean((values - location) ** 2))))
    if "log_sd" not in fixed:
        _require_spread(scatter.names[1], spread)
    if scatter.noise is not NORMAL or seen is not None:  # whose estimates those are
        law = maximum_likelihood(lives, family, known=fixed)
        location, spread = law.log_mean, law.log_sd
    found = zip(scatter.names, (scatter.first, scatter.second), (location, spread), strict=False)
    return {name: known.get(name, float(invert(value))) for name, invert, value in found}


def _bivariate(
    rates: Array, spans: Array, setup: Setup, known: Mapping[str, float]
) -> dict[str, float]:
    """Maximise the bivariate normal likelihood over whichever parameters are not known."""
    rate, span = setup.form.rate_scatter.parametrisation, setup.initial.parametrisation
    values = _most_likely(rates, rate, known) | _most_likely(spans, span, known)
    names, rates = [*values, "correlation"], rate.first(rates)
    start = np.array([values[name] for name in names[:4]])
    scores = (np.array([rates, spans]) - start[[0, 2], None]) / start[[1, 3], None]
    correlation = known.get("correlation", float(np.mean(scores[0] * scores[1])))
    fixed = [name for name in names if name in known]
    if not fixed and abs(correlation) > 1 - TIED:
        raise NotApplicableError("correlation has no estimate: the specimens lie on a line.")
    if not fixed or not (set(names) - {*fixed, names[0], names[2]} or {*fixed} & {*names[:4:2]}):
        return values | {"correlation": correlation}
    from scipy.optimize import minimize

    free = np.array([name not in known for name in names])
    origin = np.array([0, 0, 0, 0, np.arctanh(correlation) if not free[4] else 0.0])

    def unpack(point: Array) -> tuple[Array, Array, float]:
        full = origin.copy()
        full[free] = point
        return full[[0, 2]], np.exp(full[[1, 3]]), np.tanh(full[4])

    def deviance(point: Array) -> float:
        shifts, scales, rho = unpack(point)
        x, y = (scores - shifts[:, None]) / scales[:, None]
        misfit = np.mean(x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
        return misfit + np.log((1 - rho**2) * scales.prod() ** 2)

    bounds = [(-8, 8)] * free.sum()
    best = minimize(deviance, origin[free], bounds=bounds, tol=1e-13).x if free.any() else []
    shifts, scales, correlation = unpack(np.asarray(best))
    means, spreads = start[[0, 2]] + start[[1, 3]] * shifts, start[[1, 3]] * scales
    found = (means[0], spreads[0], means[1], spreads[1], correlation)
    return dict(zip(names, map(float, found), strict=True))
