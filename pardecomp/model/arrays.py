"""Names for the array types used throughout, and the index operations that numpy lacks."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.int8]
Arrays: TypeAlias = dict[str, NDArray[Any]]


def positions(chosen: Ints, size: int) -> Ints:
    """For each of `size` indices, its place in `chosen`, or -1.

    One more -1 follows at the end, so that the index -1 (meaning "none") maps to itself.
    """
    places = np.full(size + 1, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def even_split(total: int, pieces: int) -> Ints:
    """The boundaries that cut `range(total)` into consecutive pieces of nearly equal length."""
    return np.arange(pieces + 1) * total // pieces


def merged_keys(*keys: Ints) -> Ints:
    """Each value once, in order. On long sorted runs it is far faster than `np.unique`."""
    joined = np.sort(np.concatenate(keys), kind="stable")
    return np.compress(np.diff(joined, prepend=joined[:1] - 1) != 0, joined)


def distinct(rows: Floats) -> tuple[Ints, Ints]:
    """The first row with each value, and which of these each row is like."""
    numbers: dict[bytes, int] = {}
    like = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows + 0.0], int)
    return np.flatnonzero(np.diff(np.maximum.accumulate(like), prepend=-1)), like


def nest(parts: Mapping[str, Arrays]) -> Arrays:
    return {f"{part}/{name}": own for part, arrays in parts.items() for name, own in arrays.items()}


def unnest(arrays: Arrays) -> dict[str, Arrays]:
    parts: dict[str, Arrays] = {}
    for path, array in arrays.items():
        part, _, name = path.partition("/")
        parts.setdefault(part, {})[name] = array
    return parts
