"""Lifetime fits and schedules, beside the textbook PyMC script."""

import logging
import subprocess
import sys
import warnings

import numpy as np

import bayesinsp as bi
from benchmarks.common import agree, peak_megabytes, show, timed

IL86 = np.array([5, 6.25, 7.5, 7.9, 8.1])
MODEL = bi.LifetimeModel("weibull", prior="reference")
REFITS = 12

TEXTBOOK = """
import pymc as pm

def textbook(lives, seed):
    with pm.Model():
        scale = pm.Deterministic("scale", pm.math.exp(pm.Flat("log_scale", initval=2.0)))
        shape = pm.Deterministic("shape", pm.math.exp(pm.Flat("log_shape", initval=1.0)))
        pm.Weibull("life", alpha=shape, beta=scale, observed=lives)
        return pm.sample(1000, chains=4, random_seed=seed, progressbar=False)
"""


def first_inspection(law):
    return bi.reliability_schedule(law, reliability=0.95, fleet_size=5, count=1).times[0]


def process(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def refits():
    scope = {}
    exec(TEXTBOOK, scope)
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    methods = {
        "ours": lambda lives, seed: bi.fit(MODEL, lives, seed=seed, draws=1000).law,
        "theirs": lambda lives, seed: bi.Weibull.from_idata(scope["textbook"](lives, seed)),
    }
    seconds, errors = {name: [] for name in methods}, {name: [] for name in methods}
    for seed in range(-1, REFITS):  # the first pair compiles, and is not counted
        lives = 7.4 * np.random.default_rng(seed + 1).weibull(8, 5)
        exact = first_inspection(bi.baselines.pivotal(lives))
        for name, method in methods.items():
            taken, law = timed(lambda m=method, x=lives, s=seed: m(x, s + 1), repeats=1)
            if seed >= 0:
                seconds[name].append(taken)
                errors[name].append(first_inspection(law) / exact - 1)
    ours, theirs = (np.median(seconds[name]) for name in methods)
    near, far = (np.sqrt(np.mean(np.square(errors[name]))) for name in methods)
    agree("mean first inspection", 1 + np.mean(errors["ours"]), 1.0, 4 * near / np.sqrt(REFITS))
    show("refit, times faster", theirs / ours, least=25, on=f"{ours:.3f} s, {theirs:.2f} s")
    show("refit, error of the first inspection over the script's", near / far, most=1,
         on=f"root mean square {near:.1%}, {far:.1%}")  # fmt: skip


def starting():
    ours, _ = timed(lambda: process("-m", "bayesinsp", "--help"))
    theirs, _ = timed(lambda: process("-c", "import pymc"))
    show("--help over importing PyMC", ours / theirs, most=0.25, on=f"{ours:.2f} s, {theirs:.2f} s")


def schedules():
    def plan(law, count):
        return timed(
            lambda: bi.reliability_schedule(law, reliability=0.95, fleet_size=5, count=count)
        )[0]

    sampling, fit = timed(lambda: bi.fit(MODEL, IL86, seed=1, draws=10_000))
    planning = plan(fit.law, 100)
    show("100 inspections over sampling 40,000 draws", planning / sampling, most=1,
         on=f"{planning:.3f} s, {sampling:.3f} s")  # fmt: skip
    longer, larger = timed(lambda: bi.fit(MODEL, IL86, seed=1, draws=100_000), repeats=1)
    show(
        "ten times the draws, time",
        (longer + plan(larger.law, 100)) / (sampling + planning),
        most=12,
    )
    show("ten times the inspections, time", plan(fit.law, 1_000) / planning, most=12)
    code = "import bayesinsp as bi; bi.fit(bi.LifetimeModel(), bi.datasets.il86(), draws={})"
    small, large = (peak_megabytes(code.format(draws)) for draws in (10_000, 100_000))
    show(
        "ten times the draws, memory", large / small, most=10, on=f"{small:.0f} MB, {large:.0f} MB"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    schedules()
    starting()
    refits()
