"""Lives under a long spectrum, against a compiled loop over its cycles; and an offshore plan."""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np

import bayesinsp as bi
from bayesinsp.study.examples import FOLDER
from benchmarks.common import agree, peak_megabytes, show, timed

DRAWS, LOOPED = 4_000, 8
THRESHOLD, START, END = 90.0, 1.0, 25.0
RNG = np.random.default_rng(0)
EXPONENTS = RNG.normal(3.0, 0.05, DRAWS)
CONSTANTS = RNG.normal(-12.6, 0.05, DRAWS) - 2.3 * (EXPONENTS - 3)
OFFSHORE = {
    "model": {
        "kind": "growth",
        "law": "two_stage",
        "preset": "bs7910_air_high_ratio",
        "critical_size": 25,
        "geometry": 1.12,
        "initial": "exponential",
        "known": {"initial_size_mean": 0.11},
        "load": {
            "weibull": {"shape": 0.8, "scale": 8.0},
            "cycles_per_time": 5e6,
            "threshold": 63,
            "stress_cov": 0.2,
        },
    },
    "detection": {"kind": "exponential", "mean_size": 1.5},
    "maintenance": {
        "service_life": 25,
        "times": [8, 16],
        "inspection_cost": 1,
        "repair_cost": 10,
        "failure_cost": 1_000,
        "thresholds": [3],
    },
}


@numba.njit
def looped(ranges: np.ndarray, exponent: float, constant: float) -> float:
    size, cycle = START, 0
    while size < END:
        intensity = 1.12 * ranges[cycle % len(ranges)] * np.sqrt(np.pi * size)
        if intensity >= THRESHOLD:
            size += constant * intensity**exponent
        cycle += 1
    return cycle / len(ranges)


def counted(ranges: np.ndarray) -> bi.Load:
    return bi.Load(spectrum=bi.Spectrum(ranges, np.ones(len(ranges))), threshold=THRESHOLD)


def summed(load: bi.Load) -> np.ndarray:
    drawn = {"exponent": EXPONENTS, "log10_c_mean": CONSTANTS, "log10_c_sd": 0.1}
    law = bi.GrowthLaw(
        "paris", critical_size=END, geometry=1.12, load=load, initial_size=START, **drawn
    )
    return np.concatenate([part.median_path(START).lives for _, part in law.blocks(law.overhead)])


def offshore() -> None:
    bi.Study.from_dict(OFFSHORE).run()


def command_time(study: str) -> float:
    """Return the processor time of a new process that runs a study and writes its report."""
    before = os.times()
    with tempfile.TemporaryDirectory() as out:
        code = f"import bayesinsp as bi; bi.Study.{study}.run(out={out!r})"
        subprocess.run([sys.executable, "-c", code], check=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    ranges = 25 * RNG.weibull(1.0, 1_000_000)
    counting, load = timed(lambda: counted(ranges), repeats=1)
    fast, lives = timed(lambda: summed(load))
    looped(ranges[:100], 3.0, 1e-6)
    pairs = list(zip(EXPONENTS[:LOOPED], 10 ** CONSTANTS[:LOOPED], strict=True))
    slow, wanted = timed(lambda: [looped(ranges, *pair) for pair in pairs], repeats=1)
    for found, exact in zip(lives[:LOOPED, 0], wanted, strict=True):
        agree("A life in blocks", found, exact, 0.005)
    slow *= DRAWS / LOOPED
    show(
        "4,000 lives under a million cycles, times faster than a compiled loop",
        slow / (counting + fast),
        least=100,
        on=f"{counting + fast:.2f} s against {slow:.0f} s, scaled from {LOOPED} draws",
    )
    short = counted(ranges[:10_000])
    show(
        "A hundred times the cycles, once counted", fast / timed(lambda: summed(short))[0], most=1.5
    )
    plain = command_time(f"load({str(FOLDER / 'marine_detail.toml')!r})")
    dear = command_time(f"from_dict({OFFSHORE!r})")
    on = f"{dear:.1f} s and {plain:.1f} s of processor time"
    show("A two-stage maintenance study, over the marine example", dear / plain, most=3, on=on)
    memory = peak_megabytes("from benchmarks.loads import offshore; offshore()")
    show("Its peak memory, MB", memory, most=1_000)


if __name__ == "__main__":
    main()
