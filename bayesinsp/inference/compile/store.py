"""The cache folder: what names an entry, who may have written it, and its format."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bayesinsp._version import __version__
from bayesinsp.core.files import replacing
from bayesinsp.inference.compile.machine import ObjectFile, Reference
from bayesinsp.inference.program import Program

GRAPHS = "bayesinsp.inference.graphs"
_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^ *from (bayesinsp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("BAYESINSP_CACHE") or user_cache_path("bayesinsp"))


def is_private(status: os.stat_result) -> bool:
    """Whether only this user, or root, can change a file or a folder. Windows does not say."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & 0o022


def graph_modules(program: Program) -> list[str]:
    """Return the modules that a program names, as "module:function", to build its graph."""
    return re.findall(r'"([^":]+):[^":]+"', json.dumps(_stages(program)))


def is_own(program: Program) -> bool:
    """Whether the package builds all of the graph, so that `key` covers all that it rests on."""
    return all(module.startswith(f"{GRAPHS}.") for module in graph_modules(program))


def key(program: Program) -> str:
    modules = frozenset([__name__, f"{GRAPHS}.translate", *graph_modules(program)])
    description = [
        _toolchain(),
        _source_digest(modules),
        _stages(program),
        [(name, np.ndim(value)) for name, value in program.start.items()],
        [(name, array.ndim, array.dtype.name) for name, array in program.arrays().items()],
        list(program.outputs),
    ]
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:32]


def write(path: Path, objects: Sequence[ObjectFile], reference: Reference) -> None:
    """Store a checksum, a line of JSON, and plain arrays. A failure only costs time."""
    program, payload = reference.program, io.BytesIO()
    header = [[(file.name, file.needs) for file in objects], list(program.start)]
    header += [list(program.data), list(program.outputs.items())]
    payload.write(json.dumps(header).encode() + b"\n")
    for array in (
        *(np.frombuffer(file.content, np.uint8) for file in objects),
        *program.start.values(),
        *program.arrays().values(),
        reference.points,
        reference.values,
    ):
        np.save(payload, array, allow_pickle=False)
    with suppress(OSError), replacing(path) as scratch:
        scratch.touch(mode=0o600)
        scratch.write_bytes(_checksum(path, payload.getvalue()) + payload.getvalue())


def read(path: Path) -> tuple[list[ObjectFile], Reference] | None:
    """Return an entry, or None if it is absent, damaged, or open to change by others."""
    try:
        with path.open("rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(32), file.read()
    except OSError:
        return None
    if checksum != _checksum(path, content):
        return None
    payload = io.BytesIO(content)
    callbacks, start, data, outputs = json.loads(payload.readline())
    objects = [ObjectFile(np.load(payload).tobytes(), name, needs) for name, needs in callbacks]
    start, data = ({name: np.load(payload) for name in names} for names in (start, data))
    program = Program(stages=(), start=start, data=data, outputs=dict(outputs))
    return objects, Reference(program, np.load(payload), np.load(payload))


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _stages(program: Program) -> list[object]:
    return [(stage.builder, dict(stage.structure)) for stage in program.stages]


@cache
def _toolchain() -> list[str]:
    from numba.core.registry import cpu_target

    processor = cpu_target.target_context.codegen().magic_tuple()  # system, model and features
    return [__version__, sys.version, *processor, *map(version, _LIBRARIES)]


@cache
def _source_digest(modules: frozenset[str]) -> str:
    """Hash these modules of the package, and every one that they import, however indirectly."""
    sources: dict[str, str] = {}
    waiting = set(modules)
    while waiting:
        stem = _ROOT.joinpath(*(module := waiting.pop()).split("."))
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path.is_file():
                sources[module] = path.read_text(encoding="utf-8")
                for package, names in _IMPORT.findall(sources[module]):
                    inner = (f"{package}.{name}" for name in re.findall(r"\w+", names))
                    waiting |= {package, *inner} - sources.keys()
    return hashlib.sha256(json.dumps(sources, sort_keys=True).encode()).hexdigest()
