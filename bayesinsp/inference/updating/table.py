"""The likelihood of findings under a growth law, in the form that NUTS evaluates.

A history's probability at each rate constant and start is worked out once. The model integrates
that over their scatter, whatever its parameters. Two more steps keep a gradient cheap in any fleet:

- a few weighted histories stand for many, chosen so that their log likelihoods add up alike;
- the effect of an uncertain exponent or constant initial size is a fitted shift of each
  history's cells, and a fitted remainder.

Both are fitted at `guide` draws of the parameters, and are checked at fresh ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesinsp.core.arrays import Array
from bayesinsp.inference.program import Program, Stage
from bayesinsp.inference.updating.profiles import profiles, rate_location, start_grid
from bayesinsp.laws.base import Domain
from bayesinsp.laws.growth.form import GrowthForm
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS
from bayesinsp.likelihoods.service.scatter import RateLaw
from bayesinsp.likelihoods.service.spells import GrowthSpells

FEW_SPELLS, MOST_SPELLS = 8, 48
TOLERANCE = 0.003  # of the log likelihood, in choosing the histories
SATURATION = 1 / 5  # fitted terms level off at about five standard deviations from the guide
LOWEST = -600.0
PATH_NAMES = {"exponent", "initial_size"}  # they change the path of a crack of a given rate


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """One profile for each history and each of `starts`, end to end with no weight between them."""

    logged: tuple[tuple[str, bool], ...]
    starts: Array  # a single 0 where the profiles have the start integrated out
    log_widths: Array
    edges: Array
    owners: np.ndarray  # the profile of each edge
    weights: Array
    counts: Array
    whitening: Array  # from (1, coordinates) to (1, scores)
    slopes: Array  # the shift of every cell, linear in (1, coordinates)
    shifts: Array  # each history's further shift, quadratic in the bounded scores
    remainder: Array  # cubic in the bounded scores

    def program(self, form: GrowthForm) -> Program:
        data = {f"service_{key}": value for key, value in vars(self).items() if key != "logged"}
        data["service_saturation"] = self._saturation
        start_names = list(INITIALS[form.initial].domains)[:2] if len(self.starts) > 1 else []
        names = {"rate_names": list(form.rate_scatter.domains), "start_names": start_names}
        structure = names | {"logged": self.logged}
        stage = Stage("bayesinsp.inference.graphs.service:build", structure)
        return Program(stages=(stage,), data=data, start={}, outputs={})

    @property
    def _saturation(self) -> Array:
        return np.where(np.arange(len(self.whitening)) > 0, SATURATION, 0.0)

    def bounded(self, law: GrowthLaw) -> Array:
        scores = _points(law, self.logged) @ self.whitening.T
        return scores / np.hypot(1, scores * self._saturation)

    def each(self, law: GrowthLaw, nudge: float = 0.0) -> Array:
        """Return each history's log likelihood, up to a constant, as (draws, histories)."""
        bounded = self.bounded(law)
        shifts = _products(bounded, bounded) @ self.shifts.T
        shifts += (_points(law, self.logged) @ self.slopes)[:, None] + nudge
        shifts, shares = np.repeat(shifts, len(self.starts), axis=1), np.ones((1, 1))
        if len(self.starts) > 1:
            initial = INITIALS[law.form.initial]
            centre, width = initial.location_and_spread(law)
            scores = (self.starts - centre) / width
            shares = special.softmax(initial.noise.log_density(scores) + self.log_widths, axis=1)
            if law.form.initial == "span":
                lean = law.cohort(1.0).rate_location - law.cohort().rate_location
                shifts = shifts - np.tile(lean * scores, len(self.counts))
        centred = replace(law.cohort(), rate_location=rate_location(law))
        rates = (self.edges + shifts[:, self.owners])[:, None, None]
        tails = RateLaw().tails(centred, slice(None), rates)[:, 0, 0]
        masses = np.pad(self.weights * (tails[:, 1:] - tails[:, :-1]), ((0, 0), (0, 1)))
        sums = np.add.reduceat(masses, np.flatnonzero(np.diff(self.owners, prepend=-1)), axis=1)
        sums = sums.reshape(law.draws, len(self.counts), -1)
        return np.log(np.sum(sums * shares[:, None], axis=2) + 1e-290)

    def log_likelihood(self, law: GrowthLaw) -> Array:
        """Return what the PyMC model adds for the findings, as (draws,)."""
        total = np.empty(law.draws)
        for rows, part in law.blocks(len(self.edges)):
            bounded = self.bounded(part)
            cubes = _products(bounded, _products(bounded, bounded))
            total[rows] = self.each(part) @ self.counts + cubes @ self.remainder.ravel()
        return total


