"""Simulated crack growth tests, from the model that is fitted to real ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import Summaries
from bayesinsp.laws.base import Law
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.wander import damping, wander_basis
from bayesinsp.likelihoods.readings.flaws import flaw_starts
from bayesinsp.likelihoods.readings.rates import RateRows
from bayesinsp.likelihoods.readings.setup import Setup, Tests

SOURCE = "simulated tests"
FEWEST = 3  # readings that a fast crack is given before it leaves the range of sizes


def draw_specimens(
    law: Law, setup: Setup, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return new specimens' logs of the rate constant and of the initial size: (draws, count)."""
    form, (first, second) = setup.form, rng.standard_normal((2, law.draws, count))
    if form.initial == "span":
        correlation = law.column("correlation")
        second = correlation * first + np.sqrt(1 - correlation**2) * second
    location, spread = form.rate_scatter.location_and_spread(law)
    starts = setup.initial.log_size(law, first, np.log(form.critical_size)) + np.zeros_like(first)
    return location + spread * form.rate_scatter.noise.from_scores(second), starts


def simulate_tests(
    law: GrowthLaw, setup: Setup, like: Tests, rng: np.random.Generator, noise: Mapping[str, float]
) -> Tests:
    """Return new specimens under a law of one draw, recorded as those of `like` were."""
    exponent, log_critical = float(law.column("exponent")[0, 0]), np.log(law.critical_size)
    if isinstance(like, GrowthRates):
        values = {name: law.column(name) for name in law.parameters} | {"rate_sd": noise["rate_sd"]}
        rates = np.exp(RateRows(setup.form, like).simulated(values, rng)[0].clip(-600, 600))
        return GrowthRates(like.delta_k, rates, like.specimen, like.weight, source=SOURCE)
    (constants,), (starts,) = draw_specimens(law, setup, len(like.specimens), rng)
    log_rates = constants + (0.0 if setup.form.rates else setup.log_load(exponent, like))
    if isinstance(like, Cracks):
        return _readings(setup, like, law, starts, np.exp(log_rates), rng, noise)
    sizes, found = like.initial_sizes, like.found
    if sizes is not None:  # at age 0; a crack under every recorded limit is not seen
        limit = -np.inf
        if found is not None and not found.all():
            limit = flaw_starts(setup.form, like, noise)[found == 0].min()
        sizes, found = np.exp(starts.clip(max(limit, -600), log_critical - 1e-9)), starts > limit
    if like.log_spans is not None and (starts >= log_critical).any():
        raise InputError(
            "A simulated crack starts beyond critical_size, so it has no log span. "
            "Use smaller initial sizes."
        )
    return Summaries(
        log_rates=None if like.log_rates is None else log_rates,
        log10_c=None if like.log10_c is None else constants / np.log(10),
        log_spans=None if like.log_spans is None else np.log(log_critical - starts),
        initial_sizes=sizes,
        found=None if like.found is None else found,
        source=SOURCE,
    )


def _readings(
    setup: Setup,
    like: Cracks,
    law: GrowthLaw,
    starts: Array,
    rates: Array,
    rng: np.random.Generator,
    noise: Mapping[str, float],
) -> Cracks:
    """Keep the fixed column of `like`. A test ends at its largest size, or the critical size."""
    index, timed, own = like.specimen_index, setup.timed(like), setup.specimen is not None
    largest = like.size.max() if own else max(like.size.max(), setup.form.critical_size)
    form = setup.tested_form(largest, law.tested_sizes)
    kernel = Kernel(form.bent(law.parameters), law.column("exponent"))
    origins = np.zeros(len(rates))
    if own:
        starts, origins = np.log(-_most(index, -like.size)), -_most(index, -like.time)
    initial = kernel.damage(starts)
    if timed:
        times = (kernel.damage(np.log(like.size)) - initial[index]) / rates[index]
        kept = times >= 0 if own else times > 0
    else:
        times, kept = _times_in_range(index, like.time - origins[index], -initial / rates)
    index, times, sizes = index[kept], times[kept], like.size[kept]
    records = np.maximum(_most(index, times, len(rates)), 1e-300)
    damages = initial[index] + rates[index] * times
    top = float(kernel.log_size(damages.max(keepdims=True, initial=initial.min()))[0])
    end = top if own else min(top, np.log(setup.form.critical_size))
    basis = wander_basis(kernel, starts, end, top, index, damages)
    waves = noise["wander_sd"] * rng.standard_normal((len(rates), basis.shape[1]))
    waves *= damping(noise.get("wander_length", 0.0) / np.maximum(top - starts, 1e-6)[:, None])
    lead = np.sum(basis * waves[index], axis=1) / rates[index]
    errors = noise["reading_sd"] * rng.standard_normal(len(index))
    if timed:
        times = times - lead + records[index] * errors
        origins = np.maximum(origins, _most(index, -times, len(rates))) if own else origins
    else:
        sizes = np.exp(kernel.log_size(initial[index] + rates[index] * (times + lead)) + errors)
    times = times + origins[index]
    seen = (times >= 0) & (sizes > 0) & np.isfinite(sizes)
    stress = None if like.stress is None else like.stress[kept][seen]
    return Cracks(like.specimen[kept][seen], times[seen], sizes[seen], stress=stress, source=SOURCE)


def _times_in_range(index: Any, times: Array, exits: Array) -> tuple[Array, Any]:
    """Drop the times after each crack's exit; read a crack more often if too few would be left."""
    kept = times <= exits[index]
    hurried = np.bincount(index, kept) < np.minimum(np.bincount(index), FEWEST)
    scales = np.where(hurried, exits / np.maximum(_most(index, times), 1e-300), 1.0)
    return times * scales[index], (kept | hurried[index]) & (exits[index] > 0)


def _most(index: Any, values: Array, count: int | None = None) -> Array:
    most = np.full(count or int(index.max()) + 1, -np.inf)
    np.maximum.at(most, index, values)
    return most
