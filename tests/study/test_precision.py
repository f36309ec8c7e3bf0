from dataclasses import replace

import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp.inference import fitting
from bayesinsp.study.precision import Attempt, precise

MODEL = bi.LifetimeModel("weibull", prior="reference")


def schedule(law, reliability=0.95):
    return bi.reliability_schedule(law, reliability=reliability, fleet_size=5, count=3)


@pytest.mark.filterwarnings("ignore:An inspection time has a Monte Carlo error")
@pytest.mark.parametrize("reliability", [0.95, 0.999])
def test_lattices_match_the_exact_pivots_more_closely_than_as_many_plain_draws(reliability):
    fit = bi.fit(MODEL, bi.datasets.il86(), seed=1, draws=4_000)
    assert fit.has_lattice
    plan = schedule(fit.tail_law(1_000), reliability)
    exact = schedule(bi.baselines.pivotal(bi.datasets.il86()), reliability).times
    assert (np.abs(plan.times - exact) < 4 * plan.times_error).all()
    assert plan.relative_error < schedule(fit.law, reliability).relative_error / 3


class Source:
    def __init__(self):
        self.fit = bi.fit(MODEL, bi.datasets.il86(), seed=1, draws=1_000)


def test_a_plan_that_misses_its_target_says_how_to_go_on(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_DRAWS", 8_000)
    source = Source()

    def attempt(law):
        return Attempt(law, 0.02 * (8_000 / law.draws) ** 0.5)

    law, (warning,) = precise(attempt, lambda: [source.fit.law], None, [source])
    assert law.draws == 8_000
    assert "error of 2.0%" in warning
    assert "[sampler] draws = 38000" in warning  # 4 chains of 32,000 would just do


def test_a_posterior_that_is_hard_to_sample_stops_after_as_much_work(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_DRAWS", 40_000)
    easy = Source().fit
    statistics = {**easy.samples.statistics, "n_steps": np.full(easy.samples.shape, 40)}
    hard = replace(easy, samples=replace(easy.samples, statistics=statistics))
    assert easy.grown_for(0.1).draws == 40_000
    assert (larger := hard.grown_for(0.1)).draws == 8_000
    assert larger.grown_for(0.1) is None


def test_a_plan_that_meets_its_target_takes_no_more_draws():
    source = Source()
    found = precise(lambda law: Attempt(law, 0.004), lambda: [source.fit.law], None, [source])
    assert (found[0].draws, found[1]) == (4_000, [])


def test_a_plan_that_the_lattices_settle_is_made_only_once():
    source, tried = Source(), []

    def attempt(law):
        tried.append(law)
        return Attempt(law, 0.004)

    assert [precise(attempt, lambda: [source.fit.law], source.fit, [source])[0]] == tried
    assert tried[0].weights is not None


@pytest.mark.parametrize(("error", "chosen"), [(0.02, "plain"), (0.2, "tail")])
def test_a_planner_with_no_room_for_more_draws_still_gets_the_tail(error, chosen, monkeypatch):
    monkeypatch.setattr(fitting.Fit, "has_lattice", False)
    source = Source()

    def attempt(law):
        return Attempt("plain", error, 1) if law.weights is None else Attempt("tail", 0.01, 1)

    assert precise(attempt, lambda: [source.fit.law], source.fit, [source]) == (chosen, [])
    assert source.fit.draws == 4_000


def test_a_plan_that_the_tail_refuses_is_made_from_the_plain_draws():
    def attempt(law):
        if law.weights is not None:
            raise bi.InputError("The expected cost is too large to compute.")
        return Attempt("plain", 0.004)

    source = Source()
    assert precise(attempt, lambda: [source.fit.law], source.fit, [source]) == ("plain", [])
