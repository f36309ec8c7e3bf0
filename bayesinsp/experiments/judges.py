"""What one plan achieves under the truth: for a schedule, a fleet programme and maintenance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesinsp.baselines.minimax.grid import estimated_life
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.laws.base import LifeLaw
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.planning.fleet import FleetPlanner, FleetProgramme, fleet_chain
from bayesinsp.planning.maintenance import MaintenancePlan, MaintenancePlanner, MaintenanceStrategy
from bayesinsp.planning.predictive import Predictive
from bayesinsp.planning.schedule import Schedule
from bayesinsp.planning.schedule.cost import expectations, tabulate_for_costs
from bayesinsp.planning.schedule.steps import hazard_ruler
from bayesinsp.planning.schedule.timetable import CLOCK, Timetable

Outcomes = dict[str, float]

MAINTENANCE_DRAWS = 500
REMEMBERED = 512  # verdicts; a few plans recur in most campaigns


@dataclass(frozen=True)
class Statistic:
    """A summary of an outcome over campaigns: "mean", "sd", or the quantile at a probability."""

    outcome: str
    kind: str | float = "mean"


class Judge(ABC):
    """Judges plans under one truth. `best` holds the outcomes of the plan that knows the truth."""

    plan: ClassVar[str]
    statistics: ClassVar[Mapping[str, Statistic]]
    best: Outcomes
    leading: str  # the statistic that methods are compared on first
    promise: float | None  # what the planner promises for it

    def __init__(self, planner: Any, truth: Any, detection: Any) -> None:
        self.planner, self.truth, self.detection = planner, truth, detection
        self._verdicts: dict[Any, Any] = {}

    @abstractmethod
    def __call__(self, answer: Any, estimate: Any) -> Outcomes:
        """Judge a method's answer: a law to plan from, or a plan. `estimate` is the plug-in law."""

    def _remembered(self, key: Any, work: Callable[[], Any]) -> Any:
        if key not in self._verdicts:
            if len(self._verdicts) >= REMEMBERED:
                self._verdicts.clear()
            self._verdicts[key] = work()
        return self._verdicts[key]


class ScheduleJudge(Judge):
    plan = "schedule"
    leading = "achieved_reliability"
    statistics: ClassVar = {
        "achieved_reliability": Statistic("reliability"),
        "reliability_sd": Statistic("reliability", "sd"),
        "reliability_p05": Statistic("reliability", 0.05),
        "shortfall_share": Statistic("shortfall"),
        "median_first_inspection": Statistic("first_inspection", 0.5),
        "mean_inspections": Statistic("inspections"),
        "median_inspections": Statistic("inspections", 0.5),
        "mean_cost": Statistic("cost"),
        "mean_regret": Statistic("regret"),
    }

    def __init__(self, planner: Any, truth: LifeLaw) -> None:
        super().__init__(planner, truth, None)
        schedule = planner(truth)
        if not isinstance(schedule, Schedule):
            raise InputError(
                f"The planner gave a {type(schedule).__name__}. Give a FleetPlanner, a "
                "MaintenancePlanner, or a function from a law to a schedule."
            )
        self.terms = terms = schedule.terms
        promised = schedule.policy == "reliability" and terms.first is None
        self.promise = schedule.reliability if promised else None
        self._curve: Predictive | None = None
        with suppress(InputError):  # a life without a finite mean has no mean count either
            self._curve = tabulate_for_costs(truth, terms)
        if schedule.policy != "reliability":
            self.leading = "mean_regret"
        self.best = {}
        self.best = self(schedule, None)

    def __call__(self, answer: Any, estimate: Any) -> Outcomes:
        plan = self.planner(answer) if isinstance(answer, LifeLaw) else answer
        times = plan.times if isinstance(plan, Schedule) else _times(plan, self.terms.end)
        first = float(times[0]) if len(times) else self.terms.end
        reliability = float(self.truth.survival(min(first, 1e300), self.terms.fleet_size)[0])
        outcomes = {"reliability": reliability, "first_inspection": first}
        if self.promise is not None:
            outcomes["shortfall"] = float(reliability < self.promise - 1e-6)
        if self._curve is None or (timetable := self.timetable(plan, times)) is None:
            return outcomes
        expected = expectations(self._curve, timetable, self.terms.end)
        outcomes["inspections"] = float(expected[0])
        if self.terms.inspection_cost is not None:
            outcomes["cost"] = cost = float(expected @ self.terms.costs)
            outcomes["regret"] = cost - self.best.get("cost", cost)
        return outcomes

    def timetable(self, plan: Any, times: Array) -> Timetable | None:
        """Return the plan's times for as long as a true life can last, if it has that many."""
        assert self._curve is not None
        if not isinstance(plan, Schedule):
            horizon = self.terms.horizon
            return None if horizon is None else Timetable(times, CLOCK, 2 * horizon)
        if plan.policy != "reliability" or plan.terms.horizon or plan.reliability is None:
            return plan.timetable
        ages = [*times[:1], min(self._curve.age_at([20.0])[0], 1e290)]
        believed = Predictive.tabulate(plan.law, plan.terms.fleet_size, ages=ages)
        return Timetable(plan.terms.head, hazard_ruler(believed), -math.log(plan.reliability))


