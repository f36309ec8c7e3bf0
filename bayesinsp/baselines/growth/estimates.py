"""The classical estimates of a growth law: the two-stage plug-in, and the pivotal law."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from bayesinsp.baselines.likelihood import maximum_likelihood
from bayesinsp.baselines.pivots import pivotal_nodes
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Cracks, Lifetimes
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.likelihoods.readings.setup import Setup, Tests, as_tests

TIED = 1e-9  # a spread of logarithms under this is none


class Specification(Protocol):
    """What is used of a `GrowthModel`; its priors are not."""

    setup: Setup
    known: dict[str, float]


def two_stage(model: Specification, data: Any) -> GrowthLaw:
    """Fit each specimen's curve, then the population by maximum likelihood, and plug that in.

    The curves share one exponent. The second stage takes the first one's estimates as exact.
    """
    setup, tests = model.setup, as_tests(data)
    _require_informed(model, tests)
    values, form = dict(model.known), setup.form
    rates: Array | None
    if isinstance(tests, Cracks):
        from bayesinsp.likelihoods.readings.curves import fit_curves

        curves = fit_curves(setup, tests, model.known)
        values["exponent"], rates = curves.exponent, curves.log_constants
        starts = None
        if setup.specimen is None:
            starts, errors = curves.starts(form)
            if form.initial == "constant" and "initial_size" not in values:
                values["initial_size"] = np.exp(np.average(starts, weights=errors**-2.0))
    else:
        rates, starts = setup.log_constants(tests, model.known), setup.starts(tests)
    rate_names, start_names = list(form.rate_scatter.domains), list(INITIALS[form.initial].domains)
    if rates is not None and "log10_c_mean" in rate_names:
        rates = rates / np.log(10)
    if form.initial == "span" and rates is not None and starts is not None:
        values |= _bivariate(rates, starts, rate_names + start_names, model.known)
    else:
        if rates is not None:
            estimate = _weibull if form.rate == "weibull" else _normal
            values = estimate(rates, rate_names, model.known) | values
        if starts is not None and form.initial == "exponential":
            values.setdefault("initial_size_mean", np.exp(starts).mean())
        elif starts is not None and form.initial != "constant":
            values = _normal(starts, start_names, model.known) | values
    return GrowthLaw.from_form(form, {name: values[name] for name in form.domains})


def pivotal_growth(model: Specification, data: Any) -> GrowthLaw:
    """Return the law whose predictions of life hold exactly over repeated tests.

    It exists where the specimens' rates are observed and all else is known.
    """
    setup, tests, known = model.setup, as_tests(data), model.known
    form, (location, spread) = setup.form, setup.form.rate_scatter.domains
    if isinstance(tests, Cracks):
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
    weibull, unit = form.rate == "weibull", np.log(10) if location == "log10_c_mean" else 1.0
    theirs = ("scale", "shape") if weibull else ("log_mean", "log_sd")
    names = dict(zip((location, spread), theirs, strict=True))
    nodes = pivotal_nodes(
        Lifetimes(np.exp(rates / unit), source="the rates"),
        form.rate,
        {names[name]: known[name] for name in names if name in known},
    )
    values: dict[str, Any] = {name: nodes.parameters[names[name]] for name in names}
    values |= {name: known[name] for name in form.domains if name in known}
    return GrowthLaw.from_form(form, values, weights=nodes.weights, exact=True)


def _require_informed(model: Specification, tests: Tests) -> None:
    for name, reason in model.setup.uninformed(tests, model.known).items():
        raise NotApplicableError(f"{name} has no estimate: {reason}.")


def _require_spread(name: str, spread: float) -> None:
    if spread < TIED:
        raise NotApplicableError(f"{name} has no estimate: the specimens do not differ.")


def _normal(values: Array, names: list[str], known: Mapping[str, float]) -> dict[str, float]:
    mean = known.get(names[0], float(values.mean()))
    spread = known.get(names[1], float(np.sqrt(np.mean((values - mean) ** 2))))
    _require_spread(names[1], spread)
    return {names[0]: mean, names[1]: spread}


def _weibull(logs: Array, names: list[str], known: Mapping[str, float]) -> dict[str, float]:
    if names[1] not in known and names[0] not in known:
        _require_spread(names[1], logs.std())
    fixed = {name.removeprefix("rate_"): known[name] for name in names if name in known}
    if len(fixed) == len(names):
        return {}
    law = maximum_likelihood(Lifetimes(np.exp(logs), source="the rates"), "weibull", known=fixed)
    return {f"rate_{name}": float(value) for name, value in law.parameters.items()}


def _bivariate(
    rates: Array, spans: Array, names: list[str], known: Mapping[str, float]
) -> dict[str, float]:
    """Maximise the bivariate normal likelihood over whichever parameters are not known."""
    values = _normal(rates, names[:2], known) | _normal(spans, names[2:4], known)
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
