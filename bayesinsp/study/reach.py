"""Warnings that a structure's cracks leave what is known of their law, or never grow."""

from typing import Any

import numpy as np

from bayesinsp.data.rates import GrowthRates
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.reporting.loads import growth_shares

MOST_OUTSIDE, MARGIN = 0.1, 1.1
UNITS = 500


def reach_warnings(law: GrowthLaw, tests: Any) -> list[str]:
    form, few = law.form, law.thinned(1).unbroken()
    starts = few.units(UNITS, np.random.default_rng(0)).size_at(0.0)
    start, found = float(np.median(starts)), []
    if form.master_curve and not (sizes := form.master_curve.sizes)[0] <= start:
        found.append(
            f"The master curve starts at a size of {sizes[0]:g}, but half of the initial flaws are "
            f"under {start:.3g}. There it is carried on as an exponential. Extend it."
        )
    if form.master_curve and (end := form.master_curve.sizes[-1]) * 1.001 < form.critical_size:
        found.append(
            f"The master curve ends at a size of {end:g}, under critical_size. Beyond the end of "
            "that table it is carried on as an exponential, which may be too slow. Extend it."
        )
    if (load := form.load) is None:
        return found
    if form.intensity(np.array([start]))[0] * load.cycles.top < load.threshold:
        found.append(
            f"No cycle passes the threshold of {load.threshold:g} at the median initial size, "
            f"{start:.3g}, so such a crack never grows. Check the units of the threshold, the "
            "stresses and the sizes."
        )
        return found
    ranges: dict[str, Any] = {"the table of rates": form.rates.delta_k} if form.rates else {}
    if isinstance(tests, GrowthRates):
        ranges["the tests"] = tests.delta_k
    for name, known in ranges.items():
        if (share := _outside(few, start, min(known), max(known))) > MOST_OUTSIDE:
            found.append(
                f"{share:.0%} of the median crack's life is spent at ΔK outside {name} "
                f"({min(known):.4g} to {max(known):.4g}), where the law is carried straight on. "
                "Give rates that cover it."
            )
    return found


def _outside(law: GrowthLaw, start: float, least: float, most: float) -> float:
    """Return the share of the growth, weighted by time, that comes from ΔK outside a range."""
    intensities, shares = growth_shares(law, start)
    return float(shares[(intensities < least / MARGIN) | (intensities > most * MARGIN)].sum())
