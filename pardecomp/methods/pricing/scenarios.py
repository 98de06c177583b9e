"""The workers' side of scenario decomposition: whole scenarios, and the test of a decision."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pardecomp.lp.basis import slack_basis
from pardecomp.lp.solver import Verdict
from pardecomp.methods.pricing.columns import Clock, Column, price
from pardecomp.methods.pricing.hull import Goal, Hull
from pardecomp.methods.pricing.relaxed import LpPricer
from pardecomp.model.arrays import Bools, Floats, Ints
from pardecomp.model.program import LinearProgram
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Batch, FeasibilityCut, Tally
from pardecomp.recourse.evaluator import Evaluator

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
    clock: Clock


@dataclass
class Memory:
    paths: Floats
    subtrees: Outcomes
    hulls: list[Hull]
    priced: list[Batch]  # one for each scenario, if they are LPs
    batch: Batch | None = None


@dataclass(frozen=True)
class Scenarios:
    """A column that comes back holds the shared columns only.

    `recourse` is all stages after the first as one, so each of its outcomes is a subtree.
    """

    whole: Stage
    pricer: LpPricer | None  # unless there are integers
    paths: Outcomes
    shared: Ints
    edges: list[int]
    recourse: Evaluator  # of the relaxation
    recourse_integer: Bools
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
        batches = [self.pricer.batch(values) for values in table] if self.pricer else []
        return Memory(table, share[1], [Hull(len(self.shared)) for _ in table], batches)

    def answer(
        self, shard: int, state: Memory, message: Price | Approach | Test
    ) -> tuple[list[object], Tally]:
        tally, deadline = Tally(), message.clock.deadline()
        if isinstance(message, Test):
            return [self._test(shard, state, message, deadline, tally)], tally
        replies: list[object] = []
        for at, values in enumerate(state.paths):
            program = self.whole.program.with_values(self.whole.entries, values)
            batch = state.priced[at] if self.pricer else None
            priced = partial(self._price, program, batch, deadline, tally)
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
        batch: Batch | None,
        deadline: float,
        tally: Tally,
        weight: float,
        prices: Floats,
    ) -> Column:
        cost = weight * program.cost
        cost[self.shared] += prices
        column = self.pricer.price(batch, program, cost, tally) if self.pricer and batch else None
        column = column or price(program, cost, deadline, tally)
        return column._replace(values=column.values[self.shared]) if len(column.values) else column

    def _test(
        self, shard: int, state: Memory, message: Test, deadline: float, tally: Tally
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
        total = 0.0
        for chance, values in zip(state.batch.probabilities, state.batch.values, strict=True):
            stage = self.recourse.stage
            program = replace(
                stage.program_at(values, message.state), integer=self.recourse_integer
            )
            column = price(program, program.cost * (chance > 0), deadline, tally)
            if column.verdict in (Verdict.INFEASIBLE, Verdict.STOPPED):
                return math.inf, []
            total += -math.inf if column.verdict == Verdict.UNBOUNDED else chance * column.cost
        return total, []
