"""Stated truths, and the test campaigns that are simulated from them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayesinsp.core.errors import InputError, check_choice, check_positive, suggest
from bayesinsp.data import Cracks, Lifetimes
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.inference.models.growth.model import GrowthModel
from bayesinsp.inference.models.lifetime import LifetimeModel
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.wander import WANDER
from bayesinsp.laws.lifetime import FAMILIES, LifetimeLaw
from bayesinsp.laws.lifetime.stress_life import StressLifeLaw
from bayesinsp.likelihoods.censoring import FOREVER
from bayesinsp.likelihoods.readings.setup import NOISES, Tests, noises
from bayesinsp.likelihoods.readings.simulation import SOURCE, simulate_tests

CENSORING = ("failures", "time")
READINGS = 10  # of each specimen, where no real readings give the layout


def stream(seed: int, replication: int) -> np.random.Generator:
    """Return the random numbers from which one replication's data are made."""
    return np.random.default_rng([seed, replication, 0])


def sampler_seed(seed: int, replication: int) -> int:
    return int(np.random.SeedSequence([seed, replication, 1]).generate_state(1)[0])


@dataclass(frozen=True, eq=False)
class Truth:
    """A law of one draw, with the noise of crack readings if they are simulated."""

    law: Any
    noise: Mapping[str, float] = field(default_factory=dict)

    @property
    def family(self) -> str:
        return self.law.form.rate if isinstance(self.law, GrowthLaw) else self.law.family

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.law.parameters.items()} | {**self.noise}

    @classmethod
    def read(
        cls, model: LifetimeModel | GrowthModel, given: Any, family: str | None, like: Any = None
    ) -> Truth:
        """Take a law, or parameters. Those left out have the values that the model knows."""
        noise = {name: model.known[name] for name in NOISES if name in model.known}
        wanted: Any = GrowthLaw if isinstance(model, GrowthModel) else LifetimeLaw
        wanted = StressLifeLaw if getattr(model, "curve", None) else wanted
        if isinstance(given, wanted) and given.draws == 1 and family is None:
            own = {
                name: float(given.parameters[name]) for name in WANDER if name in given.parameters
            }
            return cls(given, noise | own)
        if not isinstance(given, Mapping):
            raise InputError(
                f"truth is {given!r}. Give a table of parameters, or (without truth_family) a "
                f"{model.kind} law with one value for each."
            )
        if isinstance(model, LifetimeModel):
            parts = model.parts
            fitting = [f for f in parts if len(parts) == 1 or given.keys() <= {*parts[f].domains}]
            if not family and len(fitting) != 1:
                raise InputError("truth does not tell which family it is of. Give truth_family.")
            family = family or fitting[0]
            check_choice("truth_family", family, FAMILIES)
            known = parts[family].known if family in parts else {}
            if model.curve:
                plain = LifetimeModel(family, **model.setting)
                values: Any = _values(given, known, plain.domains, family)
                return cls(plain.law(values, like))
            return cls(FAMILIES[family](**_values(given, known, FAMILIES[family].domains, family)))
        family = family or model.form.rate
        check_choice("truth_family", family, model.form.kinetics.rates)
        form = replace(model.form, rate=family)
        for name in given.keys() & NOISES.keys():
            check_positive(f"truth.{name}", given[name], or_zero=True)
            noise[name] = float(given[name])
        rest = {name: value for name, value in given.items() if name not in NOISES}
        wander = {
            name: noise[name] for name in WANDER if noise.get("wander_sd") and noise.get(name)
        }
        values = _values(rest, model.known, form.domains, family) | wander
        return cls(GrowthLaw.from_form(form, values), noise)


def _values(
    given: Mapping[str, Any], known: Mapping[str, float], domains: Mapping[str, Any], family: str
) -> dict[str, Any]:
    for name, value in given.items():
        if name not in domains:
            raise InputError(
                f"truth.{name} is not a parameter of a {family} truth. {suggest(name, domains)} "
                "For another family, give truth_family."
            )
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"truth.{name} is {value!r}. Give one number, or a list of truths.")
        domains[name].check(f"truth.{name}", value)
    values = {**known, **given}
    if missing := [name for name in domains if name not in values]:
        raise InputError(f"truth lacks {' and '.join(missing)}. Give the true value.")
    return {name: float(values[name]) for name in domains}


