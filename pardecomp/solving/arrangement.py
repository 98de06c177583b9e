"""Arranges a problem's periods as the options ask, and hands it to the method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardecomp.errors import InputError
from pardecomp.methods.catalog import METHODS
from pardecomp.methods.extensive.whole import solve_extensive
from pardecomp.methods.method import Ending, Integers, Method
from pardecomp.methods.run import Run
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.fixing import with_first_stage
from pardecomp.model.rewrites.merging import merged
from pardecomp.model.rewrites.penalties import with_capped_penalties
from pardecomp.recourse.batch import Records
from pardecomp.results.records import Status

_GAP_SHARE = 0.25
_CAPPED = "capped"  # a part of checkpoints from before the penalties count in full
_FOR_STAGES = ["cuts", "recourse", "start", "protocol", "merge", "aggregate", "spill", "nodes"]


def solve_by(method: Method, problem: Problem, run: Run) -> Ending:
    """For a problem that minimises in its natural units, and options that fit the method."""
    options = run.options
    if method.takes_blocks and problem.row_block is not None:
        options.refuse(_FOR_STAGES, "a block-angular LP")
    arranged = _arranged(method, problem, run)
    if options.start in METHODS and run.decision is None:
        _start_with(METHODS[options.start], arranged, run)
    ending = _solve_capped(method, arranged, run) or _solve(method, arranged, run)
    if options.checkpoint:
        run.freeze()
    is_decided = run.decision is not None and ending.status != Status.UNBOUNDED
    if options.nodes and is_decided and not ending.records:
        if Integers.of(problem) > Integers.IN_FIRST_STAGE:
            return replace(ending, records=_integer_policy(problem, run))
        from pardecomp.methods.nested.policy import complete_policy

        return replace(ending, records=complete_policy(problem, run))
    return ending


def _integer_policy(problem: Problem, run: Run) -> Sequence[Records]:
    assert run.decision is not None
    fixed = with_first_stage(problem, run.decision[: len(problem.columns_of(0))])
    return solve_extensive(fixed, run.aside(gap=run.target / 10)).records


def _solve(method: Method, problem: Problem, run: Run) -> Ending:
    if (periods := run.options.aggregate or 1) > 1:
        from pardecomp.methods.nested.separable import solve_separable

        return Ending(solve_separable(problem, periods, run, as_dual=method.has_dual_master))
    return method.solve(problem, run)


def _solve_capped(method: Method, problem: Problem, run: Run) -> Ending | None:
    """Steep cuts are inexact, so the bound is first sought with any penalties capped.

    If they are idle, it is the optimum, and the true problem need only confirm the decision.
    """
    capped, is_resumed = with_capped_penalties(problem), run.saved.pop(_CAPPED, None)
    if (
        capped is problem
        or not method.rehearses_penalties
        or (run.lower > -math.inf and not is_resumed)
        or problem.stages == 1
    ):
        return None
    run.keep(_CAPPED, lambda: {"is_unfinished": np.array(True)})
    run.listener.note("The steepest costs are capped at first, which gives a lower bound only")

    def relay(inner: Run) -> None:
        run.prove(inner.lower)
        run.trial = inner.trial

    inner = run.within(
        relay, gap=run.options.gap if method.draws_samples else _GAP_SHARE * run.target
    )
    inner.saved, inner.parts, inner.guess = run.saved, run.parts, run.guess
    ending = _solve(method, capped, inner)
    if ending.status == Status.INFEASIBLE:
        return ending
    if run.decision is None:
        run.decision = inner.decision
    if not run.limit():
        del run.parts[_CAPPED]
    run.freeze()
    return None


def _arranged(method: Method, problem: Problem, run: Run) -> Problem:
    options = run.options
    if problem.core.integer.any():
        refused = ["merge", "aggregate", "overlap", *["start"] * (run.guess is None)]
        options.refuse(refused, "a problem with integers")
    if run.guess is not None and options.merge and options.merge[0] > 1:
        options.refuse(["start"], "a first stage that --merge has widened")
    if options.merge:
        problem = merged(problem, options.merge)
        if problem.stages == 1:
            raise InputError("--merge leaves one stage; that is --method extensive")
    kept = options.aggregate or 1
    if options.aggregate and kept >= problem.stages:
        raise InputError(f"--aggregate must be below the number of stages, {problem.stages}")
    if kept > 1:
        options.refuse(["protocol", "overlap", "start"], "--aggregate")
    if method.merges_later_stages and problem.stages > kept + 1:
        run.listener.note(f"Stages {kept + 1} to {problem.stages} are merged into one")
        return merged(problem, [*[1] * kept, problem.stages - kept])
    return problem


def _start_with(method: Method, problem: Problem, run: Run) -> None:
    aside = run.aside()
    method.solve(problem, aside)
    if aside.decision is None:
        run.listener.note(f"The {method.name} start found no feasible policy")
        return
    run.offer(aside.upper, aside.decision)
    run.prove(aside.lower)
    run.listener.note(f"The {method.name} start leaves a gap of {run.gap:.1e}")
