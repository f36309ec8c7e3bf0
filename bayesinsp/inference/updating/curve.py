"""A detection curve inside a fit: its draws as a prior that NUTS can move through, and as JSON."""

from __future__ import annotations

import base64
import copy
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.laws.base import Law
from bayesinsp.laws.inspection.detection import (
    DetectionLaw,
    TabulatedDetection,
    ThresholdDetection,
    detection_class,
)

MOST_DRAWS = 65_536
PREFIX = "detection_"


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """`digest` is that of the curve as it was given, before any thinning."""

    law: DetectionLaw
    digest: str

    @classmethod
    def of(cls, detection: DetectionLaw) -> CurvePrior:
        return cls(detection.thinned(min(MOST_DRAWS, detection.draws)), detection.digest())

    @cached_property
    def values(self) -> dict[str, Array]:
        """The draws of the uncertain parameters, under their names in a posterior."""
        return {PREFIX + k: v for k, v in self.law.parameters.items() if self.law.varies(k)}

    @property
    def scores(self) -> list[str]:
        return [f"{name}_score" for name in self.values]

    def with_values(self, values: Mapping[str, Array]) -> DetectionLaw:
        """Return the curve with these draws in place of its own."""
        law, parameters = copy.copy(self.law), self.law.parameters.items()
        Law.__init__(
            law, {k: values[PREFIX + k] if self.law.varies(k) else v.flat[0] for k, v in parameters}
        )
        return law

    def drawn(self, scores: Array) -> dict[str, Array]:
        """Return the draws at standard normal scores, (parameters, ...). Each is equally likely.

        The first score picks a band of the first parameter, the next one a band within it, and so
        on, so that near scores give near curves.
        """
        count, shares, (bands, order) = self.law.draws, special.ndtr(scores), self._bands
        places = shares[-1]
        for share in shares[-2::-1]:
            places = (np.minimum(share * bands // 1, bands - 1) + places) / bands
        index = order[np.minimum(places * count, count - 1).astype(np.intp)]
        return {name: values[index] for name, values in self.values.items()}

    @cached_property
    def _bands(self) -> tuple[int, np.ndarray]:
        count = self.law.draws
        bands, cells = round(count ** (1 / len(self.values))), np.zeros(count)
        for depth, values in enumerate(self.values.values(), start=1):
            order = np.lexsort((values, cells))
            cells[order] = np.arange(count) * bands**depth // count
        return bands, order

    def to_dict(self) -> dict[str, Any]:
        law = self.law
        try:
            options = json.loads(json.dumps(law.options))
        except TypeError:
            raise InputError(
                f"A fit with a {type(law).__name__} cannot be saved, since that holds more than "
                "numbers and text. Keep functions and arrays in its class, not in the curve."
            ) from None
        packed = {
            k: base64.b64encode(v.astype("<f8").tobytes()).decode()
            for k, v in law.parameters.items()
        }
        return {
            "kind": type(law).__name__,
            "options": options,
            "draws": packed,
            "digest": self.digest,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> CurvePrior:
        if detection_class(name := stored["options"].get("curve_class", stored["kind"])) is None:
            raise InputError(
                f"The saved fit uses a detection curve of your own class, {name}. "
                "Define or import that class before loading it."
            )
        law = object.__new__(detection_class(stored["kind"]))
        law._set(**stored["options"])
        Law.__init__(
            law, {k: np.frombuffer(base64.b64decode(v), "<f8") for k, v in stored["draws"].items()}
        )
        return cls(law, stored["digest"])

    @classmethod
    def from_format_1(cls, stored: Mapping[str, Any]) -> CurvePrior:
        """Format 1 kept a threshold, or one table down to exp(-16) of the critical size."""
        if stored["curve"] is None:
            return cls.of(ThresholdDetection(stored["threshold"]))
        largest = stored["critical_size"]
        return cls.of(TabulatedDetection(largest * float(np.exp(-16)), largest, stored["curve"]))
