"""Maintenance planning beside plain Monte Carlo and damocles, and its own scaling.

Sampling to 1% would take minutes to hours, so the samplers are timed on a part of the job and
scaled to the number of samples that 1% needs.
"""

from importlib.util import find_spec

import numpy as np

from bayesinsp.laws.growth.geometry import PowerGeometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ExponentialDetection
from bayesinsp.laws.loads import Load
from bayesinsp.planning.maintenance import MaintenancePlanner
from bayesinsp.planning.maintenance.measure import FULL, proposal_for
from bayesinsp.planning.maintenance.renewal import courses
from bayesinsp.planning.maintenance.sample import Sample
from bayesinsp.planning.maintenance.search import exhaustive
from benchmarks.common import agree, peak_megabytes, show, timed

COSTS = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 100}
DETECTION = ExponentialDetection(0.89)
PEER_CYCLES = 61_000  # gives a failure probability near 1e-3
PEER_SAMPLES = 200_000


def ship_detail(geometry, log10_c_mean=-12.74):
    return GrowthLaw(
        "paris",
        critical_size=25,
        geometry=geometry,
        load=Load(stress_range=21.03, stress_cov=0.15, cycles_per_time=5e6),
        exponent=3,
        log10_c_mean=log10_c_mean,
        log10_c_sd=0.11,
        initial_size_mean=0.04,
    )


def samples_for_one_percent(probability):
    return (1 - probability) / probability / 0.01**2


