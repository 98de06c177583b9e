"""Keeps the tolerances from mattering where a cost, a cut or a dual is very steep.

A basic penalty of 1e12 that stands at -1e-10 earns 100. At +1e-15 it costs 0.001, and its duals
drown all others. Such a point has another optimal basis, in which the penalty rests on its bound.
"""

import numpy as np

from pardecomp.lp.solver import Solution, Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.program import LinearProgram

STEEP = 1e6
"""A dual is steep from this many times the objective."""

EARNINGS = 1e-9
"""The share of the objective that the violations of bounds may be worth."""

_WIDENING, _TOLERANCE = 1e-7, 2e-8  # times a row's largest coefficient, or its terms if less


def mild_solution(solver: Solver, program: LinearProgram) -> Solution:
    """The solver's optimal solution, or one with milder duals that is as good within tolerance.

    With the rows a little wider no idle penalty is needed, and so the basis does without.
    """
    found = solver.solution()
    if not is_steep(program, found):
        return found
    rows = np.arange(program.rows)
    sizes = np.minimum(program.matrix.row_sizes(), program.terms(found.values)).clip(min=1.0)
    lower, upper = program.row_lower, program.row_upper
    solver.set_row_bounds(rows, lower - _WIDENING * sizes, upper + _WIDENING * sizes)
    verdict = solver.solve()
    solver.set_row_bounds(rows, lower, upper)
    if verdict == Verdict.OPTIMAL:
        with solver.temporarily(
            {"primal_feasibility_tolerance": 100 * _WIDENING * sizes.max(initial=1.0)}
        ):
            verdict = solver.solve()
    if verdict == Verdict.OPTIMAL:
        mild = solver.solution()
        misses = np.append(_beyond(mild.activities, lower, upper) / sizes, _outside(program, mild))
        if misses.max() <= _TOLERANCE and not _earns(program, mild):
            return mild
    return solver.solution() if solver.solve() == Verdict.OPTIMAL else found


def is_exact(program: LinearProgram, found: Solution) -> bool:
    """Whether the values of a solution that was found as prices hold, and cost its objective."""
    x, allowed = found.values, EARNINGS * (1 + abs(found.objective))
    return bool(
        not is_steep(program, found)
        and abs(program.cost @ x + program.constant - found.objective) <= allowed
        and (program.misses(x) <= _TOLERANCE).all()
        and (np.abs(program.matrix.values) < STEEP / 10).all()
    )


def is_steep(program: LinearProgram, found: Solution) -> bool:
    largest = np.abs(found.duals).max(initial=0.0)
    if not largest:
        return False
    if np.abs(program.matrix.values).max(initial=0.0) > STEEP / 100:
        largest = np.abs(found.duals * program.matrix.row_sizes()).max()
    return largest > STEEP * (1 + abs(found.objective)) or _earns(program, found)


def _earns(program: LinearProgram, found: Solution) -> bool:
    earned = float(np.abs(program.cost) @ _outside(program, found))
    return earned > EARNINGS * (1 + abs(found.objective))


def _outside(program: LinearProgram, found: Solution) -> Floats:
    return _beyond(found.values, program.lower, program.upper)


def _beyond(levels: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(0.0, np.maximum(lower - levels, levels - upper))
