"""Heartbeats between the master and each rank, as MPI itself waits for ever on a cut link."""

import os
import sys
import threading
from collections import Counter
from typing import Any

import numpy as np

from pardecomp.parallel.launcher import silence_seconds
from pardecomp.parallel.links import Links

_BEATS = 20  # within the longest silence
_GRACE = 10  # further beats, for the main thread to report it


class Pulse:
    """Silence is counted in this process's own beats, so a suspended job raises no alarm."""

    def __init__(self, links: Links, *, is_on: bool) -> None:
        self._links, comm = links, links.duplicate(links.comm)
        self.complaint, self.is_heard = "", False
        self._comm, self._peers = comm, [0] if comm.rank else list(range(1, comm.size))
        self._sent: list[Any] = []
        self._beats, self._received = 0, Counter[int]()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        if is_on and self._peers:
            self._thread.start()

    def close(self) -> None:
        """Every rank calls it, and takes the beats that are still on their way."""
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        beats = self._links.summed(self._beats * (np.arange(self._comm.size) == self._comm.rank))
        for peer in self._peers:
            for _ in range(beats[peer] - self._received[peer]):
                self._comm.recv(source=peer)
        for request in self._sent:
            request.wait()
        self._comm.Free()

    def _beat(self) -> None:
        comm, last = self._comm, dict.fromkeys(self._peers, 0)
        patience = _BEATS * (2 if comm.rank else 1)  # the master speaks first, as it can save
        while not self._stop.wait(silence_seconds() / _BEATS):
            self._beats += 1
            self._sent = [request for request in self._sent if not request.Test()]
            self._sent += [comm.isend(None, peer) for peer in self._peers]
            for peer in self._peers:
                while comm.Iprobe(peer) or comm.Iprobe(peer):  # one may only make progress
                    comm.recv(source=peer)
                    last[peer] = self._beats
                    self._received[peer] += 1
            silent = min(last, key=last.__getitem__)
            if self._beats - last[silent] > patience:
                self.complaint = (
                    f"rank {silent} has been silent for over {silence_seconds()} s: "
                    "its host is down, or the link to it is cut"
                )
            if self._beats - last[silent] > patience + _GRACE and not self.is_heard:
                print(f"error: {self.complaint}", file=sys.stderr, flush=True)
                os._exit(1)
