"""What the records of one structure say about its details, and what to do next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.integration.recursion import follow
from bayesinsp.laws.growth.paths import Paths
from bayesinsp.likelihoods.service.histories import Histories, Inspection, Spell
from bayesinsp.planning.system.policy import Adaptive
from bayesinsp.planning.system.search import CLASSES
from bayesinsp.planning.system.structure import Structure, tally
from bayesinsp.planning.system.worlds import Ranked, Worlds

if TYPE_CHECKING:
    import pandas as pd

REPLICATES, WORLDS, PATHS, PATHS_ALONE = 4, 128, 2_048, 32_768
FEW_WORLDS = 20  # effective ones, over all replicates
NEW = Spell((), 0.0)
NOW, NEXT, END, MARKS = 0, 1, 2, slice(3, None)  # the times by which a detail's failure is wanted


@dataclass(frozen=True, eq=False, kw_only=True)
class Advice:
    """Risks are given the records and that the structure stands, if nothing more is done.

    `time` is the next decision's, or None if none is left. `details` has a row for each detail.
    One whose `next_inspection` is `now` cannot wait until then.
    """

    now: float
    time: float | None
    inspect: tuple[str, ...]
    repair: tuple[str, ...]
    failure_probability: float  # of the structure, by `time`
    failure_probability_error: float
    failure_probability_at_end: float
    failure_probability_at_end_error: float
    details: pd.DataFrame
    timetable: Array  # as `timetable` gives it, if every inspection is clear from here on
    doubts: tuple[str, ...]


def timetable(controller: Any, finds: Any = None) -> Array:
    """Return, as (lives, details, steps), 1 for an inspection, 2 for a repair and 3 for both.

    `finds`, of that shape, tells where an inspection would find a crack; by default nowhere.
    """
    lives, first = controller.gains.shape[1], controller.step + 1
    work = np.zeros((lives, len(controller.gains), controller.structure.steps), np.int8)
    finds = np.broadcast_to(False if finds is None else finds, work.shape)
    for step in range(first, work.shape[2]):
        inspected = controller.inspect()
        work[..., step] = inspected + 2 * controller.repair(inspected & finds[..., step])
    return work


def named(structure: Structure, units: tuple[str, ...]) -> Structure:
    """Return the structure with the records' units as its details, unless it names its own."""
    kind, *others = structure.kinds
    if others or kind.name or kind.names or set(units) <= set(structure.labels):
        return structure
    if len(units) > kind.details:
        raise InputError(
            f"The findings hold {len(units)} units, but the structure has {kind.details} details. "
            "List its details in names; the other units then count as other structures'."
        )
    names = [*units, *(name for name in structure.labels if name not in units)][: kind.details]
    return replace(structure, kinds=[replace(kind, names=names)])


class Logbook:
    """Each detail's spells, checked against the structure; `others` are of other structures."""

    def __init__(self, structure: Structure, findings: Any, size_sd: float | None) -> None:
        histories, places = Histories.of(findings), {n: at for at, n in enumerate(structure.labels)}
        self.structure, self.size_sd = structure, size_sd
        self.spells: list[list[Spell]] = [[] for _ in places]
        self.others: list[Spell] = []
        self.last = np.zeros(len(places))
        for unit, index in histories.members:
            spell, detail = histories.spells[index], places.get(findings.units[unit])
            if detail is None:
                self.others.append(spell)
                continue
            if spell.severity not in (1, structure.kinds[structure.kind_of[detail]].severity):
                raise InputError(
                    f"{histories.place(index)} has a severity other than its kind's. Make it a "
                    "kind of its own with that severity."
                )
            self.spells[detail].append(spell)
            self.last[detail] = histories.times[unit]
        self.spells = [spells or [NEW] for spells in self.spells]
        self.now, self.current = float(self.last.max()), [spells[-1] for spells in self.spells]
        histories.check_sizes(max(kind.law.critical_size for kind in structure.kinds), size_sd)
        if self.now >= structure.service_life:
            raise InputError(
                f"{quoted(structure.labels[self.last.argmax()])} has a record at {self.now:g}, so "
                f"nothing is left of service_life ({structure.service_life:g}). Give a longer one."
            )
        if structure.fallen(np.array([[float(spell.failed)] for spell in self.current]))[0]:
            raise InputError(
                "By the findings, fewer details are sound than are needed, so the structure has "
                'failed. Correct needed, or record a detail that was renewed as "repaired".'
            )


