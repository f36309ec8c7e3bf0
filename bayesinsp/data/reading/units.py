"""The units that headings state, and a record of them for whoever compares several files."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_IN = r"inch(es)?|(?<=[(\[_./])in|in(?=$|[)\]/^])"
_NAMES = {
    "size": {
        "mm": "mm|millimet(re|er)s?",
        "cm": "cm",
        "µm": "[uμ]m|microns?|micromet(re|er)s?",
        "mils": "mils?|thou",
        "inches": _IN,
        "metres": "m|met(re|er)s?",
    },
    "time": {
        "hours": r"k?h|hrs?|hours?|e?fh|stunden|heures|hh+",
        "cycles": "(k|m|kilo|mega)?cyc(les?)?|fc|csn|flights|landings|zyklen|lastspiele",
        "seconds": "sec(ond)?s?",
        "minutes": "minutes",
        "days": "days?",
        "weeks": "weeks?",
        "months": "months?",
        "years": "years?|yrs?",
        "km": "km|kilomet(re|er)s",
        "miles": "miles",
    },
    "stress": {"MPa": "mpa|n/mm", "ksi": "ksi", "psi": "psi"},
}
_MULTIPLES = {
    r"hundreds?": 1e2,
    r"thousands?|\bk(ilo)? ?(cyc|h\b)": 1e3,
    r"millions?|\bm(ega)?cyc": 1e6,
}
QUANTITIES = (
    dict.fromkeys(["time", "life", "lower", "upper", "entry", "failures", "survivors"], "time")
    | dict.fromkeys(["size", "rate", "delta_k"], "size")
    | dict.fromkeys(["stress", "range"], "stress")
)


def unit_in(text: str, quantity: str) -> str | None:
    """Return the one unit of time, size or stress that a text names.

    >>> unit_in("Length in mm", "size"), unit_in("Kilocycles", "time"), unit_in("a", "size")
    ('mm', '1,000 cycles', None)
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text[:200])
    text = unicodedata.normalize("NFKC", text.replace("10³", "1000").replace("10⁶", "1e6"))
    text = re.sub(r"(?<=\d)[, ](?=000)|sqrt", "", text.lower().strip())
    found = [
        name
        for name, forms in _NAMES[quantity].items()
        if re.search(rf"(?<![^\W\d_])({forms})(?![^\W_])", text)
    ]
    if len(found) != 1 or quantity != "time":
        return found[0] if len(found) == 1 else None
    times = 10.0 if re.search(r"\btens? ", text) else 1.0
    for words, multiple in _MULTIPLES.items():
        times *= multiple if re.search(words, text) else 1
    if power := re.search(r"(?<!\d)(?:(?:10\^|10\*\*|1e\+?0?)(\d)|1(00+))(?!\d)", text):
        times *= 10 ** (int(power[1]) if power[1] else len(power[2]))
    return found[0] if times == 1 else f"{times:,.0f} {found[0]}"


@dataclass(frozen=True)
class Stated:
    """A column of a `kind` of file, at `place`, gives a `quantity` in this `unit`."""

    kind: str
    place: str
    quantity: str
    unit: str


@dataclass
class Ledger:
    """What the files that were read say of their units, and the notes that could move a result."""

    units: list[Stated] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def recording(ledger: Ledger) -> Iterator[None]:
    """Enter in `ledger` every file that is read within the block."""
    token = LEDGER.set(ledger)
    try:
        yield
    finally:
        LEDGER.reset(token)
