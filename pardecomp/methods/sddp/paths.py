"""Follows the policy down sampled paths, all of a shard's paths together."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pardecomp.methods.sampling.importance import CHOICE_STREAM, AdditiveModel, Draws, Strata
from pardecomp.methods.sddp.future import Model
from pardecomp.methods.sddp.horizon import Listing, Period
from pardecomp.methods.sddp.nodes import SOLVED, NodeLp
from pardecomp.model.arrays import Bools, Floats, Ints, distinct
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


@dataclass
class Walked:
    """A path ends at its first node that has no optimum, and then costs infinity."""

    costs: Floats  # with importance: its weight, times its cost less the additive model's
    states: list[Floats] = field(default_factory=list)  # into each stage: all, or where paths ended
    values: list[Floats] = field(default_factory=list)  # if recorded: NaN once a path has ended
    slopes: list[Floats] = field(default_factory=list)

    @classmethod
    def join(cls, parts: list["Walked"]) -> "Walked":
        def by_stage(name: str) -> list[Floats]:
            return [np.vstack(own) for own in zip(*(getattr(p, name) for p in parts), strict=True)]

        costs = np.concatenate([part.costs for part in parts])
        return cls(costs, by_stage("states"), by_stage("values"), by_stage("slopes"))


def all_noise(periods: list[Period]) -> Outcomes:
    return Outcomes(tuple(factor for period in periods for factor in period.noise.factors))


def walk(
    periods: list[Period],
    listings: list[Listing],
    lp_of: Callable[[int, int, Model], NodeLp],
    message: Walk,
    tally: Tally,
) -> Walked:
    count, draws = len(message.part), _importance_draws(periods, message)
    walked, alive, mass = Walked(np.zeros(count)), np.ones(count, bool), 1.0
    states, markov, stream = np.zeros((count, 0)), np.zeros(count, int), 0
    for t, period in enumerate(periods):
        markov = _next_states(period, markov, _uniforms(message, [_MARKOV_STREAMS + t])[0])
        streams, mass = period.noise.streams, mass * period.noise.mass
        if draws:
            noise = period.noise.draw(draws.uniforms[stream : (stream := stream + len(streams))])
        elif period.noise.sample:
            table = Table(listings[t].values, listings[t].chances)
            noise = table.draw(_uniforms(message, [_LISTING_STREAMS + t])[0])
        else:
            noise = period.noise.draw(_uniforms(message, streams))

        values = np.full((count, period.stage.program.columns), np.nan)
        slopes, entered = np.full(states.shape, np.nan), alive.copy()
        for own in range(period.markov_states):
            if len(paths := np.flatnonzero(entered & (markov == own))):
                firsts, like = distinct(np.hstack([states[paths], noise[paths]]))
                lp, chosen = lp_of(t, own, message.models[t][own]), paths[firsts]
                solved = lp.solve(states[chosen], noise[chosen], tally, record=True)
                alive[paths] = solved.verdicts[like] == SOLVED
                walked.costs[paths] += mass * solved.own_costs[like]
                values[paths], slopes[paths] = solved.values[like], solved.slopes[like]
        walked.states.append(states[entered if message.keeps_states else entered & ~alive])
        if message.records:
            walked.values.append(_while_alive(values, alive))
            walked.slopes.append(_while_alive(slopes, alive))
        states = values[:, period.outputs]
    if draws and message.importance:
        walked.costs = draws.weights * (walked.costs - message.importance.at(draws))
    walked.costs[~alive] = np.inf
    return walked


def _while_alive(table: Floats, alive: Bools) -> Floats:
    return np.where(alive[:, None], table, np.nan)


def _uniforms(message: Walk, streams: list[int]) -> Floats:
    if message.sample is None:
        return np.full((len(streams), len(message.part)), 0.5)
    return message.sample.uniforms(streams, message.part.start, message.part.stop)


def _next_states(period: Period, markov: Ints, uniforms: Floats) -> Ints:
    cumulative = period.step.transitions.cumsum(axis=1)[markov]
    states: Ints = (cumulative < uniforms[:, None] * cumulative[:, -1:]).sum(axis=1)
    return states


def _importance_draws(periods: list[Period], message: Walk) -> Draws | None:
    if message.sample and not message.importance:
        return None
    noise, part = all_noise(periods), message.part
    strata = Strata(noise)
    if not message.importance:
        uniforms = strata.preparatory(strata.median_case(), part.start, part.stop)
        return Draws(uniforms, strata.locate(uniforms), np.ones(len(part)))
    table = _uniforms(message, [*noise.streams, CHOICE_STREAM])
    return message.importance.draw(strata, table[:-1], table[-1])
