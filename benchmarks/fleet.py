"""The fleet's sums against each draw's matrix, and their memory against the number of draws."""

import numpy as np
from scipy.special import ndtr

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ThresholdDetection
from bayesinsp.planning.fleet.ensemble import Ensemble
from benchmarks.common import agree, peak_megabytes, show, timed

LIFE, SCATTER, INITIAL, DETECTABLE, CRITICAL = 40_000, 0.346, 0.286, 20, 102
PROGRAMMES = [np.linspace(0, LIFE, count + 2) for count in range(51)]


def posterior(draws: int) -> np.ndarray:
    return np.random.default_rng(0).normal(-8.5885, SCATTER, draws)


def by_sums(means: np.ndarray) -> np.ndarray:
    """Return the mean failure rate of each programme, with every draw worked out."""
    law = GrowthLaw(
        "exponential",
        critical_size=CRITICAL,
        initial_size=INITIAL,
        log_rate_mean=means,
        log_rate_sd=SCATTER,
    )
    ensemble = Ensemble(law.paired(ThresholdDetection(DETECTABLE)), units=1, mesh=None)
    return ensemble.criteria(PROGRAMMES)["failure_rate"].mean(axis=0)


def matrix_rate(mean: float, edges: np.ndarray) -> float:
    """Build one draw's transition matrix, and solve it for the absorption and the mean life."""
    count = len(edges) - 1
    unseen = ndtr((np.log(np.log(DETECTABLE / INITIAL) / edges[1:]) - mean) / SCATTER)
    sound = ndtr((np.log(np.log(CRITICAL / INITIAL) / edges[1:]) - mean) / SCATTER)
    entering = np.append(1.0, unseen[:-1])
    onward, failed = unseen / entering, np.maximum(entering - sound, 0.0) / entering
    matrix = np.zeros((count + 3, count + 3))
    matrix[np.arange(count), np.arange(count) + 1] = onward
    matrix[:count, -2], matrix[:count, -1] = failed, 1 - onward - failed
    matrix[count:, count:] = np.eye(3)
    wanted = np.column_stack([matrix[:count, count:], np.diff(edges)])
    solved = np.linalg.solve(np.eye(count) - matrix[:count, :count], wanted)
    return solved[0, 1] / solved[0, 3]


def by_matrices(means: np.ndarray) -> np.ndarray:
    return np.array([np.mean([matrix_rate(mean, edges) for mean in means]) for edges in PROGRAMMES])


def planning_memory(draws: int) -> float:
    return peak_megabytes(
        "from benchmarks.fleet import *\n"
        "from bayesinsp.planning.fleet import fleet_programme\n"
        f"law = GrowthLaw('exponential', critical_size={CRITICAL}, initial_size={INITIAL}, "
        f"log_rate_mean=posterior({draws}), log_rate_sd={SCATTER})\n"
        f"fleet_programme(law, ThresholdDetection({DETECTABLE}), service_life={LIFE}, "
        "max_failure_rate=1e-6).by_inspections"
    )


def main() -> None:
    means = posterior(4_000)
    fast, rates = timed(lambda: by_sums(means), repeats=5)
    slow, wanted = timed(lambda: by_matrices(means), repeats=1)
    for count, (found, exact) in enumerate(zip(rates, wanted, strict=True)):
        agree(f"The failure rate with {count} inspections", found, exact, 1e-6)
    show(
        "0 to 50 inspections over 4,000 draws, times faster than each draw's matrix",
        slow / fast,
        least=50,
        on=f"{fast:.3f} s against {slow:.1f} s",
    )
    few, many = planning_memory(50_000), planning_memory(1_000_000)
    show(
        "Peak memory of a whole plan, bytes for each further draw",
        (many - few) * 2**20 / 950_000,
        most=200,
        on=f"{few:.0f} MB at 50,000 draws and {many:.0f} MB at 1,000,000; "
        "holding every interval of every count would take 10,600",
    )


if __name__ == "__main__":
    main()
