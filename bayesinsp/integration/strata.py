"""A few draws that stand for many, chosen so that the risky ones are all but fully kept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.batches import batch_edges
from bayesinsp.laws.base import Law, LifeLaw
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.nodes import Nodes

GUESS_NODES, GUESS_VALUES = 8, 30_000_000
DEPTH = 20.0  # log risks further than this under the mean are all alike


@dataclass(frozen=True, eq=False)
class Strata:
    """One draw from each stratum of a law's draws."""

    index: Any  # of the chosen draws in the law
    weights: Array
    counts: Array  # of the draws in each stratum
    batches: Any  # each run of draws' weight in each stratum, sparse; None for an exact law

    @classmethod
    def of(cls, law: Law, index: Any, stratum: Any) -> Strata:
        from scipy import sparse

        batches, shares = None, law.shares
        if not law.exact:
            batches = sparse.csr_array((shares.copy(), stratum.copy(), law.batches))
            batches.sum_duplicates()
        return cls(index, np.bincount(stratum, shares), np.bincount(stratum).astype(float), batches)

    @classmethod
    def whole(cls, law: Law) -> Strata:
        """Return every draw as a stratum of its own."""
        return cls.of(law, np.arange(law.draws), np.arange(law.draws))

    def interval(self, values: Array) -> Array:
        """Return the central 95% credible interval, with shape (2, ...)."""
        ends = [0.025, 0.975]
        return np.quantile(values, ends, axis=0, weights=self.weights, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class Ranking:
    """A law's draws in the order of a guess at their risk, by some `ages`.

    The guess only decides which draws are worked out in full. `pilot` holds some of them with
    their true risks, to which it is then bent.
    """

    law: LifeLaw
    ages: Array
    pilot: tuple[Strata, Array, Array] | None = None

    def strata(self, most: int) -> Strata:
        """Cut the draws into at most `most` strata.

        A third of them are spread by weight, a third by share of the risk, and a third evenly
        over the logarithm of the rank, which covers the far tail.
        """
        law = self.law
        if law.draws <= most:
            return Strata.whole(law)
        order, passed, importance = self._order
        middles = (np.cumsum(importance) - importance / 2) / importance.sum()
        slots = np.minimum((middles * most).astype(np.intp), most - 1)
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        ends, before = np.append(starts[1:], law.draws) - 1, np.append(0.0, passed[starts[1:] - 1])
        chosen = np.searchsorted(passed, (before + passed[ends]) / 2).clip(starts, ends)
        slots[order] = np.repeat(np.arange(len(starts)), ends - starts + 1)
        return Strata.of(law, order[chosen], slots)

    def standing(self, most: float, runs: int) -> Any:
        """Return a law of about `most` weighted draws, for a planner that has no `Averager`.

        Each run of the draws is cut into as many strata of its own, so the runs show the error.
        """
        law, each, rng = self.law, int(most) // runs, np.random.default_rng(0)
        if law.draws <= 1.5 * most:
            return law
        order, _, importance = self._order
        run = np.searchsorted(batch_edges(law.draws, runs), order, side="right")
        index, weights = [], []
        for own in (np.flatnonzero((run == at + 1) & (importance > 0)) for at in range(runs)):
            passed = np.cumsum(importance[own])
            if own.size:
                marks = (np.arange(each) + rng.random(each)) * (passed[-1] / each)
                index.append(order[picks := own[np.searchsorted(passed, marks)]])
                weights.append(law.shares[index[-1]] * passed[-1] / importance[picks])
        return law.take(np.concatenate(index)).weighted(np.concatenate(weights))

    def bent(self, strata: Strata, risks: Array) -> Ranking:
        """Return the ranking that a pilot's risks give."""
        return Ranking(self.law, self.ages, (strata, risks, self._risk)) if risks.any() else self

    @cached_property
    def _risk(self) -> Array:
        law = self.law
        if self.pilot is not None:
            strata, risks, guess = self.pilot
            logs = _logs(risks, strata.weights)
            shares = strata.weights * np.exp(logs)
            weights = np.sqrt(shares / shares.sum() + 0.01 / len(shares))
            columns = [*coordinates(law), _logs(guess, law.shares)]
            return np.exp(
                np.minimum(_regressed(columns, strata.index, logs, weights), logs.max() + 1)
            )
        width = GUESS_NODES * len(self.ages) + getattr(law, "overhead", law.width)
        some = np.arange(0, law.draws, -(-law.draws * width // GUESS_VALUES))
        risks = _roughly_failed(law.take(slice(None, None, some[1])), self.ages, width) + 1e-200
        risk = (risks / np.average(risks, axis=0, weights=law.shares[some] + 1e-300)).mean(axis=1)
        if len(some) == law.draws:
            return risk
        logs = _logs(risk, law.shares[some])
        return np.exp(
            np.minimum(_regressed(coordinates(law), some, logs, 1 + 0 * logs), logs.max())
        )

    @cached_property
    def _order(self) -> tuple[Any, Array, Array]:
        """The draws by falling risk, their running weight, and how much each one matters."""
        law, risk = self.law, np.nan_to_num(self._risk)
        order = np.argsort(-risk * (1 + 1e-9 * np.random.default_rng(0).random(law.draws)))
        shares = law.shares[order]
        passed, importance = np.cumsum(shares), np.zeros(law.draws)
        for factor in (1.0, risk[order], 1 / (passed + 1 / law.draws)):
            importance += shares * factor / max(np.sum(shares * factor), 1e-300)
        return order, passed, importance


def _roughly_failed(law: LifeLaw, ages: Array, width: int) -> Array:
    """Return about how likely a new unit is to fail by each age, as (draws, ages)."""
    if not isinstance(law, CrackLaw):
        return -np.expm1(np.concatenate([part.log_survival(ages) for _, part in law.blocks(width)]))
    nodes = Nodes.spread(np.full((1, law.scatter.axes), 0.5), GUESS_NODES, law.cohort, None)
    risks = np.empty((law.draws, len(ages)))
    for rows, part in law.blocks(width):
        scores = part.cohort(nodes.scores).failing_score(ages)
        risks[rows] = (nodes.weights[..., None] * special.ndtr(-scores)).sum(axis=1)
    return risks


def coordinates(law: Law) -> list[Array]:
    """Return what differs between the draws of a law and of its detection curve."""
    laws = filter(None, [law, getattr(law, "detection", None)])
    return [values for one in laws for values in one.coordinates().values()]


def _logs(risks: Array, weights: Array) -> Array:
    return np.log(risks / max(float(weights @ risks / weights.sum()), 1e-300) + np.exp(-DEPTH))


def _regressed(columns: list[Array], index: Any, target: Array, weights: Array) -> Array:
    """Return, for every draw, a quadratic in the columns that is fitted at some of them."""
    first, second = np.triu_indices(len(columns) + 1)
    frames = [(column[index].mean(), column[index].std() + 1e-12) for column in columns]

    def design(rows: Any) -> Array:
        scaled = [(c[rows] - mean) / sd for c, (mean, sd) in zip(columns, frames, strict=True)]
        table = np.column_stack([np.ones(len(scaled[0])), *scaled])
        return table[:, first] * table[:, second]

    step = slice(None, None, -(-len(index) // 2_000))
    terms = design(index[step]) * weights[step, None]
    fitted = np.linalg.lstsq(terms, (target * weights)[step], rcond=1e-7)[0]
    return np.concatenate([design(rows) @ fitted for rows in blocks(len(columns[0]), len(first))])
