"""Several scenarios of a two-stage problem as one, in which they share the first stage."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Ints
from pardecomp.model.entries import NONE, ROW_VECTORS, VECTORS, Entries, Kind
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.independent import Independent


def bundled(problem: Problem, size: int) -> Problem:
    """Scenario `s` joins bundle `s // size`. The last is filled up with repeats, at no cost."""
    if size == 1:
        return problem
    core, level = problem.core, problem.tree().levels[1]
    numbers = np.arange(-(-level.size // size) * size).reshape(-1, size)
    members = numbers.clip(max=level.size - 1)
    chances = level.probabilities[members] * (numbers == members)
    masses = chances.sum(axis=1, keepdims=True)
    rows, columns = _copies(problem.row_stage, size), _copies(problem.column_stage, size)

    entries, later = level.entries, problem.columns_of(1)
    is_cost = entries.are(Kind.COST)
    costs = np.tile(core.cost, (level.size, 1))
    costs[:, entries.columns[is_cost]] = level.values[:, is_cost]
    costs = costs[:, later][members] * (chances / np.where(masses > 0, masses, 1.0))[..., None]
    own = Entries.join([entries[~is_cost], Entries.of((Kind.COST, NONE, j) for j in later)])
    values = np.concatenate([level.values[:, ~is_cost][members], costs], axis=2)
    values = values.reshape(len(members), -1)
    places = rows[:, own.rows].ravel(), columns[:, own.columns].ravel()
    copied = Entries(np.tile(own.kinds, size), *places)

    varies = (values != values[0]).any(axis=0)
    old_rows, old_columns = _origins(problem.row_stage, size), _origins(problem.column_stage, size)
    wider = _core(problem, rows, columns, old_rows, old_columns)
    table = Discrete("the bundles", 1, 0, copied[varies], values[:, varies], masses[:, 0])
    names = problem.names
    return replace(
        problem,
        names=replace(
            names,
            rows=tuple(names.rows[i] for i in old_rows),
            columns=tuple(names.columns[j] for j in old_columns),
            scenarios=(),
        ),
        core=wider.with_values(copied[~varies], values[0, ~varies]),
        row_stage=problem.row_stage[old_rows],
        column_stage=problem.column_stage[old_columns],
        uncertainty=Independent(2, (table,)),
    )


def _copies(stages: Ints, size: int) -> Ints:
    """By member: the new place of each old one, and then of `NONE`. The first stage has one."""
    later = np.flatnonzero(stages)
    places = np.tile(np.append(np.arange(len(stages)), NONE), (size, 1))
    places[1:, later] = len(stages) + np.arange((size - 1) * len(later)).reshape(size - 1, -1)
    return places


def _origins(stages: Ints, size: int) -> Ints:
    return np.append(np.arange(len(stages)), np.tile(np.flatnonzero(stages), size - 1))


def _core(
    problem: Problem, rows: Ints, columns: Ints, old_rows: Ints, old_columns: Ints
) -> LinearProgram:
    core, shape = problem.core, (len(old_rows), len(old_columns))
    later = core.matrix.where(problem.row_stage[core.matrix.rows] > 0)
    places = rows[1:, later.rows].ravel(), columns[1:, later.columns].ravel()
    added = Matrix(shape, *places, np.tile(later.values, len(rows) - 1))
    vectors = {
        kind: core.vector(kind)[old_rows if kind in ROW_VECTORS else old_columns]
        for kind in VECTORS
    }
    matrix = Matrix.assemble(shape, [(0, 0, core.matrix), (0, 0, added)])
    return replace(core.with_vectors(vectors), matrix=matrix, integer=core.integer[old_columns])
