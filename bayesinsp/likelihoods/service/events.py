"""When each unit in service was first found cracked or failed, and replicates of that."""

from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Findings, Lifetimes
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.likelihoods.censoring import censoring_ages
from bayesinsp.likelihoods.service.severity import STEP

FURTHER = 8  # inspections after a unit's last, at its mean interval, if its records end early
HORIZON = 4.0  # times the latest record: no replicate is followed for longer


class FirstEvents:
    """`ages` has every `step`th unit's first crack or failure, or else its last record."""

    def __init__(self, findings: Findings, step: int = 1) -> None:
        self.horizon = HORIZON * findings.time.max()
        kept = findings.unit_index % step == 0
        units, times = findings.unit_index[kept] // step, findings.time[kept]
        clear, failed = (findings.result[kept] == word for word in ("clear", "failed"))

        def latest(rows: Any) -> Array:
            found = np.zeros(units.max() + 1)
            np.maximum.at(found, units[rows], times[rows])
            return found

        self.severities = np.ones(units.max() + 1)
        self.severities[units] = findings.severity[kept]
        self.ages, inspected = latest(slice(None)), latest(~failed)[:, None]
        last = np.maximum(self.ages, 1e-300)
        self.followed = Lifetimes(last, np.where(latest(clear) == self.ages, np.inf, last))
        self.watched = (latest(failed) > 0) | (clear | failed).all()
        np.minimum.at(self.ages, units[~clear], times[~clear])
        owners, visits = np.unique([units[~failed], times[~failed]], axis=1)
        counts = np.bincount(owners := owners.astype(np.intp), minlength=len(last))[:, None]
        later = inspected * np.arange(1, counts.max() + FURTHER + 1) / np.maximum(counts, 1)
        self.schedule = np.where(later > 0, later, self.horizon)
        self.schedule[owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = visits

    def replicate(self, law: Any, rng: np.random.Generator) -> Array:
        """Return new `ages` on the same schedules, as (draws, units)."""
        ends = np.minimum(censoring_ages(self.followed, law.draws, rng), self.horizon)
        if not isinstance(law, CrackLaw):
            lives = law.at_severity(self.severities).sample(len(self.ages), rng)
            for visits in self.schedule.T:
                ends = np.where(lives <= visits, np.minimum(ends, visits), ends)
            return np.where(self.watched, np.minimum(lives, ends), ends)
        assert law.detection is not None
        levels = np.round(np.log(self.severities) / STEP)
        for level in np.unique(levels):
            own = levels == level
            paths = law.at_severity(self.severities[own].mean()).units(own.sum(), rng)
            first = np.minimum(paths.lives, ends[:, own])
            for visits in self.schedule[own].T:
                chances = law.detection.probability(paths.size_at(visits[None]))
                first = np.where(
                    rng.random(first.shape) < chances, np.minimum(first, visits), first
                )
            ends[:, own] = first
        return ends
