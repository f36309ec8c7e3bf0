"""The rule followed at one intervention, and the names of strategies.

Inside the planner a rule is one number, its *cut*: the least size at which a crack that is found
is repaired. Leaving the detail alone and repairing it unseen have cuts that no size has.
"""

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import counted, quoted
from bayesinsp.laws.inspection.detection import DetectionLaw

Rule = str | float
Strategy = str | Sequence[Rule]

NONE, REPAIR, DETECT = math.inf, -1.0, 0.0
WORDS = {"none": NONE, "repair": REPAIR, "detect": DETECT}
GRID = 16  # thresholds searched when none are given


def inspects(cuts: Array) -> NDArray[np.bool_]:
    """Tell which rules pay for an inspection."""
    return (cuts >= 0) & (cuts < NONE)


def measures(cuts: Array) -> NDArray[np.bool_]:
    """Tell which rules need the size of a crack."""
    return (cuts > 0) & (cuts < NONE)


def as_rules(cuts: Iterable[float]) -> tuple[Rule, ...]:
    words = {cut: word for word, cut in WORDS.items()}
    return tuple(words.get(float(cut), float(cut)) for cut in cuts)


def name_of(cuts: Iterable[float]) -> str:
    """Join a strategy's rules with commas.

    >>> name_of([NONE, DETECT, 2.0, 2.5])
    'none,detect,2,2.5'
    """
    return ",".join(rule if isinstance(rule, str) else f"{rule:.12g}" for rule in as_rules(cuts))


def as_cuts(strategy: Strategy | float, interventions: int) -> tuple[float, ...]:
    """Read a strategy from its name or its rules."""
    if isinstance(strategy, str):
        rules: list[Rule] = list(strategy.split(","))
    else:
        rules = list(strategy) if isinstance(strategy, Iterable) else [strategy]
    if len(rules) != interventions:
        raise InputError(
            f"The strategy {quoted(','.join(map(str, rules)))} has {counted(len(rules), 'rule')} "
            f"for {counted(interventions, 'intervention')}. Give one rule for each."
        )
    return tuple(_as_cut(rule) for rule in rules)


def _as_cut(rule: Rule) -> float:
    if isinstance(rule, str) and rule.strip() in WORDS:
        return WORDS[rule.strip()]
    readable = isinstance(rule, str | numbers.Real) and not isinstance(rule, bool)
    try:
        size = float(rule) if readable else math.nan
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise InputError(
            f"strategies holds the rule {quoted(rule)}, which is unknown. "
            'Use "none", "repair", "detect" or a size above 0.'
        )
    return size


def default_thresholds(detection: DetectionLaw, critical_size: float) -> Array:
    """Return round sizes, evenly spaced in logarithm between the detectable and the critical."""
    detectable = float(np.median(detection.size_within(0.5)))
    smallest = float(np.clip(detectable, critical_size * 1e-4, critical_size / 2))
    sizes = np.geomspace(smallest, critical_size, GRID + 2)[1:-1]
    rounded = np.unique([float(f"{size:.2g}") for size in sizes])
    return rounded[rounded < critical_size]
