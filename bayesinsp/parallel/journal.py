"""A record of finished jobs, from which an interrupted run resumes. It holds only JSON."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import is_dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bayesinsp.core import progress
from bayesinsp.core.errors import InputError
from bayesinsp.laws.base import Law
from bayesinsp.parallel import parcel
from bayesinsp.parallel.workers import Lost, share_out


def fingerprint(*description: Any) -> str:
    """Return a digest that changes with anything described, the package, or what extends it."""
    code = [parcel.build(), *parcel.registered_sources()]
    text = json.dumps([code, *description], sort_keys=True, default=_described)
    return hashlib.sha256(text.encode()).hexdigest()


def _described(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    kind = type(value).__qualname__
    if isinstance(value, Law):
        settings = {key: item for key, item in vars(value).items() if not key.startswith("_")}
        return [kind, dict(value.parameters), settings]
    if type(value).__module__.startswith("bayesinsp."):
        if hasattr(value, "sha256") or hasattr(value, "to_dict"):
            return [kind, getattr(value, "sha256", None) or value.to_dict()]
        if is_dataclass(value):
            return [kind, {name: getattr(value, name) for name in value.__dataclass_fields__}]
    return [kind, *_code(value)]


def _code(value: Any) -> list[str]:
    """Describe a user's object by its source and by its content, as far as each can be had."""
    import cloudpickle

    found = []
    with suppress(OSError, TypeError):
        found.append(inspect.getsource(value if inspect.isroutine(value) else type(value)))
    try:
        found.append(hashlib.sha256(cloudpickle.dumps(value)).hexdigest())
    except Exception:  # nothing can show that it is unchanged, so it never matches
        found.append(np.random.default_rng().bytes(16).hex())
    return found


class Journal:
    """One line for each entry, with a checksum that also covers the `key`.

    So a line that was cut short, or that another experiment wrote, is passed over. Without a
    folder nothing is kept.
    """

    def __init__(self, folder: str | PathLike[str] | None, name: str, key: str) -> None:
        self._path = None if folder is None else Path(folder, f".resume-{name}.jsonl")
        self._key = key

    def entries(self) -> Iterator[Any]:
        if self._path is None:
            return
        with suppress(OSError), self._path.open("rb") as file:
            for line in file:
                checksum, _, text = line.rstrip().partition(b" ")
                if checksum == self._checksum(text):
                    yield json.loads(text)

    def add(self, entry: Any, *, alone: bool = False) -> None:
        """Append an entry; `alone` first clears what the file holds."""
        if self._path is None:
            return
        text = json.dumps(entry).encode()
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if alone or self._path.is_symlink():
                self._path.unlink(missing_ok=True)
            with self._path.open("ab") as file:
                file.write(b"\n" + self._checksum(text) + b" " + text)
        except OSError as error:
            raise InputError(
                f"{self._path.parent}: progress cannot be saved there ({error.strerror}). Free "
                "some space, or choose another folder."
            ) from None

    def _checksum(self, text: bytes) -> bytes:
        return hashlib.sha256(self._key.encode() + text).hexdigest()[:16].encode()


def lasting_seed(folder: str | PathLike[str] | None, name: str, key: str, drawn: int) -> int:
    """Return the seed that this unseeded experiment began with, or else keep the one `drawn`."""
    journal = Journal(folder, f"{name}-seed", key)
    for seed in journal.entries():
        return int(seed)
    journal.add(drawn, alone=True)
    return drawn


def replicate(
    work: Callable[[int], Any],
    count: int,
    journal: Journal,
    *,
    description: str,
    prepare: Callable[[], object],
    workers: int,
    cluster: str | None,
) -> Iterator[tuple[int, Any]]:
    """Yield `work(job)` for each job under `count`, from the journal where it is already there.

    `prepare` is called first if this machine has anything to do. A `Lost` job is not recorded.
    """
    done, fresh = np.zeros(count, dtype=bool), True
    for job, result in journal.entries():
        fresh = False
        if job < count and not done[job]:
            done[job] = True
            yield job, result
    if finished := int(done.sum()):
        progress.say(f"Resuming: {finished:,} of {count:,} replications are already done.")
    if finished == count:
        return
    if cluster is None:
        prepare()
    jobs = (job for job in range(count) if not done[job])
    results = share_out(work, jobs, workers=min(workers, count - finished), cluster=cluster)
    with progress.task(description, count) as advance, closing(results):
        advance(finished)
        for job, result in results:
            if not isinstance(result, Lost):
                journal.add([job, result], alone=fresh)
                fresh = False
            advance(1)
            yield job, result
