from functools import partial

import pytest

import bayesinsp as bi
from bayesinsp.parallel.journal import Journal, fingerprint, lasting_seed, replicate


def run(folder, count, calls, *, key="key", stop_at=None):
    def work(job):
        if job == stop_at:
            raise KeyboardInterrupt
        calls.append(job)
        return {"square": job * job}

    options = {"description": "", "prepare": list, "workers": 1, "cluster": None}
    return dict(replicate(work, count, Journal(folder, "test", key), **options))


def test_an_interrupted_run_resumes_without_repeating_finished_work(tmp_path):
    calls = []
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, 6, calls, stop_at=4)
    assert run(tmp_path, 6, calls) == {job: {"square": job * job} for job in range(6)}
    assert calls == [0, 1, 2, 3, 4, 5]


def test_a_line_that_was_cut_short_or_altered_is_done_again(tmp_path):
    run(tmp_path, 4, [])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b'"square": 4', b'"square": 5')[:-3])
    calls = []
    assert run(tmp_path, 4, calls)[2] == {"square": 4}
    assert run(tmp_path, 4, calls)[3] == {"square": 9}
    assert calls == [2, 3]


def test_another_experiment_reuses_nothing(tmp_path):
    calls = []
    run(tmp_path, 2, calls)
    run(tmp_path, 2, calls, key="changed")
    assert calls == [0, 1, 0, 1]


def test_an_unseeded_experiment_keeps_its_first_seed(tmp_path):
    seeds = [lasting_seed(tmp_path, "test", key, drawn) for drawn, key in enumerate("aab")]
    assert seeds == [0, 0, 2]


def growth(rate=-8.0, critical_size=102):
    parameters = {"initial_size": 0.3, "log_rate_mean": rate, "log_rate_sd": 0.3}
    return bi.GrowthLaw("exponential", critical_size=critical_size, **parameters)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: bi.LifetimeModel(known={"shape": x}),
        lambda x: bi.Lifetimes([x, 5]),
        lambda x: bi.Weibull(x, 2),
        lambda x: growth(rate=-x),
        lambda x: growth(critical_size=x),
        lambda x: bi.DetectionCurve(0, 1, link={2: "logit", 3: "probit"}[x]),
        lambda x: bi.FleetPlanner(service_life=9, rewards=bi.Rewards(failure_cost=x)),
        lambda x: partial(bi.reliability_schedule, reliability=0.9, count=x),
        lambda x: lambda tests: [x],
    ],
)
def test_a_fingerprint_follows_every_setting(make):
    assert fingerprint(make(2)) == fingerprint(make(2)) != fingerprint(make(3))
