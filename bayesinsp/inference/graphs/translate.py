"""From a program to a `pm.Model`, and from that to functions that nutpie can call."""

import pickle
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.extending import intrinsic
from pytensor.compile import get_mode
from pytensor.graph import Constant, graph_replace, rewrite_graph
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.graph.traversal import io_toposort

from bayesinsp.core import forks, progress
from bayesinsp.core.arrays import Array
from bayesinsp.inference.compile.machine import Code, ObjectFile, UnusableCodeError, link
from bayesinsp.inference.graphs.statements import Statements, counting
from bayesinsp.inference.program import Program

POINTER = types.CPointer(types.double)
MILESTONES = {1.1: 2, 2.05: 1, 51: 1, 101: 5}  # places among PyTensor's rewrites; the work to each

# Kept out of the callbacks' try blocks, where each of these calls would take Numba seconds.
EVALUATE_SOURCE = """
@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
def evaluate_{name}(point, user):
    table = carray(user, {entries}, int64)
    {statements}
"""

# nutpie's two callbacks. Their last argument points to the table of `compile.machine.Call`.
DENSITY = types.int64(types.uint64, POINTER, POINTER, POINTER, types.voidptr)
DENSITY_SOURCE = """
def {name}(size, point, gradient, density, user):
    try:
        values = evaluate_{name}(point, user)
    except Exception:
        return -1
    total = density[0] = values[0]
    for index in range(len(values) - 1):
        gradient[index] = values[index + 1]
        total += values[index + 1]
    return 0 if isfinite(total) else 4
"""
RECORD = types.int64(types.uint64, types.uint64, POINTER, POINTER, types.voidptr)
RECORD_SOURCE = """
def {name}(size, length, point, record, user):
    try:
        values = evaluate_{name}(point, user)
    except Exception:
        return -1
    if len(values) != length:
        return -2
    for index in range(len(values)):
        record[index] = values[index]
    return 0
"""


def double_precision() -> AbstractContextManager[None]:
    """Set aside a user's choice of single precision, which would also round the constants."""
    return pytensor.config.change_flags(floatX="float64", warn_float64="ignore")


def build(program: Program) -> Any:
    """Return the program as a `pm.Model`."""
    with double_precision(), pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(name, value) for name, value in program.arrays().items()}
        for stage in program.stages:
            module, function = stage.builder.split(":")
            getattr(import_module(module), function)(data, **stage.structure)
        for name, value in program.start.items():
            model.set_initval(model[name], np.asarray(value, dtype=np.float64))
    return model


def identity(program: Program) -> Hashable:
    """Return a value that is equal for two programs only if they build the same graph."""
    with _settings():
        model = build(program)
        results = [model.logp(), *_outputs(model, program)]
    numbers: dict[Any, int] = {}
    steps: list[Hashable] = []
    for node in io_toposort([], results):
        for leaf in (leaf for leaf in node.inputs if leaf not in numbers):
            numbers[leaf] = len(numbers)
            steps.append(pickle.dumps(leaf.data) if isinstance(leaf, Constant) else leaf.name)
        steps.append((node.op, *(numbers[each] for each in node.inputs)))
        numbers |= {output: len(numbers) + at for at, output in enumerate(node.outputs)}
    return tuple(steps)


def interpret(program: Program, points: Array) -> Array:
    """Return a row for each point: the log density, its gradient and the outputs.

    The graph is run in Python, operation by operation, so Numba has no part in the answer.
    """
    with _settings(), np.errstate(all="ignore"):
        _, free, density, outputs = _graph(program)
        function = pm.pytensorf.compile(
            free, [*density, *outputs], mode="FAST_COMPILE", on_unused_input="ignore"
        )
        rows = [function(*program.variables(point).values()) for point in points]
    return np.array([np.concatenate([np.ravel(part) for part in row]) for row in rows])


