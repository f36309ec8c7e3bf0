import tomllib

import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp.study.examples import FOLDER, copy_example

BLOCK = {"ranges": [120, 70], "counts": [1, 20], "ratios": [-0.3, 0.1]}
PARIS = {
    "kind": "growth",
    "law": "paris",
    "critical_size": 30,
    "geometry": 1.12,
    "known": {"exponent": 3, "log10_c_mean": -12.3, "log10_c_sd": 0.1, "initial_size": 1},
    "load": {"spectrum": BLOCK, "walker_exponent": 0.6},
}
STAGED = {"law": "two_stage", "preset": "bs7910_air_high_ratio", "known": {"initial_size": 1}}


def run(folder=".", top=None, **changes):
    return bi.Study.from_dict({"model": PARIS | changes, **(top or {})}, folder=folder).run()


def test_files_of_a_spectrum_and_a_geometry_give_the_closed_form(tmp_path):
    (tmp_path / "block.csv").write_text("Stress range (MPa),Cycles,R\n120,1,-0.3\n70,20,0.1\n")
    (tmp_path / "y.csv").write_text("a (mm),Y\n0,1.12\n30,1.12\n")
    load = {"spectrum": {"file": "block.csv"}, "walker_exponent": 0.6, "blocks_per_time": 2}
    results = run(tmp_path, load=load, geometry={"file": "y.csv"})
    cubes = 2 * ((120 / 1.3) ** 3 + 20 * (70 / 0.9**0.4) ** 3)
    life = 2 * (1 - 30**-0.5) / (10**-12.3 * cubes * (1.12 * np.sqrt(np.pi)) ** 3)
    assert results["life"]["known"]["p50"] == pytest.approx(life, rel=1e-5)
    said = [line for chapter in results.report.chapters for line in chapter.assumptions]
    assert any("order of the loads" in line for line in said)
    with pytest.raises(bi.InputError, match=r"holds from .* to 30"):
        run(tmp_path, geometry={"file": "y.csv"}, critical_size=31)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("range,count\n120,1\n70,-20\n", "row 3: the count is -20"),
        ("amplitude,count\n120,1\n70,20\n", '"amplitude" is not a range'),
        ("range,mean,count\n120,10,1\n70,20,20\n", '"mean" may be the ratio'),
    ],
)
def test_a_doubtful_spectrum_file_is_refused(tmp_path, text, message):
    (tmp_path / "block.csv").write_text(text)
    with pytest.raises(bi.InputError, match=message):
        run(tmp_path, load={"spectrum": {"file": "block.csv"}})


def test_a_threshold_that_no_cycle_passes_and_a_table_that_is_left_are_warned_of():
    (warning,) = run(load=PARIS["load"] | {"threshold": 9_000})["diagnostics"]["warnings"]
    assert "No cycle passes the threshold" in warning
    known = {"log_rate_mean": 0, "log_rate_sd": 0.2, "initial_size": 1}
    rates = {"delta_k": [400, 2_500], "rates": [1e-4, 0.05]}
    (warning,) = run(law="table", known=known, rates=rates)["diagnostics"]["warnings"]
    assert "outside the table of rates" in warning


def test_a_preset_says_where_it_is_from_and_needs_millimetres():
    corroding = STAGED | {"preset": "bs7910_free_corrosion_low_ratio"}
    (warning,) = run(top={"size_unit": "mm"}, **corroding)["diagnostics"]["warnings"]
    assert "second-hand" in warning
    with pytest.raises(bi.InputError, match="Give sizes in mm"):
        run(top={"size_unit": "inches"}, **STAGED)


def test_beside_tests_a_preset_is_a_prior():
    content = {"model": PARIS | STAGED, "data": {"file": "rates.csv"}}
    study = bi.Study.from_dict(content)
    model = study.model.specification(study.data, study.folder)
    assert set(model.free) == {f"{p}log10_c_{k}" for p in ("", "lower_") for k in ("mean", "sd")}
    assert model.priors["log10_c_mean"].quantile(0.5) == pytest.approx(np.log10(5.86e-13), abs=1e-4)


def test_the_airframe_example_plans_for_a_known_flaw_and_writes_its_curve(tmp_path):
    assert len(copy_example("airframe_risk", tmp_path)) == 3
    content = tomllib.loads((FOLDER / "airframe_risk.toml").read_text(encoding="utf-8"))
    del content["data"]
    content["model"]["known"]["initial_scale"] = 8e-4
    results = bi.Study.from_dict(content, folder=tmp_path).run()
    risk = results["risk"]["known"]
    assert risk["meets_limit"] is True
    assert risk["hazard"][: len(risk["times"])] == pytest.approx([1e-7] * 2, rel=0.01)
    assert next(iter(risk["importances"])) == "initial_size"
    assert results.tables["risk_curve"]["hazard"].max() == pytest.approx(risk["peak_hazard"])
    assert not results["diagnostics"]["warnings"]
    assert bi.plot(results.plans["risk"]["known"]).get_yscale() == "log"
