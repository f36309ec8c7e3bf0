"""Which of several fits to the same data predicts them best, by ArviZ's leave-one-out estimate."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.errors import NotApplicableError
from bayesinsp.inference import containers
from bayesinsp.inference.fitting import Fit

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

LEAST_GAP = 4.0  # a smaller difference in elpd is slight, and its standard error unreliable
PARETO_LIMIT = 0.7
DRAWS, VALUES = 2_000, 5_000_000  # per chain, and in all


@dataclass(frozen=True, kw_only=True)
class Score:
    """`elpd` sums the log predictive densities; `gap` is how far it lies under the best fit's."""

    elpd: float
    elpd_error: float
    gap: float
    gap_error: float
    unreliable: int  # observations whose Pareto k is over 0.7
    ruled_out: bool


def pointwise(fit: Fit) -> ELPDData:
    """Return each observation's log predictive density when it is left out, and its Pareto k."""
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
    if not np.isfinite(found.elpd_i).all():
        raise NotApplicableError("an observation has no probability under some draws")
    return found


def scores(found: Mapping[str, ELPDData]) -> dict[str, Score]:
    """A fit is ruled out if its gap is over 4, and over two standard errors."""
    from arviz_stats import compare

    unrounded = {"round_to": "none"} if "round_to" in signature(compare).parameters else {}
    with warnings.catch_warnings(action="ignore"):
        table = compare(dict(found), method="pseudo-BMA", **unrounded)
    result = {}
    for name, one in found.items():
        row, count = table.loc[name], one.n_data_points
        unbiased = (count / (count - 1)) ** 0.5  # ArviZ divides by n, and there may be three tests
        gap, error = abs(float(row["elpd_diff"])), float(row["dse"] * unbiased)
        result[name] = Score(
            elpd=float(one.elpd),
            elpd_error=float(
                np.std(one.elpd_i.values, ddof=1) * count**0.5
            ),  # `se` varies by version
            gap=gap,
            gap_error=error,
            unreliable=int(np.sum(one.pareto_k > PARETO_LIMIT)),
            ruled_out=gap > max(LEAST_GAP, 2 * error),
        )
    return result
