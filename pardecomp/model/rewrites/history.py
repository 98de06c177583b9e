"""Makes right-hand sides part of the state, so that later stages may depend on them.

Stages stay independent, and their cuts can be shared (Infanger 4.4.2).
"""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints, positions
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem


def rhs_name(row: str) -> str:
    """Of the column that holds a row's right-hand side, and of the row that defines it."""
    return f"rhs({row})"


def is_rhs_name(name: str) -> bool:
    return name == rhs_name(name[4:-1])


def with_rhs_columns(problem: Problem, rows: Ints, stages: Ints, memory: Matrix) -> Problem:
    """Each row's right-hand side becomes a column of the given stage.

    That column equals the old right-hand side, random or not, plus `memory` times these columns.
    """
    core, count = problem.core, len(rows)
    if not count:
        return problem
    new, place = np.arange(count), positions(rows, core.rows)

    def move(entries: Entries, values: Floats) -> tuple[Entries, Floats]:
        moves = entries.are(Kind.RHS) & (place[entries.rows] >= 0)
        moved = np.where(moves, core.rows + place[entries.rows], entries.rows)
        return replace(entries, rows=moved), values

    wider = core.with_columns(np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf))
    uses = wider.matrix.updated(rows, core.columns + new, np.full(count, -1.0))
    wider = replace(wider, matrix=uses, rhs=np.where(place[:-1] >= 0, 0.0, core.rhs))
    blocks = Matrix.identity(count), replace(memory, values=-memory.values)
    definitions = Matrix.assemble((count, wider.columns), [(0, core.columns, b) for b in blocks])
    return replace(
        problem,
        names=problem.names.extended(tuple(rhs_name(problem.names.rows[row]) for row in rows)),
        core=wider.with_rows(definitions, core.rhs[rows], equal=True),
        row_stage=np.append(problem.row_stage, stages),
        column_stage=np.append(problem.column_stage, stages),
        uncertainty=problem.uncertainty.edited(move),
    )
