"""Carries out a command that computes, for the API and the command line alike."""

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from pardecomp.analysis.details import with_details
from pardecomp.analysis.estimation import estimate
from pardecomp.analysis.evaluation import evaluate
from pardecomp.analysis.simulation import simulate
from pardecomp.analysis.values import analyze
from pardecomp.api.interrupts import Interrupts
from pardecomp.api.nodes import find_nodes
from pardecomp.api.policy import FILE_NAME, Policy, contents, in_sample
from pardecomp.api.problem import Deferred
from pardecomp.api.results import Result, public
from pardecomp.api.sof import RESULT_NAME, sof_result_text
from pardecomp.errors import CutShortError, InputError, InputWarning
from pardecomp.formats.files import require_folder, write_lines
from pardecomp.formats.tables.decisions import read_decision
from pardecomp.formats.tables.results import write_result
from pardecomp.methods.method import Ending
from pardecomp.methods.run import EXACT_GAP, Listener, Run
from pardecomp.methods.sddp.start import Trained
from pardecomp.model.fingerprint import has_fingerprint
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.sense import as_minimization
from pardecomp.modelling.histories import histories_of
from pardecomp.options import SPECS, Options
from pardecomp.parallel.backends import form_team
from pardecomp.parallel.team import Team
from pardecomp.recourse.compiled import preload_kernel
from pardecomp.report.log import Log
from pardecomp.report.page import require_page, write_page
from pardecomp.results import records
from pardecomp.results.records import Iteration, Status
from pardecomp.solving.adjust import adjusted, with_own_risk
from pardecomp.solving.building import build_here, build_in_parallel, progress
from pardecomp.solving.checkpoints import with_checkpoints
from pardecomp.solving.choice import asked_method, for_training
from pardecomp.solving.driver import Finding, Task, drive, named, solve, unstarted
from pardecomp.solving.guesses import started_from

Decision = Result | Mapping[str, float] | str | os.PathLike[str]
Callback = Callable[[Iteration], object]
PolicySource = Policy | str | os.PathLike[str]

GIVEN = "(a decision)"
"""The value of the option `start` when the decision itself is the job's."""

_KINDS = {
    "solve": records.Result,
    "estimate": records.Estimate,
    "evaluate": records.Evaluation,
    "analyze": records.Analysis,
}


