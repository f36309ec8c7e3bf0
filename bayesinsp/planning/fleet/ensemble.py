"""The sums of any programme under each of some draws, worked out in blocks of bounded size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.figures import Rewards, figures, hazard_ages
from bayesinsp.planning.fleet.sums import TABLE_POINTS, CurveCracks, Mesh, Sums, ThresholdCracks

FIBONACCI = (13, 21, 34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181, 6765, 10946, 17711)
WIDENING = {1: 2.5, 2: 2.2}  # of the lattice's normal distribution, by its number of dimensions
KEPT_VALUES = 4_000_000  # the most that an ensemble keeps from one programme to the next
HALVINGS = 12  # in the search for the score from which cracks grow

Cracks = ThresholdCracks | CurveCracks
Block = list[tuple[Cracks, Array]]  # parts of the lattice, with weights as (draws, units)


def random_axes(law: GrowthLaw) -> list[int]:
    """Return which of a unit's initial size (0) and stress (1) scatter."""
    load = law.form.load
    random = (law.form.initial != "constant", load is not None and load.stress_cov > 0)
    return [axis for axis in (0, 1) if random[axis]]


def some_draws(detection: DetectionLaw, index: Any) -> DetectionLaw:
    """Return the part of a curve that is paired with these draws; a fixed one serves them all."""
    return detection.take(index) if detection.draws > 1 else detection


def lattice(law: GrowthLaw, units: int, shifts: Array, stepped: int | None) -> tuple[Array, Array]:
    """Return normal scores (2, shifts, units) and weights (shifts, units) of a lattice rule.

    The points are spread as a wider normal distribution and weighted back, which reaches far into
    the tails. With a uniformly random shift, (2, shifts), the rule is unbiased even at a kink.
    Along the `stepped` axis, the points gather at the step of a stress intensity threshold.
    """
    axes, points = random_axes(law), np.full((2, shifts.shape[1], units), 0.5)
    if not axes:
        return np.zeros(points.shape), np.ones(points.shape[1:])
    steps, widening = (1, round(units * (np.sqrt(5) - 1) / 2)), WIDENING[len(axes)]
    for axis, step, shift in zip(axes, steps, shifts, strict=False):
        points[axis] = (np.arange(units) * step % units + shift[:, None]) / units % 1
    weights = np.ones(points.shape[1:])
    if stepped is not None:
        moved, weights = _gathered(points[stepped], _step(law, points, stepped))
        points = np.array(np.broadcast_to(points, (2, *moved.shape)))
        points[stepped] = moved
    scores = _scores(points, widening)
    weights *= np.exp(-(scores**2).sum(axis=0) * (1 - widening**-2) / 2)
    return scores, weights / weights.sum(axis=1, keepdims=True)


