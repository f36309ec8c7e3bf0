"""Forecasts of the tested specimens' remaining lives, each from the posterior without it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesinsp.core import forks
from bayesinsp.core.arrays import spread
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import Cracks
from bayesinsp.inference.diagnostics import LEAST_ESS
from bayesinsp.inference.fitting import Fit, sampled
from bayesinsp.inference.models.base import Values
from bayesinsp.inference.updating.reweighting import Weights
from bayesinsp.laws.inspection.detection import ThresholdDetection
from bayesinsp.likelihoods.readings.arranging import arrange
from bayesinsp.likelihoods.readings.reduction import Readings
from bayesinsp.likelihoods.readings.setup import Setup
from bayesinsp.likelihoods.service.histories import Inspection, Spell
from bayesinsp.likelihoods.service.spells import GrowthSpells

if TYPE_CHECKING:
    import pandas as pd

FEWEST, MOST = 4, 24  # specimens that are forecast
STARTS = (0.15, 0.4, 0.65)  # where along the tested range of ln(size) a forecast is made
DUE, OUTSIDE = 0.01, 0.1  # the promised shares: before the due time, and outside the interval
SIGNIFICANCE = 0.01
DRAWS = 128  # of each forecast
ERRORS, ERROR_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@dataclass(frozen=True, eq=False)
class Backtest:
    """`forecasts` has a row for each, with the `probability` of growing as fast as the crack did.

    That is uniform if the law is right. A forecast runs to `critical_size`, or to a specimen's last
    reading if it stopped short.
    """

    forecasts: pd.DataFrame
    left_out: int  # the most specimens at a time

    @property
    def specimens(self) -> int:
        return self.forecasts["specimen"].nunique()

    @property
    def held(self) -> float:
        """The share of the 90% intervals that held."""
        return float(((self.forecasts["probability"] - 0.5).abs() <= (1 - OUTSIDE) / 2).mean())

    @property
    def early(self) -> float:
        """The share of the cracks that got there before their 99% due time."""
        return float((self.forecasts["probability"] < DUE).mean())

    @property
    def missed(self) -> bool:
        """Whether either share is clearly over twice its promise; a specimen counts once."""
        shares, promised = np.array([self.early, 1 - self.held]), 2 * np.array([DUE, OUTSIDE])
        misses = self.specimens * shares
        chances = special.betainc(misses + 1e-9, self.specimens - misses + 1, promised)
        return bool(chances.min() < SIGNIFICANCE)

    def describe(self) -> str:
        return (
            f"In {len(self.forecasts)} forecasts of the remaining life of {self.specimens} tested "
            f"specimens, each made without that specimen, the 90% interval held {self.held:.0%} of "
            f"the time, and {self.early:.0%} of the cracks were there before their 99% due time."
        )


def backtest(whole: Fit) -> Backtest:
    """Leave each specimen out in turn, by weighting the draws where that is reliable.

    The rest are fitted again without them; from 20 specimens on, up to a tenth at a time.
    """
    import pandas as pd

    model: Any = whole.specification
    cracks, count = whole.data, len(whole.data.specimens)
    if count < FEWEST:
        raise NotApplicableError(f"it takes {FEWEST} specimens to leave one out and forecast it")
    readings, chosen = arrange(model.setup, cracks, model.known), spread(count, MOST)
    drawn = whole.samples.values
    logs = drawn["specimen_log_likelihood"].reshape(-1, count)
    weights = {specimen: Weights.from_logs(-logs[:, specimen]) for specimen in chosen}
    picks = {k: w.resampled(1)[0] for k, w in weights.items() if w.reliable(LEAST_ESS)}
    weighty = [specimen for specimen in chosen if specimen not in picks]
    folds = min(len(weighty), -(-len(chosen) // max(1, count // 10)))
    groups = [weighty[fold::folds] for fold in range(folds)] + [[specimen] for specimen in picks]

    def without(group: list[int]) -> tuple[Values, Cracks]:
        if group[0] in picks:
            return {name: drawn[name].ravel()[picks[group[0]]] for name in whole.chains}, cracks
        others = cracks.take(~np.isin(cracks.specimen_index, group))
        return sampled(model, others, seed=whole.seed, chains=2, draws=400).values, others

    def forecast(group: list[int]) -> list[tuple[Any, ...]]:
        values, seen = without(group)
        law = model.law(values, seen).thinned(DRAWS)
        error = model.known.get("reading_sd") or float(np.median(values["reading_sd"]))
        return [
            (at, cracks.specimens[at], *row)
            for at in group
            for row in _forecasts(model.setup, law, error, readings, at, cracks.stress_of(at))
        ]

    found = forks.each("Back-testing on the specimens", forecast, groups)
    rows = [row[1:] for row in sorted(chain.from_iterable(found))]
    if not rows:
        raise NotApplicableError("no specimen has a reading to forecast from, and a later one")
    columns = ["specimen", "age", "size", "remaining", "probability"]
    return Backtest(pd.DataFrame(rows, columns=columns), max(map(len, groups)))


def _forecasts(
    setup: Setup, law: Any, error: float, readings: Readings, specimen: int, stress: float | None
) -> Iterator[tuple[float, ...]]:
    own = slice(*readings.edges[specimen : specimen + 2])
    times, logs = readings.times[own], readings.log_sizes[own]
    law = setup.tested_law(law, np.exp(logs[0]), stress)
    law = law.paired(ThresholdDetection(1e-9 * law.critical_size))
    end, last = logs[-1], times[-1]
    if logs.max() >= (top := np.log(law.critical_size)):
        end, last = top, np.interp(top, np.maximum.accumulate(logs), times)
    marks = np.interp(STARTS, [0, 1], [readings.log_sizes.min(), readings.log_end])
    for at in np.unique(np.searchsorted(np.maximum.accumulate(logs), marks)):
        if at >= len(times) - 1 or not 0 < times[at] < last:
            continue
        age, size, left = times[at], np.exp(logs[at]), last - times[at]
        late, large = error * np.outer([readings.timed, not readings.timed], ERRORS)
        spell = Spell((Inspection(age, True, size),), age)
        forecast = GrowthSpells([spell], size * (1e-4 if readings.timed else error)).failing(
            law, np.maximum(left + np.sqrt(2) * last * late, 0)[None], np.exp(end + large)[None]
        )
        chances = np.concatenate([reached for *_, reached in forecast]).mean(axis=0)[0]
        yield age, size, left, float(np.average(chances, weights=ERROR_WEIGHTS))
