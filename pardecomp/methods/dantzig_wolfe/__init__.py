"""Dantzig-Wolfe decomposition: of a block-angular LP, or as the dual of Benders's."""

from pardecomp.methods.lshaped.start import solve_lshaped
from pardecomp.methods.method import Ending, Method
from pardecomp.methods.nested import NESTED
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    if problem.row_block is not None:
        from pardecomp.methods.dantzig_wolfe.angular import solve_angular

        return solve_angular(problem, run)
    if problem.stages == 2:
        return Ending(solve_lshaped(problem, run, as_dual=True))
    from pardecomp.methods.nested.loop import solve_nested

    run.options.refuse(["stabilize"], "more than two stages")
    return Ending(solve_nested(problem, run, as_dual=True))


DANTZIG_WOLFE = Method(
    "dantzig-wolfe",
    _solve,
    options=(*NESTED.options, "stabilize"),
    takes_blocks=True,
    has_dual_master=True,
    rehearses_penalties=True,
)
