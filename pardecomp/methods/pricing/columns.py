"""One block's LP or MIP at given prices."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.errors import LpError
from pardecomp.lp.certificates import descent_direction
from pardecomp.lp.integers import QUICK, Found, solve_mip
from pardecomp.lp.solver import Setting, Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.program import LinearProgram
from pardecomp.recourse.batch import Tally

_MIP_GAPS = 1e-9, 1e-9
_LP: dict[str, Setting] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8}


class Column(NamedTuple):
    """An extreme point of a block; if the block is unbounded, an extreme ray."""

    verdict: Verdict
    values: Floats
    cost: float  # at the block's own costs
    bound: float  # no point of the block costs less at the prices


class Clock(NamedTuple):
    """A time limit that can be sent to another machine."""

    seconds_left: float

    def deadline(self) -> float:
        return time.perf_counter() + self.seconds_left


def price(program: LinearProgram, cost: Floats, deadline: float, tally: Tally) -> Column:
    """Minimise these costs, in place of the program's own."""
    scale = 2.0 ** math.floor(math.log2(min(1.0, float(np.abs(cost).max(initial=0.0)) or 1.0)))
    scale = max(scale, 2.0**-10)  # smaller costs are rounding errors
    priced, seconds = (
        replace(program, cost=cost / scale, constant=0.0),
        deadline - time.perf_counter(),
    )
    if program.integer.any():
        found = solve_mip(priced, _MIP_GAPS, seconds, None, **QUICK)
    else:
        found = _solve_lp(priced, seconds)
    tally.add(Tally(highs=1, pivots=found.pivots, retries=found.retries))
    if found.verdict == Verdict.UNBOUNDED:
        if (ray := descent_direction(priced)) is None:  # unbounded by a rounding error
            ray = np.zeros(program.columns)
        return Column(found.verdict, ray, float(program.cost @ ray), -math.inf)
    if found.verdict != Verdict.OPTIMAL:
        return Column(found.verdict, np.zeros(0), math.inf, math.inf)
    if (values := found.values) is None:
        raise LpError("a MIP has solutions only while its integers are not quite whole")
    bound = min(float(cost @ values), scale * found.bound)
    return Column(found.verdict, values, float(program.cost @ values), bound)


def _solve_lp(program: LinearProgram, seconds: float) -> Found:
    solver = Solver(program, **_LP)
    solver.limit_time(seconds)
    found = Found(solver.solve(), pivots=solver.pivots, retries=solver.retries)
    if found.verdict == Verdict.OPTIMAL:
        found.values = solver.solution().values.clip(program.lower, program.upper)
    return found
