"""Detection trials on the scales of a regression, and their likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_choice, check_positive
from bayesinsp.core.text import counted
from bayesinsp.data import Detections
from bayesinsp.laws.base import Domain
from bayesinsp.laws.inspection.detection import LINKS, SCALES, DetectionCurve
from bayesinsp.likelihoods import repeats

WEAK_TREND = (
    "The trials do not show clearly that detection improves with size, so the rise of the curve "
    "comes from the prior. Add trials over a wider range of sizes."
)


@dataclass(frozen=True, kw_only=True)
class DetectionForm:
    """How trials are turned into a curve. Signal data have a `decision_threshold`."""

    link: str | None = None
    size_scale: str = "log"
    decision_threshold: float | None = None
    floor: float | None = None
    ceiling: float | None = None
    signal_scale: str = "linear"

    def __post_init__(self) -> None:
        check_choice("size_scale", self.size_scale, SCALES)
        check_choice("signal_scale", self.signal_scale, SCALES)
        check_choice("link", self.curve_link, LINKS)
        levels = {key: getattr(self, key) for key in ("decision_threshold", "floor", "ceiling")}
        levels = {key: level for key, level in levels.items() if level is not None}
        if not self.has_signal and (levels or self.signal_scale != "linear"):
            raise InputError(
                f"{next(iter(levels), 'signal_scale')} applies to signal data. "
                "Give decision_threshold as well, or remove it."
            )
        if self.has_signal and self.curve_link != "probit":
            raise InputError(
                "link applies to hit/miss data; a signal's noise is normal. Remove it."
            )
        for key, level in levels.items():
            if isinstance(level, bool) or not isinstance(level, int | float | np.number):
                raise InputError(f"{key} is {level!r}. Give a number, in the signal's unit.")
            Domain.REAL.check(key, level)
            if self.signal_scale == "log":
                check_positive(f'With signal_scale = "log", {key}', float(level))
            object.__setattr__(self, key, float(level))
        if levels.get("floor", -math.inf) >= levels.get("ceiling", math.inf):
            raise InputError("floor is not under ceiling. Swap them.")

    @property
    def has_signal(self) -> bool:
        return self.decision_threshold is not None

    @property
    def curve_link(self) -> str:
        return self.link or ("probit" if self.has_signal else "logit")

    @property
    def limits(self) -> tuple[float, float]:
        floor, ceiling = self.floor, self.ceiling
        return -math.inf if floor is None else floor, math.inf if ceiling is None else ceiling

    def simulate(
        self, x: Array, rng: np.random.Generator, *parameters: ArrayLike, frame: Any = (0, 1)
    ) -> Array:
        """Return hits or uncensored signals at scaled sizes, as (draws, trials).

        The parameters are the location, the spread and the slope; `frame` is `Trials.frame`.
        """
        location, spread, slope = (np.reshape(v, (-1, 1)) for v in parameters)
        draws = LINKS[self.curve_link].quantile(rng.random((len(location), len(x))))
        response = slope * (x - location - spread * (draws - frame[0]) / frame[1])
        if (threshold := self.decision_threshold) is None:
            return (response > 0).astype(np.float64)
        logged = self.signal_scale == "log"
        return threshold * np.exp(np.minimum(response, 300)) if logged else threshold + response

    def scaled_size(self, size: ArrayLike) -> Array:
        return np.log(size) if self.size_scale == "log" else np.asarray(size, dtype=np.float64)

    def scaled_signal(self, signal: Any) -> Array:
        """Return signals on their scale, measured from the decision threshold."""
        signal = np.asarray(signal, dtype=np.float64)
        threshold = self.decision_threshold
        return np.log(signal / threshold) if self.signal_scale == "log" else signal - threshold

    def curve(self, location: ArrayLike, spread: ArrayLike) -> DetectionCurve:
        return DetectionCurve(location, spread, link=self.curve_link, size_scale=self.size_scale)

    def trials(self, data: Detections) -> Trials:
        """Return the data on this form's scales, or refuse them if they do not suit it."""
        if self.has_signal != (data.signal is not None):
            remedy = (
                "holds hits and misses, not signals. Remove decision_threshold"
                if self.has_signal
                else "holds signals. Give the decision_threshold above which one is a detection"
            )
            raise InputError(f"{data.source} {remedy}.")
        given, data = data, data.cracked()
        x = self.scaled_size(data.size)
        if not np.ptp(x) > 1e-9 * np.abs(x).max():
            raise InputError(
                f"{data.source}: every crack has the same size, so the trials cannot show how "
                "detection grows with size. Add cracks of other sizes."
            )
        if data.signal is None:
            return Trials(self, given, data, x, np.zeros(len(x)), np.where(data.hit == 1, 1, -1))
        floor, ceiling = self.limits
        signal = np.clip(data.signal, floor, ceiling)
        if self.signal_scale == "log" and signal.min() <= 0:
            raise InputError(
                f"{data.place(int(signal.argmin()))}: the signal is {signal.min():g}, which has no "
                'logarithm. Give a floor above 0, or use signal_scale = "linear".'
            )
        side = (signal >= ceiling).astype(int) - (signal <= floor)
        return Trials(self, given, data, x, self.scaled_signal(signal), side)


