"""The `[repair]` section."""

from pydantic import Field

from bayesinsp.study.context import Context
from bayesinsp.study.parts import Outcome, Section
from bayesinsp.study.tables import Positive


class RepairSection(Section):
    """The flaw that a repair leaves, in every planner. The keys that are given choose its law."""

    initial_size: Positive | None = Field(None, description="A constant flaw.")
    initial_size_mean: Positive | None = Field(None, description="An exponential flaw's mean.")
    initial_scale: Positive | None = Field(None, description="A Weibull flaw's scale.")
    initial_shape: Positive | None = Field(None, description="Its shape.")
    log_initial_mean: float | None = Field(None, description="A lognormal flaw's mean ln(size).")
    log_initial_sd: Positive | None = Field(None, description="The deviation of that.")

    def check(self, context: Context) -> None:
        context.require("growth")

    def run(self, context: Context) -> Outcome:
        return Outcome()
