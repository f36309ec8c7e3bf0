"""Comparing methods over many test campaigns, simulated from a stated truth."""

import numbers
import secrets
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.errors import (
    InputError,
    TrustWarning,
    check_choice,
    check_count,
    check_positive,
)
from bayesinsp.data import Cracks, Lifetimes
from bayesinsp.experiments import campaigns
from bayesinsp.experiments.campaigns import GrowthCampaign, LifeCampaign, Truth
from bayesinsp.experiments.classical import plugin_law
from bayesinsp.experiments.judges import FleetJudge, Judge, MaintenanceJudge, ScheduleJudge
from bayesinsp.experiments.methods import (
    METHODS,
    Case,
    Experiment,
    Sampler,
    count_reason,
)
from bayesinsp.experiments.result import Comparison
from bayesinsp.inference.fitting import check_sampling
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.inference.models.lifetime import LifetimeModel
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.parallel.journal import Journal, fingerprint, lasting_seed, replicate
from bayesinsp.parallel.workers import Lost, worker_count
from bayesinsp.planning.fleet import FleetPlanner
from bayesinsp.planning.maintenance import MaintenancePlanner

CAMPAIGNS = limits.Limit(1_000_000, "campaigns over all cases")
CASES = limits.Limit(1_000, "cases")
TESTS = limits.Limit(10_000, "tests in a campaign")


def compare(
    model: LifetimeModel | GrowthModel,
    planner: Callable[..., Any],
    *,
    truth: Any,
    tests: int | Sequence[int],
    truth_family: str | None = None,
    censored_share: float | Sequence[float] = 0.0,
    censoring: str = "failures",
    replications: int = 200,
    detection: DetectionLaw | None = None,
    minimax: Mapping[str, float | None] | None = None,
    like: Any = None,
    stresses: Sequence[float] | None = None,
    methods: Sequence[str] | None = None,
    own: Mapping[str, Model | Callable[[Any], Any]] | None = None,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    resume: str | PathLike[str] | None = None,
) -> Comparison:
    """Simulate test campaigns, let every method plan from each, and judge each under the truth.

    `truth`, `tests` and `censored_share` may be lists, and every combination is run.

    Parameters
    ----------
    model
        The model that the methods fit.
    planner
        A function from a law to a schedule, a `FleetPlanner` or a `MaintenancePlanner`.
    truth, truth_family
        A law; or a table of parameters, with their family if it is not the model's.
    tests
        The number in a campaign.
    censored_share, censoring
        The share of survivors, and whether a campaign ends after so many "failures" or at a "time".
    replications
        The number of campaigns.
    detection
        The curve that fleets and maintenance need.
    minimax
        A fleet's approval rule: `redesign_below` and `max_inspections`.
    like
        Real data whose layout to copy.
    stresses
        Among which the tests of an S-N curve are shared; by default, those of `like`.
    methods
        The built-in methods to run; by default, all that apply.
    own
        Further methods, by name. Each is a model, which is fitted, or a function of the simulated
        tests that returns a law, a fit, a plan or inspection times.
    seed, chains, draws
        The random seed, the number of chains, and the draws in each.
    workers, cluster
        The most cores to use, or the address of a Dask scheduler.
    resume
        A folder that keeps finished replications, from which the same call carries on.
    """
    _check_models(model, own or {})
    sizes, shares = checked_sweep(model, tests, censored_share, censoring, replications)
    like = copied_layout(model, like, stresses)
    truths = [Truth.read(model, one, truth_family, like) for one in _listed("truth", truth)]
    CASES.check(len(truths) * len(shares) * len(sizes), "truth, tests", "Sweep fewer values.")
    count = len(truths) * len(shares) * len(sizes) * replications
    CAMPAIGNS.check(count, "replications", "Ask for fewer, or sweep fewer values.")
    check_sampling(seed, chains, draws)
    sampler, processes = Sampler(chains=chains, draws=draws), worker_count(workers)
    timed = censoring == "time" and any(shares)
    names = _chosen(methods, planner, minimax, timed, own or {})
    settings = [model, planner, truths, sizes, shares, censoring, detection, minimax, like]
    key = fingerprint(settings, names, list((own or {}).items()), sampler) if resume else ""
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        cases = [
            Case(truth=one, censored_share=share, tests=size, simulate=simulate, judge=judge)
            for one in truths
            for judge in [_judge(model, planner, one, detection, minimax, names)]
            for share in shares
            for size in sizes
            for simulate in [_campaign(model, one, size, share, censoring, like)]
        ]
        name = f"comparison-{cases[0].judge.plan}"
        seed = lasting_seed(resume, name, key, secrets.randbelow(2**32)) if seed is None else seed
        if "minimax" in names:
            cases = _with_minimax(model, cases, minimax or {}, seed)
    experiment = Experiment(
        model=model,
        cases=cases,
        methods=names,
        own=dict(own or {}),
        sampler=sampler,
        seed=int(seed),
    )
    records = replicate(
        experiment,
        count,
        Journal(resume, name, f"{key} {seed}"),
        description="Comparing methods",
        prepare=experiment.prepare,
        workers=processes,
        cluster=cluster,
    )
    result = _gathered(experiment, records, (truths, shares, sizes), replications)
    if timed and methods is None:
        reason = "Tests that stop at a fixed age have no exact pivot."
        result = replace(result, skipped={**result.skipped, "pivotal": reason})
    for doubt in result.doubts:
        warnings.warn(doubt, TrustWarning, stacklevel=2)
    return result


