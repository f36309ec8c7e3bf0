"""Chooses the intervention times for the cheapest strategy, within the limit if there is one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import optimize

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.planning.maintenance.measure import Effort, measure, proposal_for
from bayesinsp.planning.maintenance.problem import FAILURE, Problem
from bayesinsp.planning.maintenance.renewal import every_strategy, follow_all, pooled
from bayesinsp.planning.maintenance.rules import NONE, REPAIR
from bayesinsp.planning.maintenance.sample import FEWEST_POINTS, Points, Sample
from bayesinsp.planning.maintenance.search import search

CLEARANCE = 0.96  # of the limit, so that other points still find it met
PENALTY = 1.5  # on the log cost, for each unit of log failure probability over the limit
NEAREST = 0.002  # of the service life, between two times
MOST_TRIALS = 130  # of one refinement
SCOUTED = 4  # up to this many active interventions, times are tried over the whole life
SCOUTS = 16  # strategies that get their own best times
ALL_RULES = 1300  # strategies that are all judged at each scouted set of times
ROOTS = np.sqrt([2.0, 3.0, 5.0, 7.0])  # their multiples fill the unit cube evenly


@dataclass(frozen=True, order=True)
class Trial:
    """Times, with a rule that does something at each."""

    merit: float
    times: Array = field(compare=False)
    cuts: Array = field(compare=False)


@dataclass(frozen=True, eq=False)
class Bench:
    """Judges any times on the same points, so that small differences are real."""

    problem: Problem
    points: Points

    def best(self, times: Array, strategies: Array) -> Trial:
        return min(self.trials(times, strategies))

    def active(self, times: Array, strategies: Array) -> Trial:
        """Return the best, without the times at which it does nothing unless that is all."""
        trial = self.best(times, strategies)
        acts = trial.cuts != NONE
        return self.best(times[acts], trial.cuts[None, acts]) if acts.any() else trial

    def trials(self, times: Array, strategies: Array) -> list[Trial]:
        totals = pooled(self.points.at(self.problem.at(times)), strategies)
        merits = _merits(self.problem, totals)
        return [Trial(merit, times, cuts) for merit, cuts in zip(merits, strategies, strict=True)]

    def leaders(self, times: Array) -> list[Trial]:
        """Return the best few that act at every time: of all if they are few, or of one rule."""
        options, count = self.problem.options[1:], len(times)
        if len(options) ** count > ALL_RULES:
            return sorted(self.trials(times, self.problem.uniform[1:, :count]))[:SCOUTS]
        block = self.points.at(self.problem.at(times))
        merits = _merits(self.problem, np.tensordot(block.shares, follow_all(block, options), 1))
        cuts = every_strategy(options, count)
        return [Trial(merits[row], times, cuts[row]) for row in np.argsort(merits)[:SCOUTS]]

    def slid(self, trial: Trial, size: float = 0.2) -> Trial:
        """Move the times by a simplex, which can follow a crease that single moves cannot."""
        life, count = self.problem.service_life, len(trial.times)

        def at(log_gaps: Array) -> Trial:
            gaps = np.exp(np.append(log_gaps, 0.0))
            shares = NEAREST + gaps / gaps.sum() * (1 - NEAREST * len(gaps))
            return self.best(life * np.cumsum(shares)[:-1], trial.cuts[None])

        gaps = np.diff([0, *trial.times, life])
        start = np.log(gaps[:-1] / gaps[-1])
        simplex = start + size * np.eye(count + 1, count)
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.003, "maxfev": 30 * count}
        found = optimize.minimize(
            lambda log_gaps: at(log_gaps).merit, start, method="Nelder-Mead", options=options
        )
        return min(trial, at(found.x))

    def refined(self, trial: Trial) -> Trial:
        """Move the times by ever smaller steps for as long as that helps."""
        if len(trial.times) <= SCOUTED:
            return self.slid(trial, 0.1)
        life, step, trials = self.problem.service_life, 0.24, 0
        while step > 0.005 * min(len(trial.times), 6) and trials < MOST_TRIALS:
            before = trial
            for direction in progress.each(
                "Moving the times", list(_directions(trial.times, life))
            ):
                for sign in (step, -step):
                    times = trial.times + sign * direction
                    if np.diff([0, *times, life]).min() >= NEAREST * life:
                        trials += 1
                        if (moved := self.best(times, trial.cuts[None])) < trial:
                            trial = moved
                            break
            if before.merit - trial.merit < 0.002:
                step /= 2
        return trial


def _merits(problem: Problem, totals: Array) -> Array:
    merits = np.log(np.maximum(totals @ problem.prices, 1e-300))
    if problem.limit is None:
        return merits
    ratios = totals[:, FAILURE] / (CLEARANCE * problem.limit)
    return merits + PENALTY * np.log(np.maximum(ratios, 1.0))


def optimal_times(problem: Problem, rng: np.random.Generator, effort: Effort) -> Array:
    """Alternate between rules and times, from the problem's own times and from a coarse grid."""
    rough = Effort(min(effort.scale, 0.5), slack=3.0)
    proposal = proposal_for(problem, problem.uniform, rng, effort)

    def best_rules(times: Array) -> Array:
        candidates = search(problem.at(times), proposal, rng, rough)
        return candidates.cheapest(problem, 4, leeway=CLEARANCE)

    leaders = best_rules(problem.times)
    proposal = proposal_for(problem, np.concatenate([leaders, problem.uniform[1:4]]), rng, effort)
    total = effort.points(problem, 2**18 if problem.law.draws > 1 else 2**17, 8e5, least=1024)
    bench = Bench(problem, Sample(problem, proposal, total, rng, held=True).points())
    equal = bench.active(problem.times, leaders)
    few = effort.points(problem, 2**14, 5e4, least=1024)
    fewest = int(few) // 2 if problem.law.draws == 1 else FEWEST_POINTS
    scout = Bench(problem, Sample(problem, proposal, few, rng, fewest=fewest).points())
    found = _scouted(scout, equal, min(1.0, effort.scale**0.5))
    first, *others = sorted(bench.best(one.times, one.cuts[None]) for one in found)
    starts = [first, *(one for one in others[:1] if one.merit < first.merit + 0.05)]
    if problem.count > SCOUTED:
        starts = [first, equal, *_grid_starts(bench, len(equal.times))]
    best = min(bench.refined(start) for start in starts if (start.cuts != NONE).any())
    for _ in range(2):
        times = _padded(best.times, problem)
        if (changed := bench.active(times, best_rules(times))).merit >= best.merit - 1e-4:
            break
        best = bench.refined(changed)
    # The points that chose the times flatter them, so fresh ones decide whether they are kept.
    fresh = [measure(problem.at(one.times), one.cuts[None], rng, rough) for one in (best, equal)]
    moved, unmoved = (_merits(problem, one.totals.mean) for one in fresh)
    return _padded(best.times, problem) if moved < unmoved - 1e-6 else problem.times


