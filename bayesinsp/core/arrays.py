"""Array types, and blocks that bound the memory of work over many draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

BLOCK_VALUES = 250_000  # small enough for a few temporaries to stay in the processor's cache


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy, as floats."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def plain_numbers(value: Any) -> Any:
    """Return numbers, lists of them and mappings of those as JSON holds them. Text is kept."""
    if isinstance(value, dict):
        return {key: plain_numbers(item) for key, item in value.items()}
    return value if isinstance(value, str | None) else np.asarray(value, np.float64).tolist()


def strictly_rising(values: Array) -> Array:
    """Return values that do not fall, with each repeated one nudged up."""
    places = np.arange(len(values))
    return values * (1 + 1e-9 * (places - np.searchsorted(values, values)))


def spread(count: int, most: int) -> np.ndarray:
    """Return at most `most` of `count` places, evenly spread from the first to the last.

    >>> spread(101, 3).tolist(), spread(2, 3).tolist()
    ([0, 50, 100], [0, 1])
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def along(values: Array, index: np.ndarray) -> Array:
    """Return `np.take_along_axis` on the last axis, several times faster. No index is negative.

    >>> along(np.array([[1.0, 2.0], [3.0, 4.0]]), np.array([[1, 0]])).tolist()
    [[2.0, 1.0], [4.0, 3.0]]
    """
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + index)


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` rows, of `width` values each, into slices of a bounded size."""
    rows = max(1, BLOCK_VALUES // max(1, width))
    for start in range(0, count, rows):
        yield slice(start, min(start + rows, count))


def log1mexp(values: ArrayLike) -> Array:
    """Return ln(1 - exp(x)) for x <= 0, accurately at both ends."""
    x = np.minimum(values, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def turned(vectors: Array, towards: Array) -> Array:
    """Reflect vectors, on the last axis, so that the first coordinate points `towards`."""
    mirror = towards / -(np.linalg.norm(towards, axis=-1, keepdims=True) + 1e-300)
    mirror[..., 0] += 1
    shares = np.vecdot(vectors, mirror) / np.maximum(np.vecdot(mirror, mirror), 1e-300)
    return vectors - 2 * shares[..., None] * mirror
