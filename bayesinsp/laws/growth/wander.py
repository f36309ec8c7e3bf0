"""How a crack wanders about its curve: dt = da / (Q g(a) W(a)).

ln W is a zero-mean process in ln(size), drawn anew for each unit, whose correlation falls as
exp(-distance / wander_length). It is a sum of cosine waves along the crack's path, and `wander_sd`
is the size of the slow ones. It is tied so that it adds nothing to the life, which Q therefore
reproduces. Only the slowest waves are kept; what is faster is counted with the error of a reading.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array, turned
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.growth.kernel import Kernel
from bayesinsp.laws.growth.paths import aligned

WAVES, CELLS = 8, 48
WANDER = ("wander_sd", "wander_length")
PHASES = np.pi * np.arange(1, WAVES + 1)
COSINES = np.sqrt(2) * np.cos(np.outer((np.arange(CELLS) + 0.5) / CELLS, PHASES))
FINEST_READING = 1e-4  # added to the reading error, so that exact curves have a posterior too
WHITE = 1e-9  # a length that stands for none
NOISE = {  # the central 95% of their priors
    "reading_sd": (0.001, 0.1),
    "wander_sd": (0.002, 0.15),
    "wander_length": (0.01, 0.5),
}


def damping(lengths: Any, phases: Any = PHASES) -> Array:
    """Return the size of each wave over that of the slowest; `lengths` are shares of the span."""
    return 1 / np.sqrt(1 + (phases * lengths) ** 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class WanderingCohort(DamageCohort):
    """Cracks that take each share of their lives to reach other sizes than their curves do.

    `waves` are standard normal, as (draws or 1, units, WAVES). They are turned so that the first
    alone sets the time from `log_pivot` to failure, which lets a few nodes stand for many units.
    """

    waves: Array
    wander_sd: Array
    wander_length: Array
    tested_span: float | None  # of ln(size), to which `wander_sd` refers; else each crack's own
    log_pivot: Array

    @cached_property
    def _extent(self) -> Array:
        return np.maximum(self.log_last_size - self.log_initial_size, 1e-6)

    def _amplitudes(self, phases: Any) -> Array:
        sizes = self.wander_sd * np.sqrt((self.tested_span or self._extent) / self._extent)
        lengths = self.wander_length / self._extent
        return np.minimum(sizes, 1.0)[..., None] * damping(lengths[..., None], phases)

    @cached_property
    def blur(self) -> Array:  # type: ignore[override]
        faster = np.pi * np.arange(WAVES + 1, 5 * WAVES)
        return self._extent * np.linalg.norm(self._amplitudes(faster) / faster, axis=-1)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The damage of each whole path, and the share of it that takes a crack to each edge."""
        places = np.linspace(0, 1, CELLS + 1)
        edges = self.log_initial_size[..., None] + self._extent[..., None] * places
        steps = np.maximum(np.diff(self.kernel.damage(edges).clip(-1e300, 1e300)), 1e-300)
        pivot = ((self.log_pivot - self.log_initial_size) / self._extent).clip(0.05, 0.95)
        late, sizes = steps * (places[1:] > pivot[..., None]), self._amplitudes(PHASES)
        lean = late / late.sum(axis=-1, keepdims=True) - steps / steps.sum(axis=-1, keepdims=True)
        waves = sizes * turned(self.waves, sizes * (lean @ COSINES))
        times = steps * np.exp(-waves @ COSINES.T)
        shares = np.zeros((*times.shape[:-1], CELLS + 1))
        np.cumsum(times, axis=-1, out=shares[..., 1:])
        shares /= shares[..., -1:]
        return steps.sum(axis=-1), shares

    @cached_property
    def _firsts(self) -> Array:
        """Where each path starts, when their tables lie end to end."""
        shares = self._table[1]
        return np.arange(0.0, shares.size, CELLS + 1).reshape(shares.shape[:2])

    @cached_property
    def _rising(self) -> tuple[Array, Array]:
        """All the shares, raised by their paths' `_firsts`; and their places. One search serves."""
        raised = (self._table[1] + self._firsts[..., None]).ravel()
        return raised, np.arange(len(raised), dtype=np.float64)

    def damage_to(self, sizes: ArrayLike) -> Array:
        whole, shares = self._table
        sizes, start, extent, firsts, whole, span = aligned(
            sizes, self.log_initial_size, self._extent, self._firsts, whole, self.span
        )
        place = CELLS * ((np.log(np.maximum(sizes, 1e-300)) - start) / extent).clip(0, 1)
        cell = np.floor(np.fmin(place, CELLS - 1))
        at = (firsts + cell).astype(np.intp)
        low, high = shares.take(at), shares.take(at + 1)
        return np.where(place < CELLS, whole * (low + (place - cell) * (high - low)), span)

    def size_after(self, damages: ArrayLike) -> Array:
        damages, start, extent, firsts, whole = aligned(
            damages, self.log_initial_size, self._extent, self._firsts, self._table[0]
        )
        share = np.minimum(damages, whole) / whole
        place = np.interp(share + firsts, *self._rising) - firsts
        return np.exp(start + extent / CELLS * place)


def wander_basis(
    kernel: Kernel, log_starts: Array, log_end: float, log_top: float, index: Any, damages: Array
) -> Array:
    """Return the damage by which a crack leads its curve, per unit of a small wave.

    The result is (readings, WAVES). Each reading has its specimen's `index` and the `damages` on
    that one's curve. The waves span the sizes from each start to `log_top`; life ends at `log_end`.
    """
    spans = np.maximum(log_top - log_starts, 1e-6)
    grid = kernel.damage(log_starts[:, None] + spans[:, None] * np.linspace(0, 1, CELLS + 1))
    steps = np.diff(grid)[..., None] * COSINES
    leads = np.cumsum(steps, axis=1) - steps

    def lead(rows: Any, damage: Array) -> Array:
        place = (kernel.log_size(damage) - log_starts[rows]) / spans[rows]
        cell = (place * CELLS).clip(0, CELLS - 1).astype(np.intp)
        return leads[rows, cell] + (damage - grid[rows, cell])[:, None] * COSINES[cell]

    ends = np.maximum(kernel.damage(np.array([log_end])), grid[:, 2])
    ties = lead(np.arange(len(ends)), ends) / np.maximum(ends - grid[:, 0], 1e-300)[:, None]
    return lead(index, damages) - (damages - grid[index, 0])[:, None] * ties[index]
