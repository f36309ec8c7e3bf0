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
from bayesinsp.inference.updating.model import ServiceData, ServiceModel, no_tests
from bayesinsp.inference.updating.reweighting import Weights
from bayesinsp.laws.base import Domain
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.likelihoods.service.histories import Histories
from bayesinsp.likelihoods.service.inspection import Inspection
from bayesinsp.likelihoods.service.spells import GrowthSpells, check_possible, spells_under

ROUNDS, ROUND_DRAWS = 6, 500
GOOD_TABLE, TRUSTED_TABLE = 0.05, 0.15  # the scatter of the error in the log likelihood
REWEIGHTING_COST, SAMPLING_COST = 2e8, 1e8  # values worked on, over all the draws
FIRST_COST = 10_000_000  # cells times the draws in each chain, before any plan asks for more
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
    def doubts(self) -> tuple[str, ...]:
        """The reasons, beyond the sampler's diagnostics, not to trust the draws."""
        error = self.specification.table_error
        message = (
            f"The findings' log likelihood could only be tabulated to within {error:.2g}, over "
            f"{TRUSTED_TABLE}. Fix the exponent or the initial size, or narrow their priors."
        )
        return () if error <= TRUSTED_TABLE else (message,)

    def grown_for(self, error: float) -> Fit | None:
        """Sample on as a fit of tests does, but stop sooner if each draw is dear."""
        model = self.specification
        cost = len(self.data) if model.inspection is None else len(model.table(self.data).edges)
        room = SAMPLING_COST / cost / self.draws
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

    Give the whole table each time: it replaces any findings that `fit` already holds, so no record
    counts twice. A growth model needs the `detection` curve, and `size_sd` if sizes were measured.
    A model in place of `fit` is fitted to the findings alone.

    The draws of `fit` are reweighted if `reweight` is set, `draws` is not, and the weights' Pareto
    k is at most 0.5. Otherwise NUTS samples anew; `seed`, `draws` and `until` are as in `fit`.
    """
    start = fit if isinstance(fit, Fit) else None
    model: Any = fit if start is None else start.specification
    model = model.stated if isinstance(model, ServiceModel) else model
    if not isinstance(model, Model) or model.kind not in ("lifetime", "growth") or not model.free:
        raise InputError(
            "update needs the fit of a lifetime or growth model, or such a model with an unknown "
            "parameter. With known parameters, give the law to service_plan."
        )
    tests = no_tests(model) if start is None else getattr(start.data, "tests", start.data)
    data = ServiceData(tests, as_findings(findings))
    inspection = None
    if model.kind == "growth":
        inspection = Inspection.of(detection, model.form.critical_size, size_sd)  # type: ignore[attr-defined]
    options = {"seed": seed, "draws": draws}
    if start is not None:
        options |= {"seed": start.seed if seed is None else seed, "chains": start.samples.shape[0]}
    result = updated(model, data, inspection, start, reweight and draws is None, options)
    if until is not None:
        result = result.refined(until)[0]  # type: ignore[assignment]
    doubts = result.diagnostics.doubts + result.doubts
    for message in (*doubts, *result.notes):
        warnings.warn(message, TrustWarning if message in doubts else UserWarning, stacklevel=2)
    return result


def updated(
    model: Model,
    data: ServiceData,
    inspection: Inspection | None,
    start: Fit | None,
    reweight: bool,
    options: dict[str, Any],
) -> ServiceFit:
    """Return the posterior given `data`. `start` is an earlier one, with the same tests."""
    service = ServiceModel(model)
    if inspection is not None:
        inspection.check(data.histories)
        service = ServiceModel(model, inspection, _broad_priors(model, data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the diagnostics carry them
        if reweight and start is not None and (short := _reweighted(start, service, data)):
            return short
        if inspection is not None:
            short_run: dict[str, Any] = options | {"draws": ROUND_DRAWS, "chains": 2}
            pilot = start or fitting.fit(service.base, data.tests, **short_run)
            service = _tabulated(service, data, pilot, short_run)
            if options["draws"] is None:  # a draw costs the same however large the fleet
                affordable = FIRST_COST // len(service.table(data).edges)
                options = options | {"draws": min(model.first_draws, max(1_000, affordable))}
        return ServiceFit.of(fitting.fit(service, data, **options))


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
        cohort = law.cohort()
        age = np.median([spell.end for spell in histories.spells if spell.end > 0] or [1.0])
        load = cohort.rate_location - model.form.rate_scatter.location_and_spread(law)[0]
        centre = (np.log(-cohort.initial_damage / age) - load).item()
        unit = np.log(10) if location == "log10_c_mean" else 1.0
        family = "LogNormal" if model.domains[location] is Domain.POSITIVE else "Normal"
        arguments = {"mu": centre / unit, "sigma": BROAD_SD / unit}
        priors[location] = Prior(family, model.domains[location], arguments)
    return priors


def _guide(fit: Fit, likelihood: GrowthSpells) -> dict[str, Array]:
    from bayesinsp.inference.updating.table import guide_draws

    free = fit.specification.free
    count = 32 + 32 * len(free) if len(free) < 3 else 64 * len(free)
    return guide_draws({name: fit.values[name] for name in free}, fit.law, count)


def _tabulated(
    model: ServiceModel, data: ServiceData, pilot: Fit, options: dict[str, Any]
) -> ServiceModel:
    """Tabulate at draws of the last short run, until the table holds at those of the next."""
    from bayesinsp.inference.updating.table import misfit

    assert model.inspection is not None
    histories = data.histories
    likelihood = GrowthSpells(histories.spells, model.inspection)
    tried: list[ServiceModel] = []
    with progress.task("Integrating over each unit's crack"):
        while True:
            guide = _guide(pilot, likelihood)
            law = model.law(guide)
            exact = likelihood.log_likelihood(law)
            check_possible(histories, exact)
            if tried:
                last, even = tried[-1], slice(law.draws - law.draws // 4)
                total = exact[even] @ histories.counts
                last.table_error = misfit(last.table(data), law.take(even), total)
                best = min(tried, key=lambda service: service.table_error)
                stalled = len(tried) > 1 and last.table_error > 0.7 * tried[-2].table_error
                enough = TRUSTED_TABLE / 2 if stalled else GOOD_TABLE
                if best.table_error <= enough or len(tried) == ROUNDS:
                    return best
            tried.append(model.guided(guide))
            tried[-1].table(data, exact)
            pilot = fitting.fit(tried[-1], data, **options)


def _log_likelihood(histories: Histories, inspection: Inspection | None, law: Any) -> Array:
    likelihood: Any = spells_under(histories.spells, inspection)
    parts = (part for _, part in law.blocks(len(histories.spells) // 16))
    return np.concatenate([likelihood.log_likelihood(part) @ histories.counts for part in parts])


def _reweighted(start: Fit, model: ServiceModel, data: ServiceData) -> ServiceFit | None:
    """Return the draws of `start` resampled for `data`, or None if that is unsafe or slow."""
    earlier, inspection = start.specification, model.inspection
    if not start.diagnostics.trusted:
        return None
    terms = [(1.0, data.histories, inspection)]
    if isinstance(earlier, ServiceModel):
        if earlier.broad != model.broad:
            return None
        same = earlier.to_dict()["inspection"] == (inspection and inspection.to_dict())
        if same and start.data.sha256 == data.sha256:
            return ServiceFit.of(start, data=data)
        if earlier.table_error > GOOD_TABLE or not _holds(data.histories, start.data.histories):
            return None
        terms.append((-1.0, start.data.histories, earlier.inspection))
    if inspection is None:
        model.program(data)  # refuses data that leave the posterior improper
    cost = sum(spells_under(h.spells, i).cost(start.law) for _, h, i in terms)
    chains, length = next(iter(start.chains.values())).shape
    length = min(length, int(REWEIGHTING_COST / cost / chains))
    if chains * length < 2 * FEWEST_EFFECTIVE:
        return None
    kept = {name: values[:, :length].ravel() for name, values in start.chains.items()}
    with progress.task("Reweighting the draws"), np.errstate(invalid="ignore"):
        law = model.law(kept)
        logs = np.sum([sign * _log_likelihood(h, i, law) for sign, h, i in terms], axis=0)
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
    if inspection is not None:
        result = _with_table(result, inspection)
    return result if result is not None and result.diagnostics.trusted else None


def _with_table(fit: ServiceFit, inspection: Inspection) -> Any:
    """Return the reweighted fit with the PyMC model that further draws come from, if it holds."""
    from bayesinsp.inference.updating.table import misfit

    histories = fit.data.histories
    likelihood = GrowthSpells(histories.spells, inspection)
    service = fit.specification.guided(_guide(fit, likelihood))
    others = fit.law.take(slice(1, -1)).thinned(97)
    exact = likelihood.log_likelihood(others) @ histories.counts
    service.table_error = misfit(service.table(fit.data), others, exact)
    return replace(fit, specification=service) if service.table_error <= TRUSTED_TABLE else None


def _holds(histories: Histories, earlier: Histories) -> bool:
    """Tell whether every earlier record is still there; taking one out widens the posterior."""

    def records(source: Histories) -> set[tuple[Any, ...]]:
        table = source.findings
        found = (table.result == "crack") | (table.result == "repaired")
        columns = (table.unit, table.time, np.where(found, "crack", table.result))
        return set(zip(*columns, np.nan_to_num(table.size), strict=True))

    return records(earlier) <= records(histories)
