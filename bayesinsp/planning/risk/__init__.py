"""The single-flight probability of failure (SFPOF), as in MIL-STD-1530."""

from bayesinsp.planning.risk.planner import flight_risk
from bayesinsp.planning.risk.result import FlightRisk

__all__ = ["FlightRisk", "flight_risk"]
