"""The workers' side. A scenario arrives as an index vector or a seed, and never as its data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pardecomp.methods.lshaped.shards import Subproblem
from pardecomp.methods.sampling.importance import CHOICE_STREAM, AdditiveModel, Draws, Strata
from pardecomp.model.arrays import Bytes, Floats, Ints, even_split
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.recourse.batch import Batch, Evaluation


class Preparation(NamedTuple):
    """Solve the preparatory scenarios round this base case."""

    state: Floats
    base: Ints


class Sampling(NamedTuple):
    """Solve these samples, drawn by importance if there is a model."""

    state: Floats
    samples: list[Sample]
    model: AdditiveModel | None


class Observations(NamedTuple):
    evaluation: Evaluation
    residuals: Floats  # each draw's weight, times its cost less the model's
    stratum_weights: Floats
    weight: float


@dataclass(frozen=True)
class SampledScenarios:
    """Each block has `width` shards, which divide whatever is asked of it."""

    subproblems: list[Subproblem]
    strata: list[Strata]
    width: int

    @property
    def shards(self) -> int:
        return len(self.subproblems) * self.width

    def create(self, shard: int, share: None) -> Bytes:
        return self.subproblems[shard // self.width].basis.copy()

    def answer(
        self, shard: int, state: Bytes, message: Preparation | Sampling
    ) -> Observations | None:
        block, part = divmod(shard, self.width)
        subproblem, strata = self.subproblems[block], self.strata[block]
        is_sample, total = False, len(strata) + 1
        if isinstance(message, Sampling):
            is_sample, total = True, sum(sample.size for sample in message.samples)
        start, stop = even_split(total, self.width)[part : part + 2].tolist()
        if start == stop:
            return None
        if isinstance(message, Sampling):
            draws = _draw(subproblem.outcomes.streams, strata, message, start, stop)
        else:
            uniforms = strata.preparatory(message.base, start, stop)
            draws = Draws(uniforms, np.zeros((0, stop - start), int), np.ones(stop - start))
        groups = np.array([0, stop - start]) if is_sample else np.arange(stop - start + 1)
        batch = Batch(draws.weights, subproblem.outcomes.draw(draws.uniforms), groups, state)
        evaluation = subproblem.evaluator.evaluate(
            batch, message.state[subproblem.inputs], record=True
        )
        state[:] = batch.last_basis

        assert evaluation.records
        costs, evaluation.records = evaluation.records.objectives, None
        if isinstance(message, Sampling) and message.model:
            costs = costs - message.model.at(draws)
        weights = np.bincount(
            draws.strata.ravel(), np.tile(draws.weights, len(draws.strata)), len(strata)
        )
        return Observations(
            evaluation, draws.weights * costs, weights.astype(float), float(draws.weights.sum())
        )


def _draw(streams: list[int], strata: Strata, message: Sampling, start: int, stop: int) -> Draws:
    size = message.samples[0].size
    if message.model:
        table = message.samples[0].uniforms(
            [*streams, CHOICE_STREAM + sum(streams[:1])], start, stop
        )
        return message.model.draw(strata, table[:-1], table[-1])
    parts = [
        message.samples[b].uniforms(streams, max(start - b * size, 0), min(stop - b * size, size))
        for b in range(start // size, (stop - 1) // size + 1)
    ]
    return Draws(np.hstack(parts), np.zeros((0, stop - start), int), np.ones(stop - start))
