"""Whether the draws can be trusted, and what they say in brief."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import jackknife_error, left_out
from bayesinsp.inference.convergence import rhat_and_size

MOST_RHAT = 1.01
LEAST_ESS = 400
SCALAR_DRAWS, VECTOR_DRAWS = 10_000, 2_000  # per chain, from which R-hat and ESS are computed


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """`min_ess` is the least bulk or tail effective sample size, scaled to all the draws."""

    divergences: int
    max_rhat: float
    min_ess: float
    notes: tuple[str, ...] = ()

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons not to trust the draws."""
        doubts = []
        if self.divergences:
            doubts.append(
                f"NUTS diverged {self.divergences:,} times even with small steps, so part of the "
                "posterior may be missing. Give the spread a narrower prior, or fix it."
            )
        if not self.max_rhat <= MOST_RHAT:
            doubts.append(
                f"The chains disagree (R-hat {self.max_rhat:.3f}, over {MOST_RHAT}). "
                "Take more draws, or narrow the priors."
            )
        if not self.min_ess >= LEAST_ESS:
            doubts.append(
                f"The effective sample size is {self.min_ess:.0f}, under {LEAST_ESS}. "
                "Take more draws."
            )
        return tuple(doubts)

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.doubts + self.notes


def diagnose(
    scalars: Sequence[Array], vectors: Sequence[Array], divergences: int, notes: tuple[str, ...]
) -> Diagnostics:
    """Check the scalars, each (chain, draw) over all rounds, and the first round's vectors."""
    total = scalars[0].shape[1]
    series = [values[:, :SCALAR_DRAWS] for values in scalars]
    for values in vectors:
        flat = values[:, :VECTOR_DRAWS].reshape(len(values), -1, values[0, 0].size)
        series += list(np.moveaxis(flat, 2, 0))
    rhats, sizes = [], []
    with np.errstate(all="ignore"):
        for values in series:
            if np.ptp(values) == 0:  # an output that the known parameters fix
                continue
            rhat, size = rhat_and_size(values)
            rhats.append(rhat)
            sizes.append(size * total / values.shape[1])
    return Diagnostics(
        divergences=divergences,
        max_rhat=float(np.max(rhats)) if rhats else np.inf,
        min_ess=float(np.min(sizes)) if sizes else 0.0,
        notes=notes,
    )


def summarise(values: Array) -> dict[str, float]:
    """Return one parameter's mean, deviation, median and central 95%, each with its error."""
    ends = [0.5, 0.025, 0.975]
    names = ("mean", "sd", "median", "lower", "upper")
    parts = np.array_split(values, min(32, len(values) // 2))
    with np.errstate(all="ignore"):
        whole, *rest = ([v.mean(), v.std(), *np.quantile(v, ends)] for v in (values, *parts))
        errors = jackknife_error(left_out(np.array(rest), np.ones(len(parts))))
    summary: dict[str, float] = {}
    for name, value, error in zip(names, whole, errors, strict=True):
        summary |= {name: float(value), f"{name}_error": float(error)}
    return summary
