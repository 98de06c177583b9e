"""Takes a problem as the user states it to a result in the user's terms."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from pardecomp.errors import CutShortError, InputError, InputWarning, LpError
from pardecomp.lp.stopping import stopping_when
from pardecomp.methods.catalog import METHODS
from pardecomp.methods.method import Ending, Method, stalled_by
from pardecomp.methods.run import Listener, Run
from pardecomp.model.arrays import Floats
from pardecomp.model.extensive import require_buildable
from pardecomp.model.problem import Problem
from pardecomp.model.rewrites.risk import with_cvar
from pardecomp.model.rewrites.sense import as_minimization
from pardecomp.model.rewrites.units import Units
from pardecomp.model.sizes import natural_units
from pardecomp.model.spill import by_parts
from pardecomp.model.uncertainty.statistics import CONFIDENCE
from pardecomp.options import Options
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Records, Tally
from pardecomp.results.records import Result, Seconds, StageNodes, Status
from pardecomp.solving.arrangement import solve_by
from pardecomp.solving.choice import asked_method, choose_method
from pardecomp.solving.diagnosis import diagnose
from pardecomp.solving.verification import checked, early_verdict, warn_of_lost_coefficients

if TYPE_CHECKING:
    from pardecomp.methods.sddp.passes import Knowledge


@dataclass(frozen=True)
class Finding:
    """How a task ended. The bounds and the decision are in its run."""

    method: str
    ending: Ending
    kind: type[Result] = Result
    extras: dict[str, Any] = field(default_factory=dict)  # fields of the result that the task knows

    @property
    def status(self) -> Status:
        return self.ending.status


Task = Callable[[Problem, Run], Finding]
"""What a command does, given a problem that minimises. It computes in the run's units."""


def solve(problem: Problem, run: Run, start: Knowledge | None = None) -> Finding:
    """`start` is a policy to train further."""
    options, asked = run.options, asked_method(run.options)
    risky = problem = run.units.restate(problem)
    warn_of_lost_coefficients(problem)
    if problem.stages <= 2 and not (asked and asked.has_own_risk):
        risky = with_cvar(problem, options.cvar_weight, options.cvar_level)
    if run.guess is not None:  # the CVaR's threshold starts at zero
        run.guess = np.append(run.guess, np.zeros(len(risky.columns_of(0)) - len(run.guess)))
    resumed = _saved_setting(run).partition(" ")[0]
    method, reason = choose_method(
        risky, options, is_parallel=run.team.backend != "local", resumed=resumed
    )
    run.listener.note(f"Method: {method.name}" + (f" ({reason})" if reason else ""))
    _require_sense(method, risky, options)
    problem = method.prepare(problem if method.has_own_risk else risky, options)
    _require_same_setting(method.name, problem, run)
    if start is not None:
        method = replace(method, solve=partial(method.solve, start=start))  # type: ignore[call-arg]

    try:
        ending = checked(_attempt(method, problem, run), method, problem, run)
    except CutShortError:
        ending = Ending(run.reason_to_stop() or Status.TIME_LIMIT)
    if ending.status == Status.INFEASIBLE and ending.cause is None:
        ending = replace(ending, cause=diagnose(problem, run) or ending.hint)
    extras = {"scenarios": problem.scenarios, "is_sample": bool(problem.sample)}
    return Finding(method.public_name, ending, Result, extras)


def _attempt(method: Method, problem: Problem, run: Run) -> Ending:
    try:
        return early_verdict(method, problem, run) or solve_by(method, problem, run)
    except LpError as error:
        return stalled_by(error, run)


def _require_sense(method: Method, problem: Problem, options: Options) -> None:
    """Refuse the options that would do nothing, or that cannot be honoured."""
    if not options.cvar_weight:
        options.refuse(["cvar_level"], "a solve without --cvar-weight")
    elif problem.stages > 2 and not method.has_own_risk:
        able = " or ".join(own.name for own in METHODS.values() if own.has_own_risk)
        raise InputError(
            f"with more than two stages, --cvar-weight needs {able}, and not {method.name}"
        )
    if options.samples is None and not method.draws_samples:
        options.refuse(["sampler"], "a solve without --samples")
    if options.nodes:
        require_buildable(problem)


def _saved_setting(run: Run) -> str:
    return run.saved["setting"]["text"].tobytes().decode() if "setting" in run.saved else ""


def _require_same_setting(method: str, problem: Problem, run: Run) -> None:
    """A checkpoint's cuts and bounds hold only for what was chosen when they were made."""
    setting = method
    if sample := problem.sample:
        setting += f" on {sample.size} {sample.sampler} samples of seed {sample.seed}"
    was = _saved_setting(run)
    run.keep("setting", lambda: {"text": np.frombuffer(setting.encode(), np.uint8)})
    if was and was != setting:
        raise InputError(
            f"{run.options.checkpoint}: it was saved by {was}, and this run is {setting}; "
            "resume it with the same options"
        )


