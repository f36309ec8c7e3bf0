from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesinsp as bi
from bayesinsp.study import batch
from bayesinsp.study.batch import folder_names, run_all

STUDY = """
data = {{ file = "lives.csv" }}
model = {{ kind = "lifetime", family = "exponential", known = {{ scale = {scale} }} }}
schedule = {{ reliability = 0.5, count = 1 }}
"""


def write(folder, scale):
    folder.mkdir(exist_ok=True)
    (folder / "lives.csv").write_text("life\n5\n7\n")
    (folder / "rib.toml").write_text(STUDY.format(scale=scale))
    return folder / "rib.toml"


def first_time(folder):
    return bi.load_results(folder)["schedule"]["known"]["times"][0] / 0.69314718056


@pytest.fixture
def ran(monkeypatch):
    """Run the studies in this process, and list the folder of each that is run."""
    folders, run = [], bi.Study.run

    def listed(study, **options):
        folders.append(study.folder.name)
        if study.folder.name == "faulty":
            raise ZeroDivisionError("a fault")
        return run(study, **options)

    monkeypatch.setattr(bi.Study, "run", listed)
    monkeypatch.setattr(batch, "share_out", lambda work, jobs, **_: ((j, work(j)) for j in jobs))
    monkeypatch.setattr("bayesinsp.reporting.page.picture", lambda block: "")
    return folders


def test_bad_studies_do_not_stop_the_others(tmp_path, ran):
    paths = [write(tmp_path / name, x) for name, x in [("faulty", 1), ("bad", -1), ("good", 3)]]
    ended = {f.path.parent.name: f for f in run_all([tmp_path / "a/b", *paths], tmp_path / "out")}
    assert {name: f.status for name, f in ended.items()} == {
        "a": 2,
        "faulty": 2,
        "bad": 2,
        "good": 0,
    }
    assert all(str(f.path) in f.text for f in ended.values())
    assert first_time(tmp_path / "out/good-rib") == pytest.approx(3)


@pytest.mark.parametrize("changed", ["wing/rib.toml", "wing/lives.csv", "out/wing-rib/report.html"])
def test_only_a_study_whose_files_changed_is_run_again(tmp_path, ran, changed):
    paths = [write(tmp_path / "wing", 2), write(tmp_path / "tail", 3)]
    before = set(run_all(paths, tmp_path / "out"))
    assert set(run_all(paths, tmp_path / "out")) == before
    assert ran == ["wing", "tail"]
    with (tmp_path / changed).open("a") as file:
        file.write("9\n" if changed.endswith("csv") else "# changed\n")
    assert [finished.status for finished in run_all(paths, tmp_path / "out")] == [0, 0]
    assert ran == ["wing", "tail", "wing"]


@given(st.lists(st.from_regex(r"([ab]/){0,2}[aA](-a)?\.(toml|txt)", fullmatch=True), unique=True))
def test_no_two_studies_share_a_folder(texts):
    names = folder_names([Path(text) for text in texts * 2])
    assert len({name.casefold() for name in names.values()}) == len(texts)


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_workers_write_each_study_into_its_own_folder(tmp_path, monkeypatch, request, on_cluster):
    address = request.getfixturevalue("cluster") if on_cluster else None
    monkeypatch.chdir(tmp_path)  # after the cluster has started, so its workers stand elsewhere
    paths = [write(Path("wing"), 2), write(Path("tail"), 3)]
    assert [f.status for f in run_all(paths, Path("out"), cluster=address)] == [0, 0]
    assert first_time(Path("out/wing-rib")) == pytest.approx(2)
    assert first_time(Path("out/tail-rib")) == pytest.approx(3)
