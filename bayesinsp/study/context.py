"""What the sections of one run share: the data, the fits, and each method's law."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from bayesinsp._version import __version__
from bayesinsp.core import progress
from bayesinsp.core.errors import InputError, NotApplicableError
from bayesinsp.data.reading.units import Ledger
from bayesinsp.experiments.classical import pivotal_law, plugin_law
from bayesinsp.inference.fitting import Fit, load_fit, sampled
from bayesinsp.inference.models.base import Model
from bayesinsp.laws.growth.base import CrackLaw
from bayesinsp.laws.presets import SECOND_HAND
from bayesinsp.reporting.blocks import Labels
from bayesinsp.reporting.style import METHOD_NAMES
from bayesinsp.study.messages import prefixed
from bayesinsp.study.output import FORMAT
from bayesinsp.study.precision import Attempt, precise
from bayesinsp.study.settings import ModelKeys, Settings
from bayesinsp.study.tables import Table

METHODS = ("bayes", "pivotal", "plugin", "known")


@dataclass(frozen=True, kw_only=True)
class Options:
    out: Path | None = None
    posterior: Path | None = None
    sensitivity: bool = False
    workers: int | None = None
    cluster: str | None = None


@dataclass
class Evidence:
    """The laws that some data give. `fit` is replaced as more draws are taken."""

    fit: Fit | None = None
    others: dict[str, Any] = field(default_factory=dict)  # the laws that are not sampled
    skipped: dict[str, str] = field(default_factory=dict)

    @property
    def laws(self) -> dict[str, Any]:
        return ({} if self.fit is None else {"bayes": self.fit.law}) | self.others

    def adding(self, baselines: Mapping[str, Callable[[], Any]]) -> Evidence:
        """Enter each baseline's law, or the reason why it has none."""
        for method, law in baselines.items():
            try:
                self.others[method] = law()
            except InputError as error:
                self.skipped[method] = str(error)
        return self


