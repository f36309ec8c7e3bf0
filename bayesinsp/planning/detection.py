"""The crack sizes by which an inspection method is rated: a50, a90 and a90/95."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.result import TRUSTED_ERROR, Result
from bayesinsp.laws.inspection.detection import DetectionLaw

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FIGURES = ("a50", "a90", "a90_95")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DetectionSizes(Result):
    """The sizes that `law` finds 50% and 90% of the time, and the upper 95% bound on the second.

    Each `_error` is a Monte Carlo standard error. `a90_95` is infinite if the data set no bound.
    """

    law: DetectionLaw
    a50: float
    a90: float
    a90_95: float
    a50_error: float = 0.0
    a90_error: float = 0.0
    a90_95_error: float = 0.0

    @property
    def relative_error(self) -> float:
        return self.a90_95_error / self.a90_95 if 0 < self.a90_95 < np.inf else 0.0

    @property
    def trusted(self) -> bool:
        return self.relative_error <= TRUSTED_ERROR

    def describe(self) -> str:
        return (
            f"Half of the cracks of size {self.a50:.4g} are found, and 90% of those of size "
            f"{self.a90:.4g}; a90/95 is {self.a90_95:.4g}."
        )

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        sizes = [getattr(self, name) for name in FIGURES]
        errors = [getattr(self, f"{name}_error") for name in FIGURES]
        return pd.DataFrame({"size": sizes, "error": errors}, pd.Index(FIGURES, name="figure"))

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        a50, a90 = _per_draw(self.law).T
        variables = {"a50": a50, "a90": a90, "weight": self.law.shares}
        return xr.Dataset(
            {name: ("draw", values) for name, values in variables.items()},
            attrs={"a90_95": self.a90_95},
        )


def detection_sizes(law: DetectionLaw) -> DetectionSizes:
    """Return the medians of a50 and a90 over the draws, and the 95th percentile of a90.

    Parameters
    ----------
    law
        A detection curve, stated or fitted. Its false calls and skipped inspections are left out.

    Examples
    --------
    >>> from bayesinsp.laws.inspection.detection import ExponentialDetection
    >>> round(detection_sizes(ExponentialDetection(mean_size=1.0)).a90, 4)
    2.3026
    """
    if not isinstance(law, DetectionLaw):
        raise InputError(
            f"law is a {type(law).__name__}. Give a detection law, such as the .law of its fit."
        )
    sizes = _per_draw(law := law.curve)
    figures: dict[str, float] = {}
    for name, column, level in zip(FIGURES, (0, 1, 1), (0.5, 0.5, 0.95), strict=True):
        values = sizes[:, column]
        figure = _quantiles(law, values, [level])[0]
        # The error of the share of draws under the result, carried through the quantile function.
        error = float(law.error(values <= figure))
        low, high = _quantiles(law, values, [level - 2 * error, level + 2 * error])
        figures |= {name: figure, f"{name}_error": (high - low) / 4 if high > low else 0.0}
    return DetectionSizes(law=law, **figures)


def _per_draw(law: DetectionLaw) -> Array:
    with np.errstate(over="ignore"):
        return np.broadcast_to(law.size_at([0.5, 0.9]), (law.draws, 2))


def _quantiles(law: DetectionLaw, values: Array, levels: list[float]) -> list[float]:
    within = np.clip(levels, 0, 1)
    return np.quantile(values, within, weights=law.weights, method="inverted_cdf").tolist()
