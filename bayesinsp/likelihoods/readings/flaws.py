"""Equivalent initial flaw sizes (EIFS), from cracks found in a teardown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data.summaries import Summaries
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.paths import Paths
from bayesinsp.laws.growth.scatter import INITIALS

SMALLEST = 1e-11  # of the critical size, to which a crack is grown backwards


def flaw_starts(form: GrowthForm, tests: Summaries, known: Mapping[str, float]) -> Array:
    """Return the log of each crack's size at age 0, along the curve of the median unit."""
    assert tests.initial_sizes is not None
    if form.initial == "constant" or INITIALS[form.initial].spanned:
        raise InputError(
            f'initial_sizes give each site its own flaw, but initial = "{form.initial}". '
            'Use initial = "weibull", "lognormal" or "exponential".'
        )
    sizes = tests.initial_sizes
    for at in np.flatnonzero(sizes >= form.critical_size)[:1]:
        raise InputError(
            f"{tests.place(at)}: a crack of {sizes[at]:g} is not under critical_size "
            f"({form.critical_size:g}). Give both in the same unit."
        )
    if tests.ages is None or not tests.ages.any():
        return np.log(sizes)
    path = _curve(form, known)
    earlier = path.ages(sizes)[0] - tests.ages
    for at in np.flatnonzero(earlier[0] <= 0)[:1]:
        least = float(path.size_at(tests.ages[at]).item())
        raise InputError(
            f"{tests.place(at)}: by the age of {tests.ages[at]:g} the curve takes every flaw to "
            f"{least:.3g}, so a size of {sizes[at]:g} has no initial flaw. Check the curve's rate "
            "and the units, or give the cracks as [findings], which allows for slower units."
        )
    return np.log(path.size_at(earlier))[0]


def replicated_flaws(
    form: GrowthForm, tests: Summaries, known: Mapping[str, float], log_starts: Array
) -> Array:
    """Grow new flaws to the same ages, as (draws, sites). A limit hides any crack under it."""
    sizes = np.exp(np.minimum(log_starts, np.log(form.critical_size)))
    if tests.ages is not None and tests.ages.any():
        path = _curve(form, known)
        ages = path.ages(sizes.ravel()).reshape(sizes.shape) + tests.ages
        sizes = path.size_at(ages.reshape(1, -1)).reshape(sizes.shape)
    if tests.found is None or tests.initial_sizes is None:
        return sizes
    return np.maximum(sizes, tests.initial_sizes * (1 - tests.found))


def _curve(form: GrowthForm, known: Mapping[str, float]) -> Paths:
    load = form.load and replace(form.load, threshold=0.0, toughness=None, stress_cov=0.0)
    plain = replace(form.unbroken, initial="exponential", load=load, repair=None)
    values = {"initial_size_mean": 1.0, **known}
    if missing := [name for name in plain.domains if name not in values]:
        raise InputError(
            f"Growing cracks backwards from their ages needs a known curve. Give {missing[0]} in "
            "known, or give the cracks as [findings]."
        )
    law = GrowthLaw.from_form(plain, {name: values[name] for name in plain.domains})
    return law.median_path(SMALLEST * form.critical_size)
