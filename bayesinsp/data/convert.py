"""Turns whatever a user passes as data into one of the four containers."""

import os
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable
from bayesinsp.data.cracks import Cracks
from bayesinsp.data.detections import Detections
from bayesinsp.data.findings import Findings
from bayesinsp.data.lifetimes import Lifetimes
from bayesinsp.data.rates import GrowthRates
from bayesinsp.data.records import Records

Kind = TypeVar("Kind", bound=Records)

KINDS: dict[str, type[Records]] = {
    "lifetimes": Lifetimes,
    "cracks": Cracks,
    "detections": Detections,
    "findings": Findings,
}


def as_lifetimes(data: Any) -> Lifetimes:
    """Take Lifetimes, a path, a DataFrame, a Series, or a sequence of ages at failure."""
    if _is_pandas(data, "Series"):
        return Lifetimes.from_frame(data.to_frame("life"))
    if isinstance(data, Records | str | os.PathLike | Mapping) or _is_table(data):
        return _convert(Lifetimes, data)
    lifetimes = Lifetimes(data)
    lifetimes._require_rows()
    return lifetimes


def _is_pandas(data: object, name: str) -> bool:
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], name))


def _is_table(data: object) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(record, Mapping) for record in data)
    return isinstance(data, Mapping) or _is_pandas(data, "DataFrame")


def _convert(kind: type[Kind], data: Any) -> Kind:
    """Take that kind of data, a path, a DataFrame, a mapping of columns or a list of records."""
    if isinstance(data, kind):
        return data
    if isinstance(data, str | os.PathLike):
        return kind.read(data)
    if not _is_table(data):
        raise InputError(
            f"The data are of type {type(data).__name__}, where {kind.__name__} are needed. "
            f"Give {kind.__name__}, a DataFrame or the path of a file."
        )
    import pandas as pd

    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data are not a table ({error}). Give equal columns.") from None
    return kind.from_frame(frame)


def holds_rates(data: Any, **options: Any) -> bool:
    """Tell whether a file or a table has ΔK and da/dN, and no readings. `options` are `read`'s."""
    from bayesinsp.data.reading.reader import Reader

    named, place = options.get("columns"), (options.get("sheet"), options.get("encoding"))
    if not isinstance(data, str | os.PathLike):
        return hasattr(data, "keys") and {"delta_k", "rate"} <= set(data.keys())
    if named and named.keys() & {"delta_k", "rate", "time", "size"}:
        return bool(named.keys() & {"delta_k", "rate"})
    return Reader("rates", printable(str(data)), None, None, None).fits(Path(data), *place)


as_rates = partial(_convert, GrowthRates)
as_cracks = partial(_convert, Cracks)
as_detections = partial(_convert, Detections)
as_findings = partial(_convert, Findings)