class Context:
    """Each property does its work on first use."""

    def __init__(self, study: Settings[ModelKeys, Table], options: Options | None = None) -> None:
        self.study, self.options, self.folder = study, options or Options(), study.folder
        self.labels = Labels(study.time_unit, study.size_unit)
        self.seed = secrets.randbelow(2**32) if study.sampler.seed is None else study.sampler.seed
        self.read: dict[str, Any] = {}  # the data that have been read, by section
        self._inspections: dict[Any, Any] = {}
        self.ledger = Ledger()  # what the files say of their units
        self.shortfalls: list[str] = []  # of the plans whose precision missed its target
        self._plans: dict[Any, Any] = {}  # since two sections may ask for the same
        self._informed: tuple[Any, Any] = None, None

    @cached_property
    def specification(self) -> Model | None:
        with prefixed("[model] "):
            table = self.study.model
            model: Any = table and table.specification(self.study.data, self.folder)
        if (repair := self.study.sections.get("repair")) is None or not hasattr(model, "repairing"):
            return model
        return model.repairing(repair.model_dump(exclude_none=True))

    @cached_property
    def data(self) -> Any:
        if self.study.data is None:
            return None
        return self.announce("data", self.study.data.load(self.folder))

    def announce(self, section: str, data: Any) -> Any:
        """Say what was read, keep it for the report and the results, and return it."""
        if section not in self.read:
            self.read[section] = data
            for line in (f"Read {data.describe()}.", *data.notes):
                progress.say(line)
        return data

    def preset_notes(self, source: str) -> list[str]:
        """Return the warning that goes with a preset, which is in millimetres."""
        unit = self.study.size_unit.strip().lower()
        if unit and unit != "mm" and not unit.startswith("millimet"):
            raise InputError(
                f'The preset is {source}, but size_unit is "{unit}". Give sizes in mm, or convert '
                "the constants and give them yourself."
            )
        return [f"The preset is {source}. {SECOND_HAND}"]

    def require(self, kind: str | None = None, *, detection: bool = False) -> None:
        """Refuse a study that lacks a model of this kind, or a detection curve."""
        model = self.study.model
        if model is None or kind not in (None, model.kind):
            raise InputError(f'needs a [model] of kind = "{kind or "lifetime"}". Give one.')
        if detection and "detection" not in self.study.sections:
            raise InputError(
                "needs a [detection] section, to say what an inspection finds. Add one."
            )

    @cached_property
    def tested(self) -> Evidence:
        """The evidence of the tests alone."""
        if (model := self.specification) is None:
            return Evidence()
        if model.free and self.options.posterior is not None:
            saved = self.saved(model, self.data)
            return self.gather(model, saved.data, saved)
        return self.gather(model, self.data)

    def saved(self, model: Model, data: Any) -> Fit:
        """Return the fit given as `posterior`, which must be of this model and any `data`."""
        assert self.options.posterior is not None
        saved = load_fit(self.options.posterior, model)
        self.check_saved_tests(saved.data, data)
        return saved

    def check_saved_tests(self, saved: Any, data: Any) -> None:
        if data is not None and not (data.matches(saved) or self._as_fitted(data).matches(saved)):
            raise InputError(
                f"{self.options.posterior}: the saved fit does not match the study's test data: it "
                f"was made from other data ({saved.describe()}). Fit again, without --posterior."
            )

    def _as_fitted(self, data: Any) -> Any:
        return self.specification.coerce(data) if self.specification and data is self.data else data

    @cached_property
    def evidence(self) -> Evidence:
        """The evidence that the plans rest on: the tests, and any findings from service."""
        findings: Any = self.study.sections.get("findings")
        return self.tested if findings is None else findings.evidence(self)

    def gather(self, model: Model, data: Any, saved: Fit | None = None) -> Evidence:
        """Return the posterior, unless one is given, and the baselines for these data."""
        if not model.free:
            return Evidence(others={"known": model.law({})})
        if data is None:
            if vague := [name for name in model.free if name not in model.priors]:
                raise InputError(
                    f"there is no [data] to fit {' and '.join(model.free)} to. Add the test data, "
                    "give every parameter in model.known, or plan from judgement with a prior such "
                    f"as model.priors.{vague[0]} = {{ between = [low, high] }}."
                )
            data = model.coerce(None)
        laws = {"pivotal": pivotal_law, "plugin": plugin_law}
        fitted = saved or self.sample(model, data)
        if not len(data):
            return Evidence(fitted, {}, dict.fromkeys(laws, "There are no tests to estimate from."))
        return Evidence(fitted).adding({k: partial(law, model, data) for k, law in laws.items()})

    @property
    def sampling(self) -> dict[str, Any]:
        """The study's `seed`, `chains` and `draws`."""
        return dict(self.study.sampler) | {"seed": self.seed}

    @property
    def replicating(self) -> dict[str, Any]:
        """The arguments that `compare` and `calibrate` share."""
        given = self.options
        return self.sampling | {
            "workers": given.workers,
            "cluster": given.cluster,
            "resume": given.out,
        }

    def keep_seed(self, name: str, description: Any) -> None:
        """Let an unseeded experiment resume with the seed that it began with."""
        from bayesinsp.parallel.journal import fingerprint, lasting_seed

        if self.study.sampler.seed is None:
            self.seed = lasting_seed(self.options.out, name, fingerprint(description), self.seed)

    def sample(self, model: Model, data: Any, **options: Any) -> Fit:
        return sampled(model, data, **self.sampling | options)

    @property
    def fit(self) -> Fit | None:
        return self.evidence.fit

    @property
    def laws(self) -> dict[str, Any]:
        return self.evidence.laws

    @property
    def skipped(self) -> dict[str, str]:
        return self.evidence.skipped

    @cached_property
    def detection(self) -> Evidence:
        """The detection curves: stated, or fitted to trials."""
        section: Any = self.study.sections.get("detection")
        return Evidence() if section is None else section.evidence(self)

    @property
    def detection_fit(self) -> Fit | None:
        return self.detection.fit

    @property
    def detections(self) -> dict[str, Any]:
        """Each method's inspection in service: its curve, with any skips and false calls."""
        section: Any = self.study.sections.get("detection")
        for curve in (laws := self.detection.laws).values():
            if curve not in self._inspections:
                self._inspections[curve] = section.in_service(curve)
        return {method: self._inspections[curve] for method, curve in laws.items()}

    def law_and_detection(self, method: str) -> tuple[Any, Any]:
        """Return a method's law and detection curve; what is known serves every method."""
        law, curve = (s.get(method, s.get("known")) for s in (self.laws, self.detections))
        findings: Any = self.study.sections.get("findings")
        if findings and isinstance(law, CrackLaw) and law.draws == 1 and curve and curve.draws > 1:
            if self._informed[0] is not curve:  # no fit took in the findings, which still inform it
                self._informed = curve, findings.informed(self, law, curve)
            law = self._informed[1]
        return law, curve

    def plan(
        self,
        planner: Callable[..., Any],
        methods: Sequence[str] = METHODS,
        detection: bool = False,
        judged: Callable[..., Attempt] = lambda plan, *laws: Attempt(plan, plan.relative_error),
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """Return the plan of each method that applies, the leading one first, and why others don't.

        Unless the study sets the draws, the Bayesian plan is sampled until its error is small.
        `judged` says what that is, given the plan and its laws.
        """
        sources = [self.evidence, self.detection] if detection else [self.evidence]
        uncertain = [source for source in sources if "known" not in source.others]
        plans: dict[str, Any] = {}
        skipped: dict[str, str] = {}
        for method in [m for m in METHODS if m in methods and (m == "known") != bool(uncertain)]:
            if reasons := [s.skipped[method] for s in uncertain if method in s.skipped]:
                skipped[method] = reasons[0]
            elif not all(method in source.laws for source in uncertain):
                skipped[method] = "The method has no form for a fitted detection curve."
            else:
                try:
                    if (key := (planner, method, id(self.evidence))) not in self._plans:
                        self._plans[key] = self._plan_one(
                            planner, method, detection, judged, uncertain
                        )
                    plans[method] = self._plans[key]
                except InputError as reason:
                    if method in ("bayes", "known") and not isinstance(reason, NotApplicableError):
                        raise
                    skipped[method] = str(reason)
        return plans, skipped

    def leading_plan(self, planner: Callable[..., Any], detection: bool) -> Any:
        """Return the Bayesian plan, or that of the known law."""
        plans, reasons = self.plan(planner, ("bayes", "known"), detection)
        if not plans:
            raise InputError(next(iter(reasons.values()), "there is no plan"))
        return next(iter(plans.values()))

    def _plan_one(
        self, planner: Any, method: str, detection: bool, judged: Any, sources: list[Evidence]
    ) -> Any:
        def laws() -> Sequence[Any]:
            return self.law_and_detection(method) if detection else [self.laws[method]]

        def attempt(*given: Any) -> Attempt:
            return judged(planned(*given), *given)

        def planned(*given: Any) -> Any:
            with progress.task(f"Planning ({METHOD_NAMES[method]})"):
                return planner(*given)

        if method != "bayes" or self.study.sampler.draws is not None:
            return planned(*laws())
        if self.fit is not None and getattr(self.fit.law, "informed", None):
            sources = [self.evidence]  # that fit holds the curve's draws too
        plan, notes = precise(attempt, laws, self.fit, sources)
        self.shortfalls += notes
        return plan

    def header(self) -> dict[str, Any]:
        """Return what opens `results.json`: its format, the version, and the study as run."""
        study = self.study.to_dict()
        study["sampler"]["seed"] = self.seed
        for name, data in self.read.items():
            study[name] |= {"sha256": data.sha256, "read": data.describe(), "notes": data.notes}
        return {"format": FORMAT, "version": __version__, "study": study}
