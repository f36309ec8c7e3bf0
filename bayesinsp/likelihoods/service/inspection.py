"""What an inspection in service reports about a crack of a given size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array, log1mexp
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.core.text import quoted
from bayesinsp.laws.inspection.detection import DetectionLaw, ThresholdDetection
from bayesinsp.likelihoods.service.histories import Histories

DEPTH, KNOTS = 16.0, 2049  # of the table of the curve, in ln(size) under the critical size
CURVE_DRAWS = 2_000
LOG_HAZARDS = (-700.0, 6.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection:
    """A detection threshold, or else a table of ln(-ln(miss probability)); and the sizing error.

    A fitted curve enters through its posterior mean probability of a miss.
    """

    critical_size: float
    size_sd: float | None = None
    threshold: float | None = None
    curve: Array | None = None

    @classmethod
    def of(
        cls, detection: DetectionLaw | None, critical_size: float, size_sd: float | None
    ) -> Inspection:
        if not isinstance(detection, DetectionLaw):
            raise InputError(
                "Findings under a growth law need a detection curve, to say what a clear "
                "inspection rules out. Give one; for a fitted curve, give its .law."
            )
        if size_sd is not None:
            check_positive("size_sd", size_sd)
        if isinstance(detection, ThresholdDetection) and detection.draws == 1:
            return cls(critical_size=critical_size, size_sd=size_sd, threshold=detection.size)
        draws = detection.thinned(CURVE_DRAWS)
        misses = draws.log_miss(critical_size * np.exp(np.linspace(-DEPTH, 0, KNOTS)))
        found = -np.expm1(misses).mean(axis=0)
        with np.errstate(divide="ignore"):
            rare = np.log(len(misses)) - special.logsumexp(misses, axis=0)
            curve = np.log(np.where(found < 0.5, -np.log1p(-found), np.maximum(rare, 0.0)))
        return cls(critical_size=critical_size, size_sd=size_sd, curve=curve.clip(*LOG_HAZARDS))

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"curve": None if self.curve is None else self.curve.tolist()}

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Inspection:
        curve = None if keys["curve"] is None else np.array(keys["curve"], dtype=np.float64)
        return cls(**{**keys, "curve": curve})

    @property
    def typical_size(self) -> float:
        """The size that is found half of the time, or the critical size if that is less."""
        if self.curve is None:
            return min(self.threshold or np.inf, self.critical_size)
        missed = np.mean(self.curve < np.log(np.log(2)))
        return float(self.critical_size * np.exp(DEPTH * (missed - 1)))

    @property
    def steep(self) -> bool:
        """Tell whether detection rises from 10% to 90% within a quarter of the size."""
        if self.curve is None:
            return True
        rising = (self.curve > np.log(-np.log(0.9))) & (self.curve < np.log(-np.log(0.1)))
        return bool(DEPTH * rising.mean() < 0.25)

    def log_outcome(self, log_sizes: Array, found: bool) -> Array:
        """Return the log probability that the curve finds, or misses, each crack."""
        assert self.curve is not None
        place = (log_sizes - np.log(self.critical_size) + DEPTH) * ((KNOTS - 1) / DEPTH)
        place = np.clip(place, 0, KNOTS - 1.000001, out=place)
        index = place.astype(np.intp)
        missed = -np.exp(self.curve[index] + (place - index) * np.diff(self.curve)[index])
        return log1mexp(missed) if found else missed

    def log_reading(self, log_sizes: Array, readings: Array) -> Array:
        """Return the log density of the measured sizes."""
        assert self.size_sd is not None
        errors = (readings - np.exp(log_sizes)) / self.size_sd
        return -0.5 * errors**2 - np.log(self.size_sd * np.sqrt(2 * np.pi))

    def check(self, histories: Histories) -> None:
        check_sizes(histories, self.critical_size, self.size_sd)
        if self.threshold is not None:
            histories.check_cracks_stay("under a detection threshold a crack is never missed again")


def check_sizes(histories: Histories, critical_size: float, size_sd: float | None) -> None:
    """Refuse a size that a surviving unit cannot have, or one without a stated error."""
    findings = histories.findings
    measured = ~np.isnan(findings.size) & (findings.result != "failed")
    for at in np.flatnonzero(measured & (findings.size > critical_size))[:1]:
        raise InputError(
            f"{findings.place(at)}: unit {quoted(findings.unit[at])} survives with a crack of "
            f"{findings.size[at]:g}, beyond the critical size of {critical_size:g}. Give both in "
            'the same unit, correct critical_size, or record the unit as "failed".'
        )
    if size_sd is None and measured.any():
        raise InputError(
            f"{findings.place(int(np.argmax(measured)))}: a size is given without its measurement "
            "error. Give size_sd, the standard deviation of a measured size."
        )
