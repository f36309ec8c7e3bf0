"""Keeps a user's text as text, in a spreadsheet and in a terminal."""

import math
from collections.abc import Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")  # a guarded text needs a guard too, or undoing it would be ambiguous
    return bare.startswith(("\t", "\r")) or bare.lstrip("' \t\r\n").startswith(_FORMULA_STARTS)


def spreadsheet_safe(text: str) -> str:
    """Return `text` with an apostrophe before it if a spreadsheet would run it as a formula.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("wing 3")
    ("'=1+1", 'wing 3')
    """
    return f"'{text}" if _needs_guard(text) else text


def spreadsheet_plain(text: str) -> str:
    """Undo `spreadsheet_safe`."""
    return text[1:] if text.startswith("'") and _needs_guard(text[1:]) else text


def printable(text: str) -> str:
    r"""Return `text` with control characters spelt out, so that a terminal does not obey them.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    if text.isprintable():
        return text
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in text
    )


def quoted(value: object, *, longest: int = 40) -> str:
    """Return a cell or a name in quotation marks, short and harmless enough for a message."""
    text = str(value)
    return '"' + printable(text if len(text) <= longest else text[: longest - 1] + "…") + '"'


def counted(number: int, noun: str) -> str:
    """Return a number with its noun.

    >>> counted(1, "miss"), counted(1200, "miss")
    ('1 miss', '1,200 misses')
    """
    ending = "" if number == 1 else "es" if noun.endswith("s") else "s"
    return f"{number:,} {noun}{ending}"


def listed(words: Sequence[str]) -> str:
    """Return words as a phrase, such as "a, b and c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def near_one(probability: float) -> str:
    """Return a probability to six digits, or as many more as it takes to tell it from 1.

    >>> near_one(0.95), near_one(0.93123456), near_one(0.9999999)
    ('0.95', '0.931235', '0.9999999')
    """
    return f"{probability:.{max(6, 2 - math.floor(math.log10(max(1 - probability, 1e-14))))}g}"
