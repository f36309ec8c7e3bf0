"""A program's machine code: linking it, calling it, and checking what it computes."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.inference.program import Program

TOLERANCE = 1e-6  # compiling reorders the arithmetic

_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_RECORD = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)


class UnusableCodeError(Exception):
    """There is no machine code that can be relied on. The message says why."""


@dataclass(frozen=True)
class Code:
    """The addresses of the two callbacks, and whatever keeps them alive."""

    density: int
    record: int
    owners: Any


@dataclass(frozen=True)
class ObjectFile:
    """One callback's object code, its name there, and the symbols that it needs from outside."""

    content: bytes
    name: str
    needs: Sequence[str]


def link(objects: Sequence[ObjectFile]) -> Code:
    """Load each callback into an engine of its own.

    Numba's symbols are unique only within the process that compiled them. In a shared engine, one
    model would call another's function of the same name.
    """
    from llvmlite import binding
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)
    engines, addresses = [], []
    for file in objects:
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        for symbol in file.needs:
            if not binding.address_of_symbol(symbol):  # LLVM would end the process
                raise UnusableCodeError(f"the compiled code needs {symbol}, which is missing")
        engine.add_object_file(binding.ObjectFileRef.from_data(file.content))
        engine.finalize_object()
        engines.append(engine)
        addresses.append(engine.get_function_address(file.name))
    if not all(addresses):
        raise UnusableCodeError("the compiled code could not be linked")
    return Code(addresses[0], addresses[1], engines)


class Call:
    """Code with a program's data.

    The table has, for each free variable, its offset in the point and its shape; then, for each
    datum, its address and its shape.
    """

    def __init__(self, code: Code, program: Program) -> None:
        self.code, self.start, self._arrays = code, program.origin(), program.arrays()
        self.width = sum(math.prod(shape) for shape in program.outputs.values())
        entries, offset = [], 0
        for start in program.start.values():
            entries += [offset, *np.shape(start)]
            offset += np.size(start)
        for array in self._arrays.values():
            entries += [array.ctypes.data, *array.shape]
        self.table = np.array(entries, dtype=np.int64)

    def log_density(self, point: ArrayLike) -> tuple[float, Array]:
        """Return the log density at a point of the free variables, and its gradient."""
        point = np.array(point, dtype=np.float64).reshape(self.start.shape)
        gradient, density = np.full_like(point, np.nan), np.full(1, np.nan)
        _DENSITY(self.code.density)(point.size, *self._addresses(point, gradient, density))
        return float(density[0]), gradient

    def values(self, point: ArrayLike) -> Array:
        """Return the log density, its gradient and the outputs, end to end."""
        point, record = np.array(point, dtype=np.float64), np.full(self.width, np.nan)
        _RECORD(self.code.record)(point.size, self.width, *self._addresses(point, record))
        return np.hstack([*self.log_density(point), record])

    def at_each(self, points: Array, *, record: bool = False) -> Array:
        """Return the log density, or the outputs, at each row of `points`."""
        points, size = np.ascontiguousarray(points, dtype=np.float64), self.start.size
        found, gradient = (
            np.full((len(points), self.width if record else 1), np.nan),
            np.empty(size),
        )
        first, out, spare, table = self._addresses(points, found, gradient)
        density, outputs = _DENSITY(self.code.density), _RECORD(self.code.record)
        for row in range(len(points)):
            point, result = first + row * 8 * size, out + row * found.strides[0]
            if record:
                outputs(size, self.width, point, result, table)
            else:
                density(size, point, spare, result, table)
        return found

    def _addresses(self, *arrays: Array) -> list[int]:
        return [array.ctypes.data for array in (*arrays, self.table)]


@dataclass(frozen=True)
class Reference:
    """What `Call.values` must give at each of `points`, as worked out without Numba."""

    program: Program
    points: Array
    values: Array

    def check(self, code: Code, origin: str) -> None:
        call = Call(code, self.program)
        if not agree([call.values(point) for point in self.points], self.values):
            raise UnusableCodeError(f"the {origin} code did not give the model's log density")


def agree(found: ArrayLike, expected: ArrayLike) -> bool:
    """Whether two evaluations are the same but for rounding. NaN agrees with nothing."""
    return bool(np.allclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE))
