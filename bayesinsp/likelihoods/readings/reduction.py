"""Readings reduced to a few numbers per specimen, so that their count does not slow sampling.

About a curve close to the data, a specimen's readings are linear in its two ends and in its
wander. They are projected on those few directions, turned so that the wander is independent along
each. The exponent enters the projections exactly, through a table, and the bends of a learned
curve linearly. The length of the wander scales each direction's variance, but does not turn it.

What is left over informs the reading error alone. It holds next to nothing about the exponent,
and in real tests it is not independent, so that its many readings would outvote the rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.bends import INNER
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.kernel import Drive, Kernel
from bayesinsp.laws.growth.wander import FINEST_READING, PHASES, WAVES, damping, wander_basis

MODES = WAVES + 2  # the waves, and the curve's two ends
COLUMNS = ("log_rate", "log_lead", "log_start_slope", "log_first_slope", "log_second_slope", "rest")
EXPONENTS = (0.02, 25.0)
NODES, STEP = 49, 1e-3
SMALLEST_START = 14.0  # an extrapolated start is at most this far, in logs, under the first size


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """Readings sorted by specimen and then by the column that was fixed."""

    index: Any
    edges: Any  # where each specimen's readings begin, and where the last one's end
    times: Array  # from the specimen's origin
    origins: Array
    log_sizes: Array
    timed: bool  # times were measured, at fixed sizes
    log_start: float | None  # of every crack at time 0, if it is known
    log_end: float  # the size at which a life ends, as far as the tests can show one
    form: GrowthForm
    bends: Mapping[str, Any] = field(default_factory=dict)  # of the reference curve, if it has any

    @cached_property
    def drive(self) -> Drive:
        return self.form.bent(self.bends)

    @property
    def bending(self) -> tuple[str, ...]:
        """The bends that the readings inform."""
        return INNER if self.form.kinetics.learned else ()

    @property
    def first(self) -> Any:
        return self.edges[:-1]

    @property
    def last(self) -> Any:
        return self.edges[1:] - 1

    @property
    def records(self) -> Array:
        """How long each specimen was watched."""
        return np.maximum.reduceat(self.times, self.first)

    @property
    def measured(self) -> Array:
        """The measured column, on the scale on which reading error is even."""
        return self.times / self.records[self.index] if self.timed else self.log_sizes

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first, axis=-1)

    def less(self, errors: Array) -> Readings:
        """Return the readings without these errors."""
        if self.timed:
            return replace(self, times=self.times - errors * self.records[self.index])
        return replace(self, log_sizes=self.log_sizes - errors)

    def log_densities(self, exponents: Any, log_sizes: Array) -> Array:
        """Return the log of the damage per unit of log size, as (exponents, sizes)."""
        return log_sizes - np.reshape(exponents, (-1, 1)) * self.drive.level(log_sizes)


@dataclass(frozen=True, eq=False)
class Chords:
    """For each specimen, two points (time, log size) through which its reference curve passes."""

    times: Array  # (2, specimens)
    log_sizes: Array

    @classmethod
    def through(cls, smooth: Readings) -> Chords:
        ends = np.array([smooth.first, smooth.last])
        times, sizes = smooth.times[ends], smooth.log_sizes[ends]
        if smooth.log_start is not None:
            times[0], sizes[0] = 0.0, smooth.log_start
        moved = times if smooth.timed else sizes  # a crack that seems not to grow needs a curve too
        least = 0.002 * (smooth.records if smooth.timed else max(np.ptp(sizes), 0.05))
        moved[1] = np.maximum(moved[1], moved[0] + least)
        return cls(times, sizes)

    @property
    def durations(self) -> Array:
        return self.times[1] - self.times[0]

    def gains(self, kernel: Kernel) -> tuple[Array, Array]:
        """Return the damage at the second point, and that gained since the first."""
        low, high = (kernel.damage(sizes[None]) for sizes in self.log_sizes)
        return high, high - low


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduction:
    """Arrays are (MODES, specimens) or (specimens,); tables have the exponent's nodes in front.

    A specimen's curve is given by its `gain`, the ratio of its rate to that of the reference
    curve, and its `shift`, the damage by which it leads that curve at time 0.
    """

    readings: Readings
    exponent: float
    nodes: Array  # of the log exponent
    tables: dict[str, Array]
    ends: Array  # how the projections move with each end of the curve
    spectrum: Array  # the variance of the wander along each projection
    wavenumbers: Array  # squared; that variance is divided by 1 + this * wander_length ** 2
    bend_moves: Array  # (bends, MODES, specimens): how the projections move with each
    bend_rates: Array  # (bends, specimens): and the log rates
    used: Array  # 1 where the specimen has enough readings for the projection
    clock: Array  # the time of each end, in units of the time between them
    log_starts: Array  # the reference curves' sizes at time 0
    bases: list[Array]
    residuals: Array  # of every reading, at `exponent`

    @property
    def spare(self) -> Array:
        """The number of each specimen's readings beyond its projections."""
        return np.diff(self.readings.edges) - self.used.sum(axis=0)

    def variances(self, reading_sd: float, wander_sd: float, length: float) -> tuple[float, Array]:
        """Return the variance of a reading's error, and that of each projection."""
        error = reading_sd**2 + FINEST_READING**2
        return error, error + wander_sd**2 * self.spectrum / (1 + self.wavenumbers * length**2)

    def spline(self, name: str) -> Any:
        table = self.tables[name]
        return _spline(self.nodes, table) if len(table) > 1 else lambda _: table[0]

    def arrays(self) -> dict[str, Any]:
        """Return the data of the PyMC model.

        The table has four rows of a cubic's coefficients for each interval between nodes. Its
        columns are, specimen by specimen, the `COLUMNS` and then the projections.
        """
        columns = [self.tables[name][:, None] for name in COLUMNS] + [self.tables["projections"]]
        table = np.concatenate(columns, axis=1).swapaxes(1, 2).reshape(len(self.nodes), -1)
        if len(table) > 1:
            table = _spline(self.nodes, table).c.swapaxes(0, 1).reshape(-1, table.shape[1])
        else:
            table = np.vstack([np.zeros((3, table.size)), table])
        modes = np.array([*self.ends, self.spectrum, self.used, self.wavenumbers, *self.bend_moves])
        slopes = self.readings.drive.slopes[self.readings.drive.segment(self.log_starts)]
        return {
            "exponent_nodes": self.nodes,
            "curve_table": table,
            "curve_modes": modes.swapaxes(1, 2).reshape(len(modes), -1),
            "spare": self.spare,
            "clock": np.vstack([self.clock, self.bend_rates]),
            "log_starts": self.log_starts,
            "start_slopes": slopes + np.zeros_like(self.log_starts),
            "timed": float(self.readings.timed),
            "finest_variance": FINEST_READING**2,
            "log_likelihood_constants": -np.diff(self.readings.edges) * np.log(2 * np.pi) / 2,
        }


