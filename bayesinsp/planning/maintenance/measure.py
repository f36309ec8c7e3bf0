"""Fits the importance sample to the failures of some strategies, and takes enough points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.integration.cells import SampledCells
from bayesinsp.integration.estimate import Estimate
from bayesinsp.integration.importance import Proposal
from bayesinsp.planning.maintenance.problem import (
    FAILURE,
    SMALLEST_PROBABILITY,
    TOTALS,
    Problem,
)
from bayesinsp.planning.maintenance.renewal import courses, stint
from bayesinsp.planning.maintenance.rules import measures
from bayesinsp.planning.maintenance.sample import (
    FEWEST_POINTS,
    REPLICATES,
    Block,
    Sample,
)

TIMELINE = 36  # about this many times show the failure probability over the service life
MARGIN = 0.8  # an estimated error is itself uncertain
COST_GOAL = 0.003
TAPER = 4


@dataclass(frozen=True)
class Effort:
    """`scale` multiplies every number of points, and `slack` every goal for an error."""

    scale: float = 1.0
    slack: float = 1.0

    def points(self, problem: Problem, most: float, cells: float, least: float = 2048) -> float:
        """Return `most` points, or fewer if the points times the pairs would exceed `cells`."""
        dearness = max(1.0, problem.law.dimensions / 4) ** 2  # of a point with many scores
        dearness *= problem.law.dearness**0.5
        return max(least, self.scale * min(most, cells / problem.pairs) / dearness)


FULL, QUICK = Effort(), Effort(scale=1 / 8, slack=2.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """Some strategies judged on one sample. Estimates are (strategies, ...)."""

    sample: Sample
    cuts: Array
    totals: Estimate
    inspections: Estimate
    repairs: Estimate
    timeline: Array
    failed: Estimate
    per_draw: Array  # (draws, strategies, 2): the failure probability and the life-cycle cost

    @property
    def costs(self) -> Estimate:
        return self.totals @ self.sample.problem.prices

    @property
    def failures(self) -> Estimate:
        return self.totals[:, FAILURE]


def proposal_for(
    problem: Problem, cuts: Array, rng: np.random.Generator, effort: Effort
) -> Proposal:
    """Return a proposal that covers the failures of each of the strategies."""
    proposal = Proposal.broad(problem.law.dimensions)
    for _ in progress.each("Looking for the failures", range(2)):
        total = effort.points(problem, 2**14, 4e5, least=1024)
        proposal = _refitted(
            Sample(problem, proposal, total, rng, held=True), cuts, np.ones(len(cuts))
        )
    return proposal


def _refitted(pilot: Sample, cuts: Array, emphasis: Array) -> Proposal:
    block = pilot.whole()
    renewed, parts = courses(block, cuts).repairs, []
    for start, details in enumerate(progress.each("Weighing the failures", block.starts)):
        new = block.shares[:, None] * (renewed[..., start - 1] if start else 1.0)
        mass = stint(block, start, cuts[None])[0] * new[..., None]
        parts.append(np.maximum(mass, 0.0) * (details.interval <= pilot.problem.count)[:, None])
    totals = np.sum([part.sum(axis=(0, 2)) for part in parts], axis=0)
    scales = emphasis / (totals + SMALLEST_PROBABILITY * 1e-3)
    by_start = [(part * scales[:, None]).max(axis=1) for part in parts]
    for values in by_start:
        values[:, -1] = 0.0  # the median detail is no sample of anything
    importance = np.concatenate(by_start, axis=1)
    scores = np.concatenate(block.points.scores, axis=2)
    return Proposal.fitted(scores.reshape(len(scores), -1), importance.ravel())


def measure(problem: Problem, cuts: Array, rng: np.random.Generator, effort: Effort) -> Measurement:
    """Judge the strategies, on more points until the goals are met or the work is too much."""
    most, total = most_points(problem, effort), effort.points(problem, 2**16, 4e6)
    proposal: Proposal | SampledCells
    if problem.law.draws == 1 and problem.law.dimensions == 1:
        ages = np.unique(problem.edges[:, None] - problem.edges)
        sizes = [
            *problem.thresholds,
            *cuts[measures(cuts)],
            *problem.detection.jumps().flat,
            np.inf,
        ]
        proposal = SampledCells.crossing(problem.law.cohort(), np.unique(sizes), ages[ages > 0])
        total = min(most, max(total, REPLICATES * (len(proposal.edges) + 1)))
    else:
        proposal = proposal_for(problem, cuts, rng, effort)
    if problem.law.draws > 1:
        total = min(most, max(4 * total, 2 * FEWEST_POINTS * problem.law.draws))
    refitted = isinstance(proposal, SampledCells)
    taper = 1 if refitted or problem.count < 3 else TAPER
    while True:
        measured = measured_on(Sample(problem, proposal, total, rng, taper=taper), cuts)
        excess = _excess(measured) / effort.slack
        if excess.max() <= 1 or total > most / 1.5:
            return measured
        growth = 1.3 * float(excess.max()) ** 1.7
        if not refitted and growth > 4:  # first turn the points towards the least precise
            pilot = Sample(problem, proposal, effort.points(problem, 2**16, 1.5e6), rng, held=True)
            emphasis = np.maximum(excess / excess.max(), 0.15) ** 1.5
            proposal, refitted, growth = _refitted(pilot, cuts, emphasis), True, min(growth / 2, 4)
        total = min(most, total * float(np.clip(growth, 1.5, 32)))


def most_points(problem: Problem, effort: Effort) -> float:
    if problem.law.draws == 1:
        return effort.points(problem, 2**24, 2.8e8)
    return effort.points(problem, 2**22, 6e7)


def measured_on(sample: Sample, cuts: Array) -> Measurement:
    problem = sample.problem
    parts = max(2, TIMELINE // (problem.count + 1))
    per_group = []

    def columns(block: Block) -> Array:
        course = courses(block, cuts, parts)
        return np.concatenate(
            [course.totals, course.inspections, course.repairs, course.failed], axis=-1
        )

    def noted(values: Array) -> Array:
        kept = [values[..., FAILURE], values[..., :TOTALS] @ problem.prices]
        per_group.append(np.stack(kept, axis=-1))
        return values

    estimate = sample.gathered(map(noted, sample.each(columns, len(cuts))), len(cuts))
    first, second, third = TOTALS + problem.count * np.arange(3)
    return Measurement(
        sample=sample,
        cuts=cuts,
        totals=estimate[:, :first],
        inspections=estimate[:, first:second],
        repairs=estimate[:, second:third],
        timeline=problem.timeline(parts),
        failed=estimate[:, third:],
        per_draw=np.concatenate(per_group)
        .reshape(-1, sample.replicates, len(cuts), 2)
        .mean(axis=1),
    )


def failure_goal(probabilities: Array | float) -> Array:
    """Return the relative standard error to reach with known parameters."""
    return np.select([probabilities >= 0.98e-4, probabilities >= 0.97e-8], [0.005, 0.01], 0.04)


def _excess(measured: Measurement) -> Array:
    """Return each strategy's largest ratio of an integration error to its goal."""
    failures, costs = measured.failures, measured.costs
    goals = MARGIN * failure_goal(failures.mean) * failures.mean
    goals = np.where(failures.mean < SMALLEST_PROBABILITY, SMALLEST_PROBABILITY, goals)
    cost_goals = np.maximum(COST_GOAL * costs.mean, measured.sample.problem.prices[1] * goals)
    ratios = [
        # Points need only be a small part of an error that the draws make large anyway.
        estimate.path_error / np.fmax(np.fmax(goal, estimate.draw_error / 2), 1e-300)
        for estimate, goal in ((failures, goals), (costs, cost_goals))
    ]
    return np.max(ratios, axis=0)
