import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesinsp.experiments.statistics import summary
from bayesinsp.experiments.uniformity import Uniformity


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=30), st.integers(1, 3))
def test_cases_that_repeat_each_other_do_not_shrink_the_error(values, copies):
    found = summary(np.tile([*values, np.nan], (copies, 1)), "mean")
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    assert found == pytest.approx((np.mean(values), error), abs=1e-6)


@pytest.mark.parametrize("kind", ["mean", "sd", 0.05, 0.5])
def test_a_stated_error_is_the_scatter_between_repeated_experiments(kind):
    experiments = np.random.default_rng(1).gamma(4, size=(500, 1, 400))
    figures, errors = np.transpose([summary(values, kind) for values in experiments])
    assert errors.mean() == pytest.approx(figures.std(), rel=4 / np.sqrt(2 * 500))


def test_uniform_ranks_fail_as_often_as_the_level_says():
    test, rng = Uniformity(60, 100), np.random.default_rng(1)
    failed = sum(test.significance(rng.integers(100, size=60)) <= 0.05 for _ in range(2_000))
    assert stats.binomtest(failed, 2_000, 0.05).pvalue > 0.001


def test_ranks_fail_exactly_when_they_leave_the_band():
    test, rng = Uniformity(60, 100), np.random.default_rng(2)
    low, high = test.band(0.01)
    verdicts = set()
    for ranks in (100 * rng.beta(0.6, 0.6, size=(200, 60))).astype(int):
        counts = test.cumulative(ranks)
        verdicts.add((test.significance(ranks) <= 0.01, ((counts < low) | (counts > high)).any()))
    assert verdicts == {(True, True), (False, False)}
