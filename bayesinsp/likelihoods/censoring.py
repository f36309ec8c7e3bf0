"""How the lives of a test were recorded, as far as its data show, so that replicates can be."""

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes
from bayesinsp.laws.lifetime import LifetimeLaw


class Censoring:
    """The censoring of the units in these `rows` of the tests.

    A survivor's test ends where it did. A failed unit's would have ended at a later age, drawn
    from the Kaplan-Meier estimate of the ages of censoring. Units that were inspected, and not
    watched, share their ages of inspection if no interval holds another's end; otherwise each
    is inspected at the ends of its own interval.
    """

    def __init__(self, tests: Lifetimes, rows: np.ndarray) -> None:
        last = np.where(tests.survived, tests.lower, tests.upper)
        self.ends, index = np.unique(tests.lower[tests.survived], return_inverse=True)
        leaving = np.bincount(index, tests.count[tests.survived], len(self.ends))
        # At a tie the failure comes first, so it was not at risk of being censored then.
        at_risk = _above(last, tests.count, self.ends) + leaving
        at_risk -= _above(tests.entry, tests.count, np.nextafter(self.ends, 0))
        self.hazards = np.append(0.0, np.cumsum(-np.log1p(-(leaving / at_risk).clip(0, 1 - 1e-12))))
        self.entry, self.last, self.survived = tests.entry[rows], last[rows], tests.survived[rows]
        self.sound = tests.lower[rows]
        self.inspected = tests.interval[rows] | (self.survived & (not tests.exact.any()))
        self.inspected &= tests.interval.any()
        ages = np.unique(
            np.concatenate([[0.0], self.sound, self.last])[
                np.concatenate([[True], self.inspected, self.inspected])
            ]
        )
        cells = np.searchsorted(ages, [tests.last_sound, tests.upper], "right")[:, tests.interval]
        self.ages = ages if (np.diff(cells, axis=0) == 1).all() else None

    def replicate(self, law: LifetimeLaw, rng: np.random.Generator) -> Array:
        """Return the last age at which each unit is seen sound, or 0, as (draws, units)."""
        first, second = rng.random((2, law.draws, len(self.entry)))
        if self.entry.any():
            first = -np.expm1(np.log1p(-first) + law.log_survival(self.entry))
        lives = np.maximum(law.quantile(np.minimum(first, 1 - 1e-16)), self.entry)
        hazards = self.hazards[np.searchsorted(self.ends, self.last)] - np.log1p(-second)
        ends = np.append(self.ends, np.inf)[np.searchsorted(self.hazards[1:], hazards)]
        lives = np.minimum(lives, np.where(self.survived, self.last, ends))
        if self.ages is not None:
            found = self.ages[np.searchsorted(self.ages, lives, "right") - 1]
        else:
            found = np.where(lives >= self.last, self.last, self.sound * (lives >= self.sound))
        return np.where(self.inspected, found, lives)


def _above(values: Array, counts: np.ndarray, levels: Array) -> Array:
    """Count the units whose value is above each level."""
    order = np.argsort(values)
    below = np.append(0.0, np.cumsum(counts[order]))
    return below[-1] - below[np.searchsorted(values[order], levels, "right")]
