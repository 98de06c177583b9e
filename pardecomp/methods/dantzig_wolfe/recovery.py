"""A block-angular problem's primal solution, from the columns that were generated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.lp.integers import solve_mip
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.methods.pricing.columns import Column
from pardecomp.methods.run import Run
from pardecomp.model.angular import LINKING
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.matrix import Matrix
from pardecomp.model.problem import Problem
from pardecomp.model.program import LinearProgram

_INTEGRAL = 1e-7
_MOST_NODES = 2000  # of branch and bound, once it has a solution to show


class Part(NamedTuple):
    """A block: its own program, its columns in the whole, and what they use of the linking rows."""

    program: LinearProgram
    columns: Ints
    usage: Matrix


def mix_columns(
    problem: Problem, parts: list[Part], columns: list[tuple[int, Column]]
) -> Floats | None:
    """The best weights of the columns (10.5), if some weights meet the linking rows."""
    core, rows = problem.core, np.flatnonzero(problem.row_block == LINKING)
    links = [core.matrix.select(rows, part.columns) for part in parts]
    shape, count = (len(rows) + len(parts), len(columns)), len(columns)
    if not any(column.verdict == Verdict.OPTIMAL for _, column in columns):
        return None
    blocks = []
    for at, (block, column) in enumerate(columns):
        convexity = (np.arange(len(parts)) == block) * (column.verdict == Verdict.OPTIMAL)
        blocks.append(
            (0, at, Matrix.from_dense(np.append(links[block] @ column.values, convexity)[:, None]))
        )
    master = LinearProgram.from_ends(
        Matrix.assemble(shape, blocks),
        cost=np.array([column.cost for _, column in columns]),
        bounds=(np.zeros(count), np.full(count, np.inf)),
        ends=(
            np.append(core.row_lower[rows], np.ones(len(parts))),
            np.append(core.row_upper[rows], np.ones(len(parts))),
        ),
        integer=np.zeros(count, bool),
    )
    solver = Solver(master, primal_feasibility_tolerance=1e-9)
    return solver.solution().values if solver.solve() == Verdict.OPTIMAL else None


def integer_solution(
    core: LinearProgram,
    parts: list[Part],
    columns: list[tuple[int, Column]],
    mixed: Floats,
    run: Run,
) -> None:
    """Search near the mixture of the columns, and then within all the values that they span."""
    near = np.floor(mixed + _INTEGRAL), np.ceil(mixed - _INTEGRAL)
    least, most = near[0].copy(), near[1].copy()
    for block, column in columns:
        own, reach = parts[block].columns, column.values
        if column.verdict == Verdict.OPTIMAL:
            least[own], most[own] = np.minimum(least[own], reach), np.maximum(most[own], reach)
        else:
            least[own[reach < 0]], most[own[reach > 0]] = -np.inf, np.inf
    for low, high in (near, (least, most)):
        lower = np.where(core.integer, np.maximum(low, core.lower), core.lower)
        upper = np.where(core.integer, np.minimum(high, core.upper), core.upper)
        found = solve_mip(
            replace(core, lower=lower, upper=upper),
            (run.target, run.target * run.scale_at(0.0)),
            run.seconds_left,
            run.is_interrupted,
            mip_max_nodes=2**31 - 1 if run.decision is None else _MOST_NODES,
        )
        if found.values is not None:
            run.offer(found.objective, found.values)
        if run.is_closed:
            return
