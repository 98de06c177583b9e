"""Finds the nodes of a result that was solved without them, for `Result.apply`."""

from dataclasses import replace
from functools import partial

import numpy as np

from pardecomp.methods.run import Listener
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.options import Options
from pardecomp.parallel.launcher import usable_cores
from pardecomp.parallel.team import LocalTeam
from pardecomp.results.records import Result, StageNodes, Status
from pardecomp.solving.driver import Task, drive, solve
from pardecomp.solving.guesses import started_from


def find_nodes(problem: Problem, options: Options, result: Result) -> list[StageNodes] | None:
    """The values follow from the result's own decision, and the prices are the whole problem's."""
    assert result.first_stage is not None
    risk = {
        name: getattr(options, name)
        for name in ("cvar_weight", "cvar_level")
        if options.cvar_weight
    }
    asked = Options(nodes=True, gap=options.gap, **risk)

    def nodes_of(problem: Problem, task: Task = solve) -> tuple[StageNodes, ...] | None:
        team = LocalTeam(options.threads or usable_cores())
        return team.lead(lambda: drive(problem, asked, team, Listener(), bool, task))[0].nodes

    decision = np.array(list(result.first_stage.values()))
    if not (values := nodes_of(with_first_stage(problem, decision))):
        return None
    prices = values
    if result.status == Status.OPTIMAL:
        prices = nodes_of(problem, partial(started_from, result.first_stage, solve)) or values
    return [replace(own, duals=other.duals) for own, other in zip(values, prices, strict=True)]
