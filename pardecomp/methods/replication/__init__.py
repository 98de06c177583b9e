"""The L-shaped method on many samples. `auto` takes it, and it cannot be asked for by name."""

from pardecomp.methods.lshaped import LSHAPED
from pardecomp.methods.method import Ending, Integers, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.replication.rounds import solve_by_replication

    return solve_by_replication(problem, run)


REPLICATION = Method(
    "replication",
    _solve,
    options=LSHAPED.options,
    integers=Integers.ANYWHERE,
    most_stages=2,
    draws_samples=True,
    variant_of=LSHAPED,
)
