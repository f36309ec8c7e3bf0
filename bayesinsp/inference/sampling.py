"""NUTS, run by nutpie on a compiled program, or else by PyMC."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesinsp.core import cores as processor
from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.core.imports import deferring
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.compile.machine import Call
from bayesinsp.inference.program import Program, unpacked

ACCEPTANCE_RATES = (0.85, 0.95, 0.99, 0.998)  # the next one is tried after a divergence
# With many free variables, long steps that are more often rejected give more for each gradient.
MANY_VARIABLES, BOLD_ACCEPTANCE = 200, 0.55
STATISTICS = {  # nutpie's name: ArviZ's name
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True, eq=False)
class Samples:
    """Outputs and sampler statistics, each (chain, draw, ...)."""

    values: Mapping[str, Array]
    statistics: Mapping[str, Any]
    acceptance: float = ACCEPTANCE_RATES[0]
    notes: tuple[str, ...] = ()  # for the user, on how they were drawn

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return self.statistics["diverging"].shape


def sample(
    program: Program,
    *,
    chains: int,
    draws: int,
    tuning: int,
    seed: int,
    cores: int | None = None,
    acceptance: float | None = None,
) -> Samples:
    """Sample the program; after any divergence, start again with smaller steps."""
    found = compiled(program)
    if program.parts:
        one = partial(sample, chains=chains, draws=draws, tuning=tuning, cores=cores)
        parts = enumerate(program.parts.items())
        runs = {key: one(part, seed=seed + at, acceptance=acceptance) for at, (key, part) in parts}
        return _joined(runs, found.notes)
    if found.code is None:
        from bayesinsp.inference.graphs import fallback

        run: Any = partial(fallback.run, program)
    else:
        target = _Target(Call(found.code, program), program)
        run = partial(target.run, cores=min(chains, cores or processor.available()))
    if acceptance is None:
        many = program.origin().size > MANY_VARIABLES
        acceptance = BOLD_ACCEPTANCE if many else ACCEPTANCE_RATES[0]
    for rate in [acceptance, *(rate for rate in ACCEPTANCE_RATES if rate > acceptance)]:
        try:
            values, statistics = run(
                chains=chains, draws=draws, tune=tuning, seed=seed, target_accept=rate
            )
        except RuntimeError as error:
            raise InputError(
                "Sampling could not run: the data have no probability where the priors put their "
                "weight. Check that the priors, the known values and the data use the same units. "
                f"(The sampler said: {str(error).splitlines()[0]})"
            ) from error
        if not statistics["diverging"].any():
            break
    kept = {name: statistics[name] for name in STATISTICS.values()}
    return Samples(values, kept, rate, found.notes)


def positions(call: Call, program: Program, *, chains: int, **settings: Any) -> Array:
    """Return the sampler's own points, chain after chain. `settings` are nutpie's."""
    cores = min(chains, processor.available())
    trace = _Target(call, program).trace(
        chains=chains, cores=cores, store_unconstrained=True, **settings
    )
    points = _stack(trace[1], "unconstrained_draw").reshape(chains, -1, call.start.size)
    return points[:, settings["tune"] :].reshape(-1, call.start.size)


def _joined(runs: Mapping[str, Samples], notes: tuple[str, ...]) -> Samples:
    """Return independent runs as one. A statistic is their sum if it adds up, else the worst."""
    values = {prefix + name: v for prefix, run in runs.items() for name, v in run.values.items()}
    rules: dict[str, Any] = dict.fromkeys(("energy", "lp", "n_steps"), np.sum)
    rules |= dict.fromkeys(("step_size", "acceptance_rate"), np.min)
    statistics = {
        name: rules.get(name, np.max)([run.statistics[name] for run in runs.values()], axis=0)
        for name in STATISTICS.values()
    }
    return Samples(values, statistics, max(run.acceptance for run in runs.values()), notes)


def _nutpie() -> Any:
    with warnings.catch_warnings(), deferring("arviz"):
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its next version
        import nutpie
    return nutpie


@dataclass(eq=False)
class _Target:
    """What `nutpie.sample` takes as a compiled model."""

    call: Call
    program: Program
    _advance: progress.Advance | None = None
    _counted: int = 0

    @property
    def n_dim(self) -> int:
        return self.call.start.size

    def trace(self, **settings: Any) -> Any:
        total = settings["chains"] * (settings["tune"] + settings["draws"])
        with progress.task("Sampling", total) as advance:
            self._advance, self._counted = advance, 0
            # A blocking call would swallow Ctrl-C and hand back half a sample.
            sampler = _nutpie().sample(
                self, progress_bar=False, return_raw_trace=True, blocking=False, **settings
            )
            try:
                return sampler.wait().get_arrow_trace()
            except KeyboardInterrupt:
                sampler.cancel()
                raise

    def run(self, **settings: Any) -> tuple[dict[str, Array], dict[str, Any]]:
        draws, statistics = self.trace(**settings)
        tuning, length = settings["tune"], settings["tune"] + settings["draws"]
        record = _stack(draws, "record").reshape(len(draws), length, -1)[:, tuning:]
        kept = {ours: _stack(statistics, theirs)[:, tuning:] for theirs, ours in STATISTICS.items()}
        return unpacked(record, self.program.outputs), kept

    def _make_sampler(self, settings: Any, _: Any, cores: int, shown: Any, *options: Any) -> Any:
        library, code = _nutpie()._lib, self.call.code
        if progress.watched():
            template = "{{ total_finished_draws }}"
            shown = library.ProgressType.template_callback(200, template, cores, self._count)
        table, length = self.call.table.ctypes.data, self.call.width
        sizes = {"value": length}
        model = library.PyMcModel(
            library.LogpFunc(code.density, table, self),
            library.ExpandFunc(self.n_dim, length, code.record, table, self),
            library.PyVariable.new_variables(
                ["record"], ["float64"], [(length,)], sizes, {"record": ("value",)}
            ),
            self.n_dim,
            sizes,
            {},
            self._start,
            None,
        )
        return library.PySampler.from_pymc(settings, cores, model, shown, *options)

    def _count(self, finished: str) -> None:
        if self._advance is not None:
            self._advance(int(finished) - self._counted)
        self._counted = int(finished)

    def _start(self, seed: int) -> Array:
        return self.program.starts(np.random.default_rng(seed), 1)[0]


def _stack(batches: Any, name: str) -> Any:
    import pyarrow

    columns = [pyarrow.array(batch.column(name)) for batch in batches]
    flat = [column.flatten() if hasattr(column, "flatten") else column for column in columns]
    return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])
