"""Each scenario's cost at a fixed state, for evaluating a decision."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pardecomp.methods.run import Run
from pardecomp.model.arrays import Bytes, Floats, even_split
from pardecomp.model.problem import Problem
from pardecomp.model.stage import Stage
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.recourse import sizing
from pardecomp.recourse.batch import Batch, Tally
from pardecomp.recourse.compiled import load_kernel
from pardecomp.recourse.evaluator import Evaluator
from pardecomp.recourse.integers import expectation, solve_nodes

_CHUNK = 4096  # scenarios that a shard holds at a time


class WeightedCosts(NamedTuple):
    """An infeasible scenario costs infinity, and an unbounded one minus infinity."""

    probabilities: Floats
    costs: Floats

    @property
    def mean(self) -> float:
        return expectation(self.probabilities, self.costs)


class _Request(NamedTuple):
    state: Floats
    pieces: list[tuple[Outcomes, int, int]]


@dataclass(frozen=True)
class _Workload:
    """A shard keeps nothing but a basis to start from. Its scenarios are drawn on request."""

    evaluator: Evaluator
    basis: Bytes
    shards: int

    def create(self, shard: int, share: None) -> Bytes:
        return self.basis.copy()

    def answer(
        self, shard: int, state: Bytes, message: _Request
    ) -> tuple[list[WeightedCosts], Tally]:
        found, tally = [], Tally()
        for outcomes, start, stop in message.pieces:
            probabilities, values = outcomes.take(start, stop)
            batch = Batch(np.ones(stop - start), values, np.arange(stop - start + 1), state)
            if self.evaluator.whole.program.integer.any():
                costs, _, _, work = solve_nodes(self.evaluator, batch, message.state)
            else:
                evaluation = self.evaluator.evaluate(batch, message.state, exhaustive=True)
                costs = np.where(evaluation.settled, evaluation.objectives, np.inf)
                costs[evaluation.unbounded], work = -np.inf, evaluation.tally
            found.append(WeightedCosts(probabilities, costs))
            tally.add(work)
            state[:] = batch.last_basis
        return found, tally


def scenario_costs(
    stage: Stage, outcomes: Outcomes, state: Floats, samples: list[Sample | None], run: Run
) -> list[WeightedCosts]:
    """For each of some samples of the outcomes, all of one size; None stands for all outcomes."""
    count = replace(outcomes, sample=samples[0]).count
    total = count * len(samples)
    shards = min(total, run.options.shards or sizing.shard_count(total * sizing.lp_work(stage)))
    path = sizing.recourse_path(run.options.recourse, total, stage.program.rows)
    load_kernel(path, run.listener.note)
    evaluator = Evaluator(stage, outcomes.mean(), path)
    run.team.load(_Workload(evaluator, evaluator.first_basis(state), shards))

    requests, drawn = {}, [replace(outcomes, sample=sample) for sample in samples]
    for shard, (low, high) in enumerate(pairwise(even_split(total, shards).tolist())):
        edges = sorted(
            {*range(low, high, _CHUNK), *range(-(-low // count) * count, high, count), high}
        )
        spans = [(drawn[a // count], a % count, a % count + b - a) for a, b in pairwise(edges)]
        pieces = [(own.narrowed(start, stop), start, stop) for own, start, stop in spans]
        requests[shard] = _Request(state, pieces)
    found: list[WeightedCosts] = []
    for own, tally in run.team.ask_each(requests):
        found += own
        run.tally.add(tally)
    tables = (
        np.concatenate(field).reshape(len(samples), count) for field in zip(*found, strict=True)
    )
    return [WeightedCosts(*pair) for pair in zip(*tables, strict=True)]


def recourse_costs(
    problem: Problem, x: Floats, samples: list[Sample | None], run: Run
) -> list[WeightedCosts]:
    """The recourse costs of a two-stage problem under a first-stage decision."""
    outcomes = problem.independent.outcomes(1)
    stage = Stage.of(problem, 1, outcomes.entries)
    return scenario_costs(
        stage, outcomes, x[np.searchsorted(problem.columns_of(0), stage.inputs)], samples, run
    )


def first_cost(problem: Problem, x: Floats) -> float:
    return float(problem.core.cost[problem.columns_of(0)] @ x) + problem.core.constant
