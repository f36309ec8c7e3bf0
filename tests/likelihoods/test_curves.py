import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesinsp as bi
from bayesinsp.likelihoods.readings.curves import fit_curves

RATES = np.array([0.7, 0.9, 1.0, 1.25])
POWER = bi.GrowthModel("power", critical_size=5, known={"initial_size": 1})


def read_sizes(noise=0.0, times=None, seed=0):
    """Return cracks that obey da/dt = Q a ** 1.5 from a size of 1."""
    times = np.linspace(0, 0.85, 18) if times is None else times
    sizes = (1 - np.outer(RATES, times) / 2) ** -2
    sizes *= np.exp(noise * np.random.default_rng(seed).standard_normal(sizes.shape))
    return bi.Cracks(np.repeat(list("ABCD"), len(times)), np.tile(times, 4), sizes.ravel())


def read_times():
    sizes = np.linspace(1, 5, 21)
    times = 2 * (1 - sizes**-0.5) / RATES[:, None]
    return bi.Cracks(np.repeat(list("ABCD"), len(sizes)), times.ravel(), np.tile(sizes, 4))


def curves_of(cracks, model=POWER):
    return fit_curves(model.setup, cracks, model.known)


def test_the_column_that_repeats_is_the_fixed_one():
    times, first = read_times(), slice(21)
    assert POWER.setup.timed(times)
    assert POWER.setup.timed(bi.Cracks("A", times.time[first], times.size[first]))
    assert not POWER.setup.timed(read_sizes())
    assert not POWER.setup.timed(bi.datasets.alloy_a())
    assert not bi.GrowthModel("power", critical_size=5, measured="size").setup.timed(times)


@pytest.mark.parametrize("cracks", [read_sizes(), read_times(), read_sizes(times=[0.5, 0.6, 0.8])])
@pytest.mark.parametrize("known", [{"initial_size": 1}, {}])
def test_exact_curves_give_back_their_parameters(cracks, known):
    curves = curves_of(cracks, bi.GrowthModel("power", critical_size=5, known=known))
    assert curves.exponent == pytest.approx(1.5, rel=1e-3)
    assert np.exp(curves.log_rates) == pytest.approx(RATES, rel=1e-3)
    assert curves.log_starts == pytest.approx(0, abs=1e-3)


def test_lengths_that_shrink_are_taken_as_reading_error():
    cracks = read_sizes(noise=0.08, times=np.linspace(0, 0.85, 60))
    curves = curves_of(cracks)
    assert (np.diff(cracks.size[:60]) < 0).sum() > 10
    assert curves.noise["reading_sd"] == pytest.approx(0.08, rel=4 / np.sqrt(2 * len(cracks)))
    assert abs(np.log(curves.exponent / 1.5)) < 4 * curves.exponent_error


def test_a_specimens_rate_reproduces_its_life_despite_wander():
    cracks = read_times()
    share = (cracks.size - 1) / 4
    wandering = bi.Cracks(
        cracks.specimen, cracks.time * (1 + 0.1 * np.sin(2 * np.pi * share)), cracks.size
    )
    curves = curves_of(wandering)
    power = 1 - curves.exponent
    lives = (5**power - 1) / power / np.exp(curves.log_rates)
    assert lives == pytest.approx(cracks.time[cracks.size == 5], rel=0.005)


def test_a_test_that_stops_early_leaves_its_rate_less_certain():
    errors = curves_of(
        bi.datasets.alloy_a(), bi.GrowthModel("power", critical_size=1.6)
    ).rate_errors
    assert errors[-1] > 2 * errors[0]


def test_ten_times_the_readings_do_not_pin_down_the_exponent_of_wandering_cracks():
    truth = {"exponent": 1.5, "log_rate_mean": 0, "log_rate_sd": 0.1}
    truth |= {"reading_sd": 0.002, "wander_sd": 0.05}
    layouts = [read_sizes(times=np.linspace(0, 0.85, count)) for count in (30, 300)]
    few, many = (
        curves_of(POWER.simulate(truth, like, np.random.default_rng(3))).exponent_error
        for like in layouts
    )
    assert many > 0.6 * few


def test_a_short_lag_that_all_specimens_share_does_not_drag_the_exponent():
    sizes = np.linspace(1, 5, 400)
    times = (2 * (1 - sizes**-0.5) + 0.02 * (sizes > 1)) / RATES[:, None]
    cracks = bi.Cracks(np.repeat(list("ABCD"), 400), times.ravel(), np.tile(sizes, 4))
    assert curves_of(cracks).exponent == pytest.approx(1.5, abs=0.15)


@settings(max_examples=8)
@given(st.floats(1e-6, 1e6), st.floats(1e-4, 1e4), st.randoms(use_true_random=True))
def test_units_and_the_order_of_rows_only_rescale_the_lives(per_time, per_size, random):
    cracks = read_sizes(noise=0.01)
    rows = random.sample(range(len(cracks)), len(cracks))
    scaled = bi.Cracks(
        cracks.specimen[rows], per_time * cracks.time[rows], per_size * cracks.size[rows]
    )
    model = bi.GrowthModel("power", critical_size=5 * per_size, known={"initial_size": per_size})
    ages = np.array([0.9, 1.2])
    assert bi.baselines.two_stage(model, scaled).survival(per_time * ages) == pytest.approx(
        bi.baselines.two_stage(POWER, cracks).survival(ages), abs=1e-3
    )


def test_sizes_at_time_0_that_miss_the_initial_size_give_a_warning_and_then_a_refusal():
    def notes(start):
        model = bi.GrowthModel("power", critical_size=5, known={"initial_size": start})
        return curves_of(read_sizes(), model).notes

    assert not notes(1.0)
    assert "initial_size is 0.9" in notes(0.9)[0]
    with pytest.raises(bi.InputError, match=r"data\.specimen"):
        notes(0.1)


@pytest.mark.parametrize(
    ("cracks", "words"),
    [
        (bi.Cracks(list("AAB"), [0, 1, 0], [1, 2, 1]), 'row 3: specimen "B" shows no rate'),
        (bi.Cracks("A", [0, 1, 2], [1, 1, 1]), "no crack grows"),
        (bi.Cracks("A", [0, 1, 2, 3], [1, 1.01, 0.99, 1.0]), "grow too little"),
        (bi.Cracks("A", [0, 1, 2, 3], [1, 0.8, 0.6, 0.4]), "grow too little"),
    ],
)
def test_readings_without_a_rate_are_refused(cracks, words):
    with pytest.raises(bi.InputError, match=words):
        curves_of(cracks)
