"""A PyMC model described without PyMC, so that a compiled one runs without importing it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Stage:
    """A part of a model: `builder`, as "module:function", is called inside the `pm.Model`.

    It is given the program's data as a mapping of `pm.Data`, and `structure` as keywords.
    Each distinct structure is compiled once, so whatever can be data should be data.
    """

    builder: str
    structure: Mapping[str, Any] = field(default_factory=dict)  # JSON values


@dataclass(frozen=True, kw_only=True)
class Program:
    """Stages, their data, where sampling starts, and what to record.

    `data` are numbers, vectors or matrices, of floats or integers; their lengths may change
    without a new compilation. `start` has each free variable, a number or a vector, which must be
    untransformed and of about unit spread. `outputs` has the shape of each variable to record.
    """

    stages: tuple[Stage, ...]
    data: Mapping[str, ArrayLike]
    start: Mapping[str, ArrayLike]
    outputs: Mapping[str, tuple[int, ...]]
    notes: tuple[str, ...] = ()  # warnings for the user, found while preparing the data
    # Independent programs that are sampled in its place, by the prefix that their outputs take.
    # One of them holds: the `family`, whose log odds are the `log_marginals` in the data.
    parts: Mapping[str, Program] = field(default_factory=dict)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the data as contiguous 64-bit arrays."""
        arrays = {name: np.asarray(value) for name, value in self.data.items()}
        return {
            name: np.array(array, dtype=np.int64 if array.dtype.kind in "iu" else float, order="C")
            for name, array in arrays.items()
        }

    def origin(self) -> NDArray[np.float64]:
        """Return `start` as a point: the free variables, end to end."""
        return np.concatenate([np.ravel(start) for start in self.start.values()], dtype=float)

    def starts(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Return points about the origin, one for each chain."""
        origin = self.origin()
        return origin + rng.uniform(-0.5, 0.5, (count, origin.size))

    def variables(self, point: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Return the free variables at a point."""
        return unpacked(point, {name: np.shape(start) for name, start in self.start.items()})

    def __add__(self, other: Program) -> Program:
        return Program(
            stages=self.stages + other.stages,
            data={**self.data, **other.data},
            start={**self.start, **other.start},
            outputs={**self.outputs, **other.outputs},
            notes=self.notes + other.notes,
        )


def unpacked(
    values: NDArray[np.float64], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, NDArray[np.float64]]:
    """Return by name the arrays of these shapes, which lie end to end on the last axis."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = zip(shapes.items(), np.split(values, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape((*values.shape[:-1], *shape)) for (name, shape), part in parts}
