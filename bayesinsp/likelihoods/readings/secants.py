"""Readings turned into da/dN against ΔK, by the secant method of ASTM E647."""

import numpy as np

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.likelihoods.readings.setup import Setup, Tests

SECANTS = 16  # at most, for each specimen
PLACES = (np.arange(8) + 0.5) / 8


def fitted_form(setup: Setup, tests: Tests) -> Tests:
    """Return tests as the law is fitted to them: readings as rates, unless it is one power."""
    form = setup.form
    if isinstance(tests, GrowthRates) and not form.kinetics.loaded:
        raise InputError(
            f"{tests.source} holds ΔK and da/dN, but the {form.law} law has no ΔK. Use law = "
            '"paris", "two_stage" or "table", with a geometry and a load.'
        )
    if not isinstance(tests, GrowthRates):
        setup.loading(tests)
    if not isinstance(tests, Cracks):
        return tests
    if form.master_curve:
        raise InputError(
            "A master_curve that is given cannot be fitted to readings. Leave it out to learn one, "
            "or give each specimen's log_rates: the log of the curve's time over the specimen's."
        )
    if form.load is not None:
        setup.check_load(tests)
    return secants(setup, tests) if form.rates or form.kinetics.further else tests


def secants(setup: Setup, cracks: Cracks) -> GrowthRates:
    """Each secant is weighted by its cycles, so that a specimen's constant reproduces its life.

    Its ΔK is the one that would take as long at a slope of 3. Under a spectrum, it is that of the
    range which does the same damage at that slope.
    """
    form, (scales, cycles) = setup.tested_form(cracks.size.max(), None), setup.loading(cracks)
    count, rows = cycles.counts.sum(), list[tuple]()
    stresses = np.exp(scales + (cycles.log_sum(3.0) - np.log(count)) / 3)
    for index, name in enumerate(cracks.specimens):
        own = np.flatnonzero(cracks.specimen_index == index)
        own = own[np.lexsort((cracks.size[own], cracks.time[own]))]
        peaks = np.maximum.accumulate(cracks.size[own])
        marks = np.geomspace(peaks[0], peaks[-1], SECANTS + 1)[1:-1]
        own = own[np.unique([0, *np.searchsorted(peaks, marks), len(own) - 1])]
        while (
            len(own) > 1
            and (idle := np.minimum(*np.diff([cracks.size[own], cracks.time[own]])) <= 0).any()
        ):
            own = np.delete(own, max(np.flatnonzero(idle)[-1], 1))
        if len(own) < 2:
            raise InputError(
                f"{cracks.place(*own)}: specimen {quoted(name)} shows no rate of growth. Give it "
                "readings of a growing crack at two times, or remove it."
            )
        gains, times = np.diff(cracks.size[own]), count * np.diff(cracks.time[own])
        factors = form.intensity(cracks.size[own[:-1], None] + gains[:, None] * PLACES)
        delta_k = stresses[index] * np.mean(factors**-3.0, axis=1) ** (-1 / 3)
        rows += zip(delta_k, gains / times, [name] * len(gains), times, strict=True)
    notes = (*cracks.notes, "The readings were turned into rates, by secants.")
    return GrowthRates(*zip(*rows, strict=True), source=cracks.source, notes=notes)
