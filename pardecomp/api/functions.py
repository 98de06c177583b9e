"""The public functions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from pardecomp.api.interrupts import Interrupts
from pardecomp.api.jobs import GIVEN, Callback, Decision, Job
from pardecomp.api.policy import PolicySource
from pardecomp.api.problem import Problem, public
from pardecomp.api.results import Analysis, Estimate, Evaluation, Result
from pardecomp.api.sources import FilePath, Source
from pardecomp.errors import InputError
from pardecomp.examples import arguments_for
from pardecomp.examples.portfolio import portfolio
from pardecomp.examples.portfolio.frontier import AVERSIONS, sweep
from pardecomp.options import Options
from pardecomp.report.plots import figure_of


def read(
    *source: FilePath,
    set: Mapping[str, object] | None = None,
    scenarios: Any = None,
    first_stage: str | Sequence[str] = (),
    dec: FilePath | None = None,
) -> Problem:
    """Read a problem: whatever the command line takes as PROBLEM, with the same options.

    Raises `InputError`, with the file, line and cause, if it cannot be read.
    """
    patterns = [first_stage] if isinstance(first_stage, str) else first_stage
    return public(Source(source, set or {}, patterns, dec, scenarios).read())


def solve(
    problem: Problem,
    *,
    policy: PolicySource | None = None,
    callback: Callback | None = None,
    log: bool = False,
    **options: Any,
) -> Result:
    """Solve a problem. The options are those of `pardecomp solve`, with `_` for `-`.

    `callback` gets each iteration's record, and stops the run by returning True. With `log`,
    progress goes to standard error. Ctrl-C and the limits return the best decision so far. Under
    an MPI launcher every rank must make this call, and every rank gets the result. `comm`, an
    mpi4py communicator, or `client`, a Dask client, says where to run; either is left open.
    `start` may also be a result, or values by name; for the method tenders, a list of such.
    """
    return _call(Job("solve", problem, policy=policy, callback=callback), options, log)


def estimate(problem: Problem, *, log: bool = False, **options: Any) -> Estimate:
    """Find a decision and a confidence interval on the true optimum, by replicated sampling."""
    return cast(Estimate, _call(Job("estimate", problem), options, log))


def evaluate(
    problem: Problem,
    decision: Decision | None = None,
    *,
    policy: PolicySource | None = None,
    paths: Any = None,
    log: bool = False,
    **options: Any,
) -> Evaluation:
    """The distribution of a policy's value, or a decision's: a result, values by name or a file.

    A policy follows `paths`, if given: a table or a file as for scenarios, with a path in each row.
    """
    job = Job("evaluate", problem, decision, policy, paths=paths)
    return cast(Evaluation, _call(job, options, log))


def analyze(problem: Problem, *, log: bool = False, **options: Any) -> Analysis:
    """Solve a problem, and measure the worth of perfect information and of the solution."""
    return cast(Analysis, _call(Job("analyze", problem), options, log))


def frontier(
    aversions: Sequence[float] = AVERSIONS,
    *,
    set: Mapping[str, object] | None = None,
    log: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Solve `example:portfolio` for each multiple of its risk aversion, as the command does."""
    settings = arguments_for(portfolio, set or {}, "example:portfolio")
    for refused in {"output", "report", "checkpoint"} & options.keys():
        raise InputError(f"{refused} does not apply to the solves of a frontier")
    return sweep(settings, aversions, lambda problem: solve(public(problem), log=log, **options))


def plot(subject: Result | dict[str, Any], name: str | None = None) -> Any:
    """A matplotlib figure of a result, a frontier or a scaling study, as in its report."""
    return figure_of(subject, name)


def _call(job: Job, keywords: dict[str, Any], log: bool) -> Result:
    job = replace(job, comm=keywords.pop("comm", None), client=keywords.pop("client", None))
    if not isinstance(start := keywords.get("start"), str | os.PathLike | None):
        job, keywords["start"] = replace(job, decision=job.decision or start), GIVEN
    options = Options.from_keywords(keywords, job.command)
    with Interrupts(saves=bool(options.checkpoint)) as interrupts:
        return job.carry_out(options, interrupts, log=log)
