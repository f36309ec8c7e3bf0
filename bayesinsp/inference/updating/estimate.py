"""The maximum-likelihood estimate of a growth law from summaries and findings."""

import numpy as np
from scipy import optimize

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data.summaries import Summaries
from bayesinsp.inference.updating.update import ServiceFit
from bayesinsp.laws.growth.law import GrowthLaw

REACH = 6.0  # posterior standard deviations, beyond which the tabulated likelihood is unchecked


def most_likely(fit: ServiceFit) -> GrowthLaw:
    """Return the law that makes the tests and the findings likeliest, whatever the priors."""
    model, tests = fit.specification, fit.data.tests
    if not isinstance(tests, Summaries):
        raise NotApplicableError("the two-stage estimate from readings cannot take in findings")
    table, priors = model.table(fit.data), fit.priors
    draws = np.column_stack([priors[name].unconstrained(fit.values[name]) for name in model.free])
    centre = np.median(draws, axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))

    def values(offsets: Array) -> dict[str, Array]:
        point = centre + root @ offsets
        return {name: priors[name].constrained(point[at]) for at, name in enumerate(model.free)}

    def loss(offsets: Array) -> float:
        given = values(offsets)
        own = model.base.log_likelihood(given, tests).sum()
        return -float(own + table.log_likelihood(model.law(given))[0])

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, 0 * centre, bounds=[(-REACH, REACH)] * len(centre))
    if not np.isfinite(best.fun) or np.abs(best.x).max() > 0.99 * REACH:
        raise NotApplicableError("the likelihood has no maximum near the posterior")
    return model.law(values(best.x))
