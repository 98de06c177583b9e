"""Shards of subtrees. Only their roots' states and cuts cross between processes."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise

import numpy as np

from pardecomp.errors import SolverError
from pardecomp.methods.method import VerdictError
from pardecomp.methods.nested.layer import Layer
from pardecomp.methods.nested.memory import Memory, new_memories, pack_cuts, restore_cuts, spans_of
from pardecomp.methods.nested.messages import Below, Mode, Question, Reply
from pardecomp.methods.nested.nodes import Nodes
from pardecomp.methods.nested.tiers import Tier
from pardecomp.methods.run import Run
from pardecomp.model.arrays import Arrays, Floats, even_split, nest, unnest
from pardecomp.model.spill import parts
from pardecomp.model.uncertainty.generated import narrowed
from pardecomp.parallel.team import Team
from pardecomp.recourse.batch import Tally

MakeLayer = Callable[[Nodes, Tier | None, Below | None], Layer]


def stack(
    tiers: list[Tier],
    memories: list[Memory],
    make: MakeLayer,
    tally: Tally,
    below: Below | None = None,
) -> Layer:
    """The top one of the layers for these memories. `below` answers for any further tiers."""
    for depth in reversed(range(len(memories))):
        next_tier = tiers[depth + 1] if depth + 1 < len(tiers) else None
        below = layer = make(Nodes(tiers[depth], memories[depth], tally), next_tier, below)
    return layer


@dataclass(frozen=True)
class Forest:
    """The workload. Each grove is a list of tiers, and a shard is a run of one grove's roots."""

    groves: list[list[Tier]]
    runs: list[tuple[int, range]]
    make: MakeLayer
    spill: str | None

    @classmethod
    def of(
        cls, groves: list[list[Tier]], shards: int, make: MakeLayer, spill: str | None
    ) -> "Forest":
        runs = [
            (grove, range(start, stop))
            for grove, tiers in enumerate(groves)
            for start, stop in pairwise(
                even_split(tiers[0].size, min(shards, tiers[0].size)).tolist()
            )
        ]
        return cls(groves, runs, make, spill)

    @property
    def shards(self) -> int:
        return len(self.runs)

    def deal(self, team: Team) -> None:
        """Of a large table, each shard gets its own nodes' rows."""
        groves = [
            [replace(own, values=np.zeros(0)) if own.is_dealt else own for own in tiers]
            for tiers in self.groves
        ]
        is_dealt = any(tier.is_dealt for tiers in self.groves for tier in tiers)
        team.load(replace(self, groves=groves), self._share if is_dealt else None)

    def _share(self, shard: int) -> dict[int, Floats]:
        grove, roots = self.runs[shard]
        tiers = self.groves[grove]
        return {
            depth: narrowed(tiers[depth].values, np.arange(*span))
            for depth, span in enumerate(spans_of(tiers, roots))
            if tiers[depth].is_dealt
        }

    def create(self, shard: int, share: dict[int, Floats] | None) -> list[Memory]:
        grove, roots = self.runs[shard]
        return new_memories(self.groves[grove], roots, self.spill, share)

    def answer(
        self, shard: int, state: list[Memory], message: Question | Arrays
    ) -> tuple[Reply | VerdictError, Tally] | Arrays:
        """Arrays are a checkpoint's cuts to take in; if there are none, the shard gives its own."""
        if isinstance(message, dict):
            restore_cuts(state, message)
            return {} if message else pack_cuts(state)
        tally = Tally()
        try:
            return stack(self.groves[self.runs[shard][0]], state, self.make, tally).ask(
                message
            ), tally
        except VerdictError as verdict:
            return verdict, tally


class Subtrees:
    """The master's view of a forest: it answers like a layer."""

    def __init__(self, forest: Forest, run: Run) -> None:
        self._forest, self._run = forest, run
        forest.deal(run.team)
        self._load, self._packed = run.team.loads, run.keep("subtrees", self._pack)
        if self._packed:
            with run.team.unhurried():
                run.team.ask_each({int(shard): own for shard, own in unnest(self._packed).items()})

    def _pack(self) -> Arrays:
        """If the workers are gone, or have other work, their cuts of the last checkpoint stay."""
        if self._run.team.loads != self._load:
            return self._packed
        with contextlib.suppress(SolverError), self._run.team.unhurried():
            self._packed = nest({str(s): own for s, own in enumerate(self._run.team.ask({}))})
        return self._packed

    def ask(self, question: Question) -> Reply:
        return self.ask_groves([question])[0]

    def ask_groves(self, questions: list[Question]) -> list[Reply]:
        """One question for each grove, all in one round."""
        messages = {}
        for shard, (grove, roots) in enumerate(self._forest.runs):
            question = questions[grove]
            own = slice(*np.searchsorted(question.nodes, [roots.start, roots.stop]))
            if own.start < own.stop:
                messages[shard] = question._replace(
                    nodes=question.nodes[own], states=question.states[own]
                )
        replies = self._replies(messages, questions[0].mode in (Mode.RECORD, Mode.PRICES))
        by_grove = groupby(replies, lambda pair: self._forest.runs[pair[0]][0])
        return [Reply.join(reply for _, reply in own) for _, own in by_grove]

    def _replies(
        self, messages: dict[int, Question], is_bulky: bool
    ) -> Iterator[tuple[int, Reply]]:
        """Those that bring every node's solution come a few shards at a time, if they are large."""
        shards, tiers = list(messages), chain.from_iterable(self._forest.groves)
        numbers = sum(own.size * (len(own.stage.rows) + len(own.stage.columns)) for own in tiers)
        for part in parts(len(shards), is_bulky * numbers // self._forest.shards):
            asked = {shard: messages[shard] for shard in shards[part]}
            for shard, (reply, tally) in zip(asked, self._run.team.ask_each(asked), strict=True):
                self._run.tally.add(tally)
                if isinstance(reply, VerdictError):
                    raise reply
                yield shard, reply
