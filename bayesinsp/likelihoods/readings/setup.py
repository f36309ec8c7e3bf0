"""How the cracks were tested, and so which parameters of a growth law they can inform."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, check_positive
from bayesinsp.data import Cracks, as_cracks
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.laws.growth.form import KINETICS, GrowthForm
from bayesinsp.laws.growth.geometry import Geometry
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS, Initial
from bayesinsp.laws.growth.wander import WANDER
from bayesinsp.laws.loads import Load

Tests = Cracks | Summaries
FEWEST_POINTS = 5  # on a specimen's curve, to learn its shape


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A test piece that is not the structure: its rate constants carry over, its notch does not.

    The Paris law needs the piece's own `geometry` and `stress_range`; the other laws take neither.
    """

    geometry: Geometry | None = None
    stress_range: float | None = None
    cycles_per_time: float = 1.0

    def __post_init__(self) -> None:
        check_positive("specimen.cycles_per_time", self.cycles_per_time)
        if self.stress_range is not None:
            check_positive("specimen.stress_range", self.stress_range)
        if self.geometry is not None and not callable(self.geometry):
            check_positive("specimen.geometry", self.geometry)


@dataclass(frozen=True, eq=False)
class Setup:
    """The structure's law as the tests saw it. A test runs at exactly its stated stress."""

    form: GrowthForm
    specimen: Specimen | None = None
    measured: str | None = None

    def __post_init__(self) -> None:
        if self.measured is not None:
            check_choice("measured", self.measured, ("size", "time"))
        if (piece := self.specimen) is None:
            return
        if not self.form.kinetics.loaded and piece != Specimen():
            raise InputError(
                f"The {self.form.law} law cannot carry a rate to another geometry or load. Use "
                'law = "paris", or leave specimen empty if only the notch differs.'
            )
        for name in ("geometry", "stress_range"):
            if self.form.kinetics.loaded and getattr(piece, name) is None:
                raise InputError(f"specimen.{name} is missing. Give the test piece's own.")

    @property
    def initial(self) -> Initial:
        return INITIALS[self.form.initial]

    def tested_form(self, largest: float, tested_sizes: tuple[float, float] | None) -> GrowthForm:
        """Return the form of the test piece, for sizes up to `largest`."""
        piece = self.specimen
        sizes: dict[str, Any] = {"critical_size": largest, "tested_sizes": tested_sizes}
        if piece is None or piece.stress_range is None:
            return replace(self.form, **sizes)
        load = Load(stress_range=piece.stress_range, cycles_per_time=piece.cycles_per_time)
        return replace(self.form, **sizes, geometry=piece.geometry, load=load)

    def tested_sizes(self, cracks: Cracks, known: Mapping[str, float]) -> tuple[float, float]:
        """Return the least and the greatest size that the tests passed through."""
        sizes = np.append(cracks.size, self.known_start(known) or cracks.size[0])
        least = float(sizes.min())
        return self.form.tested_sizes or (least, max(float(sizes.max()), 1.001 * least))

    def tested_law(self, law: GrowthLaw, initial_size: float) -> GrowthLaw:
        """Return the law of one more specimen; a piece with its own notch starts at this size."""
        form, values = law.form, dict(law.parameters)
        if self.specimen is not None:
            assert form.tested_sizes is not None
            piece = self.tested_form(form.tested_sizes[1], form.tested_sizes)
            form = replace(piece, initial="constant")
            values["initial_size"] = np.array(initial_size)
        steady = form.load and replace(form.load, stress_cov=0.0, threshold=0.0, toughness=None)
        values = {name: v for name, v in values.items() if name in (*form.domains, *WANDER)}
        return GrowthLaw.from_form(replace(form, load=steady), values, weights=law.weights)

    def check_learnable(self, tests: Tests, known: Mapping[str, float]) -> None:
        if not self.form.kinetics.learned:
            return
        if not isinstance(tests, Cracks) or (self.points(tests, known) >= FEWEST_POINTS).sum() < 2:
            fixed = [f'"{name}"' for name, each in KINETICS.items() if not each.learned]
            raise InputError(
                f"The {self.form.law} law is learned from at least two specimens with "
                f"{FEWEST_POINTS} readings each, which these tests do not have. Give more "
                f"readings, or use a fixed law: {', '.join(fixed)}."
            )

    def log_load(self, exponent: ArrayLike) -> Array:
        """Return ln Q less the log of the rate constant: 0, or ln(stress ** m * cycles)."""
        load, piece, exponent = self.form.load, self.specimen, np.asarray(exponent, dtype=float)
        if load is None:
            return np.zeros_like(exponent)
        if piece is not None and piece.stress_range is not None:
            return exponent * np.log(piece.stress_range) + np.log(piece.cycles_per_time)
        return exponent * np.log(load.stress) + np.log(load.cycles_per_time)

    def timed(self, cracks: Cracks) -> bool:
        """Tell whether times were measured at fixed sizes, and not sizes at fixed times."""
        if self.measured is not None:
            return self.measured == "time"
        order = np.lexsort((cracks.size, cracks.specimen_index))
        within = np.diff(cracks.specimen_index[order]) == 0
        steps = [np.diff(column[order])[within] for column in (cracks.time, cracks.size)]
        if ((steps[1] == 0) & (steps[0] != 0)).any():
            return False
        later = cracks.time > 0
        for times, sizes in ((cracks.time[later], cracks.size[later]), steps):
            counts = _distinct(times), _distinct(sizes)
            if min(counts) <= 0.8 * max(counts):
                return counts[1] < counts[0]
        return False

    def known_start(self, known: Mapping[str, float]) -> float | None:
        """Return the size of every specimen's crack at time 0, if that is known."""
        return known.get("initial_size") if self.specimen is None else None

    def log_constants(self, tests: Summaries, known: Mapping[str, float]) -> Array | None:
        """Return each specimen's ln Q, or ln C under the Paris law."""
        paris = self.form.kinetics.loaded
        if tests.log10_c is not None:
            if not paris:
                raise InputError(
                    f"log10_c belongs to the Paris law, but the law is {self.form.law}. "
                    'Give log_rates, or use law = "paris".'
                )
            return tests.log10_c * np.log(10)
        if tests.log_rates is None or not paris:
            return tests.log_rates
        if "exponent" not in known:
            raise InputError(
                "Under the Paris law, log_rates give C only at a known exponent. "
                "Give known.exponent, or give log10_c."
            )
        return tests.log_rates - self.log_load(known["exponent"])

    def starts(self, tests: Summaries) -> Array | None:
        """Return each specimen's log span if the law scatters that, and else ln(initial size)."""
        if tests.log_spans is None:
            return None
        if self.specimen is not None:
            raise InputError(
                "log_spans describe the test piece's notch, which does not carry over to the "
                "structure. Remove log_spans, or remove specimen."
            )
        if self.form.initial == "constant":
            raise InputError(
                'log_spans give each specimen its own initial size, but initial = "constant". '
                'Use initial = "span", or remove log_spans.'
            )
        if self.initial.spanned:
            return tests.log_spans
        return np.log(self.form.critical_size) - np.exp(tests.log_spans)

    def uninformed(self, tests: Tests, known: Mapping[str, float]) -> dict[str, str]:
        """Return the unknown parameters about which the tests say nothing, each with the reason."""
        rates, starts = self.form.rate_scatter.domains, self.initial.domains
        reasons: dict[str, str] = {}
        count = len(tests.specimens)
        if count < 3:
            reasons["correlation"] = "it takes three specimens to show a correlation"
        if count < 2:
            spreads = [*list(rates)[1:2], *list(starts)[1:2]]
            reasons |= dict.fromkeys(spreads, "one specimen cannot show the scatter between them")
        if self.specimen is not None:
            reasons |= dict.fromkeys(starts, "the test piece's notch does not carry over")
        if isinstance(tests, Cracks):
            if self.points(tests, known).max() < 3:
                reasons["exponent"] = "no specimen has the three points that show a curve's bend"
        else:
            reasons["exponent"] = "one summary per specimen does not show a curve's bend"
            if self.starts(tests) is None:
                reasons |= dict.fromkeys(starts, "the data hold no initial sizes")
            if tests.log_rates is None and tests.log10_c is None:
                reasons |= dict.fromkeys([*rates, "correlation"], "the data hold no growth rates")
        wanted = [name for name in self.form.domains if name not in known]
        return {name: reasons[name] for name in wanted if name in reasons}

    def points(self, cracks: Cracks, known: Mapping[str, float]) -> Any:
        """Count each specimen's distinct fixed times or sizes; a known start is one."""
        timed, start = self.timed(cracks), self.known_start(known)
        fixed = cracks.size if timed else cracks.time
        later = fixed > (-1 if start is None else start if timed else 0)
        index, fixed = cracks.specimen_index[later], fixed[later]
        order = np.lexsort((fixed, index))
        new = (np.diff(index[order], prepend=-1) != 0) | (np.diff(fixed[order], prepend=-1) != 0)
        return np.bincount(index[order][new], minlength=len(cracks.specimens)) + (start is not None)


def as_tests(data: Any) -> Tests:
    """Take Cracks or Summaries, or a file, table or mapping with the columns of either."""
    if isinstance(data, Summaries):
        return data
    if data is None:
        return Summaries()
    if hasattr(data, "keys") and set(data.keys()) <= set(COLUMNS):
        return Summaries(**{name: data[name] for name in COLUMNS if name in data})
    return as_cracks(data)


def _distinct(values: Array) -> int:
    scale = np.abs(values).max(initial=0.0) or 1.0
    return len(np.unique(np.round(values / scale, 9)))
