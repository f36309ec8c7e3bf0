import os
import sys

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["COLUMNS"] = "100"  # tables wrap alike in every terminal

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_unnoticed_fall_back():
    """PyMC's sampler would give the right answers too, and so hide a fault in the compiled code."""
    yield
    known = getattr(sys.modules.get("bayesinsp.inference.compile.cache"), "_known", {})
    assert [found.notes for found in known.values() if found.code is None] == []


@pytest.fixture
def local_cluster():
    """A real Dask scheduler with two worker processes, on the loopback address."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
        silence_logs=50,
    ) as local:
        yield local


@pytest.fixture
def cluster(local_cluster):
    return local_cluster.scheduler_address
