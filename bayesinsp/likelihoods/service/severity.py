"""Spells of units that are used more or less severely than the study's, under any law."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import InputError
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.lifetime import LifetimeLaw
from bayesinsp.likelihoods.service.histories import Spell
from bayesinsp.likelihoods.service.spells import Failing, GrowthSpells, LifetimeSpells, Spells

STEP = 0.015  # in ln(severity), between the levels that stand for many severities
ROOT = 0.05  # this power of a hazard is nearly straight in ln(severity), and exists at 0
Mix = list[tuple[float, Any]]  # severities, each with its share for each spell


class SevereSpells(Spells):
    """Spells under a growth law, which is made anew for each severity and after a repair.

    Where several severities lie between two levels, the hazards of the spells with no crack are
    interpolated between those. So the cost does not grow with the number of severities.
    """

    @cached_property
    def _cells(self) -> list[tuple[np.ndarray, GrowthSpells, Mix]]:
        near, groups = defaultdict(set), defaultdict(list)
        places = np.log([spell.severity for spell in self.spells]) / STEP
        for spell, place in zip(self.spells, places, strict=True):
            near[place // 1].add(spell.severity)
        for at, (spell, place) in enumerate(zip(self.spells, places, strict=True)):
            shared = len(near[place // 1]) > 2 and not spell.eventful
            groups[shared, place // 1 if shared else spell.severity, spell.repaired].append(at)
        cells = []
        for (shared, key, _), index in groups.items():
            mix: Mix = [(key, 1.0)]
            if shared:
                above = places[index] - key
                mix = [(np.exp(STEP * key), 1 - above), (np.exp(STEP * (key + 1)), above)]
            plain = [self.spells[at]._replace(severity=1.0) for at in index]
            cells.append((np.array(index), GrowthSpells(plain, self.size_sd), mix))
        return cells

    def cost(self, law: CrackLaw, intervals: int = 0) -> float:
        return sum(len(mix) * spells.cost(law, intervals) for _, spells, mix in self._cells)

    def log_likelihood(self, law: CrackLaw) -> Array:
        terms = np.empty((law.draws, len(self.spells)))
        for index, spells, mix in self._cells:
            logs = [spells.log_likelihood(_own(law, spells).at_severity(level)) for level, _ in mix]
            terms[:, index] = _blended(logs, mix)
        return terms

    def failing(self, law: CrackLaw, intervals: Array) -> Iterator[Failing]:
        for index, spells, mix in self._cells:
            laws, asked = (
                [_own(law, spells).at_severity(level) for level, _ in mix],
                intervals[index],
            )
            for rows in blocks(law.draws, asked.size // 8):
                logs = np.empty((len(mix), rows.stop - rows.start, *asked.shape))
                for own, each in zip(logs, laws, strict=True):
                    for draws, columns, failed in spells.failing(each.take(rows), asked):
                        own[draws, columns] = np.log1p(-np.minimum(failed, 1 - 1e-16))
                yield rows, index, -np.expm1(_blended(list(logs), mix))


def _own(law: CrackLaw, spells: Spells) -> CrackLaw:
    return law.repaired if spells.spells[0].repaired else law


def _blended(logs: list[Array], mix: Mix) -> Array:
    """Interpolate log probabilities, (draws, spells, ...), between the levels."""
    if len(logs) == 1:
        return logs[0]
    low, high = (np.clip(-each, 0, 1e200) ** ROOT for each in logs)
    return -(
        (low + np.reshape(mix[1][1], (-1,) + (1,) * (low.ndim - 2)) * (high - low)) ** (1 / ROOT)
    )


def spells_under(law: Any, spells: Sequence[Spell], size_sd: float | None) -> Spells:
    if isinstance(law, LifetimeLaw):
        return LifetimeSpells(spells, size_sd)
    if isinstance(law, CrackLaw):
        alike = all(spell.severity == 1 for spell in spells) and law.repaired is law
        return (GrowthSpells if alike else SevereSpells)(spells, size_sd)
    raise InputError(
        f"law is a {type(law).__name__}. Give a growth law, or a lifetime family such as Weibull; "
        "for a fit, give its .law."
    )
