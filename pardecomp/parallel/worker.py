"""One process's share of the work: the states of its shards, and the threads that serve them."""

import math
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pardecomp.errors import CutShortError, InputError, SolverError
from pardecomp.lp.stopping import stopping_when
from pardecomp.model.arrays import Floats, Ints
from pardecomp.parallel.sums import Sum

NO_SHARD = -1
_POLL_SECONDS = 0.1


class Workload(Protocol):
    """A compact description of all shards, which every process receives.

    A shard's reply may depend on its own state and on the message, and on nothing else. That is
    what makes a run identical on any number of workers and threads. If it has a `keepsake`, every
    worker holds on to that until the team disbands.
    """

    @property
    def shards(self) -> int: ...

    def create(self, shard: int, share: Any) -> Any:
        """The first state, from what was dealt to this shard alone. It must be picklable."""

    def answer(self, shard: int, state: Any, message: Any, /) -> Any: ...


@dataclass
class Call:
    """What all workers are told in a round."""

    workload: Workload | None = None  # replaces the current one
    owners: Ints | None = None  # of every shard, if they have changed
    shards: Sequence[int] = ()  # those that are asked, in the order of their replies
    message: Any = None
    is_summed: bool = False  # else each reply is put in a list, and the lists are added
    seconds_left: float = math.inf


@dataclass
class Order:
    """What only one worker is told. Each field is by shard."""

    shares: dict[int, Any] = field(default_factory=dict)
    adopt: dict[int, Any] = field(default_factory=dict)
    messages: dict[int, Any] = field(default_factory=dict)  # in place of the call's
    release: list[int] = field(default_factory=list)


@dataclass
class Report:
    """Of one worker or several. If a round is cut short, some replies are missing."""

    replies: Sum
    places: Ints = field(default_factory=lambda: np.zeros(0, np.int32))  # in the call, as answered
    seconds: Floats = field(default_factory=lambda: np.zeros(0))  # that each of these took
    released: dict[int, Any] = field(default_factory=dict)
    error: Exception | None = None

    @classmethod
    def of_failure(cls, error: BaseException) -> "Report":
        return cls(Sum(0), error=portable(error))

    def absorb(self, other: "Report") -> None:
        self.replies.absorb(other.replies)
        self.places = np.concatenate([self.places, other.places])
        self.seconds = np.concatenate([self.seconds, other.seconds])
        self.released |= other.released
        self.error = self.error or other.error


class Worker:
    """`clock` times the shards."""

    def __init__(
        self, number: int, threads: int, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._number, self._threads, self._clock = number, threads, clock
        self._helpers = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._workload: Workload | None = None
        self._owns = np.zeros(1, bool)  # by shard, and then for `NO_SHARD`
        self._shares: dict[int, Any] = {}
        self._states: dict[int, Any] = {}
        self._kept: list[object] = []

    def execute(
        self,
        call: Call,
        order: Order,
        should_stop: Callable[[], bool] = bool,
        errand: Callable[[], object] = bool,
    ) -> Report:
        """A shard's failure goes into the report.

        Only this thread calls `should_stop`, and it runs the errand before it takes any shard.
        """
        self._settle_in(call, order)
        report, deadline = Report(Sum(len(call.shards))), time.perf_counter() + call.seconds_left
        has_stopped = threading.Event()

        def is_late() -> bool:
            return has_stopped.is_set() or time.perf_counter() > deadline

        def must_stop() -> bool:
            if is_late() or should_stop():
                has_stopped.set()
            return has_stopped.is_set()

        places = np.flatnonzero(self._owns[as_index(call.shards)]).tolist()
        queue, helpers = iter(places), []
        done: list[tuple[int, float, Any]] = []
        for _ in range(min(self._threads, len(places)) - 1):
            assert self._helpers
            helpers.append(self._helpers.submit(self._serve, queue, call, order, done, is_late))
        try:
            errand()
            report.error = self._serve(queue, call, order, done, must_stop)
            while helpers and wait(helpers, _POLL_SECONDS).not_done:
                must_stop()
        except BaseException:
            has_stopped.set()
            raise
        finally:
            for helper in helpers:
                report.error = helper.result() or report.error
        for place, _, reply in done:
            report.replies.add(place, reply if call.is_summed else [reply])
        report.places = np.array([own[0] for own in done], np.int32)
        report.seconds = np.array([own[1] for own in done])
        report.released = {s: self._states.pop(s) for s in order.release if s in self._states}
        return report

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown()
        self._workload, self._shares, self._states, self._kept = None, {}, {}, []

    def _settle_in(self, call: Call, order: Order) -> None:
        if call.workload is not None:
            self._workload, self._shares, self._states = call.workload, {}, {}
            self._kept.append(getattr(call.workload, "keepsake", None))
        if call.owners is not None:
            self._owns = np.append(call.owners == self._number, False)
        self._shares |= order.shares
        self._states |= order.adopt

    def _serve(
        self,
        queue: Iterator[int],
        call: Call,
        order: Order,
        done: list[tuple[int, float, Any]],
        should_stop: Callable[[], bool],
    ) -> Exception | None:
        """Take the next idle shard until none is left."""
        workload, states = self._workload, self._states
        try:
            with stopping_when(should_stop):
                for place in queue:
                    if should_stop():
                        break
                    assert workload
                    shard, start = call.shards[place], self._clock()
                    if shard not in states:
                        states[shard] = workload.create(shard, self._shares.get(shard))
                        self._shares.pop(shard, None)
                    message = order.messages.get(shard, call.message)
                    reply = workload.answer(shard, states[shard], message)
                    done.append((place, self._clock() - start, reply))
        except CutShortError:
            pass
        except (Exception, SystemExit) as error:  # a user's function must not end a worker
            for _ in queue:  # so that the other threads stop too
                pass
            return portable(error)
        return None


def as_index(shards: Sequence[int]) -> Ints:
    if isinstance(shards, range):
        return np.arange(shards.start, shards.stop, shards.step)
    return np.array(shards, int)


def portable(error: BaseException) -> Exception:
    """An error that survives pickling. One that is not ours keeps its traceback as text."""
    if isinstance(error, InputError | SolverError):
        return error
    return SolverError("internal failure\n" + "".join(traceback.format_exception(error)).rstrip())
