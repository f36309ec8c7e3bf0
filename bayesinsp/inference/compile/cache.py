"""Machine code for a program: compiled once per structure, and kept on disk.

PyTensor's own cache still needs seconds to rebuild and link a graph. This one holds the linked
object code, which loads in a fraction of a second and without PyMC.
"""

from __future__ import annotations

import ctypes
import hashlib
import json
import os
import pickle
import re
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core import progress
from bayesinsp.core.arrays import Array
from bayesinsp.core.files import replacing
from bayesinsp.inference.program import Program

GRAPHS = "bayesinsp.inference.graphs"
_GRAPH_IMPORT = re.compile(rf"from ({re.escape(GRAPHS)}[\w.]*) import (\([^)]*\)|.*)")
_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

_loaded: dict[str, Code] = {}
_loading = threading.Lock()


@dataclass(frozen=True)
class Code:
    """The addresses of the two callbacks, and the libraries that keep them alive."""

    density: int
    record: int
    libraries: Any


class Bound:
    """A program's code with its data.

    The table has, for each free variable, its offset in the point and its shape; then, for each
    datum, its address and its shape.
    """

    def __init__(self, program: Program) -> None:
        self.code = compiled(program)
        self._arrays = program.arrays()
        starts = [np.asarray(value, dtype=np.float64) for value in program.start.values()]
        self.start = np.concatenate([start.ravel() for start in starts])
        entries, offset = [], 0
        for start in starts:
            entries += [offset, *start.shape]
            offset += start.size
        for array in self._arrays.values():
            entries += [array.ctypes.data, *array.shape]
        self.table = np.array(entries, dtype=np.int64)

    def log_density(self, point: ArrayLike) -> tuple[float, Array]:
        """Return the log density at a point of the free variables, and its gradient."""
        point = np.array(point, dtype=np.float64).reshape(self.start.shape)
        gradient, density = np.full_like(point, np.nan), np.full(1, np.nan)
        addresses = [array.ctypes.data for array in (point, gradient, density, self.table)]
        _DENSITY(self.code.density)(point.size, *addresses)
        return float(density[0]), gradient


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("BAYESINSP_CACHE") or user_cache_path("bayesinsp"))


def compiled(program: Program) -> Code:
    key = _key(program)
    with _loading:
        if key not in _loaded:
            path = cache_folder() / f"{key}.code"
            _loaded[key] = _load(path) or _compile(program, path)
        return _loaded[key]


def _compile(program: Program, path: Path) -> Code:
    """Compile under a lock, so that runs started together wait for one and share its work."""
    from filelock import FileLock

    with ExitStack() as stack, progress.task("Compiling the model (once on this machine)"):
        with suppress(OSError):  # without a cache that can be written, only time is lost
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if code := _load(path):
            return code
        from bayesinsp.inference.graphs.translate import translate

        functions = translate(program, path.stem)
        if not any(function._library.has_dynamic_globals for function in functions):
            parts = [(f.native_name, f._library.serialize_using_object_code()) for f in functions]
            payload = pickle.dumps(parts)
            with suppress(OSError), replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
        return Code(functions[0].address, functions[1].address, functions)


def _load(path: Path) -> Code | None:
    """Return the cached code, or None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        return None
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context
    rtsys.initialize(context)
    parts = [
        (name, context.codegen().unserialize_library(state))
        for name, state in pickle.loads(stored[32:])
    ]
    density, record = (library.get_pointer_to_function(name) for name, library in parts)
    return Code(density, record, parts)


def _key(program: Program) -> str:
    stages = [(stage.builder, dict(stage.structure)) for stage in program.stages]
    modules = [f"{GRAPHS}.translate", *re.findall(r'"([\w.]+):\w+"', json.dumps(stages))]
    description = [
        _toolchain(),
        [_source_digest(module) for module in modules],
        stages,
        [(name, np.ndim(value)) for name, value in program.start.items()],
        [(name, array.ndim, array.dtype.name) for name, array in program.arrays().items()],
        list(program.outputs),
    ]
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _toolchain() -> list[str]:
    from llvmlite import binding

    packages = [version(name) for name in ("pymc", "pytensor", "numba", "llvmlite", "numpy")]
    return [sys.version, binding.get_host_cpu_features().flatten(), *packages]


@cache
def _source_digest(module: str) -> str:
    """Hash a module's source with that of every graph module that it imports."""
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):  # an imported name that is not a module
        spec = None
    if spec is None or not spec.has_location:
        return "" if module.startswith(GRAPHS) else os.urandom(8).hex()
    source = Path(str(spec.origin)).read_text(encoding="utf-8")
    imported = [
        f"{package}.{name}" if package == GRAPHS else package
        for package, names in _GRAPH_IMPORT.findall(source)
        for name in re.findall(r"\w+", names)
    ]
    digests = [_source_digest(name) for name in sorted(set(imported) - {module})]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()
