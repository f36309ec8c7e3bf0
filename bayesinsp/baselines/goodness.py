"""The Anderson-Darling test of a family, fitted by maximum likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.baselines.likelihood import maximum_likelihood
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data import as_lifetimes
from bayesinsp.laws.lifetime import LifetimeLaw

SIMULATED_UNITS = 200  # the statistic's distribution hardly changes beyond this sample size
SIMULATIONS = 999


@dataclass(frozen=True)
class AndersonDarling:
    """`significance` is the probability of so large a statistic if the family is right."""

    statistic: float
    significance: float
    significance_error: float = 0.0


def anderson_darling(
    tests: Any, family: Any = "weibull", *, known: Mapping[str, float] | None = None
) -> AndersonDarling:
    """Test a complete sample against the family.

    The significance is that of MIL-HDBK-17 for a Weibull law with both parameters estimated, and
    is otherwise simulated, with a fixed seed.

    For the n ordered lives, A² = -n - Σ (2i - 1) [ln F(x_i) + ln S(x_(n+1-i))] / n. MIL-HDBK-17's
    significance is 1 / (1 + exp(-0.10 + 1.24 ln B + 4.48 B)), with B = A² (1 + 0.2 / √n).

    Parameters
    ----------
    tests
        The lives: `Lifetimes`, a file, a DataFrame or a list of ages at failure.
    family
        The name of a family of lives.
    known
        The parameters that are fixed, by name.

    References
    ----------
    Nechval, Nechval and Vasermanis (2004), equations 23 to 25.

    Examples
    --------
    >>> round(anderson_darling([5, 6.25, 7.5, 7.9, 8.1]).significance, 4)
    0.3017
    """
    tests = as_lifetimes(tests)
    if not tests.exact.all() or tests.entry.any() or not 3 <= tests.units <= 10_000_000:
        raise NotApplicableError(
            "The Anderson-Darling test needs a complete sample of at least three exact lives."
        )
    law = maximum_likelihood(tests, family, known=known)
    statistic = _statistic(law, np.repeat(tests.lower, tests.count))
    if family == "weibull" and not known:
        adjusted = statistic * (1 + 0.2 / np.sqrt(tests.units))
        level = special.expit(0.10 - 1.24 * np.log(adjusted) - 4.48 * adjusted)
        return AndersonDarling(statistic, float(level))
    rng, exceeded, done = np.random.default_rng(0), 1, 1
    for _ in range(SIMULATIONS):
        lives = np.maximum(law.sample(min(tests.units, SIMULATED_UNITS), rng)[0], 1e-300)
        try:
            exceeded += (
                _statistic(maximum_likelihood(lives, family, known=known), lives) >= statistic
            )
        except NotApplicableError:
            continue
        done += 1
    level = exceeded / done
    return AndersonDarling(statistic, level, float(np.sqrt(level * (1 - level) / done)))


def _statistic(law: LifetimeLaw, lives: Any) -> float:
    lives = np.sort(lives)
    logs = law.log_cdf(lives)[0] + law.log_survival(lives)[0, ::-1]
    return float(-len(lives) - np.arange(1, 2 * len(lives), 2) @ logs / len(lives))
