"""Block-separable recourse (Patterson 2.4 and 4.3).

A column is aggregate if a later stage uses it, and detailed if not. A row is aggregate if it has
no detailed column. A node's detailed part affects no other node, so once the aggregate parts of
the early periods are in the master, their detailed parts are independent subproblems.
"""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.model.arrays import Bools, Floats, Ints, positions
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.tree import Level, Tree


def aggregate_parts(problem: Problem) -> tuple[Bools, Bools]:
    """Which rows and which columns are aggregate."""
    core, entries = problem.core, problem.uncertainty.entries
    random = entries[entries.are(Kind.COEFFICIENT)]
    matrix = core.matrix.updated(random.rows, random.columns, np.ones(len(random)))
    matrix = matrix.where(matrix.values != 0)
    columns, rows = np.zeros(core.columns, bool), np.ones(core.rows, bool)
    columns[
        matrix.columns[problem.row_stage[matrix.rows] > problem.column_stage[matrix.columns]]
    ] = True
    rows[matrix.rows[~columns[matrix.columns]]] = False
    return rows, columns


@dataclass(frozen=True)
class Detail:
    """The detailed part of one period, at each of its nodes."""

    stage: Stage
    values: Floats
    probabilities: Floats
    inputs: Ints  # nodes by the stage's inputs: the master's columns that hold them


@dataclass(frozen=True)
class Separated:
    master: LinearProgram  # its first columns are the first stage's
    details: list[Detail]
    tail_inputs: Ints  # for each node of the first period left whole, as in `Detail.inputs`


def separate(problem: Problem, periods: int) -> Separated:
    """Put the first stage, and the aggregate parts of the first `periods`, into one LP.

    The problem must be an explicit tree without lags, and have a period after these.
    """
    tree = problem.tree()
    rows, columns = aggregate_parts(problem)
    rows = (rows | (problem.row_stage == 0)) & (problem.row_stage < periods)
    columns = (columns | (problem.column_stage == 0)) & (problem.column_stage < periods)
    form = ExtensiveForm(_restricted(problem, tree.levels[:periods], rows, columns))
    renumbered = positions(np.flatnonzero(columns), len(columns))

    details = []
    for t in range(1, periods):
        level = tree.levels[t]
        own_rows = np.flatnonzero(~rows & (problem.row_stage == t))
        own_columns = np.flatnonzero(~columns & (problem.column_stage == t))
        own = ~level.entries.owners(rows, columns)
        stage = Stage.cut_out(problem, own_rows, own_columns, level.entries[own])
        inputs = form.copies(t, renumbered[stage.inputs])
        details.append(Detail(stage, level.values[:, own], level.probabilities, inputs))
    tail = tree.levels[periods]
    inputs = renumbered[Stage.of(problem, periods, tail.entries).inputs]
    return Separated(form.program, details, form.copies(periods - 1, inputs)[tail.parents])


def _restricted(
    problem: Problem, levels: tuple[Level, ...], rows: Bools, columns: Bools
) -> Problem:
    kept_rows, kept_columns = np.flatnonzero(rows), np.flatnonzero(columns)
    new_rows, new_columns = positions(kept_rows, len(rows)), positions(kept_columns, len(columns))

    def restrict(entries: Entries, values: Floats) -> tuple[Entries, Floats]:
        kept = entries.owners(rows, columns)
        own = entries[kept]
        return Entries(own.kinds, new_rows[own.rows], new_columns[own.columns]), values[:, kept]

    names = problem.names
    return replace(
        problem,
        names=replace(
            names,
            rows=tuple(names.rows[row] for row in kept_rows),
            columns=tuple(names.columns[column] for column in kept_columns),
            stages=names.stages[: len(levels)],
        ),
        core=replace(problem.core.select(kept_rows, kept_columns), constant=problem.core.constant),
        row_stage=problem.row_stage[rows],
        column_stage=problem.column_stage[columns],
        uncertainty=Tree("the aggregate tree", levels).edited(restrict),
    )
