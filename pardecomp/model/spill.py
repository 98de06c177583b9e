"""Large tables wait in nameless files, so that the master's memory need not hold them."""

import threading
import weakref
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats

LARGE = 2**22
"""The most numbers of one table that are held in memory at a time."""


class Store:
    """Numbers that are appended, and read back by their places."""

    def __init__(self) -> None:
        self.size = 0
        self._tail = array("d")
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    @property
    def is_large(self) -> bool:
        return self._file is not None

    def append(self, numbers: "Floats | array[float]") -> int:
        """Returns the place of the first."""
        start, before = self.size, len(self._tail)
        self._tail.frombytes(numbers.tobytes())
        self.size += len(self._tail) - before
        if len(self._tail) > LARGE // (16 if self._file else 1):
            self._flush()
        return start

    def read(self, start: int, count: int) -> Floats:
        with self._lock:
            if not self._file:
                return np.frombuffer(self._tail[start : start + count])
            if start + count > self.size - len(self._tail):
                self._flush()
            self._file.seek(8 * start)
            return np.frombuffer(self._file.read(8 * count))

    def whole(self) -> Floats:
        """If it is large, it is mapped from the file."""
        if not self._file:
            return np.frombuffer(self._tail)
        self._flush()
        return np.asarray(np.memmap(self._file, float, "r+"))

    def _flush(self) -> None:
        with _temporary_folder():
            if not self._file:
                self._file = _nameless_file()
                weakref.finalize(self, self._file.close)
            self._file.seek(0, 2)
            self._file.write(self._tail)
            self._file.flush()
        self._tail = array("d")


def parts(rows: int, width: int) -> list[slice]:
    """Runs of a table's rows, none of which is large."""
    step = max(1, LARGE // 8 // max(width, 1)) if rows * width > LARGE else max(rows, 1)
    return [slice(start, min(start + step, rows)) for start in range(0, max(rows, 1), step)]


def by_parts(function: Callable[[slice], Floats], rows: int, width: int) -> Floats:
    """The table whose rows this gives. A large one is mapped from a file, column after column."""
    first, *rest = parts(rows, width)
    head = function(first)
    if not (rest and head.size):
        return np.concatenate([head, *map(function, rest)]) if rest else head
    with _temporary_folder(), _nameless_file() as file:
        for _ in range(head.shape[1]):  # a full disk must fail now, and not as a fault in the map
            file.write(bytes(8 * rows))
        file.flush()
        table = np.asarray(np.memmap(file, float, "r+", shape=(rows, head.shape[1]), order="F"))
    table[first] = head
    for part in rest:
        table[part] = function(part)
    return table


def _nameless_file() -> Any:
    import tempfile

    return tempfile.TemporaryFile()


@contextmanager
def _temporary_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"a large table cannot be kept in the temporary folder: {error.strerror}; "
            "name another one in TMPDIR"
        ) from None
