import threading
from contextlib import contextmanager

import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp.core import progress
from bayesinsp.reporting import progress as console
from tests.planning.fleet.aircraft import LIFE, THRESHOLD, aircraft


class Counts(list):
    @contextmanager
    def task(self, description, total):
        self.append(task := console.Task(description, total))
        yield task.advance

    def say(self, message):
        pass


def search_to_a_thousand():
    planner = bi.FleetPlanner(service_life=LIFE, max_failure_rate=1e-6, search_to=1_000)
    planner(aircraft(), THRESHOLD)


def maintenance():
    costs = {"inspection_cost": 1, "repair_cost": 10, "failure_cost": 1e3}
    sizes = np.geomspace(20, 90, 5)
    bi.maintenance_plan(
        aircraft(), THRESHOLD, service_life=LIFE, interventions=2, thresholds=sizes, **costs
    )


def sampling():
    bi.fit(bi.LifetimeModel(), bi.datasets.il86(), seed=1, draws=20_000)


def schedule_from_many_draws():
    law = bi.Weibull(np.random.default_rng(0).lognormal(2, 0.1, 200_000), 5)
    bi.reliability_schedule(law, reliability=0.95, count=3)


@pytest.mark.parametrize(
    "work", [search_to_a_thousand, maintenance, sampling, schedule_from_many_draws]
)
def test_slow_work_has_a_count_that_moves_and_stays_within_its_total(work):
    with progress.listening(counts := Counts()):
        work()
    counted = [task for task in counts if task.total]
    assert any(task.done > 1 for task in counted)
    assert all(task.done <= task.total for task in counted)


@pytest.mark.slow
def test_both_long_parts_of_compiling_are_counted_to_their_end():
    from bayesinsp.inference.graphs.translate import translate

    with progress.listening(counts := Counts()):
        translate(bi.LifetimeModel("exponential").program(bi.datasets.il86()), "counted")
    assert [task.description for task in counts[:2]] == [
        "Simplifying the graph",
        "Making machine code",
    ]
    assert all(task.done == task.total for task in counts)


def test_a_log_gets_the_slow_task_with_its_count_and_time_left(monkeypatch):
    monkeypatch.setattr(console, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(console, "LOG_SECONDS", 0.01)
    listener, seen = console.ConsoleProgress(), threading.Event()
    listener.say = lambda line: "s so far; Sampling: 1,000 of 4,000, about" in line and seen.set()
    with listener.task("Planning", None), listener.task("Sampling", 4_000) as advance:
        advance(1_000)
        assert seen.wait(30)


def test_quick_work_prints_nothing(capsys):
    with progress.listening(console.ConsoleProgress()):
        assert list(progress.each("Counting", "abc")) == ["a", "b", "c"]
    assert capsys.readouterr().err == ""
