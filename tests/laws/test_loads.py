import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import bayesinsp as bi
from bayesinsp.data.curves import LoadHistory

STAGES = bi.growth_preset("bs7910_air_high_ratio").known
BLOCK = {"ranges": [120, 70, 35], "counts": [1, 20, 400], "ratios": [-0.3, 0.1, 0.5]}
TABLE = {"delta_k": [60, 100, 400, 2500], "rates": [1e-9, 2e-7, 3e-5, 0.05]}


def test_a_repeating_history_closes_every_cycle_of_the_astm_example():
    # From its highest peak: 5 -1 3 -4 4 -2 (-2) 1 -3 5, counted by hand.
    spectrum = bi.Spectrum.counted([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    assert dict(zip(spectrum.ranges, spectrum.counts, strict=True)) == {3: 1, 4: 1, 7: 1, 9: 1}
    assert spectrum.ratios == pytest.approx([-2, -1 / 3, -3 / 4, -4 / 5])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(-50, 90), min_size=3, max_size=60), st.integers(0, 60))
def test_cycles_hold_all_the_travel_of_a_history_wherever_it_starts(values, shift):
    values = [*values, 100]
    spectrum = bi.Spectrum.counted(values)
    travel = np.abs(np.diff([*values, values[0]])).sum()
    assert 2 * np.dot(spectrum.ranges, spectrum.counts) == pytest.approx(travel)
    assert bi.Spectrum.counted(np.roll(values, shift)) == spectrum


def test_a_long_history_keeps_its_damage_and_its_peak_and_is_stored_small():
    stresses = np.random.default_rng(0).normal(20, 30, 20_000)
    load, whole = bi.Load(history=stresses, walker_exponent=0.6), bi.Spectrum.counted(stresses)
    for exponent in (3.0, 5.0):
        exact = np.dot(whole.counts, whole.equivalent(0.6) ** exponent)
        assert np.exp(load.cycles.log_sum(exponent)) == pytest.approx(exact, rel=1e-4)
    assert load.peak == pytest.approx(stresses.max())
    assert len(load.spectrum.ranges) <= 1024 < len(whole.ranges)
    assert bi.Load.from_dict(load.to_dict()) == load


def test_weibull_ranges_give_incomplete_gamma_functions():
    cycles = bi.Load(weibull={"shape": 0.8, "scale": 8}, cycles_per_time=5e6).cycles
    least = np.array([[1.0, 20, 80, 150]])
    sums = cycles.moments(np.array([[3.0]]), np.log(least / cycles.top), np.full((1, 1), np.inf))
    exact = 5e6 * 8**3 * special.gamma(4.75) * special.gammaincc(4.75, (least / 8) ** 0.8)
    assert sums * cycles.top**3 == pytest.approx(exact, rel=1e-3)


def plain_rate(name, delta_k, score):
    if name == "table":
        logs = np.interp(np.log(delta_k), np.log(TABLE["delta_k"]), np.log(TABLE["rates"]))
        return np.exp(logs + 0.3 * score)
    upper = 10 ** (STAGES["log10_c_mean"] + 0.171 * score) * delta_k**2.88
    lower = 10 ** (STAGES["lower_log10_c_mean"] + 0.32 * score) * delta_k**5.1
    return upper if name == "paris" else np.minimum(upper, lower)


def law_of(name, **keys):
    own = {
        "paris": {k: v for k, v in STAGES.items() if "lower" not in k},
        "two_stage": STAGES,
        "table": {"rates": TABLE, "log_rate_mean": 0, "log_rate_sd": 0.3},
    }
    return bi.GrowthLaw(name, critical_size=20, **own[name], **keys)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(["paris", "two_stage", "table"]),
    st.sampled_from([1.12, bi.EdgeCrack(60), bi.HoleCrack(5, 2), bi.PowerGeometry(1.5, -0.2, 1)]),
    st.tuples(st.floats(-2, 2), st.floats(-2, 2), st.floats(-3.5, 3.5)),
)
def test_a_crack_grows_by_the_sum_over_its_cycles(name, geometry, scores):
    load = bi.Load(spectrum=BLOCK, walker_exponent=0.6, threshold=90, stress_cov=0.1)
    law = law_of(name, geometry=geometry, load=load, log_initial_mean=0, log_initial_sd=0.2)
    ranges = np.array([120 / 1.3, 70 / 0.9**0.4, 35 / 0.5**0.4]) * (1 + 0.1 * scores[1])
    sizes = np.geomspace(np.exp(0.2 * scores[0]), 20, 20_000)
    factors = (geometry(sizes) if callable(geometry) else geometry) * np.sqrt(np.pi * sizes)
    delta_k = factors[:, None] * ranges
    rates = (plain_rate(name, delta_k, scores[2]) * (delta_k >= 90)) @ BLOCK["counts"]
    ages = integrate.cumulative_trapezoid(1 / rates, sizes, initial=0)
    cohort = law.cohort([np.full((1, 1), score) for score in scores[:2]])
    path = cohort.paths_at(scores[2])
    assert path.lives.item() == pytest.approx(ages[-1], rel=5e-3)
    for paths in (path, cohort.paths_at(np.full(20, scores[2]))):  # many are read from a table
        reached = paths.size_at(ages[8_000]).flat[0]
        assert np.interp(reached, sizes, ages) == pytest.approx(ages[8_000], rel=0.01)
    pace = cohort.pace_to(sizes[8_000], ages[8_000])
    assert cohort.scores(pace).item() == pytest.approx(scores[2], abs=0.02)


