"""The LP that every node of a stage solves, up to its random entries and its inputs."""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints, positions
from pardecomp.model.entries import NONE, VECTORS, Entries, Kind
from pardecomp.model.folding import Folded, Folds
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram, homogeneous


@dataclass(frozen=True)
class Stage:
    """Minimise `program`, with `link @ state` taken off its right-hand side.

    The state holds the values of the `inputs`, the earlier columns that these rows use. Neither
    matrix stores anything at a random position: those numbers come with each node's values.
    """

    program: LinearProgram
    link: Matrix
    entries: Entries  # in this stage's own numbering
    inputs: Ints  # these three are in the problem's numbering
    rows: Ints
    columns: Ints
    folds: Folds

    @classmethod
    def cut_out(cls, problem: Problem, rows: Ints, columns: Ints, entries: Entries) -> "Stage":
        """The stage made of some rows and columns of a problem, and their random entries."""
        core = problem.core
        own_row, own_column = positions(rows, core.rows), positions(columns, core.columns)
        random = entries.kinds == Kind.COEFFICIENT
        fixed = core.matrix.where((own_row[core.matrix.rows] >= 0) & (core.matrix.values != 0))
        fixed = fixed.without(entries.rows[random], entries.columns[random])

        used = np.zeros(core.columns, bool)
        used[fixed.columns] = used[entries.columns[random]] = True
        used[columns] = False
        inputs = np.flatnonzero(used)

        linking = random & (own_column[entries.columns] < 0)
        input_of = positions(inputs, core.columns)
        local = Entries(
            np.where(linking, Kind.LINK, entries.kinds),
            own_row[entries.rows],
            np.where(linking, input_of[entries.columns], own_column[entries.columns]),
        )
        program = replace(core, matrix=fixed).select(rows, columns)
        return cls(
            program,
            fixed.select(rows, inputs),
            local,
            inputs,
            rows,
            columns,
            Folds.of(program, local),
        )

    @classmethod
    def of(cls, problem: Problem, stage: int, entries: Entries) -> "Stage":
        return cls.cut_out(problem, problem.rows_of(stage), problem.columns_of(stage), entries)

    def link_at(self, values: Floats) -> Matrix:
        """The link matrix of the node with these values."""
        random = self.entries.kinds == Kind.LINK
        if not random.any():
            return self.link
        entries = self.entries[random]
        varying = Matrix(self.link.shape, entries.rows, entries.columns, values[random])
        return Matrix.assemble(self.link.shape, [(0, 0, self.link), (0, 0, varying)])

    def program_at(self, values: Floats, state: Floats) -> LinearProgram:
        """The LP of the node with these values, given its inputs."""
        program = self.program.with_values(self.entries, values)
        return replace(program, rhs=program.rhs - self.link_at(values) @ state)

    def vectors(self, kind: Kind, values: Floats) -> Floats:
        """One of the program's vectors for many nodes, a node to a row."""
        table = np.tile(self.program.vector(kind), (len(values), 1))
        chosen = self.entries.kinds == kind
        table[:, self.entries.indices[chosen]] = values[:, chosen]
        return table

    def room(self, values: Floats, solutions: Floats) -> Floats:
        """By row, the least and the most `link @ state` that leave all these solutions feasible.

        The random links count for nothing here.
        """
        matrix, entries = self.program.matrix, self.entries
        spare = self.vectors(Kind.RHS, values).T
        np.subtract.at(spare, matrix.rows, (matrix.values * solutions[:, matrix.columns]).T)
        own = entries.are(Kind.COEFFICIENT)
        terms = values[:, own] * solutions[:, entries.columns[own]]
        np.subtract.at(spare, entries.rows[own], terms.T)
        least = (spare.T - self.vectors(Kind.SLACK_UPPER, values)).max(axis=0)
        return np.array([least, (spare.T - self.vectors(Kind.SLACK_LOWER, values)).min(axis=0)])

    def with_random_costs(self) -> "Stage":
        """Every column's cost follows the other values of a node, and overrides them."""
        costs = Entries.of((Kind.COST, NONE, j) for j in range(self.program.columns))
        return replace(self, entries=Entries.join([self.entries, costs]))

    def least_cost(self) -> float:
        """At any state and outcome, by the bounds that never move. It may be -inf."""
        entries, program = self.entries, self.program
        if entries.are(Kind.COST).any():
            return -np.inf
        loose = entries.are(Kind.LOWER, Kind.SLACK_LOWER), entries.are(Kind.UPPER, Kind.SLACK_UPPER)
        program = program.with_values(
            entries[loose[0] | loose[1]], np.where(loose[0], -np.inf, np.inf)[loose[0] | loose[1]]
        )
        is_still = ~np.isin(self.folds.rows, np.append(self.link.rows, entries.rows))
        program = Folded.of(program, self.folds.take(is_still)).program
        used = program.cost != 0
        return float(
            program.cost[used] @ np.where(program.cost > 0, program.lower, program.upper)[used]
        )

    def recession(self, values: Floats) -> tuple["Stage", Floats]:
        """The stage and values that give the cost's slope far along a direction of the state."""
        limits = self.entries.are(*VECTORS) & (self.entries.kinds != Kind.COST)
        stage = replace(self, program=self.program.recession())
        return stage, np.where(limits, homogeneous(values), values)
