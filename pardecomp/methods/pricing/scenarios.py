"""The workers' side of scenario decomposition: whole scenarios, and the test of a decision."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.methods.pricing.columns import Clock, Column, price
from pardecomp.methods.pricing.hull import Goal, Hull
from pardecomp.methods.pricing.pricer import Pricer
from pardecomp.model.arrays import Floats, Ints
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Batch, FeasibilityCut, Tally
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import expectation, solve_nodes

_INNER_STEPS = 3  # of a proximal step on an LP; a MIP gets one


class Price(NamedTuple):
    """Each scenario's own cost times its weight, plus its prices on the shared columns."""

    prices: Floats
    weights: Floats
    clock: Clock


class Approach(NamedTuple):
    """As `Price`, and then a proximal step towards the centres."""

    prices: Floats
    weights: Floats
    clock: Clock
    centers: Floats
    penalties: Floats


class Test(NamedTuple):
    """The recourse cost of a first-stage decision: of the relaxation, or with its integers."""

    state: Floats
    is_integer: bool
    gap: float = 0.0  # that each MIP may leave


@dataclass
class Memory:
    paths: Floats
    subtrees: Outcomes
    hulls: list[Hull]
    priced: list[Batch]  # one for each scenario
    batch: Batch | None = None


@dataclass(frozen=True)
class Scenarios:
    """A column that comes back holds the shared columns only.

    `recourse` is all stages after the first as one, so each of its outcomes is a subtree.
    """

    whole: Stage
    pricer: Pricer
    paths: Outcomes
    shared: Ints
    edges: list[int]
    recourse: Evaluator
    subtrees: Outcomes
    subtree_edges: list[int]

    @property
    def shards(self) -> int:
        return len(self.edges) - 1

    def deal(self, team: Team) -> None:
        def share(shard: int) -> tuple[Outcomes, Outcomes]:
            paths = self.paths.narrowed(*self.edges[shard : shard + 2])
            return paths, self.subtrees.narrowed(*self.subtree_edges[shard : shard + 2])

        team.load(replace(self, paths=Outcomes(()), subtrees=Outcomes(())), share)

    def create(self, shard: int, share: tuple[Outcomes, Outcomes]) -> Memory:
        table = share[0].take(*self.edges[shard : shard + 2])[1]
        batches = [self.pricer.batch(values) for values in table]
        return Memory(table, share[1], [Hull(len(self.shared)) for _ in table], batches)

    def answer(
        self, shard: int, state: Memory, message: Price | Approach | Test
    ) -> tuple[list[object], Tally]:
        tally = Tally()
        if isinstance(message, Test):
            return [self._test(shard, state, message, tally)], tally
        deadline = message.clock.deadline()
        replies: list[object] = []
        for at, values in enumerate(state.paths):
            program = self.whole.program.with_values(self.whole.entries, values)
            priced = partial(self._price, program, state.priced[at], deadline, tally)
            replies.append(column := priced(message.weights[at], message.prices[at]))
            if isinstance(message, Approach):
                steps = 1 if program.integer.any() else _INNER_STEPS
                goal = Goal(
                    message.weights[at], message.prices[at], message.centers[at], message.penalties
                )
                replies[-1] = column, state.hulls[at].approach(goal, column, priced, steps)
        return replies, tally

    def _price(
        self,
        program: LinearProgram,
        batch: Batch,
        deadline: float,
        tally: Tally,
        weight: float,
        prices: Floats,
    ) -> Column:
        cost = weight * program.cost
        cost[self.shared] += prices
        column = self.pricer.price(batch, program, cost, tally)
        column = column or price(program, cost, deadline, tally)
        return column._replace(values=column.values[self.shared]) if len(column.values) else column

    def _test(
        self, shard: int, state: Memory, message: Test, tally: Tally
    ) -> tuple[float, list[FeasibilityCut]]:
        start, stop = self.subtree_edges[shard : shard + 2]
        if start == stop:
            return 0.0, []
        if state.batch is None:
            basis = slack_basis(len(self.recourse.stage.rows), len(self.recourse.stage.columns))
            state.batch = Batch(
                *state.subtrees.take(start, stop), np.array([0, stop - start]), basis
            )
        if not message.is_integer:
            found = self.recourse.evaluate(state.batch, message.state)
            tally.add(found.tally)
            if found.feasibility_cuts:
                return math.inf, found.feasibility_cuts
            return -math.inf if found.unbounded else float(found.objectives[0]), []
        solved = solve_nodes(self.recourse, state.batch, message.state, message.gap, is_sum=True)
        tally.add(solved.tally)
        return expectation(state.batch.probabilities, solved.costs), []
