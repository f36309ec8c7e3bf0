"""A plain simulation of a structure, which knows a policy only through its controller."""

import numpy as np
from scipy import special

import bayesinsp as bi

CRITICAL, MEAN_SIZE = 20.0, 8.0
DETECTION = bi.ExponentialDetection(MEAN_SIZE)
COSTS = {"inspection_cost": 1, "repair_cost": 20, "failure_cost": 10_000}


def paris(log10_c=-15.287):
    return bi.GrowthLaw(
        "paris",
        critical_size=CRITICAL,
        geometry=1,
        load=bi.Load(stress_range=70, stress_cov=1 / 7, cycles_per_time=1e6),
        exponent=3.5,
        log10_c_mean=log10_c,
        log10_c_sd=0.217,
        initial_size_mean=1,
    )


def cracks(scores, log10_c, severity=1.0):
    """Return size ** -0.75 when new, and its fall in one unit of time."""
    stress = 70 * severity * np.maximum(1 + scores[2] / 7, 1e-9)
    fall = 0.75e6 * 10 ** (log10_c + 0.217 * scores[1]) * (stress * np.sqrt(np.pi)) ** 3.5
    return (-special.log_ndtr(-scores[0])) ** -0.75, fall


def shared_scores(rng, lives, details, correlation):
    shares = np.array([correlation.get(n, 0) for n in ("initial_size", "rate", "stress")])
    common, own = rng.standard_normal((3, lives, 1)), rng.standard_normal((3, lives, details))
    return np.sqrt(shares)[:, None, None] * common + np.sqrt(1 - shares)[:, None, None] * own


def simulate(policy, terms, groups, lives, draws=(-15.287,), severity=1.0, mean_size=MEAN_SIZE):
    """Return each life's cost, failure, inspections and repairs. `groups` are (details, needed)."""
    rng, controller = np.random.default_rng(5), policy.start(lives)
    details, rate = sum(len(members) for members, _ in groups), 1 + terms.get("discount_rate", 0)
    log10_c = rng.choice(draws, (lives, 1))
    scores = shared_scores(rng, lives, details, terms.get("correlation", {}))
    (start, fall), born = cracks(scores, log10_c, severity), np.zeros((lives, details))
    totals, standing = np.zeros((4, lives)), np.ones(lives, bool)
    for time in [*np.arange(terms["step"], terms["service_life"], terms["step"]), None]:
        ends = born + np.maximum(start - CRITICAL**-0.75, 0) / fall
        falls = np.min([np.sort(ends[:, m], axis=1)[:, -needed] for m, needed in groups], axis=0)
        fell = standing & (falls <= (time or terms["service_life"]))
        discount = rate ** -falls[fell] if terms.get("discount_failure") else 1
        totals[0, fell] += terms["failure_cost"] * discount
        totals[1, fell], standing = 1, standing & ~fell
        if time is None:
            return totals
        sizes = np.maximum(start - fall * (time - born), 1e-9) ** (-4 / 3)
        seen = (ends <= time) | (rng.exponential(1, ends.shape) * mean_size < sizes)
        inspected = controller.inspect()
        repaired = controller.repair(inspected & seen)
        cost = (inspected * terms["inspection_cost"] + repaired * terms["repair_cost"]).sum(axis=1)
        cost = cost + terms.get("campaign_cost", 0) * (inspected | repaired).any(axis=1)
        totals[[0, 2, 3]] += standing * [cost * rate**-time, inspected.sum(1), repaired.sum(1)]
        life, detail = np.nonzero(repaired)
        new = rng.standard_normal((3, len(life)))
        own = np.broadcast_to(severity, details)[detail]
        (start[repaired], fall[repaired]), born[repaired] = cracks(new, log10_c[life, 0], own), time


def gaps(judged, totals):
    """Return by how many standard errors each claim differs from the simulated lives."""
    names = ("life_cycle_cost", "failure_probability", "inspections", "repairs")
    claimed, error = ([getattr(judged, n + end) for n in names] for end in ("", "_error"))
    spread = np.hypot(error, totals.std(axis=1) / np.sqrt(totals.shape[1]))
    return (claimed - totals.mean(axis=1)) / (spread + 1e-12)
