"""Further tests, simulated under some posterior draws and weighed under all of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.lifetime import LifetimeLaw
from bayesinsp.likelihoods.censoring import FOREVER
from bayesinsp.likelihoods.readings.rates import log_rates
from bayesinsp.likelihoods.readings.setup import Setup


@dataclass(frozen=True)
class LifeTests:
    """Each test runs to failure or to `run_out`. Outcomes are (campaigns, 1, tests) lives."""

    stress: float | None = None
    run_out: float = FOREVER

    def simulate(self, truths: LifetimeLaw, tests: int, rng: np.random.Generator) -> Array:
        return truths.at_stress(self.stress).sample(tests, rng).clip(1e-300, self.run_out)[:, None]

    def log_likelihood(self, law: LifetimeLaw, outcomes: Array) -> Array:
        """Return that of each campaign under each draw, as (draws, campaigns)."""
        law, lives = law.at_stress(self.stress), outcomes.ravel()
        with np.errstate(over="ignore"):
            terms = np.array(law.log_density(lives))
        if (lives == self.run_out).any():
            terms[:, lives == self.run_out] = law.log_survival(self.run_out)
        return terms.reshape(law.draws, len(outcomes), -1).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class GrowthTests:
    """Each test shows what the earlier ones did: its rate, its initial size, or both.

    Where those were readings, it shows the time that its crack takes between their `sizes`; what
    its bend would add about the exponent is left out. Where they were rates, it shows its mean log
    rate. Outcomes are (campaigns, 2, tests).
    """

    setup: Setup
    rates: bool
    starts: bool
    sizes: tuple[float, float] | None
    earlier: Any = None

    @classmethod
    def like(cls, setup: Setup, tests: Any) -> GrowthTests:
        scatter = setup.form.initial != "constant" and setup.specimen is None
        if isinstance(tests, Cracks):
            largest = np.zeros(len(tests.specimens))
            np.maximum.at(largest, tests.specimen_index, tests.size)
            low, high = float(np.quantile(tests.size, 0.05)), float(np.median(largest))
            return cls(setup, True, scatter, (low, high) if low < high else None, tests)
        if isinstance(tests, GrowthRates):
            return cls(setup, True, False, None, tests)
        if not len(tests):
            return cls(setup, True, scatter, None)
        rates = tests.log_rates is not None or tests.log10_c is not None
        return cls(
            setup, rates, tests.log_spans is not None or tests.initial_sizes is not None, None
        )

    def _rate_law(self, law: GrowthLaw, scores: Array) -> tuple[Array, Array]:
        """Return the location and spread of the log rate that is seen, given the start's noise."""
        location, spread = law.form.rate_scatter.location_and_spread(law)
        if self.sizes is not None:
            exponent = law.column("exponent")
            piece = self.setup.tested_form(self.sizes[1], law.tested_sizes)
            kernel = Kernel(piece.bent(law.parameters), exponent)
            gain = -kernel.damage(np.log([[self.sizes[0]]]))
            load = self.setup.log_load(exponent, self.earlier).mean(axis=1, keepdims=True)
            location = location + load - np.log(gain)
        elif isinstance(self.earlier, GrowthRates):
            values, x = {k: law.column(k) for k in law.parameters}, np.log(self.earlier.delta_k)
            x = np.quantile(x, np.linspace(0.05, 0.95, 10))
            low, high = (log_rates(law.form, values, x, z).mean(1, keepdims=True) for z in (-1, 1))
            ends = law.form.rate_scatter.noise.from_scores(np.array([-1.0, 1.0]))
            spread = (high - low) / np.ptp(ends)
            location = low - spread * ends[0]
        if self.starts and law.form.initial == "span":
            correlation = law.column("correlation")
            return location + correlation * spread * scores, spread * np.sqrt(1 - correlation**2)
        return location, spread

    def simulate(self, truths: GrowthLaw, tests: int, rng: np.random.Generator) -> Array:
        first, second = rng.standard_normal((2, truths.draws, tests))
        starts = np.zeros_like(first)
        if self.starts:
            initial = self.setup.initial.parametrisation
            centre, width = initial.location_and_spread(truths)
            starts = centre + width * initial.noise.from_scores(first)
        location, spread = self._rate_law(truths, first)
        rates = location + spread * truths.form.rate_scatter.noise.from_scores(second)
        return np.stack([starts, rates], axis=1)

    def log_likelihood(self, law: GrowthLaw, outcomes: Array) -> Array:
        """Return that of each campaign under each draw, as (draws, campaigns)."""
        starts, rates = outcomes[:, 0].ravel(), outcomes[:, 1].ravel()
        scores, terms = np.zeros(1), np.zeros((law.draws, len(rates)))
        if self.starts:
            initial = self.setup.initial.parametrisation
            centre, width = initial.location_and_spread(law)
            scores = (starts - centre) / width
            terms += initial.noise.log_density(scores) - np.log(width)
        if self.rates:
            location, spread = self._rate_law(law, scores)
            noise = law.form.rate_scatter.noise
            terms += noise.log_density((rates - location) / spread) - np.log(spread)
        return terms.reshape(law.draws, len(outcomes), -1).sum(axis=-1)
