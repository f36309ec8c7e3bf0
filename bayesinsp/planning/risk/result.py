"""The risk of each flight, averaged over the draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesinsp.core.arrays import Array
from bayesinsp.core.result import TRUSTED_ERROR, Result, with_errors
from bayesinsp.core.text import counted
from bayesinsp.integration.estimate import Averager, Estimate
from bayesinsp.laws.growth.base import CrackLaw

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FIGURES = ("hazard", "lincoln", "failure_probability")
LEAST = 1e-14  # the error of a smaller risk is judged against this
MOST_BEYOND, ROUGH = 0.1, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Flights:
    """What happens under each draw."""

    edges: Array
    failing: Array  # between the edges
    beyond: Array  # the part of that from beyond each of the law's tables, (draws, tables, steps)
    ages: Array
    lincoln: Array  # at those ages
    found: Array  # at each inspection

    def between(self, starts: Any, ends: Any, masses: Array | None = None) -> Array:
        """Return the mass that fails between these edges."""
        masses = self.failing if masses is None else masses
        totals = np.cumsum(np.insert(masses, 0, 0.0, axis=-1), axis=-1)
        low, high = (np.searchsorted(self.edges, np.subtract(x, 1e-9)) for x in (starts, ends))
        return np.where(
            high == low + 1, masses[..., high - 1], totals[..., high] - totals[..., low]
        )

    def ratios(self, ages: Array) -> dict[str, tuple[Array, Any]]:
        """Return each figure's numerator and denominator."""
        return {
            "hazard": (self.between(ages - 1, ages), 1 - self.between(0 * ages, ages - 1)),
            "lincoln": (self.lincoln[:, np.searchsorted(self.ages, ages)], 1.0),
            "failure_probability": (self.between(0 * ages, ages), 1.0),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlightRisk(Result):
    """Inspection `times`, and the risk at some `ages`. `reason` says why no plan meets the limit.

    Each figure has its Monte Carlo standard error beside it, as in `hazard_error`.
    """

    law: CrackLaw
    service_life: float
    times: tuple[float, ...]
    ages: tuple[float, ...]
    max_hazard: float | None
    reason: str | None
    _flights: Flights = field(repr=False)
    _average: Averager = field(repr=False)
    _rougher: Callable[[], Flights] = field(repr=False)

    def _ratio(self, above: Array, below: Any) -> tuple[Array, Estimate]:
        """Return a ratio of means, and the estimate that holds its error."""
        weights, below = self._average.strata.weights, np.broadcast_to(below, above.shape)
        mean = np.maximum(weights @ below, 1e-12)
        ratio = np.where(mean > 1e-12, weights @ above / mean, 1.0).clip(0, 1)
        return ratio, self._average((above - ratio * below) / mean)

    @cached_property
    def _figures(self) -> dict[str, tuple[Array, Estimate]]:
        flights, times = self._flights, np.array(self.times)
        ratios = flights.ratios(np.array(self.ages))
        ratios["detection_probability"] = flights.found, 1 - flights.between(0 * times, times)
        return {name: self._ratio(*pair) for name, pair in ratios.items()}

    @property
    def hazard(self) -> Array:
        """At each age, the chance that this flight fails, given that none before it did."""
        return self._figures["hazard"][0]

    @property
    def lincoln(self) -> Array:
        """The same with nothing removed for failure: a failed part counts in every flight."""
        return self._figures["lincoln"][0]

    @property
    def failure_probability(self) -> Array:
        """The chance of a failure at or before each age."""
        return self._figures["failure_probability"][0]

    @property
    def detection_probability(self) -> Array:
        """The chance of a find at each inspection, among the parts that have survived."""
        return self._figures["detection_probability"][0]

    def __getattr__(self, name: str) -> Array:
        if name.endswith("_error") and name[:-6] in (*FIGURES, "detection_probability"):
            return self._figures[name[:-6]][1].error
        raise AttributeError(name)

    @cached_property
    def _curve(self) -> dict[str, Array]:
        ages = self._flights.ages
        ratios = self._flights.ratios(ages)
        return {"age": ages} | {name: self._ratio(*ratios[name])[0] for name in FIGURES}

    def curve(self) -> pd.DataFrame:
        """Return the figures over the whole life, with the flights before and after inspections."""
        import pandas as pd

        return pd.DataFrame(self._curve, copy=True)

    @property
    def peak_hazard(self) -> float:
        return float(self._curve["hazard"].max())

    @property
    def meets_limit(self) -> bool | None:
        """Whether the hazard stays within `max_hazard`; None if there is none."""
        if self.max_hazard is None:
            return None
        return self.reason is None and self.peak_hazard <= self.max_hazard * (1 + 1e-3)

    def _worst(self, part: str) -> float:
        hazards, estimate = self._figures["hazard"]
        return float(np.max(getattr(estimate, part) / np.maximum(hazards, LEAST), initial=0.0))

    @property
    def relative_error(self) -> float:
        """The greatest relative standard error that the posterior's draws give a hazard."""
        return 0.0 if self.law.exact else self._worst("draw_error")

    @property
    def beyond_tables(self) -> dict[str, float]:
        """The greatest share of a reported risk that comes from sizes past each table's end."""
        flights, weights, ages = self._flights, self._average.strata.weights, np.array(self.ages)
        starts, ends = np.append(ages - 1, 0 * ages), np.tile(ages, 2)
        whole = np.maximum(weights @ flights.between(starts, ends), 1e-300)
        parts = np.tensordot(weights, flights.between(starts, ends, flights.beyond), 1)
        return dict(
            zip(self.law.tables, (parts / whole).max(axis=1, initial=0).tolist(), strict=True)
        )

    @cached_property
    def quadrature_error(self) -> float:
        """The greatest relative change of a hazard under a coarser rule.

        One just after an inspection is set against a tenth of the peak before it.
        """
        peaks = np.interp(
            self.ages, self._curve["age"], np.maximum.accumulate(self._curve["hazard"])
        )
        scales = np.maximum(self.hazard, np.maximum(peaks / 10, LEAST))
        rough = self._ratio(*self._rougher().ratios(np.array(self.ages))["hazard"])[0]
        return float(np.max(np.abs(rough - self.hazard) / scales, initial=0))

    @property
    def sampling_doubts(self) -> tuple[str, ...]:
        if self.law.draws == 1 or (error := self._worst("error")) <= TRUSTED_ERROR:
            return ()
        return (
            f"A hazard has a Monte Carlo error of {error:.1%}, because it rests on the far tail of "
            "the posterior. Remove sampler.draws (in Python, plan from Fit.tail_law), or narrow "
            "the posterior with more tests.",
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the results are not to be trusted, if they are not."""
        rough = (
            f"A hazard changes by {self.quadrature_error:.0%} under a coarser quadrature rule. "
            "Units may scatter too little for it: give the initial size or the rate more scatter."
        )
        return self.sampling_doubts + (rough,) * (self.quadrature_error > ROUGH)

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def notes(self) -> list[str]:
        return [
            f"Up to {share:.0%} of the risk comes from cracks beyond the end of the table {name}, "
            f"at a size of {self.law.tables[name]:g}. Extend it to the critical size."
            for name, share in self.beyond_tables.items()
            if share > MOST_BEYOND
        ]

    @cached_property
    def importances(self) -> dict[str, float]:
        """How far each uncertain input is from its median among the parts that fail, in sds.

        These are mean normal scores, the greatest first, of the failures up to the first
        inspection. A parameter's name stands for the posterior's doubt about it.
        """
        strata, law = self._average.strata, self.law
        age = np.array([*self.times, self.service_life][:1])
        risks = strata.weights * self._flights.between(0 * age, age)[:, 0]
        if not risks.sum() > 0:
            return {}
        marks = np.searchsorted(np.cumsum(risks) / risks.sum(), (np.arange(8) + 0.5) / 8)
        few, found = law.take(strata.index[marks[: law.draws]]).separated(), {}
        nodes = few.nodes(987, waves=False)
        scores = np.minimum(few.cohort(nodes.scores).failing_score(age)[..., 0], 30.0)
        total = np.maximum((masses := nodes.weights * special.ndtr(-scores)).sum(axis=1), 1e-300)
        paces = nodes.weights * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        names = [*few.score_names[: len(nodes.scores)], few.score_names[-1]]
        for name, sums in zip(names, [*(masses * nodes.scores), paces], strict=True):
            found[name or "other"] = abs(float(np.mean(sums.sum(axis=1) / total)))
        for name, values in law.coordinates().items():
            order, ranks = np.argsort(values), np.empty(law.draws)
            ranks[order] = np.cumsum(law.shares[order]) - law.shares[order] / 2
            own = special.ndtri(ranks[strata.index].clip(1e-15, 1 - 1e-15))
            found[name] = abs(float(np.average(own, weights=risks)))
        return dict(sorted(found.items(), key=lambda pair: -pair[1]))

    def describe(self) -> str:
        verdict = {True: ", within its limit", False: ", over its limit", None: ""}
        return (
            f"With {counted(len(self.times), 'inspection')} in {self.service_life:,.0f} flights, "
            f"the hazard peaks at {self.peak_hazard:.2g}{verdict[self.meets_limit]}. "
            f"{self.reason or ''}"
        ).strip()

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        figures = with_errors(self, FIGURES, exact=self.law.draws == 1)
        return pd.DataFrame({"age": self.ages} | figures)

    def to_xarray(self) -> xr.Dataset:
        """Return each draw's figures. `weight` is the share of the draws that it stands for."""
        import xarray as xr

        strata, ratios = self._average.strata, self._flights.ratios(np.array(self.ages))
        values = {k: (("draw", "age"), a / np.maximum(b, 1e-300)) for k, (a, b) in ratios.items()}
        places = {"draw": strata.index, "weight": ("draw", strata.weights), "age": list(self.ages)}
        return xr.Dataset(values, places).copy(deep=True)
