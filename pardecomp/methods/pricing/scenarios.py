"""The workers' side of scenario decomposition: whole scenarios, and the test of a decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.methods.pricing.columns import Clock, Column
from pardecomp.methods.pricing.hull import Goal, Hull
from pardecomp.methods.pricing.pricer import Pricer
from pardecomp.model.arrays import Floats, Ints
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


class Tested(NamedTuple):
    cost: float
    cuts: list[FeasibilityCut]  # if the relaxation is infeasible
    room: Floats | None = None  # see `Stage.room`


@dataclass
class Memory:
    subtrees: Outcomes
    hulls: list[Hull]
    priced: Batch
    alone: dict[int, Batch]  # for a scenario's further steps
    batch: Batch | None = None


@dataclass(frozen=True)
class Scenarios:
    """`recourse` is all stages after the first as one, so each of its outcomes is a subtree."""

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
        hulls = [Hull(len(self.shared)) for _ in table]
        return Memory(share[1], hulls, self.pricer.batch(table), {})

    def answer(
        self, shard: int, state: Memory, message: Price | Approach | Test
    ) -> tuple[Sequence[object], Tally]:
        tally = Tally()
        if isinstance(message, Test):
            return [self._test(shard, state, message, tally)], tally
        deadline = message.clock.deadline()
        columns = self.pricer.price(state.priced, message.weights, message.prices, deadline, tally)
        if isinstance(message, Price):
            return columns, tally
        steps, points = 1 if self.whole.program.integer.any() else _INNER_STEPS, []
        for at, column in enumerate(columns):
            goal = Goal(
                message.weights[at], message.prices[at], message.centers[at], message.penalties
            )
            priced = partial(self._price_alone, state, at, deadline, tally)
            points.append(state.hulls[at].approach(goal, column, priced, steps))
        return list(zip(columns, points, strict=True)), tally

    def _price_alone(
        self, state: Memory, at: int, deadline: float, tally: Tally, weight: float, prices: Floats
    ) -> Column:
        if at not in state.alone:
            values = state.priced.values[at, : len(self.whole.entries)]
            state.alone[at] = self.pricer.batch(values[None, :])
        batch, weights = state.alone[at], np.array([weight])
        return self.pricer.price(batch, weights, prices[None, :], deadline, tally)[0]

    def _test(self, shard: int, state: Memory, message: Test, tally: Tally) -> Tested:
        (start, stop), stage = self.subtree_edges[shard : shard + 2], self.recourse.whole
        if start == stop:
            return Tested(0.0, [])
        if state.batch is None:
            basis = slack_basis(len(stage.rows), len(stage.columns))
            state.batch = Batch(
                *state.subtrees.take(start, stop), np.array([0, stop - start]), basis
            )
        if not message.is_integer:
            found = self.recourse.evaluate(state.batch, message.state)
            tally.add(found.tally)
            if found.feasibility_cuts:
                return Tested(math.inf, found.feasibility_cuts)
            return Tested(-math.inf if found.unbounded else float(found.objectives[0]), [])
        solved = solve_nodes(self.recourse, state.batch, message.state, message.gap, is_sum=True)
        tally.add(solved.tally)
        cost = expectation(state.batch.probabilities, solved.costs)
        return Tested(cost, [], stage.room(state.batch.values, solved.values))
