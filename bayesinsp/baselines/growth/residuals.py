"""How crack readings lie about their fitted curves, and whether all specimens depart alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.baselines.growth.estimates import Specification
from bayesinsp.core.arrays import Array
from bayesinsp.data import Cracks
from bayesinsp.laws.growth.bends import INNER
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.likelihoods.readings.arranging import arrange
from bayesinsp.likelihoods.readings.reduction import Readings

BINS = 8
SIGNIFICANCE = 0.01


@dataclass(frozen=True, eq=False)
class FittedCurves:
    """Each specimen's curve at the posterior mean; time runs from the specimen's origin."""

    readings: Readings
    exponent: float
    log_rates: Array
    log_starts: Array

    @classmethod
    def from_draws(
        cls, model: Specification, cracks: Cracks, draws: Mapping[str, Array]
    ) -> FittedCurves:
        """`draws` are the outputs of a fit, each (chain, draw, ...)."""
        given = {"exponent": 1.0, **model.known}
        values = {name: np.full((1, 1), value) for name, value in given.items()} | dict(draws)
        starts = values.get("specimen_initial_size", values.get("initial_size"))
        assert starts is not None
        rates = values["specimen_log_rate"].mean(axis=(0, 1))
        bends = {
            name: np.mean(values[name] * values["bend_sd"]) for name in INNER if name in values
        }
        return cls(
            replace(arrange(model.setup, cracks, model.known), bends=bends),
            float(values["exponent"].mean()),
            rates,
            np.log(starts).mean(axis=(0, 1)) + np.zeros_like(rates),
        )

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.readings.drive, self.exponent)

    def ages_at(self, log_sizes: Array, specimens: Any) -> Array:
        gained = self._kernel.damage(log_sizes) - self._kernel.damage(self.log_starts[specimens])
        return gained * np.exp(-self.log_rates[specimens])

    @cached_property
    def log_sizes(self) -> Array:
        """Where each reading lies along its curve, by the column that was fixed."""
        readings = self.readings
        if readings.timed:
            return readings.log_sizes
        gained = np.exp(self.log_rates[readings.index]) * readings.times
        reached = self._kernel.log_size(
            self._kernel.damage(self.log_starts)[readings.index] + gained
        )
        return np.minimum(reached, readings.log_sizes.max())

    @cached_property
    def leads(self) -> Array:
        """How much earlier than its curve each crack had its size, as a share of its test."""
        readings = self.readings
        early = self.ages_at(readings.log_sizes, readings.index) - readings.times
        return early / readings.records[readings.index]

    @cached_property
    def shared(self) -> tuple[Array, Array, Array, Array]:
        """Per range of sizes: the log size, the specimens' mean lead, its error and their count."""
        specimens, sizes = len(self.log_rates), self.log_sizes
        bins = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), BINS + 1)[1:-1])
        rows = []
        for inside in (bins == number for number in range(BINS)):
            index = self.readings.index[inside]
            counts = np.bincount(index, minlength=specimens)
            means = (
                np.bincount(index, self.leads[inside], specimens)[counts > 0] / counts[counts > 0]
            )
            if (count := len(means)) >= 3:
                error = means.std(ddof=1) / np.sqrt(count)
                rows.append((sizes[inside].mean(), means.mean(), error, count))
        middles, leads, errors, numbers = np.reshape(rows, (-1, 4)).T
        return middles, leads, errors, numbers

    @property
    def misfit(self) -> float:
        """The largest lead that the specimens share beyond chance; 0 if there is none."""
        _, leads, errors, counts = self.shared
        limits = special.stdtrit(counts - 1, 1 - SIGNIFICANCE / (2 * BINS)) * errors
        return float(np.abs(leads)[np.abs(leads) > limits].max(initial=0.0))
