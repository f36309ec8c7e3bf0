"""Each specimen's own curve, by generalised least squares at a shared exponent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data import Cracks
from bayesinsp.laws.growth.bends import BEND_SD
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.likelihoods.readings.arranging import arrange, check_starts
from bayesinsp.likelihoods.readings.reduction import EXPONENTS, Readings, Reduction, reduce_readings
from bayesinsp.likelihoods.readings.setup import Setup

NAMES = ("exponent", *NOISE, "bend_sd")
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
    bend_sd: float
    bends: Array  # each times `bend_sd`; empty under a fixed law
    bend_precisions: Array  # from the readings alone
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
    """The restricted likelihood of the logarithms of `NAMES`; any bends are integrated out."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self.projections, self.rest = (
            reduction.spline("projections"),
            reduction.tables["rest"][0].sum(),
        )
        self.ends = reduction.ends[int(reduction.readings.log_start is not None) :]
        self.spare, readings = reduction.spare.sum(), reduction.readings
        self.bends = np.array([readings.bends.get(name, 0.0) for name in readings.bending])

    def variances(self, point: Array) -> tuple[float, Array]:
        return self.reduction.variances(*np.exp(point[1:4]))

    def solve(self, projections: Array, variances: Array) -> tuple[Array, Array, Array]:
        """Return each curve's best ends, their precision matrix, and the projections' misfit."""
        weighted = self.ends / variances
        precision = np.einsum("aks,bks->sab", weighted, self.ends)
        scores = np.einsum("aks,...ks->...sa", weighted, projections)
        ends = np.linalg.solve(precision, scores[..., None])[..., 0]
        return ends, precision, projections - np.einsum("aks,...sa->...ks", self.ends, ends)

    def bent(self, point: Array, projections: Array, bends: Array) -> tuple[Array, Array, float]:
        """Return the best change of these bends, its precision, and the sum of squares left."""
        variances, prior = self.variances(point)[1], np.exp(-2 * point[4])
        misfits = self.solve(np.vstack([projections[None], self.reduction.bend_moves]), variances)[
            2
        ]
        sums = np.tensordot(misfits / variances, misfits, ((1, 2), (1, 2)))
        precision, pull = sums[1:, 1:] + prior * np.eye(len(bends)), sums[0, 1:] + prior * bends
        change = -np.linalg.solve(precision, pull)
        return change, precision, sums[0, 0] + prior * bends @ bends + pull @ change

    def deviance(self, point: Array) -> float:
        error, variances = self.variances(point)
        _, bending, total = self.bent(point, self.projections(point[0]), self.bends)
        total += np.sum(self.reduction.used * np.log(variances))
        total += self.rest / error + self.spare * np.log(error)
        total += np.linalg.slogdet(bending)[1] + 2 * point[4] * len(self.bends)
        precision = np.einsum("aks,bks->sab", self.ends / variances, self.ends)
        return float(total + np.linalg.slogdet(precision)[1].sum())

    def exponent_variance(self, point: Array) -> float:
        """Return the variance of the log exponent, given the noises."""
        if len(self.reduction.nodes) == 1:
            return 0.0
        return 1 / (self.bent(point, self.projections(point[0], 1), 0 * self.bends)[2] + 1e-6)

    def errors(self, point: Array) -> Array:
        """Return the likeliest error of each reading."""
        reduction, (error, variances) = self.reduction, self.variances(point)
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

    def reduced(width: float) -> _Profile:
        return _Profile(
            reduce_readings(readings, errors, np.exp(point[0]), width, np.exp(point[3]))
        )

    profile = reduced(width)
    for _ in range(ROUNDS):
        before, point = (point[0], errors), _maximise(profile, point, means, deviations, width)
        width = np.sqrt(1 / (1 / profile.exponent_variance(point) + 4)) if width else 0.0
        change = profile.bent(point, profile.projections(point[0]), profile.bends)[0].clip(
            -0.2, 0.2
        )
        bends = dict(zip(readings.bending, profile.bends + change, strict=True))
        readings = replace(readings, bends=bends)
        if moved := abs(point[0] - before[0]) > 0.5 * width or np.linalg.norm(change) > 0.01:
            profile = reduced(0.0)  # the errors belong to the new curve
        errors = profile.errors(point)
        profile = reduced(width)
        if not moved and np.std(errors - before[1]) < 0.1 * np.exp(point[1]) + 1e-5:
            break
    curves = _estimates(setup.log_load(np.exp(point[0]), cracks), profile, point, notes)
    _check_curves(setup, cracks, curves)
    return curves


def _beliefs(form: GrowthForm, known: Mapping[str, float], given: Beliefs) -> tuple[Array, Array]:
    beliefs: dict[str, tuple[float, float]] = {
        name: (np.log(ends).mean(), np.ptp(np.log(ends)) / 4 * (name in (*NOISE, *form.domains)))
        for name, ends in (NOISE | {"bend_sd": BEND_SD}).items()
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
    steps = np.minimum([width, 0.5, 0.5, 0.5, 0.5], deviations)[free]
    low, high = np.log([[2 * EXPONENTS[0], *[1e-6] * 4], [EXPONENTS[1] / 1.5, *[10.0] * 4]])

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
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.01}
    return moved(minimize(deviance, simplex[0], method="Nelder-Mead", options=options).x)


def _estimates(loads: Array, profile: _Profile, point: Array, notes: tuple[str, ...]) -> Curves:
    reduction, exponent = profile.reduction, float(np.exp(point[0]))
    error, variances = profile.variances(point)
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
    by_wander = (profile.exponent_variance(point + 0.005 * np.eye(5)[2]) - variance) / np.expm1(
        0.01
    )
    bending = profile.bent(point, profile.projections(point[0]), profile.bends)[1]
    shares = np.maximum([variance - by_wander, by_wander], 0.0)
    return Curves(
        reduction=reduction,
        exponent=exponent,
        exponent_error=float(np.sqrt(variance)),
        exponent_variances=shares / [error, np.exp(2 * point[2])],
        noise=dict(zip(NOISE, np.exp(point[1:4]), strict=True)),
        bend_sd=float(np.exp(point[4])),
        bends=profile.bends,
        bend_precisions=np.maximum(np.diag(bending) - np.exp(-2 * point[4]), 1e-6),
        log_rates=log_rates,
        log_constants=log_rates - loads,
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
