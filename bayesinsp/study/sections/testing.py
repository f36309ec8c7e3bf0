"""The `[testing]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.decision.preposterior import GROUPS, REPLICATIONS, checked_extra, value_of_tests
from bayesinsp.reporting.testing import cautions, testing_chapter
from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section
from bayesinsp.study.tables import Count, Positive

PLANS = ("fleet", "maintenance", "schedule")


class TestingSection(Section):
    """What further tests would be worth, before they are run."""

    extra: list[Count] = Field(description="The numbers of further tests, such as `[1, 4]`.")
    plan: Literal["fleet", "maintenance", "schedule"] | None = Field(
        None, description="The section whose plan is valued; by default the first of these present."
    )
    stresses: list[Positive] | None = Field(
        None,
        description="For an S-N curve, the stresses at which a test could run. By default, up to "
        "five over the tested range, and that of service.",
    )
    run_out: Positive | None = Field(
        None, description="The cycles at which such a test ends; by default the longest run-out's."
    )
    replications: Annotated[int, Field(ge=2 * GROUPS, le=limits.REPLICATIONS.most)] = Field(
        REPLICATIONS, description="The simulated campaigns that are planned, for each number."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        checked_extra(self.extra)
        return self

    def _valued(self, context: Context) -> str:
        names = PLANS if self.plan is None else (self.plan,)
        for name in names:
            if name in context.study.sections:
                return name
        wanted = " or ".join(f"[{name}]" for name in names)
        raise InputError(f"needs a plan for the tests to improve. Add {wanted}.")

    def check(self, context: Context) -> None:
        context.require()
        self._valued(context)
        if context.specification is not None and not context.specification.free:
            raise InputError(
                "every parameter is known, so a further test could teach nothing. Remove "
                "[testing], or take a parameter out of model.known."
            )

    def run(self, context: Context) -> Outcome:
        name = self._valued(context)
        section: Any = context.study.sections[name]
        assert context.fit is not None
        value = value_of_tests(
            context.fit,
            section.planner(),
            None if name == "schedule" else context.law_and_detection("bayes")[1],
            extra=self.extra,
            stresses=self.stresses,
            run_out=self.run_out,
            replications=self.replications,
            seed=context.seed,
        )
        table = value.to_frame()
        results: dict[Any, Any] = {extra: row.dropna().to_dict() for extra, row in table.iterrows()}
        if value.stress is not None:
            tried = [{"stress": k, **v.to_frame().iloc[1]} for k, v in value.by_stress.items()]
            results |= {"stress": value.stress, "run_out": value.run_out, "by_stress": tried}
        return Outcome(
            results={"bayes": results},
            plans={"bayes": value},
            tables={"testing": table.reset_index()},
            chapters=[testing_chapter(value, context.labels)],
            warnings=cautions(value),
            doubts=value.doubts,
        )
