"""The opening summary, and slips of units."""

import math

import pytest

import bayesinsp as bi

RATE = math.exp(-8.5885)
CRACK = {
    "kind": "growth",
    "law": "exponential",
    "critical_size": 102,
    "known": {"log_rate_mean": -8.5885, "log_rate_sd": 0.346, "initial_size": 0.286},
}
LIVES = {"kind": "lifetime", "known": {"scale": 9000, "shape": 4}}


def paris(log10_c, critical_size=20.0, **top):
    known = {"exponent": 3, "log10_c_mean": log10_c, "log10_c_sd": 0.1}
    model = {"kind": "growth", "law": "paris", "critical_size": critical_size, "geometry": 1.12}
    model |= {"known": known | {"initial_size": critical_size / 20}, "load": {"stress_range": 50}}
    return {"model": model, **top}


def threshold(size):
    return {"model": CRACK, "detection": {"kind": "threshold", "size": size}}


def schedule(horizon):
    return {"model": LIVES, "schedule": {"reliability": 1e-30, "horizon": horizon}}


def findings(time):
    records = [{"unit": 1, "time": time, "result": "clear"}]
    return {"model": LIVES, "findings": {"records": records, "reliability": 0.9}}


def run(content, folder="."):
    return bi.Study.from_dict(content, folder=folder).run()


def test_the_overview_matches_the_closed_forms_and_opens_the_report():
    results = run(threshold(20) | {"time_unit": "flights"})
    seen = results["overview"]
    assert seen["median_life"] == pytest.approx(math.log(102 / 0.286) / RATE, rel=1e-4)
    assert seen["detectable_to_critical"] == pytest.approx(math.log(102 / 20) / RATE, rel=1e-6)
    assert "8,750 flights before it is critical" in " ".join(repr(results).split())
    assert not results["diagnostics"]["warnings"]


def test_the_overview_gives_the_stress_intensity_at_both_ends():
    results = run(paris(-12.5))
    ends = [results["overview"][f"{end}_intensity"] for end in ("initial", "final")]
    assert ends == pytest.approx([1.12 * 50 * math.sqrt(math.pi * a) for a in (1, 20)], rel=1e-6)
    assert not results["diagnostics"]["warnings"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (threshold(200), "not under the critical size"),
        (threshold(0.02), "far under the initial size"),
        (schedule(8), "all but impossible"),
        (schedule(80_000), "Failure is certain"),
        (findings(4.2), "orders of magnitude"),
        (paris(-11), "look like metres"),
        (paris(-12.5, 0.02, size_unit="m"), "look like millimetres"),
    ],
)
def test_numbers_that_cannot_be_meant_draw_a_warning(content, words):
    assert sum(words in line for line in run(content)["diagnostics"]["warnings"]) == 1


@pytest.mark.parametrize("content", [schedule(8_000), findings(500), paris(-11, 0.02)])
def test_plausible_numbers_draw_none(content):
    assert not run(content)["diagnostics"]["warnings"]


@pytest.mark.parametrize(
    ("top", "tests", "message"),
    [
        ({"time_unit": "flights"}, "life", 'is in hours, but time_unit is "flights"'),
        ({"time_unit": "thousands of hours"}, "life", "is in hours, but time_unit"),
        ({}, "life (cycles)", r"is in (hours|cycles), but .*csv is in (cycles|hours)"),
        ({}, "life\n[kilocycles]", "is in 1,000 cycles"),
    ],
)
def test_a_heading_in_another_unit_is_refused_before_any_fit(tmp_path, top, tests, message):
    (tmp_path / "tests.csv").write_text(f"{tests}\n5\n7\n9\n")
    (tmp_path / "fleet.csv").write_text("unit,Flight hours,result\nA,4,clear\n")
    content = {"model": {"kind": "lifetime"}, "data": {"file": "tests.csv"}}
    with pytest.raises(bi.InputError, match=message):
        run(content | top | {"findings": {"file": "fleet.csv"}}, tmp_path)


def test_a_long_dotted_key_is_refused_at_once_but_dots_in_text_are_not_keys(tmp_path):
    dots = "a." * 40_000
    (path := tmp_path / "study.toml").write_text(f'title = "{dots}" # {dots}\n"b". {dots}c = 1\n')
    with pytest.raises(bi.InputError, match=r"line 2: 40,002 parts .* limit of 16"):
        bi.Study.load(path)


@pytest.mark.parametrize(("time", "life"), [(8, None), (2, 24)])
def test_early_findings_are_no_slip_where_lives_scatter_widely(time, life):
    content = findings(time)
    # The median is 2,200, and 0.5% have failed by 28.
    known = {"log_mean": math.log(2_200), "log_sd": 1.7}
    content["model"] = {"kind": "lifetime", "family": "lognormal", "known": known}
    content["findings"] |= {"service_life": life} if life else {}
    assert not any("same units" in line for line in run(content)["diagnostics"]["warnings"])


def test_a_slip_in_the_findings_quotes_the_median_life():
    (line,) = run(findings(4.2))["diagnostics"]["warnings"]
    assert f"about {round(9000 * math.log(2) ** 0.25, -2):,.0f}." in line
