"""Speedup and efficiency: measured, and projected from a critical path or a timing model."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardecomp.analysis.trial import Trial, launch_trial, run_trial
from pardecomp.errors import InputError, InputWarning
from pardecomp.master.compiled_qp import compile_kernels
from pardecomp.methods.run import Listener
from pardecomp.model.arrays import Floats
from pardecomp.model.problem import Problem
from pardecomp.options import Options
from pardecomp.parallel.launcher import usable_cores
from pardecomp.parallel.links import BANDWIDTH, LATENCY
from pardecomp.recourse.compiled import load_kernel
from pardecomp.results.records import Status
from pardecomp.solving.adjust import adjusted
from pardecomp.solving.choice import choose_method

FORMAT_VERSION = 1
_PROJECTED = [2**power for power in range(1, 11)]


@dataclass(frozen=True)
class TimingModel:
    """Infanger's (3.4), with each shard's measured time in place of his mean subproblem time.

    The master's time is serial. A round lasts as long as its busiest worker, plus a latency that
    grows with the depth of a broadcast tree.
    """

    master: float
    start: float
    rounds: list[Floats]
    latency: float  # of one round, per level of the tree
    dedicated_master: bool

    @classmethod
    def fit(cls, narrow: Trial, wide: Trial, *, dedicated_master: bool) -> "TimingModel":
        """Work comes from the run with the fewest workers, and latency from that with the most."""
        workers = max(1, wide.result.workers - dedicated_master)
        spare = sorted(r.path_seconds - _makespan(r.shard_seconds, workers) for r in wide.rounds)
        latency = max(0.0, spare[len(spare) // 4]) if spare else 0.0  # more than this is noise
        rounds = [past.shard_seconds for past in narrow.rounds]
        serial = narrow.result.seconds.master
        return cls(serial, wide.start_seconds, rounds, latency / _depth(workers), dedicated_master)

    def parts(self, processes: int) -> tuple[float, float, float]:
        """The seconds of the master, of an average worker's subproblems, and of waiting."""
        workers = max(1, processes - self.dedicated_master)
        busy = sum(float(shards.sum()) for shards in self.rounds) / workers
        spans = sum(
            _makespan(shards, workers) + self.latency * _depth(workers) for shards in self.rounds
        )
        return self.master, busy, self.start + spans - busy


def _makespan(shards: Floats, workers: int) -> float:
    return float(np.bincount(np.arange(len(shards)) % workers, shards).max())


def _depth(workers: int) -> float:
    return max(1.0, math.log2(workers))


def measure_scaling(
    problem: Problem,
    options: Options,
    counts: list[int],
    launcher: str,
    listener: Listener,
    *,
    is_weak: bool = False,
) -> dict[str, Any]:
    """Speedups are against the first count, which is taken to be perfectly efficient.

    In a weak study the sample grows with the workers, so the ideal is the same time for all.
    """
    if is_weak and (options.samples is None or problem.stages != 2):
        raise InputError("--weak needs two stages, and --samples N for the first count of workers")
    method, _ = choose_method(adjusted(problem, options), options, is_parallel=True)
    if not method.is_decomposition:
        raise InputError(f"the {method.name} form is solved by one process, so it has no scaling")
    backend = "dask" if options.backend == "auto" else options.backend
    options = replace(options, method="auto" if method.variant_of else method.name, backend=backend)
    load_kernel(options.recourse, listener.note)
    if options.recourse != "highs":
        compile_kernels()
    trials = []
    for count in counts:
        listener.note(f"Solving with {count} worker(s)")
        samples = (
            options.samples and options.samples * (count if is_weak else counts[0]) // counts[0]
        )
        trials.append(_trial(problem, replace(options, samples=samples), count, launcher))
        if trials[-1].result.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            message = f"the run with {count} worker(s) was cut short, so its speedup means nothing"
            warnings.warn(message, InputWarning, stacklevel=2)

    cores = math.inf if options.scheduler or launcher != "mpiexec -n" else usable_cores()
    fitting = [
        t for t, n in zip(trials, counts, strict=True) if n * (options.threads or 1) <= cores
    ]
    model = TimingModel.fit(
        trials[0],
        (fitting if fitting and backend != "mpi" else trials)[-1],
        dedicated_master=options.dedicated_master,
    )
    runs, projections = [], []
    for count, trial in zip(counts, trials, strict=True):
        seconds = trial.result.seconds
        runs.append(_point(count, (seconds.master, seconds.subproblems, seconds.waiting)))
        runs[-1] |= {"oversubscribed": count * (options.threads or 1) > cores}
        runs[-1] |= {"status": trial.result.status.value, "objective": trial.result.objective}
        runs[-1] |= {"peak_megabytes": trial.megabytes}
        if backend == "mpi" and count > counts[0]:
            projections.append(_projected(count, _path_parts(trial), "critical path"))
    wider = [n for n in _PROJECTED if n > counts[-1] and not is_weak]
    projections += [_projected(n, model.parts(n), "timing model") for n in wider]
    for point in (*runs, *projections):
        work = point["workers"] if is_weak else counts[0]
        point["speedup"] = work * runs[0]["seconds"] / point["seconds"]
        point["efficiency"] = point["speedup"] / point["workers"]
    return {
        "format_version": FORMAT_VERSION,
        "name": problem.name,
        "method": method.name,
        "backend": backend,
        "widest_round": max(map(len, model.rounds), default=0),
        "weak": is_weak,
        "network": {"latency_seconds": LATENCY, "bytes_per_second": BANDWIDTH},
        "runs": runs,
        "projections": projections,
    }


def _trial(problem: Problem, options: Options, count: int, launcher: str) -> Trial:
    if options.backend == "mpi":
        return launch_trial(problem, replace(options, workers=count), launcher)
    if options.backend == "dask":
        return run_trial(problem, replace(options, workers=count))
    if options.threads:
        raise InputError("with --backend local, --workers lists the thread counts; drop --threads")
    trial = run_trial(problem, replace(options, threads=count))
    return replace(trial, result=replace(trial.result, workers=count))


def _path_parts(trial: Trial) -> tuple[float, float, float]:
    in_rounds = sum(past.path_seconds for past in trial.rounds)
    busy = min(in_rounds, trial.result.seconds.subproblems)
    return trial.path_seconds - in_rounds, busy, in_rounds - busy


def _projected(workers: int, parts: tuple[float, float, float], basis: str) -> dict[str, Any]:
    return _point(workers, parts) | {"projected": True, "basis": basis}


def _point(workers: int, parts: tuple[float, float, float]) -> dict[str, Any]:
    names = ("master", "subproblems", "waiting")
    return {
        "workers": workers,
        "seconds": sum(parts),
        "shares": {name: part / sum(parts) for name, part in zip(names, parts, strict=True)},
        "projected": False,
        "oversubscribed": False,
    }
