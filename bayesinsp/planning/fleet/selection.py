"""Decides how many draws, units and cells a fleet's criteria are worked out with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.integration.estimate import Averager
from bayesinsp.integration.intervals import Mesh
from bayesinsp.integration.strata import Ranking, coordinates
from bayesinsp.laws.growth.base import CrackLaw, checked_law
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.criteria import Rewards
from bayesinsp.planning.fleet.ensemble import Ensemble
from bayesinsp.planning.fleet.spacing import equal

NEGLIGIBLE = 1e-100  # a failure probability whose relative accuracy is not pursued
PILOT_DRAWS = 400
FEWEST_DRAWS = 24
FIRST_SHARE, CLOSE = 0.25, 0.0025  # of a budget, and the error of the choice at which that will do
USUAL_CELLS = 130  # with 50 inspections


@dataclass(frozen=True)
class Budget:
    """The most draws, and draws times units, to work with; and the size of the lattice."""

    draws: int
    threshold_rows: int
    curve_rows: int
    units: tuple[int, int]  # the least under one draw of many, for one score and for more
    known_units: tuple[int, int]  # under a law of one draw
    ages: int  # at which the peak of the hazard is looked for


PLACING = Budget(256, 2_048, 640, (12, 21), (192, 987), 12)  # for optimising the times
SCANNING = Budget(1_024, 8_192, 2_048, (16, 34), (384, 2_584), 12)  # for comparing every count
LISTING = Budget(4_096, 32_000, 8_000, (24, 55), (2_048, 6_765), 32)  # for the first few counts
DRAWING = Budget(2_048, 24_000, 6_000, (24, 55), (2_048, 6_765), 32)  # for the hazard curve
JUDGING = Budget(16_384, 160_000, 60_000, (32, 89), (2_048, 17_711), 64)  # for the choice


@dataclass(frozen=True, eq=False)
class Selection:
    """The draws that stand for a fleet's, and how to average over them."""

    ensemble: Ensemble
    average: Averager

    @property
    def weights(self) -> Array:
        return self.average.strata.weights


