"""The constraint matrix, and vectors that know where their non-zeros are."""

from typing import NamedTuple, TypeVar

import numpy as np

from pardecomp.recourse.native.interface import Counts, Flags, Indices, Reals, kernel

_Array = TypeVar("_Array", Reals, Indices, Flags)

CANCELLED = 1e-100
"""Stands for a listed value that has cancelled to zero, so that no index is listed twice."""

NEGLIGIBLE = 1e-14
NONE = -1
_RUN = 64


class Compressed(NamedTuple):
    """A matrix line by line, where the lines are its rows or its columns."""

    start: Indices
    place: Indices
    value: Reals


class Constraints(NamedTuple):
    """`[W I]`, stored both ways."""

    rows: int
    columns: int  # of W
    by_column: Compressed
    by_row: Compressed


class Vector(NamedTuple):
    """Dense values, of which exactly those at the first `size[0]` places are not zero."""

    value: Reals
    place: Indices
    size: Counts


def new_vector(size: int) -> Vector:
    """With room for whole blocks of eight values."""
    return Vector(np.zeros(size + 8), np.zeros(size + 1, np.int32), np.zeros(1, np.int64))


@kernel
def copy(source: _Array, source_at: int, target: _Array, target_at: int, count: int) -> None:
    for k in range(count):
        target[target_at + k] = source[source_at + k]


@kernel
def place_of_largest(bits: Counts, count: int) -> int:
    """Among numbers that are not negative, given as their bytes. NONE if all are zero.

    As whole numbers those have the same order, and their plain maximum uses vector instructions.
    """
    best, most = NONE, 0
    for start in range(0, count, _RUN):
        top = 0
        for i in range(start, min(start + _RUN, count)):
            top = max(top, bits[i])
        if top > most:
            best, most = start, top
    while most and bits[best] != most:
        best += 1
    return best


@kernel
def clear(vector: Vector) -> None:
    for k in range(vector.size[0]):
        vector.value[vector.place[k]] = 0.0
    vector.size[0] = 0


@kernel
def set_unit(vector: Vector, at: int) -> None:
    clear(vector)
    vector.value[at] = 1.0
    vector.place[0] = at
    vector.size[0] = 1


@kernel
def add_range(
    vector: Vector, index: Indices, value: Reals, start: int, stop: int, times: float
) -> None:
    """Add a multiple of a stored run of indices and values."""
    count = vector.size[0]
    for k in range(start, stop):
        i = index[k]
        old = vector.value[i]
        new = old + times * value[k]
        vector.value[i] = new if new != 0.0 else CANCELLED
        vector.place[count] = i  # kept only if the count moves on: this avoids a branch
        count += old == 0.0
    vector.size[0] = count


@kernel
def add_line(vector: Vector, matrix: Compressed, line: int, times: float) -> None:
    add_range(vector, matrix.place, matrix.value, matrix.start[line], matrix.start[line + 1], times)


@kernel
def subtract_line(dense: Reals, matrix: Compressed, line: int, times: float) -> None:
    for k in range(matrix.start[line], matrix.start[line + 1]):
        dense[matrix.place[k]] -= times * matrix.value[k]
