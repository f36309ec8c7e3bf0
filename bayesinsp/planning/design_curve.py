"""The predictive life at each stress: an S-N curve to design by."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.errors import InputError, check_probability
from bayesinsp.planning.life import predictive_life

if TYPE_CHECKING:
    import pandas as pd

DESIGN_SURVIVAL = 0.977  # two standard deviations under the mean of a normal log life


def design_curve(
    law: Any, stresses: ArrayLike, survival: Sequence[float] = (DESIGN_SURVIVAL, 0.95, 0.5)
) -> pd.DataFrame:
    """Return the cycles that a new unit outlives with each probability, at each constant stress.

    The uncertainty of the curve is averaged in, so no confidence level is needed beside it.

    The life for the probability p at the stress s is the root of E[S(N | s)] = p, over the draws.

    Parameters
    ----------
    law
        A `StressLifeLaw`, or the `.law` of a fit with a curve. Its load plays no part.
    stresses
        Stress ranges, in the unit of the tests.
    survival
        The probabilities. A life is infinite where at least that share of units never fails.

    Examples
    --------
    >>> from bayesinsp import Load, StressLifeLaw
    >>> law = StressLifeLaw("lognormal", load=Load(stress_range=100),
    ...                     intercept=np.log(1e12), slope=-3, log_sd=0.45)
    >>> design_curve(law, [100], [0.977]).round(-3).life.tolist()
    [407000.0]
    """
    import pandas as pd

    if not hasattr(law, "at_stress") or not any("intercept" in name for name in law.parameters):
        raise InputError("A design curve needs an S-N curve. Give the .law of a fit with a curve.")
    for probability in survival:
        check_probability("Each survival", probability)
    rows = []
    for stress in np.ravel(stresses).tolist():
        life = predictive_life(law.at_stress(stress), [1 - each for each in survival])
        rows += [(stress, *row) for row in zip(survival, life.ages, life.ages_error, strict=True)]
    return pd.DataFrame(rows, columns=["stress", "survival", "life", "life_error"])
