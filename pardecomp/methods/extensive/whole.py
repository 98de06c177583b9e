"""The whole problem as one LP or MIP, in HiGHS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardecomp.errors import rows_text
from pardecomp.lp.certificates import dual_bound
from pardecomp.lp.integers import solve_mip
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.methods.method import Ending, Integers
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_LARGEST_COST = 1e7
_TOLERANCES = (1e-7, 1e-9, 1e-10)  # until the solution passes its check
_ROUNDING = 1e-13


def solve_extensive(problem: Problem, run: Run) -> Ending:
    form = ExtensiveForm(problem)
    program, scale = form.program, _objective_scale(form)
    program = replace(program, cost=program.cost * scale, constant=program.constant * scale)
    ending = (_solve_mip if program.integer.any() else _solve_lp)(form, program, scale, run)
    if ending.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return ending
    if ending.records and Integers.of(problem) == Integers.IN_FIRST_STAGE:
        ending = replace(ending, records=_priced(ending.records, form, program, scale, run))
    run.end_iteration(cuts=0)
    return replace(ending, status=run.reason_to_stop() or ending.status)


def _solve_mip(form: ExtensiveForm, program: LinearProgram, scale: float, run: Run) -> Ending:
    gaps = 0.98 * run.target, 0.98 * run.target * run.scale_at(0.0) * scale
    threads = run.options.threads or 1
    found = solve_mip(program, gaps, run.seconds_left, run.is_interrupted, threads=threads)
    run.tally.retries += found.retries
    if found.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
        return Ending(Status(found.verdict.value))
    run.prove(found.bound / scale)
    ending = Ending(Status.TIME_LIMIT)
    if found.values is not None:
        run.offer(found.objective / scale, found.values[: form.column_starts[1]])
        ending = replace(ending, records=_records(form, found.values, np.nan * program.rhs, run))
    if found.verdict == Verdict.STOPPED or run.is_closed:
        return ending
    matrix = program.matrix.where(program.integer[program.matrix.columns])
    cause = _blame(form, matrix.row_sizes(), "an integer that is nearly whole earns too much")
    return replace(ending, status=Status.STALLED, cause=cause)


def _priced(
    records: Sequence[Records], form: ExtensiveForm, program: LinearProgram, scale: float, run: Run
) -> Sequence[Records]:
    """With the prices of the LP in which the first stage's integers are fixed."""
    lower, upper, fixed = (
        program.lower.copy(),
        program.upper.copy(),
        np.flatnonzero(program.integer),
    )
    lower[fixed] = upper[fixed] = records[0].values[0, fixed]
    rest = replace(program.relaxed, lower=lower, upper=upper)
    found = _solve_lp(form, rest, scale, run.aside(gap=None)).records or records
    return [own._replace(duals=other.duals) for own, other in zip(records, found, strict=True)]


def _solve_lp(form: ExtensiveForm, program: LinearProgram, scale: float, run: Run) -> Ending:
    """HiGHS's answer counts once its misses earn nothing, and its duals prove its value."""
    solver = Solver(program, presolve="on", threads=run.options.threads or 1)
    solver.limit_time(run.seconds_left)
    solver.stop_when(run.is_interrupted)
    for tolerance in _TOLERANCES:
        solver.set(primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance)
        verdict = solver.solve()
        run.tally.retries, solver.retries = run.tally.retries + solver.retries, 0
        is_first = tolerance == _TOLERANCES[0]
        if verdict == Verdict.UNBOUNDED or (verdict == Verdict.INFEASIBLE and is_first):
            return Ending(Status(verdict.value))
        if verdict == Verdict.INFEASIBLE:
            break
        if verdict == Verdict.STOPPED and not solver.has_feasible_solution():
            return Ending(Status.TIME_LIMIT)
        solution = solver.solution()
        x = solution.values.clip(program.lower, program.upper)
        misses = np.maximum(program.misses(x) - _ROUNDING * program.terms(x), 0.0)
        earnings = misses * np.abs(solution.duals)
        cost = float(program.cost @ x + program.constant + earnings.sum()) / scale
        run.upper, run.decision = cost, x[: form.column_starts[1]]
        if verdict == Verdict.STOPPED:
            return Ending(Status.TIME_LIMIT, records=_records(form, x, np.nan * misses, run))
        run.lower = dual_bound(program, solution.duals, solution.values) / scale
        if abs(run.upper - run.lower) <= run.tolerance:
            run.lower = max(run.lower, run.upper) if run.gap < 1e-12 else run.lower
            run.duals = solution.duals[: form.row_starts[1]] / scale
            return Ending(Status.OPTIMAL, records=_records(form, x, solution.duals / scale, run))
        solver.set(presolve="off")
    run.lower = min(run.lower, run.upper - 2 * run.tolerance)
    weights = earnings if earnings.any() else np.abs(solution.duals) * program.terms(x)
    return Ending(Status.STALLED, _blame(form, weights, "the LP's tolerances matter to the gap"))


def _blame(form: ExtensiveForm, weights: Floats, fault: str) -> str:
    """Names the rows with the largest weights."""
    worst = np.argsort(-weights, kind="stable")[:3]
    names = dict.fromkeys(form.row_name(row) for row in worst if weights[row] > 0)
    return f"{fault}; see the coefficients in {rows_text(list(names))}" if names else fault


def _records(form: ExtensiveForm, values: Floats, duals: Floats, run: Run) -> list[Records]:
    """If they are asked for. A node's duals are given that the node is reached."""
    if not run.options.nodes:
        return []
    values_by_stage = np.split(values, form.column_starts[1:-1])
    duals_by_stage = np.split(duals, form.row_starts[1:-1])
    records = []
    for level, own, prices in zip(form.tree.levels, values_by_stage, duals_by_stage, strict=True):
        reach = np.where(level.probabilities > 0, level.probabilities, np.inf)[:, None]
        unknown = np.full(level.size, np.nan)
        records.append(
            Records(unknown, own.reshape(level.size, -1), prices.reshape(level.size, -1) / reach)
        )
    return records


def _objective_scale(form: ExtensiveForm) -> float:
    """A power of two that lifts the least likely node's costs clear of the dual tolerance."""
    largest = float(np.abs(form.program.cost).max(initial=0.0))
    if not largest:
        return 1.0
    reach = np.concatenate([level.probabilities for level in form.tree.levels])
    wanted = 1 / (reach[reach > 0].min() * min(1.0, largest))
    return float(2.0 ** np.floor(np.log2(max(1.0, min(wanted, _LARGEST_COST / largest)))))
