"""Whole structures: which detail to inspect next."""

from bayesinsp.planning.system.plan import SystemPlan
from bayesinsp.planning.system.planner import system_plan
from bayesinsp.planning.system.structure import DetailKind

__all__ = ["DetailKind", "SystemPlan", "system_plan"]
