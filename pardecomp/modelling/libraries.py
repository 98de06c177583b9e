"""Takes a deterministic model from a modelling library. No library is required."""

from collections.abc import Callable
from typing import Any

from pardecomp.errors import InputError
from pardecomp.model.problem import Problem
from pardecomp.modelling.highspy import from_highs
from pardecomp.modelling.linopy import from_linopy
from pardecomp.modelling.pulp import from_pulp
from pardecomp.modelling.pyomo import from_pyomo


def from_model(model: Any) -> Problem:
    readers: dict[str, Callable[[Any], Problem]] = {
        "pyomo": from_pyomo,
        "linopy": from_linopy,
        "pulp": from_pulp,
        "highspy": from_highs,
    }
    if isinstance(model, Problem):
        return model
    for kind in type(model).__mro__:
        if reader := readers.get(kind.__module__.partition(".")[0]):
            return reader(model)
    raise InputError(f"expected a model of Pyomo, linopy, PuLP or highspy, not {model!r}")
