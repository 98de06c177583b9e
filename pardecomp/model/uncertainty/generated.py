"""Tables of node values that are never sent whole: they are computed where needed, or dealt out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pardecomp.model.arrays import Floats, Ints, merged_keys
from pardecomp.model.entries import Entries
from pardecomp.model.limits import require_room

LARGE_TABLE = 2**21
"""The numbers from which a table that is built on workers stays there."""

_WORTH_DEALING = 2**16  # numbers
_GLIMPSED = 8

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
    digests: Ints | None = None  # of each row, if a few rows cannot stand for the rest
    glimpsed: int = _GLIMPSED  # the rows that show the numbers' sizes

    def __len__(self) -> int:
        return self.rows

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        require_room("the generated tree", self.rows * len(self.columns))
        return self.take(np.arange(self.rows))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, np.ndarray) and key.ndim == 1 and key.dtype.kind == "i":
            return self.take(key)
        if isinstance(key, slice):
            return self.take(np.arange(*key.indices(self.rows)))
        return np.asarray(self)[key]

    def take(self, rows: Ints, axis: int = 0) -> Floats:
        table = self.generate(rows).take(self.columns, axis=1)
        table *= self.scales
        return table


@dataclass(frozen=True)
class Excerpt:
    """It gives the rows of an array that are wanted, and a copy for another process has no more."""

    table: Any  # an array, or whatever gives rows like one
    wanted: Ints | None  # ascending; None stands for all
    is_cut: bool = False

    def __call__(self, rows: Ints) -> Floats:
        is_cut = self.is_cut and self.wanted is not None
        places = np.searchsorted(cast(Ints, self.wanted), rows) if is_cut else rows
        return cast(Floats, self.table[places])

    def __reduce__(self) -> tuple[Any, ...]:
        if self.wanted is None:
            return Excerpt, (self.table, None)
        return Excerpt, (self(self.wanted), self.wanted, True)

    def narrowed(self, rows: Ints) -> "Excerpt":
        return Excerpt(self.table, rows)

    __getitem__ = __call__

    def take(self, rows: Ints, axis: int = 0) -> Floats:
        return self(rows)


def generated(
    generate: Callable[[Ints], Floats],
    rows: int,
    means: Floats,
    digests: Sequence[int] = (),
    glimpsed: int = _GLIMPSED,
) -> Floats:
    """`generate` must be picklable, and give the same row for the same number every time."""
    columns, scales = np.arange(len(means)), np.ones(len(means))
    known = np.array(digests) if digests else None
    return cast(Floats, Generated(generate, rows, means, columns, scales, known, glimpsed))


def is_dealt(values: Floats | Generated) -> bool:
    """Whether a shard should get its own rows only."""
    if isinstance(values, Generated):
        return hasattr(values.generate, "narrowed")
    return values.size > _WORTH_DEALING


def narrowed(values: Floats | Generated, rows: Ints) -> Floats:
    """Of a table that is dealt: a stand-in from which these rows, ascending, can be taken."""
    if isinstance(values, Generated):
        return cast(Floats, replace(values, generate=cast(Any, values.generate).narrowed(rows)))
    return cast(Floats, Excerpt(values, rows))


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
        return values.take(glimpsed_rows(len(values), values.glimpsed))
    return values


def glimpsed_rows(rows: int, count: int = _GLIMPSED) -> Ints:
    return merged_keys(np.linspace(0, rows - 1, count).astype(np.int64))


def is_generated(values: Floats | Generated) -> bool:
    return isinstance(values, Generated)
