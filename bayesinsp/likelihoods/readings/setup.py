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
from bayesinsp.data.convert import as_rates, holds_rates
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.summaries import COLUMNS, Summaries
from bayesinsp.laws.growth.form import KINETICS, GrowthForm
from bayesinsp.laws.growth.geometry import Geometry, Ranged
from bayesinsp.laws.growth.law import GrowthLaw
from bayesinsp.laws.growth.scatter import INITIALS, Initial
from bayesinsp.laws.growth.wander import NOISE, WANDER
from bayesinsp.laws.loads import Cycles, Load
from bayesinsp.likelihoods.readings.flaws import flaw_starts
from bayesinsp.likelihoods.readings.rates import RATE_SD, RateRows

Tests = Cracks | GrowthRates | Summaries
NOISES = NOISE | {"rate_sd": RATE_SD}
FEWEST_POINTS = 5  # on a specimen's curve, to learn its shape


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A test piece that is not the structure: its rate constants carry over, its notch does not.

    Parameters
    ----------
    geometry
        The piece's own, which a law with a load needs. The other laws take no argument.
    stress_range
        That of the tests, unless the readings give each specimen's.
    cycles_per_time
        The cycles in one unit of the tests' time.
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
        if self.form.kinetics.loaded and piece.geometry is None:
            raise InputError("specimen.geometry is missing. Give the test piece's own.")

    @property
    def initial(self) -> Initial:
        return INITIALS[self.form.initial]

    def tested_form(self, largest: float, tested_sizes: tuple[float, float] | None) -> GrowthForm:
        """Return the form of the test piece, for sizes up to `largest`."""
        piece = self.specimen
        geometry = piece.geometry if piece else self.form.geometry
        if isinstance(geometry, Ranged):
            geometry.check(largest, "The largest reading")
        return replace(
            self.form,
            critical_size=largest,
            tested_sizes=tested_sizes,
            geometry=geometry if self.form.load else None,
            fracture=None,
            repair=None,
        )

    def tested_sizes(self, cracks: Cracks, known: Mapping[str, float]) -> tuple[float, float]:
        """Return the least and the greatest size that the tests passed through."""
        sizes = np.append(cracks.size, self.known_start(known) or cracks.size[0])
        least = float(sizes.min())
        return self.form.tested_sizes or (least, max(float(sizes.max()), 1.001 * least))

    def tested_law(
        self, law: GrowthLaw, initial_size: float, stress: float | None = None
    ) -> GrowthLaw:
        """Return the law of one more specimen; a piece with its own notch starts at this size."""
        tested, values = law.tested_sizes, dict(law.parameters)
        form = self.tested_form(
            tested[1] if self.specimen and tested else law.critical_size, tested
        )
        form = replace(form, rate=law.form.rate, load=self.tested_load(stress))
        if self.specimen is not None:
            form = replace(form, initial="constant")
            values["initial_size"] = np.array(initial_size)
        values = {name: v for name, v in values.items() if name in (*form.domains, *WANDER)}
        return GrowthLaw.from_form(form, values, weights=law.weights)

    def tested_load(self, stress: float | None = None) -> Load | None:
        """Return the load of a test with this stress of its own, or with none.

        Beside a varying load, the times of a test at its own stress are cycles.
        """
        load, piece = self.form.load, self.specimen
        if load is None:
            return None
        if piece is None and stress is None:
            return replace(load, stress_cov=0.0, threshold=0.0, toughness=None)
        if not (stress := stress or (piece.stress_range if piece else None)):
            raise InputError(
                "specimen.stress_range is missing. Give the test piece's own, or a stress column."
            )
        pace = piece.cycles_per_time if piece else 1.0 if load.varying else load.cycles.counts[0]
        return Load(stress_range=stress, cycles_per_time=pace)

    def time_unit(self, tests: Any) -> str:
        """Return "time" if readings are on the structure's clock, "cycles", or "" if unknown."""
        load, piece = self.form.load, self.specimen
        if load is None or (piece is None and (tests.stress is None or not load.varying)):
            return "time"
        pace = piece.cycles_per_time if piece else 1.0
        if not load.varying and pace == load.cycles.counts[0]:
            return "time"
        return "cycles" if pace == 1 else ""

    def loading(self, tests: Any = None) -> tuple[Array, Cycles]:
        """Return the log of a factor for each specimen, and the cycles that it scales."""
        stresses, scales = (
            getattr(tests, "stress", None),
            np.zeros(len(tests.specimens) if tests else 1),
        )
        if (load := self.tested_load(None if stresses is None else 1.0)) is None:
            if stresses is not None and np.ptp(stresses):
                raise InputError(
                    f"{tests.source}: the specimens were tested at several stresses, which the "
                    f'{self.form.law} law cannot tell apart. Use law = "paris", or pool them with '
                    'columns = { stress = "none" }.'
                )
            return scales, Cycles.of([1.0], [1.0])
        if stresses is not None:
            scales[tests.specimen_index] = np.log(stresses)
        return scales, load.cycles.merged(64)

    def check_load(self, cracks: Cracks) -> None:
        """Refuse readings outside the geometry, or under a spectrum that the fit cannot follow."""
        form, load = self.tested_form(cracks.size.max(), None), self.form.load
        form.check_size(np.quantile(cracks.size, 0.02), "The smallest reading")
        if load is None or len((cycles := self.loading(cracks)[1]).ranges) == 1:
            return
        damages, least = cycles.counts * cycles.ranges**3, form.intensity(cracks.size).min()
        idle = damages[cycles.ranges * least < load.threshold].sum() / damages.sum()
        if form.law != "paris" or idle > 0.01:
            raise InputError(
                f"{cracks.source} gives no stress, so the tests would have run under the study's "
                "varying load. That can be fitted only by the Paris law, above the threshold. Give "
                "the tests' constant stress, in a column or in [data.specimen]."
            )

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

    def log_load(self, exponent: ArrayLike, tests: Any = None) -> Array:
        """Return ln Q less the log of the rate constant; given `tests`, by specimen, last."""
        scales, cycles = self.loading(tests)
        return cycles.log_sum(exponent) + np.multiply(exponent, scales if tests else 0.0)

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
        paris = self.form.kinetics.loaded and self.form.rates is None
        if self.form.kinetics.further and (
            tests.log10_c is not None or tests.log_rates is not None
        ):
            raise InputError(
                "One constant for each specimen does not say on which of two stages it lies. "
                "Give readings, or a table of ΔK and da/dN."
            )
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

    def starts(self, tests: Summaries, known: Mapping[str, float]) -> Array | None:
        """Return each specimen's log span if the law scatters that, and else ln(initial size)."""
        if tests.initial_sizes is not None:
            return flaw_starts(self.form, tests, known)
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
            spreads = [*list(rates)[1:2], *list(starts)[1:2], "lower_log10_c_sd"]
            reasons |= dict.fromkeys(spreads, "one specimen cannot show the scatter between them")
        if self.specimen is not None and getattr(tests, "initial_sizes", None) is None:
            reasons |= dict.fromkeys(starts, "the test piece's notch does not carry over")
        if isinstance(tests, Cracks):
            if self.points(tests, known).max() < 3:
                reasons["exponent"] = "no specimen has the three points that show a curve's bend"
        elif isinstance(tests, GrowthRates):
            reasons |= dict.fromkeys(starts, "rates of growth hold no initial sizes")
            reasons |= RateRows(self.form, tests).unseen(known)
        else:
            reasons |= dict.fromkeys(self.form.kinetics.further, "the data hold no growth rates")
            reasons["exponent"] = "one summary per specimen does not show a curve's bend"
            if tests.found is not None and tests.found.sum() < 2:
                unseen = list(starts)[int(tests.found.sum()) :]
                reasons |= dict.fromkeys(unseen, "too few of the sites showed a crack")
            if tests.log_spans is None and tests.initial_sizes is None:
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


def noises(tests: Any) -> tuple[str, ...]:
    """Return the parameters of the errors of these tests; a simulation needs the first two."""
    if isinstance(tests, GrowthRates):
        return ("rate_sd",)
    return tuple(NOISE) if isinstance(tests, Cracks) else ()


def as_tests(data: Any) -> Tests:
    """Take any kind of tests, or a file, table or mapping with the columns of one."""
    if isinstance(data, Summaries | GrowthRates):
        return data
    if data is None:
        return Summaries()
    if hasattr(data, "keys") and set(data.keys()) <= set(COLUMNS):
        return Summaries(**{name: data[name] for name in COLUMNS if name in data})
    if holds_rates(data):
        return as_rates(data)
    return as_cracks(data)


def _distinct(values: Array) -> int:
    scale = np.abs(values).max(initial=0.0) or 1.0
    return len(np.unique(np.round(values / scale, 9)))
