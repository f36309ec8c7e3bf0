"""The model of lives at several stresses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.data import Lifetimes, as_lifetimes
from bayesinsp.inference.models.base import Model, Values
from bayesinsp.inference.models.lifetime.limits import CutPrior, LogOfUniform
from bayesinsp.inference.models.lifetime.model import LifetimeModel
from bayesinsp.inference.models.lifetime.tallies import by_unit
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program, Stage
from bayesinsp.laws.base import Domain
from bayesinsp.laws.lifetime import FAMILIES
from bayesinsp.laws.lifetime.mixtures import DEPTHS, FAR, GENTLE, SCORES, WEIGHTS, WIDTHS
from bayesinsp.laws.lifetime.stress_life import NOISES, StressLifeLaw, checked_load, curve_domains
from bayesinsp.laws.loads import Load
from bayesinsp.likelihoods.stress_life.chart import Chart, summit, unbounded
from bayesinsp.likelihoods.stress_life.frame import LINE

DEFAULTS = {
    "log_limit_sd": Prior("LogNormal", Domain.POSITIVE, {"mu": np.log(0.05), "sigma": 1.5}),
    "scatter_slope": Prior("Normal", Domain.REAL, {"mu": 0.0, "sigma": 3.0}),
}
MANY_TESTS, FEW_NODES = 60, 12  # so many keep a random limit where a short rule is accurate
TAILS, ROUNDS = 5.0, (9, 10, 10, 13)  # of the importance sampler; powers of 2 points


class CurveModel(LifetimeModel, key="curve"):
    """What `LifetimeModel` makes of a `curve`."""

    hidden = ()
    curve: str
    load: Load

    def __init__(
        self,
        family: str = "weibull",
        *,
        curve: str,
        scatter: str = "constant",
        load: Any = None,
        reference_stress: float | None = None,
        prior: str = "weak",
        known: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        domains = curve_domains(family, curve, scatter)
        Model.__init__(self, domains, prior=prior, known=known, priors=priors)
        self.family, self.curve, self.scatter = family, curve, scatter
        self.load = checked_load(Load.from_dict(load) if isinstance(load, Mapping) else load)
        self.reference_stress, self._law = reference_stress, FAMILIES[family]
        self._spread, self.dear = self._law.spread_name(), curve == "random_limit"
        if self.dear:  # the two scatters trade against each other along a bent ridge
            self.first_draws, self.acceptance = 2_500, 0.95
        if reference_stress is not None:
            check_positive("reference_stress", reference_stress)
            if scatter == "constant":
                raise InputError(
                    'reference_stress acts only with scatter = "by_stress". Remove it.'
                )

    @property
    def setting(self) -> dict[str, Any]:
        keys = {name: getattr(self, name) for name in ("curve", "scatter", "reference_stress")}
        return keys | {"load": self.load.to_dict()}

    def coerce(self, data: Any) -> Lifetimes:
        tests = Lifetimes([]) if data is None else as_lifetimes(data)
        if len(tests) and tests.stress is None:
            raise InputError(
                f"{tests.source} has no stresses, which a curve needs. Give each test's stress; "
                'if a column holds them, name it with columns = { stress = "its heading" }.'
            )
        return tests

    def reference_for(self, tests: Lifetimes) -> float:
        """Return the stress at which the scatter is stated: by default, the geometric mean."""
        if self.reference_stress or tests.stress is None or not len(tests):
            return self.reference_stress or self.load.stress
        return float(np.exp(np.average(np.log(tests.stress), weights=tests.count)))

    def priors_for(self, data: Any = None) -> dict[str, Prior]:
        priors = super().priors_for() | {k: v for k, v in DEFAULTS.items() if k in self.free}
        if data is not None and data.failures:
            ceiling = float(data.stress[~data.survived].min())
            uniform = Prior("Uniform", Domain.POSITIVE, {"lower": 0.0, "upper": ceiling})
            limits = {"fatigue_limit": uniform, "log_limit_mean": LogOfUniform.to(ceiling)}
            priors |= {name: prior for name, prior in limits.items() if name in priors}
            if stated := self.priors.get("fatigue_limit"):
                return priors | self.priors | {"fatigue_limit": CutPrior.of(stated, ceiling)}
        return priors | self.priors

    def law(self, values: Values, data: Any = None) -> StressLifeLaw:
        given: dict[str, Any] = {name: {**values, **self.known}[name] for name in self.domains}
        reference = (
            self.reference_for(data) if data is not None and len(data) else self.reference_stress
        )
        return StressLifeLaw(
            self.family, self.curve, load=self.load, reference_stress=reference, **given
        )

    def pointwise(self, data: Lifetimes) -> dict[str, Any]:
        units = by_unit(data)
        constant = -np.log(np.where(units.exact, units.lower, 1.0)) * units.count
        return {"tests": self._table(units), "constant": constant}

    def _table(self, tests: Lifetimes) -> Array:
        stress = np.ones(0) if tests.stress is None else tests.stress
        with np.errstate(divide="ignore"):
            logs = np.log(
                [stress / self.reference_for(tests), tests.last_sound, tests.upper, tests.entry]
            )
        return np.vstack([stress, logs, tests.count])

    def _chart(self, tests: Lifetimes, priors: Mapping[str, Prior]) -> Chart:
        quantiles = {
            k: p.quantile([0.16, 0.5, 0.84]) for k, p in priors.items() if k in LINE and p.proper
        }
        beliefs = {name: (q[1], (np.ptp(q) / 2) ** -2) for name, q in quantiles.items()}
        return Chart(tests, self.reference_for(tests), self.known, beliefs)

    def _starts(self, chart: Chart, priors: Mapping[str, Prior]) -> dict[str, float]:
        """Return the coordinates at which to start; for `LINE`, where it has no frame."""
        guesses, starts = chart.guesses(), {}
        for name, prior in priors.items():
            ends = prior.quantile([0.02, 0.98]) if prior.proper else [-np.inf, np.inf]
            guess = guesses.get(name, np.mean(ends) if prior.proper else 0.0)
            starts[name] = float(prior.unconstrained(np.clip(guess, *ends)))
        return starts

    def program(self, data: Lifetimes) -> Program:
        priors, tests = self.priors_for(data), data.merged()
        self._check_identified(tests, priors)
        chart, table = self._chart(tests, priors), self._table(tests)
        scores, weights = (SCORES, WEIGHTS) if len(tests) < MANY_TESTS else hermegauss(FEW_NODES)
        flags = np.zeros(len(scores))
        flags[:2] = self.family == "weibull", self.curve == "random_limit"
        given: dict[str, Any] = {
            "tests": table[:, np.argsort(table[0], kind="stable")],
            "rule": np.array(
                [scores, weights / weights.sum(), NOISES[self.family].from_scores(scores), flags]
            ),
            "edged": np.array([DEPTHS, WIDTHS, np.resize([FAR, GENTLE], len(DEPTHS))]),
            "anchors": chart.anchors,
            "pulls": chart.pulls,
        }
        starts, mean = self._starts(chart, priors), self.known.get("log_limit_mean", 0.0)
        if "log_limit_mean" in priors:
            mean = float(priors["log_limit_mean"].constrained(starts["log_limit_mean"]))
        given |= {f"{name}_frame": np.array([start, 0.5, mean]) for name, start in starts.items()}
        structure = {
            name: priors[name].structure if name in priors else None for name in self.domains
        }
        program = Program(
            stages=(Stage("bayesinsp.inference.graphs.stress_life:build", {"priors": structure}),),
            data=given | self.known,
            start={},
            outputs={},
        )
        return sum((prior.slot(name) for name, prior in priors.items()), program)

    def _check_identified(self, tests: Lifetimes, priors: Mapping[str, Prior]) -> None:
        """Refuse a posterior that is improper."""
        flat = [name for name, prior in priors.items() if not prior.proper]
        if not len(tests):
            self._check_bounded(tests, priors)
            self.law({name: prior.quantile(0.5) for name, prior in priors.items()})
            return
        assert tests.stress is not None
        ask = "Give a prior such as priors.{0} = {{ between = [low, high] }}, or known.{0}"
        failed = tests.stress[~tests.survived]
        if (limit := self.known.get("fatigue_limit", 0.0)) >= failed.min(initial=np.inf):
            raise InputError(
                f"known.fatigue_limit is {limit:g}, but a unit failed at a stress of "
                f'{failed.min():g}. Lower it, or use curve = "random_limit".'
            )
        if name := unbounded(tests, set(flat)):
            cause = "that takes a failure, and a unit that was seen sound"
            if name == "slope":
                cause = "that takes failures at two stresses or more"
            raise InputError(f"These tests do not bound the {name}: {cause}. {ask.format(name)}.")
        for name in {"fatigue_limit", "log_limit_mean"} & {*flat}:
            raise InputError(f"No unit failed, so nothing bounds the limit. {ask.format(name)}.")
        if self._spread in flat and not self._shows_scatter(tests, len(flat) - 1):
            raise InputError(
                f"Under the reference prior these data do not bound {self._spread}: that takes "
                "more lives of known length than the curve has parameters, off any one curve, and "
                f'no random limit. Use prior = "weak", or give {self._spread} a prior of your own.'
            )

    def _shows_scatter(self, tests: Lifetimes, flat: int) -> bool:
        """Tell whether the likelihood falls away both as the scatter vanishes and as it grows."""
        assert tests.stress is not None
        bounded = ~tests.survived & (tests.lower > tests.entry)
        limits = len({"fatigue_limit", "scatter_slope"} & {*self.free})
        if self.curve == "random_limit" or bounded.sum() <= flat + limits:
            return False
        from scipy.optimize import linprog

        x, ends = (
            np.log(tests.stress[bounded]),
            np.log([tests.upper[bounded], tests.lower[bounded]]),
        )
        if (
            tests.exact.sum() > 2
            and Chart(tests, 1.0, self.known, {"slope": (0, 1e-9)}).line[1] > 1e-6
            and not tests.interval.any()
        ):
            return True
        rows = np.column_stack([1 + 0 * x, x])
        ranges = [(self.known.get(name), self.known.get(name)) for name in LINE]
        line = linprog(
            [0, 0], np.vstack([rows, -rows]), np.append(ends[0], -ends[1]), bounds=ranges
        )
        return line.status == 2  # no line passes through every failure

    def _log_marginal(self, data: Lifetimes) -> float:
        """Return the log marginal likelihood, by importance sampling with Sobol's points."""
        from scipy.stats import qmc

        priors, tests = self.priors_for(data), data.merged()
        chart, size = self._chart(tests, priors), len(priors)
        framed = [
            name for name in LINE if name in priors and priors[name].structure[1] == "identity"
        ]

        def log_density(points: Array) -> Array:
            given = dict(zip(priors, points.T, strict=True))
            places = {name: v.clip(-25, 25) for name, v in given.items() if name not in framed}
            values = {name: priors[name].constrained(v) for name, v in places.items()}
            values, logs = chart.placed(values, {name: given[name] for name in framed})
            logs = logs + sum(
                p.log_density((given | {k: values[k] for k in framed})[k])
                for k, p in priors.items()
            )
            parts = self.law(values, tests).blocks(len(tests))
            return logs + np.concatenate(
                [law.log_likelihood(tests) @ tests.count for _, law in parts]
            )

        start = self._starts(chart, priors) | dict.fromkeys(framed, 0.0)
        with np.errstate(all="ignore"):
            centre, _, root = summit(log_density, np.array(list(start.values())))
            for power in ROUNDS:
                scores = special.stdtrit(TAILS, qmc.Sobol(size, seed=0).random_base2(power))
                own = -(TAILS + 1) / 2 * np.log1p(scores**2 / TAILS).sum(axis=1)
                own -= size * (special.betaln(0.5, TAILS / 2) + np.log(TAILS) / 2)
                points = centre + scores @ root.T
                logs = np.fmax(log_density(points), -1e300) - own + np.linalg.slogdet(root)[1]
                centre = (shares := special.softmax(logs)) @ points
                spread = (points - centre).T * shares @ (points - centre)
                root = np.linalg.cholesky(spread + 0.05 * root @ root.T)
        constants = sum(prior.log_constant for prior in priors.values())
        return float(special.logsumexp(logs) - np.log(len(logs)) + constants)
