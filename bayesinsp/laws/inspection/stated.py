"""Detection curves as inspection reports give them: by a50 and a slope, or point by point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.laws.inspection.detection import DetectionCurve, DetectionLaw


def lognormal(a50: float, log_sd: float) -> DetectionCurve:
    """Return POD = Φ(ln(size / a50) / log_sd)."""
    return DetectionCurve(np.log(a50), log_sd, link="probit")


def loglogistic(a50: float, exponent: float) -> DetectionCurve:
    """Return POD = 1 - 1 / (1 + (size / a50) ** exponent)."""
    return DetectionCurve(np.log(a50), 1 / exponent)


class TableDetection(DetectionLaw):
    """A POD that is straight between points, 0 before the first and flat after the last.

    Parameters
    ----------
    sizes
        Crack sizes, rising. They may start at 0, and a repeated one is a step.
    probabilities
        The POD at each size. It must not fall.

    Examples
    --------
    >>> TableDetection([0, 2, 4], [0, 0.5, 0.9]).probability([1, 9]).round(2)
    array([[0.25, 0.9 ]])
    """

    def __init__(self, sizes: Sequence[float], probabilities: Sequence[float]) -> None:
        super().__init__({})
        if len(sizes) != len(probabilities) or not len(sizes):
            raise InputError(
                f"There are {len(sizes)} sizes and {len(probabilities)} probabilities. "
                "Give one probability for each size."
            )
        for name, values, top in (("sizes", sizes, np.inf), ("probabilities", probabilities, 1)):
            column = np.array(values, dtype=np.float64)
            for at in np.flatnonzero(~((np.diff(column, prepend=0) >= 0) & (column <= top)))[:1]:
                raise InputError(
                    f"{name}, row {at + 1}: {column[at]:g} is out of order or out of range. Give "
                    f"{name} from 0{' to 1' * (top == 1)} that do not fall."
                )
            self._set(**{name: column.tolist()})

    def log_miss(self, sizes: ArrayLike) -> Array:
        found = np.interp(np.atleast_2d(sizes), self.sizes, self.probabilities, left=0.0)
        with np.errstate(divide="ignore"):
            return np.log1p(-found)

    def jumps(self) -> Array:
        sizes = np.array(self.sizes)
        steps = (np.diff(sizes, prepend=sizes[0]) == 0) & (np.diff([0, *self.probabilities]) > 0)
        return np.unique(sizes[steps & (sizes > 0)])[None]
