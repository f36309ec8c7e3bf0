"""Preposterior analysis: the plan to be expected after tests that have not been run yet."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core import forks, limits, progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.batches import batch_edges
from bayesinsp.core.errors import InputError, TrustWarning, check_count, check_positive
from bayesinsp.core.result import TARGET_ERROR
from bayesinsp.data import Cracks
from bayesinsp.decision.further_tests import GrowthTests, LifeTests
from bayesinsp.decision.plans import PlanJudge
from bayesinsp.decision.result import ValueOfTests
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.updating.reweighting import Weights
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.base import check_detection
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.censoring import FOREVER

EXTRA_TESTS = limits.Limit(200, "further tests")
STRESSES, MOST_STRESSES = 5, limits.Limit(30, "stresses")
GROUPS, REPLICATIONS = 16, 128
CANDIDATES, SORTING_DRAWS = 4 * GROUPS, 400  # campaigns simulated for each that is planned
POOL, READINGS_POOL = 160_000, 32_000
WANTED_EFFECTIVE, FEWEST_EFFECTIVE = 1_000, 100
STRATA, WIDE_STRATA = 128, 64


def value_of_tests(
    fit: Fit,
    planner: Callable[..., Any],
    detection: DetectionLaw | None = None,
    *,
    extra: Sequence[int],
    stresses: Sequence[float] | None = None,
    run_out: float | None = None,
    replications: int = REPLICATIONS,
    seed: int | None = None,
) -> ValueOfTests:
    """Return the inspections, and the saving, to be expected after each number of `extra` tests.

    This is preposterior analysis. Campaigns are simulated from the posterior, each is planned from
    the posterior that it would give, and the results are averaged over the campaigns.

    Parameters
    ----------
    fit
        The posterior of the tests so far.
    planner
        A function from a law to a schedule, one from a law and a curve to a fleet programme, or a
        `MaintenancePlanner`.
    detection
        The curve for the last two.
    extra
        Numbers of further tests.
    stresses
        For an S-N curve, those at which the fewest `extra` tests are tried; by default five over
        the tested range. All are then valued at the best.
    run_out
        The cycles at which such a test ends; by default those of the longest run-out so far.
    replications
        About how many campaigns are simulated for each number. Each is planned from its own new
        posterior.
    seed
        The random seed. Without it, one is drawn.
    """
    counts = checked_extra(extra)
    check_count("replications", replications, least=2 * GROUPS)
    limits.REPLICATIONS.check(replications, "replications", "Ask for fewer.")
    if not isinstance(fit, Fit) or fit.specification.kind == "detection":
        raise InputError("value_of_tests needs the fit of a lifetime or growth model. Give one.")
    model: Any = getattr(fit.specification, "stated", fit.specification)
    tests = getattr(fit.data, "tests", fit.data)
    experiments = _experiments(model, tests, stresses, run_out)
    wanted = READINGS_POOL if isinstance(tests, Cracks) or model.dear else POOL
    if fit.draws < wanted / 1.5:
        fit = fit.grown_for(TARGET_ERROR * np.sqrt(wanted / fit.draws / 1.2)) or fit
    seed = secrets.randbelow(2**32) if seed is None else seed  # so that all stresses share it
    if detection is not None:
        check_detection(detection)
    valued = partial(_valued, fit.law, planner, detection, -(-replications // GROUPS), seed)
    if not getattr(model, "curve", None):
        value = valued(experiments[0], counts)
    else:
        tried = {each.stress: valued(each, counts[:1]) for each in experiments}
        best = max(experiments, key=lambda each: tried[each.stress].worth[0])
        value = tried[best.stress] if len(counts) == 1 else valued(best, counts)
        ending = None if best.run_out == FOREVER else best.run_out
        value = replace(value, stress=best.stress, run_out=ending, by_stress=tried)
    for doubt in value.doubts:
        warnings.warn(doubt, TrustWarning, stacklevel=2)
    return value


def _experiments(model: Any, tests: Any, stresses: Any, run_out: float | None) -> list[Any]:
    if not getattr(model, "curve", None):
        if stresses is not None or run_out is not None:
            raise InputError("stresses and run_out are for tests of an S-N curve. Remove them.")
        return [GrowthTests.like(model.setup, tests) if model.kind == "growth" else LifeTests()]
    if stresses is None:
        stresses = np.unique(tests.stress) if len(tests) else np.array([model.load.stress])
        if len(stresses) > STRESSES:
            stresses = np.geomspace(stresses[0], stresses[-1], STRESSES)
        if not (np.abs(stresses / model.load.stress - 1) < 0.02).any():
            stresses = np.append(stresses, model.load.stress)
        stresses = [float(f"{stress:.4g}") for stress in stresses]
    if not np.size(stresses):
        raise InputError("stresses is empty. Give the stress ranges at which a test could run.")
    Domain.POSITIVE.check("A value in stresses", stresses)
    MOST_STRESSES.check(np.size(stresses), "stresses", "Ask about fewer.")
    if run_out is None:
        run_out = float(tests.lower[tests.survived].max()) if tests.survived.any() else FOREVER
    check_positive("run_out", run_out)
    return [LifeTests(stress, run_out) for stress in np.unique(stresses).astype(float).tolist()]


def _valued(
    law: Any,
    planner: Any,
    detection: Any,
    each: int,
    seed: int,
    experiment: Any,
    counts: tuple[int, ...],
) -> ValueOfTests:
    rng = np.random.default_rng(seed)
    pool, judge = _Draws(law, experiment), PlanJudge(planner, detection)
    edges = batch_edges(law.draws, GROUPS)
    groups = [_Draws(law.take(slice(*ends)), experiment) for ends in pairwise(edges)]
    laws, unsure = [], np.zeros(len(counts))
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        with progress.listening(None):
            today = judge(pool.condensed(law.shares, rng, 8))
        batches = list(np.ndindex(len(counts), GROUPS))
        for row, group in progress.each("Simulating further tests", batches):
            for outcome in groups[group].campaigns(counts[row], each, group, rng):
                source, weights = groups[group], groups[group].weights(outcome)
                if not weights.reliable(WANTED_EFFECTIVE):
                    source, weights = pool, pool.weights(outcome)
                unsure[row] += weights.effective < FEWEST_EFFECTIVE or not (
                    weights.reliable(0) or weights.effective > WANTED_EFFECTIVE
                )
                laws.append(source.condensed(weights.shares, rng))
        judged = forks.each("Planning after each campaign", judge, laws)
    outcomes = np.reshape(judged, (len(counts), GROUPS, each, -1))
    return ValueOfTests(
        kind=judge.kind, extra=counts, today=today, outcomes=outcomes, unsure=unsure / GROUPS / each
    )


def checked_extra(extra: Sequence[int]) -> tuple[int, ...]:
    counts = np.ravel(extra).tolist()
    if not counts:
        raise InputError("extra is empty. Give numbers of further tests, such as [1, 4].")
    for count in counts:
        check_count("A number in extra", count)
        EXTRA_TESTS.check(count, "extra", "Ask about fewer.")
    return tuple(sorted(set(counts)))


@dataclass(frozen=True, eq=False)
class _Draws:
    """Posterior draws, which serve both as truths and as the support of each new posterior."""

    law: Any
    experiment: Any

    @cached_property
    def order(self) -> np.ndarray:
        """The draws from the shortest safe life to the longest."""
        if (
            not isinstance(self.law, GrowthLaw) and self.law.width > 1
        ):  # a quantile would take a search
            age = np.quantile(
                self.law.thinned(500).sample(8, np.random.default_rng(0)), 0.02, method="lower"
            )
            return np.argsort(self.law.log_survival(min(age, FOREVER))[:, 0])
        if not isinstance(self.law, GrowthLaw):
            return np.argsort(self.law.log_quantile(0.02)[:, 0])
        lives = np.empty(self.law.draws)
        law = self.law.unbroken()
        scores = np.ones((law.scatter.axes, 1, 1))
        for rows, part in law.blocks(law.overhead):
            if isinstance(cohort := part.cohort(scores), DamageCohort) and law.form.one_power:
                cohort = replace(cohort, log_stop_size=np.full((1, 1), np.inf))
            lives[rows] = cohort.paths_at(2.0).lives[:, 0]
        return np.argsort(lives)

    def _log_likelihood(self, law: Any, outcomes: Array) -> Array:
        width = outcomes.size + (law.overhead if isinstance(law, GrowthLaw) else 0)
        parts = [self.experiment.log_likelihood(part, outcomes) for _, part in law.blocks(width)]
        return np.nan_to_num(np.concatenate(parts), nan=-1e300, neginf=-1e300)

    def weights(self, outcome: Array) -> Weights:
        return Weights.from_logs(self._log_likelihood(self.law, outcome[None])[:, 0])

    def campaigns(self, tests: int, count: int, group: int, rng: np.random.Generator) -> Array:
        """Simulate many campaigns, and keep one at random from each band of how well they end.

        Each group keeps to its own part of every band, so together they cover the bands evenly.
        """
        total = count * CANDIDATES
        places = (np.arange(total) + rng.random(total)) / total
        truths = self.law.take(self.order[(places * self.law.draws).astype(np.intp)])
        outcomes = self.experiment.simulate(truths, tests, rng)
        ranks = (np.arange(SORTING_DRAWS) + 0.5) / SORTING_DRAWS
        few = self.law.take(self.order[(ranks * self.law.draws).astype(np.intp)])
        verdicts = ranks @ special.softmax(self._log_likelihood(few, outcomes), axis=0)
        part = CANDIDATES // GROUPS
        picks = CANDIDATES * np.arange(count) + part * group + rng.integers(part, size=count)
        return outcomes[np.argsort(verdicts)[picks]]

    def condensed(self, shares: Array, rng: np.random.Generator, fineness: int = 1) -> Any:
        """Return a small weighted law, with most of its draws among the short lives.

        It is marked exact, since the plan that will really be made is sampled until its error no
        longer matters; a margin for this law's own error would raise the expected count.
        """
        count = fineness * (STRATA if self.law.width < 50 else WIDE_STRATA)
        edges = special.ndtr(np.linspace(-4.2, 2.5, count - 1))
        edges = np.concatenate([[0.0], edges, [1.0]])
        places = edges[:-1] + rng.random(count) * np.diff(edges)
        rows = np.searchsorted(np.cumsum(shares[self.order]), places)
        law = self.law.take(self.order[np.minimum(rows, self.law.draws - 1)])
        law._set(weights=np.diff(edges), exact=True)
        return law
