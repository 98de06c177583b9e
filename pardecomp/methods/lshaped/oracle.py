"""The master's side: asks the shards about a point or a ray, and makes cuts of the sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.lshaped.layout import lay_out
from pardecomp.methods.lshaped.shards import (
    COST,
    INTERCEPT,
    SLOPES,
    UNSETTLED,
    Question,
    Scenarios,
    Sums,
    subproblems_of,
)
from pardecomp.methods.lshaped.tactics import Tactics
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.blocks import Block


@dataclass(frozen=True)
class Findings:
    """What one batch of shards found. `costs` goes with the first cuts, those for optimality."""

    cuts: Cuts
    groups: Ints
    costs: Floats
    is_infeasible: bool
    is_unbounded: bool


class ScenarioOracle:
    """Blocks' inputs are taken to be first-stage positions. `x` is a point to find bases at."""

    def __init__(
        self,
        blocks: list[Block],
        tactics: Tactics,
        x: Floats,
        run: Run,
        bases: Sequence[Bytes] = (),
    ) -> None:
        self._layout = layout = lay_out(blocks, tactics)
        self.groups, self._run = layout.groups, run
        self._batches, self._next_batch = layout.batches(tactics.batches), 0
        self.known: dict[object, tuple[float, Findings]] | None = None  # if states may come again
        inputs = [block.stage.inputs for block in blocks]
        self._state, subproblems = subproblems_of(blocks, tactics.recourse, x, bases)

        self.supports: Ints = self._state[None, :]
        places = [subproblem.inputs for subproblem in subproblems]  # within a support
        if len(blocks) > 1 and layout.groups >= layout.shards:
            places = [np.arange(len(own)) for own in inputs]
            self.supports = np.resize(self._state, (layout.groups, max(map(len, inputs))))
            for group, block in zip(layout.owners, layout.blocks, strict=True):
                self.supports[group, : len(inputs[block])] = inputs[block]
        Scenarios(subproblems, layout, places, self.supports.shape[1]).deal(run.team)

    @property
    def batches(self) -> int:
        return len(self._batches)

    def examine(self, x: Floats, mip_gap: float | None = None) -> Findings:
        """Evaluate a point on the next batch. The batches take turns, across points too."""
        batch = self._batches[self._next_batch]
        self._next_batch = (self._next_batch + 1) % self.batches
        question = Question(x[self._state], mip_gap=mip_gap)
        if self.known is None:
            return self._ask(question, batch)
        key, gap = (question.state.tobytes(), mip_gap is None, batch), mip_gap or 0.0
        if key not in self.known or self.known[key][0] > 2 * gap:
            self.known[key] = gap, self._ask(question, batch)
        return self.known[key][1]

    def follow(self, ray: Floats) -> Findings:
        """Evaluate a direction. The costs found are slopes along it."""
        return self._ask(Question(ray[self._state], is_ray=True), range(self._layout.shards))

    def floors(self, blocks: list[Block]) -> Cuts:
        """A flat cut for each group, if the columns' bounds alone limit the cost."""
        layout, floors = self._layout, np.zeros(self.groups)
        least = np.array([block.stage.least_cost() for block in blocks])
        for at, block in enumerate(blocks if np.isfinite(least).all() else ()):
            own = layout.blocks == at
            masses = np.add.reduceat(block.outcomes.probabilities(), layout.starts[own])
            np.add.at(floors, layout.owners[own], least[at] * masses)
        groups = np.arange(len(floors) if np.isfinite(least).all() else 0)
        slopes = np.zeros((len(groups), self.supports.shape[1]))
        return Cuts(groups, floors[groups], slopes, np.zeros(len(groups), bool))

    def bases(self) -> list[Bytes]:
        """One for each block, from its first shard."""
        blocks = self._layout.blocks[self._layout.first_pieces[:-1]]
        return self._run.team.ask(None, np.flatnonzero(np.diff(blocks, prepend=-1)).tolist())

    def _ask(self, question: Question, asked: range) -> Findings:
        sums: Sums = self._run.team.total(question, asked)
        self._run.tally.add(sums.tally)
        settled = np.flatnonzero(sums.table[:, UNSETTLED] == 0)
        table, groups = sums.table[settled], sums.first_group + settled
        cuts = Cuts(groups, table[:, INTERCEPT], table[:, SLOPES], np.zeros(len(groups), bool))
        if sums.blocking:
            blocked, heights, normals, _ = map(np.array, zip(*sums.blocking.values(), strict=True))
            cuts = Cuts.join([cuts, Cuts(blocked, heights, normals, np.ones(len(blocked), bool))])
        return Findings(cuts, groups, table[:, COST], bool(sums.blocking), sums.is_unbounded)
