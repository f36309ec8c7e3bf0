"""Updating a posterior with findings from service."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, TrustWarning
from bayesinsp.core.result import TARGET_ERROR
from bayesinsp.data import as_findings
from bayesinsp.inference import fitting
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.sampling import Samples
from bayesinsp.inference.updating.curve import CurvePrior
from bayesinsp.inference.updating.data import ServiceData
from bayesinsp.inference.updating.model import GOOD_EMULATOR, USABLE_EMULATOR, ServiceModel
from bayesinsp.inference.updating.reweighting import Weights
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.cohort import DamageCohort
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.service.histories import Histories

ROUNDS, ROUND_DRAWS = 6, 500
LATTICE_DRAWS = 16_000  # about as many as a study's first lattices have
LISTED_DRAWS = 4_000  # from which the findings' odds for each family are estimated
REWEIGHTING_COST, SAMPLING_COST = 2e8, 1e8  # values worked on, over all the draws
EXACT_SHARE = 0.1  # a value of the exact likelihood is met once a draw, not at every gradient
FEWEST_EFFECTIVE, LEAST_SHARE = 2_000, 0.1
BROAD_SD = 5.0  # of the log rate, in the prior that stands in for a flat one


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ServiceFit(Fit):
    """A posterior given tests and findings. `pareto_k` is None unless draws were reweighted."""

    specification: ServiceModel
    pareto_k: float | None = None

    @classmethod
    def of(cls, fit: Fit, **changes: Any) -> ServiceFit:
        return cls(**{field.name: getattr(fit, field.name) for field in fields(Fit)} | changes)

    @property
    def trusted(self) -> bool:
        return self.diagnostics.trusted and not self.doubts

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons, beyond the sampler's diagnostics, not to trust the draws."""
        if (misfit := self.specification.misfit) <= USABLE_EMULATOR:
            return ()
        return (
            f"The sampler could follow the findings' log likelihood only to within {misfit:.2g}, "
            "so part of the posterior may be missing. Fix some parameters, or narrow their priors.",
        )

    @property
    def has_lattice(self) -> bool:
        return self.specification.is_quick(LATTICE_DRAWS, self.data) and super().has_lattice

    def grown_for(self, error: float) -> Fit | None:
        """Sample on as a fit of tests does, but stop sooner if each draw is dear."""
        room = _affordable(self.specification, self.data) / self.draws
        if error <= TARGET_ERROR or room < 1.5:
            return None
        return super().grown_for(min(error, TARGET_ERROR * math.sqrt(room / 1.2)))


def update(
    fit: Fit | Model,
    findings: Any,
    detection: DetectionLaw | None = None,
    *,
    size_sd: float | None = None,
    reweight: bool = True,
    seed: int | None = None,
    draws: int | None = None,
    until: Callable[[Any], Any] | None = None,
) -> ServiceFit:
    """Return the posterior given the tests of `fit` and the table of `findings`.

    It is proportional to the prior, times the likelihood of the tests, times that of each unit's
    records from new or from a repair.

    Parameters
    ----------
    fit
        A fit to tests. A model in its place is fitted to the findings alone.
    findings
        The whole table, each time. It replaces any that `fit` holds, so no record counts twice.
    detection
        The curve that a growth model needs. An uncertain one is updated too, and planners that are
        given the same curve use those draws.
    size_sd
        The standard deviation of a measured size, if any was measured.
    reweight
        Whether to reweight the draws of `fit`, where `draws` is not given and the weights' Pareto k
        is at most 0.5. Otherwise NUTS samples anew.
    seed, draws, until
        As in `fit`.
    """
    start = fit if isinstance(fit, Fit) else None
    model: Any = fit if start is None else start.specification
    model = model.stated if isinstance(model, ServiceModel) else model
    if not isinstance(model, Model) or model.kind not in ("lifetime", "growth") or not model.free:
        raise InputError(
            "update needs the fit of a lifetime or growth model, or such a model with an unknown "
            "parameter. With known parameters, give the law to service_plan."
        )
    tests = model.coerce(None) if start is None else getattr(start.data, "tests", start.data)
    data = ServiceData(tests, as_findings(findings))
    options = {"seed": seed, "draws": draws}
    if start is not None:
        options |= {"seed": start.seed if seed is None else seed, "chains": start.samples.shape[0]}
    result = updated(model, data, detection, size_sd, start, reweight and draws is None, options)
    if until is not None:
        result = result.refined(until)[0]  # type: ignore[assignment]
    doubts = result.diagnostics.doubts + result.doubts
    for message in (*doubts, *result.notes):
        warnings.warn(message, TrustWarning if message in doubts else UserWarning, stacklevel=2)
    return result


