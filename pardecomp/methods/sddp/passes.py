"""The master's side: the forward and backward passes, dealt out to the shards."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from pardecomp.errors import rows_text
from pardecomp.master.cuts import Cuts
from pardecomp.methods.run import Run
from pardecomp.methods.sampling.importance import AdditiveModel
from pardecomp.methods.sddp.cycles import add_floor, unrolled
from pardecomp.methods.sddp.future import Future, Model, first_with_same
from pardecomp.methods.sddp.horizon import Listing, Period
from pardecomp.methods.sddp.hull import Hull
from pardecomp.methods.sddp.nodes import INFEASIBLE, SOLVED, UNBOUNDED, Conflict, Solved
from pardecomp.methods.sddp.paths import Walk, Walked
from pardecomp.methods.sddp.risk import Risk
from pardecomp.methods.sddp.shards import Expand, Sampled, Stages, Task
from pardecomp.model.arrays import Floats, Ints, distinct, even_split
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.recourse import sizing
from pardecomp.recourse.compiled import load_kernel

_NODES_PER_SHARD, _PATHS_PER_SHARD = 50, 128  # at least, since each shard starts from cold
_FEW_PATHS = 16  # if each visits every outcome
_SHARDS, _LONGER = 256, 4  # past the fewest shards, each gets this many times as much


class Knowledge(NamedTuple):
    """All that training has learned: a `Future` for each stage and Markov state."""

    futures: list[list[Future]]
    risk: Risk
    sample: Sample | None  # of each stage's outcomes, if the cuts are for one
    is_estimated: bool  # the cuts come from fresh samples, and so may be too high

    @property
    def models(self) -> list[list[Model]]:
        return [[future.model for future in stage] for stage in self.futures]


class Passes:
    """With `draws`, each cut is estimated from that many outcomes, sampled by importance."""

    def __init__(
        self, periods: list[Period], knowledge: Knowledge, run: Run, draws: int = 0
    ) -> None:
        _share_futures(knowledge.futures, periods)
        self.periods, self.futures = (
            unrolled(periods, periods),
            unrolled(knowledge.futures, periods),
        )
        self.knowledge, self.is_cyclic = knowledge, periods[-1].repeats is not None
        self.run, self.draws = run, draws
        self._numbers = count(1)
        rows = max(period.stage.program.rows for period in periods)
        path = sizing.recourse_path(run.options.recourse, sizing.MAX_LPS, rows)
        load_kernel(path, run.listener.note)
        is_listed = all(p.noise.count <= sizing.MAX_LPS // 100 for p in periods)
        listings = [Listing.of(p.noise) for p in periods] if is_listed and not draws else []
        listings = unrolled(listings, periods)
        self.stages = Stages(self.periods, listings, path, run.options.shards or _SHARDS)
        run.team.load(self.stages)
        if self.is_cyclic and not self.futures[-1][0].model.has_cut.all():
            add_floor(self.futures[-1], periods, path, run.tally)

    def risk(self, t: int) -> Risk:
        return self.periods[t].risk or self.knowledge.risk

    def fresh_sample(self, size: int) -> Sample:
        """It is independent of all earlier ones, and of the one that stands for the stages."""
        return Sample(size, self.run.options.seed, replication=next(self._numbers))

    def skip_samples(self, number: int) -> None:
        self._numbers = count(next(self._numbers) + number)

    def walk(
        self,
        paths: int,
        sample: Sample | None,
        importance: AdditiveModel | None = None,
        **how: Any,
    ) -> Walked:
        models = unrolled(self.knowledge.models, self.periods[: len(self.knowledge.futures)])
        message = Walk(models, range(0), sample, importance, **how)
        least = _FEW_PATHS if message.by_residuals else min(_PATHS_PER_SHARD, max(4, paths // 2))
        least *= len(set(self.futures[len(self.futures) // 2]))  # a shard sets up each one's LP
        return Walked.join(self._deal(message, paths, least))

    def root(self) -> Solved:
        lp = self.stages.lp(0, 0, self.futures[0][0].model)
        return lp.solve(np.zeros((1, 0)), np.zeros((1, 0)), self.run.tally, record=True)

    def branches(self, t: int) -> int:
        """The nodes of a stage that follow one state."""
        outcomes = 1 if self.draws else self.periods[t].noise.count
        return self.periods[t].markov_states * outcomes

    def expand(
        self,
        t: int,
        states: Floats,
        *,
        record: bool = False,
        ray: bool = False,
        hulls: Sequence[Hull] = (),
    ) -> Solved:
        """Every node of a stage after each of these states."""
        models, total = [f.model for f in self.futures[t]], len(states) * self.branches(t)
        if self.draws:
            sample = self.fresh_sample(self.draws)
            return Solved.join(self._deal(Sampled(t, models, states, range(0), sample), total, 1))
        message = Expand(t, hulls or models, states, range(0), record, ray)
        return Solved.join(self._deal(message, total, _NODES_PER_SHARD))

    def by_state(self, t: int, states: int) -> Ints:
        """The nodes of `expand`, with a row for each state and a column for each branch."""
        markov, branches = self.periods[t].markov_states, self.branches(t)
        cube = np.arange(states * branches).reshape(markov, states, branches // markov)
        return cube.swapaxes(0, 1).reshape(states, branches)

    def chances(self, t: int, markov: int) -> tuple[Floats, Ints]:
        """Of the nodes of a stage after a Markov state of the one before; and which may follow."""
        transitions = self.periods[t].step.transitions[markov]
        outcomes = np.ones(1) if self.draws else self.stages.listings[t].chances
        follows = np.flatnonzero(np.repeat(transitions > 0, len(outcomes)))
        return np.outer(transitions, outcomes).ravel(), follows

    def learn(
        self, t: int, states: Floats, solved: Solved, memory: int, *, ray: bool = False
    ) -> bool:
        """Give the stage before `t` its cuts at these states (8.2). Returns whether any is new."""
        numbers = self.by_state(t, len(states))
        is_complete = [future.model.has_cut.all() for future in self.futures[t]]
        is_bound = (solved.verdicts == SOLVED) & np.repeat(
            is_complete, numbers.size // len(is_complete)
        )
        has_learned = False
        for markov in np.unique(first_with_same(self.futures[t - 1])).tolist():
            future = self.futures[t - 1][markov]
            chances, follows = self.chances(t, markov)
            for place, at in zip(
                *(solved.verdicts[numbers[:, follows]] == INFEASIBLE).nonzero(), strict=True
            ):
                node = int(numbers[place, follows[at]])
                cut = solved.intercepts[node], solved.slopes[node], states[place]
                cause = self.cause(t, int(follows[at]), solved.conflicts[node])
                has_learned |= future.block(*cut, cause, along_ray=ray)
            usable = is_bound[numbers[:, follows]].all(axis=1)
            cuts, variances = self._cuts(t, solved, numbers[usable], chances, future.thetas)
            points = np.repeat(states[usable], future.thetas, axis=0)
            pin = t == 1 or self.run.options.keep_cuts
            has_learned |= future.offer(cuts, points, variances, pin=pin, along_ray=ray)
            future.select(states[:0] if ray else states, memory)
        return has_learned

    def cause(self, t: int, branch: int, conflict: Conflict) -> str:
        """Where an infeasibility comes from, however many stages later that is."""
        period = self.periods[t]
        markov, place = divmod(branch, self.branches(t) // period.markov_states)
        if conflict.cut is not None:
            return self.futures[t][markov].causes[conflict.cut]
        outcome = (
            "a sampled outcome"
            if self.draws
            else f"outcome {self.stages.listings[t].numbers[place] + 1}"
        )
        where = f", Markov state {markov + 1}" * (period.markov_states > 1) + f", {outcome}" * (
            t > 0
        )
        names = [period.row_names[row] for row in conflict.rows]
        what = (
            rows_text(names)
            if names
            else "a column's bounds" + " or integrality" * bool(period.stage.program.integer.any())
        )
        return f"stage {t + 1} ({period.name}){where}: {what} cannot be met"

    def open_node(self, t: int, solved: Solved) -> tuple[int, int] | None:
        """The Markov state and place in the listing of an unbounded node, if there is one."""
        outcomes = self.branches(t) // self.periods[t].markov_states
        for node in np.flatnonzero(solved.verdicts == UNBOUNDED).tolist():
            return node * self.periods[t].markov_states // len(solved.verdicts), node % outcomes
        return None

    def _cuts(
        self, t: int, solved: Solved, nodes: Ints, chances: Floats, thetas: int
    ) -> tuple[Cuts, Floats]:
        """For each row of nodes, a cut for each theta."""
        weights = self.risk(t).weights(chances, solved.objectives[nodes])
        starts, total = even_split(len(chances), thetas)[:-1], len(nodes) * thetas
        intercepts = np.add.reduceat(weights * solved.intercepts[nodes], starts, axis=1)
        slopes = np.add.reduceat(weights[..., None] * solved.slopes[nodes], starts, axis=1)
        variances = np.zeros(total)
        if self.draws:
            variances = np.add.reduceat(
                weights**2 * solved.variances[nodes], starts, axis=1
            ).ravel()
        slopes = slopes.reshape(total, slopes.shape[2])
        groups = np.arange(total) % thetas
        return Cuts(groups, intercepts.ravel(), slopes, np.zeros(total, bool)), variances

    def _deal(self, message: Any, total: int, least: int) -> list[Any]:
        wanted = total // least
        if not self.run.options.shards:
            wanted = min(wanted, max(sizing.FEWEST_SHARDS, wanted // _LONGER))
        most = max(1, min(self.stages.shards, wanted))
        parts = 2 ** int(math.log2(most))
        replies = self.run.team.ask(Task(message, total, parts), self.stages.first_shards(parts))
        for _, tally in replies:
            self.run.tally.add(tally)
        return [reply for reply, _ in replies]


def _share_futures(futures: list[list[Future]], periods: list[Period]) -> None:
    """Markov states with the same transitions have one future, unless they have learned apart."""
    for stage, later in zip(futures, [*periods[1:], None], strict=True):
        rows = later.step.transitions if later else np.zeros((len(stage), 0))
        firsts, like = distinct(rows)
        for markov, first in enumerate(firsts[like].tolist()):
            if all(map(np.array_equal, stage[markov].pool, stage[first].pool)):
                stage[markov] = stage[first]
    if periods[-1].repeats is not None:
        futures[-1] = futures[periods[-1].repeats]
