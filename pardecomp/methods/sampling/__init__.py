"""Benders decomposition with importance sampling of each cut (Infanger, chapters 2 and 3)."""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.sampling.loop import solve_by_sampling

    return Ending(solve_by_sampling(problem, run))


SAMPLING = Method(
    "sampling",
    _solve,
    options=(*DECOMPOSING, "recourse"),
    most_stages=2,
    follows_rays=False,
    draws_samples=True,
    draws_for_each_cut=True,
    weighs_by_importance=True,
)
