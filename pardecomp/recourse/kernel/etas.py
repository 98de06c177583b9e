"""The inverse of a basis as a product of elementary matrices, and the solves with it.

One file of etas holds the L factor, the U factor and the product-form updates, in the order in
which a forward solve applies them. Applying an eta divides the pivot row's value by the pivot, and
takes multiples of the result off other rows. Each basic variable sits at the position of its pivot
row, so no solve needs a permutation.

A solve keeps its numbers in cells: one for each eta, and after those one for each row. An entry of
an eta feeds the cell of the next eta that pivots on its row, or else that of the row. So a forward
solve pushes numbers along the entries, and a backward one against them. Both touch only the blocks
of cells that a non-zero has reached, and leave all cells at zero.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.recourse.kernel.sparse import NEGLIGIBLE, Vector
from pardecomp.recourse.native.interface import Counts, Flags, Indices, Reals, kernel

MAX_UPDATES = 256
_END = -1
_BLOCK, _WORD = 3, 6  # the logarithms of the cells in a block, and in a word of eight blocks


class Etas(NamedTuple):
    """Eta `e` owns the entries from `start[e]` to `start[e + 1]`. The first is its pivot's."""

    rows: int
    capacity: int  # in entries
    row_cells: int  # where they start
    size: Counts
    is_linked: Counts  # else only dense solves work; see `link`
    start: Indices
    multiplier: Reals  # by entry
    target: Indices
    owner: Indices
    next_feeder: Indices  # the entries that feed one cell form a linked list
    first_feeder: Indices  # by cell
    row_of: Indices  # the row whose first cell this is, or _END
    first_cell: Indices  # by row
    cells: Reals
    is_reached: Flags  # by block
    any_reached: Counts  # the same bytes, eight at a time


def new_etas(rows: int, capacity: int) -> Etas:
    row_cells = ((2 * rows + MAX_UPDATES >> _WORD) + 1) << _WORD
    cells = row_cells + ((rows >> _WORD) + 1 << _WORD)
    reached = np.zeros(cells >> _WORD, np.int64)
    return Etas(
        rows=rows,
        capacity=capacity,
        row_cells=row_cells,
        size=np.zeros(1, np.int64),
        is_linked=np.ones(1, np.int64),
        start=np.zeros(row_cells + 1, np.int32),
        multiplier=np.empty(capacity),
        target=np.empty(capacity, np.int32),
        owner=np.empty(capacity, np.int32),
        next_feeder=np.empty(capacity, np.int32),
        first_feeder=np.zeros(cells, np.int32),
        row_of=np.zeros(cells, np.int32),
        first_cell=np.zeros(rows, np.int32),
        cells=np.zeros(cells),
        is_reached=reached.view(np.int8),
        any_reached=reached,
    )


@kernel
def reset(etas: Etas) -> None:
    etas.size[0], etas.is_linked[0] = 0, 1
    for i in range(etas.rows):
        etas.first_cell[i] = etas.row_cells + i
        etas.first_feeder[etas.row_cells + i] = _END
        etas.row_of[etas.row_cells + i] = i


@kernel
def link(etas: Etas) -> None:
    """Make what sparse solves need, if only the entries, their count and `first_cell` are known."""
    if etas.is_linked[0]:
        return
    etas.is_linked[0] = 1
    for e in range(etas.size[0]):
        etas.first_feeder[e] = etas.row_of[e] = _END
    for cell in range(etas.row_cells, etas.row_cells + etas.rows):
        etas.first_feeder[cell] = etas.row_of[cell] = _END
    for i in range(etas.rows):
        etas.row_of[etas.first_cell[i]] = i
    for k in range(entries_used(etas)):
        cell = etas.target[k]
        etas.start[etas.owner[k] + 1] = k + 1
        etas.next_feeder[k], etas.first_feeder[cell] = etas.first_feeder[cell], k


@kernel
def entries_used(etas: Etas) -> int:
    return int(etas.start[etas.size[0]])


@kernel
def is_pivoted(etas: Etas, row: int) -> bool:
    return bool(etas.first_cell[row] < etas.row_cells)


@kernel
def open_eta(etas: Etas, row: int, pivot: float) -> float:
    """Start an eta, for which there must be room. Returns what its entries are multiplied by."""
    e, cell = etas.size[0], etas.row_cells + row
    etas.size[0] = e + 1
    etas.start[e + 1] = etas.start[e]
    k = etas.first_feeder[e] = etas.first_feeder[cell]
    while k != _END:
        etas.target[k] = e
        k = etas.next_feeder[k]
    etas.row_of[e] = etas.row_of[cell]
    etas.first_cell[row] = min(etas.first_cell[row], e)
    etas.first_feeder[cell] = etas.row_of[cell] = _END
    push_entry(etas, row, 1.0 / pivot)
    return -1.0 / pivot


