"""Stresses of tests, and severities of units in service."""

import numpy as np
import pytest

from bayesinsp import Cracks, Findings, InputError, Lifetimes


def lines(text):
    return text.replace("|", "\n")


@pytest.mark.parametrize(
    "text",
    [
        "stress,life|200,5|100,9",
        "MPa,Kilocycles|200,5|100,9",
        "S,N|200,5|100,9",
        "Stress S [Mpa],Cycles N [-]|200,5|100,9",
        "Cycles,PStress,LPStress,LPStress2|5,200,5.298,28.07|9,100,4.605,21.21",
        "Max stress,Stress range,Stress ratio,Cycles|222,200,0.1,5|111,100,0.1,9",
    ],
)
def test_the_stress_of_each_life_is_read(saved, text):
    data = Lifetimes.read(saved(lines(text)))
    assert (list(data.stress), list(data.lower)) == ([200, 100], [5, 9])


def test_an_amplitude_is_noted_and_the_stress_can_be_dropped(saved):
    path = saved(lines("Stress amplitude,life|200,5|100,9"))
    assert any("not headed as a stress range" in note for note in Lifetimes.read(path).notes)
    assert Lifetimes.read(path, columns={"stress": "none"}).sha256 == Lifetimes([5, 9]).sha256


def test_stress_survives_merging_joining_and_a_frame():
    data = Lifetimes([5, 5, 5], stress=[2, 1, 2]).joined(Lifetimes([7], stress=3))
    merged = Lifetimes.from_frame(data.merged().to_frame())
    assert (list(merged.stress), list(merged.count)) == ([1, 2, 3], [1, 2, 1])
    with pytest.raises(InputError, match="Only one"):
        data.joined(Lifetimes([4]))
    with pytest.raises(InputError, match="row 2: the stress is 0"):
        Lifetimes([5, 6], stress=[1, 0])


def test_data_saved_without_a_constant_stress_still_match():
    assert Lifetimes([9, 5], stress=200).matches(Lifetimes([5, 9]))
    assert Cracks("A", [0, 1], [1, 2], stress=9).matches(Cracks("A", [0, 1], [1, 2]))
    assert not Lifetimes([5, 8], stress=200).matches(Lifetimes([5, 9]))
    assert not Lifetimes([5, 9], stress=[200, 100]).matches(Lifetimes([5, 9]))
    assert not Lifetimes([5, 9], stress=200).matches(Lifetimes([5, 9], stress=100))


def test_a_specimen_has_one_stress(saved):
    text = "Specimen,Stress range (MPa),Cycles,a (mm)|A,60,0,5|A,,9,6|B,89.9,0,5|B,90.1,4,6"
    data = Cracks.read(saved(lines(text)))
    np.testing.assert_allclose(data.stress, [60, 60, 90, 90])
    assert Cracks.from_frame(data.to_frame()).sha256 == data.sha256
    with pytest.raises(InputError, match="row 5: the stress is 70"):
        Cracks.read(saved(lines(text.replace("90.1", "70"))))


def test_a_machine_s_constant_peak_load_is_not_taken_for_the_stress_range(saved):
    assert Cracks.read(saved(lines("Cycles,a,Max load (kN)|0,5,9.8|9,6,9.8"))).stress is None


def test_a_unit_has_one_severity(saved):
    text = "unit,time,result,Usage severity|A,1,clear,|A,2,clear,1.2|B,2,clear,"
    data = Findings.read(saved(lines(text)))
    assert list(data.severity) == [1.2, 1.2, 1]
    assert Findings.from_frame(data.to_frame()).sha256 == data.sha256
    assert "severity" not in Findings("A", [1], "clear", severity=1).to_frame()
    with pytest.raises(InputError, match="row 2: the severity is 2"):
        Findings("A", [1, 2], "clear", severity=[1, 2])
