import pytest
from matplotlib.figure import Figure

from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.inspection.detection import ExponentialDetection, ThresholdDetection
from bayesinsp.planning.maintenance import maintenance_plan
from bayesinsp.reporting.blocks import Grid, Labels
from bayesinsp.reporting.dispatch import plot
from bayesinsp.reporting.maintenance.chapter import cautions, chapter


def planned(log_rate_mean=-1.6, **changes):
    law = GrowthLaw(
        "exponential",
        critical_size=25,
        initial_size=0.1,
        log_rate_mean=log_rate_mean,
        log_rate_sd=0.3,
    )
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 100, "thresholds": [1.5, 3]}
    return maintenance_plan(
        law, ThresholdDetection(0.5), service_life=20, times=[10], **costs | changes
    )


def cells(plan):
    blocks = chapter({"known": plan}, Labels()).blocks
    return [
        cell for block in blocks if isinstance(block, Grid) for row in block.rows for cell in row
    ]


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({}, "Inspect at 10 years and repair a crack of at least 1.5 mm ("),
        ({"inspection_cost": 20}, "Do not inspect; repair at 10 years ("),
        ({"thresholds": []}, "Inspect at 10 years and repair any crack found ("),
        ({"max_failure_probability": 1e-9}, "No strategy meets the limit of 1e-09"),
    ],
)
def test_the_headline_gives_the_decision_in_words(changes, start):
    plan = planned(**changes)
    assert chapter({"known": plan}, Labels("years", "mm")).headline.startswith(start)
    assert bool(cautions(plan)) == ("max_failure_probability" in changes)


def test_a_discount_that_erases_the_costs_is_pointed_out():
    assert "per unit of time" in cautions(planned(discount_rate=4))[0]
    assert not cautions(planned(discount_rate=0.2))


def test_a_value_of_zero_reads_do_not_inspect():
    assert "0: do not inspect" in cells(planned(inspection_cost=20))
    assert "0: do not inspect" not in cells(planned())


def test_a_tiny_probability_is_shown_as_a_bound():
    assert "under 1e-15" in cells(planned(log_rate_mean=-6))


def test_the_tree_is_drawn_with_each_outcomes_action():
    axes = plot(planned().tree, Figure().subplots(), size_unit="mm")
    actions = [text.get_text().split(": ")[1] for text in axes.texts if "1.5 mm" in text.get_text()]
    assert actions == ["leave", "repair"]


def test_a_strategy_that_does_nothing_costs_exactly_nothing_to_maintain():
    known = {"initial_size_mean": 0.1, "log_rate_mean": -2.3, "log_rate_sd": 0.3}
    law = GrowthLaw("exponential", critical_size=25, **known)
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 100}
    plan = maintenance_plan(
        law, ExponentialDetection(2), service_life=20, times=[10], seed=1, **costs
    )
    idle = plan.uniform("none")
    assert (idle.maintenance_cost, idle.maintenance_cost_error) == (0, 0)
