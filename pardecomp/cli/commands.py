"""The commands. Each returns its exit code."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from pardecomp.api.interrupts import Interrupts
from pardecomp.api.jobs import Job
from pardecomp.api.sources import Source
from pardecomp.cli.arguments import (
    PROBLEM_OPTIONS,
    Commands,
    GroupedCommand,
    computing_options,
    declared_options,
    json_option,
    numbers,
    problem_argument,
    settings_option,
    worker_counts,
)
from pardecomp.errors import InputError
from pardecomp.methods.catalog import SPECS
from pardecomp.model.problem import Problem
from pardecomp.model.summary import summarize, warn_of_ranges
from pardecomp.options import Options, options_of
from pardecomp.parallel.backends import backend_of
from pardecomp.parallel.launcher import launched_rank
from pardecomp.report import text
from pardecomp.report.log import Log
from pardecomp.results.records import Status, plain
from pardecomp.solving.adjust import adjusted
from pardecomp.version import __version__

_EXIT_CODES = {Status.OPTIMAL: 0, Status.CONVERGED: 0, Status.INFEASIBLE: 3, Status.UNBOUNDED: 4}
_GAP_OPEN = 5
_STUDY_OPTIONS = [
    name
    for name in options_of("solve")
    if name != "workers" and SPECS[name].group not in ("Output", "Checkpoints")
]


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, message="pardecomp %(version)s")
def commands() -> None:
    """Parallel decomposition for stochastic linear programs.

    PROBLEM is the core, time and stoch files of SMPS; a folder, a stem or any one file of such a
    set; an .smps list of them; one .mps, .lp or .sof.json file; model.py[:function]; or
    example:NAME.
    """


commands.command_class = GroupedCommand


@commands.command()
@computing_options("solve")
@click.option("--policy", metavar="FILE", help="Train this policy further.")
def solve(**given: Any) -> int:
    """Solve a problem, and prove how good the decision is.

    \b
    pardecomp solve example:apl1p
    pardecomp solve storm/ --samples 1000 --json
    mpiexec -n 8 pardecomp solve ssn/ --samples 20000
    """
    return _compute("solve", **given)


@commands.command()
@computing_options("estimate")
def estimate(**given: Any) -> int:
    """Find a decision and an interval on the true optimum, by replicated sampling.

    \b
    pardecomp estimate storm/
    pardecomp estimate ssn/ --gap 0.02
    """
    return _compute("estimate", **given)


@commands.command()
@computing_options("evaluate")
@click.option("--decision", metavar="FILE", help="A result, or a CSV file of names and values.")
@click.option("--policy", metavar="FILE", help="A policy, as sddp writes it under --output.")
@click.option(
    "--paths", metavar="FILE", help="A table of outcomes for the policy, a path to a row."
)
def evaluate(**given: Any) -> int:
    """Show a decision's or a policy's expected value, and its distribution.

    \b
    pardecomp evaluate example:farmer --decision plan.csv
    pardecomp evaluate storm/ --decision out/result.json --samples 100000
    """
    return _compute("evaluate", **given)


@commands.command()
@computing_options("analyze")
def analyze(**given: Any) -> int:
    """Measure what the uncertainty is worth: EV, EEV, WS, EVPI and VSS.

    \b
    pardecomp analyze example:farmer --pairs
    """
    return _compute("analyze", **given)


def _compute(
    command: str,
    source: Source,
    as_json: bool,
    decision: str | None = None,
    policy: str | None = None,
    paths: str | None = None,
    **given: Any,
) -> int:
    options = Options.from_keywords(given, command)
    if options.nodes and not options.output:
        raise InputError("--nodes writes tables, so it needs --output DIR")
    if launched_rank() and backend_of(options) != "mpi":
        return 0
    job = Job(command, source.read, decision, policy, paths=paths, keeps_tables=False)
    with Interrupts(saves=bool(options.checkpoint)) as interrupts:
        result = job.carry_out(options, interrupts, log=True)
    if not launched_rank():
        _print(result.to_dict() if as_json else text.result_lines(result))
    if result.status == Status.INTERRUPTED:
        return 128 + (interrupts.received or 0)
    return _EXIT_CODES.get(result.status, _GAP_OPEN)


@commands.command()
@problem_argument
@declared_options(PROBLEM_OPTIONS)
@json_option
def info(source: Source, as_json: bool, **given: Any) -> None:
    """Show a problem's stages, sizes, randomness and coefficient ranges."""
    problem = _adjusted(source, given)
    warn_of_ranges(summary := summarize(problem))
    if problem.sample:
        from pardecomp.analysis.quality import sample_quality

        summary["sample_quality"] = sample_quality(problem)
    _print(summary if as_json else text.info_lines(summary))


