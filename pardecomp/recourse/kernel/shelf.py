"""Keeps a node's factors and prices from one evaluation to the next.

Only the state changes in between, so they still hold. Near the optimum an LP takes a pivot or
none, and factorising its basis and pricing it would be most of its time.
"""

from typing import NamedTuple

import numpy as np

from pardecomp.recourse.kernel.etas import entries_used
from pardecomp.recourse.kernel.sparse import copy
from pardecomp.recourse.kernel.tableau import FACTOR_SIZE, UPDATES, WORK, Lp, Tableau
from pardecomp.recourse.native.interface import Indices, Reals, kernel

_ETAS, _ENTRIES, _UPDATES, _FACTOR_SIZE, _HEADER = range(5)
_HALF = 16  # bits; an entry's owner and target share one index
_GROWTH = 1.5  # past this many times their fresh size, factors are cheaper to make anew


class Shelf(NamedTuple):
    """A stretch of both arrays for each node. `room` is in entries, and zero if none is kept."""

    room: int
    index_stride: int
    number_stride: int
    indices: Indices
    numbers: Reals


def strides(rows: int, columns: int, room: int) -> tuple[int, int]:
    return _HEADER + 2 * rows + room, 1 + 2 * rows + columns + room


def new_shelf(nodes: int, rows: int, columns: int, room: int) -> Shelf:
    indices, numbers = strides(rows, columns, room) if room else (0, 0)
    return Shelf(
        room, indices, numbers, np.zeros(nodes * indices, np.int32), np.zeros(nodes * numbers)
    )


@kernel
def shelve(shelf: Shelf, node: int, lp: Lp, tableau: Tableau) -> bool:
    """An optimal tableau, if it fits and is worth keeping."""
    etas, rows, size = tableau.etas, lp.matrix.rows, lp.matrix.rows + lp.matrix.columns
    entries, at = entries_used(etas), node * shelf.index_stride
    if entries >= shelf.room or entries > _GROWTH * tableau.counters[FACTOR_SIZE] + rows:
        return False
    shelf.indices[at + _ETAS], shelf.indices[at + _ENTRIES] = etas.size[0], entries
    shelf.indices[at + _UPDATES] = tableau.counters[UPDATES]
    shelf.indices[at + _FACTOR_SIZE] = tableau.counters[FACTOR_SIZE]
    copy(tableau.basic, 0, shelf.indices, at + _HEADER, rows)
    copy(etas.first_cell, 0, shelf.indices, at + _HEADER + rows, rows)
    at += _HEADER + 2 * rows
    for k in range(entries):
        shelf.indices[at + k] = etas.owner[k] << _HALF | etas.target[k]
    at = node * shelf.number_stride
    shelf.numbers[at] = tableau.largest_dual[0]
    copy(tableau.duals, 0, shelf.numbers, at + 1, rows)
    copy(tableau.reduced, 0, shelf.numbers, at + 1 + rows, size)
    copy(etas.multiplier, 0, shelf.numbers, at + 1 + rows + size, entries)
    return True


@kernel
def unshelve(shelf: Shelf, node: int, lp: Lp, tableau: Tableau) -> None:
    etas, rows, size = tableau.etas, lp.matrix.rows, lp.matrix.rows + lp.matrix.columns
    at = node * shelf.index_stride
    etas.size[0], entries = shelf.indices[at + _ETAS], shelf.indices[at + _ENTRIES]
    tableau.counters[UPDATES] = shelf.indices[at + _UPDATES]
    tableau.counters[FACTOR_SIZE] = shelf.indices[at + _FACTOR_SIZE]
    tableau.counters[WORK] += entries // 2
    copy(shelf.indices, at + _HEADER, tableau.basic, 0, rows)
    copy(shelf.indices, at + _HEADER + rows, etas.first_cell, 0, rows)
    at += _HEADER + 2 * rows
    for k in range(entries):
        etas.owner[k] = shelf.indices[at + k] >> _HALF
        etas.target[k] = shelf.indices[at + k] & (1 << _HALF) - 1
    at = node * shelf.number_stride
    tableau.largest_dual[0] = shelf.numbers[at]
    copy(shelf.numbers, at + 1, tableau.duals, 0, rows)
    copy(shelf.numbers, at + 1 + rows, tableau.reduced, 0, size)
    copy(shelf.numbers, at + 1 + rows + size, etas.multiplier, 0, entries)
    etas.start[etas.size[0]], etas.is_linked[0] = entries, 0
