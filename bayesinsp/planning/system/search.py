"""The search for an adaptive policy: prices, a calendar of campaigns, teams, and any limit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.planning.system.beliefs import Beliefs
from bayesinsp.planning.system.induction import END, START, course, estimated, priced, solve
from bayesinsp.planning.system.judge import COST, FAILURE, Rehearsal
from bayesinsp.planning.system.periodic import best_periodic, regular_courses
from bayesinsp.planning.system.policy import Adaptive, Periodic
from bayesinsp.planning.system.structure import Structure
from bayesinsp.planning.system.worlds import Pool, Ranked

CLASSES, WORLDS_EACH, PATHS_EACH, PATHS = 8, 6, 48, 1_024
TILTS = np.array(
    [-4, -2, -1, 0, 1, 2, 3, 4.5]
)  # of the outlooks, along the score of a world's rank
FACTORS = np.array([0.5, 0.7, 1.0, 1.5, 2.5, 5.0])  # on a detail's prices, by the others' risk
URGENCIES = (1.0, 0.25, 0.05)  # of its cost, that a detail must save to join an unexpected campaign
NODES, TEAMS, TABLE_ENTRIES = 400, 20, 5e7
MARGIN = 1.5  # standard errors by which a policy is tuned to stay under a limit


class Solution(NamedTuple):
    """Each team's prices, and the courses that they lead to. A team is part of one kind."""

    cost: float  # as estimated
    teams: Structure
    kinds: list[int]
    fees: Array
    prices: Array
    courses: Array


