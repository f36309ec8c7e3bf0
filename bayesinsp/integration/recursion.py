"""The one recursion. Under each draw, a unit is a set of paths, each with a mass.

Time moves the paths. An inspection multiplies each mass by the probability of its outcome, given
the size. A path that has failed meets no more inspections, so it keeps the mass that failed on it.
The mass that is repaired starts again on new paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.laws.growth.paths import Paths

Visit = tuple[Any, Callable[[Array], Array]]  # an age, and an outcome's probability at each size
Stint = tuple[Array, Mapping[int, Array]]


def follow(
    paths: Paths, masses: Any, visits: Iterable[Visit], join: Any = np.multiply
) -> Iterator[Array]:
    """Yield the masses after each inspection. With `join=np.add`, all are logarithms.

    >>> paths = Paths(lives=np.array([1.5, 9.0]), size_at=lambda age: age * np.array([2.0, 1.0]))
    >>> missed = lambda sizes: 0.5**sizes
    >>> [left.tolist() for left in follow(paths, 0.5, [(1, missed), (2, missed)])]
    [[0.125, 0.25], [0.125, 0.0625]]
    """
    for age, outcome in visits:
        sound = paths.lives > age
        masses = join(masses, np.where(sound, outcome(paths.size_at(age)), join.identity))
        yield masses


def renew(starts: int, stint: Callable[[int, Mapping[int, Array]], Stint]) -> Array:
    """Return the expected totals of a unit that is new at start 0, and of all its replacements.

    `stint(start, after)` tells of the one unit that is new at a start: its own totals, on the last
    axis, and the probability that it is replaced at each later start. `after` has the totals from
    each later start on, for a policy that chooses by them. Replacements share their draw, so this
    is done for each draw.

    >>> renew(3, lambda start, _: (np.ones(1), {start + 1: np.array(0.5)} if start < 2 else {}))
    array([1.75])
    """
    after: dict[int, Array] = {}
    for start in reversed(range(starts)):
        totals, replaced = stint(start, after)
        for later, chance in replaced.items():
            totals = totals + chance[..., None] * after[later]
        after[start] = totals
    return after[0]
