"""The model of lives whose family is one of a list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError
from bayesinsp.data import Lifetimes
from bayesinsp.inference.models.base import Model, Values
from bayesinsp.inference.models.lifetime.model import LifetimeModel
from bayesinsp.inference.priors import Prior
from bayesinsp.inference.program import Program, Stage
from bayesinsp.inference.sampling import Samples
from bayesinsp.laws.lifetime import LifetimeLaw, LogLocationScale
from bayesinsp.laws.lifetime.averaged import AveragedLaw


class AveragedModel(LifetimeModel, key="list"):
    """What `LifetimeModel` makes of a list of families.

    NUTS samples each family's own posterior. A draw holds one of each, and a `family` that is
    picked by their probabilities. So a family's parameters always have their posterior given it.
    """

    def __init__(
        self,
        family: Sequence[str],
        *,
        prior: str = "weak",
        known: Any = None,
        priors: Any = None,
        **setting: Any,
    ) -> None:
        self._plain = {f: LifetimeModel(f, **setting) for f in family}
        domains = {
            (f, name): d for f, part in self._plain.items() for name, d in part.domains.items()
        }
        if not 0 < len(set(family)) == len(family):
            raise InputError(f"family is {family!r}. List at least one family, and each once.")
        first, tables = self._plain[family[0]], {}
        self.curve, self.load, self.reference_stress = (
            first.curve,
            first.load,
            first.reference_stress,
        )
        self.first_draws, self.dear, self.acceptance = (
            first.first_draws,
            first.dear,
            first.acceptance,
        )
        for key, table in (("known", known), ("priors", priors)):
            given = table or {}
            tables[key] = {f"{f}_{name}": given[name] for f, name in domains if name in given}
            tables[key] |= {k: v for k, v in given.items() if all(k != n for _, n in domains)}
        Model.__init__(self, {"_".join(k): d for k, d in domains.items()}, prior=prior, **tables)
        self.family, self.hidden = (
            list(family),
            tuple(f"{f}_{k}" for f in family for k in first.hidden),
        )
        self._marginals: dict[str, Array] = {}  # of the last data
        if not self.free:
            raise InputError("Every parameter is known. Give one family, or free a parameter.")
        if len(family) > 1:
            self._check_flat_priors_cancel()

    @property
    def setting(self) -> dict[str, Any]:
        plain = self._plain[self.family[0]].setting
        return plain and plain | {"reference_stress": self.reference_stress}

    def coerce(self, data: Any) -> Lifetimes:
        return self._plain[self.family[0]].coerce(data)

    def pointwise(self, data: Lifetimes) -> dict[str, Any]:
        return self.parts[self.family[0]].pointwise(data)

    def _own(self, family: str, named: Mapping[str, Any]) -> dict[str, Any]:
        """Return one family's entries, under their plain names."""
        names = {name: f"{family}_{name}" for name in ("location", *self._plain[family].domains)}
        return {name: named[full] for name, full in names.items() if full in named}

    @property
    def parts(self) -> dict[str, LifetimeModel]:
        return {
            f: LifetimeModel(
                f,
                prior=self.prior,
                known=self._own(f, self.known),
                priors=self._own(f, self.priors),
                **self.setting,
            )
            for f in self.family
        }

    def _check_flat_priors_cancel(self) -> None:
        flat = [name for name, prior in self.priors_for().items() if not prior.proper]
        remedy = "Give a prior such as priors.{} = {{ between = [low, high] }}"
        for f, part in self.parts.items():
            if flat and not (issubclass(part._law, LogLocationScale) and part._spread):
                raise InputError(
                    f"Flat priors cancel only between families that give log life a location and a "
                    f"spread, which the {f} family does not. {remedy.format(flat[0])} for each of "
                    f"{', '.join(flat)}, or take {f} off the list."
                )
        for names in zip(*([f"{f}_{k}" for k in self._plain[f].domains] for f in self.family)):  # noqa: B905
            if 0 < len(vague := [name for name in names if name in flat]) < len(names):
                raise InputError(
                    f"The prior on {vague[0]} is flat, but that on "
                    f"{next(name for name in names if name not in flat)} is not, so the families "
                    f"cannot be weighed. {remedy.format(vague[0])}, or a known value."
                )

    def priors_for(self, data: Any = None) -> dict[str, Prior]:
        parts = self.parts.items()
        return {
            f"{f}_{k}": prior for f, part in parts for k, prior in part.priors_for(data).items()
        }

    def law(self, values: Values, data: Any = None) -> LifetimeLaw:
        laws = {f: part.law(self._own(f, values), data) for f, part in self.parts.items()}
        return AveragedLaw(laws, values["family"])

    def program(self, data: Lifetimes) -> Program:
        parts = {f"{f}_": part.program(data) for f, part in self.parts.items()}
        structures = {prefix: part.stages[0].structure for prefix, part in parts.items()}
        named: dict[str, Any] = {
            field: {p + k: v for p, part in parts.items() for k, v in getattr(part, field).items()}
            for field in ("data", "start", "outputs")
        }
        named["data"]["log_marginals"] = self._log_marginals(data)
        builder = next(iter(parts.values())).stages[0].builder
        stage = Stage(
            "bayesinsp.inference.graphs.families:average",
            {"builder": builder, "structures": structures},
        )
        return Program(stages=(stage,), parts=parts, **named)

    def _log_marginals(self, data: Lifetimes) -> Array:
        if (found := self._marginals.get(data.sha256)) is None:
            found = np.array([part._log_marginal(data) for part in self.parts.values()])
            self._marginals = {data.sha256: found}
        return found

    def families(self, data: Lifetimes) -> dict[str, float]:
        return dict(zip(self.family, softmax(self._log_marginals(data)).tolist(), strict=True))

    def corrected(self, samples: Samples, data: Lifetimes, seed: int) -> Samples:
        shares, rng = list(self.families(data).values()), np.random.default_rng([seed, 2])
        chosen: Any = rng.choice(len(shares), samples.shape, p=shares)
        return replace(samples, values={**samples.values, "family": chosen})

    def latents(self, values: Values, data: Any, rng: np.random.Generator) -> Values:
        """Give draws of the priors a family."""
        drawn: Any = rng.integers(len(self.family), size=np.shape(values[self.free[0]]))
        return {"family": values.get("family", drawn)}
