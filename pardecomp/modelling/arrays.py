"""Takes a deterministic model from arrays or lists, and checks its numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem, deterministic
from pardecomp.model.program import INFINITY, LinearProgram

_VECTORS = ("cost", "lower", "upper", "integer", "row_lower", "row_upper")


def from_arrays(
    name: str,
    matrix: Any,
    vectors: Sequence[Any],
    constant: float,
    maximize: bool,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
    *,
    are_distinct: bool = True,
) -> Problem:
    """`vectors` are the `_VECTORS`."""
    matrix = _matrix(matrix)
    height, width = matrix.shape
    rows, columns = _named(rows, height, "r"), _named(columns, width, "c")
    owners = [columns] * 4 + [rows] * 2
    cost, lower, upper, integer, low, high = map(_vector, vectors, _VECTORS, owners)
    for is_bad, names, cause in (
        (np.isinf(cost), columns, "has an infinite cost"),
        ((lower == np.inf) | (upper == -np.inf), columns, "has a bound that no value meets"),
        ((low > high) | (low == np.inf) | (high == -np.inf), rows, "has ends that no value meets"),
        (
            np.bincount(matrix.rows, ~np.isfinite(matrix.values), height) > 0,
            rows,
            "has a coefficient that is not finite",
        ),
    ):
        if is_bad.any():
            raise InputError(f"{name}: {names[is_bad.argmax()]!r} {cause}")
    if not (width and np.isfinite(constant)):
        raise InputError(f"{name}: the model needs a column, and a finite constant")
    program = LinearProgram.from_ends(
        matrix,
        cost=cost,
        bounds=(lower, upper),
        ends=(low, high),
        integer=integer != 0,
        constant=constant,
    )
    return deterministic(
        name, program, rows, columns, maximize=bool(maximize), are_distinct=are_distinct
    )


def from_lists(
    name: str, columns: list[Any], rows: list[Any], constant: float, maximize: bool
) -> Problem:
    """A column is a name, cost, two bounds and integrality; a row a name, terms and two ends."""
    triples = [(i, j, value) for i, row in enumerate(rows) for j, value in row[1].items()]
    table = np.array(triples, float).reshape(-1, 3).T
    matrix = Matrix((len(rows), len(columns)), table[0].astype(int), table[1].astype(int), table[2])
    vectors = [[own[at] for own in columns] for at in (1, 2, 3, 4)] + [
        [own[at] for own in rows] for at in (2, 3)
    ]
    return from_arrays(
        name,
        matrix,
        vectors,
        constant,
        maximize,
        [own[0] for own in rows],
        [own[0] for own in columns],
    )


def ends_of(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high


def _matrix(given: Any) -> Matrix:
    if isinstance(given, Matrix):
        return given
    if hasattr(given, "tocoo"):
        stored = given.tocsr().tocoo(copy=True)
        stored.sum_duplicates()
        return Matrix(
            stored.shape, stored.row.astype(int), stored.col.astype(int), stored.data.astype(float)
        )
    try:
        dense = np.array(given, float)
    except (TypeError, ValueError):
        dense = np.zeros(0)
    if dense.ndim != 2:
        raise InputError("the matrix must be a two-dimensional array of numbers, dense or sparse")
    return Matrix.from_dense(dense)


def _vector(given: Any, what: str, names: Sequence[str]) -> Floats:
    try:
        vector = np.broadcast_to(np.asarray(given, float), len(names))
    except (TypeError, ValueError):
        raise InputError(f"`{what}` must be one number, or {len(names)} of them") from None
    if np.isnan(vector).any():
        raise InputError(f"`{what}` is NaN for {names[np.isnan(vector).argmax()]!r}")
    return np.where(np.abs(vector) >= INFINITY, np.copysign(np.inf, vector), vector)


def _named(names: Sequence[str | None] | None, count: int, letter: str) -> list[str]:
    given: list[Any] = [None] * count if names is None else list(names)
    if len(given) != count:
        raise InputError(f"expected {count} names, and got {len(given)}")
    if set(map(type, given)) == {str} and all(given):
        return given
    return [str(name or f"{letter}{number}") for number, name in enumerate(given)]
