"""A coarse map of a lifetime posterior, made before sampling.

It tells NUTS where the location lies for each spread, and shows whether the posterior is proper.
The map only changes coordinates, so its errors cost speed and never accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesinsp.core.arrays import Array

POINTS = 17  # across the location, in each pass
DROP = 2.0  # a normal log density falls by this much at two standard deviations
NEGLIGIBLE = 15.0  # a log density this far under the peak is never visited
FINE, COARSE = (0.125, 4.5), (0.3, 3.0)  # step and reach of the quadrature, in an offset's arcsinh


@dataclass(frozen=True, eq=False)
class Survey:
    """For each spread: the location's centre and width, and the log of the mass there."""

    centres: Array
    widths: Array
    log_masses: Array
    floors: Array  # the log density that the location's tails level off at, from its peak

    @property
    def visited(self) -> NDArray[np.bool_]:
        return self.log_masses > self.log_masses.max() - NEGLIGIBLE


def survey(log_density: Callable[[Array], Array], centres: Array, reaches: Array) -> Survey:
    """Zoom in on each row's peak; `log_density` maps locations (rows, POINTS) to their values."""
    steps, rows = np.linspace(-1, 1, POINTS), np.arange(len(centres))
    low, high = centres - reaches, centres + reaches
    for _ in range(24):
        grid = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * steps
        values = np.nan_to_num(log_density(grid), nan=-1e300, neginf=-1e300)
        peak = values.max(axis=1)
        inside = values >= (peak - DROP)[:, None]
        first, last = inside.argmax(axis=1), POINTS - 1 - inside[:, ::-1].argmax(axis=1)
        before, after = np.maximum(first - 1, 0), np.minimum(last + 1, POINTS - 1)
        growing = ((first == 0) | (last == POINTS - 1)) & (high - low < 1e3 * reaches)
        hopeless = peak < peak.max() - 1e9  # too far down for floats to show a peak
        if not ((growing | (last - first < POINTS // 2)) & ~hopeless).any():
            break
        span = np.where(growing, 2 * (high - low), 0.0)
        low = grid[rows, before] - span * (first == 0)
        high = grid[rows, after] + span * (last == POINTS - 1)

    def crossing(inner: NDArray[np.intp], outer: NDArray[np.intp]) -> Array:
        """Interpolate where the root of the drop, which is linear for a normal, reaches DROP's."""
        near, far = np.sqrt(peak - values[rows, inner]), np.sqrt(peak - values[rows, outer])
        share = (np.sqrt(DROP) - near) / np.maximum(far - near, 1e-9)
        return grid[rows, inner] + share.clip(0, 1) * (grid[rows, outer] - grid[rows, inner])

    left, right = crossing(first, before), crossing(last, after)
    centres, widths = (left + right) / 2, np.maximum((right - left) / 4, 1e-12)
    far = centres[:, None] + (1e4 * np.maximum(reaches, widths))[:, None] * np.sign(steps - 1e-9)
    floors = np.nan_to_num(log_density(far), nan=-np.inf, neginf=-np.inf).max(axis=1) - peak
    return Survey(centres, widths, peak + np.log(widths), floors)


def log_integral(
    log_density: Callable[[Array, Array], Array], free: Sequence[bool], rule: tuple[float, float]
) -> float:
    """Integrate over two offsets of about unit spread, by the trapezoidal rule in their arcsinh.

    `log_density` maps the nodes of each to a table. An offset that is not `free` stays at 0.
    """
    step, reach = rule
    steps = [np.arange(-reach, reach + step / 2, step) if one else np.zeros(1) for one in free]
    weights = np.log(np.outer(*map(np.cosh, steps)) * step ** sum(free))
    down, across = map(np.sinh, steps)
    centre = np.zeros(2)
    for _ in range(20):  # the survey of very many lives may be some widths off
        with np.errstate(all="ignore"):
            logs = np.fmax(log_density(centre[0] + down, centre[1] + across), -1e300) + weights
        shares = special.softmax(logs)
        shift = np.array([shares.sum(axis=1) @ down, shares.sum(axis=0) @ across])
        if np.abs(shift).max() < 1:
            break
        centre += shift
    return float(special.logsumexp(logs))