def updated(
    model: Any,
    data: ServiceData,
    detection: Any,
    size_sd: float | None,
    start: Fit | None,
    reweight: bool,
    options: dict[str, Any],
) -> ServiceFit:
    """Return the posterior given `data`. `start` is an earlier one, with the same tests."""
    data.histories.check_severities(model.loaded)
    service = ServiceModel(model)
    if model.kind == "lifetime" and model.curve:
        data.histories.lifetimes()  # refuses records that no law of lives can give
        varying = model.setting["scatter"] != "constant" and len(data.tests)
        reference = next(iter(model.parts.values())).reference_for(data.tests) if varying else None
        service = ServiceModel(model, reference_stress=reference)
    if model.kind == "growth":
        data.histories.check_inspections(detection, model.form.critical_size, size_sd)
        parts = CurvePrior.of(detection), size_sd, _broad_priors(model, data)
        service = ServiceModel(model, *parts, tested_sizes=model.tested_sizes(data.tests))
    if start is not None and set(service.free) - start.chains.keys():
        start = None  # it was stored before the model had all of these
    if reweight and start is not None and (short := _reweighted(start, service, data)):
        return short
    if not service.pooled:
        short_run: dict[str, Any] = options | {"draws": ROUND_DRAWS, "chains": 2}
        pilot = start or fitting.sampled(service.base, data.tests, **short_run)
        service = _emulated(service, data, pilot, short_run)
        if options["draws"] is None:
            affordable = int(_affordable(service, data) / 10)
            options = options | {"draws": min(model.first_draws, max(1_000, affordable))}
    return ServiceFit.of(fitting.sampled(service, data, **options))


def _broad_priors(model: Any, data: ServiceData) -> dict[str, Prior]:
    """Return priors for the parameters of the rate that the findings inform and no test does."""
    silent = model.setup.uninformed(data.tests, model.known).keys() - model.priors.keys()
    location, spread = model.form.rate_scatter.domains
    histories = data.histories
    eventful = np.array([spell.eventful for spell in histories.spells])
    events = histories.counts[eventful].sum()
    if not silent or not silent <= {location, spread} or events < (3 if spread in silent else 1):
        return {}
    weak = copy.copy(model)
    weak.prior = "weak"
    priors = {name: prior for name, prior in weak.priors_for(data.tests).items() if name in silent}
    if location in silent:
        given = {name: p.quantile(0.5) for name, p in (model.priors | priors).items() if p.proper}
        law = model.law(given | {location: 1.0})
        if not isinstance(cohort := law.unbroken().cohort(), DamageCohort):
            return {}
        age = np.median([spell.end for spell in histories.spells if spell.end > 0] or [1.0])
        load = cohort.rate_location - model.form.rate_scatter.location_and_spread(law)[0]
        span = cohort.kernel.damage(np.log([[law.critical_size]])) - cohort.initial_damage
        centre = (np.log(span / age) - load).item()
        unit = np.log(10) if location == "log10_c_mean" else 1.0
        family = "LogNormal" if model.domains[location] is Domain.POSITIVE else "Normal"
        arguments = {"mu": centre / unit, "sigma": BROAD_SD / unit}
        priors[location] = Prior(family, model.domains[location], arguments)
    return priors


def _affordable(model: ServiceModel, data: ServiceData) -> float:
    """Return how many draws are worth the time."""
    if model.pooled or model.listed:
        return SAMPLING_COST / len(data)
    law = model.law(model.guide)
    exact = model.exact * EXACT_SHARE * model.likelihood(law, data).cost(law)
    return SAMPLING_COST / (model.emulator(data).knots.size + exact)


