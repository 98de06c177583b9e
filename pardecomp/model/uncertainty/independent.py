"""Uncertainty as independent factors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries
from pardecomp.model.uncertainty.factors import Factor
from pardecomp.model.uncertainty.generated import Edit
from pardecomp.model.uncertainty.outcomes import Outcomes, running_products
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.tree import Level, Tree


@dataclass(frozen=True)
class Independent:
    """Factors that are independent of each other, and optionally a sample of each stage's."""

    stages: int
    factors: tuple[Factor, ...]
    sample: Sample | None = None

    @property
    def entries(self) -> Entries:
        return Outcomes(self.factors).entries

    def outcomes(self, stage: int) -> Outcomes:
        """What becomes known at a stage."""
        return Outcomes(tuple(f for f in self.factors if f.stage == stage), self.sample)

    def nodes(self) -> list[int]:
        return running_products(self.outcomes(stage).count for stage in range(self.stages))

    def sampled(self, sample: Sample | None) -> "Independent":
        return replace(self, sample=sample)

    def masses(self) -> list[tuple[str, float]]:
        """Each distribution's origin and the sum of its probabilities."""
        return [(factor.origin, factor.mass) for factor in self.factors]

    def mean(self) -> Floats:
        return Outcomes(self.factors).mean()

    def edited(self, edit: Edit) -> "Independent":
        return replace(self, factors=tuple(factor.edited(edit) for factor in self.factors))

    def normalized(self) -> "Independent":
        return replace(self, factors=tuple(factor.normalized() for factor in self.factors))

    def expanded(self, stage_of: Callable[[Entries], Ints]) -> Tree:
        """The whole tree. A node takes values from every ancestor at which they became known."""
        outcomes = [self.outcomes(stage) for stage in range(self.stages)]
        tables = [known.take(0, known.count) for known in outcomes]
        levels = [Level.root()]
        for stage in range(1, self.stages):
            branches = outcomes[stage].count
            nodes = np.arange(levels[-1].size * branches)
            entries, values = [], []
            for revealed in range(1, stage + 1):
                acting = stage_of(outcomes[revealed].entries) == stage
                since = math.prod(later.count for later in outcomes[revealed + 1 : stage + 1])
                entries.append(outcomes[revealed].entries[acting])
                table = tables[revealed][1][:, acting]
                values.append(table[nodes // since % outcomes[revealed].count])
            reach = np.outer(levels[-1].probabilities, tables[stage][0]).ravel()
            levels.append(Level(nodes // branches, reach, Entries.join(entries), np.hstack(values)))
        return Tree("the tree of all outcomes", tuple(levels))
