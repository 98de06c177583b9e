"""The joint outcomes of independent factors, numbered but never listed whole."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple, cast

import numpy as np

from pardecomp.model.arrays import Floats, merged_keys
from pardecomp.model.entries import Entries
from pardecomp.model.uncertainty.distributions import Table
from pardecomp.model.uncertainty.factors import COUNTLESS, Discrete, Factor
from pardecomp.model.uncertainty.generated import is_dealt, narrowed
from pardecomp.model.uncertainty.sampling import IN_ORDER, Sample

_FEW_OUTCOMES = 16


@dataclass(frozen=True)
class Outcomes:
    """Every combination of the factors' outcomes, the last factor changing fastest; or a sample."""

    factors: tuple[Factor, ...]
    sample: Sample | None = None
    weight: float = 1.0  # multiplies every probability

    @cached_property
    def entries(self) -> Entries:
        return Entries.join([factor.entries for factor in self.factors])

    @cached_property
    def count(self) -> int:
        if self.sample and self.factors:
            return self.sample.size
        return running_products([1, *(factor.size for factor in self.factors)])[-1]

    @property
    def mass(self) -> float:
        """The sum of all probabilities."""
        if self.sample:
            return self.weight
        return self.weight * math.prod(factor.mass for factor in self.factors)

    @property
    def sole_table(self) -> Discrete | None:
        """The factor whose rows they are, if they are no more than that."""
        is_plain = len(self.factors) == 1 and not self.sample and self.weight == 1
        return own if is_plain and isinstance(own := self.factors[0], Discrete) else None

    @cached_property
    def streams(self) -> list[int]:
        return [f.stream + dimension for f in self.factors for dimension in range(f.dimensions)]

    def mean(self) -> Floats:
        """The mean of each entry, under the factors' own distributions."""
        return np.concatenate([np.zeros(0), *(factor.mean() for factor in self.factors)])

    def probabilities(self) -> Floats:
        """Of all outcomes, without touching their values."""
        if self.sample:
            return np.full(self.count, self.weight / self.count)
        tables = (cast(Discrete, factor).probabilities for factor in self.factors[::-1])
        return reduce(
            lambda later, own: np.outer(own, later).ravel(), tables, np.full(1, self.weight)
        )

    def take(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The probabilities of a range of outcomes, and their values, an outcome to a row."""
        if self.sample:
            values = self.draw(self.sample.uniforms(self.streams, start, stop))
            return np.full(stop - start, self.weight / self.count), values
        values, tables = self._room(stop - start)
        probabilities = np.full(stop - start, self.weight)
        numbers = np.arange(start, stop)
        for factor, table in zip(self.factors[::-1], tables[::-1], strict=True):
            assert isinstance(factor, Discrete)
            rest = numbers // factor.size
            numbers, digits = rest, numbers - rest * factor.size
            table[:] = factor.values.take(digits, axis=0)
            probabilities *= factor.probabilities.take(digits)
        return probabilities, values

    @property
    def are_dealt(self) -> bool:
        """Whether a table is so large that a shard should get them `narrowed`."""
        return any(map(_is_dealt, self.factors))

    def narrowed(self, start: int, stop: int) -> "Outcomes":
        """A copy that can `take` this range only, and so is small to send."""
        if not self.are_dealt:
            return self
        factors, numbers = list(self.factors), np.arange(start, stop)
        for at, factor in reversed(list(enumerate(factors))):
            if not isinstance(factor, Discrete):
                continue
            numbers, rows = np.divmod(numbers, factor.size)
            if _is_dealt(factor):
                if self.sample:
                    uniforms = self.sample.uniforms([factor.stream], start, stop)[0]
                    rows = Table(factor.values, factor.probabilities).rows_at(uniforms)
                factors[at] = replace(factor, values=narrowed(factor.values, merged_keys(rows)))
        return replace(self, factors=tuple(factors))

    def draw(self, uniforms: Floats) -> Floats:
        """The outcomes at uniform numbers that are given with a row for each stream."""
        if self._scalars:
            return self._scalars.draw(uniforms)
        values, tables = self._room(uniforms.shape[1])
        ends = np.cumsum([factor.dimensions for factor in self.factors], dtype=int)
        for factor, table, own in zip(self.factors, tables, np.split(uniforms, ends), strict=False):
            table[:] = factor.draw(own)
        return values

    def subsample(self, size: int) -> "Outcomes":
        """At most `size` outcomes that stand for all of them."""
        if self.count <= size:
            return self
        # In order, a shard of the subsample needs rows that its worker has anyway.
        own = Sample(size, 0, IN_ORDER) if len(self.streams) == 1 else Sample(size, 0)
        sample = replace(self.sample, size=size) if self.sample else own
        return Outcomes(self.factors, sample, self.mass)

    def marginal(self, factors: tuple[Factor, ...]) -> "Outcomes":
        """The outcomes of some of the factors, with the same total probability."""
        part = Outcomes(factors, self.sample)
        return replace(part, weight=self.mass / part.mass)

    @cached_property
    def _scalars(self) -> "_Scalars | None":
        small = [
            own
            for own in self.factors
            if isinstance(own, Discrete) and len(own.entries) == 1 and own.size <= _FEW_OUTCOMES
        ]
        return _Scalars.of(small) if 1 < len(small) == len(self.factors) else None

    def _room(self, count: int) -> tuple[Floats, list[Floats]]:
        """An empty table of values, and each factor's columns of it."""
        values = np.empty((count, len(self.entries)))
        ends = np.cumsum([len(factor.entries) for factor in self.factors], dtype=int)
        return values, np.split(values, ends, axis=1)[:-1]


class _Scalars(NamedTuple):
    """Many small tables of one entry each, padded to one length so that they are drawn at once."""

    cumulative: Floats
    values: Floats

    @classmethod
    def of(cls, factors: list[Discrete]) -> "_Scalars":
        chances, values = np.zeros((2, len(factors), max(own.size for own in factors)))
        for at, own in enumerate(factors):
            chances[at, : own.size] = own.probabilities
            values[at, : own.size] = np.asarray(own.values)[:, 0]
        return cls(chances.cumsum(axis=1), values)

    def draw(self, uniforms: Floats) -> Floats:
        levels, rows = uniforms * self.cumulative[:, -1:], np.zeros(uniforms.shape, np.int8)
        for step in self.cumulative.T[:-1]:
            rows += step[:, None] < levels
        return np.ascontiguousarray(np.take_along_axis(self.values, rows, axis=1).T)


def _is_dealt(factor: Factor) -> bool:
    return isinstance(factor, Discrete) and is_dealt(factor.values)


def running_products(counts: Iterable[int]) -> list[int]:
    return list(accumulate(counts, lambda product, count: min(product * count, COUNTLESS)))
