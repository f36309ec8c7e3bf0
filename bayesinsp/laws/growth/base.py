"""What every planner asks of a law of crack growth."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_count, check_positive
from bayesinsp.laws.base import Domain, LifeLaw
from bayesinsp.laws.growth.fracture import Breaking
from bayesinsp.laws.growth.nodes import Nodes, sharpness, stepped_axis
from bayesinsp.laws.growth.paths import Cohort, Paths, SearchedCohort
from bayesinsp.laws.inspection.detection import DetectionLaw

FEW_DRAWS = 500  # with more, a coarser lattice is used, which is good to about 0.1%


@dataclass(frozen=True, eq=False)
class Scatter:
    """How hard a law's scores are to integrate over, as a few of its draws show it.

    It is worked out once, for a law and all the blocks cut from it.
    """

    pilot: CrackLaw
    coarse: bool
    kept: list[Nodes] = field(default_factory=list)  # those of the life, under a single draw

    @property
    def axes(self) -> int:
        """The scores that bear on the life, besides the pace."""
        return self.pilot.dimensions - 1 - self.pilot.waves

    @cached_property
    def slight(self) -> bool:
        """Whether those are only the scores of fracture, which move a life less than the pace."""
        if not self.axes or {*self.pilot.score_names[: self.axes]} - {"toughness", "overload"}:
            return False
        scores = [np.array([[0.0, 0.0, -2.0]])] * self.axes
        lives = self.pilot.cohort(scores).paths_at(np.array([[0.0, 2.0, 0.0]])).lives
        median, fast, weak = np.median(np.minimum(lives, 1e100), axis=0)
        return bool(median - fast > 2 * abs(median - weak))

    @cached_property
    def stepped(self) -> int | None:
        return stepped_axis(self.pilot.cohort, self.axes)

    @cached_property
    def sharpness(self) -> float:
        """The product of that of the two sharpest scores."""
        return float(np.sort(sharpness(self.pilot.cohort, self.axes))[-2:].prod())

    @cached_property
    def count(self) -> int:
        """Nodes enough for any probability that is exact in the pace."""
        stepped = self.stepped is not None
        if self.axes < 2:
            least, each = (
                (96 if stepped else 16, 9) if self.coarse else (750 if stepped else 48, 24)
            )
            return int(np.clip(each * self.sharpness, least, 750)) if self.axes else 1
        if self.slight:
            return 55 if self.coarse else 987
        if self.pilot.breaking is not None:
            return 377 if self.coarse else 6_765
        return 987 if self.coarse else 17_711


class CrackLaw(LifeLaw):
    """A law of crack growth of any form. A subclass gives `paths`, and every planner takes it.

    All that differs between units is written as independent standard normal scores: the initial
    size, the stress, the terms of a wander, a toughness, the overload that ends a life.

    Parameters
    ----------
    parameters
        By name, each a number or one value per draw. `self.column(name)` reads one.
    critical_size
        No sound crack is larger.
    dimensions
        The number of a unit's scores. As the last one rises, a crack must not be smaller at any
        age, nor fail later. Probabilities are exact in it, so make it the one that matters most.
    domains
        The range of each parameter; by default, any finite number.
    weights, exact
        The draws' weights, and whether they are quadrature nodes with no Monte Carlo error.
    """

    critical_size: float
    dimensions: int
    waves = 0  # of the scores just before the last, so many shape a path and leave its life alone
    tested_sizes: tuple[float, float] | None = None  # over which the law is known to hold
    detection: DetectionLaw | None = None  # its draw i goes with this law's; see `paired`
    informed: str | None = None  # the digest of the curve that findings turned into `detection`
    doubts: tuple[str, ...] = ()  # about the weights that they gave its draws
    breaking: Breaking | None = None  # random fracture, which its cohorts include
    tables: Mapping[str, float] = {}  # the size at which each of its tables ends
    scatter: Scatter

    def __init__(
        self,
        parameters: Mapping[str, ArrayLike],
        *,
        critical_size: float,
        dimensions: int,
        domains: Mapping[str, Domain] | None = None,
        weights: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        check_positive("critical_size", critical_size)
        check_count("dimensions", dimensions)
        super().__init__(parameters, domains, weights=weights, exact=exact)
        self._set(critical_size=critical_size, dimensions=dimensions)
        self._set(scatter=Scatter(self.thinned(32), self.draws > FEW_DRAWS))

    @abstractmethod
    def paths(self, scores: Sequence[Array]) -> Paths:
        """Return the cracks of the units with these scores, each (draws, units)."""

    @property
    def score_names(self) -> tuple[str, ...]:
        """What each score settles, such as "initial_size", "stress" or "rate"; "" if unnamed."""
        return ("",) * (self.dimensions - 1) + ("rate",)

    def separated(self) -> Self:
        """Return the same law with a score for each cause of scatter, none merged for speed."""
        return self

    def unbroken(self) -> Self:
        """Return the law without its `breaking`, for a planner that sums over that itself."""
        return self

    @property
    def repaired(self) -> Self:
        """The law, with the same draws, of a detail that has been repaired."""
        return self

    def cohort(self, scores: Sequence[Array] | Array = ()) -> Cohort:
        """Return the units with all scores but the last, each (draws or 1, units), or else 0."""
        padded = [*scores, *np.zeros((self.dimensions - 1 - len(scores), 1, 1))]
        return SearchedCohort(self.paths, padded, self.draws, self.critical_size)

    def nodes(
        self, count: int, rng: np.random.Generator | None = None, *, waves: bool = True
    ) -> Nodes:
        """Return a lattice over those scores. With `rng`, each draw has one of its own."""
        axes = self.scatter.axes + waves * self.waves
        shifts = np.full((1, axes), 0.5) if rng is None else rng.random((self.draws, axes))
        minor = max(waves * self.waves - 1, 0)
        return Nodes.spread(shifts, count, self.cohort, self.scatter.stepped, minor)

    @property
    def overhead(self) -> int:
        """How many values a cohort holds for one draw, whatever the number of its units."""
        return 1

    @property
    def width(self) -> int:
        return self.scatter.count

    def units(self, count: int, rng: np.random.Generator) -> Paths:
        """Return `count` random new units under each draw."""
        scores = rng.standard_normal((self.dimensions, self.draws, count))
        return self.cohort(scores[:-1]).paths_at(scores[-1])

    def sample(self, units: int, rng: np.random.Generator) -> Array:
        """Return the lives of `units` new units under each draw, as (draws, units)."""
        scores = rng.standard_normal((self.dimensions - self.waves, self.draws, units))
        parts = self.blocks(self.overhead)
        lives = [
            one.cohort(scores[:-1, rows]).paths_at(scores[-1, rows]).lives for rows, one in parts
        ]
        return np.concatenate(lives)

    def typical_life(self) -> float:
        lives = self.thinned(32).sample(64, np.random.default_rng(0))
        lives = lives[np.isfinite(lives) & (lives > 0)]
        return float(np.median(lives)) if lives.size else 1.0

    def log_survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        return fleet_size * self.log_under(np.inf, ages)

    def log_under(self, size: float, ages: ArrayLike) -> Array:
        """Return ln P(a new unit is sound, with a crack under `size`), as (draws, ages)."""
        ages = np.atleast_2d(np.asarray(ages, dtype=np.float64))
        result = np.empty((self.draws, ages.shape[-1]))
        width = self.width if size == np.inf else self._sizing * (1 + self.waves)
        for rows, part in self.blocks(ages.shape[-1] * width + self.overhead):
            cohort, weights = part._standing_for_all(size)
            scores = cohort.scores(
                cohort.pace_to(size, ages[rows if len(ages) > 1 else slice(1), None])
            )
            if weights.shape[1] == 1:
                result[rows] = special.log_ndtr(scores[:, 0])
                continue
            failed = (weights[:, None] @ special.ndtr(-scores))[:, 0]
            with np.errstate(divide="ignore"):
                sound = np.log1p(-np.minimum(failed, 1.0))
                if (lost := failed > 1 - 1e-4).any():  # 1 - failed has too few digits there
                    left = (weights[:, None] @ special.ndtr(scores))[:, 0]
                    sound = np.where(lost, np.log(left), sound)
            result[rows] = sound
        return result

    def take(self, index: Any) -> Self:
        part = super().take(index)
        if self.detection is not None and self.detection.draws > 1:
            part._set(detection=self.detection.take(index))
        return part

    def paired(self, detection: DetectionLaw) -> Self:
        """Return this law with a detection curve, so that draw i of each is one joint draw.

        The two are independent, and the one with fewer draws repeats them. But if findings
        informed this law and that curve together, it keeps the draws of the curve that they left.
        """
        check_detection(detection)
        if detection is self.detection or (self.informed and self.informed == detection.digest()):
            return self
        law = self.with_detection(None)
        if law.draws < detection.draws:
            if law.weights is not None or (law.exact and law.draws > 1):
                raise InputError(
                    "A weighted law cannot be paired with a detection curve of more draws. "
                    "Thin the curve with .thinned(), or use a fixed one."
                )
            law = law.take(np.arange(detection.draws) % law.draws)
            law._set(exact=False)
        if detection.draws > 1:
            detection = detection.thinned(max(law.draws, detection.draws))  # equally weighted
            detection = detection.take(np.arange(law.draws) % detection.draws)
        return law.with_detection(detection)

    def with_detection(self, detection: DetectionLaw | None, informed: str | None = None) -> Self:
        law = copy.copy(self)
        law._set(detection=detection, informed=informed, doubts=())
        return law

    def _standing_for_all(self, size: float) -> tuple[Cohort, Array]:
        """Return units that stand for all in when they reach a size, and their weights."""
        life, kept = size == np.inf, self.scatter.kept
        count = self.scatter.count if life else self._sizing
        if life and self.scatter.pilot.draws == 1:
            nodes = kept[0] if kept else self.nodes(count, waves=False)
            kept[:] = [nodes]
        else:
            nodes = self.nodes(count, waves=not life)
        return self.cohort(nodes.scores), nodes.weights

    @property
    def _sizing(self) -> int:
        return max(self.scatter.count, self.waves * (4 if self.scatter.coarse else 64))


def check_detection(detection: Any) -> None:
    if not isinstance(detection, DetectionLaw):
        raise InputError(
            f"detection is a {type(detection).__name__}. Give a detection curve, such as "
            "ThresholdDetection(size), detection_preset(name).known, or the .law of a detection "
            "model's fit."
        )


def checked_law(law: Any, detection: DetectionLaw, subject: str) -> CrackLaw:
    """Return a planner's law, paired with its detection curve."""
    if not isinstance(law, CrackLaw):
        raise InputError(
            f"{subject} needs a crack growth law, not a {type(law).__name__}. "
            "Give a GrowthLaw, or the .law of a growth model's fit."
        )
    return law.paired(detection)
