"""A decision that the user offers as a start, such as last year's plan."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from pardecomp.errors import InputError, suggestion
from pardecomp.lp.nearest import nearest_point
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.solving.driver import Finding, Task

_FARTHEST = 1e9  # in natural units; an LP is inexact beyond


def started_from(decision: Mapping[str, float], task: Task, problem: Problem, run: Run) -> Finding:
    """Columns that it leaves out are at zero. It is then moved onto the first stage's rows."""
    columns = problem.columns_of(0)
    names = [problem.names.columns[column] for column in columns]
    require_known_numbers(decision, names)
    x = np.array([decision.get(name, 0.0) for name in names], float) / run.units.columns[columns]
    first = run.units.restate(problem).first_program()
    near = x.clip(-_FARTHEST, _FARTHEST)
    run.guess = nearest_point(first.relaxed, near, np.maximum(np.abs(near), 1.0))
    if run.guess is not None and not np.allclose(run.guess, x):
        run.listener.note("The start is moved to the nearest decision that meets the first stage")
    run.guesses += [] if run.guess is None else [run.guess]
    return task(problem, run)


def require_known_numbers(decision: Mapping[str, float], names: Sequence[str]) -> None:
    known = set(names)
    for name, value in decision.items():
        if name not in known:
            raise InputError(f"{name!r} is no first-stage column{suggestion(str(name), names)}")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"the decision's {name!r} must be a finite number, not {value!r}")
