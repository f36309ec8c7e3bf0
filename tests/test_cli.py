import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import bayesinsp as bi
from bayesinsp.cli import app
from bayesinsp.study.examples import titles

HOSTILE = "<script>alert(1)</script> [bold]$\\frac{$ \u001b[31m"


def cli(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def il86(tmp_path_factory):
    folder = tmp_path_factory.mktemp("il86")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        cli("example", "il86")
        return cli("run", "il86.toml", "--out", "out"), folder / "out"


def test_the_il86_example_runs_end_to_end(il86):
    run, out = il86
    assert run.exit_code == 0
    assert re.search(r"Inspect first at 2[56],\d00 flight hours", run.stdout)
    assert "5 units: 5 failures" in run.stderr
    results = bi.load_results(out)
    assert {path.name for path in out.iterdir()} == {"results.json", *results["files"]}
    assert {"report.html", "posterior.nc", "schedule.csv"} <= set(results["files"])
    bayes, pivotal, plugin = results["schedule"].values()
    for time, error, exact in zip(
        bayes["times"], bayes["times_error"], pivotal["times"], strict=True
    ):
        assert abs(time - exact) < 4.5 * error <= 4.5 * 0.005 * time
    assert plugin["posterior_reliability"][0] == pytest.approx(0.80, abs=0.01)


@pytest.mark.slow
def test_the_report_opens_offline_in_a_browser(il86, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    report = (il86[1] / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", report)
    # A copy, without the policy that forbids scripts, counts the pictures that were decoded.
    count = "document.title = [...document.images].filter(i => i.naturalWidth > 0).length"
    probe = re.sub(r"<meta http-equiv[^>]*>", "", report).replace(
        "<body>", f'<body onload="{count}">'
    )
    (tmp_path / "probe.html").write_text(probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/p"]
    pages = [
        subprocess.run(
            [*command, path.as_uri()], capture_output=True, text=True, timeout=120
        ).stdout
        for path in (il86[1] / "report.html", tmp_path / "probe.html")
    ]
    assert "Inspect first at" in pages[0]
    assert f"<title>{report.count('<img')}</title>" in pages[1]
    assert report.count("<img") >= 6


def test_a_saved_fit_plans_again_and_survives_a_failed_run(il86):
    _, out = il86
    before = (out / "results.json").read_text()
    study = out.parent / "il86.toml"
    assert cli("run", study, "--posterior", out / "posterior.nc").stdout == il86[0].stdout
    failed = cli("run", study, "--data", "missing.csv", "--out", out)
    assert failed.exit_code == 2
    assert failed.stderr.count("Error:") == 1
    assert "missing.csv" in failed.stderr
    assert (out / "results.json").read_text() == before


def test_too_few_draws_write_results_with_status_3(tmp_path):
    cli("example", "il86")
    study = tmp_path / "il86.toml"
    study.write_text(study.read_text().replace("seed = 1", "seed = 1\ndraws = 50"))
    run = cli("run", study)
    assert run.exit_code == 3
    assert "NOT TO BE TRUSTED" in run.stdout


def test_schedule_and_check_read_a_bare_column(tmp_path):
    (tmp_path / "lives.txt").write_text("5\n6.25\n7.5\n7.9\n8.1\n9+\n")
    assert cli("check", "lives.txt", "--as", "lifetimes").stdout.split()[-2:] == [
        "8.1,8.1,1",
        "9,,1",
    ]
    run = cli("schedule", "lives.txt", "--reliability", 0.8, "--count", 2, "--seed", 1)
    assert run.exit_code == 0
    assert "Inspect first at 5." in run.stdout


def test_example_overwrites_nothing(tmp_path):
    (tmp_path / "il86.csv").write_text("mine")
    assert cli("example", "il86").exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("name", titles())
def test_every_example_is_listed_and_loads_with_its_data(name):
    assert name in cli("example").stdout
    assert cli("example", name).exit_code == 0
    assert all(path.is_file() for path in bi.Study.load(f"{name}.toml").files)


def test_titles_and_units_stay_text(tmp_path):
    cli("example", "known_weibull")
    study = tmp_path / "known_weibull.toml"
    body = study.read_text().partition("[model]")[2]
    study.write_text(
        f"title = {json.dumps(HOSTILE)}\ntime_unit = {json.dumps(HOSTILE)}\n[model]{body}"
    )
    run = cli("run", study, "--out", "out")
    assert "[bold]" in run.stdout
    assert "\u001b" not in run.stdout
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in report
    assert "&lt;script&gt;" in report


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"pymc", "numpy"}),
        (["check", "il86.csv"], {"pymc", "nutpie", "matplotlib"}),
        (["run", "known_weibull.toml", "--out", "out"], {"pymc", "nutpie"}),
        (["run", "il86.toml", "--out", "out"], {"pymc", "arviz", "dask", "scipy.stats"}),
    ],
)
@pytest.mark.usefixtures("il86")  # which has compiled its model
def test_commands_import_only_what_they_need(arguments, absent):
    cli("example", "il86")
    cli("example", "known_weibull")
    command = [sys.executable, "-X", "importtime", "-m", "bayesinsp", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & absent


def test_every_public_name_exists_and_every_result_plots():
    assert all(getattr(bi, name) is not None for name in bi.__all__)
    fit = bi.fit(bi.LifetimeModel(), bi.datasets.il86(), seed=1)
    plan = bi.reliability_schedule(fit.law, reliability=0.9, count=3)
    for result in (fit, fit.law, plan, bi.predictive_life(fit.law)):
        axes = bi.plot(result, time_unit="hours")
        assert axes.lines
        assert axes.get_xlabel() == "Age (hours)"


def test_a_saved_detection_fit_is_used_again(tmp_path):
    cli("example", "detection_hit_miss")
    fitted = bi.Study.load("detection_hit_miss.toml").run()
    fitted.fit.save("curve.nc")
    study = tmp_path / "detection_hit_miss.toml"
    study.write_text(study.read_text().replace("seed = 1", "seed = 2"))
    assert bi.Study.load(study).run(posterior="curve.nc")["detection"] == fitted["detection"]
