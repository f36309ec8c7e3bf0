"""The chapter on the value of more tests, and its picture."""

import numpy as np

from bayesinsp.core.text import counted
from bayesinsp.decision.result import ValueOfTests
from bayesinsp.reporting import layout, style
from bayesinsp.reporting.blocks import Axes, Block, Chapter, Grid, Labels, Plot, Text
from bayesinsp.reporting.dispatch import draw

HEADINGS = {
    "expected_inspections": "Inspections",
    "expected_first_inspection": "First inspection",
    "expected_saving": "Saving",
}
PLANS = {"schedule": "schedule", "fleet": "fleet programme", "maintenance": "maintenance plan"}
SAVINGS = {
    "schedule": "for the fleet, in the costs of inspection and of cracks that lie unfound",
    "fleet": "for one unit, as its gain per unit of time over one service life",
    "maintenance": "for one detail, in its life-cycle cost",
}


def testing_chapter(value: ValueOfTests, labels: Labels) -> Chapter:
    table = value.to_frame().fillna(0.0)
    names = [name for name in HEADINGS if name in table]
    rows = [
        [str(extra or "none"), *(style.with_error(row[n], row[f"{n}_error"]) for n in names)]
        for extra, row in table.iterrows()
    ]
    text = (
        "Each value is an average over how the tests may turn out, as today's posterior sees it. "
        "A test can also bring bad news, and then more inspections."
    )
    if "expected_saving" in table:
        text += (
            f" The saving is against keeping today's plan, {SAVINGS[value.kind]}; the tests' own "
            "cost is not taken off. It can be negative where bad news makes a limit dearer to keep."
        )
    blocks: list[Block] = [
        Grid(
            f"The {PLANS[value.kind]} to be expected after more tests",
            ["More tests", *(HEADINGS[name] for name in names)],
            rows,
            brief=True,
        ),
        Text(text),
        Plot(
            "The expected plan, and the range in which 80% of the simulated campaigns end.",
            lambda axes: _draw_value(value, axes, labels),
        ),
    ]
    assumption = "Further tests are like the earlier ones, and each runs to its end."
    headline = _headline(value, labels)
    if value.stress is not None:
        worths = {stress: each.worth for stress, each in value.by_stress.items()}
        best, error = worths[value.stress]
        close = [
            f"{k:g}"
            for k, (v, e) in worths.items()
            if k != value.stress and best - v < 2 * np.hypot(e, error)
        ]
        headline += f" Test at a stress of {value.stress:g}"
        headline += (
            f"; within the Monte Carlo error, {' or '.join(close)} is as good." if close else "."
        )
        caption = f"What {counted(value.extra[0], 'more test')} would bring at each stress"
        cells = [[f"{stress:g}", style.with_error(*worth)] for stress, worth in worths.items()]
        blocks.insert(
            0, Grid(caption, ["Stress range", HEADINGS[value.measure]], cells, brief=True)
        )
        ending = "failure" if value.run_out is None else f"failure or {value.run_out:,g} cycles"
        assumption = f"Further tests run at one stress, to {ending}. Their duration has no cost."
    return Chapter("The value of more tests", blocks, headline, [assumption])


def cautions(value: ValueOfTests) -> list[str]:
    shares = value.to_frame()["unmet_share"].iloc[1:]
    if not shares.any():
        return []
    return [
        f"In up to {shares.max():.1%} of the simulated campaigns no plan meets the limit. These "
        "count with the plan that comes nearest."
    ]


def _count_is_fixed(value: ValueOfTests) -> bool:
    """An endless schedule at a stated reliability has the same expected count under any law."""
    counts = value.outcomes[..., 0]
    return value.kind == "schedule" and bool(np.ptp(counts) < 1e-3 * counts.max())


def _headline(value: ValueOfTests, labels: Labels) -> str:
    today, after = value.to_frame().iloc[0], value.to_frame().iloc[1]
    name, change = "expected_inspections", "take the inspections"
    unit = ""
    if _count_is_fixed(value):
        name, change, unit = (
            "expected_first_inspection",
            "move the first inspection",
            labels.time_unit,
        )
    saving = ""
    if "expected_saving" in after:
        saving = f", for a saving of {style.number(after['expected_saving'])}"
    return (
        f"On average, {counted(value.extra[0], 'more test')} would {change} from "
        f"{style.number(today[name])} to {style.with_unit(style.number(after[name]), unit)}"
        f"{saving}."
    )


@draw.register(ValueOfTests)
def _draw_value(value: ValueOfTests, axes: Axes, labels: Labels) -> None:
    column, label = 0, "Inspections"
    if _count_is_fixed(value):
        column, label = 2, style.axis_label("First inspection", labels.time_unit)
    outcomes = value.outcomes[..., column].reshape(len(value.extra), -1)
    low, high = np.quantile(outcomes, [0.1, 0.9], axis=1)
    tests, colour = [0, *value.extra], style.PALETTE[0]
    width = layout.marker_size(len(tests), 9, 20)
    axes.vlines(
        value.extra, low, high, color=colour, alpha=0.25, linewidth=width, label="80% range"
    )
    means = [value.today[column], *outcomes.mean(axis=1)]
    axes.plot(tests, means, "o-", color=colour, label="Expected")
    axes.set(xlabel="More tests", ylabel=label)
    layout.ticks_at(axes, tests)
    layout.legend_above(axes)
