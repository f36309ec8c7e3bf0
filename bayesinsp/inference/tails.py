"""Weighted draws that reach far into a posterior's tails, where an early risk is decided.

Each draw of the sampler is also moved away from the centre by a few factors. The density of a
moved draw is the posterior's own at the point that it came from, so the mixture's density is known
up to the same constant, and importance weights follow from the model's log density alone. None
can exceed the number of factors. What each specimen has of its own is not moved.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.compile.machine import Call
from bayesinsp.inference.program import Program, unpacked
from bayesinsp.inference.sampling import positions

LEVELS = 4
NEGLIGIBLE = 1e-22  # of a weight


def widened(program: Program, **settings: Any) -> tuple[dict[str, Array], Array]:
    """Return the scalar outputs of such draws, in the order of their chains, and log weights."""
    if program.parts or (code := compiled(program).code) is None:
        raise NotApplicableError("Draws in the tails need one compiled model, which this is not.")
    call = Call(code, program)
    points = positions(call, program, **settings)
    shared = np.concatenate([np.full(np.size(x), np.ndim(x) == 0) for x in program.start.values()])
    step = np.log1p(0.5 / shared.sum() ** 0.35)  # the log of the factor from one level to the next
    offsets = (points - np.median(points, axis=0)) * shared
    levels = np.arange(1 - LEVELS, LEVELS)
    factors, parts, weights = np.expm1(step * levels)[:, None], [], []
    for rows in blocks(len(points), points.shape[1] + call.width):
        moved = points[rows, None] + offsets[rows, None] * factors
        logs = call.at_each(moved.reshape(-1, len(shared))).reshape(moved.shape[:2])
        logs = np.where(np.isfinite(logs), logs, -1e300)
        sources = np.lib.stride_tricks.sliding_window_view(logs, LEVELS, axis=1)
        mixture = special.logsumexp(sources + step * shared.sum() * levels[:LEVELS], axis=-1)
        own = logs[:, LEVELS - 1 :] - mixture
        kept = own > np.log(NEGLIGIBLE)
        outputs = unpacked(call.at_each(moved[:, LEVELS - 1 :][kept], record=True), program.outputs)
        parts.append({name: v.copy() for name, v in outputs.items() if v.ndim == 1})
        weights.append(own[kept])
    return {k: np.concatenate([p[k] for p in parts]) for k in parts[0]}, np.concatenate(weights)
