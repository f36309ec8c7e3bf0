"""Picks the best of the measured strategies by each criterion, with their ties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesinsp.integration.estimate import Estimate
from bayesinsp.planning.maintenance.measure import Measurement
from bayesinsp.planning.maintenance.problem import SMALLEST_PROBABILITY
from bayesinsp.planning.maintenance.rules import inspects, measures

TIE = 2.0  # standard errors of the difference
ROUNDING = 1e-9


@dataclass(frozen=True)
class Winner:
    row: int
    ties: tuple[int, ...]


def winners(measured: Measurement) -> dict[str, Winner]:
    cuts, costs, limit = measured.cuts, measured.costs, measured.sample.problem.limit
    failures, everyone = measured.failures, np.ones(len(cuts), dtype=bool)
    chances = np.maximum(failures.mean, SMALLEST_PROBABILITY)
    safest = chances <= chances.min() * (1 + ROUNDING)
    row = _cheapest(costs, safest).row
    reliability = Winner(row, _others(row, safest | _tied(failures, row)))
    allowed = everyone if limit is None else chances <= limit
    return {
        "reliability": reliability,
        "cost": _cheapest(costs, allowed) if allowed.any() else reliability,
        "information": _cheapest(costs, everyone),
        "without_inspection": _cheapest(costs, ~inspects(cuts).any(axis=1)),
        "without_measurement": _cheapest(costs, ~measures(cuts).any(axis=1)),
    }


def _cheapest(costs: Estimate, among: Any) -> Winner:
    """Of strategies that cost the same, take the first: it needs the least information."""
    means = np.where(among, costs.mean, np.inf)
    row = int(np.argmax(means <= means.min() + ROUNDING * abs(means.min())))
    return Winner(row, _others(row, among & _tied(costs, row)))


def _tied(totals: Estimate, row: int) -> Any:
    gaps = totals - totals[row, None]
    return np.abs(gaps.mean) <= TIE * gaps.error + ROUNDING * abs(totals.mean[row])


def _others(row: int, marked: Any) -> tuple[int, ...]:
    return tuple(other for other in np.flatnonzero(marked).tolist() if other != row)
