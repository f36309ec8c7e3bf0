"""Planning whole structures, beside the marine maintenance example."""

import time

import numpy as np

import bayesinsp as bi
from bayesinsp.study.examples import FOLDER
from benchmarks.common import peak_megabytes, show

LIVES = 40_000


def timed(work, repeats=3):
    """Return the least processor time of `work`, over all its threads, and its last result."""
    seconds = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def planned(details, needed, **changes):
    law = bi.GrowthLaw(
        "paris",
        critical_size=20,
        geometry=1,
        load=bi.Load(stress_range=70, stress_cov=1 / 7, cycles_per_time=1e6),
        exponent=3.5,
        log10_c_mean=-15.287166,
        log10_c_sd=0.217147,
        initial_size_mean=1,
    )
    terms = {"service_life": 30, "step": 1, "discount_rate": 1 / 19, "discount_failure": True}
    terms |= {"inspection_cost": 1, "repair_cost": 20, "failure_cost": 10_000} | changes
    return bi.system_plan(law, bi.ExponentialDetection(8), details=details, needed=needed, **terms)


def controlled(plan):
    controller = plan.policy.start(LIVES)
    finds = np.random.default_rng(0).random((LIVES, len(plan.structure.labels))) < 0.15
    for step in range(1, plan.structure.steps):
        controller.repair(controller.inspect() & np.roll(finds, step, axis=0))


def main():
    marine, _ = timed(bi.Study.load(FOLDER / "marine_detail.toml").run)
    shared = {"inspection_cost": 0.2, "campaign_cost": 5, "correlation": {"initial_size": 0.8}}
    for details, needed, changes, most in ((5, 4, {}, 1), (50, 48, {}, 10), (10, 9, shared, None)):
        name = f"{needed} of {details} details" + ", correlated" * bool(changes)
        repeats = 3 if details == 5 else 1
        seconds, plan = timed(lambda: planned(details, needed, **changes), repeats)  # noqa: B023
        on = f"{seconds:.2f} s against {marine:.2f} s"
        show(f"{name}, time over the marine example's", seconds / marine, most=most, on=on)
        costs = [one.life_cycle_cost for one in (plan.adaptive, plan.periodic)]
        on = f"{costs[0]:.4g} against {costs[1]:.4g}"
        show(f"{name}, adaptive cost over periodic", costs[0] / costs[1], most=1, on=on)
        seconds, _ = timed(lambda: controlled(plan), repeats=1)  # noqa: B023
        show(f"{name}, seconds to control {LIVES:,} structures", seconds)
    code = "from benchmarks.system import planned; planned(50, 48)"
    show("48 of 50 details, peak megabytes", peak_megabytes(code), most=1_000)


if __name__ == "__main__":
    main()