def _emulated(
    model: ServiceModel, data: ServiceData, pilot: Fit, options: dict[str, Any]
) -> ServiceModel:
    """Fit an emulator at draws of the last short run, until one holds at those of the next."""
    if model.listed:
        step = -(-pilot.draws // LISTED_DRAWS)
        return model.with_guide({name: values[::step] for name, values in pilot.values.items()})
    tried: list[ServiceModel] = []
    with progress.task("Taking in the findings", ROUNDS) as advance:
        guided = model.guided({name: pilot.values[name] for name in model.free}, data)[0]
        while True:
            tried.append(guided)
            drawn = fitting.sampled(guided, data, **options).values
            guided, points, logs = model.guided(drawn, data)
            tried[-1].misfit = _misfit(tried[-1], data, points, logs)
            advance(1)
            *earlier, last = (each.misfit for each in tried)
            stalled = USABLE_EMULATOR / 4 > last > 0.7 * min(earlier, default=np.inf)
            if last <= GOOD_EMULATOR or stalled or len(tried) == ROUNDS:
                return min(tried, key=lambda each: each.misfit)


def _misfit(model: ServiceModel, data: ServiceData, points: Array, logs: Array) -> float:
    return float(np.std(np.maximum(logs, -1e100) - model.emulator(data)(points)))


def _reweighted(start: Fit, model: ServiceModel, data: ServiceData) -> ServiceFit | None:
    """Return the draws of `start` resampled for `data`, or None if that is unsafe or slow."""
    earlier, terms = start.specification, [(1.0, model, data)]
    if not start.diagnostics.trusted:
        return None
    if isinstance(earlier, ServiceModel):
        if earlier.broad != model.broad or earlier.misfit > USABLE_EMULATOR:
            return None
        if earlier.inspection == model.inspection and start.data.sha256 == data.sha256:
            return ServiceFit.of(start, data=data)
        if not _holds(data.histories, start.data.histories):
            return None
        terms.append((-1.0, earlier, start.data))
    if any(each.curve and each.curve.values for _, each, _ in terms):
        return None  # the draws hold no curve, or another one's
    if "family" in start.chains:
        return None  # a draw's weight would leave its other families' parameters as they were
    if model.pooled:
        model.program(data)  # refuses data that leave the posterior improper
    laws = [each.law(start.values) for _, each, _ in terms]
    cost = sum(m.likelihood(law, d).cost(law) for law, (_, m, d) in zip(laws, terms, strict=True))
    chains, length = next(iter(start.chains.values())).shape
    length = min(length, int(REWEIGHTING_COST / cost / chains))
    if chains * length < 2 * FEWEST_EFFECTIVE:
        return None
    kept = {name: values[:, :length].ravel() for name, values in start.chains.items()}
    with progress.task("Reweighting the draws"), np.errstate(invalid="ignore"):
        logs = np.sum([sign * m.findings_log_likelihood(kept, d) for sign, m, d in terms], axis=0)
    weights = Weights.from_logs(logs)
    if not weights.reliable(max(FEWEST_EFFECTIVE, LEAST_SHARE * len(logs))):
        return None
    shown = min(length, start.samples.shape[1])
    first = Weights.from_logs(logs.reshape(chains, length)[:, :shown].ravel()).resampled(chains)

    def picked(values: Array) -> Array:
        return values[first // shown, first % shown]

    index, samples = weights.resampled(chains), start.samples
    result = ServiceFit.of(
        start,
        specification=model,
        data=data,
        seed=(start.seed + 1) % 2**63,  # so that further draws repeat no random numbers
        chains={name: values[index] for name, values in kept.items()},
        samples=Samples(
            {name: picked(values) for name, values in samples.values.items()},
            {name: picked(values) for name, values in samples.statistics.items()},
            samples.acceptance,
        ),
        pareto_k=weights.pareto_k,
    )
    if not model.pooled:  # further draws need an emulator
        guided = model.guided(result.values, data)[0]
        others = {
            name: values[1 :: -(-result.draws // 97)] for name, values in result.values.items()
        }
        logs = model.findings_log_likelihood(others, data)
        guided.misfit = _misfit(guided, data, model.points(others), logs)
        result = replace(result, specification=guided)
    return result if result.trusted else None


def _holds(histories: Histories, earlier: Histories) -> bool:
    """Tell whether every earlier record is still there; taking one out widens the posterior."""

    def records(source: Histories) -> set[tuple[Any, ...]]:
        table = source.findings
        found = (table.result == "crack") | (table.result == "repaired")
        columns = (table.unit, table.time, np.where(found, "crack", table.result), table.severity)
        return set(zip(*columns, np.nan_to_num(table.size), strict=True))

    return records(earlier) <= records(histories)
