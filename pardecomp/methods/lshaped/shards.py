"""The workers' side: ranges of scenarios that answer a trial point or a ray with cuts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pardecomp.errors import naming
from pardecomp.methods.lshaped.layout import Layout, Shard
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.blocks import Block
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Batch, Evaluation, FeasibilityCut, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import evaluate_integers
from pardecomp.recourse.sizing import shelf_room


class Question(NamedTuple):
    state: Floats  # the first-stage columns that the recourse uses
    is_ray: bool = False
    mip_gap: float | None = None  # if the integers count; see `Scenarios.answer`


@dataclass(frozen=True)
class Subproblem:
    """One block, as the workers need it."""

    evaluator: Evaluator
    outcomes: Outcomes
    inputs: Ints  # its places in the state
    basis: Bytes
    shelf_room: int


def subproblems_of(
    blocks: list[Block], path: str, x: Floats, bases: Sequence[Bytes] = ()
) -> tuple[Ints, list[Subproblem]]:
    """The first-stage columns that make up the state, and the blocks with these bases or `x`'s."""
    inputs = np.concatenate([block.stage.inputs for block in blocks])
    state, subproblems = np.flatnonzero(np.bincount(inputs, minlength=len(x))), []
    lps = sum(block.outcomes.count for block in blocks)
    for at, (stage, outcomes) in enumerate((own.stage, own.outcomes) for own in blocks):
        evaluator = Evaluator(stage, outcomes.mean(), path)
        basis = bases[at] if bases else evaluator.first_basis(x[stage.inputs])
        places, room = np.searchsorted(state, stage.inputs), shelf_room(stage, lps)
        subproblems.append(Subproblem(evaluator, outcomes, places, basis, room))
    return state, subproblems


COST, INTERCEPT, UNSETTLED, SLOPES = 0, 1, 2, slice(3, None)
_Key = tuple[int, bytes]  # a feasibility cut's block and slope


@dataclass(frozen=True)
class Sums:
    """What some consecutive shards found, added up by group."""

    first_group: int
    table: Floats  # a row for each group; see the names of its columns above
    blocking: dict[_Key, FeasibilityCut]
    is_unbounded: bool
    tally: Tally

    def __add__(self, later: "Sums") -> "Sums":
        is_shared = later.first_group < self.first_group + len(self.table)
        table = np.concatenate([self.table, later.table[int(is_shared) :]])
        if is_shared:
            table[len(self.table) - 1] += later.table[0]
        blocking = _deepest([*self.blocking.items(), *later.blocking.items()])
        is_unbounded = self.is_unbounded or later.is_unbounded
        return Sums(self.first_group, table, blocking, is_unbounded, self.tally + later.tally)


def _deepest(cuts: list[tuple[_Key, FeasibilityCut]]) -> dict[_Key, FeasibilityCut]:
    """Of those that are parallel."""
    kept: dict[_Key, FeasibilityCut] = {}
    for key, cut in cuts:
        if key not in kept or cut.intercept > kept[key].intercept:
            kept[key] = cut
    return kept


@dataclass(frozen=True)
class Scenarios:
    """`places` tells where each block's slopes go in a cut, which has `width` of them."""

    subproblems: list[Subproblem]
    layout: Layout
    places: list[Ints]
    width: int

    @property
    def shards(self) -> int:
        return self.layout.shards

    def deal(self, team: Team) -> None:
        def share(number: int) -> Outcomes:
            shard = self.layout.shard(number)
            return self.subproblems[shard.block].outcomes.narrowed(*shard.span)

        if any(own.outcomes.are_dealt for own in self.subproblems):
            bare = [replace(own, outcomes=Outcomes(())) for own in self.subproblems]
            team.load(replace(self, subproblems=bare), share)
        else:
            team.load(self)

    def create(self, shard: int, share: Outcomes | None) -> tuple[Shard, Batch]:
        own = self.layout.shard(shard)
        subproblem = self.subproblems[own.block]
        probabilities, values = (share or subproblem.outcomes).take(*own.span)
        starts, room = own.starts - own.starts[0], subproblem.shelf_room
        return own, Batch(probabilities, values, starts, subproblem.basis, shelf_room=room)

    def answer(
        self, shard: int, state: tuple[Shard, Batch], message: Question | None
    ) -> Sums | Bytes:
        """Without a question, it gives its latest basis.

        If the integers count, the intercept is a bound at this state alone, and a slope of 1 marks
        each column that the block uses.
        """
        own, batch = state
        if message is None:
            return batch.start_for(0)
        subproblem, places = self.subproblems[own.block], self.places[own.block]
        solve: Callable[[Batch, Floats], Evaluation]
        solve = subproblem.evaluator.follow if message.is_ray else subproblem.evaluator.evaluate
        if message.mip_gap is not None:
            solve = partial(evaluate_integers, subproblem.evaluator, gap=message.mip_gap)
        with naming(lambda place: f"scenario {own.starts[0] + place + 1}"):
            found = solve(batch, message.state[subproblem.inputs])
        table = np.zeros((batch.groups, SLOPES.start + self.width))
        table[:, COST], table[:, INTERCEPT] = found.objectives, found.intercepts
        table[:, UNSETTLED], table[:, SLOPES][:, places] = ~found.settled, found.slopes
        blocking = []
        for cut in found.feasibility_cuts:
            slope = np.bincount(places, cut.slope, self.width).astype(float)
            placed = FeasibilityCut(int(own.groups[cut.group]), cut.intercept, slope)
            blocking.append(((own.block, cut.slope.tobytes()), placed))
        return Sums(
            int(own.groups[0]), table, _deepest(blocking), bool(found.unbounded), found.tally
        )
