"""Bringing a Bayesian plan's Monte Carlo error down to its target, or saying where that stopped."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.result import TARGET_ERROR, TRUSTED_ERROR
from bayesinsp.inference.fitting import Fit

FEWEST_TAIL_DRAWS, MOST_TAIL_DRAWS = 4_000, 50_000  # in each chain
FEWEST_ON_LATTICES = 500
TAIL_ERROR = 0.03  # from which on more plain draws are a poor cure


class Source(Protocol):
    fit: Fit | None


class Attempt(NamedTuple):
    plan: Any
    error: float  # the part of its relative error that comes from the draws
    room: float = math.inf  # how many times as many the planner could take

    @property
    def reducible(self) -> float:
        """The error, but no more than what as many draws as it can take would bring to the aim."""
        return min(self.error, TARGET_ERROR * self.room**0.5) if self.room > 1.5 else 0.0


def precise(
    attempt: Callable[..., Attempt],
    laws: Callable[[], Sequence[Any]],
    fit: Fit | None,
    sources: Sequence[Source],
) -> tuple[Any, list[str]]:
    """Return the best plan within the budget, and a warning if it misses the target.

    Lattices come first, where `fit` has them; other draws in its tails, only if the plain ones are
    far off. Then the fits of the `sources` are replaced by larger ones, which `laws` reads.
    """
    lattice = fit is not None and fit.has_lattice
    tails = _in_the_tails(attempt, fit, laws()[1:]) if fit and lattice else []
    if tails and tails[-1].reducible <= TARGET_ERROR:
        return tails[-1].plan, []
    plain = attempt(*laws())
    if (far := plain.error > TAIL_ERROR) and fit and not lattice:
        tails = _in_the_tails(attempt, fit, laws()[1:])
    best = min([plain, *tails], key=lambda one: one.error)
    settled = far and best.error < TRUSTED_ERROR
    while best.error > TARGET_ERROR and not settled:
        larger = [source.fit and source.fit.grown_for(plain.reducible) for source in sources]
        if not any(larger):
            break
        for source, grown in zip(sources, larger, strict=True):
            source.fit = grown or source.fit
        earlier, plain = plain, attempt(*laws())
        best = plain if best is earlier or plain.error < best.error else best
    fits = [source.fit for source in sources if source.fit]
    left = min(best.error, plain.reducible)
    stopped = left > 1.1 * TARGET_ERROR and fits  # the error is itself that uncertain
    return best.plan, [_shortfall(best.error, plain.error, fits[0])] if stopped else []


def quick_law(fit: Fit) -> Any:
    """Return the draws that serve best for a plan that is made only once."""
    with suppress(InputError):  # there is no compiled model, or no law so far out
        if fit.has_lattice:
            return fit.tail_law(FEWEST_ON_LATTICES)
    return fit.law


def _in_the_tails(
    attempt: Callable[..., Attempt], fit: Fit, curves: Sequence[Any]
) -> list[Attempt]:
    """Return the attempts with a first number of draws, and with more if that can be enough."""
    draws = FEWEST_ON_LATTICES if fit.has_lattice else FEWEST_TAIL_DRAWS
    found: list[Attempt] = []
    aim = TARGET_ERROR * (1 if fit.has_lattice and not curves else 2)
    while True:
        try:
            law = fit.tail_law(draws)
            paired = (c.thinned(min(law.draws, c.draws)) for c in curves)
            found.append(attempt(law, *(law.detection if law.informed else c for c in paired)))
        except InputError:  # there is no compiled model, or no law or plan so far out
            return found
        error = found[-1].reducible
        if len(found) > 1 or not aim < error < (math.inf if fit.has_lattice else 3 * TRUSTED_ERROR):
            return found
        draws = int(min(draws * 2 * (error / aim) ** 2, MOST_TAIL_DRAWS))


def _shortfall(reached: float, plain: float, fit: Fit) -> str:
    needed = 1.2 * fit.draws * min(plain / TARGET_ERROR, 1e6) ** 2
    remedy = "pass more draws to `Fit.tail_law` in Python, or narrow the priors"
    if needed <= limits.DRAWS.most:
        remedy = f"set [sampler] draws = {float(f'{needed / fit.samples.shape[0]:.2g}'):.0f}"
    return (
        f"To keep the wait short, sampling stopped at a Monte Carlo error of {reached:.1%}, short "
        f"of the {TARGET_ERROR:.1%} that it aims at. To go on, {remedy}."
    )
