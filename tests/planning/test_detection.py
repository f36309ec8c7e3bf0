import numpy as np
import pytest
from scipy import stats

from bayesinsp.laws.inspection.detection import DetectionCurve, ThresholdDetection
from bayesinsp.planning.detection import detection_sizes


def test_sizes_and_their_errors_match_the_closed_form_for_a_normal_location():
    draws = 40_000
    law = DetectionCurve(np.random.default_rng(1).normal(5, 0.5, draws), 0.2, size_scale="linear")
    sizes = detection_sizes(law)
    z95 = stats.norm.ppf(0.95)
    error = 0.5 * np.sqrt(0.95 * 0.05 / draws) / stats.norm.pdf(z95)
    assert sizes.a90_95 == pytest.approx(5 + 0.2 * np.log(9) + 0.5 * z95, abs=4 * error)
    assert sizes.a90_95_error == pytest.approx(error, rel=0.4)
    assert sizes.a50 == pytest.approx(5, abs=4 * sizes.a50_error)
    assert sizes.to_xarray()["a90"].shape == (draws,)


def test_stated_threshold_is_all_three_sizes_with_no_error():
    assert detection_sizes(ThresholdDetection(2.0)).to_frame().to_numpy().tolist() == [[2, 0]] * 3


def test_false_calls_do_not_count_as_detections():
    curve = DetectionCurve(5, 0.2, size_scale="linear")
    assert detection_sizes(curve.imperfect(0.8, 0.3)).a90 == pytest.approx(5 + 0.2 * np.log(9))
