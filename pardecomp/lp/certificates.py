"""Proofs about an LP: bounds from multipliers, infeasibility, and directions of descent.

HiGHS has no ray to offer for some LPs, so each proof here can be had from an auxiliary LP.
"""

from dataclasses import dataclass, replace

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram

FEASIBILITY_TOLERANCE = 1e-7
"""How far a row may be violated. It is HiGHS's default."""

_ROUNDING = 1e-13  # relative error to expect in a sum of products
_ZERO_REDUCED_COST = 1e-9


def least_value(slopes: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least of `slopes * z` within the bounds, added up along the last axis.

    A slope that leans on an infinite bound counts as zero: it is one that a solver has accepted as
    zero within its dual tolerance.
    """
    bounds = np.where(slopes > 0, lower, upper)
    total: Floats = (slopes * np.where(np.isfinite(bounds), bounds, 0.0)).sum(axis=-1)
    return total


def dual_bound(program: LinearProgram, duals: Floats, x: Floats) -> float:
    """The lower bound that these multipliers prove, with `x` the solution that they came with.

    A reduced cost that is a rounding error, or that leans on an infinite bound, is taken at `x`.
    """
    matrix = program.matrix.transposed
    reduced = np.append(program.cost - matrix @ duals, -duals)
    sizes = np.abs(program.cost) + replace(matrix, values=np.abs(matrix.values)) @ np.abs(duals)
    lower = np.append(program.lower, program.slack_lower)
    upper = np.append(program.upper, program.slack_upper)
    ends = np.where(reduced > 0, lower, upper)
    is_noise = np.abs(reduced) <= 10 * _ROUNDING * np.append(sizes, np.zeros(len(duals)))
    levels = np.append(x, program.rhs - program.matrix @ x)
    rests = np.where(is_noise | np.isinf(ends), levels, ends)
    return float(program.cost @ x + program.constant - reduced @ (levels - rests))


def farkas_violation(program: LinearProgram, ray: Floats) -> float:
    """By how much these row multipliers prove the program infeasible; zero if they do not.

    Every feasible point has `ray @ rhs <= the most that ray @ (matrix @ x + slack) can be`.
    """
    slopes = -np.concatenate([program.matrix.transposed @ ray, ray])
    lower = np.concatenate([program.lower, program.slack_lower])
    upper = np.concatenate([program.upper, program.slack_upper])
    leaning = np.isinf(np.where(slopes > 0, lower, upper))
    if np.abs(slopes[leaning]).max(initial=0.0) > _ZERO_REDUCED_COST:
        return 0.0
    violation = float(ray @ program.rhs + least_value(slopes, lower, upper))
    noise = FEASIBILITY_TOLERANCE + _ROUNDING * float(np.abs(ray) @ np.abs(program.rhs))
    return violation if violation > noise else 0.0


@dataclass(frozen=True)
class Infeasibility:
    ray: Floats  # row multipliers, the largest of size 1
    violation: float


def verified(program: LinearProgram, ray: Floats | None) -> Infeasibility | None:
    """The proof in a solver's ray, whichever its sign, or None if it proves nothing."""
    if ray is None or not ray.any():
        return None
    for sign in (1.0, -1.0):
        unit = sign * ray / np.abs(ray).max()
        if violation := farkas_violation(program, unit):
            return Infeasibility(unit, violation)
    return None


def phase_one(program: LinearProgram) -> tuple[Floats, Floats]:
    """Minimise the sum of the rows' violations (Wets 3.4). Returns these, and the multipliers."""
    rows, columns = program.rows, program.columns
    elastic = replace(program, cost=np.zeros(columns), constant=0.0).with_columns(
        np.ones(2 * rows), np.zeros(2 * rows), np.full(2 * rows, np.inf)
    )
    blocks = [
        (0, 0, program.matrix),
        (0, columns, Matrix.identity(rows)),
        (0, columns + rows, Matrix.identity(rows, -1.0)),
    ]
    elastic = replace(elastic, matrix=Matrix.assemble(elastic.matrix.shape, blocks))
    solver = Solver(elastic, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-10)
    if solver.solve() != Verdict.OPTIMAL:
        raise LpError("HiGHS could not solve a phase-one LP, which always has an optimum")
    solution = solver.solution()
    short, over = solution.values[columns:].reshape(2, rows)
    return short - over, solution.duals


def descent_direction(program: LinearProgram) -> Floats | None:
    """A direction that keeps every feasible point feasible and lowers its cost, if there is one."""
    cone = program.recession()
    boxed = replace(
        cone,
        lower=np.maximum(cone.lower, -1.0),
        upper=np.minimum(cone.upper, 1.0),
        integer=np.zeros_like(cone.integer),
    )
    solver = Solver(boxed, primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10)
    if solver.solve() != Verdict.OPTIMAL:
        raise LpError("HiGHS could not solve the LP for a ray, which always has an optimum")
    solution = solver.solution()
    scale = float(np.abs(program.cost) @ np.abs(solution.values))
    return solution.values if solution.objective < -_ROUNDING * scale else None
