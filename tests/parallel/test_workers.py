import os
import shutil
import socket
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp import InputError
from bayesinsp.laws import lifetime, standard
from bayesinsp.laws.growth_form import KINETICS, Kinetics
from bayesinsp.laws.scatter import RATES, Rate
from bayesinsp.parallel import parcel, workers
from bayesinsp.parallel.journal import fingerprint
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


@pytest.fixture
def registered(monkeypatch):
    """Add a family, a growth law and a rate, and return work that needs all three."""

    class Frechet(lifetime.LogLocationScale):
        family, likelihood = "frechet", "__main__:frechet_graph"
        domains, noise = bi.Weibull.domains, standard.LARGEST_EXTREME

    domains = dict(zip(("centre", "half"), RATES["lognormal"].domains.values(), strict=True))
    rate = Rate(domains, standard.NORMAL, lambda mean, sd: (mean, 2 * sd))
    monkeypatch.setitem(lifetime.FAMILIES, "frechet", Frechet)
    monkeypatch.setitem(KINETICS, "saturating", Kinetics(np.tanh, has_exponent=False))
    monkeypatch.setitem(RATES, "wide", rate)
    monkeypatch.setattr(sys.modules["__main__"], "frechet_graph", lambda: "graph", raising=False)

    def work(job):
        from bayesinsp.laws import scatter

        law = bi.GrowthLaw("saturating", critical_size=5, initial_size=0.1, centre=0, half=0.1)
        return (
            bi.LifetimeModel("frechet").free,
            float(bi.predictive_life(law).ages[0]),
            scatter.RATES["wide"].noise is standard.NORMAL,  # the pivots and minimax ask so
            sys.modules["__main__"].frechet_graph(),
        )

    return work


def test_what_the_user_registered_reaches_a_local_worker(registered):
    assert dict(share_out(registered, [0], workers=1, isolated=True)) == {0: registered(0)}


def test_a_lasting_worker_has_each_runs_registrations_and_no_others(
    registered, cluster, monkeypatch
):
    def families(job):
        return sorted(lifetime.FAMILIES)

    found = dict(share_out(registered, range(2), workers=1, cluster=cluster))
    assert found == dict.fromkeys(range(2), registered(0))
    monkeypatch.delitem(lifetime.FAMILIES, "frechet")
    found = dict(share_out(families, range(2), workers=1, cluster=cluster))
    assert found == dict.fromkeys(range(2), families(0))


def test_a_run_does_not_resume_after_a_registered_law_is_edited(monkeypatch):
    monkeypatch.setitem(KINETICS, "own", Kinetics(lambda sizes: sizes + 1))
    before = fingerprint("own")
    assert fingerprint("own") == before
    monkeypatch.setitem(KINETICS, "own", Kinetics(lambda sizes: sizes + 2))
    assert fingerprint("own") != before


def test_a_worker_with_other_source_under_the_same_version_is_refused(tmp_path, monkeypatch):
    copy = shutil.copytree(
        Path(bi.__file__).parent, tmp_path / "bayesinsp", ignore=shutil.ignore_patterns("*.pyc")
    )
    monkeypatch.setattr(parcel, "__file__", str(copy / "parallel" / "parcel.py"))
    assert parcel.build.__wrapped__() == parcel.build()
    (copy / "core" / "limits.py").write_text("# edited")
    monkeypatch.setattr(parcel, "build", parcel.build.__wrapped__)
    with pytest.raises(InputError, match=r"A worker has bayesinsp .*source.* Install the same"):
        list(share_out(abs, [0], workers=1, isolated=True))


@pytest.mark.slow
def test_a_fatal_job_is_retried_by_dask_alone(cluster, tmp_path):
    def work(job):
        if job == 1:
            (tmp_path / str(os.getpid())).touch()
            os._exit(1)
        return job

    results = dict(share_out(work, range(6), workers=1, cluster=cluster))
    assert results == {0: 0, 1: Lost(), 2: 2, 3: 3, 4: 4, 5: 5}
    assert len(list(tmp_path.iterdir())) == 4  # the first try, and Dask's allowed-failures of 3


@pytest.mark.slow
def test_a_cluster_that_loses_every_worker_for_good_does_not_hang(
    local_cluster, cluster, monkeypatch
):
    monkeypatch.setattr(workers, "REPLACEMENT_SECONDS", 1)
    results = share_out(lambda job: job, range(20), workers=1, cluster=cluster)
    next(results)
    for nanny in list(local_cluster.workers.values()):
        local_cluster.sync(nanny.close)
    with pytest.raises(InputError, match="has lost all its workers"):
        list(results)


def test_the_number_of_workers_keeps_within_a_containers_quota(monkeypatch):
    from loky.backend import context

    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda count: 1)
    assert workers.worker_count(None) == workers.worker_count(8) == 1
