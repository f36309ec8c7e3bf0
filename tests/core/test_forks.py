import os
import signal
import sys
import time
import warnings
from multiprocessing import active_children

import pytest

from bayesinsp.core import forks, process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux makes copies")
HOME = os.getpid()


@pytest.fixture(autouse=True)
def _as_the_command(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr(process, "_tuned", True)
    before = active_children()
    yield
    assert set(active_children()) <= set(before)


def places(item):
    return item, os.getpid() == HOME


def test_copies_do_the_work_in_order_but_never_in_another_programs_process(monkeypatch):
    assert forks.each("", places, range(9)) == [(item, False) for item in range(9)]
    monkeypatch.setattr(process, "_tuned", False)
    assert forks.each("", places, range(9)) == [(item, True) for item in range(9)]


@pytest.mark.parametrize(
    "mishap", [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: time.sleep(600)]
)
def test_a_job_whose_copy_dies_or_stalls_is_done_here(mishap, monkeypatch):
    monkeypatch.setattr(forks, "PATIENCE", 0.5)

    def work(item):
        if item == 2 and os.getpid() != HOME:
            mishap()
        return item**2

    assert forks.each("", work, range(5)) == [0, 1, 4, 9, 16]


def test_errors_and_warnings_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        forks.each("", lambda item: 1 / item, [1, 0, 2])
    with pytest.warns(UserWarning, match="odd"):
        forks.each("", lambda item: item % 2 and warnings.warn("odd", stacklevel=1), range(3))


def test_a_job_runs_in_a_copy_meanwhile_and_is_done_here_if_that_fails(tmp_path, monkeypatch):
    with forks.meanwhile(lambda: places((tmp_path / "begun").touch())) as outcome:
        deadline = time.monotonic() + 60
        while not (tmp_path / "begun").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert outcome() == (None, False)
    with forks.meanwhile(lambda: 1 / (os.getpid() == HOME)) as outcome:
        assert outcome() == 1
    monkeypatch.setattr(forks, "PATIENCE", 0.1)
    with forks.meanwhile(lambda: os.getpid() == HOME or time.sleep(600)) as outcome:
        assert outcome() is True


def test_a_job_that_ends_meanwhile_takes_none_from_other_copies():
    def slowly(item):
        time.sleep(0.05)
        return places(item)

    with forks.meanwhile(lambda: time.sleep(0.2)):
        assert forks.each("", slowly, range(20)) == [(item, False) for item in range(20)]
