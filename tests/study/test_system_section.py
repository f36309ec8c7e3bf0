import tomllib
from pathlib import Path

import numpy as np
import pytest

import bayesinsp as bi

STUDY = """
[model]
kind = "growth"
law = "exponential"
critical_size = 25
known = { initial_size = 0.1, log_rate_mean = -1.7, log_rate_sd = 0.3 }

[detection]
kind = "exponential"
mean_size = 2

[sampler]
seed = 1

[system]
details = 3
needed = 2
service_life = 24
step = 6
inspection_cost = 1
repair_cost = 10
failure_cost = 5000
"""
KIND = {"name": "leg", "details": 3}


def study(records=(), **system):
    content = tomllib.loads(STUDY)
    content["system"] = {k: v for k, v in (content["system"] | system).items() if v is not None}
    if records:
        rows = [dict(zip(("unit", "time", "result"), row, strict=True)) for row in records]
        content["findings"] = {"records": rows}
    return bi.Study.from_dict(content)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"needed": 4}, "needed is 4, but there are 3 details"),
        ({"correlation": {"rate": 1.2}}, "correlation.rate is 1.2"),
        ({"correlation": {"stress": -0.1}}, "correlation.stress is -0.1"),
        ({"details": 1001}, "over the limit of 1,000"),
        ({"step": 0.01}, "over the limit of 240"),
        ({"step": 24}, "leaves no decision"),
        ({"details": None}, "details is missing"),
        ({"repair_cost": None}, "repair_cost is missing"),
        ({"names": ["a", "a", "b"]}, "used twice"),
        ({"kinds": [KIND | {"details": 2}]}, "the kinds hold 2"),
        ({"kinds": [KIND | {"group": "legs"}]}, "not in groups"),
        ({"kinds": [KIND], "groups": {"legs": 1}}, "groups.legs is 1, but there are 0"),
        ({"kinds": [KIND | {"severity": 2.0}]}, "severity scales the stress"),
        ({"kinds": [KIND | {"model": {"initial": "exponential"}}]}, 'kind "leg"'),
        ({"kinds": [KIND | {"detection": {"kind": "hit_miss", "file": "x.csv"}}]}, "stated curve"),
        ({"records": [(n, 6, "clear") for n in "abcd"]}, "4 units, but the structure has 3"),
        ({"records": [(n, 20, "failed") for n in "ab"]}, "the structure has failed"),
        ({"records": [("a", 24, "clear")]}, "nothing is left of service_life"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, message):
    with pytest.raises(bi.InputError, match=message):
        study(**keys).run()


@pytest.mark.slow
def test_a_kinds_own_model_changes_only_its_details():
    kinds = [KIND | {"details": 1}, {"name": "b", "details": 2, "model": {"critical_size": 10.0}}]
    none = study(kinds=kinds, needed=None).run()["system"]["known"]["none"]
    known = tomllib.loads(STUDY)["model"]["known"]
    laws = [bi.GrowthLaw("exponential", critical_size=size, **known) for size in (25, 10, 10)]
    wanted = 1 - np.prod([law.survival(24) for law in laws])
    assert abs(none["failure_probability"] - wanted) < 5 * none["failure_probability_error"]


def test_findings_say_what_to_do_next_and_lead_the_report(tmp_path):
    results = study([("a", 12, "failed"), ("b", 12, "clear")]).run()
    advice = results.to_dict()["system"]["known"]["next"]
    assert (advice["time"], advice["repair"][0]) == (18, "a")
    risks = [advice["details"][name]["failure_probability"] for name in ("a", "1", "b")]
    assert risks == sorted(risks, reverse=True)
    assert risks[0] == pytest.approx(1)
    assert advice["details"]["b"]["criticality"] == pytest.approx(1)
    assert results.report.headlines[0].startswith("Repair a now")
    assert bi.plot(results.plans["system"]["known"]).get_ylabel() == "Detail"


def test_findings_on_other_structures_give_no_advice_and_a_warning():
    results = study([("z", 12, "clear")], names=["a", "b", "c"]).run()
    assert "next" not in results["system"]["known"]
    assert any("does not name" in line for line in results["diagnostics"]["warnings"])


@pytest.mark.slow
def test_the_jacket_example_writes_its_plan(tmp_path):
    example = Path(__file__).parents[2] / "models" / "jacket.toml"
    results = bi.Study.load(example).run(out=tmp_path)
    assert results.trusted
    assert results["system"]["known"]["next"]["repair"] == ["brace 1"]
    assert "brace 1" in (tmp_path / "system_next.csv").read_text()


@pytest.mark.slow
def test_a_cluster_gives_the_same_figures(cluster):
    one = study(correlation={"rate": 0.9}, failure_cost=1e6)
    assert one.run(cluster=cluster)["system"] == one.run(workers=1)["system"]
