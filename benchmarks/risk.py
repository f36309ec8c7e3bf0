"""The hazard of every flight, against a plain grid over flights and toughness."""

import numpy as np
from scipy import special, stats

import bayesinsp as bi

TIMES, LIFE = (4_600, 6_900), 9_000
AGES = np.linspace(0, 16_000, 41)
SIZES = 1.2e-4 * np.expm1(AGES / 1_860)
FACTORS = np.sqrt(np.pi * SIZES) * (1.1 + 1.9 / (1 + SIZES / 0.06))
POD = bi.DetectionCurve(np.log(0.035), 1.0, link="probit")


def model(stretch=1.0, **known):
    return bi.GrowthModel(
        "master_curve",
        critical_size=SIZES[-1],
        master_curve={"times": stretch * AGES, "sizes": SIZES},
        fracture={
            "toughness": {"mean": 53, "sd": 2.6},
            "peak_stress": {"location": 26.5, "scale": 0.9},
            "intensity": {"sizes": SIZES, "factors": FACTORS},
        },
        initial="weibull",
        known={"log_rate_mean": 0, "log_rate_sd": 0, "initial_shape": 0.5, **known},
        repair={"initial_size_mean": 0.007},
    )


def grid(scale=1.5e-4):
    """Move the mass at each flight of the curve, for each toughness, one flight at a time."""
    places, scores = np.arange(AGES[-1] + 1), np.linspace(-7, 5, 25)
    sizes, weights = np.interp(places, AGES, SIZES), special.softmax(-(scores**2) / 2)[:, None]
    factors = np.maximum(np.interp(sizes, SIZES, FACTORS), 1e-9)
    failing = -np.expm1(-np.exp((26.5 - (53 + 2.6 * scores[:, None]) / factors) / 0.9))
    failing[:, -1] = 1.0
    edges = np.append(0, np.interp(places + 0.5, AGES, SIZES))
    new, repaired = (
        -np.diff(law.sf(edges)) * weights
        for law in (stats.weibull_min(0.5, scale=scale), stats.expon(scale=0.007))
    )
    masses, hazards, passed = new, np.empty(LIFE), 0
    for flight in range(1, LIFE + 1):
        passed += 1  # flights since column i stood for the curve's flight i
        masses = masses[:, : len(places) - passed]
        failed = masses * failing[:, passed:]
        hazards[flight - 1], masses = failed.sum() / masses.sum(), masses - failed
        if flight in TIMES:
            masses, passed = np.pad(masses, ((0, 0), (passed, 0))), 0
            found = masses * POD.probability(sizes)
            masses = masses - found + found.sum() * repaired
    return hazards


def whole_curve(law, stretch=1.0):
    times = [stretch * time for time in TIMES]
    curve = bi.flight_risk(law, POD, service_life=stretch * LIFE, times=times).curve()
    flights = np.arange(1, stretch * LIFE + 1)
    return np.exp(np.interp(flights, curve["age"], np.log(curve["hazard"] + 1e-300)))
