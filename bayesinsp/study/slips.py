"""Slips of units: headings that contradict each other, and numbers that cannot be meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data.reading.units import unit_in
from bayesinsp.likelihoods.readings.rates import log_rates
from bayesinsp.planning.life import predictive_life
from bayesinsp.reporting.style import number
from bayesinsp.study.context import Context
from bayesinsp.study.overview import Overview, failed_by, service_lives

UNLIKELY = 0.005  # lives that scatter widely give more failures than this, long before the median
SAME = "Check that both are in the same units."
# At a range of 10 MPa √m, cracks in structural metals grow by this many metres in a cycle.
SLOWEST, FASTEST = 1e-9, 2e-7


def check_headings(context: Context) -> None:
    """Refuse a file whose heading gives another unit than the study or an earlier file does."""
    study = context.study
    first = {
        quantity: (unit, f"{quantity}_unit is {quoted(text)}")
        for quantity, text in (("time", study.time_unit), ("size", study.size_unit))
        if (unit := unit_in(text, quantity))
    }
    own_clock = {"history"}  # and tests, where the load turns their cycles into time
    if getattr(study.model, "load", None):
        own_clock |= {"lifetimes", "cracks" if _cycles_counted(context) else ""}
    for one in context.ledger.units:
        if one.quantity == "time" and one.kind in own_clock:
            continue
        said = f"{one.place} is in {one.unit}"
        unit, other = first.setdefault(one.quantity, (one.unit, said))
        if unit != one.unit:
            raise InputError(
                f"{said}, but {other}. Nothing is converted: give every {one.quantity} in one "
                "unit, or correct the one that is misnamed."
            )


def _cycles_counted(context: Context) -> bool:
    """Tell whether crack readings have a clock of their own, apart from the study's."""
    model: Any = context.specification
    if model.kind != "growth":
        return False
    stressed = getattr(context.data, "stress", None) is not None
    return model.setup.specimen is not None or (stressed and model.form.load.varying)


def implausible(context: Context, law: Any, seen: Overview) -> list[str]:
    """Return a warning for each pair of numbers that are too far apart to be meant."""
    found = [*_times(context, law, seen), *_findings(context, seen), *_prices(context)]
    if seen.initial_size is not None:
        found += [*_sizes(context, law, seen), *_constants(context, law, seen)]
    return found


def _times(context: Context, law: Any, seen: Overview) -> Iterator[str]:
    for key, age in service_lives(context).items():
        both = f"{key} is {number(age)} and the median life {number(seen.median_life)}"
        remedy = "Check the units of the times, and of the sizes and stresses behind the life."
        if failed_by(law, age / 5) > 0.99:
            yield f"Failure is certain early in service: {both}. {remedy}"
        elif (soon := failed_by(law, 2 * age)) < 1e-12 or (
            soon < UNLIKELY and failed_by(law, 100 * age) < 0.25
        ):
            yield f"Failure is all but impossible in service: {both}. {remedy}"


def _findings(context: Context, seen: Overview) -> Iterator[str]:
    if (findings := context.read.get("findings")) is None:
        return
    for tested in list(context.tested.laws.values())[:1] if findings.time.any() else ():
        oldest = float(findings.time.max())
        young = failed_by(tested, 100 * oldest) < 0.5 <= failed_by(tested, 1e12 * oldest)
        young = young and failed_by(tested, 10 * oldest) < UNLIKELY
        # Ages that suit the service life share its unit, and `_times` judges that.
        young = young and 20 * oldest < (seen.service_life or np.inf)
        if young or failed_by(tested, oldest / 10) > 0.9:
            few = tested.at_most(400)
            median = predictive_life(few, [0.5]).ages[0]
            yield (
                f"The findings reach an age of {number(oldest)}, which is orders of magnitude from "
                f"the median life before the findings, about {number(median, 2)}. {SAME}"
            )
    sizes = findings.size[~np.isnan(findings.size)]
    if len(sizes) and seen.detectable_size and sizes.max() < seen.detectable_size / 10:
        yield (
            f"The findings' cracks are {number(sizes.max())} at most, far under the detectable "
            f"size of {number(seen.detectable_size)}. {SAME}"
        )