def copied_layout(model: Model, like: Any, stresses: Sequence[float] | None) -> Any:
    """Return the tests whose layout the campaigns copy, if there are any."""
    if stresses is not None:
        if not getattr(model, "curve", None):
            raise InputError("stresses are those of tests for an S-N curve. Remove them.")
        like = Lifetimes(
            np.ones(len(_listed("stresses", stresses))), stress=stresses, source="stresses"
        )
    like = None if like is None else model.coerce(like)
    if getattr(model, "curve", None):
        campaigns.planned_stresses(like, 1)
    return like


def _check_models(model: Any, own: Mapping[str, Any]) -> None:
    if not isinstance(model, LifetimeModel | GrowthModel):
        raise InputError(f"model is {model!r}. Give a LifetimeModel or a GrowthModel first.")
    if not model.free:
        raise InputError(
            "Every parameter of the model is known, so all methods would plan alike. Move those "
            "that the tests are to estimate from known to truth."
        )
    if not isinstance(own, Mapping):
        raise InputError('own must name each method, as in own={"mine": function}.')
    for name, method in own.items():
        if not isinstance(name, str) or name in METHODS:
            raise InputError(f"own has a method named {name!r}. Give it a name of its own.")
        if not (isinstance(method, Model) or callable(method)):
            raise InputError(
                f'own["{name}"] is {method!r}. Give a function of the tests, or a model.'
            )


