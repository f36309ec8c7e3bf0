"""The a90/95 of hits and misses with each crack counted once, for inspectors who agree.

Their agreement is put down partly to a steep curve and partly to the cracks' normal effects, whose
tails are lighter than a logistic's. Both can lower a90/95, though the repeats add nothing.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.inference.priors import Prior
from bayesinsp.laws.inspection.detection import LINKS, DetectionCurve
from bayesinsp.likelihoods.trials import Trials

MOST_SIZES, RATES = 200, 11
DEPTH = 12.0  # a grid is narrowed to where the log density is within this of its peak


def agreement_notes(trials: Trials, priors: Mapping[str, Prior]) -> tuple[str, ...]:
    """Warn if repeats on a crack differ under half as often as independent trials would."""
    if trials.form.has_signal or "crack" not in trials.groups:
        return ()
    curves, shares = counted_once(trials, priors)
    crack = trials.groups["crack"]
    looks, hits = np.bincount(crack), np.bincount(crack, trials.side > 0)
    sizes = np.bincount(crack, trials.data.size) / looks
    middle = (shares @ curves.parameters[name] for name in ("location", "spread"))
    found = trials.form.curve(*middle).probability(sizes).ravel()
    if hits @ (looks - hits) >= 0.5 * (looks * (looks - 1)) @ (found * (1 - found)):
        return ()
    with np.errstate(over="ignore"):
        a90 = curves.size_at([0.9]).ravel()
    bound = np.quantile(a90, 0.95, weights=shares, method="inverted_cdf")
    return (
        "Trials of the same crack agree so closely that the repeats add little, and the fitted "
        f"a90/95 can be too small. With each crack counted once it is {bound:.3g}: quote the "
        "larger of the two. If that is this one, plan from a file with one trial of each crack.",
    )


def counted_once(trials: Trials, priors: Mapping[str, Prior]) -> tuple[DetectionCurve, Array]:
    """Return a grid of curves and their posterior shares, if each crack's trials weigh 1 in all."""
    x, hit, noise = trials.x, trials.side > 0, LINKS[trials.form.curve_link]
    hits, misses = (_binned(x[rows], trials.weights[rows]) for rows in (hit, ~hit))
    rates, weights = np.zeros(1), np.ones(1)
    if "false_call" in priors:
        shapes = np.add(list(priors["false_call"].arguments.values()), trials.blanks)
        scores, weights = special.roots_hermitenorm(RATES)
        rates = special.betaincinv(*shapes, special.ndtr(scores))

    def log_density(location: Array, log_spread: Array) -> Array:
        z = [(at - location[:, None]) / np.exp(log_spread)[:, None] for at, _ in (hits, misses)]
        found, missed = noise.log_cdf(z[0]), noise.log_survival(z[1]) @ misses[1]
        logs = [
            (np.log(rate + (1 - rate) * np.exp(found)) if rate else found) @ hits[1]
            + np.log1p(-rate) * misses[1].sum()
            for rate in rates
        ]
        prior = priors["location"].log_density(location) + priors["spread"].log_density(log_spread)
        return special.logsumexp(logs, axis=0, b=weights[:, None]) + missed + prior

    box = [x.mean() + x.std() * np.array([-25, 25]), np.log(x.std()) + np.array([-9, 5])]
    for stage, count in enumerate((41, 41, 41, 41, 41, 121)):
        grid = np.reshape(
            np.meshgrid(*(np.linspace(low, high, count) for low, high in box)), (2, -1)
        )
        logs = log_density(*grid)
        # A coarse grid of locations favours flat curves, so the spreads are narrowed last.
        for axis in range(1 + (stage > 2)):
            near, step = grid[axis, logs > logs.max() - DEPTH], np.ptp(box[axis]) / (count - 1)
            box[axis] = np.array([near.min() - step, near.max() + step])
    return trials.form.curve(grid[0], np.exp(grid[1])), special.softmax(logs)


def _binned(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean size and the weight of each of a bounded number of runs of close sizes."""
    distinct, ranks = np.unique(x, return_inverse=True)
    runs = ranks * min(len(distinct), MOST_SIZES) // len(distinct)
    totals = np.bincount(runs, weights)
    return np.bincount(runs, weights * x) / totals, totals
