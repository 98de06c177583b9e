"""Samples that any process can draw any part of.

Every number is a hash of the seed, its stream and its place. A sample therefore depends on the seed
alone: not on the shards, the workers or the version of numpy.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pardecomp.errors import InputError
from pardecomp.model.arrays import Floats, Ints

_Words = NDArray[np.uint64]
_ONE = np.uint64(1)
_SOBOL_BITS, _SOBOL_DIMENSIONS = 30, 21_201
_FEISTEL_ROUNDS = 6
_BELOW_ONE = 1 - 2.0**-53

IN_ORDER = "in order"
"""A sampler for a single stream: one draw from each of `size` equal intervals, ascending."""

# Methods number their replications from 0, and a decision is flattered by those. These are fresh.
FOR_EVALUATION, FOR_REPORTS = 2**32, 2**33


@dataclass(frozen=True)
class Sample:
    """`size` equally weighted draws. Samples of different `replication` are independent."""

    size: int
    seed: int
    sampler: str = "monte-carlo"
    replication: int = 0

    def uniforms(self, streams: list[int], start: int, stop: int) -> Floats:
        """Draws `start` to `stop` of each stream, strictly inside (0, 1), a stream to a row."""
        keys = self._keys(streams)
        places = np.arange(start, stop, dtype=np.uint64)
        if self.sampler == "antithetic":
            pairs = _unit(_splitmix(keys, places >> _ONE))
            return np.where(places & _ONE, 1 - pairs, pairs)
        within = _unit(_splitmix(keys, places))
        if self.sampler == IN_ORDER:
            cells, count = places, self.size
        elif self.sampler == "latin-hypercube":
            cells, count = _shuffled(~keys, places, self.size), self.size
        elif self.sampler == "sobol":
            bits = max(1, (self.size - 1).bit_length())
            cells, count = _scrambled(~keys, _sobol(streams, start, stop, bits), bits), 2**bits
        else:
            return within
        points: Floats = np.minimum((cells + within) / count, _BELOW_ONE)
        return points

    def independent(self, stream: int, places: Ints) -> Floats:
        """Monte Carlo draws from any places of one stream."""
        return _unit(_splitmix(self._keys([stream])[0], places.astype(np.uint64)))

    def _keys(self, streams: list[int]) -> _Words:
        seed, replication = (np.array([own], np.uint64) for own in (self.seed, self.replication))
        return _splitmix(_splitmix(seed, replication), np.array(streams, np.uint64))[:, None]


def _splitmix(key: _Words, counter: _Words) -> _Words:
    """Output `counter` of the SplitMix64 generator (Steele, Lea and Flood) started at `key`."""
    word = key + (counter + _ONE) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def _unit(words: _Words) -> Floats:
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def _shuffled(keys: _Words, places: _Words, size: int) -> _Words:
    """Where a random permutation of `range(size)`, one for each key, takes these places.

    A Feistel network permutes a range of up to four times the size, and is applied again to what
    lands outside. A random rotation then makes every place exactly uniform.
    """
    half = np.uint64(max(1, ((size - 1).bit_length() + 1) // 2))
    mask = (_ONE << half) - _ONE
    all_keys, cells = (array.flatten() for array in np.broadcast_arrays(keys, places))
    pending = np.arange(len(cells))
    while len(pending):
        left, right, own = cells[pending] >> half, cells[pending] & mask, all_keys[pending]
        for turn in range(_FEISTEL_ROUNDS):
            left, right = right, left ^ (_splitmix(own, right + np.uint64(turn << 32)) & mask)
        cells[pending] = (left << half) | right
        pending = pending[cells[pending] >= size]
    rotations = _splitmix(keys, keys) % np.uint64(size)
    shuffled: _Words = (cells.reshape(len(keys), len(places)) + rotations) % np.uint64(size)
    return shuffled


def _sobol(streams: list[int], start: int, stop: int, bits: int) -> _Words:
    """The leading bits of points of Sobol's sequence, which has a dimension for each stream."""
    from scipy.stats import qmc

    if max(streams, default=0) >= _SOBOL_DIMENSIONS or bits > _SOBOL_BITS:
        raise InputError("this sample is too large for --sampler sobol; use latin-hypercube")
    sequence = qmc.Sobol(max(streams, default=0) + 1, scramble=False, bits=_SOBOL_BITS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a shard's part is not a power of two
        points = (sequence.fast_forward(start) if start else sequence).random(stop - start)
    cells: _Words = (points.T[streams] * 2**bits).astype(np.uint64)
    return cells


def _scrambled(keys: _Words, cells: _Words, bits: int) -> _Words:
    """Owen's scrambling: each bit is flipped by a coin that depends on the bits before it."""
    flips, marked = np.zeros_like(cells), cells | np.uint64(1 << bits)
    for bit in map(np.uint64, range(bits)):
        flips |= (_splitmix(keys, marked >> (bit + _ONE)) & _ONE) << bit
    return cells ^ flips


def mahalanobis_measures(
    spread: float, shift: float, rank: float, size: int
) -> dict[str, dict[str, float]]:
    """Three mean squared distances, beside their expectations under Monte Carlo (Patterson 5.6.4).

    `spread` is from a draw to the true mean, and `shift` from the sample's mean to the true one.
    """
    return {
        "draw_to_mean": {"value": spread, "expected": rank},
        "average_to_mean": {"value": shift, "expected": rank / size},
        "draw_to_average": {"value": spread - shift, "expected": rank * (size - 1) / size},
    }
