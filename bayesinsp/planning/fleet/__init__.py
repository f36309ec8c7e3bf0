"""Inspection programmes for a fleet whose units are flown, inspected and replaced."""

from bayesinsp.planning.fleet.chain import FleetChain, fleet_chain
from bayesinsp.planning.fleet.criteria import Rewards
from bayesinsp.planning.fleet.planner import FleetPlanner, fleet_programme
from bayesinsp.planning.fleet.programme import FleetProgramme

__all__ = [
    "FleetChain",
    "FleetPlanner",
    "FleetProgramme",
    "Rewards",
    "fleet_chain",
    "fleet_programme",
]
