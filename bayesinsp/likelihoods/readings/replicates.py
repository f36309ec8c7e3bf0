"""The last reading that each specimen of a test would have given, under many draws at once."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Cracks
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.wander import wander_basis
from bayesinsp.likelihoods.readings.arranging import arrange
from bayesinsp.likelihoods.readings.setup import Setup

POINTS = 65  # at which the size of the wander is tabulated
RUNAWAY = 2.0  # times the largest size, tested or critical: how a crack that ran away is recorded


class LastReadings:
    """Replicates of the measured column: the time at the last size, or the size at the last time.

    If a test ended early, on a size beyond any that was tested further, the tests are taken to
    stop at their first reading past that size.
    """

    def __init__(self, setup: Setup, cracks: Cracks, known: Mapping[str, float]) -> None:
        self.readings = readings = arrange(setup, cracks, known)
        largest = max(cracks.size.max(), 0.0 if setup.specimen else setup.form.critical_size)
        self.drive, self.log_cap = setup.tested_form(largest).drive, np.log(RUNAWAY * largest)
        records = readings.records
        self.schedule = readings.times[readings.index == records.argmax()]
        self.log_stop = np.delete(readings.log_sizes, readings.last).max(initial=-np.inf)
        stopped = (records < records.max()) & (readings.log_sizes[readings.last] > self.log_stop)
        self.stops = stopped.any() and np.isfinite(self.log_stop)
        self.limits = np.where(stopped & self.stops, records.max(), records)

    def __call__(self, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Return (draws, specimens). Each value is a number, a column, or of that shape."""
        readings, rates = self.readings, np.exp(values["specimen_log_rate"])
        starts = np.log(values.get("specimen_initial_size", values.get("initial_size", np.nan)))
        kernel = Kernel(self.drive, values.get("exponent", 1.0))
        initial = kernel.damage(np.atleast_2d(starts))
        life = np.maximum(kernel.damage(np.full((1, 1), readings.log_end)) - initial, 1e-300)
        wander, errors = rng.standard_normal((2, *rates.shape))
        wander, errors = wander * values["wander_sd"] * life, errors * values["reading_sd"]
        profile = self._wander(np.median(values.get("exponent", 1.0)), np.median(starts))

        def time_at(log_sizes: Array | float) -> Array:
            gain = kernel.damage(np.atleast_2d(log_sizes)) - initial
            return np.maximum(gain - wander * np.interp(gain / life, *profile), 0.0) / rates

        if readings.timed:
            return readings.origins + time_at(readings.log_sizes[readings.last]) * (1 + errors)
        times = self.limits
        if self.stops:
            following = np.searchsorted(self.schedule[:-1], time_at(self.log_stop))
            times = np.minimum(times, self.schedule[following])
        gain = rates * times
        sizes = kernel.log_size(initial + gain + wander * np.interp(gain / life, *profile))
        return np.exp(np.minimum(sizes + errors, self.log_cap))

    def _wander(self, exponent: float, log_start: float) -> tuple[Array, Array]:
        """Return shares of a typical crack's life, and the deviation of its lead at each."""
        kernel, end = Kernel(self.drive, exponent), self.readings.log_end
        start, top = np.array([min(log_start, end - 0.01)]), self.readings.drive.knots[-1]
        damages = kernel.damage(np.linspace(start[0], top, POINTS))
        basis = wander_basis(kernel, start, end, top, np.zeros(POINTS, dtype=np.intp), damages)
        life = kernel.damage(np.array([end])) - damages[0]
        return (damages - damages[0]) / life, np.linalg.norm(basis, axis=1) / life
