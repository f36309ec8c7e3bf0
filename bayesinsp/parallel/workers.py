"""Independent jobs, shared between the local cores or the workers of a Dask cluster."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from bayesinsp.core import cores, progress
from bayesinsp.core.errors import InputError, check_count
from bayesinsp.core.text import quoted
from bayesinsp.parallel import parcel

CONNECT_SECONDS = 10
REPLACEMENT_SECONDS = 120  # for a cluster that has lost every worker to get one back
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job that ended every worker it was given to."""

    reason: str = "the worker process died each time it was tried, perhaps for lack of memory"


def worker_count(workers: int | None) -> int:
    """Return how many local processes to use: every core, unless `workers` is fewer."""
    if workers is not None:
        check_count("workers", workers)
    return min(cores.available(), workers or cores.available())


def share_out(
    work: Callable[[Any], Any],
    jobs: Iterable[Any],
    *,
    workers: int,
    cluster: str | None = None,
    cores_each: int = 1,
    isolated: bool = False,
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each job with `work(job)`, or with `Lost`, as it finishes.

    Only a few jobs are handed out ahead, so memory does not grow with their number. One worker
    means this process, unless the jobs are to be `isolated` from it.
    """
    if cluster is None and workers == 1 and not isolated:
        for job in jobs:
            yield job, _quietly(work, job, cores_each)
        return
    payload = parcel.packed((work, cores_each))
    with closing(_Processes(workers) if cluster is None else _Cluster(cluster)) as pool:
        yield from _dispatch(pool, payload, iter(jobs))


def _dispatch(
    pool: _Processes | _Cluster, payload: bytes, jobs: Iterator[Any]
) -> Iterator[tuple[Any, Any]]:
    running: dict[Future[Any], Any] = {}
    again: deque[Any] = deque()
    deaths: Counter[Any] = Counter()
    ready: list[tuple[Any, Any]] = []
    while True:
        while len(running) < pool.room():
            if (job := again.popleft() if again else next(jobs, None)) is None:
                break
            running[pool.submit(payload, job)] = job
        yield from ready
        if not running:
            return
        ready = []
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            job, result = running.pop(future), pool.collect(future)
            if isinstance(result, Lost):
                deaths[job] += 1
            if isinstance(result, Lost) and deaths[job] < pool.attempts:
                again.append(job)
            else:
                ready.append((job, result))


class _Processes:
    """New interpreters, each with its own executor, so that one's death leaves the others alone.

    A fork of the user's process can hang, and the standard library's other ways of
    starting one would run the user's script again.
    """

    attempts = 3  # at a job whose worker dies

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")  # it is replaced

    def room(self) -> int:
        """Return how many jobs may be out at once."""
        return self._count

    def submit(self, payload: bytes, job: Any) -> Future[Any]:
        if self._idle:
            executor = self._idle.pop()
        else:
            environment = SINGLE_THREADED | {"MPLBACKEND": "Agg"}
            executor = ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),), env=environment
            )
        try:
            future = executor.submit(_call, payload, job, parcel.build())
        except BrokenProcessPool as error:  # it died while idle
            future = Future()
            future.set_exception(error)
        self._busy[future] = executor
        return future

    def collect(self, future: Future[Any]) -> Any:
        """Return the result, or `Lost` if the worker died."""

        executor = self._busy.pop(future)
        if isinstance(future.exception(), BrokenProcessPool):
            executor.shutdown(wait=False)
            return Lost()
        self._idle.append(executor)
        return future.result()

    def close(self) -> None:
        for executor in (*self._idle, *self._busy.values()):
            executor.shutdown(kill_workers=True)


class _Cluster:
    attempts = 1  # Dask has already tried it on other workers

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise InputError(
                'A cluster needs Dask. In a clone of bayesinsp, run: pip install ".[cluster]"'
            ) from None
        self._name = f"The Dask scheduler at {quoted(address, longest=100)}"
        try:
            if not isinstance(address, str) or not address.strip():
                raise ValueError("that is not an address")
            get_address_host_port(address)  # a client that is given a malformed one hangs on exit
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"{self._name} cannot be reached ({error}). Start `dask scheduler` and give the "
                "cluster address that it prints, or leave the cluster out to use this machine."
            ) from None
        logging.getLogger("distributed.client").addFilter(_without_traceback)
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = -1, -float("inf")
        self._deadline = float("inf")  # the first worker is waited for without limit

    def room(self) -> int:
        if time.monotonic() - self._counted > 2:  # workers come and go
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, AttributeError):
                raise self._gone() from None
            if self._threads and not threads:
                progress.say("The cluster has no workers. Waiting for `dask worker` to join it.")
            self._threads, self._counted = threads, time.monotonic()
            if threads:
                self._deadline = self._counted + REPLACEMENT_SECONDS
            elif self._counted > self._deadline:
                raise InputError(
                    f"{self._name} has lost all its workers, perhaps to a job that runs out of "
                    "memory. Start workers again and repeat the command, which resumes from what "
                    "it saved in its output folder."
                )
        return max(1, self._threads)  # Dask would blame a waiting job too for its worker's death

    def submit(self, payload: bytes, job: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._gone()
        return self._executor.submit(_call, payload, job, parcel.build())

    def collect(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Lost()
        except CancelledError:
            raise self._gone() from None
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self._name} could not run the work ({type(error).__name__}: {error}). Install "
                "the same versions of Python and bayesinsp on it and on every worker."
            ) from error

    def close(self) -> None:
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(_without_traceback)

    def _gone(self) -> InputError:
        return InputError(
            f"{self._name} stopped answering. Start it again and repeat the command, which resumes "
            "from what it saved in its output folder."
        )


def _without_traceback(record: logging.LogRecord) -> bool:
    """Drop Dask's own account of a lost connection, which is reported as one plain error."""
    return not record.exc_info


def _call(payload: bytes, job: Any, build: str) -> Any:
    if build != parcel.build():
        raise InputError(
            f"A worker has bayesinsp {parcel.build()}, but this is {build}. Install the same on "
            "all, and start the workers again."
        )
    work, cores_each = parcel.unpacked(payload)
    return _quietly(work, job, cores_each)


def _quietly(work: Callable[[Any], Any], job: Any, cores_each: int) -> Any:
    """Run one job. Its result carries whatever there is to say."""
    with (
        progress.listening(None),
        cores.limited(cores_each),
        warnings.catch_warnings(action="ignore"),
    ):
        return work(job)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and end when it does, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
