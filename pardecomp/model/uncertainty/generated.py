"""Tables of node values that are computed where and when they are needed, and never sent."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.limits import require_room

Edit = Callable[[Entries, Floats], tuple[Entries, Floats]]
"""Maps a table of values to another, each of whose columns is a multiple of one of the first's."""


@dataclass(frozen=True)
class Generated:
    """It stands in for an array. Taking rows generates just those, and all else the whole table."""

    generate: Callable[[Ints], Floats]
    rows: int
    means: Floats  # of the distribution that the rows are drawn from
    columns: Ints  # of what is generated, and their multipliers
    scales: Floats

    def __len__(self) -> int:
        return self.rows

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        require_room("the generated tree", self.rows * len(self.columns))
        return self.take(np.arange(self.rows))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, np.ndarray) and key.ndim == 1 and key.dtype.kind == "i":
            return self.take(key)
        return np.asarray(self)[key]

    def take(self, rows: Ints, axis: int = 0) -> Floats:
        return self.generate(rows).take(self.columns, axis=1) * self.scales


def generated(generate: Callable[[Ints], Floats], rows: int, means: Floats) -> Floats:
    """`generate` must be picklable, and give the same row for the same number every time."""
    return cast(
        Floats, Generated(generate, rows, means, np.arange(len(means)), np.ones(len(means)))
    )


def edit_table(edit: Edit, entries: Entries, values: Floats | Generated) -> tuple[Entries, Floats]:
    if not isinstance(values, Generated):
        return edit(entries, values)
    probe = np.vstack([values.means, values.scales, values.scales * values.columns])
    entries, (means, scales, places) = edit(entries, probe)
    columns = np.rint(places / np.where(scales, scales, 1.0)).astype(np.int64)
    return entries, cast(Floats, replace(values, means=means, columns=columns, scales=scales))


def mean_of(values: Floats | Generated, probabilities: Floats) -> Floats:
    if isinstance(values, Generated):
        return values.means
    possible = probabilities > 0
    mean: Floats = probabilities[possible] @ values[possible] / probabilities.sum()
    return mean


def glimpse(values: Floats | Generated) -> Floats:
    """A whole table, or a few rows that stand for a generated one."""
    if isinstance(values, Generated):
        return values.take(np.unique(np.linspace(0, len(values) - 1, 8).astype(np.int64)))
    return values


def is_generated(values: Floats | Generated) -> bool:
    return isinstance(values, Generated)