def _spline(nodes: Array, table: Array) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(nodes, table)


def reduce_readings(
    readings: Readings, errors: Array, exponent: float, width: float, length: float = 0.0
) -> Reduction:
    """Reduce the readings about themselves less `errors`, this exponent and this length of wander.

    `width` is the standard error of the log exponent, or 0 if it is known.
    """
    smooth, index = readings.less(errors), readings.index
    chords, kernel = Chords.through(smooth), Kernel(readings.drive, exponent)
    top, gains = (values[0] for values in chords.gains(kernel))
    progress = 1 + (kernel.damage(smooth.log_sizes[None])[0] - top[index]) / gains[index]
    elapsed = (smooth.times - chords.times[0][index]) / chords.durations[index]
    log_starts = _log_starts(readings, chords, kernel)
    if readings.timed:
        scales, place = (chords.durations / readings.records)[index], progress
        residuals = errors + scales * (elapsed - progress)
    else:
        scales = gains[index] * np.exp(-readings.log_densities(exponent, smooth.log_sizes)[0])
        residuals, place = errors + scales * (progress - elapsed), elapsed
    clock = chords.times / chords.durations
    damages = top[index] + gains[index] * (place - 1)
    largest = readings.drive.knots[-1]
    waves = wander_basis(kernel, log_starts, readings.log_end, largest, index, damages)
    design = scales[:, None] * np.column_stack([1 - place, place, waves / gains[index, None]])
    nodes = _nodes(exponent, width)
    moves = _moves(smooth, chords, progress, [Kernel(smooth.drive, m) for m in np.exp(nodes)])
    bent, bend_rates = _bend_slopes(smooth, chords, progress, exponent)
    moves = np.vstack([moves * bool(width), bent]) * (scales if readings.timed else 1.0)
    spans = np.maximum(largest - log_starts, 1e-6)
    parts, bases = _project(design, residuals, moves, readings, spans, max(length, 1e-4))
    parts["projections"], parts["bend_moves"] = np.split(parts.pop("moves"), [len(nodes)])
    parts["projections"] += parts.pop("residuals")
    parts["rest"] = np.tile(parts["rest"], (len(nodes), 1))
    tables = _curve_tables(readings, chords, log_starts, exponent, np.exp(nodes))
    return Reduction(
        readings=readings,
        exponent=exponent,
        nodes=nodes,
        tables=tables | {name: parts.pop(name) for name in ("projections", "rest")},
        clock=clock,
        bend_rates=bend_rates,
        log_starts=log_starts,
        bases=bases,
        residuals=residuals,
        **parts,
    )


