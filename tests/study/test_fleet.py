from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from bayesinsp.baselines.minimax.rule import approval_test
from bayesinsp.core.errors import InputError
from bayesinsp.planning.fleet import FleetPlanner, fleet_chain
from bayesinsp.reporting.blocks import Panels, Plot
from bayesinsp.reporting.dispatch import plot
from bayesinsp.study.study import Study
from tests.planning.fleet.aircraft import LIFE, MEAN, SCATTER, SPAN, THRESHOLD, aircraft

MODELS = Path(__file__).parents[2] / "models"
KNOWN = {"log_rate_mean": MEAN, "log_rate_sd": SCATTER, "initial_size": 0.286}


def run(fleet, **tables):
    content = {
        "model": {"kind": "growth", "law": "exponential", "critical_size": 102, "known": KNOWN},
        "detection": {"kind": "threshold", "size": 20},
        "fleet": {"service_life": LIFE, **fleet},
    }
    return Study.from_dict({k: v for k, v in (content | tables).items() if v}).run()


def chapter_of(results):
    """Return the fleet's chapter, once each of its pictures has been drawn."""
    chapter = next(c for c in results.chapters if c.title.startswith("Fleet"))
    for block in chapter.blocks:
        if isinstance(block, Plot | Panels):
            figure = Figure()
            block.draw(figure.subplots() if isinstance(block, Plot) else figure)
            assert all(axes.lines or axes.texts for axes in figure.axes)
    return chapter


def test_a_known_law_gives_the_papers_plan_and_says_why_minimax_is_absent():
    results = run({"max_failure_rate": 1e-6, "minimax": {"redesign_below": 12_000}})
    plan = results["fleet"]["known"]
    assert plan["inspections"] == 6
    assert plan["by_inspections"]["2"]["failure_probability"] == pytest.approx(0.338, abs=5e-4)
    assert plan["by_inspections"]["6"]["times"] == plan["times"]
    assert "known" in results["skipped"]["fleet"]["minimax"]
    assert "6 inspections, one every 5,714" in chapter_of(results).headline


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_the_redesign_rule_applies_where_minimax_does_not(factor):
    rule = {"redesign_below": factor * SPAN / np.exp(MEAN)}
    results = run({"max_failure_rate": 1e-6, "minimax": rule})
    assert results["fleet"]["known"]["redesign"] is (factor > 1)
    assert any("approval" in note for note in results["diagnostics"]["warnings"]) is (factor > 1)


def test_an_unreachable_limit_leads_the_report():
    results = run({"max_failure_probability": 1e-3, "first": 20_000})
    early = stats.lognorm(SCATTER, scale=SPAN / np.exp(MEAN)).cdf(20_000)
    assert results["fleet"]["known"]["meets_limit"] is False
    assert results["fleet"]["known"]["limit_ratio"] == pytest.approx(early / 1e-3, rel=0.01)
    assert chapter_of(results).headline.startswith("No programme of up to 50 inspections")


def test_a_fleet_in_which_every_unit_fails_does_not_meet_a_limit_on_the_rate():
    """The papers' rate is only one over the interval there, however early the units fail."""
    model = {"kind": "growth", "law": "exponential", "critical_size": 102}
    model["known"] = KNOWN | {"log_rate_mean": MEAN + 4}
    plan = run({"times": [], "max_failure_rate": 1e-4}, model=model)["fleet"]["known"]
    life = stats.lognorm(SCATTER, scale=SPAN / np.exp(MEAN + 4)).mean()
    assert plan["failure_rate"] == pytest.approx(1 / LIFE)
    assert plan["served_failure_rate"] == pytest.approx(1 / life, rel=1e-3)
    assert plan["meets_limit"] is False


def test_given_times_are_judged_against_the_limit():
    headline = chapter_of(run({"times": [], "max_hazard": 1e-7})).headline
    assert headline.startswith("The limit is not met. With no inspection")


@pytest.mark.parametrize(
    ("fleet", "tables", "words"),
    [
        ({}, {}, "nothing to plan for"),
        ({"times": [LIFE + 1]}, {}, "before service_life"),
        ({"inspections": 2, "minimax": {}}, {}, "minimax keeps a limit"),
        ({"inspections": 2}, {"detection": None}, r"\[detection\]"),
        ({"inspections": 2, "rewards": {"failure_cost": -1}}, {}, "failure_cost"),
    ],
)
def test_a_bad_section_is_refused(fleet, tables, words):
    with pytest.raises(InputError, match=words):
        run(fleet, **tables)


def test_each_result_plots_its_own_figures():
    planner = FleetPlanner(service_life=LIFE, max_failure_rate=1e-6)
    chain = fleet_chain(aircraft(), THRESHOLD, times=[], service_life=LIFE)
    plan = planner(aircraft(), THRESHOLD)
    test = approval_test(aircraft(), THRESHOLD, planner, tests=1, unknown=["log_rate_mean"])
    heights = chain.peak_hazard, plan.by_inspections["served_failure_rate"].max()
    for result, height in zip(
        (chain, plan, test), (*heights, test.worst("bayes")["served_failure_rate"]), strict=True
    ):
        curve = plot(result, Figure().subplots()).lines[0]
        assert np.max(curve.get_ydata()) == pytest.approx(height, rel=0.01)


@pytest.mark.slow
def test_the_one_test_example_sets_the_rules_side_by_side():
    results = Study.load(MODELS / "fleet_one_test.toml").run()
    fleet = results["fleet"]
    bayes = fleet["bayes"]
    assert results.trusted
    assert (bayes["inspections"], fleet["plugin"]["inspections"]) == (9, 6)
    assert bayes["failure_rate_error"] <= 0.0051 * bayes["failure_rate"]
    assert bayes["failure_rate"] == pytest.approx(
        fleet["pivotal"]["failure_rate"], abs=4 * bayes["failure_rate_error"]
    )
    assert fleet["minimax"]["worst_failure_rate"] <= 1e-6 < fleet["plugin"]["worst_failure_rate"]
    assert fleet["plugin"]["posterior_failure_rate"] > 1e-6
    assert not fleet["minimax"]["redesign"]
    assert fleet["pivotal"]["worst_failure_rate"] == bayes["worst_failure_rate"]
    assert "over the limit is 14" in chapter_of(results).headline
