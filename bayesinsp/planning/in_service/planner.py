"""When the units in service are due, given each one's own records."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.errors import TrustWarning, check_positive, check_probability
from bayesinsp.core.result import TARGET_ERROR
from bayesinsp.data import Findings, as_findings
from bayesinsp.integration.strata import Ranking
from bayesinsp.laws.base import LifeLaw
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.service.curve import informed
from bayesinsp.likelihoods.service.histories import CRACKED, IN_SERVICE, Histories
from bayesinsp.likelihoods.service.severity import spells_under
from bayesinsp.likelihoods.service.spells import check_possible
from bayesinsp.planning.in_service.curves import BATCHES, Sweep, level_of
from bayesinsp.planning.in_service.plan import LIFE_PROBABILITIES, UNIT_FIGURES, ServicePlan

FIRST_COST, MOST_COST = 1e8, 1e9  # values worked on, over all the draws
PILOT_DRAWS, FEWEST_DRAWS, ENOUGH_DRAWS, MOST_DRAWS = 16, 64, 250, 1_000_000
POINTS = 30  # about how many intervals one sweep takes
FIRST_GRID = np.array(
    [-30, -20, -14, -10, -7, -5, -3.5, -2.2, -1.2, -0.5, 0, 0.6, 1.5, 3, 6, 14, 30]
)


def service_plan(
    law: LifeLaw,
    findings: Any,
    detection: DetectionLaw | None = None,
    *,
    reliability: float,
    service_life: float | None = None,
    size_sd: float | None = None,
) -> ServicePlan:
    """Return how long the fleet, and each unit, may run from its last record.

    The fleet's interval is the root Δ of E[Π R_i(Δ)] = reliability, over the draws. R_i is the
    probability that unit i, given its records, lasts a further Δ; the product is over the units in
    service.

    Parameters
    ----------
    law
        A known law, or the posterior that `update` gave for the same findings.
    findings
        `Findings`, a file or a DataFrame.
    detection
        The curve that a growth law needs. The findings inform an uncertain one.
    reliability
        The probability of no failure before the next inspection; under a lifetime law, of no crack.
    service_life
        A total time in service, up to which each unit's risk is reported.
    size_sd
        The standard deviation of a measured size, if any was measured.

    Examples
    --------
    >>> from bayesinsp.laws.lifetime import Weibull
    >>> records = {"unit": ["A", "B"], "time": [900, 1200], "result": ["clear", "clear"]}
    >>> round(service_plan(Weibull(2000, 4), records, reliability=0.95).next_interval)
    75
    """
    check_probability("reliability", reliability)
    if service_life is not None:
        check_positive("service_life", service_life)
    histories = Histories.of(as_findings(findings))
    likelihood = spells_under(law, histories.spells, size_sd)
    with progress.task("Planning the units in service"), np.errstate(under="ignore"):
        if isinstance(law, CrackLaw):
            histories.check_inspections(detection, law.critical_size, size_sd)
            assert detection is not None
            law = informed(law, detection, histories, size_sd)
            pilot = law.at_most(4 * PILOT_DRAWS)
            check_possible(histories, likelihood.log_likelihood(pilot))
        else:
            histories.lifetimes()
        plan = _Search(law, histories, size_sd, reliability, service_life).best(law)
    for message in (*plan.doubts, *plan.notes):
        warnings.warn(message, UserWarning if message in plan.notes else TrustWarning, stacklevel=2)
    return plan


def _untested(law: LifeLaw, findings: Findings, size_sd: float | None) -> tuple[str, ...]:
    if not isinstance(law, CrackLaw) or law.tested_sizes is None:
        return ()
    (low, high), margin = law.tested_sizes, 2 * (size_sd or 0.0)
    outside = (findings.size < low - margin) | (findings.size > high + margin)
    if not (rows := np.flatnonzero(outside & (findings.result != "failed"))).size:
        return ()
    return (
        f"{findings.place(*rows)}: the size lies outside those that were tested, {low:.3g} to "
        f"{high:.3g}, so its forecast rests on the law's form and not on the tests.",
    )


class _Search:
    """Units with the same history and the same life left are one case, worked out once."""

    def __init__(
        self,
        law: LifeLaw,
        histories: Histories,
        size_sd: float | None,
        reliability: float,
        service_life: float | None,
    ) -> None:
        self.histories, self.reliability, self.service_life = histories, reliability, service_life
        self.statuses = np.array(histories.statuses)
        self.planned = self.statuses == IN_SERVICE
        if isinstance(law, CrackLaw):
            self.planned |= self.statuses == CRACKED
        left = np.maximum((service_life or 0.0) - histories.times, 0.0)
        keys = np.column_stack([histories.current, left])[self.planned]
        cases, case = np.unique(keys, axis=0, return_inverse=True)
        self.case, self.left = case.ravel(), cases[:, 1:]
        self.counts = np.bincount(self.case, self.statuses[self.planned] == IN_SERVICE)
        self.spells = spells_under(law, [histories.spells[int(i)] for i in cases[:, 0]], size_sd)
        self.wanted = level_of(np.array([1 - reliability, *LIFE_PROBABILITIES]))

    def best(self, law: LifeLaw) -> ServicePlan:
        """Place the grids with a few draws; then use as many as precision needs and time allows."""
        if not self.planned.any():
            return self._plan(law, None)
        first = np.log(np.clip(law.typical_life(), 1e-200, 1e200)) + FIRST_GRID
        self.grids = np.tile(first, (len(self.counts), 1)), first
        if law.exact:
            return self._plan(law, self._settled(law, 2, 12))
        pilot = self._settled(law.at_most(PILOT_DRAWS), 2, 6)
        some = partial(Ranking(law, self._deciding_ages(pilot)).standing, runs=BATCHES)
        cost = self.spells.cost(law, POINTS)
        first = min(max(FIRST_COST / cost, FEWEST_DRAWS), MOST_DRAWS, law.draws)
        if (used := some(max(first / 10, 2 * PILOT_DRAWS))) is not law:
            plan = self._plan(used, self._settled(used, 1, 6))
            if used.draws >= ENOUGH_DRAWS and _worst_error(plan) <= TARGET_ERROR:
                return plan
        used = some(first)
        plan = self._plan(used, self._settled(used, 1, 3))
        needed = 1.3 * used.draws * (plan.relative_error / TARGET_ERROR) ** 2
        more = min(needed, MOST_COST / cost, MOST_DRAWS, law.draws)
        if plan.relative_error > TARGET_ERROR and more > 1.2 * used.draws:
            used = some(more)
            plan = self._plan(used, self._settled(used, 1, 2))
        return plan

    def _deciding_ages(self, pilot: Sweep) -> Array:
        """Return the ages at which the units are due, and at which the oldest leaves service."""
        ages = np.array([spell.end for spell in self.spells.spells])
        due = ages + pilot.own_intervals(self.wanted[:1])[0][:, 0]
        marks = [due.min(), np.median(due), (ages + self.left[:, 0]).max()]
        return np.clip(marks, 1e-200, 1e200)

    def _settled(self, law: LifeLaw, least: int, most: int) -> Sweep:
        for passes in range(1, most + 1):
            sweep = Sweep.of(law, self.spells, self.counts, *self.grids, self.left)
            self.grids = sweep.next_grids(self.wanted[0])
            if passes >= least and sweep.settled(self.wanted):
                break
        return sweep

    def _plan(self, law: LifeLaw, sweep: Sweep | None) -> ServicePlan:
        histories = self.histories
        figures = {name: np.full(len(self.statuses), np.nan) for name in UNIT_FIGURES}
        interval = error = survival = None
        if sweep is not None:
            if self.counts.any():
                interval, error = sweep.fleet_interval(self.wanted[0])
                survival = np.exp(_read(sweep.fleet_grid, sweep.draw_log_survival, interval))
            found = _unit_figures(sweep, self.wanted, interval, self.service_life)
            for name, values in found.items():
                figures[name][self.planned] = values[self.case]
        return ServicePlan(
            law=law,
            reliability=self.reliability,
            service_life=self.service_life,
            next_interval=interval,
            next_interval_error=error,
            units=histories.findings.units,
            statuses=tuple(self.statuses.tolist()),
            times=frozen(histories.times),
            ages=frozen([histories.spells[at].end for at in histories.current]),
            figures={name: frozen(values) for name, values in figures.items()},
            notes=_untested(law, histories.findings, self.spells.size_sd),
            _draw_survival=survival,
            _spells=tuple(histories.spells[at] for at in histories.current),
            _size_sd=self.spells.size_sd,
        )


def _worst_error(plan: ServicePlan) -> float:
    """Return the plan's own relative error, or that of any unit's due time or remaining life."""
    names = ("next_interval", "remaining_life_lower", "remaining_life")
    with np.errstate(all="ignore"):
        errors = [plan.figures[f"{name}_error"] / plan.figures[name] for name in names]
    return max(plan.relative_error, float(np.nan_to_num(errors).max()))


def _read(grid: Array, log_survivals: Array, interval: float) -> Array:
    """Interpolate log survivals, (..., points), at one interval."""
    with np.errstate(divide="ignore"):
        place = float(np.interp(np.log(interval), grid, np.arange(len(grid))))
    cell = min(int(place), len(grid) - 2)
    low, high = (np.log(np.maximum(-log_survivals[..., at], 1e-300)) for at in (cell, cell + 1))
    return -np.exp(low + (place - cell) * (high - low))


def _unit_figures(
    sweep: Sweep, wanted: Array, interval: float | None, service_life: float | None
) -> dict[str, Array]:
    names = ("next_interval", "remaining_life_lower", "remaining_life", "remaining_life_upper")
    values, errors = sweep.own_intervals(wanted)
    estimates = {name: (values[:, at], errors[:, at]) for at, name in enumerate(names)}
    if service_life is not None:
        estimates["failure_probability"] = sweep.estimate(sweep.fixed[..., 0])
    if interval is not None:

        def within(failed: Array) -> Array:
            logs = np.log1p(-np.minimum(failed, 1 - 1e-16))
            return -np.expm1(_read(sweep.fleet_grid, logs, interval))

        estimates["interval_probability"] = sweep.estimate(sweep.common, within)
    return {
        f"{name}{suffix}": part
        for name, pair in estimates.items()
        for suffix, part in zip(("", "_error"), pair, strict=True)
    }
