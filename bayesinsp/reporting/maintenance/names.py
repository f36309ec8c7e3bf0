"""What the report calls a maintenance strategy."""

from itertools import groupby

from bayesinsp.planning.maintenance import MaintenancePlan, MaintenanceStrategy
from bayesinsp.reporting.layout import LONGEST_NAME

ROLES = {
    "cost": "Recommended",
    "reliability": "Most reliable",
    "information": "Best value of information",
    "without_inspection": "Best without inspection",
}


def short_name(strategy: MaintenanceStrategy | str) -> str:
    """Return a strategy's name, with three or more equal rules written once.

    >>> short_name("detect,detect,detect"), short_name("none,none,none,2,3.14159265")
    ('detect ×3', 'none ×3, 2, 3.14159')
    """
    name = strategy if isinstance(strategy, str) else strategy.name
    rules = (rule if rule.isalpha() else f"{float(rule):g}" for rule in name.split(","))
    runs = [list(run) for _, run in groupby(rules)]
    return ", ".join(f"{run[0]} ×{len(run)}" if len(run) > 2 else ", ".join(run) for run in runs)


def tag(plan: MaintenancePlan, name: str) -> str:
    """Return what a plot calls a strategy: its name if that is short, else its role or place."""
    if len(short := short_name(name)) <= LONGEST_NAME:
        return short
    roles = [role for key, role in ROLES.items() if plan.best[key] == name]
    return roles[0] if roles else f"Strategy {list(plan.strategies).index(name) + 1}"
