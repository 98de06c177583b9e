"""The blocks of a block-angular LP."""

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Ints
from pardecomp.model.problem import Problem

LINKING = -1


def column_blocks(problem: Problem) -> Ints:
    """Each column's block; `LINKING` for one that only the linking rows use."""
    assert problem.row_block is not None
    matrix, of_column = problem.core.matrix, np.full(problem.core.columns, LINKING)
    matrix = matrix.where((matrix.values != 0) & (problem.row_block[matrix.rows] != LINKING))
    of_column[matrix.columns] = problem.row_block[matrix.rows]
    for at in np.flatnonzero(of_column[matrix.columns] != problem.row_block[matrix.rows]):
        column, row = problem.names.columns[matrix.columns[at]], problem.names.rows[matrix.rows[at]]
        raise InputError(
            f"the column {column!r} is in two blocks, one of them through the row {row!r}; "
            "make such rows linking ones, or name such columns with --first-stage"
        )
    return of_column
