"""Putting a run's files into their folder, so that a failure leaves earlier results whole."""

import json
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesinsp.core import forks, progress
from bayesinsp.core.errors import InputError
from bayesinsp.core.files import flush

INDEX, FORMAT = "results.json", 1
STAGING = ".writing-"
ABANDONED_SECONDS = 3_600


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that cannot be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest} is not a folder that can be written. Choose another for --out."
        )
    for path in _listed(folder / INDEX) if os.name == "nt" else ():
        try:
            path.open("r+b").close()
        except PermissionError:
            raise _locked(path) from None


def _locked(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced; it may be open in another program. Earlier results are "
        "unchanged. Close it, or choose another folder."
    )


def publish(
    folder: Path,
    writers: Mapping[str, Callable[[Path], object]],
    content: Mapping[str, Any],
    *,
    inputs: Sequence[Path] = (),
) -> None:
    """Write every file aside, then move them all in; the index lists them, and holds `content`.

    Files that an earlier run listed, and this one does not write, are removed with it.
    """
    sources = {path.resolve() for path in inputs}
    for target in (folder / name for name in (*writers, INDEX)):
        if target.resolve() in sources or target.is_dir():
            raise InputError(
                f"{target} is an input of the study, or a folder, and a result would replace it. "
                "Choose another folder for --out."
            )
    text = json.dumps({**content, "files": sorted(writers)}, indent=1, allow_nan=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as scratch:
            _write(Path(scratch), writers)
            Path(scratch, INDEX).write_text(text + "\n", encoding="utf-8")
            for name in (*writers, INDEX):
                flush(Path(scratch, name))
            stale = [p for p in _listed(folder / INDEX) if p.name not in writers]
            stale = [path for path in stale if path.resolve() not in sources]
            with _uninterrupted():
                _move_in(Path(scratch), folder, [*writers, *(path.name for path in stale), INDEX])
    except OSError as error:
        raise InputError(
            f"{folder}: the results could not be written ({error.strerror or error}). Earlier "
            "results there are unchanged. Free some space, or choose another folder."
        ) from None
    _sweep(folder)


def _write(scratch: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    """Write the last file, which is the report, and the others beside it."""

    def write(names: Sequence[str]) -> None:
        for name in progress.each("Writing the results", names):
            writers[name](scratch / name)

    names = list(writers)
    with forks.meanwhile(lambda: write(names[:-1])) as finish:
        write(names[-1:])
        finish()


def _move_in(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    """Replace these files, or remove those that `scratch` lacks; if one is locked, undo it all."""
    earlier = Path(tempfile.mkdtemp(dir=scratch))
    for name in (name for name in names if (folder / name).exists()):
        try:
            os.link(folder / name, earlier / name)
        except OSError:  # not every file system has links
            shutil.copy2(folder / name, earlier / name)

    def take(source: Path, name: str) -> None:
        if (source / name).exists():
            (source / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)

    with ExitStack() as undo:
        for name in names:
            try:
                take(scratch, name)
            except PermissionError:
                raise _locked(folder / name) from None
            undo.callback(take, earlier, name)
        undo.pop_all()


def _listed(index: Path) -> list[Path]:
    try:
        names = json.loads(index.read_text(encoding="utf-8"))["files"]
        return [p for p in index.parent.iterdir() if p.name in list(names) and p.is_file()]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _sweep(folder: Path) -> None:
    """Remove what killed runs left behind."""
    for leftover in folder.glob(f"{STAGING}*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > ABANDONED_SECONDS:
                shutil.rmtree(leftover)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    kinds = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler or signal.SIG_DFL)
        for number in held:
            signal.raise_signal(number)