@commands.command()
@problem_argument
@click.argument("out", type=click.Path(path_type=Path))
@declared_options(PROBLEM_OPTIONS)
def convert(source: Source, out: Path, **given: Any) -> None:
    """Write a problem as SMPS (OUT is a folder), StochOptFormat (.sof.json), .mps or .lp.

    The last two hold its extensive form.
    """
    from pardecomp.api.convert import convert

    problem = _adjusted(source, given)
    _print(map(str, convert(problem, out, keep=source.files())))


@commands.command()
@problem_argument
@click.option("--workers", "counts", default="1,2", metavar="N,N,...", help="Default: 1,2.")
@click.option(
    "--launcher",
    default="mpiexec -n",
    metavar="COMMAND",
    help="What starts MPI ranks, given their number. Default: mpiexec -n.",
)
@declared_options(_STUDY_OPTIONS)
@declared_options(["report"])
@click.option("--weak", is_flag=True, help="Let the sample grow in step with the workers.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw the speedup in this file.")
@json_option
def scaling(
    source: Source,
    counts: str,
    launcher: str,
    weak: bool,
    plot: Path | None,
    report: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Run the same solve on each number of workers, and project to 1,024.

    With --backend local the workers are threads.
    """
    from pardecomp.analysis.scaling import measure_scaling
    from pardecomp.report import plots
    from pardecomp.report.page import require_page

    if launched_rank() is not None:
        raise InputError("scaling starts its own ranks; run it without a launcher")
    if plot:
        plots.check_target(plot)
    if report:
        require_page(Path(report))
    problem, options = source.read(), Options.from_keywords(given)
    study = measure_scaling(
        problem, options, worker_counts(counts), launcher, Log(sys.stderr), is_weak=weak
    )
    _show(study, as_json, report, options)
    if plot:
        plots.save(plots.figure_of(study), plot)


@commands.command()
@settings_option
@click.option("--aversions", metavar="X,X,...", help="Multiples of the model's risk aversion.")
@declared_options([*_STUDY_OPTIONS, "workers", "report"])
@json_option
def frontier(
    settings: dict[str, str], aversions: str | None, report: str | None, as_json: bool, **given: Any
) -> int:
    """Trace the efficient frontier of example:portfolio, with Sharpe ratios.

    \b
    pardecomp frontier --set size=P3-Small --report frontier.html
    """
    from pardecomp.api import functions
    from pardecomp.report.page import require_page

    if report:
        require_page(Path(report))
    options, multiples = Options.from_keywords(given), [numbers(aversions)] if aversions else []
    study = functions.frontier(*multiples, set=settings, **options.given())
    if not launched_rank():
        _show(study, as_json, report, options)
    return max(_EXIT_CODES.get(point["status"], _GAP_OPEN) for point in study["points"])


def _show(study: dict[str, Any], as_json: bool, report: str | None, options: Options) -> None:
    from pardecomp.report.page import write_page

    _print(study if as_json else text.study_lines(study))
    if report:
        write_page(study, Path(report), options.given())


@commands.command()
def examples() -> None:
    """List the built-in models, and explain their parameters."""
    from pardecomp.examples import EXAMPLES, parameters

    for name, model in EXAMPLES.items():
        _print([f"example:{name:<11}{(model.__doc__ or '').splitlines()[0]}"])
        for key, (default, meaning) in parameters(name).items():
            _print([f"    {f'--set {key}={default}':<28}{meaning}"])


@commands.command()
@json_option
def doctor(as_json: bool) -> int:
    """Check the installation, and compile the kernel if that is still to do.

    Under mpiexec it also shows the ranks, their hosts and the round-trip time.
    """
    from pardecomp.analysis.doctor import examine

    found = examine()
    if not launched_rank():
        _print(found if as_json else text.doctor_lines(found))
    return 2 * bool(found["problems"])


def _adjusted(source: Source, given: dict[str, Any]) -> Problem:
    options = Options.from_keywords(given)
    if options.samples is None or options.sampler == "importance":
        options.refuse(
            ["sampler"], "this command" if options.samples else "a run without --samples"
        )
    return adjusted(source.read(), options)


def _print(output: dict[str, Any] | Iterable[str]) -> None:
    if isinstance(output, dict):
        click.echo(json.dumps(plain(output), indent=2, allow_nan=False))
    else:
        for line in output:
            click.echo(text.printable(line))
