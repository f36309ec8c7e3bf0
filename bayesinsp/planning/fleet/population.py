"""Decides how many draws, units and quadrature nodes a fleet's figures are worked out with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw, ThresholdDetection, paired
from bayesinsp.planning.fleet.ensemble import FIBONACCI, Ensemble, random_axes, some_draws
from bayesinsp.planning.fleet.ranking import Ranking, tangent
from bayesinsp.planning.fleet.spacing import equal
from bayesinsp.planning.fleet.strata import Strata
from bayesinsp.planning.fleet.sums import Mesh, log_ages

NEGLIGIBLE = 1e-100  # a failure probability whose relative accuracy is not pursued
PILOT_DRAWS = 400
FEWEST_DRAWS = 24
USUAL_PANELS = 130  # of the quadrature over life, with 50 inspections


@dataclass(frozen=True)
class Effort:
    """The most draws, and draws times units, to work with; and the size of the lattice."""

    draws: int
    threshold_rows: int
    curve_rows: int
    units: tuple[int, int]  # the least under one draw of many, for one and two random scores
    known_units: tuple[int, int]  # under a law of one draw
    ages: int  # at which the peak of the hazard is looked for


PLACING = Effort(256, 2_048, 640, (10, 21), (192, 987), 12)  # for optimising the times
SCANNING = Effort(1_024, 12_288, 3_072, (16, 34), (384, 4_181), 12)  # for comparing every count
LISTING = Effort(8_192, 48_000, 12_000, (24, 55), (2_048, 6_765), 32)  # for the first few counts
JUDGING = Effort(16_384, 160_000, 60_000, (24, 89), (2_048, 17_711), 64)  # for the choice


@dataclass(frozen=True, eq=False)
class Sample:
    """The draws that stand for a population, and how to average over them."""

    ensemble: Ensemble
    strata: Strata


class Population:
    """All the paired draws of a growth law and a detection curve."""

    def __init__(self, law: GrowthLaw, detection: DetectionLaw, service_life: float) -> None:
        if not isinstance(law, GrowthLaw):
            raise InputError(
                f"A fleet programme needs a crack growth law, not a {type(law).__name__}. "
                "Give a GrowthLaw, or the law of a growth model's fit."
            )
        if not isinstance(detection, DetectionLaw):
            raise InputError(
                f"detection is a {type(detection).__name__}. Give a detection curve, such as "
                "ThresholdDetection(size), or the law of a detection model's fit."
            )
        self.law, self.detection = law, detection
        if detection.draws > 1:
            self.law, self.detection = paired(law, detection)
        self.service_life = service_life
        self.axes = random_axes(law)
        self._ranking = Ranking(self.law, self.detection)

    def sample(self, effort: Effort, edges: Array, figure: str = "failure_rate") -> Sample:
        """Return the draws to work with, chosen for this figure of programmes like `edges`."""
        units, mesh, rows = self.units(effort), self.mesh, self._rows(effort, edges, figure)
        if effort in (PLACING, SCANNING) and self.law.draws > 1 and units * FEWEST_DRAWS > rows:
            units = min(units, effort.units[len(self.axes) - 1])
        most = int(np.clip(rows // units, FEWEST_DRAWS, effort.draws))
        if self.law.draws <= most:
            strata = Strata.whole(self.law)
        else:
            risk = self._ranking.rough(edges)
            piloted = effort in (LISTING, JUDGING) and 2 * most > PILOT_DRAWS
            if piloted and len(self._ranking.coordinates) > 1:
                risk = self._piloted(risk, edges, figure)
            strata = Strata.ranked(self.law, risk, most)
        ensemble = self._ensemble(strata.index, units, mesh)
        ensemble = replace(ensemble, ages=512 if self.law.draws * units == 1 else effort.ages)
        return Sample(ensemble, strata)

    def units(self, effort: Effort) -> int:
        """Return the size of the lattice; it grows as the rate's own scatter smooths less."""
        dimensions = len(self.axes)
        if dimensions == 0:
            return 1
        if self.law.draws == 1:
            count = effort.known_units[dimensions - 1]
            if self.mesh is not None:
                count //= 2 * self.mesh.fineness
        else:
            count = effort.units[dimensions - 1]
            count = int(count * np.clip(self._sharpness / 3**dimensions, 1, 4))
        return count if dimensions == 1 else min(FIBONACCI, key=lambda size: abs(size - count))

    def quadrature_error(self, sample: Sample, edges: Array) -> float:
        """Return the relative change in the failure rate under another, or a finer, rule."""
        ensemble, index = sample.ensemble, sample.strata.index
        if self.law.draws == 1 and self.axes:
            fewer = round(ensemble.units * (np.sqrt(5) - 1) / 2)
            other = replace(ensemble, units=fewer, mesh=_finer(ensemble.mesh))
            return _difference(ensemble, other, [edges], np.ones(1))
        if ensemble.mesh is None:
            return 0.0
        some = slice(None, None, -(-len(index) // 24))
        few = self._ensemble(index[some], self.units(PLACING), ensemble.mesh)
        finer = replace(few, mesh=_finer(ensemble.mesh))
        return _difference(few, finer, [edges], sample.strata.weights[some])

    @cached_property
    def window(self) -> float:
        """ln(life / age at which half of the cracks are found), for a typical unit."""
        cohort = replace(self._few.law.cohort(), log_stop_size=np.full((1, 1), np.inf))
        seen = cohort.damage_to(self._few.detection.size_at(0.5))
        windows = log_ages(cohort.span, np.zeros(1)) - log_ages(seen, np.zeros(1))
        return float(np.clip(np.median(windows), 1e-3, 10.0))

    @cached_property
    def mesh(self) -> Mesh | None:
        """The first of ever finer rules over the rate that agrees with the next."""
        if isinstance(self.detection, ThresholdDetection):
            return None
        spread = float(np.median(self._few.law.cohort().rate_spread))
        mesh = Mesh(float(np.clip(1.5 * spread, 0.08, 0.25)), self.window)
        tolerance = 1e-4 if self.law.draws == 1 else 2e-3
        finest = 16 if self.law.draws == 1 and not self.axes else 4 if len(self.axes) < 2 else 2
        programmes = [equal(self.service_life, count) for count in (3, 12)]
        few = replace(self._few, mesh=mesh)
        while mesh.fineness < finest:
            finer = replace(few, mesh=_finer(mesh))
            if _difference(few, finer, programmes, np.ones(few.law.draws)) < tolerance:
                break
            few, mesh = finer, replace(mesh, fineness=2 * mesh.fineness)
        return mesh

    def _rows(self, effort: Effort, edges: Array, figure: str) -> int:
        """Return how many draws times units the effort buys; fewer where each costs more."""
        share = min(1.0, 16 / len(edges)) if effort is JUDGING else 1.0
        if self.mesh is None:
            return int(share * effort.threshold_rows)
        panels = len(self.mesh.breaks(np.log(equal(self.service_life, 50)[1:])))
        if figure == "peak_hazard" and effort is SCANNING:
            share /= 2
        return int(share * effort.curve_rows * min(1.0, USUAL_PANELS / panels))

    def _piloted(self, rough: Array, edges: Array, figure: str) -> Array:
        pilot = Strata.ranked(self.law, rough, PILOT_DRAWS)
        ensemble = self._ensemble(pilot.index, self.units(SCANNING), self.mesh)
        risks = ensemble.figures([edges], hazard=figure == "peak_hazard")[figure][:, 0]
        return self._ranking.improved(rough, pilot, risks)

    def _ensemble(self, index: Any, units: int, mesh: Mesh | None) -> Ensemble:
        detection = some_draws(self.detection, index)
        return Ensemble(self.law.take(index), detection, units, mesh, shifted=self.law.draws > 1)

    @cached_property
    def _few(self) -> Ensemble:
        count = min(self.law.draws, 12)
        index = np.searchsorted(np.cumsum(self.law.shares), (np.arange(count) + 0.5) / count)
        return self._ensemble(index, (1, 10, 21)[len(self.axes)], None)

    @cached_property
    def _sharpness(self) -> float:
        """The product, over a unit's scores, of how many of the rate's spreads each moves life."""
        _, moves, spread, _ = tangent(self._few.law, self._few.detection)
        return float(np.median(np.hypot(1.0, moves / spread[:, None]).prod(axis=1)))


def _finer(mesh: Mesh | None) -> Mesh | None:
    return None if mesh is None else replace(mesh, fineness=2 * mesh.fineness)


def _difference(one: Ensemble, other: Ensemble, programmes: list[Array], weights: Array) -> float:
    first, second = (weights @ e.figures(programmes)["failure_rate"] for e in (one, other))
    floor = NEGLIGIBLE * weights.sum() / programmes[0][-1]
    return float(np.max(np.abs(first - second) / np.maximum(second, floor)))
