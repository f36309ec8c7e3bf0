"""What a structure is made of, when it fails, and what work on it costs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesinsp.core import errors, limits
from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_count, check_positive
from bayesinsp.laws.growth.base import CrackLaw, checked_law
from bayesinsp.laws.inspection.detection import DetectionLaw

DETAILS = limits.Limit(1_000, "details in a structure")
STEPS = limits.Limit(240, "steps in a structure's service life")
KINDS = limits.Limit(20, "kinds of detail")
SHARED = ("initial_size", "rate", "stress")
EVEN_DRAWS = 16_384
COSTS = ("inspection_cost", "repair_cost")
DISCOUNT_STEP = 0.06  # the most by which ln(discount) falls in a span that is priced at its middle


@dataclass(frozen=True, kw_only=True)
class DetailKind:
    """Details that are alike. Whatever is left out is the structure's.

    Parameters
    ----------
    name, details
        What they are called, and how many there are.
    law, detection
        Their crack growth and its detection. Draw i of every kind's law is one joint draw.
    severity
        Their stress as a multiple of the law's.
    inspection_cost, repair_cost
        For one detail.
    group
        The key in `groups` that says how many of them, and of other kinds in it, must be sound.
    names
        One for each detail; by default the kind's name and a number.
    """

    name: str
    details: int
    law: CrackLaw | None = None
    detection: DetectionLaw | None = None
    severity: float = 1.0
    inspection_cost: float | None = None
    repair_cost: float | None = None
    group: str | None = None
    names: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The checked options of `system_plan`. Details stand in the order of their kinds."""

    service_life: float
    step: float
    failure_cost: float
    details: int | None = None
    needed: int | None = None
    inspection_cost: float | None = None
    repair_cost: float | None = None
    campaign_cost: float = 0.0
    discount_rate: float = 0.0
    discount_failure: bool = False
    correlation: Mapping[str, float] = field(default_factory=dict)
    names: Sequence[str] | None = None
    kinds: Sequence[Any] = ()
    groups: Mapping[Any, int] = field(default_factory=dict)
    max_failure_probability: float | None = None

    def __post_init__(self) -> None:
        for name in ("service_life", "step", "failure_cost"):
            check_positive(name, getattr(self, name))
        for name in ("campaign_cost", "discount_rate"):
            check_positive(name, getattr(self, name), or_zero=True)
        if self.max_failure_probability is not None:
            errors.check_probability("max_failure_probability", self.max_failure_probability)
        STEPS.check(self.service_life / self.step - 1e-9, "step", "Give a longer step.")
        if self.steps < 2:
            raise InputError(
                f"step is {self.step:g}, which leaves no decision before service_life "
                f"({self.service_life:g}). Give a shorter step, in the same unit."
            )
        for name, value in self.correlation.items():
            errors.check_choice("A key of correlation", name, SHARED)
            if not (isinstance(value, int | float) and 0 <= value <= 1):
                raise InputError(f"correlation.{name} is {value!r}. Give a number from 0 to 1.")
        if not self.kinds and self.details is None:
            raise InputError("details is missing. Give their number, or list their kinds.")
        if self.kinds and self.names is not None:
            raise InputError("names and kinds exclude each other. Give the names in each kind.")
        given: Any = self.details
        kinds = self.kinds or [DetailKind(name="", details=given, names=self.names)]
        object.__setattr__(self, "names", None)
        KINDS.check(len(kinds), "kinds", "Join kinds that differ little.")
        object.__setattr__(self, "kinds", tuple(self._completed(kind) for kind in kinds))
        if self.details not in (None, total := sum(self.counts)):
            raise InputError(f"details is {self.details}, but the kinds hold {total}. Remove it.")
        DETAILS.check(total, "details", "Plan the parts that stand alone one by one.")
        for names in (self.labels, [kind.name for kind in self.kinds]):
            for name in [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f'kinds: the name "{name}" is used twice. Give each its own.')
        self._check_groups()

    def _completed(self, kind: DetailKind) -> DetailKind:
        place = f'kind "{kind.name}": ' if kind.name else ""
        check_count(f"{place}details", kind.details)
        check_positive(f"{place}severity", kind.severity)
        costs = {n: getattr(self if getattr(kind, n) is None else kind, n) for n in COSTS}
        for name, cost in costs.items():
            if cost is None:
                raise InputError(f"{place}{name} is missing. Give it, for one detail.")
            check_positive(place + name, cost, or_zero=True)
        if kind.names is not None and len(kind.names) != kind.details:
            raise InputError(f"{place}names must hold {kind.details} names, one for each detail.")
        if kind.group is not None and kind.group not in self.groups:
            raise InputError(
                f'{place}its group "{kind.group}" is not in groups. Say there how many of that '
                "group's details are needed."
            )
        return replace(kind, **costs)

    def _check_groups(self) -> None:
        for group, needed in {None: self.needed, **self.groups}.items():
            name = "needed" if group is None else f"groups.{group}"
            count = sum(kind.details for kind in self.kinds if kind.group == group)
            if needed is not None:
                check_count(name, needed)
                if needed > count:
                    which = "in it" if group else "outside the groups" if self.groups else "in all"
                    raise InputError(
                        f"{name} is {needed}, but there are {count} details {which}. "
                        "Give how many of them must be sound."
                    )

    def with_laws(self, law: Any, detection: Any) -> Structure:
        """Return the structure with each kind's law, paired with its detection curve."""
        laws, wanted = [], [name for name in SHARED if self.correlation.get(name)]
        for kind in self.kinds:
            own = checked_law(kind.law or law, kind.detection or detection, "A structure")
            own = own if kind.severity == 1 else own.at_severity(kind.severity)
            own = own.separated() if {"rate", "stress"} & {*wanted} else own
            if "" in own.score_names and (lost := [n for n in wanted if n not in own.score_names]):
                raise InputError(
                    f"correlation.{lost[0]} cannot be applied, since the law does not say which of "
                    "its scores that is. Give the law score_names, or remove the correlation."
                )
            laws.append(own)
        kinds = zip(self.kinds, _jointly_weighted(laws), strict=True)
        return replace(self, kinds=[replace(k, law=v, detection=v.detection) for k, v in kinds])

    def in_teams(self, most: int) -> tuple[Structure, list[int]]:
        """Cut the kinds into at most so many teams. Return that structure, and each team's kind."""
        sharing = [n * (self.group_of(k)[1] > 1) for k, n in enumerate(self.counts)]
        teams, owners, spare = [], [], (most - len(sharing)) / max(sum(sharing), 1)
        for index, kind in enumerate(self.kinds):
            count = min(kind.details, 1 + int(max(spare, 0) * sharing[index] + 1e-9))
            for part in np.array_split(np.flatnonzero(self.kind_of == index), count):
                names = [self.labels[detail] for detail in part]
                teams.append(replace(kind, name=names[0], details=len(part), names=names))
                owners.append(index)
        return replace(self, kinds=teams), owners

    @property
    def counts(self) -> list[int]:
        return [kind.details for kind in self.kinds]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(
            name
            for kind in self.kinds
            for name in kind.names or (f"{kind.name} {n + 1}".strip() for n in range(kind.details))
        )

    @cached_property
    def kind_of(self) -> Any:
        return np.repeat(np.arange(len(self.kinds)), self.counts)

    @cached_property
    def logic(self) -> list[tuple[Any, int]]:
        """The details of each group, and the number of failed ones at which it falls."""
        found = []
        for group, needed in {None: self.needed, **self.groups}.items():
            members = np.flatnonzero([self.kinds[kind].group == group for kind in self.kind_of])
            found += [(members, len(members) - (needed or len(members)) + 1)] * bool(len(members))
        return found

    def group_of(self, kind: int) -> tuple[Any, int]:
        return next(group for group in self.logic if kind in self.kind_of[group[0]])

    @cached_property
    def steps(self) -> int:
        """The number of steps, of which the last may be short. Decisions fall between them."""
        return math.ceil(self.service_life / self.step - 1e-9)

    @cached_property
    def times(self) -> Array:
        """The start of each step, and the service life."""
        return np.append(np.arange(self.steps) * float(self.step), self.service_life)

    @cached_property
    def discounts(self) -> Array:
        return (1.0 + self.discount_rate) ** -self.times

    @cached_property
    def parts(self) -> int:
        """The spans into which a step is cut, to discount a failure from its own time."""
        fall = self.discount_failure * self.step * math.log1p(self.discount_rate)
        return int(np.clip(math.ceil(fall / DISCOUNT_STEP), 1, 32))

    def spans(self, parts: int) -> tuple[Array, Array]:
        """Return the edges of so many spans in each step, and the cost of a failure in each."""
        edges = np.interp(
            np.arange(self.steps * parts + 1) / parts, np.arange(self.steps + 1), self.times
        )
        rate = self.discount_failure * self.discount_rate
        return edges, self.failure_cost * (1.0 + rate) ** -((edges[1:] + edges[:-1]) / 2)

    def fallen(self, failed: Array) -> Array:
        """Return the probability of no longer standing, from independent details' on axis 0."""
        fallen = np.zeros(failed.shape[1:])
        for members, fatal in self.logic:
            if 2 * fatal > len(members) + 1:  # fewer counts of sound details need following
                own = tally(1 - failed[members], len(members) - fatal + 1, failed[members])
                fallen += (1 - fallen) * own[:-1].sum(axis=0)
            else:
                fallen += (1 - fallen) * tally(failed[members], fatal)[-1]
        return fallen


def _jointly_weighted(laws: list[CrackLaw]) -> list[CrackLaw]:
    """Return laws that share their weights, or else whose draws count alike."""
    first, *others = [law for law in laws if law.draws > 1] or laws
    if all(np.array_equal(law.shares, first.shares) for law in others):
        return laws
    return [law if law.weights is None else law.thinned(EVEN_DRAWS) for law in laws]


def tally(chances: Array, most: int, others: Any = None, start: Any = None) -> Array:
    """Return the probabilities that 0, 1, ... and `most` or more of independent events happen.

    `others` are 1 - `chances`, where that would lose digits. `start` is a tally to add to.

    >>> tally(np.array([0.5, 0.5, 0.5]), 2).tolist()
    [0.125, 0.375, 0.5]
    """
    counts = np.zeros((most + 1, *chances.shape[1:]), chances.dtype)
    counts[0] = 1
    counts = counts if start is None else start.copy()
    for chance, other in zip(chances, 1 - chances if others is None else others, strict=True):
        moved = counts[:-1] * chance
        counts[:-1] *= other
        counts[1:] += moved
    return counts
