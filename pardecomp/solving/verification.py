"""The last check of a decision, against the user's own data."""

import numpy as np

from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.units import Units

_TOLERANCE = 1e-6  # of the terms in a row, or of its natural unit if that is more
_SHOWN_TERMS = 3


def first_breach(problem: Problem, x: Floats, units: Units) -> str | None:
    """How a decision misses the first stage's bounds, rows or whole numbers, if it does."""
    columns, rows, names = problem.columns_of(0), problem.rows_of(0), problem.names
    first = problem.core.select(rows, columns)
    for at in np.flatnonzero(first.integer & (x != x.round())):
        return f"puts the integer {names.columns[columns[at]]!r} at {x[at]:.10g}"
    matrix = first.matrix
    terms = np.abs(matrix.values * x[matrix.columns])
    sizes = np.append(np.abs(x), np.bincount(matrix.rows, terms, len(rows)))
    sizes += np.append(units.columns[columns], units.rows[rows])
    levels = np.append(x, matrix @ x)
    lower, upper = np.append(first.lower, first.row_lower), np.append(first.upper, first.row_upper)
    for at in np.flatnonzero(np.abs(levels - levels.clip(lower, upper)) > _TOLERANCE * sizes):
        what = f"at {levels[at]:.10g}, outside [{lower[at]:.10g}, {upper[at]:.10g}]"
        if at < len(x):
            return f"puts {names.columns[columns[at]]!r} {what}"
        return f"puts {names.rows[rows[at - len(x)]]!r} {what}"
    return None
