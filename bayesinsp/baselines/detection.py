"""Detection curves by maximum likelihood, with the a90/95 of MIL-HDBK-1823A.

Both likelihoods are concave in the coefficients of the standardised response
z = c0 + c1 x + c2 y, so Newton's method finds their only maximum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import as_detections
from bayesinsp.laws.inspection.detection import LINKS
from bayesinsp.likelihoods.trials import DetectionForm, Trials
from bayesinsp.planning.detection import DetectionSizes

# The handbook's two bounds differ in level: the first ends a two-sided 95% interval.
_DEVIANCE = float(special.ndtri(0.975)) ** 2
_ONE_SIDED = float(special.ndtri(0.95))
_FARTHEST = 1024.0  # standard deviations of size within which a bound is looked for


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HandbookSizes(DetectionSizes):
    """`slope` is the rise of the signal per unit of scaled size; it is 1 for hit/miss data."""

    slope: float
    log_likelihood: float


def handbook_detection(
    data: Any,
    *,
    link: str | None = None,
    size_scale: str = "log",
    decision_threshold: float | None = None,
    floor: float | None = None,
    ceiling: float | None = None,
    signal_scale: str = "linear",
) -> HandbookSizes:
    """Fit a detection curve as MIL-HDBK-1823A does. The result's `law` is the plug-in curve.

    a90/95 comes from the profile likelihood for hit/miss data, and from the delta method for
    signals. Several trials of one crack together count as one, and sites with no crack are left
    out.

    Parameters
    ----------
    data
        The trials: `Detections`, a file or a DataFrame.
    link
        For hits and misses, F: "logit" (the default), "probit", "cloglog" or "loglog".
    size_scale
        "log" if x is ln(size), or "linear".
    decision_threshold
        For signals, the one above which a crack counts as found.
    floor, ceiling
        Signals at or beyond these are censored.
    signal_scale
        "linear" or "log": the scale on which a signal is regressed.

    Examples
    --------
    >>> trials = {"size": [1, 2, 3, 4, 5, 6], "hit": [0, 0, 1, 0, 1, 1]}
    >>> round(handbook_detection(trials, size_scale="linear").a50, 6)
    3.5
    """
    form = DetectionForm(
        link=link,
        size_scale=size_scale,
        decision_threshold=decision_threshold,
        floor=floor,
        ceiling=ceiling,
        signal_scale=signal_scale,
    )
    return fit_trials(form.trials(as_detections(data)))


def fit_trials(trials: Trials) -> HandbookSizes:
    trials.check()
    if trials.gap >= 0:
        raise NotApplicableError(
            "The hits and misses are perfectly separated, so the likelihood has no maximum."
        )
    centre, width = trials.x.mean(), trials.x.std()
    standard = (trials.x - centre) / width
    fit = _fit_signals if trials.form.has_signal else _fit_hits
    location, spread, slope, bound = fit(trials, standard)
    location, spread = centre + width * location, width * spread
    slope = slope / width if trials.form.has_signal else 1.0
    law = trials.form.curve(location, spread)
    bound = centre + width * bound
    with np.errstate(over="ignore"):
        a50, a90 = law.size_at([0.5, 0.9])[0].tolist()
        a90_95 = np.exp(bound) if trials.form.size_scale == "log" else max(bound, 0.0)
    return HandbookSizes(
        law=law,
        a50=a50,
        a90=a90,
        a90_95=float(a90_95),
        slope=float(slope),
        log_likelihood=float(trials.log_likelihood(location, spread, slope)[0] @ trials.weights),
    )


def stray_misses(trials: Trials, fitted: HandbookSizes) -> Array:
    """Return the sizes of missed cracks that are too large for a curve that rises to 1.

    They count if a curve that levels off lower fits better, by a likelihood ratio test at 1%, or
    if the fitted curve itself expects under 0.02 misses from that size up.
    """
    from scipy.optimize import minimize

    noise, missed, law = LINKS[trials.form.curve_link], trials.side < 0, fitted.law
    z = (trials.x - law.location) / law.spread

    def curve(point: Array) -> Array:
        return np.exp(noise.log_cdf((z - point[0]) * np.exp(point[1])))

    def loss(point: Array) -> float:
        found = (point[2] * curve(point)).clip(1e-12, 1 - 1e-12)
        return -float(trials.weights @ np.log(np.where(missed, 1 - found, found)))

    with np.errstate(all="ignore"):
        best = minimize(loss, [0, 0.5, 0.95], bounds=[(-9, 9), (-2, 3), (0.5, 1)])
        beyond = z >= z[missed].max()
        expected = trials.weights[beyond] @ np.exp(noise.log_survival(z[beyond]))
        levelled = 2 * (-best.fun - fitted.log_likelihood) > special.ndtri(0.99) ** 2
        stray = (levelled & (curve(best.x) > 0.99)) | (beyond & (expected < 0.02))
    return np.unique(trials.data.size[missed & stray])


def _fit_hits(trials: Trials, x: Array) -> tuple[float, float, float, float]:
    from scipy.optimize import brentq

    design = np.column_stack([np.ones(len(x)), x])
    (intercept, rise), best, _ = _maximise(trials, design, np.zeros(2))
    z90 = float(LINKS[trials.form.curve_link].quantile(0.9))
    x90 = (z90 - intercept) / rise

    def excess(size: float) -> float:
        """Return by how much the best curve with this a90 is worse than the bound allows."""
        column = (x - size)[:, None] / (1 + abs(size))
        (gradient,), value, _ = _maximise(trials, column, np.zeros(1), z90)
        if gradient < 0:  # a falling curve is no rival; the best rising one is then flat
            value = _terms(trials, np.full(len(x), z90))[0].sum()
        return 2 * (best - value) - _DEVIANCE

    step = 0.125
    while excess(x90 + step) < 0:
        step *= 2
        if step > _FARTHEST:
            return -intercept / rise, 1 / rise, 1.0, math.inf
    return -intercept / rise, 1 / rise, 1.0, brentq(excess, x90, x90 + step, xtol=1e-10)


def _fit_signals(trials: Trials, x: Array) -> tuple[float, float, float, float]:
    level, unit = trials.y.mean(), trials.y.std()
    design = np.column_stack([np.ones(len(x)), x, (level - trials.y) / unit])
    (intercept, rise, precision), _, information = _maximise(trials, design, np.array([0, 0, 1.0]))
    if rise <= 0:
        raise NotApplicableError("The fitted signal does not rise with size.")
    intercept += precision * level / unit  # z at the decision threshold
    x90 = (float(special.ndtri(0.9)) - intercept) / rise
    gradient = -np.array([1, x90, level / unit]) / rise
    error = math.sqrt(gradient @ np.linalg.solve(information, gradient))
    return -intercept / rise, 1 / rise, rise * unit / precision, x90 + _ONE_SIDED * error


def _terms(trials: Trials, z: Array) -> tuple[Array, Array, Array]:
    """Return each trial's log likelihood and its first two derivatives in z."""
    noise, side = LINKS[trials.form.curve_link], trials.side
    with np.errstate(all="ignore"):
        density, slope = noise.log_density(z), noise.slope(z)
        value = np.select([side > 0, side < 0], [noise.log_cdf(z), noise.log_survival(z)], density)
        ratio = side * np.exp(density - value)
        second = np.where(ratio == 0, 0.0, ratio * (slope - ratio))
        read = side == 0
        first, second = np.where(read, slope, ratio), np.where(read, noise.curvature(z), second)
        return trials.weights * value, trials.weights * first, trials.weights * second


def _maximise(
    trials: Trials, design: Array, start: Array, offset: float = 0.0
) -> tuple[Array, float, Array]:
    """Return the best coefficients, the log likelihood and the observed information there."""
    read = float(trials.weights[trials.side == 0].sum())

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        value, first, second = _terms(trials, offset + design @ point)
        with np.errstate(all="ignore"):
            total, score, information = value.sum(), first @ design, -(design.T * second) @ design
            if read:  # a density carries the signal's precision, the last coefficient
                total += read * np.log(point[-1])
                score[-1] += read / point[-1]
                information[-1, -1] += read / point[-1] ** 2
        return float(total), score, information

    point = start
    value, score, information = evaluate(point)
    for _ in range(200):
        step = np.linalg.lstsq(information, score, rcond=None)[0]
        if score @ step < 1e-12 * (1 + abs(value)):
            return point + step, value, information
        for _ in range(60):
            if (tried := evaluate(point + step))[0] >= value:
                break
            step /= 2
        point, (value, score, information) = point + step, tried
    raise NotApplicableError("The likelihood of these trials has no clear maximum.")