def plain_failures(count, block=50_000):
    """Count the failures in 20 years, from the closed-form life under a constant geometry."""
    rng, failures = np.random.default_rng(0), 0
    for _ in range(count // block):
        initial = rng.exponential(0.04, block)
        constant = np.exp(np.log(10) * rng.normal(-12.74, 0.11, block))
        drive = 0.9 * np.sqrt(np.pi) * 21.03 * rng.normal(1, 0.15, block)
        damage = constant * drive * drive * drive * 5e6 * 20
        failures += np.count_nonzero(damage >= 2 * (1 / np.sqrt(initial) - 25**-0.5))
    return failures


def rare_failure():
    planner, law = MaintenancePlanner(service_life=20, times=[10], **COSTS), ship_detail(0.9)
    ours, found = timed(lambda: planner.judge(law, DETECTION, "none"))
    chance, count = found.failure_probability, 200_000_000
    seconds, failures = timed(lambda: plain_failures(count), repeats=1)
    agree("near 1e-6", chance, failures / count, 4 / np.sqrt(failures))
    agree("near 1e-6, by quadrature", chance, 1 - law.survival(20)[0], 0.03)
    theirs = seconds * samples_for_one_percent(chance) / count
    error = found.failure_probability_error / chance
    show("Relative standard error near 1e-6, in %", 100 * error, most=1)
    on = f"{chance:.3g} in {ours:.3f} s against {theirs:.0f} s"
    show("Near 1e-6 to 1%, times faster than plain Monte Carlo", theirs / ours, least=1000, on=on)


def through_crack():
    """Return our failure probability for the problem given to the peer, in m, MPa and cycles."""
    initial_sd, constant_sd = np.sqrt(np.log1p([0.4**2, 0.25**2]))
    law = GrowthLaw(
        "paris",
        critical_size=1.0,
        geometry=1.0,
        load=Load(stress_range=120, stress_cov=0.08, toughness=60),
        exponent=3,
        log10_c_mean=(np.log(1e-11) - constant_sd**2 / 2) / np.log(10),
        log10_c_sd=constant_sd / np.log(10),
        log_initial_mean=np.log(2e-3) - initial_sd**2 / 2,
        log_initial_sd=initial_sd,
    )
    planner = MaintenancePlanner(service_life=2 * PEER_CYCLES, times=[PEER_CYCLES], **COSTS)
    return planner.judge(law, DETECTION, "none", quick=True)


def peer_estimate(count, *, importance=False):
    """Return damocles' estimate, by its default Latin hypercube or by importance sampling."""
    import damocles as peer

    def margin(x):
        law = peer.ParisLaw(x["constant"], 3.0)
        grown = peer.grow(x["initial"], x["stress"], peer.ThroughCrack(), law, 60.0)
        return grown.cycles_to_failure - 2 * PEER_CYCLES

    def variables(initial, stress, constant):
        return {
            "initial": peer.Lognormal(initial, 0.4),
            "stress": peer.Normal(stress, 9.6),
            "constant": peer.Lognormal(constant, 0.25),
        }

    shifted = variables(3.8e-3, 137.0, 1.6e-11) if importance else None  # to the design point
    return peer.estimate_pof(
        margin, variables(2e-3, 120.0, 1e-11), count, seed=0, importance=shifted
    )


def beside_damocles():
    if find_spec("damocles") is None:
        print("Near 1e-3 beside damocles: skipped, because damocles is not installed.")
        return
    ours, found = timed(through_crack)
    chance = found.failure_probability
    show(
        "Relative standard error near 1e-3, in %",
        100 * found.failure_probability_error / chance,
        most=1,
    )
    peer_estimate(100)
    for importance, count, how in (
        (False, PEER_SAMPLES, "by default"),
        (True, 20_000, "aimed by hand"),
    ):
        seconds, theirs = timed(lambda i=importance, n=count: peer_estimate(n, importance=i), 1)
        agree("near 1e-3", chance, theirs.pof, 4 * np.hypot(theirs.cov_estimator, 0.01))
        seconds *= (theirs.cov_estimator / 0.01) ** 2
        on = f"{chance:.3g} in {ours:.3f} s against {seconds:.3g} s"
        title = f"Near 1e-3 to 1%, times faster than damocles {how}"
        show(title, seconds / ours, least=None if importance else 100, on=on)
    ours, theirs = (
        peak_megabytes(f"import benchmarks.maintenance as b; b.{call}")
        for call in ("through_crack()", f"peer_estimate({PEER_SAMPLES})")
    )
    on = f"{ours:.0f} MB against {theirs:.0f} MB for only {PEER_SAMPLES:,} of its samples"
    show("The same, share of damocles' peak memory", ours / theirs, most=0.1, on=on)


def all_strategies():
    """Both times include making the points, and nothing else is shared."""
    planner = MaintenancePlanner(service_life=20, interventions=2, thresholds=range(2, 21), **COSTS)
    problem = planner._problem(ship_detail(PowerGeometry(0.77, -0.23, 25)), DETECTION)
    rng, cuts = np.random.default_rng(0), np.array([[2.0, 3.0]])
    sample = Sample(problem, proposal_for(problem, problem.uniform, rng, FULL), 2**18, rng)
    one, single = timed(lambda: sample.average(lambda block: courses(block, cuts).totals))
    every, found = timed(lambda: exhaustive(sample))
    row = np.flatnonzero((found.cuts == cuts).all(axis=1))[0]
    agree("strategy 2,3", found.totals[row] @ problem.prices, single.mean[0] @ problem.prices, 1e-9)
    on = f"{every:.3f} s against {one:.3f} s"
    show(f"All {len(found.cuts)} strategies, in times of one", every / one, most=20, on=on)


def ten_interventions():
    means = np.random.default_rng(0).normal(-12.74, 0.11 / np.sqrt(2), 4000)
    planner = MaintenancePlanner(service_life=20, interventions=10, **COSTS)
    return planner(ship_detail(PowerGeometry(0.77, -0.23, 25), means), DETECTION)


def memory():
    code = "import benchmarks.maintenance as b; b.ten_interventions()"
    seconds, peak = timed(lambda: peak_megabytes(code), repeats=1)
    show("Ten interventions and 4,000 draws, peak MB", peak, most=2000, on=f"{seconds:.0f} s")


if __name__ == "__main__":
    rare_failure()
    beside_damocles()
    all_strategies()
    memory()