@dataclass(frozen=True)
class Job:
    """Only the master loads the problem, reads the decision, logs and writes."""

    command: str
    problem: Problem | Callable[[], Problem]
    decision: Decision | None = None
    policy: PolicySource | None = None
    callback: Callback | None = None
    comm: Any = None
    client: Any = None
    paths: Any = None

    def carry_out(self, options: Options, interrupts: Interrupts, *, log: bool) -> Result:
        if self.policy is not None and self.command == "solve":
            options = for_training(options)
        asked_method(options)
        team = form_team(options, self.comm, self.client)

        return team.lead(partial(self._lead, options, team, interrupts, log), preload_kernel)

    def _lead(self, options: Options, team: Team, interrupts: Interrupts, log: bool) -> Result:
        if options.output:
            require_folder(Path(options.output))
        if options.report:
            require_page(Path(options.report))
        start = time.perf_counter()
        team.should_stop = interrupts
        team.deadline = math.inf if options.time_limit is None else start + options.time_limit
        try:
            problem = self._load(team, interrupts, Log(sys.stderr if log else None))
        except CutShortError:
            status = Status.INTERRUPTED if interrupts() else Status.TIME_LIMIT
            seconds = time.perf_counter() - start
            return public(unstarted(_KINDS[self.command], status, options, team, seconds))
        options = with_own_risk(problem, options, self.command)
        problem = adjusted(problem, options, draws_own_samples=self.command != "solve")
        problem, task = self._task(problem, options)
        if options.checkpoint:
            task = partial(with_checkpoints, task, self.command, interrupts.take_request_to_save)
        if self.callback is not None:
            task = partial(_watched, task, self.callback, interrupts)
        if self.command != "evaluate" and (options.costs or options.output or options.report):
            task = partial(with_details, task)
        with _open_log(options) if log else Log(None) as listener:
            listener.introduce(problem)
            record, ending = drive(problem, options, team, listener, interrupts, task)
        result = public(
            record, _policy(problem, ending), partial(find_nodes, problem, options, record)
        )
        listener.conclude(result)
        if options.output:
            write_result(result, Path(options.output))
        if options.output and result.policy:
            result.policy.save(Path(options.output) / FILE_NAME)
        if options.output and self._validates(problem, options) and result.nodes:
            write_lines(Path(options.output) / RESULT_NAME, [sof_result_text(problem, result)])
        if options.report:
            write_page(result, Path(options.report))
        return result

    def _load(self, team: Team, interrupts: Interrupts, listener: Listener) -> Problem:
        with interrupts.at_once():
            problem = self.problem() if callable(self.problem) else self.problem
        if not isinstance(problem, Problem):
            raise InputError(
                f"expected a Problem, as `pardecomp.read` or `Problem.from_model` returns; "
                f"got a {type(problem).__name__}"
            )
        if isinstance(problem, Deferred):
            recipe = vars(problem)["recipe"]
            listener.note(f"Building {len(recipe.scenarios):,} scenarios")
            if team.backend == "local":
                with interrupts.at_once():
                    built = build_here(recipe, progress(recipe, team, listener))
            else:
                built = build_in_parallel(recipe, team)
            problem.become(built)
        return problem

    def _task(self, problem: Problem, options: Options) -> tuple[Problem, Task]:
        if self.command == "solve":
            task: Task = partial(_solve, problem, self.policy)
            if options.start not in SPECS["start"].words:
                guess = self.decision if options.start == GIVEN else options.start
                guesses = guess if isinstance(guess, list | tuple) else [guess]
                method = asked_method(options)
                if len(guesses) != 1 and not (method and method.takes_many_starts):
                    raise InputError("only the method tenders takes several starts")
                for own in guesses:
                    task = partial(started_from, _values(own, problem), task)
            return problem, task
        if self.command != "evaluate":
            return problem, {"estimate": estimate, "analyze": analyze}[self.command]
        if (self.decision is None) == (self.policy is None):
            raise InputError("evaluate takes either --decision or --policy")
        if self.policy is None:
            if self.paths is not None:
                raise InputError("--paths is for a policy")
            return problem, partial(evaluate, _values(self.decision, problem))
        knowledge, _ = contents(self.policy, problem)
        problem = in_sample(problem, knowledge) if options.in_sample else problem
        histories = None if self.paths is None else histories_of(problem, self.paths)
        if self._validates(problem, options):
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

    def _validates(self, problem: Problem, options: Options) -> bool:
        """Whether it tests a policy on the paths that the problem's file gives."""
        is_free = self.paths is None and options.samples is None and not options.in_sample
        return bool(self.command == "evaluate" and self.policy and problem.validation and is_free)


def _watched(
    task: Task, callback: Callback, interrupts: Interrupts, problem: Problem, run: Run
) -> Finding:
    def tell(record: Iteration) -> None:
        trial = None if run.trial is None else named(problem, run.trial, run)
        if callback(replace(record, decision=trial)):
            interrupts.request()

    if not callable(callback):
        raise InputError(f"the callback must be a function, not {callback!r}")
    run.watchers.append(tell)
    return task(problem, run)


def _solve(stated: Problem, start: PolicySource | None, problem: Problem, run: Run) -> Finding:
    if start is None:
        return solve(problem, run)
    knowledge, known = contents(start, stated)
    if not problem.sample:
        problem = in_sample(problem, knowledge)
    if not has_fingerprint(problem, known):
        raise InputError("the policy was trained on other data, so its cuts are no bounds here")
    return solve(problem, run, knowledge)


def _policy(problem: Problem, ending: Ending) -> Policy | None:
    if not isinstance(ending, Trained) or ending.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return None
    trained = as_minimization(in_sample(problem, ending.knowledge))
    return Policy(problem, ending.knowledge, trained)


def _open_log(options: Options) -> Log:
    if not sys.stderr.isatty():
        return Log(sys.stderr)
    from pardecomp.report.live import LiveLog

    return LiveLog(sys.stderr, EXACT_GAP if options.gap is None else options.gap)


def _values(decision: Decision | None, problem: Problem) -> Mapping[str, float]:
    if isinstance(decision, str | os.PathLike):
        names = {problem.names.columns[column] for column in problem.columns_of(0)}
        return read_decision(Path(decision), names)
    values = decision.first_stage if isinstance(decision, Result) else decision
    if values is None or not hasattr(values, "items"):
        raise InputError("expected a result that has a decision, values by name, or a file")
    return dict(values.items())
