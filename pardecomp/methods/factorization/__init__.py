"""Basis factorisation: the simplex method on the dual of the whole problem (Wets 2)."""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.factorization.loop import solve_by_factorization

    return solve_by_factorization(problem, run)


FACTORIZATION = Method(
    "factorization", _solve, options=(*DECOMPOSING, "start", "nodes"), most_stages=2
)
