"""Follows the policy down sampled paths, all of a shard's paths together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from pardecomp.methods.sampling.importance import CHOICE_STREAM, AdditiveModel, Draws, Strata
from pardecomp.methods.sddp.future import Model, first_with_same
from pardecomp.methods.sddp.horizon import Listing, Period
from pardecomp.methods.sddp.nodes import SOLVED, NodeLp
from pardecomp.model.arrays import Bools, Floats, Ints, distinct
from pardecomp.model.problem import Histories
from pardecomp.model.uncertainty.distributions import Table
from pardecomp.model.uncertainty.outcomes import Outcomes
from pardecomp.model.uncertainty.sampling import Sample
from pardecomp.recourse.batch import Tally

_MARKOV_STREAMS, _LISTING_STREAMS = 2**41, 2**42


class Walk(NamedTuple):
    """Some paths of a sample; with no sample, the preparatory paths of Infanger's (4.83)."""

    models: list[list[Model]]
    part: range
    sample: Sample | None
    importance: AdditiveModel | None = None
    keeps_states: bool = False
    records: bool = False
    by_residuals: bool = False  # see `walk`
    histories: Histories | None = None  # in place of the sample


@dataclass
class Walked:
    """A path ends at its first node that has no optimum, and then costs infinity."""

    costs: Floats  # with importance: its weight, times its cost less the additive model's
    states: list[Floats] = field(default_factory=list)  # into each stage: all, or where paths ended
    values: list[Floats] = field(default_factory=list)  # if recorded: NaN once a path has ended
    slopes: list[Floats] = field(default_factory=list)
    duals: list[Floats] = field(default_factory=list)
    own_costs: list[Floats] = field(default_factory=list)  # as a column

    @classmethod
    def join(cls, parts: list["Walked"]) -> "Walked":
        def by_stage(name: str) -> list[Floats]:
            return [np.vstack(own) for own in zip(*(getattr(p, name) for p in parts), strict=True)]

        costs = np.concatenate([part.costs for part in parts])
        return cls(costs, *map(by_stage, ("states", "values", "slopes", "duals", "own_costs")))


def all_noise(periods: list[Period]) -> Outcomes:
    return Outcomes(tuple(factor for period in periods for factor in period.noise.factors))


def walk(
    periods: list[Period],
    listings: list[Listing],
    lp_of: Callable[[int, int, Model], NodeLp],
    message: Walk,
    tally: Tally,
) -> Walked:
    """With `by_residuals`, a path's cost has the same mean, and far less noise.

    It is the sum of each node's objective less the estimate of it in the stage before. There, the
    mean over all outcomes replaces the one that was drawn, which leaves Bellman's residual.
    """
    count, draws = len(message.part), _importance_draws(periods, message)
    walked, alive, mass = Walked(np.zeros(count)), np.ones(count, bool), np.ones(count)
    states, markov, stream = np.zeros((count, 0)), np.zeros(count, int), 0
    periods = periods[: len(message.histories.markov)] if message.histories else periods
    for t, period in enumerate(periods):
        lps, entered = partial(_lps, lp_of, t, message.models[t]), alive.copy()
        chances = period.step.transitions[markov]
        if message.by_residuals:
            nodes = states[alive], chances[alive], tally
            walked.costs[alive] += mass[alive] * _mean_objective(period, listings[t], lps, *nodes)
            alive &= walked.costs < np.inf
        markov = _next_states(chances, _uniforms(message, [_MARKOV_STREAMS + t])[0])
        streams, mass = period.noise.streams, mass * period.noise.mass * chances.sum(axis=1)
        if draws:
            noise = period.noise.draw(draws.uniforms[stream : (stream := stream + len(streams))])
        elif period.noise.sample or t != period.number:
            table = Table(listings[t].values, listings[t].chances)
            noise = table.draw(_uniforms(message, [_LISTING_STREAMS + t])[0])
        else:
            noise = period.noise.draw(_uniforms(message, streams))

        data, program = period.values(markov, noise), period.stage.program
        if message.histories:
            markov = message.histories.markov[t][message.part]
            data = message.histories.values[t][message.part]

        widths = program.columns, states.shape[1], program.rows, 1
        values, slopes, duals, own_costs = (np.full((count, n), np.nan) for n in widths)
        for lp, paths in lps(markov, alive):
            firsts, like = distinct(np.hstack([states[paths], data[paths]]))
            solved = lp.solve(states[paths[firsts]], data[paths[firsts]], tally, record=True)
            alive[paths] = solved.verdicts[like] == SOLVED
            future = solved.objectives - solved.own_costs
            paid = -future if message.by_residuals else solved.own_costs
            walked.costs[paths] += mass[paths] * (paid + future * (t == len(periods) - 1))[like]
            values[paths], slopes[paths] = solved.values[like], solved.slopes[like]
            duals[paths], own_costs[paths, 0] = solved.duals[like], solved.own_costs[like]
        walked.states.append(states[entered if message.keeps_states else entered & ~alive])
        if message.records:
            tables = walked.values, walked.slopes, walked.duals, walked.own_costs
            for kept, own in zip(tables, (values, slopes, duals, own_costs), strict=True):
                kept.append(_while_alive(own, alive))
        states = values[:, period.outputs]
    if draws and message.importance:
        walked.costs = draws.weights * (walked.costs - message.importance.at(draws))
    walked.costs[~alive] = np.inf
    return walked


