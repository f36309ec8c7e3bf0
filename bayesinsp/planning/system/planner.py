"""Planning a structure: search on some simulated lives, then judge on fresh ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import check_count
from bayesinsp.core.result import TARGET_ERROR
from bayesinsp.data import Findings
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.system.advice import Logbook, advise, named
from bayesinsp.planning.system.judge import COST, FAILURE, TOTALS, Rehearsal
from bayesinsp.planning.system.plan import POLICIES, JudgedPolicy, SystemPlan
from bayesinsp.planning.system.policy import Periodic
from bayesinsp.planning.system.search import PolicySearch
from bayesinsp.planning.system.structure import DetailKind, Structure
from bayesinsp.planning.system.worlds import Ranked

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
# The relative errors wanted of the cost and of the failure probability: in many worlds, and in one.
WANTED = np.array([[TARGET_ERROR, 0.03], [0.0017, 0.02]])
ROUND = 60_000  # details simulated at once
MOST_ROUNDS, MOST_WORK, POOL_VALUES = 16, 6e7, 2.5e7


def system_plan(
    law: CrackLaw,
    detection: DetectionLaw,
    *,
    service_life: float,
    step: float,
    failure_cost: float,
    details: int | None = None,
    needed: int | None = None,
    inspection_cost: float | None = None,
    repair_cost: float | None = None,
    campaign_cost: float = 0.0,
    discount_rate: float = 0.0,
    discount_failure: bool = False,
    correlation: Mapping[str, float] | None = None,
    names: Sequence[str] | None = None,
    kinds: Sequence[DetailKind] = (),
    groups: Mapping[str, int] | None = None,
    max_failure_probability: float | None = None,
    findings: Findings | None = None,
    size_sd: float | None = None,
    seed: int | None = 0,
    mapper: Mapper = map,
) -> SystemPlan:
    """Plan the inspections and repairs of a structure that stands while enough details are sound.

    A policy's cost is E[Σ (1 + r)^−t (inspections, repairs and campaign at t) + failure cost],
    up to the first moment at which too few details are sound. A failed detail is always found.

    Parameters
    ----------
    law, detection
        Of every detail whose kind has none of its own. All details share the draw.
    service_life, step
        In the law's unit of time. Decisions fall at step, 2 step, ... before the service life.
    details, names, kinds
        The number of like details and perhaps their names, or else a `DetailKind` for each kind.
    needed, groups
        How many must be sound: in each group, by name, and of all the others (by default, all).
    inspection_cost, repair_cost, campaign_cost, failure_cost
        For one detail; for each time at which anything is done; and for the structure.
    discount_rate, discount_failure
        r, per unit of time, and whether it applies to the failure too.
    correlation
        From 0 to 1, of the details' normal scores for "initial_size", "rate" and "stress".
    max_failure_probability
        A limit on the structure's, over the service life.
    findings, size_sd
        The structure's records, whose units are its details, and the error of a measured size.
        They give the plan's `next`. The law must not have been updated with them.
    seed
        Of the lives on which the policies are judged. The policies do not depend on it.
    mapper
        A function like `map`, such as an executor's, to share those lives between processes.

    Examples
    --------
    >>> from bayesinsp import ExponentialDetection, GrowthLaw
    >>> law = GrowthLaw("exponential", critical_size=20, initial_size=0.5,
    ...                 log_rate_mean=-2.2, log_rate_sd=0.4)
    >>> plan = system_plan(law, ExponentialDetection(4), details=3, needed=2, service_life=20,
    ...                    step=5, inspection_cost=1, repair_cost=10, failure_cost=10_000)
    >>> plan.policy.start(1_000).inspect().shape
    (1000, 3)
    """
    options = {
        k: v for k, v in locals().items() if k in Structure.__annotations__ and v is not None
    }
    if seed is not None:
        check_count("seed", seed, least=0)
    stated = Structure(**options)
    structure = (stated if findings is None else named(stated, findings.units)).with_laws(
        law, detection
    )
    records = None if findings is None else Logbook(structure, findings, size_sd)
    tuning, judging = np.random.default_rng([0, 1]), np.random.default_rng(seed)
    ranked = Ranked(structure, tuning)
    search = PolicySearch(
        ranked, _trial(ranked, 1.0 if max_failure_probability else 0.35, tuning), tuning
    )
    policies = [Periodic(structure, 0), search.periodic, search.adaptive()]
    del search
    means, errors, drawn = _judged(ranked, policies, judging, mapper)
    judged = {
        name: JudgedPolicy(
            policy=policy,
            **{key: float(value) for key, value in zip(TOTALS, mean, strict=False)},
            **{f"{key}_error": float(value) for key, value in zip(TOTALS, error, strict=False)},
            failed=np.cumsum(mean[len(TOTALS) :]),
            limit_met=bool(mean[FAILURE] <= (max_failure_probability or np.inf)),
        )
        for name, policy, mean, error in zip(
            POLICIES, policies, means.clip(0), errors, strict=False
        )
    }

    def outsider(severity: float) -> Structure:
        kind = DetailKind(name="", details=1, severity=severity, inspection_cost=0, repair_cost=0)
        return Structure(service_life=2, step=1, failure_cost=1, kinds=[kind]).with_laws(
            law, detection
        )

    return SystemPlan(
        structure=structure,
        **judged,
        value_of_adapting=float(means[-1, COST]),
        value_of_adapting_error=float(errors[-1, COST]),
        draw_error=float(drawn[2, COST] / (means[2, COST] or 1.0)),
        next=advise(records, policies[2], ranked, outsider, judging) if records else None,
    )


def _trial(ranked: Ranked, effort: float, rng: np.random.Generator) -> Rehearsal:
    """Return one round of lives. One world has a few large pools; many have a small one each."""
    structure = ranked.worlds.structure
    details, fatal = sum(structure.counts), max(fatal for _, fatal in structure.logic)
    lives, worlds, size = min(6_000, ROUND / details), 10, 1_024
    if not ranked.single:  # the more details must fail together, the more a pool's error counts
        lives, worlds, size = lives / 2, 256, int(192 * np.clip(fatal / 3, 1, 4))
    room = POOL_VALUES / (2 * len(structure.kinds) * structure.steps * size)
    worlds = max(int(effort * min(worlds, room, ROUND / details)), 4)
    each = max(1, round(effort * lives / worlds))
    return Rehearsal(ranked.chosen(worlds, rng), size, 12 * size, each, rng)


def _round(ranked: Ranked, policies: list[Any], seed: int) -> tuple[Array, Array, Array]:
    """Return the totals in each world, their mean and its variance; the last row is the saving."""
    trial = _trial(ranked, 1.0, np.random.default_rng(seed))
    runs = {policy: trial.run(policy) for policy in dict.fromkeys(policies)}
    values = np.stack([*map(runs.__getitem__, policies), runs[policies[1]] - runs[policies[2]]], 1)
    mean = np.tensordot(trial.worlds.weights, values, 1)
    terms = trial.worlds.weights[:, None, None] * (values - mean)
    # Each world is of a stratum of its own, so the differences of neighbours show the error.
    return values, mean, (np.diff(terms, axis=0) ** 2).mean(axis=0) * len(terms) / 2


def _judged(ranked: Ranked, policies: list[Any], rng: Any, mapper: Mapper) -> tuple[Array, ...]:
    """Return the means over as many rounds as the first shows to be needed, and their errors."""
    structure, work = ranked.worlds.structure, partial(_round, ranked, policies)
    first, *seeds = rng.integers(2**63, size=MOST_ROUNDS).tolist()
    rounds, chief = [work(first)], (slice(1, 3), [COST, FAILURE])
    values, mean, variance = rounds[0]
    allowed = np.maximum(
        WANTED[int(ranked.single)] * mean[chief], ranked.draw_error(values)[chief] / 2
    )
    wanted = (variance[chief] / (allowed**2 + 1e-300)).max()
    tallied = max(min(fatal, len(members) - fatal + 1) for members, fatal in structure.logic)
    most = max(MOST_WORK / (ROUND * structure.steps * (1 + tallied / 20)), 4)
    least = 2 if ranked.single else 1  # the few pools of one round say too little of the error
    rounds += mapper(work, seeds[: max(math.ceil(min(wanted, most)), least) - 1])
    values, mean, variance = (np.mean(part, axis=0) for part in zip(*rounds, strict=True))
    drawn = ranked.draw_error(values)
    return mean, np.sqrt(variance / len(rounds) + drawn**2), drawn
