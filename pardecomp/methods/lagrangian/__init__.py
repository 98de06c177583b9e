"""Lagrangian relaxation of non-anticipativity."""

from pardecomp.methods.method import DECOMPOSING, Ending, Integers, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.lagrangian.loop import solve_lagrangian
    from pardecomp.methods.pricing.start import solve_by_scenario

    return solve_by_scenario(solve_lagrangian, problem, run)


LAGRANGIAN = Method(
    "lagrangian",
    _solve,
    options=(*DECOMPOSING, "stabilize", "subgradient"),
    integers=Integers.ANYWHERE,
)
