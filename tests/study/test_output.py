import base64
import errno
import io
import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesinsp as bi
from bayesinsp.reporting import style
from bayesinsp.reporting.blocks import Plot
from bayesinsp.reporting.page import picture
from bayesinsp.study.examples import copy_example
from bayesinsp.study.output import publish
from bayesinsp.study.results import write_table


def text(content):
    return lambda path: path.write_text(content)


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name[0] != "."}


@pytest.fixture
def earlier(tmp_path):
    publish(tmp_path, {"a.csv": text("old"), "b.csv": text("old")}, {"run": 1})
    return visible(tmp_path)


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), bi.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_full_disk_or_an_interruption_leaves_earlier_results_whole(
    tmp_path, earlier, error, raised
):
    def fail(path):
        path.write_text("half")
        raise error

    with pytest.raises(raised):
        publish(tmp_path, {"a.csv": text("new"), "b.csv": fail}, {"run": 2})
    assert visible(tmp_path) == earlier
    assert len(list(tmp_path.iterdir())) == 3


def test_a_killed_run_leaves_earlier_results_whole(tmp_path, earlier):
    script = f"""
import os, pathlib, signal
from bayesinsp.study.output import publish
writers = {{"a.csv": lambda path: path.write_text("new")}}
writers["b.csv"] = lambda path: os.kill(os.getpid(), signal.SIGKILL)
publish(pathlib.Path({str(tmp_path)!r}), writers, {{}})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert visible(tmp_path) == earlier


def test_a_new_run_removes_only_what_the_last_one_wrote(tmp_path, earlier):
    (tmp_path / "mine.csv").write_text("mine")
    publish(tmp_path, {"a.csv": text("new")}, {"run": 2})
    assert sorted(visible(tmp_path)) == ["a.csv", "mine.csv", "results.json"]
    assert json.loads(visible(tmp_path)["results.json"])["run"] == 2


def test_a_result_never_replaces_an_input(tmp_path):
    (tmp_path / "life.csv").write_text("5\n6\n")
    with pytest.raises(bi.InputError, match="input of the study"):
        publish(tmp_path, {"life.csv": text("new")}, {}, inputs=[tmp_path / "life.csv"])
    assert visible(tmp_path) == {"life.csv": "5\n6\n"}


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    write_table(pd.DataFrame({"unit": ["=1+1", "A"], "value": [-1.5, 2.0]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["unit,value", "'=1+1,-1.5", "A,2.0"]


def test_a_file_that_is_open_elsewhere_leaves_earlier_results_whole(tmp_path, earlier, monkeypatch):
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == "b.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(bi.InputError, match=r"b\.csv .* open in another program"):
        publish(tmp_path, {name: text("new") for name in ("a.csv", "c.csv", "b.csv")}, {"run": 2})
    assert visible(tmp_path) == earlier


def test_an_example_leaves_no_file_on_a_full_disk(tmp_path, monkeypatch):
    def full(_):
        if len(list(tmp_path.iterdir())) > 1:
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bi.InputError, match="No space left"):
        copy_example("il86", tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_script_that_the_usual_font_lacks_is_never_drawn_as_boxes():
    def labelled(label):
        return picture(Plot("", lambda axes: axes.set_xlabel(label), (2, 1))).split(",")

    with warnings.catch_warnings(action="error"):
        axes = bi.plot(bi.Weibull(scale=1, shape=2), Figure().add_subplot(), time_unit="の")
        axes.figure.savefig(io.BytesIO())  # Matplotlib warns of a box; one of its fonts has this
    assert "png" in labelled("の")[0]
    kind, content = labelled("\U00030ede")  # in hardly any font, so it is left to the browser
    assert "png" in kind or "\U00030ede" in base64.b64decode(content).decode()
    assert ("png" in kind) == bool(style._font_with("\U00030ede"))