def _listed(name: str, given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    values = list(given) if several else [given]
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value.")
    return values


def checked_sweep(
    model: Model, tests: Any, censored_share: Any, censoring: str, replications: int
) -> tuple[list[int], list[float]]:
    check_choice("censoring", censoring, campaigns.CENSORING)
    check_count("replications", replications, least=2)
    limits.REPLICATIONS.check(replications, "replications", "Ask for fewer.")
    sizes, shares = _listed("tests", tests), _listed("censored_share", censored_share)
    for size in sizes:
        check_count("tests", size)
        TESTS.check(size, "tests", "Ask for fewer.")
    for share in shares:
        if not (isinstance(share, numbers.Real) and 0 <= float(share) < 1):
            raise InputError(f"censored_share is {share!r}. Give a share from 0 to under 1.")
    for name, values in (("tests", sizes), ("censored_share", shares)):
        if len(set(values)) < len(values):
            raise InputError(f"{name} holds a value twice. Give each once.")
    if any(shares) and not isinstance(model, LifetimeModel):
        raise InputError(
            "censored_share applies to test lives, but every crack growth test gives a rate. "
            "Remove it."
        )
    return [int(size) for size in sizes], [float(share) for share in shares]


def _chosen(
    methods: Sequence[str] | None, planner: Any, minimax: Any, timed: bool, own: Mapping[str, Any]
) -> tuple[str, ...]:
    fleet = isinstance(planner, FleetPlanner)
    if minimax is not None and not fleet:
        raise InputError("minimax is a rule for fleet programmes. Remove it.")
    for key, value in (minimax or {}).items():
        check_choice("A key of minimax", key, ("redesign_below", "max_inspections"))
        if value is not None:
            check_positive(f"minimax.{key}", value, or_zero=key == "max_inspections")
    if methods is None:
        left_out = {"minimax"} if minimax is None else set()
        if timed:
            left_out.add("pivotal")
        return tuple(name for name in METHODS if name not in left_out)
    names = _listed("methods", methods) if methods or not own else []
    for name in names:
        check_choice("A value in methods", name, [m for m in METHODS if fleet or m != "minimax"])
    return tuple(dict.fromkeys(names))


def _judge(
    model: Any, planner: Any, truth: Truth, detection: Any, rule: Any, names: Sequence[str]
) -> Judge:
    if not isinstance(planner, FleetPlanner | MaintenancePlanner):
        if not callable(planner) or detection is not None:
            raise InputError(
                "planner must be a function from a law to a schedule, without detection; or a "
                "FleetPlanner or a MaintenancePlanner, with it."
            )
        judge = ScheduleJudge(planner, truth.law)
        endless = judge.terms.inspection_cost is not None and judge.terms.horizon is None
        if isinstance(model, GrowthModel):
            spreads = {*list(model.form.rate_scatter.domains)[1:2]} & {*model.free}
        else:
            spreads = {k for p in model.parts.values() for k in [*p.domains][1:] if k in p.free}
        if endless and spreads and "bayes" in names:
            raise InputError(
                f"Without a horizon the expected cost is infinite while {spreads.pop()} is "
                "unknown. Give the schedule a horizon, such as the service life."
            )
        return judge
    if not isinstance(model, GrowthModel):
        raise InputError("Fleet programmes and maintenance need a GrowthModel. Give one.")
    if not isinstance(detection, DetectionLaw) or detection.draws > 1:
        raise InputError("detection must be one curve, such as ThresholdDetection(size). Give it.")
    if isinstance(planner, FleetPlanner):
        return FleetJudge(planner, truth.law, detection, rule or {})
    return MaintenanceJudge(planner, truth.law, detection)


def _campaign(
    model: Any, truth: Truth, tests: int, share: float, censoring: str, like: Any
) -> LifeCampaign | GrowthCampaign:
    if isinstance(model, LifetimeModel):
        stress = campaigns.planned_stresses(like, tests) if model.curve else None
        return LifeCampaign(truth, tests, share, censoring, stress)
    return GrowthCampaign(truth, model, campaigns.growth_layout(model, truth, tests, like))


def _with_minimax(model: Any, cases: list[Case], rule: Mapping[str, Any], seed: int) -> list[Case]:
    """Find the design limit once for each number of tests; an estimate only centres its search."""
    from bayesinsp.baselines.minimax.rule import approval_test

    planners: dict[int, Any] = {}
    for case in (case for case in cases if case.tests not in planners):
        try:
            data = case.simulate(campaigns.stream(seed, 0))
            planners[case.tests] = approval_test(
                plugin_law(model, data),
                case.judge.detection,
                case.judge.planner,
                tests=case.tests,
                unknown=model.free,
                both_measured=isinstance(data, Cracks) or data.log_spans is not None,
                **rule,
            ).planner
        except InputError as error:
            planners[case.tests] = str(error)
    return [replace(case, minimax=planners[case.tests]) for case in cases]


def _gathered(
    experiment: Experiment,
    records: Iterable[tuple[int, Any]],
    sweep: tuple[list[Truth], list[float], list[int]],
    replications: int,
) -> Comparison:
    names, cases = experiment.names, len(experiment.cases)
    shape = (len(names), cases, replications)
    values: dict[str, Any] = {flag: np.zeros(shape, dtype=bool) for flag in ("failed", "untrusted")}
    values |= {name: np.full(shape, np.nan) for name in experiment.cases[0].judge.best}
    reasons: dict[str, Counter[str]] = {name: Counter() for name in names}
    absent: Counter[str] = Counter()
    for job, record in records:
        replication, case = divmod(job, cases)
        for row, name in enumerate(names):
            outcomes = {"failure": record.reason} if isinstance(record, Lost) else record[name]
            if (reason := outcomes.get("failure")) is not None:
                count_reason(reasons[name], reason)
                absent[name] += bool(outcomes.get("absent"))
                outcomes = {"failed": True}
            for outcome, value in outcomes.items():
                if outcome not in values:
                    values[outcome] = np.full(shape, np.nan)
                values[outcome][row, case, replication] = value
    ranked = {n: dict(sorted(reasons[n].items(), key=lambda p: (-p[1], p[0]))) for n in names}
    missing = [n for n in experiment.methods if absent[n] == cases * replications and n != "bayes"]
    rows = [row for row, name in enumerate(names) if name not in missing]
    grid = (len(rows), *(len(axis) for axis in sweep), replications)
    values = {name: values[name][rows].reshape(grid) for name in sorted(values)}
    for array in values.values():
        array.flags.writeable = False
    if not rows:
        raise InputError(
            f"No method applies: {next(iter(ranked[names[0]]))}. Choose other methods."
        )
    return Comparison(
        methods=tuple(names[row] for row in rows),
        truths=tuple(sweep[0]),
        censored_shares=tuple(sweep[1]),
        tests=tuple(sweep[2]),
        replications=replications,
        seed=experiment.seed,
        failures={name: ranked[name] for name in names if ranked[name] and name not in missing},
        skipped={name: next(iter(ranked[name])) for name in missing},
        _values=values,
        _experiment=experiment,
    )
