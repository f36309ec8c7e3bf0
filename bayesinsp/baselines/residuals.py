"""A posterior predictive check of a lifetime model, under any censoring."""

from __future__ import annotations

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes
from bayesinsp.laws.lifetime import LifetimeLaw

MOST_UNITS, MOST_VALUES = 20_000, 1_000_000


def predictive_p_value(law: LifetimeLaw, tests: Lifetimes, *, seed: int) -> tuple[float, float]:
    """Return how often replicated tests fit their draw worse than the real ones, and its error.

    Under its true law, a unit's survival probability at its own life, given its entry, is uniform;
    a censored unit's is drawn within its bounds. Misfit is the Anderson-Darling distance from that.
    """
    rng = np.random.default_rng(seed)
    if tests.units <= MOST_UNITS:
        rows = np.repeat(np.arange(len(tests)), tests.count)
    else:
        rows = rng.choice(len(tests), MOST_UNITS, p=tests.count / tests.units)
    law = law.thinned(min(2_000, MOST_VALUES // len(rows)))
    law = law.at_stress(None if tests.stress is None else tests.stress[rows])
    start = law.log_survival(tests.entry[rows])
    with np.errstate(invalid="ignore"):
        high = np.nan_to_num(np.exp(law.log_survival(tests.last_sound[rows]) - start))
        low = np.nan_to_num(np.exp(law.log_survival(tests.upper[rows]) - start))
    observed = _distance(low + (high - low) * rng.random(low.shape))
    worse = _distance(rng.random(low.shape)) >= observed
    p_value = (worse.sum() + 1) / (len(worse) + 1)
    return float(p_value), float(np.sqrt(p_value * (1 - p_value) / len(worse)))


def _distance(uniforms: Array) -> Array:
    ordered, size = np.sort(uniforms.clip(1e-300, 1 - 1e-16), axis=1), uniforms.shape[1]
    return (
        -size - (np.log(ordered) + np.log1p(-ordered[:, ::-1])) @ np.arange(1, 2 * size, 2) / size
    )
