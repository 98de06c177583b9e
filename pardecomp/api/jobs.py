"""Carries out a command that computes, for the API and the command line alike."""

import math
import os
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pardecomp.api.interrupts import Interrupts
from pardecomp.api.nodes import find_nodes
from pardecomp.api.problem import Deferred
from pardecomp.api.results import Result, public
from pardecomp.errors import CutShortError, InputError
from pardecomp.formats.files import require_folder, write_lines
from pardecomp.methods.method import Ending
from pardecomp.methods.run import EXACT_GAP, Listener, Run
from pardecomp.model.problem import Problem
from pardecomp.options import SPECS, Options
from pardecomp.parallel.backends import form_team
from pardecomp.parallel.team import Team
from pardecomp.recourse.compiled import preload_kernel
from pardecomp.report.log import Log
from pardecomp.results import records
from pardecomp.results.records import Iteration, Status
from pardecomp.solving.adjust import adjusted, with_own_risk
from pardecomp.solving.choice import asked_method, for_training
from pardecomp.solving.driver import Finding, Task, drive, named, solve, unstarted
from pardecomp.solving.guesses import started_from

if TYPE_CHECKING:
    from pardecomp.api.policy import Policy, PolicySource

Decision = Result | Mapping[str, float] | str | os.PathLike[str]
Callback = Callable[[Iteration], object]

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
    """Only the master loads the problem, reads the decision, logs and writes.

    What a plain solve does without is imported where it is needed, as that may take longer than it.
    """

    command: str
    problem: Problem | Callable[[], Problem]
    decision: Decision | None = None
    policy: "PolicySource | None" = None
    callback: Callback | None = None
    comm: Any = None
    client: Any = None
    paths: Any = None
    keeps_tables: bool = True  # else they are only written, and so go to no other rank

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
            from pardecomp.report.page import require_page, write_page

            require_page(Path(options.report))
        start = time.perf_counter()
        team.should_stop = interrupts
        team.deadline = math.inf if options.time_limit is None else start + options.time_limit
        try:
            problem = self._load(team, interrupts, Log(sys.stderr if log else None))
        except CutShortError:
            status = Status.INTERRUPTED if interrupts() else Status.TIME_LIMIT
            seconds = time.perf_counter() - start
            result = public(unstarted(_KINDS[self.command], status, options, team, seconds))
            if options.output:  # or an earlier run's result would pass for this one's
                from pardecomp.formats.tables.results import write_result

                write_result(result, Path(options.output))
            return result
        options = with_own_risk(problem, options, self.command)
        problem = adjusted(problem, options, draws_own_samples=self.command != "solve")
        problem, task = self._task(problem, options)
        if options.checkpoint:
            from pardecomp.solving.checkpoints import with_checkpoints

            task = partial(with_checkpoints, task, self.command, interrupts.take_request_to_save)
        if self.callback is not None:
            task = partial(_watched, task, self.callback, interrupts)
        if self.command != "evaluate" and (options.costs or options.output or options.report):
            from pardecomp.analysis.details import with_details

            task = partial(with_details, task)
        with _open_log(options) if log else Log(None) as listener:
            listener.introduce(problem)
            record, ending = drive(problem, options, team, listener, interrupts, task)
        result = public(
            record, _policy(problem, ending), partial(find_nodes, problem, options, record)
        )
        listener.conclude(result)
        if options.output:
            self._write(result, problem, options, Path(options.output))
        if options.report:
            write_page(result, Path(options.report))
        return result if self.keeps_tables else replace(result, nodes=None, costs=None, policy=None)

    def _write(self, result: Result, problem: Problem, options: Options, folder: Path) -> None:
        from pardecomp.api.policy import FILE_NAME
        from pardecomp.api.policy_jobs import validates
        from pardecomp.api.sof import RESULT_NAME, sof_result_text
        from pardecomp.formats.tables.results import write_result

        write_result(result, folder)
        if result.policy:
            result.policy.save(folder / FILE_NAME)
        is_simulated = self.command == "evaluate" and self.policy and result.nodes
        if is_simulated and validates(self.paths, problem, options):
            write_lines(folder / RESULT_NAME, [sof_result_text(problem, result)])

    def _load(self, team: Team, interrupts: Interrupts, listener: Listener) -> Problem:
        with interrupts.at_once():
            problem = self.problem() if callable(self.problem) else self.problem
        if not isinstance(problem, Problem):
            raise InputError(
                f"expected a Problem, as `pardecomp.read` or `Problem.from_model` returns; "
                f"got a {type(problem).__name__}"
            )
        if isinstance(problem, Deferred):
            from pardecomp.solving.building import build_here, build_in_parallel, progress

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
            return problem, self._solving(problem, options)
        if self.command != "evaluate":
            from pardecomp.analysis.estimation import estimate
            from pardecomp.analysis.values import analyze

            return problem, {"estimate": estimate, "analyze": analyze}[self.command]
        from pardecomp.analysis.evaluation import evaluate
        from pardecomp.api.policy_jobs import simulation

        if (self.decision is None) == (self.policy is None):
            raise InputError(
                "evaluate takes either --decision or --policy; only --method sddp gives a policy"
            )
        if self.policy is not None:
            return simulation(self.policy, self.paths, problem, options)
        if self.paths is not None:
            raise InputError("--paths is for a policy")
        return problem, partial(evaluate, _values(self.decision, problem))

    def _solving(self, problem: Problem, options: Options) -> Task:
        task: Task = solve
        if self.policy is not None:
            from pardecomp.api.policy_jobs import trained_further

            task = partial(trained_further, problem, self.policy)
        if options.start not in SPECS["start"].words:
            guess = self.decision if options.start == GIVEN else options.start
            guesses = guess if isinstance(guess, list | tuple) else [guess]
            method = asked_method(options)
            if len(guesses) != 1 and not (method and method.takes_many_starts):
                raise InputError("only the method tenders takes several starts")
            for own in guesses:
                task = partial(started_from, _values(own, problem), task)
        return task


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


def _policy(problem: Problem, ending: Ending) -> "Policy | None":
    if type(ending) is Ending:
        return None
    from pardecomp.api.policy_jobs import policy_of

    return policy_of(problem, ending)


def _open_log(options: Options) -> Log:
    if not sys.stderr.isatty():
        return Log(sys.stderr)
    from pardecomp.report.live import LiveLog

    return LiveLog(sys.stderr, EXACT_GAP if options.gap is None else options.gap)


def _values(decision: Decision | None, problem: Problem) -> Mapping[str, float]:
    if isinstance(decision, str | os.PathLike):
        from pardecomp.formats.tables.decisions import read_decision

        names = {problem.names.columns[column] for column in problem.columns_of(0)}
        return read_decision(Path(decision), names)
    values = decision.first_stage if isinstance(decision, Result) else decision
    if values is None or not hasattr(values, "items"):
        raise InputError(
            "expected a result that has a decision, values by name, or a file; "
            "a policy is given as `policy=`"
        )
    return dict(values.items())