def _prices(context: Context) -> Iterator[str]:
    for name, section in context.study.sections.items():
        keys = {key: value for key, value in section if isinstance(value, int | float)}
        if keys.get("discount_rate", 0) * keys.get("service_life", 0) > 20:
            yield (
                f"{name}.discount_rate makes all but the start of service free. Check its units: "
                "it is a fraction for each unit of time, not a percentage or a yearly rate."
            )
        if 0 < keys.get("failure_cost", 0) < keys.get("repair_cost", 0):
            yield f"{name}.failure_cost is under repair_cost. {SAME}"


def _sizes(context: Context, law: Any, seen: Overview) -> Iterator[str]:
    detectable, start, end = seen.detectable_size, seen.initial_size or 0, seen.final_size or 0
    if detectable is not None and detectable >= end:
        yield (
            f"The detectable size, {number(detectable)}, is not under the critical size, "
            f"{number(end)}, so inspections can hardly prevent a failure. {SAME}"
        )
    elif detectable is not None and detectable < start / 10:
        yield (
            f"The detectable size, {number(detectable)}, is far under the initial size, "
            f"{number(start)}, so every inspection finds a crack. {SAME}"
        )
    sizes = getattr(context.read.get("data"), "size", None)
    alike = sizes is not None and not getattr(context.study.data, "specimen", None)
    if alike and law.critical_size > 15 * (largest := float(np.asarray(sizes).max())):
        yield (
            f"critical_size is {number(law.critical_size)}, but the tests reach only "
            f"{number(largest)}. {SAME}"
        )


def _constants(context: Context, law: Any, seen: Overview) -> Iterator[str]:
    if (load := getattr(getattr(law, "form", None), "load", None)) is None:
        return
    if (cycles := (seen.median_life or 0) * load.cycles.counts.sum()) < 100:
        yield (
            f"The median life is only {number(cycles)} cycles. Check the units of the stress, the "
            "sizes and the growth constants."
        )
    tests, values = context.read.get("data"), law.parameters
    if (stress := getattr(tests, "stress", None)) is not None:
        tested = getattr(getattr(context.study.data, "specimen", None), "geometry", None)
        if not tested and (load.cycles.top < stress.min() / 5 or load.stress > 5 * stress.max()):
            yield (
                f"The study's stress range is {number(load.stress)}, but the tests' are "
                f"{number(stress.min())} to {number(stress.max())}. {SAME}"
            )
    clocks = {one.unit for one in context.ledger.units if one.kind == "cracks"}
    if "cycles" in clocks and load.cycles.counts.sum() != 1 and not _cycles_counted(context):
        yield (
            "The readings' times are headed as cycles, but each was taken as one unit of time, of "
            f"{load.cycles.counts.sum():,.6g} load cycles. If they are load cycles, describe "
            "the tests in [data.specimen]."
        )
    if hasattr(tests, "size") or not {"log10_c_mean", "exponent"} <= values.keys():
        return
    guess = "mm" if law.critical_size >= 8 else "metres" if law.critical_size <= 0.2 else None
    unit = unit_in(context.labels.size_unit, "size") or guess
    per_metre = 1_000 if unit == "mm" else 1
    logs = log_rates(law.form, values, np.log(10 * per_metre**0.5))
    rate = float(np.exp(np.median(logs).clip(-200, 200))) / per_metre
    if (unit == "mm" and rate > FASTEST) or (unit == "metres" and rate < SLOWEST):
        other = "metres" if unit == "mm" else "millimetres"
        yield (
            f"The Paris constants look like {other}, beside sizes in {unit}: they give "
            f"{number(1_000 * rate, 2)} mm a cycle at 10 MPa √m, which few metals do. Check their "
            "units: C in mm and MPa √mm is C in metres and MPa √m times 1000^(1 - exponent / 2)."
        )