@kernel
def push_entry(etas: Etas, row: int, multiplier: float) -> None:
    count, cell = etas.size[0], etas.row_cells + row
    k = etas.start[count]
    etas.start[count] = k + 1
    etas.multiplier[k], etas.target[k], etas.owner[k] = multiplier, cell, count - 1
    etas.next_feeder[k] = etas.first_feeder[cell]
    etas.first_feeder[cell] = k


@kernel
def push_update(etas: Etas, row: int, column: Vector) -> None:
    """Replace the basic variable of a row by the one whose solved column is given."""
    factor = open_eta(etas, row, column.value[row])
    for k in range(column.size[0]):
        i = column.place[k]
        if i != row:
            push_entry(etas, i, factor * column.value[i])


@kernel
def solve(etas: Etas, vector: Vector) -> None:
    """Multiply by the basis's inverse."""
    for k in range(vector.size[0]):
        i = vector.place[k]
        _feed(etas, etas.first_cell[i], vector.value[i])
        vector.value[i] = 0.0
    count = 0
    for word in range((etas.size[0] >> _WORD) + 1):
        if etas.any_reached[word]:
            for block in range(8 * word, 8 * word + 8):
                if etas.is_reached[block]:
                    for e in range(block << _BLOCK, block + 1 << _BLOCK):
                        _push_forward(etas, e)
            etas.any_reached[word] = 0
    for word in range(etas.row_cells >> _WORD, (etas.row_cells + etas.rows >> _WORD) + 1):
        if etas.any_reached[word]:
            for block in range(8 * word, 8 * word + 8):
                if etas.is_reached[block]:
                    count = _collect(etas, block << _BLOCK, vector, count)
            etas.any_reached[word] = 0
    vector.size[0] = count


@kernel
def solve_transposed(etas: Etas, vector: Vector) -> None:
    """Multiply by the transposed inverse."""
    listed, vector.size[0] = vector.size[0], 0
    for k in range(listed):
        i = vector.place[k]
        value, vector.value[i] = vector.value[i], 0.0
        _push_back(etas, etas.row_cells + i, value, vector)
    for word in range(etas.size[0] >> _WORD, -1, -1):
        if etas.any_reached[word]:
            for block in range(8 * word + 7, 8 * word - 1, -1):
                if etas.is_reached[block]:
                    for e in range((block + 1 << _BLOCK) - 1, (block << _BLOCK) - 1, -1):
                        value, etas.cells[e] = etas.cells[e], 0.0
                        if abs(value) > NEGLIGIBLE:
                            _push_back(etas, e, value, vector)
            etas.any_reached[word] = 0


@kernel
def solve_dense(etas: Etas, values: Reals) -> None:
    cells = etas.cells
    for i in range(etas.rows):
        cells[etas.first_cell[i]] = values[i]
    for k in range(entries_used(etas)):  # one loop, as the ends of short ones are mispredicted
        cells[etas.target[k]] += cells[etas.owner[k]] * etas.multiplier[k]
    for e in range(etas.size[0]):
        cells[e] = 0.0
    for i in range(etas.rows):
        values[i], cells[etas.row_cells + i] = cells[etas.row_cells + i], 0.0


@kernel
def solve_transposed_dense(etas: Etas, values: Reals) -> None:
    cells = etas.cells
    for i in range(etas.rows):
        cells[etas.row_cells + i] = values[i]
    for k in range(entries_used(etas) - 1, -1, -1):
        cells[etas.owner[k]] += cells[etas.target[k]] * etas.multiplier[k]
    for i in range(etas.rows):
        values[i], cells[etas.row_cells + i] = cells[etas.first_cell[i]], 0.0
    for e in range(etas.size[0]):
        cells[e] = 0.0


@kernel
def _feed(etas: Etas, cell: int, value: float) -> None:
    etas.cells[cell] += value
    etas.is_reached[cell >> _BLOCK] = 1


@kernel
def _push_forward(etas: Etas, e: int) -> None:
    value, etas.cells[e] = etas.cells[e], 0.0
    if abs(value) > NEGLIGIBLE:
        for k in range(etas.start[e], etas.start[e + 1]):
            _feed(etas, etas.target[k], value * etas.multiplier[k])


@kernel
def _push_back(etas: Etas, cell: int, value: float, vector: Vector) -> None:
    """A row's first cell has no earlier pivot on that row, so its number is the result."""
    k = etas.first_feeder[cell]
    while k != _END:
        _feed(etas, etas.owner[k], value * etas.multiplier[k])
        k = etas.next_feeder[k]
    row = etas.row_of[cell]
    if row != _END:
        vector.value[row], vector.place[vector.size[0]] = value, row
        vector.size[0] += 1


@kernel
def _collect(etas: Etas, first: int, vector: Vector, count: int) -> int:
    """Move a block of the rows' cells into a vector, without a branch."""
    for cell in range(first, first + (1 << _BLOCK)):
        value, etas.cells[cell] = etas.cells[cell], 0.0
        is_kept = abs(value) > NEGLIGIBLE
        vector.value[cell - etas.row_cells] = value if is_kept else 0.0
        vector.place[count] = cell - etas.row_cells
        count += is_kept
    return count
