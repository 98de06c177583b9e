"""Uncertainty as an explicit tree."""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.generated import Edit, edit_table, mean_of


@dataclass(frozen=True)
class Level:
    """The nodes of one stage, sorted by parent."""

    parents: Ints
    probabilities: Floats  # of reaching the node from the root
    entries: Entries
    values: Floats  # nodes by entries

    @classmethod
    def root(cls) -> "Level":
        return cls(np.zeros(1, int), np.ones(1), Entries.of([]), np.zeros((1, 0)))

    @property
    def size(self) -> int:
        return len(self.parents)

    def edited(self, edit: Edit) -> "Level":
        entries, values = edit_table(edit, self.entries, self.values)
        return replace(self, entries=entries, values=values)


@dataclass(frozen=True)
class Tree:
    """One level for each stage, starting with the root's."""

    origin: str
    levels: tuple[Level, ...]

    @property
    def entries(self) -> Entries:
        return Entries.join([level.entries for level in self.levels])

    def nodes(self) -> list[int]:
        return [level.size for level in self.levels]

    def first_children(self, stage: int) -> Ints:
        """Where each node's children start in the next level, and where the last ones end."""
        return np.searchsorted(
            self.levels[stage + 1].parents, np.arange(self.levels[stage].size + 1)
        )

    def paths(self) -> Discrete:
        """The scenarios, as the outcomes of one factor."""
        nodes, tables = np.arange(self.levels[-1].size), []
        for level in reversed(self.levels):
            tables.append(level.values[nodes])
            nodes = level.parents[nodes]
        chances = self.levels[-1].probabilities
        return Discrete(self.origin, 1, 0, self.entries, np.hstack(tables[::-1]), chances)

    def chances(self, stage: int) -> Floats:
        """Each node's probability given its parent; zero if the parent has none."""
        level = self.levels[stage]
        above = self.levels[max(stage - 1, 0)].probabilities[level.parents]
        return level.probabilities / np.where(above > 0, above, np.inf)

    def masses(self) -> list[tuple[str, float]]:
        """Each distribution's origin and the sum of its probabilities."""
        return [(self.origin, float(self.levels[-1].probabilities.sum()))]

    def mean(self) -> Floats:
        return np.concatenate([mean_of(lv.values, lv.probabilities) for lv in self.levels])

    def edited(self, edit: Edit) -> "Tree":
        return replace(self, levels=tuple(level.edited(edit) for level in self.levels))

    def normalized(self) -> "Tree":
        mass = self.levels[-1].probabilities.sum()
        root, *later = self.levels
        scaled = [replace(level, probabilities=level.probabilities / mass) for level in later]
        return replace(self, levels=(root, *scaled))
