"""The last reading that each specimen of a test would have given, under many draws at once."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Cracks
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.wander import damping, wander_basis
from bayesinsp.likelihoods.readings.arranging import arrange
from bayesinsp.likelihoods.readings.reduction import Readings
from bayesinsp.likelihoods.readings.setup import Setup

LEAST_LOG_SIZE = -60.0  # under a broad prior, an initial size may underflow
POINTS = 65  # at which the size of the wander is tabulated
RUNAWAY = 2.0  # times the largest size, tested or critical: how a crack that ran away is recorded


def last_readings(
    setup: Setup,
    cracks: Cracks,
    known: Mapping[str, float],
    values: Mapping[str, Array],
    rng: np.random.Generator,
) -> Array:
    """Return the time at the last size, or the size at the last time, as (draws, specimens).

    Each of `values` is a column, or of that shape. If a test ended early, on a size beyond any that
    was tested further, the tests are taken to stop at their first reading past that size.
    """
    readings, rates = arrange(setup, cracks, known), np.exp(values["specimen_log_rate"])
    largest = max(cracks.size.max(), 0.0 if setup.specimen else setup.form.critical_size)
    form = setup.tested_form(largest, readings.form.tested_sizes)
    exponent = values.get("exponent", 1.0)
    starts = np.log(values.get("specimen_initial_size", values.get("initial_size", np.nan)))
    starts = np.maximum(starts, LEAST_LOG_SIZE)
    kernel = Kernel(form.bent({name: v[:, 0] for name, v in values.items()}), exponent)
    initial = kernel.damage(starts)
    life = np.maximum(kernel.damage(np.full((1, 1), readings.log_end)) - initial, 1e-300)
    wander, errors = rng.standard_normal((2, *rates.shape))
    wander, errors = wander * values["wander_sd"] * life, errors * values["reading_sd"]
    typical = Kernel(form.drive, np.median(exponent))
    profile = _wander(typical, readings, np.median(starts), np.median(values["wander_length"]))

    def time_at(log_sizes: Array | float) -> Array:
        gain = kernel.damage(np.atleast_2d(log_sizes)) - initial
        return np.maximum(gain - wander * np.interp(gain / life, *profile), 0.0) / rates

    ends, times = readings.log_sizes[readings.last], readings.records
    if readings.timed:
        return readings.origins + time_at(ends) * (1 + errors)
    stop = np.delete(readings.log_sizes, readings.last).max(initial=-np.inf)
    if np.isfinite(stop) and (stopped := (times < times.max()) & (ends > stop)).any():
        schedule = readings.times[readings.index == times.argmax()]
        following = schedule[np.searchsorted(schedule[:-1], time_at(stop))]
        times = np.minimum(np.where(stopped, times.max(), times), following)
    gain = rates * times
    sizes = kernel.log_size(initial + gain + wander * np.interp(gain / life, *profile))
    return np.exp(np.minimum(sizes + errors, np.log(RUNAWAY * largest)))


def _wander(
    kernel: Kernel, readings: Readings, log_start: float, length: float
) -> tuple[Array, Array]:
    """Return shares of a typical crack's life, and the deviation of its lead at each."""
    end, top = readings.log_end, readings.drive.knots[-1]
    start = np.array([min(log_start, end - 0.01)])
    damages = kernel.damage(np.linspace(start[0], top, POINTS))
    basis = wander_basis(kernel, start, end, top, np.zeros(POINTS, dtype=np.intp), damages)
    basis *= damping(length / (top - start[0]))
    life = kernel.damage(np.array([end])) - damages[0]
    return (damages - damages[0]) / life, np.linalg.norm(basis, axis=1) / life
