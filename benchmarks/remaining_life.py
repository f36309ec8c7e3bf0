"""Fitting ten specimens and forecasting cracked units: a learned curve, beside a smooth power law.

The cracks are simulated, and read as Virkler, Hillberry and Goel (1979) read theirs.
"""

import warnings

import numpy as np

import bayesinsp as bi
from benchmarks.common import agree, peak_megabytes, show, timed

FORM = {"critical_size": 49.8, "known": {"initial_size": 9}}
TRUTH = {"exponent": 1.85, "log_rate_mean": -14.5, "log_rate_sd": 0.07}
NOISE = {"reading_sd": 0.003, "wander_sd": 0.04, "wander_length": 0.06}


def work(name: str, units: int) -> float:
    """Return the median of the units' remaining lives."""
    rng, sizes = np.random.default_rng(0), np.linspace(9.2, 49.8, 164)
    like = bi.Cracks(np.repeat(range(10), 164), np.arange(1_640), np.tile(sizes, 10))
    tests = bi.GrowthModel("power", **FORM).simulate(TRUTH | NOISE, like, rng)
    law = bi.fit(bi.GrowthModel(name, **FORM), tests, seed=1).law
    if name == "power":
        smooth = {key: value for key, value in law.parameters.items() if key not in NOISE}
        law = bi.GrowthLaw(name, critical_size=49.8, **smooth)
    found = rng.lognormal(np.log(15), 0.04, units)
    findings = bi.Findings(range(units), [120_000] * units, ["crack"] * units, found)
    with warnings.catch_warnings(action="ignore"):
        plan = bi.service_plan(
            law, findings, bi.ThresholdDetection(9), reliability=0.99, size_sd=0.1
        )
    return float(np.median(plan.figures["remaining_life"]))


def main() -> None:
    for name in ("power", "master_curve"):
        work(name, 2)  # compiles the model
    smooth, wanted = timed(lambda: work("power", 58), repeats=2)
    learned, found = timed(lambda: work("master_curve", 58), repeats=2)
    agree("the median remaining life", found, wanted, 0.05)
    behind = f"{learned:.1f} s and {smooth:.1f} s"
    show("learned curve over a smooth power law, 58 units", learned / smooth, most=3, on=behind)
    many = timed(lambda: work("master_curve", 580), repeats=1)[0]
    show("time for 580 units over 58", many / learned, most=10, on=f"{many:.1f} s")
    code = "from benchmarks.remaining_life import work; work('master_curve', 580)"
    show("peak MB for 580 units", peak_megabytes(code), most=1_000)


if __name__ == "__main__":
    main()