def _scouted(bench: Bench, equal: Trial, share: float) -> list[Trial]:
    """Give the most promising strategies their own best times, and then their neighbours.

    A threshold pays only at times that suit it, so a rule cannot be judged at another's times.
    """
    problem, trials, scouts = bench.problem, [], round(SCOUTS * share)
    if len(equal.times) <= SCOUTED and (equal.cuts != NONE).all():
        trials.append(bench.best(equal.times, equal.cuts[None]))
    for count in range(1, min(problem.count, SCOUTED) + 1):
        steps = np.arange(1, share * (30 if count == 1 else 100))[:, None] * ROOTS[:count] % 1
        for shares in progress.each("Trying other times", np.sort(0.03 + 0.94 * steps)):
            if np.diff(shares, prepend=0).min() > 0.02:
                trials += bench.leaders(shares * problem.service_life)
    slid: dict[bytes, Trial] = {}
    for most in (scouts, scouts // 2, scouts // 2):
        best = {trial.cuts.tobytes(): trial for trial in sorted(trials, reverse=True)}
        fresh = sorted(trial for key, trial in best.items() if key not in slid)
        slid |= {
            trial.cuts.tobytes(): bench.slid(trial)
            for trial in progress.each("Moving the times", fresh[:most])
        }
        for trial in sorted(slid.values())[:2]:
            trials += bench.trials(trial.times, _neighbours(trial.cuts, problem.options[1:]))
    return sorted(slid.values())[:scouts]


def _neighbours(cuts: Array, options: Array) -> Array:
    """Return the strategies that differ from one in a single rule."""
    changed = np.eye(len(cuts), dtype=bool)
    return np.where(changed, options[:, None, None], cuts).reshape(-1, len(cuts))


def _grid_starts(bench: Bench, active: int) -> list[Trial]:
    """Return the best evenly spaced repairs, and the best evenly spaced inspections."""
    problem, trials = bench.problem, []
    counts = {1, active - 1, active, active + 1, problem.count} & set(range(1, problem.count + 1))
    for count in counts:
        strategies = problem.uniform[1:, :count]
        for times in progress.each("Trying even times", list(_grid(count))):
            trials += bench.trials(times * problem.service_life, strategies)
    unseen = min(trial for trial in trials if trial.cuts[0] == REPAIR)
    inspected = min(trial for trial in trials if trial.cuts[0] != REPAIR)
    leader = min(unseen, inspected)
    return [trial for trial in (unseen, inspected) if trial.merit < leader.merit + 0.3]


def _grid(count: int) -> Iterator[Array]:
    """Yield times as shares of the life: the first and the last gap vary, the others are equal."""
    if count == 1:
        yield from np.linspace(0.1, 0.9, 9)[:, None]
        return
    for first, last in product((0.6, 1.0, 1.7, 1.0 + count), (0.6, 1.0, 1.7)):
        ends = np.cumsum([first, *np.ones(count - 1), last])
        yield ends[:-1] / ends[-1]


def _directions(times: Array, life: float) -> Iterator[Array]:
    """Yield moves that stretch the times about one of them, and moves of one time alone."""
    count, gaps = len(times), np.diff([0, *times, life])
    reach = (gaps[:-1] + gaps[1:]) / 2
    for place in sorted({0, count // 2, count - 1}) if count > 1 else ():
        yield np.interp(times, [0, times[place], life], [0, reach[place], 0])
    yield from np.diag(reach)


def _padded(times: Array, problem: Problem) -> Array:
    """Fill the widest gaps with the interventions that the strategy has no use for, and round."""
    edges = np.array([0, *times, problem.service_life])
    while len(edges) < problem.count + 2:
        widest = int(np.diff(edges).argmax())
        edges = np.insert(edges, widest + 1, edges[widest : widest + 2].mean())
    return np.array([float(f"{time:.4g}") for time in edges[1:-1]])
