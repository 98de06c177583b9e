"""A sparse matrix as coordinates.

Importing scipy.sparse takes longer than solving a mid-sized problem, and the few operations
needed here are one line of numpy each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints, positions


@dataclass(frozen=True)
class Matrix:
    """No position is stored twice. A stored zero is allowed."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def from_dense(cls, dense: Floats) -> Self:
        rows, columns = np.nonzero(dense)
        return cls((dense.shape[0], dense.shape[1]), rows, columns, dense[rows, columns])

    @classmethod
    def identity(cls, size: int, value: float = 1.0) -> Self:
        return cls((size, size), np.arange(size), np.arange(size), np.full(size, value))

    @classmethod
    def assemble(cls, shape: tuple[int, int], blocks: Sequence[tuple[int, int, "Matrix"]]) -> Self:
        """Lay out blocks, each given with the row and column of its top left corner."""
        return cls(
            shape,
            np.concatenate([block.rows + top for top, _, block in blocks]),
            np.concatenate([block.columns + left for _, left, block in blocks]),
            np.concatenate([block.values for _, _, block in blocks]),
        )

    def __matmul__(self, vector: Floats) -> Floats:
        sums = np.bincount(self.rows, self.values * vector[self.columns], self.shape[0])
        return sums.astype(np.float64, copy=False)

    @property
    def transposed(self) -> "Matrix":
        return Matrix((self.shape[1], self.shape[0]), self.columns, self.rows, self.values)

    def dense(self) -> Floats:
        dense = np.zeros(self.shape)
        dense[self.rows, self.columns] = self.values
        return dense

    def where(self, keep: Bools) -> "Matrix":
        return Matrix(self.shape, self.rows[keep], self.columns[keep], self.values[keep])

    def select(self, rows: Ints, columns: Ints) -> "Matrix":
        """The submatrix of these rows and columns, in this order."""
        new_rows = positions(rows, self.shape[0])[self.rows]
        new_columns = positions(columns, self.shape[1])[self.columns]
        moved = Matrix((len(rows), len(columns)), new_rows, new_columns, self.values)
        return moved.where((new_rows >= 0) & (new_columns >= 0))

    def without(self, rows: Ints, columns: Ints) -> "Matrix":
        """This matrix with nothing stored at the given positions."""
        if not len(rows):
            return self
        width = np.int64(self.shape[1])
        return self.where(~np.isin(self.rows * width + self.columns, rows * width + columns))

    def updated(self, rows: Ints, columns: Ints, values: Floats) -> "Matrix":
        """This matrix with the given positions set. They come last in the result's storage."""
        changes = replace(self, rows=rows, columns=columns, values=values)
        return Matrix.assemble(self.shape, [(0, 0, self.without(rows, columns)), (0, 0, changes)])

    def row_sizes(self) -> Floats:
        """The size of each row's largest coefficient."""
        sizes = np.zeros(self.shape[0])
        np.maximum.at(sizes, self.rows, np.abs(self.values))
        return sizes

    def row_order(self) -> tuple[Ints, Ints]:
        """Where each row starts, and the order that sorts the stored values by row."""
        starts = np.zeros(self.shape[0] + 1, np.int64)
        np.cumsum(np.bincount(self.rows, minlength=self.shape[0]), out=starts[1:])
        return starts, np.argsort(self.rows, kind="stable")
