"""Independent sources of randomness."""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.uncertainty.distributions import Distribution, Table
from pardecomp.model.uncertainty.generated import Edit, edit_table

COUNTLESS = 10**400
"""Stands for every count from here up, and for the outcomes of a continuous distribution."""


@dataclass(frozen=True)
class _Factor:
    """Entries that vary together. A draw takes `dimensions` uniform numbers."""

    origin: str  # for messages: its file, line and name
    stage: int  # when its outcome becomes known; the entries may belong to later stages
    stream: int  # the first of the random streams that sample it
    entries: Entries


@dataclass(frozen=True)
class Discrete(_Factor):
    values: Floats  # outcomes by entries
    probabilities: Floats  # as written: their sum may be a little off

    dimensions = 1

    @property
    def size(self) -> int:
        return len(self.probabilities)

    @property
    def mass(self) -> float:
        return float(self.probabilities.sum())

    @property
    def sources(self) -> tuple[Distribution, ...]:
        return (Table(self.values, self.probabilities),)

    def mean(self) -> Floats:
        return self.sources[0].mean()

    def covariance(self) -> Floats:
        return self.sources[0].covariance()

    def draw(self, uniforms: Floats) -> Floats:
        return self.sources[0].draw(uniforms[0])

    def edited(self, edit: Edit) -> "Discrete":
        entries, values = edit_table(edit, self.entries, self.values)
        return replace(self, entries=entries, values=values)

    def normalized(self) -> "Discrete":
        return replace(self, probabilities=self.probabilities / self.mass)


@dataclass(frozen=True)
class Linear(_Factor):
    """A constant plus a linear map of independent sources (Infanger 4.2.1). It is only sampled."""

    sources: tuple[Distribution, ...]
    constant: Floats
    loadings: Floats  # the sources' components by entries

    size = COUNTLESS
    mass = 1.0

    @property
    def dimensions(self) -> int:
        return len(self.sources)

    def mean(self) -> Floats:
        means: Floats = np.concatenate([source.mean() for source in self.sources])
        return self.constant + means @ self.loadings

    def covariance(self) -> Floats:
        blocks = [source.covariance() for source in self.sources]
        ends: Ints = np.cumsum([len(block) for block in blocks])
        pairs = zip(blocks, np.split(self.loadings, ends[:-1]), strict=True)
        return np.asarray(np.sum([own.T @ block @ own for block, own in pairs], axis=0))

    def draw(self, uniforms: Floats) -> Floats:
        """Term by term, since a matrix product's rounding would depend on the number of draws."""
        drawn = np.hstack([s.draw(u) for s, u in zip(self.sources, uniforms, strict=True)])
        values = np.tile(self.constant, (len(drawn), 1))
        for component, loading in zip(drawn.T, self.loadings, strict=True):
            values += component[:, None] * loading
        return values

    def edited(self, edit: Edit) -> "Linear":
        entries, table = edit(self.entries, np.vstack([self.constant, self.loadings]))
        return replace(self, entries=entries, constant=table[0], loadings=table[1:])

    def normalized(self) -> "Linear":
        return self


Factor = Discrete | Linear