def drive(
    problem: Problem,
    options: Options,
    team: Team,
    listener: Listener,
    is_interrupted: Callable[[], bool],
    task: Task = solve,
) -> tuple[Result, Ending]:
    sign = -1.0 if problem.maximize else 1.0
    run = Run(options, team, listener, is_interrupted, Units.of_user(problem), sign)
    run.deadline = min(run.deadline, team.deadline)  # which counts the reading and building too
    team.should_stop, team.deadline, team.tell = is_interrupted, run.deadline, listener.note
    # Threaded BLAS would oversubscribe, and add in a varying order.
    with threadpool_limits(1), stopping_when(lambda: is_interrupted() or run.seconds_left < 0):
        run.units = natural_units(problem)
        finding = task(as_minimization(problem), run)
    if 0 < (widest := team.times.widest_round) < team.times.workers:
        listener.note(
            f"No more than {widest} of the {team.times.workers} workers had work at a time. "
            "--shards makes more shards, up to one for each scenario; an LP is never split"
        )
    return _result(problem, finding, run), finding.ending


def unstarted(
    kind: type[Result], status: Status, options: Options, team: Team, seconds: float
) -> Result:
    """The result of a run that was stopped before it had its problem."""
    return kind(
        status=status,
        objective=None,
        lower_bound=-math.inf,
        upper_bound=math.inf,
        gap=math.inf,
        iterations=0,
        method=options.method,
        backend=team.backend,
        workers=team.processes,
        scenarios=0,
        first_stage=None,
        interval=None,
        seconds=Seconds(seconds, seconds, 0.0, 0.0, 0.0),
        work=asdict(Tally()),
        history=(),
        nodes=None,
        cause="the problem was still being read or built",
        options=options.given(),
    )


def named(problem: Problem, decision: Floats, run: Run) -> dict[str, float]:
    names = [problem.names.columns[column] for column in problem.columns_of(0)]
    return dict(zip(names, run.units.values(problem, 0, decision).tolist(), strict=True))


def _result(problem: Problem, finding: Finding, run: Run) -> Result:
    if finding.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        run.lower, run.upper, run.decision = -math.inf, math.inf, None
    objective, first_stage, interval = None, None, None
    if run.decision is not None:
        objective = run.to_user * run.objective + 0.0 if math.isfinite(run.objective) else None
        first_stage = named(problem, run.decision, run)
        interval = (
            run.user_interval(run.lower, run.upper, CONFIDENCE) if run.is_statistical else None
        )
    elapsed = time.perf_counter() - run.start
    busy, waiting = run.team.times.busy_and_waiting()
    read = problem.read_seconds
    lower, upper = run.user_bounds()
    result = finding.kind(
        status=finding.status,
        objective=objective,
        lower_bound=lower,
        upper_bound=upper,
        gap=run.gap,
        iterations=len(run.history),
        method=finding.method,
        backend=run.team.backend,
        workers=run.team.processes,
        scenarios=problem.scenarios,
        first_stage=first_stage,
        interval=interval,
        seconds=Seconds(read + elapsed, read, elapsed - busy - waiting, busy, waiting),
        work=asdict(run.tally),
        history=tuple(run.history),
        nodes=_nodes(problem, finding.ending.records, run)
        if run.options.nodes and objective is not None and "nodes" not in finding.extras
        else None,
        cause=finding.ending.cause,
        is_sample=bool(problem.sample),
        name=problem.name,
        options=run.options.given(),
        _scenario_names=() if problem.sample else problem.names.scenarios,
        _timeline=run.team.times.timeline(run.start, run.start + elapsed),
    )
    return replace(result, **finding.extras)


def _in_users_units(problem: Problem, t: int, found: Records, run: Run) -> tuple[Floats, Floats]:
    units, (_, values, duals) = run.units, found
    return (
        by_parts(lambda part: units.values(problem, t, values[part]), *values.shape),
        by_parts(lambda part: run.sign * units.prices(problem, t, duals[part]) + 0.0, *duals.shape),
    )


def _nodes(problem: Problem, found: Sequence[Records], run: Run) -> tuple[StageNodes, ...] | None:
    if not found:
        warnings.warn("the run ended before every node was solved", InputWarning, stacklevel=2)
        return None
    names, stages = problem.names, []
    for t, (level, records) in enumerate(zip(problem.levels(), found, strict=True)):
        columns = [names.columns[column] for column in problem.columns_of(t)]
        rows = [names.rows[row] for row in problem.rows_of(t)]
        values, prices = _in_users_units(problem, t, records, run)
        decisions, duals = (
            dict(zip(columns, values.T, strict=True)),
            dict(zip(rows, prices.T, strict=True)),
        )
        stages.append(
            StageNodes(names.stages[t], level.parents, level.probabilities, decisions, duals)
        )
    return tuple(stages)
