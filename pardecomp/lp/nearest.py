"""The feasible point of a program that is nearest to a given one."""

from dataclasses import replace

import numpy as np

from pardecomp.lp.integers import solve_mip
from pardecomp.lp.solver import Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.matrix import Matrix
from pardecomp.model.program import LinearProgram


def nearest_point(
    program: LinearProgram, wanted: Floats, scales: Floats | float = 1.0
) -> Floats | None:
    """In the 1-norm of the moves over their scales. None if there is no feasible point."""
    width = program.columns
    wider = replace(program, cost=np.zeros(width), constant=0.0).with_columns(
        np.resize(np.max(scales) / np.asarray(scales), 2 * width),
        np.zeros(2 * width),
        np.full(2 * width, np.inf),
    )
    blocks = [(0, at * width, Matrix.identity(width, sign)) for at, sign in enumerate((1, 1, -1))]
    wider = wider.with_rows(Matrix.assemble((width, 3 * width), blocks), wanted, equal=True)
    if program.integer.any():
        x = solve_mip(wider, (1e-4, 1e-6), mip_feasibility_tolerance=1e-8).values
    else:
        solver = Solver(wider, primal_feasibility_tolerance=1e-10)
        x = solver.solution().values if solver.solve() == Verdict.OPTIMAL else None
    return None if x is None else x[:width].clip(program.lower, program.upper) + 0.0
