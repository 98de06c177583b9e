"""What the policy costs: exactly, if it reaches few enough states, and else by simulation."""

import math
from typing import NamedTuple

import numpy as np

from pardecomp.methods.sampling.importance import AdditiveModel, Strata
from pardecomp.methods.sddp.nodes import SOLVED, Solved
from pardecomp.methods.sddp.passes import Passes
from pardecomp.methods.sddp.paths import all_noise
from pardecomp.model.arrays import Floats, Ints, distinct
from pardecomp.model.uncertainty.statistics import Statistic

_MOST_NODES = 50_000  # that an exact assessment may solve
_SAME_DIGITS = 11


class Assessment(NamedTuple):
    cost: Statistic  # infinite if the policy met an infeasible node
    states: list[Floats]  # into each stage: where it did; if it is exact, all that it reaches


def simulate(passes: Passes, paths: int) -> Assessment:
    """With importance sampling, the additive model of the paths' costs is a control variate too."""
    model, offset = None, 0.0
    if passes.draws:
        strata = Strata(all_noise(passes.periods))
        prepared = passes.walk(len(strata) + 1, None)
        if np.isinf(prepared.costs).any():
            return Assessment(Statistic.exact(math.inf), prepared.states)
        model = AdditiveModel.fit(prepared.costs)
        offset = model.mean(strata)
    walked = passes.walk(paths, passes.fresh_sample(paths), model)
    return Assessment(Statistic.of(offset + walked.costs), walked.states)


def enumerate_states(passes: Passes, root: Solved) -> Assessment | None:
    """The exact cost, with nested risk. None if there are too many states, even once merged."""
    if passes.draws:
        return None
    states, budget = [np.zeros((1, 0)), root.outputs], _MOST_NODES
    levels: list[tuple[Solved, Ints]] = []
    for t in range(1, len(passes.periods)):
        budget -= len(states[t]) * passes.branches(t)
        if budget < len(states[t]) * (len(passes.periods) - 1 - t):
            return None
        solved = passes.expand(t, states[t], record=True)
        is_solved, leads_to = solved.verdicts == SOLVED, np.full(len(solved.verdicts), -1)
        firsts, leads_to[is_solved] = distinct(solved.outputs[is_solved].round(_SAME_DIGITS))
        levels.append((solved, leads_to))
        if not len(firsts):
            return Assessment(Statistic.exact(math.inf), states)
        states.append(solved.outputs[is_solved][firsts])

    future = np.zeros((passes.periods[-1].markov_states, 1))  # by Markov state and state
    for t, (solved, leads_to) in reversed(list(enumerate(levels, 1))):
        markov = np.arange(len(leads_to)) * len(future) // len(leads_to)
        costs = np.where(leads_to < 0, np.inf, solved.own_costs + future[markov, leads_to])
        costs = costs[passes.by_state(t, len(states[t]))]
        future = np.array(
            [_measure(passes, t, own, costs) for own in range(len(passes.futures[t - 1]))]
        )
    return Assessment(Statistic.exact(float(root.own_costs[0] + future[0, 0])), states[:-1])


def _measure(passes: Passes, t: int, markov: int, costs: Floats) -> Floats:
    chances, follows = passes.chances(t, markov)
    is_blocked = np.isinf(costs[:, follows]).any(axis=1)
    finite = np.where(np.isinf(costs), 0.0, costs)
    measures = (passes.knowledge.risk.weights(chances, finite) * finite).sum(axis=1)
    return np.where(is_blocked, np.inf, measures)
