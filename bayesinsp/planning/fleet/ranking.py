"""Cheap guesses at each draw's risk. They only decide which draws are worked out in full."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.laws.growth.geometry import TableGeometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.ensemble import random_axes, some_draws
from bayesinsp.planning.fleet.strata import Strata
from bayesinsp.planning.fleet.sums import ThresholdCracks, log_ages

KNOTS = 24  # of a geometry, where each draw needs a kernel of its own
INTERVALS = 64  # the most that a guess looks at
DEPTH = 20.0  # log risks further than this under the mean are all alike


class Ranking:
    """Guesses for paired draws of a growth law and a detection curve."""

    def __init__(self, law: GrowthLaw, detection: DetectionLaw) -> None:
        self.law, self.detection = law, detection

    def rough(self, edges: Array) -> Array:
        """Return the failure probability of one unit that has all the scatter in its rate."""
        edges = np.append(edges[:-1][:INTERVALS], edges[-1])
        return np.concatenate([part.failures(edges).sum(axis=0) for part in self._units])

    def improved(self, rough: Array, pilot: Strata, risks: Array) -> Array:
        """Return a quadratic in the parameters and the rough guess, fitted to a pilot's `risks`."""
        if not pilot.mean(risks) > 0:
            return rough
        guess = _logs(rough, self.law.shares)
        columns = np.column_stack([*self.coordinates, guess])
        chosen, target = columns[pilot.index], _logs(risks, pilot.weights)
        centre, scale = chosen.mean(axis=0), chosen.std(axis=0) + 1e-12
        shares = pilot.weights * np.exp(target)
        weights = np.sqrt(shares / shares.sum() + 0.01 / len(shares))
        design = _quadratic((chosen - centre) / scale) * weights[:, None]
        fitted = np.linalg.lstsq(design, target * weights, rcond=1e-7)[0]
        parts = blocks(len(columns), design.shape[1])
        logs = np.concatenate([_quadratic((columns[p] - centre) / scale) @ fitted for p in parts])
        return np.exp(np.minimum(logs, target.max() + 1) - target.max())

    @cached_property
    def coordinates(self) -> list[Array]:
        """The parameters that vary between draws; the logarithms of positive ones."""
        laws = (self.law, self.detection)
        varying = [v for law in laws for name, v in law.parameters.items() if law.varies(name)]
        return [np.log(values) if values.min() > 0 else values for values in varying]

    @cached_property
    def _units(self) -> list[ThresholdCracks]:
        law, parts = _with_simple_geometry(self.law), []
        for rows, part in law.blocks(2 * KNOTS):
            log_life, moves, spread, window = tangent(part, some_draws(self.detection, rows))
            spread = np.sqrt(spread**2 + (moves**2).sum(axis=1))
            noise = law.form.rate_scatter.noise
            parts.append(ThresholdCracks(log_life, spread, noise, log_life - window))
        return parts


def tangent(law: GrowthLaw, detection: DetectionLaw) -> tuple[Array, Array, Array, Array]:
    """Return a linear model of log life for each draw.

    Its parts are the centre, the slope in each of a unit's two scores, the rate's spread, and the
    log ratio of life to the age from which detection is likely.
    """
    scores = ([1.0, 2.0, 1.0], [1.0, 1.0, 2.0]) if random_axes(law) else (0.0, 0.0)
    cohort = replace(law.cohort(*scores), log_stop_size=np.full((1, 1), np.inf))
    lives, seen, spread = (
        np.broadcast_to(values, (law.draws, 3))
        for values in (
            np.maximum(log_ages(cohort.span, cohort.rate_location), -50.0),
            log_ages(cohort.damage_to(detection.size_at(0.7)), cohort.rate_location),
            cohort.rate_spread,
        )
    )
    moves = np.clip(lives[:, 1:] - lives[:, :1], -3.0, 3.0)
    return lives[:, 0] - moves.sum(axis=1), moves, spread[:, 0], lives[:, 0] - seen[:, 0]


def _with_simple_geometry(law: GrowthLaw) -> GrowthLaw:
    form = law.form
    knots = form.drive.knots
    if len(knots) <= KNOTS or not callable(form.geometry) or not law.varies("exponent"):
        return law
    some = np.linspace(0, len(knots) - 1, KNOTS).astype(int)
    sizes = np.exp(knots[some])
    factors = np.exp(form.drive.levels[some]) / form.kinetics.force(sizes)
    simple = replace(form, geometry=TableGeometry(list(sizes), list(factors)))
    return GrowthLaw.from_form(simple, law.parameters)


def _logs(risks: Array, weights: Array) -> Array:
    return np.log(risks / max(float(weights @ risks), 1e-300) + np.exp(-DEPTH))


def _quadratic(columns: Array) -> Array:
    columns = np.column_stack([np.ones(len(columns)), columns])
    first, second = np.triu_indices(columns.shape[1])
    return columns[:, first] * columns[:, second]
