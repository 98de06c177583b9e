"""Python objects over an MPI communicator: as buffers, of any size, and without spinning."""

import io
import math
import os
import pickle
import socket
import struct
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pardecomp.model.arrays import Ints
from pardecomp.parallel.worker import portable

_CHUNK = 2**30  # bytes; before MPI 4, no message may reach twice that
_FIRST_BROADCAST = 4096  # bytes, which hold a length and, mostly, the whole message
_LENGTH, _STAMP = struct.Struct("q"), struct.Struct("d")
_SPIN_SECONDS = 0.02  # before a waiting rank starts to nap, if it has a core of its own
_NAP_SHARE = 0.02  # a waiting rank naps for this share of the time it has waited so far
_LONGEST_NAP = 0.005
_NAP_PER_RIVAL = 5e-4  # each waking evicts a working rank from its core's caches

LATENCY, BANDWIDTH = 5e-6, 5e9
"""The seconds for each hop, and the bytes a second, that the critical path assumes."""


class Links:
    """Each message bears its sender's `path_seconds`, as with Lamport's clocks.

    That clock runs while this thread computes, and not while it waits or lacks a core. A message
    sets it forward to when it would arrive. So it gives the critical path of the run so far.

    What cannot be pickled or unpickled arrives as that error, so that nobody is left waiting.
    """

    def __init__(self, world: Any, status: Any, threads: int) -> None:
        self.rank, self.size, self._status = world.rank, world.size, status
        self.while_waiting: Callable[[], object] = bool
        self._offset = -time.thread_time()
        self._spin_seconds, self._shortest_nap = 0.0, _NAP_PER_RIVAL
        self.comm = self.duplicate(world)
        hosts = np.zeros(self.size, np.int64)
        hosts[self.rank] = host = zlib.crc32(socket.gethostname().encode())
        rivals = threads * int((self.summed(hosts) == host).sum()) / (os.cpu_count() or 1)
        self.is_crowded = rivals > 1
        self._shortest_nap = _NAP_PER_RIVAL * max(0.0, rivals - 1)
        if not self.is_crowded:
            self._spin_seconds = _SPIN_SECONDS

    @property
    def parent(self) -> int:
        """In the spanning tree of the hypercube, whose every subtree is a run of ranks."""
        return int(self.rank & (self.rank - 1))

    @property
    def children(self) -> list[int]:
        reach = self.rank & -self.rank or self.size
        steps = (1 << bit for bit in range((reach - 1).bit_length()))
        return [self.rank + step for step in steps if self.rank + step < self.size]

    def path_seconds(self) -> float:
        return time.thread_time() + self._offset

    def duplicate(self, comm: Any) -> Any:
        copy, request = comm.Idup()
        self.wait(request.Test)
        return copy

    def summed(self, counts: Ints) -> Ints:
        """Over all ranks."""
        sums = np.zeros_like(counts)
        self.wait(self.comm.Iallreduce(counts, sums).Test)
        return sums

    def broadcast(self, message: Any = None) -> Any:
        """From rank 0."""
        head, room = memoryview(bytearray(_FIRST_BROADCAST)), _FIRST_BROADCAST - _LENGTH.size
        if not self.rank:
            body = self._packed(message)
            _LENGTH.pack_into(head, 0, len(body))
            head[_LENGTH.size :][: len(body)] = body[:room]
        self.wait(self.comm.Ibcast(head).Test)
        if self.rank:
            body = memoryview(bytearray(_LENGTH.unpack_from(head)[0]))
            body[:room] = head[_LENGTH.size :][: len(body)]
        for start in range(room, len(body), _CHUNK):
            self.wait(self.comm.Ibcast(body[start : start + _CHUNK]).Test)
        hops = math.ceil(math.log2(self.size)) * (1 + (len(body) > room))
        return self._unpacked(body, hops) if self.rank else message

    def send(self, message: Any, rank: int) -> None:
        """A chunk's tag tells how many more follow."""
        body = self._packed(message)
        starts = range(0, len(body), _CHUNK)
        for left, start in zip(reversed(range(len(starts))), starts, strict=True):
            self.wait(self.comm.Isend(body[start : start + _CHUNK], rank, left).Test)
        self._offset += len(body) / BANDWIDTH

    def receive(self, rank: int) -> Any:
        chunks, status, left = [], self._status, 1
        while left:
            self.wait(lambda: self.comm.Iprobe(rank, status=status))
            left = status.Get_tag()
            chunks.append(bytearray(status.Get_count()))
            self.wait(self.comm.Irecv(chunks[-1], rank, left).Test)
        return self._unpacked(memoryview(b"".join(chunks) if chunks[1:] else chunks[0]), 1)

    def wait(self, is_done: Callable[[], object]) -> None:
        """A blocking call would spin, and take the core from a working rank."""
        if is_done():
            return
        start, path = time.perf_counter(), self.path_seconds()
        while not (is_done() or is_done()):  # one call may only make progress
            if (waited := time.perf_counter() - start) > self._spin_seconds:
                self.while_waiting()
                time.sleep(max(min(_NAP_SHARE * waited, _LONGEST_NAP), self._shortest_nap))
        self._offset = path - time.thread_time()

    def _packed(self, message: Any) -> memoryview:
        buffer = io.BytesIO()
        try:
            pickle.dump(message, buffer, pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            return self._packed(portable(error))
        buffer.write(_STAMP.pack(self.path_seconds()))
        return buffer.getbuffer()

    def _unpacked(self, body: memoryview, hops: int) -> Any:
        (sent,) = _STAMP.unpack(body[-_STAMP.size :])
        arrival = sent + hops * (LATENCY + len(body) / BANDWIDTH)
        self._offset += max(0.0, arrival - self.path_seconds())
        try:
            return pickle.loads(body)
        except Exception as error:
            return portable(error)
