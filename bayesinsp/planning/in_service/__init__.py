"""Plans for units in service, from their own records."""

from bayesinsp.planning.in_service.plan import ServicePlan
from bayesinsp.planning.in_service.planner import service_plan

__all__ = ["ServicePlan", "service_plan"]