def translate(program: Program, label: str) -> tuple[Code, list[ObjectFile]]:
    """Compile the log density with its gradient, and the outputs, as two Numba C functions.

    There are no object files if the code would not work in another process.
    """
    with _settings():
        model, free, density, outputs = _graph(program)
    statements = Statements(_helpers())

    @cache
    def callback(role: str) -> tuple[Any, ObjectFile | None]:
        results, source, signature = {
            "density": (density, DENSITY_SOURCE, DENSITY),
            "record": (outputs, RECORD_SOURCE, RECORD),
        }[role]
        with _settings() as caught:
            _define(statements, model, program, free, results, f"{role}_{label}", source)
            with counting(statements.scope):
                function = numba.cfunc(signature)(statements.scope[f"{role}_{label}"])
        calls_python = any("object mode" in str(warning.message) for warning in caught)
        bound = calls_python or function._library.has_dynamic_globals
        return function, None if bound else _object_file(function)

    try:
        with forks.meanwhile(lambda: callback("record")[1]) as record:
            first, second = callback("density")[1], record()
        if first and second:
            with suppress(UnusableCodeError):
                return link([first, second]), [first, second]
        functions = [callback(role)[0] for role in ("density", "record")]
        return Code(functions[0].address, functions[1].address, functions), []
    except Exception as error:
        raise UnusableCodeError(f"compiling failed with {type(error).__name__}") from error


@contextmanager
def _settings() -> Iterator[list[warnings.WarningMessage]]:
    flags = pytensor.config.change_flags(cxx="", numba__fastmath=False, numba__cache=False)
    with flags, double_precision(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _graph(program: Program) -> tuple[Any, list[Any], list[Any], list[Any]]:
    """Return the model, its free variables, its log density with the gradient, and its outputs."""
    model = build(program)
    if {variable.name for variable in model.value_vars} != set(program.start):
        raise ValueError(f"start must name the free variables {model.value_vars}")
    free = [model.rvs_to_values[model[name]] for name in program.start]
    density = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
    gradient = pt.grad(density, free, disconnected_inputs="ignore")
    return model, free, [density, *gradient], _outputs(model, program)


def _outputs(model: Any, program: Program) -> list[Any]:
    return model.replace_rvs_by_values([model[name] for name in program.outputs])


def _object_file(function: Any) -> ObjectFile:
    module = function._library._final_module
    declared = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    needs = [name for name in declared if not name.startswith("llvm.")]
    return ObjectFile(function._library._get_compiled_object(), function.native_name, needs)


def _define(
    statements: Statements,
    model: Any,
    program: Program,
    free: Sequence[Any],
    results: Sequence[Any],
    name: str,
    source: str,
) -> None:
    """Add a callback, and the function that it calls, to the statements' scope."""
    arrays = program.arrays()
    data = {key: pt.tensor(dtype=a.dtype.name, shape=(None,) * a.ndim) for key, a in arrays.items()}
    joined = graph_replace(
        pt.concatenate([result.ravel().astype("float64") for result in results]),
        {model[key]: variable.astype(model[key].dtype) for key, variable in data.items()},
        strict=False,
    )
    inputs = [*free, *data.values()]
    arguments, entry = [], 0
    for position, variable in enumerate(inputs):
        start = f"table[{entry}]"
        if position < len(free):
            start = f"address_of(point) + 8 * {start}"
        shape = "".join(f"table[{entry + 1 + axis}], " for axis in range(variable.ndim))
        arguments.append(f"carray(pointer_to({start}), ({shape}), {variable.dtype})")
        entry += 1 + variable.ndim
    body = "\n    ".join(statements.of(_optimised(inputs, joined), arguments))
    # Only counts, type names and the scope's own names enter the text.
    text = (EVALUATE_SOURCE + source).format(name=name, entries=entry, statements=body)
    exec(text, statements.scope)


def _optimised(inputs: Sequence[Any], result: Any) -> Any:
    """Return the graph as PyTensor rewrites it for Numba, and show how far that has come."""
    with progress.task("Simplifying the graph", sum(MILESTONES.values())) as advance:
        marks = ((graph_rewriter(lambda _, n=n: advance(n)), at) for at, n in MILESTONES.items())
        mode = get_mode("NUMBA").register(*marks)
        function = pm.pytensorf.compile(inputs, [result], mode=mode, on_unused_input="ignore")
    return function.maker.fgraph


def _helpers() -> dict[str, Any]:
    return {
        "__name__": __name__,
        "np": np,
        "njit": numba.njit,
        "carray": numba.carray,
        "isfinite": np.isfinite,
        "int64": np.int64,
        "float64": np.float64,
        "pointer_to": _pointer_to,
        "address_of": _address_of,
    }


@intrinsic
def _pointer_to(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def _address_of(typing: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(pointer), generate
