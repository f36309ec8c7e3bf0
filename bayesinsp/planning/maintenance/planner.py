"""From a growth law and a detection curve to a maintenance plan."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.errors import (
    TrustWarning,
)
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.maintenance import information
from bayesinsp.planning.maintenance.measure import (
    FULL,
    QUICK,
    Effort,
    Measurement,
    measure,
    most_points,
    proposal_for,
)
from bayesinsp.planning.maintenance.plan import MaintenancePlan
from bayesinsp.planning.maintenance.policy import lookahead
from bayesinsp.planning.maintenance.problem import SMALLEST_PROBABILITY, Problem
from bayesinsp.planning.maintenance.ranking import winners
from bayesinsp.planning.maintenance.rules import (
    Strategy,
    as_cuts,
    name_of,
)
from bayesinsp.planning.maintenance.sample import FEWEST_POINTS, affordable_draws
from bayesinsp.planning.maintenance.search import DETECTING, Candidates, distinct, search
from bayesinsp.planning.maintenance.strategy import MaintenanceStrategy, strategy_of
from bayesinsp.planning.maintenance.terms import MaintenanceTerms
from bayesinsp.planning.maintenance.timing import optimal_times
from bayesinsp.planning.maintenance.tree import decision_tree

POSTERIOR_GOAL = 0.01


@dataclass(frozen=True, kw_only=True)
class MaintenancePlanner(MaintenanceTerms):
    """The settings of `maintenance_plan`, to be used with many laws.

    Calling it gives the whole plan. `choose` and `judge` are for studies that plan many times.

    Parameters
    ----------
    service_life
        The age at which the detail leaves service.
    inspection_cost, repair_cost, failure_cost
        Of one of each.
    times
        The ages of the interventions.
    interventions, timing
        Their number in place of `times`, and whether they are "equal" or "optimal".
    discount_rate
        Per unit of time: a cost at age t counts (1 + rate) ** -t.
    discount_failure
        Whether a failure is discounted too, from its own age.
    thresholds
        The sizes from which a rule may repair; by default, a grid.
    strategies
        Further ones to list, such as "2,3".
    max_failure_probability
        A limit, over the service life, for the cheapest strategy.
    seed
        That of the points at which cracks are followed.
    """

    def __call__(self, law: CrackLaw, detection: DetectionLaw) -> MaintenancePlan:
        with progress.task("Planning maintenance"):
            rng = np.random.default_rng(self.seed)
            problem, candidates = self._searched(law, detection, rng, FULL)
            listed = distinct(problem.uniform, self._listed())
            measured = measure(problem, distinct(listed, candidates.shortlist(problem)), rng, FULL)
            plan = self._plan(measured, len(listed), candidates, rng)
        if not plan.trusted:
            message = f"Do not trust the recommended strategy: {plan.recommended.doubt}."
            warnings.warn(message, TrustWarning, stacklevel=2)
        return plan

    def choose(self, law: CrackLaw, detection: DetectionLaw) -> MaintenanceStrategy:
        """Return only the recommended strategy, from fewer points."""
        rng = np.random.default_rng(self.seed)
        problem, candidates = self._searched(law, detection, rng, QUICK)
        leeways = (1.0,) if problem.limit is None else (1.0, 1.05, 0.9, 0.6)
        shortlist = distinct(*(candidates.cheapest(problem, 2, leeway=x) for x in leeways))
        measured = measure(problem, shortlist, rng, QUICK)
        return strategy_of(measured, winners(measured)["cost"].row)

    def judge(
        self,
        law: CrackLaw,
        detection: DetectionLaw,
        strategy: MaintenanceStrategy | Strategy,
        *,
        quick: bool = False,
    ) -> MaintenanceStrategy:
        """Return what a strategy achieves under these laws; a result brings its own times."""
        problem = self._problem(law, detection)
        if isinstance(strategy, MaintenanceStrategy):
            replace(self, times=strategy.times, interventions=None, timing="equal", strategies=())
            problem, strategy = problem.at(strategy.times), strategy.rules
        cuts = np.array([as_cuts(strategy, problem.count)])
        rng = np.random.default_rng(self.seed)
        return strategy_of(measure(problem, cuts, rng, QUICK if quick else FULL), 0)

    def draws_wanted(self, law: CrackLaw, detection: DetectionLaw) -> int:
        """Return about how many draws would bring the failure probabilities to within 1%.

        It is never more than a plan would use.
        """
        problem, rng = self._problem(law, detection), np.random.default_rng(self.seed)
        useful = min(most_points(problem, FULL) / (2 * FEWEST_POINTS), affordable_draws(law))
        if problem.law.exact or problem.law.draws >= useful:
            return 1 if problem.law.exact else int(useful)
        failures = measure(problem, problem.uniform, rng, QUICK).failures
        error = np.max(failures.draw_error / np.maximum(failures.mean, SMALLEST_PROBABILITY))
        return int(min(useful, problem.law.draws * (error / POSTERIOR_GOAL) ** 2))

    def _searched(
        self, law: CrackLaw, detection: DetectionLaw, rng: np.random.Generator, effort: Effort
    ) -> tuple[Problem, Candidates]:
        problem = self._problem(law, detection)
        if self.timing == "optimal":
            problem = problem.at(optimal_times(problem, rng, effort))
        return problem, search(
            problem, proposal_for(problem, problem.uniform, rng, effort), rng, effort
        )

    def _plan(
        self, measured: Measurement, listed: int, candidates: Candidates, rng: np.random.Generator
    ) -> MaintenancePlan:
        problem, cuts, won = measured.sample.problem, measured.cuts, winners(measured)
        unseen, detecting, best = (
            won[key].row for key in ("without_inspection", "without_measurement", "information")
        )

        def worth(*rows: int) -> information.InformationValue:
            row = min(rows, key=lambda row: measured.costs.mean[row])
            return information.valued(measured.totals[unseen] - measured.totals[row], problem)

        values = {"detection": worth(detecting), "measurement": worth(best, detecting)}
        values["adaptive"], policy, banded = information.adaptive(
            measured, cuts[best], values["measurement"], rng
        )
        values["perfect"] = information.perfect(measured, cuts[unseen], values["adaptive"], rng)
        values["parameters"] = information.parameters(measured, best, rng)
        rows = {*range(listed), *(row for one in won.values() for row in (one.row, *one.ties))}
        del won["without_measurement"]
        return MaintenancePlan(
            planner=self,
            times=tuple(problem.times.tolist()),
            thresholds=tuple(problem.thresholds.tolist()),
            strategies={name_of(cuts[row]): strategy_of(measured, row) for row in sorted(rows)},
            best={key: name_of(cuts[one.row]) for key, one in won.items()},
            ties={key: tuple(name_of(cuts[row]) for row in one.ties) for key, one in won.items()},
            value_of_information=values,
            value_by_threshold={
                size: worth(detecting, row)
                for row, size in enumerate(problem.thresholds.tolist(), start=DETECTING)
            },
            tree=decision_tree(policy, banded, complete=lookahead(problem.count) >= problem.count),
            _candidates=candidates,
        )


def maintenance_plan(
    law: CrackLaw,
    detection: DetectionLaw,
    *,
    service_life: float,
    inspection_cost: float,
    repair_cost: float,
    failure_cost: float,
    times: Sequence[float] | None = None,
    interventions: int | None = None,
    timing: str = "equal",
    discount_rate: float = 0.0,
    discount_failure: bool = False,
    thresholds: Sequence[float] | None = None,
    strategies: Sequence[Strategy] = (),
    max_failure_probability: float | None = None,
    seed: int | None = 0,
) -> MaintenancePlan:
    """Compare maintenance strategies for one detail, and find what inspecting it is worth.

    At each intervention, the rule is "none", "repair", "detect" (repair any crack found), or a
    threshold (repair a crack found at that size or more). A repair renews the detail.

    A strategy costs Σ (c_I p_I + c_R p_R) (1 + r) ** -t + c_F p_F. The sum is over the
    interventions, at ages t, with the probabilities p_I of an inspection and p_R of a repair; p_F
    is that of failure within the service life. The reliability index is -Φ⁻¹(p_F). The value of
    information is the least cost without inspection less the least cost with it, or else 0.

    Parameters
    ----------
    law, detection
        A law of crack growth, and the inspection. Their sizes are in one unit.
    service_life
        The age at which the detail leaves service.
    inspection_cost, repair_cost, failure_cost
        Of one of each.
    times
        The ages of the interventions.
    interventions, timing
        Their number in place of `times`, and whether they are "equal" or "optimal".
    discount_rate
        Per unit of time: a cost at age t counts (1 + rate) ** -t.
    discount_failure
        Whether a failure is discounted too, from its own age.
    thresholds
        The sizes from which a rule may repair; by default, a grid.
    strategies
        Further ones to list, such as "2,3".
    max_failure_probability
        A limit, over the service life, for the cheapest strategy.
    seed
        That of the points at which cracks are followed.

    References
    ----------
    Zou, Faber, González and Banisoleiman (2021), equations 13 to 19. Their equations 8, 10 and 11
    leave out cracks that are over the threshold but missed; here these count.

    Examples
    --------
    >>> from bayesinsp import GrowthLaw, ThresholdDetection
    >>> law = GrowthLaw("exponential", critical_size=25, initial_size=0.1,
    ...                 log_rate_mean=-1.6, log_rate_sd=0.3)
    >>> plan = maintenance_plan(law, ThresholdDetection(0.5), service_life=20, times=[10],
    ...                         inspection_cost=1, repair_cost=10, failure_cost=100,
    ...                         thresholds=[1.5, 3])
    >>> plan.best["cost"], round(plan.strategies["none"].failure_probability, 2)
    ('1.5', 0.15)
    """
    planner = MaintenancePlanner(
        service_life=service_life,
        inspection_cost=inspection_cost,
        repair_cost=repair_cost,
        failure_cost=failure_cost,
        times=times,
        interventions=interventions,
        timing=timing,
        discount_rate=discount_rate,
        discount_failure=discount_failure,
        thresholds=thresholds,
        strategies=strategies,
        max_failure_probability=max_failure_probability,
        seed=seed,
    )
    return planner(law, detection)
