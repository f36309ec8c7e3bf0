"""The minimax rule of Hauka and Paramonov, and the worst case of any rule under an approval test.

A rule estimates the means from the tests, rejects the design or plans for it, and so has an
expected true failure rate over repeated tests, in which a rejected design counts as 0. The minimax
rule plans from the estimate at the largest design limit that keeps this expectation within the
requirement whatever the true means are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize

from bayesinsp.baselines.minimax.grid import SAFE, MeansGrid, estimated_life, unknown_means
from bayesinsp.core import cores, limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import (
    InputError,
    NotApplicableError,
    check_choice,
    check_count,
    check_positive,
    suggest,
)
from bayesinsp.core.progress import task
from bayesinsp.core.result import Result
from bayesinsp.laws.growth.base import check_detection
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet import FleetPlanner, FleetProgramme

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

RULES = ("bayes", "minimax", "plugin")
RATES, INITIALS = ("lognormal", "weibull"), ("constant", "exponential", "lognormal", "span")
PRECISION = 2e-3  # of the design limit, relative
MARGIN = 4.0  # standard errors from the range searched for the second mean to the grid's end
BREADTH = 12.0  # of the first range searched for the second mean, in scatters to either side
WIDENING = 4.0  # of an end of that range at which the worst case still rises
POINTS = 400  # about how many true lives a result keeps


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ApprovalTest(Result):
    """The design limit, and how the Bayesian, minimax and plug-in rules fare."""

    requirement: float
    design_limit: float
    planner: FleetPlanner  # the minimax rule: call it with the estimate and the detection curve
    redesign_below: float | None
    max_inspections: int | None
    inside: bool  # whether every rule's maximum lies within the range of means searched
    _worst: dict[str, dict[str, float]] = field(repr=False)
    _curves: dict[str, Array] = field(repr=False)  # each (rules, first mean, second mean)
    _means: dict[str, Array] = field(repr=False)
    _lives: Array = field(repr=False)

    @property
    def trusted(self) -> bool:
        """False if a worst case may be higher than stated."""
        return self.inside

    def worst(self, rule: str) -> Mapping[str, float]:
        """Return the greatest expected true value of each result under a rule."""
        check_choice("rule", rule, RULES)
        return MappingProxyType(self._worst[rule])

    @property
    def searched(self) -> dict[str, tuple[float, float]]:
        """The range of each unknown mean in which the worst case was looked for."""
        return {name: (float(v.min()), float(v.max())) for name, v in self._means.items()}

    def rejects(self, estimate: GrowthLaw, programme: FleetProgramme) -> bool:
        """Tell whether the design is sent back, given its estimate and the programme planned."""
        return self.rejection(estimate, programme) is not None

    def rejection(self, estimate: GrowthLaw, programme: FleetProgramme) -> str | None:
        """Return why the design is sent back, or None if it is approved."""
        return rejection(estimate, programme, self.redesign_below, self.max_inspections)

    def describe(self) -> str:
        figure = self.planner.figure
        worst = ", ".join(f"{rule} {self._worst[rule][figure]:.3g}" for rule in RULES)
        return (
            f"A design limit of {self.design_limit:.3g} keeps the expected "
            f"{figure.replace('_', ' ')} within {self.requirement:g}. Worst cases: {worst}."
        )

    def to_frame(self) -> pd.DataFrame:
        """Return each rule's expectations against the true life.

        `mean_inspections` is among approved designs. With two unknown means, the second is held
        where the rule does worst.
        """
        import pandas as pd

        frames = []
        for i, rule in enumerate(RULES):
            second = self._curves[self.planner.figure][i].max(axis=0).argmax()
            columns = {name: curve[i, ::-1, second] for name, curve in self._curves.items()}
            frames.append(
                pd.DataFrame({"rule": rule, "life": self._lives[::-1, second], **columns})
            )
        return pd.concat(frames, ignore_index=True)

    def to_xarray(self) -> xr.Dataset:
        """Return each rule's expectations over the grid of true means."""
        import xarray as xr

        means, last = tuple(self._means), slice(None) if len(self._means) == 2 else 0
        values = {
            name: (("rule", *means), curve[..., last]) for name, curve in self._curves.items()
        }
        coordinates = {"rule": list(RULES), **self._means, "life": (means, self._lives[:, last])}
        return xr.Dataset(values, coordinates).copy(deep=True)


