"""Takes a model from linopy."""

from typing import Any

import numpy as np

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling.arrays import from_arrays


def from_linopy(model: Any) -> Problem:
    found = model.matrices
    has_sets = any("sos_type" in model.variables[name].attrs for name in model.variables)
    if model.is_quadratic or has_sets or set(found.vtypes) - set("CIB"):
        raise InputError("linopy: only linear models with plain or integer variables are supported")

    def names(container: Any, labels: Any) -> list[str]:
        indexed = (container.get_label_position(int(label)) for label in labels)
        return [
            f"{name}[{','.join(map(str, at.values()))}]" if at else name for name, at in indexed
        ]

    low, high = (
        np.where(found.sense == "<", -np.inf, found.b),
        np.where(found.sense == ">", np.inf, found.b),
    )
    vectors = found.c, found.lb, found.ub, found.vtypes != "C", low, high
    matrix = np.zeros((0, len(found.c))) if found.A is None else found.A
    labels = names(model.constraints, found.clabels), names(model.variables, found.vlabels)
    constant = float(model.objective.expression.const.sum())
    return from_arrays("linopy", matrix, vectors, constant, model.objective.sense == "max", *labels)
