"""Runs a long element-wise expression, and its gradient, as one plain loop each.

PyTensor leaves most of such a gradient unfused, and Numba is then slow to compile it.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor

Tensor = Any
INTERPRETED_CALLS = 200  # after so many, as under pm.sample, an operation is worth compiling

# A scalar operation's value, then its derivative by each argument; {y} is the value.
RULES = {
    "add": ("{0} + {1}", "1.0", "1.0"),
    "sub": ("{0} - {1}", "1.0", "-1.0"),
    "mul": ("{0} * {1}", "{1}", "{0}"),
    "truediv": ("{0} / {1}", "1.0 / {1}", "-{y} / {1}"),
    "neg": ("-{0}", "-1.0"),
    "sqr": ("{0} * {0}", "2.0 * {0}"),
    "sqrt": ("np.sqrt({0})", "0.5 / {y}"),
    "exp": ("np.exp({0})", "{y}"),
    "expm1": ("np.expm1({0})", "({y} + 1.0)"),
    "log": ("np.log({0})", "1.0 / {0}"),
    "minimum": ("min({0}, {1})", "({0} < {1})", "({0} >= {1})"),
    "second": ("{1}", "0.0", "1.0"),
}


class Loop(Op):
    """An operation that a function of plain loops carries out; Numba compiles that function."""

    dimensions: tuple[int, ...]  # of the outputs
    calls = 0

    @abstractmethod
    def function(self) -> Callable[..., Any]:
        """Return the function from the inputs' arrays to the outputs'."""

    def make_node(self, *inputs: Tensor) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.dimensions]
        return Apply(self, [pt.as_tensor(each) for each in inputs], outputs)

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        self.calls += 1
        function = self.function() if self.calls < INTERPRETED_CALLS else _jitted(self.function())
        with np.errstate(all="ignore"):
            results = function(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        """Give PyTensor 2 the gradient under the name that it asks for."""
        return self.pullback(inputs, outputs, gradients)


@cache
def _jitted(function: Callable[..., Any]) -> Any:
    return numba.njit(error_model="numpy")(function)


@cache
def _inner(function: Callable[..., Any]) -> Any:
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


@numba_funcify.register(Loop)
def _compiled(op: Loop, **_: Any) -> Any:
    return _inner(op.function())


class _Fused(Loop):
    __props__ = ("source", "dimensions", "backward", "moving")

    def __init__(
        self, source: str, dimensions: Sequence[int], backward: str = "", moving: Sequence[int] = ()
    ) -> None:
        self.source, self.dimensions = source, tuple(dimensions)
        self.backward, self.moving = backward, tuple(moving)

    def __str__(self) -> str:
        return "Fused"

    def function(self) -> Callable[..., Any]:
        return _defined(self.source)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index in self.moving] * len(node.outputs) for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        seeds = [
            pt.zeros_like(output) if isinstance(seed.type, DisconnectedType) else seed
            for output, seed in zip(outputs, gradients, strict=True)
        ]
        backward = _Fused(self.backward, [inputs[index].ndim for index in self.moving])
        found = dict(zip(self.moving, backward(*inputs, *seeds, return_list=True), strict=True))
        return [found.get(index, DisconnectedType()()) for index in range(len(inputs))]


@cache
def _defined(source: str) -> Callable[..., Any]:
    scope: dict[str, Any] = {"np": np, "__name__": __name__}
    exec(source, scope)  # only RULES, counts and numbers enter the text
    return scope["loop"]


@dataclass
class _Tape:
    """The statements for one element, forwards and backwards."""

    inputs: list[Tensor] = field(default_factory=list)
    names: dict[Tensor, str] = field(default_factory=dict)
    # For each name that depends on a free variable, the terms of the derivative by it.
    active: dict[str, list[str]] = field(default_factory=dict)
    forward: list[str] = field(default_factory=list)
    backward: list[str] = field(default_factory=list)
    length: str = "1"

    def name(self, variable: Tensor) -> str:
        if variable not in self.names:
            self.names[variable] = self._record(variable)
        return self.names[variable]

    def _record(self, variable: Tensor) -> str:
        node = variable.owner
        if isinstance(variable, Constant) and variable.data.size == 1:
            return f"({float(variable.data.item())!r})"
        if node and isinstance(node.op, DimShuffle) and node.inputs[0].ndim == 0:
            return self.name(node.inputs[0])
        if node and isinstance(node.op, Elemwise):
            kind = type(node.op.scalar_op).__name__.lower().removeprefix("scalar")
            if len(RULES.get(kind, ())) == len(node.inputs) + 1:
                return self._apply(RULES[kind], [self.name(each) for each in node.inputs])
        picked = node and isinstance(node.op, Subtensor) and len(node.inputs) == 2
        if picked and isinstance(node.inputs[1], Constant) and node.inputs[0].ndim > variable.ndim:
            return self._load(node.inputs[0], [str(int(node.inputs[1].data))], variable.ndim)
        return self._load(variable, [], variable.ndim)

    def _apply(self, rule: Sequence[str], arguments: list[str]) -> str:
        name = self._assign(rule[0].format(*arguments))
        pairs = [pair for pair in zip(arguments, rule[1:], strict=True) if pair[0] in self.active]
        for argument, slope in pairs:
            factor = slope.format(*arguments, y=name)
            self.active[argument].append(f"d{name}" + f" * {factor}" * (factor != "1.0"))
            self.active[name] = []
        return name

    def _load(self, array: Tensor, index: list[str], ndim: int) -> str:
        if array not in self.inputs:
            self.inputs.append(array)
        number, place = self.inputs.index(array), ", ".join(index + ["i"] * ndim) or "()"
        if ndim:
            self.length = f"x{number}.shape[-1]"
        name = self._assign(f"x{number}[{place}]")
        if _moves(array):
            self.active[name] = []
            self.backward.append(f"y{number}[{place}] += d{name}")
        return name

    def _assign(self, expression: str) -> str:
        name = f"v{len(self.forward)}"
        self.forward.append(f"{name} = {expression}")
        return name

    def source(self, further: list[str], results: dict[int, str], statements: list[str]) -> str:
        """Return the function; `results` has the shape of each array that it fills."""
        arguments = [f"x{number}" for number in range(len(self.inputs))] + further
        lines = [
            *(f"y{number} = np.zeros({shape})" for number, shape in results.items()),
            f"for i in range({self.length}):",
            *(f"    {statement}" for statement in self.forward + statements),
            "return " + ", ".join(f"y{number}" for number in results),
        ]
        return "\n    ".join([f"def loop({', '.join(arguments)}):", *lines])


def _moves(array: Tensor) -> bool:
    return array.dtype == "float64" and not isinstance(array, SharedVariable | Constant)


def fused(*vectors: Tensor, summed: bool = False) -> list[Tensor]:
    """Return these vectors, which have one length, or their sums, as one loop computes them."""
    tape, place = _Tape(), "()" if summed else "i"
    names = [tape.name(vector) for vector in vectors]
    forward = tape.source(
        [],
        dict.fromkeys(range(len(names)), "()" if summed else tape.length),
        [f"y{number}[{place}] += {name}" for number, name in enumerate(names)],
    )
    moving = [number for number, array in enumerate(tape.inputs) if _moves(array)]
    for number, name in enumerate(names):
        tape.active.get(name, []).append(f"s{number}[{place}]")
    slopes = [f"d{name} = {' + '.join(terms) or 0.0}" for name, terms in tape.active.items()]
    backward = tape.source(
        [f"s{number}" for number in range(len(names))],
        {number: f"x{number}.shape" for number in moving},
        slopes[::-1] + tape.backward,
    )
    operation = _Fused(forward, [int(not summed)] * len(names), backward, moving)
    return operation(*tape.inputs, return_list=True)  # type: ignore[return-value]