def tabulate(
    likelihood: GrowthSpells, counts: Array, guide: GrowthLaw, free: Sequence[str], exact: Array
) -> Table:
    """Return the table that matches `exact`, the (draws, spells) log likelihood, at `guide`."""
    exact = np.maximum(exact, LOWEST)
    total = exact @ counts
    importance = 1 / (1 + np.maximum(np.quantile(total, 0.75) - total, 0.0) / 5)
    chosen, weights = _representatives(exact, counts, importance)
    logged = tuple(
        (name, guide.form.domains[name] is Domain.POSITIVE and name != "exponent") for name in free
    )
    medians = {name: np.median(values) for name, values in guide.parameters.items()}
    centre = GrowthLaw.from_form(
        guide.form, medians | dict.fromkeys({"correlation"} & {*medians}, 0)
    )
    spells, size = [likelihood.spells[at] for at in chosen], len(free) + 1
    grid = start_grid(guide, free, spells)
    found, scales = zip(
        *(profiles(likelihood, s, guide, centre, grid) for s in spells), strict=True
    )
    rows = [row for history in found for row in history]
    table = Table(
        logged=logged,
        starts=np.zeros(1) if grid is None else grid,
        log_widths=np.zeros(1) if grid is None else np.log(np.gradient(grid)),
        edges=np.concatenate([edges for edges, _ in rows]),
        owners=np.repeat(np.arange(len(rows)), [len(edges) for edges, _ in rows]),
        weights=np.concatenate([np.append(means, 0.0) for _, means in rows])[:-1],
        counts=weights,
        whitening=_whitening(_points(guide, logged)),
        slopes=_slopes(guide, centre, logged, likelihood.inspection.typical_size),
        shifts=np.zeros((len(chosen), size**2)),
        remainder=np.zeros((size, size**2)),
    )
    if np.sum(importance > 0.25) < 0.5 * guide.draws or np.ptp(total[importance == 1]) > 15:
        return table  # the guide is still far from the posterior
    if PATH_NAMES & set(free):
        for _ in range(3):
            table = _shifted(table, guide, exact[:, chosen] - np.array(scales), importance)
    return _with_remainder(table, guide, total, importance)


def misfit(table: Table, law: GrowthLaw, exact: Array) -> float:
    """Return the scatter of the table's error in the log likelihood, over these draws."""
    return float(np.std(np.maximum(exact, -1e100) - table.log_likelihood(law)))


def _points(law: GrowthLaw, logged: Sequence[tuple[str, bool]]) -> Array:
    columns = [np.log(law.column(name)) if log else law.column(name) for name, log in logged]
    return np.hstack(np.broadcast_arrays(np.ones((law.draws, 1)), *columns))


def _products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _whitening(points: Array) -> Array:
    """Return the affine map that takes the points to uncorrelated scores of about unit spread."""
    middle = np.median(points[:, 1:], axis=0)
    scales = np.subtract(*np.quantile(points[:, 1:], [0.84, 0.16], axis=0)) / 2 + 1e-12
    scores = (points[:, 1:] - middle) / scales
    scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True) / 3, 1.0)
    variances, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    matrix = axes.T / np.sqrt(variances + 1e-10)[:, None] / scales
    return np.vstack([np.eye(1, points.shape[1]), np.column_stack([-matrix @ middle, matrix])])


def _slopes(
    guide: GrowthLaw, centre: GrowthLaw, logged: Sequence[tuple[str, bool]], size: float
) -> Array:
    """Return how the rate constant that reaches a detectable size moves with each coordinate."""

    def needed(law: GrowthLaw) -> Array:
        cohort = law.cohort()
        sizes = np.maximum(size, 2 * np.exp(cohort.log_initial_size))
        cohort = replace(cohort, log_stop_size=np.full((1, 1), np.inf))
        with np.errstate(divide="ignore"):
            values = np.log(cohort.damage_to(sizes)) - cohort.rate_location + rate_location(law)
        return np.broadcast_to(values[:, 0], (law.draws,))

    origin = _points(centre, logged)[0]
    varied = {name: guide.parameters[name] for name in PATH_NAMES & guide.parameters.keys()}
    offsets = _points(guide, logged) - origin
    moves = needed(GrowthLaw.from_form(guide.form, {**centre.parameters, **varied})) - needed(
        centre
    )
    moves = np.broadcast_to(moves, guide.draws)
    offsets *= [False, *(name in PATH_NAMES for name, _ in logged)]
    usable = np.isfinite(moves)
    slopes = np.linalg.lstsq(offsets[usable], moves[usable], rcond=None)[0]
    slopes[0] = -slopes @ origin
    return slopes


