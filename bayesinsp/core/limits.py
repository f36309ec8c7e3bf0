"""Limits on the size of a job, checked before memory is taken."""

from dataclasses import dataclass

from bayesinsp.core.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    counts: str

    def check(self, amount: float, place: str, remedy: str) -> None:
        """Refuse `amount` if it is over the limit; `place` names the file or key that asks."""
        if amount > self.most:
            shown = f"{amount:,.0f}" if amount < 1e12 else f"{amount:.3g}"
            raise InputError(
                f"{place}: {shown} {self.counts} is over the limit of {self.most:,}. {remedy}"
            )


FILE_BYTES = Limit(200_000_000, "bytes in a data file")
STUDY_BYTES = Limit(10_000_000, "bytes in a study file")
KEY_PARTS = Limit(16, "parts in a dotted key")
WORKBOOK_BYTES = Limit(500_000_000, "bytes in an unpacked workbook")
ROWS = Limit(2_000_000, "rows")
HISTORY = Limit(20_000_000, "points in a load history")
DRAWS = Limit(8_000_000, "draws over all chains")
CHAINS = Limit(64, "chains")
INSPECTIONS = Limit(100_000, "inspections in a schedule")
FLEET_INSPECTIONS = Limit(1_000, "inspections in a fleet programme")
RISK_INSPECTIONS = Limit(200, "inspections in a risk analysis")
RISK_AGES = Limit(20_000, "ages in a risk analysis")
INTERVENTIONS = Limit(50, "interventions")
REPLICATIONS = Limit(100_000, "replications")