@dataclass(frozen=True, eq=False)
class LifeCampaign:
    """Units tested together, until a number of them have failed or until a fixed age."""

    truth: Truth
    tests: int
    censored_share: float
    censoring: str
    stress: Any = None  # of each test, under an S-N curve

    @cached_property
    def _end(self) -> float:
        """The age that the share of these tests truly outlives."""
        law = self.truth.law.at_stress(self.stress)
        ages = np.minimum(law.quantile(1 - self.censored_share)[0], FOREVER)
        if not np.ptp(ages):
            return ages[0]

        def excess(log_age: float) -> float:
            return np.exp(law.log_survival(np.exp([log_age]))).mean() - self.censored_share

        ends = np.log([ages.min(), ages.max()])
        return np.exp(brentq(excess, *ends)) if excess(ends[1]) < 0 else FOREVER

    def __call__(self, rng: np.random.Generator) -> Lifetimes:
        lives = self.truth.law.at_stress(self.stress).sample(self.tests, rng)[0]
        lives = lives[order := np.argsort(lives)]
        if self.censoring == "time":
            end = self._end if self.censored_share else np.inf
        else:
            survivors = min(math.ceil(self.censored_share * self.tests - 0.5), self.tests - 1)
            end = lives[self.tests - survivors - 1]
        end, stress = min(end, FOREVER), None if self.stress is None else self.stress[order]
        upper = np.where(lives > end, np.inf, lives)
        return Lifetimes(np.minimum(lives, end), upper, stress=stress, source=SOURCE)


def planned_stresses(like: Lifetimes | None, tests: int) -> Any:
    """Share the tests among the stresses of `like`, in its proportions."""
    if like is None or like.stress is None:
        raise InputError(
            "Simulated tests of an S-N curve need their stresses. Give stresses, such as "
            "[100, 140, 200], or real tests to copy them from."
        )
    shares = (np.arange(tests) + 0.5) / tests
    return np.quantile(like.stress, shares, weights=like.count, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class GrowthCampaign:
    """Specimens whose cracks are recorded as those of `layout` are."""

    truth: Truth
    model: GrowthModel
    layout: Tests

    def __post_init__(self) -> None:
        if missing := [name for name in noises(self.layout)[:2] if name not in self.truth.noise]:
            raise InputError(
                f"truth lacks {' and '.join(missing)}, which simulated tests need. Give "
                "values such as reading_sd = 0.01 and wander_sd = 0.03."
            )

    def __call__(self, rng: np.random.Generator) -> Tests:
        law = self.truth.law
        setup = replace(self.model.setup, form=law.form)
        return simulate_tests(law, setup, self.layout, rng, self.truth.noise)


def growth_layout(model: GrowthModel, truth: Truth, tests: int, like: Any) -> Tests:
    """Return how `tests` specimens are recorded: as in `like`, or as simply as the model allows."""
    if isinstance(like, Summaries) and len(like):
        columns = [name for name in COLUMNS if getattr(like, name) is not None]
    elif isinstance(like, Cracks | GrowthRates):
        return _repeated(like, tests)
    elif "reading_sd" in truth.noise or {"exponent", "initial_size"} & {*model.free}:
        times = truth.law.typical_life() * np.arange(1, READINGS + 1) / READINGS
        sizes = model.form.critical_size * np.linspace(0.1, 1, READINGS * tests)
        names = np.repeat(np.arange(1, tests + 1), READINGS).astype(str)
        return Cracks(names, np.tile(times, tests), sizes)
    else:
        columns = ["log10_c" if model.form.law == "paris" else "log_rates"]
        fitted = model.setup.initial.domains.keys() & {*model.free}
        if (fitted or model.setup.initial.spanned) and model.setup.specimen is None:
            columns.append("log_spans")
    blank: dict[str, Any] = dict.fromkeys(columns, np.zeros(tests))
    if isinstance(like, Summaries) and like.initial_sizes is not None:
        blank = {name: np.resize(getattr(like, name), tests) for name in columns}
    return Summaries(**blank)


def _repeated(like: Cracks | GrowthRates, tests: int) -> Tests:
    """Return the readings of the first `tests` specimens, going round again if there are fewer."""
    groups = [np.flatnonzero(like.specimen_index == i % len(like.specimens)) for i in range(tests)]
    names = np.repeat(np.arange(1, tests + 1), [len(rows) for rows in groups]).astype(str)
    rows = np.concatenate(groups)
    return like.take(rows, names)
