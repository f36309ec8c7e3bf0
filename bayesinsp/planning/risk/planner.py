"""Judging inspection times by the hazard of each flight, and planning them for a limit on it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from bayesinsp.core import limits, progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, TrustWarning, check_positive, check_probability
from bayesinsp.integration.estimate import Averager
from bayesinsp.integration.strata import Ranking, Strata
from bayesinsp.laws.growth.base import CrackLaw, checked_law
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.risk.history import History
from bayesinsp.planning.risk.parts import COARSE, FINE, Resolution
from bayesinsp.planning.risk.result import FlightRisk, Flights

DRAWS, LATTICE_DRAWS, UNITS, MOST_UNITS = 256, 96, 13, 987
PROBES = 12  # ages at which the hazard is looked at, in each round of the search for the limit
STALLED = 4  # inspections after which intervals that are too short to last are given up


def flight_risk(
    law: CrackLaw,
    detection: DetectionLaw,
    *,
    service_life: float,
    times: Sequence[float] | None = None,
    max_hazard: float | None = None,
    ages: Sequence[float] | None = None,
) -> FlightRisk:
    """Return the single-flight probability of failure (SFPOF) of a part that is inspected.

    A flight is one unit of time. It fails with the probability p that the law's `fracture` gives
    at its end, and with p = 1 from the critical size on. The hazard is the mean of p among the
    parts that have survived so far; under a posterior it is a ratio of means over the draws.
    What an inspection reports is repaired, to a new toughness and the law's `repair` flaw.

    Parameters
    ----------
    law, detection
        A law of crack growth, and the inspection.
    service_life
        The number of flights.
    times
        The flights after which there are inspections, to be judged.
    max_hazard
        The limit on the hazard, such as 1e-7. Without `times`, each inspection is put at the last
        flight before the hazard passes it.
    ages
        The flights at which to report; by default each inspection's and the last. At an
        inspection, a result is the one just before it.

    References
    ----------
    Lincoln (1985); Freudenthal, Garrelts and Shinozuka (1966); MIL-STD-1530D.

    Examples
    --------
    >>> from bayesinsp import GrowthLaw, ExponentialDetection
    >>> law = GrowthLaw("exponential", critical_size=25, initial_size_mean=0.05,
    ...                 log_rate_mean=-7.6, log_rate_sd=0)
    >>> flight_risk(law, ExponentialDetection(1), service_life=9_000, max_hazard=1e-7).times
    (7643.0,)
    """
    check_risk_terms(service_life, times, max_hazard, ages)
    law = checked_law(law, detection, "The single-flight risk")
    lattice = law.unbroken().dimensions > 1
    marks = np.unique([min([*(times or ()), *(ages or ()), service_life / 2]), service_life])
    strata = Ranking(law.unbroken(), marks).strata(LATTICE_DRAWS if lattice else DRAWS)
    few, units = law.take(strata.index), 1
    if lattice:
        scatter = law.unbroken().scatter
        known = MOST_UNITS if law.waves else min(scatter.count, MOST_UNITS)
        units = max(known // few.draws, UNITS)
    resolution, reason = FINE if few.draws * units <= 64 else COARSE, None
    if times is None and max_hazard is not None:
        times, reason = _planned(History(few, units, service_life, resolution), strata, max_hazard)
    times = tuple(float(time) for time in times or ())
    ages = tuple(float(age) for age in ([*times, service_life] if ages is None else ages))

    def judged(resolution: Resolution) -> Flights:
        return _judged(History(few, units, service_life, resolution), times, ages)

    risk = FlightRisk(
        law=law,
        service_life=float(service_life),
        times=times,
        ages=ages,
        max_hazard=max_hazard,
        reason=reason,
        _flights=judged(resolution),
        _average=Averager(strata),
        _rougher=lambda: judged(Resolution(*(2 * n // 3 + 1 for n in vars(resolution).values()))),
    )
    for doubt in risk.sampling_doubts:
        warnings.warn(doubt, TrustWarning, stacklevel=2)
    return risk


def check_risk_terms(
    service_life: float,
    times: Sequence[float] | None,
    max_hazard: float | None,
    ages: Sequence[float] | None,
) -> None:
    check_positive("service_life", service_life)
    if max_hazard is not None:
        check_probability("max_hazard", max_hazard)
    limits.RISK_INSPECTIONS.check(len(times or ()), "times", "Give fewer.")
    limits.RISK_AGES.check(len(ages or ()), "ages", "Give fewer.")
    for name, values in (("service_life", [service_life]), ("times", times), ("ages", ages)):
        for value in values or ():
            if not 1 <= value <= service_life:
                raise InputError(
                    f"{name} holds {value:g}. Give flights from 1 to service_life "
                    f"({service_life:g}); a flight is one unit of time."
                )
    if (np.diff(times or ()) <= 0).any():
        raise InputError("times do not increase. Sort them and remove repeats.")


def _steps(history: History, end: float) -> Array:
    """Return the first flight after the last inspection, and even steps from there to `end`."""
    length = end - history.last
    count = max(history.resolution.steps * length / history.service_life, PROBES / 2)
    steps = np.ceil(np.linspace(0, length, round(count) + 1)).clip(min(1, length), length)
    return np.unique(history.last + steps)


def _grid(history: History, ages: Array) -> Array:
    """Return these ages from the last inspection on, with more where the steps would be long."""
    length, step = ages.max() - history.last, history.service_life / history.resolution.steps
    if step < PROBES:  # what an inspection leaves then differs much within one flight
        even = np.arange(0, length, 2.0 ** np.floor(np.log2(step / 4)))
        ages = np.append(ages, history.last + even)
    early = history.last + length * np.array([0, 0.25, 0.5, 0.75])
    return np.unique(np.append(ages, early).clip(history.last))


def _judged(history: History, times: Sequence[float], ages: Sequence[float]) -> Flights:
    ends, wanted = np.unique([*times, history.service_life]), np.array(ages)
    edges, failing, beyond, lincoln, shown, found = [np.zeros(1)], [], [], [], [], []
    with progress.task("Following each interval", len(ends)) as advance:
        for end in ends:
            own = np.union1d(
                _steps(history, end), wanted[(wanted > history.last) & (wanted <= end)]
            )
            grid = _grid(history, np.concatenate([own, own - 1, wanted - 1]).clip(max=end))
            masses = history.failing(grid)
            edges.append(grid[1:])
            failing.append(masses[:, 0])
            beyond.append(masses[:, 1:])
            lincoln.append(history.lincoln(own))
            shown.append(own)
            if end in times:
                found.append(history.inspect(end))
            advance(1)
    return Flights(
        edges=np.concatenate(edges),
        failing=np.hstack(failing),
        ages=np.concatenate(shown),
        lincoln=np.hstack(lincoln),
        found=np.reshape(found, (len(times), history.draws)).T,
        beyond=np.concatenate(beyond, axis=-1),
    )


def _planned(history: History, strata: Strata, limit: float) -> tuple[list[float], str | None]:
    """Return the times; and, if they cannot keep the hazard under its limit, why not."""
    life, weights, failed = history.service_life, strata.weights, 0.0

    def followed(ages: Array, since: int = 0) -> tuple[Array, float]:
        """Return the hazard at each age, and the probability of failure by the last."""
        grid = _grid(history, np.concatenate([ages, ages - 1]))
        total = np.append(0, np.cumsum(weights @ history.failing(grid, since)[:, 0]))
        before, after = (np.interp(ends, grid, total) for ends in (ages - 1, ages))
        return (after - before) / np.maximum(1 - failed - before, 1e-300), failed + total[-1]

    with progress.task("Placing inspections, by age", round(life)) as advance:
        while True:
            ages, passed = _steps(history, life), history.last
            while (over := followed(ages)[0] > limit).any():
                first = int(over.argmax())
                passed, breach = ages[first - 1] if first else passed, ages[first]
                if breach - passed <= 1:
                    break
                ages = np.unique(np.ceil(np.linspace(passed + 1, breach, PROBES)).clip(max=breach))
            else:
                return history.times, None
            lengths = np.diff([0, *history.times, passed])
            needed = len(lengths) + (life - passed) / max(lengths[-STALLED:].max(), 1)
            if passed == history.last or (
                len(lengths) > STALLED and needed > limits.RISK_INSPECTIONS.most
            ):
                own = followed(np.array([breach]), len(history.times))[0][0]
                return history.times, _reason(history, passed, own > limit / 2)
            failed = followed(_steps(history, passed))[1]
            advance(passed - history.last)
            history.inspect(float(passed))


def _reason(history: History, passed: float, fresh: bool) -> str:
    if not history.times:
        return (
            "The hazard is over its limit from the first flight: the initial flaws are too large."
        )
    cause = (
        "the flaw that a repair leaves, which no inspection has yet seen. Use a better repair"
        if fresh
        else "the cracks that the inspection cannot find. Use a better inspection"
    )
    return (
        f"No plan of up to {limits.RISK_INSPECTIONS.most} inspections meets the limit. After the "
        f"one at flight {history.last:,.0f}, the hazard passes it again in flight "
        f"{passed + 1:,.0f}, mostly from {cause}, or retire the part sooner."
    )
