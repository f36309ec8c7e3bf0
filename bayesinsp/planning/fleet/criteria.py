"""The criteria by which a programme is judged, for each draw."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_positive
from bayesinsp.integration.intervals import Sums

RISKS = ("failure_rate", "served_failure_rate", "failure_probability", "peak_hazard")
GAINS = ("gain_per_time", "gain_per_step")
CRITERIA = (*RISKS, *GAINS, "mean_life")
FEWEST_IN_SERVICE = 1e-9  # the hazard is not counted at ages that a smaller share of units reach


@dataclass(frozen=True, kw_only=True)
class Rewards:
    """What a unit earns and costs. Costs are positive numbers.

    An interval that is survived earns its income, less one inspection. One that ends in a detection
    or a failure earns its share of that income. Every unit that leaves service is replaced.

    Parameters
    ----------
    income_per_time
        Earned in one unit of time in service.
    inspection_cost, replacement_cost
        Paid for each interval survived, and for each new unit.
    failure_cost
        Paid for a failure, beyond the new unit.
    failure_income_share, detection_income_share
        The share of its income that an interval earns if it ends so.

    References
    ----------
    Hauka and Paramonov (2011), equation 19.
    """

    income_per_time: float = 0.0
    inspection_cost: float = 0.0
    replacement_cost: float = 0.0
    failure_cost: float = 0.0
    failure_income_share: float = 0.0
    detection_income_share: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            check_positive(name, value, or_zero=True)
            if name.endswith("share") and value > 1:
                raise InputError(f"{name} is {value!r}. Give a share from 0 to 1 (0.05 for 5%).")

    def per_cycle(self, lengths: Array, sums: Sums) -> Array:
        """Return the mean reward from one new unit to the next, for each draw."""
        income = self.income_per_time * lengths
        return (
            sums.passed @ (income - self.inspection_cost)
            + sums.failed @ (self.failure_income_share * income - self.failure_cost)
            + sums.found @ (self.detection_income_share * income)
            - self.replacement_cost
        )


def checked_rewards(rewards: Rewards | None) -> Rewards | None:
    if not isinstance(rewards, Rewards | None):
        raise InputError(f"rewards is a {type(rewards).__name__}. Give Rewards(...).")
    return rewards


def hazard(sums: Sums) -> Array:
    """Return the density of failure among the units still in service, as (draws, ages)."""
    assert sums.density is not None
    assert sums.in_service is not None
    counted = sums.in_service >= FEWEST_IN_SERVICE
    return np.divide(sums.density, sums.in_service, out=np.zeros(counted.shape), where=counted)


def hazard_ages(edges: Array, count: int) -> Array:
    """Return about `count` ages, among them the end of each interval."""
    lengths = np.diff(edges)
    parts = np.ceil(count * (lengths / edges[-1] + 1 / len(lengths)) / 2).astype(int)
    pieces = [
        end - length * np.arange(part)[::-1] / part
        for end, length, part in zip(edges[1:], lengths, parts, strict=True)
    ]
    return np.unique(np.concatenate(pieces))


def criteria(sums: Sums, edges: Array, rewards: Rewards | None) -> dict[str, Array]:
    """Return each criterion that `sums` holds enough for, as (draws,)."""
    lengths, starts = np.diff(edges), sums.entering
    probability, life = sums.failed.sum(axis=1), starts @ lengths
    reward = np.zeros(life.shape) if rewards is None else rewards.per_cycle(lengths, sums)
    values = {
        "failure_rate": probability / life,
        "failure_probability": np.minimum(probability, 1.0),
        "gain_per_time": reward / life,
        "gain_per_step": reward / (starts.sum(axis=1) + 1),
        "mean_life": life,
    }
    if sums.failed_age is not None:  # a unit that has failed serves no longer
        served = life - sums.failed @ edges[1:] + sums.failed_age.sum(axis=1)
        values["served_failure_rate"] = probability / served.clip(1e-12 * life, life)
    if sums.density is not None:
        values["peak_hazard"] = hazard(sums).max(axis=1)
    return values
