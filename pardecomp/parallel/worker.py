"""One process's share of the work: the states of its shards, and the threads that serve them."""

import math
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Protocol

from pardecomp.errors import CutShortError, InputError, SolverError
from pardecomp.lp.stopping import stopping_when

_POLL_SECONDS = 0.1


class Workload(Protocol):
    """A compact description of all shards, which every process receives.

    A shard's reply may depend on its own state and on the message, and on nothing else. That is
    what makes a run identical on any number of workers and threads.
    """

    @property
    def shards(self) -> int: ...

    def create(self, shard: int) -> Any:
        """The shard's first state. It must be picklable, so that it can move."""

    def answer(self, shard: int, state: Any, message: Any) -> Any: ...


@dataclass
class Order:
    """One round's instructions for one worker, carried out in the order of the fields."""

    workload: Workload | None = None  # replaces the current one, and all states
    adopt: dict[int, Any] = field(default_factory=dict)
    messages: dict[int, Any] = field(default_factory=dict)  # by shard; often all the same object
    release: list[int] = field(default_factory=list)
    seconds_left: float = math.inf


@dataclass
class Report:
    """If a round is cut short, some replies are missing."""

    replies: dict[int, Any] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)
    released: dict[int, Any] = field(default_factory=dict)
    error: Exception | None = None


class Worker:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._helpers = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._workload: Workload | None = None
        self._states: dict[int, Any] = {}

    def execute(self, order: Order, should_stop: Callable[[], bool] = bool) -> Report:
        """Never raises: a failure goes into the report. Only this thread calls `should_stop`."""
        if order.workload is not None:
            self._workload, self._states = order.workload, {}
        self._states |= order.adopt
        report = Report()
        deadline = time.perf_counter() + order.seconds_left

        has_stopped = threading.Event()

        def is_late() -> bool:
            return has_stopped.is_set() or time.perf_counter() > deadline

        def must_stop() -> bool:
            if is_late() or should_stop():
                has_stopped.set()
            return has_stopped.is_set()

        queue = iter(list(order.messages.items()))
        helpers = []
        if self._helpers:
            wanted = min(self._threads, len(order.messages)) - 1
            helpers = [
                self._helpers.submit(self._serve, queue, report, is_late) for _ in range(wanted)
            ]
        try:
            self._serve(queue, report, must_stop)
            while helpers and wait(helpers, _POLL_SECONDS).not_done:
                must_stop()
        except BaseException:
            has_stopped.set()
            raise
        finally:
            for helper in helpers:
                helper.result()
        report.released = {s: self._states.pop(s) for s in order.release if s in self._states}
        return report

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown()
        self._workload, self._states = None, {}

    def _serve(
        self, queue: Iterator[tuple[int, Any]], report: Report, should_stop: Callable[[], bool]
    ) -> None:
        """Take the next idle shard until none is left."""
        for shard, message in queue:
            if should_stop():
                return
            assert self._workload
            start = time.perf_counter()
            try:
                with stopping_when(should_stop):
                    if shard not in self._states:
                        self._states[shard] = self._workload.create(shard)
                    reply = self._workload.answer(shard, self._states[shard], message)
                report.replies[shard] = reply
                report.seconds[shard] = time.perf_counter() - start
            except CutShortError:
                return
            except Exception as error:
                report.error = portable(error)
                _drain(queue)


def _drain(queue: Iterator[Any]) -> None:
    for _ in queue:
        pass


def portable(error: BaseException) -> Exception:
    """An error that survives pickling. One that is not ours keeps its traceback as text."""
    if isinstance(error, InputError | SolverError):
        return error
    return SolverError("internal failure\n" + "".join(traceback.format_exception(error)).rstrip())
