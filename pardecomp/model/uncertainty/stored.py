"""A table that is read row by row. A large one stays on disk, and only shards take its rows."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.spill import Store, parts
from pardecomp.model.uncertainty.generated import Excerpt, generated


@dataclass(frozen=True)
class _Rows:
    store: Store
    starts: Ints
    lengths: Ints
    defaults: Floats

    def __getitem__(self, rows: Ints) -> Floats:
        table = np.full((len(rows), len(self.defaults)), np.nan)
        for row, start, length in zip(table, self.starts[rows], self.lengths[rows], strict=True):
            row[:length] = self.store.read(start, length)
        return np.where(np.isnan(table), self.defaults, table)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[np.arange(len(self.starts))],)


def stored_table(
    store: Store, starts: Ints, lengths: Ints, defaults: Floats, probabilities: Floats
) -> Floats:
    """Each row is a stretch of the store. The defaults stand for NaN, and for what is left off."""
    rows, numbers = _Rows(store, starts, lengths, defaults), np.arange(len(starts))
    if not store.is_large:
        return rows[numbers]
    sums, digests = np.zeros(len(defaults)), list[int]()
    for part in parts(len(starts), len(defaults)):
        table, chances = rows[numbers[part]], probabilities[part]
        sums += chances[chances > 0] @ table[chances > 0]
        digests += map(zlib.crc32, table)
    means, glimpsed = sums / probabilities.sum(), max(8, parts(len(starts), len(defaults))[0].stop)
    return generated(Excerpt(rows, None), len(starts), means, digests, glimpsed)
