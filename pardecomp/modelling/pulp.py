"""Takes a model from PuLP."""

from collections import Counter
from collections.abc import Sized
from typing import Any

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import ends_of, from_lists
from pardecomp.modelling.solutions import Solution

# What is known to be linear, or to have no bearing on the problem. Anything else is refused.
_PARTS = {
    *("objective", "constraints", "variables", "variable_ids", "name", "initialValues"),
    *("solverModel", "modifiedVariables", "modifiedConstraints", "dummyVar"),
}
_IS_INTEGER = {"Continuous": False, "Integer": True, "Binary": True}


def from_pulp(model: Any) -> Problem:
    _require_linear(model)
    variables = variables_of(model)
    places = {id(variable): column for column, variable in enumerate(variables.values())}

    def linear(expression: Any) -> dict[int, float]:
        return {places[id(v)]: value for v, value in expression.items() if id(v) in places}

    objective = model.objective
    cost, constant = ({}, 0.0) if objective is None else (linear(objective), objective.constant)
    columns = [
        (name, cost.get(j, 0.0), *ends_of(v.lowBound, v.upBound), _IS_INTEGER[v.cat])
        for j, (name, v) in enumerate(variables.items())
    ]
    rows = []
    for row in constraints_of(model):
        low, high = (None if side * row.sense < 0 else -row.constant for side in (1, -1))
        rows.append((row.name, linear(row), *ends_of(low, high)))
    return from_lists(model.name, columns, rows, constant, model.sense < 0)


def write_pulp(model: Any, solution: Solution) -> None:
    import pulp

    variables, rows = variables_of(model), constraints_of(model)
    values = solution.values(list(variables))
    duals = solution.duals([row.name or f"r{at}" for at, row in enumerate(rows)])
    for variable, value in zip(variables.values(), values.tolist(), strict=True):
        variable.varValue = value
    if model.dummyVar is not None:
        model.dummyVar.varValue = 0.0
    for row, dual in zip(rows, duals.tolist(), strict=True):
        row.pi, row.slack = dual, -row.value()
    model.assignStatus(pulp.LpStatusOptimal)


def variables_of(model: Any) -> dict[str, Any]:
    """PuLP cleans `a+` and `a-` to the one name `a_`. The second then becomes `a_#2`."""
    seen, variables = Counter[str](), {}
    for variable in model.variables():
        if variable is not model.dummyVar:
            seen[name := variable.name] += 1
            variables[name if seen[name] == 1 else f"{name}#{seen[name]}"] = variable
    return variables


def constraints_of(model: Any) -> list[Any]:
    return list(model.constraints() if callable(model.constraints) else model.constraints.values())


def _require_linear(model: Any) -> None:
    """Users hang their own data on a model, so only the attributes of a fresh one count."""
    import pulp

    for name in vars(pulp.LpProblem("fresh")):
        part = getattr(model, name)
        if name.lstrip("_") not in _PARTS and isinstance(part, Sized) and len(part):
            what = "special ordered sets" if name.startswith("sos") else repr(name)
            raise InputError(f"{model.name}: its {what} are not supported")
    for odd in (v for v in model.variables() if v.cat not in _IS_INTEGER):
        raise InputError(f"{model.name}: {odd.name!r} is {odd.cat}, which is not supported")