def _left(paths: Paths, detection: Any, spell: Spell, renewed: bool, size_sd: Any) -> Array:
    """Return the probability of a spell's records on each path. A `renewed` one may have failed."""

    def outcome(seen: Inspection, sizes: Array) -> Array:
        logs = detection.log_miss(sizes)
        read = np.exp(detection.log_reading(sizes, seen.size, size_sd)) if seen.size else 1.0
        return -np.expm1(logs) * read if seen.found else np.exp(logs)

    visits = [(seen.age, partial(outcome, seen)) for seen in spell.inspections]
    with np.errstate(all="ignore"):
        *_, left = np.ones(paths.lives.shape), *follow(paths, 1.0, visits)
    sound = spell.inspections[: -1 if renewed and not spell.inspections[-1].size else None]
    left = left * (paths.lives > sound[-1].age if sound else 1.0)
    return left * (paths.lives <= spell.end) if spell.failed else left


def _weighed(worlds: Worlds, keys: Any, seed: int, count: int, size_sd: Any) -> dict[Any, Array]:
    """Return by world the probability of each key's spell, and of it and failure by its ages."""
    parts: dict[Any, list[Array]] = {key: [] for key in keys}
    for source in dict.fromkeys(key[:2] for key in parts):
        for block in worlds.blocks(count):
            paths, weights, detection = block.paths(source[0], source[1], seed, count)
            paths = Paths(paths.lives, cache(paths.size_at))
            for key in [key for key in parts if key[:2] == source]:
                masses = weights * _left(paths, detection, key[2], not key[3], size_sd)
                failed = [np.vecdot(masses, paths.lives <= age) for age in key[3]]
                parts[key].append(np.array([masses.sum(axis=1), *failed]))
    return {key: np.hstack(values) for key, values in parts.items()}


def advise(
    records: Logbook, policy: Any, ranked: Ranked, outsider: Any, rng: np.random.Generator
) -> Advice:
    """`outsider` gives, for a severity, a structure of one detail that stands for other units."""
    import pandas as pd

    structure, now = records.structure, records.now
    step = min(int(now / structure.step + 1e-9), structure.steps - 1)
    births = records.last - [spell.end for spell in records.current]
    old = np.round(step - births / structure.step).clip(0, max(step - 1, 0)).astype(int)
    old[[len(spells) == 1 for spells in records.spells]] = step
    graphs = (
        [policy.beliefs[t] for t in policy.structure.kind_of]
        if isinstance(policy, Adaptive)
        else []
    )
    keys = []
    for detail, (spells, kind) in enumerate(zip(records.spells, structure.kind_of, strict=True)):
        ages = np.array([now, *structure.times[[step + 1, -1]]]) - births[detail]
        marks = graphs[detail].ages(old[detail]) if graphs else ()
        wanted = [()] * (len(spells) - 1) + [(*ages, *marks)]
        keys.append(
            [(kind, n > 0, *pair) for n, pair in enumerate(zip(spells, wanted, strict=True))]
        )
    found = [_replicate(records, keys, ranked, outsider, rng) for _ in range(REPLICATES)]
    risks, whole, marked, evidence, effective = (
        np.array(part) for part in zip(*found, strict=True)
    )
    nodes = np.array(
        [g.nearest(step, n, m) for g, n, m in zip(graphs, old, marked.mean(axis=0), strict=False)]
    )
    cracked, controller = np.array([spell.eventful for spell in records.current]), policy.start(1)
    urgent = controller.resume(step, nodes, np.log(evidence.mean(axis=0) + 1e-300), cracked)
    # A detail too risky to leave, that has not just been inspected, is inspected before all else.
    overdue = urgent & ~cracked & (records.last < structure.times[step])
    if overdue.any():
        controller.nodes[overdue, 0] = nodes[overdue]
    at_once = urgent & ~overdue
    work = timetable(controller)[0]
    work[:, step] = 2 * at_once + overdue
    ahead = work[:, step + 1] if step + 1 < structure.steps else 0 * at_once
    inspect, later = overdue | (ahead % 2 == 1), work % 2 == 1
    repair, due = at_once | ((ahead >= 2) & ~overdue), structure.times[later.argmax(axis=1)]
    errors = [part.std(axis=0, ddof=1) / np.sqrt(REPLICATES) for part in (risks, whole)]
    (own, at_end, deciding), (soon, ever) = risks.mean(axis=0), whole.mean(axis=0)
    names = np.array(structure.labels, object)
    table = {
        "inspect": inspect,
        "repair": repair,
        "next_inspection": np.where(later.any(axis=1), due.clip(now), np.nan),
        "failure_probability": own,
        "failure_probability_error": errors[0][0],
        "failure_probability_at_end": at_end,
        "failure_probability_at_end_error": errors[0][1],
        "criticality": deciding,
    }
    few = not ranked.single and effective.sum() < FEW_WORLDS
    return Advice(
        now=now,
        time=float(structure.times[step + 1]) if step + 1 < structure.steps else None,
        inspect=tuple(names[inspect]),
        repair=tuple(names[repair]),
        failure_probability=soon,
        failure_probability_error=errors[1][0],
        failure_probability_at_end=ever,
        failure_probability_at_end_error=errors[1][1],
        details=pd.DataFrame(table, pd.Index(names, name="detail")),
        timetable=work,
        doubts=("the records are far from what the model expects, or tell far more than it",)
        * int(few),
    )


