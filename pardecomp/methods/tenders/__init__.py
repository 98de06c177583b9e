"""Generalised programming on tenders (Wets 3, after 3.15; Nazareth and Wets)."""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.tenders.loop import solve_by_tenders

    return solve_by_tenders(problem, run)


TENDERS = Method(
    "tenders", _solve, options=(*DECOMPOSING, "start"), most_stages=2, takes_many_starts=True
)
