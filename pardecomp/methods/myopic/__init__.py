"""Quick bounds on a tree, from nodes that keep only their latest cut (Patterson 4.5)."""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.myopic.cycles import solve_myopic

    return Ending(solve_myopic(problem, run))


MYOPIC = Method(
    "myopic",
    _solve,
    options=(*DECOMPOSING, "recourse", "merge", "variant", "spill"),
)
