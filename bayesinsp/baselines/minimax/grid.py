"""The results of every count of inspections, on a grid over the unknown means.

The first axis of the grid is a mean along which life shortens. The second is the other mean, and
has one point if only one is unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, special
from scipy.interpolate import BSpline, make_interp_spline

from bayesinsp.core import cores
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.integration.intervals import Sums
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS, moments
from bayesinsp.laws.inspection.detection import DetectionLaw, ThresholdDetection
from bayesinsp.laws.standard import NORMAL, Standard
from bayesinsp.planning.fleet import FleetPlanner, spacing
from bayesinsp.planning.fleet.criteria import criteria
from bayesinsp.planning.fleet.ensemble import Ensemble
from bayesinsp.planning.fleet.selection import Fleet

REACH = 6.0  # of an estimate's error, in standard deviations
SAFE = 1e-6  # the grid ends where an uninspected fleet is under this share of the requirement


@dataclass(frozen=True)
class Mean:
    """An unknown mean, as an offset from its estimate in units of the scatter between tests."""

    name: str
    estimate: float
    spread: float  # negative if life grows with the mean
    logged: bool
    noise: Standard
    narrowing: float = 1.0  # of the estimate's error, where a correlated known mean helps

    def values(self, offsets: Array) -> Array:
        shifts = self.spread * offsets
        return (
            self.estimate * np.exp(shifts.clip(-300, 300))
            if self.logged
            else self.estimate + shifts
        )


def unknown_means(law: GrowthLaw, unknown: Sequence[str], both_measured: bool) -> list[Mean]:
    """Return the unknown means, the rate's first; nothing else may be unknown."""
    form, means = law.form, []
    rate, initial = form.rate_scatter, INITIALS[form.initial]
    candidates = [(rate.domains, rate.noise), (initial.domains, initial.noise)]
    for domains, noise in candidates[: 1 if form.initial == "constant" else 2]:
        name, *others = domains
        if name in unknown:
            spread = float(law.parameters[others[0]]) if others else 1.0
            spread = 1 / spread if name.endswith("_scale") else spread
            spread = -spread if name == "log_span_mean" else spread
            logged = domains[name] is Domain.POSITIVE
            means.append(Mean(name, float(law.parameters[name]), spread, logged, noise))
    if rest := [name for name in unknown if name not in {mean.name for mean in means}]:
        raise NotApplicableError(
            f"the minimax rule estimates only means, and needs {' and '.join(rest)} to be known"
        )
    if not means:
        raise NotApplicableError("every parameter is known, so there is no worst case to guard")
    if form.initial == "span" and len(means) == 1 and both_measured:
        return [replace(means[0], narrowing=float(np.sqrt(1 - law.correlation**2)))]
    return means


def estimated_life(law: GrowthLaw) -> Array:
    """Return the life at the mean log rate, the median initial size and the mean stress."""
    if not isinstance(cohort := law.cohort(), DamageCohort):
        raise NotApplicableError("the minimax rule needs a rate that only scales a crack's time")
    if law.form.one_power:
        cohort = replace(cohort, log_stop_size=np.full((1, 1), np.inf))
    scatter = law.form.rate_scatter
    spread, centre = scatter.location_and_spread(law)[1], moments(scatter.noise)[0]
    lives = cohort.paths(cohort.rate_location + spread * centre).lives
    return np.broadcast_to(lives, (law.draws, 1))[:, 0]


