"""Each specimen's own curve, by generalised least squares at a shared exponent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data import Cracks
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.likelihoods.readings.arranging import arrange, check_starts
from bayesinsp.likelihoods.readings.reduction import EXPONENTS, Readings, Reduction, reduce_readings
from bayesinsp.likelihoods.readings.setup import Setup

NAMES = ("exponent", *NOISE)
ROUNDS = 10
GROWN = 50.0  # a chi-square this far above its mean leaves no weight on "no growth"

Beliefs = Mapping[str, tuple[float, float]]  # the mean and deviation of a parameter's logarithm


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves:
    """Estimates with their standard errors; those of rates and sizes are of the logarithms."""

    reduction: Reduction
    exponent: float
    exponent_error: float
    exponent_variances: Array  # the squared error, per unit of each noise's variance
    noise: dict[str, float]
    log_rates: Array
    log_constants: Array  # ln Q, or ln C under the Paris law
    rate_errors: Array
    log_starts: Array
    start_errors: Array
    notes: tuple[str, ...]

    def starts(self, setup: Setup) -> tuple[Array, Array]:
        """Return the log spans if the law scatters those, or else the log starts; with errors."""
        if not setup.initial.spanned:
            return self.log_starts, self.start_errors
        spans = np.log(setup.form.critical_size) - self.log_starts
        return np.log(spans), self.start_errors / spans


class _Profile:
    """The restricted likelihood of the log exponent and the logs of the two noises."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self.projections, self.rest = (
            reduction.spline("projections"),
            reduction.tables["rest"][0].sum(),
        )
        self.ends = reduction.ends[int(reduction.readings.log_start is not None) :]
        self.spare = reduction.spare.sum()

    def solve(self, projections: Array, variances: Array) -> tuple[Array, Array, Array]:
        """Return each curve's best ends, their precision matrix, and the projections' misfit."""
        weighted = self.ends / variances
        precision = np.einsum("aks,bks->sab", weighted, self.ends)
        scores = np.einsum("aks,ks->sa", weighted, projections)
        ends = np.linalg.solve(precision, scores[..., None])[..., 0]
        return ends, precision, projections - np.einsum("aks,sa->ks", self.ends, ends)

    def deviance(self, point: Array) -> float:
        error, variances = self.reduction.variances(*np.exp(point[1:]))
        _, precision, misfit = self.solve(self.projections(point[0]), variances)
        total = np.sum(misfit**2 / variances + self.reduction.used * np.log(variances))
        total += self.rest / error + self.spare * np.log(error)
        return float(total + np.linalg.slogdet(precision)[1].sum())

    def exponent_variance(self, point: Array) -> float:
        """Return the variance of the log exponent, given the noises."""
        if len(self.reduction.nodes) == 1:
            return 0.0
        variances = self.reduction.variances(*np.exp(point[1:]))[1]
        misfit = self.solve(self.projections(point[0], 1), variances)[2]
        return float(1 / (np.sum(misfit**2 / variances) + 1e-6))

    def errors(self, point: Array) -> Array:
        """Return the likeliest error of each reading."""
        reduction = self.reduction
        error, variances = reduction.variances(*np.exp(point[1:]))
        projections = self.projections(np.log(reduction.exponent))
        explained = projections - error / variances * self.solve(projections, variances)[2]
        smooth = [basis @ explained[: basis.shape[1], i] for i, basis in enumerate(reduction.bases)]
        errors, measured = reduction.residuals - np.concatenate(smooth), reduction.readings.measured
        return measured - np.clip(measured - errors, measured.min() - 0.5, measured.max() + 0.5)


def fit_curves(
    setup: Setup, cracks: Cracks, known: Mapping[str, float], beliefs: Beliefs | None = None
) -> Curves:
    """Fit the curves. By default the noises have broad `beliefs`, and the exponent none."""
    readings = arrange(setup, cracks, known)
    notes = check_starts(setup, cracks, readings, known)
    means, deviations = _beliefs(setup.form, known, beliefs or {})
    point = means.copy()
    if deviations[0]:
        point[0] = _rough_exponent(readings, means[0], deviations[0])
    errors, width = np.zeros(len(cracks)), 0.05 * bool(deviations[0])
    profile = _Profile(reduce_readings(readings, errors, np.exp(point[0]), width))
    for _ in range(ROUNDS):
        before, point = (point[0], errors), _maximise(profile, point, means, deviations, width)
        width = np.sqrt(1 / (1 / profile.exponent_variance(point) + 4)) if width else 0.0
        if abs(point[0] - before[0]) > 0.5 * width:  # the errors belong to the new exponent
            profile = _Profile(reduce_readings(readings, errors, np.exp(point[0]), 0.0))
        errors = profile.errors(point)
        profile = _Profile(reduce_readings(readings, errors, np.exp(point[0]), width))
        settled = np.std(errors - before[1]) < 0.1 * np.exp(point[1]) + 1e-5
        if settled and abs(point[0] - before[0]) <= 0.5 * width:
            break
    curves = _estimates(setup, profile, point, notes)
    _check_curves(setup, cracks, curves)
    return curves


def _beliefs(form: GrowthForm, known: Mapping[str, float], given: Beliefs) -> tuple[Array, Array]:
    beliefs: dict[str, tuple[float, float]] = {
        name: (np.log(ends).mean(), np.ptp(np.log(ends)) / 4) for name, ends in NOISE.items()
    }
    beliefs["exponent"] = (0.0, 1e3 * form.kinetics.has_exponent)
    beliefs |= {**given, **{name: (np.log(known[name]), 0.0) for name in NAMES if name in known}}
    means, deviations = np.array([beliefs[name] for name in NAMES]).T
    return means, deviations


