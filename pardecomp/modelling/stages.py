"""Gives a deterministic problem its stages, or its blocks."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.model.angular import LINKING, column_blocks
from pardecomp.model.arrays import Ints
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


def with_blocks(problem: Problem, row_block: Ints) -> Problem:
    _require_plain(problem)
    if (row_block == LINKING).all():
        raise InputError("no row is in a block")
    blocked = replace(problem, row_block=row_block)
    column_blocks(blocked)
    return blocked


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
