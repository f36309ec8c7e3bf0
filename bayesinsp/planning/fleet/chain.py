"""The Markov chains of Hauka and Paramonov (2011): one unit, and a fleet that renews its units."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import TrustWarning, check_choice
from bayesinsp.core.result import TRUSTED_ERROR, Result
from bayesinsp.core.text import counted
from bayesinsp.integration.intervals import Sums
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.inspection.detection import DetectionLaw
from bayesinsp.planning.fleet.criteria import (
    CRITERIA,
    Rewards,
    checked_rewards,
    hazard,
    hazard_ages,
)
from bayesinsp.planning.fleet.selection import DRAWING, JUDGING, Fleet, Selection
from bayesinsp.planning.fleet.terms import checked_edges

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

ENDINGS = ("retired", "failed", "found")  # the papers' SL, FF and CD
HAZARD_AGES = 240


@dataclass(frozen=True)
class FleetEstimate:
    """A result's mean over the draws, its standard error, and its central 95% interval."""

    mean: float
    error: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FleetChain(Result):
    """A programme, with what it achieves. Each result is worked out per draw, then averaged.

    The states are the intervals between inspections, then "retired", "failed" and "found". As in
    the papers, the last interval also ends with an inspection, and a unit's life is counted to the
    end of the interval in which it leaves service.
    """

    times: tuple[float, ...]
    service_life: float
    rewards: Rewards | None
    _fleet: Fleet = field(repr=False)
    _selection: Selection = field(repr=False)

    @property
    def inspections(self) -> int:
        return len(self.times)

    @property
    def states(self) -> tuple[str, ...]:
        return (*(f"interval {i + 1}" for i in range(self.inspections + 1)), *ENDINGS)

    @property
    def uncertain(self) -> bool:
        """Whether the parameters are draws, so that the results have credible intervals."""
        return self._fleet.law.draws > 1

    def estimate(self, figure: str) -> FleetEstimate:
        """Return a result, such as "failure_rate", with its error and its credible interval."""
        values, average = self._values(figure), self._selection.average
        lower, upper = average.strata.interval(values).tolist()
        return FleetEstimate(self._mean(figure), float(average(values).error), lower, upper)

    @property
    def failure_probability(self) -> float:
        """The probability that a new unit ends in failure."""
        return self._mean("failure_probability")

    @property
    def failure_rate(self) -> float:
        """The papers' failures per unit of time, in which a failed unit serves out its interval."""
        return self._mean("failure_rate")

    @property
    def served_failure_rate(self) -> float:
        """Failures over the time really served. It is this that `max_failure_rate` limits."""
        return self._mean("served_failure_rate")

    @property
    def peak_hazard(self) -> float:
        """The highest failure density, at any age, among the units still in service."""
        return self._mean("peak_hazard")

    @property
    def gain_per_time(self) -> float:
        return self._mean("gain_per_time")

    @property
    def gain_per_step(self) -> float:
        return self._mean("gain_per_step")

    @property
    def mean_life(self) -> float:
        return self._mean("mean_life")

    @cached_property
    def quadrature_error(self) -> float:
        """The relative change in the failure rate under another quadrature rule."""
        return self._fleet.quadrature_error(self._selection, self._edges)

    @property
    def relative_error(self) -> float:
        """The relative standard error that the posterior's draws give the deciding result."""
        figure, scale = self._deciding
        return float(self._selection.average(self._values(figure)).draw_error) / scale

    @property
    def doubt(self) -> str | None:
        """Why the results are not to be trusted, if they are not."""
        figure, scale = self._deciding
        error = float(self._selection.average(self._values(figure)).error) / scale
        name = figure.replace("_", " ")
        if not error <= TRUSTED_ERROR:
            more = "Take more draws, or narrow" if self.relative_error > error / 2 else "Narrow"
            return (
                f"The fleet's {name} has a Monte Carlo error of {error:.1%}, because it rests on "
                f"few of the draws. {more} the posterior with more tests or a prior on the scatter."
            )
        if not self.quadrature_error * self._mean(figure) / scale <= TRUSTED_ERROR:
            return (
                f"The fleet's failure rate changes by {self.quadrature_error:.1%} under another "
                "quadrature rule. If the detection curve is nearly a step, give it as a threshold. "
                "If the rate hardly scatters, give its logarithm a spread of at least 0.01."
            )
        return None

    @property
    def trusted(self) -> bool:
        return self.doubt is None

    @property
    def unit_matrix(self) -> Array:
        """The transition matrix of one unit, whose last three states absorb."""
        count = self.inspections + 1
        onward, failed, found = self._steps @ self._weights
        matrix = np.zeros((count + 3, count + 3))
        matrix[np.arange(count), np.arange(count) + 1] = onward
        matrix[:count, -2], matrix[:count, -1] = failed, found
        matrix[count:, count:] = np.eye(3)
        return matrix

    @property
    def fleet_matrix(self) -> Array:
        """The transition matrix of the fleet, in which a new unit follows each ending."""
        matrix = self.unit_matrix
        matrix[-3:] = np.eye(len(matrix))[0]
        return matrix

    @property
    def absorption(self) -> Array:
        """The probability of each ending for a unit that starts each interval, (intervals, 3)."""
        onward, failed, found = self._steps
        ahead, rows = np.eye(3)[:, :1], []
        for i in range(self.inspections, -1, -1):
            ahead = onward[i] * ahead + np.stack([np.zeros_like(failed[i]), failed[i], found[i]])
            rows.append(ahead @ self._weights)
        return np.array(rows[::-1])

    @property
    def stationary(self) -> Array:
        """The share of the fleet chain's steps that is spent in each state."""
        return (self._visits / self._visits.sum(axis=0)) @ self._weights

    @property
    def return_times(self) -> Array:
        """The time between visits to each state: the reciprocal of their mean frequency."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / ((self._visits / self._values("mean_life")) @ self._weights)

    def life_distribution(self) -> pd.DataFrame:
        """Return the probability that a new unit leaves service, and how, in each interval."""
        import pandas as pd

        frame = pd.DataFrame(self._endings.T, columns=list(ENDINGS))
        frame["cumulative"] = self._endings.sum(axis=0).cumsum()
        return frame.set_index(pd.Index(self._edges[1:], name="life"))

    def life_moments(self) -> pd.DataFrame:
        """Return the mean and variance of a new unit's life, overall and given each ending."""
        import pandas as pd

        chances, lives = np.vstack([self._endings.sum(axis=0), self._endings]), self._edges[1:]
        totals = chances.sum(axis=1)
        with np.errstate(invalid="ignore"):
            means = chances @ lives / totals
            variances = (chances * (lives - means[:, None]) ** 2).sum(axis=1) / totals
        columns = {"probability": totals, "mean": means, "variance": variances}
        return pd.DataFrame(columns, index=pd.Index(["any", *ENDINGS], name="ending"))

    def hazard_curve(self) -> pd.DataFrame:
        """Return the hazard per unit of time against age, with its credible interval.

        Each inspection's age appears twice: just before it, and just after.
        """
        return self._hazard_curve.copy()

    def describe(self) -> str:
        return (
            f"With {counted(self.inspections, 'inspection')} in a service life of "
            f"{self.service_life:g}, the failure rate is {self.failure_rate:.3g} and a new unit's "
            f"failure probability {self.failure_probability:.3g}."
        )

    def to_frame(self) -> pd.DataFrame:
        """Return, for each interval, the probability that a new unit passes, fails or is found."""
        import pandas as pd

        columns = {"start": self._edges[:-1], "end": self._edges[1:]}
        for name in ("passed", "failed", "found"):
            columns[name] = self._weights @ getattr(self._sums, name)
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.inspections + 2, name="interval"))

    def to_xarray(self) -> xr.Dataset:
        """Return the results and transition probabilities of each draw worked with.

        `draw` is its place in the law, and `weight` the share of the draws that it stands for.
        """
        import xarray as xr

        values: dict[str, Any] = {name: ("draw", self._values(name)) for name in CRITERIA}
        for name, steps in zip(("onward", "failure", "detection"), self._steps, strict=True):
            values[name] = (("draw", "interval"), steps.T)
        coordinates = {
            "draw": self._selection.average.strata.index,
            "weight": ("draw", self._weights),
            "interval": np.arange(1, self.inspections + 2),
            "end": ("interval", self._edges[1:]),
        }
        return xr.Dataset(values, coordinates).copy(deep=True)

    @property
    def _edges(self) -> Array:
        return np.array([0.0, *self.times, self.service_life])

    @property
    def _weights(self) -> Array:
        return self._selection.weights

    @property
    def _deciding(self) -> tuple[str, float]:
        """The result that matters, and the size against which its error is judged."""
        return "failure_rate", max(self.failure_rate, 1e-12 / self.service_life)

    @cached_property
    def _plain(self) -> dict[str, Array]:
        return self._selection.ensemble.criteria([self._edges], self.rewards, keep=True)

    @cached_property
    def _sums(self) -> Sums:
        return self._selection.ensemble.sums(self._edges, self._edges[-1:])

    @cached_property
    def _hazard_curve(self) -> pd.DataFrame:
        import pandas as pd

        after = self._edges[1:-1] * (1 + 1e-9)
        ages = np.union1d(hazard_ages(self._edges, HAZARD_AGES), after[after < self.service_life])
        selection = self._fleet.select(DRAWING, self._edges)
        average, values = selection.average, hazard(selection.ensemble.sums(self._edges, ages))
        estimate, (lower, upper) = average(values), average.strata.interval(values)
        columns = {"hazard": estimate.mean, "hazard_error": estimate.error}
        return pd.DataFrame({"age": ages, **columns, "lower": lower, "upper": upper})

    def _values(self, name: str) -> Array:
        check_choice("figure", name, CRITERIA)
        if name not in (values := self._plain):
            ensemble = self._selection.ensemble
            values = ensemble.criteria([self._edges], self.rewards, [name], keep=True)
        return values[name][:, 0]

    def _mean(self, figure: str) -> float:
        return float(self._weights @ self._values(figure))

    @cached_property
    def _steps(self) -> Array:
        """The papers' u, q and v, as (3, intervals, draws).

        An interval that no unit reaches counts as ending in a detection.
        """
        sums = self._sums
        parts = np.array([sums.passed, sums.failed, sums.found]).mT
        parts[2][parts.sum(axis=0) == 0] = 1.0
        return parts / parts.sum(axis=0)

    @cached_property
    def _visits(self) -> Array:
        """The mean number of visits to each state by one unit, as (states, draws)."""
        sums = self._sums
        ends = [sums.passed[:, -1], sums.failed.sum(axis=1), sums.found.sum(axis=1)]
        return np.vstack([sums.entering.T, *ends])

    @cached_property
    def _endings(self) -> Array:
        sums = self._sums
        endings = self._weights @ np.array([sums.passed, sums.failed, sums.found])
        endings[0, :-1] = 0.0
        return endings