def rejection(
    estimate: GrowthLaw,
    programme: FleetProgramme,
    redesign_below: float | None,
    max_inspections: int | None,
) -> str | None:
    """Return why the redesign rule sends a design back, or None if it does not."""
    life = float(estimated_life(estimate)[0])
    if redesign_below is not None and life < redesign_below:
        return f"the estimated life, {life:,.6g}, is under {redesign_below:,.6g}"
    if programme.inspections_for_safety is None:
        return f"no programme of up to {programme.planner.search_to} inspections is safe enough"
    needed = max(programme.inspections_for_safety, programme.inspections_for_gain)
    if max_inspections is not None and needed > max_inspections:
        return f"it needs {needed} inspections, and at most {max_inspections} are allowed"
    return None


def approval_test(
    estimate: GrowthLaw,
    detection: DetectionLaw,
    planner: FleetPlanner,
    *,
    tests: int,
    unknown: Sequence[str],
    redesign_below: float | None = None,
    max_inspections: int | None = None,
    both_measured: bool = True,
) -> ApprovalTest:
    """Return the minimax rule for the limit in `planner`, and the worst case of three rules.

    All three use equal intervals, after the planner's `first` inspection if it has one, and the
    Bayesian one a flat prior. The design is also rejected if no count that the planner searches is
    enough.

    A rule's worst case is the greatest, over the true means, of the risk to be expected over
    repeated tests, with a rejected design counted as 0. Minimax plans from the estimate, for the
    largest `design_limit` whose worst case keeps the planner's limit.

    Parameters
    ----------
    estimate
        The law with the known scatter and the estimated means.
    detection
        One detection curve.
    planner
        A `FleetPlanner` with a limit.
    tests
        The number of cracks behind the estimate.
    unknown
        The names of the estimated means.
    redesign_below
        The design is rejected if its estimated life is shorter than this.
    max_inspections
        Or if it needs more inspections than this.
    both_measured
        Whether each test gave its span as well as its rate.

    References
    ----------
    Hauka and Paramonov (2011), section 5 and equation 20; Hauka and Paramonov (2012), section 2.

    Examples
    --------
    >>> from bayesinsp.laws.inspection.detection import ThresholdDetection
    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> planner = FleetPlanner(service_life=40_000, max_failure_rate=1e-6)
    >>> test = approval_test(law, ThresholdDetection(20), planner, tests=1,
    ...                      unknown=["log_rate_mean"], redesign_below=12_000)
    >>> f"{test.design_limit:.1e}", test.planner(law, ThresholdDetection(20)).inspections
    ('1.1e-07', 9)
    """
    _check(estimate, detection, unknown, tests, redesign_below, max_inspections)
    if planner.limit is None:
        raise NotApplicableError("the minimax rule needs a limit to keep")
    means = unknown_means(estimate, unknown, both_measured)
    search_to = max(planner.search_to, max_inspections or 0)
    planner = replace(planner, times=None, inspections=None, spacing="equal", search_to=search_to)
    first_interval = planner.first or planner.service_life / (search_to + 1)
    shortest = max(redesign_below or 0.0, first_interval / 2)
    ends = np.array([-1.0, 1.0]) * (MARGIN / np.sqrt(tests) + BREADTH)
    with task("Finding the minimax design limit"):
        for _ in range(2):
            second = float(ends[0]), float(ends[1])
            grid = MeansGrid(
                estimate, detection, planner, means, tests, shortest_life=shortest, second=second
            )
            rules = _Rules(grid, redesign_below, max_inspections)
            if not rules.open_ends.any():
                break
            ends *= WIDENING**rules.open_ends
        return rules.result()


