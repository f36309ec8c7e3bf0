import numpy as np
import pytest

import bayesinsp as bi
from bayesinsp.core.errors import InputError

CURVE = bi.ThresholdDetection(3.0)
TERMS = {"reliability": 0.99, "service_life": 30}


def paris(stress=25.0):
    load = bi.Load(stress_range=stress, cycles_per_time=5e6)
    rate = {"exponent": 3.0, "log10_c_mean": -12.74, "log10_c_sd": 0.15}
    return bi.GrowthLaw(
        "paris", critical_size=25, initial_size=0.2, load=load, geometry=1.0, **rate
    )


def records(severities, times=10.0, result="clear"):
    count = len(severities)
    return bi.Findings(
        range(count), np.broadcast_to(times, count), [result] * count, severity=severities
    )


@pytest.mark.parametrize("result", ["clear", "crack", "repaired"])
def test_a_severe_unit_is_planned_as_under_a_higher_load(result):
    plan = bi.service_plan(paris(), records([1.0, 1.2], result=result), CURVE, **TERMS)
    alone = bi.service_plan(paris(30), records([1.0], result=result), CURVE, **TERMS)
    for name in ("next_interval", "failure_probability", "remaining_life"):
        assert plan.figures[name][1] == pytest.approx(alone.figures[name][0], rel=2e-3)
    assert plan.figures["next_interval"][1] < plan.figures["next_interval"][0]
    assert list(plan.to_frame()["severity"]) == [1.2, 1.0]


def test_many_severities_match_the_closed_form_of_each():
    severities = np.random.default_rng(0).uniform(0.95, 1.1, 200)
    plan = bi.service_plan(paris(), records(severities), CURVE, **TERMS)
    factors = severities**3  # under Paris' law, a severity only speeds the clock
    hidden = np.exp(paris().log_under(3.0, 10 * factors)[0])
    expected = 1 - np.minimum(paris().survival(30 * factors) / hidden, 1)
    assert plan.figures["failure_probability"] == pytest.approx(expected, rel=5e-3)


def test_a_severity_without_a_load_is_refused():
    with pytest.raises(InputError, match="severity scales the stress"):
        bi.service_plan(bi.Weibull(2000, 4), records([1.2]), reliability=0.9)
    with pytest.raises(InputError, match="row 2: a severity"):
        bi.update(bi.LifetimeModel(), records([1.0, 1.2], result="failed"))
