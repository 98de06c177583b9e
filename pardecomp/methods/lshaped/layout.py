"""How the scenarios are cut into shards, cut groups and the batches of partial iterations.

It all follows from the problem and the options, and never from the number of workers.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pardecomp.methods.lshaped.tactics import Tactics, work
from pardecomp.model.arrays import Floats, Ints, even_split
from pardecomp.model.blocks import Block


@dataclass(frozen=True)
class Shard:
    """Consecutive outcomes of one block, in pieces. Each piece adds its cut to one group's."""

    block: int
    starts: Ints  # of the pieces, and the end of the last
    groups: Ints

    @property
    def span(self) -> tuple[int, int]:
        return int(self.starts[0]), int(self.starts[-1])


@dataclass(frozen=True)
class Layout:
    groups: int
    first_pieces: Ints  # of each shard, and the end of the last
    blocks: Ints  # these four are by piece
    starts: Ints
    stops: Ints
    owners: Ints  # the groups

    @property
    def shards(self) -> int:
        return len(self.first_pieces) - 1

    def shard(self, number: int) -> Shard:
        low, high = self.first_pieces[number : number + 2]
        starts = np.append(self.starts[low:high], self.stops[high - 1])
        return Shard(int(self.blocks[low]), starts, self.owners[low:high])

    def batches(self, wanted: int) -> list[range]:
        """Runs of shards that share no group."""
        inner = self.first_pieces[1:-1]
        breaks = 1 + np.flatnonzero(self.owners[inner] != self.owners[inner - 1])
        edges = np.concatenate([[0], breaks, [self.shards]])
        chosen = edges[even_split(len(edges) - 1, min(wanted, len(edges) - 1))]
        return [range(low, high) for low, high in pairwise(chosen.tolist())]


def lay_out(blocks: list[Block], tactics: Tactics) -> Layout:
    """Each block gets shards and groups in proportion to its work, and at least one shard."""
    counts, groups = [block.outcomes.count for block in blocks], tactics.groups
    weights = np.array([work(block) for block in blocks])
    shard_counts = _apportion(tactics.shards, weights, 1, counts)
    piece_counts = _apportion(groups, weights, shard_counts, counts)
    pieces = sum(piece_counts)
    if groups >= sum(shard_counts):
        groups = pieces

    edges = list(map(even_split, counts, piece_counts))
    lengths = map(np.diff, map(even_split, piece_counts, shard_counts))
    return Layout(
        groups,
        first_pieces=np.cumsum(np.concatenate([[0], *lengths])),
        blocks=np.repeat(np.arange(len(blocks)), piece_counts),
        starts=np.concatenate([own[:-1] for own in edges]),
        stops=np.concatenate([own[1:] for own in edges]),
        owners=np.arange(pieces) * groups // pieces,
    )


def _apportion(total: int, weights: Floats, least: int | list[int], most: list[int]) -> list[int]:
    """Share out `total` in proportion to the weights, as nearly as the limits allow."""
    shares = np.zeros(len(weights), np.int64) + least
    while (spare := total - shares.sum()) > 0 and (has_room := shares < most).any():
        cumulative = np.cumsum([0.0, *weights * has_room])
        extra = np.diff(np.rint(cumulative / cumulative[-1] * spare)).astype(np.int64)
        if not extra[has_room].any():
            break
        shares = np.minimum(shares + extra, most)
    return [int(share) for share in shares]
