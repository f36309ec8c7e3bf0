"""Several studies in one run, each in a folder of its own."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any

from bayesinsp.core import cores, progress
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable
from bayesinsp.parallel.journal import Journal, fingerprint
from bayesinsp.parallel.workers import Lost, share_out, worker_count
from bayesinsp.study.output import INDEX, check_folder
from bayesinsp.study.results import load_results
from bayesinsp.study.study import Study

DONE, FAILED, UNTRUSTED = 0, 2, 3

# A Dask worker may have several threads, and Matplotlib is not safe in them.
_one_at_a_time = Lock()


@dataclass(frozen=True)
class Finished:
    """`status` is the exit status of this study alone; `text` is its plan, or its error."""

    path: Path
    status: int
    text: str


@dataclass(frozen=True)
class _Job:
    """Paths are as the user gave them, and are relative to `origin`."""

    origin: Path
    path: Path
    out: Path | None
    data: Path | None
    posterior: Path | None
    sensitivity: bool

    def at(self, path: Path | None) -> Any:
        """Return a path as this process finds it."""
        return path if path is None or Path.cwd() == self.origin else self.origin / path

    def journal(self) -> Journal:
        """Return the record of this study, as it and every file that it reads now stand."""
        study = Study.load(self.at(self.path), data=self.at(self.data))
        files = [self.at(self.path), *study.files, *filter(None, [self.at(self.posterior)])]
        key = fingerprint([_digest(file) for file in files], self.sensitivity)
        return Journal(self.at(self.out), "study", key)

    def written(self) -> list[str | None]:
        """Return the digests of the results, and of every file that they list."""
        folder = self.at(self.out)
        return [_digest(folder / name) for name in (INDEX, *load_results(folder)["files"])]


def run_all(
    paths: Sequence[Path],
    out: Path | None,
    *,
    data: Path | None = None,
    posterior: Path | None = None,
    sensitivity: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> Iterator[Finished]:
    """Run the studies side by side, and yield each as it ends.

    One whose results are already in its folder, from the same files, is not run again.
    """
    processes = worker_count(workers)
    if out is not None:
        check_folder(out)
    waiting, kept = [], 0
    for path, name in folder_names(paths).items():
        job = _Job(Path.cwd(), path, out and out / name, data, posterior, sensitivity)
        if (earlier := _earlier(job)) is None:
            waiting.append(job)
        else:
            kept += earlier.status != FAILED
            yield earlier
    if kept:
        progress.say(f"Resuming: {kept:,} of {kept + len(waiting):,} studies are already done.")
    if waiting:
        yield from _run_side_by_side(waiting, processes, cluster)


def folder_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Name each distinct study's folder after its file, and after its folders if another is too.

    >>> names = folder_names([Path("wing/rib.toml"), Path("tail/rib.toml"), Path("spar.toml")])
    >>> list(names.values())
    ['wing-rib', 'tail-rib', 'spar']
    """
    distinct = {os.path.realpath(path): path for path in reversed(paths)}
    studies = [path for path in dict.fromkeys(paths) if distinct[os.path.realpath(path)] == path]
    parts = {path: Path(os.path.abspath(path)).parts[1:-1] for path in studies}  # noqa: PTH100
    names = {path: path.stem if path.stem.strip(".") else "study" for path in studies}
    for depth in range(1, max(map(len, parts.values()), default=0) + 1):
        uses = Counter(name.casefold() for name in names.values())
        for path in (path for path in studies if uses[names[path].casefold()] > 1):
            names[path] = "-".join([*parts[path][-depth:], path.stem])
    taken: set[str] = set()
    for path in studies:  # names that differ only in their case or their ending
        while names[path].casefold() in taken:
            names[path] += "+"
        taken.add(names[path].casefold())
    return names


def _earlier(job: _Job) -> Finished | None:
    """Return how a study ends without being run: it cannot be read, or it is already done."""
    try:
        entries = job.journal().entries()
    except Exception as error:
        return _failed(job, error)
    for status, text, digests in entries:
        with suppress(InputError, KeyError):
            if job.written() == digests:
                return Finished(job.path, status, text)
    return None


def _run_side_by_side(jobs: list[_Job], processes: int, cluster: str | None) -> Iterator[Finished]:
    ended = share_out(
        _run,
        jobs,
        workers=min(processes, len(jobs)),
        cluster=cluster,
        cores_each=1 if cluster else max(1, processes // len(jobs)),
        isolated=True,
    )
    with progress.task("Running studies", len(jobs)) as advance, closing(ended):
        for job, result in ended:
            advance(1)
            if isinstance(result, Lost):
                result = _failed(job, InputError(f"{result.reason}. Run it alone.")), []
            finished, notes = result
            for note in notes:
                progress.say(f"{job.path}: {note}")
            yield finished


class _Notes(list[str]):
    """Keeps what a study says, for the process that shows it."""

    def say(self, message: str) -> None:
        self.append(message)

    def task(self, description: str, total: int | None) -> Any:
        return nullcontext(lambda steps: None)


def _run(job: _Job) -> tuple[Finished, list[str]]:
    notes = _Notes()
    try:
        with _one_at_a_time, progress.listening(notes):
            return _finish(job), list(notes)
    except Exception as error:  # whatever one study does, the others go on
        return _failed(job, error), list(notes)


def _finish(job: _Job) -> Finished:
    if not job.at(job.path).exists():
        raise InputError(
            "a worker cannot see this file. The workers of a cluster must find the studies and "
            "the output folder at the same paths as this machine."
        )
    journal = job.journal()  # before the run, so that a file edited meanwhile counts as changed
    results = Study.load(job.at(job.path), data=job.at(job.data)).run(
        out=job.at(job.out),
        posterior=job.at(job.posterior),
        sensitivity=job.sensitivity,
        workers=cores.available(),
    )
    status = DONE if results.trusted else UNTRUSTED
    text = f"{printable(str(job.path))}\n{results!r}"
    if job.out is not None:
        journal.add([status, text, job.written()], alone=True)
    return Finished(job.path, status, text)


def _failed(job: _Job, error: Exception) -> Finished:
    text = str(error)
    if not isinstance(error, InputError):
        text = f"it ended in a fault ({type(error).__name__}: {text}). Run it alone to see more."
    name = printable(str(job.path))
    return Finished(job.path, FAILED, text if f"{name}: " in text else f"{name}: {text}")


def _digest(path: Path) -> str | None:
    """Return a file's SHA-256, or None if it is not a regular file that can be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
