"""Makes every row use columns of its own and the previous stage only."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.entries import Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem

_COPY = "(copy of "


def original_name(name: str) -> str:
    """Of the column that this one is, or is a copy of."""
    return name[len(_COPY) : -1] if name.startswith(_COPY) else name


def without_lags(problem: Problem) -> Problem:
    """A column that is needed further on is carried there, by a copy in each stage between."""
    core, entries = problem.core, problem.uncertainty.entries
    random = entries[entries.are(Kind.COEFFICIENT)]
    matrix = core.matrix.where(core.matrix.values != 0)
    last_use = problem.column_stage.copy()
    for rows, columns in ((matrix.rows, matrix.columns), (random.rows, random.columns)):
        np.maximum.at(last_use, columns, problem.row_stage[rows])
    copies = np.maximum(last_use - problem.column_stage - 1, 0)
    count = int(copies.sum())
    if not count:
        return problem
    first_copy = core.columns + np.cumsum(copies) - copies

    def seen_from(stages: Ints, columns: Ints) -> Ints:
        lag = stages - problem.column_stage[columns]
        return np.where(lag > 1, first_copy[columns] + lag - 2, columns)

    def redirect(entries: Entries, values: Floats) -> tuple[Entries, Floats]:
        moved = seen_from(problem.stage_of(entries), entries.columns)
        columns = np.where(entries.are(Kind.COEFFICIENT), moved, entries.columns)
        return replace(entries, columns=columns), values

    originals, new = np.repeat(np.arange(core.columns), copies), np.arange(count)
    stages = problem.column_stage[originals] + 1 + core.columns + new - first_copy[originals]
    is_whole = core.integer[originals]  # such a copy keeps the limits that make its cuts exact
    is_whole &= ~np.isin(originals, entries.columns[entries.are(Kind.LOWER, Kind.UPPER)])
    ends = np.where(is_whole, [core.lower[originals], core.upper[originals]], [[-np.inf], [np.inf]])
    wider = replace(
        core.with_columns(np.zeros(count), *ends), integer=np.append(core.integer, is_whole)
    )
    used = seen_from(problem.row_stage[matrix.rows], matrix.columns)
    wider = replace(wider, matrix=Matrix(wider.matrix.shape, matrix.rows, used, matrix.values))
    both = np.concatenate([core.columns + new, seen_from(stages, originals)])
    carrying = Matrix((count, wider.columns), np.tile(new, 2), both, np.repeat([1.0, -1.0], count))
    added = tuple(f"{_COPY}{problem.names.columns[column]})" for column in originals)
    return replace(
        problem,
        names=problem.names.extended(added),
        core=wider.with_rows(carrying, np.zeros(count), equal=True),
        row_stage=np.append(problem.row_stage, stages),
        column_stage=np.append(problem.column_stage, stages),
        uncertainty=problem.uncertainty.edited(redirect),
    )
