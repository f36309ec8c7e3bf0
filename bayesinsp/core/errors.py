"""The package's exceptions and warnings, and the checks on arguments that raise them."""

import inspect
import math
import numbers
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class NotApplicableError(InputError):
    """A method does not exist for these data. A study skips the method and gives the reason."""


class TrustWarning(UserWarning):
    """A result was computed, but its diagnostics say not to rely on it."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists them all.

    >>> suggest("weibul", ["weibull", "gamma"])
    'Did you mean "weibull"?'
    """
    choices = list(choices)
    if nearest := get_close_matches(word.lower(), choices, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Use one of: {', '.join(choices)}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f'{name} is "{value}", which is unknown. {suggest(str(value), choices)}')


def built(kind: Any, name: str, given: Any) -> Any:
    """Return `given` if it is of this class or None, or else the one with those arguments."""
    if given is None or isinstance(given, kind):
        return given
    wanted = inspect.signature(kind)
    try:
        wanted.bind(**given)
    except TypeError:
        raise InputError(
            f"{name} is not a {kind.__name__}. Give one, or a mapping of its arguments: "
            f"{', '.join(wanted.parameters)}."
        ) from None
    return kind(**given)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    if not (_is_number(value) and (value > 0 or (or_zero and value == 0))):
        bound = "of 0 or more" if or_zero else "above 0"
        raise InputError(f"{name} is {value!r}. Give a finite number {bound}.")


def check_probability(name: str, value: float) -> None:
    if not (_is_number(value) and 0 < value < 1):
        raise InputError(
            f"{name} is {value!r}. Give a probability strictly between 0 and 1 (0.95 for 95%)."
        )


def check_count(name: str, value: int, *, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
