"""Row numbers, as messages and notes give them."""

from collections.abc import Sequence

import numpy as np

from bayesinsp.core.text import listed


def name_rows(rows: Sequence[int] | np.ndarray) -> str:
    """Return row numbers as a phrase, with runs joined and a long list cut short.

    >>> name_rows([1, 2, 3, 7])
    'rows 1 to 3 and 7'
    """
    numbers = np.unique(rows)
    starts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1)
    ends = np.append(starts[1:], len(numbers))
    parts: list[str] = []
    for start, end in zip(starts[:8], ends[:8], strict=True):
        run = numbers[start:end]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else [str(row) for row in run]
    if len(starts) > 8:
        parts.append(f"{len(numbers) - starts[8]:,} more")
    return f"{'row' if len(numbers) == 1 else 'rows'} {listed(parts)}"
