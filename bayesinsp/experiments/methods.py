"""One campaign: its data, what each method makes of them, and the verdict on each."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bayesinsp.core import progress
from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.experiments.campaigns import Truth, sampler_seed, stream
from bayesinsp.experiments.classical import pivotal_law, plugin_law
from bayesinsp.experiments.judges import Judge
from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.fitting import Fit, sampled
from bayesinsp.inference.models.base import Model

METHODS = ("bayes", "pivotal", "minimax", "plugin", "known")
DRAWS = 1_000  # per chain, unless the number is given
RETRY_FACTOR = 4
REASONS = 100  # distinct ones kept for each method


@dataclass(frozen=True, kw_only=True)
class Sampler:
    chains: int
    draws: int | None

    def __call__(self, model: Model, data: Any, seed: int) -> Fit:
        """Fit briefly; if the draws are in doubt and their number is open, fit again at length."""
        draws = self.draws or DRAWS
        found = sampled(model, data, seed=seed, chains=self.chains, draws=draws)
        if self.draws is None and not found.diagnostics.trusted:
            return sampled(model, data, seed=seed, chains=self.chains, draws=RETRY_FACTOR * draws)
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """One truth, one share of survivors and one number of tests."""

    truth: Truth
    censored_share: float
    tests: int
    simulate: Callable[[Any], Any]
    judge: Judge
    minimax: Any = None  # the fleet planner at its design limit, or why there is none


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """Call it with a job's number. The cases take turns, so more replications only add jobs."""

    model: Any
    cases: Sequence[Case]
    methods: Sequence[str]
    own: Mapping[str, Any]
    sampler: Sampler
    seed: int

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.methods, *self.own)

    def __call__(self, job: int) -> dict[str, Any]:
        """Return each method's outcomes, or under "failure" why it has none. All is plain JSON."""
        replication, place = divmod(job, len(self.cases))
        case, seed = self.cases[place], sampler_seed(self.seed, replication)
        try:
            data = case.simulate(stream(self.seed, replication))
        except InputError as error:
            return dict.fromkeys(self.names, failure(error))
        estimate, record = None, {}
        with suppress(Exception):  # the plug-in method reports it
            estimate = plugin_law(self.model, data)
        for name in self.names:
            try:
                record[name] = self._verdict(name, case, data, estimate, seed)
            except Exception as error:  # one bad campaign must not end the experiment
                record[name] = failure(error)
        return record

    def prepare(self) -> None:
        """Compile here, once, what every worker would otherwise wait for in silence."""
        notes: set[str] = set()
        models = [self.model] * ("bayes" in self.methods)
        for model in models + [own for own in self.own.values() if isinstance(own, Model)]:
            for case in self.cases:
                with suppress(InputError), warnings.catch_warnings(action="ignore"):
                    notes.update(compiled(model.program(case.simulate(stream(self.seed, 0)))).notes)
        for note in notes:
            progress.say(note)

    def _verdict(self, name: str, case: Case, data: Any, estimate: Any, seed: int) -> Any:
        if name == "known":
            return case.judge.best
        if name == "minimax" and isinstance(case.minimax, str):
            raise NotApplicableError(case.minimax)
        if name in ("plugin", "minimax"):
            answer = estimate or plugin_law(self.model, data)
            if name == "minimax":
                answer = case.minimax(answer, case.judge.detection)
        elif name == "pivotal":
            answer = pivotal_law(self.model, data)
        else:
            method = self.own.get(name, self.model)
            answer = self.sampler(method, data, seed) if isinstance(method, Model) else method(data)
        if not isinstance(answer, Fit):
            return case.judge(answer, estimate)
        return case.judge(answer.law, estimate) | {"untrusted": not answer.diagnostics.trusted}


def failure(error: Exception) -> dict[str, Any]:
    """Return the record of a method that gave no plan."""
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"failure": reason[:400], "absent": isinstance(error, NotApplicableError)}


def count_reason(reasons: Counter[str], reason: str) -> None:
    reasons[reason if reason in reasons or len(reasons) < REASONS else "other reasons"] += 1
