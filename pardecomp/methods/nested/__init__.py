"""Nested decomposition for trees of any depth (Patterson 4.2; course notes 7).

A `Layer` holds some nodes of one stage, and answers a `Question` about them by asking the layer
below. The master has the top layers. Below those, `Subtrees` carries the same question to the
shards, each of which has the layers of its own subtrees.
"""

from pardecomp.methods.method import DECOMPOSING, Ending, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem


def _solve(problem: Problem, run: Run) -> Ending:
    from pardecomp.methods.nested.loop import solve_nested

    return Ending(solve_nested(problem, run))


NESTED = Method(
    "nested",
    _solve,
    options=(
        *DECOMPOSING,
        *("cuts", "recourse", "start", "protocol", "merge", "aggregate", "spill", "nodes"),
    ),
    rehearses_penalties=True,
)
