"""Progressive hedging."""

from pardecomp.methods.method import DECOMPOSING, Ending, Integers, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.hedging.loop import solve_hedging
    from pardecomp.methods.pricing.start import solve_by_scenario

    return solve_by_scenario(solve_hedging, problem, run)


HEDGING = Method(
    "hedging",
    _solve,
    options=DECOMPOSING,
    integers=Integers.ANYWHERE,
    follows_rays=False,
)
