"""Inspection records, cut into the spells that each detail served."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.core.text import quoted
from bayesinsp.data import Findings, Lifetimes
from bayesinsp.laws.inspection.detection import DetectionLaw

IN_SERVICE, CRACKED, FAILED = "in service", "cracked", "failed"


class Inspection(NamedTuple):
    age: float
    found: bool = False
    size: float = 0.0  # 0 if none was measured


class Spell(NamedTuple):
    """One detail from new: its inspections, and the age at which it failed or was last seen."""

    inspections: tuple[Inspection, ...]
    end: float
    failed: bool = False
    severity: float = 1.0
    repaired: bool = False  # it began with a repair

    @property
    def first_find(self) -> int | None:
        return next((index for index, seen in enumerate(self.inspections) if seen.found), None)

    @property
    def eventful(self) -> bool:
        return self.failed or self.first_find is not None

    @property
    def bounds(self) -> tuple[float, float]:
        """The ages between which the detail first cracked or failed."""
        if (index := self.first_find) is not None:
            return (self.inspections[index - 1].age if index else 0.0), self.inspections[index].age
        return self.end, self.end if self.failed else np.inf


class Served(NamedTuple):
    """Where a spell comes from."""

    unit: int
    records: tuple[int, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories:
    """The distinct spells in a fixed order, so that the order of the records cannot matter.

    A repair ends one spell and starts another. `current` has each unit's latest spell, `times` its
    total time in service at its last record, and `members` a (unit, spell) for each one served.
    """

    findings: Findings
    spells: tuple[Spell, ...]
    counts: Array
    examples: tuple[Served, ...]
    members: np.ndarray
    current: np.ndarray
    times: Array

    @classmethod
    def of(cls, findings: Findings) -> Histories:
        served = list(_spells(findings))
        tally = Counter(spell for spell, _ in served)
        places = {spell: place for place, spell in enumerate(sorted(tally))}
        examples = dict(reversed(served))
        members = np.array([(origin.unit, places[spell]) for spell, origin in served])
        times = np.zeros(len(findings.units))
        np.maximum.at(times, findings.unit_index, findings.time)
        return cls(
            findings=findings,
            spells=tuple(places),
            counts=np.array([tally[spell] for spell in places], dtype=np.float64),
            examples=tuple(examples[spell] for spell in places),
            members=members,
            current=members[np.cumsum(np.bincount(members[:, 0])) - 1, 1],
            times=times,
        )

    @property
    def statuses(self) -> list[str]:
        latest = (self.spells[index] for index in self.current)
        return [FAILED if s.failed else CRACKED if s.eventful else IN_SERVICE for s in latest]

    def place(self, spell: int) -> str:
        """Name the rows and the unit of one such spell, for a message."""
        unit, records = self.examples[spell]
        return f"{self.findings.place(*records)}: unit {quoted(self.findings.units[unit])}"

    def lifetimes(self) -> Lifetimes:
        """Return the spells as lives that end at the first crack, which no inspection misses."""
        self.check_cracks_stay("a lifetime model takes every crack to be found")
        lower, upper = np.array([spell.bounds for spell in self.spells]).T
        for index in np.flatnonzero(upper == 0)[:1]:
            raise InputError(
                f"{self.place(index)} is cracked at time 0, which a lifetime model cannot explain. "
                "Give its total time in service."
            )
        used = (lower > 0) | np.isfinite(upper)
        lives = Lifetimes(lower[used], upper[used], self.counts[used], source=self.findings.source)
        return lives.merged()

    def check_severities(self, loaded: bool) -> None:
        """Refuse a severity where the model has no stress for it to scale."""
        if not loaded and (rows := np.flatnonzero(self.findings.severity != 1)).size:
            raise InputError(
                f"{self.findings.place(rows[0])}: a severity scales the stress, but this model has "
                "no load. Use an S-N curve or a growth law with a load, or remove the severity."
            )

    def check_cracks_stay(self, reason: str) -> None:
        """Refuse a clear inspection after a crack that was not repaired."""
        for index, spell in enumerate(self.spells):
            first = spell.first_find
            if first is not None and not all(seen.found for seen in spell.inspections[first:]):
                raise InputError(
                    f"{self.place(index)} is clear after a crack that was not repaired, but "
                    f'{reason}. Record the repair as "repaired", or correct the result.'
                )

    def check_sizes(self, critical_size: float, size_sd: float | None) -> None:
        """Refuse a size that a surviving unit cannot have, or one without a stated error."""
        findings = self.findings
        measured = ~np.isnan(findings.size) & (findings.result != "failed")
        for at in np.flatnonzero(measured & (findings.size > critical_size))[:1]:
            raise InputError(
                f"{findings.place(at)}: unit {quoted(findings.unit[at])} survives with a crack of "
                f"{findings.size[at]:g}, beyond the critical size of {critical_size:g}. Give both "
                'in the same unit, correct critical_size, or record the unit as "failed".'
            )
        if size_sd is not None:
            check_positive("size_sd", size_sd)
        elif measured.any():
            raise InputError(
                f"{findings.place(int(np.argmax(measured)))}: a size is given without its "
                "measurement error. Give size_sd, the standard deviation of a measured size."
            )

    def check_inspections(
        self, detection: Any, critical_size: float, size_sd: float | None
    ) -> None:
        """Refuse records that no growth law could give under this detection curve."""
        if not isinstance(detection, DetectionLaw):
            raise InputError(
                "Findings under a growth law need a detection curve, to say what a clear "
                "inspection rules out. Give one; for a fitted curve, give its .law."
            )
        self.check_sizes(critical_size, size_sd)
        if detection.thinned(64).threshold() is not None:
            self.check_cracks_stay("under a detection threshold a crack is never missed again")

    def per_unit(self, values: Array) -> Array:
        """Sum values, (draws, spells), over each unit's spells."""
        starts = np.flatnonzero(np.diff(self.members[:, 0], prepend=-1))
        return np.add.reduceat(values[:, self.members[:, 1]], starts, axis=1)


