"""A model as a PyMC user expects it: priors, observed data, and a way to simulate those."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert

from bayesinsp.inference.graphs.parameters import Constants, Tensor
from bayesinsp.inference.models.base import Model, Observations
from bayesinsp.inference.program import Program


class _Sized(pt.TensorVariable):
    """PyMC 6 finds a shape for its graph by drawing the variable, which a flat prior refuses."""

    @property
    def shape(self) -> Tensor:
        return pt.constant(np.array(self.type.shape, np.int64))


def generative(specification: Model, data: Any, program: Program) -> Any:
    """Return the `pm.Model` that has the posterior, and the coordinates, of `program`."""
    seen = specification.observations(data)
    given = program.arrays() | specification.pointwise(data)
    constants = Constants(given, specification.priors_for(data))
    with pytensor.config.change_flags(floatX="float64"), pm.Model(coords=seen.coordinates) as model:
        for stage in program.stages:
            module, function = stage.builder.split(":")
            getattr(import_module(module), function)(constants, **stage.structure)
        if len(seen.values):
            total = pt.zeros(len(seen.values))
            for name, terms in constants.terms.items():
                rows = constants.get(f"{name}_rows", slice(terms.shape[0]))
                total = pt.inc_subtensor(total[rows], terms)
            _observed(model, seen, total, partial(specification.replicate, data=data))
    for each in model.named_vars.values():
        each.__class__ = _Sized
    for name, value in specification.known.items():
        model.register_data_var(pt.constant(np.float64(value), name=name))
    return model


def _observed(model: Any, seen: Observations, terms: Tensor, replicate: Callable[..., Any]) -> None:
    """Add the observed variable, whose log density at the observed values is `terms`."""
    reached = set(ancestors([terms], blockers=model.free_RVs))
    parents = [each for each in model.free_RVs if each in reached]
    shapes = {parent.name: parent.type.shape for parent in parents}
    same = Assert("This likelihood holds for the fitted data only. Fit other data with bayesinsp.")

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        given = {p: each.reshape(p.type.shape) for p, each in zip(parents, inputs, strict=True)}
        copies = clone_get_equiv(parents, [terms], False, False, given)  # stops at the parents
        density = same(copies[terms], pt.eq(value, seen.values).all())
        return pt.specify_shape(density, len(seen.values))

    def random(*inputs: Any, rng: np.random.Generator, size: Any) -> Any:
        values = {
            name: np.broadcast_to(each, (*size[:-1], 1, *shape)).reshape(-1, *shape)
            for (name, shape), each in zip(shapes.items(), inputs, strict=True)
        }
        with np.errstate(all="ignore"):
            return replicate(values, rng=rng).reshape(size)

    cores = ",".join(f"({name})" if shape else "()" for name, shape in shapes.items())
    options = {"observed": seen.values, "dims": seen.dimension, "shape": seen.values.shape}
    options |= {"signature": f"{cores}->()", "class_name": "Likelihood"}
    pm.CustomDist(seen.name, *parents, logp=logp, random=random, **options)