def test_cracks_too_small_to_grow_add_nothing_to_a_two_stage_risk():
    load = bi.Load(weibull={"shape": 0.9, "scale": 9}, cycles_per_time=5e6, threshold=63)
    law = law_of("two_stage", geometry=1.12, load=load, initial_size_mean=0.15)
    scores, sizes = np.linspace(-6, 6, 61)[:, None], np.geomspace(1e-3, 20, 600)
    upper = 10 ** (STAGES["log10_c_mean"] + 0.171 * scores)
    lower = 10 ** (STAGES["lower_log10_c_mean"] + 0.32 * scores)
    knee, scale = np.maximum((upper / lower) ** (1 / 2.22), 63), 9 * 1.12 * np.sqrt(np.pi * sizes)

    def above(m, least):
        order = 1 + m / 0.9
        return (
            5e6 * scale**m * special.gamma(order) * special.gammaincc(order, (least / scale) ** 0.9)
        )

    rates = lower * (above(5.1, 63) - above(5.1, knee)) + upper * above(2.88, knee)
    left = integrate.cumulative_trapezoid(-1 / rates[:, ::-1], sizes[::-1], initial=0)
    starts = np.array([np.interp(25, row, sizes[::-1]) for row in left])
    expected = special.softmax(-(scores[:, 0] ** 2) / 2) @ np.exp(-starts / 0.15)
    assert 1 - law.survival([25]) == pytest.approx([expected], rel=5e-3)


def test_toughness_is_set_against_the_greatest_intensity_where_there_are_ratios():
    load = bi.Load(spectrum={"ranges": [50], "counts": [1], "ratios": [0.5]}, toughness=400)
    cohort = law_of("paris", geometry=1, load=load, initial_size=1).cohort()
    assert cohort.size_range[1].item() == pytest.approx(4**2 / np.pi)


def test_geometries_give_their_published_values():
    compact = bi.CompactSpecimen(50, 10)  # ASTM E399 tabulates f(0.5) = 9.66
    assert compact(25) * np.sqrt(np.pi * 25) * 10 * np.sqrt(50) == pytest.approx(9.66, abs=0.005)
    edge = np.polyval([30.39, -21.72, 10.55, -0.231, 1.12], 0.5)  # Gross and Brown
    assert bi.EdgeCrack(10)(5) == pytest.approx(edge, rel=0.01)
    for cracks, bowie in ((1, [1.37, 0.94]), (2, [1.45, 1.14])):  # at a / r of 1 and 3
        hole = bi.HoleCrack(2, cracks)
        assert hole(np.array([2.0, 6.0])) == pytest.approx(bowie, rel=0.05)
        assert hole(1e-9) == pytest.approx(3 * 1.1215, rel=0.01)


def test_a_presets_lines_meet_at_the_standards_knee():
    for name, knee in (("air_low", 363), ("air_high", 196), ("free_corrosion_low", 1336)):
        own = bi.growth_preset(f"bs7910_{name}_ratio").known
        gap = own["log10_c_mean"] - own["lower_log10_c_mean"]
        assert 10 ** (gap / (own["lower_exponent"] - own["exponent"])) == pytest.approx(knee, 0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spectrum": BLOCK | {"counts": [1, -2, 3]}}, r"counts\[2\] is -2"),
        ({"spectrum": BLOCK | {"counts": [1, 2]}}, "3 ranges and 2 counts"),
        ({"spectrum": BLOCK | {"ratios": [0, 0, 1]}}, r"ratios\[3\] is 1"),
        ({"spectrum": BLOCK, "stress_range": 1}, "stress_range and spectrum"),
        ({"spectrum": BLOCK, "cycles_per_time": 2}, "Give blocks_per_time"),
        ({"history": [0, 1, np.nan, 2]}, "gap at point 3"),
        ({"weibull": {"shape": 1, "scale": 1}, "toughness": 9}, "no greatest cycle"),
    ],
)
def test_a_bad_load_is_refused_by_name(keys, message):
    with pytest.raises(bi.InputError, match=message):
        bi.Load(**keys)


def test_a_falling_table_and_a_size_outside_the_geometry_are_refused():
    with pytest.raises(bi.InputError, match="row 3: the rate goes from 2 to 1"):
        bi.RateTable([1, 2, 3], [1, 2, 1])
    load = bi.Load(stress_range=100)
    with pytest.raises(bi.InputError, match=r"initial size is 2, .* holds from 10 to 47\.5"):
        law_of("paris", geometry=bi.CompactSpecimen(50, 10), load=load, initial_size=2)
    with pytest.raises(bi.InputError, match=r"critical_size is 20, .* 0\.8 of its width"):
        law_of("paris", geometry=bi.EdgeCrack(22), load=load, initial_size=2)


@pytest.mark.parametrize("rows", [30, 3_000], ids=["short", "long"])
@pytest.mark.parametrize("clock", [False, True])
def test_a_history_is_read_whole_and_a_gap_is_named(tmp_path, monkeypatch, rows, clock):
    monkeypatch.setattr("bayesinsp.data.reading.history.LONG", 10_000)
    stresses, file = np.round(np.sin(np.arange(rows)), 5), tmp_path / "history.csv"
    lines = [f"{at / 10},{value}" if clock else f"{value}" for at, value in enumerate(stresses)]
    heading = "time,stress" if clock else "stress"
    file.write_text("\n".join([heading, *lines, ""]))
    assert LoadHistory.read(file).stress == pytest.approx(stresses)
    lines[20:21] = [] if clock else [""]
    file.write_text("\n".join([heading, *lines]))
    with pytest.raises(bi.InputError, match=r"row 2[23]: the history has a gap"):
        LoadHistory.read(file)
