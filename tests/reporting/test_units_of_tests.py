from pathlib import Path

import pytest
from matplotlib.figure import Figure

import bayesinsp as bi
from bayesinsp.reporting.blocks import Labels, Plot
from bayesinsp.reporting.posterior import posterior_chapter

FITS = Path(__file__).parents[1] / "fixtures" / "release_0.2.0"


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("basquin", "cycles"),
        ("specimen", "cycles"),
        ("gamma", "days"),
        ("readings", "days"),
        ("findings_severity", "days"),
    ],
)
def test_tests_are_drawn_on_their_own_clock(name, unit):
    fit = bi.load_fit(FITS / name / "posterior.nc")
    drawn = [bi.plot(fit, Figure().add_subplot(), time_unit="days")] * (name != "findings_severity")
    for block in posterior_chapter(fit, "", Labels("days")).blocks:
        if isinstance(block, Plot):
            block.draw(axes := Figure().add_subplot())
            drawn.append(axes)
    assert all(unit in axes.get_xlabel().lower() for axes in drawn)
    assert drawn