def _representatives(exact: Array, counts: Array, importance: Array) -> tuple[Any, Array]:
    """Return a few spells, and positive weights with which they match the sum over all."""
    if len(counts) <= FEW_SPELLS:
        return np.arange(len(counts)), counts
    columns = (exact - np.average(exact, axis=0, weights=importance**2)) * importance[:, None]
    target, norms = columns @ counts, np.linalg.norm(columns, axis=0) + 1e-300
    columns = columns / norms
    chosen, weights, left = np.zeros(0, dtype=np.intp), np.zeros(0), target
    for _ in range(20 * MOST_SPELLS):
        if (best := int(np.argmax(left @ columns))) in chosen:
            break
        chosen = np.append(chosen, best)
        weights = optimize.nnls(columns[:, chosen], target, maxiter=100 * len(chosen))[0]
        left = target - columns[:, chosen] @ weights
        chosen, weights = chosen[weights > 0], weights[weights > 0]
        if np.std(left) < TOLERANCE or len(chosen) >= MOST_SPELLS:
            break
    if not len(chosen) or len(counts) <= 1.5 * len(chosen):
        return np.arange(min(len(counts), 2 * MOST_SPELLS)), counts[: 2 * MOST_SPELLS]
    return chosen, weights / norms[chosen]


def _monomials(size: int, degree: int) -> Any:
    """Return the place of each distinct product of `degree` scores, the first of which is 1."""
    terms = np.array(list(combinations_with_replacement(range(size), degree)))
    return np.ravel_multi_index(tuple(terms.T), (size,) * degree)


def _ridge(features: Array, target: Array) -> Array:
    """Return the ridge regression whose penalty predicts left-out draws best; 0 if none helps."""
    left, values, right = np.linalg.svd(features, full_matrices=False)
    best, coefficients = float(np.mean(target**2)), np.zeros(features.shape[1])
    for penalty in values[0] ** 2 * 10.0 ** np.arange(-9.0, 1.0) + 1e-300:
        kept = values**2 / (values**2 + penalty)
        errors = (target - left @ (kept * (target @ left))) / (1 - left**2 @ kept + 1e-9)
        if np.mean(errors**2) < best:
            best = float(np.mean(errors**2))
            coefficients = (values / (values**2 + penalty) * (target @ left)) @ right
    return coefficients


def _shifted(table: Table, guide: GrowthLaw, exact: Array, importance: Array) -> Table:
    """Take a Gauss-Newton step on each history's shift, where that helps.

    What is left may be any quadratic, since the remainder takes that up.
    """
    bounded, now = table.bounded(guide), table.each(guide)
    places = _monomials(bounded.shape[1], 2)
    squares = _products(bounded, bounded)[:, places] * importance[:, None]
    basis = np.linalg.qr(squares)[0]

    def left(values: Array) -> Array:
        return values - basis @ (basis.T @ values)

    errors = left((exact - now) * importance[:, None])
    gradients, shifts = (table.each(guide, 1e-5) - now) / 1e-5, table.shifts.copy()
    for index, gradient in enumerate(gradients.T):
        if errors[:, index].std() * table.counts[index] > TOLERANCE:
            features = left(squares * gradient[:, None])
            shifts[index, places] += _ridge(features, errors[:, index]).clip(-0.2, 0.2)
    after = left((exact - replace(table, shifts=shifts).each(guide)) * importance[:, None])
    better = after.std(axis=0) < errors.std(axis=0)
    return replace(table, shifts=np.where(better[:, None], shifts, table.shifts))


def _with_remainder(table: Table, guide: GrowthLaw, total: Array, importance: Array) -> Table:
    bounded, errors = table.bounded(guide), total - table.log_likelihood(guide)
    errors -= np.median(errors)
    if np.std(errors) < 3 * TOLERANCE:
        return table
    places = _monomials(bounded.shape[1], 3)
    cubes = _products(bounded, _products(bounded, bounded))[:, places]
    weights = importance / (1 + np.abs(errors) / (3 * np.median(np.abs(errors)) + 1e-9))
    remainder = np.zeros(table.remainder.size)
    remainder[places] = _ridge(cubes * weights[:, None], errors * weights)
    return replace(table, remainder=remainder.reshape(table.remainder.shape))


def guide_draws(values: Mapping[str, Array], law: GrowthLaw, count: int) -> dict[str, Array]:
    """Return `count` of the draws: most evenly spaced, and a quarter from far out in the tails."""
    logged = [(name, law.form.domains[name] is Domain.POSITIVE) for name in values]
    points = _points(law, logged)
    order = np.argsort(-np.sum((points @ _whitening(points).T) ** 2, axis=1))
    ranks = np.geomspace(1 + len(order) / 2_000, len(order) / 10, count // 4).astype(np.intp) - 1
    even = np.linspace(0, len(order) - 1, count - count // 4).astype(np.intp)
    return {name: draws[np.append(even, order[ranks])] for name, draws in values.items()}