def stepped_axis(law: GrowthLaw) -> int | None:
    """Return the axis that most decides whether a crack grows, if some cracks may not."""
    axes, load = random_axes(law), law.form.load
    if not axes or load is None or not load.threshold > 0:
        return None
    some, centre = law.take(slice(None, None, -(-law.draws // 16))), np.full((2, 1, 1), 0.5)
    return min(axes, key=lambda axis: np.abs(_step(some, centre, axis) - 0.5).mean())


def _scores(points: Array, widening: float) -> Array:
    return widening * special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))


def _step(law: GrowthLaw, points: Array, axis: int) -> Array:
    """Return where, along an axis through each point, cracks start to grow on to failure."""
    widening = WIDENING[len(random_axes(law))]
    scores, place = list(_scores(points, widening)), np.full(points.shape[1:], 0.5)
    stride = -0.25 if axis == 0 and law.form.initial == "span" else 0.25  # towards more growth
    for halving in range(HALVINGS):
        scores[axis] = _scores(place, widening)
        cohort = law.cohort(*scores)
        stops = cohort.log_stop_size < cohort.log_failure_size
        place = place + np.where(stops, stride, -stride) / 2**halving
    return place


def _gathered(points: Array, step: Array) -> tuple[Array, Array]:
    """Return points drawn towards a step, and weights that vanish there and so smooth it away."""
    side = np.where(points < step, -step, 1 - step)
    part = (points - step) / side
    return step + side * part**2 * (2 - part), part * (4 - 3 * part)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Paired draws of a growth law and a detection curve, each with a lattice of `units`."""

    law: GrowthLaw
    detection: DetectionLaw
    units: int
    mesh: Mesh | None  # None for a threshold, which needs no quadrature over the rate
    shifted: bool = False  # gives each draw its own lattice, so that their errors average out
    ages: int = 48  # at which the peak of the hazard is looked for

    def figures(
        self, programmes: Sequence[Array], rewards: Rewards | None = None, *, hazard: bool = False
    ) -> dict[str, Array]:
        """Return each figure as (draws, programmes); a programme is its intervals' edges."""
        ages = [hazard_ages(edges, self.ages) if hazard else None for edges in programmes]
        values: dict[str, Array] = {}
        for rows, block in self._blocks():
            for column, edges in enumerate(programmes):
                for name, value in figures(
                    _sums(block, edges, ages[column]), edges, rewards
                ).items():
                    if name not in values:
                        values[name] = np.empty((self.law.draws, len(programmes)))
                    values[name][rows, column] = value
        return values

    def sums(self, edges: Array, ages: Array) -> Sums:
        """Return all the sums of one programme, with the draws on the last axis."""
        parts = [_sums(block, edges, ages, with_found=True) for _, block in self._blocks()]
        return Sums(*(np.hstack([getattr(part, f.name) for part in parts]) for f in fields(Sums)))

    def uninspected(self, ages: Array, weights: Array) -> Array:
        """Return the mean probability that a unit which is never inspected fails by each age."""
        total = np.zeros(len(ages))
        for rows, block in self._blocks():
            for cracks, shares in block:
                total += cracks.ended(ages) @ (weights[rows, None] * shares).ravel()
        return total

    def _blocks(self) -> Iterator[tuple[slice, Block]]:
        width = 4 if self.mesh is None else 2 * TABLE_POINTS * self.mesh.fineness
        small = self.law.draws * self.units * width <= KEPT_VALUES
        return iter(self._kept) if small else self._build()

    @cached_property
    def _kept(self) -> list[tuple[slice, Block]]:
        return list(self._build())

    def _build(self) -> Iterator[tuple[slice, Block]]:
        most = 2048 if self.mesh is None else max(32, 384 // self.mesh.fineness)
        step, axes = max(1, most // self.units), random_axes(self.law)
        shifts = np.full((2, 1), 0.5)
        rng, stepped = np.random.default_rng(0), stepped_axis(self.law)
        for start in range(0, self.law.draws, step):
            rows = slice(start, start + step)
            law = self.law.take(rows)
            detection = some_draws(self.detection, rows)
            if self.shifted and axes:
                shifts = rng.random((law.draws, 2)).T * [[1], [self.units]]
            scores, weights = lattice(law, self.units, shifts, stepped)
            weights = np.broadcast_to(weights, (law.draws, self.units))
            parts = [slice(unit, unit + most) for unit in range(0, self.units, most)]
            yield (
                rows,
                [(self._cracks(law, detection, scores[..., p]), weights[:, p]) for p in parts],
            )

    def _cracks(self, law: GrowthLaw, detection: DetectionLaw, scores: Array) -> Cracks:
        cohort, shape = law.cohort(*scores), (law.draws, scores.shape[2])
        if self.mesh is None:
            return ThresholdCracks.of(cohort, detection.size_at(0.5), shape)
        return CurveCracks.of(cohort, detection, self.mesh, shape)


def _sums(block: Block, edges: Array, ages: Array | None, with_found: bool = False) -> Sums:
    """Return the sums for each draw of a block, averaged over its units."""
    if block[0][1].shape[1] == 1:
        return block[0][0].sums(edges, ages, with_found)
    totals: dict[str, Any] = {}
    for cracks, weights in block:
        for name, values in vars(cracks.sums(edges, ages, with_found)).items():
            if values is not None:
                part = np.einsum("kdu,du->kd", values.reshape(-1, *weights.shape), weights)
                totals[name] = totals.get(name, 0.0) + part
    return Sums(**totals)
