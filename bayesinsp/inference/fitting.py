"""Fitting a model, and sampling on until a plan is precise enough."""

from __future__ import annotations

import math
import secrets
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bayesinsp.core import limits, progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, TrustWarning, check_count
from bayesinsp.core.result import TARGET_ERROR, Result
from bayesinsp.inference import containers, saved, tails
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.diagnostics import Diagnostics, diagnose, summarise
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program
from bayesinsp.inference.sampling import Samples, sample

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MOST_DRAWS = 4_000_000  # over all chains, when sampling towards a precision
MOST_HIERARCHICAL_DRAWS = 400_000  # of a model with parameters per specimen, whose draws are dear
USUAL_STEPS = 8  # of the sampler, for a draw; if it takes more, both caps shrink in proportion
ROUND_VALUES = 12_000_000  # bounds the memory of one run of the sampler
IDATA_VALUES = 20_000_000

Plan = TypeVar("Plan")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A posterior. Plan from `law`; check it in ArviZ through `idata`."""

    specification: Model
    data: Any
    seed: int
    samples: Samples  # the first round, with every output
    chains: Mapping[str, Array]  # the scalar outputs of every round, as (chain, draw)
    divergences: int
    acceptance: float
    notes: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        """The number of draws over all chains."""
        return next(iter(self.chains.values())).size

    @property
    def values(self) -> dict[str, Array]:
        return {name: values.ravel() for name, values in self.chains.items()}

    @property
    def priors(self) -> dict[str, Prior]:
        """Every prior used, the defaults included."""
        return self.specification.priors_for(self.data)

    @property
    def families(self) -> dict[str, float]:
        """The probability of each of a list of lifetime families, by quadrature; else empty."""
        return self.specification.families(self.data)

    @cached_property
    def law(self) -> Any:
        """The law with one set of parameters per draw."""
        return self.specification.law(self.values, self.data)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        hidden = self.specification.hidden
        vectors = [
            v for name, v in self.samples.values.items() if v.ndim > 2 and name not in hidden
        ]
        return diagnose(list(self.chains.values()), vectors, self.divergences, self.notes)

    @property
    def trusted(self) -> bool:
        return self.diagnostics.trusted

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container of the first round of draws, with the priors and the replicates."""
        rng = np.random.default_rng([self.seed, 1])
        parts = self.specification, self.data, self.samples
        return containers.container(containers.groups(*parts, most_values=IDATA_VALUES, rng=rng))

    @cached_property
    def model(self) -> Any:
        """The generative `pm.Model`, which has the posterior that was sampled."""
        from bayesinsp.inference.graphs.generative import generative

        return generative(self.specification, self.data, self._program)

    @cached_property
    def _program(self) -> Program:
        return self.specification.program(self.data)

    def groups(self, *, most_values: int, most_draws: int | None = None) -> dict[str, xr.Dataset]:
        return containers.groups(
            self.specification,
            self.data,
            self.samples,
            most_values=most_values,
            most_draws=most_draws,
        )

    def summary(self) -> dict[str, dict[str, float]]:
        """Return each parameter's mean, sd, median and central 95%, with their errors."""
        return {name: dict(figures) for name, figures in self._summary.items()}

    @cached_property
    def _summary(self) -> dict[str, dict[str, float]]:
        hidden = (*self.specification.hidden, "family")
        return {name: summarise(v) for name, v in self.values.items() if name not in hidden}

    def describe(self) -> str:
        checks = self.diagnostics
        verdict = "trusted" if self.trusted else "NOT TRUSTED"
        kind = "Posterior" if len(self.data) else "Prior"
        return (
            f"{kind} of {self.specification!r}: {self.draws:,} draws, {verdict} (R-hat "
            f"{checks.max_rhat:.3f}, effective size {checks.min_ess:,.0f}, "
            f"{checks.divergences} divergences)."
        ) + "".join(f" P({name}) = {share:.3g}." for name, share in self.families.items())

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.summary()).T[["mean", "sd", "median", "lower", "upper"]]
        priors = {name: prior.describe() for name, prior in self.priors.items()}
        return frame.assign(prior=pd.Series(priors)).rename_axis("parameter")

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset({name: (("chain", "draw"), v) for name, v in self.chains.items()})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a small NetCDF file that ArviZ opens and `load_fit` plans from again."""
        saved.save(self, path)

    def extended(self, draws: int) -> Fit:
        """Return this fit with `draws` more draws in each chain."""
        check_count("draws", draws)
        count, length = next(iter(self.chains.values())).shape
        limits.DRAWS.check(count * (length + draws), "draws", "Ask for fewer.")
        program, parts = self._program, [self.chains]
        divergences, acceptance = self.divergences, self.acceptance
        compiled(program)
        with progress.task("Taking more draws", count * draws) as advance:
            while draws:
                step = min(draws, _round_length(program, count))
                more = sample(
                    program,
                    chains=count,
                    draws=step,
                    tuning=self.specification.tuning,
                    seed=_round_seed(self.seed, length),
                    acceptance=acceptance,
                )
                more = self.specification.corrected(more, self.data, self.seed + length)
                parts.append({name: more.values[name].copy() for name in self.chains})
                divergences, acceptance = divergences + more.divergences, more.acceptance
                draws, length = draws - step, length + step
                advance(count * step)
        chains = {name: np.hstack([part[name] for part in parts]) for name in self.chains}
        return replace(self, chains=chains, divergences=divergences, acceptance=acceptance)

    def grown_for(self, error: float) -> Fit | None:
        """Return a fit that should bring this relative error to the target, or None to stop.

        The cap is on work and not on time, so that a seed gives one result on a busy machine too.
        """
        count, length = next(iter(self.chains.values())).shape
        hierarchical = len(self.samples.values) > len(self.chains) or self.specification.dear
        share = USUAL_STEPS / max(float(self.samples.statistics["n_steps"].mean()), USUAL_STEPS)
        room = int(share * (MOST_HIERARCHICAL_DRAWS if hierarchical else MOST_DRAWS)) // count
        room -= length
        if error <= TARGET_ERROR or room <= 0 or self.diagnostics.max_rhat > 1.1:
            return None
        factor = min(1.2 * (error / TARGET_ERROR) ** 2, 25.0) if math.isfinite(error) else 10.0
        return self.extended(min(room, math.ceil(length * max(factor - 1, 0.3))))

    @property
    def has_lattice(self) -> bool:
        """Whether `tail_law` is cheaper than more draws for any plan, and not only a rare risk."""
        return not self.specification.dear and tails.has_few(self._program)

    def tail_law(self, draws: int = 4_000) -> Any:
        """Return the posterior as weighted draws, many of which lie far out in its tails.

        Give it to any planner in place of `law` when a small risk has a large Monte Carlo error.
        It is an importance sample on the model's own log density: on lattices if the model has
        at most five free parameters, and else on the sampler's draws, moved outwards.

        Parameters
        ----------
        draws
            For each chain. There are up to four weighted ones for each.
        """
        check_count("draws", draws, least=10)
        if vars(self).get("_tail", (0,))[0] != draws:  # each section of a study asks for the same
            vars(self)["_tail"] = draws, self._widened(draws)
        return vars(self)["_tail"][1]

    def _widened(self, draws: int) -> Any:
        model, chains = self.specification, self.samples.shape[0]
        settings = {"tune": model.tuning, "seed": self.seed + 1, "target_accept": self.acceptance}
        values, logs = tails.widened(self._program, chains=chains, draws=draws, **settings)
        whole, lacking = model.completed(values, self.data)
        return model.law(whole, self.data).weighted(np.exp(logs + lacking - np.max(logs + lacking)))

    def refined(self, planner: Callable[[Any], Plan]) -> tuple[Fit, Plan]:
        """Sample until `planner(law).relative_error` is at most 0.5%, or up to the cap."""
        current = self
        while True:
            with warnings.catch_warnings(action="ignore", category=TrustWarning):
                plan: Any = planner(current.law)
            if (larger := current.grown_for(plan.relative_error)) is None:
                return current, plan
            current = larger


def fit(
    model: Model,
    data: Any,
    *,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    until: Callable[[Any], Any] | None = None,
) -> Fit:
    """Sample the posterior of `model` by NUTS, and check the draws.

    Parameters
    ----------
    model
        A lifetime, growth or detection model.
    data
        Its tests: a container, a file or a DataFrame. None samples the priors, which must then be
        proper.
    seed, chains, draws
        The random seed, the number of chains, and the draws in each.
    until
        A function from a law to a plan. Sampling then goes on until that plan's Monte Carlo error
        is at most 0.5%, or to 4,000,000 draws (400,000 for readings; fewer if sampling is hard).
    """
    result = sampled(model, data, seed=seed, chains=chains, draws=draws)
    if until is not None:
        result = result.refined(until)[0]
    for message in result.diagnostics.warnings:
        category = TrustWarning if message in result.diagnostics.doubts else UserWarning
        warnings.warn(message, category, stacklevel=2)
    return result


def sampled(
    model: Model, data: Any, *, seed: int | None = None, chains: int = 4, draws: int | None = None
) -> Fit:
    """Return what `fit` does. The draws are checked only if their diagnostics are asked for."""
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r}. Give a model first, such as LifetimeModel().")
    if not model.free:
        raise InputError(
            "Every parameter is known, so there is nothing to fit. Use the law itself."
        )
    seed = secrets.randbelow(2**32) if seed is None else seed
    check_sampling(seed, chains, draws)
    data = model.coerce(data)
    if draws is None:
        draws = min(model.first_draws, max(1_000, model.first_values // max(len(data), 1)))
    program = model.program(data)
    compiled(program)
    first = min(draws, _round_length(program, chains))
    samples = sample(
        program,
        chains=chains,
        draws=first,
        tuning=model.tuning,
        seed=_round_seed(seed, 0),
        acceptance=model.acceptance,
    )
    samples = model.corrected(samples, data, seed)
    result = Fit(
        specification=model,
        data=data,
        seed=int(seed),
        samples=samples,
        chains={name: values for name, values in samples.values.items() if values.ndim == 2},
        divergences=samples.divergences,
        acceptance=samples.acceptance,
        notes=program.notes + samples.notes,
    )
    return result.extended(draws - first) if draws > first else result


def check_sampling(seed: int | None, chains: int, draws: int | None) -> None:
    if seed is not None:
        check_count("seed", seed, least=0)
    check_count("chains", chains, least=2)
    limits.CHAINS.check(chains, "chains", "Use fewer.")
    if draws is not None:
        check_count("draws", draws, least=10)
        limits.DRAWS.check(chains * draws, "draws", "Ask for fewer draws or chains.")


def load_fit(path: str | PathLike[str], model: Model | None = None) -> Fit:
    """Open a fit that `Fit.save` or `bayesinsp run` wrote.

    Parameters
    ----------
    path
        The `posterior.nc`.
    model
        The model that the file must be a fit of, if any.
    """
    fields, diagnostics = saved.read(path, model)
    loaded = Fit(**fields)
    loaded.__dict__["diagnostics"] = diagnostics  # they covered draws that were not kept
    return loaded


def _round_length(program: Program, chains: int) -> int:
    width = 25 + sum(math.prod(shape) for shape in program.outputs.values())  # 25 statistics
    return max(500, ROUND_VALUES // (chains * width))


def _round_seed(seed: int, draws_so_far: int) -> int:
    return int(np.random.SeedSequence([seed, draws_so_far]).generate_state(1)[0])
