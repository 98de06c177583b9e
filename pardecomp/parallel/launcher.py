"""What the environment says about the job, without loading MPI."""

import contextlib
import math
import os
import signal
from pathlib import Path

SAVE_SIGNALS = [signal.SIGUSR1] if hasattr(signal, "SIGUSR1") else []
"""What a queue sends to ask for a checkpoint. Windows has nothing of the kind."""

_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# What tells a job of PBS, Torque, Slurm, LSF or Grid Engine, and what holds its cores.
_GRANTS = {
    "PBS_JOBID": "NCPUS",
    "PBS_NUM_PPN": "PBS_NUM_PPN",
    "SLURM_JOB_ID": "SLURM_CPUS_ON_NODE",
    "LSB_JOBID": "LSB_DJOB_NUMPROC",
    "JOB_ID": "NSLOTS",
}
_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def launched_rank() -> int | None:
    """This process's rank, or None if no launcher started it."""
    if (rank := _first_number(_RANKS)) is not None:
        return rank
    is_step = (_first_number(("SLURM_STEP_NUM_TASKS",)) or 1) > 1  # of an srun without PMI
    return _first_number(("SLURM_PROCID",)) if is_step else None


def launched_size() -> int | None:
    return None if launched_rank() is None else _first_number(_SIZES)


def usable_cores() -> int:
    """A queue or a container may grant fewer than the process could run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [_first_number((name,)) for job, name in _GRANTS.items() if job in os.environ]
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        limits.append(math.ceil(quota / period))
    return min(filter(None, [cores or 1, *limits]))


def silence_seconds() -> int:
    """For how long another process may say nothing before the link to it counts as cut."""
    return _first_number(("PARDECOMP_SILENCE",)) or 120


def _first_number(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)