class Fleet:
    """All the paired draws of a growth law and a detection curve."""

    def __init__(self, law: CrackLaw, detection: DetectionLaw, service_life: float) -> None:
        self.law = checked_law(law, detection, "A fleet programme")
        self.service_life, self.axes = service_life, min(law.dimensions - 1, 2)
        self._ranking = Ranking(self.law, service_life * np.array([1 / 8, 1 / 3, 1]))

    def select(
        self,
        budget: Budget,
        edges: Array,
        name: str = "failure_rate",
        rewards: Rewards | None = None,
    ) -> Selection:
        """Return the draws to work with, chosen for this criterion of programmes like `edges`."""
        units, rows, ranking = self.units(budget), self._rows(budget, edges, name), self._ranking
        if budget in (PLACING, SCANNING) and self.law.draws > 1 and units * FEWEST_DRAWS > rows:
            units = min(units, budget.units[self.axes - 1])
        most = int(np.clip(rows // units, FEWEST_DRAWS, budget.draws))
        first = max(int(FIRST_SHARE * most), PILOT_DRAWS // 2) if budget is JUDGING else most
        piloted = budget in (LISTING, JUDGING) and PILOT_DRAWS / 2 < most < self.law.draws
        if piloted and coordinates(self.law):
            pilot = ranking.strata(PILOT_DRAWS)
            ensemble = self._ensemble(self.law.take(pilot.index), self.units(SCANNING))
            ranking = ranking.bent(pilot, ensemble.criteria([edges], also=[name])[name][:, 0])

        mesh = self.mesh
        if mesh and budget is SCANNING and most < min(self.law.draws, PILOT_DRAWS / 2):
            mesh = replace(mesh, fineness=-(-mesh.fineness // 2))  # so few draws err far more

        def chosen(draws: int) -> Selection:
            strata = ranking.strata(draws)
            ensemble = self._ensemble(self.law.take(strata.index), units)
            ages = 512 if self.law.draws * units == 1 else budget.ages
            return Selection(replace(ensemble, ages=ages, mesh=mesh), Averager(strata))

        # Without a lattice's noise, the error of few strata would not cover their slight bias.
        if units > 1 and 2 * first < min(most, self.law.draws):
            trial = chosen(first)
            values = trial.ensemble.criteria([edges], rewards, [name], keep=True)[name][:, 0]
            if (found := trial.average(values)).choice_error <= CLOSE * found.mean:
                return trial
        return chosen(most)

    def units(self, budget: Budget) -> int:
        """Return the size of the lattice: more where the pace smooths less, or draws are few."""
        if self.axes == 0:
            return 1
        alone = budget.known_units[self.axes - 1] // (2 * self.mesh.fineness if self.mesh else 1)
        if self.law.dearness > 1:
            alone = max(
                alone // self.law.dearness // (1 + 2 * self.law.scatter.slight), budget.units[1]
            )
        if (draws := self.law.draws) == 1:
            return alone
        sharpness = self.law.scatter.sharpness / 4**self.axes
        least = budget.units[0 if self.law.scatter.slight else self.axes - 1] * np.clip(
            sharpness, 1, 4
        )
        rows = budget.curve_rows if self.mesh else budget.threshold_rows
        return int(max(least, min(alone / draws**0.5, rows / draws / 2)))

    def quadrature_error(self, selection: Selection, edges: Array) -> float:
        """Return the relative change in the failure rate under another, or a finer, rule."""
        ensemble, finer = selection.ensemble, self.mesh and self.mesh.finer()
        if self.law.draws == 1 and self.axes:
            other = replace(ensemble, units=round(0.618 * ensemble.units), mesh=finer)
            return _difference(ensemble, other, [edges], np.ones(1))
        if finer is None:
            return 0.0
        some = slice(None, None, -(-ensemble.law.draws // 24))
        few = self._ensemble(ensemble.law.take(some), self.units(PLACING))
        return _difference(few, replace(few, mesh=finer), [edges], selection.weights[some])

    @cached_property
    def window(self) -> float:
        """ln(life / age at which half of the cracks are found), for a typical unit that fails."""
        paths, detection = self._few.units(16, np.random.default_rng(0)), self._few.detection
        assert detection is not None
        lives = np.where(np.isfinite(paths.lives), paths.lives, 0.0)
        windows, seen = np.full(lives.shape, 10.0), detection.size_within(0.5)
        for step in 5.0 / 2 ** np.arange(40):
            windows -= step * (paths.size_at(lives * np.exp(step - windows)) < seen)
        return float(max(np.median(windows[lives > 0]), 1e-3)) if lives.any() else 1.0

    @cached_property
    def mesh(self) -> Mesh | None:
        """The first of ever finer rules over the pace that agrees with the next."""
        few = self._few
        assert few.detection is not None
        if few.detection.threshold() is not None:
            return None
        cohort = few.cohort()
        with np.errstate(all="ignore"):
            spreads = -np.diff(np.log(cohort.paths_at(np.array([0.0, 1.0])).lives))
        spread = float(np.median(np.nan_to_num(spreads, nan=0.1)))
        mesh = Mesh(float(np.clip(1.5 * spread, 0.08, 0.25)), self.window)
        tolerance = 1e-4 if self.law.draws == 1 else 2e-3
        finest = 16 if self.law.draws == 1 and not self.axes else 4 if self.axes < 2 else 2
        programmes = [equal(self.service_life, count) for count in (3, 12)]
        ensemble = Ensemble(few, (1, 12, 21)[self.axes], mesh, shifted=self.law.draws > 1)
        while mesh.fineness < finest:
            finer = replace(ensemble, mesh=mesh.finer())
            if _difference(ensemble, finer, programmes, np.ones(few.draws)) < tolerance:
                break
            ensemble, mesh = finer, mesh.finer()
        return mesh

    def _rows(self, budget: Budget, edges: Array, name: str) -> int:
        """Return how many draws times units the budget buys; fewer where each costs more."""
        share = min(1.0, 16 / len(edges)) if budget is JUDGING else 1.0
        if self.mesh is None:
            return int(share * budget.threshold_rows)
        cells = len(self.mesh.breaks(np.log(equal(self.service_life, 50)[1:])))
        if name == "peak_hazard" and budget is SCANNING:
            share /= 2
        return int(share * budget.curve_rows * min(1.0, USUAL_CELLS / cells))

    def _ensemble(self, law: CrackLaw, units: int) -> Ensemble:
        return Ensemble(law, units, self.mesh, shifted=self.law.draws > 1)

    @cached_property
    def _few(self) -> CrackLaw:
        return self.law.thinned(min(self.law.draws, 12))


def _difference(one: Ensemble, other: Ensemble, programmes: list[Array], weights: Array) -> float:
    first, second = (weights @ e.criteria(programmes)["failure_rate"] for e in (one, other))
    floor = NEGLIGIBLE * weights.sum() / programmes[0][-1]
    return float(np.max(np.abs(first - second) / np.maximum(second, floor)))
