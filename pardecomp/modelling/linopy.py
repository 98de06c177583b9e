"""Takes a model from linopy."""

from collections.abc import Sized
from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import from_arrays

# What is known to be linear, or to have no bearing on the problem. Anything else is refused.
_PARTS = {
    *("variables", "expressions", "constraints", "objective", "parameters", "solution", "dual"),
    *("dtypes", "blocks", "chunk", "relaxed_registry", "piecewise_formulations"),
    *("sos_reformulation_state", "matrices", "solver", "solver_model"),
}
_FIELDS = {
    *("name", "label_range", "labels", "scaling", "mask", "solution", "dual", "blocks"),
    *("lower", "upper", "binary", "integer", "stashed_lower", "stashed_upper"),
    *("coeffs", "vars", "sign", "rhs", "slack_negative", "slack_positive"),
}


def from_linopy(model: Any) -> Problem:
    _require_linear(model)
    found = model.matrices
    rows, columns = found.clabels, found.vlabels
    of_row = _scalings(model.constraints, rows)
    of_column = getattr(found, "var_scaling", np.ones(len(columns)))
    matrix = Matrix.from_dense(np.zeros((0, len(columns))))
    if found.A is not None:
        found.A.sum_duplicates()
        stored = found.A.tocoo()
        values = stored.data * of_column[stored.col] / of_row[stored.row]
        matrix = Matrix(stored.shape, stored.row.astype(int), stored.col.astype(int), values)
    vectors = (
        found.c * of_column / getattr(model.objective, "scaling", 1.0),
        found.lb / of_column,
        found.ub / of_column,
        found.vtypes != "C",
        np.where(found.sense == "<", -np.inf, found.b / of_row),
        np.where(found.sense == ">", np.inf, found.b / of_row),
    )
    names = names_of(model.constraints, rows), names_of(model.variables, columns)
    constant = float(model.objective.expression.const.sum())
    return from_arrays("linopy", matrix, vectors, constant, model.objective.sense == "max", *names)


def names_of(container: Any, labels: Ints) -> list[str]:
    """Of the variables or constraints with these labels: `name[coordinate,...]`."""
    by_label = np.empty(labels.max(initial=-1) + 1, object)
    known: list[tuple[Any, list[str]]] = []

    def words(index: Any) -> list[str]:
        for other, found in known:
            if other.dtype == index.dtype and other.equals(index):
                return found
        items = index if index.nlevels == 1 else (index[at] for at in range(len(index)))
        known.append((index, list(map(str, items))))
        return known[-1][1]

    for name, part in container.items():
        table = part.labels
        names = [f"{name}[" if table.dims else name]
        for depth, dimension in enumerate(table.dims, 1):
            ends = [word + ",]"[depth == table.ndim] for word in words(table.get_index(dimension))]
            names = [head + end for head in names for end in ends]
        own = table.values.ravel()
        is_used = (own >= 0) & (own < len(by_label))
        by_label[own[is_used]] = np.array(names, object)[is_used]
    return list(by_label[labels])


def _scalings(constraints: Any, labels: Ints) -> Floats:
    """linopy's matrices are in the units that it would hand to a solver."""
    by_label = np.ones(labels.max(initial=-1) + 1)
    for _, part in constraints.items():
        scaling = getattr(part, "scaling", None)
        if scaling is not None and (scaling.values != 1).any():
            own = part.labels.values
            is_used = (own >= 0) & (own < len(by_label))
            by_label[own[is_used]] = scaling.broadcast_like(part.labels).values[is_used]
    return by_label[labels]


def _require_linear(model: Any) -> None:
    if model.is_quadratic:
        raise InputError("linopy: a quadratic objective is not supported")
    for slot in (name for kind in type(model).__mro__ for name in vars(kind).get("__slots__", ())):
        part = getattr(model, slot, None)
        is_filled = isinstance(part, Sized) and not isinstance(part, str) and len(part)
        if is_filled and slot.lstrip("_") not in _PARTS:
            raise InputError(f"linopy: the model's {slot.lstrip('_')!r} are not supported")
    for name, part in (*model.variables.items(), *model.constraints.items()):
        if getattr(part, "is_indicator", False):
            raise InputError(f"linopy: the indicator constraint {name!r} is not supported")
        data = part.data
        flags = (key for key, own in data.attrs.items() if own is not None and own is not False)
        for field in (*flags, *data.data_vars):
            if field.lstrip("_") not in _FIELDS:
                raise InputError(f"linopy: {name!r} has {field!r}, which is not supported")