@dataclass(frozen=True, eq=False)
class Trials:
    """Each trial's response is `slope * (x - location - spread * noise)`, and above 0 is a find.

    `side` is 0 where the response was read as `y`, and +1 or -1 where it is only known to be above
    or below `y`. So a hit is a response above 0, and a saturated signal one above the ceiling.
    `data` holds the trials on cracks, and `given` also those on sites with none.
    """

    form: DetectionForm
    given: Detections
    data: Detections
    x: Array
    y: Array
    side: np.ndarray

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """Each trial's crack and inspector, numbered from 0, if trials share them."""
        named = {role: getattr(self.data, role) for role in repeats.SCATTERS}
        return {k: np.unique(v, return_inverse=True)[1] for k, v in named.items() if v is not None}

    @cached_property
    def weights(self) -> Array:
        """Each trial's share of its crack."""
        crack = self.groups.get("crack", np.arange(len(self.x)))
        return 1 / np.bincount(crack)[crack]

    @property
    def blanks(self) -> tuple[int, int]:
        """The numbers of false calls and of right ones, on sites with no crack."""
        given, threshold = self.given, self.form.decision_threshold
        called = np.asarray(given.hit if given.signal is None else given.signal > threshold)
        called = called[given.size == 0]
        return int(called.sum()), int((~called).sum())

    def new_effects(self, draws: int, rng: np.random.Generator) -> dict[str, Array]:
        counts = {f"{role}_effect": index.max() + 1 for role, index in self.groups.items()}
        return {name: rng.standard_normal((draws, count)) for name, count in counts.items()}

    def frame(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        """Return the shift and the stretch of each trial's z, by the effects among `values`."""
        effects = [
            (values[f"{role}_scatter"][:, None], values[f"{role}_effect"][:, index])
            for role, index in self.groups.items()
            if f"{role}_effect" in values
        ]
        if not effects:
            return 0.0, 1.0
        return repeats.conditional(repeats.matching(self.form.curve_link), effects)

    @property
    def gap(self) -> float:
        """How far the smallest hit lies above the largest miss; 0 or more if they are separated."""
        hits, misses = self.x[self.side > 0], self.x[self.side < 0]
        if self.form.has_signal or not (hits.size and misses.size):
            return -math.inf
        return float(hits.min() - misses.max())

    @property
    def response(self) -> Array:
        return self.y if self.form.has_signal else self.side.astype(np.float64)

    @property
    def trend(self) -> float:
        """The correlation of response with size, times the root of the number of cracks."""
        if not np.ptp(self.response) > 0:
            return 0.0
        return float(np.corrcoef(self.x, self.response)[0, 1] * math.sqrt(self.weights.sum()))

    def check(self) -> None:
        """Refuse trials that do not show a rising curve."""
        source, read = self.data.source, self.side == 0
        if not self.form.has_signal and not np.ptp(self.side):
            outcome, wanted = ("found", "smaller") if self.side[0] > 0 else ("missed", "larger")
            raise InputError(
                f"{source}: every crack was {outcome}, so the trials do not show where the curve "
                f"rises. Add {wanted} cracks, or state a detection threshold instead."
            )
        if self.form.has_signal and (read.sum() < 3 or not np.ptp(self.x[read])):
            raise InputError(
                f"{source} has {counted(int(read.sum()), 'signal')} between floor and ceiling, but "
                "a line and its scatter need 3, on cracks of 2 sizes. Check floor and ceiling, "
                "or record the trials as hits and misses."
            )
        if self.trend <= 1e-9:
            raise InputError(
                f"{source}: detection does not improve with crack size, so no rising curve fits. "
                "Check that the right columns were read, and that "
                + ("a larger signal means a crack." if self.form.has_signal else "1 means found.")
            )
        if self.form.has_signal and _on_a_line(self.x[read], self.y[read]):
            raise InputError(
                f"{source}: the signals lie exactly on a line, so there is no scatter to fit. "
                "Give the readings themselves, or state a detection threshold instead."
            )

    def warnings(self) -> tuple[str, ...]:
        found = []
        if self.gap >= 0:
            found.append(
                "The hits and misses are perfectly separated: no crack was missed that is larger "
                "than one that was found. The trials do not show how steep the curve is, so a90 "
                "rests partly on the prior. Add trials near the sizes where they meet."
            )
        elif not self.shows_trend:
            found.append(WEAK_TREND)
        if (signal := self.data.signal) is not None:
            for key, end in (("floor", signal.min()), ("ceiling", signal.max())):
                if getattr(self.form, key) is None and (ties := (signal == end).sum()) > 2:
                    found.append(
                        f"{ties} signals are exactly {end:g}, as if the instrument stopped there. "
                        f"If it did, give {key} = {end:g}."
                    )
        return tuple(found)

    @property
    def shows_trend(self) -> bool:
        """Whether a flat curve is rejected at the one-sided 5% level, or the data are separated."""
        return self.trend > 1.645 or self.gap >= 0

    def log_likelihood(
        self, location: ArrayLike, spread: ArrayLike, slope: ArrayLike = 1, **others: Array
    ) -> Array:
        """Return each trial's log likelihood, as (draws, trials), in the signal's own unit.

        `others` may hold `false_call`, and the effects of cracks and inspectors.
        """
        location, spread, slope = (np.reshape(v, (-1, 1)) for v in (location, spread, slope))
        shift, stretch = self.frame(others)
        z = shift + stretch * (self.x - location - self.y / slope) / spread
        noise = LINKS[self.form.curve_link]
        result = np.empty(z.shape)
        above, below, read = self.side > 0, self.side < 0, self.side == 0
        result[:, above] = noise.log_cdf(z[:, above])
        result[:, below] = noise.log_survival(z[:, below])
        result[:, read] = noise.log_density(z[:, read]) - np.log(slope * spread / stretch)
        if "false_call" in others and not self.form.has_signal:
            calls = others["false_call"][:, None]
            result += np.log1p(-calls)
            result[:, above] = np.logaddexp(result[:, above], np.log(calls))
        if self.data.signal is not None and self.form.signal_scale == "log":
            result[:, read] -= np.log(self.data.signal[read])
        return result

    @property
    def outcomes(self) -> Array:
        """Each trial's hit, as 0 or 1, or its signal between the floor and the ceiling."""
        if self.data.signal is None:
            return (self.side > 0).astype(np.float64)
        return np.clip(self.data.signal, *self.form.limits)

    def replicate(
        self,
        rng: np.random.Generator,
        location: ArrayLike,
        spread: ArrayLike,
        slope: ArrayLike = 1,
        **others: Array,
    ) -> Array:
        """Return new `outcomes` on the same cracks, as (draws, trials)."""
        outcomes = self.form.simulate(
            self.x, rng, location, spread, slope, frame=self.frame(others)
        )
        if "false_call" in others and not self.form.has_signal:
            outcomes[rng.random(outcomes.shape) < others["false_call"][:, None]] = 1
        return np.clip(outcomes, *self.form.limits) if self.form.has_signal else outcomes


def _on_a_line(x: Array, y: Array) -> bool:
    return not np.ptp(y) or np.corrcoef(x, y)[0, 1] ** 2 > 1 - 1e-12
