"""The emulated likelihood of findings under a growth law, added to the PyMC model of the tests."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs.parameters import Data


def build(data: Data, names: Sequence[tuple[str, bool]], scores: Sequence[str]) -> None:
    """Add what `updating.emulator.Emulator` gives, and the scores of a detection curve."""
    model, one = pm.modelcontext(None), np.float64(1)
    squeeze, bend, headroom, ceiling = (data["emulator_constants"][at] for at in range(4))
    point = [pt.log(model[name]) if logged else model[name] for name, logged in names]
    point = pt.stack([one, *point, *(pm.Normal(name) for name in scores)])
    squeezed = squeeze * pt.arcsinh((data["emulator_whitening"] * point).sum(axis=1))
    squares = pt.square(data["emulator_knots"] - squeezed).sum(axis=1) + 1e-30
    ones = pt.concatenate([pt.ones(1, "float64"), squeezed])
    fall = -(data["emulator_weights"] * pt.square(squares) * pt.sqrt(squares)).sum()
    fall += (data["emulator_quadratic"] * ones * ones[:, None]).sum()
    pm.Potential("findings", ceiling - pt.softplus(bend * pt.sinh(fall) + headroom))
