"""The workers' side: ranges of scenarios that answer a trial point or a ray with cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pardecomp.errors import naming
from pardecomp.methods.lshaped.layout import Shard
from pardecomp.model.arrays import Bytes, Floats, Ints
from pardecomp.model.blocks import Block
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.recourse.batch import Batch, Evaluation
from pardecomp.recourse.evaluator import Evaluator


class Question(NamedTuple):
    state: Floats  # the first-stage columns that the recourse uses
    is_ray: bool = False


@dataclass(frozen=True)
class Subproblem:
    """One block, as the workers need it."""

    evaluator: Evaluator
    outcomes: Outcomes
    inputs: Ints  # its places in the state
    basis: Bytes


def subproblems_of(
    blocks: list[Block], path: str, x: Floats, bases: Sequence[Bytes] = ()
) -> tuple[Ints, list[Subproblem]]:
    """The first-stage columns that make up the state, and the blocks with these bases or `x`'s."""
    inputs = np.concatenate([block.stage.inputs for block in blocks])
    state, subproblems = np.flatnonzero(np.bincount(inputs, minlength=len(x))), []
    for at, (stage, outcomes) in enumerate((own.stage, own.outcomes) for own in blocks):
        evaluator = Evaluator(stage, outcomes.mean(), path)
        basis = bases[at] if bases else evaluator.first_basis(x[stage.inputs])
        subproblems.append(
            Subproblem(evaluator, outcomes, np.searchsorted(state, stage.inputs), basis)
        )
    return state, subproblems


@dataclass(frozen=True)
class Scenarios:
    subproblems: list[Subproblem]
    ranges: list[Shard]

    @property
    def shards(self) -> int:
        return len(self.ranges)

    def create(self, shard: int) -> Batch:
        starts = self.ranges[shard].starts
        subproblem = self.subproblems[self.ranges[shard].block]
        probabilities, values = subproblem.outcomes.take(int(starts[0]), int(starts[-1]))
        return Batch(probabilities, values, starts - starts[0], subproblem.basis)

    def answer(self, shard: int, state: Batch, message: Question | None) -> Evaluation | Bytes:
        """Without a question, it gives its latest basis."""
        if message is None:
            return state.start_for(0)
        subproblem = self.subproblems[self.ranges[shard].block]
        solve = subproblem.evaluator.follow if message.is_ray else subproblem.evaluator.evaluate
        with naming(lambda place: f"scenario {self.ranges[shard].starts[0] + place + 1}"):
            return solve(state, message.state[subproblem.inputs])
