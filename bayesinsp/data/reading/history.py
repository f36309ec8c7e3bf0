"""Load histories. A long one must be plain, since it is read without a look at each cell."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.text import printable
from bayesinsp.data.reading.layouts.curves import GAP, clock_gaps
from bayesinsp.data.reading.numbers import is_number
from bayesinsp.data.reading.reader import Reader

LONG = 2_000_000  # bytes
LARGEST = limits.Limit(2_000_000_000, "bytes in a load history")
REMEDY = "Count it in parts, and give a spectrum."


def read_history(path: Path, columns: Any = None, decimal: Any = None, **options: Any) -> Any:
    source = printable(str(path))
    if path.is_file() and path.stat().st_size > LONG and not options and decimal != ",":
        LARGEST.check(path.stat().st_size, source, REMEDY)
        if (stresses := _plain(path, source, columns or {})) is not None:
            return stresses
    reader = Reader("history", source, columns, decimal, None)
    return reader.file(path, options.get("sheet"), options.get("encoding"))["stress"]


def _plain(path: Path, source: str, columns: Any) -> Any:
    """Read one column of numbers, perhaps after a clock; None if the file is anything else."""
    import pandas as pd

    with path.open(encoding="utf-8-sig", errors="replace") as file:
        head = list(itertools.islice(file, 200))
    separator = next((mark for mark in ";\t," if mark in head[-1]), None)
    rows = [[cell.strip() for cell in line.split(separator)] for line in head]
    top = int(not all(map(is_number, rows[0])))
    width = len(rows[-1])
    named = columns.get("stress") in ((None, rows[0][-1], str(width)))
    if width > 2 or not named or (separator == "," and not any("." in line for line in head)):
        return None
    try:
        table = pd.read_csv(
            path,
            sep=separator or r"\s+",
            header=None,
            names=range(width),
            skiprows=top,
            dtype=np.float64,
            skip_blank_lines=False,
            nrows=limits.HISTORY.most + 1,
        ).to_numpy()
    except ValueError:
        return None
    limits.HISTORY.check(len(table), source, REMEDY)
    table = table[: len(table) - np.isfinite(table[::-1]).any(axis=1).argmax()]
    gaps = ~np.isfinite(table).all(axis=1)
    if width == 2:
        if (np.diff(table[:100, 0]) <= 0).any():
            return None
        gaps |= clock_gaps(table[:, 0])
    if gaps.any():
        raise InputError(f"{source}, row {gaps.argmax() + 1 + top}: {GAP}")
    return table[:, -1]
