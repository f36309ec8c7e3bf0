"""The maximum-likelihood estimate of a law from its tests and findings."""

from typing import Any

import numpy as np
from scipy import optimize

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data.summaries import Summaries
from bayesinsp.inference.updating.update import ServiceFit
from bayesinsp.laws.inspection.detection import DetectionLaw

REACH = 6.0  # of the search, in posterior standard deviations
STEP = 1e-3  # of the differences for the gradient


def most_likely(fit: ServiceFit, detection: DetectionLaw | None) -> Any:
    """Return the law that makes the tests and the findings likeliest, under a fixed curve."""
    model, tests, priors = fit.specification, fit.data.tests, fit.priors
    if model.listed:
        raise NotApplicableError("with findings, the estimate takes one family and not a list")
    if detection is not None and not isinstance(tests, Summaries):
        raise NotApplicableError("the two-stage estimate from readings cannot take in findings")
    draws = np.column_stack([priors[name].unconstrained(fit.values[name]) for name in model.free])
    centre = np.median(draws, axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    likelihood, steps = model.likelihood(fit.law, fit.data), STEP * np.eye(len(centre))

    def values(offsets: Array) -> dict[str, Array]:
        points = (centre + offsets @ root.T).T
        return {name: priors[name].constrained(points[at]) for at, name in enumerate(model.free)}

    def loss(offsets: Array) -> tuple[float, Array]:
        given = values(offsets + np.vstack([steps, -steps]))
        law = model.base.law(given)
        logs = likelihood.total(
            law.paired(detection) if detection else law, fit.data.histories.counts
        )
        ahead, behind = np.split(logs + model.base.log_likelihood(given, tests).sum(axis=1), 2)
        return -float(np.mean(ahead + behind) / 2), (behind - ahead) / (2 * STEP)

    with np.errstate(all="ignore"):
        bounds, options = [(-REACH, REACH)] * len(centre), {"gtol": 1e-3, "maxfun": 40}
        best = optimize.minimize(loss, 0 * centre, jac=True, bounds=bounds, options=options)
    if not np.isfinite(best.fun) or np.abs(best.x).max() > 0.99 * REACH:
        raise NotApplicableError("the likelihood has no maximum near the posterior")
    return model.base.law(values(best.x))