class MeansGrid:
    """True results as (counts, first mean, second mean), and averages over an estimate's error.

    The chain is solved at a coarse grid, from which cubic splines fill a fine one.
    """

    def __init__(
        self,
        estimate: GrowthLaw,
        detection: DetectionLaw,
        planner: FleetPlanner,
        means: list[Mean],
        tests: int,
        *,
        shortest_life: float,
        second: tuple[float, float],
    ) -> None:
        self.estimate, self.detection, self.planner, self.means = (
            estimate,
            detection,
            planner,
            means,
        )
        self.tests, self.error = tests, means[0].narrowing / np.sqrt(tests)
        self.two = len(means) == 2
        self.correlation = -float(estimate.parameters.get("correlation", 0.0)) * self.two
        coarse_second = _spaced(*second, 1.0, 9, 65) if self.two else np.zeros(1)
        first = self._first_range(coarse_second, shortest_life)
        if self.two:
            self._coarse = _spaced(*first, 0.5, 24, 90), coarse_second
            step = self.error * np.sqrt(1 - self.correlation**2) / 8
            self.axes = _spaced(*first, step, 200, 768), _spaced(*second, self.error / 1.5, 9, 128)
        else:
            self._coarse = _spaced(*first, 0.2, 64, 600), coarse_second
            self.axes = _spaced(*first, self.error / 150, 2_000, 16_384), coarse_second
        self._figures = self._solve()
        lives = estimated_life(self._law(*self.axes)).reshape(len(self.axes[0]), -1)
        self.log_lives = np.log(lives.clip(1e-300, 1e300))
        kernel, shape = self._error_weights(), self.log_lives.shape
        self._over = [_Convolution(one, shape) for one in (kernel[::-1, ::-1], kernel)]

    def figure(self, name: str) -> Array:
        """Return a result on the fine grid."""
        values, logged = self._figures[name], not name.startswith("gain")
        if logged:
            values = np.log(values + 1e-30 * values.max() + 1e-300)
        if self.two:
            first, second = map(_reading, self._coarse, self.axes)
            values = first @ (values @ second.T)
        else:
            values = make_interp_spline(self._coarse[0], values, axis=1)(self.axes[0])
        return np.exp(values) if logged else values

    def over_estimates(self, values: Array) -> Array:
        """Return, at each true mean, the average of `values` over the estimates that it gives."""
        return self._over[0](values)

    def over_posterior(self, values: Array) -> Array:
        """Return, at each estimate, the posterior mean of `values` under a flat prior."""
        return self._over[1](values)

    def _law(self, first: Array, second: Array) -> GrowthLaw:
        offsets = np.meshgrid(first, second, indexing="ij")
        values = {m.name: m.values(o.ravel()) for m, o in zip(self.means, offsets, strict=False)}
        return GrowthLaw.from_form(
            self.estimate.form, {**self.estimate.parameters, **values}, exact=True
        )

    def _first_range(self, second: Array, shortest_life: float) -> tuple[float, float]:
        """Return offsets from where no inspection is needed to where every test is rejected."""
        outward = np.cumsum(0.25 * 1.02 ** np.arange(240))
        offsets = np.concatenate([-outward[::-1], [0.0], outward])
        law = self._law(offsets, second[[0, -1]])
        lives = estimated_life(law).reshape(len(offsets), -1)
        planner, units = self.planner, (1, 32, 144)[min(law.dimensions - 1, 2)]
        blind = Ensemble(law.paired(ThresholdDetection(law.critical_size)), units, None)
        none = [spacing.equal(planner.service_life, 0)]
        uninspected = blind.criteria(none, also=[planner.figure])[planner.figure]
        risky = uninspected.reshape(lives.shape).max(axis=1) > SAFE * (planner.limit or 0.0)
        risky |= lives.min(axis=1) < planner.service_life
        accepted = lives.max(axis=1) >= shortest_life
        low = offsets[max(int(np.argmax(risky)) - 1, 0)]
        high = offsets[min(int(accepted.sum()), len(offsets) - 1)]
        tail = REACH if self.means[0].noise is NORMAL else 2.5 * REACH
        return min(low, high) - 2 * self.error, high + tail * self.error

    def _solve(self) -> dict[str, Array]:
        planner, law = self.planner, self._law(*self._coarse)
        mesh = Fleet(law, self.detection, planner.service_life).mesh
        sizes = (1, 128, 610) if not self.two else (1, 32, 89)
        if mesh is not None:
            sizes = (1, 32, 144) if not self.two else (1, 12, 34)
        ensemble = Ensemble(law.paired(self.detection), sizes[min(law.dimensions, 3) - 1], mesh)
        counts = range(planner.search_to + 1)
        programmes = [spacing.equal(planner.service_life, n, planner.first) for n in counts]
        if self._rescales(law):
            values = self._rescaled(ensemble, programmes)
        else:
            values = ensemble.criteria(programmes, planner.rewards, [planner.figure])
        shape = (len(counts), *map(len, self._coarse))
        return {name: value.T.reshape(shape) for name, value in values.items()}

    @cached_property
    def _rate_spread(self) -> float:
        return float(self.estimate.form.rate_scatter.location_and_spread(self.estimate)[1].item())

    def _rescales(self, law: GrowthLaw) -> bool:
        """Whether `_rescaled` holds, has smooth logarithms to read, and saves work."""
        planner, cohort = self.planner, law.take([0]).cohort()
        normal = isinstance(cohort, DamageCohort) and cohort.noise is NORMAL
        plain = planner.first is None and planner.figure != "peak_hazard" and law.repaired is law
        sharp = self.detection.threshold() is not None
        return self.two and normal and plain and sharp and self._rate_spread > 0.1

    def _rescaled(self, ensemble: Ensemble, programmes: list[Array]) -> dict[str, Array]:
        """A fast path, which solves the longest programme alone and reads it at other rates.

        Fewer equal intervals are the first ones of that programme, for a crack that is faster.
        """
        (first, second), longest = self._coarse, programmes[-1]
        stretches = np.array([edges[1] / longest[1] for edges in programmes])
        shifts = np.log(stretches) / self._rate_spread
        rates = _spaced(first[0], first[-1] + shifts[0], 0.25, 24, 2_000)
        law = self._law(rates, second).paired(self.detection)
        sums = replace(ensemble, law=law).sums(longest, None)
        assert sums.failed_age is not None
        logs = np.log(np.maximum([sums.passed, sums.failed, sums.failed_age], 1e-300))
        logs = logs.reshape(3, len(rates), len(second), -1).transpose(1, 3, 0, 2)
        spline = make_interp_spline(rates, logs)

        def read(at: int) -> dict[str, Array]:
            count = len(edges := programmes[at]) - 1
            parts = BSpline(spline.t, spline.c[:, :count], spline.k)(first + shifts[at])
            passed, failed, served = np.exp(parts).transpose(2, 0, 3, 1).reshape(3, -1, count)
            one = Sums(passed, failed, served * stretches[at])
            return criteria(one, edges, self.planner.rewards)

        found = list(cores.mapped(read, range(len(programmes))))
        return {name: np.column_stack([each[name] for each in found]) for name in found[0]}

    def _error_weights(self) -> Array:
        """Return the probability of each error of the estimate, on the fine grid's steps."""
        errors = [np.zeros(1), np.zeros(1)]
        for axis, mean in enumerate(self.means):
            step = (self.axes[axis][1] - self.axes[axis][0]) / mean.narrowing
            reach = REACH / np.sqrt(self.tests) + (0.0 if mean.noise is NORMAL else 10 / self.tests)
            errors[axis] = step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
        first, second = np.meshgrid(*errors, indexing="ij")
        first = (first - self.correlation * second) / np.sqrt(1 - self.correlation**2)
        logs = self.means[0].noise.log_density(first) + self.means[-1].noise.log_density(second)
        return special.softmax(self.tests * logs)