def _check(
    estimate: GrowthLaw,
    detection: DetectionLaw,
    unknown: Sequence[str],
    tests: int,
    redesign_below: float | None,
    max_inspections: int | None,
) -> None:
    check_detection(detection)
    if not isinstance(estimate, GrowthLaw) or estimate.draws > 1 or detection.draws > 1:
        raise InputError(
            "The minimax rule starts from one estimate of a growth law and one detection curve. "
            "Give the plug-in law and curve, not posteriors."
        )
    for kind, kinds in ((estimate.form.rate, RATES), (estimate.form.initial, INITIALS)):
        if kind not in kinds:
            raise NotApplicableError(
                f"the minimax rule knows how estimates scatter for {', '.join(kinds)}, not {kind}"
            )
    names = list(estimate.parameters)
    for name in [unknown] if isinstance(unknown, str) else unknown:
        if isinstance(unknown, str) or name not in names:
            raise InputError(
                f'unknown must list parameters of the law, not "{name}". {suggest(name, names)}'
            )
    check_count("tests", tests)
    if redesign_below is not None:
        check_positive("redesign_below", redesign_below)
    if max_inspections is not None:
        check_count("max_inspections", max_inspections, least=0)
        limits.FLEET_INSPECTIONS.check(max_inspections, "max_inspections", "Give fewer.")


