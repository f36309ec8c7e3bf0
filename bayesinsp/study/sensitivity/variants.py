"""The other families and priors that a study might as well have used."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.data import Cracks
from bayesinsp.inference.fitting import Fit
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.inference.models.lifetime import LifetimeModel
from bayesinsp.laws.growth.scatter import Parametrisation
from bayesinsp.laws.inspection.detection import LINKS, SCALES
from bayesinsp.laws.lifetime import FAMILIES, LifetimeLaw
from bayesinsp.laws.lifetime.stress_life import CURVES, NOISES, SPREADS

Conversions = Mapping[str, tuple[str, Callable[[float], float]]]  # to a new name and value

ENDS = np.array([0.025, 0.975])
WIDER = 2.0


@dataclass(frozen=True)
class Variant:
    """Changes to the keys of one `table`: "model" or "detection"."""

    name: str
    table: str
    changes: Mapping[str, Any]


def model_variants(model: Model, fit: Fit, data: Any) -> Iterator[Variant]:
    """Known values and priors carry over to another family at the same median and spread."""
    if isinstance(model, LifetimeModel) and model.curve:
        yield from _curves(model)
    elif isinstance(model, LifetimeModel):
        yield from _families(model, fit)
    elif isinstance(model, GrowthModel):
        yield from _growth_forms(model, fit, data)
    yield from _priors(model, data)


def detection_variants(section: Any) -> Iterator[Variant]:
    key, choices = ("link", LINKS) if section.kind == "hit_miss" else ("signal_scale", SCALES)
    for name, values in ((key, choices), ("size_scale", SCALES)):
        for value in (value for value in values if value != getattr(section, name)):
            label = f"detection: {value} {name.replace('_', ' ')}"
            yield Variant(label, "detection", {name: value})


def _priors(model: Model, data: Any) -> Iterator[Variant]:
    other = "reference" if model.prior == "weak" else "weak"
    with suppress(InputError):  # a list of families that the other prior cannot weigh
        changed = model.from_dict(model.to_dict() | {"prior": other})
        if changed.priors_for(data) != model.priors_for(data):
            yield Variant(f"{other} prior", "model", {"prior": other})
    if not model.priors:
        return
    wider = {}
    for name, prior in model.priors.items():
        free = prior.flat(prior.domain)  # its coordinate has no bounds but the parameter's own
        ends = free.unconstrained(prior.quantile(ENDS))
        ends = free.constrained(ends.mean() + WIDER * (ends - ends.mean()))
        wider[name] = {"between": ends.tolist()}
    yield Variant("your priors twice as wide", "model", {"priors": wider})
    yield Variant("without your priors", "model", {"priors": {}})


def _converted(model: Model, conversions: Conversions) -> dict[str, Any]:
    """Return the model's `known` and `priors`; a converted prior keeps its central 95%."""
    known = {name: value for name, value in model.known.items() if name not in conversions}
    priors = {name: p.to_dict() for name, p in model.priors.items() if name not in conversions}
    for name, (other, convert) in conversions.items():
        if name in model.known:
            known[other] = convert(model.known[name])
        elif name in model.priors:
            priors[other] = {"between": sorted(map(convert, model.priors[name].quantile(ENDS)))}
    return {"known": known, "priors": priors}


def _families(model: LifetimeModel, fit: Fit) -> Iterator[Variant]:
    """Yield each family of a list alone, and the others as converted from its most probable."""
    parts, prefix = model.parts, ""
    if isinstance(model.family, list):
        shares = fit.families
        yield from (Variant(f, "model", {"family": f, **_converted(parts[f], {})}) for f in parts)
        model = parts[max(shares, key=shares.__getitem__)]
        prefix = f"{model.family}_"
    own = FAMILIES[model.family]
    spread = own.spread_name()
    typical = 1.0 if spread is None else float(np.median(fit.law.parameters[prefix + spread]))
    for family, other in FAMILIES.items():
        unshaped = other.spread_name() is None
        if family in parts or (unshaped and spread in {*model.known, *model.priors}):
            continue
        changes = _converted(model, _life_conversions(own, other, typical))
        yield Variant(family, "model", {"family": family, **changes})


