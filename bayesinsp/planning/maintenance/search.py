"""Finds the strategies worth judging closely: by trying all, or by local search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array, spread
from bayesinsp.integration.importance import Proposal
from bayesinsp.planning.maintenance.measure import Effort
from bayesinsp.planning.maintenance.problem import FAILURE, SMALLEST_PROBABILITY, Problem
from bayesinsp.planning.maintenance.renewal import every_strategy, follow_all, pooled
from bayesinsp.planning.maintenance.rules import inspects, measures
from bayesinsp.planning.maintenance.sample import Block, Sample
from bayesinsp.planning.maintenance.sweep import sweep

MOST_STRATEGIES = 20_000  # that are all tried
UNSEEN, DETECTING = 2, 3  # how many of the options need no inspection, and no measurement
LEEWAYS = (1.5, 1.25, 1.1, 1.03, 1.0, 0.97, 0.9, 0.7)  # the search's points may misjudge a limit
OPENINGS = 24  # strategies whose neighbours are judged, under a limit
KICKS = 24  # random changes to the best that are tried in each round
DESCENTS = 5  # from the most promising starts of each round

Choices = tuple[int, ...]  # a strategy, as indices of the problem's options


@dataclass(frozen=True, eq=False)
class Candidates:
    """The strategies that a search has judged, all on the same points."""

    cuts: Array
    totals: Array
    exhaustive: bool

    def cheapest(self, problem: Problem, count: int = 1, *, leeway: float = 1.0) -> Array:
        """Return the cheapest within `leeway` times the limit, and then the nearest to it."""
        excess = np.zeros(len(self.cuts))
        if problem.limit is not None:
            excess = np.maximum(self.totals[:, FAILURE] - leeway * problem.limit, 0.0)
        return self.cuts[np.lexsort([self.totals @ problem.prices, excess])[:count]]

    def shortlist(self, problem: Problem) -> Array:
        """Return the few best by each criterion, which the search's points may have misordered."""
        costs = self.totals @ problem.prices
        failures = np.maximum(self.totals[:, FAILURE], SMALLEST_PROBABILITY)
        order = np.argsort(costs, kind="stable")
        lists = [
            self.cuts[order[:6]],
            self.cuts[order[~inspects(self.cuts[order]).any(axis=1)][:2]],
            self.cuts[order[~measures(self.cuts[order]).any(axis=1)][:3]],
            self.cuts[np.lexsort([costs, failures])[:3]],
        ]
        if problem.limit is not None:
            lists += [self.cheapest(problem, 2, leeway=x) for x in LEEWAYS]
        return np.concatenate(lists)


def distinct(*lists: Array) -> Array:
    """Join lists of strategies, keeping the first of any repeats."""
    return np.array(list(dict.fromkeys(tuple(row) for rows in lists for row in rows)))


def search(
    problem: Problem, proposal: Proposal, rng: np.random.Generator, effort: Effort
) -> Candidates:
    rules, sampled = len(problem.options), problem.law.draws > 1
    if rules**problem.count <= MOST_STRATEGIES:
        most = min(2**19 if sampled else 2**17, 8e7 / rules ** (problem.count - 1))
        return exhaustive(
            Sample(problem, proposal, effort.points(problem, most, 4e6), rng, fewest=32)
        )
    total = effort.points(problem, 2**16, 1.5e6 if sampled else 8e5, least=1024)
    local = LocalSearch(Sample(problem, proposal, total, rng, fewest=32, held=True).whole())
    local.cheapest()
    if effort.scale >= 1:
        local.alternatives()
    return local.candidates()


def exhaustive(sample: Sample) -> Candidates:
    options, count = sample.problem.options, sample.problem.count
    width = len(options) ** max(1, count - 1)
    totals = sum(sample.each(lambda b: np.tensordot(b.shares, follow_all(b, options), 1), width))
    return Candidates(every_strategy(options, count), np.asarray(totals), exhaustive=True)


