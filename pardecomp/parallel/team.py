"""Places shards on workers, and offers one operation: ask the shards, and hear them in order."""

import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.model.arrays import Floats
from pardecomp.parallel import balance
from pardecomp.parallel.worker import Order, Report, Worker, Workload

_Outcome = TypeVar("_Outcome")
_SLICES = 240
_SMOOTHING = 0.3  # the weight of a shard's latest time in its expected one


@dataclass(frozen=True)
class Round:
    """The measured times of one question to the shards."""

    seconds: float
    shard_seconds: tuple[float, ...]
    start: float  # on the clock of `time.perf_counter`
    busy: dict[int, float]  # by worker


class Team(ABC):
    """A back end supplies `_exchange`. The rest is the same everywhere."""

    backend: str

    def __init__(self, processes: int, threads: int) -> None:
        self.processes, self.threads = processes, threads
        self.rounds: list[Round] = []
        self.shards_moved = 0
        self.start_seconds = 0.0  # spent waiting for the workers to start
        self.should_stop: Callable[[], bool] = lambda: False
        self.deadline = math.inf  # on the clock of `time.perf_counter`
        self.tell: Callable[[str], None] = lambda _: None
        self._workload: Workload | None = None
        self._owners: list[int] = []
        self._expected: dict[int, float] = {}
        self._orders: dict[int, Order] = defaultdict(Order)  # what the next exchange will carry

    @property
    def shards(self) -> int:
        return len(self._owners)

    def lead(self, job: Callable[[], _Outcome]) -> _Outcome:
        """Run the master's job, then disband. Where workers call this too, they get its outcome."""
        try:
            return job()
        finally:
            self.close()

    def load(self, workload: Workload) -> None:
        """Deal the shards round the workers, so that any run of them is spread evenly."""
        workers = self._workers()
        self._owners = [workers[shard % len(workers)] for shard in range(workload.shards)]
        self._workload, self._expected = workload, {}
        self._orders = defaultdict(Order, {worker: Order(workload) for worker in workers})

    def ask(self, message: Any, shards: Sequence[int] | None = None) -> list[Any]:
        """The replies of some shards, or all, to one message."""
        asked = range(len(self._owners)) if shards is None else shards
        return self.ask_each(dict.fromkeys(asked, message))

    def ask_each(self, messages: Mapping[int, Any]) -> list[Any]:
        """The replies of shards to messages of their own, in the order of the mapping."""
        start = time.perf_counter()
        self._rebalance(list(messages))
        for shard, message in messages.items():
            self._orders[self._owners[shard]].messages[shard] = message
        report = self._carry_out()
        busy: dict[int, float] = defaultdict(float)
        for shard, seconds in report.seconds.items():
            busy[self._owners[shard]] += seconds
        spans = tuple(report.seconds.get(shard, 0.0) for shard in messages)
        self.rounds.append(Round(time.perf_counter() - start, spans, start, busy))
        if len(report.replies) < len(messages):
            raise CutShortError
        for shard, seconds in report.seconds.items():
            expected = self._expected.get(shard, seconds)
            self._expected[shard] = expected + _SMOOTHING * (seconds - expected)
        return [report.replies[shard] for shard in messages]

    @contextmanager
    def unhurried(self) -> Iterator[None]:
        """Within this, no round is cut short, and none counts for the shards' expected times."""
        before = self.should_stop, self.deadline, self._expected
        self.should_stop, self.deadline, self._expected = bool, math.inf, {}
        try:
            yield
        finally:
            self.should_stop, self.deadline, self._expected = before

    def forget_times(self) -> None:
        self.rounds, self.start_seconds = [], 0.0

    def timeline(self, start: float, stop: float) -> Floats | None:
        """The share of each slice of this time for which each worker's threads were busy."""
        if not self.rounds:
            return None
        edges = np.linspace(start, stop, _SLICES + 1)
        starts = np.array([past.start for past in self.rounds])
        rows = []
        for worker in sorted({worker for past in self.rounds for worker in past.busy}):
            spans = np.array(
                [
                    min(past.busy.get(worker, 0.0) / self.threads, past.seconds)
                    for past in self.rounds
                ]
            )
            times, done = np.column_stack([starts, starts + spans]), np.cumsum(spans)
            rows.append(
                np.diff(
                    np.interp(edges, times.ravel(), np.column_stack([done - spans, done]).ravel())
                )
            )
        return np.array(rows) / (edges[1] - edges[0]) if rows else None

    def busy_and_waiting(self) -> tuple[float, float]:
        """The time in rounds, split into an average thread's work and the rest."""
        if not self.rounds:
            return 0.0, 0.0
        work = sum(sum(past.shard_seconds) for past in self.rounds)
        busy = work / (len(self._workers()) * self.threads)
        return busy, self.start_seconds + max(0.0, sum(past.seconds for past in self.rounds) - busy)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _exchange(self, orders: dict[int, Order]) -> list[Report]:
        """Have workers carry out their orders, all at once."""

    def _workers(self) -> Sequence[int]:
        """The workers that own shards."""
        return range(self.processes)

    def _carry_out(self) -> Report:
        whole = Report()
        while self._orders:
            orders, self._orders = self._orders, defaultdict(Order)
            for order in orders.values():
                order.seconds_left = self.deadline - time.perf_counter()
            before = list(self._workers())
            for report in self._exchange(orders):
                if report.error:
                    raise report.error
                whole.replies |= report.replies
                whole.seconds |= report.seconds
                whole.released |= report.released
            if before != list(self._workers()):
                self._replace_lost(before, orders)
        return whole

    def _replace_lost(self, before: list[int], orders: dict[int, Order]) -> None:
        """Lost workers' shards start anew on the others, with the messages that went unanswered."""
        workers = self._workers()
        for newcomer in set(workers) - set(before):
            self._orders[newcomer].workload = self._workload
        orphans = [shard for shard, owner in enumerate(self._owners) if owner not in workers]
        for turn, shard in enumerate(orphans):
            lost, self._owners[shard] = (
                orders.get(self._owners[shard]),
                workers[turn % len(workers)],
            )
            if lost and shard in lost.messages:
                self._orders[self._owners[shard]].messages[shard] = lost.messages[shard]
        self.tell(
            f"A worker was lost; {len(orphans)} shard(s) are rebuilt on {len(workers)} other(s)"
        )

    def _rebalance(self, shards: list[int]) -> None:
        workers = self._workers()
        if len(workers) == 1 or not all(shard in self._expected for shard in shards) or not shards:
            return
        moves = balance.moves({s: self._owners[s] for s in shards}, self._expected, workers)
        if not moves:
            return
        for shard in moves:
            self._orders[self._owners[shard]].release.append(shard)
        for shard, state in self._carry_out().released.items():
            if moves[shard] not in self._workers():
                continue
            self._owners[shard] = moves[shard]
            self._orders[moves[shard]].adopt[shard] = state
            self.shards_moved += 1


class LocalTeam(Team):
    """Threads of the master's own process."""

    backend = "local"

    def __init__(self, threads: int) -> None:
        super().__init__(1, threads)
        self._worker = Worker(threads)

    def close(self) -> None:
        self._worker.close()

    def _exchange(self, orders: dict[int, Order]) -> list[Report]:
        return [self._worker.execute(order, self.should_stop) for order in orders.values()]