def _curves(model: LifetimeModel) -> Iterator[Variant]:
    """Yield the other families, curves and scatter, where what was stated keeps its meaning."""
    stated = {
        name.removeprefix("weibull_").removeprefix("lognormal_")
        for name in (*model.known, *model.priors)
    }
    parts, scatter = model.parts, model.setting["scatter"]
    for family in (family for family in NOISES if family != model.family):
        if family in parts:
            yield Variant(family, "model", {"family": family, **_converted(parts[family], {})})
        elif len(parts) == 1 and "intercept" not in stated:
            own = next(iter(parts))
            spread = {
                SPREADS[own]: _life_conversions(FAMILIES[own], FAMILIES[family], 1.0)[SPREADS[own]]
            }
            yield Variant(family, "model", {"family": family, **_converted(parts[own], spread)})
    if stated <= {*SPREADS.values(), "scatter_slope"}:
        yield from (
            Variant(f"{c} curve", "model", {"curve": c}) for c in CURVES if c != model.curve
        )
    if "scatter_slope" not in stated:
        other = "by_stress" if scatter == "constant" else "constant"
        yield Variant(f"{other} scatter", "model", {"scatter": other, "reference_stress": None})


def _life_conversions(
    own: type[LifetimeLaw], other: type[LifetimeLaw], typical: float
) -> Conversions:
    """Match the interquartile range of log life, and the median at the `typical` spread."""

    def quartiles(family: type[LifetimeLaw], spread: float) -> Any:
        return family.from_location(0.0, spread).log_quantile([0.25, 0.5, 0.75])[0]

    def spread(value: float) -> float:
        if other.spread_name() is None:
            return 1.0
        wanted = np.clip(np.ptp(quartiles(own, value)), 1e-5, 1e3)
        return math.exp(brentq(lambda x: np.ptp(quartiles(other, math.exp(x))) - wanted, -15, 25))

    def location(value: float) -> float:
        median = (math.log(value) if own.has_scale() else value) + quartiles(own, typical)[1]
        moved = float(median - quartiles(other, spread(typical))[1])
        return math.exp(min(moved, 700.0)) if other.has_scale() else moved

    conversions = {own.location_name(): (other.location_name(), location)}
    if (name := own.spread_name()) and (new := other.spread_name()):
        conversions[name] = (new, spread)
    return conversions


def _growth_forms(model: GrowthModel, fit: Fit, data: Any) -> Iterator[Variant]:
    form = model.form
    scatters = form.rate_scatter.location_and_spread(fit.law)[1].any()
    for name, rate in form.kinetics.rates.items() if scatters else ():
        if name != form.rate and form.initial != "span":  # which is jointly normal with the rate
            with suppress(NotApplicableError):  # a distribution that cannot be fitted
                pair = form.rate_scatter.parametrisation, rate.parametrisation
                changes = _converted(model, _rate_conversions(*pair, fit))
                yield Variant(f"{name} rate", "model", {"rate": name, **changes})
    stated = {*model.known, *model.priors}
    stated &= {"exponent", next(iter(form.rate_scatter.domains))}  # tied to one law
    if isinstance(data, Cracks) and not form.kinetics.loaded and not stated:
        law = "power" if form.law == "exponential" else "exponential"
        yield Variant(f"{law} law", "model", {"law": law})


def _rate_conversions(own: Parametrisation, other: Parametrisation, fit: Fit) -> Conversions:
    """Match the median and the interquartile range of the log rate, as for lives."""
    ours, theirs = (each.noise.quantile(np.array([0.25, 0.5, 0.75])) for each in (own, other))
    ratio = np.ptp(ours) / np.ptp(theirs)
    shift = np.median(own.location_and_spread(fit.law)[1]) * (ours[1] - ratio * theirs[1])
    return {
        own.names[0]: (other.names[0], lambda x: float(other.first(own.location(x) + shift))),
        own.names[1]: (other.names[1], lambda x: float(other.second(ratio * own.spread(x)))),
    }
