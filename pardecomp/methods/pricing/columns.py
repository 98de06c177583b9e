"""One block's LP or MIP at given prices."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardecomp.lp.certificates import descent_direction
from pardecomp.lp.solver import QUICK_MIP, Setting, Solver, Verdict
from pardecomp.model.arrays import Floats
from pardecomp.model.program import LinearProgram
from pardecomp.recourse.batch import Tally

_MIP: dict[str, Setting] = {**QUICK_MIP, "mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9}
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
    priced, is_integer = replace(program, cost=cost / scale, constant=0.0), program.integer.any()
    solver = Solver(priced, **(_MIP if is_integer else _LP))
    solver.limit_time(deadline - time.perf_counter())
    verdict = solver.solve()
    tally.add(Tally(highs=1, pivots=solver.pivots, retries=solver.retries))
    if verdict == Verdict.UNBOUNDED:
        if (ray := descent_direction(priced)) is None:  # unbounded by a rounding error
            ray = np.zeros(program.columns)
        return Column(verdict, ray, float(program.cost @ ray), -math.inf)
    if verdict != Verdict.OPTIMAL:
        return Column(verdict, np.zeros(0), math.inf, math.inf)
    values = solver.solution().values
    values = np.where(program.integer, values.round(), values).clip(program.lower, program.upper)
    bound = min(float(cost @ values), scale * solver.integer_bound() if is_integer else math.inf)
    return Column(verdict, values, float(program.cost @ values), bound)
