"""The likelihood of a table of ΔK and da/dN.

A specimen's constant is the one that reproduces its mean log rate, as a reading's reproduces its
life. About its own line, each row has a normal error, which informs only the shape of the law.
Under two stages, each row is taken about the branch on which it lies at its own score.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core.arrays import Array, blocks
from bayesinsp.core.errors import NotApplicableError
from bayesinsp.data.rates import GrowthRates
from bayesinsp.laws.growth.form import GrowthForm

RATE_SD = (0.02, 1.0)  # the central 95% of the prior of a row's error
FINEST = 1e-3  # added to that error, so that exact tables have a posterior too
BLEND = 0.1  # in scores, over which a row passes from one branch to the other
LN10 = np.log(10)


def log_rates(form: GrowthForm, values: Mapping[str, Any], x: Array, scores: Any = 0.0) -> Array:
    """Return ln da/dN at each ln ΔK, for a unit with this normal score. All broadcast."""
    first, second = form.rate_scatter.domains
    location, spread = form.rate_scatter.convert(values[first], values[second])
    found = location + spread * form.rate_scatter.noise.from_scores(np.asarray(scores))
    found = found + (form.rates.log_rates(x) if form.rates else values["exponent"] * x)
    if not form.kinetics.further:
        return found
    lower = LN10 * (values["lower_log10_c_mean"] + values["lower_log10_c_sd"] * scores)
    return np.minimum(found, lower + values["lower_exponent"] * x)


@dataclass(frozen=True, eq=False)
class RateRows:
    form: GrowthForm
    table: GrowthRates

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """ln ΔK, ln da/dN less any table's, 1 and the weight; as (specimens, rows), 0 if unused."""
        table, x = self.table, np.log(self.table.delta_k)
        order, counts = np.argsort(table.specimen_index, kind="stable"), self.counts
        used = np.arange(counts.max()) < counts[:, None]
        y = np.log(table.rate) - (self.form.rates.log_rates(x) if self.form.rates else 0.0)
        weights = (
            table.weight / np.bincount(table.specimen_index, table.weight)[table.specimen_index]
        )
        columns = {"x": x * (not self.form.rates), "y": y, "used": 1 + 0 * x, "weights": weights}
        padded = {name: np.zeros(used.shape) for name in columns}
        for name, column in columns.items():
            padded[name][used] = column[order]
        return padded

    @property
    def counts(self) -> Any:
        return np.bincount(self.table.specimen_index)

    @property
    def constants(self) -> Array:
        """The terms of each specimen's log likelihood that no parameter changes."""
        return -((self.counts - 1) * np.log(2 * np.pi) + np.log(self.counts)) / 2

    def own(self, values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        """Return each specimen's log constant, that one's share in its rate, and its misfit.

        `values` broadcast against (specimens, rows). The constant is that of the upper branch.
        """
        x, y, used, weights = self.arrays.values()
        constants, slopes = y - values.get("exponent", 0.0) * x, np.ones(1)
        if self.form.kinetics.further:
            ratio = values["lower_log10_c_sd"] / values["log10_c_sd"]
            lower = y - values["lower_exponent"] * x - LN10 * values["lower_log10_c_mean"]
            lead = LN10 * values["log10_c_mean"] + lower / ratio - constants
            slopes = (
                1 + (ratio - 1) * (1 + np.tanh(lead / (BLEND * LN10 * values["log10_c_sd"]))) / 2
            )
            constants = constants + np.maximum(lead, 0)
        shares = np.sum(weights * slopes, axis=-1)
        centres = np.sum(used * slopes**2 * constants, -1) / np.sum(used * slopes**2, -1)
        misfits = np.sum(used * (slopes * (constants - centres[..., None])) ** 2, axis=-1)
        return np.sum(weights * slopes * constants, axis=-1) / shares, shares, misfits

    def log_likelihood(self, values: Mapping[str, Any]) -> Array:
        """Return each specimen's, as (draws, specimens). Each value is a number or a vector."""
        draws, terms = max(map(np.size, values.values())), []
        for rows in blocks(draws, 4 * self.arrays["x"].size):
            own = {k: np.broadcast_to(v, draws)[rows, None] for k, v in values.items()}
            constants, shares, misfits = self.own({k: v[..., None] for k, v in own.items()})
            scatter, variance = self.form.rate_scatter, own["rate_sd"] ** 2 + FINEST**2
            location, spread = scatter.convert(*(own[name] for name in scatter.domains))
            between = scatter.noise.log_density((constants - location) / spread)
            within = misfits / variance + (self.counts - 1) * np.log(variance)
            terms.append(between - np.log(spread * shares) - within / 2 + self.constants)
        return np.concatenate(terms)

    def line(self, rows: Any = 1.0) -> tuple[float, float, float]:
        """Fit one slope to some rows, with a constant for each specimen.

        Return the slope, the sum of squares of ln ΔK that it rests on, and that of the errors.
        """
        x, y, used, _ = self.arrays.values()
        used = used * rows
        counts = np.maximum(used.sum(axis=1, keepdims=True), 1)
        x, y = (used * (v - (used * v).sum(axis=1, keepdims=True) / counts) for v in (x, y))
        slope = np.sum(x * y) / (np.sum(x * x) + 1e-300)
        return float(slope), float(np.sum(x * x)), float(np.sum((y - slope * x) ** 2))

    def knee(self) -> float | None:
        """Return the ln ΔK at which the rows clearly turn to a lesser slope, if they do."""
        x, used = self.arrays["x"], self.arrays["used"] > 0
        places = np.quantile(x[used], np.linspace(0.1, 0.9, 33))
        pairs = [(self.line(x < place), self.line(x >= place)) for place in places]
        best = int(np.argmin([below[2] + above[2] for below, above in pairs]))
        (steep, first, one), (flat, second, other) = pairs[best]
        variance = (one + other) / max(int(used.sum()) - 2 * len(x) - 2, 1) + FINEST**2
        error = np.sqrt(variance * (1 / (first + 1e-300) + 1 / (second + 1e-300)))
        return float(places[best]) if steep - flat > 4 * error else None

    def branches(self, stated: Mapping[str, float]) -> dict[str, Any]:
        """Return the rows on each branch, by its names' prefix; `stated` may place the knee."""
        x = self.arrays["x"]
        if not self.form.kinetics.further:
            return {"": np.ones(x.shape, dtype=bool)}
        names = ("exponent", "log10_c_mean", "lower_exponent", "lower_log10_c_mean")
        if all(name in stated for name in names):
            m, upper, n, lower = (stated[name] for name in names)
            below = LN10 * lower + n * x < LN10 * upper + m * x
        elif (knee := self.knee()) is not None:
            below = x < knee
        else:
            below = np.full(x.shape, names[1] in stated and names[3] not in stated)
        return {"": ~below, "lower_": below}

    def unseen(self, known: Mapping[str, float]) -> dict[str, str]:
        """Return the parameters of any line that the rows do not show, each with the reason."""
        reasons, used = {}, self.arrays["used"]
        for prefix, rows in self.branches(known).items():
            if self.line(rows)[1] < 1e-3:
                reasons[f"{prefix}exponent"] = "no specimen has rates over a range of ΔK"
            if np.count_nonzero((used * rows).any(axis=1)) < 2:
                reasons[f"{prefix}log10_c_sd"] = "one specimen cannot show the scatter between them"
            if not (used * rows).any():
                names = (prefix + name for name in ("exponent", "log10_c_mean", "log10_c_sd"))
                reasons |= dict.fromkeys(names, "the rates show no knee between two stages")
        return reasons

    def rough(self, stated: Mapping[str, float], fixed: Any) -> dict[str, tuple[float, float]]:
        """Return estimates, branch by branch, each with the width of its usual coordinate.

        Under "pivot" is a branch's mean ln ΔK. A branch that the rows do not show has none.
        """
        x, y, used, _ = self.arrays.values()
        scatter, found = self.form.rate_scatter.parametrisation, {}
        spare, errors = 0.0, 0.0
        for prefix, rows in self.branches(stated).items():
            if not (seen := (counts := (used * rows).sum(axis=1)) > 0).any():
                continue
            slope, lever, squares = self.line(rows)
            spare, errors = spare + counts.sum() - seen.sum(), errors + squares
            width = np.sqrt((squares / counts.sum() + 1e-4) / (lever + 1e-9)) / max(slope, 0.5)
            if f"{prefix}exponent" in fixed or width > 0.3 or slope < 0.1:
                slope, width = stated.get(f"{prefix}exponent", 3.0), 0.5
            constants = np.sum(used * rows * (y - slope * x), axis=1)[seen] / counts[seen]
            mean, spread = (prefix + name for name in scatter.names)
            found[f"{prefix}exponent"] = slope, float(width)
            found[f"{prefix}pivot"] = float(np.average(x, weights=used * rows)), float(seen.sum())
            found[mean] = float(scatter.first(constants.mean())), max(constants.std(), 0.05)
            found[spread] = float(scatter.second(max(constants.std(), 0.02))), seen.sum() ** -0.5
        rate_sd = float(np.sqrt((errors + 0.01) / (spare + 1)))
        return found | {"rate_sd": (rate_sd, (2 * spare + 1) ** -0.5)}

    def most_likely(self, known: Mapping[str, float], names: list[str]) -> dict[str, float]:
        """Maximise the likelihood over these parameters."""
        from scipy.optimize import minimize

        rough, domains = self.rough(known, known), self.form.domains
        positive = np.array([name == "rate_sd" or domains[name].value[0] == 0 for name in names])
        start, widths = np.array([rough[name] for name in names]).T

        def values(offsets: Array) -> dict[str, Any]:
            moved = np.where(positive, start * np.exp(widths * offsets), start + widths * offsets)
            found = dict(zip(names, moved, strict=True))
            for prefix in ("", "lower_"):  # a line turns about the middle of its rows
                if {mean := f"{prefix}log10_c_mean", slope := f"{prefix}exponent"} <= found.keys():
                    found[mean] -= (
                        (found[slope] - rough[slope][0]) * rough[f"{prefix}pivot"][0] / LN10
                    )
            return {**known, **found}

        def loss(offsets: Array) -> float:
            return -float(self.log_likelihood(values(offsets)).sum())

        best = minimize(loss, np.zeros(len(names)), bounds=[(-30, 30)] * len(names))
        if not np.isfinite(best.fun) or np.abs(best.x[np.array(names) != "rate_sd"]).max() > 29:
            raise NotApplicableError("The likelihood of these rates has no maximum.")
        return values(best.x)

    def simulated(self, values: Mapping[str, Any], rng: np.random.Generator) -> Array:
        """Return new values of ln da/dN for the rows, as (draws, rows); `values` are columns."""
        table, draws = self.table, max(map(np.size, values.values()))
        index, scores = table.specimen_index, rng.standard_normal((draws, len(table.specimens)))
        errors = np.hypot(values["rate_sd"], FINEST) * rng.standard_normal((draws, len(table)))
        errors -= self.means(errors)[:, index]
        return log_rates(self.form, values, np.log(table.delta_k), scores[:, index]) + errors

    def means(self, values: Array) -> Array:
        """Return each specimen's weighted mean of values, as (draws, specimens)."""
        index, weights = self.table.specimen_index, self.table.weight
        sums = np.array([np.bincount(index, weights * row) for row in values])
        return sums / np.bincount(index, weights)
