"""One detail's problem, solved backwards with a price on its failure, and followed forwards.

The price is the cost of the structure's failure times the chance that this detail decides it.
Everything here guides the search only: `judge` says what a policy really costs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.planning.system import beliefs as graph
from bayesinsp.planning.system.beliefs import CLEAR, FOUND, SKIPPED, Beliefs
from bayesinsp.planning.system.structure import Structure

# The rows of a *course*, (5, steps, classes): the probabilities that a detail has failed as a step
# starts and as it ends, and that at its start it is inspected, repaired, or either.
START, END, INSPECTED, REPAIRED, VISITED = range(5)


@dataclass(frozen=True, eq=False)
class Rules:
    """What to do at the start of one step. Arrays are (nodes, ..., outlooks)."""

    inspect: Any  # by the node of the step before
    gain: Any  # what a campaign would save on this detail, likewise
    exposure: Any  # the priced risk that lies ahead, likewise
    repair: Any  # by the node that the outcome leads to
    exposure_after: Any


def solve(
    beliefs: Beliefs, kind: Any, prices: Array, fees: Array, outlooks: Array, factors: Any = (1.0,)
) -> list[Rules]:
    """Return the best rules for steps 1, 2, ..., as (nodes, factors, outlooks).

    `prices` are (2, steps, classes): what having failed earns as a step starts and costs as it
    ends. `fees` are paid for any work at each step. An outlook weighs the classes, and a factor
    scales the prices.
    """
    joint, discounts = beliefs.joint, beliefs.structure.discounts
    reached = joint[graph.REACHED] @ outlooks.T + 1e-300
    found = (joint[graph.FINDING] @ outlooks.T / reached)[:, None]
    lasting = 1 - beliefs.fatal * (joint[graph.FAILING] @ outlooks.T / reached)[:, None]
    factors, rules = np.reshape(factors, (-1, 1)), []
    values: Any = 0.0
    risks: Any = 0.0
    usual = slice(middle := int(np.argmin(abs(factors - 1))), middle + 1)
    for step in range(len(beliefs.layers) - 1, 0, -1):
        nodes, before = beliefs.layers[step].nodes, beliefs.layers[step - 1]
        ending = graph.LAST if step == len(beliefs.layers) - 1 else graph.FAILING
        risk = joint[ending].take(nodes, 0) @ (outlooks * prices[END, step]).T
        risk -= joint[graph.FAILED].take(nodes, 0) @ (outlooks * prices[START, step]).T
        risk = (risk / reached.take(nodes, 0))[:, None]
        kept, risks = values + factors * risk, risks + risk
        renewed = kept[0] + kind.repair_cost * discounts[step]
        repair, best = renewed < kept, np.minimum(kept, renewed)
        skipped, clear, find = before.next
        alive, finds = lasting.take(before.nodes, 0), found.take(before.nodes, 0)
        waiting, blind = alive * kept.take(skipped, 0), alive * best.take(skipped, 0)
        looking = (alive - finds) * best.take(clear, 0) + finds * best.take(find, 0)
        looking += alive * (kind.inspection_cost * discounts[step])
        inspect, gain = looking < blind, waiting - np.minimum(looking, blind)
        values = waiting - np.maximum(gain - fees[step], 0.0)
        after = None
        if len(factors) > 1:
            after = np.where(repair[:, usual], risks[0], risks)
            acting = (alive - finds) * after.take(clear, 0) + finds * after.take(find, 0)
            acting = np.where(inspect[:, usual], acting, after.take(skipped, 0))
            risks = np.where(gain[:, usual] > fees[step], acting, risks.take(skipped, 0))
        else:
            risks = 0.0
        ahead, after = (None, None) if after is None else (_small(risks[:, 0]), _small(after[:, 0]))
        rules.append(Rules(inspect, _small(gain), ahead, repair, after))
    return rules[::-1]


def _small(values: Array) -> Any:
    return values.astype(np.float32)


def course(beliefs: Beliefs, rules: list[Rules], fees: Array) -> Array:
    """Follow a detail in each class, under rules for one outlook or for one in each class."""
    given = beliefs.joint / (beliefs.joint[graph.REACHED] + 1e-300)
    classes, steps = given.shape[-1], len(beliefs.layers)
    rows, shares = np.zeros((5, steps, classes)), np.ones((1, classes))
    for step, layer in enumerate(beliefs.layers):
        live = np.flatnonzero(shares.any(axis=1))
        shares, (_, failed, failing, last, finding) = shares[live], given[:, layer.nodes[live]]
        rows[START, step] = (shares * failed).sum(axis=0)
        rows[END, step] = (shares * (last if step == steps - 1 else failing)).sum(axis=0)
        if step == steps - 1:
            break
        rule, alive = rules[step], 1 - beliefs.fatal * failing
        visited = rule.gain[live, 0] > fees[step + 1]
        looked = shares * (visited & rule.inspect[live, 0])
        flows = np.empty((3, *shares.shape))
        flows[SKIPPED], flows[FOUND] = (shares - looked) * alive, looked * finding
        flows[CLEAR] = looked * alive - flows[FOUND]
        onward = layer.next[:, live]
        repairing = visited & rule.repair[onward, 0]
        repaired = (flows * repairing).sum(axis=(0, 1))
        flows *= ~repairing
        places = (onward[..., None] * classes + np.arange(classes)).ravel()
        rows[INSPECTED:, step + 1] = (looked * alive).sum(0), repaired, (shares * visited).sum(0)
        shares = np.bincount(places, flows.ravel(), len(rule.repair) * classes).reshape(-1, classes)
        shares[0] += repaired
        shares /= shares.sum(axis=0) + 1e-300  # given that the structure stands
    return rows


def _binomial(count: int, chances: Array, most: int) -> Array:
    """Return the probabilities of 0 to `most` - 1 events, on a new first axis."""
    events = np.arange(most).reshape(-1, 1, 1, 1)
    others, chances = np.maximum(count - events, 0), chances.clip(1e-300, 1 - 1e-12)
    ways = special.gammaln(count + 1) - special.gammaln(events + 1) - special.gammaln(others + 1)
    return np.exp(ways + events * np.log(chances) + others * np.log1p(-chances)) * (events <= count)


def _failures(structure: Structure, courses: Array, group: Any, without: int = -1) -> Array:
    """Return the probabilities of each number of failed details that the group survives."""
    (members, fatal), total = group, None
    for kind in np.unique(structure.kind_of[members]):
        own = _binomial(structure.counts[kind] - (kind == without), courses[kind, :2], fatal)
        if total is not None:
            own = np.array([(total[: n + 1] * own[n::-1]).sum(axis=0) for n in range(fatal)])
        total = own
    return np.asarray(total)


def priced(structure: Structure, courses: Array, kind: int, losses: Array) -> Array:
    """Return the prices of `solve` for one detail, while all others follow their kinds' courses."""
    return losses[:, None] * _failures(structure, courses, structure.group_of(kind), kind)[-1]


def estimated(
    structure: Structure, courses: Array, shares: Array, losses: Array, fees: Any = 0.0
) -> Array:
    """Return about what each kind's course, together, costs, and the chance of failure."""
    standing = np.prod([_failures(structure, courses, g).sum(axis=0) for g in structure.logic], 0)
    lasting = np.cumprod((standing[END] / (standing[START] + 1e-300)).clip(0, 1), axis=0)
    alive = np.vstack([np.ones(len(shares)), lasting[:-1]])
    held = 1 - np.prod((1 - courses[:, VISITED]).T ** structure.counts, axis=-1)
    work = (
        structure.campaign_cost * np.where(fees, courses[:, VISITED].T @ structure.counts, held).T
    )
    for kind, own in zip(structure.kinds, courses, strict=True):
        costs = kind.inspection_cost * own[INSPECTED] + kind.repair_cost * own[REPAIRED]
        work += kind.details * costs
    cost = structure.discounts[:-1] @ (alive * work) + losses @ (alive - lasting)
    return np.array([cost, 1 - lasting[-1]]) @ shares
