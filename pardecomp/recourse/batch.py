"""A batch of nodes that share a stage's LP, and what evaluating it yields."""

import operator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pardecomp.model.arrays import Bools, Bytes, Floats, Ints
from pardecomp.recourse.kernel.shelf import Shelf
from pardecomp.recourse.native.interface import Packed


@dataclass
class Tally:
    """How many LPs each path settled, and the work that took."""

    sifted: int = 0
    bunched: int = 0
    trickled: int = 0
    highs: int = 0
    pivots: int = 0
    retries: int = 0

    @property
    def solved(self) -> int:
        return self.sifted + self.bunched + self.trickled + self.highs

    def add(self, other: "Tally") -> None:
        vars(self).update(vars(self + other))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, vars(self).values(), vars(other).values()))


@dataclass
class Habits:
    """What has worked for a batch so far. It is all counted work, so runs repeat exactly."""

    work_from_others: float = 0.0  # per LP, when starting from the neighbour's or the home basis
    trials: Ints = field(default_factory=lambda: np.zeros(4, np.int64))  # see `kernel.sweep`
    work_from_own: float = 0.0  # per LP, when starting from the node's own last basis
    pool_failures: int = 0
    pool_rest: int = 0  # evaluations until bunching is tried again


@dataclass
class Batch:
    """Nodes in consecutive groups, each of which yields one cut. All of it is plain arrays.

    Node `k` has outcome `k % len(probabilities)`, so siblings under many parents share one table.
    """

    probabilities: Floats
    values: Floats  # outcomes by the stage's entries
    group_starts: Ints
    last_basis: Bytes
    home_basis: Bytes = field(init=False)  # the one that the batch was given
    bases: Bytes = field(init=False)  # nodes by variables
    has_basis: Bytes = field(init=False)
    slot_hints: Bytes = field(init=False)
    continues: Bytes | None = None  # see `kernel.sweep.Nodes`; made when sifting first needs it
    habits: Habits = field(default_factory=Habits)
    shelf_room: int = 0  # see `kernel.shelf`; with one, the values must never change
    shelf: Shelf | None = field(init=False, default=None)  # made when the kernel first needs it
    packed: Packed | None = field(init=False, default=None)  # it points into the arrays above

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"packed": None}

    def __post_init__(self) -> None:
        self.values = np.ascontiguousarray(self.values)
        self.group_starts = self.group_starts.astype(np.int64)
        self.home_basis, self.last_basis = self.last_basis.copy(), self.last_basis.copy()
        self.bases = np.zeros((self.nodes, len(self.last_basis)), np.int8)
        self.has_basis = np.zeros(self.nodes, np.int8)
        self.slot_hints = np.zeros(self.nodes, np.int8)

    @property
    def nodes(self) -> int:
        return int(self.group_starts[-1])

    @property
    def groups(self) -> int:
        return len(self.group_starts) - 1

    def outcome(self, node: int) -> int:
        return node % len(self.probabilities)

    def outcomes_of(self, group: int) -> Ints:
        return np.arange(*self.group_starts[group : group + 2]) % len(self.probabilities)

    def start_for(self, node: int) -> Bytes:
        basis: Bytes = self.bases[node] if self.has_basis[node] else self.last_basis
        return basis

    def remember(self, node: int, basis: Bytes) -> None:
        self.bases[node] = self.last_basis[:] = basis
        self.has_basis[node] = 1


class FeasibilityCut(NamedTuple):
    """Every state that leaves a node feasible has `intercept + slope @ state <= 0`."""

    group: int
    intercept: float
    slope: Floats
    ray: Floats | None = None  # the multipliers of the rows in conflict; None if bounds cross


class Records(NamedTuple):
    """Each node's solution, a node to a row."""

    objectives: Floats
    values: Floats
    duals: Floats


@dataclass
class Evaluation:
    """For each settled group: its probability-weighted cost, and a cut that touches it there."""

    objectives: Floats
    slopes: Floats
    intercepts: Floats
    settled: Bools  # every node of the group has an optimum
    feasibility_cuts: list[FeasibilityCut] = field(default_factory=list)
    unbounded: list[int] = field(default_factory=list)  # groups with a feasible, unbounded node
    records: Records | None = None
    tally: Tally = field(default_factory=Tally)

    @classmethod
    def empty(cls, groups: int, inputs: int) -> "Evaluation":
        return cls(
            np.zeros(groups), np.zeros((groups, inputs)), np.zeros(groups), np.ones(groups, bool)
        )
