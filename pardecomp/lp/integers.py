"""MIPs whose integers are whole, and not merely within a tolerance of it.

To HiGHS 1e-7 is zero, yet beside a big M it switches on 10 units. So a solution is rounded, and the
other columns are solved again. If that loses more than the gap, the search branches on that column.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pardecomp.lp.solver import Setting, Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram

QUICK: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")
}
"""For a MIP that is one of many, where these heuristics cost more than they save."""

_EXACT = 1e-9  # relative
_MOST_BRANCHES = 300
_FAR = 1e5  # integers that start further out are counted from there, as tolerances are absolute


@dataclass
class Found:
    """OPTIMAL means that the search has ended. The gap may be open if it took too many branches."""

    verdict: Verdict = Verdict.INFEASIBLE
    values: Floats | None = None
    objective: float = math.inf
    bound: float = math.inf
    runners_up: list[Floats] = field(default_factory=list)  # if `mip_improving_solution_save`
    pivots: int = 0
    retries: int = 0


def solve_mip(
    program: LinearProgram,
    gaps: tuple[float, float],
    seconds: float = math.inf,
    stop_when: Callable[[], bool] | None = None,
    enough: float = math.inf,
    **settings: Setting,
) -> Found:
    """`gaps` are the relative and the absolute one. Either suffices, as does a bound `enough`."""
    origin = np.clip(0.0, program.lower, program.upper).round()
    if (origin := np.where(program.integer & (np.abs(origin) > _FAR), origin, 0.0)).any():
        near = solve_mip(_seen_from(origin, program), gaps, seconds, stop_when, enough, **settings)
        values = None if near.values is None else near.values + origin
        return replace(near, values=values, runners_up=[own + origin for own in near.runners_up])
    found, deadline = Found(), time.perf_counter() + seconds
    settings |= {"presolve": "on", "mip_rel_gap": gaps[0], "mip_abs_gap": gaps[1]}
    branches = [(-math.inf, program)]
    for _ in range(_MOST_BRANCHES):
        if not branches or found.verdict == Verdict.STOPPED:
            break
        inherited, branch = branches.pop()
        solver = Solver(_below(branch, found.objective), **settings)
        solver.limit_time(deadline - time.perf_counter())
        solver.enough, enough = enough, math.inf  # only the first branch bounds the whole
        if stop_when:
            solver.stop_when(stop_when)
        verdict = solver.solve()
        found.pivots, found.retries = found.pivots + solver.pivots, found.retries + solver.retries
        if verdict == Verdict.UNBOUNDED:
            return replace(found, verdict=verdict, bound=-math.inf)
        if verdict == Verdict.INFEASIBLE:
            continue
        found.verdict, bound = verdict, max(inherited, solver.integer_bound())
        if solver.has_feasible_solution():
            values = solver.solution().values
            found.runners_up += solver.earlier_solutions()
            _offer(found, program, _whole(program, values))
            allowed = max(gaps[1], (gaps[0] + _EXACT) * abs(bound)) * 1.01 + _EXACT
            if found.objective - bound > allowed and (parts := _split(branch, values)):
                branches += [(bound, part) for part in parts]
                settings["mip_feasibility_tolerance"] = _EXACT
                continue
        found.bound = min(found.bound, bound)
    found.bound = min(found.bound, found.objective, *(bound for bound, _ in branches))
    if found.bound == math.inf and found.verdict != Verdict.STOPPED:
        found.verdict = Verdict.INFEASIBLE
    return found


def optimum(program: LinearProgram) -> tuple[float, Floats | None]:
    """Of an LP or a MIP. Without a solution, the value is infinite."""
    if program.integer.any():
        found = solve_mip(program, (_EXACT, _EXACT))
        return -math.inf if found.verdict == Verdict.UNBOUNDED else found.objective, found.values
    solver = Solver(program, primal_feasibility_tolerance=_EXACT)
    if (verdict := solver.solve()) != Verdict.OPTIMAL:
        return math.inf if verdict == Verdict.INFEASIBLE else -math.inf, None
    solution = solver.solution()
    return solution.objective, solution.values.clip(program.lower, program.upper)


def _seen_from(origin: Floats, program: LinearProgram) -> LinearProgram:
    return replace(
        program,
        lower=program.lower - origin,
        upper=program.upper - origin,
        rhs=program.rhs - program.matrix @ origin,
        constant=program.constant + float(program.cost @ origin),
    )


def _offer(found: Found, program: LinearProgram, values: Floats | None) -> None:
    if values is not None and (cost := program.cost @ values + program.constant) < found.objective:
        found.values, found.objective = values, float(cost)


def _whole(program: LinearProgram, values: Floats) -> Floats | None:
    """A feasible point with these integers, rounded."""
    x = np.where(program.integer, values.round(), values.clip(program.lower, program.upper)) + 0.0
    if (program.misses(x) <= _EXACT * (1 + program.terms(x))).all():
        return x
    free = np.flatnonzero(~program.integer)
    rest = program.select(np.arange(program.rows), free)
    rest = replace(rest, rhs=rest.rhs - program.matrix @ (x * program.integer))
    solver = Solver(rest, presolve="on", primal_feasibility_tolerance=10 * _EXACT)
    if solver.solve() != Verdict.OPTIMAL:
        return None
    x[free] = solver.solution().values.clip(rest.lower, rest.upper)
    return x


def _split(program: LinearProgram, values: Floats) -> list[LinearProgram]:
    """The integer whose rounding matters most is below, above or at its nearest whole number."""
    reach = np.maximum(program.matrix.transposed.row_sizes(), np.abs(program.cost))
    is_open = program.integer & (program.lower < program.upper)
    errors = np.abs(values - values.round()) * reach * is_open
    if not errors.any():
        return []
    column, parts = int(errors.argmax()), []
    whole = values[column].round()
    for low, high in ((-np.inf, whole - 1), (whole, whole), (whole + 1, np.inf)):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if lower[column] <= upper[column]:
            parts.append(replace(program, lower=lower, upper=upper))
    return parts


def _below(program: LinearProgram, best: float) -> LinearProgram:
    """As a row, the best cost so far bounds the columns, and so lets presolve shrink a big M."""
    if best == math.inf:
        return program
    row = Matrix.from_dense(-program.cost[None, :])
    return program.with_rows(row, np.array([program.constant - best - 1e-6 * (1 + abs(best))]))