class LocalSearch:
    """Sweeps from evenly spread strategies, and again after moving parts of the best in time."""

    def __init__(self, block: Block) -> None:
        self.block, self.problem = block, block.problem
        self.rules, self._rng = len(self.problem.options), np.random.default_rng(0)
        self.seen: dict[Choices, Array] = {}
        self._swept: dict[tuple[Choices, bytes, int], Choices] = {}
        self._judge((rule,) * self.problem.count for rule in range(self.rules))

    def candidates(self) -> Candidates:
        cuts = self.problem.options[np.array(list(self.seen))]
        return Candidates(cuts, np.array(list(self.seen.values())), exhaustive=False)

    def cheapest(self) -> None:
        """Search for the least cost, and for the least within the limit."""
        prices, limit = self.problem.prices, self.problem.limit
        best = self.minimise(prices, self.rules, KICKS)
        if limit is not None and self.seen[best][FAILURE] > limit:
            self._constrain(
                limit, max(float(self.seen[best] @ prices), prices.max() * 1e-9, 1e-300)
            )

    def alternatives(self) -> None:
        """Search with less information, for the most reliable, and under other prices."""
        self.minimise(self.problem.prices, UNSEEN)
        self.minimise(self.problem.prices, DETECTING, KICKS // 3)
        self.minimise(np.array([1.0, 0.0, 1e-18, 1e-17]), self.rules)
        others = list(product((0.003, 0.03, 0.3), (3.0, 30.0, 300.0, 1e4)))
        for inspection, failure in progress.each("Searching under other prices", others):
            prices = np.array([0.0, failure, inspection, 1.0])
            self._descend(self._ranked(self.seen, prices)[0], prices, self.rules)

    def minimise(self, prices: Array, allowed: int, kicks: int = 0) -> Choices:
        """Return the best that is found with the first `allowed` options."""

        def leader() -> Choices:
            return self._ranked([c for c in self.seen if max(c) < allowed], prices)[0]

        count = self.problem.count
        uniform = [(rule,) * count for rule in range(DETECTING, allowed)]
        rules = [
            *range(1, min(allowed, DETECTING)),
            *(c[0] for c in self._ranked(uniform, prices)[:1]),
        ]
        for rule in progress.each("Starting the search", rules):
            for start in self._ranked(_spread(rule, count), prices)[:3]:
                self._descend(start, prices, allowed)
        best = None
        for _ in range(8):
            if best == (best := leader()):
                break
            starts: list[Choices | None] = [best, *self._ranked(_moved(best), prices)[:DESCENTS]]
            starts += [None] * (kicks * min(count, 10) // max(count, 10))
            for near in progress.each("Improving the best strategy", starts):
                self._descend(near or _kicked(leader(), self._rng), prices, allowed)
        return leader()

    def _constrain(self, limit: float, cost: float) -> None:
        """Bisect a price on failure that meets the limit, then try the neighbours of the best."""
        low, high = np.log(1e-3 * cost / limit), np.log(1e4 * cost / limit)
        for halving in progress.each("Meeting the limit", range(8)):
            middle = (low + high) / 2
            prices = self.problem.prices + np.exp(middle) * np.eye(4)[FAILURE]
            if halving in (3, 7):
                self.minimise(prices, self.rules, KICKS // 3)
            self._descend(self._ranked(self.seen, prices)[0], prices, self.rules)
            safe = self.seen[self._ranked(self.seen, prices)[0]][FAILURE] <= limit
            low, high = (low, middle) if safe else (middle, high)
        self._explore(limit, prices)

    def _explore(self, limit: float, prices: Array) -> None:
        """Judge the neighbours of the best within the limit, and of the best at these prices.

        No price need select the strategy that is wanted, but it is then nearly the best at one.
        """
        opened: set[Choices] = set()
        turns = range(OPENINGS * 10 // max(self.problem.count, 10))
        for turn in progress.each("Trying its neighbours", turns):
            closed = [choices for choices in self.seen if choices not in opened]
            if not closed:
                break
            totals = np.array([self.seen[choices] for choices in closed])
            excess = np.maximum(totals[:, FAILURE] - limit, 0.0)
            keys = [totals @ prices] if turn % 2 else [totals @ self.problem.prices, excess]
            leader = closed[np.lexsort(keys)[0]]
            opened.add(leader)
            self._judge([*_moved(leader), *_nudged(leader, self.rules)])

    def _judge(self, strategies: Iterable[Choices]) -> None:
        if new := [choices for choices in dict.fromkeys(strategies) if choices not in self.seen]:
            totals = pooled(self.block, self.problem.options[np.array(new)])
            self.seen.update(zip(new, totals, strict=True))

    def _ranked(self, strategies: Iterable[Choices], prices: Array) -> list[Choices]:
        listed = list(dict.fromkeys(strategies))
        self._judge(listed)
        return sorted(listed, key=lambda choices: float(self.seen[choices] @ prices))

    def _descend(self, choices: Choices, prices: Array, allowed: int) -> None:
        path = [choices]
        for _ in progress.each("Changing one rule at a time", range(12)):
            key = path[-1], prices.tobytes(), allowed
            if key not in self._swept:
                swept = sweep(self.block, np.array([path[-1]]), prices, allowed)
                self._swept[key] = tuple(swept[0].tolist())
            if self._swept[key] in path:
                break
            path.append(self._swept[key])
        self._judge(path)


def _spread(rule: int, count: int) -> Iterator[Choices]:
    """Yield the rule at evenly spaced interventions, over the whole life or its later part."""
    for active, delay in product(np.unique(np.geomspace(1, count, 10).round()), (0.0, 0.25)):
        places = np.linspace(delay * (count + 1), count + 1, int(active) + 2)[1:-1].round() - 1
        yield tuple((rule * np.isin(np.arange(count), places)).tolist())


def _moved(choices: Choices) -> Iterator[Choices]:
    """Yield the strategy with one rule, or all those before or after it, moved by a step."""
    for place in spread(len(choices) - 1, 12).tolist():
        before, (first, second), after = (
            choices[:place],
            choices[place : place + 2],
            choices[place + 2 :],
        )
        yield (*before, second, first, *after)
        yield (*before, second, *after, 0)
        yield (*before, 0, first, second, *after)[:-1]
        yield (0, *before, first, *after)
        yield (*before, first, 0, second, *after)[1:]


def _kicked(choices: Choices, rng: np.random.Generator) -> Choices:
    """Return the strategy with one step fewer, as many or one more, and those moved at random."""
    count, active = len(choices), np.flatnonzero(choices)
    steps = int(np.clip(len(active) + rng.integers(-1, 2), 1, count))
    if not len(active):
        active = np.array([count // 2])
    along = np.linspace(0, len(active) - 1, steps)
    places = np.interp(along, np.arange(len(active)), active) + rng.normal(0, 0.7, steps)
    kicked = np.zeros(count, dtype=int)
    kicked[np.clip(places.round().astype(int), 0, count - 1)] = np.take(
        choices, active[along.round().astype(int)]
    )
    return tuple(kicked.tolist())


def _nudged(choices: Choices, rules: int) -> Iterator[Choices]:
    """Yield the strategy with one rule changed, or one tightened and another loosened."""
    places = spread(len(choices), 12).tolist()
    for place in places:
        near = range(max(0, choices[place] - 2), min(rules, choices[place] + 3))
        for rule in sorted({0, 1, 2, max(choices), *near}):
            yield (*choices[:place], rule, *choices[place + 1 :])
    active = [place for place in places if choices[place] >= 2]
    for tighter, looser in product(active, active):
        changed = list(choices)
        changed[tighter] -= 1
        changed[looser] += 1
        if max(changed) < rules and abs(active.index(tighter) - active.index(looser)) <= 2:
            yield tuple(changed)
