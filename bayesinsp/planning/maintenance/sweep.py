"""Improves a strategy one intervention at a time, trying every rule at the price of one.

This is a fast path: it runs the recursion forwards for the masses, and backwards for their costs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.planning.maintenance.problem import FAILURE, INSPECTIONS, LOSS, REPAIRS
from bayesinsp.planning.maintenance.rules import inspects
from bayesinsp.planning.maintenance.sample import Block, Details


def failure_prices(details: Details, prices: Array, count: int) -> Array:
    """Return what each point costs if it is never repaired."""
    return prices[FAILURE] * (details.interval <= count) + prices[LOSS] * details.loss


def sweep(block: Block, choices: Any, prices: Array, allowed: int) -> Any:
    """Give each intervention, from the last to the first, its best rule given the others.

    `choices` indexes the problem's options, of which the first `allowed` may be used. It is
    (1, interventions) for one strategy for all, or (groups, interventions) for one each.
    """
    problem, choices = block.problem, choices.copy()
    arriving = _arriving(block, problem.options[choices])
    onward = [failure_prices(details, prices, problem.count) for details in block.starts]
    for step in reversed(range(problem.count)):
        renewal = np.einsum("gp,gp->g", block.starts[step + 1].weight, onward[step + 1])
        renewal = renewal[:, None] + prices[REPAIRS] * problem.discounts[step]
        fee = prices[INSPECTIONS] * problem.discounts[step]
        changes = [renewal - onward[start] for start in range(step + 1)]
        costs = sum(
            _rule_costs(block.starts[start], step, arriving[start, step], change, fee)
            for start, change in enumerate(changes)
        )
        costs = (block.shares @ costs)[None] if len(choices) == 1 else np.asarray(costs)
        choices[:, step] = costs[:, :allowed].argmin(axis=1)
        cuts = problem.options[choices[:, step, None]]
        for start, change in enumerate(changes):
            details = block.starts[start]
            onward[start] += details.repaired(step, cuts)[:, 0] * change
            onward[start] += fee * inspects(cuts) * (details.interval > step)
    return choices


def _arriving(block: Block, cuts: Array) -> dict[tuple[int, int], Array]:
    """Return the mass, new at each start, that reaches each intervention unfailed."""
    count, arriving = block.problem.count, {}
    renewed = np.zeros((count + 1, block.shape[0], 1))
    renewed[0] = 1.0
    for start, details in enumerate(block.starts):
        mass, steps = details.weight, list(range(start, count))
        for step, left in zip(steps, details.follow(steps, cuts[:, None]), strict=True):
            arriving[start, step] = renewed[start] * mass * (details.interval > step)
            renewed[step + 1] += renewed[start] * (mass - left[:, 0]).sum(axis=1, keepdims=True)
            mass = left[:, 0]
    return arriving


def _rule_costs(details: Details, step: int, mass: Array, change: Array, fee: float) -> Array:
    """Return what each option adds to the cost of doing nothing, as (groups, options)."""
    groups, bands = len(mass), len(details.thresholds) + 1
    changed = mass * change
    cells = details.band(step) + bands * np.arange(groups)[:, None]
    by_band = np.bincount(cells.ravel(), (changed * details.found[step]).ravel(), groups * bands)
    from_band = by_band.reshape(groups, bands)[:, ::-1].cumsum(axis=1)[:, ::-1]
    inspected = from_band + fee * mass.sum(axis=1, keepdims=True)
    return np.column_stack([np.zeros(groups), changed.sum(axis=1), inspected])
