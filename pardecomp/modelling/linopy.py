"""Takes a model from linopy."""

from collections.abc import Callable, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import from_arrays
from pardecomp.modelling.solutions import Solution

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


Words = Callable[[str, Any], list[str] | None]
"""Given a dimension and its index: the words for its coordinates in names, if not their own."""


def from_linopy(model: Any, words: Words | None = None) -> Problem:
    _require_linear(model)
    found = model.matrices
    columns, of_row = found.vlabels, by_label(model.constraints, _scaling)[found.clabels]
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
    names = names_of(model.constraints, words), names_of(model.variables, words)
    constant, maximize = (
        float(model.objective.expression.const.sum()),
        model.objective.sense == "max",
    )
    return from_arrays(
        "linopy", matrix, vectors, constant, maximize, *names, are_distinct=words is None
    )


def write_linopy(model: Any, solution: Solution) -> None:
    rows, columns = names_of(model.constraints), names_of(model.variables)
    write_arrays(model, solution.values(columns), solution.duals(rows))


def write_arrays(model: Any, values: Floats, duals: Floats, objective: float | None = None) -> None:
    """As linopy takes a solver's answer: by label, and in the units that it scales to."""
    from linopy import constants

    variables, constraints, unit = model.variables, model.constraints, model.objective.scaling
    primal = by_label(variables, lambda part: part.solver_scaling.values).astype(float)
    dual = unit / by_label(constraints, _scaling)
    for table, labels, known in (
        (primal, variables.label_index.vlabels, values),
        (dual, constraints.label_index.clabels, duals),
    ):
        table[labels] *= known
        table[np.setdiff1d(np.arange(len(table)), labels, assume_unique=True)] = np.nan
    if objective is None:
        labels, costs = model.objective.linear_terms()
        places = variables.label_index.label_to_pos[labels]
        objective = float(costs @ values[places] + model.objective.expression.const.sum())
    status = constants.Status.from_termination_condition("optimal")
    model.assign_result(
        constants.Result(status, constants.Solution(primal, dual, objective * unit))
    )


def by_label(container: Any, value_of: Callable[[Any], Any]) -> NDArray[Any]:
    """What a function gives for each variable or constraint, spread over its range of labels."""
    parts = [part for _, part in container.items()]
    values = [np.broadcast_to(value_of(part), part.labels.shape) for part in parts]
    table = np.ones(max([0, *(part.range[1] for part in parts)]), np.result_type(bool, *values))
    for part, own in zip(parts, values, strict=True):
        labels = part.labels.values
        table[labels[labels >= 0]] = own[labels >= 0]
    return table


def names_of(container: Any, words: Words | None = None) -> list[str]:
    """Of the variables or constraints, in the order of the matrices: `name[coordinate,...]`."""
    known: list[tuple[Any, list[str]]] = []

    def words_of(dimension: str, index: Any) -> list[str]:
        for other, found in known:
            if (other.name, other.dtype) == (index.name, index.dtype) and other.equals(index):
                return found
        items = index if index.nlevels == 1 else (index[at] for at in range(len(index)))
        known.append((index, (words and words(dimension, index)) or list(map(str, items))))
        return known[-1][1]

    def names(part: Any) -> NDArray[Any]:
        table, found, mark = part.labels, [part.name], "["
        lists = [words_of(own, table.get_index(own)) for own in table.dims]
        shown = [at for at, own in enumerate(lists) if any(own)]
        for at, own in enumerate(lists):
            ends = (
                own if at not in shown else [mark + word + "]" * (at == shown[-1]) for word in own]
            )
            found, mark = (
                [head + end for head in found for end in ends],
                "," if at in shown else mark,
            )
        return np.array(found, object).reshape(table.shape)

    index = container.label_index
    return list(
        by_label(container, names)[index.vlabels if hasattr(index, "vlabels") else index.clabels]
    )


def _scaling(constraint: Any) -> Any:
    """linopy's matrices are in the units that it would hand to a solver."""
    scaling = getattr(constraint, "scaling", None)
    if scaling is None or (scaling.values == 1).all():
        return 1.0
    return scaling.broadcast_like(constraint.labels).values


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
