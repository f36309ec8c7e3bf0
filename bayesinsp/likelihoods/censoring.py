"""How lives were recorded, as far as their data show, so that replicates can be recorded alike."""

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data import Lifetimes
from bayesinsp.laws.lifetime import LifetimeLaw

FOREVER = 1e300  # the age of a survivor that never fails, in a test with no end


def one_sample(tests: Lifetimes) -> Lifetimes:
    """Refuse lives at several stresses, which no one law describes."""
    if tests.stress is not None and len(levels := np.unique(tests.stress)) > 1:
        raise InputError(
            f"{tests.source} holds lives at {len(levels)} stresses, from {levels[0]:g} to "
            f'{levels[-1]:g}, which are not one sample. Give a curve, such as "basquin", and the '
            'load in service; or pool them on purpose with columns = { stress = "none" }.'
        )
    return tests


def censoring_ages(units: Lifetimes, draws: int, rng: np.random.Generator) -> Array:
    """Return the age at which each unit would be taken off test, as (draws, units).

    A survivor's is known. A failed unit's is later than its failure, perhaps infinite, and is drawn
    from the Kaplan-Meier estimate: the conditional bootstrap for censored data.
    """
    survived, last = units.survived, np.where(units.survived, units.lower, units.upper)
    ends, index = np.unique(last[survived], return_inverse=True)
    leaving = np.bincount(index, units.count[survived], len(ends))
    # At a tie the failure comes first, so it was not at risk of being censored then.
    at_risk = _above(last, units.count, ends) + leaving
    at_risk -= _above(units.entry, units.count, np.nextafter(ends, 0))
    hazards = np.append(0.0, np.cumsum(-np.log1p(-(leaving / at_risk).clip(0, 1 - 1e-12))))
    reached = hazards[np.searchsorted(ends, last)] + rng.exponential(size=(draws, len(units)))
    return np.where(survived, last, np.append(ends, np.inf)[np.searchsorted(hazards[1:], reached)])


def lives_after_entry(law: LifetimeLaw, units: Lifetimes, rng: np.random.Generator) -> Array:
    """Return new lives of units at the same stresses that outlive their entry: (draws, units)."""
    law = law.at_stress(units.stress)
    if not units.entry.any():
        return law.sample(len(units), rng)
    shares = -np.expm1(
        np.log1p(-rng.random((law.draws, len(units)))) + law.log_survival(units.entry)
    )
    return np.maximum(
        law.quantile(np.minimum(shares, 1 - 1e-16)), np.nextafter(units.entry, np.inf)
    )


def replicate_lives(law: LifetimeLaw, units: Lifetimes, rng: np.random.Generator) -> Array:
    """Return the last age at which each unit is seen sound, or 0, as (draws, units).

    Units that were inspected, and not watched, share their ages of inspection if no interval holds
    another's end. Otherwise each is inspected at the ends of its own interval.
    """
    lives = np.minimum(lives_after_entry(law, units, rng), censoring_ages(units, law.draws, rng))
    if not units.interval.any():
        return lives
    inspected = units.interval | (units.survived & (not units.exact.any()))
    sound, last = units.lower, np.where(units.survived, units.lower, units.upper)
    ages = np.unique(np.concatenate([[0.0], sound[inspected], last[inspected]]))
    cells = np.searchsorted(ages, [units.last_sound, units.upper], "right")[:, units.interval]
    if (np.diff(cells, axis=0) == 1).all():
        found = ages[np.searchsorted(ages, lives, "right") - 1]
    else:
        found = np.where(lives >= last, last, sound * (lives >= sound))
    return np.where(inspected, found, lives)


def _above(values: Array, counts: np.ndarray, levels: Array) -> Array:
    """Count the units whose value is above each level."""
    order = np.argsort(values)
    below = np.append(0.0, np.cumsum(counts[order]))
    return below[-1] - below[np.searchsorted(values[order], levels, "right")]
