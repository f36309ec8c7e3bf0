"""Plots and tables at about ten times their usual counts."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import bayesinsp as bi
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Chapter, Grid, Labels, Panels, Plot, Report
from bayesinsp.reporting.comparison import comparison_chapter
from bayesinsp.reporting.loads import spectrum_panels
from bayesinsp.reporting.maintenance import chapter as maintenance
from bayesinsp.reporting.stress_life import draw_diagram
from bayesinsp.reporting.system import chapter as system
from bayesinsp.reporting.terminal import as_text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

LAW = bi.GrowthLaw(
    "exponential", critical_size=25, initial_size=0.1, log_rate_mean=-1.0, log_rate_sd=0.3
)
COSTS = {"service_life": 20, "inspection_cost": 0.1, "repair_cost": 10, "failure_cost": 1_000}
LABELS = Labels("years", "mm")
RANGES = np.linspace(20, 200, 40)
SPECTRUM = bi.Load(spectrum=bi.Spectrum(RANGES, np.geomspace(5_000, 1, 40)))


def texts_of(figure):
    """Yield each text that is shown."""
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        yield from legend.get_texts()
    for axes in figure.axes:
        yield from axes.texts
        for axis in (axes.xaxis, axes.yaxis) * axes.axison:
            low, high = sorted(axis.get_view_interval())
            ticks = (*axis.get_major_ticks(), *axis.get_minor_ticks())
            yield from (tick.label1 for tick in ticks if low <= tick.get_loc() <= high)
            yield axis.label


def faults(figure):
    """Return the texts that overlap or leave the figure, and say if the axes have no room."""
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    boxes = [
        (text.get_text(), text.get_window_extent(canvas.get_renderer()).padded(-1))
        for text in texts_of(figure)
        if text.get_visible() and text.get_text()
    ]
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    found += [
        text for text, box in boxes if not all(figure.bbox.contains(*p) for p in box.corners())
    ]
    area = sum(axes.get_position().size.prod() for axes in figure.axes)
    return found + [f"the axes have {area:.0%}"] * int(area < 0.35)


def drawn(block):
    figure = Figure(figsize=block.size, layout="constrained")
    block.draw(style.prepared(figure.add_subplot()) if isinstance(block, Plot) else figure)
    return figure


def assert_readable(chapter):
    pictures = [block for block in chapter.blocks if isinstance(block, Plot | Panels)]
    assert pictures
    for block in pictures:
        assert faults(drawn(block)) == [], block.caption


def plotted(result):
    axes = bi.plot(result, time_unit="years", size_unit="mm")
    pyplot.close(axes.figure)
    assert faults(axes.figure) == []
    return axes


def row_names(axes):
    return [text.get_text() for text in axes.get_yticklabels()]


def test_the_check_finds_labels_that_overlap_or_take_all_the_room():
    crowded = Plot("", lambda axes: axes.set_xticks([0.5, 0.51], ["one", "other"]))
    assert faults(drawn(crowded)) == [("one", "other")]
    assert "the axes" in faults(drawn(Plot("", lambda axes: axes.set_yticks([0], ["m" * 36]))))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interventions", "thresholds"), [(20, [1.25, 2.5, 5]), (2, np.geomspace(0.6, 20, 100))]
)
def test_a_large_maintenance_plan_is_readable(interventions, thresholds):
    plan = bi.maintenance_plan(
        LAW, bi.ThresholdDetection(0.5), interventions=interventions, thresholds=thresholds, **COSTS
    )
    chapter = maintenance.chapter({"known": plan}, LABELS)
    assert_readable(chapter)
    assert len(chapter.headline) < 250
    plotted(plan.tree)
    listed = [row[0].split(":")[0].split(" (")[0] for row in chapter.blocks[-1].rows]
    assert set(row_names(plotted(plan))) <= set(listed)


@pytest.mark.slow
def test_each_row_of_a_large_structure_has_its_own_name():
    kinds = [
        bi.DetailKind(
            name=f"diagonal brace of the {side} face, weld", details=30, inspection_cost=cost
        )
        for side, cost in (("north", 0.01), ("south", 30))
    ]
    plan = bi.system_plan(LAW, bi.ThresholdDetection(0.5), kinds=kinds, step=2, **COSTS)
    assert plan.timetable().any()
    assert_readable(system.chapter({"known": plan}, LABELS))
    names = row_names(plotted(plan))
    assert len(set(names)) == 2
    assert all(name.endswith("and 29 more") for name in names)


@pytest.mark.slow
def test_a_comparison_of_many_methods_and_counts_is_readable():
    own = {f"a fixed inspection at {n}": partial(lambda n, tests: [n], n) for n in range(1, 16)}
    result = bi.compare(
        bi.LifetimeModel(prior="reference"),
        partial(bi.reliability_schedule, reliability=0.95, count=1),
        truth={"scale": 20, "shape": 4},
        tests=[3, 4, 5, 6, 7, 100, 200],
        methods=["plugin"],
        own=own,
        replications=3,
        workers=1,
        seed=1,
    )
    assert_readable(comparison_chapter(result, LABELS))
    plotted(result)


def test_units_whose_long_names_start_and_end_alike_are_told_apart():
    units = [f"port wing, rear spar, rib {n:03}, lower attachment fitting" for n in range(150)]
    records = pd.DataFrame({"unit": units, "time": np.linspace(1, 9, 150), "result": "clear"})
    names = row_names(plotted(bi.service_plan(bi.Weibull(20, 4), records, reliability=0.99)))
    assert len(set(names)) == len(names) == 15


def test_an_s_n_diagram_of_many_stresses_under_a_spectrum_is_readable():
    law = bi.StressLifeLaw(
        "lognormal", "basquin", load=SPECTRUM, intercept=31, slope=-3.6, log_sd=0.4
    )
    stress = np.repeat(np.linspace(60, 300, 40), 5)
    life = np.exp(31 - 3.6 * np.log(stress) + np.random.default_rng(0).normal(0, 0.4, 200))
    table = pd.DataFrame({"stress": stress, "life": life.clip(0, 1e6), "failed": life < 1e6})
    figure = drawn(Plot("", partial(draw_diagram, law, SPECTRUM, bi.Lifetimes.from_frame(table))))
    assert faults(figure) == []
    assert f"Run-outs ({np.sum(life >= 1e6)})" in [text.get_text() for text in texts_of(figure)]


def test_even_damage_gives_even_bars_that_add_up():
    bars = drawn(spectrum_panels("", SPECTRUM, np.ones(40))).axes[1].patches[0].get_data().values
    assert bars.sum() == pytest.approx(100)
    assert bars[3:] == pytest.approx(bars[-1])


@pytest.mark.parametrize("ends", [(0.9, 1.1), (3e4, 9e5), (0.002, 70), (1e-12, 1e-3)])
def test_a_logarithmic_axis_has_several_ticks_that_do_not_touch(ends):
    def draw(axes):
        axes.set(xscale="log", xlim=ends)
        layout.log_ticks(axes.xaxis)

    figure = drawn(Plot("", draw, (3.5, 3)))
    assert faults(figure) == []
    assert sum(ends[0] <= tick <= ends[1] for tick in figure.axes[0].get_xticks()) >= 2


def test_the_terminal_cuts_a_long_table_and_says_so():
    grid = Grid("Cases", ["Case"], [[f"case {n}"] for n in range(300)], brief=True)
    text = as_text(Report(title="", chapters=[Chapter("", [grid])]))
    assert text.count("case ") == 60
    assert text.endswith("The report has all 300 rows.")
