"""The predictive life of one new unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesinsp.core.arrays import Array, frozen
from bayesinsp.core.batches import jackknife_error
from bayesinsp.core.errors import check_probability
from bayesinsp.core.result import TRUSTED_ERROR, Result
from bayesinsp.laws.base import LifeLaw
from bayesinsp.planning.predictive import Predictive

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictiveLife(Result):
    """The ages by which a new unit has failed with each probability."""

    law: LifeLaw
    probabilities: Array
    ages: Array
    ages_error: Array

    @property
    def relative_error(self) -> float:
        usable = (self.ages > 0) & np.isfinite(self.ages)
        return float(np.max(self.ages_error[usable] / self.ages[usable], initial=0.0))

    @property
    def trusted(self) -> bool:
        return self.relative_error <= TRUSTED_ERROR

    def describe(self) -> str:
        return "The predictive life of one new unit."

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {"probability": self.probabilities, "age": self.ages, "age_error": self.ages_error}
        )

    def to_xarray(self) -> xr.Dataset:
        dataset = self.to_frame().set_index("probability").to_xarray()
        failed = -np.expm1(self.law.log_survival(self.ages))
        return dataset.assign(
            failure_probability=(("draw", "probability"), failed), weight=("draw", self.law.shares)
        )


def predictive_life(
    law: LifeLaw, probabilities: Sequence[float] = (0.01, 0.05, 0.1, 0.5, 0.95)
) -> PredictiveLife:
    """Return quantiles of a new unit's life, with the parameters averaged out.

    The age for the probability p is the root of E[S(t)] = 1 - p, over the draws.

    Parameters
    ----------
    law
        The life of one unit, or a law of crack growth.
    probabilities
        Of having failed, at which the ages are wanted.

    Examples
    --------
    >>> from bayesinsp.laws.lifetime import Exponential
    >>> predictive_life(Exponential(scale=100), [0.5]).ages.round(3)
    array([69.315])
    """
    for probability in probabilities:
        check_probability("Each probability", probability)
    hazards = -np.log1p(-np.asarray(probabilities))
    predictive = Predictive.tabulate(law, hazards=hazards)
    replicates = [replicate.age_at(hazards) for replicate in predictive.jackknife(64)]
    return PredictiveLife(
        law=law,
        probabilities=frozen(probabilities),
        ages=frozen(predictive.age_at(hazards)),
        ages_error=frozen(jackknife_error(replicates) if replicates else 0 * hazards),
    )
