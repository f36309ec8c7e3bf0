"""The hazard of every flight, against a plain grid over flights and toughness."""

import numpy as np
from scipy import special, stats

import bayesinsp as bi
from benchmarks.common import peak_megabytes, show, timed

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
    places, scores = np.arange(AGES[-1] + 1), np.linspace(-6, 4, 15)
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


def posterior():
    flaws = 1.5e-4 * stats.weibull_min(0.5).ppf((np.arange(8) + 0.5) / 8)
    fit = bi.fit(model(), bi.Summaries(initial_sizes=flaws), seed=1, draws=500)
    return bi.flight_risk(fit.tail_law(10_000), POD, service_life=LIFE, times=TIMES)


def main() -> None:
    law, longer = (model(stretch, initial_scale=1.5e-4).law({}) for stretch in (1, 10))
    slow, wanted = timed(grid, repeats=1)
    fast, found = timed(lambda: whole_curve(law))
    counted = wanted > 1e-14
    worst = np.abs(found[counted] / wanted[counted] - 1).max()
    show("The greatest relative difference from the grid, down to 1e-14", worst, most=0.01)
    on = f"{fast:.3f} s against {slow:.1f} s"
    show("The hazard of 9,000 flights, times faster than the grid", slow / fast, least=10, on=on)
    show("Ten times the flights", timed(lambda: whole_curve(longer, 10))[0] / fast, most=10)
    sampled, risk = timed(posterior, repeats=2)
    error = np.max(risk.hazard_error / risk.hazard)
    show(
        "Fitting and judging a posterior, over the grid",
        sampled / slow,
        most=10,
        on=f"{sampled:.1f} s",
    )
    show("Its Monte Carlo error", error, most=0.02)
    memory = peak_megabytes("from benchmarks.risk import posterior; posterior()")
    show("Its peak memory, MB", memory, most=1_000)


if __name__ == "__main__":
    main()