def _reading(knots: Array, places: Array) -> Array:
    """Return the matrix that reads a cubic spline at these places. It is quick for few knots."""
    return make_interp_spline(knots, np.eye(len(knots)))(places)


def _spaced(low: float, high: float, step: float, fewest: int, most: int) -> Array:
    return np.linspace(low, high, int(np.clip((high - low) / step + 1, fewest, most)))


class _Convolution:
    """Convolves a grid, which is taken to stay at its edge values beyond its ends."""

    AXES = (1, 0)  # the transform of real values runs along the last of these: the long axis

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        self.margins = [size // 2 for size in kernel.shape]
        padded = [size + 2 * margin for size, margin in zip(shape, self.margins, strict=True)]
        self.sizes = [fft.next_fast_len(size, real=True) for size in padded[::-1]]
        self.spectrum = fft.rfft2(kernel, self.sizes, self.AXES)

    def __call__(self, values: Array) -> Array:
        rows, columns = self.margins
        padded = np.pad(values, [(rows, rows), (columns, columns)], mode="edge")
        spectrum = fft.rfft2(padded, self.sizes, self.AXES) * self.spectrum
        full = fft.irfft2(spectrum, self.sizes, self.AXES)
        return np.maximum(full[2 * rows : len(padded), 2 * columns : padded.shape[1]], 0.0)
