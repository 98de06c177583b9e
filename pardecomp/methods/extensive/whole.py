"""The whole problem as one LP or MIP, in HiGHS."""

from dataclasses import replace

import numpy as np

from pardecomp.lp.solver import Solver, Verdict
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Floats
from pardecomp.model.extensive import ExtensiveForm
from pardecomp.model.problem import Problem
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_LARGEST_COST = 1e7


def solve_extensive(problem: Problem, run: Run) -> Ending:
    form = ExtensiveForm(problem)
    program, scale = form.program, _objective_scale(form)
    solver = Solver(
        replace(program, cost=program.cost * scale, constant=program.constant * scale),
        presolve="on",
        threads=run.options.threads or 1,
        mip_rel_gap=run.target,
        mip_abs_gap=run.target * scale,
    )
    solver.limit_time(run.seconds_left)
    solver.stop_when(run.is_interrupted)
    verdict = solver.solve()
    run.tally.retries += solver.retries
    if verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
        return Ending(Status(verdict.value))
    records = []

    if verdict == Verdict.OPTIMAL or solver.has_feasible_solution():
        solution = solver.solution()
        run.offer(solution.objective / scale, solution.values[: form.column_starts[1]])
        if run.options.nodes:
            has_duals = verdict == Verdict.OPTIMAL and not program.integer.any()
            records = _records(
                form, solution.values, solution.duals / (scale if has_duals else np.nan)
            )
    if program.integer.any():
        run.prove(solver.integer_bound() / scale)
    elif verdict == Verdict.OPTIMAL:
        run.prove(run.upper)
    run.end_iteration(cuts=0)
    status = Status.TIME_LIMIT if verdict == Verdict.STOPPED else Status.STALLED
    return Ending(run.reason_to_stop() or status, records=records)


def _records(form: ExtensiveForm, values: Floats, duals: Floats) -> list[Records]:
    """A node's duals are given that the node is reached."""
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
