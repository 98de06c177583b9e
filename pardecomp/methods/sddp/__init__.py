"""Stochastic dual dynamic programming (course notes 8; Infanger 4).

The master keeps every cut. Shards keep nothing: a message brings the cuts that it needs, and a
reply is some nodes' solutions or some sampled paths.
"""

from typing import Any

from pardecomp.methods.method import DECOMPOSING, Ending, Integers, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.options import Options


def _solve(problem: Problem, run: Run, start: Any = None) -> Ending:
    from pardecomp.methods.sddp.start import solve_sddp

    return solve_sddp(problem, run, start)


def _prepare(problem: Problem, options: Options) -> Problem:
    from pardecomp.methods.sddp.start import with_listable_stages

    return with_listable_stages(problem, options)


SDDP = Method(
    "sddp",
    _solve,
    options=(*DECOMPOSING, "cuts", "recourse", "keep_cuts", "policy"),
    integers=Integers.ANYWHERE,
    has_own_risk=True,
    draws_samples=True,
    weighs_by_importance=True,
    prepare=_prepare,
    rehearses_penalties=True,
)
