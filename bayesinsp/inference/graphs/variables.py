"""Random variables that keep their own distribution, and are sampled in a straightened frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

Tensor = Any
NEWTON_STEPS = 3  # across a gap; only starting values pass this way, so near is enough


@dataclass(frozen=True)
class Link:
    """The map from an unbounded coordinate to a value, its inverse, and the log of its slope."""

    value: Callable[[Tensor], Tensor]
    coordinate: Callable[[Tensor], Tensor]
    log_slope: Callable[[Tensor], Tensor]

    @classmethod
    def named(cls, name: str, low: Tensor = 0.0, high: Tensor = 1.0) -> "Link":
        """Return the link that `Prior.structure` names, between these bounds."""
        return {
            "identity": cls(lambda x: x, lambda value: value, lambda x: 0.0),
            "exp": cls(lambda x: low + pt.exp(x), lambda value: pt.log(value - low), lambda x: x),
            "logistic": cls(
                lambda x: low + (high - low) * pt.sigmoid(x),
                lambda value: pt.log((value - low) / (high - value)),
                lambda x: pt.log(high - low) - pt.softplus(x) - pt.softplus(-x),
            ),
        }[name]


def framed(
    offset: Tensor, centre: Tensor, width: Tensor, gap: Tensor = None
) -> tuple[Tensor, Tensor]:
    """Return the coordinate at this offset, and the log of its slope.

    The tanh crosses a flat stretch of density that reaches `gap` to either side, so that the
    offset meets the walls beyond it in steps of `width`.
    """
    if gap is None:
        return centre + width * offset, pt.log(width)
    across = pt.tanh(offset)
    return centre + width * offset + gap * across, pt.log(width + gap * (1 - across**2))


class _Offset(Transform):
    """From a value to its offset. The frame is the variable's last `length` inputs."""

    name, ndim_supp = "offset", 0

    def __init__(self, link: Link, length: int) -> None:
        self.link, self.length = link, length

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.link.value(framed(value, *inputs[-self.length :])[0])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        coordinate, log_slope = framed(value, *inputs[-self.length :])
        return pt.zeros_like(value) + log_slope + self.link.log_slope(coordinate)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        wanted, offset = self.link.coordinate(value), pt.zeros_like(value)
        for _ in range(1 if self.length == 2 else NEWTON_STEPS):
            coordinate, log_slope = framed(offset, *inputs[-self.length :])
            offset += (wanted - coordinate) * pt.exp(-log_slope)
        return offset


def variable(
    name: str,
    label: str,
    link: Link,
    frame: Sequence[Tensor],
    logp: Callable[..., Tensor],
    random: Callable[..., Any],
    parents: Sequence[Tensor] = (),
    dims: str | None = None,
) -> Tensor:
    """Add a variable with `logp(value, *parents)` and `random(rng, size, *parents)`.

    `frame` holds the arguments of `framed`. PyMC shows a transform only the variable's inputs, so
    the frame is among them, although the distribution does not depend on it.
    """
    count = len(parents)
    return pm.CustomDist(
        name,
        *(pt.as_tensor(each, dtype="float64") for each in (*parents, *frame)),
        logp=lambda value, *inputs: logp(value, *inputs[:count]),
        random=lambda *inputs, rng, size: random(rng, size, *inputs[:count]),
        support_point=lambda rv, size, *inputs: pt.full(rv.type.shape, link.value(inputs[count])),
        default_transform=_Offset(link, len(frame)),
        class_name=label,
        dims=dims,
        shape=dims and len(pm.modelcontext(None).coords[dims]),
    )
