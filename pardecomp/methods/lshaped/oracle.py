"""The master's side: asks the shards about a point or a ray, and adds up their replies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.lshaped.layout import Layout
from pardecomp.methods.lshaped.shards import Question, Scenarios, subproblems_of
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.blocks import Block
from pardecomp.recourse.batch import Evaluation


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
        layout: Layout,
        path: str,
        x: Floats,
        run: Run,
        bases: Sequence[Bytes] = (),
    ) -> None:
        self._layout, self._run = layout, run
        self._next_batch = 0
        inputs = [block.stage.inputs for block in blocks]
        self._state, subproblems = subproblems_of(blocks, path, x, bases)
        run.team.load(Scenarios(subproblems, layout.shards))

        self.supports: Ints = self._state[None, :]
        self._places = [subproblem.inputs for subproblem in subproblems]  # within a support
        if len(blocks) > 1 and layout.groups >= len(layout.shards):
            self._places = [np.arange(len(own)) for own in inputs]
            width = max(map(len, inputs))
            self.supports = np.resize(self._state, (layout.groups, width))
            for shard in layout.shards:
                self.supports[shard.groups, : len(inputs[shard.block])] = inputs[shard.block]

    @property
    def batches(self) -> int:
        return len(self._layout.batches)

    def examine(self, x: Floats) -> Findings:
        """Evaluate a point on the next batch. The batches take turns, across points too."""
        batch = self._layout.batches[self._next_batch]
        self._next_batch = (self._next_batch + 1) % self.batches
        return self._ask(Question(x[self._state]), batch)

    def follow(self, ray: Floats) -> Findings:
        """Evaluate a direction. The costs found are slopes along it."""
        return self._ask(Question(ray[self._state], is_ray=True), range(len(self._layout.shards)))

    def floors(self, blocks: list[Block]) -> Cuts:
        """A flat cut for each group, if the columns' bounds alone limit the cost."""
        least, floors = (
            [block.stage.least_cost() for block in blocks],
            np.zeros(self._layout.groups),
        )
        for shard in self._layout.shards if np.isfinite(least).all() else ():
            chances = blocks[shard.block].outcomes.take(
                int(shard.starts[0]), int(shard.starts[-1])
            )[0]
            masses = np.add.reduceat(chances, shard.starts[:-1] - shard.starts[0])
            np.add.at(floors, shard.groups, least[shard.block] * masses)
        groups = np.arange(len(floors) if np.isfinite(least).all() else 0)
        slopes = np.zeros((len(groups), self.supports.shape[1]))
        return Cuts(groups, floors[groups], slopes, np.zeros(len(groups), bool))

    def bases(self) -> list[Bytes]:
        """One for each block, from its first shard."""
        firsts = {shard.block: at for at, shard in reversed(list(enumerate(self._layout.shards)))}
        return self._run.team.ask(None, sorted(firsts.values()))

    def _ask(self, question: Question, asked: range) -> Findings:
        replies: list[Evaluation] = self._run.team.ask(question, asked)
        shards = self._layout.shards[asked.start : asked.stop]
        owners = np.concatenate([shard.groups for shard in shards])
        slopes = np.zeros((len(owners), self.supports.shape[1]))
        blocking: dict[tuple[int, bytes], tuple[float, int, Floats]] = {}
        piece = 0
        for shard, reply in zip(shards, replies, strict=True):
            self._run.tally.add(reply.tally)
            slopes[piece : piece + len(shard.groups), self._places[shard.block]] = reply.slopes
            piece += len(shard.groups)
            for cut in reply.feasibility_cuts:
                key = shard.block, cut.slope.tobytes()  # of parallel cuts, keep the deepest
                if cut.intercept > blocking.get(key, (-math.inf,))[0]:
                    slope = np.zeros(slopes.shape[1])
                    slope[self._places[shard.block]] = cut.slope
                    blocking[key] = cut.intercept, shard.groups[cut.group], slope

        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        settled = np.logical_and.reduceat(np.concatenate([r.settled for r in replies]), firsts)

        def by_group(pieces: Floats) -> Floats:
            sums: Floats = pieces if len(firsts) == len(pieces) else np.add.reduceat(pieces, firsts)
            return sums[settled]

        groups = owners[firsts][settled]
        intercepts = by_group(np.concatenate([reply.intercepts for reply in replies]))
        cuts = Cuts(groups, intercepts, by_group(slopes), np.zeros(len(groups), bool))
        if blocking:
            heights, blocked, normals = map(np.array, zip(*blocking.values(), strict=True))
            cuts = Cuts.join([cuts, Cuts(blocked, heights, normals, np.ones(len(blocked), bool))])
        costs = by_group(np.concatenate([reply.objectives for reply in replies]))
        return Findings(cuts, groups, costs, bool(blocking), any(r.unbounded for r in replies))
