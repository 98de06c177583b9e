"""Builds a deferred problem's scenarios: here, or on the workers, each its own share.

A large table for two stages stays where it was built. Here it is made in the same steps, so that
its means have the same bits.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from pardecomp.errors import CutShortError
from pardecomp.methods.run import Listener
from pardecomp.model.arrays import Floats, even_split
from pardecomp.model.problem import Place, Problem
from pardecomp.model.uncertainty.factors import Discrete
from pardecomp.model.uncertainty.generated import LARGE_TABLE, Excerpt, generated, glimpsed_rows
from pardecomp.modelling.differences import Difference, Frame, difference, overlay
from pardecomp.modelling.owned import OwnedRows, Scenarios, Workshop, digest
from pardecomp.modelling.scenarios import Recipe
from pardecomp.parallel.sums import Sum
from pardecomp.parallel.team import Team

_SHARDS = 4096
_NOTE_SECONDS = 2.0


@dataclass(frozen=True)
class _Outline:
    """Every number that varies, with a value that it takes; None if the models' shapes vary."""

    witness: Difference | None
    places: list[Place | None]

    def __add__(self, other: "_Outline") -> "_Outline":
        witness = self.witness and other.witness and overlay(self.witness, other.witness)
        return _Outline(witness, self.places + other.places)


@dataclass(frozen=True)
class _Summary:
    weighted: Floats
    digests: list[int]
    examples: dict[int, Difference]

    def __add__(self, other: "_Summary") -> "_Summary":
        digests, examples = self.digests + other.digests, self.examples | other.examples
        return _Summary(self.weighted + other.weighted, digests, examples)


@dataclass(frozen=True)
class _Builders:
    """A message is one of the methods below, and its last argument."""

    keepsake: Workshop
    scenarios: int
    shards: int

    def create(self, shard: int, share: Scenarios) -> Scenarios:
        return share

    def answer(self, shard: int, state: Scenarios, message: tuple[Callable[..., Any], Any]) -> Any:
        return message[0](self, state, message[1])

    def begin(self, lot: Scenarios, _: None) -> Problem | None:
        number, scenario = next(iter(lot.items()))
        model = self.keepsake.prepare(number, scenario)
        return None if number else model

    def differences(self, lot: Scenarios, first: Problem) -> list[Difference]:
        return [self.keepsake.difference(*pair, first) for pair in lot.items()]

    def outline(self, lot: Scenarios, first: Problem) -> _Outline:
        found = self.differences(lot, first)
        return reduce(
            add, (_Outline(own if own.is_regular else None, [own.place]) for own in found)
        )

    def summary(self, lot: Scenarios, given: tuple[Frame, Floats]) -> _Summary:
        frame, probabilities = given
        found, weighted = self.differences(lot, frame.first), np.zeros(len(frame.keys))
        for chance, own in zip(probabilities[list(lot)], found, strict=True):
            if chance:
                weighted += chance * frame.table([own])[0]
        shown = set(glimpsed_rows(self.scenarios).tolist())
        examples = {n: own for n, own in zip(lot, found, strict=True) if n in shown}
        return _Summary(weighted, list(map(digest, found)), examples)


def build_here(recipe: Recipe, tell: Callable[[int], None] = lambda _: None) -> Problem:
    """Before each scenario, `tell` hears how many are built."""
    start, (builders, lots) = time.perf_counter(), _plan(recipe)
    workshop = builders.keepsake
    tell(0)
    first = workshop.prepare(0, recipe.scenarios[0])
    found = []
    for number, scenario in enumerate(recipe.scenarios):
        tell(number)
        found.append(workshop.difference(number, scenario, first))
    outline = reduce(add, (builders.outline(lot, first) for lot in lots))
    recipe = recipe.placed(first, outline.places)
    if not (framed := _framed(recipe, first, outline)):
        return _timed(recipe.assemble(first, found), start)
    frame, summary = framed[1], Sum(len(lots))
    for place, lot in enumerate(lots):
        summary.add(place, builders.summary(lot, (frame, recipe.probabilities)))
    rows = Excerpt(frame.table(found), None)
    return _timed(_with_rows(recipe, framed[0], rows, summary.total), start)


def progress(recipe: Recipe, team: Team, listener: Listener) -> Callable[[int], None]:
    """For `build_here`, within a job."""
    due = time.perf_counter() + _NOTE_SECONDS

    def tell(built: int) -> None:
        nonlocal due
        if team.should_stop() or (now := time.perf_counter()) > team.deadline:
            raise CutShortError
        if now > due:
            listener.note(f"Built {built:,} of {len(recipe.scenarios):,} scenarios")
            due = now + _NOTE_SECONDS

    return tell


def build_in_parallel(recipe: Recipe, team: Team) -> Problem:
    start, (builders, lots) = time.perf_counter(), _plan(recipe)
    workshop, shards = builders.keepsake, range(len(lots))
    team.load(builders, lots.__getitem__)
    first = team.ask((_Builders.begin, None), team.one_shard_each())[0]
    outline: _Outline = team.total((_Builders.outline, first), shards)
    recipe = recipe.placed(first, outline.places)
    framed = _framed(recipe, first, outline)
    team.forget_times()  # so that no shard moves away from what it has built
    if framed:
        summary: _Summary = team.total(
            (_Builders.summary, (framed[1], recipe.probabilities)), shards
        )
        team.forget_times()
        if digest(difference(workshop.model(recipe.scenarios[-1]), first)) == summary.digests[-1]:
            workshop.differences |= summary.examples
            scenarios, digests = Scenarios(enumerate(recipe.scenarios)), np.array(summary.digests)
            rows = OwnedRows(workshop, framed[1], scenarios, digests)
            return _timed(_with_rows(recipe, framed[0], rows, summary), start)
    found = [own for lot in team.ask((_Builders.differences, first)) for own in lot]
    team.forget_times()
    return _timed(recipe.assemble(first, found), start)


def _plan(recipe: Recipe) -> tuple[_Builders, list[Scenarios]]:
    count = len(recipe.scenarios)
    lots = [
        Scenarios(enumerate(recipe.scenarios[a:b], a))
        for a, b in pairwise(even_split(count, min(count, _SHARDS)).tolist())
    ]
    return _Builders(Workshop(recipe.build), count, len(lots)), lots


def _framed(recipe: Recipe, first: Problem, outline: _Outline) -> tuple[Problem, Frame] | None:
    witness = outline.witness
    is_large = witness and len(witness.keys) * len(recipe.scenarios) > LARGE_TABLE
    return recipe.framed(first, witness) if witness and is_large else None


def _with_rows(
    recipe: Recipe, shell: Problem, rows: Callable[..., Floats], summary: _Summary
) -> Problem:
    chances = recipe.probabilities
    table = generated(rows, len(chances), summary.weighted / chances.sum(), summary.digests)
    (pair,) = shell.independent.factors
    factor = Discrete(pair.origin, pair.stage, pair.stream, pair.entries, table, chances)
    names = replace(shell.names, scenarios=tuple(recipe.labels))
    return replace(shell, names=names, uncertainty=replace(shell.independent, factors=(factor,)))


def _timed(problem: Problem, start: float) -> Problem:
    return replace(problem, read_seconds=time.perf_counter() - start)
