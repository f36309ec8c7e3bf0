"""A law is a set of weighted parameter draws; every plan is an average over them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from enum import Enum
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array, blocks, frozen
from bayesinsp.core.batches import batch_edges, jackknife_error, left_out
from bayesinsp.core.errors import InputError

MAY_VANISH = ("log_rate_sd", "log10_c_sd")  # every unit may grow at one rate


class Domain(Enum):
    """The open interval in which a parameter lies."""

    REAL = (-np.inf, np.inf)
    POSITIVE = (0.0, np.inf)
    CORRELATION = (-1.0, 1.0)

    def check(self, name: str, values: ArrayLike) -> None:
        low, high = self.value
        array = np.ravel(values)
        bad = array[~((array > low) & (array < high) | (array == 0) & name.endswith(MAY_VANISH))]
        if bad.size:
            wanted = {"REAL": "", "POSITIVE": " above 0"}.get(self.name, " between -1 and 1")
            if bad[0] == 0 and name.endswith("_sd"):
                wanted += ": a small one stands for no scatter"
            raise InputError(f"{name} is {bad[0]:g}. Give a finite number{wanted}.")


class Law:
    """Parameters, each a number or one value per draw. Immutable.

    `weights` are the draws' weights, equal if not given. `exact` marks the draws as quadrature
    nodes, which have no Monte Carlo error. Sampled draws stand in the order of their chains.
    """

    _values: dict[str, Array]  # each of shape () or (draws,)
    _names: tuple[str, ...]
    draws: int
    weights: Array | None
    exact: bool

    def __init__(
        self,
        parameters: Mapping[str, ArrayLike],
        domains: Mapping[str, Domain] | None = None,
        *,
        weights: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        domains = dict.fromkeys(parameters, Domain.REAL) if domains is None else domains
        values = {name: _as_parameter(name, parameters[name]) for name in domains}
        for name, domain in domains.items():
            domain.check(name, values[name])
        sizes = {name: value.size for name, value in values.items() if value.ndim}
        if len(set(sizes.values())) > 1:
            raise InputError(
                f"The parameters have different numbers of draws: {sizes}. "
                "Give each as one number, or as one value for every draw."
            )
        draws = max(sizes.values(), default=1)
        self._set(
            _values=values,
            _names=tuple(domains),
            draws=draws,
            weights=None if weights is None else _as_weights(weights, draws),
            exact=exact or draws == 1,
        )

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __getattr__(self, name: str) -> Any:
        values = self.__dict__.get("_values", {})
        if name not in values:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return values[name] if values[name].ndim else float(values[name])

    def __repr__(self) -> str:
        shown = [
            f"{name}=<{value.size:,} draws, median {np.median(value):.4g}>"
            if value.ndim
            else f"{name}={value:.6g}"
            for name, value in self.parameters.items()
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def parameters(self) -> Mapping[str, Array]:
        """Each parameter, of shape () if it is fixed and (draws,) if not."""
        return MappingProxyType({name: self._values[name] for name in self._names})

    def varies(self, name: str) -> bool:
        """Tell whether the law has this parameter and its draws differ."""
        return name in self._values and bool(np.ptp(self._values[name]) > 0)

    def coordinates(self) -> dict[str, Array]:
        """Return the parameters that differ between draws; of positive ones, the logarithms."""
        varying = {name: v for name, v in self.parameters.items() if self.varies(name)}
        return {name: np.log(v) if v.min() > 0 else v for name, v in varying.items()}

    def column(self, name: str, ndim: int = 2) -> Array:
        """Return a parameter with shape (draws or 1, 1, ...), to broadcast against other axes."""
        return self._values[name].reshape((-1,) + (1,) * (ndim - 1))

    def take(self, index: slice | ArrayLike) -> Self:
        """Return the law of some of the draws, with their weights scaled to sum to 1."""
        rows: Any = index if isinstance(index, slice) else np.atleast_1d(index)
        part = copy.copy(self)
        draws = len(range(self.draws)[rows]) if isinstance(rows, slice) else len(rows)
        weights = None if self.weights is None else self.weights[rows]
        part._set(
            _values={name: v[rows] if v.ndim else v for name, v in self._values.items()},
            draws=draws,
            weights=None if weights is None or not weights.any() else weights / weights.sum(),
            exact=self.exact or draws == 1,
        )
        return part

    def thinned(self, most: int) -> Self:
        """Return at most `most` evenly spaced, equally weighted draws."""
        if self.weights is None:
            return self.take(slice(None, None, -(-self.draws // most)))
        rows = np.searchsorted(np.cumsum(self.weights), (np.arange(most) + 0.5) / most)
        part = self.take(np.minimum(rows, self.draws - 1))
        part._set(weights=None)
        return part

    def at_most(self, draws: int) -> Self:
        """Return the law thinned to so many draws, unless it has no more or they are exact."""
        return self if self.exact or self.draws <= draws else self.thinned(draws)

    def weighted(self, weights: ArrayLike) -> Self:
        """Return the same draws with these weights."""
        law = copy.copy(self)
        law._set(weights=_as_weights(weights, self.draws))
        return law

    def blocks(self, width: int) -> Iterator[tuple[slice, Self]]:
        """Yield the draws in blocks that are small enough to hold `width` values for each."""
        cuts = list(blocks(self.draws, width))
        for rows in progress.each("Going through the draws", cuts) if len(cuts) > 1 else cuts:
            yield rows, self.take(rows)

    def mean(self, values: ArrayLike) -> Array:
        """Average `values`, of shape (draws, ...), over the draws."""
        return np.average(self._per_draw(values), axis=0, weights=self.weights)

    def error(self, values: ArrayLike) -> Array:
        """Return the Monte Carlo standard error of `mean(values)`."""
        values = self._per_draw(values)
        if self.exact:
            return np.zeros(values.shape[1:])
        weights = self.shares.reshape((-1,) + (1,) * (values.ndim - 1))
        sums, shares = (np.add.reduceat(v, self.batches[:-1]) for v in (weights * values, weights))
        return jackknife_error(left_out(sums, shares.ravel()))

    def interval(self, values: ArrayLike, probability: float = 0.95) -> Array:
        """Return the central credible interval of `values`, with shape (2, ...)."""
        ends = [(1 - probability) / 2, (1 + probability) / 2]
        return np.quantile(
            self._per_draw(values), ends, axis=0, weights=self.weights, method="inverted_cdf"
        )

    @property
    def shares(self) -> Array:
        """The weight of each draw; they sum to 1."""
        return np.full(self.draws, 1 / self.draws) if self.weights is None else self.weights

    @property
    def batches(self) -> Any:
        """The edges of runs of draws that are long enough to count as independent."""
        return batch_edges(self.draws, 1) if self.exact else batch_edges(self.draws)

    def _per_draw(self, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=np.float64)
        return np.broadcast_to(array, (self.draws, *array.shape[1:]))


class LifeLaw(Law, ABC):
    """A law that gives a new unit a life: what a schedule is planned from."""

    _infinite_mean: str | None = None
    dearness = 1  # about how many times as long each of its `width` values takes as is usual

    @abstractmethod
    def log_survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        """Return ln P(none of `fleet_size` new units fails by each age), as (draws, ages)."""

    @abstractmethod
    def typical_life(self) -> float:
        """Return an age within the range of likely lives, from which searches start."""

    @property
    def width(self) -> int:
        """How many values `log_survival` works on for one draw and one age."""
        return 1

    def at_severity(self, factor: float) -> Self:
        """Return the law, with the same draws, of a unit whose stress is `factor` times as high."""
        if factor != 1:
            raise InputError(
                "A severity scales the stress, but this law has none. Use an S-N curve or a growth "
                "law with a load, or remove the severity."
            )
        return self

    def infinite_mean(self, fleet_size: int = 1) -> str | None:
        """Return why the predictive mean life is infinite, or None if it is finite."""
        return self._infinite_mean

    def with_infinite_mean(self, reason: str | None) -> Self:
        """Record an infinite predictive mean, which a finite set of draws cannot show."""
        marked = copy.copy(self)
        marked._set(_infinite_mean=reason)
        return marked

    def survival(self, ages: ArrayLike, fleet_size: int = 1) -> Array:
        """Return the predictive probability that no unit has failed by each age, as (ages,).

        Units share the parameters, so the fleet is worked out per draw and averaged last.
        """
        ages = np.atleast_1d(np.asarray(ages, dtype=np.float64))
        shares, total = self.shares, np.zeros(ages.size)
        for rows, part in self.blocks(ages.size * self.width):
            total += shares[rows] @ np.exp(part.log_survival(ages, fleet_size))
        return total


def posterior_draws(idata: Any, names: Mapping[str, str]) -> dict[str, Array]:
    """Read scalar variables, chain by chain, from an ArviZ container or an xarray Dataset.

    `names` maps each wanted parameter to its name in the posterior.
    """
    posterior = getattr(idata, "posterior", idata)
    if not hasattr(posterior, "data_vars"):
        raise InputError(
            f"A {type(idata).__name__} holds no posterior. Give what pm.sample returned."
        )
    draws = {}
    for parameter, name in names.items():
        if name not in posterior.data_vars:
            raise InputError(
                f'The posterior has no variable "{name}"; it has '
                f"{', '.join(map(str, posterior.data_vars))}. "
                f'Name it with {parameter}="its_name", or fix it with {parameter}=a number.'
            )
        variable = posterior[name]
        if extra := set(variable.dims) - {"chain", "draw", "sample"}:
            raise InputError(
                f'The posterior variable "{name}" has the dimension {extra.pop()}, but a law '
                "needs one value per draw. Select one element with .sel() first."
            )
        order = [dim for dim in ("chain", "draw", "sample") if dim in variable.dims]
        draws[parameter] = variable.transpose(*order).to_numpy().ravel()
    return draws


def read_parameters(idata: Any, given: Mapping[str, str | float]) -> dict[str, Any]:
    """Return each parameter: a number as it is, and a name as that variable's draws."""
    names = {key: value for key, value in given.items() if isinstance(value, str)}
    return {**given, **posterior_draws(idata, names)}


def _as_parameter(name: str, value: ArrayLike) -> Array:
    try:
        array = frozen(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Give a number, or an array of draws.") from None
    if array.size == 0:
        raise InputError(f"{name} is empty. Give a number, or an array of draws.")
    return array.reshape(() if array.size == 1 else -1)


def _as_weights(weights: ArrayLike, draws: int) -> Array:
    array = np.ravel(weights).astype(np.float64)
    if array.size != draws or not (np.isfinite(array) & (array >= 0)).all() or not array.any():
        raise InputError(
            f"weights must be {draws} finite numbers, one per draw, none negative and not all 0."
        )
    return frozen(array / array.sum())
