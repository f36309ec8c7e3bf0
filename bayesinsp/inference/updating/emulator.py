"""A smooth stand-in for the findings' log likelihood, which NUTS evaluates at a small, fixed cost.

It is a polyharmonic spline through the recursion's own values at some guide points, so it knows
nothing of the law or of the inspection. Far from the points it can only rise a little above them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesinsp.core import cores
from bayesinsp.core.arrays import Array, blocks
from bayesinsp.inference.program import Program, Stage

SQUEEZE = 10.0  # in deviations of the points; beyond it distances count by their logarithm
BEND = 40.0  # the same for a fall of the log likelihood from its top
HEADROOM = 7.0  # the most that the emulator rises above that top
SMOOTHING = (1e-8, 1e-5, 1e-3, 0.1, 10.0)
STRETCH = 1.8  # of the outermost guide points, away from the middle


@dataclass(frozen=True, eq=False)
class Emulator:
    whitening: Array  # from (1, coordinates) to scores
    knots: Array
    weights: Array
    quadratic: Array  # in (1, squeezed scores)
    top: float

    @classmethod
    def through(cls, points: Array, logs: Array) -> Emulator:
        """Fit it to log likelihoods, with the smoothing that predicts left-out points best."""
        top, frame = float(logs.max()), whitening(points)
        falls = BEND * np.arcsinh(np.fmin(top - logs, 1e6) / BEND)
        knots = _squeezed(points, frame)
        ones, (first, second) = _with_ones(knots), np.triu_indices(points.shape[1] + 1)
        trend, count = ones[:, first] * ones[:, second], len(knots)
        system = np.block([[_kernel(knots, knots), trend], [trend.T, -1e-9 * np.eye(len(first))]])
        slack = 1 + np.maximum(falls - np.median(falls), 0.0) ** 2

        def smoothed(smoothing: float) -> tuple[float, Array]:
            ridge = np.diag(np.append(smoothing * slack, np.zeros(len(first))))
            inverse = np.linalg.inv(system + ridge)
            solved = inverse[:, :count] @ falls
            return np.mean(np.abs(solved / np.diag(inverse))[:count] / slack), solved

        solved = min(cores.mapped(smoothed, SMOOTHING), key=lambda fit: fit[0])[1]
        quadratic = np.zeros((ones.shape[1],) * 2)
        quadratic[first, second] = solved[count:]
        return cls(frame, knots, solved[:count], quadratic, top)

    def __call__(self, points: Array) -> Array:
        scores = _squeezed(points, self.whitening)
        falls = np.vecdot(_with_ones(scores) @ self.quadratic, _with_ones(scores))
        for rows in blocks(len(scores), len(self.knots)):
            falls[rows] += _kernel(scores[rows], self.knots) @ self.weights
        falls = BEND * np.sinh((falls / BEND).clip(-50, 50))
        return self.top + HEADROOM - np.logaddexp(0.0, falls + HEADROOM)

    def program(
        self, names: Sequence[tuple[str, bool]], scores: Sequence[str], frame: Array
    ) -> Program:
        """Return the stage that adds it to a model.

        `names` has the parameters, each with whether its logarithm is its coordinate. `scores` are
        further standard normal variables, and `frame` takes (1, those two) to (1, coordinates).
        """
        data = {
            "emulator_whitening": self.whitening @ frame / SQUEEZE,
            "emulator_knots": self.knots,
            "emulator_weights": self.weights / BEND,
            "emulator_quadratic": self.quadratic / BEND,
            "emulator_constants": np.array([SQUEEZE, BEND, HEADROOM, self.top + HEADROOM]),
        }
        stage = Stage(
            "bayesinsp.inference.graphs.service:build", {"names": names, "scores": scores}
        )
        start, outputs = dict.fromkeys(scores, 0.0), dict.fromkeys(scores, ())
        return Program(stages=(stage,), data=data, start=start, outputs=outputs)


def whitening(points: Array) -> Array:
    """Return the map from (1, point) to uncorrelated scores of about unit spread."""
    middle = np.median(points, axis=0)
    scales = np.subtract(*np.quantile(points, [0.84, 0.16], axis=0)) / 2
    scales = np.where(scales > 0, scales, np.ptp(points, axis=0) + 1e-12)
    scores = (points - middle) / scales
    scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True) / 3, 1.0)
    variances, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    matrix = axes.T / np.sqrt(variances + 1e-10)[:, None] / scales
    return np.column_stack([-matrix @ middle, matrix])


def guide_points(points: Array, count: int) -> tuple[Array, Array]:
    """Return about `count` points to fit at: draws, a third from the tails; and points beyond."""
    radii = np.sum((_with_ones(points) @ whitening(points).T) ** 2, axis=1)
    ranks = np.geomspace(1 + len(points) / 2_000, len(points) / 4, count // 2).astype(np.intp) - 1
    outer, middle = np.argsort(-radii)[ranks], np.median(points, axis=0)
    drawn = np.append(np.linspace(0, len(points) - 1, count // 2).astype(np.intp), outer[::2])
    beyond = middle + STRETCH * (points[outer[1::2]] - middle)
    return np.unique(points[drawn], axis=0), np.unique(beyond, axis=0)


def _with_ones(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _squeezed(points: Array, whitening: Array) -> Array:
    return SQUEEZE * np.arcsinh(_with_ones(points) @ whitening.T / SQUEEZE)


def _kernel(points: Array, knots: Array) -> Array:
    squares = (points**2).sum(axis=1)[:, None] + (knots**2).sum(axis=1) - 2 * points @ knots.T
    return -(squares**2) * np.sqrt(np.abs(squares))
