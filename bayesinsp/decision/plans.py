"""What each kind of plan comes to under one posterior, beside the plan of today."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayesinsp.core.errors import InputError
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet import FleetPlanner, FleetProgramme, fleet_chain
from bayesinsp.planning.maintenance import MaintenancePlanner
from bayesinsp.planning.schedule import Schedule


class Figures(NamedTuple):
    """NaN where the plan has no such result."""

    inspections: float
    saving: float
    first_inspection: float
    unmet: float = 0.0  # 1 if no plan meets the limit


@dataclass
class PlanJudge:
    """Plans under each law that it is given. The first plan is the one that others save against."""

    planner: Callable[..., Any]
    detection: DetectionLaw | None
    today: Any = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.detection is None and isinstance(self.planner, FleetPlanner | MaintenancePlanner):
            raise InputError("This planner needs a detection curve. Give one, after the planner.")

    @property
    def kind(self) -> str:
        kinds: dict[type, str] = {Schedule: "schedule", FleetProgramme: "fleet"}
        return kinds.get(type(self.today), "maintenance")

    def __call__(self, law: Any) -> Figures:
        curves: tuple[DetectionLaw, ...] = ()
        if (curve := self.detection) is not None:
            updated = getattr(law, "informed", None) == curve.digest()
            curves = (law.detection if updated else curve.thinned(law.draws),)
        if isinstance(self.planner, MaintenancePlanner):
            return self._maintenance(self.planner, law, *curves)
        plan = self.planner(law, *curves)
        self.today = self.today or plan
        if isinstance(plan, Schedule):
            return self._schedule(plan, law)
        if isinstance(plan, FleetProgramme) and curves:
            return self._fleet(plan, law, *curves)
        raise InputError(
            f"The planner gave a {type(plan).__name__}. Give a function from a law to a schedule, "
            "one from a law and `detection` to a fleet programme, or a MaintenancePlanner."
        )

    def _schedule(self, plan: Schedule, law: Any) -> Figures:
        saving = math.nan
        if plan.expected_cost is not None:
            saving = self.today.judged_by(law).expected_cost - plan.expected_cost
        first = plan.times[0] if len(plan.times) else plan.terms.end
        return Figures(plan.expected_inspections, saving, first)

    def _fleet(self, plan: FleetProgramme, law: Any, detection: DetectionLaw) -> Figures:
        saving, life = math.nan, plan.service_life
        if plan.rewards is not None:
            saving = 0.0
            if plan.times != self.today.times:
                new, old = (
                    fleet_chain(
                        law, detection, times=times, service_life=life, rewards=plan.rewards
                    )
                    for times in (plan.times, self.today.times)
                )
                saving = (new.gain_per_time - old.gain_per_time) * life
        first = plan.times[0] if plan.times else life
        return Figures(plan.inspections, saving, first, float(plan.meets_limit is False))

    def _maintenance(self, planner: MaintenancePlanner, law: Any, detection: Any = None) -> Figures:
        chosen = planner.choose(law, detection)
        self.today = today = self.today or chosen
        saving = 0.0
        if (chosen.rules, tuple(chosen.times)) != (today.rules, tuple(today.times)):
            old, new = (planner.judge(law, detection, one, quick=True) for one in (today, chosen))
            saving = old.life_cycle_cost - new.life_cycle_cost
        unmet = chosen.failure_probability > (planner.max_failure_probability or 1.0)
        return Figures(chosen.expected_inspections, saving, math.nan, float(unmet))
