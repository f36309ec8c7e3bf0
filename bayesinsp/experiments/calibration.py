"""Simulation-based calibration: does the sampler give the posterior that the model defines?

Parameters drawn from the prior are, for data simulated from them, a draw from the posterior. So
their rank among the sampler's draws is uniform, unless the likelihood or the sampler is wrong.
"""

from __future__ import annotations

import copy
import secrets
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp.core import limits, progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, TrustWarning, check_count
from bayesinsp.core.result import Result
from bayesinsp.data import Cracks
from bayesinsp.experiments.campaigns import sampler_seed, stream
from bayesinsp.experiments.methods import Sampler, count_reason, failure
from bayesinsp.experiments.replicas import layout, replica
from bayesinsp.experiments.uniformity import Uniformity
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.fitting import check_sampling
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.models.detection import DetectionModel
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.inference.models.lifetime import AveragedModel, LifetimeModel
from bayesinsp.inference.priors import Prior
from bayesinsp.parallel.journal import Journal, fingerprint, lasting_seed, replicate
from bayesinsp.parallel.workers import Lost, worker_count

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PLACES = 100  # that a rank can take: it is taken among 99 well-spaced draws
LEVEL = 0.01  # how often a correct model fails, over all its quantities together
FEWEST_REPLICATIONS = 20
ATTEMPTS = 200  # to simulate data that the model accepts
FAILED_SHARE, UNTRUSTED_SHARE = 0.02, 0.1  # of the fits, that are tolerated
LIKELIHOOD = "log_likelihood"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """The rank, from 0 to 99, of each true value among the draws of its own fit."""

    model: Model  # with every prior fixed
    layout: Any  # the data whose layout was copied
    seed: int
    replications: int
    ranks: Mapping[str, Array]  # over the replications; NaN where the fit failed
    failures: Mapping[str, int]  # how often each reason arose
    untrusted_fits: int  # ranked, though their diagnostics failed
    redrawn: int  # data sets that the model refuses, as it would real ones, and that were replaced

    @property
    def failed_fits(self) -> int:
        return sum(self.failures.values())

    @property
    def level(self) -> float:
        """The significance at or under which one quantity fails."""
        return LEVEL / len(self.ranks)

    @cached_property
    def uniformity(self) -> Uniformity:
        return Uniformity(self.replications - self.failed_fits, PLACES)

    def found(self, name: str) -> Any:
        """Return a quantity's ranks in the fits that did not fail."""
        return self.ranks[name][np.isfinite(self.ranks[name])].astype(int)

    @cached_property
    def significance(self) -> dict[str, float]:
        """For each quantity, the probability that uniform ranks stray as far as its own."""
        return {name: self.uniformity.significance(self.found(name)) for name in self.ranks}

    @property
    def uneven(self) -> list[str]:
        """The quantities whose ranks are not uniform."""
        return [name for name, p in self.significance.items() if p <= self.level]

    @property
    def doubts(self) -> tuple[str, ...]:
        doubts, total = [], self.replications
        if uneven := self.uneven:
            doubts.append(
                f"The ranks of {', '.join(uneven)} are not uniform, so the sampled posterior is "
                f"not the one that the model defines. A correct model fails so in {LEVEL:.0%} of "
                "runs: confirm it with another seed."
            )
        if self.failed_fits > FAILED_SHARE * total:
            doubts.append(
                f"{self.failed_fits:,} of {total:,} fits failed, which may hide a fault. Most "
                f"often: {next(iter(self.failures))}"
            )
        if self.untrusted_fits > UNTRUSTED_SHARE * total:
            doubts.append(
                f"{self.untrusted_fits:,} of {total:,} fits failed their diagnostics. Take more "
                "draws, or narrow the priors."
            )
        return tuple(doubts)

    @property
    def trusted(self) -> bool:
        """Whether the model passed."""
        return not self.doubts

    def describe(self) -> str:
        return " ".join([self.verdict, *self.doubts])

    @property
    def verdict(self) -> str:
        subject = f"The {self.model.kind} model"
        if self.uneven:
            return f"{subject} fails calibration."
        if self.doubts:
            return f"{subject}'s ranks are uniform, but too many fits went wrong for it to pass."
        return (
            f"{subject} passes calibration: over {self.replications:,} simulated data sets, no "
            "quantity's ranks depart from uniform."
        )

    def to_frame(self) -> pd.DataFrame:
        """Return each quantity's test, and how often its central 90% interval held the truth."""
        import pandas as pd

        rows = {}
        for name, significance in self.significance.items():
            ranks = self.found(name)
            held = np.mean((ranks >= 0.05 * PLACES) & (ranks < 0.95 * PLACES))
            rows[name] = {
                "significance": significance,
                "uniform": significance > self.level,
                "coverage_90": held,
                "coverage_90_error": np.sqrt(held * (1 - held) / len(ranks)),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        ranks = (("quantity", "replication"), np.array(list(self.ranks.values())))
        dataset = xr.Dataset.from_dataframe(self.to_frame()).assign(rank=ranks)
        return dataset.assign_coords(replication=np.arange(self.replications))


def calibrate(
    model: Model,
    like: Any,
    *,
    replications: int = 200,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    resume: str | PathLike[str] | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate data, fit, and test that the ranks are uniform.

    Parameters
    ----------
    model
        A model whose priors are all proper.
    like
        Data whose layout is copied (units, censoring, crack sizes), or a number of plain tests.
    replications
        The number of data sets.
    seed, chains, draws
        The random seed, the number of chains, and the draws in each.
    workers, cluster
        The most cores to use, or the address of a Dask scheduler.
    resume
        A folder that keeps finished replications, from which the same call carries on.

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018).
    """
    model, like = with_fixed_priors(model, like)
    check_count("replications", replications, least=FEWEST_REPLICATIONS)
    limits.REPLICATIONS.check(replications, "replications", "Ask for fewer.")
    check_sampling(seed, chains, draws)
    sampler, processes = Sampler(chains=chains, draws=draws), worker_count(workers)
    if draws is not None and chains * draws < PLACES:
        raise InputError(f"draws is {draws}, but ranks need {PLACES} over all chains. Take more.")
    key, name = fingerprint(model, like, sampler) if resume else "", f"calibration-{model.kind}"
    seed = lasting_seed(resume, name, key, secrets.randbelow(2**32)) if seed is None else int(seed)
    trial = _Trial(model, like, _priors(model, like), sampler, seed)
    trial.simulated(stream(seed, 0))  # priors that give no usable data are refused at once
    records = replicate(
        trial,
        replications,
        Journal(resume, name, f"{key} {seed}"),
        description=f"Calibrating the {model.kind} model",
        prepare=trial.prepare,
        workers=processes,
        cluster=cluster,
    )
    result = _gathered(trial, records, replications)
    for doubt in result.doubts:
        warnings.warn(doubt, TrustWarning, stacklevel=2)
    return result


def with_fixed_priors(model: Model, like: Any) -> tuple[Model, Any]:
    """Return the model with priors that do not depend on the data, and the data's layout."""
    if not isinstance(model, LifetimeModel | GrowthModel | DetectionModel) or not model.free:
        raise InputError(
            "There is nothing to calibrate. Give a lifetime, growth or detection model with a "
            "parameter to fit."
        )
    early = {} if isinstance(model, DetectionModel) else model.priors_for(None)
    if flat := [name for name, prior in early.items() if not prior.proper]:
        raise InputError(
            "Calibration draws the parameters from their priors, so it needs proper priors, but "
            f"the prior is flat for {' and '.join(flat)}. Give a prior such as "
            f"priors.{flat[0]} = {{ between = [low, high] }}."
        )
    like = layout(model, like)
    if not len(like):
        raise InputError("like holds no tests. Give data to copy the layout of, or a number.")
    if isinstance(model, DetectionModel):  # its defaults are scaled by the trials
        model, priors = copy.copy(model), model.priors_for(like)
        model.priors = priors
    if isinstance(model, GrowthModel):  # a learned curve's bends are laid over these
        model = model.over(model.tested_sizes(like))
    return model, like


def _priors(model: Model, like: Any) -> dict[str, Prior]:
    """A fatigue limit's prior is cut where the likelihood ends, but the truth is drawn from all."""
    return model.priors_for(None if isinstance(model, LifetimeModel) else like)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Call it with a replication's number for that replication's ranks, as plain JSON."""

    model: Model
    like: Any
    priors: Mapping[str, Prior]
    sampler: Sampler
    seed: int

    def __call__(self, replication: int) -> dict[str, Any]:
        try:
            return self._ranked(replication)
        except Exception as error:  # one bad replication must not end the run
            return failure(error)

    def prepare(self) -> None:
        with suppress(InputError):
            for note in compiled(self.model.program(self.simulated(stream(self.seed, 0))[1])).notes:
                progress.say(note)

    def simulated(self, rng: np.random.Generator) -> tuple[dict[str, float], Any, int]:
        """Return parameters, their data, and how many data sets were refused first.

        Choosing among data sets by the data alone leaves each posterior, and so the ranks, as is.
        """
        for refused in range(ATTEMPTS):
            truth = {
                name: float(prior.quantile(rng.random())) for name, prior in self.priors.items()
            }
            if isinstance(self.model, AveragedModel):
                truth["family"] = int(rng.integers(len(self.model.family)))
            try:
                with np.errstate(all="ignore"):
                    data = replica(self.model, truth, self.like, rng)
                    self.model.program(data)
                return truth, data, refused
            except InputError as error:
                reason = error
        raise InputError(f"The model refused {ATTEMPTS} data sets drawn from its priors. {reason}")

    def _ranked(self, replication: int) -> dict[str, Any]:
        rng = stream(self.seed, replication)
        truth, data, refused = self.simulated(rng)
        found = self.sampler(self.model, data, sampler_seed(self.seed, replication))
        rows = ((np.arange(PLACES - 1) + 0.5) * found.draws / (PLACES - 1)).astype(int)
        values = {name: np.append(truth[name], found.values[name][rows]) for name in truth}
        if not isinstance(data, Cracks):  # it exposes a fit that ignores its data
            values[LIKELIHOOD] = self.model.log_likelihood(values, data).sum(axis=1)
        if "family" in truth:  # the other families' parameters have no true values
            lives = self.model.law(values, data).log_quantile([0.1, 0.9])
            values = {name: values[name] for name in ("family", LIKELIHOOD)}
            values |= {"life_p10": lives[:, 0], "life_p90": lives[:, 1]}
        ranks = {
            name: int(np.sum(v[1:] < v[0]) + rng.integers(np.sum(v[1:] == v[0]) + 1))
            for name, v in values.items()
        }
        return {"ranks": ranks, "untrusted": not found.diagnostics.trusted, "redrawn": refused}


def _gathered(trial: _Trial, records: Iterable[tuple[int, Any]], replications: int) -> Calibration:
    ranks: dict[str, Array] = {}
    reasons: Counter[str] = Counter()
    untrusted = redrawn = 0
    for replication, record in records:
        if reason := record.reason if isinstance(record, Lost) else record.get("failure"):
            count_reason(reasons, reason)
            continue
        for name, rank in record["ranks"].items():
            if name not in ranks:
                ranks[name] = np.full(replications, np.nan)
            ranks[name][replication] = rank
        untrusted, redrawn = untrusted + record["untrusted"], redrawn + record["redrawn"]
    if not ranks:
        raise InputError(f"Every fit failed: {reasons.most_common(1)[0][0]}")
    return Calibration(
        model=trial.model,
        layout=trial.like,
        seed=trial.seed,
        replications=replications,
        ranks=ranks,
        failures=dict(reasons.most_common()),
        untrusted_fits=untrusted,
        redrawn=redrawn,
    )
