"""Machine code for a program: compiled once per structure, checked, and kept on disk.

PyTensor's own cache still needs seconds to rebuild and link a graph. This one holds the linked
object code, which loads in a fraction of a second and without PyMC.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Hashable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bayesinsp.core import progress
from bayesinsp.inference.compile import store
from bayesinsp.inference.compile.machine import Code, Reference, UnusableCodeError, link
from bayesinsp.inference.program import Program

# The first and last versions whose private interfaces are tested. pyproject.toml has the same.
TESTED = {"nutpie": ((0, 16, 8), (0, 16, 11)), "numba": ((0, 65), (0, 68))}
CHECKED_POINTS = 3


@dataclass(frozen=True)
class Compiled:
    """Checked code, or None if PyMC is to sample; `notes` tell the user why."""

    code: Code | None
    notes: tuple[str, ...] = ()


_known: dict[Hashable, Compiled] = {}
_working = threading.Lock()


def compiled(program: Program) -> Compiled:
    """Return the code from memory, from the disk, or newly compiled; or the reason for none."""
    if program.parts:
        notes = [note for part in program.parts.values() for note in compiled(part).notes]
        return Compiled(None, tuple(dict.fromkeys(notes)))
    for package, (first, last) in TESTED.items():
        if not first <= _release(package)[: len(last)] <= last:
            return _without_code(f"bayesinsp is not tested with {package} {version(package)}")
    with _working:
        label, own = store.key(program), store.is_own(program)
        key: Hashable = label
        if not own:  # a user's function may have been edited, or may call one that has
            from bayesinsp.inference.graphs.translate import identity

            key = (label, identity(program))
        if key not in _known:
            try:
                _known[key] = _cached(program, label) if own else _compile(program, label)
            except UnusableCodeError as error:
                _known[key] = _without_code(str(error))
            except FloatingPointError:  # the fault of these data, and not of the structure
                return _without_code("the log density is not finite where sampling starts")
        return _known[key]


@cache
def _release(package: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version(package))))


def _without_code(reason: str) -> Compiled:
    return Compiled(None, (f"PyMC's own sampler is used, which is slower, because {reason}.",))


def _cached(program: Program, label: str) -> Compiled:
    folder = store.cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        private = store.is_private(folder.stat())
    except OSError:  # without a cache, only time is lost
        return _compile(program, label)
    if not private:
        note = (
            f"The compile cache is not used, because other users can change {folder}. Make it "
            "yours alone (chmod 700), or name another folder in BAYESINSP_CACHE."
        )
        return Compiled(_compile(program, label).code, (note,))
    path = folder / f"{label}.code"
    if found := _load(path):
        return found
    from filelock import FileLock

    with ExitStack() as stack:  # runs started together wait for one, and share its work
        with suppress(OSError), progress.task("Waiting for another run to compile the model"):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        return _load(path) or _compile(program, label, path)


def _load(path: Path) -> Compiled | None:
    if (entry := store.read(path)) is None:
        return None
    objects, reference = entry
    try:
        reference.check(code := link(objects), "cached")
    except UnusableCodeError:
        with suppress(OSError):
            path.unlink()  # the next run compiles afresh
        raise
    return Compiled(code)


def _compile(program: Program, label: str, path: Path | None = None) -> Compiled:
    with progress.task("Compiling the model" + " (once on this machine)" * bool(path)):
        from bayesinsp.inference.graphs.translate import interpret, translate

        points = program.starts(np.random.default_rng(0), CHECKED_POINTS)
        values = interpret(program, points)
        if not (finite := np.isfinite(values).all(axis=1)).any():
            raise FloatingPointError
        reference = Reference(program, points[finite], values[finite])
        code, objects = translate(program, label)
        reference.check(code, "compiled")
        if path and objects:
            store.write(path, objects, reference)
        return Compiled(code)
