"""A problem whose first-stage decision is already made."""

from dataclasses import replace

import numpy as np

from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem


def with_fixed_integers(problem: Problem, decision: Floats) -> Problem:
    """Only the decision's integer columns are made."""
    core, columns = problem.core, problem.columns_of(0)
    lower, upper, is_integer = core.lower.copy(), core.upper.copy(), core.integer[columns]
    lower[columns[is_integer]] = upper[columns[is_integer]] = decision[is_integer]
    integer = core.integer & (problem.column_stage > 0)
    return replace(problem, core=replace(core, lower=lower, upper=upper, integer=integer))


def with_first_stage(problem: Problem, decision: Floats) -> Problem:
    """The decision must have met the first stage's rows already, for they are lifted."""
    core, is_first = problem.core, problem.row_stage == 0
    lower, upper = core.lower.copy(), core.upper.copy()
    lower[problem.columns_of(0)] = upper[problem.columns_of(0)] = decision
    fixed = replace(
        core,
        lower=lower,
        upper=upper,
        integer=core.integer & (problem.column_stage > 0),
        slack_lower=np.where(is_first, -np.inf, core.slack_lower),
        slack_upper=np.where(is_first, np.inf, core.slack_upper),
    )
    return replace(problem, core=fixed)
