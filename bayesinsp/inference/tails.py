"""Weighted draws that reach far into a posterior's tails, where an early risk is decided.

Both ways are importance sampling on the model's own log density. A few parameters are covered by
shifted lattices, whose error falls much faster than that of random draws. Otherwise the sampler's
own draws are moved outwards.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.batches import BATCHES
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.compile.machine import Call
from bayesinsp.inference.program import Program, unpacked
from bayesinsp.inference.sampling import positions
from bayesinsp.laws.growth.nodes import lattice

LEVELS = 4
NEGLIGIBLE = 1e-22  # of a weight
FEW, PILOT_DRAWS = 5, 1_000  # free variables on a lattice; draws in each chain that place it
FREEDOM, WIDTH = 4, 1.1  # of Student's law along each of its axes
LEAST_EFFICIENCY = 0.1  # its effective size over its size; less, and its shape is wrong

Weighted = tuple[dict[str, Array], Array]


def has_few(program: Program) -> bool:
    return all(part.origin().size <= FEW for part in [*program.parts.values()] or [program])


def widened(program: Program, *, draws: int, **settings: Any) -> Weighted:
    """Return the scalar outputs, in runs that are independent, and their log weights."""
    if program.parts:
        return _of_each_part(program, draws=-(-draws // len(program.parts)), **settings)
    if (code := compiled(program).code) is None:
        raise NotApplicableError("Draws in the tails need a compiled model, which this is not.")
    call = Call(code, program)
    if has_few(program):
        pilot = positions(call, program, draws=PILOT_DRAWS, **settings)
        count = -(-LEVELS * draws * settings["chains"] // BATCHES)
        points, logs = _on_lattices(call, pilot, count, np.random.default_rng(settings["seed"]))
        if 1 / np.sum(special.softmax(logs) ** 2) > LEAST_EFFICIENCY * len(logs):
            return _outputs(call, program, points), logs
    return _moved_outwards(call, program, positions(call, program, draws=draws, **settings))


def _of_each_part(program: Program, **settings: Any) -> Weighted:
    """Return each family's draws in turn. Beside them stand plain draws of the other families."""
    found = [widened(part, **settings) for part in program.parts.values()]
    shares, rng = [special.softmax(logs) for _, logs in found], np.random.default_rng(0)
    family = np.repeat(np.arange(len(found)), [len(own) for own in shares])
    order = np.argsort(np.concatenate([np.arange(len(s)) / len(s) for s in shares]), kind="stable")
    values: dict[str, Any] = {"family": family[order]}
    for at, (prefix, (outputs, _)) in enumerate(zip(program.parts, found, strict=True)):
        rows = rng.choice(len(shares[at]), len(family), p=shares[at])
        rows[family == at] = np.arange(len(shares[at]))
        values |= {prefix + name: drawn[rows[order]] for name, drawn in outputs.items()}
    odds = np.asarray(program.data["log_marginals"])[family]
    return values, (odds + np.concatenate([special.log_softmax(logs) for _, logs in found]))[order]


def _on_lattices(
    call: Call, pilot: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a lattice for each batch, spread as the pilot is but with heavier tails."""
    size = pilot.shape[1]
    cube = lattice(rng.random((BATCHES, size)), count).reshape(size, -1).T
    scores = special.stdtrit(FREEDOM, cube.clip(1e-12, 1 - 1e-12))
    frame = WIDTH * np.linalg.cholesky(np.atleast_2d(np.cov(pilot.T)))
    points = pilot.mean(axis=0) + scores @ frame.T
    parts = progress.each("Weighing draws in the tails", list(blocks(len(points), 50)))
    logs = np.concatenate([call.at_each(points[rows]).ravel() for rows in parts])
    logs += (FREEDOM + 1) / 2 * np.log1p(scores**2 / FREEDOM).sum(axis=1)
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    idle = logs < logs.max() + np.log(NEGLIGIBLE)  # they keep their places, and so the batches
    points[idle], logs[idle] = pilot[0], -np.inf
    return points, logs


def _moved_outwards(call: Call, program: Program, points: Array) -> Weighted:
    """Move each draw from the centre by a few factors, but not what a specimen has of its own.

    The density of a moved draw is the posterior's own at the point that it came from, so the
    mixture's is known up to the same constant. No weight can exceed the number of factors.
    """
    shared = np.concatenate([np.full(np.size(x), np.ndim(x) == 0) for x in program.start.values()])
    step = np.log1p(0.5 / shared.sum() ** 0.35)  # the log of the factor from one level to the next
    offsets = (points - np.median(points, axis=0)) * shared
    levels = np.arange(1 - LEVELS, LEVELS)
    factors, parts, weights = np.expm1(step * levels)[:, None], [], []
    cuts = list(blocks(len(points), max(points.shape[1] + call.width, 200)))
    for rows in progress.each("Weighing draws in the tails", cuts):
        moved = points[rows, None] + offsets[rows, None] * factors
        logs = call.at_each(moved.reshape(-1, len(shared))).reshape(moved.shape[:2])
        logs = np.where(np.isfinite(logs), logs, -1e300)
        sources = np.lib.stride_tricks.sliding_window_view(logs, LEVELS, axis=1)
        mixture = special.logsumexp(sources + step * shared.sum() * levels[:LEVELS], axis=-1)
        own = logs[:, LEVELS - 1 :] - mixture
        kept = own > np.log(NEGLIGIBLE)
        parts.append(_outputs(call, program, moved[:, LEVELS - 1 :][kept]))
        weights.append(own[kept])
    return {k: np.concatenate([p[k] for p in parts]) for k in parts[0]}, np.concatenate(weights)


def _outputs(call: Call, program: Program, points: Array) -> dict[str, Array]:
    outputs = unpacked(call.at_each(points, record=True), program.outputs)
    return {name: v.copy() for name, v in outputs.items() if v.ndim == 1}
