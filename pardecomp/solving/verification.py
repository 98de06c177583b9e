"""The last check of a verdict and its decision.

A problem in its natural units has the user's own digits, so it serves as the user's data here.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from pardecomp.errors import InputWarning, LpError
from pardecomp.lp.certificates import descent_direction
from pardecomp.lp.nearest import nearest_point
from pardecomp.lp.solver import SMALLEST_COEFFICIENT
from pardecomp.methods.method import Ending, Integers, Method
from pardecomp.methods.nested import NESTED
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.model.rewrites.units import Units
from pardecomp.model.sizes import typical_program
from pardecomp.recourse.sizing import MAX_LPS
from pardecomp.results.records import Status
from pardecomp.solving.arrangement import solve_by

_TOLERANCE = 1e-6  # of the terms in a row, or of its natural unit if that is more
_ROUNDING = 1e-12
_MOST_CROSSING = 1e-5  # relative; the LPs' tolerances explain no more
_SHOWN_TERMS = 3


def checked(ending: Ending, method: Method, problem: Problem, run: Run) -> Ending:
    """The ending if it holds, perhaps with a repaired decision, and else what does hold."""
    if ending.status == Status.STALLED and math.isinf(run.upper - run.lower):
        return (method.is_decomposition and _verdict(method, problem, run)) or ending
    if ending.status not in (Status.OPTIMAL, Status.CONVERGED):
        return ending
    if (excess := run.lower - run.upper) > _MOST_CROSSING * run.scale:
        run.lower, excess = -math.inf, excess * run.units.objective
        cause = f"the bounds cross by {excess:.3g}, so a cut is invalid and nothing is proved"
        return replace(ending, status=Status.STALLED, cause=cause)
    assert run.decision is not None
    decision = run.decision[: len(problem.columns_of(0))]
    if (row := _doubtful_row(problem, decision, run)) is None:
        return ending
    cause = f"the decision gains from missing {_row_text(problem, row, run.units)} by a hair"
    if _repair(method, problem, decision, run):
        return ending
    return replace(ending, status=Status.STALLED, cause=cause)


def early_verdict(method: Method, problem: Problem, run: Run) -> Ending | None:
    """For a method that would chase an unbounded problem, if the mean values give cause."""
    if method.follows_rays or descent_direction(problem.mean_value_program()) is None:
        return None
    return _verdict(method, problem, run)


def first_breach(problem: Problem, x: Floats, units: Units) -> str | None:
    """How a decision misses the first stage's bounds or rows, if it does; in the user's units."""
    columns, rows, names = problem.columns_of(0), problem.rows_of(0), problem.names
    first = problem.first_program()
    sizes = np.append(np.abs(x) + units.columns[columns], first.terms(x) + units.rows[rows])
    levels = np.append(x, first.matrix @ x)
    lower, upper = np.append(first.lower, first.row_lower), np.append(first.upper, first.row_upper)
    for at in np.flatnonzero(np.abs(levels - levels.clip(lower, upper)) > _TOLERANCE * sizes):
        name = names.columns[columns[at]] if at < len(x) else names.rows[rows[at - len(x)]]
        return f"puts {name!r} at {levels[at]:.10g}, outside [{lower[at]:.10g}, {upper[at]:.10g}]"
    return None


def warn_of_lost_coefficients(problem: Problem) -> None:
    """One that is negligible in any units is left out of the LPs."""
    matrix = typical_program(problem).matrix
    lost = np.flatnonzero((np.abs(matrix.values) <= SMALLEST_COEFFICIENT) & (matrix.values != 0))
    for at in lost[:1]:
        row, column = problem.names.rows[matrix.rows[at]], problem.names.columns[matrix.columns[at]]
        warnings.warn(
            f"{len(lost)} coefficient(s), such as that of {column!r} in {row!r}, are about 1e-12 "
            "of their neighbours or less in any units, and may count as zero",
            InputWarning,
            stacklevel=2,
        )


def _doubtful_row(problem: Problem, x: Floats, run: Run) -> int | None:
    """A first-stage row whose miss is too large, or would matter at the dearest cost."""
    first, rows = problem.first_program(), problem.rows_of(0)
    misses, terms = first.misses(x), first.terms(x)
    misses[misses <= _ROUNDING * (1 + terms)] = 0.0
    if not misses.any():
        return None
    prices = np.abs(typical_program(problem).cost).max()
    if run.duals is not None:
        prices = np.maximum(prices, np.abs(run.duals[: len(rows)]))
    faults = np.maximum(misses * prices / run.tolerance, misses / (_TOLERANCE * (1 + terms)))
    return int(rows[faults.argmax()]) if faults.max() > 1 else None


def _repair(method: Method, problem: Problem, decision: Floats, run: Run) -> bool:
    """Moves the decision onto its rows, if its cost there closes the gap all the same."""
    if (x := nearest_point(problem.first_program(), decision)) is None:
        return False
    cost = run.upper
    if not run.is_statistical:
        aside = run.aside(gap=run.target / 4, max_iterations=None, nodes=False, start="auto")
        solve_by(method, with_first_stage(problem, x), aside)
        if (cost := aside.upper) - run.lower > run.tolerance:
            return False
    run.settle(cost, x)
    return True


def _row_text(problem: Problem, row: int, units: Units) -> str:
    matrix, names = problem.core.matrix, problem.names
    own = matrix.where(matrix.rows == row)
    values = (
        own.values * units.rows[row] / np.append(units.columns, 1.0).take(own.columns, mode="clip")
    )
    largest = np.argsort(-np.abs(values))[:_SHOWN_TERMS]
    terms = ", ".join(f"{values[at]:g} {names.columns[own.columns[at]]}" for at in largest)
    return f"the row {names.rows[row]} ({terms})"


def _verdict(method: Method, problem: Problem, run: Run) -> Ending | None:
    """Nested decomposition tells if a problem is infeasible or unbounded, where others cannot."""
    is_long = sum(problem.uncertainty.nodes()) > MAX_LPS // 100
    if is_long or problem.stages == 1 or problem.needs_a_policy:
        return None
    if run.options.checkpoint:
        run.freeze()
    aside = run.aside(max_iterations=None, cuts="auto", protocol="fast")
    aside.is_interrupted = lambda: run.is_interrupted() or math.isfinite(aside.upper - aside.lower)
    try:
        status = NESTED.solve(replace(problem, core=problem.core.relaxed), aside).status
    except LpError:
        return None
    is_feasible = Integers.of(problem) == Integers.NOWHERE or math.isfinite(run.upper)
    is_mean = not (method.has_own_risk and run.options.cvar_weight)  # as in the problem just solved
    if status == Status.INFEASIBLE or (status == Status.UNBOUNDED and is_feasible and is_mean):
        return Ending(status)
    return None
