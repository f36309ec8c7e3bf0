"""The life that an S-N curve gives under a load, by Miner's rule."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import InputError, check_choice, check_positive, suggest
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain, Law
from bayesinsp.laws.lifetime.base import LifetimeLaw
from bayesinsp.laws.lifetime.mixtures import DEPTHS, NEVER, Mixture, Units, random_limit, under
from bayesinsp.laws.loads import Load
from bayesinsp.laws.loads.cycles import Cycles

NOISES = {"lognormal": standard.NORMAL, "weibull": standard.SMALLEST_EXTREME}
SPREADS = {"lognormal": "log_sd", "weibull": "shape"}
CURVES = {
    "basquin": {},
    "stromeyer": {"fatigue_limit": Domain.POSITIVE},
    "random_limit": {"log_limit_mean": Domain.REAL, "log_limit_sd": Domain.POSITIVE},
}
SCATTERS = {"constant": {}, "by_stress": {"scatter_slope": Domain.REAL}}
LOWEST_SHARE = 0.25  # of the reference stress; in service, the scatter changes no further below it


def curve_domains(family: Any, curve: str, scatter: str) -> dict[str, Domain]:
    """Return the parameters of an S-N curve."""
    check_choice("With a curve, family", family, NOISES)
    check_choice("curve", curve, CURVES)
    check_choice("scatter", scatter, SCATTERS)
    line = {"intercept": Domain.REAL, "slope": Domain.REAL, SPREADS[family]: Domain.POSITIVE}
    return line | CURVES[curve] | SCATTERS[scatter]


def checked_load(load: Any) -> Load:
    if not isinstance(load, Load):
        raise InputError(
            "An S-N curve needs the load in service. Give [model.load] with a stress_range or a "
            "spectrum; in Python, load=Load(stress_range=...)."
        )
    if load.threshold or load.toughness:
        raise InputError(
            "load.threshold and load.toughness act on cracks, and not on an S-N curve. Remove "
            'them; for a fatigue limit, use curve = "stromeyer" or "random_limit".'
        )
    return load


class StressLifeLaw(LifetimeLaw):
    """Lives from the S-N curve ln N = intercept + slope ln(S - limit) + sd Z, under a load.

    A unit fails when Miner's sum of n / N reaches 1, with its one Z in every N. A cycle at or
    under its limit does no damage, so it may never fail.

    Parameters
    ----------
    family
        "lognormal", where Z is normal and sd is `log_sd`; or "weibull", where Z is a smallest
        extreme value and sd is 1 / `shape`.
    curve
        "basquin" has no limit, and "stromeyer" one `fatigue_limit`. Under "random_limit" each
        unit's is lognormal, with `log_limit_mean` and `log_limit_sd`.
    load
        The stresses S in service. Its cycles in one unit of time are counted as N is.
    reference_stress
        Needed with a `scatter_slope`, which multiplies sd by (S / this) ** scatter_slope.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    **parameters
        Those named above, each a number or one value per draw. Logarithms are natural.

    References
    ----------
    Pascual and Meeker (1999), for the random limit.

    Examples
    --------
    >>> law = StressLifeLaw("lognormal", load=Load(stress_range=100),
    ...                     intercept=np.log(1e12), slope=-3, log_sd=0.45)
    >>> law.survival(1e6).round(3)
    array([0.5])
    """

    curve: str
    load: Load
    reference_stress: float | None
    noise: standard.Standard
    _cycles: Cycles
    _factors: Array  # of every stress: one, or one for each column of ages
    _cov: float
    _lowest: float
    _nodes: tuple[int, int]  # over the wider of the stress and the limit, and over the other
    _limit_leads: bool

    def __init__(
        self,
        family: str,
        curve: str = "basquin",
        *,
        load: Load,
        reference_stress: float | None = None,
        weights: ArrayLike | None = None,
        exact: bool = False,
        **parameters: ArrayLike,
    ) -> None:
        varying = "scatter_slope" in parameters
        domains = curve_domains(family, curve, "by_stress" if varying else "constant")
        for name in sorted(parameters.keys() - domains.keys()):
            raise InputError(f"This S-N curve has no parameter {name}. {suggest(name, domains)}")
        if missing := [name for name in domains if name not in parameters]:
            raise InputError(f"This S-N curve also needs {', '.join(missing)}. Give a value.")
        if varying and reference_stress is None:
            raise InputError(
                "A scatter that changes with the stress is stated at some stress, and there are "
                "no tests to take it from. Give reference_stress."
            )
        if reference_stress is not None:
            check_positive("reference_stress", reference_stress)
        Law.__init__(self, parameters, domains, weights=weights, exact=exact)
        spread = self._values[SPREADS[family]] ** (-1 if family == "weibull" else 1)
        self._values.update(location=np.zeros(()), spread=np.asarray(spread))
        self._set(family=family, curve=curve, noise=NOISES[family], load=checked_load(load))
        self._set(reference_stress=reference_stress, _factors=np.ones(1), _cov=load.stress_cov)
        self._set(_lowest=LOWEST_SHARE, _cycles=load.cycles, _nodes=(1, 1))
        if curve == "basquin" and not varying and load.varying:  # one range can stand for all
            shares, slopes = load.cycles.ranges / load.cycles.top, self.column("slope")
            sums = [
                special.logsumexp(-slopes[rows] * np.log(shares), b=load.cycles.counts, axis=1)
                for rows in blocks(len(slopes), len(shares))
            ]
            self._values["log_count"] = np.concatenate(sums).reshape(self._values["slope"].shape)
            self._set(_cycles=Cycles(load.cycles.ranges[-1:], np.ones(1)))
        self._choose_nodes()

    def _choose_nodes(self) -> None:
        """A single law gets many. Over many draws, the errors of fewer cancel."""
        blur, cov, single = self._values.get("log_limit_sd", 0.0), self._cov, self.draws == 1
        sharpness = np.abs(self._values["slope"]) * (cov + blur) / self._values["spread"]
        count = 24 * np.quantile(sharpness, 0.9) * (1 if self.curve == "basquin" else 3)
        nodes = (1024 if single else int(np.clip(count, 32, 160)), 1)
        if self.curve != "random_limit" and not cov:
            nodes = (1, 1)
        elif self.curve == "random_limit" and cov:
            nodes = (384, 15) if single else (min(nodes[0], 64), 5)
        most = (2048 if single else 96) // (1 if nodes[0] == 1 else 4)
        self._set(_nodes=nodes, _limit_leads=np.median(blur) > cov)
        self._set(_cycles=self._cycles.merged(most))

    def at_severity(self, factor: ArrayLike) -> Self:
        Domain.POSITIVE.check("severity", factor)
        law = copy.copy(self)
        law._set(_factors=self._factors * np.ravel(factor))
        return law

    def at_stress(self, stress: ArrayLike | None) -> Self:
        """Return the law, in cycles, of tests at one stress range, or at one for each column."""
        if stress is None:
            raise InputError(
                "An S-N curve needs the stress of each test. Give a stress column, or name it with "
                'columns = { stress = "its heading" }.'
            )
        law = copy.copy(self)
        law._set(_values={k: v for k, v in self._values.items() if k != "log_count"}, _cov=0.0)
        law._set(_cycles=Cycles(np.ones(1), np.ones(1)), _factors=np.ones(1), _lowest=0.0)
        law._set(_nodes=self._nodes if self.curve == "random_limit" else (1, 1))
        return law.at_severity(stress)

    @property
    def _one_stress(self) -> bool:
        return len(self._cycles.ranges) == 1 and not self._cov

    @property
    def width(self) -> int:
        if self._one_stress and self.curve == "random_limit":
            return len(DEPTHS)
        ranges = len(self._cycles.ranges)  # under a constant scatter, all ages share their sum
        each = ranges if "scatter_slope" in self._values else 1 + ranges // 16
        return self._nodes[0] * self._nodes[1] * each

    def _spreads(self, stresses: Array) -> Array:
        spread = self.column("spread", stresses.ndim)
        if "scatter_slope" not in self._values:
            return spread
        shares = np.maximum(stresses / (self.reference_stress or 1.0), self._lowest)
        return spread * shares ** self.column("scatter_slope", stresses.ndim)

    def _limits(self, scores: Array) -> Array:
        if self.curve != "random_limit":
            return np.reshape(
                self._values.get("fatigue_limit", 0.0), (-1,) + (1,) * (scores.ndim - 1)
            )
        mean, sd = (self.column(name, scores.ndim) for name in CURVES[self.curve])
        return np.exp(mean + sd * scores)

    def _units(self, factors: Array, limits: Array) -> Units:
        """Return the units with these factors on the stress and these limits, draws first."""
        stresses = factors[..., None] * self._cycles.ranges
        gaps, ndim = stresses - limits[..., None], stresses.ndim
        logs = self.column("intercept", ndim) + self.column("slope", ndim) * np.log(gaps)
        if "log_count" in self._values:
            logs = logs - self.column("log_count", ndim)
        logs = np.where(gaps > 0, logs - np.log(self._cycles.counts), NEVER)
        return Units.of(logs, self._spreads(stresses))

    def _mixture(self) -> Mixture:
        """Return nodes over the stress and the limit, among the units that can fail."""
        levels, columns = np.unique(self._factors, return_inverse=True)
        factors, cov, top = levels.reshape(1, -1, 1, 1), self._cov, self._cycles.top
        points, shares = np.polynomial.hermite_e.hermegauss(self._nodes[1])
        others, shares = points.reshape(1, 1, -1, 1), shares[:, None] / shares.sum()
        limits, weights = self._limits(others), np.ones((1, 1, 1, 1))
        if self._limit_leads:
            factors = factors * np.maximum(1 + cov * others, 1e-30)
            edges = np.log(factors * top) - self.column("log_limit_mean", 4)
            scores, weights = under(edges / self.column("log_limit_sd", 4), self._nodes[0])
            limits = self._limits(scores)
        elif cov:
            scores, weights = under((1 - limits / (factors * top)) / cov, self._nodes[0])
            factors = factors * (1 - cov * scores)
        return Mixture(self.noise, self._units(factors, limits), weights * shares, columns)

    def _evaluator(self) -> Callable[[str, Array], Array]:
        """Return the function from "survival", "cdf" or "density", and log ages, to its log."""
        if not (self._one_stress and self.curve == "random_limit"):
            return self._mixture()
        stresses = self._factors[None] * self._cycles.top
        intercept = self.column("intercept") - np.log(self._cycles.counts[0])
        slope, mean, sd = map(self.column, ("slope", *CURVES[self.curve]))
        return partial(
            random_limit, self.noise, stresses, self._spreads(stresses), intercept, slope, mean, sd
        )

    def _in_blocks(self, work: Callable[[Self, Array], Array], given: Array) -> Array:
        """Apply `work` to the law of some draws and columns, and to their part of `given`."""
        count = len(self._factors) if len(self._factors) != 1 else np.shape(given)[-1]
        given, found = np.atleast_2d(given), np.empty((self.draws, count))
        given, width = np.broadcast_to(given, (len(given), count)), self.width
        for columns in blocks(count, width):
            law = copy.copy(self)
            law._set(_factors=self._factors[columns] if len(self._factors) > 1 else self._factors)
            size = max(columns.stop - columns.start, min(len(self._cycles.ranges), 16)) * width
            for rows, part in law.blocks(size):
                with np.errstate(all="ignore"):
                    found[rows, columns] = work(
                        part, given[rows if len(given) > 1 else slice(1), columns]
                    )
        return found

    def _evaluated(self, kind: str, u: Array, young: float, old: float) -> Array:
        found = self._in_blocks(lambda law, u: law._evaluator()(kind, u.clip(-800, 800)), u)
        if (ends := np.isinf(u)).any():
            return np.where(ends, np.where(u < 0, young, old), found)
        return found

    def _log_survival(self, u: Array) -> Array:
        return self._evaluated("survival", u, 0.0, -np.inf)

    def _log_cdf(self, u: Array) -> Array:
        return self._evaluated("cdf", u, -np.inf, 0.0)

    def _log_density(self, u: Array) -> Array:
        return self._evaluated("density", u, -np.inf, -np.inf)

    def _quantile(self, probability: Array) -> Array:
        if self._nodes[0] == 1:
            return self._in_blocks(lambda law, p: law._log_lives(p, 0 * p, 0 * p), probability)

        def search(law: Self, wanted: Array) -> Array:
            evaluate, low = law._evaluator(), np.full((law.draws, wanted.shape[1]), -768.0)
            for step in 768 / 2.0 ** np.arange(36):
                low += step * (evaluate("survival", low + step) > np.log1p(-wanted))
            return np.where(low > 767, np.inf, low)

        return self._in_blocks(search, probability)

    def _log_lives(self, shares: Array, stresses: Array, limits: Array) -> Array:
        """Return the lives of units from the probability of their Z, and their other scores."""
        factors = self._factors * np.maximum(1 + self._cov * stresses, 1e-30)
        logs = self._units(factors, self._limits(limits)).log_lives(self.noise.quantile(shares))
        return np.where(logs > NEVER / 2, np.inf, logs)

    def sample(self, units: int, rng: np.random.Generator) -> Array:
        def lives(law: Self, shares: Array) -> Array:
            return np.exp(law._log_lives(shares, *rng.standard_normal((2, *shares.shape))))

        return self._in_blocks(lives, rng.random((self.draws, units)))

    def typical_life(self) -> float:
        lives = self.thinned(32).sample(64, np.random.default_rng(0))
        lives = lives[np.isfinite(lives) & (lives > 0)]
        return float(np.median(lives)) if lives.size else 1e9

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        fixed = self._values.get("fatigue_limit", np.zeros(())).max()
        if (
            self._cov
            or self.curve == "random_limit"
            or fixed >= self._factors.min() * self._cycles.top
        ):
            return "under a fatigue limit or a random stress, some units never fail"
        if self.draws > 1:
            return "the S-N curve is uncertain, which gives the predictive life a very heavy tail"
        return None
