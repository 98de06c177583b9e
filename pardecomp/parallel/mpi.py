"""A team of MPI ranks. Rank 0 is the master, and owns shards too unless it is dedicated."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pardecomp.errors import InputError, SolverError
from pardecomp.parallel.alarm import Alarm
from pardecomp.parallel.launcher import launched_rank, launched_size
from pardecomp.parallel.links import Links
from pardecomp.parallel.pulse import Pulse
from pardecomp.parallel.team import Team
from pardecomp.parallel.worker import Call, Order, Report, Worker, portable

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class _Farewell:
    outcome: Any
    error: Exception | None


class MpiTeam(Team):
    """Every rank constructs one and calls `lead`.

    A round is Infanger's: a broadcast down the hypercube, and a reduction up it. MPI's own
    reductions take neither sums in a fixed order nor replies of varying length, so that way is by
    messages from each rank to its parent.
    """

    backend = "mpi"

    def __init__(
        self, threads: int, *, workers: int | None, dedicated_master: bool, comm: Any = None
    ) -> None:
        world = load_mpi().COMM_WORLD if comm is None else comm
        if not isinstance(world, load_mpi().Intracomm) or not world:
            raise InputError(
                f"`comm` must be a communicator of mpi4py that has this rank, not {comm!r}"
            )
        if workers not in (None, world.size):
            raise InputError(
                f"--workers {workers} does not match the {world.size} MPI rank(s); "
                f"start the run with `mpiexec -n {workers}`"
            )
        if dedicated_master and world.size == 1:
            raise InputError("--dedicated-master needs at least 2 MPI ranks")
        super().__init__(world.size, threads)
        self._links = links = Links(world, load_mpi().Status(), threads)
        self._first_worker = int(dedicated_master)
        clock = time.thread_time if links.is_crowded else time.perf_counter
        self._worker, self._alarm = Worker(links.rank, threads, clock), Alarm(links)
        self._pulse = Pulse(links, is_on=load_mpi().Query_thread() == load_mpi().THREAD_MULTIPLE)
        self._is_in_round = False
        links.while_waiting = self._watch

    def lead(self, job: Callable[[], _Outcome], warm_up: Callable[[], object] = bool) -> _Outcome:
        if self._links.rank > 0:
            warm_up()
            farewell = self._serve()
            self.close()
            if farewell.error:
                raise farewell.error
            outcome: _Outcome = farewell.outcome
            return outcome
        try:
            outcome = job()
        except BaseException as error:
            if not self._is_in_round:
                self._dismiss(_Farewell(None, portable(error)))
            raise
        self._dismiss(_Farewell(outcome, None))
        return outcome

    def close(self) -> None:
        self._links.while_waiting = bool
        self._pulse.close()
        self._alarm.close()
        self._worker.close()
        self._links.comm.Free()

    def path_seconds(self) -> float:
        return self._links.path_seconds()

    def _workers(self) -> Sequence[int]:
        return range(self._first_worker, self.processes)

    def _exchange(self, call: Call, orders: dict[int, Order]) -> Report:
        self._require_pulse()
        if self._is_in_round:
            raise SolverError("the ranks were left in the middle of a round")
        # Pickled apart, so that a rank that cannot open the call still learns of its order.
        own, sealed = orders.pop(0, Order()), pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        with self._round_or_abort():
            self._links.broadcast((sealed, set(orders)))
            for rank, order in orders.items():
                self._links.send(order, rank)
            return self._work(call, own, self._run_errand if call.shards else bool)

    @contextmanager
    def _round_or_abort(self) -> Iterator[None]:
        """A round that is left, as on a second Ctrl-C, cannot be taken up again."""
        self._is_in_round = True
        try:
            yield
        except BaseException:
            _abort_on_exit()
            raise
        self._is_in_round = False

    def _masters_load(self) -> float:
        return self._errand_seconds if self._errand and not self._first_worker else 0.0

    def _serve(self) -> _Farewell:
        links = self._links
        with self._round_or_abort():
            while isinstance(message := links.broadcast(), tuple):
                sealed, addressees = message
                order = links.receive(0) if links.rank in addressees else Order()
                links.send(self._work(sealed, order), links.parent)
        return message if isinstance(message, _Farewell) else _Farewell(None, message)

    def _dismiss(self, farewell: _Farewell) -> None:
        self._require_pulse()
        self._links.broadcast(farewell)
        self.close()

    def _work(
        self, call: Call | bytes, order: Order | Exception, errand: Callable[[], object] = bool
    ) -> Report:
        """This rank's part of a round, with that of the ranks below it."""
        self._alarm.round += 1
        try:
            if isinstance(order, Exception):
                raise order
            opened = pickle.loads(call) if isinstance(call, bytes) else call
            report = self._worker.execute(opened, order, self._is_alarmed, errand)
        except BaseException as error:  # even an interrupt must not leave the others waiting
            report = Report.of_failure(error)
        if report.error:
            self._alarm.sound()
        for child in self._links.children:
            heard = self._links.receive(child)
            report.absorb(heard if isinstance(heard, Report) else Report.of_failure(heard))
        return report

    def _is_alarmed(self) -> bool:
        if self.should_stop():
            self._alarm.sound()
        return self._alarm.is_heard()

    def _watch(self) -> None:
        self._require_pulse()
        self._is_alarmed()

    def _require_pulse(self) -> None:
        if self._pulse.complaint:
            _abort_on_exit()
            self._pulse.is_heard = True
            raise SolverError(self._pulse.complaint)


def _abort_on_exit() -> None:
    """Finalising would wait for ranks that will never come."""
    from mpi4py.run import set_abort_status

    set_abort_status(1)


def library_version() -> str:
    """It does not start MPI."""
    import mpi4py

    mpi4py.rc.initialize = launched_rank() is not None
    return _first_line(load_mpi().Get_library_version())


def _first_line(text: str) -> str:
    return " ".join(text.splitlines()[0].strip("\0").split())


def load_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI cannot be loaded ({str(error).splitlines()[0]}); load your site's MPI module, "
            "or `pip install mpich`, or use --backend dask"
        ) from None
    if (launched_size() or 1) > 1 and MPI.COMM_WORLD.size == 1:
        library = _first_line(MPI.Get_library_version())
        raise InputError(
            f"the launcher started {launched_size()} processes, but each is alone in its MPI "
            f"world; use the mpiexec that belongs to the loaded library ({library}), or srun with "
            "--mpi=pmix or --mpi=pmi2; if each is meant to work alone, use --backend local"
        )
    return MPI