@dataclass(frozen=True, eq=False)
class Alike:
    """Spells with the same run of results. `ages` and `sizes` are (spells, inspections)."""

    index: np.ndarray
    found: np.ndarray
    measured: tuple[bool, ...]
    failed: bool
    ages: Array
    sizes: Array
    ends: Array

    @property
    def pins(self) -> int:
        """How many records fix a point of the crack's curve."""
        return sum(self.measured) + self.failed

    def part(self, rows: slice) -> Alike:
        kept = (self.ages[rows], self.sizes[rows], self.ends[rows])
        return Alike(self.index[rows], self.found, self.measured, self.failed, *kept)


def grouped(spells: Sequence[Spell]) -> Iterator[Alike]:
    groups = defaultdict(list)
    for index, spell in enumerate(spells):
        run = tuple((seen.found, seen.size > 0) for seen in spell.inspections)
        groups[run, spell.failed].append(index)
    for (run, failed), members in groups.items():
        inspections = np.array([spells[at].inspections for at in members], dtype=np.float64)
        inspections = inspections.reshape(len(members), len(run), 3)
        yield Alike(
            np.array(members),
            np.array([found for found, _ in run], dtype=bool),
            tuple(measured for _, measured in run),
            failed,
            inspections[..., 0],
            inspections[..., 2],
            np.array([spells[at].end for at in members]),
        )


def _spells(findings: Findings) -> Iterator[tuple[Spell, Served]]:
    order = np.lexsort((findings.time, findings.unit_index)).tolist()
    units, times = findings.unit_index.tolist(), findings.time.tolist()
    results, sizes = findings.result.tolist(), np.nan_to_num(findings.size).tolist()
    severities = dict(zip(units, findings.severity.tolist(), strict=True))
    for unit, records in groupby(order, units.__getitem__):
        start, age, failed, severity = 0.0, 0.0, False, severities[unit]
        inspections: list[Inspection] = []
        rows: Sequence[int] = ()
        repaired = False
        for time, group in groupby(records, times.__getitem__):
            visit = tuple(group)
            words, age, rows = {results[at] for at in visit}, time - start, (*rows, *visit)
            if not (failed := "failed" in words):
                inspections.append(
                    Inspection(age, "clear" not in words, max(sizes[at] for at in visit))
                )
            if "repaired" in words:
                spell = Spell(tuple(inspections), age, False, severity, repaired)
                yield spell, Served(unit, tuple(rows))
                start, age, inspections, rows, repaired = time, 0.0, [], visit, True
        yield Spell(tuple(inspections), age, failed, severity, repaired), Served(unit, tuple(rows))