class FleetJudge(Judge):
    """A design that is sent back never flies: it has no failures, and no inspections or gain."""

    plan = "fleet"
    statistics: ClassVar = {
        "achieved_failure_rate": Statistic("failure_rate"),
        "achieved_served_failure_rate": Statistic("served_failure_rate"),
        "achieved_failure_probability": Statistic("failure_probability"),
        "achieved_peak_hazard": Statistic("peak_hazard"),
        "shortfall_share": Statistic("shortfall"),
        "redesign_share": Statistic("redesign"),
        "mean_inspections": Statistic("inspections"),
        "mean_gain": Statistic("gain"),
        "mean_regret": Statistic("regret"),
    }

    def __init__(
        self, planner: FleetPlanner, truth: GrowthLaw, detection: Any, rule: Mapping[str, Any]
    ) -> None:
        super().__init__(planner, truth, detection)
        self.leading, self.promise = f"achieved_{planner.figure}", planner.limit
        self._shortest, self._most = rule.get("redesign_below"), rule.get("max_inspections")
        self._risks = dict.fromkeys(["failure_rate", "failure_probability", planner.figure], 0.0)
        programme = planner(truth, detection)
        self._best_gain = getattr(programme, planner.objective)
        self.best = self(programme, truth)

    def __call__(self, answer: Any, estimate: Any) -> Outcomes:
        if isinstance(answer, GrowthLaw):
            estimate = answer if estimate is None else estimate
            answer = self.planner(_as_exact(answer), self.detection)
        limited = {} if self.promise is None else {"shortfall": 0.0}
        if answer is None or self._rejected(answer, estimate):
            return self._risks | limited | {"redesign": 1.0}
        ages = _times(getattr(answer, "times", answer), self.planner.service_life)
        times = tuple(ages.tolist())
        return self._remembered(times, lambda: self._flown(times))

    def _rejected(self, plan: Any, estimate: GrowthLaw | None) -> bool:
        life = np.inf if estimate is None else np.median(estimated_life(estimate.thinned(501)))
        if self._shortest is not None and life < self._shortest:
            return True
        if isinstance(plan, FleetProgramme):
            chosen = plan.planner.times is None and plan.planner.inspections is None
            if chosen and self.promise is not None and plan.inspections_for_safety is None:
                return True
        return self._most is not None and len(getattr(plan, "times", plan)) > self._most

    def _flown(self, times: tuple[float, ...]) -> Outcomes:
        planner = self.planner
        terms = {"service_life": planner.service_life, "rewards": planner.rewards}
        chain = fleet_chain(self.truth, self.detection, times=times, **terms)
        outcomes = {name: float(getattr(chain, name)) for name in self._risks}
        outcomes |= {"redesign": 0.0, "inspections": float(len(times))}
        if self.promise is not None:
            outcomes["shortfall"] = float(outcomes[planner.figure] > self.promise)
        if planner.rewards is not None:
            outcomes["gain"] = float(getattr(chain, planner.objective))
            outcomes["regret"] = self._best_gain - outcomes["gain"]
        return outcomes