def fleet_chain(
    law: CrackLaw,
    detection: DetectionLaw,
    *,
    times: Sequence[float],
    service_life: float,
    rewards: Rewards | None = None,
) -> FleetChain:
    """Return the Markov chain of a fleet whose units are inspected at given ages.

    For one draw, let A_i be the probability that a new unit passes inspection i, and f_i that it
    fails in interval i, of length Δ_i. It goes on with u_i = A_i / A_(i-1), fails with
    q_i = f_i / A_(i-1), and is found cracked with 1 - u_i - q_i. The failure probability is Σ f_i,
    and `failure_rate` is that over Σ Δ_i A_(i-1). Each result is averaged over the draws last.

    Parameters
    ----------
    law, detection
        A law of crack growth, and the inspection. Their sizes are in one unit.
    times
        The ages of the inspections.
    service_life
        The age at which a unit is retired.
    rewards
        The `Rewards` that give the gain.

    References
    ----------
    Hauka and Paramonov (2011), equations 8 to 10 and 15 to 19.

    Examples
    --------
    >>> from bayesinsp import GrowthLaw, ThresholdDetection
    >>> law = GrowthLaw("exponential", critical_size=102, initial_size=0.286,
    ...                 log_rate_mean=-8.5885, log_rate_sd=0.346)
    >>> chain = fleet_chain(law, ThresholdDetection(20), times=[40_000 / 3, 80_000 / 3],
    ...                     service_life=40_000)
    >>> chain.absorption[0].round(2)
    array([0.05, 0.34, 0.61])
    """
    edges = checked_edges(times, service_life)
    fleet, rewards = Fleet(law, detection, service_life), checked_rewards(rewards)
    chain = FleetChain(
        times=tuple(edges[1:-1].tolist()),
        service_life=float(service_life),
        rewards=rewards,
        _fleet=fleet,
        _selection=fleet.select(JUDGING, edges, "served_failure_rate", rewards),
    )
    if chain.doubt:
        warnings.warn(chain.doubt, TrustWarning, stacklevel=2)
    return chain
