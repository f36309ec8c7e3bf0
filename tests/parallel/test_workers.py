import os
import socket
import sys
import threading

import pytest

from bayesinsp import InputError
from bayesinsp.parallel import workers
from bayesinsp.parallel.workers import Lost, share_out


def dying_once(marker):
    """Return work whose process ends abruptly the first time that it meets job 3."""

    def work(job):
        if job == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return job * job, os.getpid()

    return work


def test_losing_a_local_worker_loses_nothing(tmp_path):
    results = list(share_out(dying_once(tmp_path / "died"), range(8), workers=2))
    assert (tmp_path / "died").exists()
    assert sorted((job, square) for job, (square, _) in results) == [(n, n * n) for n in range(8)]
    assert os.getpid() not in {process for _, (_, process) in results}


def test_a_job_that_always_kills_its_worker_is_reported_and_spares_the_others():
    results = dict(share_out(lambda job: os._exit(1) if job == 1 else job, range(4), workers=2))
    assert results == {0: 0, 1: Lost(), 2: 2, 3: 3}


def test_only_a_few_jobs_are_taken_ahead_of_the_results():
    jobs = iter(range(10**9))
    results = share_out(lambda job: job, jobs, workers=2)
    next(results)
    results.close()
    assert next(jobs) <= 4


def test_work_that_cannot_be_sent_is_refused_with_a_remedy():
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers=1"):
        list(share_out(lambda job: lock.locked(), range(2), workers=2))


def test_losing_a_dask_worker_loses_nothing(cluster, tmp_path):
    results = list(share_out(dying_once(tmp_path / "died"), range(12), workers=1, cluster=cluster))
    assert (tmp_path / "died").exists()
    assert sorted((job, square) for job, (square, _) in results) == [(n, n * n) for n in range(12)]
    assert os.getpid() not in {process for _, (_, process) in results}


def test_an_unreachable_cluster_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot be reached"):
            list(share_out(abs, range(2), workers=1, cluster=address))


@pytest.mark.parametrize("address", ["", "tpc://127.0.0.1:1", "127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_address_is_refused_before_any_client_is_made(address, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("a client was made"))
    with pytest.raises(InputError, match="cannot be reached"):
        list(share_out(abs, range(2), workers=1, cluster=address))


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[cluster\]"):
        list(share_out(abs, range(2), workers=1, cluster="unused"))
