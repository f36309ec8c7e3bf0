"""The study in plain words, with a few numbers that show at a glance whether it was meant."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from bayesinsp.core.text import listed
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.reporting.style import number, percent, with_unit
from bayesinsp.study.context import Context

DRAWS = 64
SOURCES = {"data": "tests", "detection": "inspection trials", "findings": "records from service"}


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Sizes and times are those of the median crack. What a study does not have is None."""

    median_life: float | None = None
    service_life: float | None = None
    failure_probability: float | None = None  # within the service life, with no inspection
    detectable_size: float | None = None  # a90, or a50 if the curve never reaches 90%
    initial_size: float | None = None
    final_size: float | None = None
    detectable_to_critical: float | None = None
    initial_intensity: float | None = None
    final_intensity: float | None = None

    @classmethod
    def of(cls, context: Context, law: Any, median_life: float | None) -> Self:
        """`law` is the leading one, or None if the study has none."""
        found: dict[str, Any] = {"median_life": median_life}
        for curve in list(context.detection.laws.values())[:1]:
            with np.errstate(all="ignore"):
                half, most = np.median(curve.curve.thinned(4_000).size_at([0.5, 0.9]), axis=0)
            found["detectable_size"] = float(most if np.isfinite(most) else half)
        if law is not None and (ages := service_lives(context)):
            found["service_life"] = age = max(ages.values())
            found["failure_probability"] = failed_by(law, age)
        if isinstance(law, CrackLaw):
            found |= _median_crack(law.thinned(DRAWS), found.get("detectable_size"))
        return cls(**found)

    def to_dict(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    def sentences(self, context: Context) -> list[str]:
        def age(value: float | None) -> str:
            return with_unit(number(value), context.labels.time_unit)

        def size(value: float | None) -> str:
            return with_unit(number(value), context.labels.size_unit)

        lines = []
        if self.initial_size is not None:
            lines.append(
                f"A typical crack grows from {size(self.initial_size)} until the part fails at "
                f"{size(self.final_size)}."
            )
        if self.initial_intensity is not None:
            root = context.labels.size_unit or "(size)"
            lines.append(
                f"Its stress intensity range rises from {number(self.initial_intensity)} to "
                f"{number(self.final_intensity)}, in the unit of stress times √{root}."
            )
        if self.median_life is not None:
            lines.append(f"The median life of a new unit is {age(self.median_life)}.")
        if self.detectable_to_critical is not None:
            lines.append(
                f"A typical crack is detectable from {size(self.detectable_size)}, which leaves "
                f"{age(self.detectable_to_critical)} before it is critical."
            )
        if (chance := self.failure_probability) is not None:
            shown = percent(chance) if 1e-4 < chance < 0.999 else number(chance, 2)
            shown = "under 1e-12" if chance < 1e-12 else "over 99.9%" if chance >= 0.999 else shown
            lines.append(
                f"With no inspection, its chance of failing within {age(self.service_life)} is "
                f"{shown}."
            )
        read = [f"{SOURCES.get(k, k)} ({data.describe()})" for k, data in context.read.items()]
        basis = f"The study rests on {listed(read)}." if read else "The study uses no data."
        return [basis, *lines] if lines else []


def service_lives(context: Context) -> dict[str, float]:
    """Return the ages up to which the sections plan, by their keys."""
    keys = {
        f"{name}.{key}": getattr(section, key, None)
        for name, section in context.study.sections.items()
        for key in ("service_life", "horizon")
    }
    return {key: age for key, age in keys.items() if isinstance(age, int | float)}


def failed_by(law: Any, age: float) -> float:
    few = law.at_most(max(200, 200_000 // law.width // law.dearness**3))
    return float(few.mean(-np.expm1(few.log_survival([age])))[0])


def _median_crack(law: CrackLaw, detectable: float | None) -> dict[str, float]:
    with np.errstate(all="ignore"):
        paths = law.cohort().paths_at(np.zeros((1, 1)))
        lives = np.where(np.isfinite(paths.lives), paths.lives, 0.0)
        start, end = (float(np.median(paths.size_at(share * lives))) for share in (0, 1 - 1e-12))
        grows = bool(np.median(lives) > 0)
        found = {"initial_size": start, "final_size": end if grows else law.critical_size}
        if detectable is not None and grows:
            share = np.ones(lives.shape)
            for step in 0.5 ** np.arange(1, 30):
                share = share - step * (paths.size_at((share - step) * lives) >= detectable)
            found["detectable_to_critical"] = float(np.median((1 - share) * lives))
    form: Any = getattr(law, "form", None)
    if form is not None and form.load is not None and start > 0:
        ends = form.load.stress * np.exp(form.drive.level(np.log([start, found["final_size"]])))
        found |= {"initial_intensity": float(ends[0]), "final_intensity": float(ends[1])}
    return found