def _replicate(records: Logbook, keys: Any, ranked: Ranked, outsider: Any, rng: Any) -> Any:
    """Return the details' risks and the structure's, the marks, and the weight of each class."""
    structure, seed = records.structure, rng.integers(2**63)
    worlds = ranked.chosen(1 if ranked.single else WORLDS, rng)
    terms = seed, PATHS_ALONE if ranked.single else PATHS, records.size_sd
    sums = _weighed(worlds, [key for own in keys for key in own], *terms)
    for name, own in zip(structure.labels, keys, strict=True):
        if not all(sums[key][0].any() for key in own):
            raise InputError(
                f"The model gives the records of {quoted(name)} no chance. Check their times and "
                "sizes, the law and the detection curve."
            )
    chances = [sums[key][0] for own in keys for key in own]
    for severity in {spell.severity for spell in records.others if ranked.draws > 1}:
        others = [(0, False, s, (0.0,)) for s in records.others if s.severity == severity]
        found = _weighed(replace(worlds, structure=outsider(severity)), others, *terms)
        chances += [found[key][0] for key in others]
    joint = np.array([sums[own[-1]] for own in keys])
    marks = joint[:, 1:][:, MARKS] @ worlds.weights / (joint[:, 0] @ worlds.weights)[:, None]
    failed = (joint[:, 1:4] / (joint[:, :1] + 1e-300)).clip(0, 1)  # (details, times, worlds)
    weights = special.softmax(np.log(worlds.weights) + np.log(np.add(chances, 1e-300)).sum(axis=0))
    fallen = structure.fallen(failed)
    standing = (1 - fallen[NOW]) @ weights
    stands, stands_without = _standing(structure, failed)
    # A detail has failed by a later time, and the structure stands now: it failed before, or since.
    before = failed[:, :1] * stands_without[:, :1]
    risks = (before + (failed - failed[:, :1]) * stands[:, :1]) @ weights / standing
    lasting = (failed[:, NEXT] * stands_without[:, NEXT]) @ weights / standing
    deciding = (1 - lasting / (risks[:, NEXT] + 1e-300)).clip(0, 1) * (risks[:, NEXT] > 0)
    given = weights * (1 - fallen[NOW]) / standing
    return (
        [risks[:, NEXT], risks[:, END], deciding],
        (fallen[NEXT:] - fallen[NOW]) @ weights / standing,
        marks,
        given.reshape(1 if ranked.single else CLASSES, -1).sum(axis=1),
        1 / (given**2).sum(),
    )


def _standing(structure: Structure, failed: Array) -> Array:
    """Return the probability that the structure stands if each detail is sound, and if not."""
    found, groups = np.empty((2, *failed.shape)), []
    for members, fatal in structure.logic:
        counts = [tally(failed[:0], fatal)]  # among the first 0, 1, ... of the group
        for detail in members:
            counts.append(tally(failed[detail, None], fatal, start=counts[-1]))
        groups.append(counts.pop()[:-1].sum(axis=0))
        after = counts[0]
        for detail in members[::-1]:
            before, most = counts.pop(), np.cumsum(after, axis=0)
            for row, spare in enumerate((fatal, fatal - 1)):
                found[row, detail] = (before[:spare] * most[:spare][::-1]).sum(axis=0)
            after = tally(failed[detail, None], fatal, start=after)
    for at, (members, _) in enumerate(structure.logic):
        found[:, members] *= np.prod(groups[:at] + groups[at + 1 :], axis=0)
    return found
