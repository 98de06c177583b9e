"""The matrix by row without the basic and the fixed variables, which pricing can pass over.

Only a large LP pays for keeping it. A small one has the whole matrix in its place.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import FREE
from pardecomp.recourse.kernel.sparse import Compressed, Constraints
from pardecomp.recourse.native.interface import Flags, Indices, kernel


class Movable(NamedTuple):
    is_kept_up: int
    lines: Compressed
    stop: Indices  # of each row


def new_movable(matrix: Constraints, *, is_large: bool) -> Movable:
    whole = matrix.by_row
    if not is_large:
        return Movable(0, whole, whole.start[1:])
    lines = Compressed(whole.start, whole.place.copy(), whole.value.copy())
    return Movable(1, lines, np.zeros(matrix.rows, np.int32))


@kernel
def gather_movable(movable: Movable, matrix: Constraints, status: Flags) -> None:
    whole, lines = matrix.by_row, movable.lines
    for i in range(matrix.rows if movable.is_kept_up else 0):
        at = whole.start[i]
        for k in range(whole.start[i], whole.start[i + 1]):
            lines.place[at], lines.value[at] = whole.place[k], whole.value[k]
            at += (status[whole.place[k]] & FREE) != 0
        movable.stop[i] = at


@kernel
def exchange(
    movable: Movable, matrix: Constraints, status: Flags, entering: int, leaving: int
) -> None:
    if not movable.is_kept_up:
        return
    columns, lines = matrix.by_column, movable.lines
    for k in range(columns.start[entering], columns.start[entering + 1]):
        i = columns.place[k]
        last = movable.stop[i] = movable.stop[i] - 1
        at = lines.start[i]
        while lines.place[at] != entering:
            at += 1
        lines.place[at], lines.value[at] = lines.place[last], lines.value[last]
    if status[leaving] & FREE:
        for k in range(columns.start[leaving], columns.start[leaving + 1]):
            at = movable.stop[columns.place[k]]
            lines.place[at], lines.value[at] = leaving, columns.value[k]
            movable.stop[columns.place[k]] = at + 1
