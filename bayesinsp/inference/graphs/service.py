"""The emulated likelihood of findings under a growth law, added to the PyMC model of the tests."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayesinsp.inference.graphs.parameters import Constants, Data, Tensor, observe


class _Exact(Op):
    """Terms that NumPy gives from the other inputs, with the gradient of the first, their stand-in.

    NUTS accepts by the density, so a gradient that is only near costs speed and not accuracy.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0] = self.function(*inputs[1:])

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        return [gradients[0].mean(), *map(pt.zeros_like, inputs[1:])]

    L_op = pullback  # its name in PyTensor 2


def build(data: Data, names: Sequence[tuple[str, bool]], scores: Sequence[str]) -> None:
    """Add what `updating.emulator.Emulator` gives, and the scores of a detection curve."""
    model, one = pm.modelcontext(None), np.float64(1)
    squeeze, bend, headroom, ceiling = (data["emulator_constants"][at] for at in range(4))
    point = [pt.log(model[name]) if logged else model[name] for name, logged in names]
    if scores and isinstance(data, Constants):
        drawn = [pm.Normal("detection_score", dims="detection", shape=len(scores))]
        point = pt.concatenate([pt.stack([one, *point]), *drawn])
    else:
        point, drawn = pt.stack([one, *point, *(pm.Normal(name) for name in scores)]), []
    squeezed = squeeze * pt.arcsinh((data["emulator_whitening"] * point).sum(axis=1))
    squares = pt.square(data["emulator_knots"] - squeezed).sum(axis=1) + 1e-30
    ones = pt.concatenate([pt.ones(1, "float64"), squeezed])
    fall = -(data["emulator_weights"] * pt.square(squares) * pt.sqrt(squares)).sum()
    fall += (data["emulator_quadratic"] * ones * ones[:, None]).sum()
    emulated = ceiling - pt.softplus(bend * pt.sinh(fall) + headroom)
    if isinstance(data, Constants):
        parameters = (model[name] for name, _ in names)
        observe(data, "served", _Exact(data["served"])(emulated, *parameters, *drawn))
    else:
        pm.Potential("findings", emulated)
