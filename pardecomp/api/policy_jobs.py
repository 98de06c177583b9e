"""The parts of a job that concern a policy. Other jobs do not pay for importing them."""

import warnings
from functools import partial
from typing import Any

from pardecomp.analysis.simulation import simulate
from pardecomp.api.policy import Policy, PolicySource, contents, in_sample
from pardecomp.errors import InputError, InputWarning
from pardecomp.methods.method import Ending
from pardecomp.methods.run import Run
from pardecomp.methods.sddp.start import Trained
from pardecomp.model.fingerprint import has_fingerprint
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.sense import as_minimization
from pardecomp.modelling.histories import histories_of
from pardecomp.options import Options
from pardecomp.results.records import Status
from pardecomp.solving.driver import Finding, Task, solve


def trained_further(stated: Problem, start: PolicySource, problem: Problem, run: Run) -> Finding:
    knowledge, known = contents(start, stated)
    if not problem.sample:
        problem = in_sample(problem, knowledge)
    if not has_fingerprint(problem, known):
        raise InputError("the policy was trained on other data, so its cuts are no bounds here")
    return solve(problem, run, knowledge)


def simulation(
    policy: PolicySource, paths: Any, problem: Problem, options: Options
) -> tuple[Problem, Task]:
    knowledge, _ = contents(policy, problem)
    problem = in_sample(problem, knowledge) if options.in_sample else problem
    histories = None if paths is None else histories_of(problem, paths)
    if validates(paths, problem, options):
        assert problem.validation
        histories, lengths, _, start = problem.validation
        if any(start + length != problem.stages for length in lengths):
            warnings.warn(
                f"each validation scenario is followed for {problem.stages - start} node(s): "
                "a longer one is cut off, and a shorter one is filled up in the statistics",
                InputWarning,
                stacklevel=2,
            )
    return problem, partial(simulate, knowledge, histories)


def validates(paths: Any, problem: Problem, options: Options) -> bool:
    """Whether a policy is tested on the paths that the problem's file gives."""
    is_free = paths is None and options.samples is None and not options.in_sample
    return bool(problem.validation and is_free)


def policy_of(problem: Problem, ending: Ending) -> Policy | None:
    if not isinstance(ending, Trained) or ending.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return None
    trained = as_minimization(in_sample(problem, ending.knowledge))
    return Policy(problem, ending.knowledge, trained)
