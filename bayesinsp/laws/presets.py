"""Constants of standards, by name.

They are quoted second-hand and have not been checked against the standards. Check them against
your own copy before relying on them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.errors import check_choice
from bayesinsp.laws.growth.nodes import STEPS
from bayesinsp.laws.inspection.detection import DetectionCurve
from bayesinsp.laws.inspection.stated import loglogistic

SECOND_HAND = "It is quoted second-hand, and has not been checked against the standard."
DOUBT = 0.5  # the deviation, in a prior, of the log of a spread and of a POD's a50

# The mean C, the deviation of log10 C and the exponent; of the lower branch, and then the upper.
_SLOW, _FAST = (1.21e-26, 0.279, 8.16), (4.80e-18, 0.320, 5.10)
_BS_7910 = {
    "air": ((_SLOW, (3.98e-13, 0.115, 2.88)), (_FAST, (5.86e-13, 0.171, 2.88))),
    "free_corrosion": (
        ((3.0e-14, 0.227, 3.42), (1.27e-7, 0.091, 1.30)),
        ((5.37e-14, 0.253, 3.42), (5.67e-7, 0.060, 1.11)),
    ),
    "cathodic_850mv": ((_SLOW, (5.16e-12, 0.204, 2.67)), (_FAST, (6.0e-12, 0.264, 2.67))),
    "cathodic_1100mv": ((_SLOW, (5.51e-8, 0.112, 1.40)), (_FAST, (5.25e-8, 0.144, 1.40))),
}


@dataclass(frozen=True)
class GrowthPreset:
    """Parameters of `law = "two_stage"`, with ΔK in MPa √mm and da/dN in mm per cycle."""

    source: str
    known: dict[str, float]

    def as_prior(self) -> dict[str, dict[str, Any]]:
        """Return the `known` and `priors` of a model that tests will update.

        The exponents stay fixed, since each constant holds for its own only. Your material's mean
        may be as far from the standard's as one specimen is.
        """
        priors: dict[str, Any] = {}
        for prefix in ("", "lower_"):
            mean, sd = f"{prefix}log10_c_mean", f"{prefix}log10_c_sd"
            centre, spread = self.known[mean], self.known[sd]
            priors[mean] = {"distribution": "Normal", "mu": centre, "sigma": spread}
            priors[sd] = {"distribution": "LogNormal", "mu": float(np.log(spread)), "sigma": DOUBT}
        return {"known": {k: v for k, v in self.known.items() if k not in priors}, "priors": priors}


@dataclass(frozen=True)
class DetectionPreset:
    """POD = 1 - 1 / (1 + (a / a50) ** exponent), with the crack's depth a in mm."""

    source: str
    a50: float
    exponent: float

    @property
    def known(self) -> DetectionCurve:
        return loglogistic(self.a50, self.exponent)

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """Those of a `DetectionModel` with the logit link, which trials will update."""
        location, spread = float(np.log(self.a50)), float(-np.log(self.exponent))
        return {
            "location": {"distribution": "Normal", "mu": location, "sigma": DOUBT},
            "spread": {"distribution": "LogNormal", "mu": spread, "sigma": DOUBT / 2},
        }

    def uncertain(self, draws: int = 4_096) -> DetectionCurve:
        """Return draws from those priors, which findings will update."""
        scores = special.ndtri((0.5 + np.outer(STEPS[3], np.arange(1, draws + 1))) % 1)
        location, spread = (
            p["mu"] + p["sigma"] * z for p, z in zip(self.priors.values(), scores, strict=True)
        )
        return DetectionCurve(location, np.exp(spread))


GROWTH = {
    f"bs7910_{environment}_{ratio}_ratio": GrowthPreset(
        f"BS 7910's law for steel ({environment.replace('_', ' ')}, R {side} 0.5), in N and mm",
        {
            prefix + name: value
            for prefix, (c, sd, m) in zip(("lower_", ""), branches, strict=True)
            for name, value in (
                ("log10_c_mean", round(float(np.log10(c)), 4)),
                ("log10_c_sd", sd),
                ("exponent", m),
            )
        },
    )
    for environment, both in _BS_7910.items()
    for (ratio, side), branches in zip((("low", "<"), ("high", "≥")), both, strict=True)
}
DETECTION = {
    f"dnv_c210_{name}": DetectionPreset(f"DNV-RP-C210's curve for {method}, by depth in mm", *pair)
    for name, method, pair in (
        ("ndt_good", "EC, MPI or ACFM in good conditions", (0.40, 1.43)),
        ("ndt_normal", "EC, MPI or ACFM in normal conditions", (0.45, 0.90)),
        ("ndt_bad", "EC, MPI or ACFM in bad conditions", (1.16, 0.90)),
        ("visual", "visual inspection", (37.15, 0.954)),
    )
}


def growth_preset(name: str) -> GrowthPreset:
    """Return BS 7910's two-stage constants for steel, in N and mm, quoted second-hand.

    Parameters
    ----------
    name
        "bs7910_", then "air", "free_corrosion", "cathodic_850mv" or "cathodic_1100mv", and then
        "_low_ratio" (R < 0.5) or "_high_ratio" (as for welds).

    Examples
    --------
    >>> growth_preset("bs7910_air_high_ratio").known["lower_log10_c_mean"]
    -17.3188
    """
    check_choice("preset", name, GROWTH)
    return GROWTH[name]


def detection_preset(name: str) -> DetectionPreset:
    """Return one of DNV-RP-C210's detection curves, by depth in mm, quoted second-hand.

    Parameters
    ----------
    name
        "dnv_c210_" and then "ndt_good", "ndt_normal", "ndt_bad" or "visual".
    """
    check_choice("preset", name, DETECTION)
    return DETECTION[name]
