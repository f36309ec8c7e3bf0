import json
import math

import pytest

import bayesinsp as bi
from bayesinsp.study.influence import Influence

PRIORS = """
[model]
kind = "lifetime"
priors = { scale = { between = [50000, 100000] }, shape = { between = [2, 6] } }
[sampler]
seed = 1
[schedule]
reliability = 0.95
count = 3
"""


def run(text, folder, **options):
    (folder / "study.toml").write_text(text)
    bi.Study.load(folder / "study.toml").run(out=folder / "out", **options)
    results = json.loads((folder / "out" / "results.json").read_text())
    return results, (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_a_study_without_data_plans_from_its_priors_and_says_so(tmp_path):
    results, report = run(PRIORS, tmp_path)
    assert results["schedule"]["bayes"]["times"] == pytest.approx([26951, 34068, 38906], rel=0.02)
    assert results["diagnostics"]["trusted"]
    assert "rests on the priors alone" in results["diagnostics"]["warnings"][0]
    assert "rests on the priors alone" in report
    assert results["skipped"]["schedule"]["plugin"] == "There are no tests to estimate from."


def test_a_study_without_data_names_a_prior_that_it_lacks(tmp_path):
    with pytest.raises(bi.InputError, match=r"no \[data\].*model\.priors\.scale"):
        run(PRIORS.replace("scale = { between = [50000, 100000] }, ", ""), tmp_path)


def test_the_report_checks_predictions_and_says_when_a_prior_drives_the_plan(tmp_path):
    text = PRIORS.replace("[2, 6]", "[1, 3]") + "[data]\nfailures = [68e3, 70e3, 71e3, 74e3]"
    results, report = run(text, tmp_path)
    assert results["diagnostics"]["prior_influence"]["shape"] < -0.1
    assert results["diagnostics"]["warnings"][0].startswith("The prior on shape drives the plan")
    assert "Posterior predictive check" in report


def test_power_scaling_foretells_a_refit_under_a_heavier_prior():
    def fit(weight):
        shape = {"distribution": "LogNormal", "mu": 0.7, "sigma": 0.3 / math.sqrt(weight)}
        model = bi.LifetimeModel(priors={"shape": shape})
        return bi.fit(model, bi.datasets.il86(), seed=1, draws=20_000)

    light, heavy = (bi.predictive_life(fit(2**power).law, [0.01]).ages[0] for power in (-0.5, 0.5))
    assert Influence.of(fit(1)).shifts["shape"] == pytest.approx(math.log(heavy / light), abs=0.04)


def test_a_weak_prior_does_not_drive_a_plan_from_many_tests():
    lives = [100 * (-math.log(1 - (rank + 0.5) / 30)) ** 0.25 for rank in range(30)]
    influence = Influence.of(bi.fit(bi.LifetimeModel(), lives, seed=1))
    assert influence.sentence.startswith("No prior drives the plan")
    assert not influence.drives
