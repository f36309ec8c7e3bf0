import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesinsp as bi
from bayesinsp.core.errors import InputError
from bayesinsp.reporting.blocks import Panels, Plot

LIVES = [5, 6.25, 7.5, 7.9, 8.1]
FIRST = [(unit, 2.5, "clear") for unit in "ABCDE"]
SECOND = [("A", 3.25, "crack"), *((unit, 3.25, "clear") for unit in "BCDE")]
GROWTH = {
    "kind": "growth",
    "law": "exponential",
    "critical_size": 102,
    "known": {"log_rate_sd": 0.346, "initial_size": 0.286},
}


def study(rows, lives=LIVES, findings=(), **tables):
    records = [dict(zip(("unit", "time", "result", "size"), row, strict=False)) for row in rows]
    content = {
        "data": {"failures": lives},
        "model": {"kind": "lifetime", "prior": "reference"},
        "sampler": {"seed": 1, "draws": 4_000},
        "schedule": {"reliability": 0.9, "fleet_size": 5, "count": 3},
        "findings": {"records": records, **dict(findings)},
    } | tables
    return bi.Study.from_dict({key: table for key, table in content.items() if table})


def draw_everything(results, title):
    (chapter,) = [chapter for chapter in results.chapters if chapter.title == title]
    pictures = [block for block in chapter.blocks if isinstance(block, Plot | Panels)]
    for block in pictures:
        figure = Figure(layout="constrained")
        block.draw(figure if isinstance(block, Panels) else figure.add_subplot())
    return len(pictures)


@pytest.fixture(scope="module")
def once():
    return study(FIRST + SECOND).run()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "posterior.nc"
    study(FIRST).run().fit.save(path)
    return path


def test_findings_join_the_tests_for_every_section(once):
    lower, upper = [*LIVES, 2.5, *[3.25] * 4], [*LIVES, 3.25, *[np.inf] * 4]
    estimate = bi.baselines.maximum_likelihood(bi.Lifetimes(lower, upper), "weibull")
    wanted = bi.reliability_schedule(estimate, reliability=0.9, fleet_size=5, count=3)
    assert once["schedule"]["plugin"]["times"] == pytest.approx(wanted.times, rel=1e-5)
    found = once["findings"]["bayes"]
    assert (found["reliability"], found["in_service"]) == (0.9, 4)
    assert found["next_interval"] < found["before"]["next_interval"]
    assert not found["agreement"]["contradicts"]


def test_the_report_shows_the_plan_before_and_after(once):
    assert draw_everything(once, "Units in service") == 2
    assert "First inspections of a new fleet" in repr(once)
    table = once.tables["findings"]
    assert isinstance(table, pd.DataFrame)
    assert table[["rank", "unit", "status"]].to_numpy().tolist()[0] == [1, "A", "cracked"]


def test_running_again_from_the_last_posterior_counts_no_record_twice(once, saved):
    again, wanted = study(FIRST + SECOND).run(posterior=saved), once["posterior"]["shape"]
    found = again["posterior"]["shape"]
    error = np.hypot(found["mean_error"], wanted["mean_error"])
    assert abs(found["mean"] - wanted["mean"]) < 4 * error
    assert again.fit.data.sha256 == once.fit.data.sha256


def test_a_saved_fit_of_other_tests_or_another_model_is_refused(saved):
    with pytest.raises(InputError, match="other data"):
        study(FIRST, lives=LIVES[1:]).run(posterior=saved)
    with pytest.raises(InputError, match="family"):
        study(FIRST, model={"kind": "lifetime", "family": "gamma"}).run(posterior=saved)


def test_a_crack_far_earlier_than_predicted_puts_the_model_in_doubt():
    results = study([("A", 0.2, "crack"), ("B", 0.2, "clear")], schedule=None).run()
    assert any('early as that of unit "A"' in line for line in results["diagnostics"]["warnings"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("A", 1, "clear"), ("A", 1, "crack")], "rows 1 and 2.*contradictory"),
        (
            [("A", 1, "failed"), ("B", 1, "clear"), ("A", 2, "clear")],
            "rows 1 and 3.*after it failed",
        ),
        ([("A", 1, "clear"), ("A", 2, "crack", 200)], "row 2.*critical size"),
        ([("A", 1, "fine")], "row 1.*unknown"),
    ],
)
def test_bad_records_are_refused_before_anything_is_fitted(rows, message):
    with pytest.raises(InputError, match=message):
        study(rows, data={"log_rates": [-8.6]}, model=GROWTH).run()


def test_growth_plug_in_maximises_the_likelihood_of_tests_and_findings():
    failed = [("A", np.log(102 / 0.286) / np.exp(-8.2), "failed"), ("B", 100, "clear")]
    results = study(
        failed,
        data={"log_rates": [-8.6]},
        model=GROWTH,
        detection={"kind": "threshold", "size": 20},
        fleet={"service_life": 40_000, "max_failure_probability": 0.02},
        schedule=None,
    ).run()
    assert results["mle"]["log_rate_mean"] == pytest.approx(-8.4, abs=1e-3)
    found = results["findings"]["bayes"]
    assert (found["reliability"], found["service_life"]) == (0.98, 40_000)


def test_more_tests_are_valued_for_the_plan_in_the_study():
    testing = {"extra": [5], "replications": 32}
    results = study(FIRST, testing=testing, model={"kind": "lifetime", "known": {"shape": 4}}).run()
    after = results["testing"]["bayes"]["5"]
    assert after["expected_inspections"] == pytest.approx(10)  # an endless schedule at 0.9
    assert "expected_saving" not in after
    assert draw_everything(results, "The value of more tests") == 1


def test_more_tests_need_a_plan_and_something_to_learn():
    with pytest.raises(InputError, match=r"Add \[fleet\] or"):
        study(FIRST, testing={"extra": [1]}, schedule=None).run()
    known = {"kind": "lifetime", "known": {"scale": 7, "shape": 4}}
    with pytest.raises(InputError, match="teach nothing"):
        study(FIRST, testing={"extra": [1]}, model=known).run()


def test_a_saved_fit_with_a_repair_that_the_study_lacks_is_refused(tmp_path):
    tables = {"data": {"log_rates": [-8.7, -8.5]}, "model": GROWTH, "schedule": None}
    tables |= {"detection": {"kind": "threshold", "size": 10}, "sampler": {"draws": 500, "seed": 1}}
    rows, limit = [("A", 18_000, "clear")], {"reliability": 0.99}
    repaired = study(rows, findings=limit, repair={"initial_size": 5}, **tables)
    repaired.run().fit.save(path := tmp_path / "posterior.nc")
    with pytest.raises(InputError, match=r"repair is .* there and null here"):
        study(rows, findings=limit, **tables).run(posterior=path)


@pytest.mark.parametrize(
    ("lives", "basis"), [(LIVES, "the tests"), (None, "the law as stated")], ids=["tests", "none"]
)
def test_findings_contradict_tests_only_if_there_are_some(lives, basis):
    model = {"kind": "lifetime", "known": {"shape": 4}, "priors": {"scale": {"between": [6, 9]}}}
    tables = {"model": model} | ({} if lives else {"data": None})
    warnings = study([("A", 0.5, "failed")], **tables).run()["diagnostics"]["warnings"]
    assert sum(f"contradict {basis}:" in line for line in warnings) == 1
