"""What findings say about an uncertain detection curve. All inspections share its draw."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.service.histories import Histories
from bayesinsp.likelihoods.service.severity import spells_under
from bayesinsp.likelihoods.service.spells import check_possible

COST, MOST_PAIRS = 4e8, 400_000  # values worked on; and pairs of a law's draw and a curve's
CANDIDATES, FEWEST_DRAWS = 48, 32  # curves that are tried with each of a law's draws, and those
FEWEST_CURVES, FEWEST_CANDIDATES = 100, 8  # that the weights must be worth


def informed(
    law: CrackLaw, detection: DetectionLaw, histories: Histories, size_sd: float | None
) -> CrackLaw:
    """Return the law paired with the curve's draws, weighted by the findings.

    `law` is known, or is already the posterior given the findings. Its draws therefore keep their
    weights, and each shares its own out among some of the curve's.
    """
    if not isinstance(detection, DetectionLaw) or detection.draws == 1:
        return law.paired(detection)
    if law.informed and (paired := law.paired(detection)).informed:
        return paired
    likelihood = spells_under(law, histories.spells, size_sd)
    pairs = int(min(COST / likelihood.cost(law.take([0]).paired(detection)), MOST_PAIRS))
    each = min(detection.draws, CANDIDATES if law.draws > 1 else max(pairs, 20 * FEWEST_CURVES))
    if law.draws > (most := max(pairs // each, FEWEST_DRAWS)):
        law = law.thinned(most)
    rng, places = np.random.default_rng(0), np.arange(each) * detection.draws // each
    curves = (rng.integers(detection.draws, size=(law.draws, 1)) * (law.draws > 1) + places).ravel()
    joint = law.take(np.repeat(np.arange(law.draws), each))
    joint = joint.with_detection(detection.take(curves % detection.draws), detection.digest())
    logs = likelihood.total(joint, histories.counts)
    if not np.isfinite(logs).any():
        check_possible(histories, likelihood.log_likelihood(joint.thinned(64)))
    shares = special.softmax(np.maximum(logs.reshape(-1, each), -1e300), axis=1)
    worth = float(np.median(1 / (shares**2).sum(axis=1)))
    least = min(FEWEST_CANDIDATES if law.draws > 1 else FEWEST_CURVES, each / 4)
    doubt = (
        f"The findings leave only about {worth:.0f} of the detection curve's draws in play. Give "
        "the curve more draws, or plan from the law that update gives for the same curve."
    )
    weights = (law.shares[:, None] * shares).ravel()
    joint._set(weights=weights, exact=False, doubts=(doubt,) if worth < least else ())
    return joint
