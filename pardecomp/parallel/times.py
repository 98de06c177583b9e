"""Where the time of a team's rounds went."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Floats, Ints

_SLICES = 240


class Round(NamedTuple):
    """One question to the shards."""

    start: float  # on the clock of `time.perf_counter`
    seconds: float
    path_seconds: float  # on the clock of `Team.path_seconds`
    shard_seconds: Floats
    owners: Ints


@dataclass
class Times:
    threads: int
    workers: int = 1  # that own shards
    rounds: list[Round] = field(default_factory=list)
    start_seconds: float = 0.0  # spent waiting for the workers to start
    errand_seconds: float = 0.0  # of the master's own work, within rounds

    @property
    def widest_round(self) -> int:
        """The most workers that had a shard to answer at one time, or could have had."""
        return max((len(past.owners) for past in self.rounds), default=0)

    def forget(self) -> None:
        self.rounds, self.start_seconds, self.errand_seconds = [], 0.0, 0.0

    def busy_and_waiting(self) -> tuple[float, float]:
        """The time in rounds, split into an average thread's work and the rest."""
        if not self.rounds:
            return 0.0, 0.0
        work = sum(float(past.shard_seconds.sum()) for past in self.rounds)
        busy = work / (self.workers * self.threads)
        rest = sum(past.seconds for past in self.rounds) - busy - self.errand_seconds
        return busy, self.start_seconds + max(0.0, rest)

    def timeline(self, start: float, stop: float) -> Floats | None:
        """The share of each slice of this time for which each worker's threads were busy."""
        if not self.rounds:
            return None
        edges = np.linspace(start, stop, _SLICES + 1)
        width = 1 + max(int(past.owners.max()) for past in self.rounds)
        loads = np.array([np.bincount(own.owners, own.shard_seconds, width) for own in self.rounds])
        starts, lengths = np.array([(past.start, past.seconds) for past in self.rounds]).T
        rows = []
        for own in loads.T[loads.any(axis=0)]:
            spans = np.minimum(own / self.threads, lengths)
            times, done = np.column_stack([starts, starts + spans]), np.cumsum(spans)
            progress = np.column_stack([done - spans, done])
            rows.append(np.diff(np.interp(edges, times.ravel(), progress.ravel())))
        return np.array(rows) / (edges[1] - edges[0]) if rows else None
