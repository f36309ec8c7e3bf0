"""An optimised PyTensor graph as the statements of one Numba function.

PyTensor gives each node a function of its own, and Numba takes as long over the hundredth sum as
over the first. Here plain arithmetic is written out, and nodes that are alike share a function.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.scalar as ps
from numba.core import event
from numba.core.dispatcher import Dispatcher
from pytensor.graph import Constant
from pytensor.link.numba.dispatch import numba_funcify, numba_typify
from pytensor.tensor.elemwise import Elemwise

from bayesinsp.core import progress

FORMS = {  # of double-precision scalars; a tuple joins any number of them
    ps.Add: (" + ",),
    ps.Sub: "{} - {}",
    ps.Mul: (" * ",),
    ps.TrueDiv: "{} / {}",
    ps.Sqr: "{0} * {0}",
    ps.Neg: "-{}",
}
BYTES_A_STEP = 150  # of Python's byte code; a step takes Numba about as long as a small function


@dataclass
class Statements:
    """`scope` has the functions and the constants that the statements name."""

    scope: dict[str, Any]
    _functions: dict[Hashable, str] = field(default_factory=dict)

    def of(self, graph: Any, arguments: list[str]) -> list[str]:
        """Return the lines that work out the graph's first output, and return it."""
        arrays = {each: f"x{at}" for at, each in enumerate(graph.inputs)}
        numbers: dict[Any, str] = {}  # arrays of no dimensions, which are dear to make, as scalars
        pairs = zip(graph.inputs, arguments, strict=True)
        lines = [f"{arrays[each]} = {text}" for each, text in pairs if graph.clients[each]]

        def name(variable: Any) -> str:
            if variable in numbers and variable not in arrays:
                return f"np.array({numbers[variable]}, {self._named(np.dtype(variable.dtype))})"
            if variable not in arrays:
                arrays[variable] = self._named(numba_typify(variable.data, variable=variable))
            return arrays[variable]

        for step, node in enumerate(graph.toposort()):
            results = {each: f"v{step}_{at}" for at, each in enumerate(node.outputs)}
            if isinstance(node.op, Elemwise) and node.outputs[0].ndim == 0:
                scalars = [ps.get_scalar_type(each.dtype)() for each in node.inputs]
                given = [numbers.get(each) or f"{name(each)}.item()" for each in node.inputs]
                call = self._call(node.op.scalar_op.make_node(*scalars), given)
                numbers |= results
            else:
                call = self._call(node, [name(each) for each in node.inputs])
                arrays |= results
            lines.append(f"{', '.join(results.values())} = {call}")
        return [*lines, f"return {name(graph.outputs[0])}"]

    def _named(self, value: Any) -> str:
        self.scope[name := f"g{len(self.scope)}"] = value
        return name

    def _call(self, node: Any, given: list[str]) -> str:
        form = FORMS.get(type(node.op))
        if form and all(each.type.dtype == "float64" for each in node.inputs):
            return form.format(*given) if isinstance(form, str) else form[0].join(given)
        if (key := _kind(node)) not in self._functions:
            self._functions[key] = self._named(numba_funcify(node.op, node=node))
        return f"{self._functions[key]}({', '.join(given)})"


def _kind(node: Any) -> Hashable:
    """Return what is equal for two nodes only if PyTensor makes the same function of them."""
    constants = (each.signature() if isinstance(each, Constant) else None for each in node.inputs)
    return node.op, *(each.type for each in (*node.inputs, *node.outputs)), *constants


@contextmanager
def counting(scope: Mapping[str, Any]) -> Iterator[None]:
    """Show how far Numba has come with the functions of a scope."""
    functions = (each for each in scope.values() if isinstance(each, Dispatcher))
    steps = {f: 1 + len(f.__code__.co_code) // BYTES_A_STEP for f in functions if not f.signatures}

    with progress.task("Making machine code", sum(steps.values())) as advance:

        class Counter(event.Listener):
            def on_start(self, _: Any) -> None:
                pass

            def on_end(self, ended: Any) -> None:
                advance(steps.pop(ended.data["dispatcher"], 0))

        with event.install_listener("numba:compile", Counter()):
            yield