def _log_starts(readings: Readings, chords: Chords, kernel: Kernel) -> Array:
    if readings.log_start is not None:
        return chords.log_sizes[0]
    top, gains = chords.gains(kernel)
    reached = kernel.log_size(top - gains * chords.times[1] / chords.durations)[0]
    return np.clip(reached, chords.log_sizes[0] - SMALLEST_START, chords.log_sizes.mean(axis=0))


def _nodes(exponent: float, width: float) -> Array:
    """Return log exponents that crowd where the exponent is likely."""
    centre, width = np.log(exponent), min(2 * width, 0.3)
    if not width:
        return np.array([centre])
    low, high = np.arcsinh((np.log(EXPONENTS) - centre) / width)
    return centre + width * np.sinh(np.linspace(low, high, NODES))


def _moves(smooth: Readings, chords: Chords, progress: Array, kernels: list[Kernel]) -> Array:
    """Return how each residual changes under other kernels, while the curves keep their ends."""
    index, moves = smooth.index, np.empty((len(kernels), len(progress)))
    low, high = chords.log_sizes[:, index]
    for row, kernel in enumerate(kernels):
        top, gains = (values[:, index] for values in chords.gains(kernel))
        if smooth.timed:
            moved = 1 + (kernel.damage(smooth.log_sizes[None]) - top) / gains
            moves[row] = progress - np.maximum(moved, -10.0)
        else:
            moved = kernel.log_size(top - gains * (1 - progress.clip(0, 1)))
            moves[row] = smooth.log_sizes.clip(low, high) - moved.clip(low, high)
    return moves


def _bend_slopes(
    smooth: Readings, chords: Chords, progress: Array, exponent: float
) -> tuple[Array, Array]:
    """Return the derivatives of the residuals, and of the curves' log rates, by each bend."""
    bends, kernels = smooth.bends, []
    for name, step in product(smooth.bending, (-STEP, STEP)):
        drive = smooth.form.bent({**bends, name: bends.get(name, 0.0) + step})
        kernels.append(Kernel(drive, exponent))
    moves = _moves(smooth, chords, progress, kernels)
    rates = np.log([chords.gains(k)[1][0] for k in kernels]).reshape(-1, len(smooth.first))
    return (moves[1::2] - moves[::2]) / (2 * STEP), (rates[1::2] - rates[::2]) / (2 * STEP)


def _curve_tables(
    readings: Readings, chords: Chords, log_starts: Array, exponent: float, exponents: Array
) -> dict[str, Array]:
    """Tabulate, as logarithms, how each reference curve depends on the exponent."""
    kernel = Kernel(readings.drive, np.append(exponents, exponent))
    top, gains = chords.gains(kernel)
    log_gains = np.log(np.maximum(gains, 1e-300))

    def steepness(log_sizes: Array) -> Array:
        return log_gains - readings.log_densities(np.append(exponents, exponent), log_sizes)

    tables = {
        "log_rate": log_gains - np.log(chords.durations),
        "log_lead": np.log(np.maximum(top - kernel.damage(log_starts[None]), 1e-300)) - log_gains,
        "log_start_slope": steepness(log_starts),
    }
    for name, log_sizes in zip(("first", "second"), chords.log_sizes, strict=True):
        slopes = steepness(log_sizes) * (not readings.timed)
        tables[f"log_{name}_slope"] = slopes - slopes[-1]
    return {name: table[:-1] for name, table in tables.items()}


def _project(
    design: Array, residuals: Array, moves: Array, readings: Readings, spans: Array, length: float
) -> tuple[dict[str, Array], list[Array]]:
    count, bases = len(readings.first), []
    pinned = int(readings.log_start is not None)  # the first end cannot move
    names = "residuals", "spectrum", "wavenumbers", "used"
    parts: dict[str, Array] = {name: np.zeros((MODES, count)) for name in names}
    parts |= {"moves": np.zeros((len(moves), MODES, count)), "ends": np.zeros((2, MODES, count))}
    parts["rest"] = np.zeros(count)
    for specimen in range(count):
        rows = slice(*readings.edges[specimen : specimen + 2])
        basis, columns = np.linalg.qr(design[rows, pinned:])
        sizes = damping(length / spans[specimen])
        turn = np.linalg.svd(columns[:, -WAVES:] * sizes)[0]
        basis, at = basis @ turn, (..., slice(len(turn)), specimen)
        parts["residuals"][at] = projections = residuals[rows] @ basis
        parts["moves"][at] = moves[:, rows] @ basis
        parts["rest"][specimen] = np.sum((residuals[rows] - basis @ projections) ** 2)
        parts["ends"][pinned:][at] = columns[:, :-WAVES].T @ turn
        powers = (turn.T @ columns[:, -WAVES:]) ** 2
        lost = powers @ (sizes * PHASES / spans[specimen]) ** 2
        parts["spectrum"][at], parts["used"][at] = powers.sum(axis=1), 1.0
        parts["wavenumbers"][at] = lost / (powers @ sizes**2 + 1e-300)
        bases.append(basis)
    return parts, bases
