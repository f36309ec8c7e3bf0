"""Sampling through PyMC's public interface, for a program whose machine code is in doubt."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from pymc.exceptions import SamplingError

from bayesinsp.core.errors import InputError
from bayesinsp.inference.compile.machine import agree
from bayesinsp.inference.graphs.translate import build, double_precision, interpret
from bayesinsp.inference.program import Program


def run(
    program: Program, *, chains: int, draws: int, tune: int, seed: int, target_accept: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the outputs and the sampler's statistics, each (chain, draw, ...).

    Raises RuntimeError if there is no point to start from, as nutpie does.
    """
    starts = program.starts(np.random.default_rng(seed), chains)
    with double_precision(), _quiet(), _interruptible(chains, tune + draws) as callback:
        try:
            trace = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,  # PyMC would fork, which can hang a process that has sampled
                model=build(program),
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=[program.variables(start) for start in starts],
                target_accept=target_accept,
                random_seed=seed,
                var_names=list({*program.start, *program.outputs}),
                compile_kwargs={"mode": "NUMBA"},
                callback=callback,
                progressbar=False,
                compute_convergence_checks=False,
            )
        except SamplingError as error:
            raise RuntimeError(str(error)) from error
    values = {name: trace.posterior[name].to_numpy() for name in program.outputs}
    statistics = {name: found.to_numpy() for name, found in trace.sample_stats.data_vars.items()}
    points = _last([trace.posterior[name].to_numpy() for name in program.start])
    expected = np.delete(interpret(program, points), np.s_[1 : 1 + points.shape[1]], axis=1)
    if not agree(_last([statistics["lp"], *values.values()]), expected):
        raise InputError(
            "PyMC's compiled code does not give the model's log density, so its draws cannot be "
            "used. Run `pytensor-cache purge`, or install bayesinsp in a new environment."
        )
    return values, statistics


def _last(arrays: list[Any]) -> Any:
    """Return each chain's last draw of every array, end to end."""
    return np.hstack([array[:, -1].reshape(len(array), -1) for array in arrays])


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _interruptible(chains: int, length: int) -> Iterator[Any]:
    """Yield a callback that lets Ctrl-C out. PyMC would cut one chain short, and go on."""
    done, skipped = 0, False

    def callback(trace: Any, draw: Any) -> None:
        nonlocal done, skipped
        if skipped := skipped or draw.chain != done // length:
            raise KeyboardInterrupt
        done += 1

    try:
        yield callback
    finally:
        if skipped:
            raise KeyboardInterrupt
    if done < chains * length:
        raise KeyboardInterrupt
