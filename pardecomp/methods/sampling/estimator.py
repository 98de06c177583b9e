"""The master's side: estimates each block's expected cost and cut at a point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pardecomp.master.cuts import Cuts
from pardecomp.methods.lshaped.shards import subproblems_of
from pardecomp.methods.run import Run
from pardecomp.methods.sampling.importance import AdditiveModel, Strata
from pardecomp.methods.sampling.shards import Observations, Preparation, SampledScenarios, Sampling
from pardecomp.model.arrays import Floats
from pardecomp.model.blocks import Block
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.model.uncertainty.statistics import Statistic
from pardecomp.recourse import sizing
from pardecomp.recourse.compiled import load_kernel

_BATCHES = 10  # for a sampler whose draws are not independent


@dataclass(frozen=True)
class Estimates:
    """One probabilistic cut for each block (2.6), whose error is that of its cost (2.68).

    If a scenario was infeasible there are no costs, and the cuts are exact feasibility cuts.
    """

    cuts: Cuts
    costs: list[Statistic]


class OpenScenarioError(Exception):
    """A sampled scenario is unbounded."""


class Estimator:
    def __init__(self, blocks: list[Block], x: Floats, size: int, run: Run) -> None:
        self._run, self.drawn = run, 0
        self._sampler = "importance" if run.options.sampler == "auto" else run.options.sampler
        rows = max(block.stage.program.rows for block in blocks)
        path = sizing.recourse_path(run.options.recourse, sizing.MAX_LPS, rows)
        load_kernel(path, run.listener.note)
        self.state, self._subproblems = subproblems_of(blocks, path, x)
        self._strata = [Strata(block.outcomes) for block in blocks]
        # Infanger takes the cheapest case. The median makes the model a better control variate.
        self._bases = [strata.median_case() for strata in self._strata]
        work = size * sum(sizing.lp_work(block.stage) for block in blocks)
        self._width = max(1, (run.options.shards or sizing.shard_count(work)) // len(blocks))
        run.team.load(SampledScenarios(self._subproblems, self._strata, self._width))

    def estimate(self, x: Floats, size: int) -> Estimates:
        """From a sample that is independent of all earlier ones."""
        state = x[self.state]
        models: list[AdditiveModel | None] = [None] * len(self._strata)
        if self._sampler == "importance":
            prepared = self._ask([Preparation(state, base) for base in self._bases])
            if blocking := self._feasibility_cuts(prepared):
                return Estimates(blocking, [])
            models = [
                AdditiveModel.fit(np.concatenate([part.residuals for part in own]))
                for own in prepared
            ]
        samples = self._samples(size)
        sampled = self._ask([Sampling(state, samples, model) for model in models])
        if blocking := self._feasibility_cuts(sampled):
            return Estimates(blocking, [])

        costs, slopes = [], np.zeros((len(models), len(state)))
        for block, (found, model) in enumerate(zip(sampled, models, strict=True)):
            residuals = np.concatenate([own.residuals for own in found])
            batches = (
                residuals if len(samples) == 1 else residuals.reshape(len(samples), -1).mean(axis=1)
            )
            cost = Statistic.of(batches)
            slope = sum(own.evaluation.slopes[0] for own in found) / len(residuals)
            if model:
                cost = cost.plus(Statistic.exact(model.mean(self._strata[block])))
                slope = slope + self._slope_correction(block, prepared[block], found)
            costs.append(cost)
            slopes[block, self._subproblems[block].inputs] = slope
        intercepts = np.array([cost.mean for cost in costs]) - slopes @ state
        return Estimates(
            Cuts(np.arange(len(costs)), intercepts, slopes, np.zeros(len(costs), bool)), costs
        )

    def _samples(self, size: int) -> list[Sample]:
        seed, sampler = self._run.options.seed, self._sampler
        batches = max(2, min(_BATCHES, size // 2))
        if sampler in ("importance", "monte-carlo"):
            sampler, batches = "monte-carlo", 1
        self.drawn += batches
        return [Sample(-(-size // batches), seed, sampler, self.drawn - b) for b in range(batches)]

    def _ask(self, by_block: Sequence[Preparation | Sampling]) -> list[list[Observations]]:
        width = self._width
        replies = self._run.team.ask_each(
            {s: by_block[s // width] for s in range(len(by_block) * width)}
        )
        for reply in filter(None, replies):
            self._run.tally.add(reply.evaluation.tally)
            if reply.evaluation.unbounded:
                raise OpenScenarioError
        return [
            list(filter(None, replies[b * width : (b + 1) * width])) for b in range(len(by_block))
        ]

    def _slope_correction(
        self, block: int, prepared: list[Observations], sampled: list[Observations]
    ) -> Floats:
        """The additive model's mean slope, less what the sample makes of that (2.44)."""
        slopes = np.vstack([own.evaluation.slopes for own in prepared])
        size = sum(len(own.residuals) for own in sampled)
        missed = (
            self._strata[block].probabilities - sum(own.stratum_weights for own in sampled) / size
        )
        unseen = 1 - sum(own.weight for own in sampled) / size
        correction: Floats = unseen * slopes[-1] + missed @ (slopes[:-1] - slopes[-1])
        return correction

    def _feasibility_cuts(self, by_block: list[list[Observations]]) -> Cuts | None:
        intercepts, slopes = [], []
        for subproblem, found in zip(self._subproblems, by_block, strict=True):
            for cut in (cut for own in found for cut in own.evaluation.feasibility_cuts):
                intercepts.append(cut.intercept)
                slopes.append(np.zeros(len(self.state)))
                slopes[-1][subproblem.inputs] = cut.slope
        if not intercepts:
            return None
        return Cuts(
            np.zeros(len(slopes), int),
            np.array(intercepts),
            np.array(slopes),
            np.ones(len(slopes), bool),
        )
