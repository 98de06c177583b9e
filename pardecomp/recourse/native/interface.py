"""What a kernel may look like, and how its arguments are laid out in memory.

A kernel is a plain function over numbers, flat arrays and named tuples of these. In compiled code
an array is a bare pointer: it has no length, no slices and no negative indices, and nothing is
allocated. The same function also runs as Python on numpy arrays, which checks its indices.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int32]
Counts: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.int8]

ELEMENTS: dict[Any, str] = {Reals: "float64", Indices: "int32", Counts: "int64", Flags: "int8"}
KERNELS: list[Callable[..., Any]] = []
UNORDERED: list[Callable[..., Any]] = []

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Mark a function as one that compiled code may call."""
    KERNELS.append(function)
    return function


def unordered(function: _Function) -> _Function:
    """A kernel whose sums may be bracketed to suit vector instructions, always in the same way."""
    UNORDERED.append(function)
    return kernel(function)


def fields(record: type) -> dict[str, Any]:
    return get_type_hints(record)


class Packed:
    """A named tuple, and the C struct that points into its arrays: one 8-byte word per field."""

    def __init__(self, record: Any) -> None:
        self.record = record
        self._struct = bytearray(_words(record))
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self._struct))


@cache
def _layout(record: type) -> list[tuple[str, Any, np.dtype[Any] | None]]:
    """Each field's name and type, and for an array the type of its elements."""
    return [
        (name, kind, np.dtype(ELEMENTS[kind]) if kind in ELEMENTS else None)
        for name, kind in fields(record).items()
    ]


def _words(record: Any) -> bytes:
    words = []
    record_type: type = type(record)
    for (name, kind, element), value in zip(_layout(record_type), record, strict=True):
        if kind is int or kind is float:
            words.append(struct.pack("q" if kind is int else "d", value))
        elif element is None:
            words.append(_words(value))
        elif value.dtype == element and value.ndim == 1 and value.flags.c_contiguous:
            words.append(struct.pack("Q", _address(value)))
        else:
            raise TypeError(f"{name} must be a flat, contiguous array of {element}")
    return b"".join(words)


def _address(array: NDArray[Any]) -> int:
    """The buffer protocol is several times quicker, but takes no empty or read-only array."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data if array.size else 0
