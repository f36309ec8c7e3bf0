import threading

import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp.core import cores
from tests.planning.fleet.aircraft import LIFE, THRESHOLD, one_test


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


def test_results_keep_their_order_when_a_later_item_ends_first():
    second_ended = threading.Event()

    def work(item):
        assert item != 0 or second_ended.wait(30)
        second_ended.set()
        return item, cores.available()

    assert list(cores.mapped(work, range(9))) == [(item, 1) for item in range(9)]


def test_only_a_few_items_are_taken_ahead():
    items = iter(range(100))
    next(cores.mapped(str, items))
    assert next(items) <= 4


def test_an_error_and_numpys_settings_cross_the_threads():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(cores.mapped(np.log, [1.0, 0.0]))


@pytest.mark.filterwarnings("ignore::bayesinsp.TrustWarning")
def test_plans_are_the_same_on_one_core():
    def figures():
        law, costs = one_test(1_500), {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 1e3}
        fleet = bi.FleetPlanner(service_life=LIFE, inspections=6)(law, THRESHOLD)
        upkeep = bi.maintenance_plan(law, THRESHOLD, service_life=LIFE, interventions=1, **costs)
        return fleet.failure_rate, upkeep.to_frame().to_dict()

    with cores.limited(1):
        alone = figures()
    np.testing.assert_equal(figures(), alone)
