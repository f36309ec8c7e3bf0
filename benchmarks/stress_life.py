"""S-N curves beside lifelines and surpyval. A file of lives and stresses may be the argument.

Without one, 125 lives are simulated from Pascual and Meeker's (1999) fit to the laminate panels.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesinsp as bi
from benchmarks.common import agree, peak_megabytes, show, timed

LOAD = bi.Load(stress_range=300)
BASQUIN, RANDOM = (
    bi.LifetimeModel("lognormal", curve=curve, load=LOAD) for curve in ("basquin", "random_limit")
)
FITTED = {
    "intercept": 30.27,
    "slope": -5.1,
    "log_sd": 0.289,
    "log_limit_mean": 5.366,
    "log_limit_sd": 0.0314,
}


def simulated(count):
    stress = np.resize([380.0, 340, 300, 280, 270], count)
    law = bi.StressLifeLaw("lognormal", "random_limit", load=LOAD, **FITTED)
    lives = law.at_stress(stress).sample(count, np.random.default_rng(1))[0]
    return bi.Lifetimes(np.minimum(lives, 2e4), np.where(lives > 2e4, np.inf, lives), stress=stress)


def sampling(model, tests, repeats=3):
    return timed(lambda: bi.fit(model, tests, seed=1, draws=1_000), repeats)[0]


def peers(tests):
    """Return the time and the slope of each peer's point estimate."""
    import lifelines
    import surpyval

    x = np.log(tests.stress / 300)
    table = pd.DataFrame({"life": tests.lower, "failed": tests.exact, "x": x})
    regression = surpyval.AFT(surpyval.LogNormal)
    return {
        "lifelines": timed(
            lambda: lifelines.LogNormalAFTFitter().fit(table, "life", "failed").params_["mu_", "x"]
        ),
        "surpyval": timed(
            lambda: -regression.fit(x=tests.lower, Z=x[:, None], c=1 * tests.survived).params[-1]
        ),
    }


def main(tests):
    estimating, law = timed(lambda: bi.baselines.stress_life_estimate(BASQUIN, tests))
    found = peers(tests)
    for name, (_, slope) in found.items():
        agree(f"The slope by {name}", slope, law.slope, 1e-2)
    peer = min(seconds for seconds, _ in found.values())
    each = ", ".join(f"{name} {seconds:.3g} s" for name, (seconds, _) in found.items())
    show(
        "Maximum likelihood, times faster than the fastest peer",
        peer / estimating,
        least=10,
        on=f"{estimating:.2g} s; {each}",
    )
    basquin, random = sampling(BASQUIN, tests), sampling(RANDOM, tests, 2)
    show(
        "4,000 Basquin draws, over that peer's estimate",
        basquin / peer,
        most=1,
        on=f"{basquin:.2g} s",
    )
    show("A random limit, over Basquin", random / basquin, most=20, on=f"{random:.2g} s")
    small, large = (sampling(BASQUIN, simulated(count), 4) for count in (500, 5_000))
    show("Ten times the tests, from 500", large / small, most=10, on=f"{large:.2g} s")
    code = "from benchmarks.stress_life import *; sampling(BASQUIN, simulated(5_000), 1)"
    show("Their peak memory in MB", peak_megabytes(code), most=1_000)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(bi.Lifetimes.read(sys.argv[1]) if sys.argv[1:] else simulated(125))
