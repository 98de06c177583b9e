"""Chooses the back end that the options and the environment call for."""

from typing import Any

from pardecomp.errors import InputError
from pardecomp.options import Options
from pardecomp.parallel.launcher import launched_rank, usable_cores
from pardecomp.parallel.team import LocalTeam, Team


def backend_of(options: Options) -> str:
    if options.backend != "auto":
        return options.backend
    if launched_rank() is not None:
        return "mpi"
    return "dask" if options.scheduler or (options.workers or 1) > 1 else "local"


def form_team(options: Options, comm: Any = None, client: Any = None) -> Team:
    """On the user's own communicator or client, if one is given."""
    backend, threads = backend_of(options), options.threads or 1
    if given := ["mpi"] * (comm is not None) + ["dask"] * (client is not None):
        if len(given) > 1 or options.backend not in ("auto", *given) or options.scheduler:
            raise InputError(
                "`comm`, `client`, `scheduler` and `backend` must agree on one back end"
            )
        backend = given[0]
    if options.scheduler and backend != "dask":
        raise InputError(f"--scheduler is for Dask, and the back end is {backend}")
    if options.dedicated_master and backend != "mpi":
        raise InputError(f"--dedicated-master is for MPI, and the back end is {backend}")
    if backend == "mpi":
        from pardecomp.parallel.mpi import MpiTeam

        return MpiTeam(
            threads, workers=options.workers, dedicated_master=options.dedicated_master, comm=comm
        )
    if backend == "dask":
        from pardecomp.parallel.dask import DaskTeam

        workers = options.workers
        if not options.scheduler and client is None:
            workers = workers or max(1, usable_cores() // threads)
        return DaskTeam(threads, workers=workers, scheduler=options.scheduler, client=client)
    if (options.workers or 1) > 1:
        raise InputError("--backend local is one process; use --threads, or --backend dask")
    return LocalTeam(options.threads or usable_cores())
