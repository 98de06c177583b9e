"""One timed solve of a scaling study: in this process, or on new MPI ranks."""

import contextlib
import math
import os
import pickle
import shlex
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

from pardecomp.errors import InputError, InputWarning, SolverError
from pardecomp.methods.run import Listener
from pardecomp.model.problem import Problem
from pardecomp.options import Options
from pardecomp.parallel.backends import form_team
from pardecomp.parallel.launcher import launched_rank
from pardecomp.parallel.times import Round
from pardecomp.recourse.compiled import preload_kernel
from pardecomp.results.records import Result
from pardecomp.solving.adjust import adjusted, with_own_risk
from pardecomp.solving.driver import drive

_SERVE = f"import sys, {__name__} as trial; trial.serve_launch(sys.argv[1])"


@dataclass(frozen=True)
class Trial:
    result: Result
    rounds: list[Round]
    start_seconds: float
    path_seconds: float  # see `Team.path_seconds`
    megabytes: list[float]  # the peak of each worker, or of each rank


@dataclass(frozen=True)
class _Gauges:
    shards: int

    def create(self, shard: int, share: None) -> None:
        return None

    def answer(self, shard: int, state: None, message: None) -> float:
        return _peak_megabytes()


def _peak_megabytes() -> float:
    if sys.platform == "win32":
        return math.nan
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def run_trial(problem: Problem, options: Options) -> Trial:
    team, options = form_team(options), with_own_risk(problem, options, "solve")

    def job() -> Trial:
        start = team.path_seconds()
        result, _ = drive(adjusted(problem, options), options, team, Listener(), bool)
        path, rounds = team.path_seconds() - start, team.times.rounds.copy()
        team.load(_Gauges(team.times.workers))
        with team.unhurried():
            peaks = [_peak_megabytes()] * options.dedicated_master + team.ask(None)
        return Trial(result, rounds, team.times.start_seconds, path, peaks)

    return team.lead(job, preload_kernel)


def launch_trial(problem: Problem, options: Options, launcher: str) -> Trial:
    """Run it on `options.workers` new ranks. They must share the working folder."""
    with tempfile.TemporaryDirectory(prefix=".pardecomp-", dir=".") as folder:
        path = Path(folder).resolve() / "trial"
        path.write_bytes(pickle.dumps((problem, options)))
        command = [*shlex.split(launcher), str(options.workers), sys.executable, "-c", _SERVE]
        try:
            done = subprocess.run([*command, path], stdin=subprocess.DEVNULL, capture_output=True)
        except OSError as error:
            raise InputError(f"{command[0]}: {error.strerror}; see --launcher") from None
        if done.returncode:
            raise SolverError(
                f"{shlex.join(command)} failed\n{done.stderr.decode(errors='replace')}"
            )
        outcome: Trial | Exception = pickle.loads(path.with_suffix(".out").read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def serve_launch(file: str) -> None:
    path = Path(file)
    warnings.simplefilter("ignore", InputWarning)
    with contextlib.suppress(
        AttributeError, OSError
    ):  # so that a rank that wakes disturbs no other
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    outcome: Trial | Exception
    try:
        outcome = run_trial(*pickle.loads(path.read_bytes()))
    except (InputError, SolverError) as error:
        outcome = error
    if not launched_rank():
        path.with_suffix(".out").write_bytes(pickle.dumps(outcome))
