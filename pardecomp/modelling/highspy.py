"""Takes a model from highspy."""

from collections.abc import Sized
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import from_arrays

# What is known to be linear. Any other list of the model must be empty.
_FIELDS = {
    *("col_cost_", "col_lower_", "col_upper_", "col_names_", "integrality_"),
    *("row_lower_", "row_upper_", "row_names_", "model_name_", "mods_", "scale_", "a_matrix_"),
}


def from_highs(highs: Any, name: str = "highs") -> Problem:
    lp = highs.getLp()
    kinds = [kind.name for kind in lp.integrality_]
    if highs.getHessianNumNz():
        raise InputError(f"{name}: quadratic terms are not supported")
    for odd in sorted(set(kinds) - {"kContinuous", "kInteger"}):
        raise InputError(f"{name}: columns of the type {odd} are not supported")
    for field in (own for own in dir(lp) if own[-1] == "_" != own[0] and own not in _FIELDS):
        if isinstance(part := getattr(lp, field), Sized) and len(part):
            raise InputError(f"{name}: the model's {field!r} are not supported")
    if highs.getNumLinearObjectives():
        raise InputError(f"{name}: several objectives are not supported; set the columns' costs")
    stored, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    lines = np.repeat(np.arange(len(stored.start_) - 1), np.diff(stored.start_))
    across, values = (
        np.array(stored.index_, int)[: len(lines)],
        np.array(stored.value_)[: len(lines)],
    )
    rows, columns = (across, lines) if stored.format_.name == "kColwise" else (lines, across)
    integer = [kind == "kInteger" for kind in kinds] or False
    vectors = lp.col_cost_, lp.col_lower_, lp.col_upper_, integer, lp.row_lower_, lp.row_upper_
    sense = lp.offset_, lp.sense_.name == "kMaximize"
    return from_arrays(
        name,
        Matrix(shape, rows, columns, values),
        vectors,
        *sense,
        lp.row_names_ or None,
        lp.col_names_ or None,
    )
