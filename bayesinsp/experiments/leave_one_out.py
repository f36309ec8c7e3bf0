"""Which of several fits to the same data predicts them best, by ArviZ's leave-one-out estimate."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.inference import containers
from bayesinsp.inference.fitting import Fit

LEAST_GAP = 4.0  # a smaller difference in elpd is slight, and its standard error unreliable
PARETO_LIMIT = 0.7
DRAWS, VALUES = 2_000, 5_000_000  # per chain, and in all


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Each observation's log predictive density when it is left out, and its Pareto k."""

    densities: Array
    pareto_k: Array


@dataclass(frozen=True, kw_only=True)
class Score:
    """`elpd` is the sum of those densities, and `gap` how far it lies under the best fit's."""

    elpd: float
    elpd_error: float
    gap: float
    gap_error: float
    unreliable: int  # observations whose Pareto k is over 0.7
    ruled_out: bool


def pointwise(fit: Fit) -> Pointwise:
    from arviz_stats import loo

    groups = fit.groups(most_values=VALUES, most_draws=DRAWS)
    if "log_likelihood" not in groups:
        raise NotApplicableError("there are too many observations to leave each one out")
    if len(fit.specification.observations(fit.data).values) < 3:
        raise NotApplicableError("it takes three observations to leave one out and compare")
    with warnings.catch_warnings(action="ignore"):  # the Pareto k are reported
        try:
            found = loo(containers.tree(groups), pointwise=True, reff=1.0)
        except ValueError as error:
            raise NotApplicableError(f"ArviZ could not estimate it ({error})") from None
    if not np.isfinite(densities := np.ravel(found.elpd_i)).all():
        raise NotApplicableError("an observation has no probability under some draws")
    return Pointwise(densities, np.ravel(found.pareto_k))


def scores(found: Mapping[str, Pointwise]) -> dict[str, Score]:
    """A fit is ruled out if its gap is over 4, and over two standard errors."""
    best = max((one.densities for one in found.values()), key=np.sum)
    result = {}
    for name, one in found.items():
        gaps = best - one.densities
        gap, error = float(gaps.sum()), _error(gaps)
        result[name] = Score(
            elpd=float(one.densities.sum()),
            elpd_error=_error(one.densities),
            gap=gap,
            gap_error=error,
            unreliable=int(np.sum(one.pareto_k > PARETO_LIMIT)),
            ruled_out=gap > max(LEAST_GAP, 2 * error),
        )
    return result


def _error(terms: Array) -> float:
    return float(np.sqrt(len(terms) * np.var(terms, ddof=1)))
