"""Sparse LU factorisation of a basis into a file of etas.

Basic slacks cost nothing. Row singletons are peeled off next, which finishes any triangular basis.
What is left is eliminated column by column, sparsest first, with threshold pivoting on the sparsest
row. A column that proves dependent leaves the basis, and a slack takes its place.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import AT_LOWER, BASIC
from pardecomp.recourse.kernel.etas import (
    Etas,
    entries_used,
    is_pivoted,
    open_eta,
    push_entry,
    reset,
    solve,
)
from pardecomp.recourse.kernel.sparse import (
    NEGLIGIBLE,
    Compressed,
    Constraints,
    Vector,
    add_line,
    clear,
    new_vector,
)
from pardecomp.recourse.native.interface import Flags, Indices, kernel

_OPEN = -1  # a row that has no basic variable yet
_DONE = -1  # a column that is not waiting for a pivot
_THRESHOLD = 0.1
_SEARCHED = 100  # columns, for the sparsest
_SINGULAR = 1e-9


class Elimination(NamedTuple):
    """Scratch space."""

    waiting: Indices  # the basic columns that are not slacks
    column_count: Indices  # of entries in open rows, or _DONE
    row_count: Indices  # of entries in waiting columns
    row_xor: Indices  # of those columns' numbers: the column itself, once there is only one
    stack: Indices
    column: Vector
    upper: Compressed  # U, until it is filed in reverse; each line starts with its pivot row


def new_elimination(rows: int, columns: int, capacity: int) -> Elimination:
    def indices(size: int) -> Indices:
        return np.zeros(size, np.int32)

    return Elimination(
        waiting=indices(rows + 1),
        column_count=np.full(columns + rows, _DONE, np.int32),
        row_count=indices(rows),
        row_xor=indices(rows),
        stack=indices(3 * rows + 2),
        column=new_vector(rows),
        upper=Compressed(indices(rows + 1), np.empty(capacity, np.int32), np.empty(capacity)),
    )


@kernel
def factorize(
    matrix: Constraints, status: Flags, basic: Indices, etas: Etas, work: Elimination
) -> bool:
    """Fill `etas` and `basic` from `status`. False if the factors do not fit."""
    reset(etas)
    waiting = _count_entries(matrix, status, basic, work)
    _peel_row_singletons(matrix, basic, etas, work)
    left = 0
    for k in range(waiting):
        work.waiting[left] = work.waiting[k]
        left += work.column_count[work.waiting[k]] != _DONE
    if left == 0:
        return True
    fits = _eliminate(matrix, status, basic, etas, work, left)
    for i in range(matrix.rows):
        if basic[i] == _OPEN:
            basic[i] = matrix.columns + i
            status[basic[i]] = BASIC
    return fits


@kernel
def _count_entries(matrix: Constraints, status: Flags, basic: Indices, work: Elimination) -> int:
    for i in range(matrix.rows):
        basic[i] = matrix.columns + i if status[matrix.columns + i] == BASIC else _OPEN
        work.row_count[i] = 0
        work.row_xor[i] = 0
    waiting = 0
    for j in range(matrix.columns):
        work.waiting[waiting] = j
        waiting += status[j] == BASIC
    lines = matrix.by_column
    for w in range(waiting):
        j = work.waiting[w]
        work.column_count[j] = 0
        for k in range(lines.start[j], lines.start[j + 1]):
            work.row_count[lines.place[k]] += 1
            work.row_xor[lines.place[k]] ^= j
    return waiting


@kernel
def _peel_row_singletons(
    matrix: Constraints, basic: Indices, etas: Etas, work: Elimination
) -> None:
    lines = matrix.by_column
    height = 0
    for i in range(matrix.rows):
        work.stack[height] = i
        height += (work.row_count[i] == 1) & (basic[i] == _OPEN)
    while height:
        height -= 1
        row = work.stack[height]
        if work.row_count[row] != 1:
            continue
        j = work.row_xor[row]
        pivot = 0.0
        for k in range(lines.start[j], lines.start[j + 1]):
            pivot = lines.value[k] if lines.place[k] == row else pivot
        if abs(pivot) < _SINGULAR:
            continue
        basic[row] = j
        work.column_count[j] = _DONE
        factor = open_eta(etas, row, pivot)
        for k in range(lines.start[j], lines.start[j + 1]):
            i = lines.place[k]
            work.row_count[i] -= 1
            work.row_xor[i] ^= j
            if i != row:
                push_entry(etas, i, factor * lines.value[k])
                work.stack[height] = i
                height += (work.row_count[i] == 1) & (basic[i] == _OPEN)


@kernel
def _eliminate(
    matrix: Constraints, status: Flags, basic: Indices, etas: Etas, work: Elimination, left: int
) -> bool:
    """Left-looking elimination of the first `left` waiting columns."""
    lines, height = matrix.by_column, 0
    for w in range(left):
        j = work.stack[height] = work.waiting[w]
        for k in range(lines.start[j], lines.start[j + 1]):
            work.column_count[j] += basic[lines.place[k]] == _OPEN
        height += work.column_count[j] == 1
    pivots, fits = 0, True
    for _ in range(left):
        if height:
            height -= 1
            j = work.stack[height]
        else:
            j, left = _sparsest_column(work, left)
        work.column_count[j] = _DONE
        fits &= entries_used(etas) + work.upper.start[pivots] + 3 * matrix.rows < etas.capacity
        if not fits:
            continue
        _solve_column(lines, j, etas, work)
        row = _choose_pivot_row(basic, work)
        if row == _OPEN:
            status[j] = AT_LOWER
            continue
        _split_column(basic, etas, work, row, pivots)
        basic[row] = j
        pivots += 1
        for k in range(matrix.by_row.start[row], matrix.by_row.start[row + 1]):
            other = work.stack[height] = matrix.by_row.place[k]
            height += work.column_count[other] == 2
            work.column_count[other] -= work.column_count[other] > 0
    _file_upper(etas, work.upper, pivots)
    return fits


@kernel
def _sparsest_column(work: Elimination, left: int) -> tuple[int, int]:
    """Among the last few of the waiting ones; and how many are left, once those done are out."""
    best, fewest, w = _DONE, 1 << 30, left - 1
    while w >= 0 and fewest > 2 and left - w <= _SEARCHED:
        j = work.waiting[w]
        if work.column_count[j] == _DONE:
            left -= 1
            work.waiting[w] = work.waiting[left]
        elif work.column_count[j] < fewest:
            best, fewest = j, work.column_count[j]
        w -= 1
    return int(best), left


@kernel
def _solve_column(lines: Compressed, j: int, etas: Etas, work: Elimination) -> None:
    clear(work.column)
    add_line(work.column, lines, j, 1.0)
    meets_an_eta = False
    for k in range(lines.start[j], lines.start[j + 1]):
        work.row_count[lines.place[k]] -= 1
        meets_an_eta |= is_pivoted(etas, lines.place[k])
    if meets_an_eta:
        solve(etas, work.column)


@kernel
def _choose_pivot_row(basic: Indices, work: Elimination) -> int:
    column = work.column
    largest = 0.0
    for k in range(column.size[0]):
        if basic[column.place[k]] == _OPEN:
            largest = max(largest, abs(column.value[column.place[k]]))
    acceptable = max(_THRESHOLD * largest, _SINGULAR)
    best = _OPEN
    for k in range(column.size[0]):
        i = column.place[k]
        if basic[i] != _OPEN or abs(column.value[i]) < acceptable:
            continue
        if best == _OPEN or work.row_count[i] < work.row_count[best]:
            best = i
    return best


@kernel
def _split_column(basic: Indices, etas: Etas, work: Elimination, row: int, line: int) -> None:
    """File the entries in open rows as an eta of L, and set the others aside for U."""
    column, upper = work.column, work.upper
    pivot = column.value[row]
    at = upper.start[line]
    upper.place[at], upper.value[at] = row, pivot
    has_lower = False
    for k in range(column.size[0]):
        i = column.place[k]
        if i == row or abs(column.value[i]) <= NEGLIGIBLE:
            continue
        if basic[i] != _OPEN:
            at += 1
            upper.place[at], upper.value[at] = i, column.value[i]
            continue
        if not has_lower:
            open_eta(etas, row, 1.0)
            has_lower = True
        push_entry(etas, i, -column.value[i] / pivot)
    upper.start[line + 1] = at + 1


@kernel
def _file_upper(etas: Etas, upper: Compressed, lines: int) -> None:
    for line in range(lines - 1, -1, -1):
        at = upper.start[line]
        factor = open_eta(etas, upper.place[at], upper.value[at])
        for k in range(at + 1, upper.start[line + 1]):
            push_entry(etas, upper.place[k], factor * upper.value[k])
