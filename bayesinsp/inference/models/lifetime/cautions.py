"""Where a fitted S-N curve rests on its form or its prior, and not on the tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.data import Lifetimes

SLIGHT = 0.05  # a share of the damage that is not worth a warning
LOCATED = 0.5  # a limit is located if its 5% point is at least this share of its 95% point


def cautions(
    model: Any, tests: Lifetimes, values: Mapping[str, Array], severities: Sequence[float] = (1.0,)
) -> list[str]:
    """`values` are posterior draws. Each of `severities` is that of some unit in service."""
    assert tests.stress is not None
    given = {**values, **model.known}

    def draws(name: str) -> Array:
        """Return those of a parameter, under every family."""
        keys = given.keys() & {name, *(f"{family}_{name}" for family in model.parts)}
        return np.concatenate([np.zeros(0), *(np.ravel(given[key]) for key in keys)])

    slope, notes = draws("slope"), []
    limits = np.append(draws("fatigue_limit"), np.exp(draws("log_limit_mean")))
    low, high, cycles = tests.stress.min(), tests.stress.max(), model.load.cycles
    for severity in dict.fromkeys([1.0, min(severities), max(severities)]):
        ranges = severity * cycles.ranges
        gaps = np.maximum(
            ranges - (np.quantile(limits, 0.05) if limits.size else 0.0), 1e-9 * ranges
        )
        damages = cycles.counts * (gaps / gaps.max()) ** max(-np.median(slope), 1.0)
        sides = ranges < low * (1 - 1e-9), ranges > high * (1 + 1e-9)
        outside = sides[0] | sides[1]
        if (share := damages[outside].sum() / damages.sum()) > SLIGHT * (
            model.load.weibull is not None
        ):
            worst = " and ".join(f"{ranges[s][damages[s].argmax()]:.4g}" for s in sides if s.any())
            whose = f" at a severity of {severity:g}" * (severity != 1)
            part = f" Such stresses do about {share:.0%} of the damage." * model.load.varying
            notes.append(
                f"The stress in service{whose}, {worst}, lies outside those that were tested, "
                f"{low:.4g} to {high:.4g}. There the life rests on the curve's form alone, and may "
                f"be too long.{part}"
            )
    if model.load.stress_cov and not notes:
        ends = model.load.stress * (1 + 2 * model.load.stress_cov * np.array([-1, 1]))
        if ends[1] > high:
            notes.append(
                f"With stress_cov, the units that fail first serve at a stress of about "
                f"{ends[1]:.4g}, above the highest that was tested, {high:.4g}."
            )
    fitted = any(name.endswith(("fatigue_limit", "log_limit_mean")) for name in model.free)
    if fitted and (ends := np.quantile(limits, [0.05, 0.95]))[0] < LOCATED * ends[1]:
        notes.append(
            f"The tests do not locate the fatigue limit: its central 90% runs from {ends[0]:.3g} "
            f"to {ends[1]:.3g}, so lives at low stresses rest on its prior. Test nearer the limit, "
            'or use curve = "basquin", which counts on none.'
        )
    if (rising := np.mean(slope > 0)) > SLIGHT:
        notes.append(
            f"The tests leave a probability of {rising:.0%} that life rises with the stress. Test "
            "at stresses further apart, or give a prior on the slope."
        )
    return notes