def _rough_exponent(readings: Readings, mean: float, deviation: float) -> float:
    """Return the best log exponent of a grid, by straight lines of damage against time."""
    grid, deviances = np.linspace(np.log(0.1), np.log(12.0), 41), []
    index, start = readings.index, readings.log_start
    for exponent in np.exp(grid):
        kernel = Kernel(readings.drive, exponent)
        damages = kernel.damage(readings.log_sizes[None])[0]
        damages -= 0.0 if start is None else kernel.damage(np.array([start]))
        weights = np.exp(-2 * readings.log_densities(exponent, readings.log_sizes)[0])
        x, y = readings.times, damages
        if readings.timed:
            x, y, weights = damages, readings.measured, np.ones(len(index))
        if start is None:
            x, y = (
                v - (readings.total(weights * v) / readings.total(weights))[index] for v in (x, y)
            )
        slopes = readings.total(weights * x * y) / (readings.total(weights * x * x) + 1e-300)
        misfit = np.sum(weights * (y - slopes[index] * x) ** 2)
        deviances.append(len(index) * np.log(misfit + 1e-12))
    return float(grid[np.nanargmin(deviances + ((grid - mean) / deviation) ** 2)])


def _maximise(
    profile: _Profile, point: Array, means: Array, deviations: Array, width: float
) -> Array:
    free = deviations > 0
    steps = np.minimum([width, 0.5, 0.5], deviations)[free]
    low, high = np.log([[2 * EXPONENTS[0], 1e-6, 1e-6], [EXPONENTS[1] / 1.5, 10.0, 10.0]])

    def moved(offsets: Array) -> Array:
        full = point.copy()
        full[free] = np.clip(point[free] + steps * offsets, low[free], high[free])
        return full

    def deviance(offsets: Array) -> float:
        full = moved(offsets)
        return profile.deviance(full) + np.sum(((full - means)[free] / deviations[free]) ** 2)

    if not free.any():
        return point
    simplex = np.vstack([np.zeros(free.sum()), np.eye(free.sum())])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.01}
    return moved(minimize(deviance, simplex[0], method="Nelder-Mead", options=options).x)


def _estimates(setup: Setup, profile: _Profile, point: Array, notes: tuple[str, ...]) -> Curves:
    reduction, exponent = profile.reduction, float(np.exp(point[0]))
    error, variances = reduction.variances(*np.exp(point[1:]))
    ends, precision, _ = profile.solve(profile.projections(point[0]), variances)
    covariance, timed = np.linalg.inv(precision), reduction.readings.timed
    at = {name: reduction.spline(name)(point[0]) for name in reduction.tables if "log" in name}
    slope = np.array([-1.0, 1.0])[-ends.shape[1] :]
    change, change_error = ends @ slope, np.sqrt(covariance @ slope @ slope)
    gains = (1 + change + np.hypot(1 + change, 0.2 * change_error)) / 2
    log_rates = at["log_rate"] + (-1 if timed else 1) * np.log(gains)
    log_starts, start_errors = reduction.log_starts, np.zeros(len(gains))
    if reduction.readings.log_start is None:
        back = np.column_stack([reduction.clock[1], -reduction.clock[0]])
        shifts = np.sum(ends * back, axis=1) * (-1 / gains if timed else 1)
        shifts -= reduction.clock[1] - np.exp(at["log_lead"])
        slopes = np.exp(at["log_start_slope"])
        log_starts = log_starts + np.clip(shifts * slopes, -1, 1)
        start_errors = slopes * np.sqrt(np.einsum("sa,sab,sb->s", back, covariance, back))
    variance = profile.exponent_variance(point)
    by_wander = (profile.exponent_variance(point + np.array([0, 0, 0.005])) - variance) / np.expm1(
        0.01
    )
    shares = np.maximum([variance - by_wander, by_wander], 0.0)
    return Curves(
        reduction=reduction,
        exponent=exponent,
        exponent_error=float(np.sqrt(variance)),
        exponent_variances=shares / [error, np.exp(2 * point[2])],
        noise=dict(zip(NOISE, np.exp(point[1:]), strict=True)),
        log_rates=log_rates,
        log_constants=log_rates - setup.log_load(exponent),
        rate_errors=change_error / gains,
        log_starts=log_starts,
        start_errors=start_errors,
        notes=notes,
    )


def _check_curves(setup: Setup, cracks: Cracks, curves: Curves) -> None:
    count = len(cracks.specimens)
    if np.sum(curves.rate_errors**-2.0) < count + GROWN:
        raise InputError(
            f"{cracks.source}: the cracks grow too little, beside the error of their readings, to "
            "give a rate. Check the columns of time and size, and any known initial_size, or "
            "give readings from longer tests."
        )
    if setup.specimen is None and (setup.initial.spanned or setup.form.initial == "constant"):
        for specimen in np.flatnonzero(curves.log_starts >= np.log(setup.form.critical_size)):
            raise InputError(
                f"{cracks.source}: specimen {quoted(cracks.specimens[specimen])} starts beyond "
                f"critical_size ({setup.form.critical_size:g}). Give both in the same unit."
            )
