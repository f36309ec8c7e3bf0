"""The posterior of a detection curve, from hit/miss trials or from signals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data import Detections, as_detections
from bayesinsp.inference.models.agreement import agreement_notes
from bayesinsp.inference.models.base import Model, Observations, Values, noise_name
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program, Stage
from bayesinsp.laws.base import Domain
from bayesinsp.laws.inspection.detection import LINKS, DetectionLaw
from bayesinsp.likelihoods import repeats
from bayesinsp.likelihoods.trials import DetectionForm, Trials

_GRAPHS = "bayesinsp.inference.graphs.detection"


class DetectionModel(Model):
    """A crack is found with probability F((x - location) / spread); x is its size or ln(size).

    A signal, or its logarithm, rises by `slope` per unit of x, with normal noise of sd `slope *
    spread`.

    Where trials share cracks or inspectors, each of these has a random effect, and the curve is
    that of a new inspector on a new crack. Sites with no crack give the law a `false_call` rate.

    Parameters
    ----------
    link
        For hits and misses, F: "logit" (the default), "probit", "cloglog" or "loglog".
    size_scale
        "log" if x is ln(size), or "linear".
    decision_threshold
        For signals, the one above which a crack counts as found.
    floor, ceiling
        Signals at or beyond these are censored.
    signal_scale
        "linear" or "log": the scale on which a signal is regressed.
    priors
        By name. The defaults are scaled by the trials' own sizes and signals, so no unit matters.

    References
    ----------
    MIL-HDBK-1823A (2009).
    """

    kind = "detection"

    def __init__(
        self,
        link: str | None = None,
        *,
        size_scale: str = "log",
        decision_threshold: float | None = None,
        floor: float | None = None,
        ceiling: float | None = None,
        signal_scale: str = "linear",
        priors: Mapping[str, Prior | Mapping[str, Any]] | None = None,
    ) -> None:
        self.form = DetectionForm(
            link=link,
            size_scale=size_scale,
            decision_threshold=decision_threshold,
            floor=floor,
            ceiling=ceiling,
            signal_scale=signal_scale,
        )
        domains = {"location": Domain.REAL, "spread": Domain.POSITIVE}
        if self.form.has_signal:
            domains["slope"] = Domain.POSITIVE
        super().__init__(domains, prior="weak", known=None, priors=priors)
        for name in (name for name, prior in self.priors.items() if not prior.gaussian):
            usual = "Normal" if name == "location" else "LogNormal"
            raise InputError(
                f"priors.{name} is {self.priors[name].distribution}, which a detection curve does "
                f"not take. Give {{ between = [low, high] }}, or a {usual} distribution."
            )

    def to_dict(self) -> dict[str, Any]:
        form = asdict(self.form) | {"link": self.form.curve_link}
        return form | {"priors": super().to_dict()["priors"]}

    def coerce(self, data: Any) -> Detections:
        return as_detections(data)

    def priors_for(self, data: Detections) -> dict[str, Prior]:
        trials = self.form.trials(data)
        trials.check()
        centre, width = float(trials.x.mean()), float(trials.x.std())
        defaults = {
            "location": Prior("Normal", Domain.REAL, {"mu": centre, "sigma": 5 * width}),
            "spread": _lognormal(0.3 * width, 1.5 if self.form.has_signal else 1.0),
        }
        if self.form.has_signal:
            defaults["slope"] = _lognormal(float(trials.y.std()) / width, 1.5)
        for role in trials.groups:
            defaults[f"{role}_scatter"] = _lognormal(repeats.SCATTERS[role], 1.0)
        if "crack" in trials.groups and not self.form.has_signal:
            # Inspectors who always agree set no upper bound, and a long tail cannot be sampled.
            defaults["crack_scatter"] = Prior("Exponential", Domain.POSITIVE, {"lam": 0.4})
        if any(trials.blanks):
            defaults["false_call"] = Prior("Beta", Domain.POSITIVE, {"alpha": 1.0, "beta": 4.0})
        return defaults | self.priors

    def program(self, data: Detections) -> Program:
        priors, trials = self.priors_for(data), self.form.trials(data)
        structure: dict[str, Any] = {}
        if self.form.has_signal:
            builder, numbers, first = "signals", _signal_data(trials), trials.side == 0
        else:
            builder, numbers, first = "hits", _hit_data(trials), trials.side > 0
            structure["noise"] = noise_name(LINKS[self.form.curve_link])
        if any(trials.blanks):
            structure["blanks"], numbers["blanks"] = True, np.array(trials.blanks)
        start, outputs = {}, {}
        for role, index in trials.groups.items():
            structure["shared"] = {key: priors[f"{key}_scatter"].structure for key in trials.groups}
            numbers["matching"] = repeats.matching(self.form.curve_link)
            numbers[f"{role}_index"] = np.append(index[first], index[~first])
            numbers[f"{role}_names"] = start[f"{role}_effect_offset"] = np.zeros(index.max() + 1)
            outputs[f"{role}_effect"] = (int(index.max()) + 1,)
        stages, notes = (Stage(f"{_GRAPHS}:{builder}", structure),), trials.warnings()
        notes += agreement_notes(trials, priors)
        base = Program(stages=stages, data=numbers, start=start, outputs=outputs, notes=notes)
        return sum((prior.slot(name) for name, prior in priors.items()), base)

    def law(self, values: Values, data: Any = None) -> DetectionLaw:
        curve = self.form.curve(values["location"], values["spread"])
        return curve.imperfect(false_call=values.get("false_call", 0.0))

    def observations(self, data: Detections) -> Observations:
        name, trials = "signal" if self.form.has_signal else "hit", self.form.trials(data)
        return Observations(
            name=name,
            dimension="trial",
            values=trials.outcomes,
            constants={"size": trials.data.size},
            quantity=f"{name.title()}s",
            labels={role: np.unique(getattr(trials.data, role)).tolist() for role in trials.groups},
        )

    def log_likelihood(self, values: Values, data: Detections) -> Array:
        return self.form.trials(data).log_likelihood(**values)

    def pointwise(self, data: Detections) -> dict[str, Any]:
        trials = self.form.trials(data)
        side = trials.side
        kinds = {"hit": side > 0, "miss": side < 0, "read": side == 0, "censored": side != 0}
        found: dict[str, Any] = {f"{name}_rows": np.flatnonzero(v) for name, v in kinds.items()}
        if self.form.signal_scale == "log":
            found["constant"] = -np.log(trials.outcomes) * (side == 0)
        return found

    def replicate(self, values: Values, data: Detections, rng: np.random.Generator) -> Array:
        return self.form.trials(data).replicate(rng, **values)

    def latents(self, values: Values, data: Detections, rng: np.random.Generator) -> Values:
        return self.form.trials(data).new_effects(len(values["location"]), rng)


def _lognormal(median: float, sigma: float) -> Prior:
    return Prior("LogNormal", Domain.POSITIVE, {"mu": math.log(median), "sigma": sigma})


def _hit_data(trials: Trials) -> dict[str, Array]:
    """Return the graph's data. The guides are rough estimates; only speed depends on them."""
    x, hit = trials.x, trials.side > 0
    order = np.argsort(x, kind="stable")
    misses = int((~hit).sum())
    crossing = x[order[misses - 1 : misses + 1]].mean()  # as many hits below as misses above
    astray = np.abs(x - crossing)[hit != (x > crossing)]
    spread = max(float(astray.mean()) if astray.size else 0.0, 0.1 * x.std())
    near = max(1.0, float(np.exp(-0.5 * ((x - crossing) / (2 * spread)) ** 2).sum()))
    # Only a curve as broad as the sizes is drawn sideways by the share of hits.
    broad = near / len(x)
    lean = -float(LINKS[trials.form.curve_link].quantile(hit.mean())) * broad**4
    return {
        "hit_sizes": x[hit],
        "miss_sizes": x[~hit],
        "spread_guide": np.array([math.log(spread), min(0.7, 2 / math.sqrt(near))]),
        "location_guide": np.array(
            [crossing - lean * spread, lean, max(trials.gap, 0) / 2, min(1, 2 / math.sqrt(near))]
        ),
    }


def _signal_data(trials: Trials) -> dict[str, Array]:
    x, y, read = trials.x, trials.y, trials.side == 0
    root = math.sqrt(len(x))
    correlation = min(max(trials.trend / math.sqrt(trials.weights.sum()), 0.3), 1 - 1e-13)
    slope, noise = correlation * y.std() / x.std(), math.sqrt(1 - correlation**2) * y.std()
    return {
        "read_sizes": x[read],
        "read_signals": y[read],
        "censored_sizes": x[~read],
        "censored_signals": y[~read],
        "censored_sides": trials.side[~read].astype(np.float64),
        "slope_guide": np.array([math.log(slope), min(0.7, noise / (slope * x.std() * root))]),
        "noise_guide": np.array([math.log(noise), 1 / root]),
        "location_guide": np.array([x.mean(), -y.mean(), 0, 1 / root]),
    }
