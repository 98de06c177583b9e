"""A team of Dask workers, each of which holds a `Worker` as an actor. The master is the client."""

import contextlib
import logging
import pickle
import signal
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from importlib.machinery import ModuleSpec
from typing import Any

from pardecomp.errors import InputError, SolverError
from pardecomp.parallel.launcher import SAVE_SIGNALS, silence_seconds
from pardecomp.parallel.sums import Sum
from pardecomp.parallel.team import Team
from pardecomp.parallel.worker import Call, Order, Report, Worker

_POLL_SECONDS = 0.1
_CONNECT_SECONDS = 10
_ROLL_CALL_SECONDS, _RESTART_SECONDS, _MOST_RESTARTS = 2, 30, 5
_DEMAND_SECONDS = 0.5
_QUEUE_SECONDS = 600  # how long a scheduler's workers may take to come out of a queue


class _Actor:
    """It speaks in bytes, so that a call is pickled once for all workers."""

    def __init__(self, number: int, threads: int) -> None:
        self._worker = Worker(number, threads)

    def execute(self, call: bytes, order: bytes) -> bytes:
        try:
            return pickle.dumps(self._worker.execute(pickle.loads(call), pickle.loads(order)))
        except Exception as error:  # which would otherwise pass for the loss of this worker
            return pickle.dumps(Report.of_failure(error))


class DaskTeam(Team):
    """The cluster starts with the first workload, so bad input is refused at once."""

    backend = "dask"

    def __init__(
        self, threads: int, *, workers: int | None, scheduler: str | None, client: Any = None
    ) -> None:
        if client is not None and not hasattr(client, "wait_for_workers"):
            raise InputError(f"`client` must be a Dask client, not {client!r}")
        super().__init__(workers or 1, threads)
        self._wanted, self._scheduler, self._client = workers, scheduler, client
        self._resources = contextlib.ExitStack()
        self._actors: dict[int, tuple[str, Any]] = {}  # with their addresses
        self._hired = 0

    def close(self) -> None:
        self._actors = {}
        self._resources.close()

    def _workers(self) -> Sequence[int]:
        if not self._hired:
            start = time.perf_counter()
            if self._client is None:
                self._client = self._connect() if self._scheduler else self._start_cluster()
            if not self._hire(self._wanted or 1, _QUEUE_SECONDS):
                raise InputError("the Dask scheduler has too few workers")
            self.processes = len(self._actors)
            self.times.start_seconds = time.perf_counter() - start
        return list(self._actors)

    def _hire(self, least: int, seconds: int, gone: Collection[str] = ()) -> bool:
        """Wait for workers, and put an actor on each."""
        demand: list[Any] = []
        for _ in range(10 * seconds):
            addresses = [own for own in self._addresses() if own not in gone]
            if len(addresses) >= least or self.should_stop():
                break
            if not demand or demand[-1].done():  # an adaptive cluster grows only for waiting tasks
                demand = self._client.map(time.sleep, [_DEMAND_SECONDS] * least, pure=False)
            time.sleep(0.1)
        if len(addresses) < least:
            return False
        for address in addresses[: self._wanted]:
            future = self._client.submit(
                _Actor, self._hired, self.threads, actor=True, workers=[address], pure=False
            )
            self._resources.callback(future.release)
            with self._client.as_current():  # an actor finds its client this way
                self._actors[self._hired] = address, future.result(timeout=_QUEUE_SECONDS)
            self._hired += 1
        return True

    def _addresses(self) -> list[str]:
        try:
            return sorted(self._client.nthreads(callback_timeout=silence_seconds()))
        except (OSError, TimeoutError, AttributeError, RuntimeError) as error:
            raise SolverError(f"the link to the Dask scheduler is lost: {error}") from None

    def _exchange(self, call: Call, orders: dict[int, Order]) -> Report:
        """A worker that fails to answer, or that the scheduler has given up, leaves the team.

        Every worker is told, even if the run is stopping. Released shards are always waited for,
        as their states exist nowhere else.
        """
        import cloudpickle

        if not self._actors:
            raise SolverError("every Dask worker was lost")
        calls: dict[int, Any] = dict.fromkeys(self._actors)
        known = [address for address, _ in self._actors.values()]
        report, packed = Report(Sum(len(call.shards))), cloudpickle.dumps(call)
        roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        while calls:
            for worker, pending in list(calls.items()):
                try:
                    if pending is None:
                        order = cloudpickle.dumps(orders.get(worker, Order()))
                        calls[worker] = self._actors[worker][1].execute(packed, order)
                    else:
                        report.absorb(pickle.loads(pending.result(timeout=_POLL_SECONDS)))
                        del calls[worker]
                except TimeoutError:
                    continue
                except (OSError, RuntimeError, ValueError):
                    del calls[worker], self._actors[worker]
            if call.shards:
                self._run_errand()
            if report.error or (call.shards and self.should_stop()):
                break
            if calls and time.monotonic() > roll_call:
                present, roll_call = self._addresses(), time.monotonic() + _ROLL_CALL_SECONDS
                for worker in [w for w in calls if self._actors[w][0] not in present]:
                    del calls[worker], self._actors[worker]
        is_futile = self._hired > _MOST_RESTARTS * self.processes
        if not self._actors and (is_futile or not self._hire(1, _RESTART_SECONDS, known)):
            raise SolverError("every Dask worker was lost, or the link to them")
        return report

    def _connect(self) -> Any:
        from distributed import Client

        try:
            client = Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {self._scheduler}: {error}") from None
        return self._resources.enter_context(client)

    def _start_cluster(self) -> Any:
        from distributed import Client, LocalCluster

        self._resources.enter_context(_without_main_module())  # for restarted workers too
        cluster = LocalCluster(
            n_workers=self._wanted,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address=None,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        self._resources.enter_context(cluster)
        client = self._resources.enter_context(Client(cluster, set_as_default=False))
        client.run(_leave_interrupts_to_the_master)
        return client


@contextlib.contextmanager
def _without_main_module() -> Iterator[None]:
    """A spawned process runs the user's script again, unless that calls itself `__main__`."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _leave_interrupts_to_the_master() -> None:
    """A terminal sends Ctrl-C to every process of the job."""
    for number in (signal.SIGINT, *SAVE_SIGNALS):
        signal.signal(number, signal.SIG_IGN)
