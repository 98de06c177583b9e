"""Restates a policy's cuts. Outside a run they are in the user's units, so they fit other data."""

import copy

import numpy as np

from pardecomp.methods.sddp.horizon import Period
from pardecomp.methods.sddp.passes import Knowledge
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.history import rhs_name
from pardecomp.model.rewrites.units import Units


def named_units(problem: Problem, units: Units) -> dict[str, float]:
    """Of every column, and of those that may come to hold a row's right-hand side."""
    names = *map(rhs_name, problem.names.rows), *problem.names.columns
    return dict(zip(names, np.append(units.rows, units.columns).tolist(), strict=True))


def in_units(
    knowledge: Knowledge, periods: list[Period], columns: dict[str, float], objective: float
) -> Knowledge:
    """A copy in which each column, and the objective, is counted in these multiples of its unit."""
    knowledge = copy.deepcopy(knowledge)
    for futures, later in zip(knowledge.futures, periods[1:], strict=False):
        units = np.ones(len(later.stage.inputs))
        units[: len(later.input_names)] = [columns[name] for name in later.input_names]
        for future in set(futures):
            if lacking := len(units) - future.pool.slopes.shape[1]:  # it was for the relaxation
                future.pool = future.pool._replace(
                    slopes=np.pad(future.pool.slopes, ((0, 0), (0, lacking)))
                )
                future.points = np.zeros((0, len(units)))
                future.publish()
        for future in set(futures) if objective != 1 or (units != 1).any() else ():
            pool = future.pool
            slopes = pool.slopes * units
            steepest = np.frexp(np.abs(slopes).max(axis=1, initial=0.0))[1]
            divisors = np.where(pool.feasibility, np.exp2(steepest), objective)
            future.pool = pool._replace(
                intercepts=pool.intercepts / divisors, slopes=slopes / divisors[:, None]
            )
            future.points, future.variances = future.points / units, future.variances / objective**2
            future.publish()
    if periods[-1].repeats is not None:
        knowledge.futures[-1] = knowledge.futures[periods[-1].repeats]
    return knowledge


def in_users_units(
    knowledge: Knowledge, periods: list[Period], columns: dict[str, float], objective: float
) -> Knowledge:
    """The way back."""
    inverses = {name: 1 / unit for name, unit in columns.items()}
    return in_units(knowledge, periods, inverses, 1 / objective)
