"""The column that gives the stress of each test."""

import re

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.numbers import value
from bayesinsp.data.reading.table import RoleTable, option

_STRESS = re.compile(r"stress|spannung|sigma|σ|\b([mg]pa|[kp]si)\b|n/mm|^(δ|delta )?s( ?a| ?max)?$")
_LOAD = re.compile(r"\b(load|force|kn|kips?|lbf|strain)\b|^(δ|delta |d)p$|^p ?max$")
_NEITHER = re.compile(
    r"ratio|intensity|concentr|mean|min(imum)?\b|yield|ultimate|uts|strength|residual|modulus|freq|"
    r"\b(log|ln|lg|d?k|δk|kmax|kt|r|no|id|case|step|block)\b"
)
_NOT_A_RANGE = re.compile(r"amp|max|peak|alternating|\b[sσ] ?a\b")
_JITTER = 0.02  # a machine holds its load this closely


def _text(table: RoleTable, at: int) -> str:
    return " ".join(words.words(table.headings[at]))


def _ends(table: RoleTable, at: int) -> tuple[float, float]:
    """Return a column's least and greatest number, roughly, before the decimal mark is known."""
    cells = set(table.columns[at])
    found = [n for cell in cells if (n := value(cell, ".") or value(cell, ",")) is not None]
    return min(found, default=0), max(found, default=0)


def find_stress(table: RoleTable, *, of_cracks: bool = False) -> None:
    """Settle the column of stresses. One that never changes is no reason to refuse a file.

    Beside cracks, such a column counts only if it is headed as a stress or its range.
    """
    if "stress" in table.roles:
        return
    texts = {
        at: text
        for at in table.free()
        if (_STRESS.search(text := _text(table, at)) or _LOAD.search(text))
        and not _NEITHER.search(text)
        and not (of_cracks and re.search(r"strain|\bnet\b", text))  # these follow from the crack
        and not words.is_tag(table.headings[at])
        and words.fit(table.headings[at], "time") < 2
        and table.is_numeric(at)
    }
    ends = {at: _ends(table, at) for at in texts}
    found = varying = [at for at, (low, high) in ends.items() if high - low > _JITTER * abs(high)]
    if not found:
        found = [at for at in texts if ends[at][0] > 0 and "" not in table.codes(at).values()]
        plain = [at for at in found if _STRESS.search(texts[at])]
        plain = [at for at in plain if not _NOT_A_RANGE.search(texts[at])]
        found = plain if of_cracks else [at for at in found if ends[at][0] == ends[at][1]]
    # Of `Stress` and `LStress`, the second is derived from the first.
    found = [at for at in found if not any(texts[at] == f"l{texts[to]}" for to in found)]
    found = [at for at in found if _STRESS.search(texts[at])] or found
    found = [at for at in found if re.search("range|δ|delta", texts[at])] or found
    if len(found) == 1 or varying:
        table.settle("stress", found)


def stress_in_names(table: RoleTable, names: list[str]) -> np.ndarray | None:
    """Return the stresses of specimens that are named like `S1 (200 MPa)`, if they differ."""
    found = [re.search(r"(\d+(?:\.\d+)?) ?(?:MPa|ksi)", name, re.IGNORECASE) for name in names]
    stresses = [float(one[1]) for one in found if one]
    if len(set(stresses)) < 2 or "stress" in table.roles:
        return None
    if len(stresses) < len(names):
        table.refuse(
            f"only some names give a stress. Add the rest, or give {option('stress', 'none')}."
        )
    table.notes.append("Took each specimen's stress range from its name.")
    return np.array(stresses)


def read_stress(table: RoleTable, specimens: list[str] | None = None) -> np.ndarray | None:
    """Return each row's stress. A specimen's may be written once, or be logged with some noise."""
    at = table.roles.get("stress")
    if at is None:
        return None
    if _NOT_A_RANGE.search(text := _text(table, at)) or not _STRESS.search(text):
        table.notes.append(
            f"{table.label(at)} is not headed as a stress range, but is used as one: give the "
            f"study's stress in the same measure and unit, or {option('stress', 'none')}."
        )
    if specimens is None:
        return table.numbers(at)
    values = table.numbers(at, empty=np.nan)
    index = np.unique(specimens, return_inverse=True)[1]
    low, high = np.full((2, index.max() + 1), np.nan)
    np.fmin.at(low, index, values)
    np.fmax.at(high, index, values)
    steady = (high <= low * (1 + 2 * _JITTER))[index]
    if (steady & (low < high)[index]).any():
        table.notes.append(f"Took the middle of each specimen's values under {table.label(at)}.")
    return np.where(steady, ((low + high) / 2)[index], values)
