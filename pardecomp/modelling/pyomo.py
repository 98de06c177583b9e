"""Takes a model from Pyomo."""

from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import ends_of, from_lists

_PYOMO_PARTS = (
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Suffix", "Port"),
    *("Set", "RangeSet", "SetOf", "BuildAction", "BuildCheck", "Piecewise"),
)


def from_pyomo(model: Any) -> Problem:
    from pyomo import environ
    from pyomo.repn import generate_standard_repn

    if not model.is_constructed():
        raise InputError("this Pyomo model is abstract; pass `model.create_instance(data)`")
    title = "the model" if model.name == "unknown" else model.name
    variables = list(model.component_data_objects(environ.Var, active=True))
    for part in model.component_objects(active=True):
        if (kind := part.ctype.__name__) not in _PYOMO_PARTS:
            raise InputError(f"{title}: {part.name!r} is a {kind}, which is not supported")
    for odd in (v for v in variables if not (v.is_continuous() or v.is_integer())):
        raise InputError(f"{title}: {odd.name!r} is neither continuous nor integer")
    places = {id(variable): column for column, variable in enumerate(variables)}
    objectives = list(model.component_data_objects(environ.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"{title}: expected one active objective")

    def linear(expression: Any, name: str) -> tuple[dict[int, float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{title}: {name!r} is not linear")
        for stranger in (v for v in form.linear_vars if id(v) not in places):
            raise InputError(f"{title}: {name!r} uses {stranger.name!r}, which is not in the model")
        return {
            places[id(v)]: c for v, c in zip(form.linear_vars, form.linear_coefs, strict=True)
        }, form.constant

    constraints, terms, ends = (
        list(model.component_data_objects(environ.Constraint, active=True)),
        [],
        [],
    )
    for constraint in constraints:
        own, constant = linear(constraint.body, constraint.name)
        terms.append(own)
        ends.append(np.subtract(ends_of(constraint.lb, constraint.ub), constant))
    bounds = [(v.value, v.value) if v.fixed else ends_of(v.lb, v.ub) for v in variables]
    cost, constant = linear(objectives[0].expr, objectives[0].name)
    columns = [
        (v.name, cost.get(j, 0.0), *bounds[j], v.is_integer()) for j, v in enumerate(variables)
    ]
    rows = [(c.name, own, *pair) for c, own, pair in zip(constraints, terms, ends, strict=True)]
    return from_lists(model.name, columns, rows, constant, objectives[0].sense == environ.maximize)
