"""Gives a deterministic problem its stages, or its blocks."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.model.angular import LINKING, column_blocks
from pardecomp.model.arrays import Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.uncertainty.independent import Independent

Groups = Sequence[str | Sequence[str]]
"""Each is one or more names or patterns."""


def labels(names: Sequence[str], groups: Groups, what: str) -> Ints:
    """For each name, the number of its group, or -1. `x` also stands for `x[1]` and `x(a,b)`."""
    places, found = dict(zip(names, range(len(names)), strict=True)), np.full(len(names), -1)
    for number, group in enumerate(groups):
        for pattern in [group] if isinstance(group, str) else group:
            if not isinstance(pattern, str):
                raise InputError(f"expected the name of a {what} or a pattern, not {pattern!r}")
            members = [places[name] for name in _matches(pattern, places)]
            if not members:
                hint = "; give each pattern apart" if "," in pattern else suggestion(pattern, names)
                raise InputError(f"no {what} matches {pattern!r}{hint}")
            for taken in (at for at in members if found[at] not in (-1, number)):
                raise InputError(f"the {what} {names[taken]!r} is in two groups")
            found[members] = number
    return found


def with_stages(problem: Problem, groups: Groups) -> Problem:
    """A row belongs to the latest stage whose columns it uses."""
    _require_plain(problem)
    of_column = labels(problem.names.columns, groups, "column")
    of_column[of_column < 0] = len(groups)
    matrix, of_row = problem.core.matrix, np.zeros(problem.core.rows, np.int64)
    np.maximum.at(of_row, matrix.rows, of_column[matrix.columns] * (matrix.values != 0))
    names = tuple(f"stage{stage + 1}" for stage in range(len(groups) + 1))
    return replace(
        problem,
        names=replace(problem.names, stages=names),
        row_stage=of_row,
        column_stage=of_column,
        uncertainty=Independent(len(names), ()),
    )


def with_blocks(problem: Problem, row_block: Ints, shared: Sequence[int] = ()) -> Problem:
    """Each block that uses a shared column gets a copy, which a linking row ties to it."""
    _require_plain(problem)
    if (row_block == LINKING).all():
        raise InputError("no row is in a block")
    blocked = _with_copies(replace(problem, row_block=row_block), row_block, shared)
    column_blocks(blocked)
    return blocked


def _with_copies(problem: Problem, row_block: Ints, shared: Sequence[int]) -> Problem:
    core, matrix = problem.core, problem.core.matrix
    moves = np.isin(matrix.columns, shared) & (row_block[matrix.rows] != LINKING)
    if not moves.any():
        return problem
    pairs = np.column_stack([matrix.columns, row_block[matrix.rows]])[moves]
    pairs, copies = np.unique(pairs, axis=0, return_inverse=True)
    originals, count, columns = pairs[:, 0], len(pairs), matrix.columns.copy()
    columns[moves] = core.columns + copies.ravel()
    wider = core.with_columns(np.zeros(count), core.lower[originals], core.upper[originals])
    wider = replace(
        wider,
        matrix=replace(wider.matrix, columns=columns),
        integer=np.append(core.integer, core.integer[originals]),
    )
    both, signs = (
        np.append(originals, core.columns + np.arange(count)),
        np.repeat([1.0, -1.0], count),
    )
    ties = Matrix((count, wider.columns), np.tile(np.arange(count), 2), both, signs)
    names = tuple(f"({problem.names.columns[j]} in block {block + 1})" for j, block in pairs)
    return replace(
        problem,
        names=problem.names.extended(names),
        core=wider.with_rows(ties, np.zeros(count), equal=True),
        row_stage=np.zeros(core.rows + count, int),
        column_stage=np.zeros(wider.columns, int),
        row_block=np.append(row_block, np.full(count, LINKING)),
    )


def _matches(pattern: str, names: dict[str, int]) -> list[str]:
    if pattern in names:
        return [pattern]
    literal = pattern.replace("[", "[[]")  # brackets are common in names, so that comes first
    for glob in (literal, pattern, literal + "[[(]*"):
        if found := list(filter(re.compile(fnmatch.translate(glob)).match, names)):
            return found
    return []


def _require_plain(problem: Problem) -> None:
    if problem.stages > 1 or problem.row_block is not None:
        raise InputError("this problem has its stages or blocks already")
