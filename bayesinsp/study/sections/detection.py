"""The `[detection]` section: how well an inspection finds a crack."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayesinsp.baselines.detection import HandbookSizes, fit_trials, stray_misses
from bayesinsp.core.errors import InputError
from bayesinsp.core.result import TRUSTED_ERROR, with_errors
from bayesinsp.core.text import listed
from bayesinsp.data import Detections
from bayesinsp.inference.models.detection import DetectionModel
from bayesinsp.laws.inspection import stated
from bayesinsp.laws.inspection.detection import (
    LINKS,
    SCALES,
    DetectionLaw,
    ExponentialDetection,
    ThresholdDetection,
)
from bayesinsp.laws.presets import DetectionPreset, detection_preset
from bayesinsp.likelihoods.trials import WEAK_TREND, DetectionForm, Trials
from bayesinsp.planning.detection import FIGURES, DetectionSizes, detection_sizes
from bayesinsp.reporting.detection import curve_table, detection_chapter
from bayesinsp.reporting.style import number, percent
from bayesinsp.study.context import Context, Evidence
from bayesinsp.study.parts import Outcome, Section
from bayesinsp.study.tables import FileTable, Positive

_FILE_KEYS = tuple(key for key in FileTable.model_fields if key not in ("failed_value", "as_of"))
_SIGNAL_KEYS = ("decision_threshold", "floor", "ceiling", "signal_scale")
_NEEDED = {
    "threshold": ("size",),
    "exponential": ("mean_size",),
    "lognormal": ("a50", "log_sd"),
    "loglogistic": ("a50", "exponent"),
    "table": ("sizes", "probabilities"),
    "hit_miss": ("file",),
    "signal": ("file", "decision_threshold"),
}
_STATED: dict[str, Any] = {
    "threshold": ThresholdDetection,
    "exponential": ExponentialDetection,
    "lognormal": stated.lognormal,
    "loglogistic": stated.loglogistic,
    "table": stated.TableDetection,
}
_FAULTS = {"probability_of_inspection", "false_call"}
_DEFAULTS = {
    "hit_miss": {"link": "logit", "size_scale": "log"},
    "signal": {"size_scale": "log", "signal_scale": "linear"},
}
_OPTIONAL = {"hit_miss": _FILE_KEYS, "signal": _FILE_KEYS + _SIGNAL_KEYS}
_MOST_TRIALS_COMPARED = 20_000
_CLEARLY_BETTER = 5.0  # in log likelihood: a ratio of about 150


class DetectionSection(Section, FileTable):
    """The probability that an inspection finds a crack: stated, or fitted to trials."""

    kind: Literal[
        "threshold", "exponential", "lognormal", "loglogistic", "table", "hit_miss", "signal"
    ] = Field(
        description="A stated `threshold`, `exponential`, `lognormal`, `loglogistic` or `table` "
        "curve, or a curve fitted to `hit_miss` trials or to `signal` readings."
    )
    size: Positive | None = Field(
        None, description="For `threshold`: every crack of this size is found, and no smaller one."
    )
    mean_size: Positive | None = Field(
        None, description="For `exponential`: the chance of a find is 1 − exp(−size / mean_size)."
    )
    preset: str | None = Field(
        None,
        description="One of [DNV-RP-C210's curves](loads.md#presets), by depth in mm. It needs no "
        "`kind`; with `hit_miss` trials it is their prior.",
    )
    preset_as: Literal["known", "prior"] | None = Field(
        None, description="Without trials, `prior` makes the curve uncertain; findings inform it."
    )
    a50: Positive | None = Field(
        None, description="For `lognormal` and `loglogistic`: the size found half of the time."
    )
    log_sd: Positive | None = Field(
        None, description="For `lognormal`: POD = Φ(ln(size / a50) / log_sd)."
    )
    exponent: Positive | None = Field(
        None, description="For `loglogistic`: POD = 1 − 1 / (1 + (size / a50)^exponent)."
    )
    sizes: list[float] | None = Field(None, description="For `table`: crack sizes, rising.")
    probabilities: list[float] | None = Field(
        None,
        description="For `table`: the POD at each size. It is straight between them, 0 before "
        "the first and flat after the last.",
    )
    probability_of_inspection: Annotated[float, Field(gt=0, le=1)] | None = Field(
        None, description="The chance that an inspection is carried out; 1 unless given."
    )
    false_call: Annotated[float, Field(ge=0, lt=1)] | None = Field(
        None, description="The chance of a report where nothing is detected; 0 unless given."
    )
    link: Literal["logit", "probit", "cloglog", "loglog"] | None = Field(
        None, description="For `hit_miss`: the shape of the curve; `logit` unless given."
    )
    size_scale: Literal["log", "linear"] | None = Field(
        None, description="Whether a fitted curve is in ln(size) or size; `log` unless given."
    )
    decision_threshold: float | None = Field(
        None, description="For `signal`: the signal above which a crack counts as found."
    )
    floor: float | None = Field(
        None, description="For `signal`: a signal at or under this is lost in the noise."
    )
    ceiling: float | None = Field(
        None, description="For `signal`: a signal at or over this is saturated."
    )
    signal_scale: Literal["log", "linear"] | None = Field(
        None, description="For `signal`: the scale of the regression; `linear` unless given."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if type(given) is not dict:
            return given
        if "preset" in given and given.get("kind", "loglogistic") == "loglogistic":
            preset = detection_preset(given["preset"])
            return {"kind": "loglogistic", "a50": preset.a50, "exponent": preset.exponent} | given
        return _DEFAULTS.get(str(given.get("kind")), {}) | given

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        kind, given = (
            self.kind,
            self.model_dump(exclude_none=True, exclude={"kind", *_FAULTS, "preset", "preset_as"}),
        )
        allowed = {*_NEEDED[kind], *_DEFAULTS.get(kind, ()), *_OPTIONAL.get(kind, ())}
        if missing := [key for key in _NEEDED[kind] if key not in given]:
            raise ValueError(f'kind = "{kind}" needs {" and ".join(missing)}. Give it.')
        if extra := [key for key in given if key not in allowed]:
            raise ValueError(f'{extra[0]} does not apply to kind = "{kind}". Remove it.')
        DetectionForm(**self.form())
        if kind in _STATED:
            self.stated()
        if self.preset is None and self.preset_as is not None:
            raise ValueError("preset_as describes a preset, but there is none. Name one.")
        fitted = (kind, self.link, self.size_scale) == ("hit_miss", "logit", "log")
        if self.preset and kind != "loglogistic" and (not fitted or self.preset_as == "known"):
            raise ValueError(
                "a preset is a loglogistic curve, or the prior of hit_miss trials with the logit "
                "link on a log scale. Remove kind, or the preset."
            )
        return self

    def model(self) -> DetectionModel:
        priors = detection_preset(self.preset).priors if self.preset else None
        return DetectionModel(**self.form(), priors=priors)

    def stated(self) -> DetectionLaw:
        if self.preset_as == "prior" and self.a50 and self.exponent:
            return DetectionPreset("", self.a50, self.exponent).uncertain()
        return _STATED[self.kind](*(getattr(self, key) for key in _NEEDED[self.kind]))

    def in_service(self, curve: DetectionLaw) -> DetectionLaw:
        """Return a curve with the stated faults, which take the place of any that were fitted."""
        fitted = {name: values for name, values in curve.parameters.items() if name in _FAULTS}
        given = self.model_dump(include=_FAULTS, exclude_none=True)
        return curve.curve.imperfect(**fitted | given) if given else curve

    def form(self) -> dict[str, Any]:
        return self.model_dump(include={"link", "size_scale", *_SIGNAL_KEYS}, exclude_none=True)

    def trials(self, context: Context) -> Trials:
        """Read the column that this kind needs, though the file may hold the other too."""
        unwanted = "hit" if self.kind == "signal" else "signal"
        if unwanted in (self.columns or {}):
            raise InputError(
                f'columns.{unwanted} does not apply to kind = "{self.kind}". Remove it.'
            )
        table = self.model_copy(update={"columns": {**(self.columns or {}), unwanted: "none"}})
        trials = DetectionForm(**self.form()).trials(table.read(Detections, context.folder))
        trials.check()
        return trials

    def check(self, context: Context) -> None:
        if self.file is not None:
            self.trials(context)

    def evidence(self, context: Context) -> Evidence:
        if self.kind in _STATED:
            return Evidence(others={"known": self.stated()})
        trials, model = self.trials(context), self.model()
        context.announce("detection", trials.given)
        only_fit = context.specification is None or not context.specification.free
        if only_fit and context.options.posterior is not None:
            fit = context.saved(model, trials.given)
        else:
            seed = context.seed + 1  # its draws are paired with the model's, so must differ
            fit = context.sample(model, trials.given, seed=seed)
            if trials.shows_trend and not context.study.sampler.draws:
                fit = fit.refined(_sizes)[0]
        return Evidence(fit).adding({"plugin": lambda: fit_trials(trials).law})

    def run(self, context: Context) -> Outcome:
        laws = context.detection.laws
        trials: Any = self.file and DetectionForm(**self.form()).trials(context.read["detection"])
        sizes: dict[str, DetectionSizes] = {
            method: fit_trials(trials) if method == "plugin" else _sizes(law)
            for method, law in laws.items()
        }
        forms = _other_forms(trials)
        notes = context.preset_notes(detection_preset(self.preset).source) if self.preset else []
        results = {m: with_errors(one, FIGURES, exact=one.law.exact) for m, one in sizes.items()}
        if trials and any(trials.blanks):
            law = laws["bayes"]
            mean, error = law.mean(law.false_call), law.error(law.false_call)
            results["bayes"] |= {"false_call": mean, "false_call_error": error}
        return Outcome(
            results=results,
            plans=sizes,
            skipped=context.detection.skipped,
            tables={"detection": curve_table(sizes, trials)},
            chapters=[detection_chapter(sizes, trials, forms, context.labels)],
            warnings=notes + (_warnings(sizes["bayes"], trials, forms) if trials else []),
            doubts=_doubts(sizes["bayes"], trials) if trials else (),
        )


def _sizes(law: DetectionLaw) -> DetectionSizes:
    """A false call earns an inspection no credit in its a50 and a90."""
    return detection_sizes(law.curve)


def _other_forms(trials: Trials | None) -> dict[DetectionForm, HandbookSizes]:
    """Fit every link and scale by maximum likelihood, to show how much the choice matters."""
    if trials is None or len(trials.x) > _MOST_TRIALS_COMPARED:
        return {}
    key, choices = ("signal_scale", SCALES) if trials.form.has_signal else ("link", tuple(LINKS))
    fits = {}
    for size_scale, choice in product(SCALES, choices):
        with contextlib.suppress(InputError):  # such as a logarithm of a negative signal
            changes: dict[str, Any] = {"size_scale": size_scale, key: choice}
            form = replace(trials.form, **changes)
            fits[form] = fit_trials(form.trials(trials.data))
    return fits


def _doubts(sizes: DetectionSizes, trials: Trials) -> list[str]:
    if not trials.shows_trend:
        return [WEAK_TREND]
    if sizes.relative_error > TRUSTED_ERROR:
        error = percent(min(sizes.relative_error, 1.0))
        return [f"The Monte Carlo error of a90/95 is {error}. Raise sampler.draws, or add trials."]
    return []


def _warnings(
    sizes: DetectionSizes, trials: Trials, forms: Mapping[DetectionForm, HandbookSizes]
) -> list[str]:
    found = []
    if trials.form in forms:
        best = max(forms, key=lambda form: forms[form].log_likelihood)
        if forms[best].log_likelihood - forms[trials.form].log_likelihood > _CLEARLY_BETTER:
            key = "signal_scale" if best.has_signal else "link"
            found.append(
                f'The detection trials fit much better with size_scale = "{best.size_scale}" and '
                f'{key} = "{getattr(best, key)}", which put a90 at {number(forms[best].a90)}.'
            )
        if not trials.form.has_signal and len(stray := stray_misses(trials, forms[trials.form])):
            found.append(
                f"Large cracks were missed, of size {listed([number(a) for a in stray[-5:]])}. The "
                "curve rises to 1, so it flatters the inspection of large cracks. Find the cause; "
                "if it can recur in service, give probability_of_inspection."
            )
    if sizes.a90_95 > (largest := trials.data.size.max()):
        found.append(
            f"a90/95 is {number(sizes.a90_95)}, but the largest crack in the trials is "
            f"{number(largest)}, so it is an extrapolation. Add trials on larger cracks."
        )
    if (at_zero := float(sizes.law.mean(sizes.law.probability([0.0]))[0])) > 0.05:
        found.append(
            f"The detection curve finds a crack of size 0 with probability {percent(at_zero)}, "
            'which flatters early inspections. Use size_scale = "log".'
        )
    return found
