"""What every model that can be fitted provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, suggest
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program
from bayesinsp.inference.sampling import Samples
from bayesinsp.laws import standard
from bayesinsp.laws.base import Domain

Values = Mapping[str, Array]  # recorded variables, with the draws on the first axis
NOISES = ("NORMAL", "LOGISTIC", "SMALLEST_EXTREME", "LARGEST_EXTREME")


def noise_name(noise: standard.Standard) -> str:
    """Return the name under which `graphs.special` has this standard distribution."""
    for name in NOISES:
        if type(noise) is type(getattr(standard, name)):
            return name
    raise InputError(
        f"The noise {type(noise).__name__} has no form in PyTensor, so it cannot be fitted. Use "
        f"one of {', '.join(NOISES)} from bayesinsp.laws.standard."
    )


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The independent observations, as ArviZ's `observed_data` and `log_likelihood` hold them."""

    name: str  # of the observed variable
    dimension: str
    values: Array
    constants: Mapping[str, Array] = field(default_factory=dict)  # along the same dimension
    quantity: str  # what the values are, for a plot's axis
    unit: str = ""  # "cycles"; or "time" or "size", if they are in the study's unit of that
    # Of this dimension and any other. A vector in the posterior begins with its dimension's name.
    labels: Mapping[str, Any] = field(default_factory=dict)

    @property
    def coordinates(self) -> dict[str, Any]:
        return {self.dimension: np.arange(len(self.values)), **self.labels}


class Model(ABC):
    """A law with priors on its parameters. Making one fits nothing.

    `prior` is "weak" or "reference", for each parameter that is neither `known` nor in `priors`.
    """

    kind: ClassVar[str]
    first_draws = 10_000  # per chain, when the number is not given
    first_values = 2_000_000  # those draws times the rows of data, since more rows need fewer
    acceptance: float | None = None  # the rate that NUTS first aims at, if not the usual one
    dear = False  # whether a draw takes so long that fewer are taken for a plan's precision
    tuning: ClassVar[int] = 400
    hidden: tuple[str, ...] = ()  # outputs for `law` and `log_likelihood`, not for users

    def __init__(
        self,
        domains: Mapping[str, Domain],
        *,
        prior: str,
        known: Mapping[str, float] | None,
        priors: Mapping[str, Prior | Mapping[str, Any]] | None,
    ) -> None:
        check_choice("prior", prior, ("weak", "reference"))
        known, priors = known or {}, priors or {}
        for table, names in (("known", known), ("priors", priors)):
            for name in sorted(names.keys() - domains.keys()):
                raise InputError(
                    f"{table}.{name} is not a parameter of this model. {suggest(name, domains)}"
                )
        for name in sorted(known.keys() & priors.keys()):
            raise InputError(f"{name} is both known and given a prior. Keep one of the two.")
        for name, value in known.items():
            if isinstance(value, bool) or not isinstance(value, int | float | np.number):
                raise InputError(f"known.{name} is {value!r}. Give one number.")
            domains[name].check(f"known.{name}", value)
        self.domains = dict(domains)
        self.prior = prior
        self.known = {name: float(value) for name, value in known.items()}
        self.priors = {name: Prior.read(name, priors[name], domains[name]) for name in priors}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items() if value)
        return f"{type(self).__name__}({arguments})"

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that are fitted."""
        return tuple(name for name in self.domains if name not in self.known)

    @property
    def loaded(self) -> bool:
        """Whether its law has a stress in service, which a unit's severity can scale."""
        return getattr(getattr(self, "form", self), "load", None) is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values that identify the model; a subclass adds its own."""
        priors = {name: prior.to_dict() for name, prior in self.priors.items()}
        return {"prior": self.prior, "known": dict(self.known), "priors": priors}

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Model:
        """Invert `to_dict`."""
        return cls(**description)

    def as_stored(self, names: Collection[str]) -> Model:
        """Return the model of a saved fit, perhaps of an older format, that has these variables."""
        return self

    @abstractmethod
    def coerce(self, data: Any) -> Any:
        """Return `data` as this model's container, which has `sha256` and `to_frame()`."""

    @abstractmethod
    def priors_for(self, data: Any) -> dict[str, Prior]:
        """Return every prior in use, the defaults included."""

    @abstractmethod
    def program(self, data: Any) -> Program:
        """Return the PyMC model, or refuse data that cannot identify it.

        It holds every parameter under its own name, and records the free ones.
        """

    def corrected(self, samples: Samples, data: Any, seed: int) -> Samples:
        """Return draws of the posterior, from those of a program that may only come near it."""
        return samples

    def completed(self, values: Values, data: Any) -> tuple[Values, Array | float]:
        """Return such a program's draws as `law` takes them, and the log weights that they lack."""
        return values, 0.0

    def families(self, data: Any) -> dict[str, float]:
        """Return the posterior probability of each family, if the model averages over a list."""
        return {}

    @abstractmethod
    def law(self, values: Values, data: Any = None) -> Any:
        """Return the law of the draws of the scalar outputs; `{}` if all parameters are known."""

    @abstractmethod
    def observations(self, data: Any) -> Observations: ...

    @abstractmethod
    def log_likelihood(self, values: Values, data: Any) -> Array:
        """Return the log likelihood of each observation, as (draws, observations)."""

    def pointwise(self, data: Any) -> dict[str, Any]:
        """Return the data that join the program's, to part its likelihood by observation.

        Under "NAME_rows" is the observation of each term that a stage observes as NAME, if those
        are not in order. "constant" holds the terms that the program leaves out.
        """
        return {}

    @abstractmethod
    def replicate(self, values: Values, data: Any, rng: np.random.Generator) -> Array:
        """Return new observed values, recorded as the real ones were, as (draws, observations).

        `values` holds at least the variables on which the likelihood depends, `latents` among them.
        """

    def latents(self, values: Values, data: Any, rng: np.random.Generator) -> Values:
        """Draw afresh whatever each observation has of its own, as (draws, observations)."""
        return {}
