"""The extensive form: one LP with a copy of each stage for each of its nodes."""

from dataclasses import dataclass

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints, positions
from pardecomp.model.entries import VECTORS, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem, count_text
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.tree import Tree

MAX_SIZE = 100_000_000
"""The most rows, columns and non-zeros, added up, of an extensive form that will be built."""


@dataclass(frozen=True)
class Size:
    rows: int
    columns: int
    nonzeros: int

    @property
    def total(self) -> int:
        return self.rows + self.columns + self.nonzeros


def stage_sizes(problem: Problem) -> list[Size]:
    """The size of one node of each stage. A random coefficient always counts as a non-zero."""
    entries = problem.uncertainty.entries
    random = entries[entries.kinds == Kind.COEFFICIENT]
    matrix = problem.core.matrix.updated(random.rows, random.columns, np.ones(len(random)))
    labels = (problem.row_stage, problem.column_stage)
    labels_of_nonzeros = problem.row_stage[matrix.rows[matrix.values != 0]]
    counts = [np.bincount(of, minlength=problem.stages) for of in (*labels, labels_of_nonzeros)]
    return [Size(*map(int, stage)) for stage in zip(*counts, strict=True)]


def extensive_size(problem: Problem) -> Size:
    stages = list(zip(problem.uncertainty.nodes(), stage_sizes(problem), strict=True))
    return Size(
        sum(nodes * size.rows for nodes, size in stages),
        sum(nodes * size.columns for nodes, size in stages),
        sum(nodes * size.nonzeros for nodes, size in stages),
    )


def require_buildable(problem: Problem) -> None:
    size = extensive_size(problem)
    if size.total > MAX_SIZE:
        raise InputError(
            f"the extensive form of {count_text(problem.scenarios)} scenarios is too large "
            f"to build ({count_text(size.nonzeros)} non-zeros); take a sample with --samples N"
        )


class ExtensiveForm:
    """Rows and columns run stage by stage, and node by node within a stage."""

    def __init__(self, problem: Problem) -> None:
        require_buildable(problem)
        self._problem = problem
        self.tree: Tree = problem.tree()
        self.stages = [Stage.of(problem, t, lv.entries) for t, lv in enumerate(self.tree.levels)]
        nodes = np.array(self.tree.nodes())
        self.row_starts = np.cumsum([0, *nodes * [len(s.rows) for s in self.stages]])
        self.column_starts = np.cumsum([0, *nodes * [len(s.columns) for s in self.stages]])
        self.program = self._program()

    def names(self) -> tuple[list[str], list[str]]:
        """Row and column names: the user's own in the first stage, then `name_node`."""
        names = self._problem.names
        mark = "_"
        first = [names.rows[i] for i in self.stages[0].rows] + [names.objective]
        first += [names.columns[j] for j in self.stages[0].columns]
        while any(mark in name and name.rpartition(mark)[2].isdigit() for name in first):
            mark += "_"
        rows: list[str] = []
        columns: list[str] = []
        for t, (stage, level) in enumerate(zip(self.stages, self.tree.levels, strict=True)):
            for node in range(level.size):
                suffix = f"{mark}{node + 1}" if t else ""
                rows += [names.rows[i] + suffix for i in stage.rows]
                columns += [names.columns[j] + suffix for j in stage.columns]
        return rows, columns

    def row_name(self, row: int) -> str:
        """Of the core's row that this is a copy of."""
        t = int(np.searchsorted(self.row_starts, row, side="right")) - 1
        own = self.stages[t].rows
        return self._problem.names.rows[int(own[(row - self.row_starts[t]) % len(own)])]

    def copies(self, stage: int, columns: Ints) -> Ints:
        """For each node of a stage, its copies of these core columns of that or earlier stages."""
        problem = self._problem
        ancestors = np.arange(self.tree.levels[stage].size)
        copies = np.empty((len(ancestors), len(columns)), np.int64)
        for t in range(stage, -1, -1):
            own = self.stages[t].columns
            here = problem.column_stage[columns] == t
            within = positions(own, problem.core.columns)[columns[here]]
            copies[:, here] = self.column_starts[t] + ancestors[:, None] * len(own) + within
            ancestors = self.tree.levels[t].parents[ancestors]
        return copies

    def _program(self) -> LinearProgram:
        pairs = list(zip(self.stages, self.tree.levels, strict=True))
        vectors: dict[str, Floats] = {}
        for kind in VECTORS:
            tables = [stage.vectors(kind, level.values) for stage, level in pairs]
            if kind == Kind.COST:
                for table, level in zip(tables, self.tree.levels, strict=True):
                    table *= level.probabilities[:, None]
            vectors[kind.name.lower()] = np.concatenate([table.ravel() for table in tables])
        shape = (int(self.row_starts[-1]), int(self.column_starts[-1]))
        blocks = [(0, 0, block) for t in range(len(pairs)) for block in self._blocks(t, shape)]
        return LinearProgram(
            matrix=Matrix.assemble(shape, blocks),
            integer=np.concatenate([np.tile(s.program.integer, lv.size) for s, lv in pairs]),
            constant=self._problem.core.constant,
            **vectors,
        )

    def _blocks(self, t: int, shape: tuple[int, int]) -> list[Matrix]:
        """The coefficients in all the rows of stage `t`."""
        stage, level = self.stages[t], self.tree.levels[t]
        tops = self.row_starts[t] + np.arange(level.size)[:, None] * len(stage.rows)
        blocks = []
        for kind, fixed, columns in (
            (Kind.COEFFICIENT, stage.program.matrix, stage.columns),
            (Kind.LINK, stage.link, stage.inputs),
        ):
            random = stage.entries.kinds == kind
            rows = tops + np.concatenate([fixed.rows, stage.entries.rows[random]])
            used = np.concatenate([fixed.columns, stage.entries.columns[random]])
            values = np.hstack([np.tile(fixed.values, (level.size, 1)), level.values[:, random]])
            copies = self.copies(t, columns)[:, used]
            block = Matrix(shape, rows.ravel(), copies.ravel(), values.ravel())
            blocks.append(block.where(block.values != 0))
        return blocks
