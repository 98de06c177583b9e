"""What a layer remembers of its nodes, in memory or in a memory-mapped file (Patterson 4.6)."""

import tempfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardecomp.errors import InputError
from pardecomp.lp.basis import slack_basis
from pardecomp.methods.nested.cuts import CutRows
from pardecomp.methods.nested.ledger import Ledger
from pardecomp.methods.nested.tiers import Tier
from pardecomp.model.arrays import Arrays, Bools, Bytes, Floats, Ints, nest, unnest
from pardecomp.model.uncertainty.generated import is_generated
from pardecomp.recourse.batch import Habits

UNSOLVED, SOLVED, INFEASIBLE, UNBOUNDED = range(4)
_KEPT_VALUES = 64_000_000  # of one tier, over all workers

Solutions = NDArray[Any]
"""A structured array of `solution_type`, a node to a row."""


def solution_type(tier: Tier) -> np.dtype[Any]:
    inputs, program = len(tier.stage.inputs), tier.stage.program
    return np.dtype(
        [
            ("state", float, (inputs,)),
            ("outputs", float, (len(tier.outputs),)),
            ("thetas", float, (tier.thetas,)),
            ("own_cost", float),
            ("intercept", float),  # of its optimality cut, or feasibility cut, in the state
            ("slopes", float, (inputs,)),
            ("solve", np.int32),  # its number in the ledger
            ("verdict", np.int8),
            ("is_complete", bool),  # every theta had a cut, so the objective is a lower bound
            ("has_basis", np.int8),
            ("basis", np.int8, (program.columns + tier.thetas + program.rows,)),
        ],
        align=True,
    )


@dataclass
class Memory:
    """For consecutive nodes of a tier. A node that is never visited takes up no real memory."""

    first: int
    solutions: Solutions
    cuts: CutRows
    cut_statuses: Bytes  # the rest of each node's basis: the slacks of its cut rows
    last_basis: Bytes
    ledger: Ledger | None
    values: Floats | None  # the nodes' rows of a dealt table, or of a generated one if they fit
    habits: Habits = field(default_factory=Habits)


def take(solutions: Solutions, places: Ints | Bools) -> Solutions:
    """As bytes. Numpy would copy field by field, and hold the interpreter's lock meanwhile."""
    places = np.flatnonzero(places) if places.dtype == bool else places
    taken: Solutions = _bytes(solutions).take(places, axis=0).view(solutions.dtype)[:, 0]
    return taken


def put(solutions: Solutions, places: Ints | Bools, new: Solutions) -> None:
    _bytes(solutions)[places] = _bytes(new)


def _bytes(solutions: Solutions) -> NDArray[np.uint8]:
    return solutions.view(np.uint8).reshape(len(solutions), solutions.itemsize)


def spans_of(tiers: list[Tier], nodes: range) -> list[Ints]:
    """Where some nodes of the first tier, and their descendants in each other, start and stop."""
    spans: list[Ints] = [np.array([nodes.start, nodes.stop])]
    for tier in tiers[:-1]:
        spans.append(tier.first_children(spans[-1]))
    return spans


def new_memories(
    tiers: list[Tier], nodes: range, folder: str | None, dealt: dict[int, Floats] | None = None
) -> list[Memory]:
    """For some nodes of the first tier and their descendants. With a folder, in a file there.

    `dealt` has tables by depth, in place of those that the tiers came without.
    """
    spans = spans_of(tiers, nodes)
    counts = [int(stop - start) for start, stop in spans]
    ends = np.cumsum([n * solution_type(t).itemsize for n, t in zip(counts, tiers, strict=True)])
    buffers = np.split(_buffer(int(ends[-1]), folder), ends[:-1])
    memories = [
        Memory(
            first=int(span[0]),
            solutions=buffer.view(solution_type(tier)),
            cuts=CutRows(1 if tier.shares_cuts or not tier.thetas else count, tier),
            cut_statuses=np.zeros((count, 0), np.int8),
            last_basis=slack_basis(len(tier.stage.rows), len(tier.stage.columns) + tier.thetas),
            ledger=Ledger() if tier.keeps_duals else None,
            values=None if folder else _generated_values(tier, np.arange(*span)),
        )
        for tier, span, count, buffer in zip(tiers, spans, counts, buffers, strict=True)
    ]
    for depth, table in (dealt or {}).items():
        memories[depth].values = table[np.arange(*spans[depth])]
    return memories


def _generated_values(tier: Tier, nodes: Ints) -> Floats | None:
    if is_generated(tier.values) and tier.size * len(tier.stage.entries) <= _KEPT_VALUES:
        return tier.values[tier.outcomes(nodes)] if len(nodes) else None
    return None


def _buffer(size: int, folder: str | None) -> NDArray[np.uint8]:
    """Zeros. The file has no name, so it vanishes with the process, however that ends."""
    if folder is None:
        return np.zeros(size, np.uint8)
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            return np.asarray(np.memmap(file, np.uint8, "w+", shape=size))
    except OSError as error:
        raise InputError(f"{folder}: cannot hold node data: {error.strerror}") from None


def pack_cuts(memories: list[Memory]) -> Arrays:
    return nest({str(depth): memory.cuts.pack() for depth, memory in enumerate(memories)})


def restore_cuts(memories: list[Memory], saved: Arrays) -> None:
    for depth, own in unnest(saved).items():
        memories[int(depth)].cuts.restore(own)
