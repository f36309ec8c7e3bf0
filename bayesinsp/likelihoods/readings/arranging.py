"""Crack readings put in order for a fit, and the checks that they can be fitted."""

from collections.abc import Mapping

import numpy as np

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data import Cracks
from bayesinsp.likelihoods.readings.reduction import Readings
from bayesinsp.likelihoods.readings.setup import Setup

OWN_NOTCH = (
    "If the test piece's notch is not the structure's, describe the piece in [data.specimen]."
)


def arrange(setup: Setup, cracks: Cracks, known: Mapping[str, float]) -> Readings:
    """Sort the readings. A test piece with its own notch has its clock start at its first one."""
    timed, start = setup.timed(cracks), setup.known_start(known)
    order = np.lexsort((cracks.size if timed else cracks.time, cracks.specimen_index))
    index, times, sizes = cracks.specimen_index[order], cracks.time[order], cracks.size[order]
    edges = np.searchsorted(index, np.arange(len(cracks.specimens) + 1))
    own = setup.specimen is not None
    origins = np.minimum.reduceat(times, edges[:-1]) * own
    times = times - origins[index]
    idle = (setup.points(cracks, known) < 2) | (np.maximum.reduceat(times, edges[:-1]) <= 0)
    for specimen in np.flatnonzero(idle):
        rows = order[edges[specimen] : edges[specimen + 1]]
        needed = "at two times" if start is None else "after time 0"
        if timed:
            needed += " and sizes" if start is None else f", beyond the initial size of {start:g}"
        raise InputError(
            f"{cracks.place(*rows)}: specimen {quoted(cracks.specimens[specimen])} shows no rate "
            f"of growth. Give it readings {needed}, or remove it."
        )
    if np.ptp(sizes) == 0 and start in (None, sizes[0]):
        raise InputError(
            f"{cracks.source}: every size is {sizes[0]:g}, so no crack grows. "
            "Check which column holds the size."
        )
    largest = max(sizes.max(), start or 0.0)
    return Readings(
        index=index,
        edges=edges,
        times=times,
        origins=origins,
        log_sizes=np.log(sizes),
        timed=timed,
        log_start=None if start is None else np.log(start),
        log_end=np.log(largest if own else min(largest, setup.form.critical_size)),
        form=setup.tested_form(largest, setup.tested_sizes(cracks, known)),
    )


def check_starts(
    setup: Setup, cracks: Cracks, readings: Readings, known: Mapping[str, float]
) -> tuple[str, ...]:
    """Refuse, or warn of, readings at time 0 that contradict the model's initial size."""
    at_start = readings.times == 0
    if setup.specimen is not None or setup.form.initial != "constant" or not at_start.any():
        return ()
    starts = readings.log_sizes[at_start]
    wanted = starts.mean() if readings.log_start is None else readings.log_start
    misfit, roughness = np.sqrt(np.mean((starts - wanted) ** 2)), _roughness(readings)
    if misfit < 0.02 + 3 * roughness:
        return ()
    low, high = np.exp([starts.min(), starts.max()])
    seen = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    stated = f"initial_size is {known['initial_size']:g}" if "initial_size" in known else ""
    message = (
        f"{cracks.source}: the sizes at time 0 are {seen}, but "
        f"{stated or 'the initial size is taken as constant'}. Time 0 is when a crack has its "
        f'initial size: correct it, or use initial = "lognormal". {OWN_NOTCH}'
    )
    if misfit > 0.15 + 5 * roughness:
        raise InputError(message)
    return (message,)


def _roughness(readings: Readings) -> float:
    """Return a robust measure of the error of a log size, from readings and their neighbours."""
    inner = readings.index[2:] == readings.index[:-2]
    if readings.timed or not inner.any():
        return 0.0
    before, after = np.diff(readings.times)[:-1][inner], np.diff(readings.times)[1:][inner]
    rises = np.diff(readings.log_sizes)
    share = before / np.maximum(before + after, 1e-300)
    bends = (1 - share) * rises[:-1][inner] - share * rises[1:][inner]
    return float(1.2 * np.median(np.abs(bends)))