class _Rules:
    """The three rules on one grid. A decision is a count, or -1 for a rejection."""

    def __init__(self, grid: MeansGrid, redesign_below: float | None, most: int | None) -> None:
        self.grid, self.planner = grid, grid.planner
        self.redesign_below, self.most = redesign_below, most
        self.requirement = self.planner.limit or 0.0
        self.risks = grid.figure(self.planner.figure)
        self.gains = None if self.planner.rewards is None else grid.figure(self.planner.objective)
        self.long_enough = np.ones(grid.log_lives.shape)
        if redesign_below is not None:  # the share of each cell in which the life is long enough
            steps = np.abs(np.gradient(grid.log_lives, axis=0)) + 1e-12
            self.long_enough = ((grid.log_lives - np.log(redesign_below)) / steps + 0.5).clip(0, 1)
        margin = MARGIN * grid.error * grid.two
        second = grid.axes[1]
        self.searched = (second >= second[0] + margin) & (second <= second[-1] - margin)
        self._plugin = self._beliefs(self.risks, self.gains)

    @cached_property
    def design_limit(self) -> float:
        """The largest limit to plan for at which the worst case keeps the requirement."""

        excesses: dict[float, float] = {}

        def excess(log_limit: float) -> float:
            if log_limit not in excesses:
                decisions = self._decide(self._plugin, np.exp(log_limit))
                worst = self._expected(decisions, [self.risks])[0].max()
                excesses[log_limit] = np.log(worst / self.requirement + 1e-9)
            return excesses[log_limit]

        def keeps(limit: float) -> bool:
            return excess(float(np.log(limit))) <= 0

        top = min(float(self.risks.max()), 0.99 if "probability" in self.planner.figure else np.inf)
        low = high = self.requirement
        while not keeps(low):
            low, high = low / 8, low
            if low < 10 * SAFE * self.requirement:
                raise NotApplicableError(
                    "no design limit keeps the worst case within the requirement; the estimate is "
                    "too uncertain, or redesign_below is too low"
                )
        while low == high and low < top:
            high = min(8 * high, top)
            low = high if keeps(high) else low
        if low == high:
            return low
        with task("Narrowing it down", math.ceil(np.log2(np.log(8) / PRECISION))) as advance:

            def counted(log_limit: float) -> float:
                advance(log_limit not in excesses)
                return excess(log_limit)

            optimize.brentq(counted, np.log(low), np.log(high), xtol=PRECISION)
        return float(np.exp(max(tried for tried, over in excesses.items() if over <= 0)))

    @cached_property
    def curves(self) -> dict[str, Array]:
        """Each expectation, as (rules, first mean, second mean searched)."""
        grid, gains = self.grid, self.gains
        if gains is not None:
            gains = np.array([*cores.mapped(grid.over_posterior, gains - gains.min())])
        bayes = self._beliefs(np.array([*cores.mapped(grid.over_posterior, self.risks)]), gains)
        decisions = [
            self._decide(bayes, self.requirement),
            self._decide(self._plugin, self.design_limit),
            self._decide(self._plugin, self.requirement),
        ]
        names = list(dict.fromkeys([self.planner.figure, "failure_rate", "failure_probability"]))
        counts = np.arange(len(self.risks), dtype=np.float64).reshape(-1, 1, 1)
        tables = [self.risks, *cores.mapped(grid.figure, names[1:]), counts, np.ones(counts.shape)]
        *figures, inspections, approved = np.stack(
            [self._expected(d, tables) for d in decisions], 1
        )
        inspections = np.where(approved > 1e-6, inspections / np.maximum(approved, 1e-6), np.nan)
        return dict(zip(names, figures, strict=True)) | {
            "mean_inspections": inspections,
            "redesign_probability": (1 - approved).clip(0, 1),
        }

    @cached_property
    def open_ends(self) -> Array:
        """1 for each end of the second mean's range at which some rule's worst case still rises."""
        profiles = self.curves[self.planner.figure].max(axis=1)
        if not self.grid.two:
            return np.zeros(2)
        band = max(1, profiles.shape[1] // 8)
        ends = np.array([profiles[:, :band].max(axis=1), profiles[:, -band:].max(axis=1)])
        rising = ends > 1.01 * profiles[:, band:-band].max(axis=1)
        return np.asarray(rising.any(axis=1), dtype=np.float64)

    def result(self) -> ApprovalTest:
        grid, planner, curves = self.grid, self.planner, self.curves
        names = [
            name for name in curves if name not in ("mean_inspections", "redesign_probability")
        ]
        limited = curves[planner.figure]
        ends = limited[:, [0, -1]].max(axis=(1, 2))
        inside = (ends <= 0.5 * limited.max(axis=(1, 2))).all() and not self.open_ends.any()
        some = slice(None, None, max(1, len(grid.axes[0]) // POINTS))
        offsets = grid.axes[0][some], grid.axes[1][self.searched]
        return ApprovalTest(
            requirement=self.requirement,
            design_limit=self.design_limit,
            planner=replace(planner, **{str(planner.limit_key): self.design_limit}),  # type: ignore[arg-type]
            redesign_below=self.redesign_below,
            max_inspections=self.most,
            inside=bool(inside),
            _worst={r: {n: float(curves[n][i].max()) for n in names} for i, r in enumerate(RULES)},
            _curves={name: curve[:, some].copy() for name, curve in curves.items()},
            _means={m.name: m.values(o) for m, o in zip(grid.means, offsets, strict=False)},
            _lives=np.exp(grid.log_lives[some, self.searched]),
        )

    @staticmethod
    def _beliefs(risks: Array, gains: Array | None) -> tuple[Array, Any]:
        """Return the greatest risk from each count on, and the count of greatest gain."""
        envelope = risks.copy()
        for fewer, more in zip(envelope[-2::-1], envelope[::-1], strict=False):
            np.maximum(fewer, more, out=fewer)  # far quicker than `accumulate` over the first axis
        if gains is None:
            return envelope, np.zeros(1, dtype=np.intp)
        return envelope, (gains == gains.max(axis=0)).argmax(axis=0)

    def _decide(self, beliefs: tuple[Array, Array], limit: float) -> Array:
        counts = np.maximum((beliefs[0] > limit).sum(axis=0), beliefs[1])
        most = self.planner.search_to if self.most is None else self.most
        return np.where((counts <= most) & (self.long_enough > 0), counts, -1)

    def _expected(self, decisions: Array, tables: list[Array]) -> Array:
        """Return the expectation of each table, (counts, ...), at the true means searched."""
        totals = np.zeros((len(tables), *decisions.shape))
        counts = np.unique(decisions[decisions >= 0])
        chosen = (self.long_enough * (decisions == count) for count in counts)
        for count, chance in zip(
            counts, cores.mapped(self.grid.over_estimates, chosen), strict=True
        ):
            for total, table in zip(totals, tables, strict=True):
                total += chance * table[count]
        return totals[..., self.searched]
