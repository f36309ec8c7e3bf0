"""The programs of the growth model: its data, and the coordinates in which to sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data import Cracks
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import Summaries
from bayesinsp.inference.models.base import noise_name
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program, Stage
from bayesinsp.laws.growth.scatter import Parametrisation, moments
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.likelihoods.readings.rates import LN10, RateRows
from bayesinsp.likelihoods.readings.setup import Setup

if TYPE_CHECKING:
    from bayesinsp.likelihoods.readings.curves import Curves

GRAPHS = "bayesinsp.inference.graphs"
DISTINCT = 50.0  # a chi-square this far above its mean leaves no weight on "no difference"

Guess = tuple[float, float]  # a parameter's likely value, and the width of its usual coordinate
Scatters = Mapping[str, Parametrisation]  # of the "rates" and the "starts", where tests show them


def summaries_program(
    setup: Setup, tests: Summaries, known: Mapping[str, float], priors: Mapping[str, Prior]
) -> Program:
    columns = {"rates": setup.log_constants(tests, known), "starts": setup.starts(tests, known)}
    observed = {name: values for name, values in columns.items() if values is not None}
    scatters = _scatters(setup, observed)
    guesses: dict[str, Guess] = {}
    for role, values in observed.items():
        guesses |= _guesses(scatters[role], values, np.full(len(values), 1e-18), priors)
    notes = [
        f"The specimens' {role} are all equal, so the posterior of {name} falls towards 0. If "
        f"they were rounded, give more digits, or fix {name}."
        for role, values in observed.items()
        for name in scatters[role].names[1:]
        if name in priors and len(values) > 1 and np.ptp(values) == 0
    ]
    if "exponent" in priors and "rates" in observed:
        notes.append(
            "The exponent is uncertain, but each summary holds for one exponent only. The two are "
            "taken as independent, which overstates the scatter of life. Fix the exponent that "
            "the summaries were worked out with, or fit the readings."
        )
    data = {f"observed_{name}": values for name, values in observed.items()}
    structure = _structure(setup, scatters, priors, *priors)
    if tests.found is not None and not tests.found.all():
        data["found"], structure["censored"] = tests.found, True
    stage = Stage(f"{GRAPHS}.growth.population:build", structure)
    program = Program(stages=(stage,), data=data, start={}, outputs={}, notes=tuple(notes))
    return program + _parameters(list(setup.form.domains), known, priors, guesses)


def rates_program(
    setup: Setup, table: GrowthRates, known: Mapping[str, float], priors: Mapping[str, Prior]
) -> Program:
    rows = RateRows(setup.form, table)
    stated = {name: float(prior.quantile(0.5)) for name, prior in priors.items() if prior.proper}
    rough = rows.rough({**stated, **known}, known)
    data = rows.arrays | {"spare": rows.counts - 1.0}
    for prefix in ("", "lower_") if setup.form.kinetics.further else ():
        pivot, count = rough.get(f"{prefix}pivot", (0.0, 1e-9))
        mean, slope = (rough.get(prefix + k, (0.0, 0.0))[0] for k in ("log10_c_mean", "exponent"))
        both = float("pivot" in rough and count > 1)  # the specimens then tie the two means
        tie = 1 + 10 * both * bool(prefix)
        data[f"{prefix}guide"] = np.array(
            [mean + slope * pivot / LN10, pivot / LN10, count * tie, both]
        )
    structure = _structure(setup, _scatters(setup, ["rates"]), priors, "rate_sd")
    stage = Stage(f"{GRAPHS}.growth.rates:build", structure)
    program = Program(stages=(stage,), data=data, start={}, outputs={})
    return program + _parameters([*setup.form.domains, "rate_sd"], known, priors, rough)


def readings_program(
    setup: Setup, cracks: Cracks, known: Mapping[str, float], priors: Mapping[str, Prior]
) -> Program:
    from bayesinsp.likelihoods.readings.curves import NAMES, fit_curves

    beliefs = {name: _belief(priors[name]) for name in NAMES if name in priors}
    curves = fit_curves(setup, cracks, known, beliefs)
    count, starts = len(cracks.specimens), _kind_of_start(setup, known)
    scatters = _scatters(setup, ["rates"] + ["starts"] * (starts in ("shared", "random")))
    structure = _structure(setup, scatters, priors, *NOISE)
    structure |= {"starts": starts, "spanned": setup.initial.spanned}
    each = ["rate", "start"] if starts in ("own", "random") else ["rate"]
    outputs = ["specimen_log_rate", "specimen_log_likelihood"]
    program = Program(
        stages=(Stage(f"{GRAPHS}.growth.readings:build", structure),),
        data=curves.reduction.arrays() | _reading_constants(setup, curves, cracks),
        start={f"specimen_{name}_offset": np.zeros(count) for name in each},
        outputs=dict.fromkeys(outputs + ["specimen_initial_size"] * (len(each) - 1), (count,)),
        notes=curves.notes + _exponent_notes(curves, priors) + _range_notes(setup, curves, known),
    )
    guesses = _reading_guesses(setup, scatters, curves, priors)
    return program + _parameters([*setup.form.domains, *NOISE], known, priors, guesses)


def _kind_of_start(setup: Setup, known: Mapping[str, float]) -> str:
    if setup.specimen is not None:
        return "own"
    if setup.form.initial != "constant":
        return "random"
    return "known" if "initial_size" in known else "shared"


def _reading_constants(setup: Setup, curves: Curves, cracks: Cracks) -> dict[str, Any]:
    scales, cycles = setup.loading(cracks)
    slowest = (np.pi / np.ptp(np.log(curves.reduction.readings.form.tested_sizes or (1, 2)))) ** 2
    damping = (
        1 + slowest * curves.noise["wander_length"] ** 2
    )  # of the wave that the exponent is like
    by_error, by_wander = curves.exponent_variances * [1, damping]
    bends, weights = curves.bends, curves.bend_precisions
    unshrunk = bends * (1 + 1 / (weights * curves.bend_sd**2))
    return {
        f"{name}_{role}": value
        for role, values in (("reference", bends), ("guide", unshrunk), ("weight", weights))
        for name, value in zip(curves.reduction.readings.bending, values, strict=True)
    } | {
        "log_critical_size": np.log(setup.form.critical_size),
        "load_scales": scales + np.log(cycles.top),
        "load_ranges": np.log(cycles.ranges / cycles.top),
        "load_counts": cycles.counts,
        "wander_guide": _wander_guide(curves),
        "exponent_guide": np.array([np.log(curves.exponent), by_error, by_wander, slowest]),
    }


def _wander_guide(curves: Curves) -> Array:
    """Return the log size of the wave that is best known, its squared wavenumber, its precision."""
    reduction, (_, size, length) = curves.reduction, curves.noise.values()
    error, variances = reduction.variances(*curves.noise.values())
    weights = (1 - error / variances) ** 2 + 1e-12
    kept = np.average(1 / (1 + reduction.wavenumbers * length**2), weights=weights)
    return np.array([np.log(size * np.sqrt(kept)), (1 / kept - 1) / length**2, 2 * weights.sum()])


def _reading_guesses(
    setup: Setup, scatters: Scatters, curves: Curves, priors: Mapping[str, Prior]
) -> dict[str, Guess]:
    noise_width = 1 / np.sqrt(len(curves.log_constants) + 1)
    guesses = {name: (curves.noise[name], noise_width) for name in NOISE}
    guesses |= {
        "wander_length": (curves.noise["wander_length"], 0.5),
        "bend_sd": (curves.bend_sd, 0.5),
    }
    guesses["exponent"] = (curves.exponent, curves.exponent_error)
    guesses |= _guesses(scatters["rates"], curves.log_constants, curves.rate_errors**2, priors)
    if "starts" in scatters:
        starts, errors = curves.starts(setup)
        guesses |= _guesses(scatters["starts"], starts, errors**2 + 1e-18, priors)
    return guesses


def _exponent_notes(curves: Curves, priors: Mapping[str, Prior]) -> tuple[str, ...]:
    if "exponent" not in priors or curves.exponent_error < 0.35:
        return ()
    return (
        "The readings say little about the exponent, so it rests largely on its prior. Check "
        "priors.exponent, above all if the structure's sizes or stress differ from the tests'.",
    )


def _range_notes(setup: Setup, curves: Curves, known: Mapping[str, float]) -> tuple[str, ...]:
    low, high = curves.reduction.readings.form.tested_sizes or (0.0, 0.0)
    start = known.get(
        "initial_size", known.get("initial_size_mean", np.exp(curves.log_starts.min()))
    )
    if not setup.form.kinetics.learned or (
        start > 0.9 * low and setup.form.critical_size < 1.1 * high
    ):
        return ()
    return (
        f"The curve was learned between sizes of {low:.3g} and {high:.3g}, but the structure's "
        "cracks grow outside them. There it is a power law of uncertain slope, which widens the "
        "plan.",
    )


def _scatters(setup: Setup, observed: Iterable[str]) -> Scatters:
    return {
        role: (setup.form.rate_scatter if role == "rates" else setup.initial).parametrisation
        for role in observed
    }


def _structure(
    setup: Setup, scatters: Scatters, priors: Mapping[str, Prior], *further: str
) -> dict[str, Any]:
    return {
        "priors": {
            name: priors[name].structure if name in priors else None
            for name in dict.fromkeys(("exponent", *setup.form.domains, *further))
        },
        "scatters": {
            role: asdict(scatter) | {"noise": noise_name(scatter.noise)}
            for role, scatter in scatters.items()
        },
    }


def _guesses(
    scatter: Parametrisation, values: Array, variances: Array, priors: Mapping[str, Prior]
) -> dict[str, Guess]:
    """Guess a location and a spread from estimates; refuse a spread that can collapse to 0."""
    count, names = len(values), scatter.names
    mean, spread = values.mean(), np.sqrt(values.var() + np.median(variances) / count + 1e-8)
    guesses = {names[0]: (float(scatter.first(mean)), max(spread, 0.05) / abs(scatter.unit))}
    if len(names) == 1 or names[1] not in priors or count == 1:
        return guesses
    misfit = np.sum((values - np.average(values, weights=1 / variances)) ** 2 / variances)
    if not priors[names[1]].proper and misfit < count + DISTINCT * np.sqrt(count):
        raise InputError(
            f"The specimens differ too little, beside the error of their readings, for the "
            f'reference prior to bound {names[1]}. Use prior = "weak", fix {names[1]}, or give it '
            "a prior of your own."
        )
    value = float(scatter.second(spread / moments(scatter.noise)[1]))
    return guesses | {names[1]: (value, 1 / np.sqrt(2 * count - 2) / abs(scatter.power))}


def _parameters(
    names: list[str],
    known: Mapping[str, float],
    priors: Mapping[str, Prior],
    guesses: Mapping[str, Guess],
) -> Program:
    """Return each known value, and each prior with the frame of its coordinate."""
    data: dict[str, Any] = {name: known[name] for name in names if name in known}
    if "exponent" not in names:
        data["exponent"] = 1.0
    data |= {f"{name}_frame": _frame(prior, guesses.get(name)) for name, prior in priors.items()}
    program = Program(stages=(), data=data, start={}, outputs={})
    return sum((prior.slot(name) for name, prior in priors.items()), program)


def _frame(prior: Prior, guess: Guess | None) -> Array:
    if not prior.proper:
        assert guess is not None
        return np.array([prior.unconstrained(guess[0]), guess[1]])
    low, middle, high = prior.quantile([0.16, 0.5, 0.84])
    centre, width = prior.unconstrained(middle), np.ptp(prior.unconstrained([low, high])) / 2
    if guess is None:
        return np.array([centre, width])
    if not prior.gaussian:
        value = np.clip(guess[0], *prior.quantile([0.01, 0.99]))
        return np.array([prior.unconstrained(value), min(width, 1.0)])
    share = width**2 / (width**2 + guess[1] ** 2)
    centre += share * np.clip(prior.unconstrained(guess[0]) - centre, -5 * width, 5 * width)
    return np.array([centre, guess[1] * np.sqrt(share)])


def _belief(prior: Prior) -> tuple[float, float]:
    """Return the mean and deviation of a normal that is close to the prior of the logarithm."""
    low, middle, high = np.log(prior.quantile([0.16, 0.5, 0.84]))
    return float(middle), float(high - low) / 2