class MaintenanceJudge(Judge):
    """Its integrals are sampled, so each outcome `x` comes with its own `x_error`."""

    plan = "maintenance"
    leading = "mean_regret"
    promise = None
    statistics: ClassVar = {
        "mean_regret": Statistic("regret"),
        "regret_p95": Statistic("regret", 0.95),
        "mean_cost": Statistic("cost"),
        "achieved_failure_probability": Statistic("failure_probability"),
        "shortfall_share": Statistic("shortfall"),
        "mean_inspections": Statistic("inspections"),
    }

    def __init__(self, planner: MaintenancePlanner, truth: GrowthLaw, detection: Any) -> None:
        super().__init__(planner, truth, detection)
        self._best = self._judged(planner.choose(truth, detection))
        self.best = self._outcomes(self._best)

    def __call__(self, answer: Any, estimate: Any) -> Outcomes:
        if isinstance(answer, GrowthLaw):
            law = answer if answer.draws <= MAINTENANCE_DRAWS else answer.thinned(MAINTENANCE_DRAWS)
            answer = self.planner.choose(law, self.detection)
        if isinstance(answer, MaintenancePlan):
            answer = answer.recommended
        return self._outcomes(self._judged(answer))

    def _judged(self, strategy: Any) -> MaintenanceStrategy:
        planned = isinstance(strategy, MaintenanceStrategy)
        quick = self.planner.timing == "optimal"  # then no strategy recurs
        return self._remembered(
            (strategy.times, strategy.name) if planned else repr(strategy),
            lambda: self.planner.judge(self.truth, self.detection, strategy, quick=quick),
        )

    def _outcomes(self, strategy: MaintenanceStrategy) -> Outcomes:
        best, limit = self._best, self.planner.max_failure_probability
        same = (strategy.times, strategy.name) == (best.times, best.name)
        error = math.hypot(strategy.life_cycle_cost_error, best.life_cycle_cost_error)
        outcomes = {
            "regret": strategy.life_cycle_cost - best.life_cycle_cost,
            "regret_error": 0.0 if same else error,
        }
        sources = ("life_cycle_cost", "failure_probability", "expected_inspections")
        for name, source in zip(
            ("cost", "failure_probability", "inspections"), sources, strict=True
        ):
            outcomes[name] = float(getattr(strategy, source))
            outcomes[f"{name}_error"] = float(getattr(strategy, f"{source}_error"))
        if limit is not None:
            outcomes["shortfall"] = float(strategy.failure_probability > limit)
        return outcomes


def _as_exact(law: GrowthLaw) -> GrowthLaw:
    """Spare a short run of the sampler the safety margin that a full-length one would not need."""
    if law.exact:
        return law
    return GrowthLaw.from_form(law.form, law.parameters, weights=law.weights, exact=True)


def _times(answer: Any, end: float) -> Array:
    """Return the ages before `end` among those that a method gave."""
    try:
        times = np.atleast_1d(np.asarray(answer, dtype=np.float64))
    except (TypeError, ValueError):
        times = np.full(1, np.nan)
    if times.ndim > 1 or not (np.diff(times, prepend=0.0) > 0).all():
        raise InputError(
            f"The method gave a {type(answer).__name__} that is no plan. Return a law, a plan, or "
            "increasing ages above 0."
        )
    return times[times < end]
