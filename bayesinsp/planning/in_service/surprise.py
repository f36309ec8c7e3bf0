"""Whether the findings are what the tests led one to expect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import LifeLaw
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.likelihoods.service.histories import Histories, Inspection, Spell
from bayesinsp.likelihoods.service.severity import spells_under

SIGNIFICANCE = 0.01
COST, FEWEST_DRAWS, MOST_DRAWS = 5e7, 32, 8_000
ASTRAY = 12.5  # a shortfall in log density, as of a reading five measurement errors off
SIZE_MARGIN = 2.0  # a crack is taken to be this many measurement errors under its measured size


@dataclass(frozen=True, kw_only=True)
class Surprise:
    """Predictive probabilities under the law of the tests alone.

    `earliest` is that of some detail cracking as early as the one in `unit` did. `as_many` and
    `as_few` are those of at least, and at most, the number of cracks and failures that were seen.
    `astray` has the units whose measured sizes do not lie on any one curve of the law.
    """

    events: int
    earliest: float
    unit: str | None
    as_many: float
    as_few: float
    astray: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        return min(self.earliest, self.as_many, self.as_few)

    @property
    def contradicts(self) -> bool:
        return self.p_value < SIGNIFICANCE


def surprise(law: LifeLaw, histories: Histories, size_sd: float | None) -> Surprise:
    """Compare the findings with `law`, which must not have seen them. A growth law is paired."""
    eventful = np.flatnonzero([spell.eventful for spell in histories.spells])
    quiet = [_quiet(spell, 0) for spell in histories.spells]
    through = [_quiet(histories.spells[at], 1) for at in eventful]
    likelihood = spells_under(law, quiet + through, size_sd)
    most = int(np.clip(COST / likelihood.cost(law), FEWEST_DRAWS, MOST_DRAWS))
    law = law if law.draws <= most else law.thinned(most)
    hazards = -likelihood.log_likelihood(law).clip(-700, 0)
    before, after = hazards[:, : len(quiet)], hazards[:, len(quiet) :]
    last = np.maximum(after - before[:, eventful], 1e-12)
    exposure = before @ histories.counts + (1 - last / np.expm1(last)) @ histories.counts[eventful]
    events = int(histories.counts[eventful].sum())
    earliest, unit = 1.0, None
    if events:
        if isinstance(law, CrackLaw):
            spells = [histories.spells[at] for at in eventful]
            after = np.minimum(after, _size_hazards(law, spells, size_sd))
        chances = law.mean(-np.expm1(-histories.counts.sum() * after))
        earliest = float(chances.min())
        unit = histories.findings.units[histories.examples[eventful[chances.argmin()]].unit]
    return Surprise(
        events=events,
        earliest=earliest,
        unit=unit,
        as_many=float(law.mean(special.gammainc(events, exposure))) if events else 1.0,
        as_few=float(law.mean(special.gammaincc(events + 1, exposure))),
        astray=_astray(law, histories, size_sd) if isinstance(law, CrackLaw) else (),
    )


def _astray(law: Any, histories: Histories, size_sd: float | None) -> tuple[str, ...]:
    """Return the units whose earlier sizes are all but impossible, given their last one."""
    pairs, errors, units = [], [], []
    for spell, origin in zip(histories.spells, histories.examples, strict=True):
        if earlier := [at for at, seen in enumerate(spell.inspections) if seen.size][:-1]:
            inspections = (
                x._replace(size=0.0) if at in earlier else x
                for at, x in enumerate(spell.inspections)
            )
            pairs += [spell, spell._replace(inspections=tuple(inspections))]
            errors.append(len(earlier))
            units.append(histories.findings.units[origin.unit])
    if not pairs or size_sd is None:
        return ()
    draws = law.at_most(FEWEST_DRAWS)
    logs = spells_under(law, pairs, size_sd).log_likelihood(draws).clip(-1e300, None)
    whole, last = special.logsumexp(logs, axis=0).reshape(-1, 2).T
    expected = -np.array(errors) * np.log(size_sd * np.sqrt(2 * np.pi * np.e))
    return tuple(
        unit for unit, gap in zip(units, expected - whole + last, strict=True) if gap > ASTRAY
    )


def _quiet(spell: Spell, further: int) -> Spell:
    """Return the spell up to its first event; with `further`, as if that had not happened."""
    if not spell.eventful:
        return spell
    first = spell.first_find
    if first is None:
        return spell._replace(failed=False)
    inspections = tuple(Inspection(seen.age) for seen in spell.inspections[: first + further])
    return Spell(inspections, inspections[-1].age if inspections else 0.0, False, spell.severity)


def _size_hazards(law: CrackLaw, spells: list[Spell], size_sd: float | None) -> Array:
    """Return minus the log probability that a crack stays under its measured size, or survives."""
    hazards = np.full((law.draws, len(spells)), np.inf)
    for index, spell in enumerate(spells):
        margin, own = SIZE_MARGIN * (size_sd or 0.0), law.at_severity(spell.severity)
        reached = [
            (seen.size - margin, seen.age) for seen in spell.inspections if seen.size > margin
        ]
        for size, age in [*reached[-2:], *([(np.inf, spell.end)] if spell.failed else [])]:
            hazards[:, index] = np.minimum(hazards[:, index], -own.log_under(size, [age])[:, 0])
    return hazards
