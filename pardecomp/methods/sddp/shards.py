"""The workers' side: some nodes of a stage, some estimates of its cost, or some whole paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pardecomp.methods.sampling.importance import CHOICE_STREAM, AdditiveModel, Strata
from pardecomp.methods.sddp.future import Model, first_with_same
from pardecomp.methods.sddp.horizon import Listing, Period
from pardecomp.methods.sddp.hull import Hull
from pardecomp.methods.sddp.nodes import SOLVED, NodeLp, Solved
from pardecomp.methods.sddp.paths import Walk, Walked, walk
from pardecomp.model.arrays import Floats
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.recourse.batch import Tally

_SPARE_LPS = 8


class Expand(NamedTuple):
    """Solve some of a stage's nodes, numbered by Markov state, then state, then outcome."""

    stage: int
    models: Sequence[Model | Hull]
    states: Floats
    part: range
    record: bool
    ray: bool


class Sampled(NamedTuple):
    """Estimate some of a stage's expected costs, numbered by Markov state and then state."""

    stage: int
    models: list[Model]
    states: Floats
    part: range
    sample: Sample


class Task(NamedTuple):
    """Each shard that is asked fills in its own `part` of the work."""

    work: Expand | Sampled | Walk
    total: int
    parts: int


@dataclass(frozen=True)
class Stages:
    """`listings` is empty if outcomes are sampled afresh for each cut."""

    periods: list[Period]
    listings: list[Listing]
    path: str
    shards: int
    _lps: dict[tuple[int, int], NodeLp] = field(default_factory=dict)

    def __reduce__(self) -> tuple[object, ...]:
        return Stages, (self.periods, self.listings, self.path, self.shards)

    def create(self, shard: int, share: None) -> None:
        return None

    def first_shards(self, parts: int) -> list[int]:
        """Those that take the parts of a task. They are spread evenly, as the workers' are."""
        return [-(-part * self.shards // parts) for part in range(parts)]

    def answer(self, shard: int, state: None, task: Task) -> tuple[Solved | Walked, Tally]:
        tally, part = Tally(), shard * task.parts // self.shards
        ends = (own * task.total // task.parts for own in (part, part + 1))
        message = task.work._replace(part=range(*ends))
        if isinstance(message, Walk):
            return walk(self.periods, self.listings, self.lp, message, tally), tally
        if isinstance(message, Sampled):
            return Solved.join([self._estimate(message, n, tally) for n in message.part]), tally
        return self._expand(message, tally), tally

    def lp(self, stage: int, markov: int, model: Model | Hull) -> NodeLp:
        """The latest ones are kept for the other shards of a process: about one for each stage."""
        key = self.periods[stage].number, markov
        known = self._lps.pop(key, None)
        if known is None or known.version != model.version:
            known = NodeLp(self.periods[stage], model, self.path)
        self._lps[key] = known
        for oldest in list(self._lps)[: -self.periods[-1].number - _SPARE_LPS]:
            self._lps.pop(oldest, None)
        return known

    def _expand(self, message: Expand, tally: Tally) -> Solved:
        t, parts = message.stage, []
        period, listing = self.periods[t], self.listings[t]
        shape = len(message.models), len(message.states), len(listing.chances)
        markov, state, outcome = np.unravel_index(message.part, shape)
        heads = first_with_same(message.models)[markov]
        for run in np.split(np.arange(len(heads)), 1 + np.flatnonzero(np.diff(heads))):
            head = int(heads[run[0]])
            solved = self.lp(t, head, message.models[head]).solve(
                message.states[state[run]],
                period.values(markov[run], listing.values[outcome[run]]),
                tally,
                record=message.record,
                ray=message.ray,
                for_cuts=not message.record,
                is_possible=np.sign(listing.chances[outcome[run]]),
            )
            parts.append(solved.brief())
        return Solved.join(parts)

    def _estimate(self, message: Sampled, number: int, tally: Tally) -> Solved:
        """As one node: the estimated cut and its variance (Infanger 4.5).

        The variance is the sample's, plus that of the stage's own cuts by their mean duals.
        """
        markov, place = divmod(number, len(message.states))
        lp, state = self.lp(message.stage, markov, message.models[markov]), message.states[place]
        noise, size = lp.period.noise, message.sample.size
        strata = Strata(noise)

        def solve(uniforms: Floats) -> Solved:
            states = np.tile(state, (uniforms.shape[1], 1))
            return lp.solve(
                states, lp.period.values(markov, noise.draw(uniforms)), tally, record=True
            )

        prepared = solve(strata.preparatory(strata.median_case(), 0, len(strata) + 1))
        if prepared.verdicts.any():
            return _failure(prepared)
        model = AdditiveModel.fit(prepared.objectives)
        whole = Sample(
            size * (number + 1), message.sample.seed, replication=message.sample.replication
        )
        table = whole.uniforms([*noise.streams, CHOICE_STREAM], size * number, whole.size)
        draws = model.draw(strata, table[:-1], table[-1])
        found = solve(draws.uniforms)
        if found.verdicts.any():
            return _failure(found)

        residuals = draws.weights * (found.objectives - model.at(draws))
        cost = model.mean(strata) + residuals.mean()
        base, marginal = prepared.slopes[-1], prepared.slopes[:-1] - prepared.slopes[-1]
        missed = found.slopes - base - marginal[draws.strata].sum(axis=0)
        slope = base + strata.probabilities @ marginal + draws.weights @ missed / size
        inherited = (draws.weights @ found.cut_duals / size) ** 2 @ lp.model.variances
        variance = residuals.var(ddof=1) / size + inherited
        cost, slope, variance = (noise.mass * part for part in (cost, slope, noise.mass * variance))
        cut = np.array([cost]), np.array([cost - slope @ state]), slope[None, :]
        return Solved(np.zeros(1, np.int8), *cut, variances=np.array([variance]))


def _failure(solved: Solved) -> Solved:
    """The first node that is infeasible or unbounded, standing for all."""
    node = int(np.flatnonzero(solved.verdicts != SOLVED)[0])
    conflicts = {0: solved.conflicts[node]} if node in solved.conflicts else {}
    cut = solved.objectives[[node]], solved.intercepts[[node]], solved.slopes[[node]]
    return Solved(solved.verdicts[[node]], *cut, conflicts, variances=np.zeros(1))
