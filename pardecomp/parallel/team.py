"""Places shards on workers, and offers one operation: ask the shards, and hear them in order."""

import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.model.arrays import Ints
from pardecomp.parallel import balance
from pardecomp.parallel.sums import Sum
from pardecomp.parallel.times import Round, Times
from pardecomp.parallel.worker import NO_SHARD, Call, Order, Report, Worker, Workload, as_index

_Outcome = TypeVar("_Outcome")
_SMOOTHING = 0.3  # the weight of a shard's latest time in its expected one

Shares = Callable[[int], Any]
"""What one shard needs and the others do not."""


class Team(ABC):
    """A back end supplies `_exchange`. The rest is the same everywhere."""

    backend: str

    def __init__(self, processes: int, threads: int) -> None:
        self.processes, self.threads = processes, threads
        self.times = Times(threads)
        self.shards_moved = 0
        self.should_stop: Callable[[], bool] = lambda: False
        self.deadline = math.inf  # on the clock of `time.perf_counter`
        self.tell: Callable[[str], None] = lambda _: None
        self._workload: Workload | None = None
        self.loads = self.losses = 0  # how many workloads there have been, and losses of workers
        self._shares: Shares | None = None
        self._owners: Ints = np.zeros(0, np.int32)
        self._expected = np.zeros(0)  # each shard's seconds; NaN until it has answered
        self._most_moves = 1  # until a move has shown how large the shards are
        self._news, self._orders = Call(), defaultdict[int, Order](Order)  # for the next exchange
        self._errand: Callable[[], object] | None = None
        self._errand_seconds = 0.0  # the last one's

    def lead(self, job: Callable[[], _Outcome], warm_up: Callable[[], object] = bool) -> _Outcome:
        """Run the master's job, then disband.

        Where workers call this too, they `warm_up` until they are needed, and get the outcome.
        """
        try:
            return job()
        finally:
            self.close()

    def load(self, workload: Workload, shares: Shares | None = None) -> None:
        self._owners = balance.deal(workload.shards, self._workers())
        self._workload, self._shares, self._most_moves = workload, shares, 1
        self._expected, self.loads = np.full(workload.shards, np.nan), self.loads + 1
        self._news, self._orders = Call(workload, self._owners), defaultdict(Order)
        self._hand_out(range(workload.shards))
        self.times.workers = len(self._workers())

    def one_shard_each(self) -> list[int]:
        """Each worker's first."""
        return sorted(np.unique(self._owners, return_index=True)[1].tolist())

    def ask(self, message: Any, shards: Sequence[int] | None = None) -> list[Any]:
        """The replies of some shards, or all, to one message."""
        asked = range(len(self._owners)) if shards is None else shards
        return self._round(Call(shards=asked, message=message), {}) if asked else []

    def ask_each(self, messages: Mapping[int, Any]) -> list[Any]:
        """The replies of shards to messages of their own, in the order of the mapping."""
        return self._round(Call(shards=list(messages)), messages) if messages else []

    def total(self, message: Any, shards: Sequence[int]) -> Any:
        """The sum of the replies, by their own `+`. The workers do the adding."""
        return self._round(Call(shards=shards, message=message, is_summed=True), {})

    @contextmanager
    def meanwhile(self, errand: Callable[[], object]) -> Iterator[None]:
        """Within this, the master runs an errand once the workers have their next question."""
        self._errand = errand
        try:
            yield
            self._run_errand()
        finally:
            self._errand = None

    @contextmanager
    def unhurried(self) -> Iterator[None]:
        """Within this, no round is cut short, and none counts for the shards' expected times."""
        before = self.should_stop, self.deadline, self._expected
        self.should_stop, self.deadline = bool, math.inf
        self._expected = np.full(len(self._owners), np.nan)
        try:
            yield
        finally:
            self.should_stop, self.deadline, self._expected = before

    def forget_times(self) -> None:
        self.times.forget()
        self._expected[:] = np.nan

    def path_seconds(self) -> float:
        """A clock that would hold if each process had a core of its own, where that is known."""
        return time.perf_counter()

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _exchange(self, call: Call, orders: dict[int, Order]) -> Report:
        """Have all workers act on the call and on their own orders. One that is lost leaves."""

    def _run_errand(self) -> None:
        if errand := self._errand:
            self._errand, start = None, time.thread_time()
            errand()
            self._errand_seconds = time.thread_time() - start
            self.times.errand_seconds += self._errand_seconds

    def _workers(self) -> Sequence[int]:
        """The workers that own shards."""
        return range(self.processes)

    def _hand_out(self, shards: Sequence[int]) -> None:
        for shard in shards if self._shares else ():
            assert self._shares
            self._orders[int(self._owners[shard])].shares[shard] = self._shares(shard)

    def _round(self, call: Call, messages: Mapping[int, Any]) -> Any:
        start, path, asked = time.perf_counter(), self.path_seconds(), as_index(call.shards)
        if self.should_stop():
            raise CutShortError  # what the workers have yet to be told keeps for a later round
        self._rebalance(asked)
        report = self._carry_out(call, messages)
        seconds = np.zeros(len(asked))
        seconds[report.places] = report.seconds
        spans = time.perf_counter() - start, self.path_seconds() - path
        self.times.rounds.append(Round(start, *spans, seconds, self._owners[asked]))
        if not report.replies.is_complete:
            raise CutShortError
        expected = np.where(np.isnan(self._expected[asked]), seconds, self._expected[asked])
        self._expected[asked] = expected + _SMOOTHING * (seconds - expected)
        return report.replies.total

    def _carry_out(self, call: Call, messages: Mapping[int, Any]) -> Report:
        """Lost workers' shards start anew on the others, and are asked again."""
        whole = Report(Sum(len(call.shards)))
        while True:
            for shard in call.shards if messages else ():
                if shard != NO_SHARD:
                    self._orders[int(self._owners[shard])].messages[shard] = messages[shard]
            news, orders, before = self._news, self._orders, self._workers()
            self._news, self._orders = Call(), defaultdict(Order)
            call.workload, call.owners = news.workload, news.owners
            call.seconds_left = self.deadline - time.perf_counter()
            whole.absorb(self._exchange(call, orders))
            if has_losses := before != self._workers():
                self._replace_lost(before)
            if whole.error:
                raise whole.error
            if not has_losses:
                return whole
            unanswered = as_index(call.shards)
            unanswered[whole.places] = NO_SHARD
            call = replace(call, shards=unanswered.tolist())

    def _replace_lost(self, before: Sequence[int]) -> None:
        workers, self.losses = self._workers(), self.losses + 1
        orphans = np.flatnonzero(~np.isin(self._owners, workers))
        self._owners[orphans] = np.resize(workers, len(orphans))
        are_all_new = not set(workers) & set(before)
        self._news = Call(self._workload if are_all_new else None, self._owners)
        self._hand_out(orphans.tolist())
        self.tell(
            f"A worker was lost; {len(orphans)} shard(s) are rebuilt on {len(workers)} other(s)"
        )

    def _masters_load(self) -> float:
        """What the first worker has to do in this round besides its shards."""
        return 0.0

    def _rebalance(self, asked: Ints) -> None:
        workers, expected = self._workers(), self._expected[asked]
        if len(workers) == 1 or np.isnan(expected).any():
            return
        found = balance.moves(self._owners[asked], expected, workers, self._masters_load())
        first = islice(found.items(), self._most_moves)
        if not (moves := {int(asked[place]): worker for place, worker in first}):
            return
        for shard in moves:
            self._orders[int(self._owners[shard])].release.append(shard)
        released = self._carry_out(Call(), {}).released
        self._most_moves = balance.affordable(released.values())
        for shard, state in released.items():
            if moves[shard] in self._workers():
                self._owners[shard] = moves[shard]
                self.shards_moved += 1
            self._orders[int(self._owners[shard])].adopt[shard] = state
        self._news.owners = self._owners


class LocalTeam(Team):
    """Threads of the master's own process."""

    backend = "local"

    def __init__(self, threads: int) -> None:
        super().__init__(1, threads)
        self._worker = Worker(0, threads)

    def close(self) -> None:
        self._worker.close()

    def _exchange(self, call: Call, orders: dict[int, Order]) -> Report:
        order = orders.get(0, Order())
        return self._worker.execute(call, order, self.should_stop, self._run_errand)
