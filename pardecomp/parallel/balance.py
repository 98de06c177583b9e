"""Which worker owns which shard, at first and once times are known. It never changes a result."""

import pickle
from collections.abc import Iterable, Sequence

import numpy as np

from pardecomp.model.arrays import Floats, Ints, even_split

_MOST_LAPS, _SHORTEST_LAP = 4, 8
_LEAST_GAIN = 0.04  # of the round's length
_LEAST_SECONDS = 0.005  # a move costs a round of messages
_MOST_MOVES, _MOST_BYTES = 32, 8 * 2**20  # at a time; they pass through the master


def laps(shards: int) -> int:
    """Into how many equal runs the shards fall, each of which keeps all workers busy."""
    return max(1, min(_MOST_LAPS, shards // _SHORTEST_LAP))


def deal(shards: int, workers: Sequence[int]) -> Ints:
    """Each worker gets consecutive shards in every lap, so that it can add their replies up.

    Any two workloads that cut the same scenarios in order thus give a worker much the same ones.
    """
    count = laps(shards) if shards % (_MOST_LAPS * len(workers)) else _MOST_LAPS
    lengths, places = np.diff(even_split(shards, count)), np.arange(shards) % len(workers)
    if lengths.min() > len(workers):
        places = np.concatenate([np.arange(n) * len(workers) // n for n in lengths])
    return np.array(workers, np.int32)[places]


def moves(
    owners: Ints, seconds: Floats, workers: Sequence[int], extra: float = 0.0
) -> dict[int, int]:
    """New owners for some of a round's shards, by place, if that would shorten it by enough.

    The first worker has `extra` seconds of other work.
    """
    if len(owners) <= len(workers) and np.bincount(owners).max() == 1:
        return {}
    able = np.array(workers)
    loads = np.bincount(owners, seconds, able.max() + 1)[able]
    loads[0] += extra
    longest, moved = loads.max(), dict[int, int]()
    wanted = max(_LEAST_GAIN * longest, _LEAST_SECONDS)
    while len(moved) < _MOST_MOVES and longest - loads.mean() > wanted:
        slow, idle = int(loads.argmax()), int(loads.argmin())
        lead = loads[slow] - loads[idle]
        held = [at for at in np.flatnonzero(owners == able[slow]).tolist() if at not in moved]
        place = min(held, key=lambda at: abs(seconds[at] - lead / 2), default=None)
        if place is None or not 0 < seconds[place] < lead:
            break
        loads[slow] -= seconds[place]
        loads[idle] += seconds[place]
        moved[place] = workers[idle]
    return moved if longest - loads.max() > wanted else {}


def affordable(states: Iterable[object]) -> int:
    """How many shards like these may move at a time."""

    def size(state: object) -> int:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(state, 5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(own).nbytes for own in arrays)

    return max(1, _MOST_BYTES // max(map(size, states), default=_MOST_BYTES))
