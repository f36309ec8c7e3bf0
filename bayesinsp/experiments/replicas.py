"""New data from given parameters, observed in the way that some real data were."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError, check_count
from bayesinsp.data import Detections, Lifetimes
from bayesinsp.experiments.campaigns import Truth, growth_layout
from bayesinsp.experiments.comparison import TESTS
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.models.detection import DetectionModel
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.inference.models.lifetime import LifetimeModel
from bayesinsp.laws.growth.wander import NOISE
from bayesinsp.likelihoods.censoring import FOREVER, lives_after_entry
from bayesinsp.likelihoods.readings.simulation import SOURCE
from bayesinsp.likelihoods.trials import Trials


def layout(model: Model, like: Any) -> Any:
    """Return the data whose layout is copied; a number stands for that many plain tests."""
    if not isinstance(like, numbers.Integral):
        return model.coerce(like)
    check_count("like", count := int(like))
    TESTS.check(count, "like", "Ask for fewer.")
    if isinstance(model, LifetimeModel) and not model.curve:
        return Lifetimes(np.ones(count))
    if not isinstance(model, GrowthModel):
        raise InputError(
            "like is a number, but this model needs data to copy the layout of. Give some."
        )
    medians = {name: prior.quantile(0.5) for name, prior in model.priors_for().items()}
    noise = dict.fromkeys(NOISE.keys() & {*model.known, *model.priors}, 0.0)
    return growth_layout(model, Truth(model.law(medians), noise), count, None)


def replica(model: Model, parameters: Mapping[str, float], like: Any, rng: Any) -> Any:
    if isinstance(model, LifetimeModel):
        values = {name: np.asarray(value) for name, value in parameters.items()}
        return _lives(model.law(values, like if model.curve else None), like, rng)
    if isinstance(model, DetectionModel):
        return _trials(model, parameters, like, rng)
    assert isinstance(model, GrowthModel)
    return model.simulate(parameters, like, rng)


def _lives(law: Any, like: Lifetimes, rng: np.random.Generator) -> Lifetimes:
    """Keep each unit's entry, and its inspections or the end of its test.

    A unit that failed at a known age is watched for as long as any survivor, or until it fails.
    """
    limits.ROWS.check(like.units, like.source, "Calibrate on fewer units.")
    rows = np.repeat(np.arange(len(like)), like.count)
    entry, sound, inspected = like.entry[rows], like.last_sound[rows], like.interval[rows]
    stress = None if like.stress is None else like.stress[rows]
    units = Lifetimes(like.lower[rows], like.upper[rows], entry=entry, stress=stress)
    lives = lives_after_entry(law, units, rng)[0]
    longest = like.lower.max() if like.survived.any() else FOREVER
    ends = np.select([like.survived[rows], inspected], [sound, like.upper[rows]], longest)
    cases = [lives > ends, inspected & (lives > sound), inspected]
    lower = np.select(cases, [ends, sound, entry], lives)
    upper = np.select(cases, [np.inf, ends, sound], lives)
    return Lifetimes(lower, upper, entry=entry, stress=stress, source=SOURCE)


def _trials(
    model: DetectionModel, parameters: Mapping[str, float], like: Detections, rng: Any
) -> Detections:
    cracks, threshold = like.cracked(), model.form.decision_threshold
    x = model.form.scaled_size(cracks.size)
    trials = Trials(model.form, like, cracks, x, 0 * x, 0 * x)
    values = {name: np.array([value]) for name, value in parameters.items()}
    outcomes, blank = np.empty(len(like)), like.size == 0
    outcomes[~blank] = trials.replicate(rng, **values, **trials.new_effects(1, rng))[0]
    called = rng.random(blank.sum()) < parameters.get("false_call", 0.0)
    outcomes[blank] = called if threshold is None else threshold + called * (1 + abs(threshold))
    given: dict[str, Any] = {"hit" if threshold is None else "signal": outcomes}
    return Detections(like.size, **given, crack=like.crack, inspector=like.inspector, source=SOURCE)
