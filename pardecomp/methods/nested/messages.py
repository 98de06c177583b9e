"""What passes between a layer and the one below it, in one process or across the network."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from pardecomp.methods.nested.ledger import Shares
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.spill import Store
from pardecomp.recourse.batch import Records

NO_CUT, OPTIMALITY, FEASIBILITY = range(3)


class Mode(Enum):
    DESCEND = auto()  # go down the subtrees, and learn cuts on the way back
    PEEK = auto()  # solve the nodes with the cuts that they have
    RAY = auto()  # the states are directions: find the subtrees' final slopes along them
    RECORD = auto()  # go down without learning, and bring back every node's solution
    PRICES = auto()  # bring back every node's share of the whole problem's duals
    DUALS = auto()  # a myopic dual pass, with no primal pass before it


class Question(NamedTuple):
    mode: Mode
    nodes: Ints  # ascending
    states: Floats
    tolerance: float  # a cut that is violated by less is not worth having

    @classmethod
    def for_prices(cls, shares: Shares) -> "Question":
        return cls(Mode.PRICES, shares.nodes, np.column_stack(shares[1:]), 0.0)

    @property
    def shares(self) -> Shares:
        return Shares(self.nodes, self.states[:, 0].astype(int), self.states[:, 1])


@dataclass
class Reply:
    """For each node: a cut in its state, and the cost of a feasible policy for its subtree."""

    costs: Floats  # infinite if no such policy was found
    kinds: Bytes
    intercepts: Floats
    slopes: Floats
    solves: Ints  # the numbers that the nodes' ledgers gave them
    has_learned: bool = False  # some node, here or below, gained a cut
    records: list[Records] = field(default_factory=list)  # by stage

    @classmethod
    def join(cls, arriving: Iterable["Reply"]) -> "Reply":
        """Each one's records are put away as it comes, on disk if there are many."""
        replies, stores, widths = [], defaultdict[tuple[int, int], Store](Store), {}
        for reply in arriving:
            replies.append(replace(reply, records=[]))
            for t, records in enumerate(reply.records):
                for at, table in enumerate(records):
                    stores[t, at].append(table)
                    widths[t, at] = table.shape[1:]

        def together(name: str) -> np.ndarray:
            return np.concatenate([getattr(reply, name) for reply in replies])

        def of_stage(t: int) -> Records:
            count = stores[t, 0].size
            return Records(
                *(stores[t, at].whole().reshape(count, *widths[t, at]) for at in range(3))
            )

        return cls(
            together("costs"),
            together("kinds"),
            together("intercepts"),
            together("slopes"),
            together("solves"),
            has_learned=any(reply.has_learned for reply in replies),
            records=[of_stage(t) for t in range(len(widths) // 3)],
        )


class Below(Protocol):
    def ask(self, question: Question) -> Reply: ...
