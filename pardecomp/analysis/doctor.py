"""Checks an installation, and under a launcher its ranks."""

import os
import platform
import shutil
import statistics
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from pardecomp.errors import InputError
from pardecomp.master.compiled_qp import compile_kernels
from pardecomp.parallel.launcher import launched_rank, usable_cores
from pardecomp.parallel.mpi import MpiTeam, library_version
from pardecomp.recourse.native.cache import folders
from pardecomp.version import __version__

_PACKAGES = ("numpy", "scipy", "highspy", "numba", "mpi4py", "distributed", "matplotlib")
_ROUND_TRIPS = 100


@dataclass(frozen=True)
class _Roll:
    shards: int

    def create(self, shard: int, share: None) -> None:
        return None

    def answer(self, shard: int, state: None, message: None) -> tuple[str, str]:
        return platform.node(), __version__


def examine() -> dict[str, Any]:
    """`problems` lists what would stop a run. MPI's absence is none, as all else works without."""
    found: dict[str, Any] = {"pardecomp": __version__, "python": platform.python_version()}
    found |= {name: _version(name) for name in _PACKAGES}
    problems = []
    found |= {
        "cores": usable_cores(),
        "kernel_cache": str(next(folders(), None)),
        "kernel_compiled": compile_kernels(),
    }
    found["launcher"] = shutil.which("mpiexec")
    if launched_rank() is not None:
        found |= _ranks()
        problems += ["the ranks have different versions of pardecomp"] * (
            len(found["versions"]) > 1
        )
    try:
        found["mpi"] = library_version()
    except InputError as error:
        found["mpi"] = f"none: {error}"
    else:
        if found["launcher"] and launched_rank() is None:
            problems += _try_launcher(found["launcher"])
    return found | {"problems": problems}


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _ranks() -> dict[str, Any]:
    team = MpiTeam(1, workers=None, dedicated_master=False)

    def call_roll() -> dict[str, Any]:
        team.load(_Roll(team.processes))
        for _ in range(_ROUND_TRIPS):
            hosts, versions = zip(*team.ask(None), strict=True)
        seconds = statistics.median(past.seconds for past in team.times.rounds)
        found = {"ranks": team.processes, "hosts": dict(Counter(hosts))}
        return found | {"versions": sorted(set(versions)), "round_trip_seconds": seconds}

    return team.lead(call_roll)


def _try_launcher(launcher: str) -> list[str]:
    """Two ranks must find each other."""
    script = "from pardecomp.parallel.mpi import load_mpi; load_mpi()"
    spare = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    command = [launcher, "-n", "2", sys.executable, "-c", script]
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=60,
            stdin=subprocess.DEVNULL,
            env=os.environ | spare,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return [f"{launcher} cannot start two ranks: {error}"]
    ours = [line.partition(": ")[2] for line in done.stderr.splitlines() if "InputError: " in line]
    return [f"{launcher}: {(ours or [done.stderr.strip()])[0]}"] * bool(done.returncode)
