"""What a unit's scores make of its crack, under the built-in laws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.base import MAY_VANISH
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.paths import Cohort
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.laws.growth.staged import StagedCohort
from bayesinsp.laws.growth.stress import StressedNoise
from bayesinsp.laws.growth.wander import WanderingCohort
from bayesinsp.laws.loads import Load

LEAST_SPREAD = 1e-4  # of ln Q, which stands for none where nothing else scatters


def cut(load: Load | None) -> bool:
    """Tell whether the stress decides where a crack stops or fails."""
    return load is not None and bool(load.threshold or load.toughness)


def score_names(
    form: GrowthForm, values: Mapping[str, Any], waves: int, separate: bool = False
) -> tuple[str, ...]:
    """Name a unit's scores. Where its rate does not scatter, the first of them is its pace.

    A random stress needs none of its own if it acts through the rate alone.
    """
    spreads = [name for name in form.domains if name.endswith(MAY_VANISH)]
    fixed = bool(spreads) and not any(np.any(values[name]) for name in spreads)
    apart = separate or fixed or cut(form.load) or not form.one_power
    names = ["initial_size"] * ({form.initial, form.repaired.initial} != {"constant"})
    names += ["stress"] * bool(form.load and form.load.stress_cov and apart)
    pace = names.pop(0) if fixed and names else "rate"
    if form.breaking is not None:
        names += ["toughness"] * form.breaking.scatters + ["overload"]
    return (*names, *["wander"] * waves, pace)


def rated(
    law: CrackLaw,
    form: GrowthForm,
    kernel: Any,
    scores: Mapping[str, Array],
    waves: Sequence[Array],
) -> Cohort:
    """Return the units with these scores, whose pace is their rate."""
    fields, log_stress = _fields(law, form, scores)
    if form.one_power:
        return _wandering(law, DamageCohort(kernel=kernel, **fields), waves)
    assert form.load is not None
    start = fields["log_initial_size"]
    end = np.minimum(fields["log_failure_size"], fields["log_stop_size"])
    top = np.log(form.load.cycles.top) + log_stress
    parts = [
        _wandering(law, DamageCohort(kernel=sums.along(top, start, end), **fields), waves)
        for sums in kernel
    ]
    return parts[0] if len(parts) == 1 else StagedCohort(parts)


def _wandering(law: CrackLaw, smooth: DamageCohort, waves: Sequence[Array]) -> DamageCohort:
    if not len(waves):
        return smooth
    seen = law.critical_size / 2 if law.detection is None else law.detection.size_within(0.5)
    return WanderingCohort(
        **vars(smooth),
        waves=np.stack(np.broadcast_arrays(*waves), axis=-1),
        wander_sd=law.column("wander_sd"),
        wander_length=np.reshape(law.parameters.get("wander_length", 0.0), (-1, 1)),
        tested_span=law.tested_sizes and float(np.ptp(np.log(law.tested_sizes))),
        log_pivot=np.log(np.maximum(seen, 1e-300)),
    )


def _fields(
    law: CrackLaw, form: GrowthForm, scores: Mapping[str, Array]
) -> tuple[dict[str, Any], Array]:
    """Return all of a `DamageCohort` but its kernel, and the log of the stress factors."""
    zero = np.zeros((1, 1))
    score = scores.get("initial_size", zero)
    log_critical, exponent = np.log(form.critical_size), law.column("exponent")
    start = scores.get("log_size", INITIALS[form.initial].log_size(law, score, log_critical))
    location, spread = form.rate_scatter.location_and_spread(law)
    if "correlation" in law.parameters:
        correlation = law.column("correlation")
        location = location + spread * correlation * score
        spread = spread * np.sqrt(1 - correlation**2)
    noise: Any = form.rate_scatter.noise
    spread = np.where(spread > 0, spread, LEAST_SPREAD)
    failure, stop, log_stress = zero + log_critical, zero + np.inf, zero
    if (load := form.load) is not None:
        if "stress" in law.score_names:
            factors = 1 + load.stress_cov * scores.get("stress", zero)
            log_stress = np.log(np.maximum(factors, 1e-30 if form.one_power else 1e-4))
        elif load.stress_cov:
            loaded = exponent * load.stress_cov
            noise = StressedNoise(noise, load.stress_cov, np.arctan2(loaded, spread))
            spread = np.hypot(loaded, spread)
        if form.one_power:
            location = location + exponent * log_stress + load.cycles.log_sum(exponent)
        if load.toughness is not None:
            level = np.log(load.toughness / load.peak) - log_stress
            failure = np.minimum(failure, form.drive.first_crossing(start, level, upwards=True))
        if load.threshold > 0:
            level = np.log(load.threshold / load.cycles.top) - log_stress
            stop = form.drive.first_crossing(start, level, upwards=False)
    return {
        "log_initial_size": start,
        "log_failure_size": failure,
        "log_stop_size": stop,
        "rate_location": location,
        "rate_spread": spread,
        "noise": noise,
    }, log_stress
