"""Addresses of the numbers of a linear program, used to say which of them are random."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from pardecomp.model.arrays import Bools, Ints

_Label = TypeVar("_Label", bound=np.generic)


class Kind(IntEnum):
    """The first six are named after the vector of `LinearProgram` that they address."""

    COST = 0
    LOWER = 1
    UPPER = 2
    RHS = 3
    SLACK_LOWER = 4
    SLACK_UPPER = 5
    COEFFICIENT = 6
    LINK = 7  # within a `Stage` only: the coefficient of an earlier stage's column


COLUMN_VECTORS = (Kind.COST, Kind.LOWER, Kind.UPPER)
ROW_VECTORS = (Kind.RHS, Kind.SLACK_LOWER, Kind.SLACK_UPPER)
VECTORS = COLUMN_VECTORS + ROW_VECTORS
NONE = -1

Address = tuple[Kind, int, int]
"""A kind, a row and a column. The row or the column is `NONE` where the kind has none."""


@dataclass(frozen=True)
class Entries:
    """A list of addresses, held as three arrays."""

    kinds: Ints
    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, addresses: Iterable[Address]) -> Self:
        return cls(*np.array(list(addresses), np.int64).reshape(-1, 3).T.copy())

    @classmethod
    def join(cls, lists: Sequence["Entries"]) -> Self:
        if not lists:
            return cls.of([])
        return cls(
            np.concatenate([entries.kinds for entries in lists]),
            np.concatenate([entries.rows for entries in lists]),
            np.concatenate([entries.columns for entries in lists]),
        )

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, chosen: Bools | Ints) -> "Entries":
        return Entries(self.kinds[chosen], self.rows[chosen], self.columns[chosen])

    def addresses(self) -> list[Address]:
        triples = zip(self.kinds.tolist(), self.rows.tolist(), self.columns.tolist(), strict=True)
        return [(Kind(kind), row, column) for kind, row, column in triples]

    @cached_property
    def address_set(self) -> frozenset[Address]:
        return frozenset(self.addresses())

    def are(self, *kinds: Kind) -> Bools:
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kinds]

    @property
    def indices(self) -> Ints:
        """For entries of a vector, the place in that vector."""
        return np.maximum(self.rows, self.columns)

    def owners(self, of_row: NDArray[_Label], of_column: NDArray[_Label]) -> NDArray[_Label]:
        """Each entry's label: that of its row, or of its column if it has no row."""
        labels = np.concatenate([of_row, of_column])
        return labels[np.where(self.rows == NONE, len(of_row) + self.columns, self.rows)]