def _lps(
    lp_of: Callable[[int, int, Model], NodeLp],
    t: int,
    models: list[Model],
    markov: Ints,
    used: Bools,
) -> Iterator[tuple[NodeLp, Ints]]:
    """Each LP that these Markov states need, and the places of those that need it."""
    heads, places = first_with_same(models)[markov], np.flatnonzero(used)
    for head in np.unique(heads[places]).tolist():
        yield lp_of(t, head, models[head]), places[heads[places] == head]


def _mean_objective(
    period: Period,
    listing: Listing,
    lps: Callable[[Ints, Bools], Iterator[tuple[NodeLp, Ints]]],
    states: Floats,
    chances: Floats,
    tally: Tally,
) -> Floats:
    """After each of these states, given its chance of each Markov state."""
    firsts, like = distinct(np.hstack([states, chances]))
    (starts, markov), outcomes = chances[firsts].nonzero(), len(listing.chances)
    means = np.zeros(len(starts))
    for lp, pairs in lps(markov, np.ones(len(markov), bool)):
        data = period.values(
            markov[pairs].repeat(outcomes), np.tile(listing.values, (len(pairs), 1))
        )
        given = states[firsts[starts[pairs]]].repeat(outcomes, axis=0)
        solved = lp.solve(
            given, data, tally, is_possible=np.tile(1.0 * (listing.chances > 0), len(pairs))
        )
        fails = (solved.verdicts != SOLVED).reshape(-1, outcomes).any(axis=1)
        means[pairs] = np.where(
            fails, np.inf, solved.objectives.reshape(-1, outcomes) @ listing.chances
        )
    sums = np.bincount(starts, chances[firsts[starts], markov] * means, len(firsts))
    return sums.astype(float)[like]


def _while_alive(table: Floats, alive: Bools) -> Floats:
    return np.where(alive[:, None], table, np.nan)


def _uniforms(message: Walk, streams: list[int]) -> Floats:
    if message.sample is None:
        return np.full((len(streams), len(message.part)), 0.5)
    return message.sample.uniforms(streams, message.part.start, message.part.stop)


def _next_states(chances: Floats, uniforms: Floats) -> Ints:
    cumulative = chances.cumsum(axis=1)
    states: Ints = (cumulative < uniforms[:, None] * cumulative[:, -1:]).sum(axis=1)
    return states


def _importance_draws(periods: list[Period], message: Walk) -> Draws | None:
    if (message.sample or message.histories) and not message.importance:
        return None
    noise, part = all_noise(periods), message.part
    strata = Strata(noise)
    if not message.importance:
        uniforms = strata.preparatory(strata.median_case(), part.start, part.stop)
        return Draws(uniforms, strata.locate(uniforms), np.ones(len(part)))
    table = _uniforms(message, [*noise.streams, CHOICE_STREAM])
    return message.importance.draw(strata, table[:-1], table[-1])
