"""Tells all ranks to abandon a round: one message to the master, and from there down the tree."""

from typing import Any

import numpy as np

from pardecomp.parallel.links import Links


class Alarm:
    def __init__(self, links: Links) -> None:
        self.round = 0
        self._links, self._comm = links, links.duplicate(links.comm)
        self._abandoned = 0  # the latest such round
        self._requests: list[Any] = []
        self._sent, self._received = np.zeros(links.size, np.int64), 0

    def sound(self) -> None:
        if self._abandoned < self.round and self._links.rank:
            self._tell(0, self.round)
        self._spread(self.round)

    def is_heard(self) -> bool:
        while self._comm.Iprobe():
            self._received += 1
            self._spread(self._comm.recv())
        return self._abandoned >= self.round

    def close(self) -> None:
        """Every rank calls it, and takes the alarms that are still on their way."""
        for _ in range(self._links.summed(self._sent)[self._links.rank] - self._received):
            self._comm.recv()
        for request in self._requests:
            request.wait()
        self._comm.Free()

    def _spread(self, abandoned: int) -> None:
        if abandoned > self._abandoned:
            self._abandoned = abandoned
            for child in self._links.children:
                self._tell(child, abandoned)

    def _tell(self, rank: int, abandoned: int) -> None:
        self._sent[rank] += 1
        self._requests.append(self._comm.isend(abandoned, rank))