class PolicySearch:
    """Candidates are found on the classes of worlds, and the best few are run on a `Rehearsal`."""

    def __init__(self, ranked: Ranked, trial: Rehearsal, rng: np.random.Generator) -> None:
        self.structure = structure = ranked.worlds.structure
        self.trial, self.losses, steps = trial, structure.spans(1)[1], structure.steps
        self.kinds = kinds = list(range(len(structure.kinds)))
        effort = np.clip(sum(structure.counts) / 5 / len(kinds), 1, 10) ** 0.55
        classes, each, size = (CLASSES, WORLDS_EACH, PATHS_EACH)
        if ranked.single:
            classes, each, size = 1, 1, int(PATHS * effort**0.55)
        worlds = ranked.chosen(classes * each, rng)
        weights = worlds.weights.reshape(classes, each)
        pools = [
            [_joined(worlds.pool(k, new, size, 32 * size, rng), weights) for new in (False, True)]
            for k in kinds
        ]
        self.shares = shares = weights.sum(axis=1)
        ranks = special.ndtri(np.cumsum(shares) - shares / 2)
        tilted = shares * np.exp(TILTS[: classes * (classes > 1), None] * ranks - ranks**2 / 2)
        self.outlooks = np.vstack([shares, tilted / tilted.sum(axis=1, keepdims=True)])
        self.regular = {n: regular_courses(pools, n, structure.times) for n in range(1, steps)}
        self.periodic = best_periodic(structure, self.regular, shares, self.score)
        # The tables hold so many entries for each team and each node of the first detail's.
        entries = (steps + steps**2 / 12) * len(self.outlooks) * len(FACTORS)
        most = int(
            np.clip(TABLE_ENTRIES / entries / max(len(kinds), 6), 27, NODES * effort / classes**0.3)
        )
        self.teams = int(np.clip(TABLE_ENTRIES / entries / most, 1, TEAMS / classes**0.5))
        usual = (self.regular[self.periodic.steps][:, END] @ shares).max(axis=1).clip(1e-12, 0.05)
        self.beliefs = [
            Beliefs(structure, structure.group_of(k)[1] == 1, pools[k], shares, usual[k], most)
            for k in kinds
        ]

    def score(self, policy: Any) -> tuple[float, float]:
        """Return by what factor a policy is over the limit, or 1, and what it costs."""
        values = self.trial.run(policy) * self.trial.worlds.weights[:, None]
        failure = values[:, FAILURE]
        upper = failure.sum() + MARGIN * np.sqrt((np.diff(failure) ** 2).sum() / 2)
        limit = self.structure.max_failure_probability or np.inf
        return max(upper / limit, 1.0), values[:, COST].sum()

    def adaptive(self) -> Any:
        """Return the best policy found: the periodic rule, or none, if adapting does no better."""
        simple: Any = (self.periodic, Periodic(self.structure, 0))
        least, best = min(((self.score(one), one) for one in simple), key=lambda pair: pair[0])
        low, high, penalty = 0.0, np.inf, 0.0  # on failure; it is raised until the limit is met
        starts: list[Solution] = []
        for _ in range(12):
            losses, found = self.losses + penalty, []
            for start in self._calendars(losses) if np.isinf(high) else starts:
                policy = self._policy(self._staggered(start, losses))
                for share in URGENCIES if start.fees.any() else [0.0]:
                    varied = replace(policy, least=share * start.fees)
                    found.append((self.score(varied), varied, start))
            score, policy, start = min(found, key=lambda one: one[0])
            if score < least:
                best, least = policy, score
            starts, (low, high) = [start], (low, penalty) if score[0] == 1 else (penalty, high)
            if high <= 1.2 * low or low > 1e9 * self.losses[0]:
                break
            raised = (low + self.losses.mean()) * np.clip(score[0] ** 1.5, 2, 100)
            penalty = raised if np.isinf(high) else np.sqrt(max(low, high / 16) * high)
        return best

    def _calendars(self, losses: Array) -> list[Solution]:
        """Choose the steps at which a campaign is expected. At others, a detail pays for it."""
        structure, steps, every = self.structure, self.structure.steps, self.periodic.steps
        fees = structure.campaign_cost * structure.discounts[:-1]

        @cache
        def solved(calendar: tuple[int, ...]) -> Solution:
            own = np.where(np.isin(np.arange(steps), calendar), 0.0, fees)
            start = self.regular[round(np.diff([0, *calendar]).mean()) if calendar else every]
            return self._mixed(Solution(np.inf, structure, self.kinds, own, start, start), losses)

        if not structure.campaign_cost or sum(structure.counts) == 1:
            return [solved(())]
        gaps = {min(max(round(every * f), 1), steps - 1) for f in (0, 0.3, 0.5, 0.7, 0.85, 1, 1.4)}
        starts = [tuple(range(gap, steps, gap)) for gap in sorted(gaps)]
        best = regular = min(starts, key=lambda calendar: solved(calendar).cost)
        budget = max(12, 900 // steps // len(self.kinds))
        while True:
            wanted = 0.999 * solved(best).cost
            for calendar in progress.each("Trying calendars", list(_nearby(best, steps))):
                if solved.cache_info().currsize < budget and solved(calendar).cost < wanted:
                    best = calendar
                    break
            else:  # the estimate gives no credit for what an early campaign teaches
                return [solved(calendar) for calendar in dict.fromkeys([best, regular])]

    def _answer(self, state: Solution, team: int, losses: Array) -> tuple[Array, Array]:
        """Return a team's prices while the others keep their courses, and its best course then."""
        beliefs, fees = self.beliefs[state.kinds[team]], state.fees
        prices = priced(state.teams, state.courses, team, losses)
        rules = solve(beliefs, state.teams.kinds[team], prices, fees, self.outlooks[:1])
        return prices, course(beliefs, rules, fees)

    def _mixed(self, start: Solution, losses: Array) -> Solution:
        """Return the mean of a few answers. A whole kind that moved at once would overshoot."""
        state, answers = start._replace(courses=start.courses.copy()), []
        for sweep in range(3):
            for kind in self.kinds:
                answers.append(self._answer(state, kind, losses)[1])
                state.courses[kind] += (answers[-1] - state.courses[kind]) / (sweep + 2)
        mean = np.reshape(answers, (3, *state.courses.shape)).mean(axis=0)
        return state._replace(
            cost=estimated(self.structure, mean, self.shares, losses, start.fees)[0]
        )

    def _staggered(self, start: Solution, losses: Array) -> Solution:
        """Solve each team against the others in turn, and return the best state that was met.

        Details that back each other up come to take turns, so that their risks do not peak at once.
        """
        teams, kinds = self.structure.in_teams(self.teams)
        courses = start.courses[kinds]
        state = best = Solution(np.inf, teams, kinds, start.fees, courses[:, :2].copy(), courses)
        for sweep in range(6):
            before = best.cost
            for team in progress.each("Solving each detail", range(len(kinds))):
                kept = state.prices[team].copy(), courses[team].copy()
                state.prices[team], courses[team] = self._answer(state, team, losses)
                if sweep or team == len(kinds) - 1:
                    cost = estimated(teams, courses, self.shares, losses, start.fees)[0]
                    if cost < best.cost:
                        best = state._replace(
                            cost=cost, prices=state.prices.copy(), courses=courses.copy()
                        )
                    elif cost > 1.01 * best.cost:
                        state.prices[team], courses[team] = kept
            if sweep and best.cost > 0.9995 * before:
                break
        return best

    def _policy(self, solution: Solution) -> Adaptive:
        """Solve for every outlook and factor, and find the exposures at which factors change."""
        _, teams, kinds, fees, prices, courses = solution
        risks = prices[:, END] * courses[:, END] - prices[:, START] * courses[:, START]
        usual = np.cumsum(risks[:, ::-1], axis=1)[:, ::-1] @ self.outlooks.T
        beliefs, rules, thresholds = [self.beliefs[kind] for kind in kinds], [], []
        for team, own in enumerate(progress.each("Solving each outlook", beliefs)):
            factors = [1.0] if own.fatal else FACTORS
            rules.append(solve(own, teams.kinds[team], prices[team], fees, self.outlooks, factors))
            members, fatal = teams.group_of(team)
            others = usual[teams.kind_of[members]].sum(axis=0) - usual[team]
            ratios = np.sqrt(FACTORS[1:] * FACTORS[:-1])[:, None] ** (1 / max(fatal - 1, 1))
            thresholds.append(None if own.fatal else np.float32(others[:, None] * ratios))
        return Adaptive(teams, beliefs, rules, self.outlooks, thresholds, fees)


def _joined(pool: Pool, weights: Array) -> Pool:
    """Return one pool for each class, from those of its worlds. Its lives are in no order."""
    classes, steps = len(weights), pool.misses.shape[1]
    masses = pool.masses * (weights / weights.sum(axis=1, keepdims=True)).reshape(-1, 1)
    misses = pool.misses.reshape(*weights.shape, steps, -1).swapaxes(1, 2)
    lives = pool.lives.reshape(classes, -1)
    return Pool(masses.reshape(lives.shape), lives, misses.reshape(classes, steps, -1))


def _nearby(calendar: tuple[int, ...], steps: int) -> Iterator[tuple[int, ...]]:
    """Yield calendars with one campaign fewer or more, or with some of them moved."""
    old, stride = np.array(calendar, int), max(1, steps // 30)
    places = np.arange(len(old))
    moved = [old + way * stride * (places >= at) for at in places[:1] for way in (1, -1)]
    moved += [old[:-1], old[1:], np.append(old, (old.max(initial=0) + steps) // 2)]
    moved += [old + way * stride * (places >= at) for at in places[1:] for way in (-1, 1)]
    moved += [old + way * stride * (places == at) for at in places[:-1] for way in (-1, 1)]
    for new in moved:
        yield tuple(np.unique(new[(new > 0) & (new < steps)]).tolist())
