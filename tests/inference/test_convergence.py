import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bayesinsp.inference.convergence import rhat_and_size


@given(
    seed=st.integers(0, 1_000),
    chains=st.integers(2, 6),
    draws=st.integers(50, 1_500),
    memory=st.floats(-0.6, 0.99),
    apart=st.sampled_from([0, 0.3, 5]),
    shape=st.sampled_from([np.positive, np.exp, np.square]),
)
def test_rhat_and_the_effective_size_are_those_of_arviz(seed, chains, draws, memory, apart, shape):
    rng = np.random.default_rng(seed)
    noise = signal.lfilter([1], [1, -memory], rng.normal(size=(chains, draws)))
    values = shape(noise + apart * rng.normal(size=(chains, 1)))
    sizes = az.ess(values, method="bulk"), az.ess(values, method="tail", prob=(0.05, 0.95))
    assert rhat_and_size(values) == pytest.approx([float(az.rhat(values)), float(min(sizes))])


def test_a_draw_that_is_not_a_number_spoils_both():
    values = np.random.default_rng(0).normal(size=(4, 100))
    values[1, 7] = np.nan
    assert np.isnan(rhat_and_size(values)).all()
