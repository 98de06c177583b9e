"""The fixed description of each stage of the tree, which every process has."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.generated import glimpse, is_dealt
from pardecomp.model.uncertainty.independent import Independent
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.tree import Tree
from pardecomp.recourse.evaluator import Evaluator


class Children(NamedTuple):
    nodes: Ints
    parents: Ints  # as places in the list of parents
    groups: Ints  # the parent's theta that each one's cost adds to


@dataclass(frozen=True)
class Tier:
    """Nodes are numbered across the stage. Node `k` has outcome `k % len(chances)`.

    So an independent stage needs only one table of outcomes, however many nodes it has.
    """

    name: str
    stage: Stage
    size: int
    chances: Floats  # of each outcome, given the parent
    values: Floats
    typical: Floats
    path: str
    outputs: Ints  # the columns that the next stage uses, in the order of its inputs
    branches: int | Ints  # children per node; or where each node's children start, and the end
    thetas: int
    shares_cuts: bool
    keeps_duals: bool = False  # in a ledger

    @cached_property
    def evaluator(self) -> Evaluator:
        """For the stage's own LP, without cuts."""
        return Evaluator(self.stage, self.typical, self.path)

    @cached_property
    def widened(self) -> dict[Hashable, Evaluator]:
        """This process's evaluators for the LP with cuts, by the cuts' shape."""
        return {}

    @property
    def is_dealt(self) -> bool:
        """Whether its nodes have values of their own, and so many that a shard gets only its."""
        return len(self.chances) == self.size and is_dealt(self.values)

    def outcomes(self, nodes: Ints) -> Ints:
        return nodes % len(self.chances)

    def first_children(self, nodes: Ints) -> Ints:
        return nodes * self.branches if isinstance(self.branches, int) else self.branches[nodes]

    def children(self, nodes: Ints) -> Children:
        firsts = self.first_children(nodes)
        counts = self.first_children(nodes + 1) - firsts
        parents = np.repeat(np.arange(len(nodes)), counts)
        ranks = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        groups = ranks * self.thetas // np.maximum(counts, self.thetas)[parents]
        return Children(firsts[parents] + ranks, parents, groups)

    def groups_used(self, nodes: Ints) -> Ints:
        used: Ints = np.minimum(
            self.first_children(nodes + 1) - self.first_children(nodes), self.thetas
        )
        return used


def typical(values: Floats) -> Floats:
    """Each column's value of the largest size. It sets the scales of an LP."""
    largest: Ints = np.abs(values).argmax(axis=0)
    return values[largest, np.arange(values.shape[1])]


def has_independent_stages(problem: Problem) -> bool:
    """Whether the future looks the same from every node of a stage."""
    uncertainty = problem.uncertainty
    return isinstance(uncertainty, Independent) and all(
        (problem.stage_of(factor.entries) == factor.stage).all() for factor in uncertainty.factors
    )


def _listed(outcomes: Outcomes) -> tuple[Floats, Floats]:
    if table := outcomes.sole_table:
        return table.probabilities, table.values
    return outcomes.take(0, outcomes.count)


def build_tiers(problem: Problem, paths: list[str], thetas: int, *, share: bool) -> list[Tier]:
    """For a problem without lags. A node gets at most `thetas` estimates of its future cost."""
    branches: list[int | Ints]
    if is_independent := has_independent_stages(problem):
        assert isinstance(problem.uncertainty, Independent)
        outcomes = [problem.uncertainty.outcomes(t) for t in range(problem.stages)]
        tables = [(known.entries, *_listed(known)) for known in outcomes]
        branches = [known.count for known in outcomes[1:]]
    else:
        tree = problem.uncertainty if isinstance(problem.uncertainty, Tree) else problem.tree()
        tables = [(lv.entries, tree.chances(t), lv.values) for t, lv in enumerate(tree.levels)]
        branches = [tree.first_children(t) for t in range(problem.stages - 1)]
    branches.append(0)
    stages = [Stage.of(problem, t, entries) for t, (entries, _, _) in enumerate(tables)]
    needed = [stage.inputs for stage in stages[1:]] + [np.zeros(0, int)]
    widths = [b if isinstance(b, int) else int(np.diff(b).max()) for b in branches]
    return [
        Tier(
            name=problem.names.stages[t],
            stage=stages[t],
            size=size,
            chances=tables[t][1],
            values=tables[t][2],
            typical=typical(glimpse(tables[t][2])),
            path=paths[t],
            outputs=np.searchsorted(stages[t].columns, needed[t]),
            branches=branches[t],
            thetas=min(thetas, widths[t]),
            shares_cuts=share and is_independent,
        )
        for t, size in enumerate(problem.uncertainty.nodes())
    ]
